"""Choices that are made for the user, and commands that are advised where none can be."""

import json
import math
import shlex

import numpy as np
import pytest
from room import EPOCH, ROS2, SCANS, Map, Recorder, occfuse, real, refusal, robot, stamp
from rosbags import rosbag2


def follow_advice(tmp_path, bag, *flags):
    """Runs the command that `map` advises, which `info` must advise too. Gives the message."""
    message = refusal(tmp_path, bag, *flags)
    command = shlex.split(message.splitlines()[-1])
    own = ["occfuse", "map", str(bag), "-o", str(tmp_path / "refused/map")]
    assert command[:5] == own
    info = json.loads(occfuse("info", bag, "--json", *flags).stdout)
    assert shlex.split(info["remedy"])[5:] == command[5:]
    return message, Map(tmp_path, bag, *command[5:])


def test_the_root_of_the_tree_stands_in_for_map(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.drive("odom")
    recorder.scans()
    bag = recorder.write(tmp_path / "bag")
    result = Map(tmp_path, bag)
    assert result.shows_the_room() and "the map is in odom" in result.warnings
    assert "warning" not in result.warnings
    assert result.state == Map(tmp_path, bag, "--map-frame", "odom").state
    assert follow_advice(tmp_path, bag, "--map-frame=map")[1].shows_the_room()


def test_scan_is_chosen_among_several_topics_but_not_between_equals(tmp_path):
    recorder = Recorder().run()
    recorder.scans(topic="/scan_filtered")
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.read == SCANS and "/scan is mapped" in result.warnings
    equals = Recorder().run(topic="/front/scan")
    equals.scans(topic="/rear/scan")
    message, result = follow_advice(tmp_path, equals.write(tmp_path / "it's a bag"))
    assert "several scan topics: /front/scan, /rear/scan" in message and result.shows_the_room()


def test_the_only_odometry_gives_the_poses(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    recorder.poses("nav_msgs/Odometry", "odom")
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.shows_the_room() and "they come from /pose" in result.warnings


def test_all_problems_come_at_once_and_no_mount_is_guessed(tmp_path):
    recorder = Recorder()
    for topic in ("/front", "/rear"):
        recorder.scans(topic=topic, mount=(0, 0, 0))
    recorder.poses("nav_msgs/Odometry", "odom")
    message, result = follow_advice(tmp_path, recorder.write(tmp_path / "bag"))
    assert "several scan topics" in message and "in place of the zeros" in message
    assert result.shows_the_room()


def test_one_link_on_another_clock_is_left_out(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.drive("odom")
    recorder.scans()
    for step in range(SCANS):
        recorder.tf(stamp(step) - EPOCH + 10**9, "map", "odom", robot(step / 100))
    message, result = follow_advice(tmp_path, recorder.write(tmp_path / "bag"))
    assert message.endswith("--map-frame odom\n") and result.shows_the_room()


def test_a_localiser_that_spoke_only_once_is_left_out(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.drive("odom")
    recorder.scans()
    recorder.tf(stamp(5.5), "map", "odom", (1, 0, 0))
    assert follow_advice(tmp_path, recorder.write(tmp_path / "bag"))[1].shows_the_room()


def test_a_missing_mount_and_two_clocks_are_corrected_by_one_command(tmp_path):
    recorder = Recorder()
    recorder.drive("odom", steps=[step + 0.5 for step in range(SCANS)])
    recorder.scans(mount=(0, 0, 0), delay=10**10 - EPOCH)
    message, result = follow_advice(tmp_path, recorder.write(tmp_path / "bag"))
    assert "two clocks" in message and result.shows_the_room()


def test_refine_is_added_to_a_command_whose_map_would_be_wrong(tmp_path):
    recorder = Recorder()
    recorder.drive("odom")
    recorder.scans(mount=(0, 0, math.pi))
    message, result = follow_advice(tmp_path, recorder.write(tmp_path / "bag"))
    assert "wrong without --refine" in message and message.endswith(" --refine\n")
    assert result.agreement > 0.95


def test_a_command_whose_map_stays_wrong_says_so(tmp_path):
    recorder, random = Recorder(), np.random.default_rng(0)
    recorder.drive("odom")
    recorder.scans(spoil=lambda ranges: ranges * np.float32(random.uniform(0.4, 1)))
    message = refusal(tmp_path, recorder.write(tmp_path / "bag"))
    assert "gave a wrong map" in message and "--refine" not in message


def test_a_command_that_gives_no_map_either_is_not_advised(tmp_path):
    recorder = Recorder()
    recorder.mount(roll=1.2)
    recorder.drive("odom")
    recorder.scans()
    bag = recorder.write(tmp_path / "bag")
    assert "Run this" not in refusal(tmp_path, bag, "--map-frame", "map")
    assert json.loads(occfuse("info", bag, "--json", "--map-frame=map").stdout)["remedy"] is None


def test_a_scan_topic_without_messages_points_to_qos(tmp_path):
    with rosbag2.Writer(tmp_path / "bag", version=9) as writer:
        writer.add_connection("/scan", "sensor_msgs/msg/LaserScan", typestore=ROS2)
    message = refusal(tmp_path, tmp_path / "bag")
    assert "/scan was recorded, but without a message" in message and "QoS" in message


@pytest.mark.parametrize(
    "name",
    ["car-overtakes", "diy-wild-poses", "lidar-backwards", "luminar-range-max", "no-poses"]
    + ["one-link-other-clock", "two-heights"],
)
def test_the_command_advised_for_a_real_bag_gives_a_map(tmp_path, name):
    assert follow_advice(tmp_path, real(f"bags/{name}"))[1].fused > 0

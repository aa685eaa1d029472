"""Poses from every source and from faulty trees, and the advice when there are none."""

import json
import re
import shlex
import subprocess

import pytest
from room import (
    EPOCH,
    MOUNT,
    OCCFUSE,
    SCANS,
    Map,
    Recorder,
    compose,
    occfuse,
    quaternion,
    refusal,
    robot,
    stamp,
)

STATIC_TF = "--static-tf", "base_link laser {} {} 0 {} 0 0".format(*MOUNT)
ELSEWHERE = (3.0, 1.0, 1.0)


def assert_whole_room(tmp_path, recorder, *flags):
    result = Map(tmp_path, recorder.write(tmp_path / "bag"), *flags)
    assert result.fused == SCANS and result.shows_the_room()
    return result


def advice(tmp_path, recorder, *flags):
    """The message of `map`, whose advice `info` must give too."""
    bag = recorder.write(tmp_path / "refused.bag")
    message = refusal(tmp_path, bag, *flags)
    problem = json.loads(occfuse("info", bag, "--json", *flags).stdout)["problem"]
    assert problem.removeprefix("the recording ") in message
    assert problem in occfuse("info", bag, *flags).stdout
    return message


def tum(path, pose=robot):
    lines = ["# timestamp tx ty tz qx qy qz qw"]
    for step in range(SCANS):
        x, y, yaw = pose(step)
        values = " ".join(map(str, (x, y, 0, *quaternion(yaw))))
        lines.append(f"{stamp(step) / 1e9:.6f} {values}")
    path.write_text("\n".join(lines))
    return path


def test_the_order_of_recording_does_not_matter(tmp_path):
    recorder = Recorder().run()
    in_order = Map(tmp_path, recorder.write(tmp_path / "in_order"))
    recorder.messages.reverse()
    assert assert_whole_room(tmp_path, recorder).state == in_order.state


def test_a_window_keeps_the_transforms_outside_it_and_halves_resume(tmp_path):
    bag = Recorder().run().write(tmp_path / "bag")
    whole = Map(tmp_path, bag)
    middle = Map(tmp_path, bag, "--start", 1, "--end", EPOCH / 1e9 + 3)
    assert middle.dropped == {"outside_window": 20} and middle.shows_the_room()
    assert Map(tmp_path, bag, "--end", 2).fused == 20
    assert (
        Map(tmp_path, bag, "--start", 2, "--resume", tmp_path / "out/map.occ").state == whole.state
    )
    assert "3.900 s" in refusal(tmp_path, bag, "--start", 5)


def test_poses_are_never_extrapolated(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    recorder.drive(steps=range(2, SCANS - 2))
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.dropped == {"before_tf": 2, "after_tf": 3} and result.shows_the_room()


@pytest.mark.parametrize("recorded", [None, "/tf", "/tf_static"])
def test_static_tf_supplies_or_replaces_the_mount(tmp_path, recorded):
    recorder = Recorder()
    recorder.drive()
    recorder.scans()
    for step in range(-1, SCANS + 1) if recorded else []:
        recorder.tf(stamp(step), "base_link", "laser", ELSEWHERE, topic=recorded)
    assert_whole_room(tmp_path, recorder, *STATIC_TF)


@pytest.mark.parametrize(
    "kind",
    ["nav_msgs/Odometry", "geometry_msgs/PoseStamped", "geometry_msgs/PoseWithCovarianceStamped"],
)
@pytest.mark.parametrize(
    ("frame", "flags"), [("map", []), ("odom", ["--map-frame", "odom"]), ("odom", [])]
)
def test_a_pose_topic(tmp_path, kind, frame, flags):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    recorder.poses(kind, frame)
    if kind != "nav_msgs/Odometry":
        assert "--pose-topic /pose" in advice(tmp_path, recorder)
    result = assert_whole_room(tmp_path, recorder, "--pose-topic", "pose", *flags)
    assert ("--map-frame odom" in result.warnings) == (frame == "odom" and not flags)


def test_odometry_is_carried_into_the_map_frame_by_tf(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.mount("odom", (10.0, -20.0, 0.0), parent="map")
    recorder.scans()
    recorder.poses("nav_msgs/Odometry", "odom")
    bag = recorder.write(tmp_path / "bag")
    assert Map(tmp_path, bag, "--pose-topic", "/pose").shows_the_room(offset=(10, -20))
    assert "--pose-topic /pose" in refusal(tmp_path, bag, "--pose-topic", "/odom")


def test_a_trajectory_redraws_a_map_whose_tf_drifted(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    for step in range(SCANS):
        recorder.tf(stamp(step), "map", "base_link", robot(0.8 * step))
    assert_whole_room(tmp_path, recorder, "--poses", tum(tmp_path / "robot.tum"))
    assert not Map(tmp_path, tmp_path / "bag").shows_the_room()
    lidar = tum(tmp_path / "lidar.tum", lambda step: compose(robot(step), MOUNT))
    assert Map(
        tmp_path, tmp_path / "bag", "--poses", lidar, "--pose-frame", "laser"
    ).shows_the_room()


def test_a_trajectory_for_a_bag_without_tf(tmp_path):
    recorder = Recorder()
    recorder.scans(mount=(0, 0, 0))
    assert "--poses FILE.tum" in advice(tmp_path, recorder)
    assert_whole_room(tmp_path, recorder, "--poses", tum(tmp_path / "lidar.tum"))


def test_leading_slashes(tmp_path):
    recorder = Recorder()
    recorder.mount("laser", parent="/base_link")
    recorder.drive("/map", topic="tf")
    recorder.scans(topic="scan", frame="/laser")
    assert_whole_room(tmp_path, recorder, "--scan-topic", "/scan", "--map-frame", "/map")


@pytest.mark.parametrize("is_static_last", [False, True])
def test_frames_on_both_tf_and_tf_static(tmp_path, is_static_last):
    recorder = Recorder().run()
    recorder.tf(stamp(3), "base_link", "laser", MOUNT)
    recorder.mount("base_link", ELSEWHERE, parent="map")
    if not is_static_last:
        recorder.messages.reverse()
    assert "both /tf and /tf_static" in assert_whole_room(tmp_path, recorder).warnings


@pytest.mark.parametrize("is_stray_first", [False, True])
def test_a_frame_with_two_parents(tmp_path, is_stray_first):
    recorder = Recorder().run()
    recorder.mount("laser", ELSEWHERE, parent="old_base")
    for step in range(-1, SCANS):
        recorder.tf(stamp(step - 0.1), "wheel_odom", "base_link", ELSEWHERE)
    if is_stray_first:
        recorder.messages.reverse()
    assert "more than one parent" in assert_whole_room(tmp_path, recorder).warnings


def test_another_robots_tf_is_left_out(tmp_path):
    recorder = Recorder()
    for step in range(-1, SCANS + 1):
        recorder.tf(stamp(step), "map", "base_link", ELSEWHERE, topic="/other/tf")
    recorder.tf(0, "base_link", "laser", MOUNT, topic="/ours/tf_static")
    recorder.drive(topic="/ours/tf")
    recorder.scans(topic="/ours/scan")
    assert_whole_room(tmp_path, recorder)


@pytest.mark.parametrize("far", [60.0, 1e4, 1e30])
def test_absurd_poses_drop_their_scans(tmp_path, far):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    for step in range(SCANS):
        pose = (far, far, 0) if step in (0, 9, 20, 21, SCANS - 1) else robot(step)
        recorder.tf(stamp(step), "map", "base_link", pose)
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.dropped == {"absurd_pose": 5} and result.shows_the_room()


def test_scans_part_of_the_way_to_an_absurd_pose_are_dropped_too(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    for step in range(0, SCANS + 1, 4):
        recorder.tf(stamp(step), "map", "base_link", (100, 0, 0) if step == 20 else robot(step))
    recorder.tf(stamp(30), "map", "base_link", (float("nan"), 0, 0))
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.dropped == {"absurd_pose": 7} and result.shows_the_room()
    assert "not finite" in result.warnings


def test_a_map_far_from_the_origin(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.mount("odom", (500_000.0, 5_000_000.0, 0.0), parent="map")
    recorder.drive("odom")
    recorder.scans()
    assert Map(tmp_path, recorder.write(tmp_path / "bag")).shows_the_room((500_000, 5_000_000))


def test_the_advised_map_frame_works(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.drive("odom")
    recorder.scans()
    message = advice(tmp_path, recorder, "--map-frame", "map")
    assert "base_link, laser, odom" in message
    assert_whole_room(tmp_path, recorder, *re.search(r"--map-frame \S+", message)[0].split())


def test_the_advised_static_tf_works(tmp_path):
    recorder = Recorder()
    recorder.drive("odom")
    recorder.scans(mount=(0, 0, 0))
    flags = re.search("--static-tf.*", advice(tmp_path, recorder))[0]
    flags = shlex.split(flags.replace("X Y Z YAW PITCH ROLL", "0 0 0 0 0 0"))
    assert_whole_room(tmp_path, recorder, *flags)


def test_two_clocks_and_the_advised_offset(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.drive(steps=[step + 0.5 for step in range(SCANS + 1)])
    recorder.scans(delay=-EPOCH)
    message = advice(tmp_path, recorder)
    assert "two clocks do not overlap" in message
    assert_whole_room(tmp_path, recorder, re.search(r"--stamp-offset\S+", message)[0])


def test_the_scan_topics_on_offer(tmp_path):
    recorder = Recorder().run(topic="/front")
    recorder.scans(topic="/rear")
    assert "several scan topics: /front, /rear" in advice(tmp_path, recorder)
    assert "are: /front, /rear" in refusal(tmp_path, tmp_path / "refused.bag", "--scan-topic", "x")


def test_an_unstamped_scan_does_not_move_the_window(tmp_path):
    recorder = Recorder().run()
    recorder.scan(SCANS - 0.5, delay=-stamp(SCANS - 0.5))
    bag = recorder.write(tmp_path / "bag")
    assert Map(tmp_path, bag, "--end", 1).fused == 10
    assert Map(tmp_path, bag, "--start", 1).fused == SCANS - 10 + 1


def test_slips_in_the_pose_flags_are_named(tmp_path):
    bag = Recorder().run().write(tmp_path / "bag")
    misspelt = Map(tmp_path, bag, "--static-tf", "base_link lazer 1 0 0 0 0 0")
    assert "lazer has no effect" in misspelt.warnings
    assert "no effect" not in Map(tmp_path, bag, *STATIC_TF).warnings
    in_degrees = "--static-tf", "base_link laser 0 0 0 180 0 0"
    assert "degrees" in occfuse("info", bag, *in_degrees, status=2).stderr
    reversed_link = refusal(tmp_path, bag, "--static-tf", "laser base_link 0 0 0 0 0 0")
    assert '--static-tf "base_link laser' in reversed_link
    poses = "--poses", tum(tmp_path / "run.tum"), "--pose-frame", "base_lnk"
    assert "--pose-frame base_link" in refusal(tmp_path, bag, *poses)


@pytest.mark.parametrize("frame", ["front laser", "${prefix}laser", "Ann's `laser`"])
def test_the_advised_command_works_in_a_shell_whatever_the_frame_is_called(tmp_path, frame):
    recorder = Recorder()
    recorder.drive("odom")
    recorder.scans(frame=frame, mount=(0, 0, 0))
    message = advice(tmp_path, recorder)
    assert "in place of the zeros" in message
    command = message.splitlines()[-1].replace("occfuse", shlex.quote(str(OCCFUSE)), 1)
    done = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert f"Fused {SCANS} of {SCANS}" in done.stdout, done.stderr

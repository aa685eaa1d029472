"""The node as its own SLAM system: tf, loop closure, lost tracking, and going on in a saved map."""

import itertools
import json
import math
import re
import signal

import numpy as np
import pytest
from building import (
    MOUNT,
    ROUTE,
    WheeledRobot,
    compose,
    drifted,
    inverse,
    known_cells,
    on_walls,
    ranges,
    time_of,
    write_log,
)
from geometry_msgs.msg import PoseWithCovarianceStamped
from harness import log_stamps, occfuse, scan, stamp, transform, troubles
from nav_msgs.msg import Path
from relations import mean_errors, read_tum
from sensor_msgs.msg import LaserScan
from std_srvs.srv import SetBool
from tf2_msgs.msg import TFMessage

REFINE = {"refine": True, "backend": "dempster"}


class Corrections:
    """Listens for `map` to `odom`."""

    def __init__(self, ros, ahead=0.2, frame="odom"):
        self.ahead, self.frame = ahead, frame
        self.ros, self.messages = ros, ros.listen("/tf", TFMessage, 5000)
        ros.await_discovery()

    def all(self):
        transforms = (each for message in self.messages for each in message.transforms)
        return [each for each in transforms if each.header.frame_id == "map"]

    def at(self, step):
        """The one for a scan, as x, y and yaw."""
        dated = stamp(round(time_of(step) + self.ahead, 6))
        (found,) = self.ros.until(lambda: [t for t in self.all() if t.header.stamp == dated])
        assert found.child_frame_id == self.frame
        place, turn = found.transform.translation, found.transform.rotation
        return place.x, place.y, 2 * math.atan2(turn.z, turn.w)

    def places_the_robot(self, poses, start=0):
        """Whether tf has the robot within 8 cm and a degree of the end of a drive."""
        x, y, yaw = compose(self.at(start + len(poses) - 1), drifted(poses)[-1])
        turn = math.remainder(yaw - poses[-1][2], math.tau)
        return math.dist((x, y), poses[-1][:2]) < 0.08 and abs(turn) < math.radians(1)


def test_a_lap_on_drifting_odometry_gives_single_walls_tf_and_a_trajectory(ros, tmp_path):
    mapper = ros.mapper(**REFINE, save_path=tmp_path / "live")
    robot, corrections = WheeledRobot(ros), Corrections(ros)
    robot.drive(ROUTE)
    assert math.dist(drifted(ROUTE)[-1][:2], ROUTE[-1][:2]) > 0.5
    assert corrections.places_the_robot(ROUTE)
    status = ros.status(scans_fused=len(ROUTE), tracking=1, loops_closed=1)
    assert not troubles(status) and len(corrections.all()) == len(ROUTE)
    assert on_walls(ros.get_map()) > 0.99
    paths = ros.listen("/trajectory", Path)
    ros.until(lambda: paths and paths[-1].header.stamp == stamp(time_of(len(ROUTE) - 1)))
    assert paths[-1].header.frame_id == "map" and len(paths[-1].poses) > 100

    assert mapper.stop() == 0
    saved = np.loadtxt(tmp_path / "live.tum")
    assert saved[:, 0] == pytest.approx(time_of(np.arange(len(ROUTE))), abs=1e-6)
    assert np.abs(saved[:, 1:3] - np.array(ROUTE)[:, :2]).max() < 0.05
    bag = robot.write_bag(tmp_path / "bag")
    occfuse(
        "map",
        bag,
        "--poses",
        tmp_path / "live.tum",
        "--backend",
        "dempster",
        "-o",
        tmp_path / "again",
    )
    live, again = known_cells(tmp_path / "live"), known_cells(tmp_path / "again")
    assert len(live.items() & again.items()) > 0.99 * len(live)


def test_raw_intel_loses_no_scan_and_meets_its_relations(ros, raw_intel, tmp_path):
    log, relations = raw_intel
    mapper = ros.mapper(**REFINE, save_path=tmp_path / "intel", map_update_interval=5)
    assert ros.start("evaluator_node", bag=log, refine=True).process.wait(600) == 0
    assert mapper.stop() == 0 and "saved 13631 scans" in mapper.log
    poses = read_tum(tmp_path / "intel.tum")
    poses[:, 0] = log_stamps(log)
    metres, degrees = mean_errors(poses, relations)
    assert metres < 0.0145 and degrees < 0.23


def test_the_node_and_the_command_warn_alike_of_the_same_messages(ros, tmp_path):
    mapper = ros.mapper(**REFINE, calibrate=True, deskew=True, preset="navigation")
    robot, poses = WheeledRobot(ros), ROUTE[:260]
    for step, (pose, odometry) in enumerate(zip(poses, drifted(poses), strict=True)):
        # The lidar is turned by 40 degrees, unknown to tf, and for 6 m it sees only what is close.
        seen = np.roll(ranges(pose), -40)
        if 195 <= step < 255:
            seen = np.where(np.arange(360) < 4, seen, np.inf)
        robot.step(step, odometry, seen)
        ros.spin(0.005)
    ros.status(scans_fused=len(poses))
    assert mapper.stop() == 0
    said = occfuse("slam", robot.write_bag(tmp_path / "bag"), "-o", tmp_path / "map", "--json")

    def kinds(warnings):
        return {re.sub(r"-?[\d.]+", "N", text) for text in warnings if "no scans on" not in text}

    live = kinds(re.findall(r"\[WARN\].*?\]: (.*)", mapper.log))
    assert live == kinds(json.loads(said)["warnings"])
    assert sorted(text[:19] for text in live) == ["for N m from N s th", "laser is turned by "]


def test_scans_without_odometry_are_deskewed_by_their_own_motion(ros):
    ros.mapper(**REFINE, deskew=True, publish_tf=False)
    scans = ros.node.create_publisher(LaserScan, "/scan", 200)
    ros.until(scans.get_subscription_count)

    def heading(step):
        return 2.5 * (1 - math.cos(max(step, 0) / 12)) - MOUNT[2]

    for step in range(-5, 75):
        # The robot turns about its lidar, and each tenth of a sweep is taken from a later heading.
        turns = [(0, 0, heading(step + (part + 0.5) / 10) + MOUNT[2]) for part in range(10)]
        parts = [ranges(compose(turn, inverse(MOUNT))).reshape(10, -1) for turn in turns]
        message = scan(time_of(step), np.concatenate([parts[n][n] for n in range(10)]))
        message.time_increment = 0.1 / 360
        scans.publish(message)
    ros.status(scans_fused=80)
    assert on_walls(ros.get_map()) > 0.95


def test_another_publisher_of_the_link_is_warned_of_and_left_alone(ros):
    ros.mapper(**REFINE)
    robot, corrections = WheeledRobot(ros), Corrections(ros)
    robot.drive(
        ROUTE[:40], after=lambda step: robot.send(transform(time_of(step), "map", "odom", 7))
    )
    assert "another node already publishes map -> odom" in ros.status(scans_fused=40)["message"]
    own = [each for each in corrections.all() if each.transform.translation.x != 7]
    assert len(own) <= 1 and on_walls(ros.get_map()) > 0.99


def test_tf_goes_on_during_a_pause_and_can_be_turned_off(ros):
    ros.mapper("-r", "__node:=silent", **REFINE, publish_tf=False)
    ros.mapper(**REFINE)
    assert ros.call("/occfuse/pause", SetBool, data=True).success
    robot, corrections = WheeledRobot(ros), Corrections(ros)
    ros.until(lambda: robot.scans.get_subscription_count() == 2)
    robot.drive(ROUTE[:60])
    assert corrections.places_the_robot(ROUTE[:60]) and len(corrections.all()) == 60
    ros.status(scans_fused=0, dropped_paused=60)
    assert not troubles(ros.status("/silent", scans_fused=60))


def test_tf_keeps_up_with_the_odometry_while_a_slow_lidar_sweeps(ros):
    ros.mapper(**REFINE)
    robot, corrections = WheeledRobot(ros), Corrections(ros)
    steps = itertools.count(0, 10)

    def has_been_repeated():
        step = next(steps)
        robot.step(step, (0, 0, 0), ranges(ROUTE[0]))
        corrections.at(step)
        robot.send(transform(time_of(step + 5), "odom", "base_link"))
        ros.spin(0.3)
        newest = corrections.all()[-1].header.stamp
        return newest.sec + newest.nanosec / 1e9 >= time_of(step + 5)

    ros.until(has_been_repeated)


def test_refine_and_follow_together_are_refused(ros):
    node = ros.start("mapper_node", refine=True, follow="slam_toolbox")
    assert node.wait() == 2 and "set only one of them" in node.log


def test_a_lidar_without_any_tf_is_tracked_by_its_scans_alone(ros):
    ros.mapper(**REFINE, transform_tolerance=0.5)
    scans = ros.node.create_publisher(LaserScan, "/scan", 100)
    ros.until(scans.get_subscription_count)
    # The link is the robot's own pose, so it is not dated ahead.
    corrections = Corrections(ros, ahead=0.0, frame="laser")
    for step in range(40):
        scans.publish(scan(time_of(step), ranges(ROUTE[step])))
    driven = compose(inverse(compose(ROUTE[0], MOUNT)), compose(ROUTE[39], MOUNT))
    assert corrections.at(39) == pytest.approx(driven, abs=0.03)


def test_a_false_start_and_a_robot_that_is_carried_off_leave_nothing_on_the_map(ros):
    mapper = ros.mapper(**REFINE)
    robot = WheeledRobot(ros)
    initial = robot.publisher(PoseWithCovarianceStamped, "/initialpose")
    robot.start_far_away()
    robot.drive(ROUTE[:60])
    ros.status(scans_fused=60, kept_scans=60, dropped_absurd_pose=3)
    robot.give_pose(initial, (5, 5, 0))
    ros.until(lambda: "initialpose is not needed" in mapper.log)

    odometry, hall = drifted(ROUTE[:60])[-1], np.array([(-9, -7, 12, 5), (3, 3, 4, 5)])
    for step in range(60, 100):
        robot.step(step, odometry, ranges((0, 0, 0.7), hall))
    ros.until(lambda: f"tracking is lost since {time_of(60):.3f} s" in ros.status()["message"])

    # It is put down on the map again, and told roughly where.
    robot.give_pose(initial, compose(ROUTE[20], (0.3, 0.2, 0.1)))
    ros.status(scans_fused=60, dropped_lost=40, tracking=0, kept_scans=0)
    for step in range(100, 110):
        robot.step(step, odometry, ranges(ROUTE[20]))
    ros.status(scans_fused=70, tracking=1)
    assert on_walls(ros.get_map()) > 0.99


def test_a_killed_robot_goes_on_in_the_same_map_with_its_odometry_at_zero(ros, tmp_path):
    options = REFINE | {"save_path": tmp_path / "lab", "resume": True}
    first = ros.mapper(**options)
    robot, corrections = WheeledRobot(ros), Corrections(ros)
    robot.drive(ROUTE[:150])
    ros.status(scans_fused=150)
    assert ros.call("/occfuse/save_map").success
    first.stop(signal.SIGKILL)

    # It has driven a metre since that save.
    second, rest = ros.mapper(**options), ROUTE[160:]
    ros.status(scans_received=0)
    robot.connect()
    robot.drive(rest, start=1000)
    ros.status(scans_fused=len(rest), tracking=1)
    assert corrections.places_the_robot(rest, start=1000)
    assert second.stop() == 0 and f"saved {150 + len(rest)} scans" in second.log
    assert on_walls(tmp_path / "lab") > 0.98
    assert len(np.loadtxt(tmp_path / "lab.tum")) == 150 + len(rest)


def test_on_a_prior_nothing_is_drawn_until_the_robot_is_surely_found(ros, tmp_path):
    # Two buildings that are alike, so that no search can tell in which the robot is.
    both = [(x, y + north, yaw) for north in (0, 15) for x, y, yaw in ROUTE[::5]]
    write_log(tmp_path / "site.log", 2 * ROUTE[::5], both)
    occfuse("map", tmp_path / "site.log", "-o", tmp_path / "site")

    ros.mapper(**REFINE, prior=tmp_path / "site.yaml")
    robot, corrections = WheeledRobot(ros), Corrections(ros)
    initial = robot.publisher(PoseWithCovarianceStamped, "/initialpose")
    poses = [(x, y + 15, yaw) for x, y, yaw in ROUTE[120:200]]
    steps = list(enumerate(zip(drifted(poses), poses, strict=True)))

    def drive(part):
        for step, (odometry, pose) in steps[part]:
            robot.step(step, odometry, ranges((pose[0], pose[1] - 15, pose[2])))

    drive(slice(0, 10))
    ros.until(lambda: "not found on the map yet" in ros.status()["message"])
    robot.give_pose(initial, (3, 0, 1))
    ros.status(scans_fused=0, dropped_lost=10)
    drive(slice(10, 20))
    ros.status(scans_fused=0, scans_received=20)
    robot.give_pose(initial, compose(poses[20], (0.5, -0.3, 0.2)))
    ros.status(scans_fused=0, dropped_lost=20)
    assert not corrections.all()
    drive(slice(20, 30))
    ros.status(scans_fused=10, tracking=1)
    drive(slice(30, None))
    assert corrections.places_the_robot(poses)

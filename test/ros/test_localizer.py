"""`localizer_node` in the place of AMCL and the map server."""

import math

import numpy as np
import pytest
from bond.msg import Status
from building import (
    BOXES,
    ROUTE,
    WheeledRobot,
    compose,
    drifted,
    ranges,
    stamped_pose,
    time_of,
    write_site,
)
from geometry_msgs.msg import PoseWithCovarianceStamped
from harness import LATCHED, PATIENCE, at, cells
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions, GetState
from nav2_msgs.srv import LoadMap, SetInitialPose
from nav_msgs.msg import OccupancyGrid
from std_srvs.srv import Empty
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

NODE = "/occfuse_localizer"


def planar(position, rotation):
    return position.x, position.y, 2 * math.atan2(rotation.z, rotation.w)


class Run:
    """A localiser, and a robot whose odometry starts at zero and misses every carry."""

    def __init__(self, ros, *arguments, **parameters):
        patient = {"scan_reliability": "reliable", "transform_timeout": PATIENCE / 2}
        self.ros, self.node = ros, ros.start("localizer_node", *arguments, **patient | parameters)
        ros.until(lambda: "localising /" in self.node.log)
        self.poses = ros.listen("/amcl_pose", PoseWithCovarianceStamped)
        self.tf = ros.listen("/tf", TFMessage, 5000)
        self.robot, self.steps, self.odometry = WheeledRobot(ros), 0, (0, 0, 0)
        ros.until(lambda: self.robot.tf.get_subscription_count() > 1)

    def drive(self, poses, boxes=BOXES):
        start = self.odometry
        for pose, moved in zip(poses, drifted(poses), strict=True):
            self.odometry = compose(start, moved)
            self.robot.step(self.steps, self.odometry, ranges(pose, boxes))
            self.steps += 1
            self.ros.spin(0.005)
        return self.status()

    def status(self, **expected):
        return self.ros.status(NODE, scans_fused=self.steps, **expected)

    def links(self):
        return [link for m in self.tf for link in m.transforms if link.header.frame_id == "map"]

    def assert_at(self, pose):
        """The pose and tf agree with the truth after a few more scans there."""
        self.status(tracking=1)
        self.drive([pose] * 3)
        message = self.poses[-1]
        assert message.header.stamp == stamped_pose(self.steps - 1, pose).header.stamp
        link = self.links()[-1].transform
        by_tf = compose(planar(link.translation, link.rotation), self.odometry)
        for x, y, yaw in by_tf, planar(message.pose.pose.position, message.pose.pose.orientation):
            assert math.dist((x, y), pose[:2]) < 0.05 and math.cos(yaw - pose[2]) > math.cos(0.02)

    def give(self, pose, variance=0.25):
        given = stamped_pose(self.steps, pose)
        message = PoseWithCovarianceStamped(header=given.header)
        message.pose.pose = given.pose
        message.pose.covariance[[0, 7, 35]] = variance, variance, variance / 4
        self.ros.call("/set_initial_pose", SetInitialPose, pose=message)


def north(pose):
    return pose[0], pose[1] + 15, pose[2]


def test_it_finds_the_robot_follows_it_and_finds_it_again_after_a_carry(ros, tmp_path):
    site = write_site(tmp_path / "site")
    files = {file: file.read_bytes() for file in tmp_path.glob("site.*")}
    run = Run(ros, map=site)
    assert at(ros.grid("/map"), 1.53, 3.5) == 100 and not run.poses

    run.drive(ROUTE[20:90])
    run.assert_at(ROUTE[89])
    assert 0 < run.poses[-1].pose.covariance[0] < 0.05**2 and run.poses[-1].pose.covariance[35] > 0
    ahead = run.links()[-1].header.stamp
    assert ahead.sec + ahead.nanosec / 1e9 == pytest.approx(time_of(run.steps - 1) + 1)

    before = len(run.poses)
    assert run.drive([ROUTE[240]] * 5)["tracking"] == 0
    run.drive(ROUTE[240:300])
    run.assert_at(ROUTE[299])
    assert "is lost" in run.node.log and len(run.poses) > before
    assert run.node.stop() == 0 and all(file.read_bytes() == old for file, old in files.items())


def test_among_like_buildings_it_shows_the_candidates_and_obeys_a_given_pose(ros, tmp_path):
    run = Run(ros, map=write_site(tmp_path / "site", copies=2))
    markers = ros.listen("/pose_candidates", MarkerArray)
    run.drive(ROUTE[20:80])
    assert "fit in several places" in run.status(tracking=0, candidates=2)["message"]
    ros.until(lambda: markers and len(markers[-1].markers) == 3)
    shown = sorted(marker.pose.position.y for marker in markers[-1].markers[1:])
    assert shown == pytest.approx([ROUTE[79][1], ROUTE[79][1] + 15], abs=0.1)
    assert not run.poses and not run.links()

    run.give(compose(north(ROUTE[80]), (0.3, -0.2, 0.1)))
    run.drive(ROUTE[79:110])
    run.status(tracking=1)
    assert run.poses[-1].pose.pose.position.y == pytest.approx(ROUTE[109][1] + 15, abs=0.05)

    ros.call("/reinitialize_global_localization", Empty)
    ros.call("/request_nomotion_update", Empty)
    run.drive(ROUTE[109:140])
    run.status(tracking=0, candidates=2)


def test_a_wrong_given_pose_is_obeyed_at_first_and_then_warned_of(ros, tmp_path):
    run = Run(ros, map=write_site(tmp_path / "site"))
    run.give((40, 0, 0))
    ros.until(lambda: "off the map" in run.node.log)
    run.give((10, 3, 1), variance=0.0)
    run.drive(ROUTE[20:21])
    assert ros.until(run.links)[0].transform.translation.x == pytest.approx(10, abs=0.01)
    run.drive(ROUTE[20:80])
    run.assert_at(ROUTE[79])
    assert "contradict the pose that was given" in run.node.log


def test_the_last_pose_is_a_hint_at_the_next_start_and_no_more(ros, tmp_path):
    site = write_site(tmp_path / "site", copies=2)
    first = Run(ros, map=site, initial_pose=str([float(x) for x in north(ROUTE[20])]))
    first.drive(ROUTE[20:60])
    first.status(tracking=1)
    assert first.node.stop() == 0

    second = Run(ros, map=site)
    second.drive([ROUTE[59]] * 3)
    ros.until(lambda: "presumed" in second.status(tracking=0)["message"])
    assert second.links()[-1].transform.translation.y == pytest.approx(ROUTE[59][1] + 15, abs=0.05)
    assert second.node.stop() == 0

    third = Run(ros, map=site)
    third.drive(ROUTE[150:170])
    ros.until(lambda: "not found" in third.status(tracking=0)["message"])
    assert not third.links()


def test_setting_the_map_switches_storeys_and_a_bad_one_is_refused(ros, tmp_path):
    upstairs = BOXES.copy()
    upstairs[2:] = upstairs[2:, [0, 3, 2, 1]] * (1, -1, 1, -1) + (0, 7.05, 0, 7.05)
    run = Run(ros, map=write_site(tmp_path / "ground"))
    run.drive(ROUTE[20:60])
    run.status(tracking=1)
    ground = cells(ros.grid("/map"))

    refusal = ros.set("map", str(tmp_path / "none.yaml"), NODE)
    assert not refusal.successful and "none.yaml" in refusal.reason
    assert (
        ros.call("/map_server/load_map", LoadMap, map_url=str(tmp_path / "none.yaml")).result == 1
    )
    run.status(tracking=1)

    assert ros.set("map", str(write_site(tmp_path / "first", upstairs)), NODE).successful
    ros.grid("/map", lambda grid: not np.array_equal(cells(grid), ground))
    run.drive(ROUTE[59:130], upstairs)
    run.status(tracking=1)
    assert run.poses[-1].pose.pose.position.x == pytest.approx(ROUTE[129][0], abs=0.05)
    loaded = ros.call("/map_server/load_map", LoadMap, map_url=str(tmp_path / "ground.yaml"))
    assert loaded.result == 0 and np.array_equal(cells(loaded.map), ground)


def test_without_a_file_the_map_comes_from_the_topic(ros, tmp_path):
    server = ros.start("localizer_node", "-r", "__ns:=/other", map=write_site(tmp_path / "site"))
    grid = ros.grid("/other/map")
    assert server.stop() == 0
    run = Run(ros)
    assert "no map yet" in ros.status(NODE)["message"]
    ros.node.create_publisher(OccupancyGrid, "/map", LATCHED).publish(grid)
    ros.until(lambda: "no map yet" not in ros.status(NODE)["message"])
    run.drive(ROUTE[20:90])
    run.assert_at(ROUTE[89])


def test_by_itself_it_is_active_for_nav2s_scripts_and_panel(ros, tmp_path):
    Run(ros, map=write_site(tmp_path / "site"))
    for name in "/amcl", "/map_server", NODE:
        assert ros.call(f"{name}/get_state", GetState).current_state.label == "active"
    assert ros.call("/lifecycle_manager_localization/is_active").success
    offered = ros.call("/amcl/get_available_transitions", GetAvailableTransitions)
    assert {it.transition.label for it in offered.available_transitions} == {
        "deactivate",
        "shutdown",
    }


def test_a_lifecycle_manager_starts_it_with_a_stock_file_and_gets_its_bonds(ros, tmp_path):
    x, y, yaw = ROUTE[20]
    stock, site = tmp_path / "nav2_params.yaml", write_site(tmp_path / "site", copies=2)
    stock.write_text(
        "amcl:\n  ros__parameters:\n    alpha1: 0.2\n    base_frame_id: base_footprint\n"
        "    laser_min_range: -1.0\n    of_a_later_nav2: 3\n    set_initial_pose: true\n"
        f"    initial_pose: {{x: {x}, y: {y + 15}, yaw: {yaw}}}\n"
        f"map_server:\n  ros__parameters:\n    yaml_filename: {site}\n"
        "planner_server:\n  ros__parameters:\n    expected_planner_frequency: 20.0\n"
    )
    run = Run(ros, "--params-file", stock, autostart=False)
    beats, maps = ros.listen("/bond", Status, 100), ros.listen("/map")
    run.drive(ROUTE[20:40])
    assert not (beats or maps or run.poses or run.links()) and "WARN" not in run.node.log

    def change(name, transition):
        return ros.call(f"/{name}/change_state", ChangeState, transition=Transition(id=transition))

    assert not change("amcl", 3).success
    assert all(change(name, step).success for step in (1, 3) for name in ("map_server", "amcl"))
    ros.until(lambda: maps and {"amcl", "map_server"} <= {beat.id for beat in beats if beat.active})
    run.drive(ROUTE[39:60])
    assert run.poses[-1].pose.pose.position.y == pytest.approx(ROUTE[59][1] + 15, abs=0.05)
    assert change("amcl", 4).success
    ros.until(lambda: any(beat.id == "amcl" and not beat.active for beat in beats))
    assert ros.call("/amcl/get_state", GetState).current_state.id == 2


@pytest.mark.parametrize(
    "fault, message",
    [("no walls", "has no walls"), ("no image", "site.pgm"), ("far pose", "off the map")],
)
def test_what_cannot_work_stops_it_with_the_cause(ros, tmp_path, fault, message):
    site = write_site(tmp_path / "site", BOXES[:0] if fault == "no walls" else BOXES)
    if fault == "no image":
        site.with_suffix(".pgm").unlink()
    node = ros.start("localizer_node", map=site, initial_pose="[500.0, 0.0, 0.0]")
    assert node.wait() == 1 and message in node.log

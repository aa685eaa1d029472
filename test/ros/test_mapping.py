"""Scans and tf in, layers out."""

import math

import numpy as np
import pytest
from harness import WALL_X, WALL_Y, Robot, at, cells, room, scan, stamp, transform
from map_msgs.msg import OccupancyGridUpdate
from nav_msgs.msg import MapMetaData
from rclpy.qos import ReliabilityPolicy
from sensor_msgs.msg import LaserScan
from std_srvs.srv import SetBool
from tf2_msgs.msg import TFMessage

GRADED = ["probability", "belief", "plausibility", "ignorance"]


def assert_is_the_room(grid):
    rows, columns = np.nonzero(cells(grid) == 100)
    x = grid.info.origin.position.x + (columns + 0.5) * 0.05
    y = grid.info.origin.position.y + (rows + 0.5) * 0.05
    assert len(x) > 360, "the walls have 404 cells"
    assert np.all(np.isclose(abs(x), WALL_X) | np.isclose(abs(y), WALL_Y))
    assert at(grid, 1.0, 1.0) == at(grid, -2.0, -1.0) == 0


@pytest.mark.parametrize("backend", ["bayesian", "bayesian_count", "dempster", "yager"])
def test_each_backend_maps_the_walls_for_a_late_subscriber(ros, backend):
    mapper = ros.mapper(backend=backend, conflict=True)
    robot = Robot(ros, mount=(0.3, 0.0, 0.5))
    # Scans fall between the poses, which come afterwards through a chain of two links.
    for step in range(20):
        time = step + 0.25
        x, yaw = 0.05 * time - 0.5, 0.2 * time
        lidar = (x + 0.3 * math.cos(yaw), 0.3 * math.sin(yaw), yaw + 0.5)
        ranges = room(*lidar)
        if step == 0:
            # Goes through a wall and beyond max_range, and leaves cells that were passed only once.
            ranges[0] = 50.0
        robot.scans.publish(scan(100 + time, ranges))
    for step in range(21):
        odometry = transform(100 + step, "/odom", "base_link", 0.05 * step, 0, 0.2 * step)
        robot.send(transform(100 + step, "map", "odom", -0.5), odometry)
    ros.status(scans_fused=20)

    def layer(topic):
        return ros.grid(topic, lambda grid: grid.header.stamp == stamp(119.25))

    grid = layer("/map")
    assert_is_the_room(grid)
    assert grid.header.frame_id == "map"
    assert set(grid.data) <= {-1, 0, 100}
    p, belief, plausibility, ignorance = (cells(layer(f"/map/{name}")) for name in GRADED)
    assert np.all((belief <= p) & (p <= plausibility))
    assert np.all(abs(plausibility - belief - ignorance)[p >= 0] <= 1)
    assert (ignorance.max() > 0) == (backend in ("dempster", "yager"))
    assert np.array_equal(cells(layer("/map/conflict")) < 0, p < 0)
    if backend == "bayesian_count":
        assert cells(layer("/map/count")).max() == 100
    else:
        assert ros.node.count_publishers("/map/count") == 0
    metadata = ros.listen("/map_metadata", MapMetaData)
    assert ros.until(lambda: metadata)[-1] == grid.info
    assert ros.get_map() == grid
    assert ros.node.count_publishers("/tf") == 1, "the localiser owns tf"
    assert mapper.stop() == 0


@pytest.mark.parametrize("tf_first", [True, False])
def test_a_burst_loses_nothing(ros, tf_first):
    ros.mapper()
    robot = Robot(ros)
    ranges = room(beams=360)
    bursts = [robot.pose, lambda time: robot.scans.publish(scan(time, ranges))]
    for send in bursts if tf_first else reversed(bursts):
        for time in range(100, 1100):
            send(time)
    ros.status(scans_received=1000, scans_fused=1000)


def test_two_lidars_in_a_namespace_with_remapped_topics(ros):
    remappings = ["__ns:=/a", "/tf:=tf", "/tf_static:=tf_static", "rear:=/back", "map:=plan"]
    arguments = [word for rule in remappings for word in ("-r", rule)]
    override = "qos_overrides./back.subscription.reliability:=reliable"
    del ros.mapper_defaults["scan_reliability"]
    ros.mapper(*arguments, "-p", override, scan_topics="[front, rear, /a/front]")
    robot = Robot(ros, "/a/front", "/a")
    rear = ros.node.create_publisher(LaserScan, "/back", 10)
    ros.until(rear.get_subscription_count)
    robot.connect()
    mounts = [transform(0, "base_link", "laser"), transform(0, "base_link", "rear", yaw=math.pi)]
    robot.tf_static.publish(TFMessage(transforms=mounts))
    robot.pose(100)
    ahead = np.where(np.cos(np.arange(720) * math.pi / 360) >= 0, room(), np.nan)
    robot.scans.publish(scan(100, ahead))
    rear.publish(scan(100, ahead, "rear"))
    ros.status("/a/occfuse", scans_received=2, scans_fused=2)
    grid = ros.grid("/a/plan", lambda grid: grid.info.width == 122 and at(grid, WALL_X, 0) == 100)
    assert at(grid, -WALL_X, 0) == 100
    assert ros.node.count_publishers("/a/plan_updates") == 1
    subscriptions = map(ros.node.get_subscriptions_info_by_topic, ["/a/front", "/back"])
    reliabilities = [only.qos_profile.reliability for (only,) in subscriptions]
    assert reliabilities == [ReliabilityPolicy.BEST_EFFORT, ReliabilityPolicy.RELIABLE]


def test_updates_patch_the_last_full_map_and_growth_sends_another(ros):
    ros.mapper(map_update_interval=1000, patch_interval=0.05)
    maps, updates = ros.listen("/map"), ros.listen("/map_updates", OccupancyGridUpdate, 100)
    robot = Robot(ros)
    robot.see(100, count=1)
    ros.until(lambda: maps)
    with_box = room()
    with_box[:20] = 1.0
    robot.see(101, ranges=with_box)
    ros.status(scans_fused=6)
    current = ros.get_map()

    def patched():
        copy = cells(maps[-1])
        for update in updates:
            assert update.header.frame_id == "map" and update.x >= 0 and update.y >= 0
            part = np.reshape(update.data, (update.height, update.width))
            copy[update.y : update.y + update.height, update.x : update.x + update.width] = part
        return copy

    ros.until(lambda: np.array_equal(patched(), cells(current)))
    assert at(maps[-1], 0.99, 0.1) != 100 == at(current, 0.99, 0.1)
    # A newcomer does not wait for the interval.
    ros.grid("/map/probability", lambda grid: grid.header.stamp == current.header.stamp)
    robot.see(102, count=1, x=10, ranges=[1.0] * 90)
    ros.until(lambda: maps[-1].info.width > current.info.width)
    assert all(update.header.stamp != stamp(102) for update in updates)


def test_pause_and_reset(ros):
    ros.mapper()
    maps = ros.listen("/map", qos=1)
    robot = Robot(ros)
    assert not ros.get_map().data
    robot.see(100)
    ros.status(scans_fused=5)
    assert ros.call("/occfuse/pause", SetBool, data=True).success
    robot.see(101, count=3)
    ros.status(scans_fused=5, dropped_paused=3, message="paused")
    assert ros.call("/occfuse/reset").success
    assert set(ros.get_map().data) == {-1}
    ros.until(lambda: maps and set(maps[-1].data) == {-1})
    ros.grid("/map/belief", lambda grid: set(grid.data) == {-1})
    assert ros.call("/occfuse/pause", SetBool, data=False).success
    robot.see(102, ranges=[1.0] * 360)
    ros.until(lambda: maps[-1].info.width <= 42 and at(maps[-1], 0.5, 0.1) == 0)


@pytest.mark.parametrize("has_clock", [True, False])
def test_mapping_goes_on_after_time_jumps_back(ros, has_clock):
    ros.mapper(use_sim_time=has_clock, transform_timeout=1000)
    robot = Robot(ros)
    first, again = (103, 100) if has_clock else (120, 100)
    # A pose from the first loop, at the very time of the second loop's scans.
    robot.pose(again, x=1.0)
    robot.see(first)
    robot.scans.publish(scan(first + 2, room()))
    if has_clock:
        robot.tick(first + 2)
    ros.status(scans_fused=5, scans_waiting=1)
    if has_clock:
        robot.tick(again)
        ros.status(time_jumps=1)
        assert ros.diagnostics[-1].header.stamp == stamp(again)
    robot.scans.publish(scan(again, [1.025] * 360))
    robot.pose(again, x=10.0)
    ros.status(scans_fused=6, scans_waiting=0, dropped_time_jump=1, time_jumps=1)
    grid = ros.get_map()
    assert at(grid, 11.025, 0.01) == at(grid, WALL_X, 0) == 100


def test_one_old_scan_or_transform_is_no_jump(ros):
    ros.mapper()
    robot = Robot(ros)
    robot.see(100)
    ros.status(scans_fused=5)
    robot.send(transform(1, "map", "base_link"), transform(101, "map", "base_link"))
    ros.status(transforms_ignored=1)
    robot.scans.publish(scan(2, room()))
    robot.scans.publish(scan(100.7, room()))
    ros.status(scans_fused=6, dropped_before_tf=1, time_jumps=0)

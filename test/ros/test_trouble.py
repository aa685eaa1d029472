"""Bad input is counted and survived, and each warning names the cure."""

import math

from diagnostic_msgs.msg import DiagnosticStatus
from harness import WALL_X, Robot, at, room, scan, transform
from sensor_msgs.msg import LaserScan


def warning(ros, words):
    status = ros.until(lambda: words in (status := ros.status())["message"] and status)
    assert status["level"] == DiagnosticStatus.WARN
    return status["message"]


def test_malformed_messages_are_counted_and_survived(ros):
    ros.mapper(transform_timeout=1000)
    robot = Robot(ros)
    robot.pose(100)
    faults = [("angle_min", math.nan), ("angle_increment", math.inf), ("angle_increment", 0.0)]
    for field, value in faults:
        message = scan(100, room())
        setattr(message, field, value)
        robot.scans.publish(message)
    robot.scans.publish(scan(100, []))
    no_rotation = transform(100, "map", "zero")
    no_rotation.transform.rotation.w = 0.0
    robot.send(no_rotation, transform(100, "map", "far", math.nan), transform(100, "", ""))
    robot.send(transform(100, "a", "b"), transform(100, "b", "a"))
    for frame in ("zero", "a", ""):
        robot.scans.publish(scan(100, room(), frame))
    robot.see(101)
    ros.status(scans_fused=5, scans_waiting=3)
    assert ros.set("transform_timeout", 0).successful
    ros.status(scans_fused=5, dropped_malformed=4, dropped_no_tf=3, transforms_ignored=3)
    assert at(ros.get_map(), WALL_X, 0) == 100


def test_ever_new_frames_take_bounded_memory_and_keep_no_real_one_out(ros):
    mapper = ros.mapper()
    robot = Robot(ros)
    ghosts = [transform(100, "map", "") for _ in range(500)]
    sizes = []
    for round in range(3):
        for batch in range(40):
            for index, ghost in enumerate(ghosts):
                ghost.child_frame_id = f"{round}_{batch}_{index}_" + "x" * 300
            robot.send(*ghosts)
        # Without the mount, which may come so late that it counts among the ghosts.
        robot.pose(101 + round)
        robot.scans.publish(scan(101 + round, room(), "base_link"))
        ros.status(scans_fused=round + 1)
        sizes.append(mapper.megabytes)
    # Keeping the last 40,000 would take over 40 MB.
    assert sizes[2] - sizes[0] < 20


def test_the_queue_is_bounded_and_the_missing_link_is_named_once(ros):
    mapper = ros.mapper(scan_queue=10, transform_timeout=1000)
    robot = Robot(ros)
    robot.send(transform(100, "odom", "base_link"))
    for _ in range(30):
        robot.scans.publish(scan(100, room()))
    ros.status(scans_waiting=10, dropped_queue_full=20)
    assert ros.set("transform_timeout", 0).successful
    ros.status(scans_waiting=0, dropped_no_tf=10)
    assert '"map"' in warning(ros, "map_frame to odom")
    assert mapper.log.count("(no_tf)") == mapper.log.count("(queue_full)") == 1


def test_silence_names_the_scan_topics_that_exist(ros):
    mapper = ros.mapper()
    ros.node.create_publisher(LaserScan, "/front/scan", 1)
    assert "scan_topics to one of /front/scan" in warning(ros, "no scans on /scan")
    assert "no scans on /scan" in mapper.log
    Robot(ros).see(100, count=1)
    assert ros.status(scans_received=1)["message"] == "mapping"


def test_wall_time_against_simulated_time(ros):
    ros.mapper(use_sim_time=True)
    robot = Robot(ros)
    robot.see(100)
    warning(ros, "nothing is published on /clock")
    robot.tick(100)
    assert ros.set("use_sim_time", False).successful
    robot.see(101)
    warning(ros, "set use_sim_time to true")


def test_a_map_too_wide_for_nav2_or_too_large_to_publish(ros):
    ros.mapper(max_jump="inf")
    robot = Robot(ros)
    robot.see(100, count=1)
    robot.see(101, count=1, x=1700, ranges=[1.0] * 90)
    warning(ros, "Nav2 refuses a side over 32767")
    height = ros.grid("/map", lambda grid: grid.info.width > 32767).info.height
    assert ros.set("max_published_cells", 1000).successful
    robot.see(102, count=1, y=5, ranges=[1.0] * 90)
    warning(ros, "no longer published")
    assert ros.get_map().info.height == height
    assert ros.set("max_published_cells", 10**8).successful
    ros.grid("/map", lambda grid: grid.info.height > height)


def test_an_absurd_first_pose_does_not_cost_the_map(ros):
    ros.mapper()
    robot = Robot(ros)
    robot.see(100, count=1, x=1e6, y=1e6, ranges=room())
    ros.status(scans_fused=1)
    robot.see(101, count=30)
    ros.status(scans_fused=30, dropped_absurd_pose=1)
    grid = ros.get_map()
    assert at(grid, WALL_X, 0) == 100 and grid.info.width < 1000

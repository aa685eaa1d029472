"""The node goes on whatever else is on the network, and wherever its output goes."""

import os
import subprocess
import sys

import pytest
from harness import BIN, PATIENCE, WALL_X, Robot, at, room, scan, transform
from rclpy.qos import ReliabilityPolicy, qos_profile_sensor_data
from sensor_msgs.msg import LaserScan
from std_msgs.msg import Bool, Int8, String


def test_the_shipped_defaults_map_a_best_effort_driver(ros):
    ros.mapper_defaults.clear()
    ros.mapper()
    robot = Robot(ros)
    ros.node.destroy_publisher(robot.scans)
    robot.scans = ros.node.create_publisher(LaserScan, "/scan", qos_profile_sensor_data)
    robot.connect()
    (subscription,) = ros.node.get_subscriptions_info_by_topic("/scan")
    assert subscription.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    grids = ros.listen("/map")
    # Any scan may be lost on its way, so the driver goes on until the walls are there.
    for step in range(int(PATIENCE * 10)):
        robot.send(transform(100 + step / 10, "map", "base_link"))
        robot.scans.publish(scan(100 + step / 10, room()))
        ros.spin(0.1)
        if grids and at(grids[-1], WALL_X, 0) == 100 and at(grids[-1], 1, 0) == 0:
            break
    else:
        pytest.fail("no map of the room came")


def test_topics_with_several_types_are_listed(ros):
    # A node of Fast DDS may use each topic with one type only, so each type has a process.
    script = (
        "import rclpy, sys; from std_msgs import msg; rclpy.init(); node = rclpy.create_node('n');"
        "node.create_publisher(getattr(msg, sys.argv[1]), '/zone', 1); sys.stdin.read()"
    )
    environment = os.environ | {"ROS_DOMAIN_ID": str(ros.domain)}
    commands = [[sys.executable, "-c", script, kind.__name__] for kind in (Bool, Int8)]
    others = [subprocess.Popen(it, stdin=subprocess.PIPE, env=environment) for it in commands]
    try:
        ros.node.create_publisher(String, "/zone", 1)
        ros.node.create_publisher(LaserScan, "/front", 1)
        ros.until(lambda: len(dict(ros.node.get_topic_names_and_types())["/zone"]) == 3)
        mapper = ros.mapper()
        ros.until(lambda: "scan_topics to one of /front" in ros.status()["message"])
        assert mapper.stop() == 0
    finally:
        for other in others:
            other.communicate(timeout=PATIENCE)


def test_nobody_reads_the_nodes_output(ros, tmp_path):
    def start(*parameters):
        read, write = os.pipe()
        os.close(read)
        command = [BIN / "mapper_node", "--ros-args", *(w for p in parameters for w in ("-p", p))]
        environment = os.environ | {"ROS_DOMAIN_ID": str(ros.domain)}
        with open(write, "wb") as closed:
            return subprocess.Popen(command, stdout=closed, stderr=closed, env=environment)

    assert start("backend:=none").wait(PATIENCE) == 2
    mapper = start(f"save_path:={tmp_path}/lab", "scan_reliability:=reliable")
    try:
        robot, grids = Robot(ros), ros.listen("/map")
        for step in range(int(PATIENCE * 10)):
            robot.see(100 + step / 10, count=1)
            ros.spin(0.1)
            if grids:
                break
    finally:
        mapper.terminate()
    assert mapper.wait(PATIENCE) == 0 and (tmp_path / "lab.pgm").exists()


def test_a_second_node_cannot_save_to_the_same_path(ros, tmp_path):
    first = ros.mapper(save_path=tmp_path / "lab")
    second = ros.start("mapper_node", "-r", "__node:=second", save_path=tmp_path / "lab.yaml")
    assert second.wait() == 1 and "another node" in second.log
    assert first.stop() == 0
    ros.mapper(save_path=tmp_path / "lab")

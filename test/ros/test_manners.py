"""What ROS's own tools expect of a node, and what a user of `ros2 bag play` is told."""

import math
import os
import subprocess

import pytest
import rclpy
from harness import LATCHED, ROOT, Robot, namespace, room, scan, transform
from rcl_interfaces.msg import Log
from rcl_interfaces.srv import DescribeParameters, ListParameters
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, LivelinessPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage


def test_the_log_is_on_rosout_once_from_the_level_that_is_asked_for(ros):
    qos = QoSProfile(depth=1000, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    logs = ros.listen("/rosout", Log, qos)
    stray = ["-p", "qos_overrides./none.publisher.depth:=1"]
    ros.mapper("-r", "__ns:=/a", *stray)
    ros.start("mapper_node", "-r", "__ns:=/b", "--log-level", "warn", *stray)

    def levels(name):
        return [log.level for log in logs if log.name == name and "no scans" not in log.msg]

    ros.until(lambda: len(levels("a.occfuse")) >= 2 and levels("b.occfuse"))
    ros.spin(0.3)
    assert (levels("a.occfuse"), levels("b.occfuse")) == ([30, 20], [30])
    assert any(log.msg.startswith("mapping /a/scan") and log.stamp.sec > 0 for log in logs)


def test_every_qos_override_of_rclcpp_is_taken(ros, tmp_path):
    (tmp_path / "qos.yaml").write_text("""
/**:
  ros__parameters:
    qos_overrides:
      /map:
        publisher: {reliability: best_effort, durability: volatile, history: keep_all, depth: 0,
                    deadline: 3000000000, lifespan: 5000000000, liveliness: manual_by_topic,
                    liveliness_lease_duration: 7000000000, avoid_ros_namespace_conventions: false}
      /scan:
        subscription: {reliability: system_default, durability: system_default, depth: 7,
                       history: system_default, liveliness: system_default,
                       deadline: 9223372036854775807, liveliness_lease_duration: 0}
""")
    mapper = ros.mapper("--params-file", tmp_path / "qos.yaml")
    qos = ros.until(lambda: ros.node.get_publishers_info_by_topic("/map"))[0].qos_profile
    assert qos.reliability == ReliabilityPolicy.BEST_EFFORT
    assert qos.durability == DurabilityPolicy.VOLATILE
    assert qos.liveliness == LivelinessPolicy.MANUAL_BY_TOPIC
    durations = [qos.deadline, qos.lifespan, qos.liveliness_lease_duration]
    assert [duration.nanoseconds / 1e9 for duration in durations] == [3, 5, 7]
    Robot(ros).see(100, count=1)
    ros.status(scans_fused=1)
    assert "qos_overrides" not in mapper.log

    wrong = {"deadline": -1, "liveliness": "often", "speed": 1}
    mapper = ros.start(
        "mapper_node", **{f"qos_overrides./map.publisher.{k}": v for k, v in wrong.items()}
    )
    assert mapper.wait() == 2
    assert all(words in mapper.log for words in ["nanoseconds", "manual_by_topic", "the policies"])


def test_every_number_has_the_range_that_is_allowed(ros):
    ros.mapper()
    names = ros.call("/occfuse/list_parameters", ListParameters).result.names
    ranges = {}
    for each in ros.call(
        "/occfuse/describe_parameters", DescribeParameters, names=names
    ).descriptors:
        assert len(each.floating_point_range) == (each.type == Parameter.Type.DOUBLE.value)
        assert len(each.integer_range) == (each.type == Parameter.Type.INTEGER.value)
        for limits in [*each.floating_point_range, *each.integer_range]:
            ranges[each.name] = (limits.from_value, limits.to_value)
    assert all(low < high for low, high in ranges.values())
    assert ranges["resolution"] == (0.001, 100) and ranges["scan_queue"] == (1, 1_000_000)
    assert ranges["stamp_offset"] == (-1e10, 1e10) and ranges["max_tilt"] == (0, 90)
    assert ranges["max_jump"] == (math.nextafter(0, 1), math.inf)
    assert ranges["l_free"] == (-100, math.nextafter(0, -1))


def test_a_client_that_no_reply_reaches_is_named_and_holds_up_nothing(ros):
    mapper = ros.mapper()
    robot = Robot(ros)
    # With this durability its requests arrive, but the middleware never connects the replies.
    deaf = ros.node.create_client(Trigger, "/occfuse/save_map", qos_profile=LATCHED)
    ros.await_discovery()
    deaf.call_async(Trigger.Request())
    robot.see(100)
    ros.status(scans_fused=5)
    assert "save_path" in ros.call("/occfuse/save_map").message
    ros.until(lambda: "cannot reply to a call of /occfuse/save_map" in mapper.log)


def test_a_missing_mount_names_the_start_offset(ros):
    mapper = ros.mapper(transform_timeout=0.1)
    scans = ros.node.create_publisher(LaserScan, "/scan", 10)
    tf = ros.node.create_publisher(TFMessage, "/tf", 10)
    for step in range(300):
        tf.publish(TFMessage(transforms=[transform(100 + step / 10, "map", "base_link")]))
        scans.publish(scan(100 + step / 10, room()))
        ros.spin(0.1)
        if "--start-offset" in mapper.log:
            break
    assert "--start-offset" in mapper.log and "/tf_static" in mapper.log


def test_the_end_of_a_replay_is_no_trouble_but_a_lost_lidar_is(ros, short_log):
    names = ["own", "bag", "lidar"]
    mappers = {name: ros.mapper(*namespace(name), use_sim_time=name == "own") for name in names}
    assert ros.start("evaluator_node", *namespace("own"), bag=short_log).wait() == 0
    for name, node_name in [("bag", "rosbag2_player"), ("lidar", "driver")]:
        node = rclpy.create_node(node_name, context=ros.context)
        publisher = node.create_publisher(LaserScan, f"/{name}/scan", 10)
        ros.until(publisher.get_subscription_count)
        ros.await_discovery()
        publisher.publish(scan(3, room(), frame="map"))
        ros.status(f"/{name}/occfuse", scans_received=1)
        if name == "bag":
            node.destroy_node()
    for name in ("own", "bag"):
        ros.until(lambda name=name: "has ended or paused after" in mappers[name].log)
        ros.status(f"/{name}/occfuse", message="mapping")
    ros.until(lambda: "check the lidar's driver" in ros.status("/lidar/occfuse")["message"])
    node.destroy_node()


@pytest.mark.parametrize("distro", ["kilted", "rolling"])
def test_both_ways_to_build_the_nodes_refuse_an_unsupported_distribution(tmp_path, distro):
    for command in [
        ["cmake", "-S", ROOT, "-B", tmp_path],
        ["bash", ROOT / "scripts" / "env.sh"],
    ]:
        environment = os.environ | {"ROS_DISTRO": distro}
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        assert result.returncode != 0
        assert f"does not support ROS 2 {distro}. Source Humble" in " ".join(result.stderr.split())

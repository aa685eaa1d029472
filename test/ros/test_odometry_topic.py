"""A robot whose poses are on an `Odometry` topic, and not on tf."""

import math

import pytest
from building import (
    MOUNT,
    ROUTE,
    WheeledRobot,
    compose,
    drifted,
    on_walls,
    ranges,
    stamped_pose,
    time_of,
)
from harness import scan, transform
from nav_msgs.msg import Odometry
from tf2_msgs.msg import TFMessage

DRIVE = ROUTE[:40]


def send(robot, publisher, step, pose, seen_from):
    given = stamped_pose(step, pose, "odom")
    message = Odometry(header=given.header, child_frame_id="base_link")
    message.pose.pose = given.pose
    publisher.publish(message)
    robot.scans.publish(scan(time_of(step), ranges(seen_from)))
    robot.client.spin(0.005)


def offer(ros, topic):
    publisher = ros.node.create_publisher(Odometry, topic, 1000)
    ros.until(publisher.get_subscription_count)
    ros.await_discovery()
    return publisher


@pytest.mark.parametrize("topic, setting", [("/odom", "auto"), ("/a/b", "a/b"), ("/c", "auto")])
def test_the_topic_poses_the_scans_even_if_the_body_hangs_from_a_footprint(ros, topic, setting):
    mapper = ros.mapper(map_frame="odom", odom_topic=setting, transform_timeout=2.0)
    robot = WheeledRobot(ros)
    mounts = [("base_link", "laser", *MOUNT), ("base_footprint", "base_link", 0.4, 0.1, 0.5)]
    robot.tf_static.publish(TFMessage(transforms=[transform(0, *mount) for mount in mounts]))
    # The node looks for a topic only once there are scans.
    robot.scans.publish(scan(time_of(-5), ranges(DRIVE[0])))
    publisher = offer(ros, topic)
    for step, pose in enumerate(DRIVE):
        send(robot, publisher, step, pose, pose)
    ros.status(scans_fused=len(DRIVE))
    assert on_walls(ros.get_map()) > 0.99
    assert f"so they come from {topic}" in mapper.log


def test_with_refine_tf_leads_from_the_map_to_the_robot_until_another_node_takes_over(ros):
    mapper = ros.mapper(refine=True)
    robot, publisher = WheeledRobot(ros), offer(ros, "/odom")
    messages = ros.listen("/tf", TFMessage, 5000)
    ros.await_discovery()
    for step, (pose, odometry) in enumerate(zip(DRIVE, drifted(DRIVE), strict=True)):
        send(robot, publisher, step, odometry, pose)
    ros.status(scans_fused=len(DRIVE))

    def newest(parent, child):
        sent = [each for message in messages for each in message.transforms]
        link = [t for t in sent if (t.header.frame_id, t.child_frame_id) == (parent, child)][-1]
        place, turn = link.transform.translation, link.transform.rotation
        return place.x, place.y, 2 * math.atan2(turn.z, turn.w)

    robot_in_map = compose(newest("map", "odom"), newest("odom", "base_link"))
    assert robot_in_map == pytest.approx(DRIVE[-1], abs=0.03)
    assert "no longer used" not in mapper.log
    robot.step(len(DRIVE), drifted(DRIVE)[-1], ranges(DRIVE[-1]))
    ros.status(scans_fused=len(DRIVE) + 1)
    assert "/odom is no longer used" in mapper.log


def test_the_topic_is_left_alone_if_tf_has_the_poses(ros):
    mapper = ros.mapper(map_frame="odom")
    robot, publisher = WheeledRobot(ros), offer(ros, "/odom")
    for step, pose in enumerate(DRIVE):
        send(robot, publisher, step, (5.0, 5.0, 1.0), pose)
    for step, pose in enumerate(DRIVE):
        robot.send(transform(time_of(step), "odom", "base_link", *pose))
    ros.status(scans_fused=len(DRIVE))
    assert on_walls(ros.get_map()) > 0.99
    assert "/odom" not in mapper.log

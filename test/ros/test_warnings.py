"""The node shares the intake's checks, and judges its own map."""

import math

import numpy as np
import pytest
from harness import WALL_X, Robot, at, room, scan, transform


def drive(ros, robot, error=lambda step: (0, 0, 0), steps=60, **fields):
    """Goes along the room and turns. `error` is added to the pose that is published."""
    for step in range(steps):
        pose = np.array([0.04 * step - 1.2, 0, 0.03 * step])
        robot.pose(100 + step / 10, *(pose + error(step)))
        message = scan(100 + step / 10, room(*pose))
        message.angle_max = 2 * math.pi - message.angle_increment
        for name, change in fields.items():
            setattr(message, name, change(getattr(message, name)))
        robot.scans.publish(message)
    ros.status(scans_fused=steps)


def status_with(ros, words):
    return ros.until(lambda: words in (status := ros.status())["message"] and status)


def test_a_sound_run_agrees_and_is_quiet(ros):
    mapper = ros.mapper()
    drive(ros, Robot(ros))
    assert float(ros.until(lambda: ros.status().get("agreement"))) > 0.95
    # A slow start of the test is a silence of its lidar.
    assert all("no scans on" in line for line in mapper.log.splitlines() if "WARN" in line)


def test_a_backward_mount_lowers_the_agreement(ros):
    ros.mapper()
    drive(ros, Robot(ros, mount=(0, 0, math.pi)))
    assert float(status_with(ros, "contradict each other")["agreement"]) < 0.75


def test_a_jump_is_named(ros):
    ros.mapper()
    drive(ros, Robot(ros), lambda step: (0, step >= 30, 0))
    status_with(ros, "map -> base_link jumps by 1.0 m and 2 degrees at 103.000 s")


@pytest.mark.parametrize(
    ("words", "fields"),
    [
        ("all are 0, NaN or infinite", {"ranges": lambda ranges: [0.0] * len(ranges)}),
        ("as if in millimetres", {"ranges": lambda ranges: [1000 * r for r in ranges]}),
        ("angle_max of /scan implies", {"angle_increment": lambda step: step / 2}),
    ],
)
def test_a_faulty_lidar_is_named(ros, words, fields):
    ros.mapper()
    drive(ros, Robot(ros), steps=12, **fields)
    status_with(ros, words)


def test_angles_in_degrees_are_named_and_corrected(ros):
    ros.mapper()
    in_degrees = dict.fromkeys(["angle_min", "angle_max", "angle_increment"], math.degrees)
    drive(ros, Robot(ros), steps=12, **in_degrees)
    status_with(ros, "read as degrees")
    assert at(ros.get_map(), WALL_X, 0) == 100


def test_a_localiser_that_dates_its_link_a_second_ahead_starts_quietly(ros):
    mapper = ros.mapper()
    robot = Robot(ros)
    for seconds in 100 + np.arange(20) / 10:
        robot.send(transform(seconds + 1, "map", "odom"), transform(seconds, "odom", "base_link"))
        robot.scans.publish(scan(seconds, room()))
    ros.status(scans_fused=10, dropped_before_tf=10)
    assert "before_tf" not in mapper.log

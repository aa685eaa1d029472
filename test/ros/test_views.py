"""The RViz files against what the node publishes."""

import itertools

import pytest
import yaml
from harness import ROOT, Robot, stamp
from map_msgs.msg import OccupancyGridUpdate
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan
from visualization_msgs.msg import MarkerArray

TYPES = {"Map": OccupancyGrid, "MarkerArray": MarkerArray, "LaserScan": LaserScan}
BACKENDS = ["bayesian", "bayesian_count", "dempster", "yager"]
PRESET = ["--params", ROOT / "config" / "presets" / "compare.yaml"]


def subscriptions(group):
    """What RViz would subscribe to: topic, type and QoS."""
    for display in group["Displays"]:
        if "Displays" in display:
            yield from subscriptions(display)
            continue
        kinds = {
            "Topic": TYPES[display["Class"].split("/")[1]],
            "Update Topic": OccupancyGridUpdate,
        }
        for key in kinds.keys() & display.keys():
            topic = {name: str(value).replace(" ", "_") for name, value in display[key].items()}
            qos = QoSProfile(
                depth=int(topic["Depth"]),
                reliability=ReliabilityPolicy[topic["Reliability Policy"].upper()],
                durability=DurabilityPolicy[topic["Durability Policy"].upper()],
            )
            yield topic["Value"], kinds[key], qos


@pytest.mark.parametrize("view", ["mapping", "compare"])
def test_every_topic_of_a_view_reaches_it(ros, view):
    ros.mapper(before=PRESET if view == "compare" else [], conflict=True)
    robot = Robot(ros)
    robot.see(100, count=1)
    ros.status(scans_fused=1)
    manager = yaml.safe_load((ROOT / "rviz" / f"{view}.rviz").read_text())["Visualization Manager"]
    received = [ros.listen(*subscription) for subscription in subscriptions(manager)]
    assert len(received) >= 8
    for step in range(300):
        robot.see(101 + step, ranges=[1.0 + step % 5 / 10] * 90)
        ros.spin(0.2)
        if all(received):
            break
    assert all(received)


def test_the_copies_follow_growth_and_leave_the_real_maps_in_place(ros):
    ros.mapper(before=PRESET, backend="yager")
    robot = Robot(ros)
    labels = ros.listen("/view/labels", MarkerArray)
    for time, place in [(100, 0), (101, -20)]:
        robot.see(time, count=1, x=place, y=place, ranges=[2.0] * 360)

        def current(topic, time=time):
            return ros.grid(topic, lambda grid: grid.header.stamp == stamp(time))

        real = current("/map")
        assert real.info.origin.position.x == pytest.approx(place - 2, abs=0.051)
        assert current("/yager/map") == real
        boxes = []
        for backend in BACKENDS:
            own, copy = (current(f"{top}/{backend}/map/belief") for top in ("", "/view"))
            assert own.info == real.info and own.data == copy.data
            boxes.append(copy.info.origin.position)
        width, height = real.info.width * 0.05, real.info.height * 0.05
        for a, b in itertools.combinations(boxes, 2):
            assert abs(a.x - b.x) > width or abs(a.y - b.y) > height

        def are_labelled(boxes=boxes, width=width, height=height):
            markers = labels[-1].markers if labels else []
            return [marker.text for marker in markers] == BACKENDS and all(
                0 < marker.pose.position.x - box.x < width
                and height < marker.pose.position.y - box.y < 1.1 * height
                for marker, box in zip(markers, boxes, strict=True)
            )

        ros.until(are_labelled)

"""The RViz files against what the node publishes."""

import itertools
import math

import numpy as np
import pytest
import yaml
from harness import ROOT, WALL_X, Robot, at, cells, namespace, room, stamp
from map_msgs.msg import OccupancyGridUpdate
from nav_msgs.msg import OccupancyGrid, Path
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from sensor_msgs.msg import LaserScan
from tf2_msgs.msg import TFMessage
from visualization_msgs.msg import MarkerArray

TYPES = {"Map": OccupancyGrid, "MarkerArray": MarkerArray, "LaserScan": LaserScan, "Path": Path}
BACKENDS = ["bayesian", "bayesian_count", "dempster", "yager"]
LATCHED_FROM_MANY = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
PRESET = ["--params", ROOT / "config" / "presets" / "compare.yaml"]


def displays(group, only_ticked=False):
    for display in group["Displays"]:
        if display["Enabled"] or not only_ticked:
            yield from displays(display, only_ticked) if "Displays" in display else [display]


def subscriptions(group):
    """What RViz would subscribe to: topic, type and QoS."""
    for display in displays(group):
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
def test_every_topic_of_a_view_reaches_it(ros, view, tmp_path):
    # The layers over days take an earlier drive.
    (tmp_path / "plan.pgm").write_bytes(b"P5 1 1 255 \xfe")
    keys = {"image": "plan.pgm", "resolution": 0.05, "origin": [0, 0, 0], "negate": 0}
    thresholds = {"occupied_thresh": 0.65, "free_thresh": 0.196}
    (tmp_path / "plan.yaml").write_text(yaml.dump(keys | thresholds))
    options = {"conflict": True, "follow": "path", "prior": tmp_path / "plan.yaml"}
    # Updates are sent only between two full maps.
    ros.mapper(before=PRESET if view == "compare" else [], map_update_interval=1, **options)
    robot = Robot(ros)
    robot.see(100, count=1)
    ros.status(scans_fused=1)
    manager = yaml.safe_load((ROOT / "rviz" / f"{view}.rviz").read_text())["Visualization Manager"]
    received = [(each[0], ros.listen(*each)) for each in subscriptions(manager)]
    assert len(received) >= 8
    ros.await_discovery()
    for step in range(300):
        robot.see(101 + step, ranges=[0.5 + step % 25 / 20] * 90)
        ros.spin(0.2)
        if all(messages for _, messages in received):
            break
    assert not [topic for topic, messages in received if not messages]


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


def dots(ros, topic, name):
    """Waits for a marker's points, as rows of x and y, and gives their side too."""
    arrays = ros.listen(topic, MarkerArray, LATCHED_FROM_MANY)

    def found():
        markers = (marker for array in reversed(arrays) for marker in array.markers)
        return next((marker for marker in markers if marker.ns == name and marker.points), None)

    marker = ros.until(found)
    assert marker.header.frame_id == "map"
    return np.array([(point.x, point.y) for point in marker.points]), marker.scale.x


@pytest.mark.parametrize("backends", [[], BACKENDS, BACKENDS[:3]])
def test_the_camera_shows_a_room_and_then_a_corridor_whole_and_large(ros, backends):
    ros.mapper(view_frame="own_view", compare=f"'{','.join(backends)}'", max_range=200)
    robot = Robot(ros)
    messages = ros.listen("/tf_static", TFMessage, LATCHED_FROM_MANY)
    for time, walls in [(100, (1.5, 1.5)), (101, (80.0, 4.0))]:
        robot.see(time, count=1, ranges=room(walls=walls))
        corners = []
        for topic in [f"/view/{backend}/map" for backend in backends] or ["/map"]:
            info = ros.grid(topic, lambda grid, t=time: grid.header.stamp == stamp(t)).info
            low = np.array([info.origin.position.x, info.origin.position.y])
            corners += [low, low + np.array([info.width, info.height]) * info.resolution]

        def fills_the_picture(corners=corners):
            links = [link for message in messages for link in message.transforms]
            links = [link for link in links if link.child_frame_id == "own_view"]
            if not links:
                return False
            assert links[-1].header.frame_id == "map"
            camera = links[-1].transform.translation
            # RViz's camera spans 45 degrees from top to bottom.
            half = camera.z * math.tan(math.pi / 8) * np.array([1.14, 1])
            inside = (np.array(corners) - [camera.x, camera.y]) / half
            return np.abs(inside).max() < 1 and np.ptp(inside, axis=0).max() > 2 * 0.8

        ros.until(fills_the_picture)


def test_disagreement_and_conflict_show_where_a_box_has_come(ros):
    ros.mapper(compare="[bayesian, bayesian_count, dempster]", conflict=True)
    robot = Robot(ros)
    robot.see(100, count=60)
    with_box = room()
    with_box[:20] = 1.025
    robot.see(106, count=4, ranges=with_box)
    ros.status(scans_fused=64)
    grids = {
        (backend, layer): ros.grid(
            f"/{backend}/map/{layer}", lambda grid: grid.header.stamp == stamp(106.3)
        )
        for backend in BACKENDS[:3]
        for layer in ("probability", "disagreement")
    }
    # Only the clamp of the Bayesian rules lets the box in so soon.
    box = {key: at(grid, 1.02, 0.07) for key, grid in grids.items()}
    assert box["bayesian", "probability"] > 90 > 10 > box["dempster", "probability"]
    assert box["dempster", "disagreement"] > 80
    disagreement = grids["dempster", "disagreement"]
    assert at(disagreement, -1, 0) == at(disagreement, WALL_X, -1) == 0
    assert np.array_equal(cells(disagreement) == -1, cells(grids["dempster", "probability"]) == -1)

    for name in ("conflicts", "disagreements"):
        points, side = dots(ros, f"/view/{name}", name)
        assert side >= 0.05
        on_the_map = points[(points[:, 0] < WALL_X + 0.1) & (points[:, 1] > -2.1)]
        assert 0 < len(on_the_map) < len(points)
        assert np.isclose(np.hypot(*on_the_map.T), 1.025, atol=0.05).any()
        assert (np.abs(np.arctan2(on_the_map[:, 1], on_the_map[:, 0]) - 0.08) < 0.15).all()


def test_the_fleets_view_gets_each_robots_scan_in_the_map_frame(ros):
    for name, x in [("a", 0.0), ("b", 10.0)]:
        ros.mapper(*namespace(name))
        Robot(ros, f"/{name}/scan", f"/{name}").see(100, count=1, x=x, ranges=[1.0] * 90)
    for name, x in [("a", 0.0), ("b", 10.0)]:
        for topic in ("/evidence/scans", f"/{name}/view/scans"):
            points, _ = dots(ros, topic, f"/{name}/occfuse")
            assert len(points) == 90 and np.allclose(np.hypot(*(points - [x, 0]).T), 1)

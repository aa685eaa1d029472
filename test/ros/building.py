"""A building with a ring corridor, and a robot with drifting odometry that drives round it."""

import math

import numpy as np
import yaml
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from harness import Robot, cells, scan, stamp, transform
from PIL import Image
from rclpy.serialization import serialize_message
from rosbags import rosbag2
from rosbags.typesys import Stores, get_typestore
from tf2_msgs.msg import TFMessage

# West, south, east and north of the outer wall, the core, and furniture that is nowhere the same.
BOXES = np.array(
    [
        (-1.5, -1.5, 11.5, 8.5),
        (1.5, 1.5, 8.5, 5.5),
        (-1.5, -1.5, -0.7, -0.9),
        (2.0, -1.5, 2.6, -1.0),
        (4.5, 0.9, 5.7, 1.5),
        (7.4, -1.5, 7.7, -0.7),
        (10.8, 2.0, 11.5, 3.4),
        (8.5, 4.3, 9.0, 4.7),
        (6.0, 7.8, 8.0, 8.5),
        (3.1, 5.5, 3.5, 6.2),
        (-1.5, 4.0, -1.0, 4.4),
        (1.1, 2.2, 1.5, 3.1),
    ]
)
BOXES += 0.025
CORNERS = [(0, 0), (10, 0), (10, 7), (0, 7), (0, 0), (3, 0)]
MOUNT = (0.2, 0.0, 0.1)


def compose(a, b):
    cos, sin = math.cos(a[2]), math.sin(a[2])
    return a[0] + cos * b[0] - sin * b[1], a[1] + sin * b[0] + cos * b[1], a[2] + b[2]


def inverse(pose):
    return compose((0, 0, -pose[2]), (-pose[0], -pose[1], 0))


def route():
    """The true pose at each scan: a lap and a little more, weaving, and turning on the spot."""
    poses = []
    for side, (start, end) in enumerate(zip(CORNERS, CORNERS[1:], strict=False)):
        corner, length = (*start, side * math.pi / 2), math.dist(start, end)
        poses += [
            compose(corner, (0, 0, -turn * math.pi / 20)) for turn in range(10, 0, -1) if side
        ]
        for along in np.arange(0, length, 0.1):
            sway = math.sin(math.pi * along)
            poses.append(compose(corner, (along, 0.1 * sway, 0.1 * sway)))
    return poses


ROUTE = route()


def drifted(poses):
    """Odometry that starts at zero, and is about a metre off after a lap."""
    odometry = [(0.0, 0.0, 0.0)]
    for before, after in zip(poses, poses[1:], strict=False):
        x, y, yaw = compose(inverse(before), after)
        odometry.append(compose(odometry[-1], (1.02 * x, y, 1.01 * yaw + 0.003 * x)))
    return odometry


def ranges(pose, boxes=BOXES, beams=360):
    x, y, yaw = compose(pose, MOUNT)
    angles = yaw + np.arange(beams)[:, None] * 2 * math.pi / beams
    with np.errstate(divide="ignore", invalid="ignore"):
        to_x = np.sort([(boxes[:, i] - x) / np.cos(angles) for i in (0, 2)], axis=0)
        to_y = np.sort([(boxes[:, i] - y) / np.sin(angles) for i in (1, 3)], axis=0)
    enter, leave = np.maximum(to_x[0], to_y[0]), np.minimum(to_x[1], to_y[1])
    hits = np.where(enter > 0, enter, leave)
    return np.where((enter <= leave) & (hits > 0), hits, np.inf).min(axis=1)


def write_log(path, poses, recorded):
    """A CARMEN log of the scans from `poses`, which has the robot at `recorded`."""
    with open(path, "w") as file:
        for step, (pose, stated) in enumerate(zip(poses, recorded, strict=True)):
            seen = " ".join(map(str, np.roll(ranges(pose), 90)[:181]))
            lidar = " ".join(map(str, compose(stated, MOUNT)))
            file.write(f"FLASER 181 {seen} {lidar} 0 0 0 {time_of(step)} host 0\n")
    return path


def write_site(prefix, boxes=BOXES, copies=1):
    """The outlines of the boxes as a Nav2 map, with further copies 15 m to the north each."""
    image = np.full((300 * copies, 300), 254, np.uint8)
    for west, south, east, north in ((boxes + 2) / 0.05).astype(int):
        for copy in image.reshape(copies, 300, 300):
            copy[south : north + 1, [west, east]] = copy[[south, north], west : east + 1] = 0
    Image.fromarray(image[::-1]).save(prefix.with_suffix(".pgm"))
    prefix.with_suffix(".yaml").write_text(
        f"image: {prefix.name}.pgm\nresolution: 0.05\norigin: [-2, -2, 0]\nnegate: 0\n"
        "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    )
    return prefix.with_suffix(".yaml")


def distance_to_walls(x, y):
    """For each point, the metres to the nearest wall."""
    across = np.maximum(BOXES[:, 0] - x[:, None], x[:, None] - BOXES[:, 2])
    along = np.maximum(BOXES[:, 1] - y[:, None], y[:, None] - BOXES[:, 3])
    outside = np.hypot(np.maximum(across, 0), np.maximum(along, 0))
    return np.abs(outside + np.minimum(np.maximum(across, along), 0)).min(axis=1)


def known_cells(source):
    """The free and occupied cells, by their place, of a grid or of the map saved at a prefix."""
    if hasattr(source, "info"):
        values, origin = (
            cells(source),
            (source.info.origin.position.x, source.info.origin.position.y),
        )
    else:
        greys = np.array(Image.open(f"{source}.pgm"))[::-1]
        values = np.select([greys == 0, greys == 254], [100, 0], -1)
        origin = yaml.safe_load(source.with_suffix(".yaml").read_text())["origin"]
    rows, columns = np.nonzero(values >= 0)
    places = zip(columns + round(origin[0] / 0.05), rows + round(origin[1] / 0.05), strict=True)
    return dict(zip(places, values[rows, columns], strict=True))


def agreement(first, second):
    """The share of the cells known to either map on which both agree."""
    first, second = known_cells(first), known_cells(second)
    return len(first.items() & second.items()) / len(first.keys() | second.keys())


def on_walls(source):
    """The share of a map's occupied cells that lie within 8 cm of a true wall."""
    occupied = [place for place, value in known_cells(source).items() if value == 100]
    x, y = (np.array(occupied).T + 0.5) * 0.05
    return np.mean(distance_to_walls(x, y) < 0.08)


def time_of(step):
    return 1000 + step / 10


def stamped_pose(step, pose, frame="map"):
    message = PoseStamped()
    message.header.stamp, message.header.frame_id = stamp(time_of(step)), frame
    message.pose.position.x, message.pose.position.y = float(pose[0]), float(pose[1])
    message.pose.orientation.z = math.sin(pose[2] / 2)
    message.pose.orientation.w = math.cos(pose[2] / 2)
    return message


class WheeledRobot(Robot):
    """Publishes `odom` to `base_link`, and remembers all that it has sent."""

    def __init__(self, client, namespace=""):
        super().__init__(client, f"{namespace}/scan", namespace, MOUNT)
        mount = TFMessage(transforms=[transform(0, "base_link", "laser", *MOUNT)])
        self.sent = [("/tf_static", mount)]

    def publish(self, publisher, message):
        self.sent.append((publisher.topic_name, message))
        publisher.publish(message)

    def publisher(self, kind, topic):
        publisher = self.client.node.create_publisher(kind, topic, 1000)
        self.client.until(publisher.get_subscription_count)
        self.client.await_discovery()
        return publisher

    def step(self, step, odometry, seen):
        moved = transform(time_of(step), "odom", "base_link", *odometry)
        self.publish(self.tf, TFMessage(transforms=[moved]))
        self.publish(self.scans, scan(time_of(step), seen))

    def drive(self, poses, start=0, boxes=BOXES, after=lambda step: None):
        for step, (pose, odometry) in enumerate(zip(poses, drifted(poses), strict=True), start):
            self.step(step, odometry, ranges(pose, boxes))
            after(step)
            self.client.spin(0.001)

    def start_far_away(self):
        """Three scans from 300 m off, as before a first GPS fix."""
        for step in range(-3, 0):
            self.step(step, (300, 0, 0), ranges(ROUTE[0]))

    def give_pose(self, publisher, pose):
        given = stamped_pose(0, pose)
        message = PoseWithCovarianceStamped(header=given.header)
        message.pose.pose = given.pose
        publisher.publish(message)

    def write_bag(self, path):
        store, connections = get_typestore(Stores.ROS2_JAZZY), {}
        with rosbag2.Writer(path, version=9) as writer:
            for count, (topic, message) in enumerate(self.sent):
                if topic not in connections:
                    kind = f"{type(message).__module__.split('.')[0]}/msg/{type(message).__name__}"
                    connections[topic] = writer.add_connection(topic, kind, typestore=store)
                writer.write(connections[topic], count + 1, serialize_message(message))
        return path

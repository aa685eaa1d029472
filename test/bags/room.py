"""A robot in a room with known walls, recorded by PyPI's rosbags and mapped by the real binary."""

import json
import math
import os
import subprocess
from pathlib import Path

import numpy as np
import pytest
import yaml
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

ROOT = Path(__file__).resolve().parents[2]
OCCFUSE = Path(os.environ.get("OCCFUSE_BIN", ROOT / "target/release")) / "occfuse"

# Through cell centres, and unlike any mirrored or turned copy of itself.
WEST, EAST, SOUTH, NORTH = -2.025, 5.025, -1.525, 2.525
SCANS = 40
PERIOD = 100_000_000
EPOCH = 1_700_000_000_000_000_000
MOUNT = (0.2, 0.1, 0.3)

ROS2 = get_typestore(Stores.ROS2_JAZZY)
ROS1 = get_typestore(Stores.ROS1_NOETIC)
for name in ("tf/msg/tfMessage", "tf2_msgs/msg/TFMessage"):
    ROS1.register(get_types_from_msg("geometry_msgs/TransformStamped[] transforms", name))


def robot(step):
    """The robot's x, y and yaw after `step` scans. Interpolation is exact on this path."""
    return 0.06 * step, 0.02 * step, 0.12 * step


def compose(a, b):
    cos, sin = math.cos(a[2]), math.sin(a[2])
    return a[0] + cos * b[0] - sin * b[1], a[1] + sin * b[0] + cos * b[1], a[2] + b[2]


def distance(x, y, angle):
    cos, sin = math.cos(angle) or 1e-12, math.sin(angle) or 1e-12
    return min(((EAST if cos > 0 else WEST) - x) / cos, ((NORTH if sin > 0 else SOUTH) - y) / sin)


def stamp(step):
    return EPOCH + round(step * PERIOD)


def quaternion(yaw, roll=0.0):
    c, s, cr, sr = math.cos(yaw / 2), math.sin(yaw / 2), math.cos(roll / 2), math.sin(roll / 2)
    return c * sr, s * sr, s * cr, c * cr


class Recorder:
    """Collects messages in the order in which they are received."""

    def __init__(self, store=ROS2, tf_type="tf2_msgs/msg/TFMessage"):
        self.store, self.tf_type, self.messages = store, tf_type, []

    def make(self, name, *fields):
        return self.store.types[name.replace("/", "/msg/")](*fields)

    def header(self, time, frame):
        time = self.make("builtin_interfaces/Time", *divmod(time, 10**9))
        return self.make("std_msgs/Header", *([0] if self.store is ROS1 else []), time, frame)

    def add(self, topic, message):
        kind = message.__msgtype__
        serialize = self.store.serialize_ros1 if self.store is ROS1 else self.store.serialize_cdr
        self.messages.append((topic, kind, bytes(serialize(message, kind))))

    def tf(self, time, parent, child, pose, roll=0.0, topic="/tf"):
        transform = self.make(
            "geometry_msgs/Transform",
            self.make("geometry_msgs/Vector3", pose[0], pose[1], 0.0),
            self.make("geometry_msgs/Quaternion", *quaternion(pose[2], roll)),
        )
        header = self.header(time, parent)
        stamped = self.make("geometry_msgs/TransformStamped", header, child, transform)
        self.add(topic, self.store.types[self.tf_type]([stamped]))

    def mount(self, child="laser", pose=MOUNT, roll=0.0, parent="base_link"):
        self.tf(0, parent, child, pose, roll, "/tf_static")

    def drive(self, parent="map", child="base_link", steps=range(SCANS + 1), topic="/tf"):
        """The robot's poses, half-way between the scans."""
        for step in steps:
            self.tf(stamp(step - 0.5), parent, child, robot(step - 0.5), topic=topic)

    def poses(self, kind, frame="map"):
        for step in range(-1, SCANS + 1):
            x, y, yaw = robot(step + 0.5)
            pose = self.make(
                "geometry_msgs/Pose",
                self.make("geometry_msgs/Point", x, y, 0.0),
                self.make("geometry_msgs/Quaternion", *quaternion(yaw)),
            )
            uncertain = self.make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36))
            still = self.make("geometry_msgs/Vector3", 0.0, 0.0, 0.0)
            twist = self.make("geometry_msgs/Twist", still, still)
            twist = self.make("geometry_msgs/TwistWithCovariance", twist, np.zeros(36))
            fields = {
                "geometry_msgs/PoseStamped": [pose],
                "geometry_msgs/PoseWithCovarianceStamped": [uncertain],
                "nav_msgs/Odometry": ["base_link", uncertain, twist],
            }[kind]
            self.add("/pose", self.make(kind, self.header(stamp(step + 0.5), frame), *fields))

    def scan(self, step, topic="/scan", frame="laser", mount=MOUNT, beams=360, **faults):
        """One scan. `sweep` is the share of a period that it takes; `delay` is added to stamps."""
        increment = faults.get("direction", 1) * 2 * math.pi / beams
        sweep, side = faults.get("sweep", 0), -1 if faults.get("upside_down") else 1
        ranges = np.zeros(beams, np.float32)
        for i in range(beams):
            x, y, yaw = compose(robot(step + sweep * i / beams), mount)
            ranges[i] = distance(x, y, yaw + side * (-3 + i * increment))
        ranges = faults.get("spoil", lambda ranges: ranges)(ranges)
        kind, extra = "sensor_msgs/LaserScan", np.zeros(0, np.float32)
        if faults.get("echoes"):
            kind, extra = "sensor_msgs/MultiEchoLaserScan", []
            echoes = [[r + 3, 0, r] if i % 9 else [] for i, r in enumerate(ranges)]
            ranges = [self.make("sensor_msgs/LaserEcho", np.float32(echo)) for echo in echoes]
        angles = -3, faults.get("angle_max", -3 + (beams - 1) * increment), increment
        times = faults.get("time_increment", sweep * 0.1 / beams), 0.1
        header = self.header(stamp(step) + faults.get("delay", 0), frame)
        self.add(topic, self.make(kind, header, *angles, *times, 0.1, 12.0, ranges, extra))

    def scans(self, **arguments):
        for step in range(SCANS):
            self.scan(step, **arguments)

    def run(self, steps=range(SCANS), **arguments):
        """A healthy recording, with a topic that is of no use."""
        self.mount()
        self.drive(steps=steps[:1])
        for step in steps:
            self.scan(step, **arguments)
            self.drive(steps=[step + 1])
            self.add("/chatter", self.make("std_msgs/String", "hello" * 2000))
        return self

    def write(self, path, storage="mcap", compression=None):
        """Receive times count up from 5 s, and so say nothing about the stamps."""
        if self.store is ROS1:
            writer = rosbag1.Writer(path)
            writer.chunk_threshold = 50_000
            if compression:
                writer.set_compression(writer.CompressionFormat[compression])
        else:
            plugin = rosbag2.StoragePlugin[storage.upper()]
            writer = rosbag2.Writer(path, version=9, storage_plugin=plugin)
            if compression:
                mode = rosbag2.CompressionMode[compression]
                writer.set_compression(mode, rosbag2.CompressionFormat.ZSTD)
        with writer:
            connections = {}
            for count, (topic, kind, data) in enumerate(self.messages):
                if topic not in connections:
                    connections[topic] = writer.add_connection(topic, kind, typestore=self.store)
                writer.write(connections[topic], 5 * 10**9 + count, data)
        return path


def occfuse(*arguments, status=0):
    done = subprocess.run([OCCFUSE, *map(str, arguments)], capture_output=True, text=True)
    assert done.returncode == status, done.stderr
    return done


class Map:
    """The result of `occfuse map`, which is written into `folder`."""

    def __init__(self, folder, recording, *flags):
        done = occfuse("map", recording, "-o", folder / "out/map", "--json", *flags)
        report = json.loads(done.stdout)
        self.read, self.fused = report["scans_read"], report["scans_fused"]
        self.dropped, self.warnings = report["dropped"], done.stderr
        self.agreement = report["agreement"]
        assert self.read == self.fused + sum(self.dropped.values())
        self.state = (folder / "out/map.occ").read_bytes()
        self.description = yaml.safe_load((folder / "out/map.yaml").read_text())
        self.pixels = np.array(Image.open(folder / "out/map.pgm"))[::-1]

    def centres(self, grey):
        rows, columns = np.nonzero(self.pixels == grey)
        (x, y, _), side = self.description["origin"], self.description["resolution"]
        return x + (columns + 0.5) * side, y + (rows + 0.5) * side

    def shows_the_room(self, offset=(0, 0)):
        """All occupied cells are wall cells, nine tenths of these are found, no cell outside is
        free, and nine tenths of the floor are."""
        (x, y), (free_x, free_y) = (
            np.array(self.centres(g)) - np.c_[list(offset)] for g in (0, 254)
        )
        gaps = np.abs([x - WEST, x - EAST, y - SOUTH, y - NORTH]).min(axis=0)
        is_inside = (np.clip(free_x, WEST - 0.01, EAST + 0.01) == free_x) & (
            np.clip(free_y, SOUTH - 0.01, NORTH + 0.01) == free_y
        )
        width, height = (EAST - WEST) / 0.05, (NORTH - SOUTH) / 0.05
        has_walls = len(x) > 0.9 * 2 * (width + height) and gaps.max() < 0.01
        return has_walls and is_inside.all() and len(free_x) > 0.9 * width * height


def refusal(folder, recording, *flags):
    """The message with which `map` fails. It must leave no files."""
    message = occfuse("map", recording, "-o", folder / "refused/map", *flags, status=1).stderr
    assert not list(folder.glob("refused/*"))
    return message


def real(name):
    """A real recording. Without it the test is skipped, except in `.ci/run`."""
    path = Path(os.environ.get("OCCFUSE_DATA", ROOT / "bags")) / name
    if not path.exists():
        assert "OCCFUSE_NO_SKIP" not in os.environ, f"{path} is missing"
        pytest.skip(f"{path} is missing; see bags/README.md")
    return path


def data_file(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def listing(folder):
    """All that a reader could change in a folder."""
    files = {file.name: (file.read_bytes(), file.stat().st_mtime_ns) for file in folder.iterdir()}
    return files, folder.stat().st_mtime_ns

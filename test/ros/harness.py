"""An rclpy client that plays the robot, and the real programs as its child processes."""

import gzip
import math
import os
import re
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import OccupancyGrid
from nav_msgs.srv import GetMap
from rcl_interfaces.srv import GetParameterTypes, SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.time import Time
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import LaserScan
from std_srvs.srv import Trigger
from tf2_msgs.msg import TFMessage

ROOT = Path(__file__).resolve().parents[2]
BIN = Path(os.environ.get("OCCFUSE_BIN", ROOT / "target" / "release"))
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
NODES = {
    "mapper_node": "occfuse",
    "localizer_node": "occfuse_localizer",
    "fusion_node": "occfuse_fusion",
    "evaluator_node": "occfuse_evaluator",
    "simulator_node": "occfuse_simulator",
}
# Only a failing test waits this long.
PATIENCE = 60.0
# The room's walls run through the centres of 5 cm cells.
WALL_X, WALL_Y = 3.025, 2.025


def stamp(seconds):
    return Time(nanoseconds=round(seconds * 1e9)).to_msg()


def transform(seconds, parent, child, x=0.0, y=0.0, yaw=0.0):
    message = TransformStamped(child_frame_id=child)
    message.header.stamp, message.header.frame_id = stamp(seconds), parent
    message.transform.translation.x, message.transform.translation.y = float(x), float(y)
    message.transform.rotation.z = math.sin(yaw / 2)
    message.transform.rotation.w = math.cos(yaw / 2)
    return message


def scan(seconds, ranges, frame="laser"):
    """A full turn, from straight ahead."""
    message = LaserScan(range_min=0.01, range_max=100.0)
    message.header.stamp, message.header.frame_id = stamp(seconds), frame
    message.angle_increment = 2 * math.pi / max(len(ranges), 1)
    message.ranges.frombytes(np.asarray(ranges, dtype=np.float32).tobytes())
    return message


def room(x=0.0, y=0.0, yaw=0.0, beams=720, walls=(WALL_X, WALL_Y)):
    """The ranges from a pose in a rectangular room around the origin."""
    angles = yaw + np.arange(beams) * 2 * math.pi / beams
    cos, sin = np.cos(angles), np.sin(angles)
    with np.errstate(divide="ignore"):
        to_x, to_y = (np.copysign(walls[0], cos) - x) / cos, (np.copysign(walls[1], sin) - y) / sin
    return np.minimum(to_x, to_y)


def cells(grid):
    return np.array(grid.data, dtype=np.int8).reshape(grid.info.height, grid.info.width)


def at(grid, x, y):
    """The value at a point; -1 outside the grid."""
    origin, size = grid.info.origin.position, grid.info.resolution
    column, row = math.floor((x - origin.x) / size), math.floor((y - origin.y) / size)
    inside = 0 <= column < grid.info.width and 0 <= row < grid.info.height
    return grid.data[row * grid.info.width + column] if inside else -1


def occfuse(*arguments):
    """Runs the command line, which must succeed, and returns its standard output."""
    command = [BIN / "occfuse", *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def troubles(status):
    """The warnings in a status, but for the silence after a test's last scan."""
    parts = status["message"].split(" | ") if status["level"] != DiagnosticStatus.OK else []
    return [part for part in parts if not part.startswith("no scans on")]


def namespace(name):
    """The arguments that give a node's topics, its tf and its clock to one robot."""
    rules = [f"__ns:=/{name}", *(f"/{topic}:={topic}" for topic in ["tf", "tf_static", "clock"])]
    return [word for rule in rules for word in ("-r", rule)]


def thirds(log, folder):
    """Cuts a compressed CARMEN log into one log for each of the robots a, b and c."""
    lines = gzip.decompress(log.read_bytes()).decode().splitlines(keepends=True)
    parts = np.array_split([line for line in lines if line.startswith("FLASER")], 3)
    for name, part in zip("abc", parts, strict=True):
        (folder / f"{name}.log").write_text("".join(part))
    return {name: folder / f"{name}.log" for name in "abc"}


def log_stamps(log):
    """The stamps in a compressed CARMEN log. A replay moves those that step back."""
    lines = gzip.decompress(log.read_bytes()).decode().splitlines()
    return [float(line.split()[-3]) for line in lines if line.startswith("FLASER")]


def node_name(command):
    """The full name of the node that a command runs."""
    program = next(name for word in command if (name := Path(word).name) in NODES)
    rules = dict(word.split(":=", 1) for word in command if word.startswith("__"))
    return f"{rules.get('__ns', '')}/{rules.get('__node', NODES[program])}"


class Program:
    def __init__(self, command, log, domain):
        self.log_file, self.node = log, node_name(command)
        environment = os.environ | {"ROS_DOMAIN_ID": str(domain)}
        with open(log, "wb") as file:
            # The tests themselves may run under nohup.
            command = ["env", "--default-signal=HUP", *command]
            self.process = subprocess.Popen(command, stdout=file, stderr=file, env=environment)

    @property
    def log(self):
        return self.log_file.read_text(errors="replace")

    @property
    def megabytes(self):
        """Its resident memory, without shared libraries and the middleware's shared segments."""
        status = Path(f"/proc/{self.process.pid}/status").read_text()
        return int(re.search(r"RssAnon:\s+(\d+)", status)[1]) * 1024 / 1e6

    def wait(self):
        return self.process.wait(PATIENCE)

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        return self.wait()


class Client:
    """One node in a ROS domain of its own, and the programs started in that domain."""

    def __init__(self, domain, folder):
        os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
        os.environ["ROS_LOG_DIR"] = os.environ["ROS_HOME"] = str(folder)
        if os.environ.get("ROS_DISTRO") == "humble":
            os.environ["ROS_LOCALHOST_ONLY"] = "1"
        self.domain, self.folder, self.programs = domain, folder, []
        self.mapper_defaults = {"map_update_interval": 0.1}
        self.context = rclpy.Context()
        rclpy.init(context=self.context, domain_id=domain)
        self.node = rclpy.create_node("client", context=self.context)
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.diagnostics = self.listen("/diagnostics", DiagnosticArray, 1000)

    def close(self):
        for program in self.programs:
            try:
                program.stop()
            finally:
                program.process.kill()
        self.executor.shutdown()
        self.node.destroy_node()
        self.context.shutdown()

    def start(self, name, *arguments, before=(), under=(), **parameters):
        """`arguments` are ROS's, `before` the program's own, and `under` a command that runs it."""
        command = [*under, BIN / name, *before, "--ros-args", *arguments]
        for key, value in parameters.items():
            command += ["-p", f"{key}:={value}"]
        log = self.folder / f"{name}{len(self.programs)}.log"
        self.programs.append(Program(list(map(str, command)), log, self.domain))
        return self.programs[-1]

    def mapper(self, *arguments, **parameters):
        """A mapper that has finished starting, and by default publishes ten times a second."""
        program = self.start("mapper_node", *arguments, **self.mapper_defaults | parameters)
        self.until(lambda: "mapping /" in program.log or program.process.poll() is not None)
        assert program.process.poll() is None, program.log
        return program

    def spin(self, seconds):
        end = time.monotonic() + seconds
        while (left := end - time.monotonic()) > 0:
            self.executor.spin_once(timeout_sec=left)

    def until(self, condition):
        end = time.monotonic() + PATIENCE
        while not (result := condition()):
            assert time.monotonic() < end, [self.diagnostics[-1:], *(p.log for p in self.programs)]
            self.executor.spin_once(timeout_sec=0.02)
        return result

    def await_discovery(self):
        """Waits until each running node knows all of this one's publishers and subscriptions.

        DDS announces a process's endpoints in order, so the reply to a new client proves that.
        """
        for program in self.programs:
            client = self.node.create_client(
                GetParameterTypes, f"{program.node}/get_parameter_types"
            )
            calls = {}

            def has_replied(program=program, client=client, calls=calls):
                # A call may go to a node of this name that was killed, so there is one a second.
                if client.service_is_ready() and (second := int(time.monotonic())) not in calls:
                    calls[second] = client.call_async(GetParameterTypes.Request())
                return program.process.poll() is not None or any(c.done() for c in calls.values())

            self.until(has_replied)
            self.node.destroy_client(client)

    def listen(self, topic, kind=OccupancyGrid, qos=LATCHED):
        """A list that grows with the topic's messages."""
        messages = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def grid(self, topic, condition=lambda grid: True):
        grids = self.listen(topic)
        self.until(lambda: grids and condition(grids[-1]))
        return grids[-1]

    def call(self, service, kind=Trigger, **fields):
        client = self.node.create_client(kind, service)
        self.until(client.service_is_ready)
        future = client.call_async(kind.Request(**fields))
        self.until(future.done)
        self.node.destroy_client(client)
        return future.result()

    def get_map(self, node="/occfuse"):
        return self.call(f"{node}/get_map", GetMap).map

    def set(self, name, value, node="/occfuse"):
        parameters = [Parameter(name, value=value).to_parameter_msg()]
        return self.call(f"{node}/set_parameters", SetParameters, parameters=parameters).results[0]

    def status(self, node="/occfuse", **expected):
        """Waits for diagnostics with these values; `dropped_x` stands for `dropped.x`."""
        wanted = {key.replace("dropped_", "dropped."): value for key, value in expected.items()}

        def latest():
            arrays = reversed(self.diagnostics)
            status = next((s for a in arrays for s in a.status if s.hardware_id == node), None)
            if status is None:
                return None
            values = {pair.key: float(pair.value) for pair in status.values}
            if "scans_received" in values:
                dropped = sum(count for key, count in values.items() if key.startswith("dropped."))
                accounted = values["scans_fused"] + dropped + values["scans_waiting"]
                assert values["scans_received"] == accounted
            values |= {"message": status.message, "level": status.level}
            return values if wanted.items() <= values.items() else None

        self.diagnostics.clear()
        return self.until(latest)


class Robot:
    """Publishes a mapper's inputs: `map` to `base_link` on tf, and a lidar mounted there."""

    def __init__(self, client, scan_topic="/scan", tf_namespace="", mount=(0.0, 0.0, 0.0)):
        self.client, create = client, client.node.create_publisher
        self.scans = create(LaserScan, scan_topic, 5000)
        self.tf = create(TFMessage, f"{tf_namespace}/tf", 5000)
        self.tf_static = create(TFMessage, f"{tf_namespace}/tf_static", LATCHED)
        self.clock = create(Clock, "/clock", 100)
        self.tf_static.publish(TFMessage(transforms=[transform(0, "base_link", "laser", *mount)]))
        self.connect()

    def connect(self):
        client, inputs = self.client, [self.scans, self.tf, self.tf_static]
        client.until(lambda: all(publisher.get_subscription_count() for publisher in inputs))
        client.await_discovery()

    def send(self, *transforms):
        self.tf.publish(TFMessage(transforms=transforms))

    def pose(self, seconds, x=0.0, y=0.0, yaw=0.0):
        self.send(transform(seconds, "map", "base_link", x, y, yaw))

    def tick(self, seconds):
        self.clock.publish(Clock(clock=stamp(seconds)))

    def see(self, start, count=5, x=0.0, y=0.0, ranges=None):
        """Stands at a place for `count` scans, by default of the room, at 10 Hz from `start`."""
        for seconds in start + np.arange(count) / 10:
            self.pose(seconds, x, y)
            self.scans.publish(scan(seconds, room(x, y) if ranges is None else ranges))

"""Loads the real mapper_node over DDS on this machine, and prints what it measures.

. scripts/env.sh && cargo build --release --features ros
python3 benches/node.py soak|large|fleet|refine|yard
"""

import argparse
import math
import multiprocessing
import os
import re
import signal
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from map_msgs.msg import OccupancyGridUpdate
from nav_msgs.msg import OccupancyGrid
from nav_msgs.msg import Path as PathMessage
from relations import mean_errors, read_tum
from sensor_msgs.msg import LaserScan
from std_msgs.msg import UInt8MultiArray
from tf2_msgs.msg import TFMessage

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "ros"))
import building
import harness

BEAMS = 1080
LAYERS = ["/map", "/map/probability", "/map/belief", "/map/plausibility", "/map/ignorance"]
# A pose is sent this many seconds after its scan.
TF_DELAY = 0.1

Place = tuple[float, float, float]


def count_layers(domain: int, folder: Path, counts: Any, is_over: Any, seconds: float) -> None:
    """Subscribes to a layer for each count and to the updates, without decoding them."""
    with closing(harness.Client(domain, folder)) as client:
        for index, topic in enumerate(LAYERS[: len(counts)]):

            def count(_: bytes, index: int = index) -> None:
                counts[index] += 1

            client.node.create_subscription(OccupancyGrid, topic, count, harness.LATCHED, raw=True)
        client.node.create_subscription(OccupancyGridUpdate, "/map_updates", len, 10, raw=True)
        end = time.monotonic() + seconds
        while not is_over.is_set() and time.monotonic() < end:
            client.spin(0.2)


@contextmanager
def reading_layers(client: Any, seconds: float, layers: int = len(LAYERS)) -> Iterator[None]:
    """The reader is a process of its own, so that large maps do not delay the scans."""
    context = multiprocessing.get_context("spawn")
    counts, is_over = context.Array("i", layers), context.Event()
    arguments = (client.domain, client.folder, counts, is_over, seconds + 60)
    reader = context.Process(target=count_layers, args=arguments)
    reader.start()
    try:
        client.until(lambda: client.node.count_subscribers("/map_updates"))
        yield
    finally:
        is_over.set()
        reader.join()
    print("full maps received:", dict(zip(LAYERS, counts[:], strict=False)))


def drive(robot: Any, rate: float, steps: range, look: Callable[[int], tuple[Place, Any]]) -> None:
    """Sends a scan for each step on time, and its pose late."""
    start, lag = time.monotonic(), math.ceil(TF_DELAY * rate)
    places = {}
    for step in range(steps.start, steps.stop + lag):
        robot.client.spin(start + (step - steps.start) / rate - time.monotonic())
        if step in steps:
            places[step], ranges = look(step)
            robot.scans.publish(harness.scan(1000 + step / rate, ranges))
        if step - lag in places:
            robot.pose(1000 + (step - lag) / rate, *places.pop(step - lag))


def report(client: Any, sent: int) -> bool:
    client.spin(2)
    status = client.status(scans_waiting=0)
    print(f"sent {sent} scans;", status)
    return bool(status["scans_fused"] == sent)


def soak(client: Any, options: argparse.Namespace) -> bool:
    """200 Hz while driving laps of a 40 x 30 m hall."""
    rate, seconds = 200, options.seconds or 600
    mapper = client.mapper(backend=options.backend, map_update_interval=1.0)
    robot, noise = harness.Robot(client), np.random.default_rng(1)

    def look(step: int) -> tuple[Place, Any]:
        if step % (30 * rate) == 0:
            print(f"{step // rate:4} s: {mapper.megabytes:.1f} MB", flush=True)
        angle = step / rate / 10
        place = (12 * math.cos(angle), 8 * math.sin(angle), angle + math.pi / 2)
        return place, harness.room(*place, BEAMS, (20, 15)) + noise.normal(0, 0.01, BEAMS)

    start = time.monotonic()
    with reading_layers(client, seconds):
        drive(robot, rate, range(seconds * rate), look)
    print(f"{time.monotonic() - start:4.0f} s: {mapper.megabytes:.1f} MB")
    return report(client, seconds * rate)


def large(client: Any, options: argparse.Namespace) -> bool:
    """40 Hz on a 200 x 200 m map that has been observed all over, with returns 5 to 25 m away."""
    # Latency is of the last 50 s. They must not hold the leap from the last spot, after which the
    # node keeps scans back until it knows that the poses stay there.
    rate, seconds = 40, options.seconds or 52
    mapper = client.mapper(backend=options.backend, map_update_interval=1.0, max_jump="inf")
    robot, noise = harness.Robot(client), np.random.default_rng(1)
    spots = [(x, y, 0.0) for x in range(-95, 100, 10) for y in range(-95, 100, 10)]

    def look(step: int) -> tuple[Place, Any]:
        angle = step / rate / 30
        place = (
            spots[step]
            if step < len(spots)
            else (60 * math.cos(angle), 60 * math.sin(angle), angle)
        )
        obstacles: Any = np.repeat(noise.uniform(5, 25, BEAMS // 20), 20)
        return place, np.minimum(obstacles, harness.room(*place, BEAMS, (99.99, 99.99)))

    total = len(spots) + seconds * rate
    drive(robot, rate, range(len(spots)), look)
    with reading_layers(client, seconds):
        drive(robot, rate, range(len(spots), total), look)
    print(f"{mapper.megabytes:.0f} MB")
    return report(client, total)


def fleet(client: Any, options: argparse.Namespace) -> bool:
    """The size of each robot's message once it has mapped its third of the Intel lab."""
    data = Path(os.environ.get("OCCFUSE_DATA", harness.ROOT / "bags"))
    logs = harness.thirds(data / "carmen" / "intel-corrected.log.gz", client.folder)
    for backend in ["bayesian", "bayesian_count", "dempster", "yager", "pcr6"]:
        sizes = []
        for name, log in logs.items():
            place = harness.namespace(f"{backend}_{name}")
            topic = f"/{backend}_{name}/evidence"
            mapper = client.mapper(*place, backend=backend, evidence_topic=topic)
            if client.start("evaluator_node", *place, bag=log).wait() != 0:
                return False
            messages = client.listen(topic, UInt8MultiArray)
            sizes.append(len(client.until(messages.copy)[0].data))
            mapper.stop()
        print(backend, "bytes per message:", sizes)
    return True


def sent_times(client: Any, topic: str, kind: Any, stamps: Callable[[Any], Any]) -> dict[int, int]:
    """For each stamp on a topic, the time at which its publisher sent it. Both in nanoseconds."""
    times: dict[int, int] = {}

    def note(message: Any, info: dict[str, int]) -> None:
        for stamp in stamps(message):
            times[stamp.sec * 10**9 + stamp.nanosec] = info["source_timestamp"]

    client.node.create_subscription(kind, topic, note, 5000)
    return times


def refine(client: Any, options: argparse.Namespace) -> bool:
    """The raw Intel log, replayed at ten times real time to a node that corrects its poses."""
    raw = Path(os.environ.get("OCCFUSE_DATA", harness.ROOT / "bags")) / "raw"
    log, prefix = raw / "intel.clf.gz", options.output or client.folder / "intel"
    settings = {"refine": True, "use_sim_time": True}
    mapper = client.mapper(
        backend=options.backend, map_update_interval=1.0, save_path=prefix, **settings
    )
    scans = sent_times(client, "/scan", LaserScan, lambda scan: [scan.header.stamp])
    corrections = sent_times(
        client,
        "/tf",
        TFMessage,
        lambda tf: [each.header.stamp for each in tf.transforms if each.child_frame_id == "odom"],
    )
    with reading_layers(client, 300):
        replay = client.start("evaluator_node", bag=log, rate=options.rate, mappers=2, **settings)
        while replay.process.poll() is None:
            client.spin(1)
    print(f"{mapper.megabytes:.0f} MB")
    is_whole = report(client, len(scans))
    delays = [corrections[stamp + 200_000_000] - sent for stamp, sent in scans.items()]
    median, p99, longest = (np.percentile(delays, rank) / 1e6 for rank in (50, 99, 100))
    print(f"from scan to tf: median {median:.2f} ms, p99 {p99:.2f} ms, longest {longest:.1f} ms")
    mapper.stop()
    poses = read_tum(Path(f"{prefix}.tum"))
    poses[:, 0] = harness.log_stamps(log)
    metres, degrees = mean_errors(poses, raw / "intel.relations")
    print(f"mean error on the relations: {metres:.4f} m, {degrees:.3f} degrees")
    return is_whole


def yard_drive(side: int) -> list[Place]:
    """Up and down rows that are 10 m apart, with a scan every 0.32 m or 0.31 radians."""
    corners = [(x, y) for y in range(0, side + 1, 10) for x in (0, side)[:: -1 if y % 20 else 1]]
    places: list[Place] = [(0.0, 0.0, 0.0)]
    for start, end in zip(corners, corners[1:], strict=False):
        before, yaw = places[-1][2], math.atan2(end[1] - start[1], end[0] - start[0])
        places += [(*start, turn) for turn in np.linspace(before, yaw, 6)[1:] if yaw != before]
        line = np.linspace(start, end, round(math.dist(start, end) / 0.32) + 1)[1:]
        places += [(x, y, yaw) for x, y in line]
    return places


def yard_boxes(side: int, random: np.random.Generator) -> Any:
    """A fence, and crates between the rows."""
    count = side * side * 6 // 100
    rows = 10 * random.integers(0, side // 10, count) + random.uniform(2.8, 7.2, count)
    centres = np.c_[random.uniform(3, side - 3, count), rows]
    halves = random.uniform(0.2, 1.2, (count, 2))
    fence = (-2.5, -2.5, side + 2.5, side + 2.5)
    return np.vstack([fence, np.hstack([centres - halves, centres + halves])])


def key_poses(places: list[Place], steps: range, scale: float) -> PathMessage:
    """A SLAM system's path, which takes the site to be `scale` times as large as it is."""
    scaled = ((step, np.multiply(places[step], (scale, scale, 1))) for step in steps)
    poses = [building.stamped_pose(step, pose) for step, pose in scaled]
    return PathMessage(header=poses[-1].header, poses=poses)


def yard(client: Any, options: argparse.Namespace) -> bool:
    """A large site on drifting odometry: peak memory, the longest redraw and the time to stop.

    With --given, a path corrects the poses in place of refine. It moves every scan so far after
    each thousand, and once more just before the stop.
    """
    random, prefix = np.random.default_rng(1), options.output or client.folder / "yard"
    places, boxes = yard_drive(options.side), yard_boxes(options.side, random)
    mapper = client.mapper(
        **({"follow": "/path"} if options.given else {"refine": True}),
        backend=options.backend,
        preset="navigation",
        scan_reliability="reliable",
        map_update_interval=1.0,
        save_path=prefix,
    )
    robot, every, seconds = building.WheeledRobot(client), 40, len(places) / options.scan_rate
    path = robot.publisher(PathMessage, "/path") if options.given else None
    scale = 1.0
    with reading_layers(client, 3 * seconds, options.layers):
        start = time.monotonic()
        for step, (place, odometry) in enumerate(
            zip(places, building.drifted(places), strict=True)
        ):
            client.spin(start + step / options.scan_rate - time.monotonic())
            is_near = ((boxes[:, :2] - 13 < place[:2]) & (boxes[:, 2:] + 13 > place[:2])).all(
                axis=1
            )
            ranges = building.ranges(place, boxes[is_near], 180) + random.normal(0, 0.01, 180)
            moment = building.time_of(step)
            robot.send(harness.transform(moment, "odom", "base_link", *odometry))
            robot.scans.publish(harness.scan(moment, np.where(ranges < 12, ranges, np.inf)))
            if path and step % 1000 == 0:
                scale = 1 + 5e-4 * (step // 1000 % 2)
                path.publish(key_poses(places, range(0, step + 1, every), scale))
            elif path and step % every == 0:
                path.publish(key_poses(places, range(step - every, step + 1, every), scale))
        is_whole = report(client, len(places))
        longest = client.status()["redraw_max_s"]
        if path:
            path.publish(key_poses(places, range(0, len(places), every), 1 - 5e-4))
            client.spin(0.2)
        stopped, peak = time.monotonic(), 0.0
        mapper.process.send_signal(signal.SIGINT)
        while mapper.process.poll() is None:
            status = Path(f"/proc/{mapper.process.pid}/status").read_text()
            peak = max(
                [peak, *(int(kb) * 1024 / 1e6 for kb in re.findall(r"VmHWM:\s+(\d+)", status))]
            )
            time.sleep(0.02)
        print(f"peak resident memory {peak:.0f} MB, longest redraw {longest:.2f} s,", end=" ")
        print(f"from Ctrl-C to exit {time.monotonic() - stopped:.2f} s")
    if not options.given:
        poses = read_tum(Path(f"{prefix}.tum"))
        truth = np.array(places)[np.round((poses[:, 0] - building.time_of(0)) * 10).astype(int)]
        print(f"worst error of a pose: {np.hypot(*(poses[:, 1:3] - truth[:, :2]).T).max():.2f} m")
    return is_whole and mapper.process.returncode == 0


def main() -> int:
    cases = {"soak": soak, "large": large, "fleet": fleet, "refine": refine, "yard": yard}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=cases)
    parser.add_argument("--seconds", type=int, help="default: 600 for soak, 52 for large")
    parser.add_argument("--backend", default="dempster", help="for all but fleet")
    parser.add_argument("--rate", type=float, default=10.0, help="of the replay, for refine")
    parser.add_argument("--output", type=Path, help="a prefix at which refine or yard saves")
    parser.add_argument("--side", type=int, default=300, help="of the yard, in metres")
    parser.add_argument("--scan-rate", type=float, default=200.0, help="in Hz, for yard")
    parser.add_argument("--layers", type=int, default=1, help="how many yard reads, up to 5")
    parser.add_argument("--given", action="store_true", help="yard corrects with follow")
    parser.add_argument("--domain", type=int, default=29, help="a ROS domain that is not in use")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(harness.Client(options.domain, Path(folder))) as client,
    ):
        return 0 if cases[options.case](client, options) else 1


if __name__ == "__main__":
    sys.exit(main())

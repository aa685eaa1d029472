"""Loads the real mapper_node over DDS on this machine, and prints what it measures.

. scripts/env.sh && cargo build --release --features ros
python3 benches/node.py soak|large|fleet|refine
"""

import argparse
import math
import multiprocessing
import os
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
from relations import mean_errors, read_tum
from sensor_msgs.msg import LaserScan
from std_msgs.msg import UInt8MultiArray
from tf2_msgs.msg import TFMessage

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "test" / "ros"))
import harness

BEAMS = 1080
LAYERS = ["/map", "/map/probability", "/map/belief", "/map/plausibility", "/map/ignorance"]
# A pose is sent this many seconds after its scan.
TF_DELAY = 0.1

Place = tuple[float, float, float]


def count_layers(domain: int, folder: Path, counts: Any, is_over: Any, seconds: float) -> None:
    """Subscribes to every layer and to the updates, without decoding them."""
    with closing(harness.Client(domain, folder)) as client:
        for index, topic in enumerate(LAYERS):

            def count(_: bytes, index: int = index) -> None:
                counts[index] += 1

            client.node.create_subscription(OccupancyGrid, topic, count, harness.LATCHED, raw=True)
        client.node.create_subscription(OccupancyGridUpdate, "/map_updates", len, 10, raw=True)
        end = time.monotonic() + seconds
        while not is_over.is_set() and time.monotonic() < end:
            client.spin(0.2)


@contextmanager
def reading_layers(client: Any, seconds: float) -> Iterator[None]:
    """The reader is a process of its own, so that large maps do not delay the scans."""
    context = multiprocessing.get_context("spawn")
    counts, is_over = context.Array("i", len(LAYERS)), context.Event()
    arguments = (client.domain, client.folder, counts, is_over, seconds + 60)
    reader = context.Process(target=count_layers, args=arguments)
    reader.start()
    try:
        client.until(lambda: client.node.count_subscribers("/map_updates"))
        yield
    finally:
        is_over.set()
        reader.join()
    print("full maps received:", dict(zip(LAYERS, counts[:], strict=True)))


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
    """The raw Intel log, replayed at ten times real time to a node that mends its poses."""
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


def main() -> int:
    cases = {"soak": soak, "large": large, "fleet": fleet, "refine": refine}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("case", choices=cases)
    parser.add_argument("--seconds", type=int, help="default: 600 for soak, 52 for large")
    parser.add_argument("--backend", default="dempster", help="for all but fleet")
    parser.add_argument("--rate", type=float, default=10.0, help="of the replay, for refine")
    parser.add_argument("--output", type=Path, help="a prefix at which refine leaves its map")
    parser.add_argument("--domain", type=int, default=29, help="a ROS domain that is not in use")
    options = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(harness.Client(options.domain, Path(folder))) as client,
    ):
        return 0 if cases[options.case](client, options) else 1


if __name__ == "__main__":
    sys.exit(main())

"""Sends the real mapper_node the clouds of a 128 x 2048 lidar at 10 Hz, and counts what it fuses.

. scripts/env.sh && cargo build --release --features ros
python3 benches/cloud_node.py [--seconds 60] [--best-effort] [NAME=VALUE ...]
"""

import argparse
import os
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from rclpy.qos import QoSProfile, ReliabilityPolicy

TESTS = Path(__file__).resolve().parents[1] / "test"
sys.path[:0] = [str(TESTS / "ros"), str(TESTS / "bags")]
import harness  # noqa: E402
import rover  # noqa: E402
import solids  # noqa: E402

RATE = 10
# Ouster's driver gives a point 48 bytes.
PADDING = 36


def processor_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rsplit(")", 1)[1].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=60)
    parser.add_argument("--domain", type=int, default=28, help="a ROS domain that is not in use")
    parser.add_argument("--best-effort", action="store_true", help="the driver's QoS")
    parser.add_argument("settings", nargs="*", metavar="NAME=VALUE")
    arguments = parser.parse_args()
    settings = dict(setting.split("=") for setting in arguments.settings)
    policy = ReliabilityPolicy.BEST_EFFORT if arguments.best_effort else ReliabilityPolicy.RELIABLE

    mount, _ = rover.SENSORS["lidar"]
    points = solids.cloud(solids.FURNISHED, mount, solids.rings(128, 22.5, 2048), 0.01)
    message = rover.cloud_message(0, "lidar", solids.layout(points, padding=PADDING))
    count = RATE * arguments.seconds
    with (
        tempfile.TemporaryDirectory() as folder,
        closing(harness.Client(arguments.domain, Path(folder))) as ros,
    ):
        node = ros.mapper(cloud_topics="lidar", map_update_interval=1, **settings)
        robot = rover.Rover(ros, ["lidar"], qos=QoSProfile(depth=5, reliability=policy))
        start, busy = time.monotonic(), processor_seconds(node.process.pid)
        for step in range(count):
            ros.spin(start + step / RATE - time.monotonic())
            robot.place(step, solids.rigid())
            message.header.stamp = harness.stamp(100 + step / RATE)
            robot.clouds["lidar"].publish(message)
        seconds = time.monotonic() - start
        ros.spin(1)
        status = ros.status(scans_waiting=0)
        load = (processor_seconds(node.process.pid) - busy) / seconds
        print(
            f"{count} clouds of {len(message.data) / 1e6:.1f} MB sent in {seconds:.1f} s: "
            f"{status['scans_received']:.0f} received, {status['scans_fused']:.0f} fused; "
            f"{load:.0%} of a core, {node.megabytes:.0f} MB; {status['message']}"
        )


if __name__ == "__main__":
    main()

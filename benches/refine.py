"""Runs `occfuse slam` on the raw logs, and prints its errors, time and memory.

bags/fetch.sh --raw && cargo build --release
python3 benches/refine.py logs|mrpt|variants|thinned|scaling [LOG...]

`mrpt` runs MRPT's icp-slam on the same logs: apt-get install mrpt-apps.
"""

import argparse
import gzip
import os
import subprocess
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from relations import Floats, mean_errors, read_tum

ROOT = Path(__file__).resolve().parents[1]
OCCFUSE = Path(os.environ.get("OCCFUSE_BIN", ROOT / "target/release")) / "occfuse"
RAW = Path(os.environ.get("OCCFUSE_DATA", ROOT / "bags")) / "raw"
LOGS = ["intel", "fr079", "mit-killian", "aces"]

Scans = list[list[str]]

# A map counts as wrong if its poses are off by more metres than this on average.
WRONG_MAP = 0.1

# Of four settings tried on the start of fr079, these drifted least. Every scan is matched.
ICP_SLAM = """
[ICP]
maxIterations = 80
thresholdDist = 0.3
thresholdAng_DEG = 5
ALFA = 0.8
smallestThresholdDist = 0.05
onlyUniqueRobust = true
corresponding_points_decimation = 1
[MappingApplication]
rawlog_file = scans.rawlog
rawlog_offset = 0
logOutput_dir = mrpt
LOG_FREQUENCY = 1000000
SAVE_3D_SCENE = 0
SAVE_POSE_LOG = 0
CAMERA_3DSCENE_FOLLOWS_ROBOT = 0
SHOW_PROGRESS_3D_REAL_TIME = 0
localizationLinDistance = 0
localizationAngDistance = 0
insertionLinDistance = 1.2
insertionAngDistance = 45
minICPgoodnessToAccept = 0.4
matchAgainstTheGrid = 0
pointsMap_count = 1
[MappingApplication_pointsMap_00_insertOpts]
minDistBetweenLaserPoints = 0.05
isPlanarMap = 1
"""


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    # The kernel counts this script's own peak too, so it means little after reading a log.
    megabytes: float


def measure(folder: Path, *command: str | Path) -> Cost:
    """What a whole process takes."""
    start = time.perf_counter()
    with (folder / "output.txt").open("w") as output:
        process = subprocess.Popen(
            command, cwd=folder, stdin=subprocess.DEVNULL, stdout=output, stderr=output
        )
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit((folder / "output.txt").read_text()[-2000:])
    seconds, busy = time.perf_counter() - start, usage.ru_utime + usage.ru_stime
    return Cost(seconds, busy, usage.ru_maxrss * 1024 / 1e6)


def refine(folder: Path, log: Path) -> Cost:
    return measure(folder, OCCFUSE, "slam", log, "-o", "map")


def files_of(name: str) -> tuple[Path, Path]:
    """A log and its relations."""
    logs = sorted(RAW.resolve().glob(f"{name}*.clf.gz"))
    if not logs:
        raise SystemExit(f"{RAW} has no log {name}; run bags/fetch.sh --raw")
    return logs[0], RAW.resolve() / f"{name}.relations"


def scans_of(log: Path) -> Scans:
    with gzip.open(log, "rt") as lines:
        return [line.split() for line in lines if line.startswith("FLASER")]


def write_log(folder: Path, scans: Scans, period: float = 0.2) -> Path:
    """Writes the scans with evenly spaced times."""
    with (folder / "scans.log").open("w") as log:
        for number, fields in enumerate(scans, 1):
            stamp = f"{number * period:.1f}"
            log.write(" ".join([*fields[:-3], stamp, "host", stamp]) + "\n")
    return folder / "scans.log"


def stamps_of(scans: Scans) -> Floats:
    return np.array([float(fields[-3]) for fields in scans])


def poses_of(scans: Scans) -> Floats:
    return np.array([fields[-9:-6] for fields in scans], float)


def report(name: str, errors: tuple[float, float], cost: Cost, more: str = "") -> None:
    times = f"{cost.seconds:.1f} s, {cost.cpu_seconds:.1f} s of CPU"
    print(f"{name}: {errors[0]:.4f} m, {errors[1]:.3f} degrees, {times}{more}", flush=True)


def logs(folder: Path, name: str) -> None:
    log, relations = files_of(name)
    cost = refine(folder, log)
    report(
        name,
        mean_errors(read_tum(folder / "map.tum"), relations),
        cost,
        f", {cost.megabytes:.0f} MB",
    )


def mrpt(folder: Path, name: str) -> None:
    log, relations = files_of(name)
    scans = scans_of(log)
    (folder / "icp.ini").write_text(ICP_SLAM)
    # carmen2rawlog 2.5.8 reads times as picoseconds, and icp-slam needs them to increase.
    write_log(folder, with_poses(scans, poses_of(scans)), 0.2e12)
    measure(folder, "carmen2rawlog", "-q", "-w", "-i", "scans.log", "-o", "scans.rawlog")
    cost = measure(folder, "icp-slam", "icp.ini")
    # It logs a pose after each scan's odometry, and one after the scan.
    poses = np.loadtxt(folder / "mrpt/log_estimated_path.txt")[1::2]
    poses[:, 0] = stamps_of(scans)
    report(name, mean_errors(poses, relations), cost)


def with_poses(scans: Scans, poses: Floats) -> Scans:
    """These become the poses of both the lidar and the robot."""
    rows = poses.astype(str).tolist()
    return [[*old[:-9], *pose, *pose, *old[-3:]] for old, pose in zip(scans, rows, strict=True)]


def with_bad_odometry(scans: Scans) -> Scans:
    """Steps and turns are 10% too large, with 10% of noise, and it veers by 2 degrees a metre."""
    x, y, yaw = poses_of(scans).T
    steps, turns = np.diff(x + 1j * y) * np.exp(-1j * yaw[:-1]), np.diff(np.unwrap(yaw))
    factors = np.random.default_rng(0).normal(1.1, 0.1, (2, len(steps)))
    yaw = np.r_[0, np.cumsum(turns * factors[0] + np.radians(2) * abs(steps))]
    path = np.r_[0, np.cumsum(steps * factors[1] * np.exp(1j * yaw[:-1]))]
    return with_poses(scans, np.column_stack([path.real, path.imag, yaw]))


def with_cheap_lidar(scans: Scans) -> Scans:
    """Ranges have 1% of noise, and end at 6 m."""
    ranges = np.array([fields[2:-9] for fields in scans], float)
    ranges *= np.random.default_rng(0).normal(1, 0.01, ranges.shape)
    rows = np.where(ranges < 6, ranges.round(3), 81.9).tolist()
    return [[*old[:2], *map(str, row), *old[-9:]] for old, row in zip(scans, rows, strict=True)]


def variants(folder: Path, name: str) -> None:
    log, relations = files_of(name)
    scans = scans_of(log)
    is_named = np.isin(stamps_of(scans).round(2), np.loadtxt(relations)[:, :2].round(2))
    for variant, changed in {
        "backwards": scans[::-1],
        "thinned": [scans[number] for number in np.flatnonzero(is_named)],
        "bad odometry": with_bad_odometry(scans),
        "no odometry": with_poses(scans, np.zeros((len(scans), 3))),
        "cheap lidar": with_cheap_lidar(scans),
    }.items():
        cost = refine(folder, write_log(folder, changed, 1))
        poses = read_tum(folder / "map.tum")
        poses[:, 0] = stamps_of(changed)[poses[:, 0].astype(int) - 1]
        label = f"{name}, {variant}, {len(poses)} of {len(changed)} scans"
        report(label, mean_errors(poses, relations, may_lack=True), cost)


def errors_of_thinned(folder: Path, scans: Scans, poses: Floats, kept: slice) -> tuple[Floats, str]:
    """Maps some of the scans. Gives the metres from each pose to the one that all scans lead to,
    after the best rigid fit, and the warnings."""
    refine(folder, write_log(folder, scans[kept], 1))
    found = read_tum(folder / "map.tum")
    stamps = stamps_of(scans[kept])[found[:, 0].astype(int) - 1]
    known = poses[np.searchsorted((poses[1:, 0] + poses[:-1, 0]) / 2, stamps)]
    own, other = (each[:, 1] + 1j * each[:, 2] for each in (found, known))
    own, other = own - own.mean(), other - other.mean()
    said = (folder / "output.txt").read_text().splitlines()
    warnings = "\n".join(line for line in said if line.startswith("warning"))
    return abs(own * np.exp(1j * np.angle(np.vdot(own, other))) - other), warnings


def thinned(folder: Path, name: str) -> None:
    """Every sixth to every sixteenth scan, from each possible first one."""
    log = files_of(name)[0]
    refine(folder, log)
    scans, poses = scans_of(log), read_tum(folder / "map.tum")
    for stride in range(6, 17):
        parts = (slice(first, None, stride) for first in range(stride))
        results = [errors_of_thinned(folder, scans, poses, part) for part in parts]
        wrong = [warnings for errors, warnings in results if errors.mean() > WRONG_MAP]
        doubted = sum(bool(warnings) for _, warnings in results) - sum(map(bool, wrong))
        worst = max(errors.mean() for errors, _ in results)
        print(
            f"{name}, one scan in {stride}: {len(wrong)} of {stride} maps are wrong, "
            f"{wrong.count('')} without a warning; {doubted} right ones have a warning; "
            f"the worst mean error is {worst:.2f} m",
            flush=True,
        )


def scaling(folder: Path, name: str) -> None:
    """The whole log beside its mean tenth, and its first tenth beside ten drives through that,
    forwards and backwards in turn."""
    scans = scans_of(files_of(name)[0])
    size = len(scans) // 10
    tenths = [scans[size * number :][:size] for number in range(10)]
    *short, whole, laps = (
        refine(folder, write_log(folder, part))
        for part in [*tenths, scans, (tenths[0] + tenths[0][::-1]) * 5]
    )
    for label, small, large in [("whole", short, whole), ("laps", short[:1], laps)]:
        seconds, busy, _ = np.array(large) / np.mean(small, axis=0)
        print(f"{name}, {label}: {seconds:.1f} times the time, {busy:.1f} times the CPU time")


if __name__ == "__main__":
    benchmarks = {each.__name__: each for each in (logs, mrpt, variants, thinned, scaling)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("benchmark", choices=benchmarks)
    parser.add_argument("names", nargs="*", default=LOGS, metavar="LOG")
    arguments = parser.parse_args()
    for name in arguments.names:
        with tempfile.TemporaryDirectory() as temporary:
            benchmarks[arguments.benchmark](Path(temporary), name)

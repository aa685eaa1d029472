"""Runs `occfuse slam` on simulated drives, and prints tables of its errors and its CPU time.

. scripts/env.sh --tests && cargo build --release
python3 benches/slam.py sites [--seeds 1 2 3] [--robots cheap late] [--sites hotel]
python3 benches/slam.py yards
"""

import argparse
import json
import tempfile
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

from drives import ROBOTS, Drive
from refine import OCCFUSE, Cost, measure
from relations import read_tum

# The mean error in centimetres that each site allows. The robot `short` may have three times that.
LIMITS = {"warehouse": 2.5, "garage": 2.5, "office": 1.5, "arena": 3, "hotel": 12, "hospital": 15}


class Result(NamedTuple):
    mean_metres: float
    worst_metres: float
    scans: int
    cost: Cost


def run(folder: Path, site: str, seed: int, robot: str) -> Result:
    """Maps one drive, and prints any warning. A bag that is already in the folder is used again."""
    drive = Drive(site, seed, ROBOTS[robot], part=(0.0, 1.1 if site in LIMITS else 1.0))
    bag = folder / f"{site}-{robot}-{seed}"
    if not bag.exists():
        drive.write(bag)
    cost = measure(folder, OCCFUSE, "slam", bag, "-o", "map", "--json")
    said = (folder / "output.txt").read_text()
    report = json.JSONDecoder().raw_decode(said[said.index("{\n") :])[0]
    for warning in report["warnings"]:
        print(f"{bag.name}: {warning}")
    errors = drive.errors(read_tum(folder / "map.tum"))
    return Result(errors.mean(), errors.max(), len(errors), cost)


def row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def sites(folder: Path, options: argparse.Namespace) -> None:
    print("The mean error in cm of the worst seed. A * marks one above its limit.")
    row("Robot", *options.sites)
    row(*["---"] * (1 + len(options.sites)))
    seconds: dict[str, list[float]] = {}
    for robot in options.robots:
        cells, seconds[robot] = [], []
        for site in options.sites:
            results = [run(folder, site, seed, robot) for seed in options.seeds]
            error = 100 * max(result.mean_metres for result in results)
            limit = LIMITS[site] * (3 if robot == "short" else 1)
            cells.append(f"{error:.1f}{'*' if error > limit else ''}")
            seconds[robot].append(fmean(result.cost.cpu_seconds for result in results))
        row(f"`{robot}`", *cells)
    first = options.robots[0]
    row(f"CPU seconds, `{first}`", *(f"{each:.2f}" for each in seconds[first]))


def yards(folder: Path, options: argparse.Namespace) -> None:
    row("Yard", "Seed", "Scans", "Mean error", "Worst error", "CPU time a scan")
    row(*["---"] * 6)
    for seed in options.seeds:
        for site in "yard90", "yard300":
            mean, worst, scans, cost = run(folder, site, seed, "fast")
            each = f"{1000 * cost.cpu_seconds / scans:.2f} ms"
            row(f"{site[4:]} m", seed, scans, f"{mean:.2f} m", f"{worst:.2f} m", each)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=["sites", "yards"])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--sites", choices=LIMITS, nargs="+", default=list(LIMITS))
    slow = [robot for robot in ROBOTS if robot != "fast"]
    parser.add_argument("--robots", choices=ROBOTS, nargs="+", default=slow)
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the bags")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        folder.mkdir(exist_ok=True)
        {"sites": sites, "yards": yards}[options.table](folder, options)

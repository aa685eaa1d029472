"""Joins drives of several days with `occfuse slam`, and prints the errors and the costs.

. scripts/env.sh --tests && cargo build --release
python3 benches/days.py sites [--seeds 1 2 3] [--sites office]
python3 benches/days.py foreign|intel|growth
"""

import argparse
import json
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from drives import ROBOTS, Drive
from refine import OCCFUSE, files_of, measure, scans_of
from relations import Floats, mean_errors, read_tum
from slam import LIMITS, row

PARTS = [(0.0, 0.45), (0.3, 0.8), (0.65, 1.15)]
FLEET = ["cheap", "late", "industrial", "askew", "skid", "clockwise"]

Report = dict[str, Any]
Words = list[str | Path]


def three_days(site: str, seed: int) -> list[Drive]:
    """Three parts of a site's tour, each on its own day and with its own robot."""
    robots = [ROBOTS[FLEET[(seed + day) % len(FLEET)]] for day in range(3)]
    return [Drive(site, seed, robots[day], day, part) for day, part in enumerate(PARTS)]


def errors_of(drives: list[Drive], poses: Floats) -> Floats:
    """For each row, the metres from the truth after the best rigid fit of all drives together."""
    starts = np.array([drive.start for drive in drives])
    truth: Any = np.zeros(len(poses), complex)
    owners = np.searchsorted(starts, poses[:, 0], "right") - 1
    for index, drive in enumerate(drives):
        truth[owners == index] = drive.truth(poses[owners == index, 0])[0]
    places = poses[:, 1] + 1j * poses[:, 2]
    places, truth = places - places.mean(), truth - truth.mean()
    return abs(places * np.exp(1j * np.angle(np.vdot(places, truth))) - truth)


def start_of(drive: Drive, first: Drive, off: complex = 0) -> str:
    """The flag that puts a drive's start on the map of `first`, this many metres from the truth."""
    (place, yaw), (origin, turn) = (each.truth(np.array([each.start])) for each in (drive, first))
    at = (place[0] - origin[0]) * np.exp(-1j * turn[0]) + off
    return f"--initial-pose={at.real},{at.imag},{np.angle(np.exp(1j * (yaw[0] - turn[0])))}"


def slam(*words: str | Path) -> Report | None:
    """`None` if the command fails."""
    done = subprocess.run([OCCFUSE, "slam", *words, "--json"], capture_output=True, text=True)
    return None if done.returncode else json.loads(done.stdout)


def bag_of(folder: Path, drive: Drive, name: str) -> Path:
    return folder / name if (folder / name).exists() else drive.write(folder / name)


def sites(folder: Path, options: argparse.Namespace) -> None:
    print("The mean error in cm of each seed, or `apart` if a drive was not joined.")
    row("Site", "Limit", "At once", "In turn", "In turn, with rough poses")
    row(*["---"] * 5)
    for site in options.sites:
        cells: list[list[str]] = [[], [], []]
        for seed in options.seeds:
            drives = three_days(site, seed)
            bags = [bag_of(folder, each, f"{site}-{seed}-{day}") for day, each in enumerate(drives)]
            prefix = folder / "map"
            resume: Words = ["--resume", folder / "map.occ"]
            at_once: list[Words] = [[*bags[::-1]]]
            in_turn: list[Words] = [[bags[0]], *([bag, *resume] for bag in bags[1:])]
            poses: list[Words] = [[start_of(each, drives[0], 0.3 - 0.3j)] for each in drives]
            poses[0] = []
            given = [[*run, *pose] for run, pose in zip(in_turn, poses, strict=True)]
            for cell, runs in zip(cells, [at_once, in_turn, given], strict=True):
                reports = [slam(*run, "-o", prefix) for run in runs]
                errors = errors_of(drives, read_tum(folder / "map.tum"))
                read = sum(report["scans_read"] for report in reports if report)
                is_whole = all(reports) and len(errors) >= 0.97 * read
                is_right = errors.max() < 1
                cell.append(f"{100 * errors.mean():.1f}" if is_whole or not is_right else "apart")
        row(site, f"{1.5 * LIMITS[site]:g}", *(", ".join(cell) for cell in cells))


def foreign(folder: Path, options: argparse.Namespace) -> None:
    """Offers each seed's first drive a drive of another seed, which is another building."""
    for site in options.sites:
        joined = 0
        for seed, other in zip(options.seeds, np.roll(options.seeds, 1), strict=True):
            first = bag_of(folder, three_days(site, seed)[0], f"{site}-{seed}-0")
            second = bag_of(folder, three_days(site, other)[1], f"{site}-{other}-1")
            report = slam(first, second, "-o", folder / "map")
            joined += report is not None and not any(it["saved_apart"] for it in report["drives"])
        row(site, f"{joined} of {len(options.seeds)} joined")


def cut_log(folder: Path, log: Path, count: int) -> list[Path]:
    """Cuts a CARMEN log into drives whose poses each begin at zero."""
    scans, paths = scans_of(log), []
    for number, indices in enumerate(np.array_split(np.arange(len(scans)), count)):
        poses = np.array([scans[index][-9:-6] for index in indices], float)
        places = (poses[:, 0] + 1j * poses[:, 1] - complex(*poses[0, :2])) / np.exp(
            1j * poses[0, 2]
        )
        paths.append(folder / f"part{number}.log")
        with paths[-1].open("w") as file:
            for index, at, yaw in zip(indices, places, poses[:, 2] - poses[0, 2], strict=True):
                pose = [f"{value:.6f}" for value in (at.real, at.imag, yaw)]
                file.write(" ".join([*scans[index][:-9], *pose, *pose, *scans[index][-3:]]) + "\n")
    return paths


def intel(folder: Path, _: argparse.Namespace) -> None:
    log, relations = files_of("intel")
    row("Drives", "Error", "Time, best of five", "CPU time")
    row(*["---"] * 4)
    for count in 1, 4:
        parts = cut_log(folder, log, count)
        runs = [measure(folder, OCCFUSE, "slam", *parts, "-o", f"{count}-{n}") for n in range(5)]
        metres, degrees = mean_errors(read_tum(folder / f"{count}-0.tum"), relations)
        best = min(runs)
        row(
            count,
            f"{metres:.4f} m, {degrees:.3f}°",
            f"{best.seconds:.2f} s",
            f"{best.cpu_seconds:.2f} s",
        )


def peak_megabytes(folder: Path, *words: str | Path) -> tuple[float, float]:
    """The seconds and the memory of `occfuse slam`. GNU time leaves out this script's memory."""
    cost = measure(folder, "time", "-o", "peak", "-f", "%M", OCCFUSE, "slam", *words)
    return cost.seconds, int((folder / "peak").read_text()) / 1000


def growth(folder: Path, options: argparse.Namespace) -> None:
    """The office, on 100 days and in one recording of 100 laps."""
    seed = options.seeds[0]
    row("After", "Time", "Memory", "Bytes saved", "State and graph", "Mean error")
    row(*["---"] * 6)
    drives = []
    for day in range(100):
        drives.append(Drive("office", seed, ROBOTS["industrial"], day, (0.0, 1.0)))
        bag = bag_of(folder, drives[-1], f"office-{seed}-day{day}")
        resume = ["--resume", "days.occ"] if day else []
        seconds, megabytes = peak_megabytes(folder, bag, "-o", "days", "--json", *resume)
        if day + 1 in (10, 100):
            cells = saved(folder, drives, "days")
            row(f"{day + 1} days", f"{seconds:.1f} s", f"{megabytes:.0f} MB", *cells)
    for laps in 10, 100:
        drive = Drive("office", seed, ROBOTS["industrial"], part=(0.0, laps))
        bag = bag_of(folder, drive, f"office-{seed}-laps{laps}")
        seconds, megabytes = peak_megabytes(folder, bag, "-o", f"laps{laps}", "--json")
        cells = saved(folder, [drive], f"laps{laps}")
        row(f"{laps} laps", f"{seconds:.1f} s", f"{megabytes:.0f} MB", *cells)


def saved(folder: Path, drives: list[Drive], name: str) -> list[str]:
    """What the last run has written, and the error of its trajectory."""
    said = (folder / "output.txt").read_text()
    report = json.JSONDecoder().raw_decode(said[said.index("{\n") :])[0]
    sizes = [(folder / file).stat().st_size / 1e6 for file in report["files"]]
    errors = errors_of(drives, read_tum(folder / f"{name}.tum"))
    return [f"{sum(sizes):.1f} MB", f"{sizes[0]:.1f} MB", f"{100 * errors.mean():.1f} cm"]


if __name__ == "__main__":
    tables = {table.__name__: table for table in (sites, foreign, intel, growth)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("table", choices=tables)
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--sites", choices=LIMITS, nargs="+", default=list(LIMITS))
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the bags")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        folder.mkdir(exist_ok=True)
        tables[options.table](folder, options)

"""Scores the layers over days and `occfuse diff` on simulated sites.

. scripts/env.sh --tests && cargo build --release
python3 benches/diff.py layers|crates|strangers|speed [--seeds 1 2 3] [--sites office]
"""

import argparse
import json
import resource
import subprocess
import tempfile
import time
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import yaml
from drives import Drive, cast
from PIL import Image
from refine import OCCFUSE
from sites import Array, box

Report = dict[str, Any]
DAYS = 4
CRATES = 12


def occfuse(*words: str | Path) -> Report | None:
    """`None` if the command fails."""
    done = subprocess.run([OCCFUSE, *words, "--json"], capture_output=True, text=True)
    return None if done.returncode else json.loads(done.stdout)


def mapped(drive: Drive, prefix: Path, *flags: str | Path) -> Path:
    bag = prefix.with_name(f"{prefix.name}-{drive.start:.0f}")
    if not bag.exists():
        drive.write(bag)
    if occfuse("slam", bag, "-o", prefix, *flags) is None:
        raise SystemExit(f"{bag} is not mapped")
    return bag


def frame_of(drive: Drive, prefix: Path) -> Callable[[Array], Array]:
    """Takes places from the site's frame to the map's, as the nearest part of the drive lies."""
    poses = np.loadtxt(prefix.with_suffix(".tum"))[::8]
    poses = poses[abs(poses[:, 0] - drive.start) < 40000]
    truth, places = drive.truth(poses[:, 0])[0], poses[:, 1] + 1j * poses[:, 2]
    turn = np.exp(1j * np.angle(np.vdot(truth - truth.mean(), places - places.mean())))

    def carry(points: Array) -> Array:
        nearest = [np.argmin(abs(truth - point)) for point in points]
        return places[nearest] + (points - truth[nearest]) * turn

    return carry


def distances(points: Array, segments: Array) -> Array:
    """From each point to the nearest segment."""
    start, span = segments[:, 0], segments[:, 1] - segments[:, 0]

    def distance(point: complex) -> float:
        return float(abs(start + np.clip(((point - start) / span).real, 0, 1) * span - point).min())

    return np.array([distance(point) for point in points])


def surfaces_seen(drive: Drive) -> Array:
    """A point in each square of 5 cm that about ten beams have met."""
    places, _ = drive.truth(drive.start + np.arange(0, drive.ticks[-1], 4 * drive.robot.period))
    ends = []
    for place in places:
        angles = drive.angles + drive.random.random() * drive.step
        ranges = cast(drive.segments, np.full(len(angles), place), angles, drive.robot.reach)
        is_return = ranges < drive.robot.reach
        ends.append(place + ranges[is_return] * np.exp(1j * angles[is_return]))
    points = np.concatenate(ends)
    _, first, counts = np.unique(np.round(points * 20), return_index=True, return_counts=True)
    return points[first[counts >= 3]]


def share_held(layer: Path, points: Array) -> float:
    """The share of the points with a value above 50 within a cell."""
    keys = yaml.safe_load(layer.read_text())
    image = np.pad(np.array(Image.open(layer.with_suffix(".pgm")))[::-1], 20)
    cells = (points - complex(*keys["origin"][:2])) / keys["resolution"] + 20 + 20j
    around = [cells + x + 1j * y for x in (-1, 0, 1) for y in (-1, 0, 1)]
    values = np.array([image[it.imag.astype(int), it.real.astype(int)] for it in around])
    return float(((values > 50) & (values <= 100)).any(0).mean())


def layers(folder: Path, site: str, seed: int, flags: list[str]) -> list[float]:
    """After four days, in always: walls, what was seen to move, all that moved; that in ever."""
    drives, prefix = [Drive(site, seed, day=day) for day in range(DAYS)], folder / f"{site}{seed}"
    for day, drive in enumerate(drives):
        # Every drive begins at the same place, and a garage looks alike from both ends.
        resume = ["--resume", f"{prefix}.occ", "--initial-pose=0,0,0"] if day else []
        mapped(drive, prefix, *flags, *resume)
    seen = np.concatenate([surfaces_seen(drive)[::5] for drive in drives])
    on_each_day = [set(map(tuple, Drive(site, seed, day=day).segments)) for day in range(40)]
    walls = seen[distances(seen, np.array(list(set.intersection(*on_each_day)))) < 0.001]
    # What something else has taken the place of has not moved, as far as a map can tell.
    gone = [(distances(seen, it.segments) > 0.2) & ~is_inside(seen, it.segments) for it in drives]
    seen_empty = [is_gone & is_in_sight(seen, it) for is_gone, it in zip(gone, drives, strict=True)]
    places = walls, seen[np.any(seen_empty, 0)], seen[np.any(gone, 0)]
    walls, missed, moved = map(frame_of(drives[0], prefix), places)
    always, ever = (Path(f"{prefix}_{name}.yaml") for name in ("always", "ever"))
    pairs = (always, walls), (always, missed), (always, moved), (ever, moved)
    return [round(share_held(layer, points), 3) for layer, points in pairs]


def is_in_sight(points: Array, drive: Drive) -> Array:
    """Whether the lidar looked through points for about a second."""
    sightings: Array = np.zeros(len(points))
    for place in drive.path[0][::50]:
        angles, reach = drive.angles, drive.robot.reach
        ranges = cast(drive.segments, np.full(len(angles), place), angles, reach)
        beams = np.round((np.angle(points - place) - angles[0]) / drive.step).astype(int)
        ranges = ranges[beams % len(angles)]
        sightings += (ranges < reach) & (ranges > abs(points - place) + 0.2)
    return sightings >= 2


def is_inside(points: Array, segments: Array) -> Array:
    """Whether points lie in an object: within more outlines than the site's own."""
    turns = [np.angle((segments[:, 1] - it) / (segments[:, 0] - it + 1e-9)).sum() for it in points]
    return np.abs(turns) > 3 * np.pi


def crate_places(drive: Drive) -> list[complex]:
    """Places beside the tour and in plain sight of it, which are apart from each other."""
    path, random, places = drive.path[0][::20], np.random.default_rng(1), list[complex]()
    for _ in range(3000):
        start, (metres, angle) = random.choice(path), random.uniform([1.1, 0], [4, 2 * np.pi], 2)
        place = start + metres * np.exp(1j * angle)
        line = np.linspace(start, place, 40)
        is_clear = abs(path - place).min() > 1.1 and all(abs(it - place) > 2 for it in places)
        if is_clear and len(places) < CRATES and distances(line, drive.segments).min() > 0.4:
            places.append(place)
    return places


def crates(folder: Path, site: str, seed: int, flags: list[str]) -> str:
    """Two drives on one day's site, each with crates of its own. The second starts elsewhere."""
    drives = [Drive(site, seed, part=part) for part in [(0.0, 1.05), (0.3, 1.35)]]
    places = np.array(crate_places(drives[0]))
    prefixes = [folder / f"{site}{seed}{name}" for name in "ab"]
    for number, (drive, prefix) in enumerate(zip(drives, prefixes, strict=True)):
        own = [box(it, 0.5, 0.5, it.real) for it in places[number::2]]
        drive.segments = np.concatenate([drive.segments, *own])
        bag = mapped(drive, prefix, *flags)
    expected, results = frame_of(drives[0], prefixes[0])(places), []
    for old, new in (".occ", ".occ"), (".yaml", ".yaml"), (".occ", ""):
        later = prefixes[1].with_suffix(new) if new else bag
        report = occfuse("diff", prefixes[0].with_suffix(old), later)
        if report is None:
            results.append("refused")
            continue
        found, false = set(), 0
        for change in report["changes"]:
            off = abs(expected - complex(change["x"], change["y"]))
            is_right = off.min() < 0.35 and ["removed", "added"][off.argmin() % 2] == change["kind"]
            false += not is_right or off.argmin() in found
            found |= {off.argmin()} if is_right else set()
        warned = " (warned)" if report["warnings"] else ""
        results.append(f"{len(found)} of {len(places)}, {false} false{warned}")
    return "states {}; images {}; recording {}".format(*results)


def strangers(folder: Path, site: str, seed: int, flags: list[str]) -> str:
    """A map against the same site on the next day, and against another site of its kind."""
    drives = [Drive(site, seed), Drive(site, seed, day=1), Drive(site, seed + 100)]
    prefixes = [folder / f"{site}{seed}{name}" for name in "cde"]
    for drive, prefix in zip(drives, prefixes, strict=True):
        mapped(drive, prefix, *flags)

    def outcome(other: Path) -> str:
        report = occfuse("diff", f"{prefixes[0]}.occ", f"{other}.occ")
        if report is None:
            return "refused"
        figures = len(report["changes"]), report["agreement"], len(report["warnings"])
        return "{} changes, agreement {:.2f}, {} warnings".format(*figures)

    return f"next day: {outcome(prefixes[1])}; other site: {outcome(prefixes[2])}"


def speed(folder: Path, site: str, seed: int, flags: list[str]) -> str:
    """Two maps of a yard of about 100 by 100 m, in different frames."""
    drives = [Drive(site, seed, part=part) for part in [(0.0, 1.0), (0.05, 1.0)]]
    prefixes = [folder / f"{site}{seed}{name}" for name in "fg"]
    for drive, prefix in zip(drives, prefixes, strict=True):
        mapped(drive, prefix, *flags)
    marks, report = [], None
    for _ in range(4):
        marks.append((time.monotonic(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])))
        report = occfuse("diff", *(f"{it}.occ" for it in prefixes), "-o", folder / "changes")
    wall, cpu = np.min([np.subtract(after, before) for before, after in pairwise(marks)], 0)
    return f"{wall:.2f} s, {cpu:.2f} s of CPU, {len(report['changes']) if report else 'refused'}"


TASKS: dict[Callable[[Path, str, int, list[str]], object], list[str]] = {
    layers: ["warehouse", "garage", "office"],
    crates: ["warehouse", "garage", "office", "arena"],
    strangers: ["warehouse", "garage", "office"],
    speed: ["yard90"],
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("task", choices=[task.__name__ for task in TASKS])
    parser.add_argument("--seeds", type=int, nargs="+", default=[1, 2, 3])
    parser.add_argument("--sites", nargs="+")
    parser.add_argument("--folder", type=Path, help="keeps the bags and the maps")
    arguments, flags = parser.parse_known_args()
    task = next(task for task in TASKS if task.__name__ == arguments.task)
    print(task.__doc__)
    for site in arguments.sites or TASKS[task]:
        for seed in arguments.seeds:
            with tempfile.TemporaryDirectory() as folder:
                result = task(arguments.folder or Path(folder), site, seed, flags)
            print(f"{site} {seed}: {result}", flush=True)


if __name__ == "__main__":
    main()

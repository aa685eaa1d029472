"""Runs `occfuse localize` on later days of simulated sites, and prints tables of how it does.

. scripts/env.sh --tests && cargo build --release
python3 benches/localize.py tracking [--seeds 1 2] [--robots cheap late] [--sites hotel]
python3 benches/localize.py search    # or foreign, carried, logs, yard
"""

import argparse
import itertools
import json
import subprocess
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
from drives import ROBOTS, Drive
from refine import OCCFUSE, files_of, measure
from relations import read_tum
from sites import Array
from slam import LIMITS, row

# A pose that is farther than this many metres from the truth is at a wrong place.
WRONG = 0.5
# The shares of the tour at which the robot is switched on.
STARTS = [0.05, 0.31, 0.52, 0.78]


class Result(NamedTuple):
    drive: Drive
    # Of each row, the stamp and the metres from the truth.
    stamps: Array
    errors: Array
    report: dict[str, Any]
    cpu_seconds: float
    megabytes: float

    @property
    def share(self) -> float:
        """The share of the scans that have a sure pose."""
        return len(self.errors) / int(self.report["scans_read"])


class Bench:
    def __init__(self, folder: Path, options: argparse.Namespace) -> None:
        self.folder, self.options = folder, options

    def true_map(self, site: str, seed: int) -> Path:
        yaml = self.folder / f"{site}-{seed}.yaml"
        return (
            yaml
            if yaml.exists()
            else Drive(site, seed, part=(0, 0.01)).write_map(yaml.with_suffix(""))
        )

    def localize(
        self, recording: Path, site_map: Path, *flags: object
    ) -> tuple[Array, dict[str, Any], float, float]:
        """The rows, the report, the CPU seconds and the megabytes of one command."""
        poses, cost = self.folder / "poses.tum", self.folder / "cost.txt"
        poses.unlink(missing_ok=True)
        command = ["/usr/bin/time", "-o", cost, "-f", "%U %S %M", OCCFUSE, "localize", recording]
        command += ["--map", site_map, "-o", poses.with_suffix(""), "--json", *flags]
        done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
        assert done.stdout, done.stderr
        user, system, kilobytes = map(float, cost.read_text().split()[-3:])
        rows = read_tum(poses) if poses.exists() else np.zeros((0, 4))
        return rows, json.loads(done.stdout), user + system, kilobytes / 1e3

    def run(self, name: str, drive: Drive, site_map: Path, is_given: bool) -> Result:
        """A given pose is 0.36 m and 0.1 rad off. A bag that is in the folder is used again."""
        bag = self.folder / name
        if not bag.exists():
            drive.write(bag)
        place, yaw = drive.path[0][0] + 0.3 - 0.2j, (drive.path[1][0] + 0.1) % (2 * np.pi)
        flags = [f"--initial-pose={place.real},{place.imag},{yaw}"] * is_given
        rows, report, seconds, megabytes = self.localize(bag, site_map, *flags)
        errors = drive.errors(rows, is_fitted=False)
        result = Result(drive, rows[:, 0], errors, report, seconds, megabytes)
        if self.options.verbose:
            figures = f"{errors.mean():.3f} m, at worst {errors.max():.2f}" if len(rows) else "none"
            print(
                f"  {name}: {result.share:.0%}, {figures}, {seconds:.2f} s",
                *result.report["warnings"],
            )
        return result

    def drives(
        self, site: str, day: int, parts: list[tuple[float, float]]
    ) -> Iterator[tuple[str, int, Drive]]:
        for seed in self.options.seeds:
            for robot in self.options.robots:
                for part in parts:
                    name = f"{site}-{seed}-{robot}-{day}-{part[0]}"
                    yield name, seed, Drive(site, seed, ROBOTS[robot], day, part)

    def table(self, headings: list[str], cells: Callable[[str], list[object]]) -> None:
        row("Site", *headings)
        row(*["---"] * (1 + len(headings)))
        for site in self.options.sites:
            row(site, *cells(site))

    def tracking(self) -> None:
        def cells(site: str) -> list[object]:
            drives = self.drives(site, 1, [(0.27, 0.77)])
            results = [
                self.run(name, drive, self.true_map(site, seed), True)
                for name, seed, drive in drives
            ]
            each = fmean(it.cpu_seconds / it.report["scans_read"] for it in results)
            return [
                f"{100 * max(it.errors.mean() for it in results):.1f} cm",
                f"{100 * max(it.errors.max(initial=0) for it in results):.0f} cm",
                f"{min(it.share for it in results):.1%}",
                f"{1000 * each:.2f} ms",
            ]

        self.table(["Mean error", "Worst error", "Scans with a pose", "CPU time a scan"], cells)

    def searches(self, site: str, other_seed: int) -> list[Result]:
        drives = self.drives(site, 2, [(start, start + 0.2) for start in STARTS])
        return [
            self.run(name, drive, self.true_map(site, seed + other_seed), False)
            for name, seed, drive in drives
        ]

    def search(self) -> None:
        def cells(site: str) -> list[object]:
            results = self.searches(site, 0)
            found = [it for it in results if it.errors.size and it.errors.max() < WRONG]
            waits = [it.stamps[0] - it.drive.start for it in found]
            wrong = sum(bool(it.errors.size) for it in results) - len(found)
            return [
                f"{len(found)} of {len(results)}",
                f"{median(waits):.0f} s" if waits else "",
                wrong,
            ]

        self.table(["Found", "Median time", "Sure of a wrong place"], cells)

    def foreign(self) -> None:
        """The same drives, on the map of another building of the same kind."""

        def cells(site: str) -> list[object]:
            results = self.searches(site, 1)
            return [f"{sum(not it.errors.size for it in results)} of {len(results)}"]

        self.table(["Refused"], cells)

    def carried(self) -> None:
        def cells(site: str) -> list[object]:
            delays, found = [], 0
            for name, seed, drive in self.drives(
                site, 1, [(start, start + 0.03) for start in STARTS]
            ):
                goal = (drive.random.uniform(0.1, 0.7) + float(name.rsplit("-")[-1])) % 1
                when = drive.carry_to((goal, goal + 0.2))
                result = self.run(f"{name}-carried", drive, self.true_map(site, seed), True)
                delays.append(result.stamps[result.errors > WRONG].max(initial=when) - when)
                found += bool(
                    result.errors.size
                    and result.stamps[-1] > when + 3
                    and result.errors[-1] < WRONG
                )
            return [
                f"{sum(delay <= 3 for delay in delays)} of {len(delays)}",
                f"{found} of {len(delays)}",
            ]

        self.table(["No wrong pose after 3 s", "Found again"], cells)

    def logs(self) -> None:
        """Stretches of a raw log's second part on the map of its first, and of another log."""
        plans = {"intel": (1300, 2690, 120), "fr079": (600, 1050, 50)}
        for name, (split, _, _) in plans.items():
            measure(self.folder, OCCFUSE, "slam", files_of(name)[0], "-o", f"{name}-whole")
            drawn = "--poses", f"{name}-whole.tum", "--preset", "navigation", "--end", str(split)
            measure(self.folder, OCCFUSE, "map", files_of(name)[0], *drawn, "-o", name)
        row("Log", "Map", "Stretches found", "Mean error", "Worst error")
        row(*["---"] * 5)
        for name, other in itertools.product(plans, plans):
            split, end, step = plans[name]
            mapped = {
                stamp: complex(x, y)
                for stamp, x, y, _ in read_tum(self.folder / f"{name}-whole.tum")
            }
            found = []
            for start in range(split, end, step):
                flags = "--start", start, "--end", start + step
                rows = self.localize(files_of(name)[0], self.folder / f"{other}.yaml", *flags)[0]
                found += [[abs(mapped[stamp] - complex(x, y)) for stamp, x, y, _ in rows]] * bool(
                    len(rows)
                )
            errors = 100 * np.concatenate([[], *found])
            figures = [f"{errors.mean():.1f} cm", f"{errors.max():.0f} cm"] if found else ["", ""]
            row(name, other, f"{len(found)} of {len(range(split, end, step))}", *figures)

    def yard(self) -> None:
        row(
            "Seed",
            "First pose",
            "Map ready",
            "Whole command",
            "Memory",
            "Scans with a pose",
            "Mean error",
        )
        row(*["---"] * 7)
        for seed in self.options.seeds:
            drive = Drive("yard300", seed, ROBOTS["fast"], 1, (0.3, 0.32))
            for is_given in True, False:
                it = self.run(f"yard300-{seed}-1", drive, self.true_map("yard300", seed), is_given)
                seconds = [f"{it.report['seconds'][key]:.1f} s" for key in ("map", "total")]
                error = f"{100 * it.errors.mean():.1f} cm" if it.errors.size else ""
                row(
                    seed,
                    "given" if is_given else "none",
                    *seconds,
                    f"{it.megabytes:.0f} MB",
                    f"{it.share:.0%}",
                    error,
                )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "table", choices=["tracking", "search", "foreign", "carried", "logs", "yard"]
    )
    parser.add_argument("--seeds", type=int, nargs="+", default=[1])
    parser.add_argument("--sites", choices=LIMITS, nargs="+", default=list(LIMITS))
    parser.add_argument("--robots", choices=ROBOTS, nargs="+", default=["cheap"])
    parser.add_argument("--keep", type=Path, help="a folder in which to keep the bags")
    parser.add_argument("--verbose", action="store_true", help="print a line for each drive")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = (options.keep or Path(temporary)).resolve()
        folder.mkdir(exist_ok=True)
        getattr(Bench(folder, options), options.table)()

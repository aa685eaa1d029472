"""A map, as arrays."""

from __future__ import annotations

import json
import math
import os
import tempfile
from pathlib import Path
from typing import Any, Literal, overload

import numpy as np
from numpy.typing import NDArray

from . import _native
from ._messages import AbsentError
from ._results import Floats, Report, Trajectory, trajectory_of

StrPath = str | os.PathLike[str]


def file_name(path: StrPath) -> str:
    """A path, with `~` expanded as a shell would."""
    return os.path.expanduser(os.fsdecode(path))


class Map:
    """An occupancy map. `map`, `slam`, `load` and `Slam.finish` return one.

    Each array has a row for each y, from the lowest, and a column for each x. So
    `imshow(m.layer("belief"), origin="lower", extent=m.extent)` draws it in metres.
    """

    report: Report
    """What the call that made the map has to tell, such as `agreement` and `calibration`."""

    def __init__(
        self, native: _native.Map, report: Report | None = None, file: str | None = None
    ) -> None:
        self._native, self._file = native, file
        self.report = report or Report()

    @property
    def layers(self) -> list[str]:
        """The names that `layer` takes. They depend on the backend and the settings."""
        return self._native.layers()

    @overload
    def layer(self, name: Literal["map"]) -> NDArray[np.int8]: ...  # type: ignore[overload-overlap]
    @overload
    def layer(self, name: str) -> Floats: ...
    def layer(self, name: str) -> NDArray[Any]:
        """A copy of one layer.

        `map` is what Nav2 gets: 0 for free, 100 for occupied and -1 for unknown. The others are
        floats, and NaN where nothing was observed. They run from 0 to 1, except for `count`.
        """
        values, shape = self._native.classes() if name == "map" else self._native.layer(name)
        return values.reshape(shape)

    def masses(self) -> Floats:
        """Each cell's masses of occupied, free and unknown, with shape (rows, columns, 3).

        Under a Bayesian backend they are p, 1 - p and 0. They are NaN where nothing was observed.
        """
        values, shape = self._native.masses()
        return values.reshape(*shape, 3)

    @property
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and of columns."""
        return self._native.geometry()[0]

    @property
    def resolution(self) -> float:
        """The side of a cell, in metres."""
        return self._native.geometry()[1]

    @property
    def origin(self) -> tuple[float, float]:
        """The x and y of the map's lower left corner, in metres."""
        return self._native.geometry()[2]

    @property
    def extent(self) -> tuple[float, float, float, float]:
        """The left, right, bottom and top edge in metres, as `imshow` takes them."""
        (rows, columns), side, (x, y) = self._native.geometry()
        return x, x + columns * side, y, y + rows * side

    def cell(self, x: float, y: float) -> tuple[int, int]:
        """The row and the column of one point. A point outside the map is an `IndexError`."""
        (rows, columns), side, (left, bottom) = self._native.geometry()
        row, column = (float(y) - bottom) / side, (float(x) - left) / side
        if not (0 <= row < rows and 0 <= column < columns):
            raise IndexError(f"({x}, {y}) is outside the map, whose extent is {self.extent}")
        return math.floor(row), math.floor(column)

    @property
    def scans(self) -> int | None:
        """The number of scans in the map, or None for a Nav2 map."""
        return self._native.scans()

    @property
    def settings(self) -> dict[str, Any]:
        """The settings in force. They can be passed on as keywords."""
        settings: dict[str, Any] = json.loads(self._native.settings())
        infinite = {"inf": math.inf, "-inf": -math.inf}
        return settings | {
            name: infinite[value] for name, value in settings.items() if value in list(infinite)
        }

    @property
    def trajectories(self) -> list[Trajectory]:
        """The poses that the SLAM has found. Drives whose stamps overlap have one each."""
        return [trajectory_of(arrays, Report()) for arrays in self._native.trajectories()]

    @property
    def trajectory(self) -> Trajectory:
        """The first of `trajectories`, which is saved as `PREFIX.tum`."""
        found = self.trajectories
        if not found:
            raise AbsentError("the map has no trajectory; only slam() and refine=True compute one")
        return found[0]

    def save(self, prefix: StrPath) -> list[Path]:
        """Writes `PREFIX.yaml` for Nav2, `PREFIX.occ` and the rest, and returns the paths.

        Another map under that prefix is kept as a copy.
        """
        return [Path(file) for file in self._native.save(file_name(prefix))]

    def __getstate__(self) -> dict[str, Any]:
        """A map is copied and pickled as its files, which round its poses to 0.01 mm."""
        files = {}
        if self.scans is not None and self.shape != (0, 0):
            with tempfile.TemporaryDirectory(prefix="occfuse-") as folder:
                saved = self.save(Path(folder, "map"))
                files = {it.name: it.read_bytes() for it in saved if it.suffix in (".occ", ".tum")}
        return self.__dict__ | {"_native": (files, self._native.settings())}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        files, settings = state["_native"]
        keywords = [
            (name, [str(item) for item in (value if isinstance(value, list) else [value])])
            for name, value in json.loads(settings).items()
        ]
        if self._file is not None:
            self._native = _native.load(self._file, [])
        elif not files:
            self._native = _native.Map(keywords)
        else:
            with tempfile.TemporaryDirectory(prefix="occfuse-") as folder:
                for name, content in files.items():
                    Path(folder, name).write_bytes(content)
                self._native = _native.load(os.path.join(folder, "map.occ"), keywords)

    def __repr__(self) -> str:
        (rows, columns), side, _ = self._native.geometry()
        size = f"{columns * side:.1f} x {rows * side:.1f} m in {columns} x {rows} cells"
        backend = self.settings.get("backend")
        origin = f"{self.scans} scans, backend {backend}" if backend else "from a Nav2 map"
        return f"<occfuse.{type(self).__name__}: {size}, {origin}>"

    def _repr_png_(self) -> bytes | None:
        """How a notebook shows it."""
        return self._native.picture()

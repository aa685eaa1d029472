"""Reports and trajectories."""

from __future__ import annotations

import json
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import DTypeLike, NDArray

Floats: TypeAlias = NDArray[np.float64]


class Report(dict[str, Any]):
    """What a command prints with `--json`. Its keys are attributes too.

    It shows itself as the text that the command prints otherwise.
    """

    def __init__(self, content: str = "{}", text: str = "") -> None:
        super().__init__(json.loads(content))
        self._text = text

    def __getattr__(self, name: str) -> Any:
        if name in self:
            return self[name]
        raise AttributeError(f"the report has no {name!r}; it has {', '.join(self)}")

    def __dir__(self) -> list[str]:
        return [*super().__dir__(), *self]

    def __repr__(self) -> str:
        return self._text or super().__repr__()


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory:
    """The poses of the robot's base in the map's frame, in the order of their stamps.

    As an array, it has the rows of a TUM file: time, x, y, z, qx, qy, qz and qw.
    """

    stamps: NDArray[np.int64]
    """Nanoseconds, with shape (N,)."""
    positions: Floats
    """Metres, with shape (N, 3)."""
    quaternions: Floats
    """x, y, z and w, with shape (N, 4)."""
    report: Report = field(default_factory=Report)
    """What `localize` has to tell besides."""

    @property
    def times(self) -> Floats:
        """The stamps in seconds."""
        return self.stamps / 1e9

    @property
    def poses(self) -> Floats:
        """x, y and yaw, with shape (N, 3)."""
        x, y, z, w = self.quaternions.T
        yaw = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        return np.column_stack([self.positions[:, :2], yaw])

    def __len__(self) -> int:
        return len(self.stamps)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(np.column_stack([self.times, self.positions, self.quaternions]), dtype)

    def __repr__(self) -> str:
        seconds = np.ptp(self.stamps) / 1e9 if len(self) else 0
        return f"<occfuse.Trajectory: {len(self)} poses in {seconds:.1f} s>"


def trajectory_of(arrays: tuple[NDArray[np.int64], Floats], report: Report) -> Trajectory:
    stamps, numbers = arrays
    order = np.argsort(stamps, kind="stable")
    rows = numbers.reshape(-1, 7)[order]
    return Trajectory(stamps[order], rows[:, :3], rows[:, 3:], report)

"""Scores a trajectory on the relations of the Freiburg SLAM benchmark (Kümmerle et al. 2009).

python3 benches/relations.py TRAJECTORY.tum LOG.relations
"""

import sys
from pathlib import Path
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]


def read_tum(path: Path) -> Floats:
    """Rows of time, x, y and heading, from a file of level poses."""
    time, x, y, _, _, _, qz, qw = np.loadtxt(path).T
    return np.column_stack([time, x, y, 2 * np.arctan2(qz, qw)])


def mean_errors(poses: Floats, relations: Path, may_lack: bool = False) -> tuple[float, float]:
    """The mean error in metres and degrees. A relation is the true pose of one scan as seen from
    another, and both scans must have a pose unless it `may_lack` one."""
    first, second, x, y, _, _, _, yaw = np.loadtxt(relations).T
    poses = poses[np.argsort(poses[:, 0])]
    between = (poses[1:, 0] + poses[:-1, 0]) / 2
    start, end = (poses[np.searchsorted(between, times)] for times in (first, second))
    is_posed = np.maximum(abs(start[:, 0] - first), abs(end[:, 0] - second)) <= 1e-3
    if not (may_lack or is_posed.all()):
        raise ValueError(f"{relations} names scans that have no pose")
    _, dx, dy, turn = (end - start).T
    metres = abs((dx + 1j * dy) * np.exp(-1j * start[:, 3]) - (x + 1j * y))
    degrees = abs(np.angle(np.exp(1j * (turn - yaw)), deg=True))
    return float(metres[is_posed].mean()), float(degrees[is_posed].mean())


if __name__ == "__main__":
    metres, degrees = mean_errors(read_tum(Path(sys.argv[1])), Path(sys.argv[2]))
    print(f"{metres:.4f} m, {degrees:.3f} degrees")

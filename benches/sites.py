"""Simulated sites. Each gives its walls and a tour, with points in the plane as complex numbers.

`fixed` draws what stays, such as walls and racks, and `today` what stands elsewhere on each day.
"""

from collections.abc import Callable
from functools import partial
from itertools import pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.random import Generator
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
# Arrays of segments, each a pair of points, and the corners of the tour.
Site: TypeAlias = tuple[list[Array], list[complex]]


def outline(corners: ArrayLike) -> Array:
    points = np.asarray(corners, complex)
    return np.stack([points, np.roll(points, -1)], 1)


def rectangle(left: float, bottom: float, right: float, top: float) -> Array:
    return np.array([left, right, right, left]) + 1j * np.array([bottom, bottom, top, top])


def box(centre: complex, length: float, width: float, yaw: float = 0.0) -> Array:
    return outline(centre + np.exp(1j * yaw) * rectangle(-length, -width, length, width) / 2)


def with_doors(corners: Array, spacing: float | None, random: Generator) -> Array:
    """A closed wall with a recess to its right every `spacing` metres, or else at random."""
    points, width, depth = [], 0.9, 0.15
    for start, end in outline(corners):
        along, at = (end - start) / abs(end - start), 1.5
        points.append(start)
        while at + width < abs(end - start) - 1:
            recess = np.array([0, -1j * depth, width - 1j * depth, width])
            points += list(start + (at + recess) * along)
            at += spacing or random.uniform(3, 14)
    return outline(points)


def up_and_down(ends: tuple[float, float], lanes: int, pitch: float) -> list[complex]:
    return [x + 1j * pitch * lane for lane in range(lanes) for x in ends[:: -1 if lane % 2 else 1]]


def warehouse(fixed: Generator, today: Generator) -> Site:
    """Identical racks. A third of the pallets change each day."""
    rows, bays = int(fixed.integers(6, 8)), int(fixed.integers(10, 13))
    length = bays * 2.8
    parts = [outline(rectangle(-5, -2.8, length + 5, rows * 5.4 + 2.8))]
    for y in (np.arange(rows)[:, None] * 5.4 + [2.1, 3.3]).ravel():
        for bay in range(bays + 1):
            parts += [box(bay * 2.8 + 1j * (y + side), 0.1, 0.1) for side in (-0.5, 0.5)]
        for x in (np.arange(bays)[:, None] * 2.8 + [0.5, 1.4, 2.3]).ravel():
            usual, new = ((each.random(), *each.normal(0, 0.03, 3)) for each in (fixed, today))
            chance, dx, dy, yaw = new if today.random() < 0.33 else usual
            if chance < 0.75:
                parts.append(box(x + dx + 1j * (y + dy), 0.75, 1.1, yaw))
    tour = up_and_down((-2.5, length + 2.5), rows + 1, 5.4)
    return parts, [*tour, tour[-1].real, tour[0]]


def garage(fixed: Generator, today: Generator) -> Site:
    """A grid of pillars. All cars change each day."""
    lanes, bays = 4, int(fixed.integers(21, 27))
    length = bays * 2.5
    parts = [outline(rectangle(-7, -8.2, length + 7, (lanes - 1) * 16 + 8.2))]
    for y in (np.arange(lanes)[:, None] * 16 + [-5.4, 5.4]).ravel():
        parts += [box(bay * 2.5 + 1j * y, 0.45, 0.45) for bay in range(0, bays + 1, 3)]
        for bay in np.flatnonzero(today.random(bays) < 0.55):
            centre = bay * 2.5 + 1.25 + 1j * (y + today.normal(0, 0.2))
            parts.append(box(centre, 1.75, today.uniform(3.9, 4.7), today.normal(0, 0.02)))
    tour = up_and_down((-3.5, length + 3.5), lanes, 16)
    return parts, [*tour, tour[0]]


def office(fixed: Generator, today: Generator) -> Site:
    """Twelve rooms off a corridor. A third of the furniture changes each day."""
    walls = np.r_[0, np.cumsum(fixed.uniform(4, 6.5, 6))]
    parts, tour = [outline(rectangle(0, -6, walls[-1], 6))], []
    for side in (1, -1):
        for left, right in list(pairwise(walls))[::side]:
            door = fixed.uniform(left + 1, right - 1)
            for start, end in (left, door - 0.5), (door + 0.5, right):
                parts.append(box((start + end) / 2 + 1j * side, end - start, 0.1))
            parts.append(box(right + 3.5j * side, 0.1, 5))
            least, most = [left + 0.5, 1.6, 0.2, 0.2, 0], [right - 0.5, 5.5, 1.2, 0.6, 3.14]
            for _ in range(7):
                usual, new = (each.uniform(least, most) for each in (fixed, today))
                x, y, *shape = map(float, np.array(new if today.random() < 0.33 else usual))
                if abs(x - door) > 1.0 or y > 4.4:
                    parts.append(box(x + 1j * y * side, *shape))
            tour += [door, door + 3.3j * side, door]
    return parts, [*tour, tour[0]]


def arena(fixed: Generator, today: Generator) -> Site:
    """A round concourse with shop fronts at random."""
    radius = fixed.uniform(28, 36)
    directions: Array = np.roll(np.repeat(np.exp(2j * np.pi * np.arange(90) / 90), 2), -1)
    parts = []
    for side in (-1, 1):
        fronts = radius + side * (2.5 + 0.4 * (fixed.random(90) < 0.15))
        parts.append(outline(directions * np.repeat(fronts, 2)))
    for angle in today.uniform(0, 6.28, 10):
        centre = (radius + today.choice([-1.7, 1.7])) * np.exp(1j * angle)
        parts.append(box(centre, 0.7, 1.2, angle))
    return parts, list(radius * np.exp(2j * np.pi * np.arange(49) / 48))


def hotel(fixed: Generator, today: Generator) -> Site:
    """Two rings of corridors that share a side, with the same door every 4 m."""
    x, y = fixed.uniform(34, 44), fixed.uniform(28, 38)
    parts = [with_doors(rectangle(-1, -1, 2 * x + 1, y + 1), 4, fixed)]
    for left in (0, x):
        parts.append(with_doors(rectangle(left + 1, 1, left + x - 1, y - 1)[::-1], 4, fixed))
    for side in (-0.78, -0.78, y + 0.78, y + 0.78):
        parts.append(box(today.uniform(3, 2 * x - 3) + 1j * side, 0.9, 0.35))
    up = 1j * y
    return parts, [0, x, 2 * x, 2 * x + up, x + up, up, 0, x, x + up, up, 0]


def hospital(fixed: Generator, today: Generator) -> Site:
    """One loop of half a kilometre, with a door now and then."""
    x, y = fixed.uniform(140, 160), fixed.uniform(90, 110)
    parts = [
        with_doors(rectangle(-1.3, -1.3, x + 1.3, y + 1.3), None, fixed),
        with_doors(rectangle(1.3, 1.3, x - 1.3, y - 1.3)[::-1], None, fixed),
    ]
    for side in [-0.95] * 4 + [y + 0.95] * 4:
        parts.append(box(today.uniform(3, x - 3) + 1j * side, 2.0, 0.6))
    return parts, [0, x, x + 1j * y, 1j * y, 0]


def yard(side: int, fixed: Generator, _today: Generator) -> Site:
    """A fenced square with crates between its rows. The tour ends at the far side."""
    parts = [outline(rectangle(-2.5, -2.5, side + 2.5, side + 2.5))]
    for row in sorted([*range(0, side, 10)] * (side * 6 // 10)):
        centre = fixed.uniform(3, side - 3) + 1j * (row + fixed.uniform(2.8, 7.2))
        parts.append(box(centre, *np.array(fixed.uniform([0.4, 0.4, 0], [2.4, 2.4, np.pi]))))
    return parts, up_and_down((0, side), side // 10 + 1, 10)


SITES: dict[str, Callable[[Generator, Generator], Site]] = {
    **{site.__name__: site for site in (warehouse, garage, office, arena, hotel, hospital)},
    **{f"yard{side}": partial(yard, side) for side in (90, 300)},
}

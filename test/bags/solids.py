"""Rooms made of convex solids, and the clouds that 3D lidars and depth cameras take of them."""

import math

import numpy as np

# The walls run through cell centres.
WEST, EAST, SOUTH, NORTH = -4.025, 8.025, -3.025, 4.025
FLOAT32, FLOAT64, UINT32 = 7, 8, 6


def box(x, y, z):
    """A solid as the planes n.p <= d that bound it, from its extent along each axis."""
    normals = np.vstack([-np.eye(3), np.eye(3)])
    return normals, np.array([-x[0], -y[0], -z[0], x[1], y[1], z[1]], float)


def ramp(start, end, rise, y=(SOUTH, NORTH)):
    """Climbs along x to a platform that goes on to the east wall."""
    normals, offsets = box((start, EAST), y, (-1, rise))
    slope = rise / (end - start)
    return np.vstack([normals, [-slope, 0, 1]]), np.append(offsets, -slope * start)


def room(ceiling=2.6):
    x, y, z = (WEST - 1, EAST + 1), (SOUTH - 1, NORTH + 1), (-1, ceiling + 1)
    walls = [box((x[0], WEST), y, z), box((EAST, x[1]), y, z)]
    walls += [box(x, (y[0], SOUTH), z), box(x, (NORTH, y[1]), z)]
    return [*walls, box(x, y, (-1, 0)), box(x, y, (ceiling, z[1]))]


def rigid(x=0.0, y=0.0, z=0.0, yaw=0.0, pitch=0.0, roll=0.0):
    """A pose as a matrix."""
    matrix = np.eye(4)
    for angle, (a, b) in [(yaw, (0, 1)), (pitch, (2, 0)), (roll, (1, 2))]:
        turn = np.eye(4)
        turn[a, a] = turn[b, b] = math.cos(angle)
        turn[a, b], turn[b, a] = -math.sin(angle), math.sin(angle)
        matrix = matrix @ turn
    matrix[:3, 3] = x, y, z
    return matrix


def quaternion(matrix):
    """x, y, z, w."""
    (a, b, c), (d, e, f), (g, h, i) = matrix[:3, :3]
    rows = [
        [a - e - i, d + b, g + c, h - f],
        [d + b, e - a - i, h + f, c - g],
        [g + c, h + f, i - a - e, d - b],
        [h - f, c - g, d - b, a + e + i],
    ]
    return [float(part) for part in np.linalg.eigh(rows)[1][:, -1]]


def unit_vectors(bearings, elevations):
    flat = np.cos(elevations)
    return np.stack([flat * np.cos(bearings), flat * np.sin(bearings), np.sin(elevations)], -1)


def rings(lines=16, degrees=15.0, columns=900):
    """A spinning lidar's directions, a row for each line."""
    bearings = np.arange(columns) * 2 * math.pi / columns
    return unit_vectors(*np.meshgrid(bearings, np.radians(np.linspace(degrees, -degrees, lines))))


def scatter(step, points=20_000):
    """Directions that never repeat, from -7 to 52 degrees, as a Livox Mid-360 has them."""
    random = np.random.default_rng(step)
    bearings, degrees = random.uniform(0, 2 * math.pi, points), random.uniform(-7, 52, points)
    return unit_vectors(bearings, np.radians(degrees))[None]


def pixels(width=160, height=120):
    """A depth camera's directions in its optical frame: x to the right, y down, z ahead."""
    x, y = np.meshgrid(np.linspace(-0.95, 0.95, width), np.linspace(-0.55, 0.55, height))
    rays = np.stack([x, y, np.ones_like(x)], -1)
    return rays / np.linalg.norm(rays, axis=-1, keepdims=True)


OPTICAL = rigid(yaw=-math.pi / 2, roll=-math.pi / 2)


def ranges(solids, pose, directions):
    """Metres to the first solid in each direction; inf for none."""
    rays = np.float32(pose[:3, :3] @ directions.reshape(-1, 3).T)
    nearest = np.full(rays.shape[1], np.inf, np.float32)
    with np.errstate(divide="ignore", invalid="ignore"):
        for normals, offsets in solids:
            speed = np.float32(normals) @ rays + np.float32(1e-12)
            reach = np.float32(offsets - normals @ pose[:3, 3])[:, None] / speed
            enters = np.where(speed < 0, reach, -np.inf).max(0)
            leaves = np.where(speed > 0, reach, np.inf).min(0)
            nearest = np.where((enters > 0) & (enters <= leaves), np.fmin(nearest, enters), nearest)
    return nearest.reshape(directions.shape[:-1])


def cloud(solids, pose, directions, noise=0.0, seed=0, max_range=50.0):
    """The points in the sensor's frame, in rows; NaN where nothing returns."""
    metres = ranges(solids, pose, directions)
    metres = metres + np.random.default_rng(seed).normal(0, noise, metres.shape)
    return directions * np.where(metres < max_range, metres, np.nan)[..., None]


def layout(points, kind="<f4", padding=4, row_padding=0, time=None):
    """A PointCloud2's members after its header, with each field as name, offset and type. `time`
    is the name, the type and the values of a further field."""
    columns = [(name, kind, points[..., i]) for i, name in enumerate("xyz")]
    columns = columns[::-1] + [(time[0], kind[0] + time[1], time[2])] if time else columns
    types = [("padding", f"V{padding}"), *((name, kind) for name, kind, _ in columns)]
    records = np.zeros(points.shape[:2], types)
    for name, _, values in columns:
        records[name] = values
    numbers = {"f4": FLOAT32, "f8": FLOAT64, "u4": UINT32}
    fields = [(name, records.dtype.fields[name][1], numbers[t[1:]]) for name, t, _ in columns]
    height, width = records.shape
    rows = records.view(np.uint8).reshape(height, width * records.itemsize)
    data = np.pad(rows, ((0, 0), (0, row_padding)), constant_values=77)
    return height, width, fields, kind[0] == ">", records.itemsize, data.shape[1], data.ravel()


BOX = (2.0, 2.6), (-0.3, 0.3)
TABLE = (3.0, 4.2), (1.5, 2.3)
LINTEL = (-2.2, -2.0), (SOUTH, NORTH)
EMPTY = [*room(), box(*LINTEL, (2.1, 2.6))]
FURNISHED = [*EMPTY, box(*BOX, (0, 0.25)), box(*TABLE, (0.72, 0.75))]


def approach(step):
    """The robot drives at the box for 45 steps, and then stands so near that it looks over it."""
    return rigid(-3 + 0.1 * min(step, 45), 0.0)


def inside(points, area, margin=0.0):
    (x, y), ((west, east), (south, north)) = points, area
    return (x > west - margin) & (x < east + margin) & (y > south - margin) & (y < north + margin)


def strays(points, *areas):
    """The number of points that are over 10 cm from the walls and from these areas."""
    is_stray = inside(points, ((WEST, EAST), (SOUTH, NORTH)), -0.1)
    is_stray |= ~inside(points, ((WEST, EAST), (SOUTH, NORTH)), 0.1)
    for area in areas:
        is_stray &= ~inside(points, area, 0.1)
    return int(is_stray.sum())


def share(points, area):
    """The share of an area's 5 cm cells that these centres make up."""
    (west, east), (south, north) = area
    return inside(points, area).sum() * 0.05**2 / ((east - west) * (north - south))

"""A mapper and a SLAM that take their scans from arrays."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from . import _native
from ._arguments import Arguments
from ._map import Map
from ._messages import Error, SettingsError, tell
from ._results import Floats, Report

if TYPE_CHECKING:
    from typing_extensions import Unpack

    from ._keywords import Settings

# Scans are passed on in batches, between which Python acts on Ctrl-C.
MAPPER_BATCH = 2048
SLAM_BATCH = 64
# Times may step back by this many seconds, as those of a log do.
JITTER = 2.0
POSE_SHAPES = [(3,), (7,), (4, 4)]


def numbers(name: str, values: ArrayLike, dtype: DTypeLike) -> NDArray[Any]:
    try:
        # `np.asarray` would drop the mask, and so take the ranges that it hides for good ones.
        if isinstance(values, np.ma.MaskedArray):
            values = np.ma.filled(values.astype(dtype), np.nan)
        return np.require(values, dtype, ["C", "A", "E"])
    except (TypeError, ValueError) as error:
        raise SettingsError(f"{name} is no array of numbers: {error}") from None


def pose_rows(name: str, values: ArrayLike, scans: tuple[int, ...]) -> Floats:
    """A row for each scan. `scans` is () for a single scan, and (N,) for N of them."""
    poses = numbers(name, values, np.float64)
    allowed = [(*scans, *shape) for shape in POSE_SHAPES]
    if poses.shape not in allowed:
        raise SettingsError(
            f"{name} has the shape {poses.shape}; allowed: {allowed[0]} for x, y and yaw, "
            f"{allowed[1]} for a position and a quaternion, or {allowed[2]} for matrices"
        )
    return poses.reshape(math.prod(scans), math.prod(poses.shape[len(scans) :]))


def times_of(values: ArrayLike, scans: tuple[int, ...]) -> Floats:
    times = numbers("time", values, np.float64)
    if times.shape != scans:
        raise SettingsError(
            f"time has the shape {times.shape}; allowed: {scans}, one for each scan"
        )
    if not (np.abs(times) < 9e9).all():
        raise SettingsError("time is not finite or beyond 9e9; give seconds, and not nanoseconds")
    return times.reshape(-1)


def ranges_of(values: ArrayLike) -> NDArray[np.float32]:
    ranges = numbers("ranges", values, np.float32)
    if ranges.ndim not in (1, 2):
        raise SettingsError(
            f"ranges has the shape {ranges.shape}; allowed: (beams,), or (scans, beams)"
        )
    return ranges


def cloud_of(values: ArrayLike, time: float, frame: str) -> _native.Scans:
    points = numbers("points", values, np.float32)
    if points.ndim != 2 or points.shape[1] != 3:
        raise SettingsError(f"points has the shape {points.shape}; allowed: (points, 3)")
    return _native.Scans.of_points(points, times_of(time, ())[0], frame)


def batches(count: int, size: int) -> Iterator[slice]:
    return (slice(start, start + size) for start in range(0, count, size))


class Mapper(Map):
    """A map that grows as you insert scans whose poses you know.

    The keywords are the settings, such as `backend="dempster"` and `resolution=0.1`.
    """

    def __init__(self, **settings: Unpack[Settings]) -> None:
        with Arguments() as arguments:
            super().__init__(_native.Map(arguments.keywords(settings)))
        self._needs_times = bool(self.settings["half_life"] or self.settings["conflict"])

    def insert(
        self,
        ranges: ArrayLike,
        pose: ArrayLike,
        *,
        angle_min: float,
        angle_increment: float,
        time: ArrayLike | None = None,
        range_min: float = 0.0,
        range_max: float = math.inf,
        frame: str = "laser",
    ) -> None:
        """Fuses one scan, or a row of `ranges` for each of many.

        `pose` is the lidar's in the map's frame: x, y and yaw, a position and a quaternion (x, y,
        z, w), or a 4 x 4 matrix. `time` is in seconds. The rest is as in a `LaserScan`.

        It warns of scans that it refuses, and raises `Error` if it refuses all. If Ctrl-C stops
        it between two batches of scans, the map is left as it was.
        """
        rows = ranges_of(ranges)
        scans, rows = rows.shape[:-1], np.atleast_2d(rows)
        poses, times = pose_rows("pose", pose, scans), self._times(time, scans)
        _native.check_poses(poses)
        lidar = frame, (angle_min, angle_increment), 0.0, (range_min, range_max)
        refusals: list[str] = []
        before = self._native.fork() if len(rows) > MAPPER_BATCH else self._native
        try:
            for batch in batches(len(rows), MAPPER_BATCH):
                part = _native.Scans.of_ranges(rows[batch], times[batch], *lidar)
                refusals += self._native.insert(part, poses[batch])
        except KeyboardInterrupt:
            self._native = before
            raise
        report_refusals(refusals, len(rows))

    def insert_points(
        self, points: ArrayLike, pose: ArrayLike, *, time: float | None = None, frame: str = "lidar"
    ) -> None:
        """Fuses a point cloud, which has a row of x, y and z in the sensor's frame for each point.

        The floor lies `base_height` below the sensor, or without that setting at the height 0.
        """
        cloud = cloud_of(points, self._times(time, ())[0], frame)
        report_refusals(self._native.insert(cloud, pose_rows("pose", pose, ())), 1)

    def merge(self, other: Map) -> None:
        """Fuses another map of the same frame and settings into this one, cell by cell."""
        self._native.merge(other._native)

    def _times(self, time: ArrayLike | None, scans: tuple[int, ...]) -> Floats:
        if time is None and self._needs_times:
            raise SettingsError("half_life and conflict need each scan's time; give it in seconds")
        return times_of(np.zeros(scans) if time is None else time, scans)


def report_refusals(refusals: list[str], scans: int) -> None:
    causes = Counter(refusals).items()
    messages = [f"{count} of {scans} scans were left out: {cause}" for cause, count in causes]
    if refusals and len(refusals) == scans:
        raise Error("\n".join(messages))
    if messages:
        tell(messages, [])


class Slam:
    """Finds the poses of the scans that you push, and in the end makes their map.

    The keywords are the settings, with the defaults of `occfuse slam`.
    """

    def __init__(self, **settings: Unpack[Settings]) -> None:
        with Arguments() as arguments:
            self._native = _native.Slam(arguments.keywords(settings))
        # The latest time of each lidar.
        self._latest: dict[str, float] = {}

    def push(
        self,
        ranges: ArrayLike,
        odometry: ArrayLike | None = None,
        *,
        time: ArrayLike,
        angle_min: float,
        angle_increment: float,
        mount: ArrayLike = (0.0, 0.0, 0.0),
        time_increment: float = 0.0,
        range_min: float = 0.0,
        range_max: float = math.inf,
        frame: str = "laser",
    ) -> Floats:
        """Tracks one scan, or a row of `ranges` for each of many.

        `odometry` is the robot's base at each scan, and `mount` is the lidar on that base. Both are
        poses as in `Mapper.insert`. `time` is in seconds, and `frame` tells lidars apart.

        It returns x, y and yaw of the base at each scan, or NaN if the scan is lost. Later loop
        closures correct these poses, so take the final ones from `finish().trajectory`.
        """
        rows = ranges_of(ranges)
        scans, rows = rows.shape[:-1], np.atleast_2d(rows)
        times, mounted = times_of(time, scans), pose_rows("mount", mount, ())
        base = odometry_rows(odometry, scans)
        latest = np.maximum.accumulate([self._latest.get(frame, -math.inf), *times])[1:]
        if (times < latest - JITTER).any():
            raise Error(
                f"time goes back by {(latest - times).max():.1f} s. Push each scan once and in "
                "order; to start again, as after an interrupted push, make a new Slam"
            )
        lidar = frame, (angle_min, angle_increment), time_increment, (range_min, range_max)
        poses = np.empty((len(rows), 3))
        for batch in batches(len(rows), SLAM_BATCH):
            part = _native.Scans.of_ranges(rows[batch], times[batch], *lidar)
            self._latest[frame] = latest[batch][-1]
            poses[batch] = self._native.push(part, mounted, base[batch]).reshape(-1, 3)
        return poses.reshape(*scans, 3)

    def finish(self) -> Map:
        """Optimises all poses and draws the map. The `Slam` takes no more scans after that."""
        native, report = self._native.finish()
        return Map(native, Report(report))

    def __getstate__(self) -> NoReturn:
        raise TypeError("a Slam cannot be copied or pickled, but the Map that finish() gives can")


def odometry_rows(odometry: ArrayLike | None, scans: tuple[int, ...]) -> Floats:
    rows = np.empty((0, 3)) if odometry is None else pose_rows("odometry", odometry, scans)
    _native.check_poses(rows)
    return rows

"""Drives of simulated robots through the sites, as bags whose true poses are known."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.random import Generator, default_rng
from rosbags.rosbag2 import Writer
from rosbags.typesys import Stores, get_typestore
from sites import SITES, Array, box

# The seconds between two samples of the true path.
TICK = 0.01
SHIN = box(0, 0.12, 0.12)


@dataclass(frozen=True)
class Robot:
    beams: int = 360
    degrees: float = 360.0
    reach: float = 12.0
    period: float = 0.125
    # The share of the period that one scan takes.
    sweep: float = 1.0
    # The share of the range that is noise, on top of 5 mm.
    noise: float = 0.005
    dropouts: float = 0.05
    # The seconds by which the stamps are late.
    latency: float = 0.0
    # Whether the last beam is taken first, which the message does not say.
    is_clockwise: bool = False
    has_time_increment: bool = True
    speed: float = 0.6
    turn_rate: float = 0.9
    # The factors on the odometry's distances and turns, and the radians that it adds each metre.
    scale: float = 1.02
    turn_scale: float = 1.04
    veer: float = 0.006
    # The lidar's true place on the base, and the x, y and yaw that tf adds to it.
    mount: complex = 0.12
    mount_error: tuple[float, float, float] = (0.0, 0.0, 0.0)


ROBOTS = {
    "cheap": Robot(),
    "late": Robot(latency=0.11, has_time_increment=False, turn_rate=1.4),
    "clockwise": Robot(is_clockwise=True, period=0.18, turn_rate=1.3),
    "askew": Robot(mount_error=(-0.08, 0.04, -0.05)),
    "skid": Robot(turn_scale=1.35, veer=0.02, turn_rate=1.2, speed=0.9),
    "industrial": Robot(
        beams=541,
        degrees=270.0,
        reach=25.0,
        period=0.1,
        sweep=0.2,
        noise=0.0005,
        dropouts=0.0,
        speed=1.4,
        scale=1.005,
        turn_scale=1.01,
        veer=0.001,
        mount=0.45,
    ),
    "faulty": Robot(
        latency=0.08,
        has_time_increment=False,
        is_clockwise=True,
        period=0.15,
        mount_error=(0.06, -0.05, 0.04),
        turn_scale=1.25,
        veer=-0.015,
        turn_rate=1.2,
    ),
    "short": Robot(reach=6.0, period=0.2, noise=0.01, speed=0.4),
    "fast": Robot(speed=2.5, sweep=0.2, turn_rate=1.4),
}


def travel(corners: list[complex], part: tuple[float, float], robot: Robot) -> tuple[Array, Array]:
    """The position and the yaw at each tick. The robot turns on the spot at each corner."""
    tour = np.asarray(corners, complex)
    tour = tour[np.r_[True, abs(np.diff(tour)) > 1e-6]]
    laps = np.concatenate([tour[:1], *[tour[1:]] * int(np.ceil(part[1]))])
    along = np.r_[0, np.cumsum(abs(np.diff(laps)))]
    start, end = np.array(part) * abs(np.diff(tour)).sum()
    between = along[(along > start + 0.01) & (along < end - 0.01)]
    stops = np.interp(np.r_[start, between, end], along, laps)
    headings = np.unwrap(np.angle(np.diff(stops)))
    turns, legs = abs(np.diff(headings, prepend=headings[0])), abs(np.diff(stops))
    times = np.r_[0, 1 + np.cumsum(np.c_[turns / robot.turn_rate + 1e-6, legs / robot.speed])]
    ticks, window = np.arange(-1, times[-1] + 2, TICK), np.hanning(61) / np.hanning(61).sum()

    def smoothed(values: Array) -> Array:
        return np.convolve(np.interp(ticks, times, values), window, "valid")

    places = np.r_[stops[0], np.c_[stops[:-1], stops[1:]].ravel()]
    return smoothed(places), smoothed(np.r_[headings[0], np.repeat(headings, 2)])


def odometry(places: Array, yaws: Array, robot: Robot, random: Generator) -> tuple[Array, Array]:
    """What the wheels report, from zero. Their random error is 1% after a metre or a radian."""
    steps, turns = abs(np.diff(places)), np.diff(yaws)
    wander = random.normal(0, 0.01, len(steps)) * np.sqrt(steps + abs(turns))
    headings = np.r_[0, np.cumsum(turns * robot.turn_scale + steps * robot.veer + wander)]
    steps = steps * robot.scale + random.normal(0, 0.01, len(steps)) * np.sqrt(steps)
    return np.r_[0, np.cumsum(steps * np.exp(0.5j * (headings[1:] + headings[:-1])))], headings


def cast(segments: Array, origins: Array, angles: Array, reach: float) -> Array:
    """The range of each beam. Beams start at `origins`, and `angles` rise through about a turn."""
    origin, moved = origins[len(origins) // 2], abs(origins[-1] - origins[0])
    start, span = segments[:, 0] - origin, segments[:, 1] - segments[:, 0]
    nearest = abs(start + np.clip((-start / span).real, 0, 1) * span)
    is_near = nearest < reach + moved
    start, span, margin = start[is_near], span[is_near], np.minimum(moved / nearest[is_near], 1.5)
    # Each segment is tried only against the beams that point roughly at it.
    width = np.angle((start + span) / start)
    low = angles[0] + (np.angle(start) + np.minimum(width, 0) - margin - angles[0]) % (2 * np.pi)
    low = low + 2 * np.pi * np.array([[-1], [0], [1]])
    first = np.searchsorted(angles, low.ravel())
    counts = np.searchsorted(angles, (low + abs(width) + 2 * margin).ravel()) - first
    segment: Array = np.repeat(np.arange(counts.size) % max(start.size, 1), counts)
    beam = np.arange(counts.sum()) + np.repeat(first - np.cumsum(counts) + counts, counts)
    to_beam = np.exp(-1j * angles)[beam]
    end, step = (start[segment] + origin - origins[beam]) * to_beam, span[segment] * to_beam
    crosses = end.imag * (end + step).imag < 0
    end, step, beam = end[crosses], step[crosses], beam[crosses]
    distance = end.real - step.real * end.imag / step.imag
    ranges = np.full(len(angles), np.inf)
    np.minimum.at(ranges, beam[distance > 0], distance[distance > 0])
    return ranges


class Drive:
    """A stretch of a site's tour, as fractions of it. Past 1 the robot goes round again."""

    def __init__(
        self,
        site: str,
        seed: int,
        robot: Robot = ROBOTS["cheap"],
        day: int = 0,
        part: tuple[float, float] = (0.0, 1.1),
    ) -> None:
        parts, self.tour = SITES[site](default_rng(seed), default_rng([seed, day, 1]))
        segments = np.concatenate(parts)
        self.segments, self.robot = segments[segments[:, 0] != segments[:, 1]], robot
        self.random = default_rng([seed, day, int(1000 * part[0]), 2])
        self.path = travel(self.tour, part, robot)
        self.start = 1.7e9 + 86400 * day + 10000 * part[0]
        self.ticks = np.arange(len(self.path[0])) * TICK
        self.wheels = odometry(*self.path, robot, self.random)
        self.step = np.radians(robot.degrees) / (robot.beams - (robot.degrees < 360))
        self.angles = self.step * np.arange(robot.beams) - np.radians(robot.degrees) / 2

    def carry_to(self, part: tuple[float, float]) -> float:
        """Adds another stretch, to which the robot is carried unknown to its wheels. Gives when."""
        places, yaws = travel(self.tour, part, self.robot)
        more, turns = odometry(places, yaws, self.robot, self.random)
        (wheels, headings), when = self.wheels, self.start + self.ticks[-1]
        more = wheels[-1] + more * np.exp(1j * headings[-1])
        self.wheels = np.r_[wheels, more], np.r_[headings, headings[-1] + turns]
        self.path = np.r_[self.path[0], places], np.r_[self.path[1], yaws]
        self.ticks = np.arange(len(self.path[0])) * TICK
        return float(when)

    def write_map(self, prefix: Path, resolution: float = 0.05, scale: float = 1.0) -> Path:
        """Writes the site's true surfaces as a Nav2 map that is free elsewhere. Gives its YAML."""
        segments = self.segments * scale
        corner = (
            np.floor(segments.real.min()) - 1.013 + 1j * (np.floor(segments.imag.min()) - 1.013)
        )
        ends = (segments - corner) / resolution
        margin = round(1 / resolution)
        image: Array = np.full(
            (int(ends.imag.max()) + margin, int(ends.real.max()) + margin), 254, "u1"
        )
        for start, end in ends:
            cells = np.linspace(start, end, int(3 * abs(end - start)) + 2)
            image[cells.imag.astype(int), cells.real.astype(int)] = 0
        header = b"P5 %d %d 255\n" % image.shape[::-1]
        prefix.with_suffix(".pgm").write_bytes(header + image[::-1].tobytes())
        prefix.with_suffix(".yaml").write_text(
            f"image: {prefix.name}.pgm\nresolution: {resolution}\n"
            f"origin: [{corner.real}, {corner.imag}, 0]\n"
            "negate: 0\noccupied_thresh: 0.65\nfree_thresh: 0.196\n"
        )
        return prefix.with_suffix(".yaml")

    def poses_at(self, stamps: Array, poses: tuple[Array, Array]) -> tuple[Array, Array]:
        places, yaws = (np.interp(stamps - self.start, self.ticks, each) for each in poses)
        return places, yaws

    def truth(self, stamps: Array) -> tuple[Array, Array]:
        """The base's position and yaw in the site's frame."""
        return self.poses_at(stamps, self.path)

    def errors(self, poses: Array, is_fitted: bool = True) -> Array:
        """For rows of time, x and y, the metres from the truth after the best rigid fit."""
        places, truth = poses[:, 1] + 1j * poses[:, 2], self.truth(poses[:, 0])[0]
        if is_fitted:
            places, truth = places - places.mean(), truth - truth.mean()
            places = places * np.exp(1j * np.angle(np.vdot(places, truth)))
        return abs(places - truth)

    def shins(self, time: float) -> Array:
        """Three people who walk the robot's route the other way, beside its line."""
        at = (np.arange(3) * 0.618 * self.ticks[-1] - 1.5 * time) % self.ticks[-1]
        places, yaws = self.truth(self.start + at)
        stride = np.array([[-1], [1]]) * (0.08j + 0.2 * np.sin(5 * time))
        feet = places + np.exp(1j * yaws) * (0.55j + stride)
        return (feet.reshape(-1, 1, 1) + SHIN).reshape(-1, 2)

    def scans(self) -> Iterator[tuple[float, Array]]:
        """Each scan's stamp and ranges."""
        robot, random = self.robot, self.random
        delays = np.arange(robot.beams) * robot.period * robot.sweep / robot.beams
        for time in np.arange(0.2, self.ticks[-1] - 0.5, robot.period):
            places, yaws = self.truth(
                self.start + time + delays[:: -1 if robot.is_clockwise else 1]
            )
            if abs(places[-1] - places[0]) > 1:
                continue  # The robot is carried during this sweep.
            origins = places + np.exp(1j * yaws) * robot.mount
            segments = np.concatenate([self.segments, self.shins(float(time))])
            ranges = cast(segments, origins, yaws + self.angles, robot.reach)
            ranges += random.normal(0, 0.005 + robot.noise * np.minimum(ranges, robot.reach))
            ranges[(ranges > robot.reach) | (random.random(robot.beams) < robot.dropouts)] = np.inf
            yield float(self.start + time + robot.latency), ranges.astype(np.float32)

    def write(self, bag: Path) -> Path:
        """Writes /scan, /tf from odom to base_link, and /tf_static."""
        store, robot = get_typestore(Stores.ROS2_JAZZY), self.robot

        def make(kind: str, *fields: Any) -> Any:
            return store.types[kind.replace("/", "/msg/")](*fields)

        def header(stamp: float, frame: str) -> Any:
            time = make("builtin_interfaces/Time", int(stamp), int(stamp % 1 * 1e9))
            return make("std_msgs/Header", time, frame)

        def link(stamp: float, parent: str, child: str, at: complex, yaw: float, z: float) -> Any:
            shift = make("geometry_msgs/Vector3", at.real, at.imag, z)
            turn = make("geometry_msgs/Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))
            pose = make("geometry_msgs/Transform", shift, turn)
            stamped = make("geometry_msgs/TransformStamped", header(stamp, parent), child, pose)
            return make("tf2_msgs/TFMessage", [stamped])

        x, y, yaw = robot.mount_error
        mount = link(self.start, "base_link", "laser", robot.mount + complex(x, y), yaw, 0.2)
        messages = [(self.start, "/tf_static", mount)]
        stamps = self.start + np.arange(0, self.ticks[-1], 0.04)
        for stamp, place, yaw in zip(stamps, *self.poses_at(stamps, self.wheels), strict=True):
            messages.append((stamp, "/tf", link(stamp, "odom", "base_link", place, yaw, 0.0)))
        increment = robot.period * robot.sweep / robot.beams * robot.has_time_increment
        shape = (*self.angles[[0, -1]], self.step, increment, robot.period, 0.1, robot.reach)
        for stamp, ranges in self.scans():
            scan = make("sensor_msgs/LaserScan", header(stamp, "laser"), *shape, ranges, ranges[:0])
            messages.append((stamp + robot.period, "/scan", scan))
        with Writer(bag, version=8) as writer:
            topics: dict[str, Any] = {}
            for stamp, topic, message in sorted(messages, key=lambda entry: entry[0]):
                kind = message.__msgtype__
                if topic not in topics:
                    topics[topic] = writer.add_connection(topic, kind, typestore=store)
                writer.write(topics[topic], int(stamp * 1e9), store.serialize_cdr(message, kind))
        return bag

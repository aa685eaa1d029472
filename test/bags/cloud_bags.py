"""Recordings of a robot with sensors at real heights."""

import math

import numpy as np
import solids
from room import ROS2, Map, Recorder, stamp
from solids import BOX, EAST, FURNISHED, NORTH, OPTICAL, SOUTH, TABLE, WEST, rigid, share, strays

FLOOR = (WEST, EAST), (SOUTH, NORTH)
MOUNT = rigid(z=0.6)
BOX_FRONT = (1.95, 2.05), BOX[1]
# Each sensor's mount above the floor, and its directions at a step.
SENSORS = {
    "16 lines": (rigid(z=0.6), lambda step: solids.rings()),
    "64 lines": (rigid(z=0.6), lambda step: solids.rings(64, 22.5, 512)),
    "livox": (rigid(z=0.6), solids.scatter),
    "camera": (rigid(0.1, z=0.9, pitch=0.1) @ OPTICAL, lambda step: solids.pixels()),
}


class CloudRecorder(Recorder):
    def __init__(self, store=ROS2, base="base_footprint", world="map"):
        super().__init__(store)
        self.base, self.world = base, world

    def link(self, step, parent, child, pose, topic="/tf"):
        translation = self.make("geometry_msgs/Vector3", *pose[:3, 3])
        rotation = self.make("geometry_msgs/Quaternion", *solids.quaternion(pose))
        transform = self.make("geometry_msgs/Transform", translation, rotation)
        header = self.header(stamp(step), parent)
        stamped = self.make("geometry_msgs/TransformStamped", header, child, transform)
        self.add(topic, self.store.types[self.tf_type]([stamped]))

    def fix(self, child, pose, parent=None):
        self.link(0, parent or self.base, child, pose, "/tf_static")

    def place(self, step, pose):
        self.link(step, self.world, self.base, pose)

    def cloud(self, step, members, frame="sensor", topic="/points"):
        height, width, fields, *rest = members
        fields = [self.make("sensor_msgs/PointField", *field, 1) for field in fields]
        header = self.header(stamp(step), frame)
        message = self.make("sensor_msgs/PointCloud2", header, height, width, fields, *rest, False)
        self.add(topic, message)

    def sweep(self, step, scene, pose, frame="laser", topic="/scan"):
        """A 2D scan."""
        self.scan_of(step, solids.ranges(scene, pose, solids.rings(1, 0, 720))[0], frame, topic)

    def scan_of(self, step, ranges, frame="laser", topic="/scan"):
        """A 2D scan with these 720 ranges."""
        ranges, step_angle = np.float32(ranges), math.pi / 360
        geometry = 0.0, 719 * step_angle, step_angle, 0.0, 0.1, 0.05, 30.0
        header, none = self.header(stamp(step), frame), np.zeros(0, np.float32)
        self.add(topic, self.make("sensor_msgs/LaserScan", header, *geometry, ranges, none))

    def tour(self, sensor, scene, path, steps, noise=0.01, base=None, **layout):
        """`scene` and `path` give the solids and the robot's footprint at a step. `base` is the
        base frame above that footprint."""
        (mount, directions), base = SENSORS[sensor], rigid() if base is None else base
        self.fix("sensor", np.linalg.inv(base) @ mount)
        for step in steps:
            self.place(step, path(step) @ base)
            points = solids.cloud(scene(step), path(step) @ mount, directions(step), noise, step)
            self.cloud(step, solids.layout(points, **layout))
        return self


def mapped_tour(folder, sensor, scene, poses, *flags, recorder=None, base=None):
    """The map of a scene that does not change, from these poses of the robot's footprint."""
    recorder = recorder or CloudRecorder()
    recorder.tour(sensor, lambda _: scene, poses.__getitem__, range(len(poses)), base=base)
    return Map(folder, recorder.write(folder / "bag"), *flags)


def standing(recorder=None, steps=6, **layout):
    recorder = recorder or CloudRecorder()
    return recorder.tour("16 lines", lambda _: FURNISHED, lambda _: rigid(), range(steps), **layout)


def shows_the_furnished_room(mapped, floor=0.8):
    occupied = mapped.centres(0)
    return (
        strays(occupied, BOX, TABLE) == 0
        and share(occupied, BOX_FRONT) >= 0.5
        and share(mapped.centres(254), FLOOR) > floor
    )

"""Clouds as real drivers and simulators send them."""

import math

import numpy as np
import pytest
import solids
from cloud_bags import MOUNT, SENSORS, CloudRecorder, shows_the_furnished_room, standing
from room import ROS1, ROS2, Map, stamp
from rosbags.typesys import get_types_from_msg
from solids import EMPTY, FURNISHED, OPTICAL, approach, rigid, strays

LIVOX_POINT = "uint32 offset_time\nfloat32 x\nfloat32 y\nfloat32 z\n"
LIVOX_POINT += "uint8 reflectivity\nuint8 tag\nuint8 line"
LIVOX_CLOUD = "std_msgs/Header header\nuint64 timebase\nuint32 point_num\nuint8 lidar_id\n"
LIVOX_CLOUD += "uint8[3] rsvd\nCustomPoint[] points"


def spinning(step):
    return rigid(0.1 * step, yaw=0.15 * step)


def swept(recorder, columns=360):
    """The steps of a robot that turns fast, with their points and those points' seconds."""
    recorder.fix("sensor", MOUNT)
    seconds = np.arange(60) / 600
    for step in range(-2, 7):
        recorder.place(step, spinning(step))
    for step in range(4):
        parts = zip(seconds, np.split(solids.rings(columns=columns), 60, axis=1), strict=True)
        parts = [solids.cloud(EMPTY, spinning(step + 10 * t) @ MOUNT, part) for t, part in parts]
        yield step, np.hstack(parts), np.tile(np.repeat(seconds, columns // 60), (16, 1))


@pytest.mark.parametrize(
    ("store", "package", "name"),
    [(ROS2, "livox_ros_driver2", "bag"), (ROS1, "livox_ros_driver", "run.bag")],
    ids=["ros2", "ros1"],
)
def test_livox_messages_give_the_map_of_the_same_points_as_a_cloud(tmp_path, store, package, name):
    store.register(get_types_from_msg(LIVOX_POINT, f"{package}/msg/CustomPoint"))
    store.register(get_types_from_msg(LIVOX_CLOUD, f"{package}/msg/CustomMsg"))
    livox, plain = CloudRecorder(store), CloudRecorder(store)
    for step, points, seconds in swept(livox, 120):
        points[3, 7] = 0
        rows = zip((seconds * 1e9).astype(int).ravel(), points.reshape(-1, 3), strict=True)
        members = [livox.make(f"{package}/CustomPoint", t, *xyz, 9, 16, 1) for t, xyz in rows]
        head = livox.header(stamp(step), "sensor"), stamp(step), len(members), 1, np.ones(3, "u1")
        livox.add("/livox/lidar", livox.make(f"{package}/CustomMsg", *head, members))
    for step, points, seconds in swept(plain, 120):
        points[3, 7] = 0
        plain.cloud(step, solids.layout(points, time=("t", "u4", seconds * 1e9)))
    ours = Map(tmp_path, livox.write(tmp_path / name), "--deskew")
    theirs = Map(tmp_path, plain.write(tmp_path / f"plain_{name}"), "--deskew")
    assert ours.fused == 4 and not ours.warnings and len(ours.centres(0)[0]) > 100
    assert np.array_equal(ours.pixels, theirs.pixels) and strays(ours.centres(0)) == 0


@pytest.mark.parametrize(("odd", "count"), [(0, 1), (0, 40), (math.nan, 40), (4e18, 3), (17, 3)])
def test_a_few_odd_times_do_not_spoil_a_sweep(tmp_path, odd, count):
    recorder = CloudRecorder()
    for step, points, seconds in swept(recorder):
        times = stamp(step) / 1e9 + seconds
        times[5, 3::6][:count] = odd
        recorder.cloud(step, solids.layout(points, time=("timestamp", "f8", times)))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"), "--deskew")
    assert strays(mapped.centres(0)) == 0 and not mapped.warnings


def test_wild_doubles_do_not_move_the_other_points(tmp_path):
    recorder, points = CloudRecorder(), solids.cloud(FURNISHED, MOUNT, solids.rings())
    points[[0, 8], :3] = 3e9
    recorder.fix("sensor", MOUNT)
    for step in range(6):
        recorder.place(step, rigid())
        recorder.cloud(step, solids.layout(points, "<f8"))
    assert shows_the_furnished_room(Map(tmp_path, recorder.write(tmp_path / "bag")))


def test_padded_rows_that_are_cut_short_are_refused_and_a_lazy_row_step_is_not(tmp_path):
    recorder, points = standing(), solids.cloud(FURNISHED, MOUNT, solids.rings())
    *head, row, data = solids.layout(points, row_padding=12)
    recorder.cloud(1.1, (*head, row, data[:-30]))
    *head, row, data = solids.layout(points)
    recorder.cloud(1.2, (*head, 0, data))
    recorder.cloud(1.3, (*head, len(data), data))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert (mapped.fused, mapped.dropped) == (8, {"malformed": 1})
    assert shows_the_furnished_room(mapped)


def moved_to_the_base(sensor, base, mounts):
    """A drive whose clouds come in the base's frame. tf has these mounts."""
    recorder, (mount, directions) = CloudRecorder(base=base), SENSORS[sensor]
    for frame, pose in mounts.items():
        recorder.fix(frame, pose)
    for step in range(0, 40, 4):
        recorder.place(step, approach(step))
        points = solids.cloud(FURNISHED, approach(step) @ mount, directions(step), 0.01, step)
        recorder.cloud(step, solids.layout(points @ mount[:3, :3].T + mount[:3, 3]), frame=base)
    return recorder


@pytest.mark.parametrize("sensor", SENSORS)
@pytest.mark.parametrize("base", ["base_link", "base_footprint"])
def test_the_sensor_of_clouds_in_the_robots_frame_is_found_in_tf(tmp_path, base, sensor):
    mounts = {"laser": rigid(0.2, z=0.15), "imu": rigid(z=0.3), "head": SENSORS[sensor][0]}
    bag = moved_to_the_base(sensor, base, mounts).write(tmp_path / "bag")
    found, told = Map(tmp_path, bag), Map(tmp_path, bag, "--sensor-frame", "head")
    assert "taken to start at head" in found.warnings and "warning" not in found.warnings
    assert (found.pixels != told.pixels).mean() < 1e-3


def test_clouds_in_the_robots_frame_without_any_mount_are_warned_of(tmp_path):
    bag = moved_to_the_base("64 lines", "base_link", {}).write(tmp_path / "bag")
    assert "Add the sensor's mount to tf and give --sensor-frame" in Map(tmp_path, bag).warnings


def test_a_sensor_that_is_the_base_keeps_its_beams(tmp_path):
    recorder = CloudRecorder(base="base_link")
    recorder.fix("camera_link", rigid(0.2, z=0.3))
    for step in range(6):
        recorder.place(step, MOUNT)
        points = solids.cloud(FURNISHED, MOUNT, solids.rings(64, 22.5, 512), 0.01, step)
        recorder.cloud(step, solids.layout(points), frame="base_link")
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert shows_the_furnished_room(mapped) and not mapped.warnings


@pytest.mark.parametrize("frame", ["depth_optical_frame", "depth"])
def test_a_cloud_with_x_forward_in_an_optical_frame_is_turned_or_warned_of(tmp_path, frame):
    recorder, body = CloudRecorder(), rigid(0.1, z=0.9, pitch=0.1)
    recorder.fix("camera", body)
    recorder.fix(frame, OPTICAL, parent="camera")
    for step in range(0, 40, 4):
        recorder.place(step, approach(step))
        points = solids.cloud(FURNISHED, approach(step) @ body, solids.pixels() @ OPTICAL[:3, :3].T)
        recorder.cloud(step, solids.layout(points), frame=frame)
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    if frame == "depth":
        assert "tf turns that frame like an optical one" in mapped.warnings
    else:
        assert shows_the_furnished_room(mapped, 0.5) and "warning" not in mapped.warnings


def with_a_ring_as_scan(ring):
    """A lidar with rings from 21 to -21 degrees, whose scan is staggered against its cloud."""
    recorder, directions = CloudRecorder(), solids.rings(43, 21, 720)
    recorder.fix("sensor", MOUNT)
    recorder.fix("laser", rigid(z=0.036), parent="sensor")
    for step in range(6):
        recorder.place(step, rigid())
        points = solids.cloud(FURNISHED, MOUNT, directions, 0.01, step)
        recorder.cloud(step, solids.layout(points))
        recorder.scan_of(step, np.roll(np.linalg.norm(points[ring], axis=1), 8 * (ring != 21)))
    return recorder


@pytest.mark.parametrize(("ring", "words"), [(0, "21 degrees up"), (36, "15 degrees down")])
def test_a_scan_that_is_a_slanted_ring_gives_way_to_its_clouds(tmp_path, ring, words):
    bag = with_a_ring_as_scan(ring).write(tmp_path / "bag")
    chosen = Map(tmp_path, bag)
    assert shows_the_furnished_room(chosen) and words in chosen.warnings
    assert "warning" not in chosen.warnings
    asked = Map(tmp_path, bag, "--scan-topic", "/scan")
    assert "map only the clouds, with --cloud-topic /points" in asked.warnings


def test_a_scan_that_is_the_level_ring_is_still_the_one_that_is_mapped(tmp_path):
    bag = with_a_ring_as_scan(21).write(tmp_path / "bag")
    chosen, asked = Map(tmp_path, bag), Map(tmp_path, bag, "--scan-topic", "/scan")
    assert np.array_equal(chosen.pixels, asked.pixels) and "ring" not in asked.warnings

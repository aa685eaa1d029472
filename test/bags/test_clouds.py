"""Point clouds in bags that rosbags writes."""

import json
import math
import subprocess
from functools import cache

import numpy as np
import pytest
import solids
from cloud_bags import (
    BOX_FRONT,
    MOUNT,
    SENSORS,
    CloudRecorder,
    shows_the_furnished_room,
    standing,
)
from room import OCCFUSE, ROOT, ROS1, Map, occfuse, real, refusal, stamp
from solids import (
    BOX,
    EMPTY,
    FURNISHED,
    LINTEL,
    TABLE,
    approach,
    rigid,
    share,
    strays,
)

TABLE_EDGE = (3.0, 3.05), TABLE[1]


def there_and_back(step):
    return approach(step) if step < 100 else rigid(1.5 - 0.1 * (step - 100), 0)


@cache
def cleared_away(sensor):
    """Until step 75 the robot drives up to the box and stands. Then box and table are gone,
    and at step 100 it backs away."""
    return CloudRecorder().tour(
        sensor, lambda step: FURNISHED if step < 75 else EMPTY, there_and_back, range(150)
    )


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_box_and_a_table_stay_until_they_are_seen_to_be_gone(tmp_path, sensor):
    bag = cleared_away(sensor).write(tmp_path / "bag")
    near = Map(tmp_path, bag, "--end", 7.45)
    assert not near.warnings and near.agreement > 0.95
    assert shows_the_furnished_room(near, floor=0.5)
    # Sparse beams meet only a part of the top, and none of that goes while the robot stands.
    on_arrival = share(Map(tmp_path, bag, "--end", 4.55).centres(0), TABLE)
    assert share(near.centres(0), TABLE) > 0.95 * on_arrival
    assert share(near.centres(0), TABLE_EDGE) > 0.7
    if sensor != "camera":
        assert share(near.centres(254), LINTEL) > 0.9
    later = Map(tmp_path, bag)
    assert share(later.centres(0), BOX) < 0.05 and share(later.centres(0), TABLE) < 0.05
    assert share(later.centres(254), BOX) > 0.9


@pytest.mark.parametrize(
    "flags",
    [
        "--backend dempster",
        "--backend yager",
        "--backend pcr6 --conflict",
        "--half-life 600",
        "--preset navigation",
    ],
)
def test_every_rule_keeps_them_and_lets_them_go(tmp_path, flags):
    bag = cleared_away("64 lines").write(tmp_path / "bag")
    near = Map(tmp_path, bag, "--end", 7.45, *flags.split())
    assert shows_the_furnished_room(near) and share(near.centres(0), TABLE) > 0.5
    later = Map(tmp_path, bag, *flags.split())
    assert share(later.centres(0), TABLE) < 0.5 * share(near.centres(0), TABLE)


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_ramp_is_no_wall_from_below_from_above_or_on_it(tmp_path, sensor):
    def over_the_ramp(step):
        x = -3 + 0.2 * min(step, 100 - step)
        pitch = -math.atan(0.1) * (1 < x < 5)
        return rigid(x, 0.3, np.clip(0.1 * (x - 1), 0, 0.4), pitch=pitch)

    scene = [*solids.room(3.0), solids.ramp(1, 5, 0.4)]
    recorder = CloudRecorder().tour(sensor, lambda _: scene, over_the_ramp, range(0, 100, 2))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    # With a few points to each degree, the ramp's foot is now and then out of place.
    assert strays(mapped.centres(0)) <= (5 if sensor == "livox" else 0)
    assert share(mapped.centres(254), ((1, 5), (-1, 2))) > 0.95


@pytest.mark.parametrize("sensor", SENSORS)
def test_beams_over_a_cabinet_show_no_free_space_in_it(tmp_path, sensor):
    def swaying(step):
        return rigid(-3 + 0.1 * step, pitch=0.02 * math.sin(step), roll=0.02 * math.cos(step))

    scene = [*EMPTY, solids.box((3, 4), (-1, 1), (0, 1.1))]
    recorder = CloudRecorder().tour(sensor, lambda _: scene, swaying, range(40))
    free = Map(tmp_path, recorder.write(tmp_path / "bag")).centres(254)
    assert share(free, ((3.1, 4.5), (-0.9, 0.9))) == 0 and share(free, ((2, 2.9), (-1, 1))) > 0.95


def test_the_layout_of_the_fields_does_not_matter(tmp_path):
    plain = Map(tmp_path, standing().write(tmp_path / "plain"))
    assert shows_the_furnished_room(plain)
    variants = [
        standing(kind=">f4", padding=1, row_padding=5).write(tmp_path / "a", "sqlite3"),
        standing(kind="<f8", padding=3).write(tmp_path / "b", "mcap", "MESSAGE"),
        standing(CloudRecorder(ROS1), kind=">f8", padding=20).write(tmp_path / "c.bag"),
    ]
    for bag in variants:
        assert np.array_equal(Map(tmp_path, bag).pixels, plain.pixels), bag


def test_malformed_clouds_are_counted_and_a_large_one_is_read(tmp_path):
    recorder = standing()
    points = solids.cloud(FURNISHED, MOUNT, solids.rings())
    height, width, fields, order, step, row, data = solids.layout(points)
    recorder.cloud(1.1, (height, width, fields, order, step, row, data[:-1]))
    recorder.cloud(1.2, (height, width, fields[:2], order, step, row, data))
    recorder.cloud(1.3, (height, width, fields, order, 0, row, data))
    recorder.cloud(1.4, (2**31, 2**31, fields, order, step, row, data))
    recorder.cloud(1.5, solids.layout(points * np.nan))
    recorder.cloud(1.6, solids.layout(points, padding=1400))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert (mapped.fused, mapped.dropped) == (8, {"malformed": 4})
    assert "too few for 16 rows" in mapped.warnings and shows_the_furnished_room(mapped)


@pytest.mark.parametrize("command", [("info",), ("map", "-o", "map"), ("convert", "copy")])
def test_clouds_that_do_not_fit_in_memory_are_refused(tmp_path, command):
    recorder = CloudRecorder()
    points = solids.layout(np.tile(solids.rings(128, 22, 2048), (2, 1, 1)))
    recorder.fix("sensor", MOUNT)
    for step in range(4):
        recorder.place(step, rigid())
        recorder.cloud(step, points)
    words = OCCFUSE, command[0], recorder.write(tmp_path / "bag"), *command[1:]
    limited = "sh", "-c", 'ulimit -v 70000; exec "$@"', "sh", *words
    done = subprocess.run(limited, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == int(command != ("info",))
    assert "clouds of up to 524288 points need about" in done.stdout + done.stderr


@pytest.mark.parametrize(
    ("field", "kind", "first", "value"),
    [
        ("time", "f4", -0.1, lambda seconds, _: seconds),
        ("t", "u4", 0, lambda seconds, _: seconds * 1e9),
        ("timestamp", "f8", 0, lambda seconds, stamp: stamp + seconds * 1e9),
        ("timestamp", "f8", 0, lambda seconds, stamp: stamp / 1e9 + seconds),
    ],
    ids=["velodyne", "ouster", "livox", "hesai"],
)
def test_deskew_reads_the_times_of_each_driver(tmp_path, field, kind, first, value):
    def spinning(step):
        return rigid(0.1 * step, yaw=0.15 * step)

    recorder, directions = CloudRecorder(), solids.rings(columns=360)
    recorder.fix("sensor", MOUNT)
    seconds = np.repeat(first + np.arange(60) / 600, 6)
    for step in range(-2, 7):
        recorder.place(step, spinning(step))
    for step in range(5):
        parts = zip(seconds[::6], np.split(directions, 60, axis=1), strict=True)
        parts = [solids.cloud(EMPTY, spinning(step + 10 * t) @ MOUNT, part) for t, part in parts]
        time = field, kind, value(seconds, stamp(step))
        recorder.cloud(step, solids.layout(np.hstack(parts), time=time))
    bag = recorder.write(tmp_path / "bag")
    assert strays(Map(tmp_path, bag).centres(0)) > 100
    deskewed = Map(tmp_path, bag, "--deskew")
    assert strays(deskewed.centres(0)) == 0 and not deskewed.warnings
    occfuse("convert", bag, tmp_path / "copy")
    assert Map(tmp_path, tmp_path / "copy", "--deskew").state == deskewed.state


def test_deskew_says_when_a_cloud_has_no_times(tmp_path):
    assert "no field time" in Map(tmp_path, standing().write(tmp_path / "b"), "--deskew").warnings


def test_clouds_in_a_world_frame_need_the_sensors_frame(tmp_path):
    recorder, far = CloudRecorder(world="odom"), np.array([600_000.0, 5_000_000.0])
    recorder.fix("lidar", MOUNT)
    for step in range(8):
        body = rigid(0.05 * step, yaw=step)
        points = solids.cloud(FURNISHED, body @ MOUNT, solids.rings())
        body[:2, 3] += far
        recorder.place(step, body)
        points = points @ body[:3, :3].T + (body @ MOUNT)[:3, 3]
        recorder.cloud(step, solids.layout(points, "<f8"), frame="odom")
    bag = recorder.write(tmp_path / "bag")
    message = refusal(tmp_path, bag)
    assert "sensor_frame" in message and message.rstrip().endswith("--sensor-frame lidar")
    occfuse("convert", bag, tmp_path / "copy")
    for recording in bag, tmp_path / "copy":
        occupied = np.array(Map(tmp_path, recording, "--sensor-frame", "lidar").centres(0))
        assert occupied.shape[1] > 700 and strays(occupied - far[:, None], BOX, TABLE) == 0


def test_the_footprint_masks_the_robots_body(tmp_path):
    scene = [*FURNISHED, solids.box((-0.5, -0.3), (-0.05, 0.05), (0, 1))]
    recorder = CloudRecorder().tour("16 lines", lambda _: scene, lambda _: rigid(), range(6))
    bag = recorder.write(tmp_path / "bag")
    assert strays(Map(tmp_path, bag).centres(0), BOX, TABLE) > 0
    footprint = "[[0.3, 0.2], [-0.6, 0.2], [-0.6, -0.2], [0.3, -0.2]]"
    assert shows_the_furnished_room(Map(tmp_path, bag, "--footprint", footprint), 0.7)


def test_topics_are_chosen_as_for_scans_and_both_kinds_share_a_map(tmp_path):
    recorder = standing()
    recorder.cloud(0, solids.layout(np.ones((1, 1, 3))), topic="/depth")
    assert "--cloud-topic /points" in refusal(tmp_path, recorder.write(tmp_path / "two"))
    recorder.fix("laser", rigid(z=1.2))
    for step in range(50):
        recorder.sweep(step / 10, FURNISHED, rigid(z=1.2))
    bag = recorder.write(tmp_path / "bag")
    scans = Map(tmp_path, bag)
    assert scans.fused == 50 and "--cloud-topic" in scans.warnings
    assert "use --cloud-topic /points" in refusal(tmp_path, bag, "--scan-topic", "/points")
    both = Map(tmp_path, bag, "--scan-topic", "/scan", "--cloud-topic", "/points")
    assert both.fused == 56 and shows_the_furnished_room(both)
    info = occfuse("info", bag, "--cloud-topic", "/points").stdout
    assert "clouds of 14400 points" in info and "Ready to map: 6 of 6" in info


def test_resume_merge_eval_and_tune_take_clouds(tmp_path):
    bag = cleared_away("16 lines").write(tmp_path / "bag")
    whole = Map(tmp_path, bag, "--end", 7.45)
    Map(tmp_path / "far", bag, "--end", 4.45)
    far = tmp_path / "far/out/map.occ"
    assert Map(tmp_path, bag, "--start", 4.45, "--end", 7.45, "--resume", far).state == whole.state

    Map(tmp_path / "near", bag, "--start", 4.45, "--end", 7.45)
    occfuse("merge", tmp_path / "near/out/map.occ", far, "-o", tmp_path / "merged")
    merged = Map(tmp_path, bag, "--end", 0.05, "--resume", tmp_path / "merged.occ")
    assert shows_the_furnished_room(merged)

    scores = occfuse("eval", bag, "--end", 4, "--json", "--bootstrap-iterations", 20).stdout
    assert json.loads(scores)
    occfuse("tune", bag, "--end", 1.5, "-o", tmp_path / "tuned.yaml")


def test_refine_corrects_the_poses_of_clouds_and_convert_keeps_their_heights(tmp_path):
    recorder = CloudRecorder(world="odom")
    recorder.fix("sensor", MOUNT)
    for step in range(60):
        drift = min(step, 45)
        recorder.place(step, approach(step) @ rigid(0.005 * drift, yaw=0.004 * drift))
        points = solids.cloud(FURNISHED, approach(step) @ MOUNT, solids.rings(), 0.01, step)
        recorder.cloud(step, solids.layout(points))
    bag = recorder.write(tmp_path / "bag")
    drifted = Map(tmp_path, bag)
    assert strays(drifted.centres(0), BOX, TABLE) > 100 and "--refine" in drifted.warnings
    assert shows_the_furnished_room(Map(tmp_path, bag, "--refine"))
    occfuse("convert", bag, tmp_path / "corrected", "--refine")
    assert shows_the_furnished_room(Map(tmp_path, tmp_path / "corrected"))


def test_refine_takes_no_table_top_for_a_wall_where_a_cameras_range_ends(tmp_path):
    recorder, mount = CloudRecorder(), rigid(z=0.3) @ solids.OPTICAL
    scene = [*solids.room(), solids.box((1, 3), (-1, 1), (0.72, 0.75))]
    recorder.fix("sensor", mount)
    path = [rigid(-3 + 0.05 * step) for step in range(80)]
    for step, pose in enumerate(path):
        recorder.place(step, pose)
        points = solids.cloud(scene, pose @ mount, solids.pixels(), 0.01, step, max_range=4)
        recorder.cloud(step, solids.layout(points))
    occfuse("map", recorder.write(tmp_path / "bag"), "--refine", "-o", tmp_path / "map")
    found = np.loadtxt(tmp_path / "map.tum")[:, 1:3]
    assert np.abs(found - np.array(path)[:, :2, 3]).max() < 0.05


@pytest.mark.parametrize("lag", [0, 3])
def test_clouds_that_are_stamped_late_are_warned_of(tmp_path, lag):
    def oval(step):
        sin, cos = math.sin(step * math.pi / 80), math.cos(step * math.pi / 80)
        return rigid(2 + 4 * cos, 0.5 + 1.6 * sin, yaw=math.atan2(1.6 * cos, -4 * sin))

    recorder = CloudRecorder()
    recorder.fix("sensor", MOUNT)
    for step in range(160):
        recorder.place(step, oval(step - lag))
        points = solids.cloud(EMPTY, oval(step) @ MOUNT, solids.rings(), 0.01, step)
        recorder.cloud(step, solids.layout(points))
    assert ("--refine" in Map(tmp_path, recorder.write(tmp_path / "bag")).warnings) == (lag > 0)


def test_the_real_neato_clouds_give_the_map_of_their_scans(tmp_path):
    bag = real("bags/neato-clouds")
    topic = "--cloud-topic", "/projected_stable_scan_pc2"
    assert "--sensor-frame base_laser_link" in refusal(tmp_path, bag, *topic)
    clouds = Map(tmp_path, bag, *topic, "--sensor-frame", "base_laser_link")
    scans = Map(tmp_path, bag, "--scan-topic", "/stable_scan", "--update", "per_scan")
    for grey in 0, 254:
        ours, theirs = (np.array(mapped.centres(grey)).T[::3] for mapped in (clouds, scans))
        for some, others in (ours, scans), (theirs, clouds):
            offsets = np.abs(some[:, None] - np.array(others.centres(grey)).T).max(2)
            assert (offsets.min(1) < 0.06).mean() > 0.95


def test_the_real_standing_ouster_is_mapped_and_sees_no_floor_from_its_desk(tmp_path):
    mapped = Map(tmp_path, real("bags/ouster-standing"), "--map-frame", "os1_sensor", "--deskew")
    assert mapped.fused == 2 and "--base-height" in mapped.warnings
    assert "deskew" not in mapped.warnings and len(mapped.centres(0)[0]) > 1000


def test_the_stored_heights_of_a_saved_state_keep_its_box(tmp_path):
    near = CloudRecorder().tour("16 lines", lambda _: FURNISHED, approach, range(45, 75))
    fixture = ROOT / "test/library/fixtures/v1-heights.occ"
    resumed = Map(tmp_path, near.write(tmp_path / "bag"), "--resume", fixture)
    assert share(resumed.centres(0), BOX_FRONT) >= 0.5


def test_clouds_in_millimetres_are_named(tmp_path):
    recorder = CloudRecorder()
    recorder.fix("sensor", MOUNT)
    for step in range(12):
        recorder.place(step, rigid())
        recorder.cloud(step, solids.layout(1000 * solids.cloud(EMPTY, MOUNT, solids.rings())))
    assert "that it gives metres" in Map(tmp_path, recorder.write(tmp_path / "bag")).warnings


@pytest.mark.parametrize("shift", [0, 0.7])
def test_merge_judges_no_table_by_a_lidar_that_looks_under_it(tmp_path, shift):
    tables = [solids.box((x, x + 1.5), (-2.5, 3), (0.42, 0.45)) for x in (-3.5, 1, 3)]
    scene, low = [*solids.room(), *tables], CloudRecorder()
    high = CloudRecorder().tour("64 lines", lambda _: scene, lambda _: rigid(), range(6))
    low.fix("laser", rigid(z=0.2))
    for step in range(12):
        low.place(step, rigid(shift, shift))
        low.sweep(step, scene, rigid(z=0.2))
    for name, recorder in [("high", high), ("low", low)]:
        occfuse("map", recorder.write(tmp_path / f"{name}_bag"), "-o", tmp_path / name)
    done = occfuse("merge", tmp_path / "high.occ", tmp_path / "low.occ", "-o", tmp_path / "both")
    assert ("different origins" in done.stderr) == (shift > 0)

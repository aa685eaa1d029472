"""Ground that is no level floor: slopes, kerbs and drops, and sensors whose height changes."""

import math
import re

import numpy as np
import pytest
import solids
from cloud_bags import MOUNT, SENSORS, CloudRecorder, mapped_tour
from room import Map
from solids import EAST, NORTH, SOUTH, WEST, box, inside, rigid, share, strays

WALLS = [box((x, x + 1), (-9, 9), (-4, 3)) for x in (WEST - 1, EAST)]
WALLS += [box((-9, 9), (y, y + 1), (-4, 3)) for y in (SOUTH - 1, NORTH)]
ACROSS = (SOUTH, NORTH)
STREET = box((-60, 60), (-60, 60), (-1, 0))
ROOF_LIDAR = solids.rings(48, 17, 1024)


def drive(folder, scene, poses, *flags, tilt=None, directions=ROOF_LIDAR):
    """A sensor with no robot around it, in a map frame that is turned by `tilt`."""
    recorder, tilt = CloudRecorder(base="sensor"), rigid() if tilt is None else tilt
    for step, pose in enumerate(poses):
        recorder.place(step, tilt @ pose)
        recorder.cloud(step, solids.layout(solids.cloud(scene, pose, directions, 0.005, step, 25)))
    return Map(folder, recorder.write(folder / "bag"), *flags)


def floor_depth(mapped):
    return float(re.search(r"a floor (\S+) m below", mapped.warnings)[1])


@pytest.mark.parametrize(
    ("pitch", "roll", "flags"),
    [(-4, 0, ()), (6, 0, ()), (2, -3, ()), (-4, 0, ("--base-height", 1.8))],
)
def test_a_road_that_slopes_is_mapped_like_a_level_one(tmp_path, pitch, roll, flags):
    crate, tilt = ((9, 10), (2, 3)), rigid(pitch=math.radians(pitch), roll=math.radians(roll))
    poses = [rigid(0.5 * step, z=1.8) for step in range(6)]
    mapped = drive(tmp_path, [STREET, box(*crate, (0, 0.5))], poses, *flags, tilt=tilt)
    on_crate = inside(mapped.centres(0), crate, 0.15)
    assert on_crate.sum() > 40 and on_crate.all() and "warning" not in mapped.warnings
    assert share(mapped.centres(254), ((-10, 8), (-4, 4))) > 0.98
    assert flags or floor_depth(mapped) == pytest.approx(1.8, abs=0.02)


def test_a_kerb_is_an_obstacle_and_the_verge_behind_it_is_ground(tmp_path):
    scene = [STREET, box((-60, 60), (2.025, 60), (0, 0.15))]
    poses = [rigid(0.4 * step, z=1.8) for step in range(12)]
    mapped = drive(tmp_path, scene, poses, tilt=rigid(pitch=-0.03))
    assert floor_depth(mapped) == pytest.approx(1.8, abs=0.02)
    assert share(mapped.centres(0), ((7, 10), (2.0, 2.05))) > 0.5
    # Abreast of the sensor the kerb is below the lowest beam, which marks the verge in its place.
    assert share(mapped.centres(0), ((-8, 12), (6, 12))) == 0
    assert share(mapped.centres(254), ((-4, 8), (6, 10))) > 0.95


@pytest.mark.parametrize("kerb", [1.2, 1.5, 1.8])
def test_a_verge_that_rises_beside_the_road_is_not_the_floor(tmp_path, kerb):
    normals, offsets = box((-60, 60), (kerb, 60), (-1, 9))
    verge = np.vstack([normals, [0, -0.045, 1]]), np.append(offsets, 0.18 - 0.045 * kerb)
    scene = [STREET, verge, box((-60, 60), (-5, kerb - 6), (0, 1.2))]
    poses = [rigid(0.8 * step, z=1.8) for step in range(5)]
    directions = solids.rings(48, 30, 1024)
    mapped = drive(tmp_path, scene, poses, tilt=rigid(pitch=-0.03), directions=directions)
    assert floor_depth(mapped) == pytest.approx(1.8, abs=0.02)


def test_a_pallet_in_front_of_a_wall_stays_an_obstacle(tmp_path):
    pallet = (EAST - 1.2, EAST), (-0.6, 0.6)
    poses = [rigid(2 + 0.1 * step) for step in range(25)]
    mapped = mapped_tour(tmp_path, "camera", [*solids.room(), box(*pallet, (0, 0.14))], poses)
    assert share(mapped.centres(0), pallet) > 0.8


@pytest.mark.parametrize("change", [-0.4, 0.4])
@pytest.mark.parametrize("base", ["sensor", "base_link"])
def test_the_floor_stays_where_it_is_under_a_sensor_that_is_carried(tmp_path, base, change):
    recorder, crate = CloudRecorder(base=base), ((3, 3.5), (-0.3, 0.3))
    scene = [*solids.room(), box(*crate, (0, 0.15))]
    if base != "sensor":
        recorder.fix("sensor", rigid(pitch=0.4) @ solids.OPTICAL)
    for step in range(40):
        height = 1.2 + change * np.clip((step - 5) / 20, 0, 1)
        hand = rigid(-3 + 0.1 * step, 0, height, pitch=0.15 * math.sin(step / 3))
        sensor = hand @ rigid(pitch=0.4) @ solids.OPTICAL
        recorder.place(step, sensor if base == "sensor" else hand)
        points = solids.cloud(scene, sensor, solids.pixels(), 0.003, step, max_range=4)
        recorder.cloud(step, solids.layout(points))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert strays(mapped.centres(0), crate) == 0 and share(mapped.centres(0), crate) > 0.8
    assert "warning" not in mapped.warnings


@pytest.mark.parametrize("base", ["base_link", "body"])
def test_a_robot_on_a_narrow_ramp_is_not_taken_to_be_carried(tmp_path, base):
    ramp = (1, EAST), (-0.6, 0.6)
    places = np.arange(-1, 4.5, 0.2)
    poses = [rigid(x, 0, max(0, 0.1 * (x - 1)), pitch=-math.atan(0.1) * (x > 1)) for x in places]
    scene, recorder = [*solids.room(3.0), solids.ramp(1, 7, 0.6, ramp[1])], CloudRecorder(base=base)
    mapped = mapped_tour(tmp_path, "16 lines", scene, poses, recorder=recorder, base=rigid(z=0.2))
    assert share(mapped.centres(0), ((1, 7), (-0.3, 0.3))) < 0.02


@pytest.mark.parametrize("base", ["base_link", "body"])
@pytest.mark.parametrize("speed", [-0.1, 0.1])
def test_a_ramp_that_fills_the_first_view_is_not_kept_as_the_floor(tmp_path, base, speed):
    places = -0.5 + speed * np.arange(30)
    poses = [rigid(x, 0, max(0, 0.1 * (x - 1)), pitch=-math.atan(0.1) * (x > 1)) for x in places]
    scene, recorder = [*solids.room(3.0), solids.ramp(1, 5, 0.4)], CloudRecorder(base=base)
    mapped = mapped_tour(tmp_path, "camera", scene, poses, recorder=recorder, base=rigid(z=0.1))
    assert strays(mapped.centres(0)) == 0 and "warning" not in mapped.warnings
    assert base == "base_link" or floor_depth(mapped) == pytest.approx(0.1, abs=0.03)


DROPS = {
    "stairs": [box((3, 3.28 + 0.28 * i), ACROSS, (-4, -0.17 * (i + 1))) for i in range(18)],
    "dock": [box((3, EAST), ACROSS, (-4, -1.1))],
    "pit": [box((3, 5), ACROSS, (-4, -1.5)), box((5, EAST), ACROSS, (-4, 0))],
}


@pytest.mark.parametrize("sensor", ["16 lines", "64 lines", "camera"])
@pytest.mark.parametrize("drop", DROPS)
def test_a_drop_is_not_free_though_beams_from_afar_passed_over_it(tmp_path, drop, sensor):
    scene = [*WALLS, box((WEST, 3), ACROSS, (-4, 0)), *DROPS[drop]]
    there = [rigid(-3 + 0.2 * step) for step in range(26)]
    mapped = mapped_tour(tmp_path, sensor, scene, there + there[::-2])
    free = mapped.centres(254)
    assert share(free, ((3.2, 4.9), (-1, 1))) < 0.02
    assert share(free, ((-1, 2.8), (-1, 1))) > 0.98
    far_rim = (5, 5.05), ACROSS
    assert strays(mapped.centres(0), far_rim) == 0


def test_a_pit_that_is_covered_becomes_free(tmp_path):
    pit = [*WALLS, box((WEST, 3), ACROSS, (-4, 0)), *DROPS["pit"]]
    recorder = CloudRecorder().tour(
        "camera",
        lambda step: pit if step < 15 else solids.room(),
        lambda step: rigid(0.15 * (step % 15)),
        range(45),
    )
    bag = recorder.write(tmp_path / "bag")
    area = (3.2, 4.9), (-1, 1)
    assert share(Map(tmp_path, bag, "--end", 1.45).centres(254), area) < 0.02
    assert share(Map(tmp_path, bag).centres(254), area) > 0.95


def test_a_2d_lidar_does_not_draw_a_drop_free_that_a_camera_has_seen(tmp_path):
    scene, recorder = [*WALLS, box((WEST, 3), ACROSS, (-4, 0)), *DROPS["stairs"]], CloudRecorder()
    recorder.fix("laser", rigid(z=0.2))
    recorder.tour("camera", lambda _: scene, lambda step: rigid(0.1 * step), range(20))
    for step in range(20):
        recorder.sweep(step, scene, rigid(0.1 * step, z=0.2))
    topics = "--scan-topic", "/scan", "--cloud-topic", "/points"
    free = Map(tmp_path, recorder.write(tmp_path / "bag"), *topics).centres(254)
    assert share(free, ((3.2, 4.5), (-1, 1))) < 0.02


@pytest.mark.parametrize("sensor", SENSORS)
def test_a_sensor_that_tf_puts_too_low_sees_no_drop_all_around(tmp_path, sensor):
    mount = SENSORS[sensor][0]
    recorder = CloudRecorder().tour(sensor, lambda _: solids.EMPTY, lambda _: rigid(), range(6))
    recorder.fix("sensor", rigid(z=-0.15) @ mount)
    free = Map(tmp_path, recorder.write(tmp_path / "bag")).centres(254)
    assert share(free, ((2, 6), (-1, 1))) > 0.9


def test_the_roof_of_a_passing_car_leaves_no_trail(tmp_path):
    recorder, directions = CloudRecorder(), solids.rings(64, 17, 512)
    recorder.fix("sensor", rigid(z=1.3) @ MOUNT)
    for step in range(35):
        car = box((20 - step, 24.2 - step), (2.2, 4), (0.25, 1.45))
        recorder.place(step, rigid(0.4 * step))
        points = solids.cloud([STREET, car], rigid(0.4 * step, z=1.9), directions, 0.01, step)
        recorder.cloud(step, solids.layout(points))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"), "--preset", "navigation")
    assert inside(mapped.centres(0), ((5, 24), (0, 6))).sum() < 20


@pytest.mark.parametrize(("pitch", "roll"), [(0, 1), (0, -2), (1.5, 1.5)])
def test_the_roof_under_a_lidar_does_not_hide_that_it_is_askew(tmp_path, pitch, roll):
    askew = rigid(pitch=math.radians(pitch), roll=math.radians(roll))
    roof = (-1.6, 1.6), (-1.1, 1.1)
    scene, directions = [STREET, box(*roof, (0.3, 1.6))], solids.rings(48, 32, 1024)
    poses = [rigid(z=2.2) @ askew] * 4
    mapped = drive(tmp_path, scene, poses, tilt=np.linalg.inv(askew), directions=directions)
    assert floor_depth(mapped) == pytest.approx(2.2, abs=0.02)
    assert inside(mapped.centres(0), roof, 0.3).all()

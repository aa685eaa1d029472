"""Finding the floor in point clouds."""

import math
import re

import numpy as np
import pytest
import solids
from cloud_bags import (
    BOX_FRONT,
    FLOOR,
    MOUNT,
    SENSORS,
    CloudRecorder,
    shows_the_furnished_room,
    standing,
)
from room import Map, occfuse
from solids import (
    BOX,
    EAST,
    EMPTY,
    FURNISHED,
    NORTH,
    SOUTH,
    WEST,
    approach,
    rigid,
    share,
    strays,
)


@pytest.mark.parametrize(
    ("base", "pose"), [("base_link", rigid(z=0.15)), ("body", rigid(z=0.55, pitch=0.3))]
)
def test_without_a_footprint_the_floor_is_found_in_the_clouds(tmp_path, base, pose):
    # As with a LIO system, the map's height 0 is where the base began.
    recorder = CloudRecorder(base=base, world="camera_init")
    recorder.fix("camera_init", rigid(z=-pose[2, 3]), parent="map")
    mapped = Map(tmp_path, standing(recorder, base=pose).write(tmp_path / "bag"))
    assert shows_the_furnished_room(mapped) and "warning" not in mapped.warnings
    assert ("a floor 0.55 m below body" in mapped.warnings) == (base == "body")


def test_a_floor_that_is_neither_told_nor_seen_is_asked_for(tmp_path):
    recorder = CloudRecorder(base="sensor")
    for step in range(6):
        recorder.place(step, rigid())
        points = solids.cloud(FURNISHED, MOUNT, solids.rings())
        points[points[..., 2] < -0.58] = np.nan
        recorder.cloud(step, solids.layout(points))
    bag = recorder.write(tmp_path / "bag")
    assert "--base-height" in Map(tmp_path, bag).warnings
    told = Map(tmp_path, bag, "--base-height", 0.6)
    assert shows_the_furnished_room(told) and not told.warnings


def floor_with_a_drop(depth):
    """The room's floor ends 1.8 m to the robot's right, and goes on lower down."""
    walls = [*solids.room()[:4], solids.room()[5]]
    upper = solids.box((WEST, EAST), (-1.8, NORTH), (-1, 0))
    return [*walls, upper, solids.box(*FLOOR, (-2, -depth)), solids.box(*BOX, (0, 0.25))]


@pytest.mark.parametrize(
    ("base", "height", "depth"),
    [("base_link", 0.1, 0.15), ("base_link", 0.2, 0.9), ("body", 0.6, 0.3)],
)
def test_a_lower_level_beside_the_robot_is_not_taken_for_its_floor(tmp_path, base, height, depth):
    scene, recorder = floor_with_a_drop(depth), CloudRecorder(base=base)
    recorder.tour("64 lines", lambda _: scene, approach, range(12), base=rigid(z=height))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    occupied = mapped.centres(0)
    assert strays(occupied, BOX) == 0 and share(occupied, BOX_FRONT) >= 0.5
    assert "warning" not in mapped.warnings


@pytest.mark.parametrize("degrees", [1, 2])
def test_the_floor_is_found_in_a_frame_that_is_off_level(tmp_path, degrees):
    recorder = CloudRecorder(base="body", world="camera_init")
    recorder.fix("camera_init", rigid(pitch=math.radians(degrees)) @ rigid(z=-0.6), parent="map")
    recorder.tour("64 lines", lambda _: FURNISHED, approach, range(12), base=MOUNT)
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    found = float(re.search(r"a floor (\S+) m below body", mapped.warnings)[1])
    assert found == pytest.approx(0.6, abs=0.03) and "warning" not in mapped.warnings
    assert share(mapped.centres(254), FLOOR) > 0.8


@pytest.mark.parametrize(("told", "words"), [(0.7, "drawn as an obstacle"), (0, "are missed")])
def test_a_wrong_height_in_tf_is_named(tmp_path, told, words):
    bag, mount = standing().write(tmp_path / "bag"), f"base_footprint sensor 0 0 {told} 0 0 0"
    warnings = Map(tmp_path, bag, "--static-tf", mount).warnings
    assert f"taken to be {told:.2f} m above" in warnings
    assert "is 0.60 m below it" in warnings and words in warnings
    # No base_height can put base_footprint under the floor.
    assert told < 0.6 or "--base-height" not in warnings


def with_a_wrong_body(tmp_path, error, scene):
    """A bag whose tf has base_link this much above its true 0.45 m."""
    recorder, (mount, directions) = CloudRecorder(), SENSORS["16 lines"]
    recorder.fix("base_link", rigid(z=0.45 + error))
    recorder.fix("sensor", rigid(z=-0.45) @ mount, "base_link")
    for step in range(30):
        recorder.place(step, approach(step))
        points = solids.cloud(scene, approach(step) @ mount, directions(step), 0.01, step)
        recorder.cloud(step, solids.layout(points))
    return recorder.write(tmp_path / "bag")


def test_the_base_height_that_frees_the_floor_is_advised(tmp_path):
    bag = with_a_wrong_body(tmp_path, 0.2, FURNISHED)
    advice = re.search(r"Use (\S+) (\S+)\. In a trial, \d+ more cells", Map(tmp_path, bag).warnings)
    assert advice.groups() == ("--base-height", "0.45")
    corrected = Map(tmp_path, bag, *advice.groups())
    assert shows_the_furnished_room(corrected) and not corrected.warnings


def test_a_base_height_that_changes_nothing_is_not_advised(tmp_path):
    warnings = Map(tmp_path, with_a_wrong_body(tmp_path, -0.1, EMPTY)).warnings
    assert "made no better map" in warnings and "--base-height" not in warnings


def test_a_shiny_floor_mirrors_no_obstacles_onto_itself(tmp_path):
    recorder, directions = CloudRecorder(), solids.rings(32, 22, 400)
    recorder.fix("sensor", MOUNT)
    mirrored = [
        solids.box(*area, (-3, 3))
        for area in [
            ((WEST - 1, WEST), (-9, 9)),
            ((EAST, 9), (-9, 9)),
            ((-9, 9), (-9, SOUTH)),
            ((-9, 9), (NORTH, 9)),
        ]
    ]
    for step in range(10):
        sensor = approach(step) @ MOUNT
        points = solids.cloud(EMPTY, sensor, directions, 0.01, step)
        glints = (points[..., 2] < -0.57) & (np.random.default_rng(step).random((32, 400)) < 0.05)
        points[glints] = solids.cloud(mirrored, sensor, directions)[glints]
        recorder.place(step, approach(step))
        recorder.cloud(step, solids.layout(points))
    assert strays(Map(tmp_path, recorder.write(tmp_path / "bag")).centres(0)) == 0


def test_pallets_that_were_taken_for_the_floor_are_found_out(tmp_path):
    pallets, recorder = (
        solids.box((0.6, 4), (SOUTH, NORTH), (0, 0.14)),
        CloudRecorder(base="base_link"),
    )

    def path(step):
        return rigid(yaw=math.pi * np.clip((step - 100) / 20, 0, 1))

    recorder.tour("camera", lambda _: [*EMPTY, pallets], path, range(180), base=rigid(z=0.2))
    warnings = Map(tmp_path, recorder.write(tmp_path / "bag")).warnings
    assert "is 0.90 m below it" in warnings and "low obstacles are missed" in warnings


def told(tmp_path, sensor, mount, status=0):
    """The warnings on a drive for which tf gives the sensor this mount."""
    recorder = CloudRecorder().tour(sensor, lambda _: FURNISHED, approach, range(6))
    bag = recorder.write(tmp_path / "bag")
    return occfuse(
        "map",
        bag,
        "--static-tf",
        f"base_footprint sensor {mount}",
        "-o",
        tmp_path / "map",
        status=status,
    ).stderr


@pytest.mark.parametrize(
    ("sensor", "mount", "degrees"),
    [
        ("64 lines", "0 0 0.6 0 0.21 0", 12),
        ("16 lines", "0 0 0.6 0 0 -0.35", 20),
        ("camera", "0.1 0 0.9 -1.5708 0 -1.3208", 20),
    ],
)
def test_a_wrong_tilt_in_tf_is_named(tmp_path, sensor, mount, degrees):
    assert f"slopes by {degrees} degrees" in told(tmp_path, sensor, mount)


def test_a_slanted_map_frame_is_named_also_when_the_height_is_given(tmp_path):
    recorder = CloudRecorder(base="body", world="camera_init")
    recorder.fix("camera_init", rigid(pitch=math.radians(15)) @ rigid(z=-0.6), parent="map")
    recorder.tour("64 lines", lambda _: FURNISHED, approach, range(6), base=MOUNT)
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"), "--base-height", 0.6)
    assert "slopes by 15 degrees" in mapped.warnings


def test_a_cameras_cloud_in_the_frame_of_its_body_is_named(tmp_path):
    assert "must be the optical frame" in told(tmp_path, "camera", "0.1 0 0.9 0 0.1 0", status=1)

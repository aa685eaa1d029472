"""A low agreement is blamed on what causes it, and a flag is advised only if it helps."""

import json
import math

import numpy as np
import pytest
from room import Map, occfuse

BEAMS = np.radians(np.linspace(-90, 90, 181))
STEPS = 150
WRONG = "the map is wrong"
NAMES = "such as people", "own body", "the ground", "out of calibration", "odometry drifts"


def outline(*corners):
    corners = np.array([complex(*corner) for corner in corners]) + 0.011 + 0.017j
    return np.c_[corners, np.roll(corners, -1)]


def square(centre, side):
    unit = outline((-0.5, -0.5), (0.5, -0.5), (0.5, 0.5), (-0.5, 0.5))
    return centre + side * unit


HALL = np.vstack(
    [
        outline((-8, -6), (9, -6), (9, 3), (6, 3), (6, 7), (-8, 7)),
        square(-6 + 4j, 1.5),
        square(7 - 4j, 1.2),
    ]
)


def look(walls, pose):
    """The distance to the nearest wall along each beam."""
    rays = np.exp(1j * (pose[2] + BEAMS))
    start, along = walls[:, :1] - complex(*pose[:2]), np.diff(walls)
    with np.errstate(all="ignore"):
        crossing = (rays.conj() * along).imag
        far, share = (start.conj() * along).imag / crossing, (start.conj() * rays).imag / crossing
    return np.where((far > 0) & (share >= 0) & (share <= 1), far, np.inf).min(axis=0)


def lap(step):
    angle = 2 * math.pi * step / 100
    return np.array([3 * math.cos(angle), 3 * math.sin(angle), angle + math.pi / 2])


def log(tmp_path, walls=lambda step: HALL, spoil=lambda step, ranges: ranges, **other):
    """A drive at 5 scans a second. `path` is the true pose and `poses` the logged one."""
    path, clock = other.get("path", lap), other.get("clock", lambda step: step / 5)
    random, lines = np.random.default_rng(5), []
    for step in range(other.get("steps", STEPS)):
        ranges = spoil(step, look(walls(step), path(step))) + random.normal(0, 0.01, len(BEAMS))
        pose = other.get("poses", path)(step)
        numbers = " ".join(f"{it:.4f}" for it in [*np.minimum(ranges, 81.9), *pose, *pose])
        lines.append(f"FLASER {len(BEAMS)} {numbers} {clock(step)} host {clock(step)}\n")
    (tmp_path / "run.log").write_text("".join(lines))
    return tmp_path / "run.log"


def blame(tmp_path, *flags, **world):
    """The causes that are named, and all that is said."""
    said = Map(tmp_path, log(tmp_path, **world), *flags).warnings
    return [name for name in NAMES if name in said], said


def crowd(step):
    random = np.random.default_rng(2)
    phases, rates = random.uniform(0, 7, (2, 45)), random.uniform(0.02, 0.04, (2, 45))
    x, y = np.sin(phases + rates * step)
    people = 5.5 * x + 5.5j * y
    apart = people[abs(people - complex(*lap(step)[:2])) > 0.6]
    return np.vstack([HALL, *(square(person, 0.35) for person in apart)])


def companion(step):
    x, y, yaw = lap(step)
    place = complex(x, y) + 0.5 * np.exp(1j * (yaw + math.sin(step / 17)))
    return np.vstack([HALL, square(place, 0.45)])


def bumper(step, ranges):
    return np.where(abs(BEAMS) > 1, 0.3 / np.maximum(abs(np.sin(BEAMS)), 0.1), ranges)


def ground(dip):
    """A lidar at a height of 0.2 m that looks down by `dip` radians."""
    return lambda step, ranges: np.minimum(ranges, 0.2 / (dip(step) * np.cos(BEAMS) + 1e-9))


def drifting(step):
    return lap(step) + step * np.array([0.012, 0.006, 0.004])


PITCHING = ground(lambda step: 0.06 + 0.035 * math.sin(step / 2))


@pytest.mark.parametrize(
    ("name", "preset", "world"),
    [
        ("such as people", "paper", {"walls": crowd}),
        ("such as people", "navigation", {"walls": crowd}),
        ("such as people", "navigation", {"walls": companion}),
        ("own body", "navigation", {"spoil": bumper}),
        ("the ground", "paper", {"spoil": PITCHING}),
        ("the ground", "navigation", {"spoil": PITCHING}),
    ],
)
def test_what_is_no_fault_of_the_poses_is_named(tmp_path, preset, name, world):
    names, said = blame(tmp_path, "--preset", preset, **world)
    assert names == [name] and "contradict" not in said and "--refine" not in said
    assert ("--min-range 0.4" in said) == (name == "own body")


def unevenly(step):
    """On a circle at a steady speed, late poses would only turn the map."""
    return step + 7 * math.sin(step / 8)


@pytest.mark.parametrize("world", [{}, {"walls": crowd}, {"spoil": bumper}, {"spoil": PITCHING}])
@pytest.mark.parametrize(
    "poses",
    [
        lambda step: drifting(unevenly(step)),
        lambda step: lap(unevenly(step - 5)),
        lambda step: lap(unevenly(step)) + (0, 0, math.pi),
    ],
    ids=["drift", "late", "backwards"],
)
def test_no_suspect_hides_wrong_poses(tmp_path, world, poses):
    flags = "--preset", "navigation"
    names, said = blame(
        tmp_path, *flags, path=lambda step: lap(unevenly(step)), poses=poses, **world
    )
    assert names == ["odometry drifts"] and "contradict each other" in said


def test_wrong_poses_among_nothing_but_trees_are_no_crowd(tmp_path):
    places = np.random.default_rng(1).uniform(-9, 9, (120, 2)) @ (1, 1j)
    trees = np.vstack([square(place, 0.3) for place in places if abs(abs(place) - 3) > 0.6])
    for poses in drifting, lambda step: lap(step) + (0, 0, math.pi):
        names, said = blame(tmp_path, walls=lambda step: trees, poses=poses)
        assert names == ["odometry drifts"] and WRONG in said


@pytest.mark.parametrize(("bias", "words"), [(-0.015, "too long"), (0.02, "too short")])
def test_ranges_that_are_out_of_calibration_are_named(tmp_path, bias, words):
    names, said = blame(tmp_path, spoil=lambda step, ranges: 1 / (1 / ranges + bias))
    assert names == ["out of calibration"] and words in said


def test_refine_is_advised_where_it_helps_and_only_there(tmp_path):
    assert "Use --refine. In a trial, agreement rose" in blame(tmp_path, poses=drifting)[1]
    random = np.random.default_rng(0)
    said = blame(tmp_path, spoil=lambda step, ranges: ranges * random.uniform(0.5, 1))[1]
    assert WRONG in said and "made no better map" in said and "--refine" not in said


def test_eval_advises_refine_where_it_helps_and_only_there(tmp_path):
    def warnings(**world):
        done = occfuse("eval", log(tmp_path, **world), "--json")
        return " ".join(json.loads(done.stdout)["warnings"])

    assert "Use --refine. In a trial, agreement rose" in warnings(poses=drifting)
    random = np.random.default_rng(0)
    said = warnings(spoil=lambda step, ranges: ranges * random.uniform(0.5, 1))
    assert "made no better map" in said and "--refine" not in said


@pytest.mark.parametrize("command", ["info", "convert"])
def test_info_and_convert_try_their_advice_on_a_jump(tmp_path, command):
    def warnings(**world):
        output = [tmp_path / "copy"] if command == "convert" else []
        done = occfuse(command, log(tmp_path, **world), *output, "--json")
        return " ".join(json.loads(done.stdout)["warnings"])

    said = warnings(poses=lambda step: lap(step) + np.array([4, 0, 0]) * (step >= 70))
    assert "jumps" in said and "Use --refine. In a trial, agreement rose" in said
    # Here the scans between are missing, and the poses are right.
    said = warnings(path=lambda step: lap(step + 40 * (step >= 70)))
    assert "jumps" in said and "made no better map" in said and "--refine" not in said


def test_json_holds_each_warning_with_its_advice(tmp_path):
    done = occfuse("map", log(tmp_path, poses=drifting), "-o", tmp_path / "map", "--json")
    (warning,) = json.loads(done.stdout)["warnings"]
    assert WRONG in warning and "Use --refine" in warning


def test_walls_with_too_few_scans_are_named(tmp_path):
    world = {"walls": lambda step: 3 * HALL, "path": lambda step: lap(4 * step), "steps": 25}
    assert not blame(tmp_path, **world)[1]
    said = blame(tmp_path, "--preset", "navigation", **world)[1]
    assert "too few scans" in said and "Use --preset paper" in said


@pytest.mark.parametrize(
    "clock",
    [
        lambda step: 3 * min(step, 4),
        lambda step: 3 * (step - np.clip(step - 4, 0, 15)),
        lambda step: 3 * (step % 16),
    ],
)
def test_a_logs_clock_that_stops_or_begins_anew_shows_no_jump(tmp_path, clock):
    def zigzag(step):
        return lap(5 * step) + (0, 0, step % 7 == 0)

    assert not blame(tmp_path, path=zigzag, clock=clock, steps=35)[1]


def test_a_jump_is_found_again_once_the_logs_clock_goes_on(tmp_path):
    said = blame(
        tmp_path,
        clock=lambda step: (step - np.clip(step - 10, 0, 30)) / 5,
        poses=lambda step: lap(step) + (2 * (step > 90), 0, 0),
    )[1]
    assert "the log's pose jumps by" in said


def test_the_labels_of_eval_do_not_depend_on_the_sensor_model(tmp_path):
    random = np.random.default_rng(4)
    path = log(tmp_path, poses=lambda step: lap(step) + random.normal(0, (0.02, 0.02, 0.01)))
    paper, *others = (
        json.loads(occfuse("eval", path, "--json", "--splits", 1, *flags).stdout)["data"]
        for flags in ([], ["--preset", "navigation"], ["--clearance-angle", 3])
    )
    assert others == [paper, paper]

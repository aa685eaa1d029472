"""`Mapper` and `Slam`, fed from arrays."""

import copy
import io
import math
import pickle

import numpy as np
import pytest
from PIL import Image

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
BEAMS = 360
LIDAR = {"angle_min": 0.004, "angle_increment": 2 * math.pi / BEAMS}
# A lap through a room, as x, y and yaw, ten times a second.
TURN = np.linspace(0, 2 * math.pi, 300)
LAP = np.column_stack([1.5 * np.sin(TURN), 0.8 * (1 - np.cos(TURN)) - 0.8, TURN / 3])
TIMES = 1.7e9 + np.arange(len(LAP)) / 10


def ranges_at(poses):
    """In a room whose walls run through the centres of cells."""
    angles = poses[:, 2:] + LIDAR["angle_min"] + LIDAR["angle_increment"] * np.arange(BEAMS)
    cos, sin = np.cos(angles), np.sin(angles)
    to_x = (np.where(cos > 0, 4.025, -3.025) - poses[:, :1]) / cos
    return np.minimum(to_x, (np.copysign(2.025, sin) - poses[:, 1:2]) / sin)


def drifted(poses):
    """As odometry that counts 8% too far and turns 5% too little has them."""
    places, turned = poses[:, 0] + 1j * poses[:, 1], poses[:, 2] - poses[0, 2]
    steps = 1.08 * np.diff(places, prepend=places[0]) * np.exp(-0.05j * turned)
    places = places[0] + np.cumsum(steps)
    return np.column_stack([places.real, places.imag, poses[:, 2] - 0.05 * turned])


RANGES = ranges_at(LAP)


def mapped(occfuse, ranges=RANGES, poses=LAP, **settings):
    mapper = occfuse.Mapper(**settings)
    mapper.insert(ranges, poses, **LIDAR)
    return mapper


def test_one_hit_has_the_probability_of_its_log_odds_under_every_rule(occfuse):
    for backend in ["bayesian", "bayesian_count", "dempster", "yager", "pcr6"]:
        mapper = occfuse.Mapper(backend=backend, l_occ=1.25)
        mapper.insert([2.02], (1, 1.02, 0), angle_min=0, angle_increment=1)
        hit = mapper.layer("probability")[mapper.cell(3.02, 1.02)]
        assert hit == pytest.approx(1 / (1 + math.exp(-1.25)), abs=1e-14)


def test_a_batch_is_its_scans_in_any_layout_and_any_form_of_pose(occfuse):
    expected = mapped(occfuse, backend="dempster")
    assert expected.layer("map")[expected.cell(4.025, 0)] == 100

    single = occfuse.Mapper(backend="dempster")
    for ranges, pose in zip(RANGES, LAP, strict=True):
        single.insert(list(ranges), tuple(pose), **LIDAR)
    strided = mapped(occfuse, np.asfortranarray(RANGES), LAP.astype(">f8"), backend="dempster")
    for other in (single, strided):
        assert np.array_equal(other.masses(), expected.masses(), equal_nan=True)

    (x, y, yaw), zero = LAP.T, np.zeros(len(LAP))
    cos, sin = np.cos(yaw), np.sin(yaw)
    rows = [[cos, -sin, zero, x], [sin, cos, zero, y], [zero, zero, zero + 1, zero]]
    matrices = np.moveaxis([*rows, [zero, zero, zero, zero + 1]], 2, 0)
    quaternions = np.column_stack([x, y, zero, zero, zero, np.sin(yaw / 2), np.cos(yaw / 2)])
    for poses in (matrices, quaternions):
        other = mapped(occfuse, poses=poses, backend="dempster")
        assert np.array_equal(other.layer("map"), expected.layer("map"))
    with pytest.raises(occfuse.Error, match="rigid"):
        mapped(occfuse, poses=matrices.transpose(0, 2, 1))


def test_halves_merge_into_the_whole_and_a_map_merges_with_itself(occfuse):
    whole, first, second = (
        mapped(occfuse, RANGES[part], LAP[part], backend="dempster")
        for part in (slice(None), slice(150), slice(150, None))
    )
    first.merge(second)
    assert np.allclose(first.masses(), whole.masses(), atol=1e-9, equal_nan=True)
    first.merge(first)
    assert first.scans == 600
    with pytest.raises(occfuse.Error, match="backend"):
        first.merge(occfuse.Mapper())


def test_a_cloud_marks_what_stands_above_the_floor(occfuse):
    y, z = np.meshgrid(np.linspace(-1, 1, 200), np.linspace(-0.3, 0.8, 20))
    wall = np.column_stack([np.full(y.size, 2.025), y.ravel(), z.ravel()])
    mapper = occfuse.Mapper(base_height=0.5)
    for _ in range(3):
        mapper.insert_points(wall, (0, 0, 0))
    assert mapper.layer("map")[mapper.cell(2.025, 0.3)] == 100


def test_an_empty_mapper_has_empty_arrays(occfuse, tmp_path):
    mapper = occfuse.Mapper()
    mapper.insert(np.empty((0, BEAMS)), np.empty((0, 3)), **LIDAR)
    assert mapper.layer("map").shape == mapper.layer("belief").shape == (0, 0)
    assert mapper._repr_png_() is None and "0 scans" in repr(mapper)
    with pytest.raises(occfuse.Error):
        mapper.save(tmp_path / "lab")


@pytest.mark.parametrize(
    ("ranges", "poses", "words"),
    [
        (RANGES, LAP[1:], r"\(299, 3\)"),
        (RANGES, LAP.T, r"\(3, 300\)"),
        (RANGES[0], LAP, r"allowed: \(3,\)"),
        (RANGES[None], LAP, "ranges has the shape"),
        ("text", LAP, "no array of numbers"),
        (RANGES, np.vstack([LAP[1:], [0, math.nan, 0]]), "pose 299"),
        ([], (0, 0, 0), "no ranges"),
        (RANGES[0], (1e12, 0, 0), "far away"),
    ],
)
def test_bad_arrays_are_refused_whole(occfuse, ranges, poses, words):
    mapper = occfuse.Mapper()
    with pytest.raises(occfuse.Error, match=words):
        mapper.insert(ranges, poses, **LIDAR)
    assert mapper.scans == 0


def test_masked_ranges_are_left_out(occfuse):
    ranges = np.ma.masked_greater(RANGES, 3.9)
    assert mapped(occfuse, ranges).extent == mapped(occfuse, ranges.filled(np.nan)).extent


def test_what_would_give_a_wrong_map_is_warned_of(occfuse):
    with pytest.warns(occfuse.OccfuseWarning, match="1 of 300 scans were left out"):
        mapped(occfuse, poses=np.vstack([LAP[:-1], [1e12, 0, 0]]))
    with pytest.warns(occfuse.OccfuseWarning, match="degrees"):
        occfuse.Mapper().insert(RANGES, LAP, angle_min=0, angle_increment=1)
    with pytest.warns(occfuse.OccfuseWarning, match="millimetres"):
        mapped(occfuse, RANGES * 1000)
    in_degrees = mapped(occfuse, poses=LAP * [1, 1, 180 / math.pi])
    with pytest.warns(occfuse.OccfuseWarning, match="contradict.*Slam"):
        in_degrees.layer("map")
    saturated = np.where(RANGES > 4.5, 81.83, RANGES)
    with pytest.warns(occfuse.OccfuseWarning, match="range_max=79.4"):
        mapped(occfuse, saturated)
    occfuse.Mapper().insert(saturated, LAP, range_max=79.4, **LIDAR)
    with pytest.warns(occfuse.OccfuseWarning, match="base_height"):
        occfuse.Mapper().insert_points([[2, 0, -0.2]], (0, 0, 0))
    with pytest.raises(ValueError, match="time"):
        mapped(occfuse, half_life=5)
    with pytest.raises(ValueError, match="Slam"):
        occfuse.Mapper(refine=True)


@pytest.mark.parametrize("odometry", [drifted(LAP), None])
def test_the_slam_finds_the_lap_and_its_map_can_be_resumed(occfuse, tmp_path, odometry):
    slam = occfuse.Slam(backend="yager")
    first = None if odometry is None else odometry[0]
    assert slam.push(RANGES[0], first, time=TIMES[0], **LIDAR).shape == (3,)
    rest = None if odometry is None else odometry[1:]
    live = slam.push(RANGES[1:], rest, time=TIMES[1:], **LIDAR)
    lab = slam.finish()
    poses = lab.trajectory.poses
    assert np.abs(poses - poses[0] - (LAP - LAP[0])).max() < 0.02
    assert np.abs(live - poses[1:]).max() < 0.05
    assert np.allclose(lab.trajectory.times, TIMES, rtol=0, atol=1e-6)
    assert lab.report.agreement > 0.95 and lab.settings["preset"] == "navigation"

    lab.save(tmp_path / "lab")
    # Without its graph, the file would not know the poses.
    (tmp_path / "lab.tum").unlink()
    assert np.allclose(occfuse.load(tmp_path / "lab.occ").trajectory.poses, poses, atol=1e-3)
    with pytest.raises(occfuse.Error, match="finished"):
        slam.finish()


def test_the_slam_refuses_what_it_cannot_use(occfuse):
    with pytest.raises(occfuse.Error, match="no scan"):
        occfuse.Slam().finish()
    with pytest.raises(ValueError, match="nanoseconds"):
        occfuse.Slam().push(RANGES, time=TIMES * 1e9, **LIDAR)
    with pytest.raises(occfuse.Error, match="angle_increment"):
        occfuse.Slam().push(RANGES, time=TIMES, angle_min=0, angle_increment=0)


@pytest.mark.parametrize("units", [[100, 100, 1], [1000, 1000, 1], [1, 1, 180 / math.pi]])
def test_odometry_in_other_units_is_warned_of(occfuse, units):
    with pytest.warns(occfuse.OccfuseWarning) as caught:
        occfuse.Slam().push(RANGES[::3], LAP[::3] * units, time=TIMES[::3], **LIDAR)
    assert sum("metres and radians" in str(each.message) for each in caught) == 1


def test_a_cell_that_is_run_again_does_not_count_its_scans_twice(occfuse, monkeypatch):
    slam = occfuse.Slam()
    slam.push(RANGES[:100], time=TIMES[:100], **LIDAR)
    with pytest.raises(occfuse.Error, match="new Slam"):
        slam.push(RANGES, time=TIMES, **LIDAR)
    assert slam.finish().scans == 100

    def interrupted(count, size):
        yield slice(0, size)
        raise KeyboardInterrupt

    mapper = mapped(occfuse)
    before = mapper.masses()
    monkeypatch.setattr("occfuse._feeding.batches", interrupted)
    with pytest.raises(KeyboardInterrupt):
        mapper.insert(np.tile(RANGES, (9, 1)), np.tile(LAP, (9, 1)), **LIDAR)
    assert mapper.scans == 300 and np.array_equal(mapper.masses(), before, equal_nan=True)


@pytest.mark.parametrize(
    "clone", [copy.copy, copy.deepcopy, lambda it: pickle.loads(pickle.dumps(it))]
)
def test_a_copy_goes_on_by_itself(occfuse, clone):
    settings = {
        "backend": "yager",
        "resolution": np.float32(0.05),
        "cautious": True,
        "max_cells": 10**7,
    }
    empty = occfuse.Mapper(**settings)
    first = clone(empty)
    first.insert(RANGES[:150], LAP[:150], **LIDAR)
    second = clone(first)
    second.insert(RANGES[150:], LAP[150:], **LIDAR)
    assert (empty.scans, first.scans, second.scans) == (0, 150, 300)
    assert second.settings == empty.settings and second.resolution == 0.05
    assert np.array_equal(second.masses(), mapped(occfuse, **settings).masses(), equal_nan=True)
    with pytest.raises(TypeError, match="finish"):
        clone(occfuse.Slam())


def test_the_picture_of_a_large_map_is_small_and_keeps_its_walls(occfuse):
    mapper = mapped(occfuse)
    mapper.insert(RANGES, LAP + [200, 0, 0], **LIDAR)
    picture = np.array(Image.open(io.BytesIO(mapper._repr_png_())).convert("L"))
    assert mapper.shape[1] > 4000 and picture.shape[1] <= 1500
    assert (picture[:, 0] < 10).all() and (picture[:, -1] < 10).all()


def test_poses_too_many_for_the_graph_come_back_from_their_own_file(occfuse, tmp_path):
    count, slam = 21_000, occfuse.Slam()
    creeping = np.linspace([0, 0, 0], [1, 0, 0], count)
    slam.push(ranges_at(creeping), creeping, time=np.arange(count) / 10, **LIDAR)
    lab = slam.finish()
    lab.save(tmp_path / "lab")
    for again in (occfuse.load(tmp_path / "lab"), copy.copy(lab)):
        assert np.array_equal(again.trajectory.positions, lab.trajectory.positions)
    assert len(lab.trajectory) == count

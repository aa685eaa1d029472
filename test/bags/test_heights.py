"""What heights mean to 2D lidars."""

import math

import numpy as np
import pytest
import solids
from cloud_bags import CloudRecorder
from room import Map, occfuse, real
from solids import BOX, EMPTY, FURNISHED, rigid, share, strays

BOX_FRONT = (1.95, 2.05), BOX[1]


def two_lidars(scene):
    recorder = CloudRecorder()
    recorder.fix("low", rigid(z=0.15))
    recorder.fix("high", rigid(z=1.5))
    for step in range(60):
        recorder.place(step, rigid(0.01 * step))
        recorder.sweep(step, scene(step), rigid(0.01 * step, z=1.5), "high", "/high")
        if step >= 20 and step % 4 == 0:
            recorder.sweep(step, scene(step), rigid(0.01 * step, z=0.15), "low", "/low")
    return recorder


@pytest.mark.parametrize("flags", ["", "--backend dempster", "--update per_scan"])
def test_an_upper_lidar_leaves_what_only_a_lower_one_sees(tmp_path, flags):
    both = "--scan-topic", "/low", "--scan-topic", "/high", *flags.split()
    bag = two_lidars(lambda _: FURNISHED).write(tmp_path / "bag")
    assert share(Map(tmp_path, bag, *both).centres(0), BOX_FRONT) >= 0.5
    gone = two_lidars(lambda step: FURNISHED if step < 24 else EMPTY).write(tmp_path / "gone")
    assert strays(Map(tmp_path, gone, *both).centres(0)) == 0


def test_merging_their_maps_leaves_it_too(tmp_path):
    bag = two_lidars(lambda _: FURNISHED).write(tmp_path / "bag")
    for name in "low", "high":
        occfuse("map", bag, "--scan-topic", name, "-o", tmp_path / name)
    for order in ["low", "high"], ["high", "low"]:
        occfuse("merge", *(tmp_path / f"{name}.occ" for name in order), "-o", tmp_path / "both")
        merged = Map(tmp_path, bag, "--resume", tmp_path / "both.occ", "--scan-topic", "high")
        assert share(merged.centres(0), BOX_FRONT) >= 0.5


def test_the_real_upper_lidar_leaves_the_lower_ones_obstacles(tmp_path):
    def obstacles(*lidars):
        flags = [f"--scan-topic=/driver_laser_{lidar}/laser_scan" for lidar in lidars]
        centres = np.array(Map(tmp_path, real("bags/two-heights"), *flags).centres(0))
        return set(map(tuple, np.floor(centres / 0.05).T))

    low, both = obstacles("security"), obstacles("security", "navigation")
    assert len(low & both) > 0.95 * len(low)


def test_a_level_lidar_maps_the_same_at_any_height(tmp_path):
    maps = []
    for height in 0.0, -0.4, 0.03, 0.5, 2.5:
        recorder = CloudRecorder()
        recorder.fix("laser", rigid(z=height))
        for step in range(10):
            recorder.place(step, rigid(0.1 * step, z=7 * height))
            recorder.sweep(step, FURNISHED, rigid(0.1 * step, z=0.2))
        maps.append(Map(tmp_path, recorder.write(tmp_path / f"bag{height}")).pixels)
    assert all(np.array_equal(pixels, maps[0]) for pixels in maps)


@pytest.mark.parametrize(
    ("base", "height", "mount"), [("base_footprint", 0.0, 0.2), ("base_link", 0.2, 0.0)]
)
def test_a_robot_that_pitches_draws_neither_floor_nor_ceiling(tmp_path, base, height, mount):
    recorder = CloudRecorder(base=base)
    recorder.fix("laser", rigid(z=mount))
    for step in range(20):
        body = rigid(5.0, z=height, pitch=math.radians(5 if step < 10 else 14.9))
        recorder.place(step, body)
        recorder.sweep(step, solids.room(2.1), body @ rigid(z=mount))
    mapped = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert strays(mapped.centres(0)) == 0
    assert share(mapped.centres(254), ((5.2, 7.0), (-0.5, 0.5))) > 0.95


def test_a_lift_leads_to_another_storey_and_a_hill_does_not(tmp_path):
    def record(name, path):
        recorder = CloudRecorder()
        recorder.fix("laser", rigid(z=0.2))
        for step in range(60):
            x, z = path(step)
            recorder.place(step, rigid(x, z=z))
            recorder.sweep(step, FURNISHED if z > 3 else EMPTY, rigid(x % 1, z=0.2))
        return recorder.write(tmp_path / name)

    def ride(step):
        return 0.0 if step < 25 or step > 35 else 3.0 * (step - 25), 3.5 * (20 <= step < 40)

    bag = record("lift", ride)
    lift = Map(tmp_path, bag)
    assert lift.dropped == {"other_storey": 20} and "3.5 m above" in lift.warnings
    assert strays(lift.centres(0)) == 0
    assert Map(tmp_path, bag, "--max-climb", "inf").fused == 60
    plain = Map(tmp_path, record("up", lambda step: (0.0, 3.5 * (step >= 30))))
    assert "another storey" in plain.warnings and "jumps" not in plain.warnings
    assert Map(tmp_path, record("hill", lambda step: (0.8 * step, 0.16 * step))).fused == 60

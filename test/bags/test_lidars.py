"""Lidars as they come, each against the room's known walls."""

import math

import numpy as np
import pytest
from room import EAST, SCANS, Map, Recorder, refusal, robot, stamp


def mapped(tmp_path, recorder, *flags):
    return Map(tmp_path, recorder.write(tmp_path / "bag"), *flags)


def every_third(value):
    return lambda ranges: np.where(np.arange(len(ranges)) % 3, ranges, np.float32(value))


@pytest.mark.parametrize("direction", [1, -1])
@pytest.mark.parametrize("upside_down", [False, True])
@pytest.mark.parametrize("yaw", [math.pi / 2, math.pi])
def test_mounts_and_directions(tmp_path, direction, upside_down, yaw):
    recorder, mount = Recorder(), (-0.3, 0.2, yaw)
    recorder.mount(pose=mount, roll=math.pi * upside_down)
    recorder.drive()
    recorder.scans(mount=mount, direction=direction, upside_down=upside_down)
    result = mapped(tmp_path, recorder)
    assert result.fused == SCANS and result.shows_the_room()


def test_beam_counts_that_vary_and_disagree_with_angle_max(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.drive()
    for step in range(SCANS):
        recorder.scan(step, beams=350 + step % 7 * 5, angle_max=2.0)
    result = mapped(tmp_path, recorder)
    assert result.shows_the_room() and "angle_max" in result.warnings


def test_two_lidars(tmp_path):
    recorder, rear = Recorder().run(), (-0.4, 0.0, math.pi)
    recorder.mount("rear", rear)
    recorder.scans(topic="/rear", frame="rear", mount=rear, beams=200)
    result = mapped(tmp_path, recorder, "--scan-topic", "/scan", "--scan-topic", "/rear")
    assert result.fused == 2 * SCANS and result.shows_the_room()
    assert Map(tmp_path, tmp_path / "bag", "--scan-topic", "rear").read == SCANS


def test_invalid_ranges_carve_nothing(tmp_path):
    states = set()
    for index, value in enumerate([math.nan, -math.inf, 0, -1, 0.05, 12.5]):
        bag = Recorder().run(spoil=every_third(value)).write(tmp_path / f"bag{index}")
        result = Map(tmp_path, bag, "--no-return", "clear")
        assert result.shows_the_room()
        states.add(result.state)
    assert len(states) == 1


def test_no_return_clears_only_when_asked_and_never_hits(tmp_path):
    recorder = Recorder().run(spoil=every_third(math.inf))
    assert mapped(tmp_path, recorder).shows_the_room()
    cleared = Map(tmp_path, tmp_path / "bag", "--no-return", "clear")
    assert cleared.centres(254)[0].max() > EAST + 1
    assert cleared.centres(0)[0].max() < EAST + 0.01


def test_scans_without_any_range_are_explained(tmp_path):
    bag = Recorder().run(spoil=lambda ranges: ranges * 1000).write(tmp_path / "bag")
    assert "range_max" in refusal(tmp_path, bag)


def test_empty_and_oversized_scans_are_counted(tmp_path):
    recorder = Recorder().run()
    recorder.scan(1, spoil=lambda ranges: ranges[:0])
    recorder.scan(2, spoil=lambda ranges: np.resize(ranges, 100_001))
    result = mapped(tmp_path, recorder)
    assert result.dropped == {"malformed": 1, "too_many_beams": 1} and result.shows_the_room()


def test_tilted_scans_are_skipped(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    for step in range(SCANS):
        recorder.tf(stamp(step), "map", "base_link", robot(step), roll=0.6 * (step % 10 == 5))
    result = mapped(tmp_path, recorder)
    assert result.dropped == {"tilted": 4} and result.shows_the_room()
    assert not Map(tmp_path, tmp_path / "bag", "--max-tilt", 40).shows_the_room()


@pytest.mark.parametrize("sweep", [0.4, -0.4])
def test_deskew(tmp_path, sweep):
    assert not mapped(tmp_path, Recorder().run(sweep=sweep)).shows_the_room()
    result = Map(tmp_path, tmp_path / "bag", "--deskew")
    assert result.fused == SCANS and result.shows_the_room() and not result.warnings


@pytest.mark.parametrize("time_increment", [0, 1e-7, 0.1, math.nan])
def test_an_implausible_time_increment_is_not_used(tmp_path, time_increment):
    result = mapped(tmp_path, Recorder().run(time_increment=time_increment), "--deskew")
    assert "time_increment" in result.warnings and result.shows_the_room()


def test_stamp_offset(tmp_path):
    assert not mapped(tmp_path, Recorder().run(delay=40_000_000)).shows_the_room()
    assert Map(tmp_path, tmp_path / "bag", "--stamp-offset", -0.04).shows_the_room()

"""Stamps that step back, stray, stand still or are missing."""

import pytest
from room import EPOCH, MOUNT, PERIOD, SCANS, Map, Recorder, occfuse, robot, stamp


def recorded(tmp_path, scan_stamp=stamp, tf_stamp=stamp, *flags, speed=1):
    """The usual run with a pose just before each scan, on clocks that are functions of the step."""
    recorder = Recorder()
    recorder.mount()
    for step in range(SCANS):
        recorder.tf(tf_stamp(step), "map", "base_link", robot(speed * step))
        recorder.scan(speed * step, delay=scan_stamp(step) - stamp(speed * step))
    return Map(tmp_path, recorder.write(tmp_path / "bag"), *flags)


@pytest.mark.parametrize("back", [2.5, 10.5, 20, 5000])
def test_each_scan_gets_its_own_pose_after_the_clock_steps_back(tmp_path, back):
    def clock(step):
        return stamp(step - back * (step >= 20))

    result = recorded(tmp_path, clock, clock)
    assert result.fused == SCANS and result.shows_the_room()
    assert f"/scan go back by {(back - 1) / 10:.3f} s at {stamp(19) / 1e9:.3f}" in result.warnings


def test_a_step_of_the_poses_clock_alone_names_the_link(tmp_path):
    result = recorded(tmp_path, stamp, lambda step: stamp(step - 5.5 * (step >= 20)))
    assert "map -> base_link go back by 0.450 s" in result.warnings


def test_clocks_that_are_apart_by_less_than_the_recordings_length_get_their_offset(tmp_path):
    def late(step):
        return stamp(step + 15)

    assert "use about --stamp-offset=-1.500" in recorded(tmp_path, late).warnings
    assert Map(tmp_path, tmp_path / "bag", "--stamp-offset=-1.500").shows_the_room()


@pytest.mark.parametrize("ahead", [25, 36_000])
def test_a_stamp_far_ahead_costs_only_its_message(tmp_path, ahead):
    result = recorded(
        tmp_path,
        lambda step: stamp(step + ahead * (step == 5)),
        lambda step: stamp(step + ahead * (step == 10)),
    )
    assert result.dropped == {"stray_stamp": 1} and result.shows_the_room()
    assert "map -> base_link has a pose stamped" in result.warnings


def test_scans_whose_stamps_stand_still_are_dropped(tmp_path):
    result = recorded(tmp_path, lambda step: stamp(min(step, 30)))
    assert result.dropped == {"frozen_stamp": 8}
    assert f"/scan stand still at {stamp(30) / 1e9:.3f} s" in result.warnings


def test_poses_whose_stamps_stand_still_are_named(tmp_path):
    result = recorded(tmp_path, stamp, lambda step: stamp(min(step, 25)))
    assert f"map -> base_link stand still at {stamp(25) / 1e9:.3f} s" in result.warnings


def test_scans_stamped_zero_get_the_latest_pose(tmp_path):
    result = recorded(tmp_path, lambda step: 0)
    assert result.fused == SCANS and result.shows_the_room()
    assert "/scan has scans stamped 0" in result.warnings


def test_a_simulation_may_begin_at_zero(tmp_path):
    result = recorded(tmp_path, lambda step: step * PERIOD, lambda step: step * PERIOD)
    assert result.fused == SCANS and result.shows_the_room() and not result.warnings


def test_of_two_poses_with_one_stamp_the_last_counts(tmp_path):
    recorder = Recorder()
    recorder.tf(stamp(9.5), "map", "base_link", robot(11))
    assert Map(tmp_path, recorder.run().write(tmp_path / "bag")).shows_the_room()


def test_a_static_transform_counts_from_when_it_was_recorded(tmp_path):
    recorder, turned = Recorder(), (0.1, 0.0, 2.0)
    for step in range(SCANS):
        mount = MOUNT if step < 20 else turned
        if step % 10 == 0:
            recorder.mount(pose=mount)
        recorder.tf(stamp(step), "map", "base_link", robot(step))
        recorder.scan(step, mount=mount)
    bag = recorder.write(tmp_path / "bag")
    result = Map(tmp_path, bag)
    assert result.shows_the_room()
    assert f"base_link -> laser changes after {EPOCH / 1e9 + 1.9:.3f} s" in result.warnings
    occfuse("convert", bag, tmp_path / "copy")
    assert Map(tmp_path, tmp_path / "copy").shows_the_room()


def test_scans_are_not_posed_across_a_step_ahead_of_the_poses_clock(tmp_path):
    result = recorded(tmp_path, stamp, lambda step: stamp(step + 200 * (step >= 25)), speed=0.1)
    assert result.dropped == {"pose_gap": 15}
    assert f"map -> base_link has no pose for 20.1 s from {stamp(24) / 1e9:.3f}" in result.warnings


def test_scans_are_not_posed_while_the_poses_stamps_stood_still(tmp_path):
    result = recorded(
        tmp_path, stamp, lambda step: stamp(10 if 10 < step < 30 else step), speed=0.1
    )
    assert result.dropped == {"pose_gap": 19}


def test_each_time_that_the_poses_stamps_stood_still_counts(tmp_path):
    recorder = Recorder()
    recorder.mount()
    for step in range(90):
        frozen = 20 if 20 < step < 40 else 55 if 55 < step < 75 else step
        recorder.tf(stamp(frozen), "map", "base_link", robot(step / 10))
        recorder.scan(step / 10, delay=stamp(step) - stamp(step / 10))
    assert Map(tmp_path, recorder.write(tmp_path / "bag")).dropped == {"pose_gap": 38}


def with_other_link(tmp_path, link):
    """Scans and odometry on one clock. `link` sends one more transform at each step."""
    recorder = Recorder()
    for step in range(SCANS):
        link(recorder, step)
        recorder.tf(stamp(step), "odom", "base_link", robot(step))
        recorder.scan(step)
    return Map(tmp_path, recorder.write(tmp_path / "bag"))


@pytest.mark.parametrize("ahead", [3, 10])
def test_a_mount_that_is_dated_ahead_is_no_reason_to_shift_the_scans(tmp_path, ahead):
    def mount(recorder, step):
        recorder.tf(stamp(step + ahead), "base_link", "laser", MOUNT)

    result = with_other_link(tmp_path, mount)
    assert result.dropped == {"before_tf": ahead} and result.shows_the_room()
    assert "/tf_static" in result.warnings and "--stamp-offset" not in result.warnings


@pytest.mark.parametrize("shift", [-15, 15])
def test_a_localiser_on_another_clock_is_left_out(tmp_path, shift):
    def localiser(recorder, step):
        recorder.mount()
        recorder.tf(stamp(step + shift), "map", "odom", (0.0002 * step, 0, 0))

    warnings = with_other_link(tmp_path, localiser).warnings
    assert "--map-frame odom" in warnings and "--stamp-offset" not in warnings


def test_an_offset_that_would_ruin_the_map_is_not_advised(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    # The recording of tf merely begins and ends later.
    recorder.drive(steps=range(10, SCANS + 10))
    bag = recorder.write(tmp_path / "bag")
    for said in Map(tmp_path, bag).warnings, occfuse("info", bag).stdout:
        assert "made no better map" in said and "--stamp-offset" not in said

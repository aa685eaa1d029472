"""Poses and ranges that would ruin a map: each is corrected or named, and sound ones are quiet."""

import json
import math

import numpy as np
import pytest
from room import (
    EAST,
    MOUNT,
    NORTH,
    SCANS,
    SOUTH,
    WEST,
    Map,
    Recorder,
    compose,
    distance,
    occfuse,
    quaternion,
    refusal,
    robot,
    stamp,
)

BACKWARDS = "--static-tf", "base_link laser {} {} 0 {} 0 0".format(*MOUNT[:2], MOUNT[2] + math.pi)


def posed(tmp_path, links, *flags):
    """The usual scans. `links` gives each step's transforms as (time, parent, child, pose)."""
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    for step in range(-1, SCANS + 1):
        for time, *link in links(step):
            recorder.tf(stamp(time), *link)
    return Map(tmp_path, recorder.write(tmp_path / "bag"), *flags)


def test_a_sound_recording_is_quiet_though_its_ends_have_no_pose(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    recorder.drive(steps=range(1, SCANS - 1))
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.dropped == {"before_tf": 1, "after_tf": 2}
    assert result.agreement > 0.99 and not result.warnings


@pytest.mark.parametrize("backend", ["bayesian", "dempster", "yager"])
def test_a_backward_mount_is_found_by_agreement(tmp_path, backend):
    bag = Recorder().run().write(tmp_path / "bag")
    result = Map(tmp_path, bag, *BACKWARDS, "--backend", backend)
    assert result.agreement < 0.75
    assert "contradict each other" in result.warnings and "--refine" in result.warnings


def test_eval_gives_no_verdict_on_a_ruined_map(tmp_path):
    bag = Recorder().run().write(tmp_path / "bag")
    sound, ruined = (
        json.loads(occfuse("eval", bag, "--json", *flags).stdout) for flags in ((), BACKWARDS)
    )
    assert sound["agreement"] > 0.99 and sound["verdict"].startswith("In accuracy")
    assert ruined["agreement"] < 0.75 and ruined["verdict"].startswith("No verdict")


def test_eval_gives_no_verdict_if_only_the_held_out_scans_have_wrong_poses(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    for step in range(SCANS):
        recorder.tf(stamp(step), "map", "base_link", robot(min(step, 0.8 * SCANS - 1)))
    done = occfuse("eval", recorder.write(tmp_path / "bag"), "--json")
    assert json.loads(done.stdout)["verdict"].startswith("No verdict")
    assert "the held-out scans contradict" in done.stderr


@pytest.mark.parametrize(("shift", "is_off"), [(0, False), (0.5, True), (30, True)])
def test_eval_says_when_a_finished_map_does_not_line_up(tmp_path, shift, is_off):
    bag = Recorder().run().write(tmp_path / "bag")
    description = Map(tmp_path, bag).description
    description["origin"][0] += shift
    description["origin"][1] += shift
    (tmp_path / "out/moved.yaml").write_text(json.dumps(description))
    arguments = "eval", bag, "--map", tmp_path / "out/moved.yaml"
    done = occfuse(*arguments, status=int(shift == 30))
    assert ("does not line up" in done.stderr or "cannot be scored" in done.stderr) == is_off


@pytest.mark.parametrize(("origin", "is_off"), [((0, 0, 0), False), ((1, 2, 0.6), True)])
def test_merge_finds_maps_with_different_origins(tmp_path, origin, is_off):
    bag = Recorder().run().write(tmp_path / "bag")
    moved = Recorder()
    moved.mount()
    moved.mount("odom", origin, parent="map")
    moved.drive("odom")
    moved.scans()
    occfuse("map", bag, "-o", tmp_path / "a")
    occfuse("map", moved.write(tmp_path / "moved"), "-o", tmp_path / "b")
    done = occfuse("merge", tmp_path / "a.occ", tmp_path / "b.occ", "-o", tmp_path / "c", "--json")
    assert (json.loads(done.stdout)["agreement"] < 0.75) == is_off
    assert ("b.occ contradicts the others" in done.stderr) == is_off


def test_a_loop_closure_is_named_with_its_time_size_and_cure(tmp_path):
    def links(step):
        return (step, "map", "odom", (step >= 20, 0, 0)), (step, "odom", "base_link", robot(step))

    warnings = posed(tmp_path, links).warnings
    assert f"map -> odom jumps by 1.0 m and 0 degrees at {stamp(20) / 1e9:.3f} s" in warnings
    assert "--refine, or --map-frame odom" in warnings
    cured = Map(tmp_path, tmp_path / "bag", "--map-frame", "odom")
    assert cured.shows_the_room() and not cured.warnings


def test_an_odometry_reset_is_named(tmp_path):
    def links(step):
        return [(step, "map", "base_link", robot(step % 25))] * (step >= 0)

    assert "as when odometry is reset" in posed(tmp_path, links).warnings


def test_a_localisers_small_corrections_are_no_jumps(tmp_path):
    def links(step):
        correction = 0.06 * (step // 5 % 2), 0, 0.005 * (step // 7 % 2)
        return (step, "map", "odom", correction), (step, "odom", "base_link", robot(step))

    assert not posed(tmp_path, links).warnings


@pytest.mark.parametrize("apart", [(0.8, 0, 0.2), (0, 0, 1), (4e5, 5e6, 0)])
@pytest.mark.parametrize("every", [1, 4])
def test_one_of_two_publishers_is_followed(tmp_path, apart, every):
    def links(step):
        other = step + 0.5, "map", "base_link", compose(apart, robot(step + 0.5))
        return [(step, "map", "base_link", robot(step))] + [other] * (step % every == 0)

    result = posed(tmp_path, links)
    assert "map -> base_link has two publishers" in result.warnings
    assert result.fused == SCANS and result.shows_the_room()


def test_two_publishers_with_the_same_stamps_are_named(tmp_path):
    def links(step):
        return [(step, "map", "base_link", pose) for pose in ((3, 1, 1), robot(step))]

    result = posed(tmp_path, links)
    assert "map -> base_link has two publishers" in result.warnings and result.shows_the_room()


def test_a_long_gap_in_a_moving_link_is_not_bridged(tmp_path):
    def links(step):
        return [(step, "map", "base_link", robot(step))] * (not 10 < step < 30)

    result = posed(tmp_path, links)
    assert result.dropped == {"pose_gap": 19}
    assert f"map -> base_link has no pose for 2.0 s from {stamp(10) / 1e9:.3f} s" in result.warnings
    assert Map(tmp_path, tmp_path / "bag", "--max-pose-gap", 3).shows_the_room()


def test_first_poses_that_all_later_ones_contradict_are_dropped(tmp_path):
    def links(step):
        return [(step, "map", "base_link", (4e4, 4e4, 0) if step < 4 else robot(step))]

    result = posed(tmp_path, links)
    assert result.dropped == {"absurd_pose": 4} and result.shows_the_room()


@pytest.mark.parametrize(
    ("reading", "flags"),
    [(12.0, []), (0.0, ["--zero-is-no-return"]), (13.0, ["--above-max-is-no-return"])],
)
def test_readings_that_mean_no_return(tmp_path, reading, flags):
    def spoil(ranges):
        return np.where(np.arange(len(ranges)) % 3, ranges, np.float32(reading))

    bag = Recorder().run(spoil=spoil).write(tmp_path / "bag")
    assert Map(tmp_path, bag, *flags).shows_the_room()
    cleared = Map(tmp_path, bag, *flags, "--no-return", "clear")
    assert cleared.centres(254)[0].max() > EAST + 1 > EAST + 0.01 > cleared.centres(0)[0].max()


@pytest.mark.parametrize("factor", [0, np.inf])
def test_a_lidar_that_goes_blind_is_named_with_the_time(tmp_path, factor):
    recorder = Recorder().run(range(25))
    recorder.run(range(25, SCANS), spoil=lambda ranges: ranges * factor)
    warnings = Map(tmp_path, recorder.write(tmp_path / "bag")).warnings
    assert f"/scan has no usable range since {stamp(25) / 1e9:.3f} s" in warnings


def test_millimetres_are_named(tmp_path):
    bag = Recorder().run(spoil=lambda ranges: ranges * 1000).write(tmp_path / "bag")
    assert "as if in millimetres" in refusal(tmp_path, bag)


def test_a_jump_of_a_slow_localiser_is_named(tmp_path):
    def links(step):
        correction = step, "map", "odom", (0.5 * (step >= 15), 0, 0)
        return [(step, "odom", "base_link", robot(step))] + [correction] * (step % 10 == 0)

    assert "map -> odom jumps by 0.5 m" in posed(tmp_path, links).warnings


@pytest.mark.parametrize("odometry", ["odom", "camera_init"])
def test_a_small_turn_of_a_localiser_is_named(tmp_path, odometry):
    def links(step):
        correction = step, "map", odometry, (0, 0, math.radians(10) * (step >= 15))
        return [(step, odometry, "base_link", robot(0.1 * step)), correction]

    assert "jumps by 0.1 m and 10 degrees" in posed(tmp_path, links).warnings


def test_a_leap_in_the_last_poses_draws_nothing(tmp_path):
    def links(step):
        return [(step, "map", "base_link", compose((3 * (step >= SCANS - 1), 0, 0), robot(step)))]

    result = posed(tmp_path, links)
    assert result.dropped == {"after_tf": 1} and result.shows_the_room()
    assert "map -> base_link leaps by 3." in result.warnings


@pytest.mark.parametrize(
    ("steps", "metres", "words"),
    [
        (range(25, SCANS), 0.8, "jumps by 0.9 m and 7 degrees at 102.500 s"),
        (range(25, 27), 3, "leaps by 2.9 m"),
        (range(SCANS - 1, SCANS), 0.8, "leaps by 0.9 m"),
    ],
)
def test_a_jump_in_a_carmen_log_is_named(tmp_path, steps, metres, words):
    def write(steps):
        lines = []
        for step in range(SCANS):
            x, y, yaw = robot(step)
            ranges = (distance(x, y, yaw + math.radians(beam)) for beam in range(-90, 91))
            pose = f"{x + metres * (step in steps)} {y} {yaw} "
            lines.append(
                f"FLASER 181 {' '.join(map(str, ranges))} {2 * pose}{100 + step / 10} h 0\n"
            )
        (tmp_path / "run.log").write_text("".join(lines))
        return tmp_path / "run.log"

    assert f"the log's pose {words}" in Map(tmp_path, write(steps)).warnings
    assert not Map(tmp_path, write([])).warnings


def test_a_lidar_may_start_in_the_open_and_drive_into_it(tmp_path):
    recorder = Recorder()
    for steps, beams in (range(12), 0), (range(12, 24), 360), ([24], 40), (range(25, SCANS), 0):
        recorder.run(steps, spoil=lambda r, n=beams: np.where(np.arange(360) < n, r, np.inf))
    assert not Map(tmp_path, recorder.write(tmp_path / "bag")).warnings


def test_a_fast_lidar_may_start_several_scans_before_a_slow_tf(tmp_path):
    recorder = Recorder()
    recorder.mount()
    for quarter in range(-5, 80):
        recorder.scan(quarter / 4 - 0.3, beams=90)
    recorder.drive()
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.dropped == {"before_tf": 5} and not result.warnings


def test_a_comment_that_is_almost_a_header_is_named(tmp_path):
    rows = ((stamp(step) / 1e9, *robot(step)) for step in range(-1, SCANS + 1))
    text = "".join(" ".join(map(str, row)) + "\n" for row in rows)
    (tmp_path / "run.txt").write_text(f"# time x y bearing\n{text}")
    bag = Recorder().run().write(tmp_path / "bag")
    result = Map(tmp_path, bag, "--poses", tmp_path / "run.txt")
    assert "the comment on line 1" in result.warnings and result.shows_the_room()


def test_odometry_that_catches_up_in_a_turn_is_interpolated_like_any_other(tmp_path):
    def yaw(step):
        return 0.22 * np.clip(step - 20, 0, 1)

    recorder = Recorder()
    recorder.mount(pose=(0, 0, 0))
    for step in range(SCANS + 1):
        recorder.tf(stamp(step), "map", "base_link", (0, 0, yaw(step)))
    recorder.scan(0, mount=(0, 0, yaw(20.4)), delay=stamp(20.4) - stamp(0))
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    x, y = result.centres(0)
    assert np.abs([x - WEST, x - EAST, y - SOUTH, y - NORTH]).min(axis=0).max() < 0.01
    assert not result.warnings


@pytest.mark.parametrize(("noise", "beyond"), [(0.01, 12.0), (0.04, 12.0), (0.02, np.inf)])
def test_noise_on_beams_without_a_return_draws_no_wall(tmp_path, noise, beyond):
    random = np.random.default_rng(3)

    def open_to_one_side(ranges):
        noisy = 12 + random.normal(0, noise, 120)
        ranges[:120] = np.where(noisy < 12, noisy, beyond)
        return ranges

    result = Map(tmp_path, Recorder().run(spoil=open_to_one_side).write(tmp_path / "bag"))
    assert "just under its range_max" in result.warnings
    assert np.hypot(*result.centres(0)).max() < 6


def test_a_wall_that_flickers_near_range_max_is_kept(tmp_path):
    def far_wall(ranges):
        ranges[:120] = np.tile([11.7, 12.0], 60)
        return ranges

    result = Map(tmp_path, Recorder().run(spoil=far_wall).write(tmp_path / "bag"))
    assert "range_max" not in result.warnings and np.hypot(*result.centres(0)).max() > 11


def test_a_followed_loop_closure_is_exact_though_the_lidar_has_a_second_parent(tmp_path):
    def estimate(step):
        return compose((0.4 * (step < 21), 0, 0), robot(step))

    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    for quarter in range(4 * SCANS + 1):
        recorder.tf(stamp(quarter / 4), "odom", "base_link", estimate(quarter / 4))
    for step in range(0, SCANS + 1, 4):
        recorder.tf(stamp(step), "odom", "laser", compose(estimate(step), MOUNT))

    def key_pose(step):
        x, y, yaw = compose(robot(step), MOUNT)
        place = recorder.make("geometry_msgs/Point", x, y, 0.0)
        turn = recorder.make("geometry_msgs/Quaternion", *quaternion(yaw))
        pose = recorder.make("geometry_msgs/Pose", place, turn)
        header = recorder.header(stamp(step), "odom")
        return recorder.make("geometry_msgs/PoseStamped", header, pose)

    keys = [key_pose(step) for step in range(0, SCANS + 1, 8)]
    recorder.add("/path", recorder.make("nav_msgs/Path", keys[-1].header, keys))
    bag = recorder.write(tmp_path / "bag")
    result = Map(tmp_path, bag, "--follow", "/path", "--pose-frame", "laser")
    assert result.shows_the_room() and result.agreement == 1

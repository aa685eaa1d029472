"""`--refine` through the real binary. The matching itself is tested beside its code."""

import gzip
import json
import math
import re

import numpy as np
import pytest
from PIL import Image
from refine import poses_of, scans_of, with_poses, write_log
from relations import mean_errors, read_tum
from room import MOUNT, SCANS, Map, Recorder, occfuse, real, robot, stamp


def drifting(step):
    x, y, yaw = robot(step)
    return 1.1 * x, y + 0.0003 * max(step, 0) ** 2, 1.1 * yaw


def recording(odometry=drifting, mount=MOUNT, roll=0.0, **faults):
    recorder = Recorder()
    recorder.mount(pose=mount, roll=roll)
    for step in range(SCANS + 2):
        recorder.tf(stamp(step), "odom", "base_link", odometry(step))
    recorder.scans(**faults)
    return recorder


def errors(folder, truth=robot):
    """How far each pose of the written trajectory is from the true one, in metres."""
    poses = read_tum(folder / "out/map.tum")
    steps = np.round((poses[:, 0] - stamp(0) / 1e9) * 10, 2)
    return np.hypot(*(poses[:, 1:3] - [truth(step)[:2] for step in steps]).T)


@pytest.mark.parametrize(
    "faults, flags",
    [
        ({}, []),
        ({"upside_down": True, "roll": math.pi}, []),
        ({"direction": -1}, []),
        ({"sweep": 0.9}, ["--deskew"]),
    ],
)
def test_drift_is_corrected_and_the_trajectory_redraws_the_map(tmp_path, faults, flags):
    bag = recording(**faults).write(tmp_path / "bag")
    refined = Map(tmp_path, bag, "--refine", *flags)
    assert refined.fused == SCANS and "warning" not in refined.warnings
    assert len(errors(tmp_path)) == SCANS and errors(tmp_path).max() < 0.02
    redrawn = Map(tmp_path / "again", bag, "--poses", tmp_path / "out/map.tum", *flags)
    assert np.array_equal(redrawn.pixels, refined.pixels)
    colours = {
        rgb for _, rgb in Image.open(tmp_path / "out/map_path.png").convert("RGB").getcolors()
    }
    assert len(colours) == 4


def test_scans_without_poses_are_deskewed_by_their_own_motion(tmp_path):
    recorder = Recorder()
    recorder.scans(mount=(0, 0, 0), sweep=0.9)
    bag = recorder.write(tmp_path / "bag")
    skewed, deskewed = (Map(tmp_path, bag, "--refine", *flags) for flags in ([], ["--deskew"]))
    assert errors(tmp_path).max() < 0.05
    assert (deskewed.pixels == 0).sum() < 0.8 * (skewed.pixels == 0).sum()


def test_two_lidars_share_one_trajectory(tmp_path):
    recorder, rear = recording(), (-0.3, 0.0, 3.0)
    recorder.mount("rear", rear)
    for step in range(SCANS):
        recorder.scan(step + 0.5, topic="/rear", frame="rear", mount=rear)
    topics = "--scan-topic", "/scan", "--scan-topic", "/rear"
    assert Map(tmp_path, recorder.write(tmp_path / "bag"), "--refine", *topics).fused == 2 * SCANS
    assert errors(tmp_path).max() < 0.02


def test_a_second_lidar_with_a_wrong_yaw_makes_the_map_wrong_until_it_is_corrected(tmp_path):
    def straight(step):
        return 0.08 * step, 0.0, 0.0

    recorder, topics = Recorder(), ("--scan-topic", "/scan", "--scan-topic", "/rear")
    recorder.mount(pose=(0, 0, 0))
    recorder.mount("rear", (0, 0, 2.8))
    for step in range(SCANS):
        recorder.tf(stamp(step), "odom", "base_link", straight(step))
        for topic, frame, yaw in ("/scan", "laser", 0), ("/rear", "rear", 3.0):
            recorder.scan(0, topic, frame, (0.08 * step, 0, yaw), delay=stamp(step) - stamp(0))
    bag = recorder.write(tmp_path / "bag")
    said = Map(tmp_path, bag, "--refine", *topics).warnings
    mount = re.search(r'rear is turned.*this map is wrong.*--static-tf "(.*?)"', said)[1]
    assert float(mount.split()[5]) == pytest.approx(3.0, abs=0.02)
    assert "warning" not in Map(tmp_path, bag, "--refine", *topics, "--static-tf", mount).warnings


def test_true_poses_are_kept_and_a_localisers_jump_is_no_motion(tmp_path):
    recorder = recording(odometry=robot)
    for step in range(SCANS + 1):
        recorder.tf(stamp(step), "map", "odom", (0, 0, 0) if step < 20 else (0.7, -0.4, 0.3))
    bag = recorder.write(tmp_path / "bag")
    assert not Map(tmp_path, bag).shows_the_room()
    assert Map(tmp_path, bag, "--refine").shows_the_room()
    assert errors(tmp_path).max() < 1e-9


def test_the_only_odometry_topic_is_taken_without_any_tf(tmp_path):
    recorder = Recorder()
    recorder.poses("nav_msgs/Odometry", frame="odom")
    recorder.scans(mount=(0, 0, 0))
    result = Map(tmp_path, recorder.write(tmp_path / "bag"), "--refine")
    assert "they come from /pose" in result.warnings and "at its centre" in result.warnings
    assert result.shows_the_room() and errors(tmp_path).max() < 0.01


def test_lost_tracking_is_timed_and_draws_nothing(tmp_path):
    recorder = recording(odometry=robot)
    recorder.messages = recorder.messages[:-15]
    for step in range(SCANS - 15, SCANS):
        recorder.scan(step, spoil=lambda ranges: np.float32(3 + 2 * np.sin(np.arange(360) / 11)))
    result = Map(tmp_path, recorder.write(tmp_path / "bag"), "--refine")
    assert result.dropped == {"lost_tracking": 15} and "lost from 2.5 s" in result.warnings
    x, y = result.centres(0)
    assert np.ptp(x) < 7.2 and np.ptp(y) < 4.2


@pytest.mark.parametrize("roll", [0.0, math.pi])
def test_a_lidar_that_is_the_other_way_up_than_tf_says_is_told(tmp_path, roll):
    bag = recording(roll=roll, upside_down=not roll).write(tmp_path / "bag")
    said = Map(tmp_path, bag, "--refine").warnings
    mount = re.search(r'mirror image.*--static-tf "(.*?)"', said)[1]
    assert math.cos(float(mount.split()[7]) - roll) < -0.99
    assert "warning" not in Map(tmp_path, bag, "--refine", "--static-tf", mount).warnings
    assert errors(tmp_path).max() < 0.05


def test_a_log_whose_scans_share_one_time_is_redrawn(tmp_path):
    log, poses = tmp_path / "campus.log", tmp_path / "out/map.tum"
    with gzip.open(real("carmen/freiburg-campus-corrected.log.gz"), "rt") as lines:
        scans = [line for line in lines if line.startswith("FLASER")]
    log.write_text("".join(scans[:60]))
    refined, redrawn = Map(tmp_path, log, "--refine"), Map(tmp_path / "2", log, "--poses", poses)
    assert np.array_equal(redrawn.pixels, refined.pixels) and not redrawn.warnings
    log.write_text("".join(scans[:70]))
    assert Map(tmp_path / "3", log, "--poses", poses).fused == 60


def test_eval_tune_and_convert_refine_too(tmp_path):
    bag = recording().write(tmp_path / "bag")
    occfuse("convert", bag, tmp_path / "corrected", "--refine")
    refined, converted = Map(tmp_path, bag, "--refine"), Map(tmp_path / "2", tmp_path / "corrected")
    assert np.array_equal(converted.pixels, refined.pixels)
    for command in (["eval"], ["tune", "-o", tmp_path / "tuned.yaml"]):
        poses = "--poses", tmp_path / "out/map.tum"
        results = (occfuse(*command, bag, *flags).stdout for flags in (["--refine"], poses, []))
        with_refine, with_poses, without = results
        assert with_refine == with_poses != without


def test_the_trajectory_that_is_read_is_not_replaced(tmp_path):
    bag, poses = recording().write(tmp_path / "bag"), tmp_path / "out/map.tum"
    Map(tmp_path, bag, "--refine")
    done = occfuse("map", bag, "--refine", "--poses", poses, "-o", tmp_path / "out/map", status=1)
    assert "would replace" in done.stderr


def test_raw_intel_redraws_from_its_trajectory(tmp_path):
    log = real("raw/intel.clf.gz")
    done = occfuse("map", log, "--refine", "-o", tmp_path / "intel", "--json")
    report = json.loads(done.stdout)
    assert report["scans_fused"] == 13631 and report["loops_closed"] > 0 and not report["warnings"]
    assert report["agreement"] > 0.95 and report["seconds"]["refine"] > 0
    metres, degrees = mean_errors(read_tum(tmp_path / "intel.tum"), real("raw/intel.relations"))
    assert metres < 0.013 and degrees < 0.205
    assert not occfuse(
        "map", log, "--poses", tmp_path / "intel.tum", "-o", tmp_path / "again"
    ).stderr
    assert (tmp_path / "again.pgm").read_bytes() == (tmp_path / "intel.pgm").read_bytes()


def test_a_robot_that_is_carried_to_a_similar_corner_is_lost(tmp_path):
    scans = scans_of(real("raw/fr079.clf.gz"))
    before, after = scans[2800:3000:2], scans[3800:3900:2]
    # The odometry goes on from where it was.
    poses = poses_of(after)
    x, y, yaw = poses_of(scans)[3000]
    turn = yaw - poses[0, 2]
    path = x + 1j * y + (poses - poses[0])[:, :2] @ [1, 1j] * np.exp(1j * turn)
    after = with_poses(after, np.column_stack([path.real, path.imag, poses[:, 2] + turn]))
    result = Map(tmp_path, write_log(tmp_path, before + after), "--refine")
    assert result.fused == len(before) and "lost from 20.0 s" in result.warnings


@pytest.mark.parametrize("name", ["tb4-hall", "urg-drift", "gmapping-jumps", "no-poses"])
def test_a_real_bag_comes_out_sharp_on_any_number_of_threads(tmp_path, name):
    one, three = (Map(tmp_path, real(f"bags/{name}"), "--refine", "--threads", n) for n in (1, 3))
    assert one.state == three.state
    assert one.agreement > 0.85 and "lost_tracking" not in one.dropped


@pytest.mark.parametrize("flags", [[], ["--static-tf", "base_link laser 0 0 0 0 0 0"]])
def test_the_yaw_of_a_backward_lidar_is_printed(tmp_path, flags):
    bag = real("bags/lidar-backwards")
    result = Map(tmp_path, bag, "--refine", *flags)
    mount = re.search(r'--static-tf "(.*?)"', result.warnings)[1]
    assert result.agreement > 0.9 and math.cos(float(mount.split()[5]) - math.pi) > math.cos(0.1)
    assert "turned by" not in Map(tmp_path, bag, "--refine", "--static-tf", mount).warnings

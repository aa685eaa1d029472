"""`occfuse slam` on simulated sites and on real logs."""

import json
import re
import shlex
from dataclasses import replace

import numpy as np
import pytest
from drives import ROBOTS, Drive, cast
from PIL import Image
from refine import WRONG_MAP, errors_of_thinned, scans_of, stamps_of, write_log
from relations import mean_errors, read_tum
from room import occfuse, real
from sites import box


def slam(folder, recording, *flags):
    done = occfuse("slam", recording, "-o", folder / "map", "--json", *flags)
    return json.loads(done.stdout), read_tum(folder / "map.tum")


@pytest.fixture(scope="module")
def faulty(tmp_path_factory):
    """A robot with late stamps, a clockwise lidar, a wrong mount and skid steering."""
    drive = Drive("office", 11, ROBOTS["faulty"], part=(0.0, 0.5))
    return drive, drive.write(tmp_path_factory.mktemp("faulty") / "bag")


def test_it_is_map_with_other_defaults(faulty, tmp_path):
    _, bag = faulty
    occfuse("slam", bag, "-o", tmp_path / "slam")
    flags = "--refine", "--calibrate", "--deskew", "--preset", "navigation"
    occfuse("map", bag, *flags, "-o", tmp_path / "map")
    for end in ".pgm", ".tum":
        assert (tmp_path / f"slam{end}").read_bytes() == (tmp_path / f"map{end}").read_bytes()
    assert "deskew on" in occfuse("slam", bag, "--deskew=false", "-o", tmp_path / "bent").stderr


def test_a_robot_with_several_faults_is_calibrated(faulty, tmp_path):
    drive, bag = faulty
    report, poses = slam(tmp_path, bag)
    assert drive.errors(poses).mean() < 0.015 and not report["warnings"]
    robot, found = drive.robot, report["calibration"]["laser"]
    for name, truth, within in [
        ("sweep_time", -robot.period, 0.02),
        ("stamp_offset", robot.period - robot.latency, 0.015),
        ("x", robot.mount, 0.015),
        ("y", 0, 0.015),
        ("yaw", 0, 0.01),
        ("odometry_scale", 1 / robot.scale, 0.01),
        ("odometry_turn_scale", 1 / robot.turn_scale, 0.01),
    ]:
        assert found[name]["value"] == pytest.approx(truth, abs=within), name
        assert 0 < found[name]["standard_deviation"] < within


def test_the_printed_flags_leave_nothing_to_find_of_the_lidar(faulty, tmp_path):
    drive, bag = faulty
    done = occfuse("slam", bag, "-o", tmp_path / "first")
    flags = shlex.split(re.search("To keep that: (.*)", done.stdout + done.stderr)[1])
    done = occfuse("slam", bag, *flags, "-o", tmp_path / "map")
    assert len(flags) >= 3 and "To keep that" not in done.stdout + done.stderr


def test_turns_that_last_only_a_few_sweeps_show_the_mount(tmp_path):
    drive = Drive("arena", 1, ROBOTS["faulty"])
    report, _ = slam(tmp_path, drive.write(tmp_path / "bag"), "--resolution", "0.2")
    found = report["calibration"]["laser"]["x"]
    assert found["value"] == pytest.approx(drive.robot.mount, abs=found["standard_deviation"])


@pytest.mark.parametrize("seed", [54, 71])
def test_the_next_pillar_along_a_wall_closes_no_loop(tmp_path, seed):
    drive = Drive("garage", seed, replace(ROBOTS["short"], speed=0.8, reach=5.5))
    report, poses = slam(tmp_path, drive.write(tmp_path / "bag"), "--resolution", "0.2")
    # A pillar that is taken for its neighbour makes this several metres.
    assert drive.errors(poses).mean() < 0.5 and report["loops_closed"] > 0


def test_the_lanes_of_a_yard_close_across_the_crates_and_not_along_the_fence(tmp_path):
    drive = Drive("yard300", 5, replace(ROBOTS["fast"], beams=240), part=(0.0, 0.13))
    report, poses = slam(tmp_path, drive.write(tmp_path / "bag"), "--resolution", "0.1")
    assert drive.errors(poses).max() < 0.5 and report["loops_closed"] > 0
    assert not report["warnings"]


@pytest.mark.parametrize(
    "name, log, limits",
    [
        ("intel", "intel", (0.013, 0.205)),
        ("fr079", "fr079", (0.042, 0.43)),
        ("mit-killian", "mit-killian-rebuilt", (0.0272, 0.28)),
    ],
)
def test_a_benchmark_log_meets_its_relations(tmp_path, name, log, limits):
    report, poses = slam(tmp_path, real(f"raw/{log}.clf.gz"), "--resolution", "0.1")
    metres, degrees = mean_errors(poses, real(f"raw/{name}.relations"))
    assert metres < limits[0] and degrees < limits[1] and not report["warnings"]


def test_a_robot_that_reverses_unknown_to_its_odometry_is_followed_from_few_scans(tmp_path):
    scans, relations = scans_of(real("raw/fr079.clf.gz")), real("raw/fr079.relations")
    is_named = np.isin(stamps_of(scans).round(2), np.loadtxt(relations)[:, :2].round(2))
    few = [scans[number] for number in np.flatnonzero(is_named)]
    _, poses = slam(tmp_path, write_log(tmp_path, few, 1), "--resolution", "0.1")
    poses[:, 0] = stamps_of(few)[poses[:, 0].astype(int) - 1]
    assert mean_errors(poses, relations)[0] < 0.042


@pytest.mark.parametrize("seed", [2, 7, 11])
def test_cupboards_show_a_step_back_where_the_walls_fit_the_odometry(tmp_path, seed):
    random, angles = np.random.default_rng(seed), np.radians(np.arange(-90.0, 90.0))
    places = np.arange(0, 45, 1.5) + random.uniform(0, 1, 30) + 1.4j * random.choice([-1, 1], 30)
    walls = np.concatenate([box(20, 80, 3), *(box(place, 0.6, 0.8) for place in places)])
    # The odometry counts each step as half a metre ahead.
    way, scans = np.r_[0, np.cumsum(np.resize([0.5, 0.5, 0.5, -0.3], 40))], []
    for number, x in enumerate(way):
        ranges = cast(walls, np.full(180, x + 0j), angles, 20) + random.normal(0, 0.01, 180)
        fields = [180, *np.minimum(ranges, 81.9).round(3), *[number / 2, 0, 0] * 2, 0, 0, 0]
        scans.append(["FLASER", *map(str, fields)])
    _, poses = slam(tmp_path, write_log(tmp_path, scans, 1))
    assert abs(poses[:, 1] - way).max() < 0.05


@pytest.fixture(scope="module")
def fr079(tmp_path_factory):
    """The log's scans, and the poses that all of them lead to."""
    log = real("raw/fr079.clf.gz")
    return scans_of(log), slam(tmp_path_factory.mktemp("fr079"), log, "--resolution", "0.2")[1]


@pytest.mark.parametrize("first, stride", [(2, 7), (0, 8), (1, 10), (4, 10), (7, 11), (9, 12)])
def test_scans_that_are_a_metre_apart_make_the_same_map(fr079, tmp_path, first, stride):
    errors, warnings = errors_of_thinned(tmp_path, *fr079, slice(first, None, stride))
    assert errors.mean() < 0.04 and not warnings


@pytest.mark.parametrize("first, stride", [(10, 13), (6, 15), (9, 15), (6, 16)])
def test_still_fewer_scans_make_the_same_map_or_a_warning(fr079, tmp_path, first, stride):
    errors, warnings = errors_of_thinned(tmp_path, *fr079, slice(first, None, stride))
    assert errors.mean() < WRONG_MAP or "fits neither where the odometry leads" in warnings


def test_poses_that_are_a_whole_scan_late_are_corrected(tmp_path):
    report, poses = slam(tmp_path, real("carmen/intel-lag1-derived.log.gz"))
    assert len(poses) == 910 and report["agreement"] > 0.95 and not report["warnings"]


def test_a_robot_that_is_carried_back_behind_a_walker_is_followed(tmp_path):
    report, poses = slam(tmp_path, real("bags/one-link-other-clock"))
    # In the last 16 s it ends 5.1 m from where it was, though its wheels stand for the last 10.
    assert np.hypot(*(poses[-1, 1:3] - poses[-160, 1:3])) == pytest.approx(5.1, abs=0.2)
    assert not report["warnings"]


def test_an_outdoor_log_whose_lidar_often_sees_the_ground_loses_no_scan(tmp_path):
    log = real("raw/fr-clinic_robotlaser.clf.gz")
    report, poses = slam(tmp_path, log, "--resolution", "0.2")
    assert len(poses) == 6917 and report["loops_closed"] >= 2 and report["agreement"] > 0.84


@pytest.mark.parametrize(
    "name, agreement",
    [
        ("urg-drift", 0.88),
        ("lobby-days/2019-01-17-a.bag", 0.83),
        ("lobby-days/2019-01-17-b.bag", 0.98),
    ],
)
def test_a_lobby_is_mapped_once_though_the_robot_is_lifted_or_its_recording_pauses(
    tmp_path, name, agreement
):
    report, _ = slam(tmp_path, real(f"bags/{name}"))
    assert report["agreement"] > agreement and not report["warnings"]
    # The lobby and its two corridors take 17 m, and 24 m if the lobby is drawn twice.
    assert max(Image.open(tmp_path / "map.pgm").size) * 0.05 < 20

"""`occfuse localize` on later days of simulated sites, and on real recordings."""

import json
import shlex
import subprocess

import numpy as np
import pytest
from drives import ROBOTS, Drive
from PIL import Image
from refine import OCCFUSE
from relations import read_tum
from room import occfuse, real
from sites import box


def localize(folder, recording, site, *flags):
    """The report, and the rows if there are any."""
    command = [
        OCCFUSE,
        "localize",
        recording,
        "--map",
        site,
        "-o",
        folder / "run",
        "--json",
        *flags,
    ]
    (poses := folder / "run.tum").unlink(missing_ok=True)
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True)
    assert done.returncode == (not poses.exists()), done.stderr
    return json.loads(done.stdout), read_tum(poses) if poses.exists() else None


def rough_start(drive):
    place, yaw = drive.path[0][0] + 0.3 - 0.2j, (drive.path[1][0] + 0.1) % (2 * np.pi)
    return f"--initial-pose={place.real},{place.imag},{yaw}"


def later_day(folder, site, part, seed=21, robot="cheap"):
    """A drive, its bag, and the true map of the day before."""
    drive = Drive(site, seed, ROBOTS[robot], 1, part)
    return drive, drive.write(folder / "bag"), Drive(site, seed).write_map(folder / "site")


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    return later_day(tmp_path_factory.mktemp("office"), "office", (0.3, 0.5))


def test_a_robot_is_found_in_a_refurnished_office_and_says_where_it_started(office, tmp_path):
    drive, bag, site = office
    report, rows = localize(tmp_path, bag, site)
    assert len(rows) > 0.8 * report["scans_read"] and not report["warnings"]
    assert drive.errors(rows, is_fitted=False).mean() < 0.03
    assert abs(report["start"]["x"] + 1j * report["start"]["y"] - drive.path[0][0]) < 0.1
    assert Image.open(tmp_path / "run_path.png").size[0] > 500


def test_each_pose_rests_on_past_scans_alone(office, tmp_path):
    drive, bag, site = office
    whole = localize(tmp_path, bag, site, rough_start(drive))[1]
    part = localize(tmp_path, bag, site, rough_start(drive), "--end", 20)[1]
    assert len(part) > 150 and np.array_equal(part, whole[: len(part)])


@pytest.mark.parametrize("site, mean, worst", [("warehouse", 0.03, 0.1), ("garage", 0.08, 0.3)])
def test_a_rough_pose_is_followed_though_the_goods_have_moved(tmp_path, site, mean, worst):
    drive, bag, site_map = later_day(tmp_path, site, (0.27, 0.77))
    report, rows = localize(tmp_path, bag, site_map, rough_start(drive))
    errors = drive.errors(rows, is_fitted=False)
    assert len(rows) > 0.95 * report["scans_read"] and errors.mean() < mean and errors.max() < worst
    assert any("should be mapped again" in it for it in report["warnings"]) == (site == "garage")


def test_a_faulty_robot_is_calibrated_as_it_goes(tmp_path):
    drive, bag, site = later_day(tmp_path, "office", (0.1, 0.6), robot="faulty")
    rows = localize(tmp_path, bag, site, rough_start(drive))[1]
    assert drive.errors(rows[len(rows) // 2 :], is_fitted=False).mean() < 0.03


def test_places_that_look_alike_are_listed_and_each_flag_chooses_one(tmp_path):
    drive, bag, site = later_day(tmp_path, "hotel", (0.08, 0.16))
    report, rows = localize(tmp_path, bag, site)
    assert rows is None and len(report["candidates"]) > 1
    assert (tmp_path / "run_candidates.png").exists()
    for candidate in report["candidates"][:2]:
        start = localize(tmp_path, bag, site, *shlex.split(candidate["flags"]))[0]["start"]
        assert np.hypot(start["x"] - candidate["x"], start["y"] - candidate["y"]) < 0.1


def test_the_map_of_another_office_is_refused(office, tmp_path):
    other = Drive("office", 22).write_map(tmp_path / "other")
    assert localize(tmp_path, office[1], other)[1] is None


def test_a_wrong_given_pose_is_warned_of_and_leaves_no_wrong_row(office, tmp_path):
    drive, bag, site = office
    report, rows = localize(tmp_path, bag, site, "--initial-pose=3,0,0")
    assert "contradict the pose that was given" in report["warnings"][0]
    assert drive.errors(rows, is_fitted=False).max() < 0.1


@pytest.mark.parametrize("site, is_found", [("office", True), ("hotel", False)])
def test_a_carried_robot_is_lost_at_once(tmp_path, site, is_found):
    drive = Drive(site, 21, day=1, part=(0.05, 0.08))
    when = drive.carry_to((0.55, 0.55 + (0.2 if is_found else 0.04)))
    site_map = Drive(site, 21).write_map(tmp_path / "site")
    report, rows = localize(tmp_path, drive.write(tmp_path / "bag"), site_map, rough_start(drive))
    wrong = rows[drive.errors(rows, is_fitted=False) > 0.5, 0]
    assert "was lost" in report["warnings"][0] and wrong.max(initial=0) < when + 3
    assert (rows[-1, 0] > when + 3) == is_found


def test_a_plan_that_is_out_of_scale_is_followed_and_warned_of(office, tmp_path):
    drive, bag, _ = office
    plan = drive.write_map(tmp_path / "plan", scale=1.03)
    start = drive.path[0][0] * 1.03
    flag = f"--initial-pose={start.real},{start.imag},{drive.path[1][0] % (2 * np.pi)}"
    report, rows = localize(tmp_path, bag, plan, flag)
    assert abs(rows[:, 1] + 1j * rows[:, 2] - 1.03 * drive.truth(rows[:, 0])[0]).max() < 0.2
    assert "larger than the lidar measures" in report["warnings"][0]


def test_a_wall_that_is_only_on_the_map_is_named(office, tmp_path):
    drive, bag, _ = office
    painted = Drive("office", 21, day=1)
    centre = drive.path[0].real.mean() + 0.3j
    painted.segments = np.concatenate([painted.segments, box(centre, 6, 0.1)])
    report, rows = localize(tmp_path, bag, painted.write_map(tmp_path / "painted"))
    assert drive.errors(rows, is_fitted=False).max() < 0.1
    place = report["disagreements"][0]
    assert abs(place["x"] + 1j * place["y"] - centre) < 2 and "has changed" in report["notes"][-1]


def test_what_cannot_work_is_refused_with_its_cause(office, tmp_path):
    _, bag, site = office

    def refusal(site, *flags, output=tmp_path / "run", status=1):
        return occfuse("localize", bag, "--map", site, "-o", output, *flags, status=status).stderr

    assert "off the map" in refusal(site, "--initial-pose=500,0,0")
    assert "radians" in refusal(site, "--initial-pose=1,2,90", status=2)
    assert "is a map" in refusal(site, output=site.with_suffix(""))
    (copy := tmp_path / "site.yaml").write_text(site.read_text())
    assert "site.pgm" in refusal(copy)
    Image.new("L", (99, 99), 254).save(tmp_path / "site.pgm")
    assert "has no walls" in refusal(copy)
    assert not list(tmp_path.glob("run*"))


def test_a_later_stretch_of_a_real_log_is_found_and_another_building_is_refused(tmp_path):
    log = real("raw/intel.clf.gz")
    occfuse("slam", log, "--end", 1500, "-o", tmp_path / "first")
    later = "--start", 1800, "--end", 2000
    occfuse("slam", log, *later, "--resume", tmp_path / "first.occ", "-o", tmp_path / "both")
    rows = localize(tmp_path, log, tmp_path / "first.occ", *later)[1]
    mapped = {stamp: (x, y) for stamp, x, y, _ in read_tum(tmp_path / "both.tum")}
    errors = [np.hypot(*(mapped[stamp] - np.array([x, y]))) for stamp, x, y, _ in rows]
    added = len(mapped) - len(read_tum(tmp_path / "first.tum"))
    assert len(rows) > 0.9 * added and np.mean(errors) < 0.05
    other = real("raw/fr079.clf.gz")
    assert localize(tmp_path, other, tmp_path / "first.yaml", "--end", 200)[1] is None

"""One map of several drives: `occfuse slam a b c`, `--resume` and `merge --align`."""

import itertools
import json
import re
import shlex
import shutil

import numpy as np
import pytest
from days import cut_log, errors_of, start_of, three_days
from drives import ROBOTS, Drive
from PIL import Image
from relations import mean_errors, read_tum
from room import ROOT, occfuse, real


def slam(*words):
    return json.loads(occfuse("slam", *words, "--json").stdout)


def walls(prefix):
    return int((np.array(Image.open(f"{prefix}.pgm")) == 0).sum())


@pytest.fixture(scope="module")
def office(tmp_path_factory):
    """Three drives, their bags, and a folder with the maps `0` and `1` of the first two."""
    folder, drives = tmp_path_factory.mktemp("office"), three_days("office", 21)
    bags = [drive.write(folder / f"day{day}") for day, drive in enumerate(drives)]
    for day in 0, 1:
        slam(bags[day], "-o", folder / str(day))
    return drives, bags, folder


def test_three_days_give_the_same_map_at_once_in_any_order_and_in_turn(office, tmp_path):
    drives, bags, folder = office
    report = slam(*bags, "-o", tmp_path / "once")
    slam(*bags[::-1], "-o", tmp_path / "reversed")
    assert (tmp_path / "once.pgm").read_bytes() == (tmp_path / "reversed.pgm").read_bytes()
    assert not report["warnings"] and len(report["drives"]) == 3

    slam(bags[1], "--resume", folder / "0.occ", "-o", tmp_path / "turn")
    last = slam(bags[2], "--resume", tmp_path / "turn.occ", "-o", tmp_path / "turn")
    assert not last["warnings"] and last["kept"] is None and last["moved"]["metres"] < 0.1
    once, turn = (read_tum(tmp_path / f"{name}.tum") for name in ("once", "turn"))
    assert len(once) == len(turn) > 0.97 * report["scans_read"] and all(np.diff(turn[:, 0]) > 0)
    assert np.abs(once[:, 1:3] - turn[:, 1:3]).max() < 0.05
    assert errors_of(drives, once).mean() < 0.0225
    # The frame is the first day's.
    first = read_tum(folder / "0.tum")
    assert np.abs(turn[: len(first), 1:3] - first[:, 1:3]).max() < 0.05


def test_drives_whose_stamps_overlap_get_a_trajectory_each(office, tmp_path):
    drives, bags, _ = office
    second = Drive("office", 21, ROBOTS["industrial"], part=(0.3, 0.6))
    second.start = drives[0].start + 1
    report = slam(bags[0], second.write(tmp_path / "bag"), "-o", tmp_path / "map")
    files = [read_tum(file) for file in tmp_path.glob("map*.tum")]
    assert len(files) == 2 and all(all(np.diff(poses[:, 0]) > 0) for poses in files)
    assert sum(map(len, files)) == report["scans_fused"]


def test_a_drive_in_another_building_is_saved_apart_and_changes_no_map(office, tmp_path):
    _, bags, folder = office
    other = Drive("arena", 21, part=(0.0, 0.3), day=3).write(tmp_path / "arena")
    report = slam(other, *bags[:2], "-o", tmp_path / "map")
    assert [bool(drive["saved_apart"]) for drive in report["drives"]] == [True, False, False]
    assert "saved apart" in report["warnings"][0] and walls(tmp_path / "map.apart-1") > 500

    before = (tmp_path / "map.occ").read_bytes()
    flags = "--resume", tmp_path / "map.occ", "-o", tmp_path / "map"
    assert "--initial-pose=X,Y,YAW" in occfuse("slam", other, *flags, status=1).stderr
    assert (tmp_path / "map.occ").read_bytes() == before


def test_a_drive_that_fits_in_two_places_is_joined_by_the_command_that_is_printed(tmp_path):
    drives = three_days("hotel", 21)[:2]
    bags = [drive.write(tmp_path / f"day{day}") for day, drive in enumerate(drives)]
    report = slam(*bags, "-o", tmp_path / "map")
    assert "several places" in report["warnings"][0]
    pose = start_of(drives[1], drives[0])
    truth = np.array(pose.split("=")[1].split(",")[:2], float)
    assert min(np.hypot(*(truth - each[:2])) for each in report["drives"][1]["candidates"]) < 0.5

    command = shlex.split(re.search("occfuse (slam .*) --initial-pose=X", report["warnings"][0])[1])
    occfuse(*command, start_of(drives[1], drives[0], 0.3 - 0.3j))
    assert errors_of(drives, read_tum(tmp_path / "map.tum")).mean() < 0.18


@pytest.mark.parametrize("site, seed", [("hotel", 604), ("garage", 603)])
def test_furniture_that_favours_the_wrong_one_of_two_twins_decides_nothing(tmp_path, site, seed):
    drives = three_days(site, seed)[::2]
    bags = [drive.write(tmp_path / f"day{day}") for day, drive in enumerate(drives)]
    assert slam(*bags, "-o", tmp_path / "map")["drives"][1]["saved_apart"]


def test_a_given_pose_holds_where_other_cars_fit_better_a_bay_further_on(tmp_path):
    drives = three_days("garage", 503)[:2]
    bags = [drive.write(tmp_path / f"day{day}") for day, drive in enumerate(drives)]
    slam(bags[0], "-o", tmp_path / "map")
    pose = start_of(drives[1], drives[0], 0.3 - 0.3j)
    slam(bags[1], "--resume", tmp_path / "map.occ", "-o", tmp_path / "map", pose)
    assert errors_of(drives, read_tum(tmp_path / "map.tum")).mean() < 0.1


def test_a_damaged_graph_loses_no_evidence(office, tmp_path):
    _, bags, folder = office
    state = bytearray((folder / "0.occ").read_bytes())
    state[-100] ^= 1
    (tmp_path / "map.occ").write_bytes(state)
    report = slam(bags[1], "--resume", tmp_path / "map.occ", "-o", tmp_path / "map")
    assert "pose graph" in report["warnings"][0] and "damaged" in report["warnings"][0]
    assert (tmp_path / "map.kept-1.occ").read_bytes() == state
    slam(bags[1], "--resume", folder / "0.occ", "-o", tmp_path / "whole")
    assert walls(tmp_path / "map") == pytest.approx(walls(tmp_path / "whole"), rel=0.1)


@pytest.mark.parametrize("has_graph", [True, False])
def test_merge_warns_of_maps_in_different_frames_and_aligns_them(office, tmp_path, has_graph):
    drives, bags, folder = office
    states = [folder / "0.occ", folder / "1.occ"]
    if not has_graph:
        occfuse("merge", states[1], "-o", tmp_path / "frozen")
        states[1] = tmp_path / "frozen.occ"

    def merge(*flags):
        return json.loads(occfuse("merge", *states, "-o", tmp_path / "m", "--json", *flags).stdout)

    assert "--align" in merge()["warnings"][0]
    report = merge("--align")
    truth = np.array(start_of(drives[1], drives[0]).split("=")[1].split(","), float)
    x, y, yaw = report["frames"][1]["pose"] - truth
    assert not report["warnings"] and np.hypot(x, y) < 0.05 and np.cos(yaw) > np.cos(0.01)
    slam(*bags[:2], "-o", tmp_path / "joined")
    assert walls(tmp_path / "m") == pytest.approx(walls(tmp_path / "joined"), rel=0.25)


def test_a_graph_of_version_1_opens_whole_and_resumes(tmp_path):
    """The fixture holds the first two drives, edited and cropped. It is never written again."""
    shutil.copy(ROOT / "test/library/fixtures/graph-v1.occ", tmp_path / "map.occ")
    parts = [(0.0, 0.1), (0.03, 0.13), (0.05, 0.2)]
    drives = [Drive("office", 21, day=day, part=part) for day, part in enumerate(parts)]
    bag = drives[2].write(tmp_path / "bag")
    report = slam(bag, "--resume", tmp_path / "map.occ", "-o", tmp_path / "map")
    poses = read_tum(tmp_path / "map.tum")
    assert not report["warnings"] and report["moved"] is not None
    assert len(poses) == sum(len(list(drive.scans())) for drive in drives)
    assert errors_of(drives, poses).max() < 0.05
    info = json.loads(occfuse("info", ROOT / "test/library/fixtures/graph-v1.occ", "--json").stdout)
    assert "always" in info["layers"] and [len(each) for each in info["edits"].values()] == [1] * 4
    assert walls(tmp_path / "map_keepout") == pytest.approx(400, rel=0.2)


def test_intel_in_four_drives_meets_its_relations(tmp_path):
    report = slam(*cut_log(tmp_path, real("raw/intel.clf.gz"), 4), "-o", tmp_path / "map")
    metres, _ = mean_errors(read_tum(tmp_path / "map.tum"), real("raw/intel.relations"))
    assert metres < 0.02 and not report["warnings"]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_the_days_of_a_real_lobby_give_single_walls_in_every_order(tmp_path, order):
    bags = sorted(real("bags/lobby-days").glob("*.bag"))
    for turn, index in enumerate(order):
        resume = ["--resume", tmp_path / "map.occ"] if turn else []
        report = slam(bags[index], "-o", tmp_path / "map", *resume)
        assert not [text for text in report["warnings"] if "contradict" in text]
    # The lobby and its two corridors take 17 m, and 24 m if the lobby is drawn twice.
    assert max(Image.open(tmp_path / "map.pgm").size) * 0.05 < 20

"""Starting from another mapper's Nav2 map, live and from a bag."""

import re
import subprocess

import numpy as np
import pytest
from building import MOUNT, ROUTE, WheeledRobot, compose, drifted, inverse, on_walls, write_log
from harness import BIN, WALL_X, WALL_Y, Robot, at, occfuse, room
from PIL import Image


@pytest.fixture
def prior(tmp_path):
    """The room at 10 cm, with a box at (1, 0) that has gone since, and an annex at x = 6."""
    x, y = np.meshgrid(-3.975 + 0.1 * np.arange(120), 2.925 - 0.1 * np.arange(60))
    outside = np.maximum(np.abs(x - 0.025) - 3, np.abs(y - 0.025) - 2)
    is_box, is_annex = np.hypot(x - 1, y) < 0.2, np.hypot(x - 6, y) < 1
    greys = np.select([is_box | (np.abs(outside) < 0.01), is_annex | (outside < 0)], [0, 254], 205)
    Image.fromarray(greys.astype(np.uint8)).save(tmp_path / "site.png")
    keys = "resolution: 0.1\norigin: [-4.025, -3.025, 0]\nnegate: 0\n"
    thresholds = "occupied_thresh: 0.65\nfree_thresh: 0.196\n"
    (tmp_path / "old.yaml").write_text(f"image: site.png\n{keys}{thresholds}")
    return tmp_path / "old.yaml"


def test_a_prior_is_published_at_once_shows_its_changes_and_counts_once(ros, prior, tmp_path):
    files = {file: file.read_bytes() for file in [prior, tmp_path / "site.png"]}
    shared = {"prior": prior, "map_frame": "odom", "backend": "dempster", "conflict": True}
    options = shared | {"save_path": tmp_path / "new", "resume": True}
    mapper = ros.mapper(**options)
    first = ros.grid("/map")
    assert first.info.resolution == pytest.approx(0.1)
    places = [(1, 0), (WALL_X, 0), (0, WALL_Y), (0, 0), (6, 0), (4, 0)]
    assert [at(first, *place) for place in places] == [100, 100, 100, 0, 0, -1]

    robot = WheeledRobot(ros)
    robot.step(0, (0, 0, 0), room(0.2, 0, 0.1))
    ros.grid("/map/conflict", lambda grid: at(grid, 1, 0) > 50 and at(grid, WALL_X, 0) == 0)
    for step in range(1, 20):
        robot.step(step, (0, 0, 0), room(0.2, 0, 0.1))
    ros.status(scans_fused=20)
    assert [at(ros.get_map(), *place) for place in places] == [0, 100, 100, 0, 0, -1]
    belief = ros.grid("/map/plausibility", lambda grid: at(grid, 1, 0) < 25)
    assert mapper.stop() == 0

    (tmp_path / "params.yaml").write_text("".join(f"{k}: {v}\n" for k, v in shared.items()))
    bag = robot.write_bag(tmp_path / "bag")
    occfuse("map", bag, "--params", tmp_path / "params.yaml", "-o", tmp_path / "offline")
    assert (tmp_path / "offline.pgm").read_bytes() == (tmp_path / "new.pgm").read_bytes()

    assert "resumed 20 scans" in ros.mapper(**options).log
    assert at(ros.grid("/map/plausibility"), 6, 0) == at(belief, 6, 0) > 0
    assert all(file.read_bytes() == content for file, content in files.items())


@pytest.mark.parametrize("output", ["old", "site"])
def test_saving_over_the_priors_files_is_refused(ros, prior, short_log, tmp_path, output):
    node = ros.start("mapper_node", prior=prior, save_path=tmp_path / output)
    assert node.wait() == 1 and "only read" in node.log
    command = [BIN / "occfuse", "map", short_log, "--prior", prior, "-o", tmp_path / output]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "only read" in done.stderr


@pytest.mark.parametrize("flag, ending", [("--prior", "yaml"), ("--resume", "occ")])
def test_with_refine_a_recording_is_found_on_the_map_and_extends_it(tmp_path, flag, ending):
    known, later = ROUTE[:200:2], ROUTE[120:]
    occfuse("map", write_log(tmp_path / "first.log", known, known), "-o", tmp_path / "site")
    log = write_log(tmp_path / "later.log", later, drifted(later))
    occfuse("map", log, "--refine", flag, tmp_path / f"site.{ending}", "-o", tmp_path / "more")
    lidar = np.array([compose(pose, MOUNT)[:2] for pose in later])
    assert np.abs(np.loadtxt(tmp_path / "more.tum")[:, 1:3] - lidar).max() < 0.08
    assert on_walls(tmp_path / "more") > 0.98


def test_with_refine_a_recording_of_another_place_is_refused(prior, tmp_path):
    log = write_log(tmp_path / "elsewhere.log", ROUTE[:60], drifted(ROUTE[:60]))
    command = [BIN / "occfuse", "map", log, "--refine", "--prior", prior, "-o", tmp_path / "new"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 1 and "could not be found" in done.stderr
    assert not list(tmp_path.glob("new*"))


def test_scans_that_do_not_line_up_with_the_prior_are_warned_of(ros, prior, tmp_path):
    ros.mapper(prior=prior, map_frame="odom")
    robot = WheeledRobot(ros)
    for step in range(60):
        robot.step(step, (1.0, 0.7, 0.0), room(0.2, 0, 0.1))
    ros.until(lambda: "do not line up with the map" in ros.status(scans_fused=60)["message"])

    command = [BIN / "occfuse", "map", robot.write_bag(tmp_path / "bag"), "--prior", prior]
    command += ["-o", tmp_path / "new"]
    refused = subprocess.run(command, capture_output=True, text=True)
    assert refused.returncode == 1 and refused.stderr.endswith(" --refine\n")
    forced = subprocess.run([*command, "--map-frame", "odom"], capture_output=True, text=True)
    assert "do not line up with the map" in forced.stderr


def test_a_false_start_that_is_undone_leaves_no_warning_about_the_prior(ros, tmp_path):
    ros.mapper("-r", "__ns:=/first", scan_topics="/scan", save_path=tmp_path / "hall")
    robot = Robot(ros)
    robot.see(100, ranges=room(beams=3600, walls=(20.025, 6.025)))
    ros.status("/first/occfuse", scans_fused=5)
    assert ros.programs[0].stop() == 0
    ros.mapper(prior=tmp_path / "hall.yaml")
    robot.connect()
    robot.see(200, count=40, x=-15.0, ranges=room())
    ros.until(lambda: "line up with the map" in ros.status(scans_fused=40)["message"])
    robot.see(204, count=150, ranges=room(walls=(20.025, 6.025)))
    assert "line up with the map" not in ros.status(scans_received=190, scans_fused=150)["message"]


def test_a_rough_start_picks_one_of_two_like_buildings_in_a_map_of_any_frame(ros, tmp_path):
    both = [(x, y + north, yaw) for north in (0, 15) for x, y, yaw in ROUTE[::5]]
    site = write_log(tmp_path / "site.log", 2 * ROUTE[::5], both)
    ros.mapper()
    robot, later = WheeledRobot(ros), ROUTE[120:200]
    robot.drive(later)
    bag = robot.write_bag(tmp_path / "bag")
    x, y, yaw = compose(later[0], inverse(drifted(later)[0]))
    start = "--static-tf", f"map odom {x + 0.5} {y + 15} 0 {yaw} 0 0"
    for frame in ("map", "odom"):
        occfuse("map", site, "--map-frame", frame, "-o", tmp_path / frame)
        resume = "--resume", tmp_path / f"{frame}.occ"
        occfuse("map", bag, "--refine", *resume, *start, "-o", tmp_path / f"more_{frame}")
        found = np.loadtxt(tmp_path / f"more_{frame}.tum")[:, 1:3]
        assert np.abs(found - np.array(later)[:, :2] - (0, 15)).max() < 0.08


def test_unknown_space_stays_unknown_under_the_threshold_that_map_savers_write(prior, tmp_path):
    loose = prior.with_name("loose.yaml")
    loose.write_text(re.sub("free_thresh: .*", "free_thresh: 0.25", prior.read_text()))
    log = write_log(tmp_path / "few.log", ROUTE[:5], ROUTE[:5])
    for name, path in [("strict", prior), ("loose_too", loose)]:
        occfuse("map", log, "--prior", path, "-o", tmp_path / name)
    strict, loose = (np.array(Image.open(tmp_path / f"{n}.pgm")) for n in ("strict", "loose_too"))
    assert (strict == 205).sum() > 1000 and np.array_equal(strict, loose)


def test_a_resumed_map_that_followed_scans_miss_is_warned_of_and_kept(ros, tmp_path):
    prefix, state = tmp_path / "lab", tmp_path / "lab.occ"
    first = ros.mapper(save_path=prefix)
    Robot(ros).see(1)
    ros.status(scans_fused=5)
    assert first.stop() == 0
    good = state.read_bytes()
    mapper = ros.mapper(save_path=prefix, resume=True, follow="path")
    robot = WheeledRobot(ros)
    for step in range(60):
        robot.step(step, (1.0, 0.7, 0.0), room(0.2, 0, 0.1))
    ros.until(lambda: "start the SLAM system on that map" in ros.status(scans_fused=60)["message"])
    assert mapper.stop() == 0 and state.read_bytes() != good
    assert (tmp_path / "lab.kept-1.occ").read_bytes() == good

    prefix, state = tmp_path / "offline", tmp_path / "offline.occ"
    state.write_bytes(good)
    bag = robot.write_bag(tmp_path / "bag")
    occfuse("map", bag, "--resume", state, "--static-tf", "map odom 0 0 0 0 0 0", "-o", prefix)
    assert (tmp_path / "offline.kept-1.occ").read_bytes() == good

"""Several mappers and `fusion_node`."""

import signal
import zlib

import numpy as np
import pytest
from harness import LATCHED, WALL_X, Robot, at, cells, namespace, occfuse, room, thirds
from PIL import Image
from std_msgs.msg import UInt8MultiArray

FUSION = "/occfuse_fusion"


def start_robot(ros, name, **parameters):
    return ros.mapper(*namespace(name), evidence_interval=0.1, **parameters)


@pytest.mark.parametrize(
    ("backend", "half_life"),
    [("bayesian", 0), ("bayesian_count", 0), ("dempster", 0), ("yager", 0), ("dempster", 600)],
)
def test_thirds_of_intel_fuse_as_they_merge_offline(ros, intel, tmp_path, backend, half_life):
    settings = {"backend": backend, "half_life": half_life}
    fusion = ros.start("fusion_node", save_path=tmp_path / "fleet", **settings)
    replays = []
    for name, log in thirds(intel, tmp_path).items():
        start_robot(ros, name, save_path=tmp_path / name, map_update_interval=5, **settings)
        replays.append(ros.start("evaluator_node", *namespace(name), bag=log))
        occfuse(
            "map",
            log,
            "--backend",
            backend,
            "--half-life",
            half_life,
            "-o",
            tmp_path / f"offline_{name}",
        )
    assert [replay.wait() for replay in replays] == [0, 0, 0]
    ros.status(FUSION, robots=3, scans_merged=910)

    def merged(prefix):
        states = (tmp_path / f"{prefix}{name}.occ" for name in "abc")
        occfuse("merge", *states, "-o", tmp_path / "merged")
        return np.array(Image.open(tmp_path / "merged_probability.pgm"))[::-1].astype(np.int8)

    # Exactly the merge of the robots' own maps. Those differ a little from offline ones, because
    # a LaserScan's angles have single precision.
    exact, offline = merged(""), merged("offline_")
    ros.grid("/map/probability", lambda grid: np.array_equal(cells(grid), exact))
    agreement = np.mean((exact == offline)[(exact >= 0) | (offline >= 0)])
    print(f"{agreement:.5%} of the observed cells agree")
    assert agreement >= 0.999
    assert fusion.stop() == 0 and "saved 910 scans" in fusion.log


def test_nothing_is_counted_twice_or_lost(ros, tmp_path):
    def count_at_the_wall(expected):
        ros.grid("/map/count", lambda grid: at(grid, 1.025, 0.01) == expected)

    def drive(robot, start, count):
        robot.see(start, count, ranges=[1.025] * 4)

    common = {"backend": "bayesian_count", "resume": True}
    a = start_robot(ros, "a", save_path=tmp_path / "a", **common)
    robot_a = Robot(ros, "/a/scan", "/a")
    drive(robot_a, 100, 3)
    fusion = ros.start("fusion_node", save_path=tmp_path / "fleet", **common)
    count_at_the_wall(3)
    messages = ros.listen("/evidence", UInt8MultiArray)
    old = ros.until(lambda: messages)[0]

    b = start_robot(ros, "b", backend="bayesian_count")
    drive(Robot(ros, "/b/scan", "/b"), 100, 4)
    drive(robot_a, 101, 2)
    count_at_the_wall(9)
    # One robot goes silent, and the other crashes long before its periodic save.
    b.stop(signal.SIGKILL)
    a.stop(signal.SIGKILL)
    restarted = start_robot(ros, "a", save_path=tmp_path / "a", **common)
    assert "resumed 5 scans" in restarted.log
    robot_a.connect()
    ros.until(lambda: robot_a.see(102, 1, ranges=[]) or ros.status("/a/occfuse")["scans_received"])
    drive(robot_a, 103, 1)
    count_at_the_wall(10)

    impostor = ros.node.create_publisher(UInt8MultiArray, "/evidence", LATCHED)
    ros.until(lambda: impostor.get_subscription_count() >= 2)
    ros.await_discovery()
    for data in (old.data, old.data, b"noise"):
        impostor.publish(UInt8MultiArray(data=data))
        ros.spin(0.1)
    ros.status(FUSION, messages_refused=1, scans_merged=10)
    assert restarted.stop() == fusion.stop() == 0
    ros.node.destroy_publisher(impostor)
    ros.start("fusion_node", "-r", "__ns:=/again", save_path=tmp_path / "fleet", **common)
    ros.grid("/again/map/count", lambda grid: at(grid, 1.025, 0.01) == 10)


def test_mismatched_settings_are_refused_by_name_and_a_reset_withdraws(ros):
    ros.start("fusion_node", map_update_interval=0.1)
    start_robot(ros, "good")
    start_robot(ros, "odd", resolution=0.1, l_occ=1)
    for name, x in [("good", 0), ("odd", 10)]:
        Robot(ros, f"/{name}/scan", f"/{name}").see(100, x=x, ranges=[1.0] * 90)
    ros.status(FUSION, robots=1, scans_merged=5)
    message = ros.until(lambda: "refused" in (text := ros.status(FUSION)["message"]) and text)
    for words in ["/odd/occfuse", "resolution is 0.1 instead of 0.05", "l_occ is 1.0"]:
        assert words in message
    assert ros.get_map(FUSION).info.width <= 42
    assert not ros.set("max_range", 3.0, FUSION).successful
    assert ros.call("/good/occfuse/reset").success
    ros.grid("/map", lambda grid: set(grid.data) == {-1})


def test_a_reset_that_the_fleet_missed_is_withdrawn_after_a_restart(ros, tmp_path):
    def start():
        robot = start_robot(ros, "a", save_path=tmp_path / "a", resume=True)
        return robot, ros.start("fusion_node", save_path=tmp_path / "fleet", resume=True)

    robot, fusion = start()
    Robot(ros, "/a/scan", "/a").see(100)
    ros.status(FUSION, scans_merged=5)
    assert fusion.stop() == 0
    assert ros.call("/a/occfuse/reset").success
    assert robot.stop() == 0
    start()
    ros.status(FUSION, robots=1, scans_merged=0)


def test_an_obstacle_comes_with_one_robot_and_goes_with_another(ros, tmp_path):
    pallet = room()
    pallet[:20] = pallet[-20:] = 1.525

    def start_fusion():
        return ros.start(
            "fusion_node", save_path=tmp_path / "fleet", resume=True, map_update_interval=0.1
        )

    def see(name, start, total, ranges=None):
        robots[name].see(start, 30, ranges=ranges)
        ros.status(FUSION, scans_merged=total)

    fusion, mappers = start_fusion(), [start_robot(ros, name) for name in "abc"]
    robots = {name: Robot(ros, f"/{name}/scan", f"/{name}") for name in "abc"}
    for index, name in enumerate("abc"):
        see(name, 100, 30 * (index + 1))
    see("a", 103, 120, pallet)
    ros.grid("/map", lambda grid: at(grid, 1.525, 0.01) == 100)
    assert at(ros.grid("/map/probability"), 1.525, 0.01) == 0
    # A message that may hold beams from before the pallet came clears nothing, so b sends two.
    see("b", 106, 150)
    see("b", 109, 180)
    ros.grid("/map", lambda grid: at(grid, 1.525, 0.01) == 0)
    assert at(ros.get_map("/a/occfuse"), 1.525, 0.01) == 100

    before = cells(ros.get_map(FUSION))
    assert [program.stop() for program in [fusion, *mappers]] == [0] * 4
    restarted = start_fusion()
    ros.status(FUSION, scans_merged=180)
    assert np.array_equal(cells(ros.get_map(FUSION)), before)
    assert restarted.stop() == 0 and not list(tmp_path.glob("*kept*"))


def test_a_clock_that_runs_ahead_erases_nothing_and_is_named(ros):
    ros.start("fusion_node", half_life=60, map_update_interval=0.1)
    for name in "ab":
        start_robot(ros, name, half_life=60)
    a, b = (Robot(ros, f"/{name}/scan", f"/{name}") for name in "ab")
    for step in range(3):
        a.see(100 + step)
        b.see(3700 + step, x=10, ranges=[1.0] * 90)
        ros.status(FUSION, scans_merged=10 * (step + 1))
    ros.until(lambda: "clock of /b/occfuse is 3" in ros.status(FUSION)["message"])
    assert at(ros.get_map(FUSION), WALL_X, 0.01) == 100


def test_a_robot_with_another_origin_is_named(ros):
    ros.start("fusion_node", map_update_interval=0.1)
    for name, offset in [("a", 0), ("b", 0), ("c", 0.7)]:
        start_robot(ros, name)
        Robot(ros, f"/{name}/scan", f"/{name}").see(100, x=offset, y=offset, ranges=room())
    ros.status(FUSION, robots=3, scans_merged=15)
    status = ros.until(lambda: "/c/occfuse" in (found := ros.status(FUSION))["message"] and found)
    assert status["agreement"] == status["agreement./c/occfuse"] < 0.75
    assert status["agreement./a/occfuse"] > 0.9


def test_a_message_that_could_not_be_archived_is_written_later(ros, tmp_path):
    (tmp_path / "fleet_robots").write_text("in the way")
    fusion = ros.start("fusion_node", save_path=tmp_path / "fleet")
    robot = start_robot(ros, "a")
    Robot(ros, "/a/scan", "/a").see(100)
    assert "fleet_robots" in ros.status(FUSION, scans_merged=5)["message"]
    assert robot.stop() == 0
    (tmp_path / "fleet_robots").unlink()
    ros.status(FUSION, message="merging")
    assert fusion.stop() == 0
    ros.start("fusion_node", "-r", "__ns:=/again", save_path=tmp_path / "fleet", resume=True)
    ros.status(f"/again{FUSION}", scans_merged=5)


def test_a_robot_whose_file_cannot_be_written_keeps_no_other_out_of_the_archive(ros, tmp_path):
    archive = tmp_path / "fleet_robots"
    (archive / f"aoccfuse-{zlib.crc32(b'/a/occfuse'):08x}.evidence").mkdir(parents=True)
    ros.start("fusion_node", save_path=tmp_path / "fleet")
    for count, name in enumerate("ab", 1):
        start_robot(ros, name)
        Robot(ros, f"/{name}/scan", f"/{name}").see(100)
        status = ros.status(FUSION, scans_merged=5 * count)
    assert "aoccfuse-" in status["message"] and list(archive.glob("boccfuse-*"))

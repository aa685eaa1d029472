"""Saving, and going on from a save."""

import random
import signal

import pytest
from harness import WALL_X, Robot, at, cells, occfuse


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
def test_a_signal_saves_and_resume_goes_on(ros, tmp_path, how):
    prefix = tmp_path / "maps" / "lab"
    first = ros.mapper(save_path=prefix, resume=True, backend="dempster")
    robot = Robot(ros)
    robot.see(100)
    ros.status(scans_fused=5)
    before = ros.get_map()
    assert first.stop(how) == 0
    assert prefix.with_suffix(".yaml").exists() and prefix.with_suffix(".pgm").exists()

    clash = ros.start("mapper_node", resume=prefix, backend="yager")
    assert clash.wait() == 2 and "backend is dempster instead of yager" in clash.log
    second = ros.mapper(save_path=prefix, resume=prefix.with_suffix(".occ"))
    assert ros.grid("/map") == before
    assert cells(ros.grid("/map/ignorance")).max() > 0
    robot.connect()
    robot.see(101, x=10, ranges=[1.0] * 90)
    ros.status(scans_fused=5)
    assert at(ros.get_map(), WALL_X, 0) == 100
    assert second.stop(how) == 0 and "saved 10 scans" in second.log
    assert not (tmp_path / "maps" / "lab.previous.occ").exists()


def test_under_nohup_the_node_survives_the_hang_up(ros):
    mapper = ros.mapper(under=["nohup"])
    mapper.process.send_signal(signal.SIGHUP)
    Robot(ros).see(100)
    ros.status(scans_fused=5)
    assert mapper.stop() == 0


def test_save_map_answers_truthfully_and_keeps_an_earlier_map(ros, tmp_path):
    without_path = ros.mapper()
    answer = ros.call("/occfuse/save_map")
    assert not answer.success and "save_path" in answer.message
    without_path.stop()

    state, previous = tmp_path / "lab.occ", tmp_path / "lab.previous.occ"
    state.write_bytes(b"months of mapping")
    mapper = ros.mapper("-r", "__node:=saver", save_path=tmp_path / "lab")
    answer = ros.call("/saver/save_map")
    assert not answer.success and "nothing to save" in answer.message
    Robot(ros).see(100)
    ros.status("/saver", scans_fused=5)
    answer = ros.call("/saver/save_map")
    assert answer.success and "lab.yaml" in answer.message
    assert previous.read_bytes() == b"months of mapping"
    assert f"kept as {tmp_path}/lab.kept-1.occ" in mapper.log

    saved = state.read_bytes()
    assert ros.call("/saver/reset").success
    assert mapper.stop() == 0
    assert previous.read_bytes() == saved
    assert (tmp_path / "lab.kept-1.occ").read_bytes() == b"months of mapping"
    assert "resumed 0 scans" in ros.mapper(resume=state).log


def test_the_last_save_opens_whole_after_a_kill(ros, tmp_path):
    state, moments = tmp_path / "lab.occ", random.Random(1)
    robot = None
    for run in range(4):
        mapper = ros.mapper(save_path=tmp_path / "lab", resume=True, save_interval=0.001)
        assert ("resumed" in mapper.log) == (run > 0)
        robot = robot or Robot(ros)
        # Each scan changes the map, so the node is saving all the time.
        for step in range(1000):
            robot.see(100 + step, count=1, ranges=[25.0] * 360)
            ros.spin(0.01)
            if step > 50 and state.exists() and moments.random() < 0.1:
                break
        mapper.stop(signal.SIGKILL)
        occfuse("merge", state, "-o", tmp_path / "copy")
        _, size, _, pixels = (tmp_path / "lab.pgm").read_bytes().split(b"\n", 3)
        width, height = map(int, size.split())
        assert len(pixels) == width * height


def test_a_failed_save_shows_until_one_succeeds(ros, tmp_path):
    ros.mapper(save_path=tmp_path / "lab", save_interval=0)
    Robot(ros).see(100)
    ros.status(scans_fused=5)
    (tmp_path / "lab.pgm").mkdir()
    assert not ros.call("/occfuse/save_map").success
    # Other warnings are gone after five seconds.
    ros.spin(6)
    assert "lab.pgm: cannot be written" in ros.status()["message"]
    (tmp_path / "lab.pgm").rmdir()
    assert ros.call("/occfuse/save_map").success
    ros.until(lambda: "cannot be written" not in ros.status()["message"])

"""`occfuse convert`, read back by PyPI's rosbags."""

import itertools
import signal
import subprocess
import time
from pathlib import Path

import numpy as np
import pytest
from room import OCCFUSE, ROS1, SCANS, Map, Recorder, listing, occfuse, real, stamp
from rosbags.highlevel import AnyReader
from rosbags.interfaces import QosDurability
from rosbags.typesys import Stores, get_typestore


def read_back(bag):
    """The messages by topic, decoded with the bag's own schemas."""
    jazzy, topics, times = get_typestore(Stores.ROS2_JAZZY), {}, []
    with AnyReader([bag]) as reader:
        for connection, received, data in reader.messages():
            message = reader.deserialize(data, connection.msgtype)
            topics.setdefault(connection.topic, []).append(message)
            times.append(received)
        for connection in reader.connections:
            kind, is_latched = connection.msgtype, connection.topic == "/tf_static"
            assert reader.typestore.hash_rihs01(kind) == jazzy.hash_rihs01(kind)
            assert connection.msgcount == len(topics.get(connection.topic, []))
            (qos,) = connection.ext.offered_qos_profiles
            assert (qos.durability == QosDurability.TRANSIENT_LOCAL) == is_latched
        assert (reader.start_time, reader.message_count) == (times[0], len(times))
    assert all(a < b for a, b in itertools.pairwise(times))
    return topics


@pytest.mark.parametrize(("log", "scans"), [("intel", 910), ("freiburg-079", 4791)])
def test_a_carmen_log(tmp_path, log, scans):
    log = real(f"carmen/{log}-corrected.log.gz")
    occfuse("convert", log, tmp_path / "bag")
    topics = read_back(tmp_path / "bag")
    assert [len(topics[topic]) for topic in ("/scan", "/tf", "/tf_static")] == [scans, scans, 1]
    stamps = [(scan.header.stamp.sec, scan.header.stamp.nanosec) for scan in topics["/scan"]]
    assert all(a < b for a, b in itertools.pairwise(stamps))
    direct, converted = Map(tmp_path, log), Map(tmp_path, tmp_path / "bag")
    assert converted.fused == scans
    assert np.mean((direct.pixels == converted.pixels)[direct.pixels != 205]) > 0.999


@pytest.mark.parametrize("name", ["out bag", "bare.mcap"])
def test_a_bag_keeps_its_tree(tmp_path, name):
    recorder = Recorder(ROS1)
    recorder.scans(topic="/base_scan")
    recorder.drive("odom")
    recorder.mount()
    recorder.mount("camera")
    bag = recorder.write(tmp_path / "run.bag")
    occfuse("convert", bag, tmp_path / name)
    topics = read_back(tmp_path / name)
    (statics,) = topics["/tf_static"]
    assert {static.child_frame_id for static in statics.transforms} == {"laser", "camera"}
    original, converted = (Map(tmp_path, b, "--map-frame", "odom") for b in (bag, tmp_path / name))
    assert converted.fused == SCANS and (converted.pixels == original.pixels).all()


def test_a_part_keeps_the_poses_that_it_needs(tmp_path):
    bag = Recorder().run().write(tmp_path / "bag")
    occfuse("convert", bag, tmp_path / "part", "--start", 2.5, "--end", 3.5)
    result = Map(tmp_path, tmp_path / "part")
    assert result.read == result.fused == 10


def test_transforms_on_other_clocks_do_not_stretch_the_bag(tmp_path):
    recorder = Recorder().run()
    recorder.tf(0, "base_link", "camera", (0, 0, 0))
    recorder.tf(stamp(10**9), "base_link", "arm", (0, 0, 0))
    occfuse("convert", recorder.write(tmp_path / "bag"), tmp_path / "new")
    with AnyReader([tmp_path / "new"]) as reader:
        assert reader.start_time == stamp(0) and 0 < reader.end_time - stamp(SCANS - 1) < 1000
    assert Map(tmp_path, tmp_path / "new").fused == SCANS


def test_a_pose_topic_becomes_tf(tmp_path):
    recorder = Recorder()
    recorder.mount()
    recorder.scans()
    recorder.poses("nav_msgs/Odometry")
    occfuse("convert", recorder.write(tmp_path / "bag"), tmp_path / "new", "--pose-topic", "/pose")
    assert Map(tmp_path, tmp_path / "new").shows_the_room()


def test_no_other_bag_is_overwritten(tmp_path):
    recorder = Recorder().run()
    bag, other = recorder.write(tmp_path / "bag"), recorder.write(tmp_path / "other")
    before = listing(bag), listing(other)
    for out in (bag, bag / "bag.mcap", other):
        occfuse("convert", bag, out, status=1)
    assert (listing(bag), listing(other)) == before
    occfuse("convert", bag, tmp_path / "none", "--start", 100, status=1)
    assert not (tmp_path / "none").exists()


def test_only_its_own_output_is_replaced(tmp_path):
    bag = Recorder().run().write(tmp_path / "bag")
    other = Recorder().run().write(tmp_path / "other")
    before = listing(other)
    for target in (other, next(other.glob("*.mcap"))):
        assert "another bag" in occfuse("convert", bag, target, status=1).stderr
    assert listing(other) == before
    occfuse("convert", bag, tmp_path / "own.mcap")
    again = occfuse("convert", bag, tmp_path / "own.mcap", "--stamp-offset", 0.1)
    assert "keeps its stamps" in again.stderr


def test_faults_that_the_copy_hides_are_named(tmp_path):
    recorder = Recorder().run(range(30))
    for step in range(30, SCANS):
        recorder.scan(step, delay=-(10**9))
    said = occfuse("convert", recorder.write(tmp_path / "bag"), tmp_path / "copy").stderr
    assert "the stamps of /scan go back by 0.900 s" in said


def is_writing(process, folder):
    """Whether the process has written to a file in the folder, with or without a name."""
    try:
        files = Path(f"/proc/{process.pid}/fd").iterdir()
        return any(it.readlink().is_relative_to(folder) and it.stat().st_size for it in files)
    except FileNotFoundError:
        return False


@pytest.mark.parametrize("name", ["copy", "copy.mcap"])
def test_sigterm_leaves_no_partial_file(tmp_path, name):
    ranges = np.random.default_rng(0).uniform(1, 9, (1000, 360)).round(3)
    rows = [" ".join(map(str, row)) for row in ranges]
    lines = [f"FLASER 360 {rows[i % 1000]} 0 0 0 0 0 0 {i} host 0\n" for i in range(20_000)]
    (tmp_path / "long.log").write_text("".join(lines))
    (out := tmp_path / "out").mkdir()
    with subprocess.Popen([OCCFUSE, "convert", tmp_path / "long.log", out / name]) as process:
        while process.poll() is None and not is_writing(process, out):
            time.sleep(0.001)
        process.terminate()
    assert process.returncode == -signal.SIGTERM and not list(out.iterdir())

"""Every storage format gives the same map, and a damaged file gives what it has."""

import gzip
import shutil
import sqlite3
import struct

import lz4.frame
import pytest
from mcap_records import rechunk
from room import ROS1, SCANS, Map, Recorder, data_file, listing, occfuse, refusal, stamp


@pytest.fixture(scope="module")
def recorder():
    return Recorder().run()


@pytest.fixture(scope="module")
def clean(recorder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    result = Map(folder, recorder.write(folder / "bag"))
    assert result.shows_the_room() and result.fused == SCANS and not result.warnings
    return result


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("mcap", "sqlite3") for c in (None, "FILE", "MESSAGE")]
    + [("mcap", "STORAGE")],
)
def test_rosbag2_as_folder_metadata_and_bare_file(tmp_path, recorder, clean, storage, compression):
    bag = recorder.write(tmp_path / "bag", storage, compression).rename(tmp_path / "a #bag? 100%")
    before = listing(bag)
    for path in (bag, bag / "metadata.yaml", data_file(bag)):
        result = Map(tmp_path, path)
        assert result.state == clean.state and not result.warnings
    assert listing(bag) == before
    data_file(bag).rename(bag / "no_extension")
    assert Map(tmp_path, bag).state == clean.state
    (bag / "metadata.yaml").unlink()
    assert Map(tmp_path, bag).state == clean.state


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
@pytest.mark.parametrize("tf_type", ["tf/msg/tfMessage", "tf2_msgs/msg/TFMessage"])
def test_ros1(tmp_path, clean, compression, tf_type):
    bag = Recorder(ROS1, tf_type).run().write(tmp_path / "run.bag", compression=compression)
    result = Map(tmp_path, bag)
    assert result.state == clean.state and not result.warnings


@pytest.mark.parametrize(("name", "compress"), [(b"lz4", lz4.frame.compress), (b"", bytes)])
def test_checksummed_chunks_and_one_that_is_damaged(tmp_path, recorder, clean, name, compress):
    mcap = data_file(recorder.write(tmp_path / "bag"))
    data = bytearray(rechunk(mcap.read_bytes(), name, compress))
    mcap.write_bytes(data)
    result = Map(tmp_path, mcap)
    assert result.state == clean.state and not result.warnings
    data[data.index(b"hello", len(data) // 2)] ^= 1
    mcap.write_bytes(data)
    result = Map(tmp_path, mcap)
    assert "checksum" in result.warnings and result.read == SCANS - 4


def test_big_endian_cdr(tmp_path, recorder, clean):
    swapped = Recorder()
    for topic, kind, data in recorder.messages:
        message = recorder.store.deserialize_cdr(data, kind)
        data = bytes(recorder.store.serialize_cdr(message, kind, little_endian=False))
        swapped.messages.append((topic, kind, data))
    assert Map(tmp_path, swapped.write(tmp_path / "bag")).state == clean.state


@pytest.mark.parametrize("store", [{}, {"store": ROS1}])
def test_the_nearest_valid_echo_counts(tmp_path, store):
    bag = Recorder(**store).run(echoes=True).write(tmp_path / "bag")
    assert Map(tmp_path, bag).shows_the_room()


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_split_files(tmp_path, recorder, clean, storage):
    bag = tmp_path / "bag"
    bag.mkdir()
    names = []
    for index in range(12):
        part = Recorder()
        part.messages = recorder.messages[11 * index : 11 * (index + 1)]
        file = data_file(part.write(tmp_path / f"part{index}", storage))
        names.append(file.rename(bag / f"bag_{index}{file.suffix}").name)
    assert Map(tmp_path, bag).state == clean.state

    (bag / "bag_12.mcap").write_bytes(bytes(512))
    assert "bag_12.mcap does not begin as a bag file does" in Map(tmp_path, bag).warnings
    (bag / "bag_12.mcap").unlink()

    shutil.copy(bag / names[3], bag / "copy of a part")
    listed = f"rosbag2_bagfile_information:\n  relative_file_paths: {names}\n"
    (bag / "metadata.yaml").write_text(listed)
    assert Map(tmp_path, bag).state == clean.state
    (bag / names[5]).unlink()
    result = Map(tmp_path, bag)
    assert names[5] in result.warnings and result.shows_the_room()


def test_the_order_of_files_and_copies_among_them(tmp_path):
    # Without stamps, only the order of the files can put the scans in order.
    whole, bag, names = Recorder(), tmp_path / "bag", []
    bag.mkdir()
    for index in range(12):
        part = Recorder()
        part.tf(0, "map", "laser", (0, 0, 0), topic="/tf_static")
        for step in range(3 * index, 3 * index + 3):
            part.scan(step, delay=-stamp(step))
        whole.messages += part.messages
        file = data_file(part.write(tmp_path / f"part{index}"))
        names.append(file.rename(bag / f"{index}_run_2025_01_01-10_00_{index:02}.mcap").name)
    expected = Map(tmp_path, whole.write(tmp_path / "whole")).state
    assert Map(tmp_path, bag).state == expected

    shutil.copy(bag / names[3], bag / f"{names[3]}.bak")
    data_file(part.write(tmp_path / "converted", "sqlite3")).rename(bag / "last.db3")
    result = Map(tmp_path, bag)
    assert result.state == expected and result.warnings.count("is a copy of") == 2

    names = [(bag / name).rename(bag / f"{99 - i}.mcap").name for i, name in enumerate(names)]
    listed = f"rosbag2_bagfile_information:\n  relative_file_paths: {names}\n"
    (bag / "metadata.yaml").write_text(listed)
    result = Map(tmp_path, bag)
    assert result.state == expected and result.warnings.count("does not list it") == 2


def test_a_ros1_bag_beside_its_original_counts_once(tmp_path, clean):
    (tmp_path / "bags").mkdir()
    original = Recorder(ROS1).run().write(tmp_path / "bags/run.orig.bag")
    original.write_bytes(original.read_bytes()[:200_000])
    Recorder(ROS1).run().write(tmp_path / "bags/run.bag", compression="BZ2")
    result = Map(tmp_path, tmp_path / "bags")
    assert result.state == clean.state and "run.orig.bag is left out" in result.warnings


def test_a_compressed_bag_that_has_been_played_counts_once(tmp_path, recorder, clean):
    bag = recorder.write(tmp_path / "bag", "sqlite3", "FILE")
    plain = data_file(recorder.write(tmp_path / "plain", "sqlite3"))
    plain.rename(data_file(bag).with_suffix(""))
    assert Map(tmp_path, bag).state == clean.state


@pytest.mark.parametrize("has_index", [False, True])
def test_an_unmerged_wal_is_read_and_left_alone(tmp_path, recorder, clean, has_index):
    file = data_file(recorder.write(tmp_path / "live", "sqlite3"))
    database = sqlite3.connect(file)
    rows = database.execute("SELECT * FROM messages WHERE id > 50").fetchall()
    database.execute("DELETE FROM messages WHERE id > 50")
    database.commit()
    database.execute("PRAGMA journal_mode = WAL")
    database.executemany("INSERT INTO messages VALUES (?, ?, ?, ?)", rows)
    database.commit()
    left_out = shutil.ignore_patterns("*.yaml", *([] if has_index else ["*-shm"]))
    bag = shutil.copytree(file.parent, tmp_path / "crashed", ignore=left_out)
    database.close()

    before = listing(bag)
    assert Map(tmp_path, bag).state == clean.state
    assert listing(bag) == before
    next(bag.glob("*-wal")).unlink()
    before = listing(bag)
    assert Map(tmp_path, bag).read == 16
    assert listing(bag) == before


@pytest.mark.parametrize(
    ("storage", "compression"),
    [(s, c) for s in ("mcap", "sqlite3") for c in (None, "FILE")]
    + [("mcap", "STORAGE"), ("ros1", None), ("ros1", "BZ2"), ("ros1", "LZ4")],
)
def test_a_file_cut_short_is_read_as_far_as_it_goes(tmp_path, storage, compression):
    recorder = Recorder(**({"store": ROS1} if storage == "ros1" else {})).run(beams=3000)
    bag = recorder.write(tmp_path / "bag", storage, compression)
    file = bag if bag.is_file() else data_file(bag)
    file.write_bytes(file.read_bytes()[: file.stat().st_size * 7 // 10])
    result = Map(tmp_path, bag)
    assert "cut short" in result.warnings
    assert 0.5 * SCANS <= result.fused < SCANS and result.shows_the_room()


def test_a_cut_database_whose_inner_pages_are_lost(tmp_path):
    recorder = Recorder().run()
    for _ in range(800):
        recorder.add("/chatter", recorder.make("std_msgs/String", "x" * 3000))
    file = data_file(recorder.write(tmp_path / "bag", "sqlite3"))
    file.write_bytes(file.read_bytes()[:1_000_000])
    result = Map(tmp_path, file)
    assert "cut short" in result.warnings and result.fused == SCANS and result.shows_the_room()


def test_a_message_that_cannot_be_decoded_costs_only_itself(tmp_path):
    recorder = Recorder().run()
    for topic, kind, data in recorder.messages[1:3]:
        recorder.messages.append((topic, kind, data[:30]))
    result = Map(tmp_path, recorder.write(tmp_path / "bag"))
    assert result.dropped == {"malformed": 1} and result.shows_the_room()
    assert "/tf cannot be decoded" in result.warnings


@pytest.mark.parametrize(
    ("storage", "compression"), [("mcap", None), ("sqlite3", None), ("mcap", "MESSAGE")]
)
def test_only_a_message_that_is_needed_can_be_too_large(tmp_path, storage, compression):
    recorder = Recorder().run()
    recorder.add("/chatter", recorder.make("std_msgs/String", "x" * 17_000_000))
    assert Map(tmp_path, recorder.write(tmp_path / "bag", storage, compression)).fused == SCANS
    recorder.messages[-1] = (*recorder.messages[2][:2], recorder.messages[-1][2])
    bag = recorder.write(tmp_path / "large", storage, compression)
    assert "limit of 16 MiB" in refusal(tmp_path, bag)


def test_limits_on_decompression(tmp_path, recorder):
    mcap = data_file(recorder.write(tmp_path / "bag"))
    data = bytearray(rechunk(mcap.read_bytes(), b"lz4", lz4.frame.compress))
    struct.pack_into("<Q", data, data.index(b"\3\0\0\0lz4") - 12, 1 << 40)
    mcap.write_bytes(data)
    assert "limit of 1024 MiB" in refusal(tmp_path, mcap)
    mcap.write_bytes(gzip.compress(b"#" + b" " * 1_000_000 + b"\n") * 400)
    assert "decompresses to more than 256 MiB" in refusal(tmp_path, mcap)


def test_what_is_no_recording(tmp_path):
    (tmp_path / "runs/monday").mkdir(parents=True)
    assert "It holds monday" in refusal(tmp_path, tmp_path / "runs")
    assert "No such file" in refusal(tmp_path, tmp_path / "absent")
    for content in (b"", b"\x89PNG\r\n" + bytes(range(256))):
        (tmp_path / "file.mcap").write_bytes(content)
        assert "is not a rosbag2" in refusal(tmp_path, tmp_path / "file.mcap")
        occfuse("info", tmp_path / "file.mcap", status=1)
    sqlite3.connect(tmp_path / "other.db3").execute("CREATE TABLE other (a)")
    assert "no such table: topics" in refusal(tmp_path, tmp_path / "other.db3")


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
def test_a_ros1_bag_whose_last_chunk_was_never_closed(tmp_path, compression):
    bag = Recorder(ROS1).run(range(4)).write(tmp_path / "run.bag.active", compression=compression)
    data = bytearray(bag.read_bytes())
    # The recorder fills in a chunk's two sizes only when it closes the chunk.
    sizes = data.index(b"size=") + 5
    (stored,) = struct.unpack_from("<I", data, sizes + 4)
    data[sizes : sizes + 8] = bytes(8)
    bag.write_bytes(data[: sizes + 8 + stored])
    result = Map(tmp_path, bag)
    assert result.fused == 4 and "cut short" in result.warnings

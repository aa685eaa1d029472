"""Every storage format gives the same map, and a damaged file gives what it has."""

import gzip
import shutil
import sqlite3
import struct
import zlib

import lz4.frame
import pytest
from room import ROS1, SCANS, Map, Recorder, listing, occfuse, refusal


@pytest.fixture(scope="module")
def recorder():
    return Recorder().run()


@pytest.fixture(scope="module")
def clean(recorder, tmp_path_factory):
    folder = tmp_path_factory.mktemp("clean")
    result = Map(folder, recorder.write(folder / "bag"))
    assert result.shows_the_room() and result.fused == SCANS and not result.warnings
    return result


def data_file(bag):
    return next(file for file in bag.iterdir() if file.name != "metadata.yaml")


def rechunk(mcap, compression, compress, records_per_chunk=12):
    """The MCAP file with small checksummed chunks and without a summary."""

    def records(data):
        while len(data) > 8:
            end = 9 + struct.unpack_from("<Q", data, 1)[0]
            yield from records(data[49:end]) if data[0] == 6 else [data[:end]]
            data = data[end:]

    def record(opcode, body):
        return struct.pack("<BQ", opcode, len(body)) + body

    head, *rest = records(mcap[8:])
    rest = [item for item in rest if item[0] in (3, 4, 5)]
    parts = [mcap[:8], head]
    for first in range(0, len(rest), records_per_chunk):
        plain = b"".join(rest[first : first + records_per_chunk])
        packed = compress(plain)
        sizes = struct.pack("<QQQII", 0, 0, len(plain), zlib.crc32(plain), len(compression))
        parts.append(record(6, sizes + compression + struct.pack("<Q", len(packed)) + packed))
    return b"".join([*parts, record(15, bytes(4)), record(2, bytes(20)), mcap[:8]])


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
    assert "checksum" in result.warnings and result.fused == SCANS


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

    shutil.copy(bag / names[3], bag / "copy of a part")
    listed = f"rosbag2_bagfile_information:\n  relative_file_paths: {names}\n"
    (bag / "metadata.yaml").write_text(listed)
    assert Map(tmp_path, bag).state == clean.state
    (bag / names[5]).unlink()
    result = Map(tmp_path, bag)
    assert names[5] in result.warnings and result.shows_the_room()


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

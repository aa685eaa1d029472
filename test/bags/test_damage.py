"""Damage costs its own chunk and no more, and all that a specification allows is read."""

import re
import shutil
import sqlite3
import struct

import lz4.frame
import pytest
from mcap_records import rechunk
from room import MOUNT, ROS1, SCANS, Map, Recorder, data_file, refusal

# The first chunk holds /tf_static.
WITH_MOUNT = "--static-tf", "base_link laser {} {} 0 {} 0 0".format(*MOUNT)


@pytest.fixture(scope="module")
def recorder():
    return Recorder().run()


@pytest.fixture(scope="module")
def mcap(recorder, tmp_path_factory):
    return data_file(recorder.write(tmp_path_factory.mktemp("mcap") / "bag")).read_bytes()


@pytest.fixture(scope="module")
def clean(mcap, tmp_path_factory):
    return mapped(tmp_path_factory.mktemp("clean"), mcap)


def mapped(folder, data, *flags):
    (folder / "file").write_bytes(data)
    return Map(folder, folder / "file", *flags)


def with_hole(data, start, length, byte=b"\0"):
    return data[:start] + byte * length + data[start + length :]


def lz4_with_checksum(data):
    return lz4.frame.compress(data, content_checksum=True)


LAYOUTS = {
    "plain": lambda mcap: rechunk(mcap, b"", bytes, summary=True),
    "plain, no crc": lambda mcap: rechunk(mcap, b"", bytes, summary=True, checksum=lambda _: 0),
    "lz4": lambda mcap: rechunk(mcap, b"lz4", lz4.frame.compress, summary=True),
    "lz4, own checksum": lambda mcap: rechunk(
        mcap, b"lz4", lz4_with_checksum, summary=True, checksum=lambda _: 0
    ),
}


@pytest.mark.parametrize("layout", LAYOUTS)
@pytest.mark.parametrize(("chunk", "scans"), [(0, 1), (4, 4)])
def test_a_damaged_mcap_chunk_costs_only_itself(tmp_path, mcap, layout, chunk, scans):
    data = LAYOUTS[layout](mcap)
    start = [found.start() for found in re.finditer(rb"\x06...\0{21}", data, re.S)][chunk]
    # Its type and length, its sizes, and the start of its records.
    holes = [(0, 9, b"\0"), (1, 3, b"\1"), (41, 8, b"\7"), (49 if chunk else 52, 90, b"\0")]
    for offset, length, byte in holes:
        result = mapped(tmp_path, with_hole(data, start + offset, length, byte), *WITH_MOUNT)
        # With a wrong length for the record, the chunk in it is still sound.
        assert result.read == SCANS - scans * (offset != 1) and result.shows_the_room(), offset
        assert "is damaged" in result.warnings


@pytest.mark.parametrize("layout", ["plain", "lz4", "lz4, own checksum"])
def test_no_scan_of_a_chunk_with_a_wrong_checksum_is_used(tmp_path, recorder, mcap, layout):
    data = bytearray(LAYOUTS[layout](mcap))
    scans = [message for topic, _, message in recorder.messages if topic == "/scan"]
    data[data.index(scans[20][700:712]) + 3] ^= 1
    result = mapped(tmp_path, data)
    assert result.read == SCANS - 4 and result.shows_the_room()


def test_a_hole_in_a_file_without_chunks(tmp_path, recorder, mcap):
    data = rechunk(mcap, b"", None)
    scans = [message for topic, _, message in recorder.messages if topic == "/scan"]
    result = mapped(tmp_path, with_hole(data, data.index(scans[20]) - 100, 200))
    assert result.read == SCANS - 1 and "is damaged" in result.warnings


@pytest.mark.parametrize("name", ["run.mcap", "run.bag"])
def test_a_file_whose_start_is_zeroed_is_known_by_its_name(tmp_path, mcap, name):
    file = tmp_path / name
    data = (
        LAYOUTS["lz4"](mcap)
        if name == "run.mcap"
        else Recorder(ROS1).run().write(file).read_bytes()
    )
    file.write_bytes(with_hole(data, 0, 512))
    result = Map(tmp_path, file, *WITH_MOUNT)
    assert result.read >= SCANS - 1 and result.shows_the_room() and "is damaged" in result.warnings


def test_lost_definitions_are_named(tmp_path, mcap):
    data = rechunk(mcap, b"lz4", lz4.frame.compress)
    (tmp_path / "file").write_bytes(with_hole(data, data.index(b"lz4") + 11, 20))
    assert "whose definition is lost" in refusal(tmp_path, tmp_path / "file")


@pytest.mark.parametrize("compression", [None, "BZ2", "LZ4"])
@pytest.mark.parametrize("chunk", [0, 3])
def test_a_damaged_ros1_chunk_costs_only_itself(tmp_path, compression, chunk):
    data = Recorder(ROS1).run().write(tmp_path / "run.bag", compression=compression).read_bytes()
    size = [found.end() for found in re.finditer(rb"\t\0\0\0size=", data)][chunk]
    # Its header, its length, and the start of its records.
    for offset, length, byte in [(-45, 45, b"\0"), (4, 3, b"\1"), (8, 90, b"\0")]:
        result = mapped(tmp_path, with_hole(data, size + offset, length, byte), *WITH_MOUNT)
        assert SCANS - 5 <= result.read <= SCANS and result.shows_the_room(), offset
        assert "is damaged" in result.warnings


@pytest.mark.parametrize(("name", "compress"), [(b"lz4", lz4.frame.compress), (b"", bytes)])
def test_further_fields_in_mcap_records(tmp_path, mcap, clean, name, compress):
    result = mapped(tmp_path, rechunk(mcap, name, compress, extra=b"\1\2\3\4\5"))
    assert result.state == clean.state and not result.warnings


def xcdr2_transforms(message, has_length):
    """XCDR2 aligns to four bytes at most, so each value here follows the last without a gap."""

    def text(name):
        return struct.pack("<I", len(name) + 1) + name.encode().ljust(len(name) // 4 * 4 + 4, b"\0")

    body = struct.pack("<I", len(message.transforms))
    for item in message.transforms:
        time, at, turn = item.header.stamp, item.transform.translation, item.transform.rotation
        body += struct.pack("<iI", time.sec, time.nanosec)
        body += text(item.header.frame_id) + text(item.child_frame_id)
        body += struct.pack("<7d", at.x, at.y, at.z, turn.x, turn.y, turn.z, turn.w)
    return b"\0\7\0\0" + struct.pack("<I", len(body)) * has_length + body


@pytest.mark.parametrize("has_length", [True, False])
def test_xcdr2(tmp_path, recorder, clean, has_length):
    other = Recorder()
    for topic, kind, data in recorder.messages:
        if topic.startswith("/tf"):
            data = xcdr2_transforms(recorder.store.deserialize_cdr(data, kind), has_length)
        other.messages.append((topic, kind, b"\0\7" + data[2:]))
    result = Map(tmp_path, other.write(tmp_path / "bag"))
    assert result.state == clean.state and not result.warnings


@pytest.fixture
def crashed(tmp_path, recorder):
    """A database of which all rows after the fiftieth, and so 24 scans, are in the log alone."""
    start = Recorder()
    start.messages = recorder.messages[:50]
    file = data_file(start.write(tmp_path / "live", "sqlite3"))
    database = sqlite3.connect(file)
    database.execute("PRAGMA journal_mode = WAL")
    topics = dict(database.execute("SELECT name, id FROM topics"))
    for time, (topic, _, data) in enumerate(recorder.messages[50:]):
        database.execute("INSERT INTO messages VALUES (NULL, ?, ?, ?)", (topics[topic], time, data))
        database.commit()
    bag = shutil.copytree(file.parent, tmp_path / "crashed")
    database.close()
    return bag / file.name


def test_salvage_reads_the_wal_too(tmp_path, recorder, crashed):
    data = crashed.read_bytes()
    scans = [message for topic, _, message in recorder.messages if topic == "/scan"]
    crashed.write_bytes(with_hole(data, data.index(scans[5]) // 4096 * 4096, 4096))
    result = Map(tmp_path, crashed)
    assert SCANS - 2 <= result.read < SCANS and "is damaged" in result.warnings


def test_damage_to_the_wal_does_not_end_it(tmp_path, crashed):
    wal = crashed.with_name(crashed.name + "-wal")
    wal.write_bytes(with_hole(wal.read_bytes(), wal.stat().st_size // 3, 64, b"\7"))
    result = Map(tmp_path, crashed)
    assert result.read >= SCANS - 2 and "-wal" in result.warnings


def test_a_git_lfs_pointer(tmp_path):
    pointer = f"version https://git-lfs.github.com/spec/v1\noid sha256:{'0' * 64}\nsize 123\n"
    (tmp_path / "bag").mkdir()
    (tmp_path / "bag/bag_0.db3").write_text(pointer)
    for path in (tmp_path / "bag", tmp_path / "bag/bag_0.db3"):
        assert "git lfs pull" in refusal(tmp_path, path)

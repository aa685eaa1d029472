"""MCAP files laid out in ways that rosbags does not offer."""

import struct
import zlib

SCHEMA, CHANNEL, MESSAGE, CHUNK = 3, 4, 5, 6


def records(data):
    """Each record, and those of uncompressed chunks in their place."""
    while len(data) > 8:
        end = 9 + struct.unpack_from("<Q", data, 1)[0]
        yield from records(data[49:end]) if data[0] == CHUNK else [data[:end]]
        data = data[end:]


def record(opcode, body):
    return struct.pack("<BQ", opcode, len(body)) + body


def rechunk(mcap, compression, compress, *, summary=False, checksum=zlib.crc32, extra=b""):
    """The file in chunks of twelve records, or in none if `compress` is None.

    `extra` follows the known fields of each record that may have more.
    """
    head, *rest = records(mcap[8:])
    rest = [
        item if item[0] == MESSAGE else record(item[0], item[9:] + extra)
        for item in dict.fromkeys(item for item in rest if item[0] in (SCHEMA, CHANNEL))
        | dict.fromkeys(item for item in rest if item[0] == MESSAGE)
    ]
    parts = [mcap[:8], head]
    for first in range(0, len(rest), 12):
        plain = b"".join(rest[first : first + 12])
        if compress is None:
            parts.append(plain)
            continue
        packed = compress(plain)
        sizes = struct.pack("<QQQII", 0, 0, len(plain), checksum(plain), len(compression))
        data = struct.pack("<Q", len(packed)) + packed
        parts.append(record(CHUNK, sizes + compression + data + extra))
    parts.append(record(15, bytes(4)))
    parts += [item for item in rest if summary and item[0] != MESSAGE]
    return b"".join([*parts, record(2, bytes(20)), mcap[:8]])

"""What is left in a bag that was cut short, as when the battery is pulled during a recording.

`rosbags` starts from a file's index, which is written last. These read from the front instead, and
stop without complaint where the file stops making sense.
"""

import bz2
import io
import struct
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import lz4.frame

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_MAX_RECORD = 1 << 30  # bytes
_BLOCK = 1 << 16
_NONSENSE = (EOFError, ValueError, LookupError, struct.error)


class Record(NamedTuple):
    topic: str
    type: str
    arrival: int  # ns
    data: bytes


def inflate(source: BinaryIO, compression: str) -> Iterator[bytes]:
    """The blocks of a compressed stream, as far as it is whole."""
    openers: dict[str, Any] = {"zstd": zstd.open, "lz4": lz4.frame.open, "bz2": bz2.open}
    with suppress(EOFError, OSError, RuntimeError, zstd.ZstdError), openers[compression](source) as stream:
        while block := stream.read1(_BLOCK):
            yield block


def mcap_records(path: Path) -> Iterator[Record]:
    """By https://mcap.dev/spec."""
    types: dict[int, str] = {}
    channels: dict[int, tuple[str, str]] = {}

    def records(stream: BinaryIO, nested: bool) -> Iterator[Record]:
        while head := stream.read(9):
            kind, size = struct.unpack("<BQ", head)
            body = stream.read(min(size, _MAX_RECORD))
            if kind == 6 and not nested:  # a chunk, of which even a part is of use
                compression = _text(body, 28)
                with suppress(*_NONSENSE):
                    yield from records(_chunk(body[40 + len(compression) :], compression), True)
            elif len(body) < size or kind == 0:
                return
            elif kind == 3:
                types[int.from_bytes(body[:2], "little")] = _text(body, 2)
            elif kind == 4:
                channel, schema = struct.unpack_from("<HH", body)
                channels[channel] = _text(body, 4), types.get(schema, "")
            elif kind == 5:
                channel, _, arrival = struct.unpack_from("<HIQ", body)
                if channel in channels:
                    yield Record(*channels[channel], arrival, body[22:])

    with open(path, "rb") as file, suppress(*_NONSENSE):
        file.seek(8)
        yield from records(file, False)


def ros1_records(path: Path) -> Iterator[Record]:
    """By http://wiki.ros.org/Bags/Format/2.0."""
    connections: dict[bytes, tuple[str, str]] = {}

    def records(stream: BinaryIO, nested: bool) -> Iterator[Record]:
        while head := stream.read(4):
            header = _ros1_fields(stream.read(min(struct.unpack("<I", head)[0], _BLOCK)))
            (size,) = struct.unpack("<I", stream.read(4))
            if header["op"] == b"\x05" and not nested:  # a chunk; one that was never closed has size 0
                body = stream.read(min(size or _MAX_RECORD, _MAX_RECORD))
                with suppress(*_NONSENSE):
                    yield from records(_chunk(body, header["compression"].decode()), True)
            elif len(body := stream.read(min(size, _MAX_RECORD))) < size:
                return
            elif header["op"] == b"\x07":
                kind = _ros1_fields(body)["type"].decode().replace("/", "/msg/")
                connections[header["conn"]] = header["topic"].decode(), kind
            elif header["op"] == b"\x02" and header["conn"] in connections:
                sec, nanosec = struct.unpack("<II", header["time"])
                yield Record(*connections[header["conn"]], sec * 10**9 + nanosec, body)

    with open(path, "rb") as file, suppress(*_NONSENSE):
        file.readline(20)
        yield from records(file, False)


def sqlite_records(path: Path) -> Iterator[Record]:
    """By https://sqlite.org/fileformat.html.

    SQLite reaches rows through inner pages, which may lie in the lost part. The recorder only
    appends, so the leaves hold the rows in order, and a row's shape tells its table.
    """
    topics = {}
    for row_id, row in _sqlite_rows(path):
        if len(row) >= 4 and row[0] is None and row[3] == "cdr":
            topics[row_id] = row[1], row[2]
    for _, row in _sqlite_rows(path):
        if [type(value) for value in row[1:]] == [int, int, bytes] and row[1] in topics:
            yield Record(*topics[row[1]], row[2], row[3])


def _text(body: bytes, offset: int) -> str:
    (size,) = struct.unpack_from("<I", body, offset)
    return body[offset + 4 : offset + 4 + size].decode()


def _chunk(body: bytes, compression: str) -> BinaryIO:
    if compression in ("", "none"):
        return io.BytesIO(body)
    chunk = io.BytesIO()
    for block in inflate(io.BytesIO(body), compression):
        if chunk.tell() > _MAX_RECORD:
            break
        chunk.write(block)
    chunk.seek(0)
    return chunk


def _ros1_fields(data: bytes) -> dict[str, bytes]:
    fields, start = {}, 0
    while start < len(data):
        end = start + 4 + struct.unpack_from("<I", data, start)[0]
        name, _, value = data[start + 4 : end].partition(b"=")
        fields[name.decode()], start = value, end
    return fields


def _sqlite_rows(path: Path) -> Iterator[tuple[int, list[Any]]]:
    with open(path, "rb") as file:
        size = int.from_bytes(file.read(18)[16:], "big")
        size = 65536 if size == 1 else max(size, 512)
        for start in range(size, path.stat().st_size - size + 1, size):
            file.seek(start)
            page = file.read(size)
            if page[0] == 13:  # a table's leaf
                with suppress(*_NONSENSE):
                    for cell in struct.unpack_from(f">{int.from_bytes(page[3:5], 'big')}H", page, 8):
                        yield _sqlite_row(file, page, cell)


def _sqlite_row(file: BinaryIO, page: bytes, start: int) -> tuple[int, list[Any]]:
    length, start = _varint(page, start)
    row_id, start = _varint(page, start)
    size, local = len(page), length
    if length > size - 35:  # The rest is in a chain of overflow pages.
        least = (size - 12) * 32 // 255 - 23
        local = least + (length - least) % (size - 4)
        local = local if local <= size - 35 else least
    payload, link = bytearray(page[start : start + local]), page[start + local : start + local + 4]
    while len(payload) < min(length, _MAX_RECORD):
        file.seek((int.from_bytes(link, "big") - 1) * size if any(link) else 0)
        if not any(link) or len(overflow := file.read(size)) < size:
            raise EOFError
        link = overflow[:4]
        payload += overflow[4:]

    values: list[Any] = []
    end, cursor = _varint(payload, 0)
    position = end
    while cursor < end:
        kind, cursor = _varint(payload, cursor)
        width = (kind - 12) // 2 if kind >= 12 else (0, 1, 2, 3, 4, 6, 8, 8, 0, 0)[kind]
        raw, position = bytes(payload[position : position + width]), position + width
        if kind >= 12:
            values.append(raw.decode(errors="replace") if kind % 2 else raw)
        else:
            values.append({0: None, 8: 0, 9: 1}.get(kind, int.from_bytes(raw, "big", signed=True)))
    return row_id, values


def _varint(data: bytes | bytearray, start: int) -> tuple[int, int]:
    value = 0
    for i in range(start, start + 8):
        value = value << 7 | data[i] & 0x7F
        if data[i] < 0x80:
            return value, i + 1
    return value << 8 | data[start + 8], start + 9

"""Files whose recorder's own clock went back. `rosbags` sorts by time, which would mingle their parts."""

import sqlite3
import struct
from collections.abc import Iterable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from vtol_obsctl.recordings.bags.salvage import Record

STEP_BACK = 500_000_000  # ns; a recorder's threads can put messages out of order by less
_BETWEEN = 10_000_000  # ns that are left between two parts
_MESSAGE, _MESSAGE_INDEX = 5, 7  # mcap's records


def goes_back(path: Path, opened: Any) -> bool:
    """Whether the arrivals of any one topic do, in the file's order. A converter may write topic by topic."""
    if path.suffix == ".bag":
        arrivals: Iterable[tuple[int, int]] = (
            (topic, entry.time)
            for topic, index in opened.indexes.items()
            for entry in sorted(index, key=lambda entry: (entry.chunk_pos, entry.offset))
        )
    elif path.suffix == ".db3":
        arrivals = _query(path, "SELECT topic_id, timestamp FROM messages ORDER BY id")
    else:
        arrivals = _mcap_arrivals(path)
    latest: dict[int, int] = {}
    for topic, arrival in arrivals:
        if arrival < latest.get(topic, arrival) - STEP_BACK:
            return True
        latest[topic] = arrival
    return False


def sqlite_in_order(path: Path) -> Iterator[Record]:
    rows = "SELECT name, type, timestamp, data FROM messages JOIN topics ON topics.id = topic_id"
    return map(Record._make, _query(path, rows + " ORDER BY messages.id"))


def unwound(records: Iterable[Record]) -> Iterator[Record]:
    """With arrivals that go on from where they were, each time that a topic's go back."""
    latest: dict[str, int] = {}
    shift, end = 0, 0
    for record in records:
        if record.arrival + shift < latest.get(record.topic, 0) - STEP_BACK:
            shift = end + _BETWEEN - record.arrival
        latest[record.topic] = arrival = record.arrival + shift
        end = max(end, arrival)
        yield record._replace(arrival=arrival) if shift else record


def _query(path: Path, query: str) -> Iterator[Any]:
    with closing(sqlite3.connect(f"{path.as_uri()}?immutable=1", uri=True)) as database:
        yield from database.execute(query)


def _mcap_arrivals(path: Path) -> Iterator[tuple[int, int]]:
    """From the index after each chunk, so that no chunk is unpacked."""
    with open(path, "rb") as file:
        file.seek(8)
        while len(head := file.read(9)) == 9:
            kind, size = struct.unpack("<BQ", head)
            end = file.tell() + size
            if kind == _MESSAGE:
                yield struct.unpack("<H4xQ", file.read(14))
            elif kind == _MESSAGE_INDEX:
                channel, length = struct.unpack("<HI", file.read(6))
                times, places = np.frombuffer(file.read(length), "<u8").reshape(-1, 2).T
                yield from ((channel, time) for time in times[np.argsort(places)].tolist())
            file.seek(end)

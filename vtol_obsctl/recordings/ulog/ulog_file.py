"""A ULog's topics and parameters, read with pyulog: https://docs.px4.io/main/en/dev_log/ulog_file_format"""

import contextlib
import io
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import MEGABYTE
from vtol_obsctl.geometry import Array

MAX_BYTES = 2048 * MEGABYTE
FLIP = np.array((1.0, -1.0, -1.0))  # between forward-right-down and forward-left-up

_MAGIC, _ENCRYPTED = b"ULog\x01\x12\x35", b"ULogEnc"
_SYNC = b"\x08\x00S\x2f\x73\x13\x20\x25\x0c\xbb\x12"  # a whole message, which PX4 writes twice a second
_FIRST_MESSAGE = 16  # bytes
_TAIL = 4 * MEGABYTE  # in which that is sought
_LONGEST_LOG = 24 * 3600.0  # s
_OLDEST_SAMPLE = 1.0  # s before its publication; an older stamp is on another clock
_LARGEST = 1e9  # of any value


@dataclass(frozen=True)
class Series:
    """One topic's messages, in order of time."""

    name: str
    times: Array  # s, of publication
    _fields: dict[str, Any]
    _rows: Any

    def has(self, *fields: str) -> bool:
        return all(field in self._fields for field in fields)

    def values(self, *fields: str) -> Array:
        """A column for each field. NaN where a value is out of all range."""
        with np.errstate(invalid="ignore"):  # Widening a signalling NaN warns.
            values = np.column_stack([self._fields[field][self._rows] for field in fields]).astype(float)
        return np.where(np.abs(values) < _LARGEST, values, np.nan)

    def array(self, field: str, count: int) -> Array | None:
        fields = [f"{field}[{index}]" for index in range(count)]
        return self.values(*fields) if self.has(*fields) else None

    @property
    def stamps(self) -> Array:
        """When the values held, where that is logged apart."""
        if not self.has("timestamp_sample"):
            return self.times
        stamps = self._fields["timestamp_sample"][self._rows] / 1e6
        return np.where(np.abs(self.times - stamps) < _OLDEST_SAMPLE, stamps, self.times)

    @property
    def rate(self) -> float:
        return 1.0 / float(np.median(np.diff(self.times))) if len(self.times) > 1 else 0.0


def is_ulog(path: Path) -> bool:
    if not path.is_file():
        return False
    with open(path, "rb") as file:
        return file.read(len(_MAGIC)) in (_MAGIC, _ENCRYPTED) or path.suffix.lower() in (".ulg", ".ulge")


class Px4Log:
    """Only the topics that are asked for are kept in memory, and of each its first instance."""

    def __init__(self, path: Path, topics: Sequence[str]) -> None:
        self.path, self.damage = path, []
        log = _parse(path, topics)
        self.parameters: dict[str, float] = {
            name: value
            for name, value in log.initial_parameters.items()
            if isinstance(value, int | float) and abs(value) < _LARGEST
        }
        self.topics: dict[str, Series] = {}
        for data in sorted(log.data_list, key=lambda data: -data.multi_id):
            if "timestamp" in data.data and (rows := _in_order(times := data.data["timestamp"] / 1e6)).size:
                self.topics[data.name] = Series(data.name, times[rows], data.data, rows)
        if _is_cut(path):
            self.damage.append(f"{path.name} is truncated: it was read as far as it goes.")
        elif log.file_corruption:
            self.damage.append(f"{path.name} is damaged in places, which were skipped.")
        self.dropped = sum(dropout.duration for dropout in log.dropouts) / 1e3  # s that the logger lost


def _parse(path: Path, topics: Sequence[str]) -> Any:
    try:
        from pyulog import ULog
    except ImportError:
        raise InputError("PX4's logs need pyulog: pip install pyulog, in a virtual environment") from None
    if path.stat().st_size > MAX_BYTES:
        raise InputError(f"{path}: is over the limit of {MAX_BYTES // MEGABYTE} MB for a ULog")
    with open(path, "rb") as file, contextlib.redirect_stdout(io.StringIO()):  # pyulog prints its doubts.
        if (magic := file.read(len(_MAGIC))) != _MAGIC:
            what = (
                "is encrypted: decrypt it first" if magic == _ENCRYPTED else "does not start as a ULog does"
            )
            raise InputError(f"{path}: {what}")
        file.seek(0)
        try:
            return ULog(file, list(topics), disable_str_exceptions=True)
        except Exception as error:  # It fails in whichever parser meets the damage.
            raise InputError(f"{path}: is a ULog that is too short or too damaged to read: {error}") from None


def _in_order(times: Array) -> Any:
    """The rows whose time increases. One wild stamp must not hide all that follow it."""
    rows = np.flatnonzero(np.abs(times - np.median(times)) < _LONGEST_LOG) if len(times) else np.arange(0)
    rows = rows[np.r_[np.diff(times[rows]) >= 0.0, True][: len(rows)]]
    return rows[times[rows] > np.r_[0.0, np.maximum.accumulate(times[rows])][:-1]]


def _is_cut(path: Path) -> bool:
    """Whether the last message is incomplete, which pyulog passes over in silence."""
    size = path.stat().st_size
    with open(path, "rb") as file:
        start = file.seek(max(size - _TAIL, 0))
        found = file.read().rfind(_SYNC)
        place = start + found if found >= 0 else _FIRST_MESSAGE
        while place + 3 <= size:
            file.seek(place)
            place += 3 + struct.unpack("<H", file.read(2))[0]
    return place != size

"""The messages of every tick, read straight from ROS 2's CDR bytes.

A general decoder builds an object for each nested field, which costs more than the observer's use of
them. Most layouts are a header and then only doubles. Each reader returns None for any other encoding,
which is then the general decoder's job.
"""

import struct
from types import SimpleNamespace
from typing import Any

from vtol_obsctl.signals import ImuSample, MagneticSample, WrenchSample

LITTLE_ENDIAN = b"\0\1\0\0"
HEADER = struct.Struct("<iII")  # the stamp, and the length of the frame's name
WRENCH = struct.Struct("<6d")
_IMU = struct.Struct("<104x3dd64x3dd64x")  # rate and force, each with the start of its covariance
_FIELD = struct.Struct("<3d72x")
_ODOMETRY = struct.Struct("<7d288x6d288x")
_NOTHING = struct.Struct("")
_SIZES, _LENGTH = struct.Struct("<3I"), struct.Struct("<I")
_POINT_FIELD = struct.Struct("<IB3xI")  # after its name: offset, datatype and count
_MOST_FIELDS = 64


def stamp(data: bytes) -> float | None:
    """Of any message that starts with a header."""
    return _unpack(data, _NOTHING)[0] or None


def imu_sample(data: bytes, gyro: bool) -> ImuSample | None:
    stamp, v = _unpack(data, _IMU)
    if not v or v[7] == -1.0:
        return None
    return ImuSample(stamp, v[4:7], v[:3] if gyro and v[3] != -1.0 else None)


def magnetic_sample(data: bytes) -> MagneticSample | None:
    stamp, field = _unpack(data, _FIELD)
    return MagneticSample(stamp, field) if field else None


def wrench_sample(data: bytes) -> WrenchSample | None:
    stamp, v = _unpack(data, WRENCH)
    return WrenchSample(stamp, v[2], v[3:]) if v else None


def odometry_numbers(data: bytes) -> tuple[float, ...] | None:
    """The stamp, position, quaternion, and linear and angular twist."""
    stamp, numbers = _unpack(data, _ODOMETRY, child_frame=True)
    return (stamp, *numbers) if numbers else None


def cloud(data: bytes) -> SimpleNamespace | None:
    """With the attributes of a PointCloud2."""
    try:
        return _cloud(memoryview(data)[len(LITTLE_ENDIAN) :]) if data[:2] == LITTLE_ENDIAN[:2] else None
    except (struct.error, ValueError, IndexError):
        return None


def _cloud(body: memoryview) -> SimpleNamespace:
    sec, nanosec, length = HEADER.unpack_from(body)
    at = _aligned(HEADER.size + length)
    height, width, count = _SIZES.unpack_from(body, at)
    at, fields = at + _SIZES.size, []
    if count > _MOST_FIELDS:
        raise ValueError
    for _ in range(count):
        end = at + _LENGTH.size + _LENGTH.unpack_from(body, at)[0]
        offset, datatype, _ = _POINT_FIELD.unpack_from(body, _aligned(end))
        name = str(body[at + _LENGTH.size : end - 1], "ascii")
        fields.append(SimpleNamespace(name=name, offset=offset, datatype=datatype))
        at = _aligned(end) + _POINT_FIELD.size
    point_step, row_step, size = _SIZES.unpack_from(body, _aligned(at + 1))
    start = _aligned(at + 1) + _SIZES.size
    return SimpleNamespace(
        header=SimpleNamespace(stamp=SimpleNamespace(sec=sec, nanosec=nanosec)),
        height=height,
        width=width,
        fields=fields,
        is_bigendian=bool(body[at]),
        point_step=point_step,
        row_step=row_step,
        data=body[start : start + size],
    )


def _aligned(offset: int) -> int:
    return (offset + 3) // 4 * 4


def _unpack(data: bytes, body: struct.Struct, child_frame: bool = False) -> tuple[float, tuple[Any, ...]]:
    """The stamp and the numbers; no numbers if the bytes are not as expected."""
    if data[:2] != LITTLE_ENDIAN[:2]:
        return 0.0, ()
    try:  # CDR aligns each number to its own size, counting from the end of the four-byte prefix.
        sec, nanosec, length = HEADER.unpack_from(data, 4)
        end = HEADER.size + length
        if child_frame:
            end = _aligned(end)
            end += _LENGTH.size + _LENGTH.unpack_from(data, 4 + end)[0]
        numbers = body.unpack_from(data, 4 + (end + 7) // 8 * 8)
    except struct.error:
        return 0.0, ()
    return (sec * 1_000_000_000 + nanosec) / 1_000_000_000, numbers

"""The messages of every tick, read and written as CDR bytes.

rclpy builds an object for each nested field, twice, which would be a fifth of the time from an input to
the wrench. These layouts are a header and then only doubles. Any other encoding goes through rclpy.
"""

import struct
from typing import Any

from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats import messages
from vtol_obsctl.signals import ImuSample, MagneticSample, WrenchSample

LITTLE_ENDIAN = b"\0\1\0\0"
_HEADER = struct.Struct("<iII")  # the stamp, and the length of the frame's name
_IMU = struct.Struct("<104x3dd64x3dd64x")  # rate and force, each with the start of its covariance
_FIELD = struct.Struct("<3d72x")
_WRENCH = struct.Struct("<6d")


def imu_sample(data: bytes, gyro: bool) -> ImuSample:
    stamp, v = _unpack(data, _IMU)
    if not v or v[7] == -1.0:
        return messages.imu_sample(_message(data, Imu), gyro=gyro)
    return ImuSample(stamp, v[4:7], v[:3] if gyro and v[3] != -1.0 else None)


def magnetic_sample(data: bytes) -> MagneticSample:
    stamp, field = _unpack(data, _FIELD)
    return MagneticSample(stamp, field) if field else messages.magnetic_sample(_message(data, MagneticField))


def wrench_sample(data: bytes) -> WrenchSample:
    stamp, v = _unpack(data, _WRENCH)
    return WrenchSample(stamp, v[2], v[3:]) if v else messages.wrench_sample(_message(data, WrenchStamped))


def header(t: float, frame: str) -> bytes:
    name = frame.encode() + b"\0"
    return _HEADER.pack(*divmod(messages.nanoseconds(t), 1_000_000_000), len(name)) + name


def wrench_bytes(t: float, frame: str, *force_and_torque: float) -> bytes:
    """A WrenchStamped. CDR aligns each number to its own size."""
    start = header(t, frame)
    return LITTLE_ENDIAN + start + bytes(-len(start) % 8) + _WRENCH.pack(*force_and_torque)


def _unpack(data: bytes, body: struct.Struct) -> tuple[float, tuple[Any, ...]]:
    """The stamp and the numbers; no numbers if the bytes are not as expected."""
    if data[:2] != LITTLE_ENDIAN[:2]:
        return 0.0, ()
    try:
        sec, nanosec, length = _HEADER.unpack_from(data, 4)
        numbers = body.unpack_from(data, 4 + (_HEADER.size + length + 7) // 8 * 8)
    except struct.error:
        return 0.0, ()
    return (sec * 1_000_000_000 + nanosec) / 1_000_000_000, numbers


def _message(data: bytes, kind: type) -> Any:
    try:
        return deserialize_message(data, kind)
    except Exception:  # The middleware's errors share no base class.
        raise InputError("cannot be decoded") from None

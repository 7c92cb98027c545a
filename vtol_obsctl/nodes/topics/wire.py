"""The messages of every tick as CDR bytes.

rclpy builds an object for each nested field, twice, which would be a fifth of the time from an input to
the wrench. Any unusual encoding still goes through it.
"""

import struct
from typing import Any

from geometry_msgs.msg import WrenchStamped
from rclpy.serialization import deserialize_message
from sensor_msgs.msg import Imu, MagneticField, PointCloud2

from vtol_obsctl.errors import InputError
from vtol_obsctl.recordings import cdr, messages
from vtol_obsctl.signals import FeatureSample, ImuSample, LandmarkSample, MagneticSample, WrenchSample

_IMU = struct.Struct("<24x2d64x4d64x3d72x")


def imu_sample(data: bytes, gyro: bool) -> ImuSample:
    return cdr.imu_sample(data, gyro) or messages.imu_sample(_message(data, Imu), gyro=gyro)


def magnetic_sample(data: bytes) -> MagneticSample:
    return cdr.magnetic_sample(data) or messages.magnetic_sample(_message(data, MagneticField))


def wrench_sample(data: bytes) -> WrenchSample:
    return cdr.wrench_sample(data) or messages.wrench_sample(_message(data, WrenchStamped))


def landmark_sample(data: bytes) -> LandmarkSample:
    return messages.landmark_sample(cloud(data))


def feature_sample(data: bytes) -> FeatureSample:
    return messages.feature_sample(cloud(data))


def cloud(data: bytes) -> Any:
    """Something with the attributes of a PointCloud2."""
    return cdr.cloud(data) or _message(data, PointCloud2)


def header(t: float, frame: str) -> bytes:
    name = frame.encode() + b"\0"
    return cdr.HEADER.pack(*divmod(messages.nanoseconds(t), 1_000_000_000), len(name)) + name


def wrench_bytes(t: float, frame: str, *force_and_torque: float) -> bytes:
    """A WrenchStamped. CDR aligns each number to its own size."""
    start = header(t, frame)
    return cdr.LITTLE_ENDIAN + start + bytes(-len(start) % 8) + cdr.WRENCH.pack(*force_and_torque)


def imu_bytes(sample: ImuSample, frame: str) -> bytes:
    """An Imu with no orientation. A covariance that starts with -1 marks what the sensor lacks."""
    start, rate = header(sample.stamp, frame), sample.angular_velocity
    numbers = 1.0, -1.0, *((0.0, 0.0, 0.0, -1.0) if rate is None else (*rate, 0.0)), *sample.specific_force
    return cdr.LITTLE_ENDIAN + start + bytes(-len(start) % 8) + _IMU.pack(*numbers)


def _message(data: bytes, kind: type) -> Any:
    try:
        return deserialize_message(data, kind)
    except Exception:  # The middleware's errors share no base class.
        raise InputError("cannot be decoded") from None

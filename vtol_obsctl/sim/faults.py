"""Failures that a test can schedule."""

import enum
import math
from collections.abc import Sequence
from dataclasses import dataclass


class Failure(enum.Enum):
    CAMERA_OUT = "no frame is captured"
    OUTLIERS = "one frame in ten has 50 times the noise"
    GYRO_STUCK = "the gyro repeats its last reading"
    GYRO_DRIFT = "the gyro's bias grows by 0.2 rad/s each second"
    GYRO_SATURATED = "the gyro reads its full scale"
    GYRO_NOISY = "the gyro has 50 times the noise"
    GYRO_SILENT = "IMU samples carry no rate"
    IMU_OUT = "no IMU or magnetometer sample is captured"
    MAGNET = "a field as strong as the Earth's is added, along the world's x"
    CONTROLLER_DEAD = "no wrench reaches the plant"


@dataclass(frozen=True)
class Fault:
    failure: Failure
    start: float
    end: float = math.inf


def active(faults: Sequence[Fault], t: float) -> dict[Failure, float]:
    """The failures at time t, each with how long it has lasted."""
    return {fault.failure: t - fault.start for fault in faults if fault.start <= t < fault.end}

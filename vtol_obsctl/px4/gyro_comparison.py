"""The estimated body rate against PX4's gyro, which the observer never reads."""

import math
from collections import deque

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Floats, Vector

_WINDOW = 0.025  # s either side of an estimate, over which the gyro is averaged to take out vibration
_KEPT = 256


class GyroComparison:
    def __init__(self) -> None:
        self._readings: deque[tuple[float, Vector]] = deque(maxlen=_KEPT)
        self._estimates: deque[tuple[float, Vector]] = deque(maxlen=_KEPT)
        self._count, self._squares = 0, np.zeros(6)

    def add_estimate(self, t: float, rate: Floats) -> None:
        self._estimates.append((t, g.vector(rate)))

    def add_gyro(self, t: float, rate: Floats) -> None:
        readings, estimates = self._readings, self._estimates
        readings.append((t, g.vector(rate)))
        while estimates and not -_WINDOW < estimates[0][0] - t < 1.0:
            stamp, estimate = estimates.popleft()
            while readings and readings[0][0] < stamp - _WINDOW:
                readings.popleft()
            if near := [reading for at, reading in readings if abs(at - stamp) <= _WINDOW]:
                gyro = [sum(axis) / len(near) for axis in zip(*near)]
                if math.hypot(*gyro, *estimate) < 1e6:
                    self._count += 1
                    self._squares += np.square((*g.subtract(estimate, g.vector(gyro)), *gyro))

    def figures(self) -> dict[str, float]:
        """RMS values in rad/s; empty until there is something to compare."""
        names = [f"{axis}_{what}" for what in ("error", "gyro") for axis in ("roll", "pitch", "yaw")]
        return dict(zip(names, np.sqrt(self._squares / self._count).tolist())) if self._count else {}

    def __str__(self) -> str:
        if not self._count:
            return "nothing to compare yet"
        return (
            "the rate estimate is within {:.3f}, {:.3f} and {:.3f} rad/s RMS of the gyro in roll, pitch and "
            "yaw, which read {:.3f}, {:.3f} and {:.3f}"
        ).format(*self.figures().values())

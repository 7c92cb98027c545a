"""A sensor, or its driver, that goes on sending its last reading."""

import math

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Vector

_LIVELY = 100  # readings that must first have differed, or it is a simulation with no noise
_TIME, _REPEATS = 0.1, 8  # s and readings; a driver that polls faster than its chip repeats itself for less


class Stuck:
    def __init__(self) -> None:
        self._last, self._changed = g.ZERO, -math.inf
        self._changes = self._repeats = 0
        self.now = False

    def add(self, t: float, reading: Vector) -> bool:
        if reading != self._last:
            self._last, self._changed, self._changes, self._repeats = reading, t, self._changes + 1, -1
        self._repeats += 1
        self.now = self._changes > _LIVELY and self._repeats >= _REPEATS and t - self._changed > _TIME
        return self.now

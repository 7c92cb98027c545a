"""The frames' arrival times, as a second witness to their stamps."""

import statistics
from collections import deque

from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import MAX_LEAD

_FRAMES = 15  # whose median age is taken, which leaves out the ones that a busy computer held up
_EARLIEST = 1.2  # s by which a driver's stamps may be early; beyond that, the clocks are at fault
_FASTEST_DRIFT = 0.008  # s/s
_SUDDEN = 0.015  # s; no clock drifts so fast, so it is the latency that has changed


class StampWitness:
    """A frame arrives `sensors.pose.latency` after its capture. Any other age is its stamp's error."""

    def __init__(self, config: Config) -> None:
        self._latency, self._tick = config.sensors.pose.latency, 1.0 / config.controller.rate
        self._excesses: deque[float] = deque(maxlen=_FRAMES)
        self._last = self._latency_change = 0.0
        self.overruled = not config.observer.learn_timing
        self.delay = 0.0  # s by which the stamps are late, beyond `sensors.pose.stamp_delay`

    def overrule(self) -> None:
        """The flight has shown that the stamps are right, and the described latency is not."""
        self.overruled, self.delay = True, 0.0

    def add(self, now: float, age: float, flying: bool) -> None:
        if self.overruled or not -MAX_LEAD <= age < self._latency + _EARLIEST:
            return
        self._excesses.append(age - self._latency)
        excess = statistics.median(self._excesses)
        delay = min(max(excess, 0.0), self._tick) - excess  # An arrival may wait for the next tick.
        gap, most, self._last = (
            delay - self._latency_change - self.delay,
            _FASTEST_DRIFT * (now - self._last),
            now,
        )
        if not flying or len(self._excesses) < _FRAMES:
            self.delay, self._latency_change = delay, 0.0
        elif abs(gap) > _SUDDEN:
            self._latency_change += gap
        else:
            self.delay += min(max(gap, -most), most)

"""Conditions that the supervisor follows over time."""

import math

from vtol_obsctl import geometry as g
from vtol_obsctl.control.odometry import Estimate
from vtol_obsctl.parameters.config import Config


class Timer:
    """For how long a condition has held without a break."""

    def __init__(self) -> None:
        self.since = math.inf

    def update(self, t: float, holds: bool) -> float:
        self.since = min(self.since, t) if holds else math.inf
        return t - self.since


class Stillness:
    """For how long the pose has stayed put. The velocity says nothing: on the ground it is held at zero."""

    def __init__(self, config: Config) -> None:
        pose = config.sensors.pose
        self._distance = max(0.05, 5.0 * pose.position_noise)
        self._angle = max(0.05, 5.0 * pose.attitude_noise)
        self._anchor: Estimate | None = None

    def update(self, estimate: Estimate | None) -> None:
        anchor = self._anchor
        if (
            anchor is None
            or estimate is None
            or g.norm(g.subtract(estimate.position, anchor.position)) > self._distance
            or g.norm(g.between(estimate.attitude, anchor.attitude)) > self._angle
        ):
            self._anchor = estimate

    def duration(self, t: float) -> float:
        return 0.0 if self._anchor is None else t - self._anchor.time


class Stream:
    """Keeps a planner that sends again and again from overriding a hold, until it has paused."""

    GAP = 1.5  # s between requests of one stream

    def __init__(self) -> None:
        self._last, self._count, self._barred = -math.inf, 0, False

    def admits(self, t: float) -> bool:
        if t - self._last > self.GAP:
            self._count, self._barred = 0, False
        self._last, self._count = t, self._count + 1
        return not self._barred

    def bar(self) -> None:
        self._barred = self._count >= 3

"""Conditions that the supervisor follows over time."""

import math

from vtol_obsctl import geometry as g
from vtol_obsctl.control.odometry import Estimate
from vtol_obsctl.parameters.config import Config

_PRESS, _PRESS_RATE = 3.0, 15.0  # m/s^2 and m/s^3
_UNLOADED = 0.5  # share of the hover thrust
_FALLING = 0.2  # m/s beyond the wanted descent
_FELT = 0.25  # share of the hover thrust
_JOLT = 0.15  # m/s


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


class Touchdown:
    """The ground holds a vehicle that does not fall on half its hover thrust. In the air that cannot last.

    When a descent stalls, `press` takes thrust away at once, so that the attitude loop has no time to
    wind up against the ground. If the vehicle is in the air after all, it sinks and the press ends.
    """

    def __init__(self, mass: float) -> None:
        self._weight = self._hover = mass * g.GRAVITY
        self._unloaded, self._pressed = Timer(), Timer()
        self._climb = 0.0  # m/s, averaged
        self._climb_unloaded = 0.0  # when the thrust fell
        self.press = 0.0  # m/s^2

    @property
    def since(self) -> float:
        """When the contact began, or a little before."""
        return min(self._pressed.since, self._unloaded.since) - 0.15

    def update(
        self, t: float, dt: float, estimate: Estimate, thrust: float, descent: float, probe: bool = False
    ) -> float:
        """For how long the ground has carried it. `descent` is a landing's speed, and otherwise zero.

        `probe` presses although the descent has not stalled.
        """
        climb = estimate.velocity[2]
        self._climb += (climb - self._climb) * min(dt / 0.3, 1.0)
        if not self.press:
            self._hover += (self._weight - estimate.force[2] - self._hover) * min(dt / 2.0, 1.0)
        # Blind, the velocity is too vague to show the ground, but the accelerometer feels it as a force.
        support = (estimate.force[2] + self._hover - self._weight) / self._hover
        felt = support > _FELT and support + thrust / self._hover > 0.7
        falling = climb < -descent - _FALLING and not felt
        stalled = climb > max(-0.5 * descent, self._climb + _JOLT) or self._climb > -0.4 * descent
        pressing = descent > 0.0 and not falling and (self.press > 0.0 or stalled or felt or probe)
        lasted = self._pressed.update(t, pressing)
        self.press = min(_PRESS + _PRESS_RATE * lasted, 0.8 * g.GRAVITY) if pressing else 0.0
        if falling:
            self._climb = min(self._climb, -descent)
        # Tossed upwards, a vehicle passes through zero speed too, but goes on losing it.
        carried = not falling and climb < 0.3 and (felt or climb > self._climb_unloaded - 0.3)
        if self._unloaded.since > t or not carried:
            self._climb_unloaded = climb
        return self._unloaded.update(t, carried and thrust < _UNLOADED * self._hover)

"""The scenarios' paths, with exact derivatives."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial

from vtol_obsctl.geometry import Vector
from vtol_obsctl.signals import Reference

Derivatives = tuple[float, float, float, float, float]  # a value and its first four

# The phase over a ramp of unit length: its rate rises from 0 to 1 with three derivatives zero at both ends.
_RAMP = [
    Polynomial([0, 0, 0, 0, 35, -84, 70, -20]).integ().deriv(order).coef[::-1].tolist() for order in range(5)
]


@dataclass(frozen=True)
class FigureOfEight:
    """x = size sin(phase), y = size / 2 sin(2 phase) about a centre, from rest there to rest there."""

    centre: Vector
    size: float = 2.0  # m
    pace: float = 1.0  # rad/s of phase
    laps: int = 2
    yaw: float = 0.0

    @property
    def duration(self) -> float:
        return self.laps * math.tau / self.pace + self._ramp

    @property
    def _ramp(self) -> float:
        return 3.0 / self.pace

    def at(self, t: float) -> Reference:
        phase = self._phase(min(max(t, 0.0), self.duration))
        return _eight(self.centre, self.size, 0.5 * self.size, phase, 0.0, self.yaw)

    def _phase(self, t: float) -> Derivatives:
        ramp, pace = self._ramp, self.pace
        if t > 0.5 * self.duration:
            a, b, c, d, e = self._phase(self.duration - t)
            return self.laps * math.tau - a, b, -c, d, -e
        if t >= ramp:
            return pace * (t - 0.5 * ramp), pace, 0.0, 0.0, 0.0
        a, b, c, d, e = (pace * ramp ** (1 - n) * _horner(_RAMP[n], t / ramp) for n in range(5))
        return a, b, c, d, e


class PaperPath:
    """The paper's desired position. Its z is down and its y to the right, so this one descends."""

    duration = 50.0

    def at(self, t: float) -> Reference:
        return _eight((0.0, 0.0, -4.0 - 0.15 * t), 6.0, -3.0, (0.2 * t, 0.2, 0.0, 0.0, 0.0), -0.15, 0.0)


def _eight(
    centre: Vector, length: float, width: float, phase: Derivatives, climb: float, yaw: float
) -> Reference:
    rows = np.array(
        [_sine(length, 1.0, phase), _sine(width, 2.0, phase), (0.0, climb, 0.0, 0.0, 0.0)]
    ).T.copy()
    return Reference(rows[0] + centre, rows[1], rows[2], rows[3], rows[4], yaw)


def _sine(size: float, multiple: float, phase: Derivatives) -> Derivatives:
    """size sin(multiple phase), by the chain rule."""
    angle, a, b, c, d = (multiple * value for value in phase)
    sin, cos = size * math.sin(angle), size * math.cos(angle)
    return (
        sin,
        cos * a,
        cos * b - sin * a * a,
        cos * (c - a**3) - 3.0 * sin * a * b,
        cos * (d - 6.0 * a * a * b) + sin * (a**4 - 3.0 * b * b - 4.0 * a * c),
    )


def _horner(coefficients: list[float], x: float) -> float:
    value = 0.0
    for coefficient in coefficients:
        value = value * x + coefficient
    return value

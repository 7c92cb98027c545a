"""A foot that meets the ground stops the body and turns it, far faster than the model allows.

A blow that is far beyond the vibration changes the velocity at once. The accelerometer alone cannot tell a
lesser one from vibration, and a sensor of attitude alone would be gated as wrong. So what is felt is kept for
a moment, and widens the covariance if such a sensor is surprised too.
"""

import math

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.kalman import motion as m
from vtol_obsctl.estimation.kalman.belief import Belief
from vtol_obsctl.geometry import Vector
from vtol_obsctl.vehicle import Vehicle

HARDEST_BLOW = 80.0  # m/s^2; beyond this a reading is more likely a glitch
_HINTING, _CONFIRMING = 2.0, 4.5  # deviations: of the vibration, and of the second witness's residual
_CERTAIN = 1.5  # times the gate, in variance, from which a blow needs no second witness
_BLOW_DOUBT = 0.5  # the share of a blow that the samples may have missed or made up
_MEMORY = 0.05  # s; the next pose comes within it
_AGE = 0.02  # s for which the jolt has acted by the time that it is felt
_VELOCITY = np.r_[m.VELOCITY : m.RATE]


class Jolts:
    def __init__(self, vehicle: Vehicle | None, gate: float) -> None:
        lever = 1.0 / vehicle.gyration if vehicle else 0.0  # rad/s for each m/s that one foot takes away
        self._certain = _CERTAIN * gate**2
        self._widening = np.zeros(m.SIZE)
        self._widening[m.VELOCITY + 2] = 1.0
        self._widening[m.RATE : m.RATE + 2] = lever**2
        self._widening[m.ATTITUDE : m.ATTITUDE + 2] = (_AGE * lever) ** 2

    def feel(self, belief: Belief, push: float, vibration: float, interval: float) -> None:
        """An upward force that the model lacks, over an interval, and the variance of the vibration."""
        beyond = max(min(max(push, 0.0), HARDEST_BLOW) ** 2 - _HINTING**2 * vibration, 0.0)
        belief.jolt = belief.jolt * math.exp(-interval / _MEMORY) + beyond * interval**2

    def witness(self, belief: Belief, residual: Vector, variance: float) -> None:
        """A residual in attitude, and the variance of the sensor's noise."""
        if not belief.jolt:
            return
        P = belief.covariance
        doubt = max(P.item(m.ATTITUDE, m.ATTITUDE), P.item(m.ATTITUDE + 1, m.ATTITUDE + 1))
        if g.dot(residual, residual) > _CONFIRMING**2 * (variance + doubt):
            belief.covariance, belief.jolt = P + np.diag(belief.jolt * self._widening), 0.0

    def take_whole(self, belief: Belief, force: Vector, variance: float, interval: float) -> None:
        """Likewise a force in any direction, and the variance that is usual for it."""
        size = g.norm(force)
        if self._certain * variance < size * size and size < HARDEST_BLOW:
            x, P = belief.mean.copy(), belief.covariance.copy()
            change = g.scale(force, interval)
            x[m.VELOCITY : m.RATE] = g.add(m.part(x, m.VELOCITY), g.rotate(belief.attitude, change))
            P[_VELOCITY, _VELOCITY] += np.square(change) * _BLOW_DOUBT**2
            belief.mean, belief.covariance = x, P

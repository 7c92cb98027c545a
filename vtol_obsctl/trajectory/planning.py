"""Moves from any motion to rest, within limits, and continuous up to jerk.

Each is built from ramps, in which the velocity goes to a new value along a polynomial of degree five.
Every candidate duration is tried at once, so a plan costs a fixed fraction of a millisecond.
"""

import math
from typing import NamedTuple

import numpy as np

from vtol_obsctl.geometry import Array, Floats
from vtol_obsctl.parameters.sections.trajectory_section import TrajectoryParameters
from vtol_obsctl.trajectory.splines import Motion, Spline, basis, carry_on, chain

_LIFT_OFF_SPEED = 1.2  # m/s; the push lasts until then, to be clear of the ground before a tilt can grow
_DURATIONS = np.geomspace(0.4, 60.0, 48)
_POWERS = np.vander(_DURATIONS, 8, increasing=True)[:, :, None]
# A ramp of unit duration. Columns: the velocity, acceleration and jerk at its start; the velocity at its end.
_RAMP = np.array(
    [
        [0.0, 0.0, 0.0, 0.0],
        [1.0, 0.0, 0.0, 0.0],
        [0.0, 1 / 2, 0.0, 0.0],
        [0.0, 0.0, 1 / 6, 0.0],
        [-5 / 2, -3 / 2, -3 / 8, 5 / 2],
        [3.0, 8 / 5, 3 / 10, -3.0],
        [-1.0, -1 / 2, -1 / 12, 1.0],
        [0.0, 0.0, 0.0, 0.0],
    ]
)
_TRAVEL = _RAMP.sum(axis=0)
_PROFILE = (basis(np.linspace(0.0, 1.0, 15))[:, 1:4] @ _RAMP).transpose(1, 0, 2).reshape(-1, 4)
_PEAKS = np.array([1.0, 15 / 8, 10 / math.sqrt(3.0)])  # of a ramp from rest to unit velocity
_GROUPS = np.array([[1.0, 0.0], [1.0, 0.0], [1.0, 0.0], [0.0, 1.0]])  # sums squares into translation and yaw
_BACKWARDS = np.array([1.0, -1.0, 1.0, -1.0, 1.0])[:, None]


class Limits(NamedTuple):
    speed: float
    acceleration: float
    jerk: float
    yaw_rate: float
    yaw_acceleration: float

    @classmethod
    def of(cls, given: TrajectoryParameters) -> "Limits":
        yaw_rate = given.max_yaw_rate
        return cls(given.max_speed, given.max_acceleration, given.max_jerk, yaw_rate, 1.5 * yaw_rate)

    def table(self) -> Array:
        """Rows: velocity, acceleration and jerk. Columns: translation and yaw."""
        turn = self.yaw_acceleration
        return np.array([(self.speed, self.yaw_rate), (self.acceleration, turn), (self.jerk, 5.0 * turn)])


def sizes(values: Array) -> Array:
    """From x, y, z and yaw on the last axis to the size of the translation and that of the yaw."""
    return np.sqrt(((values * values).reshape(-1, 4) @ _GROUPS).reshape(*values.shape[:-1], 2))


def go_to(start: Motion, goal: Floats, limits: Limits) -> Spline:
    """Ramp, cruise, and ramp to rest at the goal's x, y, z and yaw. From rest, a straight line."""
    table, h = limits.table(), _DURATIONS
    distance = np.asarray(goal) - start[0] - _TRAVEL[:3] @ (start[1:4] * _POWERS[:, 1:4])
    cruise = np.maximum((sizes(distance) / table[0]).max(axis=1) - h, 0.0)
    velocity = distance / (h + cruise)[:, None]
    stopping = sizes(velocity)[:, None] * _PEAKS[:, None] / _POWERS[:, :3] / table
    best = _quickest(np.maximum(_strain(start, velocity, table), stopping.max(axis=(1, 2))), 2.0 * h + cruise)
    turning = np.zeros((5, 4))
    turning[0], turning[1] = goal - 0.5 * h[best] * velocity[best], velocity[best]
    cruising = np.zeros((8, 4))
    cruising[0], cruising[1] = turning[0] - cruise[best] * velocity[best], velocity[best]
    pieces = _ramp(start, velocity[best], best), cruising, _ramp(turning, np.zeros(4), best)
    return Spline((h[best], cruise[best], h[best]), np.array(pieces))


def ramp_to(start: Motion, velocity: Floats, limits: Limits) -> Spline:
    """The quickest way to a steady velocity in x, y, z and yaw, wherever it ends."""
    end = np.asarray(velocity, dtype=float)
    table = limits.table()
    table[0] = np.maximum(table[0], sizes(end))
    best = _quickest(_strain(start, np.broadcast_to(end, (len(_DURATIONS), 4)), table), _DURATIONS)
    return Spline([_DURATIONS[best]], _ramp(start, end, best)[None])


def brake(start: Motion, limits: Limits) -> Spline:
    if np.abs(start[1:4]).max() < 1e-6:
        return carry_on(start * np.eye(5, 1), 0.0)
    return ramp_to(start, np.zeros(4), limits)


def lift_off(start: Motion, height: float, push: float, limits: Limits) -> Spline:
    """Straight up from rest, with an acceleration that starts at `push` and fades."""
    rise = max(height - start[0, 2], 1e-3)
    stoppable = min(0.6 * math.sqrt(limits.acceleration * rise), 0.5 * (limits.jerk * rise**2) ** (1 / 3))
    duration = 2.0 * min(_LIFT_OFF_SPEED, limits.speed, stoppable) / push
    first = carry_on(start, duration)
    first.coefficients[0, 2:4, 2] = push / 2.0, -push / (6.0 * duration)
    rising = first.motion(duration)
    rising[2:] = 0.0
    return chain((first, go_to(rising, (*start[0, :2], height, start[0, 3]), limits)))


def lead_in(start: Motion, first: Motion, limits: Limits, least_duration: float = 0.0) -> Spline:
    """To the first instant of a trajectory. If that is in motion, by way of a run-up from rest."""
    backwards = brake(first * _BACKWARDS, limits)
    run_up = backwards.motion(backwards.duration) * np.eye(5, 1)
    approach = go_to(start, run_up[0], limits)
    wait = carry_on(run_up, max(least_duration - approach.duration - backwards.duration, 0.0))
    # A polynomial's coefficients about its other end, with time reversed.
    h = backwards.duration
    turn = [[math.comb(k, i) * (-1.0) ** i * h ** max(k - i, 0) for k in range(8)] for i in range(8)]
    return chain((approach, wait, Spline([h], np.array(turn) @ backwards.coefficients)))


def _ramp(start: Motion, velocity: Array, index: int) -> Array:
    powers = _POWERS[index]
    coefficients = _RAMP @ np.vstack((start[1:4] * powers[1:4], velocity * powers[1])) / powers
    coefficients[0] = start[0]
    return coefficients


def _strain(start: Motion, velocities: Array, table: Array) -> Array:
    """For each candidate ramp, its highest share of a limit. What the start already exceeds is excused."""
    inputs = np.concatenate((start[1:4] * _POWERS[:, :3], velocities[:, None]), axis=1)
    peaks = sizes(_PROFILE @ inputs).reshape(len(inputs), 3, -1, 2).max(axis=2) / _POWERS[:, :3]
    return (peaks / np.maximum(table, sizes(start[1:4]))).max(axis=(1, 2))


def _quickest(strain: Array, durations: Array) -> int:
    """A start that is speeding up at a limit must overshoot it. Then take nearly the least overshoot."""
    least = strain.min()
    allowed = 1.0 + 1e-9 if least <= 1.0 + 1e-9 else 1.02 * least
    return int(np.where(strain <= allowed, durations, math.inf).argmin())

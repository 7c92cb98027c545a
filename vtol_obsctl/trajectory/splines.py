"""Trajectories: position and heading over time, with derivatives up to snap.

A `Motion` is one instant of one: five rows, from the value to its fourth derivative, of x, y, z and yaw.
"""

import logging
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from typing import Protocol

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array, Floats
from vtol_obsctl.signals import Reference

Motion = Array

MAX_DURATION = 4 * 3600.0  # s
MAX_POINTS = 200_000
MAX_VALUE = 1e7  # of any number in a trajectory; room for UTM coordinates

_POWERS = np.maximum(np.arange(8) - np.arange(5)[:, None], 0)
_FACTORS = np.array([[math.perm(power, order) for power in range(8)] for order in range(5)], dtype=float)
_NOTED_GAP, _LARGEST_GAP = 0.02, 0.5  # m, rad or m/s between pieces
_log = logging.getLogger(__name__)
_RESAMPLING = 0.1  # s
_CHUNK = 2000  # samples at a time, which bounds memory and lets other threads run


def basis(t: Array) -> Array:
    """For each time, the 5 by 8 matrix from ascending coefficients to a `Motion`."""
    return _FACTORS * np.vander(t, 8, increasing=True)[:, _POWERS]


# From the value and three derivatives at both ends of a unit interval to the coefficients.
HERMITE = np.linalg.inv(basis(np.array([0.0, 1.0]))[:, :4].reshape(8, 8))


class Trajectory(Protocol):
    @property
    def duration(self) -> float: ...

    def at(self, t: float) -> Reference:
        """For t from 0 to the duration."""


def at_rest(position: Floats, yaw: float = 0.0) -> Motion:
    motion = np.zeros((5, 4))
    motion[0] = *position, yaw
    return motion


def as_reference(motion: Motion) -> Reference:
    p, v, a, j, s = motion.tolist()
    return Reference(p[:3], v[:3], a[:3], j[:3], s[:3], p[3], v[3], a[3])


def as_motion(reference: Reference) -> Motion:
    r = reference
    rows = r.position, r.velocity, r.acceleration, r.jerk, r.snap
    yaws = r.yaw, r.yaw_rate, r.yaw_acceleration, 0.0, 0.0
    return np.array([(*row, yaw) for row, yaw in zip(rows, yaws)], dtype=float)


class Spline:
    """Pieces of degree seven: n durations, and n by 8 by 4 ascending coefficients in each one's own time."""

    def __init__(self, durations: Floats, coefficients: Array) -> None:
        self.durations, self.coefficients = np.asarray(durations, dtype=float), coefficients
        self._starts: list[float] = [0.0, *np.cumsum(self.durations).tolist()]
        self.duration = self._starts.pop()

    def motion(self, t: float) -> Motion:
        """Before the start, as at the start. After the end, at rest there."""
        within = min(max(t, 0.0), self.duration)
        index = bisect_right(self._starts, within) - 1
        motion = (_FACTORS * (within - self._starts[index]) ** _POWERS).dot(self.coefficients[index])
        if t > self.duration:
            motion[1:] = 0.0
        return motion

    def at(self, t: float) -> Reference:
        return as_reference(self.motion(t))

    def samples(self) -> Iterator[tuple[Array, Array]]:
        """Batches of times and motions, dense enough within every piece to show its peaks."""
        short, starts = self.durations <= 0.25, np.array(self._starts)
        for pieces, fractions, matrix in ((short, *_FEW), (~short, *_MANY)):
            indices, batch = np.flatnonzero(pieces), _CHUNK // len(fractions)
            for first in range(0, len(indices), batch):
                chosen = indices[first : first + batch]
                h = np.maximum(self.durations[chosen], 1e-9)[:, None]
                powers = np.vander(h[:, 0], 8, increasing=True)[:, :, None]
                motions = (matrix @ (self.coefficients[chosen] * powers)).reshape(len(chosen), -1, 5, 4)
                motions /= powers[:, None, :5]
                yield (starts[chosen, None] + h * fractions).ravel(), motions.reshape(-1, 5, 4)

    def shifted(self, offset: Floats) -> "Spline":
        """Displaced in x, y, z and yaw."""
        coefficients = self.coefficients.copy()
        coefficients[:, 0] += offset
        return Spline(self.durations, coefficients)

    def moved_to(self, position: Floats) -> "Spline":
        """The same shape, starting at the position."""
        return self.shifted((*(np.asarray(position) - self.coefficients[0, 0, :3]), 0.0))

    def slowed(self, factor: float) -> "Spline":
        """The same path, taking `factor` times as long."""
        if not 1e-3 <= factor <= 1e3:
            raise InputError(f"a trajectory cannot be slowed by a factor of {factor}")
        return Spline(factor * self.durations, self.coefficients / (float(factor) ** np.arange(8))[:, None])


def _grid(count: int) -> tuple[Array, Array]:
    fractions = np.linspace(0.0, 1.0, count)
    return fractions, basis(fractions).reshape(-1, 8)


_FEW, _MANY = _grid(5), _grid(49)


def stay(position: Floats, yaw: float = 0.0, duration: float = 0.0) -> Spline:
    return carry_on(at_rest(position, yaw), duration)


def carry_on(motion: Motion, duration: float) -> Spline:
    """Keep the motion's acceleration."""
    coefficients = np.zeros((1, 8, 4))
    coefficients[0, :3] = motion[0], motion[1], 0.5 * motion[2]
    return Spline([duration], coefficients)


def chain(parts: Sequence[Spline]) -> Spline:
    return Spline(
        np.concatenate([p.durations for p in parts]), np.concatenate([p.coefficients for p in parts])
    )


def hermite(times: Array, knots: Array) -> Spline:
    """Through n by 4 by 4 knots: the value, velocity, acceleration and jerk at each time."""
    durations = np.diff(times)
    powers = np.vander(durations, 8, increasing=True)[:, :, None]
    ends = np.concatenate((knots[:-1] * powers[:, :4], knots[1:] * powers[:, :4]), axis=1)
    ends[:, 4] -= ends[:, 0]  # Differences keep their precision far from the origin.
    ends[:, 0] = 0.0
    coefficients = HERMITE @ ends / powers
    coefficients[:, 0] = knots[:-1, 0]
    return Spline(durations, coefficients)


def polynomials(durations: Floats, coefficients: Array) -> Spline:
    """A checked `Spline`: pieces that nearly meet in position and velocity are made to."""
    h, c = np.asarray(durations, dtype=float), np.array(coefficients, dtype=float)
    if h.ndim != 1 or not 0 < len(h) <= MAX_POINTS or c.shape != (len(h), 8, 4):
        raise InputError(f"a trajectory needs 1 to {MAX_POINTS} pieces, each with 8 by 4 coefficients")
    for bad, problem in (
        (~(h > 0.0), "does not have a positive duration"),
        (~(np.cumsum(h) <= MAX_DURATION), f"ends after the limit of {MAX_DURATION:g} s"),
        (~(np.abs(c) < 1e15).all(axis=(1, 2)), "has a coefficient that is not finite"),
    ):
        if bad.any():
            raise InputError(f"piece {bad.argmax() + 1} {problem}")
    gaps = basis(h[:-1])[:, :2] @ c[:-1] - c[1:, :2]
    turns = math.tau * np.round(gaps[:, 0, 3] / math.tau)
    c[1:, 0, 3] += np.cumsum(turns)
    gaps[:, 0, 3] -= turns
    for order, name in enumerate(("position or yaw", "velocity")):
        sizes = np.abs(gaps[:, order]).max(axis=1, initial=0.0)
        if sizes.max(initial=0.0) > _NOTED_GAP:
            piece = int(sizes.argmax())
            where = f"{name} jumps by {sizes[piece]:.3g} between pieces {piece + 1} and {piece + 2}"
            if sizes[piece] > _LARGEST_GAP:
                raise InputError(where)
            _log.warning("the trajectory's %s; the earlier piece is bent to close the gap", where)
    for piece in np.flatnonzero(np.abs(gaps).max(axis=(1, 2), initial=0.0) > 1e-3).tolist():
        knots = np.zeros((2, 4, 4))
        knots[1, :2] = -gaps[piece]
        c[piece] += hermite(np.array((0.0, max(h[piece], 1e-6))), knots).coefficients[0]
    return Spline(h, c)


def as_spline(trajectory: Trajectory) -> Spline:
    """Any trajectory in the form that the supervisor checks and flies."""
    duration = trajectory.duration
    if not 0.0 <= duration <= MAX_DURATION:
        raise InputError(f"its duration is not from 0 to {MAX_DURATION:g} s")
    if isinstance(trajectory, Spline):
        return trajectory
    if duration < 1e-3:
        return carry_on(as_motion(trajectory.at(0.0)), 0.0)
    times = np.linspace(0.0, duration, math.ceil(duration / _RESAMPLING) + 1)
    if isinstance(trajectory, FigureOfEight):
        return hermite(times, trajectory.motions(times)[:, :4])
    knots = np.array([as_motion(trajectory.at(t))[:4] for t in times.tolist()])
    knots[:, 0, 3] = np.unwrap(knots[:, 0, 3])
    knots[:, 3, 3] = np.gradient(knots[:, 2, 3], times)  # A reference has no third derivative of yaw.
    return hermite(times, knots)


class FigureOfEight:
    """x = a sin(s), y = b sin(2 s) about a centre, where s grows at `rate`: two laps if left open.

    For `ramp` seconds at each end, s speeds up from rest and slows to rest.
    """

    _EASE = np.array([0.0, 0.0, 0.0, 0.0, 2.5, -3.0, 1.0, 0.0])  # its slope goes smoothly from 0 to 1

    def __init__(
        self,
        centre: Floats,
        size: tuple[float, float] = (2.0, 1.0),
        rate: float = 1.0,
        duration: float | None = None,
        ramp: float = 3.0,
        yaw: float = 0.0,
    ) -> None:
        self.duration = 2.0 * math.tau / abs(rate) + ramp if duration is None else duration
        self._centre, self._size, self._rate = (*centre, yaw), size, rate
        self._ramp = min(ramp, 0.5 * self.duration)

    def at(self, t: float) -> Reference:
        return as_reference(self.motions(np.array([min(max(t, 0.0), self.duration)]))[0])

    def motions(self, times: Array) -> Array:
        motions = np.zeros((len(times), 5, 4))
        phase = self._phase(times)
        for axis, size in enumerate(self._size):
            s, s1, s2, s3, s4 = (axis + 1) * phase.T
            sine, cosine = size * np.sin(s), size * np.cos(s)
            motions[:, :, axis] = np.transpose(  # the chain rule, four times
                (
                    sine,
                    cosine * s1,
                    cosine * s2 - sine * s1**2,
                    cosine * (s3 - s1**3) - 3.0 * sine * s1 * s2,
                    cosine * (s4 - 6.0 * s1**2 * s2) + sine * (s1**4 - 3.0 * s2**2 - 4.0 * s1 * s3),
                )
            )
        motions[:, 0] += self._centre
        return motions

    def _phase(self, times: Array) -> Array:
        ramp, left = self._ramp, self.duration - times
        phase = np.zeros((len(times), 5))
        phase[:, 0], phase[:, 1] = times - 0.5 * ramp, 1.0
        if (early := times < ramp).any():
            phase[early] = basis(times[early] / ramp) @ self._EASE * ramp ** (1.0 - np.arange(5))
        if (late := left < ramp).any():
            phase[late] = basis(left[late] / ramp) @ self._EASE * (-ramp) ** (1.0 - np.arange(5))
            phase[late, 0] += self.duration - ramp
        return self._rate * phase

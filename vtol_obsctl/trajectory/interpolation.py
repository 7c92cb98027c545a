"""Smooth trajectories through users' points, with or without times."""

import math
from itertools import pairwise
from typing import Any

import numpy as np
from scipy.linalg import solveh_banded

from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.sections.trajectory_section import TrajectoryParameters
from vtol_obsctl.trajectory.planning import Limits, go_to, sizes
from vtol_obsctl.trajectory.splines import (
    HERMITE,
    MAX_DURATION,
    MAX_POINTS,
    MAX_VALUE,
    Spline,
    basis,
    carry_on,
    chain,
    hermite,
)

SMOOTHING = 0.07  # s: what is faster than about 2 Hz is taken for noise
MAX_STOPS = 2000
_CLOSEST = 0.04  # s between knots; closer ones add nothing under that smoothing, and spoil the conditioning
_PAUSE = 0.5  # s; a shorter interval is a sample of a motion, never a move from rest or a wait
_GENTLE_START = 4.0  # m/s^2
_LONG_LEG = 1.0  # m
_CORNER = math.radians(30.0)
_PINNED = 1e9


def _snap_cost() -> Array:
    """The integral of snap squared over a unit interval, as a quadratic form on the knots at its ends."""
    nodes, weights = np.polynomial.legendre.leggauss(4)
    snap = basis(0.5 * (nodes + 1.0))[:, 4] @ HERMITE
    return snap.T @ (0.5 * weights[:, None] * snap)


_SNAP_COST = _snap_cost()


def timed_points(
    times: Any,
    positions: Any,
    yaws: Any = 0.0,
    velocities: Any = None,
    accelerations: Any = None,
    yaw_rates: Any = None,
    smoothing: float = SMOOTHING,
) -> Spline:
    """The curve of least snap through the points, starting at the first one's time.

    Points far apart in time are met exactly, and dense ones are smoothed. Velocities and accelerations
    are world-frame. A single point has no duration.
    """
    t = _numbers("time", times, None, 1e11)
    count = len(t)
    knots = np.zeros((count, 4, 4))
    knots[:, 0] = _poses(positions, yaws, count)
    for name, values, target in (
        ("velocity", velocities, knots[:, 1, :3]),
        ("acceleration", accelerations, knots[:, 2, :3]),
        ("yaw rate", yaw_rates, knots[:, 1, 3]),
    ):
        if values is not None:
            target[:] = _numbers(name, values, target.shape)
    if (stuck := np.diff(t) <= 0.0).any():
        raise InputError(f"the time of point {stuck.argmax() + 2} is not after that of the one before")
    t = t - t[0]
    if t[-1] > MAX_DURATION:
        raise InputError(f"it lasts {t[-1]:.6g} s, over the limit of {MAX_DURATION:g} s")
    if t[-1] < _CLOSEST:
        if velocities is None and t[-1] > 1e-6:
            knots[0, 1] = (knots[-1, 0] - knots[0, 0]) / t[-1]
        return carry_on(knots[0], t[-1])

    kept = _thinned(t)
    t, knots = t[kept], knots[kept]
    origin = knots[0, 0].copy()
    knots[:, 0] -= origin
    moving = velocities is not None, accelerations is not None
    knots[:, :, :3] = _fit(t, knots[:, :, :3], moving, smoothing)
    if knots[:, :, 3].any():
        knots[:, :, 3:] = _fit(t, knots[:, :, 3:], (yaw_rates is not None, False), 2.0 * smoothing)
    knots[:, 0] += origin
    return hermite(t, knots)


def waypoints(positions: Any, limits: TrajectoryParameters, yaws: Any = 0.0) -> Spline:
    """From the first point to the last within the limits, in straight legs with a stop at each point.

    A run of points under a metre apart, with no corner over 30 degrees, is flown as one curve.
    """
    poses = _poses(positions, yaws, len(positions))
    poses = poses[np.r_[True, np.abs(np.diff(poses, axis=0)).max(axis=1) > 1e-6]]
    if len(poses) == 1:
        return carry_on(np.vstack((poses, np.zeros((4, 4)))), 0.0)
    legs = np.diff(poses[:, :3], axis=0)
    lengths = np.linalg.norm(legs, axis=1)
    straight = (legs[:-1] * legs[1:]).sum(axis=1) > math.cos(_CORNER) * lengths[:-1] * lengths[1:]
    passed = straight & (np.maximum(lengths[:-1], lengths[1:]) < _LONG_LEG)
    stops = np.flatnonzero(np.r_[True, ~passed, True]).tolist()
    if len(stops) > MAX_STOPS:
        raise InputError(f"it has {len(stops)} stops, over the limit of {MAX_STOPS}")
    if lengths.sum() / limits.max_speed > MAX_DURATION:
        raise InputError(f"at trajectory.max_speed it lasts over the limit of {MAX_DURATION:g} s")
    return chain([_run(poses[a : b + 1], Limits.of(limits)) for a, b in pairwise(stops)])


def _run(poses: Array, limits: Limits) -> Spline:
    """From rest to rest, through the poses between."""
    start = np.zeros((5, 4))
    if len(poses) == 2:
        start[0] = poses[0]
        return go_to(start, poses[1], limits)
    from scipy.interpolate import CubicSpline  # slow to import, and seldom needed

    along = np.r_[0.0, np.cumsum(np.linalg.norm(np.diff(poses[:, :3], axis=0), axis=1))]
    progress = go_to(start, (along[-1], 0.0, 0.0, 0.0), limits)
    times = np.linspace(0.0, progress.duration, math.ceil(progress.duration / 0.1) + 1)
    knots = np.zeros((len(times), 4, 4))
    knots[:, 0] = CubicSpline(along, poses - poses[0])([progress.motion(t)[0, 0] for t in times.tolist()])
    knots = _fit(times, knots, (False, False), SMOOTHING, between_rests=True)
    curve = hermite(times, knots).shifted(poses[0])
    peaks = np.max([sizes(motions[:, 1:4]).max(axis=0) for _, motions in curve.samples()], axis=0)
    factor = ((peaks / limits.table()) ** (1.0 / np.arange(1, 4))[:, None]).max()
    return curve.slowed(max(float(factor), 1.0))


def _numbers(name: str, values: Any, shape: tuple[int, ...] | None, most: float = MAX_VALUE) -> Array:
    """An array with a row for each point. With no shape given, any number of points."""
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"a {name} is not a number") from None
    if array.shape != (shape or (array.size,)):
        raise InputError(f"there must be one {name} for each point")
    if not 0 < len(array) <= MAX_POINTS:
        raise InputError(f"it has {len(array)} points; there must be 1 to {MAX_POINTS}")
    if (bad := ~(np.abs(array) < most).reshape(len(array), -1).all(axis=1)).any():
        raise InputError(f"the {name} of point {bad.argmax() + 1} is not finite, or out of range")
    return array


def _poses(positions: Any, yaws: Any, count: int) -> Array:
    places = _numbers("position", positions, (count, 3))
    turns = _numbers("yaw", [yaws] * count if np.ndim(yaws) == 0 else yaws, (count,))
    return np.column_stack((places, np.unwrap(turns)))


def _thinned(times: Array) -> list[int] | slice:
    if np.diff(times).min() >= _CLOSEST:
        return slice(None)
    following = np.searchsorted(times, times + 0.999 * _CLOSEST).tolist()
    kept, last = [0], len(times) - 1
    while following[kept[-1]] <= last:
        kept.append(following[kept[-1]])
    kept[-1] = last
    return kept


def _fit(
    times: Array, knots: Array, given: tuple[bool, bool], smoothing: float, between_rests: bool = False
) -> Array:
    """The knots that minimise their squared misses plus smoothing^8 times the integral of snap squared.

    `given` says whether the velocities and the accelerations count. The system is banded, so the cost
    is linear in the number of points.
    """
    count, h = len(times), np.diff(times)
    near = np.minimum(np.r_[h[0], h], np.r_[h, h[-1]])  # the shorter interval beside each knot
    weights = near[:, None] * np.vander(np.maximum(0.5 * near, smoothing) ** 2, 4, increasing=True)
    steps = np.linalg.norm(np.diff(knots[:, 0], axis=0), axis=1)

    # It rests through a wait, and at an end that leaves it the time to start or stop.
    waits = (steps < 1e-9) & (h >= _PAUSE)
    rests = np.r_[waits, False] | np.r_[False, waits]
    for end in (0, -1):
        rests[end] |= between_rests or (h[end] >= _PAUSE and 7.5 * steps[end] <= _GENTLE_START * h[end] ** 2)
    rests &= ~knots[:, 1:].any(axis=(1, 2))
    counted = [1.0, *given, 0.0]
    if count < 4 and not (any(given) or rests.any()):  # Many curves would do: take a line or a parabola.
        counted[count:] = [1.0] * (4 - count)
    weights *= np.where(rests[:, None], _PINNED, counted)

    scales = np.tile(np.vander(h, 4, increasing=True), 2) * np.sqrt(smoothing**8 / h**7)[:, None]
    bands = np.zeros((8, count, 4))  # the lower ones
    bands[0] = weights
    for row in range(8):
        for column in range(row + 1):
            block, entry = divmod(column, 4)
            cost = _SNAP_COST[row, column] * scales[:, row] * scales[:, column]
            bands[row - column, block : count - 1 + block, entry] += cost
    try:
        wanted = (weights[:, :, None] * knots).reshape(4 * count, -1)
        return solveh_banded(bands.reshape(8, -1), wanted, lower=True, check_finite=False).reshape(
            knots.shape
        )
    except np.linalg.LinAlgError:
        raise InputError("its points are too unevenly spaced in time to interpolate") from None

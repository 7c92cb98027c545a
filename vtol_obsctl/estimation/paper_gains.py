"""The gains of the paper's observer. Its theorem 1 holds for any that are positive."""

import math
from typing import NamedTuple

from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.sections.sensors_section import PoseParameters

_PHASE = 0.8  # rad that a pose's age may cost at the observer's bandwidth
_FASTEST = 40.0  # rad/s: four times the fastest attitude loop
_RATE_NOISE, _SPEED_NOISE = 0.1, 0.05  # rad/s and m/s that the poses' noise may leave in the estimates
# s. Theorem 2 needs an observer that is faster than the controller: twice, with poses of this age.
OLDEST_POSE = 2.0 * _PHASE / _FASTEST


class ObserverGains(NamedTuple):
    gamma_o: float
    k_o1: float
    k_o2: float
    k_o3: float


_PRINTED = ObserverGains(0.1, 10.0, 10.0, 5.0)


def pose_age(sensor: PoseParameters) -> float:
    """Of a pose, when the next one arrives."""
    return sensor.latency + 1.0 / sensor.rate


def observer_gains(config: Config) -> ObserverGains:
    """Whatever the user gave takes precedence. The others damp the errors (31) to (36) critically."""
    vehicle, sensor, derived = config.vehicle, config.sensors.pose, _PRINTED
    if vehicle and not vehicle.is_the_papers:
        turning = _bandwidth(sensor, sensor.attitude_noise, _RATE_NOISE)
        moving = _bandwidth(sensor, sensor.position_noise, _SPEED_NOISE)
        lightest = float(vehicle.inertia_matrix().diagonal().min())
        derived = ObserverGains(lightest * turning**2, 2.0 * turning, 2.0 * moving, moving**2)
    given = (getattr(config.observer.fixed, name) for name in ObserverGains._fields)
    return ObserverGains(*(ours if theirs is None else theirs for theirs, ours in zip(given, derived)))


def _bandwidth(sensor: PoseParameters, noise: float, allowed: float) -> float:
    """At a bandwidth w, the estimated derivative has a deviation of noise * w^1.5 / (2 sqrt(rate))."""
    quiet = (2.0 * allowed * math.sqrt(sensor.rate) / noise) ** (2.0 / 3.0) if noise else math.inf
    return min(_PHASE / pose_age(sensor), quiet, _FASTEST)

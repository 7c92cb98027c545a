"""The controller's gains, derived from the vehicle and the sensors."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.vehicle import Vehicle

_WANTED_LAG = 0.018  # s, to which slower motors are overdriven
_MOST_OVERDRIVE = 3.3  # more would mostly amplify noise
_PHASE_LAG = 0.62  # rad that the loop's delay may cost at the base bandwidth
_CAMERA_SHARE = 0.5  # of its delay counts: the model bridges the rest
_LINEAR_ERROR = 0.3  # rad of attitude error that should not saturate the rotors
_FASTEST = 10.0  # rad/s; more shakes a real frame and gains little
_YAW_SHARE = 0.4  # of the base bandwidth; the rotors' own inertia makes a faster yaw loop ring
_DAMPING = 0.85


class _Shape(NamedTuple):
    """Bandwidths, over the base one."""

    attitude: float
    attitude_damping: float
    position: float
    follower: float  # of the auxiliary variable


_CAUTIOUS = _Shape(1.05, 1.1, 0.2, 0.63)
_TIGHT = _Shape(1.0, 1.05, 0.58, 0.75)
# The paper's law knows no lag. At the fastest, k_theta1 + k_theta2 stays under g, as its lemma 2 needs.
_PAPER = _Shape(0.8, 1.0, 0.2, 0.5)


@dataclass(frozen=True)
class Gains:
    """Named as in the paper."""

    k_c1: Vector
    k_c2: Vector
    k_c3: float
    k_c4: float
    k_theta1: float
    k_theta2: float
    # Only the extended law reads these two:
    reach: float  # m/s^2 at which each feedback term saturates
    overdrive: float  # the factor by which the motors' lag is shortened

    def towards(self, other: "Gains", share: float) -> "Gains":
        def mix(a: Any, b: Any) -> Any:
            return tuple(map(mix, a, b)) if isinstance(a, tuple) else a if a == b else a + share * (b - a)

        return Gains(*map(mix, vars(self).values(), vars(other).values()))


def derive_gains(config: Config, vehicle: Vehicle, tightness: float = 0.0, delay: float = 0.0) -> Gains:
    """Whatever the user gave takes precedence.

    `tightness` goes from 0, on the description alone, to 1 once flight has confirmed the model.
    `delay` is what the loop has beyond the motors' lag, the tick and the camera.
    """
    given = config.controller
    printed = given.law == "paper" and config.require_vehicle("the controller").is_the_papers
    derived = _PRINTED if printed else _from_description(config, vehicle, tightness, delay)
    return Gains(
        given.k_c1 or derived.k_c1,
        given.k_c2 or derived.k_c2,
        given.k_c3 or derived.k_c3,
        given.k_c4 or derived.k_c4,
        given.k_theta1 or derived.k_theta1,
        given.k_theta2 or derived.k_theta2,
        derived.reach,
        derived.overdrive,
    )


_PRINTED = Gains((10.0, 10.0, 10.0), (0.1, 0.1, 0.1), 2.0, 4.0, 1.0, 1.0, 1.0, 1.0)


def _from_description(config: Config, vehicle: Vehicle, tightness: float, delay: float) -> Gains:
    given, camera = config.controller, config.sensors.pose
    tick = 1.0 / given.rate
    overdrive = 1.0
    if given.lag_compensation and given.law != "paper":
        overdrive = min(max(vehicle.motor_time_constant / max(_WANTED_LAG, 3.0 * tick), 1.0), _MOST_OVERDRIVE)

    delay += (
        vehicle.motor_time_constant / overdrive + tick + _CAMERA_SHARE * (camera.latency + 0.5 / camera.rate)
    )
    authority = [torque / inertia for torque, inertia in zip(vehicle.hover_torque, vehicle.principal_inertia)]
    fastest = [math.sqrt(acceleration / _LINEAR_ERROR) for acceleration in authority]
    base = min(_PHASE_LAG / delay, *fastest[:2], _FASTEST)

    shape = _Shape(*(low + tightness * (high - low) for low, high in zip(_CAUTIOUS, _TIGHT)))
    if given.law == "paper":
        shape = _PAPER
    if given.attitude_bandwidth:
        base = min(base, given.attitude_bandwidth)
    tilt, yaw = given.attitude_bandwidth or shape.attitude * base, min(_YAW_SHARE * base, 0.7 * fastest[2])
    position = given.position_bandwidth or shape.position * base
    follower = max(shape.follower * base, position)
    tilt_damping = 2.0 * shape.attitude_damping * tilt
    return Gains(
        k_c1=g.times(vehicle.principal_inertia, (tilt**2, tilt**2, yaw**2)),
        k_c2=g.times(vehicle.principal_inertia, (tilt_damping, tilt_damping, 2.0 * _DAMPING * yaw)),
        k_c3=follower**2,
        k_c4=2.0 * _DAMPING * follower,
        k_theta1=position**2,
        k_theta2=2.0 * _DAMPING * position,
        reach=g.GRAVITY * min(0.8 * math.tan(given.max_tilt), 0.6),
        overdrive=overdrive,
    )

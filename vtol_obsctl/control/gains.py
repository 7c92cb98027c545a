"""The controller's gains, derived from the vehicle and the sensors."""

import math
from dataclasses import dataclass

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.vehicle import Vehicle

_WANTED_LAG = 0.03  # s, to which slower motors are overdriven
_MOST_OVERDRIVE = 2.5  # more would mostly amplify noise
_PHASE_LAG = 0.45  # rad that the loop's delay may cost at the attitude bandwidth
_CAMERA_SHARE = 0.25  # of its delay counts: the model bridges the rest
_LINEAR_ERROR = 0.3  # rad of attitude error that should not saturate the rotors
_FASTEST = 14.0  # rad/s; more shakes a real frame and gains little
_SEPARATION = 4.5  # between the attitude's bandwidth and the position's
_ATTITUDE_DAMPING, _POSITION_DAMPING = 0.85, 0.9


@dataclass(frozen=True)
class Gains:
    """Named as in the paper."""

    k_c1: Vector
    k_c2: Vector
    k_c3: float
    k_c4: float
    k_theta1: float
    k_theta2: float
    reach: float | None  # m/s^2 at which each feedback term saturates; None for the paper's k tanh(x)
    overdrive: float  # the factor by which the motors' lag is shortened


def derive_gains(config: Config, vehicle: Vehicle) -> Gains:
    """Each loop is as fast as the one inside it allows. Whatever the user gave takes precedence."""
    given = config.controller
    derived = _PRINTED if given.law == "paper" else _from_description(config, vehicle)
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


_PRINTED = Gains((10.0, 10.0, 10.0), (0.1, 0.1, 0.1), 2.0, 4.0, 1.0, 1.0, None, 1.0)


def _from_description(config: Config, vehicle: Vehicle) -> Gains:
    given, camera = config.controller, config.sensors.pose
    tick = 1.0 / given.rate
    overdrive = 1.0
    if given.lag_compensation:
        overdrive = min(max(vehicle.motor_time_constant / max(_WANTED_LAG, 3.0 * tick), 1.0), _MOST_OVERDRIVE)

    delay = (
        vehicle.motor_time_constant / overdrive + tick + _CAMERA_SHARE * (camera.latency + 0.5 / camera.rate)
    )
    authority = [torque / inertia for torque, inertia in zip(vehicle.hover_torque, vehicle.principal_inertia)]

    fastest = [math.sqrt(acceleration / _LINEAR_ERROR) for acceleration in authority]
    tilt = given.attitude_bandwidth or min(_PHASE_LAG / delay, *fastest[:2], _FASTEST)
    bandwidths = (tilt, tilt, min(0.5 * tilt, 0.7 * fastest[2]))
    position = given.position_bandwidth or tilt / _SEPARATION
    follower = max(tilt, position)
    return Gains(
        k_c1=g.times(vehicle.principal_inertia, g.times(bandwidths, bandwidths)),
        k_c2=g.times(vehicle.principal_inertia, g.scale(bandwidths, 2.0 * _ATTITUDE_DAMPING)),
        k_c3=follower**2,
        k_c4=2.0 * _POSITION_DAMPING * follower,
        k_theta1=position**2,
        k_theta2=2.0 * _POSITION_DAMPING * position,
        reach=g.GRAVITY * min(0.8 * math.tan(given.max_tilt), 0.6),
        overdrive=overdrive,
    )

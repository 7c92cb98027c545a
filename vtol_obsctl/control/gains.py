"""The controller's gains, derived from the vehicle and the sensors."""

import math
from dataclasses import dataclass

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.vehicle import Vehicle
import os, json

T = dict(lag=0.03, over=2.5, a=0.45, blind=0.25, pos=4.5, filt=3.0, zeta=0.85, zp=0.9, slow=0.5, auth=0.3)
T.update(json.loads(os.environ.get("CTUNE", "{}")))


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
        overdrive = min(max(vehicle.motor_time_constant / max(T["lag"], 3.0 * tick), 1.0), T["over"])

    # The model bridges most of the camera's delay; the share that counts here covers the model's errors.
    delay = vehicle.motor_time_constant / overdrive + tick + T["blind"] * (camera.latency + 0.5 / camera.rate)
    authority = [torque / inertia for torque, inertia in zip(vehicle.hover_torque, vehicle.principal_inertia)]
    # An error of this many radians should not saturate the rotors.
    fastest = [math.sqrt(acceleration / T["auth"]) for acceleration in authority]
    tilt = given.attitude_bandwidth or min(T["a"] / delay, *fastest[:2], 14.0)
    bandwidths = (tilt, tilt, min(0.5 * tilt, 0.7 * fastest[2]))
    position = given.position_bandwidth or tilt / T["pos"]
    follower = T["filt"] * max(tilt, position) / 3.0
    return Gains(
        k_c1=g.times(vehicle.principal_inertia, g.times(bandwidths, bandwidths)),
        k_c2=g.times(vehicle.principal_inertia, g.scale(bandwidths, 2.0 * T["zeta"])),
        k_c3=follower**2,
        k_c4=2.0 * T["zp"] * follower,
        k_theta1=position**2,
        k_theta2=2.0 * T["zp"] * position,
        reach=0.6 * min(g.GRAVITY * math.tan(given.max_tilt), g.GRAVITY),
        overdrive=overdrive,
    )

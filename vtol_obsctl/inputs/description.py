"""What the parameters alone say of a vehicle's fitness. Arming and `check` both judge by this."""

import math
from collections.abc import Iterator

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.paper_gains import OLDEST_POSE, ObserverGains, pose_age
from vtol_obsctl.geometry import Floats
from vtol_obsctl.inputs.health import ERROR, OK, WARN, Finding
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.vehicle import Vehicle

_LEAST_THRUST, _AMPLE_THRUST = 1.25, 1.6  # over the weight


def described(config: Config) -> Iterator[Finding]:
    """What a valid parameter file can still get wrong."""
    sensors = config.sensors
    if config.vehicle is None:
        yield Finding(WARN, "vehicle", "none is described: the observer runs, but nothing can be flown")
    elif config.vehicle.rotor_positions is None:
        yield Finding(WARN, "thrust", "no rotors are described, so the wrench has no limit")
    else:
        yield from _airframe(Vehicle(config.vehicle), config.vehicle.rotor_positions, config.controller.rate)
    yield from _paper_laws(config)
    if sensors.accelerometer is None:
        yield Finding(WARN, "accelerometer", "unused: only the model bridges a loss of the camera")
    if sensors.magnetometer:
        strength = g.norm(sensors.magnetometer.field)
        text = f"the field is {1e6 * strength:.1f} microtesla"
        earthly = 20e-6 < strength < 70e-6
        yield Finding(
            OK if earthly else WARN, "magnetometer", text if earthly else f"{text}; the Earth's is 25 to 65"
        )


def _paper_laws(config: Config) -> Iterator[Finding]:
    vehicle, fixed = config.vehicle, config.observer.gain_law == "fixed"
    if vehicle is None or not (fixed or config.controller.law == "paper"):
        return
    text = "cancel no disturbance: wind, a wrong mass or unequal rotors give a large error, or a crash"
    yield Finding(WARN, "the paper's laws", text)
    if fixed and (age := pose_age(config.sensors.pose)) > OLDEST_POSE:
        own = all(getattr(config.observer.fixed, name) is not None for name in ObserverGains._fields)
        yield Finding(
            WARN if own else ERROR,
            "camera",
            f"too slow or late for the paper's observer: period and latency add up to {1e3 * age:.0f} ms, "
            f"and at most {1e3 * OLDEST_POSE:.0f} will do. Use a faster one, or observer.gain_law: riccati",
        )


def _airframe(vehicle: Vehicle, rotors: Floats, rate: float) -> Iterator[Finding]:
    ratio = vehicle.max_thrust / vehicle.weight
    level = ERROR if ratio < _LEAST_THRUST else WARN if ratio < _AMPLE_THRUST else OK
    advice = (
        f"; {_AMPLE_THRUST:g} leaves room to steer, and for a tired battery. See vehicle.max_rotor_thrust"
        if level
        else ""
    )
    yield Finding(level, "thrust", f"margin of {ratio:.2f} times the weight{advice}")

    arm = float(np.linalg.norm(np.reshape(rotors, (-1, 3))[:, :2], axis=1).max())
    radii = [math.sqrt(inertia / vehicle.mass) / arm for inertia in vehicle.principal_inertia]
    smallest, middle, largest = sorted(vehicle.principal_inertia)
    text = f"radii of gyration of {min(radii):.2f} to {max(radii):.2f} arms"
    if not 0.15 < min(radii) <= max(radii) < 1.1:
        yield Finding(WARN, "inertia", f"{text}, where 0.3 to 0.8 is usual: check the units")
    elif largest > 1.1 * (smallest + middle):
        yield Finding(WARN, "inertia", "one moment is above the sum of the others, as in no real body")
    else:
        yield Finding(OK, "inertia", text)
    if rate < 100.0:
        yield Finding(WARN, "controller", f"{rate:g} Hz is slow for an attitude loop")

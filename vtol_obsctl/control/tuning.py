"""Which changes of the controller's bandwidths are safe while it runs."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from vtol_obsctl.control.gains import Gains, derive_gains
from vtol_obsctl.errors import InputError
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.schema import declarations, flatten
from vtol_obsctl.vehicle import Vehicle

_SLOWEST, _FASTEST = 0.5, 1.25  # of the derived attitude bandwidth; at 1.5 the shipped vehicles ring
_SEPARATION = 0.6  # position over attitude bandwidth; the derived gains reach 0.56
_SET_BY = {"attitude_bandwidth": ("k_c1", "k_c2"), "position_bandwidth": ("k_theta1", "k_theta2")}


def changed(old: Config, changes: Mapping[str, Any], vehicle: Vehicle, dead_time: float) -> Config:
    """Raises InputError unless all the changes may be made while running."""
    changes = flatten(changes)
    if fixed := changes.keys() - {entry.name for entry in declarations(Config) if entry.spec.live}:
        raise InputError(f"{min(fixed)} cannot change while running")
    new = old.updated(changes)
    if objection := _objection(old, new, vehicle, dead_time):
        raise InputError(objection)
    return new


def summary(changes: Mapping[str, Any], before: Mapping[str, Any], given: Mapping[str, Any]) -> str:
    return "; ".join(
        f"{name} goes from {before[name]:.4g} to "
        + (f"{given[name]:.4g}" if name in given else "its derived value")
        for name in flatten(changes)
    )


def as_parameters(gains: Gains, vehicle: Vehicle) -> dict[str, Any]:
    named = {name: value for name, value in vars(gains).items() if name.startswith("k_")}
    return {
        f"controller.{name}": list(value) if isinstance(value, tuple) else value
        for name, value in (named | bandwidths(gains, vehicle)).items()
    }


def bandwidths(gains: Gains, vehicle: Vehicle) -> dict[str, float]:
    """In rad/s, under the names of their parameters."""
    return {
        "attitude_bandwidth": math.sqrt(gains.k_c1[0] / vehicle.principal_inertia[0]),
        "position_bandwidth": math.sqrt(gains.k_theta1),
    }


def _objection(old: Config, new: Config, vehicle: Vehicle, dead_time: float) -> str:
    """Why the bandwidths may not change so. A parameter file may still ask for anything."""
    given = new.controller
    altered = [name for name in _SET_BY if getattr(given, name) != getattr(old.controller, name)]
    if not altered:
        return ""
    for name in altered:
        if given.law == "paper":
            return f"controller.{name} cannot change while running, with controller.law: paper"
        if fixed := [gain for gain in _SET_BY[name] if getattr(given, gain)]:
            return f"controller.{name} is overruled by controller.{fixed[0]} in the parameter file"
    free = replace(new, controller=replace(given, attitude_bandwidth=None, position_bandwidth=None))
    derived = bandwidths(derive_gains(free, vehicle, 0.0, dead_time), vehicle)["attitude_bandwidth"]
    attitude, position = bandwidths(derive_gains(new, vehicle, 1.0, dead_time), vehicle).values()
    if "attitude_bandwidth" in altered and not _SLOWEST * derived <= attitude <= _FASTEST * derived:
        return (
            f"controller.attitude_bandwidth must be from {_SLOWEST * derived:.3g} to "
            f"{_FASTEST * derived:.3g} rad/s, for this vehicle's delays"
        )
    if position > _SEPARATION * attitude:
        return (
            f"controller.position_bandwidth must be at most {_SEPARATION * attitude:.3g} rad/s, "
            f"under an attitude bandwidth of {attitude:.3g}"
        )
    return ""

"""The PX4 parameters that the bridge relies on: what they should be, and whether a vehicle's are."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from vtol_obsctl.geometry import Array
from vtol_obsctl.inputs.health import ERROR, OK, WARN, Finding
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.px4.conventions import Setpoints, motor_numbers
from vtol_obsctl.vehicle import px4_column_scales

_THRUST_COEFFICIENT = 6.5  # PX4's default; only ratios matter
_MIXING_ERROR = 0.05  # of a full setpoint; the observer learns that much as it does unequal rotors
_HOVER_ERROR = 0.2  # of the hover throttle, by which PX4 would sink or leap on taking over


class _Setting(NamedTuple):
    value: float
    allowed: tuple[float, float]
    level: int  # outside that range
    why: str


def _settings(config: Config) -> dict[str, _Setting]:
    hover, curve = Setpoints(config).hover_throttle, config.px4.thrust_curve
    longest = min(0.5, config.supervisor.dead_reckoning_time)
    settings = {
        "CA_AIRFRAME": _Setting(0, (0, 0), ERROR, "the bridge drives only a multirotor"),
        "UXRCE_DDS_SYNCT": _Setting(1, (1, 1), ERROR, "PX4's stamps must be on this computer's clock"),
        "UXRCE_DDS_PTCFG": _Setting(
            1, (1, 2), WARN, "anyone on the network can command PX4 through its agent"
        ),
        "COM_OF_LOSS_T": _Setting(
            0.2, (0.1, longest), ERROR, "PX4 keeps a stale torque for that long, and rides out no longer gap"
        ),
        "COM_OBL_RC_ACT": _Setting(
            1,
            (1, 2),
            WARN,
            "PX4 must take over in a mode that needs no position, since the camera may be lost",
        ),
        "EKF2_EV_CTRL": _Setting(11, (1, 15), WARN, "PX4 ignores the odometry, so it has no Position mode"),
        "EKF2_HGT_REF": _Setting(0, (0, 2), WARN, "PX4's height must outlast the camera"),
        "MPC_THR_HOVER": _Setting(
            round(hover, 3),
            ((1.0 - _HOVER_ERROR) * hover, (1.0 + _HOVER_ERROR) * hover),
            WARN,
            "PX4 takes over with that throttle; or else vehicle.mass or max_rotor_thrust is wrong",
        ),
    }
    if curve is not None:
        settings["THR_MDL_FAC"] = _Setting(
            curve, (curve - 0.02, curve + 0.02), ERROR, "thrust must be linear in the setpoint"
        )
    return settings


def wanted_parameters(config: Config) -> dict[str, float]:
    """Integers where PX4 has integers."""
    values = {name: setting.value for name, setting in _settings(config).items()}
    vehicle, numbers = config.require_vehicle("PX4"), motor_numbers(config)
    values["CA_ROTOR_COUNT"] = len(numbers)
    places = np.reshape(vehicle.rotor_positions or (), (-1, 3)).tolist()
    for number, (x, y, z), direction in zip(numbers, places, vehicle.rotor_directions or ()):
        rotor = {"PX": x, "PY": -y, "PZ": -z, "AX": 0.0, "AY": 0.0, "AZ": -1.0, "CT": _THRUST_COEFFICIENT}
        rotor["KM"] = -direction * vehicle.torque_to_thrust
        values |= {f"CA_ROTOR{number - 1}_{name}": value for name, value in rotor.items()}
    return values


def compare(config: Config, exported: Mapping[str, float]) -> Iterator[Finding]:
    yield _geometry(config, exported)
    for name, setting in _settings(config).items():
        if name not in exported:
            yield Finding(WARN, name, f"is not in the file; it should be {setting.value:g}")
        elif setting.allowed[0] - 1e-6 <= exported[name] <= setting.allowed[1] + 1e-6:
            yield Finding(OK, name, f"{exported[name]:.4g}")
        else:
            yield Finding(
                setting.level, name, f"is {exported[name]:.4g}, not {setting.value:g}: {setting.why}"
            )
    if config.px4.thrust_curve is None and not exported.get("THR_MDL_FAC"):
        text = "is 0, and few rotors' thrust is linear: measure it, and set px4.thrust_curve"
        yield Finding(WARN, "THR_MDL_FAC", text)


def _geometry(config: Config, exported: Mapping[str, float]) -> Finding:
    """PX4 scales its mixer, so only the mixers need agree, and not the lengths."""
    wanted, numbers = wanted_parameters(config), motor_numbers(config)
    names = [name for name in wanted if name.startswith("CA_ROTOR")]
    if exported.get("CA_ROTOR_COUNT", len(numbers)) != len(numbers):
        return Finding(ERROR, "CA_ROTOR_COUNT", f"is {exported['CA_ROTOR_COUNT']:g}, not {len(numbers)}")
    for name in names:
        if not abs(exported.get(name, math.nan)) < 1e6:
            return Finding(ERROR, name, "is not in the file, or not finite: export every parameter")
        if name.endswith(("_AX", "_AY", "_AZ")) and abs(exported[name] - wanted[name]) > _MIXING_ERROR:
            return Finding(ERROR, name, f"is {exported[name]:g}: every rotor must push straight up")
    with np.errstate(all="ignore"):
        gaps = np.abs(_mixer(wanted, len(numbers))[:, None] - _mixer(exported, len(numbers))).max(axis=2)
    if gaps.diagonal().max() <= _MIXING_ERROR:
        return Finding(OK, "CA_ROTOR", "PX4 mixes thrust and torque as the bridge expects")
    nearest = gaps.argmin(axis=1).tolist()
    if gaps.min(axis=1).max() <= _MIXING_ERROR and len(set(nearest)) == len(nearest):
        order = [nearest[number - 1] + 1 for number in numbers]
        return Finding(ERROR, "CA_ROTOR", f"PX4 numbers its motors otherwise: set px4.motor_numbers: {order}")
    prefix = f"CA_ROTOR{int(np.nan_to_num(gaps.diagonal(), nan=math.inf).argmax())}_"
    theirs, ours = (
        ", ".join(f"{name} {values[prefix + name]:.3g}" for name in ("PX", "PY", "KM", "CT"))
        for values in (exported, wanted)
    )
    return Finding(ERROR, prefix + "*", f"PX4 mixes otherwise: it has {theirs}, and the vehicle {ours}")


def _mixer(values: Mapping[str, float], count: int) -> Array:
    """From normalised thrust and torque to each motor's output."""
    x, y, yaw, thrust = (
        np.array([values[f"CA_ROTOR{index}_{name}"] for index in range(count)])
        for name in ("PX", "PY", "KM", "CT")
    )
    mixer = np.linalg.pinv(np.array([np.ones(count), -y, -x, -yaw]) * thrust / _THRUST_COEFFICIENT)
    return mixer / px4_column_scales(mixer)

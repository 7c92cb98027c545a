"""Crazyflie flights in the CSV layout of NanoBench (Ullah and Baca, arXiv 2603.09908)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.table import Table, read_table
from vtol_obsctl.geometry import GRAVITY, Array
from vtol_obsctl.parameters.vehicle_section import VehicleParameters
from vtol_obsctl.recordings.track import Track, read_quaternions, read_times, read_values

_ARM = 0.0325  # m along x and along y
_FULL_PWM = 65535.0
_FULL_BATTERY = 4.2  # V
_MASS = 0.040  # kg
_THRUST_PER_SQUARE_VOLT = 0.283 * _MASS  # N/V^2

# The data set gives no model. This one is rough: `identify` refines it.
CRAZYFLIE = VehicleParameters(
    mass=_MASS,
    inertia=(1.66e-5, 1.66e-5, 2.93e-5),
    rotor_positions=(_ARM, -_ARM, 0.0, -_ARM, -_ARM, 0.0, -_ARM, _ARM, 0.0, _ARM, _ARM, 0.0),
    rotor_directions=(-1.0, 1.0, -1.0, 1.0),
    max_rotor_thrust=round(_THRUST_PER_SQUARE_VOLT * _FULL_BATTERY**2, 4),
    torque_to_thrust=0.006,
    motor_time_constant=0.06,
)


@dataclass(frozen=True)
class NanobenchFlight:
    """All arrays have one row for each of the truth's times. What the file lacks is None."""

    truth: Track  # Vicon's pose and velocity; the body rate is the raw gyro
    specific_forces: Array | None  # m/s^2
    wrenches: Array | None  # commanded thrust and torque, before the motors' lag, by the CRAZYFLIE model


def load_nanobench(path: Path) -> NanobenchFlight:
    """Read a plain or gzipped flight. Only the time and the pose are required."""
    table = read_table(path)
    required = ("t", "px", "py", "pz", "qx", "qy", "qz", "qw")
    if missing := [name for name in required if not table.has(name)]:
        raise InputError(f"{path}: is not a NanoBench flight: it has no column named {', '.join(missing)}")
    truth = Track(
        read_times(table, "t"),
        read_values(table, ["px", "py", "pz"]),
        read_quaternions(table, ["qx", "qy", "qz", "qw"]),
        _optional(table, ["vx", "vy", "vz"]),
        _optional(table, [f"imu_gyro_{axis}" for axis in "xyz"]),
    )
    forces = _optional(table, [f"imu_acc_{axis}" for axis in "xyz"])
    return NanobenchFlight(truth, None if forces is None else GRAVITY * forces, _wrenches(table))


def _optional(table: Table, names: list[str]) -> Array | None:
    """A group of columns. With only some of them there, the first that is missing is an error."""
    return read_values(table, names) if any(map(table.has, names)) else None


def _wrenches(table: Table) -> Array | None:
    pwm = _optional(table, [f"motor_motor_m{rotor}" for rotor in (1, 2, 3, 4)])
    if pwm is None:
        return None
    volts = np.clip(pwm / _FULL_PWM, 0.0, 1.0) * read_values(table, ["pwr_pm_vbat"])
    return _THRUST_PER_SQUARE_VOLT * volts**2 @ CRAZYFLIE.wrench_matrix().T

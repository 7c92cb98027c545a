"""What a table holds beside its poses: twists, and NanoBench's sensors (Ullah and Baca, arXiv 2603.09908)."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vtol_obsctl.formats.poses.columns import RESULT_NAMES
from vtol_obsctl.formats.poses.pose_file import MAX_MAGNITUDE, Poses, load_poses
from vtol_obsctl.formats.table import Table
from vtol_obsctl.geometry import GRAVITY, Array
from vtol_obsctl.parameters.sections.vehicle_section import VehicleParameters
from vtol_obsctl.recordings.track import Track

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
    true_rates: Array | None = None  # where the table has better than a raw gyro


def load_nanobench(path: Path) -> NanobenchFlight:
    return with_other_columns(load_poses(path))


def with_other_columns(poses: Poses) -> NanobenchFlight:
    table, rows = poses.table, poses.rows
    gyro = _optional(table, rows, [f"imu_gyro_{axis}" for axis in "xyz"])
    forces = _optional(table, rows, [f"imu_acc_{axis}" for axis in "xyz"])
    velocities = None
    if not poses.converted:
        names = [f"{'v_rs_r_' if table.has('v_rs_r_x') else 'v'}{axis}" for axis in "xyz"]
        velocities = _optional(table, rows, names)
    truth = Track(poses.times, poses.positions, poses.quaternions_xyzw, velocities, gyro)
    true_rates = _optional(table, rows, ["wx", "wy", "wz"]) if table.names == RESULT_NAMES else None
    forces = None if forces is None else GRAVITY * forces
    return NanobenchFlight(truth, forces, _wrenches(table, rows), true_rates)


def _optional(table: Table, rows: NDArray[np.intp], names: list[str]) -> Array | None:
    """A group of columns. With only some of them there, the first that is missing is an error."""
    if not any(map(table.has, names)):
        return None
    values = table.numbers(names, default=np.nan, finite=False)[rows]
    return np.where(np.abs(values) < MAX_MAGNITUDE, values, np.nan)


def _wrenches(table: Table, rows: NDArray[np.intp]) -> Array | None:
    pwm = _optional(table, rows, [f"motor_motor_m{rotor}" for rotor in (1, 2, 3, 4)])
    if pwm is None:
        return None
    volts = (
        np.clip(pwm / _FULL_PWM, 0.0, 1.0)
        * table.numbers(["pwr_pm_vbat"], default=np.nan, finite=False)[rows]
    )
    return _THRUST_PER_SQUARE_VOLT * volts**2 @ CRAZYFLIE.wrench_matrix().T

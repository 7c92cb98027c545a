"""Trajectories from files and from `trajectory_msgs/MultiDOFJointTrajectory`."""

import logging
import math
from pathlib import Path
from typing import Any

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.poses.motive import read_motive
from vtol_obsctl.formats.poses.pose_file import load_poses
from vtol_obsctl.formats.table import Table, parse_table
from vtol_obsctl.formats.text import MEGABYTE, read_text
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.sections.trajectory_section import TrajectoryParameters
from vtol_obsctl.trajectory.interpolation import timed_points, waypoints
from vtol_obsctl.trajectory.splines import MAX_DURATION, MAX_POINTS, Spline, polynomials

MAX_BYTES = 32 * MEGABYTE
_RECORDED_SMOOTHING = 0.2  # s; a recording has the noise and the jumps of whatever estimated it
_COEFFICIENTS = [f"{axis}^{power}" for axis in ("x", "y", "z", "yaw") for power in range(8)]
_TIME_NAMES = ("t", "time", "timestamp", "stamp")
_LABELS = ("id", "name", "index", "n", "waypoint")
_QUATERNION = ("qx", "qy", "qz", "qw")
_UNITS = {
    "time": {"": 1.0, "s": 1.0, "sec": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "length": {"": 1.0, "m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "angle": {"": 1.0, "rad": 1.0, "deg": math.pi / 180.0, "°": math.pi / 180.0},
}
_DEFAULT_LIMITS = TrajectoryParameters()
_log = logging.getLogger(__name__)


def load_trajectory(path: str | Path, limits: TrajectoryParameters = _DEFAULT_LIMITS) -> Spline:
    """Crazyswarm polynomials, recorded poses, or a table of x, y, z with an optional t and yaw.

    The limits give the pace of a table without times.
    """
    path = Path(path)
    text = read_text(path, MAX_BYTES)
    motive = read_motive(path, text, None)
    table = motive[0] if motive else parse_table(path, text)
    try:
        if len(table) > MAX_POINTS:
            raise InputError(f"has {len(table)} rows, over the limit of {MAX_POINTS}")
        if table.has("duration", "x^0"):
            return _crazyswarm(table.numbers(["duration", *_COEFFICIENTS]))
        if table.has("x", "y", "z") or table.has("tx", "ty", "tz"):
            return _named(table, limits)
        if not (table.names or motive) and table.width in (3, 8, 33):
            if extra := [row for row, cell in enumerate(table.text(table.width)) if cell]:
                raise table.error(extra[0], f"has more than the {table.width} numbers of the other rows")
            rows = table.numbers(range(table.width))
            if table.width == 3:
                return waypoints(rows, limits, np.zeros(len(rows)))
            return _crazyswarm(rows) if table.width == 33 else _recorded(table, *np.hsplit(rows, (1, 4)))
        return _from_poses(path)
    except InputError as error:
        if str(error).startswith(f"{table.path}: "):
            raise
        raise InputError(f"{table.path}: {error}") from None


def trajectory_from_message(
    message: Any, yaw: float, limits: TrajectoryParameters = _DEFAULT_LIMITS
) -> tuple[Spline, float]:
    """The first joint's trajectory, and the seconds from the stamp to its first point.

    `yaw` is the heading to keep where the rotations are left at zero. Several points with no
    `time_from_start` are waypoints.
    """
    points = message.points
    if not 0 < len(points) <= MAX_POINTS:
        raise InputError(f"it has {len(points)} points; there must be 1 to {MAX_POINTS}")
    if not all(point.transforms for point in points):
        raise InputError("a point has no transform")
    times = np.array([p.time_from_start.sec + 1e-9 * p.time_from_start.nanosec for p in points])
    places = [point.transforms[0].translation for point in points]
    turns = [point.transforms[0].rotation for point in points]
    positions = np.array([(p.x, p.y, p.z) for p in places], dtype=float)
    quaternions = np.array([(q.x, q.y, q.z, q.w) for q in turns], dtype=float)
    yaws = _headings(quaternions) if quaternions.any() else yaw
    if len(points) > 1 and not times.any():
        return waypoints(positions, limits, yaws), 0.0
    if not 0.0 <= times[0] <= MAX_DURATION:
        raise InputError(f"the first point's time_from_start is not from 0 to {MAX_DURATION:g} s")

    # Publishers fill what they do not know with zeros. Those mean rest only where there is time to stop.
    stops = len(points) == 1 or np.median(np.diff(times)) >= 0.5
    velocities = _twists([point.velocities for point in points])
    accelerations = _twists([point.accelerations for point in points])
    if velocities is not None and velocities[:, :3].any():
        stops = False
    velocity, acceleration, yaw_rate = (
        twists[:, columns] if twists is not None and (stops or twists[:, columns].any()) else None
        for twists, columns in ((velocities, slice(3)), (accelerations, slice(3)), (velocities, 3))
    )
    return timed_points(times, positions, yaws, velocity, acceleration, yaw_rate), float(times[0])


def _twists(lists: list[Any]) -> Array | None:
    """The linear part and the turn about z, if every point has them."""
    if not all(lists):
        return None
    return np.array(
        [(t[0].linear.x, t[0].linear.y, t[0].linear.z, t[0].angular.z) for t in lists], dtype=float
    )


def _headings(quaternions: Array) -> Array:
    if (bad := ~(np.abs(np.abs(quaternions).max(axis=1) - 1.0) < 0.75)).any():
        raise InputError(f"the rotation of point {bad.argmax() + 1} is not a unit quaternion")
    return 2.0 * np.arctan2(quaternions[:, 2], quaternions[:, 3])


def _crazyswarm(rows: Array) -> Spline:
    return polynomials(rows[:, 0], rows[:, 1:].reshape(-1, 4, 8).transpose(0, 2, 1))


def _column(table: Table, name: str, kind: str) -> Array:
    values = table.numbers([name])[:, 0]
    unit = table.units[table.names.index(name)].lower()
    if unit not in _UNITS[kind]:
        raise InputError(f"column {name} is in {unit}; use one of {', '.join(filter(None, _UNITS[kind]))}")
    return values * _UNITS[kind][unit]


def _named(table: Table, limits: TrajectoryParameters) -> Spline:
    prefix = "" if table.has("x", "y", "z") else "t"
    positions = np.column_stack([_column(table, prefix + axis, "length") for axis in "xyz"])
    time = next((name for name in _TIME_NAMES if table.has(name)), None)
    if time and table.has(*_QUATERNION):
        return _recorded(table, _column(table, time, "time"), positions, table.numbers(_QUATERNION))
    for name in sorted(set(table.names) - {"", time, "yaw", *(prefix + axis for axis in "xyz")}):
        # A time or a heading under another name would silently change the flight.
        like_yaw = not table.has("yaw") and any(word in name for word in ("yaw", "head", "psi", "theta"))
        if like_yaw or (not time and name not in _LABELS and table.text(name)[0][-1:].isdigit()):
            raise InputError(f"has a column {name[:40]}; name the columns t, x, y, z and yaw")
    yaws = _column(table, "yaw", "angle") if table.has("yaw") else np.zeros(len(table))
    if max(abs(yaws[0]), np.abs(np.diff(yaws)).max(initial=0.0)) > 7.0:
        raise InputError("yaw is too large for radians; for degrees, name the column yaw [deg]")
    if not time:
        return waypoints(positions, limits, yaws)
    times = _column(table, time, "time")
    if (stuck := np.diff(times) <= 0.0).any():
        raise table.error(int(stuck.argmax()) + 1, "the time is not after that of the row before")
    return timed_points(times, positions, yaws)


def _from_poses(path: Path) -> Spline:
    try:
        poses = load_poses(path)
    except InputError:
        raise InputError(
            "is not a trajectory: expected three columns of waypoints, Crazyswarm's 33, "
            "a header with x, y and z, or poses that `replay` reads with no option"
        ) from None
    for note in poses.notes:
        _log.warning("%s: %s", path, note)
    return _recorded(poses.table, poses.times, poses.positions, poses.quaternions_xyzw)


def _recorded(table: Table, times: Array, positions: Array, quaternions: Array) -> Spline:
    times = times.ravel()
    behind = np.r_[-math.inf, np.maximum.accumulate(times)[:-1]] - times
    if behind.max() > 1.0:
        raise table.error(int((behind > 1.0).argmax()), "the time goes back by over a second")
    if (bad := np.abs(np.linalg.norm(quaternions, axis=1) - 1.0) > 0.1).any():
        raise table.error(int(bad.argmax()), "qx, qy, qz, qw are not a unit quaternion")
    if np.ptp(times) > MAX_DURATION:
        raise InputError(f"lasts over the limit of {MAX_DURATION:g} s; are its times in seconds?")
    kept = behind < 0.0
    if not kept.all():
        _log.warning("%s: left out %d rows whose time does not increase", table.path, (~kept).sum())
    yaws = _headings(quaternions)
    if np.median(np.hypot(quaternions[:, 0], quaternions[:, 1])) > 0.5:  # tilted by over 60 degrees
        _log.warning(
            "%s: its poses are not those of an upright body, so the heading stays at zero", table.path
        )
        yaws[:] = 0.0
    return timed_points(times[kept], positions[kept], yaws[kept], smoothing=_RECORDED_SMOOTHING)

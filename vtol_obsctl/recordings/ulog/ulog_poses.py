"""The poses in a ULog: external vision where it is logged, and otherwise PX4's own estimate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array
from vtol_obsctl.recordings.track import Track, interpolate
from vtol_obsctl.recordings.ulog.ulog_file import FLIP, Px4Log, Series

VISION = ("vehicle_visual_odometry", "vehicle_mocap_odometry", "att_pos_mocap")  # the last until PX4 1.8
ESTIMATE, ATTITUDE = "vehicle_local_position", "vehicle_attitude"

_FRD_FLU = Rotation.from_quat((1.0, 0.0, 0.0, 0.0))
_ENU_NED = Rotation.from_quat((1.0, 1.0, 0.0, 0.0))
_ANY_HEADING = {"pose_frame": 2, "local_frame": 1}  # what marks a world that is forward-right-down
_RESETS = ("xy_reset_counter", "z_reset_counter", "quat_reset_counter", "reset_counter")
_AFTER_RESET = 0.4  # s that are left out, so that nobody takes the step for a motion
_LONGEST_GAP = 0.5  # s between positions, over which they are interpolated
_FEWEST = 3


@dataclass(frozen=True)
class LoggedPoses:
    track: Track  # of the body, in our frames
    arrivals: Array | None  # where the log has them
    is_vision: bool
    rate: float  # Hz, as logged
    notes: list[str]


def logged_poses(log: Px4Log, choice: str | None) -> LoggedPoses:
    notes = []
    for name in (name for name in VISION if name in log.topics and choice in (None, name)):
        if poses := _vision(log, log.topics[name]):
            return poses
        notes.append(f"{name} is unused: it has no position with an attitude.")
    if choice in (None, ESTIMATE) and log.topics.keys() >= {ESTIMATE, ATTITUDE}:
        why = "" if choice or notes else ", as it logged no external vision"
        notes.insert(
            0, f"The poses are PX4's own estimate ({ESTIMATE}, {ATTITUDE}){why}. Its gyro shaped them."
        )
        if poses := _estimate(log.topics[ESTIMATE], log.topics[ATTITUDE], notes):
            return poses
        notes = [f"{ESTIMATE} and {ATTITUDE} have no valid stretch in common."]
    wanted = choice or f"{VISION[0]}, or {ESTIMATE} with {ATTITUDE}"
    held = ", ".join(sorted(log.topics)) or "nothing"
    problem = f"{log.path}: nothing in it gives a pose: that needs {wanted}. Of use, it holds {held}."
    raise InputError(" ".join([problem, *notes, *log.damage]))


def _vision(log: Px4Log, series: Series) -> LoggedPoses | None:
    positions = series.values(*"xyz") if series.has(*"xyz") else series.array("position", 3)
    attitudes = series.array("q", 4)
    if positions is None or attitudes is None:
        return None
    stamps = series.stamps
    rows = _usable(stamps, np.isfinite(positions).all(axis=1) & _is_unit(attitudes), [series])
    if len(rows) < _FEWEST:
        return None
    turned = any(
        series.has(field) and np.median(series.values(field)) == value
        for field, value in _ANY_HEADING.items()
    )
    track = _converted(stamps[rows], positions[rows], attitudes[rows], None, _FRD_FLU if turned else _ENU_NED)
    lever = FLIP * [log.parameters.get(f"EKF2_EV_POS_{axis}", 0.0) for axis in "XYZ"]
    centres = track.positions - Rotation.from_quat(track.quaternions_xyzw).apply(lever)
    arrivals = series.times[rows] if (series.times != stamps).any() else None
    note = f"The poses are external vision ({series.name})."
    return LoggedPoses(
        Track(track.times, centres, track.quaternions_xyzw), arrivals, True, series.rate, [note]
    )


def _estimate(place: Series, turn: Series, notes: list[str]) -> LoggedPoses | None:
    """At the attitude's times. The position is logged more slowly, and is smooth enough to interpolate."""
    from scipy.interpolate import CubicHermiteSpline

    attitudes = turn.array("q", 4)
    if attitudes is None or not place.has(*"xyz"):
        return None
    positions = place.values(*"xyz")
    valid = np.asarray(np.isfinite(positions).all(axis=1))
    if place.has("xy_valid", "z_valid"):
        trusted = valid & place.values("xy_valid", "z_valid").all(axis=1)
        if trusted.sum() >= _FEWEST:
            valid = trusted
        else:
            notes.append("PX4 marks its position as not valid throughout, so only the attitude says much.")
    known = _usable(place.stamps, valid, [])
    if len(known) < _FEWEST:
        return None
    times, positions, stamps = place.stamps[known], positions[known], turn.stamps
    after = np.searchsorted(times, stamps).clip(1, len(times) - 1)
    covered = (times[0] <= stamps) & (stamps <= times[-1]) & (np.diff(times)[after - 1] < _LONGEST_GAP)
    rows = _usable(stamps, covered & _is_unit(attitudes), [place, turn])
    if len(rows) < _FEWEST:
        return None
    velocities = slopes = np.gradient(positions, times, axis=0)  # The logged ones need not fit the path.
    if place.has("vx", "vy", "vz"):
        logged = place.values("vx", "vy", "vz")[known]
        velocities = np.where(np.isfinite(logged), logged, velocities)
    stamps = stamps[rows]
    path, speeds = (
        CubicHermiteSpline(times, positions, slopes)(stamps),
        interpolate(stamps, times, velocities),
    )
    return LoggedPoses(
        _converted(stamps, path, attitudes[rows], speeds, _ENU_NED), None, False, turn.rate, notes
    )


def _is_unit(quaternions: Array) -> NDArray[np.bool_]:
    return np.abs(np.linalg.norm(quaternions, axis=1) - 1.0) < 0.1


def _usable(stamps: Array, valid: NDArray[np.bool_], sources: list[Series]) -> NDArray[np.intp]:
    """The valid rows whose stamps increase, less those about a reset of any of the sources."""
    for series in sources:
        if counters := list(filter(series.has, _RESETS)):
            steps = np.flatnonzero(np.diff(series.values(*counters), axis=0).any(axis=1))
            starts = np.r_[-np.inf, series.times[steps]]
            ends = np.r_[-np.inf, series.times[steps + 1] + _AFTER_RESET]
            valid = valid & (stamps > ends[np.searchsorted(starts, stamps) - 1])
    rows = np.flatnonzero(valid)
    return rows[stamps[rows] > np.r_[-np.inf, np.maximum.accumulate(stamps[rows])][:-1]]


def _converted(
    times: Array, positions: Array, wxyz: Array, velocities: Array | None, world: Rotation
) -> Track:
    attitudes = world * Rotation.from_quat(np.roll(wxyz, -1, axis=1)) * _FRD_FLU
    return Track(
        times,
        world.apply(positions),
        attitudes.as_quat(),
        None if velocities is None else world.apply(velocities),
    )

"""A ULog as a recording. Samples are given as the described sensors would send them."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from vtol_obsctl import geometry as g
from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.sections.vehicle_section import VehicleParameters
from vtol_obsctl.pose_source import PoseSource
from vtol_obsctl.recordings.bags.roles import NONE
from vtol_obsctl.recordings.datasets import Events, merged, pose_samples, truth_rows
from vtol_obsctl.recordings.euroc import TRUE_RATE_CUTOFF
from vtol_obsctl.recordings.recording import LONGEST_GAP, AutopilotLog, Recording
from vtol_obsctl.recordings.survey import survey
from vtol_obsctl.recordings.track import Track, interpolate, low_pass
from vtol_obsctl.recordings.ulog import ulog_commands as commanded
from vtol_obsctl.recordings.ulog.ulog_file import FLIP, Px4Log
from vtol_obsctl.recordings.ulog.ulog_poses import ATTITUDE, ESTIMATE, VISION, LoggedPoses, logged_poses
from vtol_obsctl.signals import ContactSample, ImuSample, MagneticSample, WrenchSample

_IMU, _RATE, _FIELD, _LANDED = (
    "sensor_combined",
    "vehicle_angular_velocity",
    "vehicle_magnetometer",
    "vehicle_land_detected",
)
_ROLES = {
    "pose": (*VISION, ESTIMATE),
    "imu": (_IMU,),
    "magnetometer": (_FIELD,),
    "wrench": commanded.COMMANDS,
    "contact": (_LANDED,),
}
_TOPICS = (*sum(_ROLES.values(), ()), ATTITUDE, _RATE, commanded.THRUST, commanded.ARMED)
_GAUSS = 1e-4  # T
_LONGEST_OFFSET = 1e5  # us from the gyro's stamp to the accelerometer's; PX4 marks none with a huge one
_SAME_FIELD = 0.2  # of its strength; further off, the log's north is not the map's
_HOVERS = 0.05, 0.9  # shares of full thrust
_FASTEST_TRUTH = 250.0  # Hz

Readings = tuple[Array, Array]  # stamps, and a vector on the body's axes for each


def ulog_recording(
    path: Path, config: Config | None, topics: Sequence[str], estimate_rate: float | None
) -> Recording:
    log = Px4Log(path, _TOPICS)
    chosen = _choices(log, topics)
    poses = logged_poses(log, chosen.get("pose"))
    notes, given = list[str](), config or Config()
    if not poses.is_vision:
        given = given.updated({"sensors.pose.stamp_delay": 0.0})
    seen, arrivals = _as_delivered(poses, given, estimate_rate or given.sensors.pose.rate, notes)
    forces, rates = _imu(log) if chosen.get("imu") != NONE else (None, None)
    fields = _fields(log) if chosen.get("magnetometer") != NONE else None
    contacts = _contacts(log) if chosen.get("contact") != NONE else []

    layout = commanded.unit_vehicle(log)
    commands = commanded.logged_commands(
        log, None if isinstance(layout, str) else layout, chosen.get("wrench")
    )
    if given.vehicle and not given.vehicle.rotor_positions:  # Its inertia need not suit the log's arms.
        given = replace(given, vehicle=None)
    vehicle = given.vehicle or _hovering(log, commands, contacts)
    idle = given.px4.idle_thrust if given.vehicle else 0.0
    wrenches = commanded.wrenches(commands.setpoints, vehicle, idle) if commands and vehicle else None

    def events(described: Config) -> Events:
        streams = [
            ((sample.stamp, sample) for sample in contacts),
            *_imu_streams(described, forces, rates, fields),
            pose_samples(seen, arrivals, PoseSource(described.sensors.pose)),
        ]
        if commands and wrenches is not None:
            rows = zip(commands.times.tolist(), commands.stamps.tolist(), wrenches)
            streams.append((t, WrenchSample(stamp, wrench[0], wrench[1:])) for t, stamp, wrench in rows)
        return merged(*streams)

    found, findings = survey(events(Config()))
    if config is None:
        given, notes = found, notes + findings
    elif (compass := given.sensors.magnetometer) and fields is not None:
        field = found.sensors.magnetometer.field if found.sensors.magnetometer else g.ZERO
        if g.norm(g.subtract(field, compass.field)) > _SAME_FIELD * g.norm(compass.field):
            notes.append(
                "The magnetometer is unused: in the log's frame, its field is not the described one."
            )
            given = given.updated({"sensors.magnetometer": None})
    if commands:
        unused = (
            ""
            if given.vehicle
            else " They are unused: they need a vehicle with rotors, which `identify` writes."
        )
        notes.append(f"The commands are {commands.name}, at {commands.rate:.0f} Hz.{unused}")
    if log.dropped:
        notes.append(f"The logger lost {log.dropped:.2f} s in dropouts.")

    duration = float(seen.times[-1] - seen.times[0])
    recording = Recording(path, given, lambda: events(given), duration, notes=notes, damage=log.damage)
    recording.is_surveyed, recording.origin = config is None, poses.notes
    recording.has_arrivals, recording.vehicle = poses.arrivals is not None, vehicle
    recording.autopilot = AutopilotLog(
        poses.is_vision,
        poses.rate,
        commands.rate if commands else 0.0,
        commands.roughness if commands else 0.0,
        layout if isinstance(layout, str) else "",
        log.parameters.get("CA_ROTOR_COUNT", 0) > 0,
        log.parameters.get("THR_MDL_FAC", 0.0),
        int(log.parameters.get("SDLOG_PROFILE", 1)),
    )
    recording.truth = lambda: truth_rows(_truth(poses.track, rates))
    if rates is not None:
        recording.gyro = lambda: zip(rates[0].tolist(), rates[1])
        notes.append(
            f"The true body rate is the gyro, low-passed at {TRUE_RATE_CUTOFF:g} Hz without phase lag. "
            "The poses are both the input and the truth."
        )
    return recording


def _choices(log: Px4Log, topics: Sequence[str]) -> dict[str, str]:
    chosen = {}
    for choice in topics:
        role, _, name = choice.rpartition("=")
        role = role or next((role for role, names in _ROLES.items() if name in names), "")
        if role not in _ROLES or not (name == NONE or (name in _ROLES[role] and name in log.topics)):
            held = [
                f"{role}={name}" for role, names in _ROLES.items() for name in names if name in log.topics
            ]
            raise InputError(f"{log.path}: --topic {choice}: this log offers {', '.join(held)}, or ROLE=none")
        chosen[role] = name
    return chosen


def _as_delivered(poses: LoggedPoses, config: Config, rate: float, notes: list[str]) -> tuple[Track, Array]:
    """PX4's estimate comes sooner and more often than a camera's poses, which would flatter the observer."""
    track, sensor = poses.track, config.sensors.pose
    if poses.arrivals is not None:
        return track, poses.arrivals
    stride = 1 if poses.is_vision else max(round(poses.rate / rate), 1)
    seen = Track(track.times[::stride], track.positions[::stride], track.quaternions_xyzw[::stride])
    notes.append(
        f"The poses are fed at {poses.rate / stride:.0f} Hz and {1e3 * sensor.latency:.0f} ms late, "
        "as near as the log allows to the camera of sensors.pose."
    )
    return seen, seen.times + max(sensor.latency - sensor.stamp_delay, 0.0)


def _imu(log: Px4Log) -> tuple[Readings | None, Readings | None]:
    """The accelerometer and the gyro."""
    forces = rates = None
    if imu := log.topics.get(_IMU):
        offsets = np.zeros(len(imu.times))
        if imu.has("accelerometer_timestamp_relative"):
            offsets = imu.values("accelerometer_timestamp_relative")[:, 0]
        stamps = np.where(np.abs(offsets) < _LONGEST_OFFSET, imu.times + 1e-6 * offsets, np.nan)
        forces = _readings(stamps, imu.array("accelerometer_m_s2", 3))
        rates = _readings(imu.times, imu.array("gyro_rad", 3))
    if rates is None and (gyro := log.topics.get(_RATE)):
        rates = _readings(gyro.stamps, gyro.array("xyz", 3))
    return forces, rates


def _fields(log: Px4Log) -> Readings | None:
    compass = log.topics.get(_FIELD)
    readings = _readings(compass.stamps, compass.array("magnetometer_ga", 3)) if compass else None
    return None if readings is None else (readings[0], _GAUSS * readings[1])


def _readings(stamps: Array, values: Array | None) -> Readings | None:
    if values is None:
        return None
    rows = np.flatnonzero(np.isfinite(values).all(axis=1) & np.isfinite(stamps))
    rows = rows[np.unique(stamps[rows], return_index=True)[1]]
    return (stamps[rows], FLIP * values[rows]) if len(rows) > 1 else None


def _contacts(log: Px4Log) -> list[ContactSample]:
    detector = log.topics.get(_LANDED)
    if detector is None or not detector.has("landed"):
        return []
    landed = detector.values("landed")[:, 0] > 0.0
    changes = np.flatnonzero(np.r_[True, landed[1:] != landed[:-1]])
    return [ContactSample(float(detector.times[i]), bool(landed[i])) for i in changes]


def _hovering(
    log: Px4Log, commands: commanded.Commands | None, contacts: list[ContactSample]
) -> VehicleParameters | None:
    """The log's layout, with rotors that carry 1 kg on the usual thrust of its flight."""
    if commands is None:
        return None
    thrusts = commands.setpoints[:, 0]
    landed = np.array([False, *(contact.on_ground for contact in contacts)])
    flying = (thrusts > 0.0) & ~landed[
        np.searchsorted([contact.stamp for contact in contacts], commands.times)
    ]
    hover = float(np.clip(np.median(thrusts[flying]), *_HOVERS)) if flying.any() else 0.5
    vehicle = commanded.unit_vehicle(log, hover)
    return None if isinstance(vehicle, str) else vehicle


def _imu_streams(
    config: Config, forces: Readings | None, rates: Readings | None, fields: Readings | None
) -> list[Events]:
    """PX4 logs on the body's axes, so each reading is turned to its described mount."""
    sensors, streams = config.sensors, list[Events]()

    def mounted(values: Array, sensor: object) -> Array:
        attitude = g.quaternion_from_rpy(getattr(sensor, "orientation_rpy", g.ZERO))
        return Rotation.from_quat(attitude).apply(values, inverse=True) / getattr(sensor, "scale", 1.0)

    if forces is not None:
        turns: Sequence[Array | None] | Array = [None] * len(forces[0])
        if rates is not None and sensors.gyro.mode != "unused":
            turns = mounted(interpolate(forces[0], *rates), sensors.gyro)
        rows = zip(forces[0].tolist(), mounted(forces[1], sensors.accelerometer), turns)
        streams.append((row[0], ImuSample(*row)) for row in rows)
    if fields is not None:
        pairs = zip(fields[0].tolist(), mounted(fields[1], sensors.magnetometer))
        streams.append((pair[0], MagneticSample(*pair)) for pair in pairs)
    return streams


def _truth(track: Track, rates: Readings | None) -> Track:
    """At the gyro's times, but not across a gap in the poses."""
    if rates is None:
        return track
    stride = max(round(1.0 / (_FASTEST_TRUTH * np.median(np.diff(rates[0])))), 1)
    times, smooth = rates[0][::stride], low_pass(*rates, TRUE_RATE_CUTOFF)[::stride]
    after = np.searchsorted(track.times, times).clip(1, len(track.times) - 1)
    known = (
        (track.times[0] <= times)
        & (times <= track.times[-1])
        & (np.diff(track.times)[after - 1] < LONGEST_GAP)
    )
    return replace(track.at(times[known]), angular_velocities=smooth[known]) if known.any() else track

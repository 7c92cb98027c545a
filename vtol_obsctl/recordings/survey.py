"""Describing the sensors from the start of a recording, for a replay that was given no parameters."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from vtol_obsctl.geometry import GRAVITY, Array
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import ImuSample, MagneticSample, PoseSample

_LENGTH = 20.0  # s
_MOST_SAMPLES = 60_000
_FEWEST = 10
_ESTIMATE_RATE = 100.0  # Hz; with no controller to feed, more would only make the replay slower


def survey(events: Iterable[tuple[float, object]]) -> tuple[Config, list[str]]:
    """Parameters from samples with their arrivals, and a note for each sensor that is left unused.

    Nothing says how an IMU is mounted, so it is used only if it agrees with the poses as it stands.
    """
    poses: list[tuple[float, ...]] = []
    vectors: dict[str, list[tuple[float, ...]]] = {"accelerometer": [], "magnetometer": []}
    for count, (now, sample) in enumerate(events):
        if count > _MOST_SAMPLES or (len(poses) >= _FEWEST and now > poses[0][1] + _LENGTH):
            break
        if isinstance(sample, PoseSample):
            poses.append((sample.stamp, now, *sample.position, *sample.quaternion_xyzw))
        elif isinstance(sample, ImuSample):
            vectors["accelerometer"].append((sample.stamp, *sample.specific_force))
        elif isinstance(sample, MagneticSample):
            vectors["magnetometer"].append((sample.stamp, *sample.field))
        elif hasattr(sample, "images"):  # There will be no poses to compare with until they are tracked.
            break

    table = _in_order(poses, 9)
    table = table[(np.abs(np.linalg.norm(table[:, 5:], axis=1) - 1.0) < 0.5) & (table[:, 0] != 0.0)]
    if len(table) < _FEWEST:
        return Config(), [
            f"The {name} is unused: give its mount with --config." for name in vectors if vectors[name]
        ]
    times, attitudes = table[:, 0], Rotation.from_quat(table[:, 5:])
    turned = np.cumsum((attitudes[:-1].inv() * attitudes[1:]).as_rotvec(), axis=0)
    sensors: dict[str, Any] = {
        "pose": {
            "rate": _rate(times, 0.5),
            "latency": float(np.clip(np.median(table[:, 1] - times), 0.0, 0.9).round(4)),
            "position_noise": float(np.clip(white_noise(table[:, 2:5]), 1e-3, 10.0)),
            "attitude_noise": float(np.clip(white_noise(turned), 1e-3, 1.0)),
        }
    }
    notes = []
    for name, rows in vectors.items():
        readings = _in_order(rows, 4)
        readings = readings[(times[0] <= readings[:, 0]) & (readings[:, 0] <= times[-1])]
        if len(readings) < _FEWEST:
            notes += [f"The {name} is unused: it has no readings among the first poses."] * bool(rows)
            continue
        world = Slerp(times, attitudes)(readings[:, 0]).apply(readings[:, 1:])
        found = _accelerometer(world, table) if name == "accelerometer" else _magnetometer(world)
        if isinstance(found, str):
            notes.append(f"The {name} is unused: {found}. Describe it with --config.")
        else:
            limit = 50.0 if name == "accelerometer" else 1e-4
            noise = float(np.clip(white_noise(readings[:, 1:]), found.pop("noise"), limit))
            sensors[name] = {**found, "noise": noise, "rate": _rate(readings[:, 0], 1.0)}
    return Config().updated({"sensors": sensors, "controller.rate": _ESTIMATE_RATE}), notes


def white_noise(values: Array) -> float:
    """The deviation of the noise on smooth columns. Third differences leave 20 times its variance."""
    return 1.4826 * float(np.median(np.abs(np.diff(values, 3, axis=0)))) / np.sqrt(20.0)


def _in_order(rows: list[tuple[float, ...]], width: int) -> Array:
    """The finite rows, one for each stamp."""
    table = np.reshape(rows, (-1, width)).astype(float)
    table = table[(np.abs(table) < 1e11).all(axis=1)]
    return table[np.unique(table[:, 0], return_index=True)[1]]


def _rate(times: Array, least: float) -> float:
    return float(np.clip(1.0 / np.median(np.diff(times)), least, 2000.0).round(1))


def _accelerometer(world: Array, poses: Array) -> dict[str, Any] | str:
    """Over a while, the specific force in the world is gravity's opposite plus the mean acceleration."""
    acceleration = 2.0 * np.polyfit(poses[:, 0] - poses[0, 0], poses[:, 2:5], 2)[0]
    mean = world.mean(axis=0)
    if min(np.linalg.norm(mean - (0.0, 0.0, GRAVITY) - guess) for guess in (0.0, acceleration)) > 1.5:
        return f"turned by the poses, it reads {mean.round(1).tolist()} m/s^2 on average, and not 9.8 upwards"
    return {"noise": 0.1}


def _magnetometer(world: Array) -> dict[str, Any] | str:
    field = world.mean(axis=0)
    strength = float(np.linalg.norm(field))
    if not 1e-5 < strength < 1e-4:
        return f"it reads {strength:.2g}, which is not the Earth's field in tesla"
    if world.std(axis=0).max() > 0.1 * strength:
        return "turned by the poses, its readings do not give one steady field"
    return {"field": field.tolist(), "noise": 0.2e-6}

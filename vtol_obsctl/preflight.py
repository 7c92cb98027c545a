"""Whether a vehicle and its sensors, as described and as heard, are fit to fly."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Floats
from vtol_obsctl.inputs.health import ERROR, OK, WARN, InputReport
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import State
from vtol_obsctl.sim.trials import Trial, fly_trial
from vtol_obsctl.vehicle import Vehicle

_LEAST_THRUST, _AMPLE_THRUST = 1.25, 1.6  # over the weight
_CLOSE, _LOOSE = 0.15, 0.5  # m RMS
_MARGIN = 1.5  # by which the second trial's camera is slower, later and noisier
_CAMERAS = ("pose", "landmarks", "features")
_Readings = list[tuple[Floats, Floats]]  # the estimated attitude, and what the sensor read


class Finding(NamedTuple):
    level: int
    subject: str
    text: str


@dataclass
class Heard:
    """A few seconds of the live topics."""

    publishers: dict[str, int]  # by topic, in the namespace
    elsewhere: list[str]  # topics of the same names in any namespace
    simulated: bool  # whether /clock gave the time
    reports: list[InputReport] = field(default_factory=list)
    state: State | None = None
    forces: _Readings = field(default_factory=list)
    fields: _Readings = field(default_factory=list)

    def camera(self) -> InputReport | None:
        working = [r for r in self.reports if r.name in _CAMERAS and r.level < ERROR and r.rate > 0.0]
        return max(working, key=lambda report: report.rate, default=None)


def described(config: Config) -> Iterator[Finding]:
    """What a valid parameter file can still get wrong."""
    sensors = config.sensors
    if config.vehicle is None:
        yield Finding(WARN, "vehicle", "none is described: the observer runs, but nothing can be flown")
    elif config.vehicle.rotor_positions is None:
        yield Finding(WARN, "thrust", "no rotors are described, so the wrench has no limit")
    else:
        yield from _airframe(Vehicle(config.vehicle), config.vehicle.rotor_positions, config.controller.rate)
    if sensors.accelerometer is None:
        yield Finding(WARN, "accelerometer", "unused: only the model bridges a loss of the camera")
    if sensors.magnetometer:
        strength = g.norm(sensors.magnetometer.field)
        text = f"the field is {1e6 * strength:.1f} microtesla"
        earthly = 20e-6 < strength < 70e-6
        yield Finding(
            OK if earthly else WARN, "magnetometer", text if earthly else f"{text}; the Earth's is 25 to 65"
        )
    if config.ros.lockstep:
        yield Finding(
            ERROR, "ros.lockstep", "is for simulations: with it the nodes wait for a simulated plant"
        )


def _airframe(vehicle: Vehicle, rotors: Floats, rate: float) -> Iterator[Finding]:
    ratio = vehicle.max_thrust / vehicle.weight
    level = ERROR if ratio < _LEAST_THRUST else WARN if ratio < _AMPLE_THRUST else OK
    advice = f"; {_AMPLE_THRUST:g} leaves room to steer, and for a tired battery" if level else ""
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


def live(config: Config, heard: Heard) -> Iterator[Finding]:
    stamps = "/clock, so the nodes need use_sim_time" if heard.simulated else "the system's clock"
    yield Finding(OK, "clock", f"stamps are compared with {stamps}")
    for report in heard.reports:
        if report.name == "command":  # Only a running controller sends it.
            continue
        timing = (
            f"{report.rate:.1f} Hz, {1e3 * report.latency:.0f} ms late"
            if report.rate and report.latency == report.latency
            else ""
        )
        verdict = report.message if report.level else ""
        yield Finding(report.level, report.topic, "; ".join(filter(None, (timing, verdict))) or "ok")
    for topic in ("wrench", "odom"):
        if heard.publishers[topic] > 1:
            yield Finding(ERROR, topic, f"has {heard.publishers[topic]} publishers, which would fight")
    if heard.state is not None:
        x, y, z = heard.state.position
        tilt = math.degrees(g.tilt(g.quaternion(heard.state.quaternion_xyzw)))
        yield Finding(OK, "estimate", f"at ({x:.2f}, {y:.2f}, {z:.2f}) m, tilted by {tilt:.1f} degrees")
    if (sensor := config.sensors.accelerometer) and sensor.measures == "specific_force":
        yield from _agreement("accelerometer", heard.forces, sensor.orientation_rpy, (0.0, 0.0, g.GRAVITY))
    if magnetometer := config.sensors.magnetometer:
        yield from _agreement("magnetometer", heard.fields, magnetometer.orientation_rpy, magnetometer.field)


def _agreement(name: str, readings: _Readings, mount_rpy: Floats, expected: g.Vector) -> Iterator[Finding]:
    """At rest, a wrong mount, sign or unit shows in the readings' mean in the map's frame."""
    mount = g.quaternion_from_rpy(mount_rpy)
    turned = [g.rotate(g.multiply(g.quaternion(q), mount), g.vector(v)) for q, v in readings]
    usable = [vector for vector in turned if g.norm(vector) < 1e6]
    if not usable:
        return
    mean = g.vector(np.mean(usable, axis=0))
    error = g.norm(g.subtract(mean, expected)) / g.norm(expected)
    shown, wanted = (
        "[" + ", ".join(f"{x:.2e}" if name == "magnetometer" else f"{x:.2f}" for x in v) + "]"
        for v in (mean, expected)
    )
    if error < 0.15:
        yield Finding(OK, name, f"reads {shown} in the map's frame")
    else:
        advice = "check its orientation_rpy and units, and the camera's mount"
        yield Finding(
            WARN if error < 0.4 else ERROR, name, f"reads {shown} in the map's frame, not {wanted}: {advice}"
        )


def trials(config: Config, camera: InputReport | None) -> Iterator[Finding]:
    """Fly the figure of eight on this camera, as heard or else as described, and then on a worse one."""
    if config.vehicle is None:
        return
    rate, latency = config.sensors.pose.rate, config.sensors.pose.latency
    if camera:
        rate, latency = camera.rate, max(camera.latency, 0.0)
    for subject, worse, failure in (("camera", 1.0, ERROR), ("camera margin", _MARGIN, WARN)):
        trial = Trial(min(max(rate / worse, 0.5), 2000.0), min(latency * worse, 1.0), worse, 0.1, 0.0, 0)
        _, score = fly_trial(config, trial)
        text = f"at {trial.rate:.3g} Hz and {1e3 * trial.latency:.0f} ms, 10 % heavy, it "
        if score.rms is None or score.rms > _LOOSE:
            yield Finding(failure, subject, text + "cannot hold this vehicle in simulation")
            return
        level = OK if score.rms <= _CLOSE * worse else WARN
        yield Finding(level, subject, text + f"holds this vehicle within {score.rms:.2f} m RMS in simulation")

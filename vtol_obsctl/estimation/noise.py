"""What the `riccati` law assumes about the vehicle and its sensors, and how a flight corrects that.

A sensor's noise is scaled until its innovations are as large as predicted. For the noise that drives
a state, the test is that a well-tuned filter's corrections are uncorrelated: if successive ones add
up, the state moves faster than was assumed, and if they cancel, slower. That holds for any mix of
sensors and rates, and does not confuse a rough model with a noisy camera.
"""

import math
from dataclasses import dataclass

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation import motion as m
from vtol_obsctl.estimation.motion import Mode
from vtol_obsctl.geometry import Array, Vector
from vtol_obsctl.parameters.config import Config

ADAPTED = slice(m.RATE, m.FREE_FORCE + 3)
T = dict(
    rate=0.3,
    force=0.15,
    torque=0.5,
    free=2.0,
    free_rate=1.0,
    eta=0.5,
    cap=12.0,
    lo=0.1,
    hi=100.0,
    w_rate=0.2,
    w_force=0.3,
    w_torque=0.5,
    w_free=0.1,
    blind=0.1,
    flap=1.0,
    damp=1.0,
    drag=0.15,
    gain=0.3,
    torque0=4.0,
    vel=0.01,
    eta_r=1.0,
    gainw=0.01,
    flapw=0.02,
)
import os, json

T.update(json.loads(os.environ.get("TUNE", "{}")))

_MEMORY = np.repeat(
    (T["w_rate"], T["w_force"], T["w_torque"], T["w_free"]), 3
)  # s over which corrections are summed
_PERIOD = 0.04  # s between adaptations


def _by_state(values: dict[int, tuple[float, ...]]) -> Array:
    """Variances from standard deviations; zero for a state that is left out."""
    result = np.zeros(m.SIZE)
    for start, sigmas in values.items():
        result[start : start + len(sigmas)] = np.square(sigmas)
    return result


def initial_variances(config: Config) -> Array:
    """Of every state but the pose, before the flight has shown anything."""
    sensors = config.sensors
    values: dict[int, tuple[float, ...]] = {
        m.VELOCITY: (2.0,) * 3,
        m.RATE: (0.5,) * 3,
        m.FORCE: (1.0, 1.0, 0.3),
        m.TORQUE: (T["torque0"], T["torque0"], T["torque0"] / 4),
        m.FREE_FORCE: (3.0,) * 3,
        m.GYRO_BIAS: (sensors.gyro.bias,) * 3,
        m.THRUST_GAIN: (0.15,),
        m.TORQUE_GAIN: (T["gain"],) * 3,
        m.FLAPPING: (T["flap"],) * 2,
        m.DAMPING: (T["damp"],) * 3,
        m.DRAG: (T["drag"],) * 2,
    }
    if sensors.accelerometer:
        values[m.ACCELEROMETER_BIAS] = (sensors.accelerometer.bias,) * 3
    if sensors.magnetometer:
        values[m.MAGNETOMETER_BIAS] = (sensors.magnetometer.bias / g.norm(sensors.magnetometer.field),) * 3
    return _by_state(values)


# How far each state wanders in a second.
_BIAS_WALKS: dict[int, tuple[float, ...]] = {
    m.ACCELEROMETER_BIAS: (2e-3,) * 3,
    m.MAGNETOMETER_BIAS: (3e-4,) * 3,
    m.GYRO_BIAS: (3e-3,) * 3,
}
DRIVING_NOISE = {
    Mode.MODEL: _by_state(
        {
            m.VELOCITY: (T["vel"],) * 3,
            m.RATE: (T["rate"], T["rate"], T["rate"] / 2),
            m.FORCE: (T["force"], T["force"], 2 * T["force"]),
            m.TORQUE: (T["torque"], T["torque"], T["torque"] / 2),
            m.THRUST_GAIN: (2e-3,),
            m.TORQUE_GAIN: (T["gainw"],) * 3,
            m.FLAPPING: (T["flapw"],) * 2,
            m.DAMPING: (0.02,) * 3,
            m.DRAG: (2e-3,) * 2,
            **_BIAS_WALKS,
        }
    ),
    Mode.FREE: _by_state(
        {
            m.VELOCITY: (0.02,) * 3,
            m.RATE: (T["free_rate"],) * 3,
            m.FREE_FORCE: (T["free"],) * 3,
            **_BIAS_WALKS,
        }
    ),
    # The ground holds the vehicle, but a person may pick it up.
    Mode.GROUND: _by_state({m.ATTITUDE: (0.02,) * 3, m.POSITION: (0.02,) * 3, **_BIAS_WALKS}),
}


@dataclass(frozen=True, slots=True)
class Drive:
    """The driving noise as adapted so far."""

    time: float
    nominal: Array
    density: Array  # variance a second, for every state
    corrections: Array  # a fading sum, for the adapted states
    expected: Array  # its variance, if the noise is right

    @classmethod
    def start(cls, mode: Mode, t: float) -> "Drive":
        nothing = np.zeros(len(_MEMORY))
        return cls(t, DRIVING_NOISE[mode], DRIVING_NOISE[mode], nothing, nothing)

    def due(self, t: float) -> bool:
        return t - self.time >= _PERIOD

    def adapted(self, t: float, corrections: Array, variances: Array) -> "Drive":
        """After these corrections since the last time, which were expected to have these variances."""
        dt = min(t - self.time, 0.2)
        fading = np.exp(-dt / _MEMORY)
        total = fading * self.corrections + corrections[ADAPTED]
        expected = fading * fading * self.expected + variances[ADAPTED]
        ratio = np.minimum((total * total + 1e-30) / (expected + 1e-30), T["cap"])
        nominal, density = self.nominal[ADAPTED], self.density.copy()
        changed = density[ADAPTED] * np.exp(T["eta"] * dt * (ratio - 1.0))
        density[ADAPTED] = np.minimum(np.maximum(changed, T["lo"] ** 2 * nominal), T["hi"] ** 2 * nominal)
        return Drive(t, self.nominal, density, total, expected)


def rescaled(scales: Vector, ratios: Vector, interval: float, least: float) -> Vector:
    """A sensor's factors on its given variances, after a sample with these squared, normalised innovations."""
    step = min(T["eta_r"] * interval, 0.05)
    x, y, z = (
        min(max(scale * math.exp(step * (min(ratio, 9.0) - 1.0)), least), 1e4)
        for scale, ratio in zip(scales, ratios)
    )
    return x, y, z

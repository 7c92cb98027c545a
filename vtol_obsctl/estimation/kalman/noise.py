"""What the Kalman filter assumes about the vehicle and its sensors, and how a flight corrects that.

A sensor's noise is scaled until its innovations are as large as predicted. For the noise that drives
a state, the test is that a well-tuned filter's corrections are uncorrelated: if successive ones add
up, the state moves faster than was assumed, and if they cancel, slower. That holds for any mix of
sensors and rates, and does not confuse a rough model with a noisy camera.
"""

import math
from dataclasses import dataclass

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.kalman import motion as m
from vtol_obsctl.estimation.kalman.motion import Mode
from vtol_obsctl.geometry import Array, Floats, Vector
from vtol_obsctl.parameters.config import Config

# Blind, the IMU cannot tell a gust from a tilt, and expecting torques makes it see tilts in every gust.
BLIND_SHARE = np.ones(m.SIZE)  # of the driving noise
BLIND_SHARE[m.RATE : m.FORCE] = BLIND_SHARE[m.TORQUE : m.STEADY_FORCE] = 0.15**2
LAG_DOUBT = 0.05  # s^0.5: noise on the rate for each rad/s^2 that the motors have yet to deliver

_ADAPTED = slice(m.RATE, m.FREE_FORCE + 3)
_MEMORY = np.repeat((0.2, 0.3, 0.5, 1.0, 0.1), 3)  # s over which each adapted state's corrections are summed
_PERIOD = 0.04  # s between adaptations
_PACE = 0.5  # 1/s: the fastest that a variance falls; it can rise five times as fast or more
_LEAST, _MOST = 1e-2, 1e4  # times the nominal driving noise


def _by_state(values: dict[int, Floats]) -> Array:
    """Variances from standard deviations; zero for a state that is left out."""
    result = np.zeros(m.SIZE)
    for start, sigmas in values.items():
        result[start : start + len(sigmas)] = np.square(sigmas)
    return result


def _agility(config: Config) -> Array:
    """By axis, the angular acceleration that the weight gives at the radius of gyration.

    Unmodelled torques scale with it: the same gust turns a small vehicle much faster than a large one.
    """
    if config.vehicle is None:
        return np.zeros(3)
    radii = np.sqrt(config.vehicle.inertia_matrix().diagonal() / config.vehicle.mass)
    return g.GRAVITY / radii * (1.0, 1.0, 0.5)  # Thrust has no lever about its own axis.


def initial_variances(config: Config) -> Array:
    """Of every state but the pose, before the flight has shown anything."""
    sensors, agility = config.sensors, _agility(config)
    values: dict[int, Floats] = {
        m.VELOCITY: (2.0,) * 3,
        m.RATE: (0.5,) * 3,
        m.FORCE: (0.2,) * 3,
        m.STEADY_FORCE: (1.0, 1.0, 0.3),
        m.TORQUE: 0.06 * agility,
        m.FREE_FORCE: (3.0,) * 3,
        m.GYRO_BIAS: (sensors.gyro.bias,) * 3,
        m.THRUST_GAIN: (0.15,),
        m.TORQUE_GAIN: (0.3,) * 3,
        m.FLAPPING: 0.025 * agility[:2],
        m.DAMPING: 0.01 * agility,
        m.DRAG: (0.15,) * 2,
        m.LEAD: (0.1,),
    }
    if sensors.accelerometer:
        values[m.ACCELEROMETER_BIAS] = (sensors.accelerometer.bias,) * 3
    if sensors.magnetometer:
        values[m.MAGNETOMETER_BIAS] = (sensors.magnetometer.bias / g.norm(sensors.magnetometer.field),) * 3
    return _by_state(values)


def nominal_densities(config: Config) -> dict[Mode, Array]:
    """The variance that each state gains in a second, before the flight has shown anything."""
    agility = _agility(config)
    biases: dict[int, Floats] = {
        m.ACCELEROMETER_BIAS: (2e-3,) * 3,
        m.MAGNETOMETER_BIAS: (3e-4,) * 3,
        m.GYRO_BIAS: (3e-3,) * 3,
    }
    model: dict[int, Floats] = {
        m.VELOCITY: (0.01,) * 3,
        m.RATE: 0.003 * agility,
        m.FORCE: (0.15, 0.15, 0.3),
        m.TORQUE: 0.008 * agility,
        m.STEADY_FORCE: (0.01,) * 3,
        m.THRUST_GAIN: (2e-3,),
        m.TORQUE_GAIN: (0.01,) * 3,
        m.FLAPPING: 0.0002 * agility[:2],
        m.DAMPING: (0.02,) * 3,
        m.DRAG: (2e-3,) * 2,
        m.LEAD: (2e-3,),
    }
    free: dict[int, Floats] = {m.VELOCITY: (0.02,) * 3, m.RATE: (1.0,) * 3, m.FREE_FORCE: (2.0,) * 3}
    ground: dict[int, Floats] = {m.ATTITUDE: (0.02,) * 3, m.POSITION: (0.02,) * 3}  # A person may pick it up.
    return {
        Mode.MODEL: _by_state(model | biases),
        Mode.FREE: _by_state(free | biases),
        Mode.GROUND: _by_state(ground | biases),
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
    def start(cls, nominal: Array, t: float) -> "Drive":
        nothing = np.zeros(len(_MEMORY))
        return cls(t, nominal, nominal, nothing, nothing)

    def due(self, t: float) -> bool:
        return t - self.time >= _PERIOD

    def adapted(self, t: float, corrections: Array, variances: Array) -> "Drive":
        """After these corrections since the last time, which were expected to have these variances."""
        dt = min(t - self.time, 0.2)
        fading = np.exp(-dt / _MEMORY)
        total = fading * self.corrections + corrections[_ADAPTED]
        expected = fading * fading * self.expected + variances[_ADAPTED]
        ratio = np.minimum((total * total + 1e-30) / (expected + 1e-30), 6.0)
        nominal, density = self.nominal[_ADAPTED], self.density.copy()
        changed = density[_ADAPTED] * np.exp(_PACE * dt * (ratio - 1.0))
        density[_ADAPTED] = np.minimum(np.maximum(changed, _LEAST * nominal), _MOST * nominal)
        return Drive(t, self.nominal, density, total, expected)


def rescaled(scales: Vector, ratios: Vector, interval: float, least: float) -> Vector:
    """The factors on a sensor's given variances, after these squared and normalised innovations."""
    step = min(_PACE * interval, 0.05)
    x, y, z = [
        scale * math.exp(step * (ratio - 1.0 if ratio < 9.0 else 8.0)) for scale, ratio in zip(scales, ratios)
    ]
    if not least <= min(x, y, z) <= max(x, y, z) <= _MOST:
        x, y, z = [min(max(scale, least), _MOST) for scale in (x, y, z)]
    return x, y, z

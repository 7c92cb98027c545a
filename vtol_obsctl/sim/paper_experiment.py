"""The simulation in section 7 of Hashim (2023), converted to z up and body forward-left-up."""

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.schema import values_of
from vtol_obsctl.sim.plant.body import Truth
from vtol_obsctl.sim.scenario import Scenario
from vtol_obsctl.trajectory.splines import FigureOfEight, Spline, as_spline

_C = np.diag([1.0, -1.0, -1.0])  # from the paper's axes to ours, in the world and in the body
_R0 = np.array([[-0.2712, -0.7130, 0.6466], [0.8655, -0.4746, -0.1603], [0.4212, 0.5162, 0.7458]])
_P0 = (-2.0, -1.0, 0.0)
_NOISE = 0.05
_DURATION = 50.0

# The first inertial vector points down, and is carried by an accelerometer that reads up. The second
# is carried by the magnetometer. Each is scaled to its sensor's units, with its noise and bias.
_TESLA = 30e-6
_FIELD = _TESLA * _C @ (1.0, -1.0, -1.0)
_FORCE_BIAS = -g.GRAVITY * _C @ (0.0, 0.0, -0.15)
_FIELD_BIAS = _TESLA * _C @ (0.1, 0.09, -0.11)

_EXPERIMENT = {
    "vehicle": {"mass": 2.5, "inertia": [0.14, 0.2, 0.12], "motor_time_constant": 0.0, "dead_time": 0.0},
    "sensors": {
        "pose": {"rate": 1000.0, "latency": 0.0},
        "accelerometer": {"measures": "gravity", "rate": 1000.0, "noise": _NOISE * g.GRAVITY, "bias": 1.0},
        "magnetometer": {"field": _FIELD, "rate": 1000.0, "noise": _NOISE * _TESLA, "bias": 0.1 * _TESLA},
    },
    "landmarks": {"noise": 0.07},  # as the observer meets it: noise and bias together
    "controller": {"rate": 1000.0},
    "simulation": {
        "mass_factor": 1.0,
        "inertia_factor": 1.0,
        "centre_of_mass": g.ZERO,
        "drag": g.ZERO,
        "gusts": 0.0,
        "flaws.scale": 0.0,
        "camera": "landmarks",
        "field_of_view": 2.0 * np.pi,
        "landmark_noise": _NOISE,
        "landmark_bias": 0.05,
        "accelerometer_bias": _FORCE_BIAS,
        "magnetometer_bias": _FIELD_BIAS,
    },
}
_PRINTED_LAWS = {
    "controller.law": "paper",
    "observer": {"gain_law": "fixed", "fixed": {"attitude_output": "measured", "start": "origin"}},
    "landmarks.attitude_from": "vectors",
}
_CLEAN = {
    "simulation": {
        "noise_factor": 0.0,
        "landmark_bias": 0.0,
        "accelerometer_bias": g.ZERO,
        "magnetometer_bias": g.ZERO,
    }
}
_VARIANTS = {
    "paper": (_PRINTED_LAWS, "The paper's experiment as printed: its laws, gains, noise and biases."),
    "paper-clean": (_PRINTED_LAWS | _CLEAN, "The paper's laws and gains, without its noise and biases."),
    "paper-tuned": ({}, "The paper's vehicle, path, noise and biases, with the default laws."),
}


def paper_scenario(name: str, given: Config) -> Scenario:
    """Of the given parameters, only those of the observer and the controller that are not defaults apply."""
    changes, note = _VARIANTS[name]
    defaults = values_of(Config())
    laws = {
        key: value
        for key, value in values_of(given).items()
        if key.startswith(("observer.", "controller.")) and value != defaults.get(key)
    }
    # The paper gives no landmarks. These are seven uniform in a 10 m cube about the origin.
    points = np.random.default_rng(0).uniform(-5.0, 5.0, (7, 3))
    path = _path()
    return Scenario(
        name,
        Config().updated(_EXPERIMENT).updated(changes).updated(laws),
        dict(enumerate(points)),
        Truth(0.0, g.vector(_C @ _P0), g.quaternion_from_matrix(_C @ _R0.T @ _C)),
        path,
        _DURATION,
        airborne=True,
        has_ground=False,
        supervised=False,
        scored=(40.0, _DURATION),
        notes=(note, "The vehicle and sensors are the paper's. Its z points down, so the path descends."),
    )


def _path() -> Spline:
    """6 sin(0.2 t), 6 sin(0.2 t) cos(0.2 t), 4 + 0.15 t on the paper's axes."""
    level = as_spline(FigureOfEight((0.0, 0.0, -4.0), (6.0, -3.0), 0.2, _DURATION, ramp=0.0))
    coefficients = level.coefficients.copy()
    coefficients[:, 0, 2] -= 0.15 * (np.cumsum(level.durations) - level.durations)
    coefficients[:, 1, 2] -= 0.15
    return Spline(level.durations, coefficients)

"""The `simulation` section."""

import math
from dataclasses import dataclass

from vtol_obsctl.geometry import ZERO, Vector
from vtol_obsctl.parameters.schema import parameter


@dataclass(frozen=True)
class SimulationParameters:
    """How the simulated world differs from what the software is told. Only the plants read it."""

    mass_factor: float = parameter(1.1, "", "True mass over `vehicle.mass`.", (0.2, 5.0))
    inertia_factor: float = parameter(1.2, "", "True inertia over `vehicle.inertia`.", (0.2, 5.0))
    motor_lag_factor: float = parameter(1.1, "", "True lag over `vehicle.motor_time_constant`.", (0.0, 10.0))
    centre_of_mass: Vector | None = parameter(
        None,
        "m",
        "The true one, from the described one. Left out, 3 % of the arm ahead.",
        (-1.0, 1.0),
        lengths=(3,),
    )
    drag: Vector | None = parameter(
        None,
        "1/s",
        "True drag at hover thrust. Left out, `vehicle.drag`, or 0.3 on each axis if that is zero.",
        (0.0, 10.0),
        lengths=(3,),
    )
    leg_height: float | None = parameter(
        None, "m", "Of the centre of mass at rest on the floor, z = 0. Left out, half the arm.", (0.002, 2.0)
    )
    wind: Vector = parameter(ZERO, "m/s", "Steady wind, world frame.", (-50.0, 50.0), lengths=(3,))
    gusts: float = parameter(
        0.5, "m/s", "Deviation of the wind on each horizontal axis; half that vertically.", (0.0, 20.0)
    )
    wrench_timeout: float = parameter(
        0.25, "s", "With no valid wrench for this long, the plant stops its rotors.", (0.06, 10.0)
    )
    camera: str = parameter(
        "auto",
        "",
        "What the camera delivers. `auto` is `landmarks` if `landmarks.map` is given, and else `pose`. "
        "`tags` is rendered images, as in the scenario of that name.",
        choices=("auto", "pose", "landmarks", "tags"),
    )
    field_of_view: float | None = parameter(
        None,
        "rad",
        "Full angle of the cone in which landmarks are seen. "
        "Left out, 100 degrees if that shows enough of them, and else all round.",
        (0.1, math.tau),
    )
    jitter: float = parameter(0.1, "", "A frame's latency varies by up to this share of itself.", (0.0, 1.0))
    noise_factor: float = parameter(1.0, "", "True noise of every sensor over the described.", (0.0, 100.0))
    bias_factor: float = parameter(
        1.0, "", "Deviation of the biases that are drawn, over each sensor's `bias`.", (0.0, 100.0)
    )
    accelerometer_bias: Vector | None = parameter(
        None, "m/s^2", "True bias, in place of a drawn one.", (-20.0, 20.0), lengths=(3,)
    )
    magnetometer_bias: Vector | None = parameter(
        None, "T", "True bias, in place of a drawn one.", (-1e-3, 1e-3), lengths=(3,)
    )
    landmark_noise: float | None = parameter(
        None, "m", "Noise of a seen landmark, in place of `landmarks.noise`.", (0.0, 10.0)
    )
    landmark_bias: float = parameter(
        0.0, "m", "Deviation of each landmark's constant error, on the camera's axes.", (0.0, 10.0)
    )

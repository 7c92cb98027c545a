"""The `trajectory` section."""

from dataclasses import dataclass

from vtol_obsctl.parameters.schema import parameter


@dataclass(frozen=True)
class TrajectoryParameters:
    """Limits of the moves that the controller plans: to a goal, through waypoints, and onto a trajectory."""

    max_speed: float = parameter(1.5, "m/s", "Of a planned move.", (0.05, 30.0), live=True)
    max_acceleration: float = parameter(
        2.0,
        "m/s^2",
        "Of a planned move; lowered for a vehicle with little thrust to spare.",
        (0.1, 20.0),
        live=True,
    )
    max_jerk: float = parameter(
        8.0, "m/s^3", "Of a planned move; it sets the body rate.", (0.2, 200.0), live=True
    )
    max_yaw_rate: float = parameter(0.8, "rad/s", "Of a planned move.", (0.05, 10.0), live=True)
    stream_timeout: float = parameter(
        0.3, "s", "How long a single moving point is carried on before the vehicle brakes.", (0.02, 2.0)
    )

"""The `controller` section."""

from dataclasses import dataclass

from vtol_obsctl.geometry import Vector
from vtol_obsctl.parameters.schema import parameter


@dataclass(frozen=True)
class ControllerParameters:
    """The controller. A gain that is left out is derived from the vehicle and the sensors."""

    rate: float = parameter(250.0, "Hz", "Commands a second.", (20.0, 2000.0))
    law: str = parameter(
        "extended",
        "",
        "`paper` is the paper's law as it stands, with no tilt limit and none of the three extensions below.",
        choices=("extended", "paper"),
    )
    max_tilt: float = parameter(0.8, "rad", "The most tilt that is commanded.", (0.05, 1.4), live=True)
    disturbance_feedforward: bool = parameter(True, "", "Cancel the estimated force and torque.")
    drag_feedforward: bool = parameter(True, "", "Cancel the modelled drag.")
    lag_compensation: bool = parameter(True, "", "Overdrive slow motors to shorten their lag.")
    attitude_bandwidth: float | None = parameter(None, "rad/s", "Of roll and pitch.", (0.5, 100.0), live=True)
    position_bandwidth: float | None = parameter(
        None, "rad/s", "Of the position loop.", (0.1, 30.0), live=True
    )
    k_c1: Vector | None = parameter(None, "N m", "Attitude gain, by body axis.", (0.0, 1e5), lengths=(3,))
    k_c2: Vector | None = parameter(None, "N m s", "Rate gain, by body axis.", (0.0, 1e5), lengths=(3,))
    k_c3: float | None = parameter(None, "1/s^2", "Position error to the auxiliary variable.", (1e-3, 1e4))
    k_c4: float | None = parameter(None, "1/s", "Velocity error to the auxiliary variable.", (1e-3, 200.0))
    k_theta1: float | None = parameter(None, "1/s^2", "Auxiliary variable to acceleration.", (1e-3, 1e3))
    k_theta2: float | None = parameter(None, "1/s", "Its rate to acceleration.", (1e-3, 100.0))

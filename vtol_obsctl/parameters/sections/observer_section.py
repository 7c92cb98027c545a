"""The `observer` section."""

from dataclasses import dataclass, field

from vtol_obsctl.parameters.schema import parameter


@dataclass(frozen=True)
class FixedGains:
    """Gains of the `fixed` law. One that is left out is derived from the vehicle and the sensors."""

    gamma_o: float | None = parameter(None, "N m", "From attitude error to the rate estimate.", (0.0, 1e4))
    k_o1: float | None = parameter(None, "1/s", "From attitude error to the attitude.", (1e-3, 1e3))
    k_o2: float | None = parameter(None, "1/s", "From position error to the position.", (1e-3, 1e3))
    k_o3: float | None = parameter(None, "1/s^2", "From position error to the velocity.", (1e-3, 1e5))
    attitude_output: str = parameter(
        "estimate",
        "",
        "`measured` reports the reconstructed attitude, on which the paper's torque law acts.",
        choices=("estimate", "measured"),
    )
    start: str = parameter(
        "first_pose",
        "",
        "`origin` starts level at the origin, as the paper does.",
        choices=("first_pose", "origin"),
    )


@dataclass(frozen=True)
class ObserverParameters:
    """The observer."""

    gain_law: str = parameter(
        "riccati",
        "",
        "`fixed` is the paper's observer; `riccati` is an adaptive Kalman filter.",
        choices=("riccati", "fixed"),
    )
    history: float = parameter(
        1.0, "s", "How late a measurement may arrive and still be applied.", (0.05, 5.0)
    )
    gate: float = parameter(5.0, "sigma", "Of the outlier gates on poses, landmarks and the IMU.", (2.0, 1e3))
    adapt: bool = parameter(True, "", "Learn the noise levels from the flight.")
    learn_timing: bool = parameter(
        True, "", "Learn the stamps' offset, the IMU's delay and the dead time. Off, they are as described."
    )
    fixed: FixedGains = field(default_factory=FixedGains)

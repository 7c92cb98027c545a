"""The `sensors.camera` and `vision` sections."""

import math
from dataclasses import dataclass

from vtol_obsctl.geometry import ZERO, Vector
from vtol_obsctl.parameters.schema import parameter


@dataclass(frozen=True)
class CameraParameters:
    """The camera's mount. Left out, `landmarks` arrive in the body frame."""

    position: Vector = parameter(ZERO, "m", "From the centre of mass.", (-2.0, 2.0), lengths=(3,))
    orientation_rpy: Vector = parameter(
        ZERO,
        "rad",
        "The optical frame (x right, y down, z ahead) in the body frame: roll, pitch, yaw.",
        (-math.tau, math.tau),
        lengths=(3,),
    )


@dataclass(frozen=True)
class VisionParameters:
    """Detection and tracking."""

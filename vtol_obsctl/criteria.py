"""What "still" means, and for how long a condition has held. Every block judges by these."""

import math
from typing import NamedTuple

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Quaternion, Vector
from vtol_obsctl.parameters.sections.sensors_section import PoseParameters

_SWAY = 0.03  # m and rad by which a vehicle moves on its legs, and a map with it
_NOISE_SIGMAS = 5.0  # so that noise alone hardly ever ends a rest


class Timer:
    """For how long a condition has held without a break."""

    def __init__(self) -> None:
        self.since = math.inf

    def update(self, t: float, holds: bool) -> float:
        self.since = min(self.since, t) if holds else math.inf
        return t - self.since


class Rest(NamedTuple):
    """Since when, and where, the vehicle has been still. Only the pose can tell: on the ground the
    estimated velocity is held at zero.
    """

    since: float
    position: Vector
    attitude: Quaternion

    def then(self, now: "Rest", sensor: PoseParameters) -> "Rest":
        """This rest if it goes on, and otherwise the one that begins now."""
        still = (
            self.since <= now.since
            and math.dist(self.position, now.position) <= _SWAY + _NOISE_SIGMAS * sensor.position_noise
            and g.norm(g.between(self.attitude, now.attitude))
            <= _SWAY + _NOISE_SIGMAS * sensor.attitude_noise
        )
        return self if still else now

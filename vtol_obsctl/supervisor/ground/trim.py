"""The disturbance that the air explains, kept apart from what the ground adds to it."""

from dataclasses import replace

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.signals import State
from vtol_obsctl.supervisor.odometry import Estimate
from vtol_obsctl.vehicle import Vehicle

_MEMORY = 0.7  # s
_GUST_LEVER = 0.08  # radii of gyration at which the weight would act; a foot on the ground gives more
_UNLOADED = 0.5  # share of the torque that is left while pressing down; it comes of the thrust


class Trim:
    """The observer learns a foot's torque as a disturbance, and cancelling it levers the vehicle over."""

    def __init__(self, vehicle: Vehicle) -> None:
        self._reach = _GUST_LEVER * vehicle.weight * vehicle.gyration
        self._usual = self._airborne = g.ZERO  # N m: the mean, and what of the latest is within reach of it
        self._lift = 0.0  # N
        self.levered = False  # whether the latest is beyond that reach

    def follow(self, estimate: Estimate, dt: float) -> None:
        change = g.subtract(estimate.torque, self._usual)
        self.levered = g.norm(change) > self._reach
        self._airborne = g.add(self._usual, g.limit(change, self._reach))
        share = min(dt / _MEMORY, 1.0)
        self._usual = g.towards(self._usual, self._airborne, share)
        self._lift += share * (estimate.force[2] - self._lift)

    def descending(self, state: State) -> State:
        return replace(state, disturbance_torque=np.array(self._airborne))

    def pressing(self, state: State) -> State:
        """Leaning into the wind would now tip the vehicle over too."""
        force, torque = (0.0, 0.0, self._lift), g.scale(self._usual, _UNLOADED)
        return replace(state, disturbance_force=np.array(force), disturbance_torque=np.array(torque))

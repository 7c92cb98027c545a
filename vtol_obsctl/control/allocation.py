"""From a wrench to rotor thrusts, for any planar layout."""

import math

import numpy as np

from vtol_obsctl.geometry import Vector
from vtol_obsctl.signals import Command
from vtol_obsctl.vehicle import Vehicle


class Allocator:
    """Under saturation roll and pitch come first, then thrust, and yaw last.

    Allocating an achieved wrench again gives the same rotor thrusts, so the plant needs only the wrench.
    """

    def __init__(self, vehicle: Vehicle) -> None:
        self._rows: list[list[float]] = vehicle.mixer.tolist()
        self._shares = [row[0] for row in self._rows]
        self._low, self._high = vehicle.min_rotor_thrust, vehicle.max_rotor_thrust

    def allocate(self, thrust: float, torque: Vector) -> Command:
        """The achievable wrench nearest, by priority, to a finite one."""
        if not self._rows:
            return Command(max(thrust, 0.0), np.array(torque), np.empty(0), thrust < 0.0)
        roll, pitch, yaw = torque
        rotors = [a * thrust + b * roll + c * pitch + d * yaw for a, b, c, d in self._rows]
        if self._low <= min(rotors) and max(rotors) <= self._high:
            return Command(thrust, np.array(torque), np.array(rotors))

        tilting = [b * roll + c * pitch for _, b, c, _ in self._rows]
        kept = self._share_of_tilt(tilting)
        least = max((self._low - kept * t) / a for a, t in zip(self._shares, tilting))
        most = min((self._high - kept * t) / a for a, t in zip(self._shares, tilting))
        thrust = min(max(thrust, least), most)
        rotors = [a * thrust + kept * t for a, t in zip(self._shares, tilting)]
        yaw = self._achievable_yaw(rotors, yaw)
        rotors = [min(max(f + row[3] * yaw, self._low), self._high) for f, row in zip(rotors, self._rows)]
        return Command(thrust, np.array((kept * roll, kept * pitch, yaw)), np.array(rotors), True)

    def _share_of_tilt(self, tilting: list[float]) -> float:
        """The largest share of roll and pitch, direction kept, for which some thrust fits every rotor."""
        kept = 1.0
        for a, t in zip(self._shares, tilting):
            for b, u in zip(self._shares, tilting):
                # The thrust that lifts one rotor to its floor must not take another over its ceiling.
                spread = u / b - t / a
                if spread > 0.0:
                    kept = min(kept, (self._high / b - self._low / a) / spread)
        return kept

    def _achievable_yaw(self, rotors: list[float], yaw: float) -> float:
        size = abs(yaw)
        for thrust, row in zip(rotors, self._rows):
            slope = row[3] * math.copysign(1.0, yaw)
            if abs(slope) > 1e-9:
                size = min(size, ((self._high if slope > 0.0 else self._low) - thrust) / slope)
        return math.copysign(max(size, 0.0), yaw)

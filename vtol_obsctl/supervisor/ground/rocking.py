"""The test of the wiring before lift-off: lift one side of the vehicle a little, and see which side rises.

In the air, a wrong motor order flips a vehicle in a third of a second, and for the first half of that it
looks just like unequal rotors. So the test is made where the ground can still catch it.
"""

import math
from collections.abc import Iterator

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Quaternion, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.supervisor.states import Condition, Report
from vtol_obsctl.vehicle import Vehicle

_AXES = ("roll", "pitch")
# Shares of a rotor's hover thrust. A side lifts at about 1, so the pulses begin under that, and grow.
_FIRST, _STEP, _LAST, _OTHER_SIDE = 0.85, 0.1, 1.6, 0.1
_BETWEEN = 0.4  # of the weight, between pulses: the less, the sooner the lifted side falls back
_PULSE = 0.25  # s for each m^0.5 of arm, beyond the motors' lag; one step then adds a few degrees
_SETTLING = 0.25  # s after a pulse, beyond the camera's delay
_RISE, _NOISE_SIGMAS = 0.03, 5.0  # rad, and deviations of a pose's attitude, that tell the direction
# From the commanded axes, both together. Rising on one foot is 45 degrees off, rightly wired or not.
_ASKEW = math.radians(70.0)
_ADVICE = "check the motors' order and the body's heading"


class Rocking:
    """`command` is the wrench to send, until `check` reports WIRED or UNFIT."""

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        pose, self._weight = config.sensors.pose, vehicle.weight
        self._arms = [1.4 * math.sqrt(inertia / vehicle.mass) for inertia in vehicle.principal_inertia[:2]]
        if vehicle.rotor_count:
            self._arms = (1.0 / np.abs(vehicle.mixer[:, 1:3] / vehicle.mixer[:, :1]).max(axis=0)).tolist()
        self._pulse = vehicle.motor_time_constant + _PULSE * math.sqrt(max(self._arms))
        self._period = self._pulse + vehicle.motor_time_constant + pose.latency + 1.0 / pose.rate + _SETTLING
        self._least = max(_RISE, _NOISE_SIGMAS * pose.attitude_noise)
        self._axis, self._level, self._askew, self._began = 0, _FIRST, 0.0, -math.inf
        self._rest, self._rise = g.IDENTITY, g.ZERO  # before this pulse, and the largest turn from there

    def command(self, t: float) -> tuple[float, Vector]:
        if t - self._began >= self._pulse:
            return _BETWEEN * self._weight, g.ZERO
        torque = 0.5 * (self._level - _OTHER_SIDE) * self._weight * self._arms[self._axis]
        return 0.5 * (self._level + _OTHER_SIDE) * self._weight, g.vector(torque * np.eye(3)[self._axis])

    def check(self, t: float, since: float, attitude: Quaternion) -> Iterator[Report]:
        if self._began < since:  # The test begins, or begins again.
            self._axis, self._level, self._askew = 0, _FIRST, 0.0
            self._began, self._rest, self._rise = t, attitude, g.ZERO
        roll, pitch, _ = g.between(self._rest, attitude)
        self._rise = max(self._rise, (roll, pitch, 0.0), key=g.norm)
        if t - self._began < self._period:
            return
        size, name = g.norm(self._rise), _AXES[self._axis]
        if size < self._least:
            self._level += _STEP
            if self._level > _LAST:
                yield Condition.UNFIT, f"{name} torque does not rock it; {_ADVICE}, and vehicle.mass"
        elif (askew := self._askew + math.acos(self._rise[self._axis] / size)) > _ASKEW:
            way = "the wrong way" if self._rise[self._axis] < -0.5 * size else f"in {_AXES[1 - self._axis]}"
            yield Condition.UNFIT, f"{name} torque rocks it {way}; {_ADVICE}"
        else:
            self._axis, self._level, self._askew = self._axis + 1, _FIRST, askew
            if self._axis == len(_AXES):
                yield Condition.WIRED, ""
        self._began, self._rest, self._rise = t, attitude, g.ZERO

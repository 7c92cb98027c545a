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
_FIRST, _STEP, _LAST, _OTHER_SIDE = 0.9, 0.1, 1.95, 0.1
_DOWNHILL = 1.7  # likewise, less for each rad of slope, which lets the upper side lift sooner
_SOONER, _LATER = 0.3, 0.35  # likewise: by how much the level that lifts may differ between the two axes
_BETWEEN = 0.4  # of the weight, between pulses. Just after one, all rotors slow, so that the side falls back
_PULSE = 0.25  # s for each m^0.5 of arm, beyond the motors' lag; one step then adds a few degrees
_SPIN_UP = 4.0  # times the motors' lag, before the first torque
_UNKNOWN_DELAY = 0.04  # s by which a rise may show later than described
_SETTLING = 0.2  # s more, for a side that has risen to fall back
_RISE, _NOISE_SIGMAS = 0.025, 4.5  # rad, and deviations of a pose's attitude, that tell the direction
# In a world with y up, a side's rise can look like yaw. But feet also slip so, and yaw counts for only
_YAW_SHARE = 0.3
_STIRRED = 0.8  # of that rise; the side may still be on its way up
_SMOOTHING, _REST_MEMORY = 0.04, 0.2  # s, of the attitude, and of the one that the vehicle rests in
# A torque one way and then the other, each for so many seconds, turns a free body by so many rises.
_NUDGE_TIME, _NUDGE = 0.1, 2.5
# From the commanded axes, both together. Rising on one foot is 45 degrees off, rightly wired or not.
_ASKEW = math.radians(70.0)
_ADVICE = "check the motors' order, the body's heading and sensors.pose.axes"


class Rocking:
    """`command` is the wrench to send, until `check` reports WIRED or UNFIT.

    A vehicle that turns freely, as on a gimbal, would be flipped by the pulses, so a nudge comes first. That
    one, and one that is too heavy or held too firmly to rock, cannot be tested, and may take off.
    """

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        pose, self._weight, lag = config.sensors.pose, vehicle.weight, vehicle.motor_time_constant
        self._arms = [1.4 * math.sqrt(inertia / vehicle.mass) for inertia in vehicle.principal_inertia[:2]]
        if vehicle.rotor_count:
            self._arms = (1.0 / np.abs(vehicle.mixer[:, 1:3] / vehicle.mixer[:, :1]).max(axis=0)).tolist()
        self._last = min(_LAST, vehicle.max_thrust / vehicle.weight + 0.5 * _STEP)
        self._spin_up = _SPIN_UP * lag
        self._pulse = lag + _PULSE * math.sqrt(max(self._arms))
        self._delay = lag + pose.latency + 1.0 / pose.rate + _UNKNOWN_DELAY
        self._least = max(_RISE, _NOISE_SIGMAS * pose.attitude_noise)
        # The nudge leaves every rotor running, which is also too little to lift a side.
        impulse = _NUDGE * self._least * vehicle.principal_inertia[0]
        self._nudge = min(impulse / _NUDGE_TIME**2, 0.5 * _BETWEEN * self._weight * self._arms[0])
        self._nudge_time = math.sqrt(impulse / self._nudge)
        self._restart(-math.inf, g.IDENTITY)

    def _restart(self, t: float, attitude: Quaternion) -> None:
        self._nudging = True
        self._level = self._first = _FIRST - _DOWNHILL * g.tilt(attitude)
        self._askew, self._suspect = 0.0, False
        self._done: list[tuple[float, bool]] = []  # by axis: the last level, and whether it lifted
        self._seen, self._began, self._start = t, t + self._spin_up, attitude
        # From the start: the smoothed turn, its mean, that before this pulse, and the largest from there
        self._turn = self._mean = self._rest = self._rise = g.ZERO

    def command(self, t: float) -> tuple[float, Vector]:
        elapsed = t - self._began
        if not 0.0 <= elapsed < self._length:
            slowing = not self._nudging and 0.0 < elapsed < 2.0 * self._length
            return (_OTHER_SIDE if slowing else _BETWEEN) * self._weight, g.ZERO
        if self._nudging:
            return _BETWEEN * self._weight, (math.copysign(self._nudge, self._nudge_time - elapsed), 0.0, 0.0)
        axis = len(self._done)
        torque = 0.5 * (self._level - _OTHER_SIDE) * self._weight * self._arms[axis]
        return 0.5 * (self._level + _OTHER_SIDE) * self._weight, g.vector(torque * np.eye(3)[axis])

    def check(self, t: float, since: float, attitude: Quaternion) -> Iterator[Report]:
        if self._seen < since:
            self._restart(t, attitude)
        turn = g.times(g.between(self._start, attitude), (1.0, 1.0, _YAW_SHARE))
        dt, self._seen = t - self._seen, t
        self._turn = g.towards(self._turn, turn, dt / (dt + _SMOOTHING))
        self._mean = g.towards(self._mean, self._turn, dt / (dt + _REST_MEMORY))
        self._rise = max(self._rise, g.subtract(self._turn, self._rest), key=g.norm)
        stirred = g.norm(self._rise) > _STIRRED * self._least
        if t - self._began >= self._length + self._delay + _SETTLING * stirred:
            yield from self._judge()
            self._began, self._rest, self._rise = t, self._turn if stirred else self._mean, g.ZERO
            self._mean = self._rest

    @property
    def _length(self) -> float:
        return 2.0 * self._nudge_time if self._nudging else self._pulse

    def _judge(self) -> Iterator[Report]:
        axis, size = len(self._done), g.norm(self._rise)
        lifted = size >= self._least
        askew = self._askew + (math.acos(self._rise[axis] / size) if lifted else 0.0)
        if self._nudging:
            self._nudging = False
            if lifted:
                yield Condition.WIRED, "the wiring is untested: it turns freely"
        elif not lifted and self._level + _STEP <= self._last:
            self._level += _STEP
        elif askew > _ASKEW:
            if self._suspect:  # One such pulse may be a gust, or a glitch.
                other = "yaw" if abs(self._rise[2]) > abs(self._rise[1 - axis]) else _AXES[1 - axis]
                way = "the wrong way" if self._rise[axis] < -0.5 * size else f"in {other}"
                yield Condition.UNFIT, f"{_AXES[axis]} torque rocks it {way}; {_ADVICE}"
            self._suspect = True
        else:
            self._done.append((self._level, lifted))
            self._askew, self._suspect = askew, False
            self._level = max(self._level - _SOONER, self._first) if lifted else self._first
            if len(self._done) == len(_AXES):
                yield self._verdict()

    def _verdict(self) -> Report:
        lifting = [level for level, lifted in self._done if lifted]
        if len(lifting) == len(_AXES):
            return Condition.WIRED, "the wiring is right"
        for name, (level, lifted) in zip(_AXES, self._done):
            if lifting and not lifted and level >= lifting[0] + _LATER:
                return Condition.UNFIT, f"{name} torque does not rock it; {_ADVICE}"
        return Condition.WIRED, "the wiring is untested: the rotors cannot rock it"

"""The monitor that finds the ground, wherever it is: take thrust away, and see whether the vehicle falls.

A false touchdown stops the rotors in the air, so a blow or a stalled descent only starts that test.
"""

import math
from collections.abc import Iterator

from vtol_obsctl.criteria import Timer
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.supervisor.monitors import Tick, depth
from vtol_obsctl.supervisor.odometry import Estimate
from vtol_obsctl.supervisor.sortie import Sortie
from vtol_obsctl.supervisor.states import Condition, Phase, Report
from vtol_obsctl.vehicle import Vehicle

_AT_SPEED, _STEADY = 0.9, 0.4  # share of the descent's speed, and s at it, before a stall means anything
_STALLED, _STALLED_MEAN = 0.5, 0.4  # shares of the descent's speed that are left: now, and on average
_CLIMB_MEMORY = 0.3  # s, of that average
_JOLT = 0.15  # m/s over that average
_FALLING = 0.2  # m/s beyond the wanted descent
_AT_REST = 0.3  # m/s by which a carried vehicle's estimate may rise, or change
_CARRIED_LANDING, _CARRIED_OTHERWISE = 0.15, 0.5  # s unloaded; a fall would have shown by then
_EARLY = 0.15  # s by which the contact may precede its test
_HOVER_MEMORY = 2.0  # s over which the hover thrust is learnt
_HOVER_RANGE = 0.4, 3.0  # described weights

# Shares of the hover thrust:
_UNLOADED = 0.5  # thrust on which nothing stays in the air
_FELT = 0.3  # upward force that no gust gives
_BORNE = 0.7  # thrust and support together, under which the vehicle must be falling
_RINGING = -0.9  # a blow rings in the estimate, and a tick may catch either sign of it
_PROBE_THRUST = 0.3
_PROBE_RANGE = -0.2, 1.5  # of the support that counts, so that one glitch decides nothing
_PROBE_EMPTY, _PROBE_CARRIED = 0.15, 0.35  # mean support that ends a probe early, and that passes it

_BLOW = 0.3  # m/s gained in one tick
_SHORTEST_PROBE, _LONGEST_PROBE = 0.08, 0.22  # s; in the air a probe costs speed and attitude
_LONGEST_LAG = 0.1  # s for which a probe waits on the motors
_PROBE_INTERVAL = 1.5  # s
_OVERDUE_TIME, _OVERDUE_DEPTH = 8.0, 1.0  # s of steady descent, and m under the take-off


class Touchdown:
    """With poses, the controller flies on while it presses down, and the velocity gives the answer.

    Blind, contact wrecks the estimate at once, and feedback on it would tip the vehicle over. Then
    `probe_thrust` is sent with no torque, and the force that the accelerometer feels gives the answer.
    """

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        self._weight = self._hover = vehicle.weight
        self._lag = min(vehicle.motor_time_constant, _LONGEST_LAG)
        self._blind_after = config.sensors.pose.blind_after if config.sensors.accelerometer else math.inf
        self._steady, self._unloaded, self._unprobed = Timer(), Timer(), Timer()
        self._climb = 0.0  # m/s, averaged
        self._climb_unloaded = 0.0  # when the thrust fell
        self._impulse = 0.0  # s; the ground's, over the hover thrust
        self.since = math.inf  # when the contact began, or a little before

    @property
    def probe_thrust(self) -> float:
        return _PROBE_THRUST * self._hover

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        if tick.phase is Phase.RECKONING:
            return
        estimate, descent = sortie.estimate, sortie.guidance.descent
        testing = tick.phase in (Phase.PRESSING, Phase.PROBING)
        support = self._support(tick.dt, estimate, testing)
        at_speed = descent > 0.0 and sortie.wanted[1, 2] < -_AT_SPEED * descent
        steady = self._steady.update(tick.t, at_speed) > _STEADY
        if tick.phase is Phase.PROBING:
            yield from self._probe(tick, support)
        elif descent and estimate.pose_age > self._blind_after:
            yield from self._feel(tick, sortie, support)
        else:
            yield from self._see(tick, estimate.velocity[2], support, descent if steady else 0.0)
        self.since = min(tick.phase_since if testing else tick.t, self._unloaded.since) - _EARLY

    def _see(self, tick: Tick, climb: float, support: float, descent: float) -> Iterator[Report]:
        """`descent` is a steady landing's speed, and otherwise zero."""
        self._climb += (climb - self._climb) * min(tick.dt / _CLIMB_MEMORY, 1.0)
        felt = support > _FELT and support + tick.thrust / self._hover > _BORNE
        falling = climb < -descent - _FALLING and not felt
        stalled = (
            climb > max(-_STALLED * descent, self._climb + _JOLT) or self._climb > -_STALLED_MEAN * descent
        )
        if falling or not descent:
            yield Condition.UNSUPPORTED, ""
        elif stalled or felt:
            yield Condition.CONTACT, ""
        if falling:
            self._climb = min(self._climb, -descent)
        # Tossed upwards, a vehicle passes through zero speed too, but goes on losing it.
        carried = not falling and climb < _AT_REST and (felt or climb > self._climb_unloaded - _AT_REST)
        if self._unloaded.since > tick.t or not carried:
            self._climb_unloaded = climb
        unloaded = self._unloaded.update(tick.t, carried and tick.thrust < _UNLOADED * self._hover)
        if unloaded >= (_CARRIED_LANDING if descent else _CARRIED_OTHERWISE):
            yield Condition.CARRIED, ""

    def _feel(self, tick: Tick, sortie: Sortie, support: float) -> Iterator[Report]:
        """Blind, the ground feels just like a steady descent. In case its blow was missed, test for it."""
        self._unloaded.update(tick.t, False)
        self._impulse = 0.0
        below = depth(sortie) > _OVERDUE_DEPTH
        overdue = below or tick.t - self._steady.since > _OVERDUE_TIME
        due = self._unprobed.update(tick.t, overdue) >= _PROBE_INTERVAL
        if due and below:
            yield Condition.SINKING_SLOWLY, ""
        jolted = abs(sortie.estimate.velocity[2] - sortie.before.velocity[2]) > _BLOW
        if due or jolted or not _RINGING <= support <= _FELT or tick.phase is Phase.PRESSING:
            self._unprobed.update(tick.t, False)
            yield Condition.BLOW, ""

    def _probe(self, tick: Tick, support: float) -> Iterator[Report]:
        lasted = tick.t - tick.phase_since - self._lag
        if lasted > 0.0:  # The blow itself may be a glitch; only what follows it counts.
            self._impulse += tick.dt * min(max(support, _PROBE_RANGE[0]), _PROBE_RANGE[1])
        if lasted >= _LONGEST_PROBE or (lasted > _SHORTEST_PROBE and self._impulse < _PROBE_EMPTY * lasted):
            yield Condition.CARRIED if self._impulse > _PROBE_CARRIED * lasted else Condition.UNSUPPORTED, ""

    def _support(self, dt: float, estimate: Estimate, testing: bool) -> float:
        """The upward force that has newly appeared, over the hover thrust."""
        if not testing:
            self._hover += (self._weight - estimate.force[2] - self._hover) * min(dt / _HOVER_MEMORY, 1.0)
            self._hover = min(
                max(self._hover, _HOVER_RANGE[0] * self._weight), _HOVER_RANGE[1] * self._weight
            )
        return (estimate.force[2] + self._hover - self._weight) / self._hover

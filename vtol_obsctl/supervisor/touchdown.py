"""The monitor that finds the ground, wherever it is: take thrust away, and see whether the vehicle falls.

A false touchdown stops the rotors in the air, so a blow or a stalled descent only starts that test.
"""

import math
from collections.abc import Iterator

from vtol_obsctl import geometry as g
from vtol_obsctl.criteria import Timer
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.supervisor.monitors import Tick
from vtol_obsctl.supervisor.odometry import Estimate
from vtol_obsctl.supervisor.sortie import Sortie
from vtol_obsctl.supervisor.states import Condition, Phase, Report
from vtol_obsctl.vehicle import Vehicle

_AT_SPEED, _STEADY = 0.9, 0.4  # share of the descent's speed, and s at it, before a stall means anything
_STALLED = 0.35  # share of the descent's speed that is left
_BLOW = 0.25  # g; a touchdown at 0.3 m/s is felt as more, and no gust is
_BLOW_SIGMAS = 3.5  # vibration can alias to as much
_UNUSUAL, _QUIET = 2.0, 0.1  # deviations, and g: what is felt beyond both is not taken for vibration
_NEAR = 0.3  # m over the take-off; higher up, vibration is likelier than ground, so only this counts:
_LASTING_STALL = 0.5  # s
_PROBE_INTERVAL = 1.5  # s
_OVERDUE_TIME, _OVERDUE_DEPTH = 8.0, 0.5  # s of steady descent, and m under the take-off
# s over which the hover thrust, and what is usually felt, are learnt
_HOVER_MEMORY, _SURPLUS_MEMORY = 2.0, 0.7
_HOVER_RANGE = 0.4, 3.0  # described weights

# The test compares the speed that the missing thrust would give in the air with what is felt and seen.
_TELLING, _CONCLUSIVE = 0.5, 1.0  # m/s of that speed
_EMPTY, _BORNE = 0.25, 0.6  # shares of it that the accelerometer finds the ground to have taken
_HARDEST_FELT = 2.0  # g that count, so that one glitch decides nothing
_FALLING = 0.3  # m/s beyond the wanted descent
_FILTER_LAG = 0.08  # s by which the estimate trails a force that only poses show
_AT_REST = 0.4  # m/s
_LONGEST_TEST = 0.8  # s
_EARLY = 0.2  # s by which the contact may precede its test
_PROBE_THRUST, _MOST_THRUST = 0.3, 0.6  # of the hover thrust: in a blind test, and at most in any other
_UNLOADED, _RESTING = 0.5, 0.5  # of the hover thrust, and s at rest on less: nothing stays in the air so


class Touchdown:
    """With poses, the controller keeps the attitude during the test. Blind, contact wrecks the estimate at
    once, and feedback on it would tip the vehicle over, so `probe_thrust` is sent with none.
    """

    def __init__(self, config: Config, vehicle: Vehicle) -> None:
        self._vehicle, self._blind_after = vehicle, config.sensors.pose.blind_after
        self._most_tilt = config.supervisor.max_ground_tilt
        self._hover = self._thrust = vehicle.weight  # N; the second is the command after the motors' lag
        self._usual_surplus = 0.0  # m/s^2 of drag, bias and model error
        self._unrest = 0.0  # g^2, the mean square of what is felt in the air
        self._steady, self._untested, self._resting, self._stalled = Timer(), Timer(), Timer(), Timer()
        self._missing = self._supported = 0.0  # m/s, in this test
        self.since = math.inf  # when the contact began, or a little before

    @property
    def probe_thrust(self) -> float:
        return _PROBE_THRUST * self._hover

    @property
    def most_thrust(self) -> float:
        return _MOST_THRUST * self._hover

    def check(self, tick: Tick, sortie: Sortie) -> Iterator[Report]:
        estimate, descent = sortie.estimate, sortie.guidance.descent
        testing = tick.phase in (Phase.PRESSING, Phase.PROBING)
        felt = self._follow(tick, estimate, learning=not testing)
        blind = estimate.pose_age > self._blind_after
        steady = self._steady.update(tick.t, descent > 0.0 and sortie.wanted[1, 2] < -_AT_SPEED * descent)
        untested = self._untested.update(tick.t, not testing)
        unloaded = self._thrust < _UNLOADED * self._hover and abs(estimate.velocity[2]) < _AT_REST
        if self._resting.update(tick.t, unloaded and not blind) >= _RESTING:
            yield Condition.CARRIED, ""
        self.since = min(tick.phase_since if testing else tick.t, self._resting.since) - _EARLY
        if testing:
            yield from self._test(tick, estimate, descent, felt, blind)
            return
        self._missing = self._supported = 0.0
        blow = felt is not None and felt > max(_BLOW, _BLOW_SIGMAS * math.sqrt(self._unrest))
        if felt is not None:
            usual = min(felt * felt, _UNUSUAL**2 * self._unrest + _QUIET**2)
            self._unrest += (usual - self._unrest) * min(tick.dt / _SURPLUS_MEMORY, 1.0)
        stalled = min(steady, untested) > _STEADY and estimate.velocity[2] > -_STALLED * descent
        if not blind:
            lasting = self._stalled.update(tick.t, stalled) > _LASTING_STALL
            upright = g.tilt(estimate.attitude) < self._most_tilt  # Else it needs its thrust to recover.
            if descent and upright and (lasting if sortie.height > _NEAR else blow or stalled):
                yield Condition.CONTACT, ""
        elif felt is not None:  # The ground feels just like a steady descent, so a missed blow needs a test.
            below = -sortie.height > _OVERDUE_DEPTH
            due = (below or steady > _OVERDUE_TIME) and untested > _PROBE_INTERVAL
            if due and below:
                yield Condition.SINKING_SLOWLY, ""
            if blow or due or stalled:
                yield Condition.BLOW, ""

    def _test(
        self, tick: Tick, estimate: Estimate, descent: float, felt: float | None, blind: bool
    ) -> Iterator[Report]:
        fall = g.GRAVITY * (1.0 - self._thrust / self._hover)
        self._missing += fall * tick.dt
        self._supported += g.GRAVITY * min(felt or 0.0, _HARDEST_FELT) * tick.dt
        climb, unseen = estimate.velocity[2], fall * (estimate.pose_age + _FILTER_LAG)
        falling = not blind and climb < -descent - _FALLING - unseen  # The poses have a veto.
        if felt is None:
            falling |= blind
            borne = self._missing - unseen > _CONCLUSIVE
        else:
            falling |= self._missing > _TELLING and self._supported < _EMPTY * self._missing
            borne = self._missing > _CONCLUSIVE and self._supported > _BORNE * self._missing
        if borne and not falling and (blind or abs(climb) < _AT_REST):
            yield Condition.CARRIED, ""
        elif falling or tick.t - tick.phase_since > _LONGEST_TEST:
            yield Condition.UNSUPPORTED, ""

    def _follow(self, tick: Tick, estimate: Estimate, learning: bool) -> float | None:
        """Returns the upward force that has newly appeared, in g; None with no accelerometer to feel it."""
        weight, surplus = self._vehicle.weight, estimate.response.surplus
        self._thrust = tick.thrust + self._vehicle.motor_memory(tick.dt) * (self._thrust - tick.thrust)
        if learning:
            self._hover += (weight - estimate.force[2] - self._hover) * min(tick.dt / _HOVER_MEMORY, 1.0)
            self._hover = min(max(self._hover, _HOVER_RANGE[0] * weight), _HOVER_RANGE[1] * weight)
        if surplus is None:
            return None
        if learning:
            self._usual_surplus += (surplus - self._usual_surplus) * min(tick.dt / _SURPLUS_MEMORY, 1.0)
        return (surplus - self._usual_surplus) / g.GRAVITY

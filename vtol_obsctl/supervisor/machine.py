"""The supervisor: it gathers the monitors' reports, applies the rules, and commands as the phase says."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.clock import EvenClock, Steady
from vtol_obsctl.control import tuning
from vtol_obsctl.control.allocation import Allocator
from vtol_obsctl.control.controller import Controller
from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Floats, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.schema import values_of
from vtol_obsctl.signals import Backup, Command, ContactSample, Reference, State
from vtol_obsctl.supervisor import monitors
from vtol_obsctl.supervisor.ground.readiness import SPOOL_TIME, Readiness
from vtol_obsctl.supervisor.ground.touchdown import Touchdown
from vtol_obsctl.supervisor.guidance import Leg, Stream
from vtol_obsctl.supervisor.lifelines import Lifelines
from vtol_obsctl.supervisor.odometry import Odometry
from vtol_obsctl.supervisor.rules import AT_REST, FLYING, IN_SHADOW, REQUESTS, RULES, TOUCHING, Rule
from vtol_obsctl.supervisor.shadow import BackupWatch, Shadow
from vtol_obsctl.supervisor.sortie import Sortie
from vtol_obsctl.supervisor.states import Answer, Condition, Mode, Phase
from vtol_obsctl.trajectory.feasibility import Capability, Vetted
from vtol_obsctl.trajectory.splines import MAX_DURATION, Trajectory, as_spline, stay
from vtol_obsctl.vehicle import Vehicle

_IDLE, _SPOOLED = 0.1, 0.6  # shares of the weight; a vehicle 30 % lighter than described still stays down
_COME_TO_REST = 0.4  # s of stillness, after which a killed vehicle counts as on the ground
_LONGEST_FALL = 3.0  # s, after which it does in any case
_FURTHEST_GOAL = 1e8  # m
_TILT_ROOM = 0.1  # rad that a new tilt limit must leave above the present tilt, so that it cuts nothing off
_NOT_OURS = "the backup autopilot is flying: use its controls, or call take_over"


class Supervisor:
    """Call `step` at the control rate, and pass `contact` on to the observer.

    Each request returns whether it was accepted, and why or why not.
    """

    def __init__(self, config: Config, steady: Steady | None = None) -> None:
        self._config = config
        self._vehicle = vehicle = Vehicle(config.require_vehicle("the supervisor"))
        self._controller, self._allocator = Controller(config), Allocator(vehicle)
        self._capability = Capability(config, vehicle)
        self._odometry = Odometry(vehicle, config.controller.rate)
        self._readiness, self._lifelines = Readiness(config, vehicle, self._odometry), Lifelines(config)
        self._even, self._t = EvenClock(1.0 / config.controller.rate, steady), -math.inf
        self._since = self._stepped = -math.inf  # when the phase began, and the last tick
        self._thrust = 0.0
        self._sortie: Sortie | None = None
        self._backup = BackupWatch(config)
        self._shadow: Shadow | None = None

        self.phase = Phase.DISARMED
        self.reason = "started"  # for the last change of mode
        self.failsafe = ""  # the first that changed the course of this flight
        self.reference: Reference | None = None  # None unless in flight
        self.contact = ContactSample(0.0, True)
        self.input_problem = ""  # set by the caller; arming is refused while it is not empty
        self.pace = self._capability.pace  # the `trajectory` section, lowered to what the vehicle can do

    @property
    def mode(self) -> Mode:
        return self.phase.mode

    @property
    def oscillations(self) -> int:
        """How often the gains have backed off in this flight."""
        return self._controller.schedule.oscillations

    @property
    def config(self) -> Config:
        """With what `tune` has changed."""
        return self._config

    @property
    def authority(self) -> str:
        """For a backup autopilot: control is `kept` or `released`, or a take-over is `offered`."""
        if self._shadow:
            return "offered" if self.phase is Phase.OFFERING else "released"
        return "released" if self._sortie and self._sortie.released else "kept"

    @property
    def seeing(self) -> bool:
        """Whether the estimate rests on recent poses."""
        estimate = self._odometry.latest
        return estimate is not None and estimate.pose_age <= self._config.sensors.pose.blind_after

    def arm(self, now: float) -> Answer:
        t = self._clock(now)
        if self.phase not in AT_REST:
            return False, _NOT_OURS if self._shadow else "already armed"
        if (
            objection := self.input_problem
            or self._readiness.unready(t, self.contact.on_ground)
            or self._lifelines.unready(t)
            or self._backup.unready(t)
        ):
            return False, objection
        self.failsafe = ""
        return self._request(t, Condition.ARM, "armed on request")

    def take_off(self, now: float) -> Answer:
        t = self._clock(now)
        if self.phase is not Phase.ARMED:
            return False, "not armed" if self.phase in AT_REST else "already in flight"
        if (
            objection := self.input_problem
            or self._readiness.unfit(t)
            or self._backup.unready(t, to_take_off=True)
        ):
            return False, objection
        return self._request(t, Condition.TAKE_OFF, "take-off on request")

    def hold(self, now: float) -> Answer:
        t = self._clock(now)
        if self._sortie is None:
            return False, self._not_ours()
        if self.phase is Phase.LIFTING:
            return False, "it has not left the ground yet; land disarms"
        if self.mode is Mode.LANDING and t < self._tracking.doubted_until:
            return False, "it cannot hold without poses and odometry"
        if self.phase in TOUCHING:
            return False, "it is touching down"
        return self._request(t, Condition.HOLD, "hold on request")

    def land(self, now: float) -> Answer:
        """On the ground, this disarms."""
        t = self._clock(now)
        if self.phase in AT_REST:
            return True, "the rotors are already stopped"
        if self._shadow:
            return False, _NOT_OURS
        if self.mode is Mode.LANDING:
            return True, "already landing"
        return self._request(t, Condition.LAND, "landing on request")

    def kill(self, now: float) -> Answer:
        """Stop the rotors at once, wherever the vehicle is, unless someone else is flying it."""
        t = self._clock(now)
        if self._backup.is_flying(t):
            return False, _NOT_OURS
        return self._request(t, Condition.KILL, "killed on request")

    def take_over(self, now: float) -> Answer:
        """Offer to fly in the backup's place. The vehicle holds from when the backup applies our wrench."""
        t = self._clock(now)
        if self._shadow is None:
            return False, "no backup autopilot is flying"
        if objection := (
            self.input_problem
            or self._backup.unready(t)
            or self._shadow.unsteady(t)
            or self._lifelines.unready(t)
        ):
            return False, objection
        return self._request(t, Condition.TAKE_OVER, "ready to take over: switch PX4 to Offboard")

    def hand_over(self, now: float) -> Answer:
        """Ask the backup autopilot to fly."""
        t = self._clock(now)
        if self.phase is Phase.SHADOWING:
            return True, "the backup autopilot is already flying"
        if not self._backup.is_heard(t):
            return False, "no backup autopilot is heard"
        return self._request(t, Condition.HAND_OVER, "handing over on request")

    def tune(self, changes: Mapping[str, Any]) -> Answer:
        """Change live parameters: all of them, or none. None restores a derived value or a default."""
        old, estimate = self._config, self._odometry.latest
        dead_time = estimate.response.dead_time if estimate else old.require_vehicle("tuning").dead_time
        try:
            new = tuning.changed(old, changes, self._vehicle, dead_time)
        except InputError as error:
            return False, str(error)
        if self._sortie and new.controller.max_tilt != old.controller.max_tilt:
            if self.phase is not Phase.HOLDING:
                return False, "controller.max_tilt can change only on the ground or while holding"
            if new.controller.max_tilt < (least := g.tilt(self._sortie.estimate.attitude) + _TILT_ROOM):
                return False, f"controller.max_tilt must be over {least:.2f} rad at the present tilt"
        before = self.in_use()
        self._config, self._capability = new, Capability(new, self._vehicle)
        self.pace = self._capability.pace
        self._controller.tune(new)
        if self._sortie:
            self._sortie.guidance.tune(self._capability)
            self._attitude.tune(new)
        else:
            self._controller.reset()
        return True, tuning.summary(changes, before, values_of(new) | values_of(self.pace, "trajectory."))

    def in_use(self) -> dict[str, Any]:
        """The parameters, with the derived gains and the lowered limits of this moment."""
        gains = tuning.as_parameters(self._controller.schedule.gains, self._vehicle)
        return values_of(self._config) | values_of(self.pace, "trajectory.") | gains

    def add_backup(self, now: float, word: Backup) -> None:
        """Ten or more times a second, for as long as there is a backup autopilot."""
        self._backup.add(self._clock(now), word)

    def add_applied(self, now: float, thrust: float, torque: Floats) -> None:
        """The wrench that the backup autopilot gives the rotors."""
        if self._shadow and math.hypot(thrust, *torque) < 1e9:
            self._shadow.add_applied(self._clock(now), thrust, g.vector(torque))

    def add_battery(self, now: float, charge: float, voltage: float) -> None:
        """The charge is from 0 to 1. Either may be NaN."""
        self._lifelines.add_battery(self._clock(now), charge, voltage)

    def add_heartbeat(self, now: float) -> None:
        self._lifelines.add_heartbeat(self._clock(now))

    def vet(self, trajectory: Trajectory) -> Vetted:
        """The slow part of `follow`. It changes nothing, so another thread may call it."""
        return self._capability.vet(trajectory)

    def follow(self, now: float, trajectory: Trajectory | Vetted, start: float | None = None) -> Answer:
        """`start` is when the trajectory's own time is zero; left out, now."""
        t = self._clock(now)
        if self._sortie is None:
            return False, f"trajectory refused: {self._not_ours()}"
        elapsed = 0.0 if start is None else now - start
        objection = self._no_goals(t, self._sortie)
        if not objection and not abs(elapsed) < MAX_DURATION:
            objection = "its stamp is on another clock; check use_sim_time, or leave the stamp at zero"
        if not objection:
            vetted = trajectory if isinstance(trajectory, Vetted) else self.vet(trajectory)
            objection = self._sortie.guidance.follow(t, vetted, elapsed)
        if objection:
            return False, f"trajectory refused: {objection}"
        return self._request(t, Condition.GOAL, "following a trajectory")

    def go_to(self, now: float, position: Floats, yaw: float | None = None) -> Answer:
        """With no yaw, the heading is kept."""
        t, sortie = self._clock(now), self._sortie
        if sortie is None:
            return False, f"goal refused: {self._not_ours()}"
        try:
            goal = g.vector(position)
            usable = math.hypot(*goal, yaw or 0.0) < _FURTHEST_GOAL
        except (TypeError, ValueError, OverflowError):
            usable = False
        if not usable:
            return False, "goal refused: it is not a finite position and yaw"
        if objection := self._no_goals(t, sortie) or sortie.guidance.go_to(t, goal, yaw):
            return False, f"goal refused: {objection}"
        return self._request(t, Condition.GOAL, "going to a goal")

    def start_in_air(self, now: float, trajectory: Trajectory, guarded: bool = True) -> None:
        """For a simulation that begins in flight. Not guarded, no limit or failsafe applies."""
        t, spline = self._clock(now), as_spline(trajectory)
        vetted = self.vet(spline)
        self._begin(Leg(vetted.spline or spline, t, vetted if vetted.spline else None), from_ground=False)
        if not guarded:
            self._checks = [monitors.Progress().check]
        self.phase, self._since, self.reason, self.failsafe = Phase.FOLLOWING, t, "started in the air", ""

    def step(self, now: float, state: State | None) -> Command:
        """The command for this tick, which is zero when disarmed. Pass the latest state, however old."""
        t = self._clock(now)
        is_new = self._odometry.receive(t, now, state)
        try:
            command = self._decide(t, self._reports(t), state if is_new else None)
        except Exception as error:  # Whatever it was, a landing on a fresh controller beats a fall.
            self._controller.reset()
            command = self._decide(t, {Condition.FAULT: f"the control step failed: {error!r}"}, None)
        self._thrust, self._stepped = command.thrust, t
        self._odometry.record(t, command)
        return command

    def _decide(self, t: float, reports: dict[Condition, str], state: State | None) -> Command:
        for rule in RULES:
            if rule.condition in reports and self.phase in rule.phases:
                self._apply(t, rule, reports[rule.condition])
        if self._shadow:
            return self._shadow.command(t)
        return self._fly(t, self._sortie, state) if self._sortie else self._idle(t)

    def _reports(self, t: float) -> dict[Condition, str]:
        sortie = self._sortie
        if self._shadow:
            reports = dict(self._shadow.check(t, self._since))
        else:
            reports = self._in_flight(t, sortie) if sortie else self._on_ground(t)
        pose_age = sortie.estimate.pose_age if sortie and not sortie.released else 0.0
        reports.update(self._backup.check(t, pose_age))
        return reports

    def _not_ours(self) -> str:
        return _NOT_OURS if self._shadow else "not in flight"

    def _clock(self, now: float) -> float:
        if math.isfinite(now):
            self._t = max(self._even.read(now), self._t)
        return self._t

    def _on_ground(self, t: float) -> dict[Condition, str]:
        reports = dict(self._readiness.check(t, self.phase, self._since, self.input_problem))
        still = min(self._readiness.still_for(t), t - self._since)
        if not self.contact.on_ground and (still > _COME_TO_REST or t - self._since > _LONGEST_FALL):
            self._set_contact(t - still, True)
        return reports

    def _in_flight(self, t: float, sortie: Sortie) -> dict[Condition, str]:
        estimate = self._odometry.at(t) or sortie.estimate
        seen = (
            estimate is self._odometry.latest and estimate.pose_age <= self._config.sensors.pose.blind_after
        )
        sortie.see(estimate, seen and self.mode in (Mode.HOLDING, Mode.FOLLOWING))
        age = min(self._odometry.age(t), t - sortie.began)
        tick = monitors.Tick(
            t, t - max(self._stepped, sortie.began), self.phase, self._since, age, self._thrust
        )
        reports: dict[Condition, str] = {}
        for check in tuple(self._checks):
            try:
                reports.update(check(tick, sortie))
            except Exception as error:  # The others must go on, or the landing would never end.
                self._checks.remove(check)
                reports[Condition.FAULT] = f"a monitor failed: {error!r}"
        return reports

    def _no_goals(self, t: float, sortie: Sortie) -> str:
        """Why a goal or a trajectory cannot be taken now. Each call counts as a request."""
        admitted = sortie.stream.admits(t)
        if self.phase not in (Phase.HOLDING, Phase.FOLLOWING):
            name = self.phase.name if self.mode is Mode.HOLDING else self.mode.name
            return f"it is {name.lower().replace('_', ' ')}"
        return "" if admitted else f"the stream must pause for {Stream.GAP:g} s after: {self.reason}"

    def _request(self, t: float, request: Condition, words: str) -> Answer:
        for rule in REQUESTS:
            if rule.condition is request and self.phase in rule.phases:
                self._apply(t, rule, words)
                return True, self.reason
        return False, f"it is {self.phase.name.lower()}"

    def _apply(self, t: float, rule: Rule, words: str) -> None:
        phase, estimate = rule.target or self.phase, self._odometry.latest
        if phase in IN_SHADOW and self._shadow is None:
            self._begin_shadow(t)
        elif phase not in IN_SHADOW and self._shadow:
            self._end_shadow(t, self._shadow, phase)
        if phase in FLYING and self._sortie is None and estimate:
            self._begin(Leg(stay(estimate.position, g.heading(estimate.attitude)), t), from_ground=True)
        if rule.action and self._sortie:
            rule.action(self._sortie, t)
        if phase not in FLYING and self._sortie:
            self._sortie = self.reference = None
            if phase is Phase.DISARMED:
                self._set_contact(min(self._touchdown.since, t), True)
        if rule.target:
            self.phase, self._since = phase, t
        if rule.reason:
            self.reason = rule.reason.format(words)
        if rule.failsafe:
            self.failsafe = self.failsafe or self.reason

    def _begin_shadow(self, t: float) -> None:
        sortie, estimate, pad = self._sortie, self._odometry.latest, None
        if sortie and sortie.ground is not None:
            pad = sortie.place
        elif self.contact.on_ground:
            pad = estimate.position if estimate and self._backup.seen_landed else None
            self.failsafe = ""
            self._set_contact(t, False)
        self._shadow = Shadow(self._config, self._vehicle, self._odometry, pad)
        self._readiness.forget()

    def _end_shadow(self, t: float, shadow: Shadow, phase: Phase) -> None:
        """A flight goes on from the motion that the vehicle has, and the wrench that the rotors make."""
        self._shadow, estimate = None, self._odometry.at(t)
        if phase in FLYING and estimate:
            self._begin(Leg(shadow.stop(estimate, self._capability.limits), t), bool(shadow.pad), shadow.pad)
            self._controller.carry_on_from(shadow.thrust, shadow.torque)
        elif phase is Phase.DISARMED:
            self._set_contact(t, True)

    def _begin(self, leg: Leg, from_ground: bool, pad: Vector | None = None) -> None:
        config, vehicle = self._config, self._vehicle
        self._sortie = Sortie(config, self._capability, leg, from_ground, pad)
        self._attitude = monitors.Attitude(config)
        self._tracking, self._touchdown = monitors.Tracking(config, self._sortie), Touchdown(config, vehicle)
        self._checks = [
            monitors.LiftOff(config).check,
            monitors.Link(config).check,
            monitors.Camera(config).check,
            self._tracking.check,
            self._attitude.check,
            monitors.Steering().check,
            monitors.Load(vehicle).check,
            monitors.Geofence(config).check,
            self._touchdown.check,
            monitors.Progress().check,
            lambda tick, sortie: self._lifelines.check(tick.t),
        ]
        self._controller.reset()
        self._odometry.begin_flight()
        self._readiness.forget()
        self._set_contact(leg.origin, False)

    def _set_contact(self, since: float, on_ground: bool) -> None:
        stamp = round(since + self._even.offset, 9)  # whole nanoseconds, so that a bag replays the same
        self.contact = ContactSample(max(stamp, 0.0), on_ground)

    def _idle(self, t: float) -> Command:
        if self.phase in AT_REST:
            return Command(0.0, np.zeros(3), np.zeros(self._vehicle.rotor_count))
        if self.phase is Phase.ROCKING and self._readiness.rocking:
            return self._allocator.allocate(*self._readiness.rocking.command(t))
        spooled = min((t - self._since) / SPOOL_TIME, 1.0) if self.phase is Phase.SPOOLING else 0.0
        return self._allocator.allocate(self._vehicle.weight * (_IDLE + spooled * (_SPOOLED - _IDLE)), g.ZERO)

    def _fly(self, t: float, sortie: Sortie, state: State | None) -> Command:
        """`state` is None unless it is new."""
        estimate, pressing = self._odometry.at(t), self.phase is Phase.PRESSING
        if estimate and (state is None or estimate is not self._odometry.latest):
            state = estimate.state()
        self.reference = sortie.reference(t, t - self._since if pressing else None)
        if self.phase is Phase.PROBING:
            return self._allocator.allocate(self._touchdown.probe_thrust, g.ZERO)
        command = self._controller.step(t, state and sortie.for_control(state, pressing), self.reference)
        return self._allocator.allocate(*self._touchdown.pressed(command)) if pressing else command

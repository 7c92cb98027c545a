"""Arming, the ground, and requests, around the controller. docs/safety.md has the state diagram."""

import math

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.control.allocation import Allocator
from vtol_obsctl.control.controller import Controller
from vtol_obsctl.control.feasibility import Capability, Fence, Vetted
from vtol_obsctl.control.flight import Flight, pose_patience
from vtol_obsctl.control.guidance import Leg
from vtol_obsctl.control.modes import STOPPED, Answer, Mode, Status
from vtol_obsctl.control.odometry import Estimate, Odometry
from vtol_obsctl.control.trajectory import MAX_DURATION, Trajectory, as_spline, stay
from vtol_obsctl.control.watches import Stillness
from vtol_obsctl.geometry import Floats
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import Command, ContactSample, Reference, State
from vtol_obsctl.vehicle import Vehicle

__all__ = ["Mode", "Supervisor"]

_IDLE, _SPOOLED = 0.1, 0.6  # shares of the weight; a vehicle 30 % lighter than described still stays down
_SPOOL_TIME = 0.6  # s
_LONGEST_TICK = 0.5  # s; more is a leap of the clock
_LONGEST_FALL = 3.0  # s


class Supervisor:
    """Call `step` at the control rate, and pass `contact` on to the observer.

    Each request returns whether it was accepted, and why or why not.
    """

    def __init__(self, config: Config) -> None:
        self._config, self._given = config, config.supervisor
        self._vehicle = vehicle = Vehicle(config.require_vehicle("the supervisor"))
        self._controller, self._allocator = Controller(config), Allocator(vehicle)
        self._capability = Capability(config, vehicle)
        self._odometry = Odometry(vehicle, config.controller.rate)
        self._stillness, self._patience = Stillness(config), pose_patience(config)
        self._status = Status()
        self._now: float | None = None
        self._t = 0.0  # goes on evenly, whatever the caller's clock does
        self._since = 0.0  # when the mode on the ground, or the flight, began
        self._thrust = 0.0
        self._flight: Flight | None = None
        self._guarded = True

        self.reference: Reference | None = None  # None unless in flight
        self.contact = ContactSample(0.0, True)
        self.input_problem = ""  # set by the caller; arming is refused while it is not empty
        self.pace = self._capability.pace  # the `trajectory` section, lowered to what the vehicle can do

    @property
    def mode(self) -> Mode:
        return self._status.mode

    @property
    def reason(self) -> str:
        """For the last change of mode."""
        return self._status.reason

    @property
    def failsafe(self) -> str:
        """The first that changed the course of this flight; empty if none has."""
        return self._status.failsafe

    def arm(self, now: float) -> Answer:
        t = self._clock(now)
        if self.mode not in STOPPED:
            return False, "already armed"
        if objection := self._unready(t):
            return False, objection
        self._since, self._guarded, self._status.failsafe = t, True, ""
        return self._status.enter(Mode.ARMED, "armed on request")

    def take_off(self, now: float) -> Answer:
        t = self._clock(now)
        if self.mode is not Mode.ARMED:
            return False, "not armed" if self.mode in STOPPED else "already in flight"
        if objection := self._unready(t, settled=False):
            return False, objection
        self._since = t
        return self._status.enter(Mode.TAKING_OFF, "take-off on request")

    def hold(self, now: float) -> Answer:
        t = self._clock(now)
        return self._flight.hold(t) if self._flight else (False, "not in flight")

    def land(self, now: float) -> Answer:
        """On the ground, this disarms."""
        t = self._clock(now)
        if self._flight:
            return self._flight.land(t, "landing on request", failsafe=False)
        if self.mode in STOPPED:
            return True, "the rotors are already stopped"
        return self._status.enter(Mode.DISARMED, "disarmed on request")

    def kill(self, now: float) -> Answer:
        """Stop the rotors at once, wherever the vehicle is."""
        self._since, self._flight, self.reference = self._clock(now), None, None
        return self._status.enter(Mode.KILLED, "killed on request")

    def vet(self, trajectory: Trajectory) -> Vetted:
        """The slow part of `follow`. It changes nothing, so another thread may call it."""
        return self._capability.vet(trajectory)

    def follow(self, now: float, trajectory: Trajectory | Vetted, start: float | None = None) -> Answer:
        """`start` is when the trajectory's own time is zero; left out, now."""
        t = self._clock(now)
        if self._flight is None:
            return False, "trajectory refused: not in flight"
        elapsed = 0.0 if start is None else now - start
        objection = self._flight.objection(t)
        if not objection and not abs(elapsed) < MAX_DURATION:
            objection = "its stamp is on another clock; check use_sim_time, or leave the stamp at zero"
        if not objection:
            vetted = trajectory if isinstance(trajectory, Vetted) else self.vet(trajectory)
            objection = self._flight.follow(t, vetted, elapsed)
        if objection:
            return False, f"trajectory refused: {objection}"
        return self._status.enter(Mode.FOLLOWING, "following a trajectory")

    def go_to(self, now: float, position: Floats, yaw: float | None = None) -> Answer:
        """With no yaw, the heading is kept."""
        t = self._clock(now)
        if self._flight is None:
            return False, "goal refused: not in flight"
        if not (len(position) == 3 and math.hypot(*position, yaw or 0.0) < 1e8):
            return False, "goal refused: it is not a finite position and yaw"
        if objection := self._flight.objection(t) or self._flight.go_to(t, g.vector(position), yaw):
            return False, f"goal refused: {objection}"
        return self._status.enter(Mode.FOLLOWING, "going to a goal")

    def start_in_air(self, now: float, trajectory: Trajectory, guarded: bool = True) -> None:
        """For a simulation that begins in flight. Not guarded, no limit or failsafe applies."""
        t, spline = self._clock(now), as_spline(trajectory)
        self._guarded, self._status.failsafe = guarded, ""
        vetted = self.vet(spline)
        self._begin(t, Leg(vetted.spline or spline, t, vetted if vetted.spline else None), from_ground=False)
        self._status.enter(Mode.FOLLOWING, "started in the air")

    def step(self, now: float, state: State | None) -> Command:
        """The command for this tick, which is zero when disarmed. Pass the latest state, however old."""
        t = self._clock(now)
        is_new = self._odometry.receive(t, now, state)
        if self._flight is None:
            self._watch_ground(t)
        command = self._fly(t, self._flight, state if is_new else None) if self._flight else self._idle(t)
        self._thrust = command.thrust
        self._odometry.record(t, command)
        return command

    def _clock(self, now: float) -> float:
        if not math.isfinite(now):
            return self._t
        if self._now is not None:
            dt = now - self._now
            if -0.05 < dt < 0.0:  # A request may be stamped a little before the last tick.
                return self._t
            self._t += dt if 0.0 <= dt <= _LONGEST_TICK else 1.0 / self._config.controller.rate
        self._now = now
        return self._t

    def _set_contact(self, since: float, on_ground: bool) -> None:
        self.contact = ContactSample(max((self._now or 0.0) - (self._t - since), 0.0), on_ground)

    def _unready(self, t: float, settled: bool = True) -> str:
        """Why the rotors may not run on the ground."""
        estimate, given = self._odometry.latest, self._given
        if self.input_problem:
            return self.input_problem
        if estimate is None:
            if self._odometry.dropped:
                return "the odometry is unusable: it is not finite, or its clock differs from this one"
            return "no estimate yet: the observer is not running, or has had no pose"
        if (age := self._odometry.age(t)) > min(given.odometry_timeout, 0.1):
            return f"the odometry is {age:.2f} s old"
        if estimate.pose_age > self._patience:
            return f"the last pose is {estimate.pose_age:.2f} s old"
        if (tilt := g.tilt(estimate.attitude)) > given.max_ground_tilt * (1 / 3 if settled else 2 / 3):
            return (
                f"tilted by {math.degrees(tilt):.0f} degrees: level the vehicle, or check the camera's mount"
            )
        if not settled:
            return ""
        # The fence's floor is for flight: the vehicle may stand below it.
        x, y, z = estimate.position
        fence = Fence.around(estimate.position, given, on_ground=True)
        if fence.excess((x, y, max(z, fence.low[2]))) > 0.0 or z + given.take_off_height < fence.low[2]:
            return "outside the geofence"
        if z + 0.4 > fence.high[2]:
            return "the geofence leaves no room to take off"
        if not self.contact.on_ground or self._stillness.duration(t) < given.settle_time:
            return f"the estimate has not been still for {given.settle_time:g} s"
        return ""

    def _watch_ground(self, t: float) -> None:
        estimate, status = self._odometry.latest, self._status
        fresh = estimate is not None and estimate.pose_age + self._odometry.age(t) <= self._patience
        self._stillness.update(estimate if fresh else None)
        if status.mode in STOPPED:
            still = min(self._stillness.duration(t), t - self._since)
            if not self.contact.on_ground and (still > 0.4 or t - self._since > _LONGEST_FALL):
                self._set_contact(t - still, True)
        elif objection := self._unready(t, settled=False):
            status.enter(Mode.DISARMED, f"take-off aborted: {objection}", failsafe=True)
        elif status.mode is Mode.ARMED and t - self._since > self._given.idle_timeout:
            status.enter(Mode.DISARMED, f"no take-off within {self._given.idle_timeout:g} s")
        elif status.mode is Mode.TAKING_OFF and estimate and t - self._since >= _SPOOL_TIME:
            start = stay(estimate.position, g.heading(estimate.attitude))
            self._begin(t, Leg(start, t), from_ground=True).climb(t)

    def _begin(self, t: float, leg: Leg, from_ground: bool) -> Flight:
        place = g.vector(leg.motion(t)[0, :3])
        fence = Fence.around(place, self._given, from_ground)
        ground = place[2] if from_ground else None
        self._flight, self._since = (
            Flight(self._config, self._status, self._capability, fence, leg, ground),
            t,
        )
        self._controller.reset()
        self._odometry.begin_flight()
        self._stillness.update(None)
        self._set_contact(t, False)
        return self._flight

    def _idle(self, t: float) -> Command:
        if self.mode in STOPPED:
            return Command(0.0, np.zeros(3), np.zeros(self._vehicle.rotor_count))
        spooled = min((t - self._since) / _SPOOL_TIME, 1.0) if self.mode is Mode.TAKING_OFF else 0.0
        return self._allocator.allocate(self._vehicle.weight * (_IDLE + spooled * (_SPOOLED - _IDLE)), g.ZERO)

    def _fly(self, t: float, flight: Flight, state: State | None) -> Command:
        """`state` is None unless it is new."""
        estimate: Estimate | None = self._odometry.at(t)
        if self._guarded:
            flight.watch(t, estimate, min(self._odometry.age(t), t - self._since), self._thrust)
        else:
            flight.progress(t)
        if self.mode in STOPPED:
            self._flight, self.reference, self._since = None, None, t
            if flight.contact_time is not None:
                self._set_contact(flight.contact_time, True)
            return self._idle(t)
        if estimate and (state is None or estimate is not self._odometry.latest):
            state = estimate.state()
        self.reference = flight.reference(t)
        if flight.open_loop_thrust is not None:
            return self._allocator.allocate(flight.open_loop_thrust, g.ZERO)
        return self._controller.step(t, state and flight.for_control(state), self.reference)

"""One flight, from lift-off to touchdown: its requests and its failsafes."""

import math
from dataclasses import replace

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.control.feasibility import Capability, Fence, Vetted
from vtol_obsctl.control.guidance import Guidance, Leg
from vtol_obsctl.control.modes import STOPPED, Answer, Mode, Status
from vtol_obsctl.control.odometry import Estimate, jump
from vtol_obsctl.control.touchdown import Touchdown
from vtol_obsctl.control.trajectory import as_reference
from vtol_obsctl.control.watches import Stream, Timer
from vtol_obsctl.geometry import Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import Reference, State

_LOW = 0.25  # m; under this, an aborted take-off stops the rotors
_EMERGENCY_SPEED = 1.2  # m/s
_JUMP = 0.15  # m; more in one tick is a change of the estimate, not of the vehicle's place
_SETTLING = 0.4  # s for which the estimate keeps jumping once poses return
_RECOVERY = 1.0  # s of poses before the flight goes on
_REJOINING = 2.0  # s
_PROBE_INTERVAL = 1.5  # s
_BELOW_GROUND = 0.5  # m


class Flight:
    """It ends by entering a stopped mode. No failsafe ever undoes a landing."""

    def __init__(
        self,
        config: Config,
        status: Status,
        capability: Capability,
        fence: Fence,
        leg: Leg,
        ground: float | None,
    ) -> None:
        self._given, self._status, self._fence = config.supervisor, status, fence
        self._ground = ground  # the height at take-off
        self._max_tilt = config.controller.max_tilt + config.supervisor.tilt_margin
        pose = config.sensors.pose
        self._due = pose.latency + 1.0 / pose.rate  # the age at which a pose is normally replaced
        self._patience = pose_patience(config)
        self._feels_contact = config.sensors.accelerometer is not None
        self._guidance, self._stream = Guidance(capability, fence, leg), Stream()
        vehicle = config.require_vehicle("a flight")
        self._touchdown, self._snagged = Touchdown(vehicle.mass, vehicle.motor_time_constant), Timer()
        self._weight = vehicle.mass * g.GRAVITY
        self._most_torque = 0.6 * self._weight * math.sqrt(vehicle.inertia_matrix()[0, 0] / vehicle.mass)
        self._tilted, self._astray, self._outside, self._seeing = Timer(), Timer(), Timer(), Timer()
        self._steady, self._unprobed = Timer(), Timer()
        self._trim = np.zeros(3)  # the disturbance torque before any contact
        self._t = leg.origin
        self._judged_from = leg.origin + (
            2.0 if ground is None else 0.0
        )  # Started in the air, it must converge.
        self._last: Estimate | None = None
        self._wanted = leg.motion(leg.origin)
        self._doubted_until = -math.inf  # the estimate may jump until then
        self._turned_back = self._reckoning = False
        self._lifted = ground is None
        self._descent = 0.0  # m/s, while landing
        self.contact_time: float | None = None  # set if it ends on the ground

    def climb(self, t: float) -> None:
        z = float(self._wanted[0, 2])
        top = min(
            z + self._given.take_off_height, max(self._fence.high[2] - 0.2, 0.5 * (z + self._fence.high[2]))
        )
        self._guidance.lift_off(t, top)

    def hold(self, t: float) -> Answer:
        status = self._status
        if status.mode is Mode.TAKING_OFF and not self._lifted:
            return False, "it has not left the ground yet; land disarms"
        if status.mode is Mode.LANDING and (self._reckoning or t < self._doubted_until):
            return False, "it cannot hold without poses and odometry"
        if status.mode is Mode.LANDING and self._touchdown.testing:
            return False, "it is touching down"
        self._descent = 0.0
        self._guidance.stop(t)
        self._stream.bar()
        return status.enter(Mode.BLIND if status.mode is Mode.BLIND else Mode.HOLDING, "hold on request")

    def land(self, t: float, reason: str, failsafe: bool = True) -> Answer:
        if self._status.mode is Mode.LANDING:
            return True, "already landing"
        self._descend(t, self._given.landing_speed)
        self._stream.bar()
        return self._status.enter(Mode.LANDING, reason, failsafe)

    def objection(self, t: float) -> str:
        """Why a goal or a trajectory cannot be taken now. Each call counts as a request."""
        admitted, mode = self._stream.admits(t), self._status.mode
        if mode not in (Mode.HOLDING, Mode.FOLLOWING):
            return f"it is {mode.value.replace('_', ' ')}"
        return "" if admitted else f"the stream must pause for {Stream.GAP:g} s after: {self._status.reason}"

    def follow(self, t: float, vetted: Vetted, elapsed: float) -> str:
        return self._guidance.follow(t, vetted, elapsed)

    def go_to(self, t: float, goal: Vector, yaw: float | None) -> str:
        return self._guidance.go_to(t, goal, yaw)

    @property
    def open_loop_thrust(self) -> float | None:
        """To send with no torque in place of the controller's command, if not None."""
        return None if self._reckoning else self._touchdown.thrust

    def for_control(self, state: State) -> State:
        """While it presses down, leaning into the wind or against the ground's torque would tip it over."""
        if not self._touchdown.press:
            self._trim = state.disturbance_torque
            return state
        upwards = state.disturbance_force * np.array(g.UP)
        return replace(state, disturbance_force=upwards, disturbance_torque=self._trim)

    def reference(self, t: float) -> Reference:
        motion = self._wanted = self._guidance.motion(t)
        if self._descent and self._last:
            if self._touchdown.press:  # Pulling sideways against the ground would tip it over.
                motion[:2, :2] = self._last.motion()[:2, :2]
                motion[2, 2] -= self._touchdown.press
            elif self._last.pose_age > self._patience:  # Only the speed matters now; the place is a guess.
                motion[0, :2] = self._last.position[:2]
        return as_reference(motion)

    def watch(self, t: float, estimate: Estimate | None, age: float, thrust: float) -> None:
        """`age` is that of the last odometry, from which a stale `estimate` was reckoned."""
        dt, self._t = t - self._t, t
        self._watch_odometry(t, estimate, age)
        if estimate is None or self._status.mode in STOPPED:
            return
        if estimate is not self._last:
            self._watch_jumps(t, estimate, age)
        self._watch_ground(t, dt, estimate, thrust)
        checks = (
            self._watch_tilt,
            self._watch_load,
            self._watch_camera,
            self._watch_fence,
            self._watch_tracking,
        )
        for check in checks:
            if self._status.mode in STOPPED:
                return
            check(t, estimate)
        self.progress(t)

    def progress(self, t: float) -> None:
        mode = self._status.mode
        if mode is Mode.TAKING_OFF and self._guidance.finished(t):
            self._status.enter(Mode.HOLDING, "reached the take-off height")
        elif mode is Mode.FOLLOWING and self._guidance.ended(t):
            self._status.enter(Mode.HOLDING, "the trajectory has ended")

    def _descend(self, t: float, speed: float) -> None:
        self._descent = speed
        self._guidance.descend(t, speed)

    def _end(self, mode: Mode, reason: str, contact_time: float | None, failsafe: bool = True) -> None:
        self.contact_time = contact_time
        self._status.enter(mode, reason, failsafe)

    def _watch_odometry(self, t: float, estimate: Estimate | None, age: float) -> None:
        if age <= self._given.odometry_timeout:
            if self._reckoning and estimate:
                self._reckoning, self._last = False, None
                self._guidance.restart(t, estimate.motion())
                self._descend(t, self._given.landing_speed)
            return
        self._doubted_until = t + _SETTLING
        down = estimate is not None and self._ground is not None and estimate.position[2] < self._ground - 0.2
        if age > self._given.dead_reckoning_time or down:
            why = "it should be on the ground" if down else "the model can no longer be trusted"
            self._end(Mode.KILLED, f"no odometry for {age:.1f} s, and {why}", None)
        elif estimate and not self._reckoning:
            self._reckoning = True
            self._descend(t, max(_EMERGENCY_SPEED, self._given.landing_speed))
            self._status.enter(Mode.LANDING, "no odometry: descending on the model alone", True)

    def _watch_jumps(self, t: float, estimate: Estimate, age: float) -> None:
        last, self._last = self._last, estimate
        if estimate.pose_age > self._patience:
            self._doubted_until = t + _SETTLING
        if last is None or age > self._given.odometry_timeout or t < self._judged_from:
            return
        expected = g.add(last.position, last.velocity, estimate.time - last.time)
        size = g.norm(g.subtract(estimate.position, expected))
        if t < self._doubted_until:
            if estimate.pose_age < last.pose_age and size > 0.02 and not self._touchdown.testing:
                self._absorb(t, last, estimate)
        elif size > self._given.max_tracking_error and self._status.mode is not Mode.LANDING:
            # The map has moved. The plan, and the height of the ground, are in the old one.
            self._ground, self._lifted = None, True
            self._hold_here(t, estimate, f"the estimate jumped by {size:.1f} m")
        elif size > _JUMP:
            self._absorb(t, last, estimate)

    def _absorb(self, t: float, last: Estimate, estimate: Estimate) -> None:
        if self._descent:  # Where it lands matters less than landing calmly.
            self._guidance.restart(t, estimate.motion())
            self._descend(t, self._descent)
        else:
            change = jump(last, estimate)
            # A velocity that the reference takes on carries it further: never downwards, and not far.
            change[1, 2] = 0.0
            change[1] /= max(math.hypot(*change[1]), 1.0)
            self._guidance.absorb(t, change)
        self._wanted = self._guidance.motion(t)

    def _hold_here(self, t: float, estimate: Estimate, reason: str) -> None:
        self._guidance.restart(t, estimate.motion())
        self._wanted = self._guidance.motion(t)
        self._stream.bar()
        self._status.enter(Mode.HOLDING, reason, True)

    def _watch_ground(self, t: float, dt: float, estimate: Estimate, thrust: float) -> None:
        if self._reckoning:
            return
        if not self._lifted and self._ground is not None:
            height, tilt = estimate.position[2] - self._ground, g.tilt(estimate.attitude)
            self._lifted = height > min(_LOW, 0.5 * self._given.take_off_height)
            if tilt > self._given.max_ground_tilt and not self._lifted:
                return self._end(
                    Mode.KILLED, f"take-off aborted: tipped by {math.degrees(tilt):.0f} degrees", None
                )
            behind = self._wanted[0, 2] - estimate.position[2]
            if not self._lifted and (behind > 0.6 or self._status.mode is Mode.HOLDING):
                return self._end(Mode.DISARMED, "take-off aborted: it does not lift", t)
        descent = self._descent if self._wanted[1, 2] < -0.9 * self._descent else 0.0
        steady = self._steady.update(t, descent > 0.0) > 0.4
        blind = bool(self._descent) and self._feels_contact and estimate.pose_age > self._patience
        if blind or self._touchdown.thrust is not None:
            carried = self._touchdown.feel(t, dt, estimate, self._is_probe_due(t, estimate))
        else:
            carried = self._touchdown.see(t, dt, estimate, thrust, descent if steady else 0.0)
        if carried:
            reason = "landed" if self._descent else "it is resting on something"
            self._end(Mode.DISARMED, reason, self._touchdown.since, failsafe=not self._descent)

    def _is_probe_due(self, t: float, estimate: Estimate) -> bool:
        """Blind, the ground feels just like a steady descent. In case its blow was missed, test for it."""
        below = self._ground is not None and estimate.position[2] < self._ground - 1.0
        overdue = below or t - self._steady.since > 8.0
        due = self._unprobed.update(t, overdue and not self._touchdown.testing) >= _PROBE_INTERVAL
        if due and below:  # It may be sinking much more slowly than the estimate says, or not at all.
            self._descend(t, min(self._descent + 0.2, 2.0))
        return due

    def _watch_tilt(self, t: float, estimate: Estimate) -> None:
        tilt = g.tilt(estimate.attitude)
        lasted = self._tilted.update(t, tilt > self._max_tilt)
        if lasted >= 1.0:
            self._end(Mode.KILLED, f"tilted by {math.degrees(tilt):.0f} degrees for a second", None)
        elif lasted >= 0.0 and self._status.mode is not Mode.LANDING:
            self._guidance.restart(t, estimate.motion())
            self.land(t, f"tilted by {math.degrees(tilt):.0f} degrees")

    def _watch_load(self, t: float, estimate: Estimate) -> None:
        """Caught in a net or under a ceiling, the controller would go on to full thrust."""
        held = math.hypot(*estimate.torque[:2]) > self._most_torque or estimate.force[2] < -self._weight
        if self._snagged.update(t, held) >= 0.5:
            self.land(t, "something is holding it: the force or torque is beyond any model error")

    def _watch_camera(self, t: float, estimate: Estimate) -> None:
        given, status = self._given, self._status
        blind = estimate.pose_age > self._patience
        seeing, overdue = self._seeing.update(t, not blind), estimate.pose_age - self._due
        if status.mode is Mode.LANDING:
            lost = self._ground is not None and estimate.position[2] < self._ground - _BELOW_GROUND
            if seeing > _SETTLING and self._descent > given.landing_speed and not self._reckoning:
                self._descend(t, given.landing_speed)
            elif blind and lost and not self._feels_contact:
                self._end(Mode.KILLED, "blind, and it should be on the ground", None)
        elif not blind:
            if status.mode is Mode.BLIND and seeing >= _RECOVERY:
                going = self._guidance.resume(t)
                status.enter(Mode.FOLLOWING if going else Mode.HOLDING, "the camera is back")
        elif overdue > given.coast_time and not self._feels_contact:  # The model alone lasts only seconds.
            self.land(t, f"no pose for {overdue:.1f} s, and no accelerometer")
            self._descend(t, max(_EMERGENCY_SPEED, given.landing_speed))
        elif overdue > given.coast_time + given.blind_hold_time:
            self.land(t, f"no pose for {overdue:.1f} s")
        elif overdue > given.coast_time and status.mode is Mode.TAKING_OFF:
            self.land(t, "no pose during the take-off")
        elif overdue > given.coast_time and status.mode is not Mode.BLIND:
            self._guidance.pause(t)
            status.enter(Mode.BLIND, f"no pose for {overdue:.1f} s", True)

    def _watch_fence(self, t: float, estimate: Estimate) -> None:
        excess = self._fence.excess(estimate.position) if self._lifted else 0.0
        outside = self._outside.update(t, excess > 0.05)
        if excess < -0.05:
            self._turned_back = False
        if self._status.mode is Mode.LANDING or outside < 0.0:
            return
        if excess > self._given.fence_margin or outside > 5.0:
            self.land(t, f"{excess:.1f} m outside the geofence")
        elif not self._turned_back and self._status.mode is not Mode.BLIND:
            self._turned_back = True
            self._guidance.go_to(t, self._fence.inside(estimate.position, 0.5), None, checked=False)
            self._stream.bar()
            self._status.enter(Mode.HOLDING, "left the geofence: turning back", True)

    def _watch_tracking(self, t: float, estimate: Estimate) -> None:
        error = math.dist(estimate.position, self._wanted[0, :3].tolist())
        if self._astray.update(t, error > self._given.max_tracking_error and t > self._judged_from) < 0.2:
            return
        self._astray.update(t, False)
        reason = f"{error:.1f} m from the reference"
        rejoining = estimate.pose_age <= self._patience and t < self._doubted_until + _REJOINING
        if rejoining and not self._descent:  # It strayed while blind, and is still being slowed.
            miss = estimate.motion() - self._wanted
            miss[:, 3] = miss[2:] = miss[1, 2] = 0.0
            self._guidance.absorb(t, miss)
        elif self._status.mode is Mode.FOLLOWING:
            self._hold_here(t, estimate, reason)
        elif not self._touchdown.testing:
            self._guidance.restart(t, estimate.motion())
            if self._descent:
                self._descend(t, self._descent)
            self.land(t, reason)


def pose_patience(config: Config) -> float:
    """The age of the last pose beyond which the camera counts as lost, and not merely as late."""
    pose = config.sensors.pose
    return 0.15 + 1.5 * pose.latency + 3.0 / pose.rate

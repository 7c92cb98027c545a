"""The supervisor's view of the estimate: checked, watched for jumps, and carried over gaps by the model."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Array, ExtendedPose, Quaternion, Vector
from vtol_obsctl.signals import AS_DESCRIBED, MAX_LEAD, Command, Response, State
from vtol_obsctl.trajectory.splines import Motion
from vtol_obsctl.vehicle import MAX_RATE, Vehicle

_TRIM_TIME = 3.0  # s over which the disturbance is averaged
_LONGEST_STEP = 0.01  # s
_LARGEST, _FASTEST = 1e8, 1e3  # of a place or a load, and of a twist; more is no estimate
_OLDEST = 0.5  # s, of a state on arrival
# s, and ticks; feedback on an older estimate would push the vehicle over
_PROMPT_TIME, _PROMPT_TICKS = 0.02, 2.5
_COMMANDS_KEPT = 0.8  # s; enough to reckon from the oldest state
_LONGEST_GAP = 0.1  # s between estimates whose difference still tells the torque
_EARLY_MEMORY = 0.3  # of the flight so far, so that the take-off is soon forgotten


class Estimate(NamedTuple):
    """A `State` known to be finite, in plain floats, on the supervisor's clock."""

    time: float
    attitude: Quaternion
    position: Vector
    velocity: Vector = g.ZERO
    rate: Vector = g.ZERO
    force: Vector = g.ZERO
    torque: Vector = g.ZERO
    pose_age: float = 0.0
    response: Response = AS_DESCRIBED
    speed_doubt: float = 0.0

    def state(self) -> State:
        values = self.position, self.velocity, self.attitude, self.rate, self.force, self.torque
        return State(self.time, *map(np.array, values), self.pose_age, self.response, self.speed_doubt)  # type: ignore[call-arg, arg-type]

    def motion(self) -> Motion:
        motion = np.zeros((5, 4))
        motion[0], motion[1, :3] = (*self.position, g.heading(self.attitude)), self.velocity
        return motion


class Odometry:
    def __init__(self, vehicle: Vehicle, rate: float) -> None:
        self._vehicle = vehicle
        self._prompt = max(_PROMPT_TIME, _PROMPT_TICKS / rate)
        self._commands: deque[tuple[float, Command]] = deque(maxlen=math.ceil(_COMMANDS_KEPT * rate))
        self._made = np.zeros(4)  # the lagging rotors' wrench, while reckoning
        self._force = self._torque = g.ZERO  # averaged; the force is in the world frame
        self._reckoned: Estimate | None = None
        self._learnt = 0.0  # s
        self._stamp = math.nan
        self.latest: Estimate | None = None  # as received
        self.dropped = 0

    def age(self, t: float) -> float:
        return math.inf if self.latest is None else t - self.latest.time

    def is_prompt(self, t: float) -> bool:
        return self.age(t) <= self._prompt

    def receive(self, t: float, now: float, state: State | None) -> bool:
        """Whether the state is new and usable. `now` is the time t on the clock of its stamp."""
        if state is None or state.time == self._stamp:
            return False
        self._stamp = state.time
        estimate = _checked(t, now, state)
        if estimate is None or (self.latest and estimate.time <= self.latest.time + 1e-6):
            self.dropped += 1
            return False
        if self.latest and self._commands and estimate.time - self.latest.time < _LONGEST_GAP:
            self._learn(self.latest, estimate)
        self.latest, self._reckoned = estimate, None
        return True

    def begin_flight(self) -> None:
        self._force = self._torque = g.ZERO
        self._learnt = 0.0

    def _learn(self, before: Estimate, after: Estimate) -> None:
        """The torque comes from the commands and the change of rate, which leaves it no bias to integrate."""
        dt = after.time - before.time
        self._learnt += dt
        share = min(dt / min(_EARLY_MEMORY * self._learnt, _TRIM_TIME), 1.0)
        turned = g.apply(self._vehicle.inertia, g.subtract(after.rate, before.rate))
        torque = g.subtract(g.scale(turned, 1.0 / dt), g.vector(self._commands[-1][1].torque))
        self._torque = g.towards(self._torque, torque, share)
        self._force = g.towards(self._force, g.rotate(after.attitude, after.force), share)

    def record(self, t: float, command: Command) -> None:
        self._commands.append((t, command))

    def at(self, t: float) -> Estimate | None:
        """The latest estimate if it is prompt, and otherwise where the commands since must have led."""
        if self.latest is None or self.is_prompt(t) or not self._commands:
            return self.latest
        commands = [self._commands[-1]]
        if self._reckoned is None:
            self._reckoned, commands = self.latest, list(self._commands)
            self._made = _wrench(commands[0][1])
        for (begin, command), (end, _) in zip(commands, [*commands[1:], (t, None)]):
            sent, before = _wrench(command), self._made
            self._made = sent + self._vehicle.motor_memory(end - begin) * (before - sent)
            while (left := end - self._reckoned.time) > 1e-9:
                mean = (0.5 * (before + self._made)).tolist()
                self._reckoned = self._advanced(self._reckoned, mean, min(left, _LONGEST_STEP))
        return self._reckoned

    def _advanced(self, estimate: Estimate, wrench: list[float], dt: float) -> Estimate:
        vehicle, (t, q, position, velocity, rate, *_) = self._vehicle, estimate
        outside = g.unrotate(q, self._force)
        force = g.scale(g.add(outside, g.UP, wrench[0]), 1.0 / vehicle.mass)
        force = g.subtract(force, g.times(vehicle.drag, g.unrotate(q, velocity)))
        # The trim is mostly a centre of mass that is off, and grows with the lift.
        load = force[2] / g.GRAVITY
        trim = g.times(self._torque, (load, load, 1.0))
        spin = vehicle.angular_acceleration(rate, g.add(g.vector(wrench[1:]), trim))
        pose = g.flow(ExtendedPose(q, position, velocity), g.add(rate, spin, 0.5 * dt), force, dt)
        rate = g.limit(g.add(rate, spin, dt), MAX_RATE)
        return Estimate(t + dt, *pose, rate, outside, trim, estimate.pose_age + dt)


def jump(before: Estimate, after: Estimate) -> Motion:
    """The change in position, velocity and heading that the time between two estimates does not explain."""
    dt, motion = after.time - before.time, after.motion() - before.motion()
    motion[0, :3] -= dt * np.array(before.velocity)
    motion[0, 3] = g.wrap(motion[0, 3] - dt * before.rate[2])
    return motion


def _wrench(command: Command) -> Array:
    return np.array((command.thrust, *command.torque))


def _checked(t: float, now: float, state: State) -> Estimate | None:
    try:
        q = g.quaternion(state.quaternion_xyzw)
        values = state.position, state.velocity, state.angular_velocity
        p, v, w, force, torque = map(g.vector, (*values, state.disturbance_force, state.disturbance_torque))
        age, pose_age = float(now - state.time), float(state.pose_age)
    except (TypeError, ValueError, OverflowError):
        return None
    usable = (
        -MAX_LEAD <= age <= _OLDEST
        and pose_age > -1.0
        and 0.5 < math.hypot(*q) < 2.0
        and math.hypot(*p, *force, *torque) < _LARGEST
        and math.hypot(*v, *w) < _FASTEST
    )
    return (
        Estimate(t - age, g.normalize(q), p, v, w, force, torque, pose_age, state.response, state.speed_doubt)
        if usable
        else None
    )

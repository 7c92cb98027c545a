"""The paper's controller (section 5), with extensions for a real vehicle."""

import math

from vtol_obsctl import geometry as g
from vtol_obsctl.control.allocation import Allocator
from vtol_obsctl.control.attitude import Curve, DesiredAttitude, desired_attitude, limit_force
from vtol_obsctl.control.auxiliary import Auxiliary
from vtol_obsctl.control.gains import derive_gains
from vtol_obsctl.geometry import Quaternion, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import Command, Reference, State
from vtol_obsctl.vehicle import LEAST_LIFT, Vehicle

_THRUST_SHARE = 0.92  # of the rotors' most; the rest is left for torque
_MAX_HEADING_ERROR = 0.5  # rad; a larger one would bend the way that roll and pitch take
_COAST = 0.8  # s of blindness for which the estimate is still worth following closely
_BLIND_PACE = 0.5  # of the position bandwidth
_LONGEST_STEP = 0.05  # s
_LARGEST_INPUT = 1e8


class Controller:
    """Turns an estimate and a reference into a wrench that the rotors can make. Assumes flight."""

    def __init__(self, config: Config) -> None:
        self._vehicle = vehicle = Vehicle(config.require_vehicle("the controller"))
        self._allocator = Allocator(vehicle)
        self._gains = derive_gains(config, vehicle)
        options = config.controller
        self._extended = options.law == "extended"
        self._max_tilt = options.max_tilt
        self._cancels_disturbance = self._extended and options.disturbance_feedforward
        self._drag = vehicle.drag if self._extended and options.drag_feedforward else g.ZERO
        self._wanders_after = config.sensors.pose.blind_after + _COAST
        self.dropped = 0  # steps whose state or reference was unusable
        self.reset()

    def reset(self) -> None:
        """Forget the last flight."""
        self._auxiliary = Auxiliary(self._gains)
        self._time: float | None = None
        self._desired = DesiredAttitude(g.IDENTITY, g.ZERO, g.ZERO)
        self._pace = 1.0
        self._hover_thrust = self._vehicle.weight
        self._sent = self._made = (self._vehicle.weight, 0.0, 0.0, 0.0)  # before and after the motors' lag

    def step(self, now: float, state: State | None, reference: Reference) -> Command:
        """The command for this tick. Without a usable state and reference: hover thrust and no torque."""
        inputs = _checked(now, state, reference)
        if state is None or inputs is None:
            self.dropped += state is not None
            return self._send(self._hover_thrust, g.ZERO)
        q, (position, velocity, rate, outside_force, outside_torque, *path, yaw) = inputs
        if not self._cancels_disturbance:
            outside_force = outside_torque = g.ZERO
        self._advance(now, state.pose_age)
        mass = self._vehicle.mass

        # Body forces per unit mass that are not the rotors' thrust.
        drag = g.times(self._drag, g.unrotate(q, velocity))
        passive = g.add(g.scale(outside_force, 1.0 / mass), drag, -1.0)
        acceleration = g.add(g.rotate(q, g.add(passive, g.UP, self._made[0] / mass)), g.UP, -g.GRAVITY)
        error = (
            g.subtract(position, path[0]),
            g.subtract(velocity, path[1]),
            g.subtract(acceleration, path[2]),
        )
        force = self._wanted_force(q, velocity, passive, path, error)

        if self._extended:
            body_z = g.rotate(q, g.UP)
            along = passive[2] + self._drag[0] * g.dot(velocity, body_z)
            most = max(_THRUST_SHARE * self._vehicle.max_thrust / mass + along, 1.05 * g.GRAVITY)
            force = limit_force(force, LEAST_LIFT, most, self._max_tilt)
            thrust = mass * (g.dot(force[0], body_z) - along)
            self._hover_thrust = min(
                max(mass * (g.GRAVITY - along), 0.5 * self._vehicle.weight), 1.5 * self._vehicle.weight
            )
            yaw = _within_reach(yaw, g.heading(q))
        else:
            thrust = mass * g.norm(force[0])
        held = DesiredAttitude(self._desired.attitude, g.ZERO, g.ZERO)
        self._desired = desired_attitude(force, yaw) or held
        torque = g.subtract(self._torque(q, rate, self._desired), outside_torque)

        # Asking for more than the gap makes slow motors close it sooner.
        k, made = self._gains.overdrive, self._made
        return self._send(made[0] + k * (thrust - made[0]), g.add(made[1:], g.subtract(torque, made[1:]), k))

    def _advance(self, now: float, pose_age: float) -> None:
        dt = 0.0 if self._time is None else min(max(now - self._time, 0.0), _LONGEST_STEP)
        self._time = now
        self._auxiliary.advance(dt)
        memory = self._vehicle.motor_memory(dt)
        a, b, c, d = (sent + memory * (made - sent) for sent, made in zip(self._sent, self._made))
        self._made = a, b, c, d
        if self._extended:  # Blind, the estimate wanders and should not be chased; nor its jump afterwards.
            target = _BLIND_PACE if pose_age > self._wanders_after else 1.0
            self._pace += min(max(target - self._pace, -dt), 0.3 * dt)

    def _wanted_force(
        self, q: Quaternion, velocity: Vector, passive: Vector, path: list[Vector], error: Curve
    ) -> Curve:
        """The specific force to point the thrust along: the paper's g e3 - F, less the forces to cancel."""
        feedback, slip = self._auxiliary.feedback(error, self._pace)
        # Drag that is the same on every axis follows the velocity, whose derivatives are known. Of all
        # else, what lies along the thrust changes only its size, and the rest is taken as steady.
        even = self._drag[0]
        x, y, _ = g.add(passive, g.unrotate(q, velocity), even)
        steady = g.subtract((0.0, 0.0, g.GRAVITY), g.rotate(q, (x, y, 0.0)))
        force, first, second = (
            g.add(g.add(path[order + 2], feedback[order]), g.add(path[order + 1], slip[order]), even)
            for order in range(3)
        )
        return g.add(force, steady), first, second

    def _torque(self, q: Quaternion, rate: Vector, desired: DesiredAttitude) -> Vector:
        gains, inertia = self._gains, self._vehicle.inertia
        error = g.multiply(g.conjugate(q), desired.attitude)  # the paper's R~_c
        wanted_rate = g.rotate(error, desired.rate)
        feedback = g.add(
            g.times(gains.k_c1, g.attitude_error(error, g.HALF_TURN_COSINE)),
            g.times(gains.k_c2, g.subtract(wanted_rate, rate)),
        )
        feedforward = g.add(
            g.apply(inertia, g.rotate(error, desired.acceleration)),
            g.cross(wanted_rate, g.apply(inertia, wanted_rate)),
        )
        return g.add(feedback, feedforward)

    def _send(self, thrust: float, torque: Vector) -> Command:
        command = self._allocator.allocate(thrust, torque)
        self._sent = (command.thrust, *command.torque.tolist())
        return command


def _within_reach(yaw: Vector, heading: float) -> Vector:
    error = g.wrap(yaw[0] - heading)
    return heading + min(max(error, -_MAX_HEADING_ERROR), _MAX_HEADING_ERROR), yaw[1], yaw[2]


def _checked(now: float, state: State | None, reference: Reference) -> tuple[Quaternion, list[Vector]] | None:
    """The attitude and all the vectors as plain floats, or None if any is malformed or not finite."""
    if state is None:
        return None
    try:
        q = g.quaternion(state.quaternion_xyzw)
        vectors = [
            g.vector(values)
            for values in (
                state.position,
                state.velocity,
                state.angular_velocity,
                state.disturbance_force,
                state.disturbance_torque,
                reference.position,
                reference.velocity,
                reference.acceleration,
                reference.jerk,
                reference.snap,
                (reference.yaw, reference.yaw_rate, reference.yaw_acceleration),
            )
        ]
        usable = (
            math.isfinite(now) and 0.5 < math.hypot(*q) < 2.0 and sum(map(g.norm, vectors)) < _LARGEST_INPUT
        )
    except (TypeError, ValueError, OverflowError):
        return None
    return (g.normalize(q), vectors) if usable else None

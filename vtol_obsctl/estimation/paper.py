"""The paper's gain law (section 4), with each correction made at its pose's capture time.

The product runs the quaternion form of Appendix B, in ROS's frames.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.motors import MotorHistory
from vtol_obsctl.estimation.timeline import Instant, steps
from vtol_obsctl.geometry import Array, ExtendedPose, Quaternion, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import MeasuredPose, State
from vtol_obsctl.vehicle import MAX_RATE, Vehicle


@dataclass(slots=True)
class FixedBelief:
    time: float
    pose: ExtendedPose
    rate: Vector  # on the estimated body's axes
    residual: Quaternion  # the paper's R~_o: from the estimated body to the measured one
    pose_time: float
    position_square: float  # running mean squares of the innovation, per axis
    attitude_square: float


class PaperObserver:
    def __init__(self, config: Config, motors: MotorHistory) -> None:
        self._gains = config.observer.fixed
        self._sensor = config.sensors.pose
        self._vehicle = Vehicle(config.vehicle) if config.vehicle else None
        self._motors = motors

    def step(self, belief: FixedBelief | None, instant: Instant, on_ground: bool) -> FixedBelief | None:
        if belief is not None:
            belief = self._predict(belief, instant.time, on_ground)
        elif instant.pose is None:
            return None
        else:
            belief = self._start(instant.time, instant.pose)
        if instant.pose is not None:
            self._correct(belief, instant.pose)
        return belief

    def state(self, belief: FixedBelief, now: float, on_ground: bool) -> State:
        belief = self._predict(belief, now, on_ground)
        attitude, position, velocity = belief.pose
        rate = belief.rate
        if self._gains.attitude_output == "measured":
            attitude, rate = (
                g.multiply(attitude, g.conjugate(belief.residual)),
                g.rotate(belief.residual, rate),
            )
        return State(
            now,
            np.array(position),
            np.array(velocity),
            np.array(attitude),
            np.array(rate),
            pose_age=now - belief.pose_time,
        )

    def covariance(self, belief: FixedBelief, now: float, on_ground: bool) -> tuple[Array, Array]:
        """This law keeps none. The innovation's size, and the drift that the gains imply, stand in."""
        age = now - belief.pose_time
        squares = np.repeat((belief.position_square, belief.attitude_square), 3)
        twist = squares * np.repeat((self._gains.k_o2, self._gains.k_o1), 3) ** 2
        return np.diag(squares + twist * age**2), np.diag(twist)

    def magnetometer_disturbed(self, belief: FixedBelief) -> bool:
        return False

    def _start(self, t: float, measured: MeasuredPose) -> FixedBelief:
        pose = ExtendedPose(measured.attitude, measured.position, g.ZERO)
        if self._gains.start == "origin":
            pose = ExtendedPose(g.IDENTITY, g.ZERO, g.ZERO)
        noises = self._sensor.position_noise**2, self._sensor.attitude_noise**2
        return FixedBelief(t, pose, g.ZERO, g.IDENTITY, t, *noises)

    def _predict(self, belief: FixedBelief, end: float, on_ground: bool) -> FixedBelief:
        pose, rate, residual, vehicle = belief.pose, belief.rate, belief.residual, self._vehicle
        if on_ground:
            return replace(belief, time=end, pose=pose._replace(velocity=g.ZERO), rate=g.ZERO)
        for t, dt in steps(belief.time, end):
            if vehicle is None or not self._motors.known_at(t):
                force, spin = g.unrotate(pose.attitude, (0.0, 0.0, g.GRAVITY)), g.ZERO
            else:  # The wrench acts on the measured body's axes.
                (thrust, roll, pitch, yaw), _ = self._motors.mean(t, t + dt)
                drag = g.times(vehicle.drag, g.unrotate(pose.attitude, pose.velocity))
                force = g.subtract(g.unrotate(residual, (0.0, 0.0, thrust / vehicle.mass)), drag)
                spin = vehicle.angular_acceleration(g.rotate(residual, rate), (roll, pitch, yaw))
                spin = g.unrotate(residual, spin)
            pose = g.flow(pose, g.add(rate, spin, 0.5 * dt), force, dt)
            rate = g.limit(g.add(rate, spin, dt), MAX_RATE)
        return replace(belief, time=end, pose=pose, rate=rate)

    def _correct(self, belief: FixedBelief, measured: MeasuredPose) -> None:
        """The correction terms, integrated over the time since the last pose."""
        gains, (attitude, position, velocity) = self._gains, belief.pose
        dt = belief.time - belief.pose_time
        residual = g.multiply(g.conjugate(measured.attitude), attitude)
        error = g.attitude_error(residual)
        miss = g.subtract(measured.position, position)

        # While a correction acts its error decays, so a long interval never overshoots. Nor may the
        # rate or the velocity change by more than would have caused the whole error.
        turn = -math.expm1(-gains.k_o1 * dt)
        shift = -math.expm1(-gains.k_o2 * dt)
        most = 1.0 / dt if dt else 0.0
        if self._vehicle is None:
            push = g.scale(error, gains.k_o1**2 / 4.0)  # critically damped
        else:
            push = g.scale(g.apply(self._vehicle.inverse_inertia, error), gains.gamma_o)
        duration = min(turn / gains.k_o1, most * g.norm(error) / (g.norm(push) or 1.0))
        rate = g.add(g.rotate(residual, belief.rate), push, -duration)

        correction = g.exp_so3(g.scale(g.attitude_error(residual, g.HALF_TURN_COSINE), -turn))
        belief.residual = g.multiply(residual, correction)
        belief.rate = g.unrotate(belief.residual, rate)
        belief.pose = ExtendedPose(
            g.normalize(g.multiply(attitude, correction)),
            g.add(position, miss, shift),
            g.add(velocity, miss, min(gains.k_o3 * shift / gains.k_o2, most)),
        )
        belief.pose_time = belief.time
        share = -math.expm1(-dt)
        belief.position_square += share * (g.dot(miss, miss) / 3.0 - belief.position_square)
        belief.attitude_square += share * (g.norm(g.log_so3(residual)) ** 2 / 3.0 - belief.attitude_square)

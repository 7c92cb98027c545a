"""The gain law that takes its gains from a covariance: an error-state Kalman filter on SE2(3) x R^3."""

import math
from collections import Counter

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.criteria import Rest
from vtol_obsctl.estimation.kalman import motion as m
from vtol_obsctl.estimation.kalman.belief import MOTION, NOTHING, POSE, Belief
from vtol_obsctl.estimation.kalman.imu_correction import ImuCorrection
from vtol_obsctl.estimation.kalman.motion import Mode, ModelTerms
from vtol_obsctl.estimation.kalman.noise import (
    BLIND_SHARE,
    LAG_DOUBT,
    Drive,
    initial_variances,
    nominal_densities,
)
from vtol_obsctl.estimation.kalman.pose_correction import PoseCorrection
from vtol_obsctl.estimation.motors import MotorHistory
from vtol_obsctl.estimation.timeline import Instant, steps
from vtol_obsctl.geometry import Array, Quaternion
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import MeasuredPose, State
from vtol_obsctl.vehicle import MAX_RATE, Vehicle

_IDENTITY = np.eye(m.SIZE)
_LEARNT = np.r_[m.FORCE : m.FREE_FORCE, m.THRUST_GAIN : m.SIZE]  # of the vehicle, in flight
_FREE_FORCE = np.r_[m.FREE_FORCE : m.FREE_FORCE + 3]
_SUPPORT_TIME = 0.4  # s; in half that time, half the thrust loses 10 cm


class KalmanFilter:
    def __init__(self, config: Config, motors: MotorHistory, drops: Counter[tuple[str, str]]) -> None:
        self._vehicle = Vehicle(config.vehicle) if config.vehicle else None
        self._motors, self._drops, self._adapt = motors, drops, config.observer.adapt
        self._initial, self._densities = initial_variances(config), nominal_densities(config)
        self._poses, self._imu = PoseCorrection(config), ImuCorrection(config, self._vehicle, motors)
        self._blind_after = config.sensors.pose.blind_after
        self._sensor = config.sensors.pose
        self._carried: tuple[Belief, float, Quaternion, list[float]] | None = None

    def step(self, belief: Belief | None, instant: Instant, on_ground: bool) -> Belief | None:
        if belief is not None:
            belief = self._predict(belief, instant.time, on_ground)
            if instant.pose is not None:
                if not self._poses.apply(belief, instant.pose):
                    self._count(instant, "outlier")
                self._notice_support(belief, Rest(belief.time, instant.pose.position, instant.pose.attitude))
        elif instant.pose is not None:
            belief = self._start(instant.time, instant.pose, on_ground)
        else:
            return None
        blind = self._blind(belief)
        if instant.imu:
            self._imu.apply(belief, instant, blind)
        if belief.drive.due(belief.time):
            if self._adapt and not blind and belief.mode is not Mode.GROUND:
                belief.drive = belief.drive.adapted(belief.time, belief.corrections, belief.variances)
            belief.corrections = belief.variances = NOTHING
        if not _plausible(belief):
            self._count(instant, "the observer diverged and restarted")
            return None
        return belief

    def state(self, belief: Belief, now: float, on_ground: bool) -> State:
        start, mode = belief, self._mode(belief.time, on_ground, belief.held)
        if mode is not belief.mode:
            self._enter(start := belief.copy(), mode)
        t, q, x = start.time, start.attitude, start.mean
        if (
            self._carried
            and self._carried[0] is start
            and self._carried[1] <= min(now, self._motors.changed_from)
        ):
            _, t, q, x = self._carried  # Between camera frames, go on from the last tick.
        terms = None
        if mode is not Mode.GROUND:
            for begin, dt in steps(t, now):
                terms = self._terms(mode, q, x, begin, begin + dt)
                q, x = m.advance(q, x, terms, dt)
        self._carried, self._motors.changed_from = (start, now, q, x), math.inf
        force = torque = g.ZERO
        if self._vehicle and (terms := terms or self._terms(mode, q, x, now, now)):
            force = g.scale(terms.unmodelled_force(self._vehicle), self._vehicle.mass)
            torque = g.apply(self._vehicle.inertia, terms.unmodelled_spin)
        values = np.array((*x[m.POSITION : m.FORCE], *q, *force, *torque))
        position, velocity, rate, attitude = values[:3], values[3:6], values[6:9], values[9:13]
        return State(
            now, position, velocity, attitude, rate, values[13:16], values[16:], now - belief.pose_time
        )

    def covariance(self, belief: Belief, now: float, on_ground: bool) -> tuple[Array, Array]:
        if now > belief.time or on_ground != (belief.mode is Mode.GROUND):
            belief = self._predict(belief, now, on_ground)
        q = belief.attitude
        # ROS has the attitude's error about the world's axes, and the velocity on the true body's.
        to_ros = np.zeros((12, 12))
        to_ros[:3, m.POSITION : m.VELOCITY] = _IDENTITY[:3, :3]
        to_ros[3:6, :3] = g.rotation_matrix(q)
        to_ros[6:9, :3] = g.skew(g.unrotate(q, m.part(belief.mean, m.VELOCITY)))
        to_ros[6:, m.VELOCITY :] = _IDENTITY[:6, :6]
        result = to_ros.dot(belief.covariance[:12, :12]).dot(to_ros.T)
        result = 0.5 * (result + result.T)
        return result[:6, :6], result[6:, 6:]

    def magnetometer_disturbed(self, belief: Belief) -> bool:
        return belief.time < belief.magnetometer_from

    def _count(self, instant: Instant, reason: str) -> None:
        if not instant.counted:
            instant.counted = True
            self._drops["pose", reason] += 1

    def _blind(self, belief: Belief) -> bool:
        return belief.mode is Mode.MODEL and belief.time - belief.pose_time > self._blind_after

    def _mode(self, t: float, on_ground: bool, held: bool) -> Mode:
        if on_ground:
            return Mode.GROUND
        return Mode.MODEL if self._vehicle and not held and self._motors.known_at(t) else Mode.FREE

    def _terms(
        self, mode: Mode, q: Quaternion, x: list[float], start: float, end: float
    ) -> ModelTerms | None:
        if mode is not Mode.MODEL or self._vehicle is None:
            return None
        return ModelTerms(self._vehicle, q, x, *self._motors.mean(start, end))

    def _start(self, t: float, pose: MeasuredPose, on_ground: bool) -> Belief:
        mode = self._mode(t, on_ground, held=False)
        belief = Belief(
            time=t,
            attitude=pose.attitude,
            mean=[*g.ZERO, *pose.position] + [0.0] * (m.SIZE - m.VELOCITY),
            covariance=np.diag(self._initial),
            mode=mode,
            drive=Drive.start(self._densities[mode], t),
            pose_time=t,
            corrections=NOTHING,
            variances=NOTHING,
            scales=dict.fromkeys(("position", "attitude", *self._imu.sensors), (1.0, 1.0, 1.0)),
            resting=Rest(t, pose.position, pose.attitude),
        )
        belief.covariance[np.ix_(POSE, POSE)] = self._poses.noise(belief, pose)
        self._unlearn(belief)
        self._enter(belief, mode)
        return belief

    def _unlearn(self, belief: Belief) -> None:
        belief.restart(_LEARNT, 0.0, self._initial[_LEARNT])
        force, steady = m.FORCE + np.arange(3), m.STEADY_FORCE + np.arange(3)
        for rows, columns in ((force, force), (force, steady), (steady, force)):  # One includes the other.
            belief.covariance[rows, columns] += self._initial[steady]

    def _enter(self, belief: Belief, mode: Mode) -> None:
        if mode is Mode.GROUND:  # The load may change before the next flight, so that learns afresh.
            self._unlearn(belief)
            belief.restart(MOTION, 0.0, 0.02**2)
            belief.held = False
        elif mode is Mode.FREE:
            hover = g.unrotate(belief.attitude, (0.0, 0.0, g.GRAVITY))
            belief.restart(_FREE_FORCE, np.array(hover), self._initial[_FREE_FORCE])
        if belief.mode is Mode.GROUND and mode is not Mode.GROUND:  # It may have left a moment ago.
            belief.restart(MOTION, 0.0, 0.1**2)
            belief.resting = Rest(belief.time, m.part(belief.mean, m.POSITION), belief.attitude)
        belief.mode, belief.drive = mode, Drive.start(self._densities[mode], belief.time)
        belief.corrections = belief.variances = NOTHING

    def _predict(self, belief: Belief, end: float, on_ground: bool) -> Belief:
        belief = belief.copy()
        if (mode := self._mode(belief.time, on_ground, belief.held)) is not belief.mode:
            self._enter(belief, mode)
        q, x, P = belief.attitude, belief.mean, belief.covariance
        density = belief.drive.density * BLIND_SHARE if self._blind(belief) else belief.drive.density
        if mode is Mode.GROUND:
            P = P + np.diag(density * max(end - belief.time, 0.0))
        else:
            for start, dt in steps(belief.time, end):
                terms = self._terms(mode, q, x, start, start + dt)
                P = _propagate(P, m.jacobian(self._vehicle, q, x, terms), dt)
                gained = density * dt
                if terms:
                    for axis, pending in enumerate(terms.pending):
                        gained[m.RATE + axis] += (LAG_DOUBT * pending) ** 2 * dt
                P.ravel()[:: m.SIZE + 1] += gained
                q, x = m.advance(q, x, terms, dt)
        belief.time, belief.attitude, belief.mean, belief.covariance = end, q, x, P
        return belief

    def _notice_support(self, belief: Belief, now: Rest) -> None:
        """A vehicle that stays put on half the thrust it needs is held up, and what it teaches is false."""
        if self._vehicle is None or belief.mode is Mode.GROUND or not self._motors.known_at(belief.time):
            belief.resting = now
            return
        lifting = not belief.held and self._motors.at(belief.time)[0] > 0.5 * self._vehicle.weight
        if lifting or belief.resting.then(now, self._sensor) is now:
            belief.held, belief.resting = False, now
        elif not belief.held and belief.time - belief.resting.since > _SUPPORT_TIME:
            belief.held = True
            self._unlearn(belief)


def _propagate(P: Array, jacobian: Array, dt: float) -> Array:
    """F P F', with F = exp(jacobian dt) to second order. Only F's first rows differ from the identity."""
    change = jacobian * dt
    rows = change[:, : m.MOVING].dot(change)
    rows *= 0.5
    rows += change
    rows += _IDENTITY[: m.MOVING]
    moved = rows.dot(P)
    result = P.copy()
    result[: m.MOVING] = moved
    result[m.MOVING :, : m.MOVING] = moved[:, m.MOVING :].T
    result[: m.MOVING, : m.MOVING] = moved.dot(rows.T)
    return result


def _plausible(belief: Belief) -> bool:
    """False for NaN too."""
    rate, speed = g.norm(m.part(belief.mean, m.RATE)), g.norm(m.part(belief.mean, m.VELOCITY))
    return rate < 0.99 * MAX_RATE and speed < 1e3 and belief.covariance[m.VELOCITY, m.VELOCITY] < 1e12

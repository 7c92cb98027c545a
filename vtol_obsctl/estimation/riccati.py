"""The gain law that takes its gains from a covariance: an error-state Kalman filter on SE2(3) x R^3."""

import math
from collections import Counter
from dataclasses import dataclass
from operator import add

import numpy as np
from scipy.linalg.lapack import dposv

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation import motion as m
from vtol_obsctl.estimation.motion import Mode, ModelTerms
from vtol_obsctl.estimation.motors import MotorHistory
from vtol_obsctl.estimation.noise import T, Drive, initial_variances, rescaled
from vtol_obsctl.estimation.reconstruction import MeasuredPose
from vtol_obsctl.estimation.timeline import Instant
from vtol_obsctl.geometry import Array, Quaternion, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import State
from vtol_obsctl.vehicle import Vehicle

_LONGEST_STEP = 0.0125  # s
_IDENTITY = np.eye(m.SIZE)
_NOTHING = np.zeros(m.SIZE)
_ONES: Vector = (1.0, 1.0, 1.0)
_POSE = np.r_[m.POSITION : m.POSITION + 3, m.ATTITUDE : m.ATTITUDE + 3]
_POSE_ROWS = _IDENTITY[_POSE]
_FLIGHT = np.r_[m.VELOCITY : m.ACCELEROMETER_BIAS, m.THRUST_GAIN : m.SIZE]  # what the ground hides
_MOTION = np.r_[m.VELOCITY : m.FORCE]
_FREE_FORCE = np.r_[m.FREE_FORCE : m.FREE_FORCE + 3]
_LIMITS = (  # beyond these a learnt coefficient is no longer physical, and would upset the controller
    (m.THRUST_GAIN, -0.6, 1.0),
    *((m.TORQUE_GAIN + axis, -0.85, 2.0) for axis in range(3)),
    *((m.DAMPING + axis, -1.0, 20.0) for axis in range(3)),
)
_AGREEING_POSES = 3  # rejected poses that must agree with each other to overrule the gate
_LONGEST_REJECTION = 1.0  # s, after which the gate is overruled anyway
_MAGNETOMETER_PROBATION = 0.5  # s


@dataclass(slots=True)
class Belief:
    """Fields are replaced, never changed in place: copies share them."""

    time: float
    attitude: Quaternion
    mean: list[float]
    covariance: Array
    mode: Mode
    drive: Drive
    pose_time: float
    corrections: Array  # summed since the drive last adapted
    variances: Array  # of those corrections, as expected
    scales: dict[str, Vector]  # by sensor, the learnt factors on its given variances
    rejected: tuple[tuple[float, Array], ...] = ()  # time and residual of the first and the last in a row
    magnetometer_strikes: int = 0
    magnetometer_from: float = -math.inf  # when a disturbed one is trusted again

    def copy(self) -> "Belief":
        return Belief(
            self.time,
            self.attitude,
            self.mean,
            self.covariance,
            self.mode,
            self.drive,
            self.pose_time,
            self.corrections,
            self.variances,
            self.scales,
            self.rejected,
            self.magnetometer_strikes,
            self.magnetometer_from,
        )


class RiccatiLaw:
    def __init__(self, config: Config, motors: MotorHistory, drops: Counter[tuple[str, str]]) -> None:
        self._vehicle = Vehicle(config.vehicle) if config.vehicle else None
        self._motors, self._drops = motors, drops
        self._gate_square, self._adapt = config.observer.gate**2, config.observer.adapt
        self._initial = initial_variances(config)
        sensors = config.sensors
        self._pose_interval = 1.0 / sensors.pose.rate
        self._pose_variances = np.repeat((sensors.pose.position_noise, sensors.pose.attitude_noise), 3) ** 2
        self._blind_after = 0.1 + 3.0 * self._pose_interval
        # Variance and interval. The floors keep a noiseless simulation from making the filter singular.
        self._imu = {"gyro": (max(sensors.gyro.noise, 1e-3) ** 2, 0.005)}
        if accelerometer := sensors.accelerometer:
            self._imu["accelerometer"] = max(accelerometer.noise, 0.01) ** 2, 1.0 / accelerometer.rate
            self._arm, self._reads_gravity = accelerometer.position, accelerometer.measures == "gravity"
        if magnetometer := sensors.magnetometer:
            strength = g.norm(magnetometer.field)
            self._imu["magnetometer"] = max(magnetometer.noise / strength, 1e-3) ** 2, 1.0 / magnetometer.rate
            self._field = g.scale(magnetometer.field, 1.0 / strength)
        self._carried: tuple[Belief, float, Quaternion, list[float]] | None = None

    def step(self, belief: Belief | None, instant: Instant, on_ground: bool) -> Belief | None:
        if belief is not None and not self._sound(belief):
            self._drops["pose", "the observer diverged and restarted"] += not instant.counted
            belief, instant.counted = None, True
        if belief is not None:
            belief = self._predict(belief, instant.time, on_ground)
            if instant.pose is not None:
                self._correct_pose(belief, instant.pose, instant)
        elif instant.pose is not None:
            belief = self._start(instant.time, instant.pose, on_ground)
        else:
            return None
        self._correct_imu(belief, instant)
        if self._adapt and belief.mode is not Mode.GROUND and belief.drive.due(belief.time):
            belief.drive = belief.drive.adapted(belief.time, belief.corrections, belief.variances)
            belief.corrections = belief.variances = _NOTHING
        return belief

    def state(self, belief: Belief, now: float, on_ground: bool) -> State:
        mode = self._mode(belief.time, on_ground)
        start = belief
        if mode is not belief.mode:
            self._enter(start := belief.copy(), mode)
        t, q, x = start.time, start.attitude, start.mean
        if (
            self._carried
            and self._carried[0] is start
            and self._carried[1] <= min(now, self._motors.changed_from)
        ):
            _, t, q, x = self._carried  # between camera frames, go on from the last tick
        self._motors.changed_from = math.inf
        if mode is not Mode.GROUND:
            for begin, dt in _steps(t, now):
                q, x = m.advance(q, x, self._terms(mode, q, x, begin, begin + dt), dt)
        self._carried = start, now, q, x
        force = torque = g.ZERO
        if self._vehicle and (terms := self._terms(mode, q, x, now, now)):
            force = g.scale(terms.unmodelled_force(self._vehicle), self._vehicle.mass)
            torque = g.apply(self._vehicle.inertia, terms.unmodelled_spin)
        values = np.array((*x[m.POSITION : m.FORCE], *q, *force, *torque))
        return State(
            now,
            values[:3],
            values[3:6],
            values[9:13],
            values[6:9],
            values[13:16],
            values[16:],
            now - belief.pose_time,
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
        result = to_ros @ belief.covariance[:12, :12] @ to_ros.T
        return result[:6, :6], result[6:, 6:]

    def magnetometer_disturbed(self, belief: Belief) -> bool:
        return belief.time < belief.magnetometer_from

    @staticmethod
    def _sound(belief: Belief) -> bool:
        x = belief.mean
        return g.norm(m.part(x, m.RATE)) < 100.0 and g.norm(m.part(x, m.VELOCITY)) < 1e3

    def _mode(self, t: float, on_ground: bool) -> Mode:
        if on_ground:
            return Mode.GROUND
        return Mode.MODEL if self._vehicle and self._motors.known_at(t) else Mode.FREE

    def _terms(
        self, mode: Mode, q: Quaternion, x: list[float], start: float, end: float
    ) -> ModelTerms | None:
        if mode is not Mode.MODEL or self._vehicle is None:
            return None
        return ModelTerms(self._vehicle, q, x, self._motors.mean(start, end))

    def _start(self, t: float, pose: MeasuredPose, on_ground: bool) -> Belief:
        mode = self._mode(t, on_ground)
        scales = dict.fromkeys(("position", "attitude", *self._imu), _ONES)
        x = [0.0] * m.SIZE
        x[m.POSITION : m.VELOCITY] = pose.position
        covariance = np.diag(self._initial)
        belief = Belief(
            t, pose.attitude, x, covariance, mode, Drive.start(mode, t), t, _NOTHING, _NOTHING, scales
        )
        covariance[np.ix_(_POSE, _POSE)] = self._pose_noise(belief, pose)
        self._enter(belief, mode)
        return belief

    def _enter(self, belief: Belief, mode: Mode) -> None:
        if mode is Mode.GROUND:  # The load may change before the next flight, so that learns afresh.
            _restart(belief, _FLIGHT, 0.0, self._initial[_FLIGHT])
            _restart(belief, _MOTION, 0.0, 0.02**2)
        elif mode is Mode.FREE:
            hover = g.unrotate(belief.attitude, (0.0, 0.0, g.GRAVITY))
            _restart(belief, _FREE_FORCE, np.array(hover), self._initial[_FREE_FORCE])
        if belief.mode is Mode.GROUND and mode is not Mode.GROUND:  # It may have left a moment ago.
            _restart(belief, _MOTION, 0.0, 0.1**2)
        belief.mode, belief.drive = mode, Drive.start(mode, belief.time)
        belief.corrections = belief.variances = _NOTHING

    def _predict(self, belief: Belief, end: float, on_ground: bool) -> Belief:
        belief = belief.copy()
        if (mode := self._mode(belief.time, on_ground)) is not belief.mode:
            self._enter(belief, mode)
        q, x, P, density = belief.attitude, belief.mean, belief.covariance, belief.drive.density
        if mode is Mode.MODEL and end - belief.pose_time > self._blind_after:
            # Blind, the IMU cannot tell a gust from a tilt. Believing in gusts makes the tilt wander.
            density = density * T["blind"] ** 2
        if mode is Mode.GROUND:
            P = P + np.diag(density * max(end - belief.time, 0.0))
        else:
            for start, dt in _steps(belief.time, end):
                terms = self._terms(mode, q, x, start, start + dt)
                change = m.jacobian(self._vehicle, q, x, terms)
                change *= dt
                transition = change.dot(change)
                transition *= 0.5
                transition += change
                transition += _IDENTITY
                P = transition.dot(P).dot(transition.T)
                P.ravel()[:: m.SIZE + 1] += density * dt
                q, x = m.advance(q, x, terms, dt)
        belief.time, belief.attitude, belief.mean, belief.covariance = end, q, x, P
        return belief

    def _pose_noise(self, belief: Belief, pose: MeasuredPose) -> Array:
        scales = np.array(belief.scales["position"] + belief.scales["attitude"])
        if pose.covariance is None:
            return np.diag(scales * self._pose_variances + 1e-8)
        # A covariance from the geometry is widened as a whole, to keep its correlations, and never narrowed.
        return pose.covariance * max(scales.mean(), 1.0) + 1e-8 * _IDENTITY[:6, :6]

    def _correct_pose(self, belief: Belief, pose: MeasuredPose, instant: Instant) -> None:
        miss = g.subtract(pose.position, m.part(belief.mean, m.POSITION))
        residual = np.array(miss + g.between(belief.attitude, pose.attitude))
        noise = self._pose_noise(belief, pose)
        HP = belief.covariance[_POSE]
        S = HP[:, _POSE] + noise
        limit = self._gate_square + 6.0  # six dimensions
        accepted = _distance_square(S, residual) <= limit
        if self._adapt and (accepted or belief.rejected):  # A lone outlier says nothing of the noise.
            ratios = (residual * residual / S.diagonal()).tolist()
            least = 1e-3 if pose.covariance is None else 1.0
            belief.scales = belief.scales | {
                name: rescaled(belief.scales[name], m.part(ratios, start), self._pose_interval, least)
                for name, start in (("position", 0), ("attitude", 3))
            }
        if not accepted:
            belief.rejected = (
                *belief.rejected[:1],
                *belief.rejected[1:][1 - _AGREEING_POSES :],
                (belief.time, residual),
            )
            if not self._gate_is_wrong(belief, S, limit):
                self._drops["pose", "outlier"] += not instant.counted
                instant.counted = True
                return
            self._doubt(belief, residual)
            HP = belief.covariance[_POSE]
            S = HP[:, _POSE] + noise
        _update(belief, HP, S, residual)
        belief.pose_time, belief.rejected = belief.time, ()

    @staticmethod
    def _gate_is_wrong(belief: Belief, S: Array, limit: float) -> bool:
        """Outliers scatter. Rejected poses that line up, or that never end, mean that the belief is off."""
        if len(belief.rejected) < _AGREEING_POSES:
            return False
        if belief.time - belief.rejected[0][0] > _LONGEST_REJECTION:
            return True
        first, second, third = (residual for _, residual in belief.rejected[-_AGREEING_POSES:])
        bend = _distance_square(6.0 * S, first - 2.0 * second + third)
        return bend <= max(limit, 0.002 * _distance_square(S, third))

    def _doubt(self, belief: Belief, residual: Array) -> None:
        """Widen the covariance to admit the rejected poses, and the motion that would explain their trend."""
        then, earlier = belief.rejected[-_AGREEING_POSES]
        trend = (residual - earlier) / (belief.time - then)
        widening = 0.1 * self._initial
        widening[m.THRUST_GAIN :] = 0.0
        widening[_POSE] = 100.0 * np.repeat((residual[:3] @ residual[:3], residual[3:] @ residual[3:]), 3)
        widening[_MOTION] = np.minimum(np.repeat((trend[:3] @ trend[:3], trend[3:] @ trend[3:]), 3), 100.0)
        belief.covariance = belief.covariance + np.diag(widening)

    def _correct_imu(self, belief: Belief, instant: Instant) -> None:
        """All of an instant's IMU readings in one update, which costs little more than one of them."""
        q, x = belief.attitude, belief.mean
        H = np.zeros((9, m.SIZE))
        seen: list[tuple[str, Vector]] = []
        if instant.accelerometer is not None:
            if belief.mode is Mode.GROUND or self._reads_gravity:
                expected = m.expect_vector(H, q, x, (0.0, 0.0, g.GRAVITY), m.ACCELEROMETER_BIAS)
            else:
                expected = m.expect_force(
                    H, q, x, self._terms(belief.mode, q, x, belief.time, belief.time), self._arm
                )
            seen.append(("accelerometer", g.subtract(instant.accelerometer, expected)))
        if instant.magnetometer is not None:
            expected = m.expect_vector(H[3 * len(seen) :], q, x, self._field, m.MAGNETOMETER_BIAS)
            seen.append(("magnetometer", g.subtract(instant.magnetometer, expected)))
        if instant.gyro is not None:
            seen.append(("gyro", g.subtract(instant.gyro, m.expect_rate(H[3 * len(seen) :], x))))
        if not seen:
            return
        H = H[: 3 * len(seen)]
        HP = H.dot(belief.covariance)
        S = HP.dot(H.T)
        predicted = S.diagonal().tolist()
        belief.scales = belief.scales.copy()
        residuals: list[float] = []
        noises: list[float] = []
        for index, (name, residual) in enumerate(seen):
            residuals += residual
            noises += self._weigh(belief, name, residual, m.part(predicted, 3 * index))
        S.ravel()[:: len(S) + 1] += noises
        _update(belief, HP, S, np.array(residuals))

    def _weigh(self, belief: Belief, name: str, residual: Vector, predicted: Vector) -> Vector:
        """The variances to use for one IMU reading. Updates what is known of the sensor."""
        variance, interval = self._imu[name]
        noise = g.scale(belief.scales[name], variance)
        (a, b, c), (sa, sb, sc) = residual, g.add(predicted, noise)
        ratios = a * a / sa, b * b / sb, c * c / sc
        excess = sum(ratios) / self._gate_square
        if name == "magnetometer":
            belief.magnetometer_strikes = min(
                max(belief.magnetometer_strikes + (2 if excess > 1.0 else -1), 0), 10
            )
            if belief.magnetometer_strikes == 10:
                belief.magnetometer_from = belief.time + _MAGNETOMETER_PROBATION
            if excess > 1.0 or self.magnetometer_disturbed(belief):
                return 1e12, 1e12, 1e12
        if self._adapt:  # On the ground the rotors are still, and the quiet would not last.
            belief.scales[name] = rescaled(
                belief.scales[name], ratios, interval, 1.0 if belief.mode is Mode.GROUND else 0.1
            )
        if excess > 1.0:  # It may be a real blow, so let it pull, but no harder than one at the gate.
            return g.add(noise, (sa, sb, sc), math.sqrt(excess) - 1.0 if excess < 25.0 else excess / 6.0)
        return noise


def _steps(start: float, end: float) -> list[tuple[float, float]]:
    count = math.ceil((end - start) / _LONGEST_STEP - 1e-4)
    dt = (end - start) / count if count > 0 else 0.0
    return [(start + index * dt, dt) for index in range(count)]


def _distance_square(S: Array, residual: Array) -> float:
    _, solved, failed = dposv(S, residual)
    return math.inf if failed else float(residual @ solved)


def _restart(belief: Belief, states: np.ndarray, mean: Array | float, variances: Array | float) -> None:
    x, P = np.array(belief.mean), belief.covariance.copy()
    x[states] = mean
    P[states] = P[:, states] = 0.0
    P[states, states] = variances
    belief.mean, belief.covariance = x.tolist(), P


def _update(belief: Belief, HP: Array, S: Array, residual: Array) -> None:
    _, gain, failed = dposv(S, HP)  # the Kalman gain, transposed
    if failed:  # Rounding has made the covariance indefinite: keep its sizes and drop its correlations.
        belief.covariance = np.diag(np.abs(belief.covariance.diagonal()))
        return
    correction = residual.dot(gain)
    reduction = gain.T.dot(HP)
    P = belief.covariance - reduction
    P = P + P.T
    P *= 0.5
    q, old = belief.attitude, belief.mean
    change = correction.tolist()
    change[m.VELOCITY : m.RATE] = g.rotate(q, m.part(change, m.VELOCITY))
    x = [0.0, 0.0, 0.0, *map(add, old[3:], change[3:])]
    for index, low, high in _LIMITS:
        if not low <= x[index] <= high:
            x[index] = min(max(x[index], low), high)
    belief.attitude = g.normalize(g.multiply(q, g.exp_so3(m.part(change, m.ATTITUDE))))
    belief.mean, belief.covariance = x, P
    belief.corrections = belief.corrections + correction
    belief.variances = belief.variances + reduction.diagonal()

"""The Kalman filter's use of a pose: its noise, the outlier gate, and recovery when the gate is wrong."""

import math

import numpy as np
from scipy.linalg.lapack import dposv

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.kalman import motion as m
from vtol_obsctl.estimation.kalman.belief import MOTION, POSE, Belief
from vtol_obsctl.estimation.kalman.motion import Mode
from vtol_obsctl.estimation.kalman.noise import initial_variances, rescaled
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import MeasuredPose

_FLOOR = 1e-8 * np.eye(6)  # keeps a noiseless simulation from making the filter singular
_TORQUE = np.r_[m.TORQUE : m.TORQUE + 3]
_LEAST_SCALE = 0.1  # of the given variances
_KNEE = 3.0  # sigmas, beyond which a residual pulls no harder as it grows
_KNEES_WITH_MODEL = np.repeat((_KNEE, 1.5), 3)
_LONGEST_REJECTION = 1.0  # s, after which the gate is overruled whatever the poses look like
_SURPRISE = 2.2  # sigmas; noise alone passes it twice running, the same way, once in 2500 poses
_SURPRISE_TIME = 0.1  # s within which an unforeseen push is taken to have acted


class PoseCorrection:
    def __init__(self, config: Config) -> None:
        sensor = config.sensors.pose
        self._interval = 1.0 / sensor.rate
        self._variances = np.repeat((sensor.position_noise, sensor.attitude_noise), 3) ** 2
        self._adapt = config.observer.adapt
        # In six dimensions, with room for the heavy tails of real poses, which the knees tame.
        self._limit = 2.0 * (config.observer.gate**2 + 6.0)
        self._doubt = 0.1 * initial_variances(config)
        self._doubt[m.THRUST_GAIN :] = 0.0

    def noise(self, belief: Belief, pose: MeasuredPose) -> Array:
        scales = np.array(belief.scales["position"] + belief.scales["attitude"])
        if pose.covariance is None:
            return np.diag(scales * self._variances) + _FLOOR
        # A covariance from the geometry is widened as a whole, to keep its correlations, and never narrowed.
        return pose.covariance * max(scales.mean(), 1.0) + _FLOOR

    def apply(self, belief: Belief, pose: MeasuredPose) -> bool:
        """Correct the belief, unless the pose is an outlier."""
        miss = g.subtract(pose.position, m.part(belief.mean, m.POSITION))
        residual = np.array(miss + g.between(belief.attitude, pose.attitude))
        noise = self.noise(belief, pose)
        gate = S = belief.covariance[POSE][:, POSE] + noise
        if pose.covariance is None:  # However quiet the poses have been, the noise that was given is allowed.
            gate = S + np.diag(np.maximum(self._variances - noise.diagonal(), 0.0))
        accepted = _distance_square(gate, residual) <= self._limit
        if self._adapt and (accepted or belief.rejected):  # A lone outlier says nothing of the noise.
            ratios = (residual * residual / S.diagonal()).tolist()
            least = _LEAST_SCALE if pose.covariance is None else 1.0
            belief.scales = belief.scales | {
                name: rescaled(belief.scales[name], m.part(ratios, start), self._interval, least)
                for name, start in (("position", 0), ("attitude", 3))
            }
        if not accepted:
            first, later = belief.rejected[:1], belief.rejected[1:]
            belief.rejected = (*first, *later[-2:], (belief.time, residual))
            if not self._gate_is_wrong(belief, gate):
                return False
            self._admit_rejected(belief)
        _update_robustly(belief, residual, noise, self._interval)
        belief.pose_time, belief.rejected = belief.time, ()
        return True

    def _gate_is_wrong(self, belief: Belief, S: Array) -> bool:
        """Outliers scatter. Three in a row that line up, or a run that never ends, mean the belief is off."""
        if len(belief.rejected) < 3:
            return False
        if belief.time - belief.rejected[0][0] > _LONGEST_REJECTION:
            return True
        first, second, third = (residual for _, residual in belief.rejected[-3:])
        bend = _distance_square(6.0 * S, first - 2.0 * second + third)
        return bend <= max(0.5 * self._limit, 0.002 * _distance_square(S, third))

    def _admit_rejected(self, belief: Belief) -> None:
        """Widen the covariance for the rejected poses, and for the motion that would explain their trend."""
        (then, earlier), _, (now, residual) = belief.rejected[-3:]
        trend = _squares((residual - earlier) / (now - then))
        widening = self._doubt.copy()
        widening[POSE] = 100.0 * _squares(residual)
        widening[MOTION] = np.minimum(trend, 100.0)
        widening[m.FORCE : m.STEADY_FORCE] += np.minimum(trend / _SURPRISE_TIME**2, 100.0)
        belief.covariance = belief.covariance + np.diag(widening)


def _update_robustly(belief: Belief, residual: Array, noise: Array, interval: float) -> None:
    modelled = belief.mode is Mode.MODEL
    P = 0.5 * (belief.covariance + belief.covariance.T)  # Rounding makes it drift from symmetric.
    S = P[POSE][:, POSE] + noise
    sigmas = np.sqrt(np.abs(S.diagonal()))
    excess = sigmas * np.maximum(np.abs(residual) / (_KNEES_WITH_MODEL if modelled else _KNEE) - sigmas, 0.0)
    if modelled:
        # A turn that no torque explains is first taken for the camera's: a step in attitude, not a rate.
        # If the next pose goes on the same way, it was a torque after all.
        surprise = np.where(np.abs(residual[3:]) > _SURPRISE * sigmas[3:], residual[3:], 0.0)
        lasting = np.maximum(surprise * belief.surprise, 0.0) / interval**2
        P[POSE[3:], POSE[3:]] += excess[3:]

        P[_TORQUE, _TORQUE] += 0.2 * lasting / _SURPRISE_TIME**2
        belief.surprise = g.vector(surprise)
    belief.covariance = P
    belief.update(P[POSE], S + np.diag(excess), residual)


def _squares(residual: Array) -> Array:
    """The squared length of the linear and of the angular half, on each of its axes."""
    return np.repeat((residual[:3] @ residual[:3], residual[3:] @ residual[3:]), 3)


def _distance_square(S: Array, residual: Array) -> float:
    _, solved, failed = dposv(S, residual)
    return math.inf if failed else float(residual @ solved)

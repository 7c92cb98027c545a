"""The `riccati` law's use of the accelerometer, the magnetometer and the optional gyro."""

import math

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation import motion as m
from vtol_obsctl.estimation.belief import Belief
from vtol_obsctl.estimation.motion import Mode, ModelTerms
from vtol_obsctl.estimation.noise import rescaled
from vtol_obsctl.estimation.timeline import Instant
from vtol_obsctl.geometry import Array, Vector
from vtol_obsctl.parameters.config import Config

_SUPPORT: Vector = (0.0, 0.0, g.GRAVITY)
_IGNORED: Vector = (1e12, 1e12, 1e12)
_GYRO_INTERVAL = 0.005  # s; only sets how fast its noise adapts
_LEAST_SCALE = 0.1  # of the given variances
_HARDEST_BLOW = 80.0  # m/s^2; beyond this a reading is more likely a glitch
_BLOW_DOUBT = 0.5  # the share of a blow that the samples may have missed or made up
_VELOCITY = np.r_[m.VELOCITY : m.RATE]
_STRIKES = 10  # two for each outlier, less one for each good reading, mark a magnetometer as disturbed
_PROBATION = 0.5  # s of good readings before it is believed again


class ImuCorrection:
    def __init__(self, config: Config) -> None:
        sensors = config.sensors
        self._gate_square, self._adapt = config.observer.gate**2, config.observer.adapt
        # Variance and interval. The floors keep a noiseless simulation from making the filter singular.
        self.sensors = {"gyro": (max(sensors.gyro.noise, 1e-3) ** 2, _GYRO_INTERVAL)}
        if accelerometer := sensors.accelerometer:
            self.sensors["accelerometer"] = max(accelerometer.noise, 0.01) ** 2, 1.0 / accelerometer.rate
            self._arm, self._reads_gravity = accelerometer.position, accelerometer.measures == "gravity"
        if magnetometer := sensors.magnetometer:
            strength = g.norm(magnetometer.field)
            self.sensors["magnetometer"] = (
                max(magnetometer.noise / strength, 1e-3) ** 2,
                1.0 / magnetometer.rate,
            )
            self._field = g.scale(magnetometer.field, 1.0 / strength)

    def apply(self, belief: Belief, instant: Instant, terms: ModelTerms | None, blind: bool) -> None:
        """All of an instant's readings in one update, which costs little more than one of them."""
        q, x = belief.attitude, belief.mean
        H = np.zeros((9, m.SIZE))
        seen: list[tuple[str, Vector]] = []
        if instant.accelerometer is not None:
            if belief.mode is Mode.GROUND or self._reads_gravity:
                expected = m.expect_vector(H, q, x, _SUPPORT, m.ACCELEROMETER_BIAS)
            else:
                expected = m.expect_force(H, q, x, terms, self._arm)
            seen.append(("accelerometer", g.subtract(instant.accelerometer, expected)))
        if instant.magnetometer is not None:
            expected = m.expect_vector(H[3 * len(seen) :], q, x, self._field, m.MAGNETOMETER_BIAS)
            seen.append(("magnetometer", g.subtract(instant.magnetometer, expected)))
        if instant.gyro is not None:
            seen.append(("gyro", g.subtract(instant.gyro, m.expect_rate(H[3 * len(seen) :], x))))
        if not seen:
            return
        H = H[: 3 * len(seen)]
        if blind and terms:
            self._admit_ground(belief, seen[0][1][2], H[2])
        HP = H.dot(belief.covariance)
        S = HP.dot(H.T)
        variances = S.diagonal().tolist()
        belief.scales = belief.scales.copy()
        residuals: list[float] = []
        totals: list[float] = []
        for index, (name, residual) in enumerate(seen):
            residuals += residual
            totals += self._weigh(belief, name, residual, m.part(variances, 3 * index))
        S.flat[:: len(S) + 1] = totals
        # Blind, the slow states are not observable, and what linearisation seems to say of them is false.
        belief.update(HP, S, np.array(residuals), m.STEADY_FORCE if blind else m.SIZE)
        if terms and not self._reads_gravity:
            self._take_blow(belief, seen[0][1], m.part(variances, 0))

    def _admit_ground(self, belief: Belief, upwards: float, row: Array) -> None:
        """Blind, the speed is so uncertain that the ground's push would pass for drag. Make it a force."""
        noise = self.sensors["accelerometer"][0] * belief.scales["accelerometer"][2]
        if upwards**2 > 16.0 * (row.dot(belief.covariance).dot(row) + noise) and abs(upwards) < _HARDEST_BLOW:
            belief.covariance = belief.covariance.copy()
            belief.covariance[m.FORCE + 2, m.FORCE + 2] += upwards**2

    def _take_blow(self, belief: Belief, residual: Vector, predicted: Vector) -> None:
        """A force far outside the model, such as the ground's at touchdown, still changes the velocity."""
        variance, interval = self.sensors["accelerometer"]
        size = g.norm(residual)
        usual = (sum(predicted) + variance * sum(belief.scales["accelerometer"])) / 3.0
        if 1.5 * self._gate_square * usual < size * size and size < _HARDEST_BLOW:
            x, P = belief.mean.copy(), belief.covariance.copy()
            x[m.VELOCITY : m.RATE] = g.add(
                m.part(x, m.VELOCITY), g.rotate(belief.attitude, residual), interval
            )
            P[_VELOCITY, _VELOCITY] += np.square(residual) * (_BLOW_DOUBT * interval) ** 2
            belief.mean, belief.covariance = x, P

    def _weigh(self, belief: Belief, name: str, residual: Vector, predicted: Vector) -> Vector:
        """The variances to assume for one reading's residual. Updates what is known of the sensor."""
        variance, interval = self.sensors[name]
        total = sa, sb, sc = g.add(predicted, belief.scales[name], variance)
        a, b, c = residual
        ratios = a * a / sa, b * b / sb, c * c / sc
        excess = sum(ratios) / self._gate_square
        if name == "magnetometer" and not _believe_magnetometer(belief, outlier=excess > 1.0):
            return _IGNORED
        if self._adapt:  # On the ground the rotors are still, and the quiet would not last.
            least = 1.0 if belief.mode is Mode.GROUND else _LEAST_SCALE
            belief.scales[name] = rescaled(belief.scales[name], ratios, interval, least)
        if excess > 1.0:  # It may be a real blow, so let it pull as one at the gate would; a wild one, less.
            return g.scale(total, max(math.sqrt(excess), excess / 5.0))
        return total


def _believe_magnetometer(belief: Belief, outlier: bool) -> bool:
    belief.magnetometer_strikes = (
        min(belief.magnetometer_strikes + 2, _STRIKES) if outlier else max(belief.magnetometer_strikes - 1, 0)
    )
    if belief.magnetometer_strikes == _STRIKES:
        belief.magnetometer_from = belief.time + _PROBATION
    return not outlier and belief.time >= belief.magnetometer_from

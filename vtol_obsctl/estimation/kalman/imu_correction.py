"""The Kalman filter's use of the accelerometer, the magnetometer and the optional gyro."""

import math

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.kalman import motion as m
from vtol_obsctl.estimation.kalman.belief import Belief
from vtol_obsctl.estimation.kalman.motion import Mode, ModelTerms
from vtol_obsctl.estimation.kalman.noise import rescaled
from vtol_obsctl.estimation.motors import MotorHistory
from vtol_obsctl.estimation.timeline import BATCH, Instant
from vtol_obsctl.geometry import Array, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.vehicle import Vehicle

_SUPPORT: Vector = (0.0, 0.0, g.GRAVITY)
_IGNORED: Vector = (1e12, 1e12, 1e12)

_LEAST_SCALE = 0.1  # of the given variances
_HARDEST_BLOW = 80.0  # m/s^2; beyond this a reading is more likely a glitch
_BLOW_DOUBT = 0.5  # the share of a blow that the samples may have missed or made up
_VELOCITY = np.r_[m.VELOCITY : m.RATE]
_STRIKES = 10  # two for each outlier, less one for each good reading, mark a magnetometer as disturbed
_PROBATION = 0.5  # s of good readings before it is believed again


class ImuCorrection:
    def __init__(self, config: Config, vehicle: Vehicle | None, motors: MotorHistory) -> None:
        self._vehicle, self._motors = vehicle, motors
        sensors = config.sensors
        self._gate_square, self._adapt = config.observer.gate**2, config.observer.adapt
        # A sample's variance, and the time between updates. The floors keep the filter from being singular.
        self.sensors = {"gyro": (max(sensors.gyro.noise, 1e-3) ** 2, BATCH)}
        if accelerometer := sensors.accelerometer:
            self.sensors["accelerometer"] = (
                max(accelerometer.noise, 0.01) ** 2,
                max(1.0 / accelerometer.rate, BATCH),
            )
            self._arm, self._reads_gravity = accelerometer.position, accelerometer.measures == "gravity"
        if magnetometer := sensors.magnetometer:
            strength = g.norm(magnetometer.field)
            self.sensors["magnetometer"] = (
                max(magnetometer.noise / strength, 1e-3) ** 2,
                max(1.0 / magnetometer.rate, BATCH),
            )
            self._field = g.scale(magnetometer.field, 1.0 / strength)

    def apply(self, belief: Belief, instant: Instant, blind: bool) -> None:
        """All of an instant's readings in one update, which costs little more than one of them."""
        H = np.zeros((3 * len(instant.imu), m.SIZE))
        seen: list[tuple[str, Vector, int]] = []
        for name in sorted(instant.imu):  # so the accelerometer is first
            mean, age, count = _average(instant.imu[name], instant.time)
            expected = self._expect(belief, name, age, H[3 * len(seen) :])
            seen.append((name, g.subtract(mean, expected), count))
        feels = belief.mode is Mode.MODEL and "accelerometer" in instant.imu and not self._reads_gravity
        if feels and blind:
            self._admit_ground(belief, seen[0][1][2], H[2])
        HP = H.dot(belief.covariance)
        S = HP.dot(H.T)
        variances = S.diagonal().tolist()
        belief.scales = belief.scales.copy()
        residuals: list[float] = []
        totals: list[float] = []
        for index, (name, residual, count) in enumerate(seen):
            residuals += residual
            totals += self._weigh(belief, name, residual, count, m.part(variances, 3 * index))
        S.flat[:: len(S) + 1] = totals
        # Blind, the slow states are not observable, and what linearisation seems to say of them is false.
        belief.update(HP, S, np.array(residuals), m.STEADY_FORCE if blind else m.SIZE)
        if feels:
            self._take_blow(belief, seen[0][1], m.part(variances, 0))

    def _expect(self, belief: Belief, name: str, age: float, rows: Array) -> Vector:
        """What the sensor should have read this long before the belief's time."""
        q, x = belief.attitude, belief.mean
        if name == "magnetometer":
            return m.expect_vector(rows, q, x, self._field, m.MAGNETOMETER_BIAS, age)
        if name == "accelerometer" and (belief.mode is Mode.GROUND or self._reads_gravity):
            return m.expect_vector(rows, q, x, _SUPPORT, m.ACCELEROMETER_BIAS, age)
        terms = None
        if belief.mode is Mode.MODEL and self._vehicle:
            terms = ModelTerms(self._vehicle, q, x, self._motors.at(belief.time - age), g.ZERO)
        if name == "gyro":
            return m.expect_rate(rows, x, terms, age)
        return m.expect_force(rows, q, x, terms, self._arm)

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
            change = g.scale(residual, interval)
            x[m.VELOCITY : m.RATE] = g.add(m.part(x, m.VELOCITY), g.rotate(belief.attitude, change))
            P[_VELOCITY, _VELOCITY] += np.square(change) * _BLOW_DOUBT**2
            belief.mean, belief.covariance = x, P

    def _weigh(self, belief: Belief, name: str, residual: Vector, count: int, predicted: Vector) -> Vector:
        """The variances to assume for the residual of a mean reading. Updates what is known of the sensor."""
        variance, interval = self.sensors[name]
        total = sa, sb, sc = g.add(predicted, belief.scales[name], variance / count)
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


def _average(readings: dict[float, Vector], t: float) -> tuple[Vector, float, int]:
    """The mean reading, its mean age at t, and the count."""
    x = y = z = age = 0.0
    for stamp, (a, b, c) in readings.items():
        x, y, z, age = x + a, y + b, z + c, age + (t - stamp)
    count = len(readings)
    return (x / count, y / count, z / count), age / count, count


def _believe_magnetometer(belief: Belief, outlier: bool) -> bool:
    belief.magnetometer_strikes = (
        min(belief.magnetometer_strikes + 2, _STRIKES) if outlier else max(belief.magnetometer_strikes - 1, 0)
    )
    if belief.magnetometer_strikes == _STRIKES:
        belief.magnetometer_from = belief.time + _PROBATION
    return not outlier and belief.time >= belief.magnetometer_from

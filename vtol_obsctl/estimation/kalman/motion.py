"""The Kalman filter's state, how it moves, and what the IMU should read.

The mean is an attitude and a list of floats. Errors in attitude and velocity are in the body frame,
which makes their dynamics those of SE2(3)'s left-invariant error; all others simply add.
"""

import enum
from collections.abc import Sequence

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.motors import Wrench
from vtol_obsctl.geometry import Array, ExtendedPose, Quaternion, Vector
from vtol_obsctl.vehicle import MAX_RATE, Vehicle

ATTITUDE = 0  # only in the error; the mean keeps zeros here
POSITION = 3
VELOCITY = 6
RATE = 9
FORCE = 12  # world, m/s^2: what the model lacks, such as wind
TORQUE = 15  # body, rad/s^2 in a hover: likewise, such as a centre of mass that is off
STEADY_FORCE = 18  # what FORCE returns to after a gust
FREE_FORCE = 21  # body, m/s^2: the whole specific force, when there is no model
MAGNETOMETER_BIAS = 24  # in units of the local field, like the next
MOTOR_FIELD = 27  # what the motors' current adds in a hover
ACCELEROMETER_BIAS = 30
GYRO_BIAS = 33
THRUST_GAIN = 36  # true over modelled, less one
TORQUE_GAIN = 37  # likewise, by axis
FLAPPING = 40  # roll for each m/s leftwards, and pitch for each m/s forwards, rad/s^2
DAMPING = 42  # 1/s, by axis
DRAG = 45  # 1/s beyond the model: across the thrust, and along it
THRUST_SLOPE = 47  # beyond the gain, for what is commanded over the weight: a throttle's curve
YAW_LEAD = 48  # s; a rotor that speeds up turns the body at once, before its drag does
TILT_LEAD = 49  # s; likewise in roll and pitch, where it stands for an error in the motors' lag
DEAD_TIME = 50  # s from a command to the start of that lag
STAMP_DELAY = 51  # s by which the poses' stamps are late, beyond what was described
IMU_DELAY = 52  # likewise, the IMU's
SIZE = 53

MOVING = TORQUE  # the states before this have dynamics; the rest only wander

_TELLING_SPEED = 0.4  # m/s
GUST_DECAY = 1.5  # 1/s
_FREE_RATE_DECAY = 1.0  # 1/s: with no model, a vehicle does not keep turning


class Mode(enum.Enum):
    MODEL = enum.auto()  # in flight, with a vehicle and its commands
    FREE = enum.auto()  # in flight, without
    GROUND = enum.auto()


def _block(row: int, column: int) -> list[int]:
    return [(row + i) * SIZE + column + j for i in range(3) for j in range(3)]


def _diagonal(row: int, column: int) -> list[int]:
    return [(row + i) * SIZE + column + i for i in range(3)]


def _column(row: int, column: int) -> list[int]:
    return [(row + i) * SIZE + column for i in range(3)]


def _force_entries(row: int) -> list[int]:
    """Where the derivatives of the model's specific force go, but for those by attitude and velocity."""
    x, y, z = (SIZE * (row + i) for i in range(3))
    return [
        *_block(row, FORCE),
        z + THRUST_GAIN,
        z + THRUST_SLOPE,
        x + DRAG,
        y + DRAG,
        z + DRAG + 1,
        z + DEAD_TIME,
    ]


_GUST_ENTRIES = (-GUST_DECAY,) * 3 + (GUST_DECAY,) * 3
_KINEMATICS = [
    *_block(ATTITUDE, ATTITUDE),
    *_diagonal(ATTITUDE, RATE),
    *_block(POSITION, VELOCITY),
    *_block(VELOCITY, ATTITUDE),
    *_block(VELOCITY, VELOCITY),
]
_FREE_ENTRIES = np.array([*_KINEMATICS, *_diagonal(VELOCITY, FREE_FORCE), *_diagonal(RATE, RATE)])
_MODEL_ENTRIES = np.array(
    [
        *_KINEMATICS,
        *_force_entries(VELOCITY),
        *_block(RATE, RATE),
        *_diagonal(FORCE, FORCE),
        *_diagonal(FORCE, STEADY_FORCE),
        *_diagonal(RATE, TORQUE),
        *_diagonal(RATE, TORQUE_GAIN),
        *_diagonal(RATE, DAMPING),
        *_column(RATE, DEAD_TIME),
        RATE * SIZE + TILT_LEAD,
        (RATE + 1) * SIZE + TILT_LEAD,
        (RATE + 2) * SIZE + YAW_LEAD,
        RATE * SIZE + FLAPPING,
        (RATE + 1) * SIZE + FLAPPING + 1,
        RATE * SIZE + VELOCITY + 1,
        (RATE + 1) * SIZE + VELOCITY,
    ]
)
_SEEN_VECTOR = {
    bias: np.array([*_block(0, ATTITUDE), *_diagonal(0, bias), *_column(0, IMU_DELAY)])
    for bias in (ACCELEROMETER_BIAS, MAGNETOMETER_BIAS)
}
_SEEN_MOTOR_FIELD = np.array(_diagonal(0, MOTOR_FIELD))
_SEEN_FREE_FORCE = np.array([*_diagonal(0, FREE_FORCE), *_diagonal(0, ACCELEROMETER_BIAS)])
_SEEN_RATE = np.array([*_diagonal(0, RATE), *_diagonal(0, GYRO_BIAS), *_column(0, IMU_DELAY)])
_SEEN_MODEL_FORCE = np.array(
    [
        *_block(0, ATTITUDE),
        *_diagonal(0, VELOCITY),
        *_force_entries(0),
        *_diagonal(0, ACCELEROMETER_BIAS),
        2 * SIZE + IMU_DELAY,
    ]
)


def part(x: Sequence[float], start: int) -> Vector:
    return x[start], x[start + 1], x[start + 2]


class ModelTerms:
    """The forces and torques on the modelled vehicle in one state, all on the body's axes.

    `wrench` is the rotors' after the dead time, and `slope` is its rate of change.
    """

    __slots__ = (
        "airspeed",
        "drag",
        "force",
        "lift",
        "lift_slope",
        "load",
        "outside",
        "spin",
        "steering",
        "steering_slope",
        "thrust_gain",
        "unmodelled_spin",
    )

    def __init__(
        self, vehicle: Vehicle, q: Quaternion, x: list[float], wrench: Wrench, slope: Wrench
    ) -> None:
        wx, wy, wz = rate = part(x, RATE)
        ux, uy, uz = self.airspeed = g.unrotate(q, part(x, VELOCITY))
        ox, oy, oz = self.outside = g.unrotate(q, part(x, FORCE))
        dx, dy, dz = self.drag = g.add(vehicle.drag, (x[DRAG], x[DRAG], x[DRAG + 1]))
        self.lift_slope = slope[0] / vehicle.mass
        self.lift = wrench[0] / vehicle.mass
        self.thrust_gain = 1.0 + x[THRUST_GAIN] + x[THRUST_SLOPE]
        self.force = (
            ox - dx * ux,
            oy - dy * uy,
            oz - dz * uz + self.thrust_gain * self.lift - x[THRUST_SLOPE] * g.GRAVITY,
        )
        sx, sy, sz = self.steering = g.apply(vehicle.inverse_inertia, wrench[1:])
        jx, jy, jz = self.steering_slope = g.apply(vehicle.inverse_inertia, slope[1:])
        load = self.load = self.force[2] / g.GRAVITY  # A centre of mass that is off is a lever for this.
        ax, ay, az = self.unmodelled_spin = (
            x[TORQUE] * load + x[TORQUE_GAIN] * sx - x[DAMPING] * wx + x[FLAPPING] * uy,
            x[TORQUE + 1] * load + x[TORQUE_GAIN + 1] * sy - x[DAMPING + 1] * wy + x[FLAPPING + 1] * ux,
            x[TORQUE + 2] * load + x[TORQUE_GAIN + 2] * sz - x[DAMPING + 2] * wz,
        )
        mx, my, mz = vehicle.angular_acceleration(rate, wrench[1:])
        self.spin = mx + ax + x[TILT_LEAD] * jx, my + ay + x[TILT_LEAD] * jy, mz + az + x[YAW_LEAD] * jz

    def unmodelled_force(self, vehicle: Vehicle) -> Vector:
        fx, fy, fz = g.add(self.force, g.times(vehicle.drag, self.airspeed))
        return fx, fy, fz - self.lift

    def telling_airspeed(self) -> Vector:
        """Zero when slow: in a hover, speed comes of gusts and noise, and teaches false coefficients."""
        return self.airspeed if g.norm(self.airspeed) > _TELLING_SPEED else g.ZERO

    def force_by_attitude(self, turned: Vector) -> tuple[float, ...]:
        """The rows of skew(turned) - diag(drag) skew(airspeed)."""
        (x, y, z), (dx, dy, dz), (ux, uy, uz) = turned, self.drag, self.airspeed
        return 0.0, dx * uz - z, y - dx * uy, z - dy * uz, 0.0, dy * ux - x, dz * uy - y, x - dz * ux, 0.0

    def force_by_rest(self, R_world_body: g.Matrix) -> tuple[float, ...]:
        (a, b, c), (d, e, f), (h, i, j) = R_world_body
        ux, uy, uz = self.telling_airspeed()
        return (
            a,
            d,
            h,
            b,
            e,
            i,
            c,
            f,
            j,
            self.lift,
            self.lift - g.GRAVITY,
            -ux,
            -uy,
            -uz,
            -self.thrust_gain * self.lift_slope,
        )


def advance(
    q: Quaternion, x: list[float], terms: ModelTerms | None, dt: float
) -> tuple[Quaternion, list[float]]:
    """One step of flight, with the model's terms or free of a model."""
    rate = part(x, RATE)
    force, spin = (
        (terms.force, terms.spin) if terms else (part(x, FREE_FORCE), g.scale(rate, -_FREE_RATE_DECAY))
    )
    pose = ExtendedPose(q, part(x, POSITION), part(x, VELOCITY))
    q, position, velocity = g.flow(pose, g.add(rate, spin, 0.5 * dt), force, dt)
    x = x.copy()
    x[POSITION:FORCE] = *position, *velocity, *g.limit(g.add(rate, spin, dt), MAX_RATE)
    if terms:
        gust = g.subtract(part(x, FORCE), part(x, STEADY_FORCE))
        x[FORCE:TORQUE] = g.add(part(x, FORCE), gust, -GUST_DECAY * dt)
    return q, x


def jacobian(vehicle: Vehicle | None, q: Quaternion, x: list[float], terms: ModelTerms | None) -> Array:
    """The rate of change of the moving states' errors in flight, as a matrix on the whole error."""
    wx, wy, wz = part(x, RATE)
    R = g.rotation_matrix(q)
    kinematics = (0.0, wz, -wy, -wz, 0.0, wx, wy, -wx, 0.0, 1.0, 1.0, 1.0, *R[0], *R[1], *R[2])
    matrix = np.zeros((MOVING, SIZE))
    if vehicle is None or terms is None:
        fx, fy, fz = part(x, FREE_FORCE)
        by_attitude = (0.0, fz, -fy, -fz, 0.0, fx, fy, -fx, 0.0)
        decay = (-_FREE_RATE_DECAY,) * 3
        matrix.put(_FREE_ENTRIES, (*kinematics, *by_attitude, *kinematics[:12], *decay))
        return matrix
    (dx, dy, dz), (ux, uy, _) = terms.drag, terms.telling_airspeed()
    a, b, c = vehicle.gyroscopic
    jx, jy, jz = terms.steering_slope
    gx, gy, gz = part(x, TORQUE_GAIN)
    matrix.put(
        _MODEL_ENTRIES,
        (
            *kinematics,
            *terms.force_by_attitude(g.subtract(terms.outside, terms.force)),
            *(-dx, wz, -wy, -wz, -dy, wx, wy, -wx, -dz),
            *terms.force_by_rest(R),
            *(-x[DAMPING], a * wz, a * wy, b * wz, -x[DAMPING + 1], b * wx, c * wy, c * wx, -x[DAMPING + 2]),
            *_GUST_ENTRIES,
            *(terms.load,) * 3,
            *terms.steering,
            *(-wx, -wy, -wz),
            *(-(1.0 + gx) * jx, -(1.0 + gy) * jy, -(1.0 + gz) * jz),
            *terms.steering_slope,
            *(uy, ux, x[FLAPPING], x[FLAPPING + 1]),
        ),
    )
    return matrix


# Each of the following returns what a sensor should read, or should have read `age` seconds ago,
# and writes its three rows of the Jacobian.


def expect_vector(rows: Array, q: Quaternion, x: list[float], world: Vector, bias: int, age: float) -> Vector:
    a, b, c = body = g.unrotate(q, world)
    turning = g.cross(part(x, RATE), body)
    rows.put(_SEEN_VECTOR[bias], (0.0, -c, b, c, 0.0, -a, -b, a, 0.0, 1.0, 1.0, 1.0, *turning))
    return g.add(g.add(body, part(x, bias)), turning, age)


def expect_field(
    rows: Array, q: Quaternion, x: list[float], world: Vector, age: float, power: float
) -> Vector:
    """`power` is the motors', over that of a hover."""
    rows.put(_SEEN_MOTOR_FIELD, power)
    return g.add(expect_vector(rows, q, x, world, MAGNETOMETER_BIAS, age), part(x, MOTOR_FIELD), power)


def expect_force(rows: Array, q: Quaternion, x: list[float], terms: ModelTerms | None, arm: Vector) -> Vector:
    if terms is None:
        rows.put(_SEEN_FREE_FORCE, 1.0)
        force, spin = part(x, FREE_FORCE), g.ZERO
    else:
        by_rest = terms.force_by_rest(g.rotation_matrix(q))
        by_attitude, by_velocity = terms.force_by_attitude(terms.outside), g.scale(terms.drag, -1.0)
        rows.put(_SEEN_MODEL_FORCE, (*by_attitude, *by_velocity, *by_rest, 1.0, 1.0, 1.0, by_rest[-1]))
        force, spin = terms.force, terms.spin
    if arm != g.ZERO:
        rate = part(x, RATE)
        force = g.add(force, g.add(g.cross(spin, arm), g.cross(rate, g.cross(rate, arm))))
    return g.add(force, part(x, ACCELEROMETER_BIAS))


def expect_rate(rows: Array, x: list[float], terms: ModelTerms | None, age: float) -> Vector:
    a, b, c = spin = terms.spin if terms else g.ZERO
    rows.put(_SEEN_RATE, (*(1.0,) * 6, -a, -b, -c))
    return g.add(g.add(part(x, RATE), part(x, GYRO_BIAS)), spin, -age)

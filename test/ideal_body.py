"""The paper's rigid body: no rotors, drag or ground. For tests of the laws themselves."""

from vtol_obsctl import Config
from vtol_obsctl import geometry as g
from vtol_obsctl.vehicle import Vehicle

PAPER = Config().updated(
    {
        "vehicle": {"mass": 2.5, "inertia": [0.14, 0.2, 0.12], "motor_time_constant": 0.0},
        "sensors.pose": {"rate": 1000.0, "latency": 0.0},
        "observer": {"gain_law": "fixed", "fixed": {"attitude_output": "measured", "start": "origin"}},
        "controller": {"law": "paper", "rate": 1000.0},
    }
)


class IdealBody:
    def __init__(self, attitude=g.IDENTITY, position=g.ZERO, velocity=g.ZERO, rate=g.ZERO, config=PAPER):
        self.vehicle = Vehicle(config.vehicle)
        self.attitude, self.position, self.velocity, self.rate = attitude, position, velocity, rate

    def step(self, thrust, torque, dt):
        torque = g.vector(torque)
        middle = g.add(self.rate, self.vehicle.angular_acceleration(self.rate, torque), 0.5 * dt)
        pose = g.ExtendedPose(self.attitude, self.position, self.velocity)
        self.attitude, self.position, self.velocity = g.flow(
            pose, middle, (0.0, 0.0, thrust / self.vehicle.mass), dt
        )
        self.rate = g.add(self.rate, self.vehicle.angular_acceleration(middle, torque), dt)


def random_attitude(random, angle):
    axis = random.normal(size=3)
    return g.exp_so3(g.scale(g.vector(axis), angle / g.norm(axis)))

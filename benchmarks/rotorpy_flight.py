"""One flight on RotorPy's plant, which shares no code with this project, through the public library."""

import math
from collections import deque
from dataclasses import dataclass, field

import numpy as np
from rotorpy.controllers.quadrotor_control import SE3Control
from rotorpy.vehicles.hummingbird_params import quad_params as hummingbird
from rotorpy.vehicles.multirotor import Multirotor

from benchmarks.cascade import Cascade
from vtol_obsctl import Config, Controller, Observer, Reference
from vtol_obsctl import geometry as g

TICK = 1.0 / 250.0
FIELD = (0.0, 22.5e-6, -44.5e-6)
AIRFRAME = hummingbird | {"tau_m": 0.03, "rotor_speed_max": 900.0}
DESCRIPTION = {
    "vehicle": {
        "mass": 0.5,
        "inertia": [3.65e-3, 3.68e-3, 7.03e-3],
        "rotor_positions": [0.12, 0.12, 0.0, 0.12, -0.12, 0.0, -0.12, -0.12, 0.0, -0.12, 0.12, 0.0],
        "rotor_directions": [1, -1, 1, -1],
        "max_rotor_thrust": 4.5,
        "torque_to_thrust": 0.0244,
        "motor_time_constant": 0.03,
        "drag": [0.45, 0.45, 0.87],
    },
    "sensors": {
        "pose": {"rate": 30.0, "latency": 0.04, "position_noise": 0.01, "attitude_noise": 0.0052},
        "accelerometer": {"noise": 0.3},
        "magnetometer": {"noise": 0.5e-6, "field": FIELD},
    },
    "controller": {"rate": 250.0},
}


@dataclass(frozen=True)
class Flight:
    """The defaults are the reference flight."""

    airframe: dict = field(default_factory=lambda: AIRFRAME)  # before the model errors
    changes: dict = field(default_factory=dict)  # to the description; the sensors follow it
    centre_offset: float = 0.005
    duration: float = 16.0
    scored_from: float = 5.0
    pace: float = 1.0  # rad/s round the figure of eight; 0 hovers
    heading: float = 0.0
    wind: tuple = (0.0, 0.0, 0.0)
    gusts: float = 0.0  # m/s on each horizontal axis, half that vertically, lasting about 2 s
    biased: bool = False  # 0.1 m/s^2, 1 uT and 0.02 rad/s on each axis
    blind: tuple = (math.inf, math.inf)  # no pose is captured between these times
    outliers: float = 0.0  # the share of poses with 50 times the noise
    gyro_fault: str = ""  # "stuck" or "drift"
    fault_time: float = 8.0

    def config(self):
        return Config().updated(DESCRIPTION).updated(self.changes)

    def true_airframe(self):
        shift = np.array([self.centre_offset, 0.0, 0.0])
        return self.airframe | {
            "mass": 1.1 * self.airframe["mass"],
            **{name: 1.2 * self.airframe[name] for name in ("Ixx", "Iyy", "Izz")},
            "rotor_pos": {name: place - shift for name, place in self.airframe["rotor_pos"].items()},
        }

    def reference(self, t):
        w = self.pace
        derivatives = [
            (
                2.0 * w**n * math.sin(w * t + n * math.pi / 2),
                (2 * w) ** n * math.sin(2 * w * t + n * math.pi / 2),
                0.0,
            )
            for n in range(5)
        ]
        derivatives[0] = g.add(derivatives[0], g.UP, 2.0)
        return Reference(*map(np.array, derivatives), yaw=self.heading)


class Plant:
    def __init__(self, flight):
        airframe, start = flight.true_airframe(), flight.reference(0.0)
        self.state = {
            "x": start.position,
            "v": start.velocity,
            "q": np.array(g.exp_so3((0.0, 0.0, flight.heading))),
            "w": np.zeros(3),
            "wind": np.array(flight.wind),
            "rotor_speeds": np.full(4, math.sqrt(airframe["mass"] * g.GRAVITY / 4 / airframe["k_eta"])),
        }
        # Trying the whole tick first saves the solver's search for a step; its error control still applies.
        self._model = Multirotor(
            airframe,
            self.state,
            "cmd_motor_thrusts",
            integrator_kwargs={"method": "RK23", "first_step": TICK},
        )

    def step(self, rotor_thrusts):
        self.state = self._model.step(self.state, {"cmd_motor_thrusts": rotor_thrusts}, TICK)

    def specific_force(self):
        state = self.state
        airspeed = np.array(g.unrotate(state["q"], state["v"] - state["wind"]))
        return (
            self._model.compute_body_wrench(state["w"], state["rotor_speeds"], airspeed)[0] / self._model.mass
        )


class Sensors:
    """Makes the calls to the observer that fall due at each tick, as (method, arguments)."""

    def __init__(self, flight, seed):
        self._flight, self._sensors = flight, flight.config().sensors
        self._random = np.random.default_rng(seed)
        self._biases = self._random.normal(size=(3, 3)) * [[0.1], [1e-6], [0.02]] * flight.biased
        self._frames, self._in_transit, self._gyro = 0, deque(), np.zeros(3)

    def read(self, tick, plant):
        t, state, flight, sensors = tick * TICK, plant.state, self._flight, self._sensors
        noise, q = self._random.normal, g.quaternion(plant.state["q"])
        if t >= self._frames / sensors.pose.rate - 1e-9:
            self._frames += 1
            size = 50.0 if self._random.random() < flight.outliers else 1.0
            position = state["x"] + noise(0.0, size * sensors.pose.position_noise, 3)
            attitude = g.multiply(q, g.exp_so3(g.vector(noise(0.0, size * sensors.pose.attitude_noise, 3))))
            if not flight.blind[0] <= t < flight.blind[1]:
                self._in_transit.append((t, position, np.array(attitude)))
        calls = []
        while self._in_transit and self._in_transit[0][0] + sensors.pose.latency <= t + 1e-9:
            calls.append(("add_pose", self._in_transit.popleft()))
        if tick % 2:
            return calls
        if sensors.accelerometer:
            force = noise(plant.specific_force() + self._biases[0], sensors.accelerometer.noise)
            calls.append(("add_accelerometer", (t, force)))
        if sensors.magnetometer:
            calls.append(
                (
                    "add_magnetometer",
                    (t, noise(g.unrotate(q, FIELD) + self._biases[1], sensors.magnetometer.noise)),
                )
            )
        if sensors.gyro.mode != "unused":
            failed_for = max(t - flight.fault_time, 0.0)
            if not (flight.gyro_fault == "stuck" and failed_for):
                drift = 0.2 * failed_for * (flight.gyro_fault == "drift")
                self._gyro = noise(state["w"] + self._biases[2] + drift, sensors.gyro.noise)
            calls.append(("add_gyro", (t, self._gyro)))
        return calls


class Ours:
    def __init__(self, flight):
        config = flight.config()
        self.observer, self.controller = Observer(config), Controller(config)
        self.estimate = None

    def step(self, t, calls, reference):
        for method, arguments in calls:
            getattr(self.observer, method)(*arguments)
        self.estimate = self.observer.estimate(t)
        command = self.controller.step(t, self.estimate, reference)
        self.observer.add_command(t, command.thrust, command.torque)
        return command.rotor_thrusts


class Peer:
    """RotorPy's SE3Control with its own gains, given the true state."""

    def __init__(self, flight):
        self.controller = SE3Control(flight.airframe)

    @staticmethod
    def flat_output(reference):
        return {
            "x": reference.position,
            "x_dot": reference.velocity,
            "x_ddot": reference.acceleration,
            "yaw": reference.yaw,
            "yaw_dot": 0.0,
        }

    def step(self, t, state, reference):
        return self.controller.update(t, state, self.flat_output(reference))["cmd_motor_thrusts"]


def cascade(flight):
    return Cascade(flight.config().vehicle, TICK)


@dataclass
class Outcome:
    """Over the scored part. A flight that ends upside down or 10 m off has infinite errors."""

    position_rms: float = math.inf
    position_max: float = math.inf
    tilt_max: float = math.inf  # degrees
    rate_rms: float = math.inf  # of the estimate
    pose_nees: float = math.nan  # per dimension: 1 for an honest covariance
    twist_nees: float = math.nan


def fly(flight, seed=0, *, peer=None, record=None):
    """`peer` is `Peer` or `cascade`, in place of the product.

    `record`, a list, receives each tick's time, calls, reference and true state.
    """
    plant, sensors = Plant(flight), Sensors(flight, seed)
    pilot = peer(flight) if peer else Ours(flight)
    weather, gust = np.random.default_rng([seed, 1]), np.zeros(3)
    errors, tilts, rate_errors, nees = [], [], [], []
    for tick in range(round(flight.duration / TICK)):
        t, state = tick * TICK, plant.state
        reference = flight.reference(t)
        if flight.gusts:
            gust += -gust * TICK / 2.0 + flight.gusts * math.sqrt(TICK) * weather.normal(size=3) * (
                1.0,
                1.0,
                0.5,
            )
            state["wind"] = flight.wind + gust
        calls = [] if peer else sensors.read(tick, plant)
        rotor_thrusts = pilot.step(t, state if peer else calls, reference)
        if record is not None:
            record.append((t, calls, reference, state))
        error, tilt = math.dist(state["x"], reference.position), math.degrees(g.tilt(state["q"]))
        if not (error < 10.0 and tilt < 120.0):
            return Outcome()
        if t >= flight.scored_from:
            errors.append(error)
            tilts.append(tilt)
            if not peer:
                rate_errors.append(math.dist(state["w"], pilot.estimate.angular_velocity))
                if tick % 11 == 0:
                    nees.append(_nees(state, pilot.estimate, *pilot.observer.covariance(t)))
        plant.step(rotor_thrusts)
    outcome = Outcome(_rms(errors), max(errors), max(tilts))
    if not peer:
        outcome.rate_rms = _rms(rate_errors)
        outcome.pose_nees, outcome.twist_nees = np.mean(nees, axis=0)
    return outcome


def _rms(values):
    return float(np.sqrt(np.mean(np.square(values))))


def _nees(truth, estimate, pose_covariance, twist_covariance):
    q, guess = truth["q"], estimate.quaternion_xyzw
    pose = np.r_[truth["x"] - estimate.position, g.log_so3(g.multiply(q, g.conjugate(guess)))]
    twist = np.r_[
        g.subtract(g.unrotate(q, truth["v"]), g.unrotate(guess, estimate.velocity)),
        truth["w"] - estimate.angular_velocity,
    ]
    return pose @ np.linalg.solve(pose_covariance, pose) / 6, twist @ np.linalg.solve(
        twist_covariance, twist
    ) / 6


def scaled_flight(mass, motor_lag, heading, thrust_to_weight=2.5, pace=1.0):
    """The reference flight on an airframe of another size, with the same errors in its description."""
    size = (mass / AIRFRAME["mass"]) ** 0.42  # gives a 5 cm arm at 30 g, and 36 cm at 3 kg
    heavier = mass / AIRFRAME["mass"]
    airframe = AIRFRAME | {
        "mass": mass,
        "tau_m": motor_lag,
        "rotor_pos": {name: size * place for name, place in AIRFRAME["rotor_pos"].items()},
        "rotor_speed_max": math.sqrt(thrust_to_weight * 0.5 * g.GRAVITY / 4 / AIRFRAME["k_eta"]),
        "k_m": AIRFRAME["k_m"] * heavier * size,
        **{name: AIRFRAME[name] * heavier * size**2 for name in ("Ixx", "Iyy", "Izz")},
        **{name: AIRFRAME[name] * heavier for name in ("k_eta", "k_d", "k_z", "k_h", "c_Dx", "c_Dy", "c_Dz")},
    }
    return described_flight(airframe, heading, pace)


def described_flight(airframe, heading, pace=1.0):
    """The reference flight on any of RotorPy's airframes, told to the software as a user would."""
    hover_speed = math.sqrt(airframe["mass"] * g.GRAVITY / 4 / airframe["k_eta"])
    across, along = (4 * hover_speed * airframe[name] / airframe["mass"] for name in ("k_d", "k_z"))
    rotors = np.array(list(airframe["rotor_pos"].values()))
    vehicle = {
        "mass": airframe["mass"],
        "inertia": [airframe[name] for name in ("Ixx", "Iyy", "Izz")],
        "rotor_positions": rotors.ravel(),
        "rotor_directions": airframe["rotor_directions"],
        "max_rotor_thrust": airframe["k_eta"] * airframe["rotor_speed_max"] ** 2,
        "torque_to_thrust": airframe["k_m"] / airframe["k_eta"],
        "motor_time_constant": airframe["tau_m"],
        "drag": [across, across, along],
    }
    offset = 0.005 * np.linalg.norm(rotors[0]) / 0.17  # the same share of the arm
    return Flight(airframe, {"vehicle": vehicle}, offset, pace=pace, heading=heading)

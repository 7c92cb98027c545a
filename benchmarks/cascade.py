"""A stronger peer than RotorPy's: the usual autopilot's cascade, with integrators, given the true state.

It is told the same description as the product, and shares no control code with it.
"""

import numpy as np
from scipy.spatial.transform import Rotation

GRAVITY = np.array((0.0, 0.0, 9.81))


class Cascade:
    """Position P, velocity PI, attitude P and rate PID, each a fixed factor slower than the one inside."""

    def __init__(self, vehicle, tick):
        self._mass, self._inertia, self._drag = vehicle.mass, vehicle.inertia_matrix(), np.array(vehicle.drag)
        self._mixer, self._most = np.linalg.pinv(vehicle.wrench_matrix()), vehicle.max_rotor_thrust
        self._tick, self._lag = tick, vehicle.motor_time_constant
        self._rate_gain = 1.0 / (self._lag + 3.0 * tick) * np.array((1.0, 1.0, 0.4))
        self._attitude_gain = self._rate_gain / 2.2
        self._velocity_gain = self._attitude_gain[0] / 2.0
        self._force_trim, self._spin_trim, self._last_rate = np.zeros(3), np.zeros(3), None

    def step(self, t, state, reference):
        attitude, rate, k = Rotation.from_quat(state["q"]), state["w"], self._velocity_gain
        slip = reference.velocity + 0.5 * k * (reference.position - state["x"]) - state["v"]
        self._force_trim += 0.25 * k * k * slip * self._tick
        drag = attitude.apply(self._drag * attitude.inv().apply(state["v"]))
        force = reference.acceleration + GRAVITY + drag + k * slip + self._force_trim

        up = force / np.linalg.norm(force)
        lean = Rotation.from_quat((-up[1], up[0], 0.0, 1.0 + up[2]))
        wanted = lean * Rotation.from_rotvec((0.0, 0.0, reference.yaw))
        swing = np.cross(up, reference.jerk + self._drag[0] * reference.acceleration) / np.linalg.norm(force)
        error = (
            self._attitude_gain * (attitude.inv() * wanted).as_rotvec() + attitude.inv().apply(swing) - rate
        )
        self._spin_trim += 0.1 * self._rate_gain**2 * error * self._tick
        measured = 0.0 if self._last_rate is None else (rate - self._last_rate) / self._tick
        self._last_rate = rate
        spin = self._rate_gain * error + self._spin_trim
        torque = self._inertia @ (spin + 0.5 * (spin - measured))
        thrust = self._mass * force @ attitude.apply((0.0, 0.0, 1.0))
        return np.clip(self._mixer @ np.r_[thrust, torque], 0.0, self._most)

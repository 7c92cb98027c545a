"""The rigid body under its lagging rotors, the air and the ground."""

import math
from typing import NamedTuple

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import ExtendedPose, Quaternion, Vector
from vtol_obsctl.parameters.sections.vehicle_section import VehicleParameters
from vtol_obsctl.signals import State
from vtol_obsctl.sim.plant.airframe import Airframe
from vtol_obsctl.sim.plant.ground import Ground
from vtol_obsctl.vehicle import Vehicle

_LONGEST_STEP = 0.005  # s, in the air


class Truth(NamedTuple):
    """The true motion of the centre of mass. It is for sensors and scoring, never for the software."""

    time: float
    position: Vector
    attitude: Quaternion = g.IDENTITY
    velocity: Vector = g.ZERO  # world
    rate: Vector = g.ZERO  # body, like the rest
    specific_force: Vector = (0.0, 0.0, g.GRAVITY)
    angular_acceleration: Vector = g.ZERO

    def carried_to(self, t: float) -> "Truth":
        """A moment nearby, at the present twist."""
        dt = t - self.time
        attitude = g.multiply(self.attitude, g.exp_so3(g.scale(self.rate, dt)))
        return self._replace(time=t, position=g.add(self.position, self.velocity, dt), attitude=attitude)

    def state(self) -> State:
        array = np.array
        return State(
            self.time, array(self.position), array(self.velocity), array(self.attitude), array(self.rate)
        )


class Body:
    """Every rotor has the same linear lag, so the lag is solved once, for their wrench."""

    def __init__(self, airframe: Airframe, start: Truth, ground: Ground | None, thrust: float = 0.0) -> None:
        self.truth = start
        self.ground = ground
        self.mass, self._lag, self._drag = airframe.mass, airframe.motor_time_constant, airframe.drag
        rigid = VehicleParameters(airframe.mass, tuple(airframe.inertia.ravel().tolist()))
        self._angular_acceleration = Vehicle(rigid).angular_acceleration
        self._thrust_point = g.scale(airframe.centre_of_mass, -1.0)
        rotors = airframe.rotor_positions
        self._drag_point = g.vector(rotors.mean(axis=0)) if len(rotors) else self._thrust_point
        self.thrust, self.torque = thrust, g.ZERO  # what the rotors make now, about the described centre

    def advance(
        self, until: float, thrust: float, torque: Vector, wind: Vector, kick: Vector = g.ZERO
    ) -> None:
        """Move on under a constant command, wind and unlagged torque. A crashed vehicle lies where it hit."""
        ground = self.ground
        while (left := until - self.truth.time) > 1e-12:
            truth = self.truth
            if ground and ground.crash:
                self.thrust, self.torque = 0.0, g.ZERO
                at_rest = g.unrotate(truth.attitude, (0.0, 0.0, g.GRAVITY))
                self.truth = Truth(until, truth.position, truth.attitude, specific_force=at_rest)
                return
            near = (
                ground
                if ground
                and ground.height(
                    g.add(truth.position, truth.velocity, _LONGEST_STEP * (truth.velocity[2] < 0.0))
                )
                < ground.reach
                else None
            )
            if ground and not near:
                ground.leave()
            steps = math.ceil(left / (near.longest_step if near else _LONGEST_STEP) - 1e-9)
            self._step(until if steps <= 1 else truth.time + left / steps, thrust, torque, wind, kick, near)

    def _step(
        self, end: float, thrust: float, torque: Vector, wind: Vector, kick: Vector, ground: Ground | None
    ) -> None:
        time, position, q, velocity, rate, last_force, last_spin = self.truth
        dt = end - time
        pose = ExtendedPose(q, position, velocity)

        memory = math.exp(-dt / self._lag) if self._lag else 0.0
        mean_memory = (1.0 - memory) * self._lag / dt
        thrust_gap, torque_gap = self.thrust - thrust, g.subtract(self.torque, torque)
        self.thrust, self.torque = thrust + memory * thrust_gap, g.add(torque, torque_gap, memory)
        lift, moment = thrust + mean_memory * thrust_gap, g.add(torque, torque_gap, mean_memory)

        # Rotor drag grows with rotor speed, and acts at the rotors. Airspeed and rate are mid-step values.
        airspeed = g.unrotate(q, g.add(g.subtract(velocity, wind), g.UP, -0.5 * dt * g.GRAVITY))
        airspeed = g.add(airspeed, g.subtract(last_force, g.cross(rate, airspeed)), 0.5 * dt)
        rotor_speed = math.sqrt(max(lift, 0.0) / (self.mass * g.GRAVITY))
        drag = g.scale(g.times(self._drag, airspeed), -self.mass * rotor_speed)
        force = drag[0], drag[1], drag[2] + lift
        moment = g.add(moment, g.cross(self._thrust_point, (0.0, 0.0, lift)))
        moment = g.add(moment, g.add(g.cross(self._drag_point, drag), kick))
        if ground:
            push, turn = ground.push(time, pose, rate)
            force, moment = g.add(force, push), g.add(moment, turn)
        spin = self._angular_acceleration(g.add(rate, last_spin, 0.5 * dt), moment)
        force = g.scale(force, 1.0 / self.mass)

        q, position, velocity = g.flow(pose, g.add(rate, spin, 0.5 * dt), force, dt)
        force = force[0], force[1], force[2] + (self.thrust - lift) / self.mass  # as it is at the step's end
        self.truth = Truth(end, position, q, velocity, g.add(rate, spin, dt), force, spin)

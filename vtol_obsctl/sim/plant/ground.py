"""A flat floor, at z = 0 under the take-off, and four sprung feet that stick to it or slide."""

import math
from dataclasses import dataclass

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import ExtendedPose, Vector
from vtol_obsctl.sim.plant.airframe import Airframe

CRASH_SPEED = 2.0  # m/s: a drop of 20 cm
_FREQUENCY = 80.0  # rad/s of the vehicle on its legs
_SINK = g.GRAVITY / _FREQUENCY**2  # m by which they give under its weight
_DAMPING_RATIO = 0.7
_FRICTION = 0.8
_DISC = 1.4  # the reach of the rotors' tips, in arms
_AIRBORNE = 0.02  # m under the lowest foot; a smaller hop is no flight


@dataclass(frozen=True)
class Touchdown:
    time: float
    speed: float  # m/s, in any direction
    tilt: float  # rad


def incline(slope: float) -> g.Quaternion:
    """From the floor's axes to the world's."""
    return g.exp_so3((0.0, -slope, 0.0))


class Ground:
    def __init__(self, airframe: Airframe, slope: float = 0.0, start: Vector = g.ZERO) -> None:
        self._origin, self._incline = (start[0], start[1], 0.0), incline(slope)
        side, height = airframe.foot_radius / math.sqrt(2.0), airframe.leg_height + _SINK
        self._feet = [(x, y, -height) for x in (side, -side) for y in (side, -side)]
        self._anchors: list[tuple[float, float] | None] = [None] * 4  # where each foot sticks
        self._stiffness = airframe.mass * _FREQUENCY**2 / 4.0
        self._damping = airframe.mass * 2.0 * _DAMPING_RATIO * _FREQUENCY / 4.0
        self._disc = _DISC * airframe.arm
        self._airborne = False
        leg = math.hypot(airframe.foot_radius, height)
        self.reach = max(leg, self._disc) + _AIRBORNE  # any higher, nothing can touch
        # The dampers act fastest on rocking, and an explicit step must be shorter than that.
        rocking = airframe.mass * leg**2 / np.linalg.eigvalsh(airframe.inertia)[0]
        self.longest_step = max(1.0 / (2.0 * _DAMPING_RATIO * _FREQUENCY * max(float(rocking), 2.0)), 5e-5)
        self.touching = False
        self.touchdown: Touchdown | None = None  # the hardest
        self.crash = ""

    def height(self, position: Vector) -> float:
        return g.unrotate(self._incline, g.subtract(position, self._origin))[2]

    def leave(self) -> None:
        """The vehicle is out of reach."""
        self._airborne, self.touching = True, False

    def push(self, time: float, pose: ExtendedPose, rate: Vector) -> tuple[Vector, Vector]:
        """The floor's force and torque, in the body frame. Notes touchdowns and crashes."""
        q = g.multiply(g.conjugate(self._incline), pose.attitude)  # All here is on the floor's axes.
        position = g.unrotate(self._incline, g.subtract(pose.position, self._origin))
        velocity = g.unrotate(self._incline, pose.velocity)
        force = torque = g.ZERO
        lowest = math.inf
        for index, foot in enumerate(self._feet):
            place = g.add(position, g.rotate(q, foot))
            lowest = min(lowest, place[2])
            if place[2] >= 0.0:
                self._anchors[index] = None
                continue
            motion = g.add(velocity, g.rotate(q, g.cross(rate, foot)))
            push = g.unrotate(q, self._on_foot(index, place, motion))
            force, torque = g.add(force, push), g.add(torque, g.cross(foot, push))

        tilt = g.tilt(q)
        struck = position[2] < self._disc * math.sin(tilt)
        self.touching = lowest < 0.0 or struck
        if self.touching and self._airborne:
            self._airborne = False
            speed = g.norm(velocity)
            if self.touchdown is None or speed > self.touchdown.speed:
                self.touchdown = Touchdown(time, speed, tilt)
            if struck or speed > CRASH_SPEED:
                self.crash = f"hit the ground at {speed:.1f} m/s and {math.degrees(tilt):.0f} degrees of tilt"
        elif struck:
            self.crash = "tipped over"
        elif lowest > _AIRBORNE:
            self._airborne = True
        return force, torque

    def _on_foot(self, index: int, place: Vector, motion: Vector) -> Vector:
        k, c = self._stiffness, self._damping
        x, y, z = place
        normal = max(-k * z - c * motion[2], 0.0)
        anchor = self._anchors[index] or (x, y)
        fx, fy = k * (anchor[0] - x) - c * motion[0], k * (anchor[1] - y) - c * motion[1]
        grip = math.hypot(fx, fy)
        if grip > _FRICTION * normal:  # It slides, and drags its anchor along.
            share = _FRICTION * normal / grip
            fx, fy = share * fx, share * fy
            anchor = x + share * (anchor[0] - x), y + share * (anchor[1] - y)
        self._anchors[index] = anchor
        return fx, fy, normal

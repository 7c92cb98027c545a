"""REP-105's `odom` frame, in which the vehicle's pose never jumps."""

import math

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Quaternion, Vector
from vtol_obsctl.signals import State

Pose = tuple[Vector, Quaternion]

_STEP, _TURN = 0.02, 0.02  # m and rad; less is the ordinary pull of a pose, and passing it on avoids drift
_LONGEST_GAP = 1.5  # s between states over which the twist still tells the motion


class OdomFrame:
    """It starts as the map's, and stays level. What the twist does not explain moves the frame instead."""

    def __init__(self) -> None:
        self._origin, self._yaw = g.ZERO, 0.0  # in the map
        self._last: State | None = None

    def split(self, state: State) -> tuple[Pose, Pose]:
        """The odom frame in the map, and the body in the odom frame."""
        position, attitude = g.vector(state.position), g.quaternion(state.quaternion_xyzw)
        last, self._last = self._last, state
        if last is not None:
            dt = state.time - last.time
            self._absorb(last, state, dt if 0.0 < dt < _LONGEST_GAP else 0.0)
        turn = g.exp_so3((0.0, 0.0, self._yaw))
        body = g.unrotate(turn, g.subtract(position, self._origin)), g.multiply(g.conjugate(turn), attitude)
        return (self._origin, turn), body

    def _absorb(self, last: State, state: State, dt: float) -> None:
        position, place = (
            g.vector(state.position),
            g.add(g.vector(last.position), g.vector(last.velocity), dt),
        )
        swing = g.exp_so3(g.scale(g.vector(last.angular_velocity), dt))
        foreseen = g.multiply(g.quaternion(last.quaternion_xyzw), swing)
        yaw = g.wrap(g.heading(g.quaternion(state.quaternion_xyzw)) - g.heading(foreseen))
        if math.dist(position, place) > _STEP or abs(yaw) > _TURN:
            self._yaw = g.wrap(self._yaw + yaw)
            self._origin = g.add(
                position, g.rotate(g.exp_so3((0.0, 0.0, yaw)), g.subtract(self._origin, place))
            )

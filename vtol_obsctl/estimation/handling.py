"""Noticing that a disarmed vehicle is being carried, or flown by someone else."""

import math

from vtol_obsctl import geometry as g
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import State

_PUT_DOWN = 1.0  # s of stillness


class Handling:
    """The supervisor counts a disarmed vehicle as on the ground, where its twist is held at zero."""

    def __init__(self, config: Config) -> None:
        pose = config.sensors.pose
        self._distance = max(0.1, 8.0 * pose.position_noise)
        self._angle = max(0.15, 8.0 * pose.attitude_noise)
        self._resting: State | None = None
        self.powered = False  # whether the last command had thrust
        self.moved = False

    def update(self, state: State | None) -> bool:
        """Give it each estimate while the supervisor says ground, and else None. True if `moved` changes."""
        before, resting = self.moved, self._resting
        if state is None or self.powered:
            self._resting, self.moved = None, False
        elif resting is None or state.time < resting.time:
            self._resting = state
        elif self._differ(resting, state):
            self._resting, self.moved = state, True
        elif state.time - resting.time > _PUT_DOWN:
            self.moved = False
        return self.moved != before

    def _differ(self, a: State, b: State) -> bool:
        turn = g.between(g.quaternion(a.quaternion_xyzw), g.quaternion(b.quaternion_xyzw))
        return math.dist(a.position, b.position) > self._distance or g.norm(turn) > self._angle

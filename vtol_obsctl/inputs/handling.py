"""Noticing that a disarmed vehicle is being carried, or flown by someone else."""

from vtol_obsctl import geometry as g
from vtol_obsctl.criteria import Rest
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import State

_PUT_DOWN = 1.0  # s of stillness


class Handling:
    """The supervisor counts a disarmed vehicle as on the ground, where its twist is held at zero."""

    def __init__(self, config: Config) -> None:
        self._sensor = config.sensors.pose
        self._rest: Rest | None = None
        self.powered = False  # whether the last command had thrust
        self.moved = False

    def update(self, state: State | None) -> bool:
        """Give it each estimate while the supervisor says ground, and else None. True if `moved` changes."""
        before = self.moved
        if state is None or self.powered:
            self._rest, self.moved = None, False
            return before
        now = Rest(state.time, g.vector(state.position), g.quaternion(state.quaternion_xyzw))
        last, self._rest = self._rest, self._rest.then(now, self._sensor) if self._rest else now
        if last and self._rest is now:
            self.moved = True
        elif state.time - self._rest.since > _PUT_DOWN:
            self.moved = False
        return self.moved != before

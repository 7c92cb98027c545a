"""Telling the ground from flight where no supervisor says which it is, as in a replayed log."""

from vtol_obsctl import geometry as g
from vtol_obsctl.signals import ContactSample, State

_IDLE = 0.2  # share of the weight; on less, a vehicle in the air falls at 8 m/s^2
_LIFTING = 0.6
_STILL_TIME = 0.3  # s, in which it would fall 35 cm
_STILL_DISTANCE = 0.08  # m


class RestDetector:
    """A vehicle that stays put on almost no thrust is on the ground, until it moves or the thrust rises."""

    def __init__(self, weight: float) -> None:
        self._weight = weight
        self.reset()

    def reset(self) -> None:
        self._on_ground = False
        self._anchor: tuple[float, g.Vector] | None = None

    def update(self, t: float, thrust: float, state: State | None) -> ContactSample | None:
        """Take one command. Returns the change, if there is one."""
        if thrust > (_LIFTING if self._on_ground else _IDLE) * self._weight:
            self._anchor = None
            return self._change(t, False)
        if state is None:  # A log that begins on no thrust begins on the ground, unless it then moves.
            return self._change(t, True)
        position = g.vector(state.position)
        if self._anchor is None:
            self._anchor = t, position
        elif g.norm(g.subtract(position, self._anchor[1])) > _STILL_DISTANCE:
            self._anchor = t, position
            return self._change(t, False)
        still = t - self._anchor[0] >= _STILL_TIME and state.pose_age < _STILL_TIME
        return self._change(self._anchor[0], True) if still else None

    def _change(self, since: float, on_ground: bool) -> ContactSample | None:
        if on_ground == self._on_ground:
            return None
        self._on_ground = on_ground
        return ContactSample(since, on_ground)

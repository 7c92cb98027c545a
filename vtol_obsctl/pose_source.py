"""Between a pose source's own unit, axes and tracked body, and ours."""

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Quaternion, Vector
from vtol_obsctl.parameters.sections.sensors_section import METRES, ROLLS, PoseParameters


class PoseSource:
    def __init__(self, sensor: PoseParameters) -> None:
        self._metres, self._lever = METRES[sensor.unit], sensor.position
        self._q_world_source = g.exp_so3((ROLLS[sensor.axes], 0.0, 0.0))
        self._q_body_tracked = g.multiply(g.quaternion_from_rpy(sensor.orientation_rpy), self._q_world_source)

    def to_body(self, position: Vector, attitude: Quaternion) -> tuple[Vector, Quaternion]:
        q = g.multiply(g.multiply(self._q_world_source, attitude), g.conjugate(self._q_body_tracked))
        origin = g.rotate(self._q_world_source, g.scale(position, self._metres))
        return g.subtract(origin, g.rotate(q, self._lever)), q

    def from_body(self, position: Vector, attitude: Quaternion) -> tuple[Vector, Quaternion]:
        origin = g.unrotate(self._q_world_source, g.add(position, g.rotate(attitude, self._lever)))
        q = g.multiply(g.multiply(g.conjugate(self._q_world_source), attitude), self._q_body_tracked)
        return g.scale(origin, 1.0 / self._metres), q

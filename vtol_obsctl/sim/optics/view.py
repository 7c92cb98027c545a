"""The landmarks of a simulated flight, and which of them the camera sees."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Array, Quaternion, Vector
from vtol_obsctl.parameters.config import Config

USUAL_FIELD_OF_VIEW = math.radians(100.0)
_MOST_SEEN = 50
_ROOM_LANDMARKS = 160
_CLEARANCE = 3.0  # m from the path to the walls and the ceiling
_WORST_ATTITUDE, _WORST_POSITION = 0.02, 0.05  # rad and m of noise in one frame's pose


class View:
    """A cone about the camera's optical axis, or about body x where no mount is configured."""

    def __init__(self, config: Config, landmarks: Mapping[int, Array]) -> None:
        mount = config.sensors.camera
        self._ids = np.array(list(landmarks), dtype=np.uint32)
        self._points = np.reshape(list(landmarks.values()), (-1, 3)).astype(float)
        self._place = mount.position if mount else g.ZERO
        self._turn = g.quaternion_from_rpy(mount.orientation_rpy) if mount else g.IDENTITY
        self._axis = 2 if mount else 0
        self._cosine = math.cos(0.5 * (config.simulation.field_of_view or USUAL_FIELD_OF_VIEW))

    def seen(self, position: Vector, attitude: Quaternion) -> tuple[NDArray[np.integer], Array]:
        """Ids and exact points in the camera's frame, for a pose of the body."""
        eye, turn = self._eye(position, attitude)
        return self.among(self._ids, (self._points - eye) @ turn)

    def moved(self, points: Array, old: tuple[Vector, Quaternion], new: tuple[Vector, Quaternion]) -> Array:
        """Points that were seen from one pose of the body, as they would be from another."""
        (eye, turn), (new_eye, new_turn) = self._eye(*old), self._eye(*new)
        return (points @ turn.T + g.subtract(eye, new_eye)) @ new_turn

    def _eye(self, position: Vector, attitude: Quaternion) -> tuple[Vector, Array]:
        R_world_camera = np.array(g.rotation_matrix(g.multiply(attitude, self._turn)))
        return g.add(position, g.rotate(attitude, self._place)), R_world_camera

    def among(self, ids: NDArray[np.integer], points: Array) -> tuple[NDArray[np.integer], Array]:
        """Of points in the camera's frame, those in the cone: at most the nearest 50."""
        distances = np.sqrt(np.einsum("ij,ij->i", points, points))
        shown = np.flatnonzero(points[:, self._axis] >= self._cosine * distances - 1e-9)
        if len(shown) > _MOST_SEEN:
            shown = np.sort(shown[np.argsort(distances[shown], kind="stable")[:_MOST_SEEN]])
        return ids[shown], points[shown]

    def suffices(self, poses: Sequence[tuple[Vector, Quaternion]], noise: float) -> bool:
        """Whether one frame gives a pose good enough to fly on, at each of these poses."""
        for position, attitude in poses:
            _, points = self.seen(position, attitude)
            if len(points) < 3:
                return False
            centre = points.mean(axis=0)
            # The weakest turn is about the points' long axis, and swings the camera round their centre.
            spread = math.sqrt(
                max(np.linalg.eigvalsh((points - centre).T @ (points - centre))[:2].sum(), 0.0)
            )
            swing = float(np.linalg.norm(centre))
            if max(noise, 1e-4) > spread * min(_WORST_ATTITUDE, _WORST_POSITION / max(swing, 1e-9)):
                return False
        return True


def room(path: Sequence[Vector], first_id: int = 0) -> dict[int, Array]:
    """Landmarks on the floor, walls and ceiling of a room about a path, evenly spread as seen from it."""
    low, high = np.min(path, axis=0) - _CLEARANCE, np.max(path, axis=0) + _CLEARANCE
    low[2] = 0.0
    count = np.arange(_ROOM_LANDMARKS)
    z = 1.0 - (2.0 * count + 1.0) / _ROOM_LANDMARKS
    around = count * math.pi * (3.0 - math.sqrt(5.0))  # the golden angle
    rays = np.column_stack((np.sqrt(1.0 - z * z) * np.cos(around), np.sqrt(1.0 - z * z) * np.sin(around), z))
    points = 0.5 * (low + high) + 0.5 * (high - low) * rays / np.abs(rays).max(axis=1, keepdims=True)
    return dict(enumerate(points.round(3) + 0.0, first_id))

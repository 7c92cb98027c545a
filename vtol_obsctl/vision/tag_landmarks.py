"""Square tags as landmarks.

Corner k of tag t is landmark 4 t + k. The corners run clockwise from the top left of the tag as
OpenCV draws it, and are those of the black square. A tag's frame has x right, y up and z out of its face.
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from vtol_obsctl.geometry import Array, Floats

UNIT_CORNERS = np.array([[-0.5, 0.5, 0.0], [0.5, 0.5, 0.0], [0.5, -0.5, 0.0], [-0.5, -0.5, 0.0]])


def corner_ids(tags: Floats) -> NDArray[np.int64]:
    return (4 * np.asarray(tags, dtype=np.int64)[:, None] + np.arange(4)).ravel()


def tag_landmarks(
    tag: int, side: float, centre: Floats, R_world_tag: Array | None = None
) -> dict[int, Array]:
    """The four landmarks of a tag. Without a rotation it lies face up, with its top towards +y."""
    corners = side * UNIT_CORNERS if R_world_tag is None else side * UNIT_CORNERS @ R_world_tag.T
    return dict(enumerate(corners + np.asarray(centre, dtype=float), start=4 * tag))


def tags_of(landmarks: Mapping[int, Array]) -> dict[int, Array]:
    """Each tag's corners, 4 by 3: those fours of a map that make a square, to within a surveyor's error."""
    whole = sorted(i // 4 for i in landmarks if i % 4 == 0 and all(i + k in landmarks for k in (1, 2, 3)))
    corners = np.array([landmarks[i] for i in corner_ids(whole).tolist()], dtype=float).reshape(-1, 4, 3)
    sides = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    diagonals = np.linalg.norm(corners[:, :2] - corners[:, 2:], axis=2) / np.sqrt(2.0)
    lengths = np.hstack((sides, diagonals))
    square = np.ptp(lengths, axis=1) < 0.05 * lengths.mean(axis=1)
    return {tag: four for tag, four, keep in zip(whole, corners, square) if keep}


def tag_frame(corners: Array) -> tuple[float, Array, Array]:
    """A tag's side, centre and R_world_tag."""
    centre = corners.mean(axis=0)
    u, s, vt = np.linalg.svd((corners - centre).T @ UNIT_CORNERS[:, :2], full_matrices=False)
    x, y = (u @ vt).T
    return float(s.mean()), centre, np.column_stack((x, y, np.cross(x, y)))

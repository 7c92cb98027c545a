"""Laying tags out on a floor."""

import itertools
import math

from vtol_obsctl.geometry import Array
from vtol_obsctl.vision.tag_landmarks import tag_landmarks

PAD_SIDE = 0.045  # m; readable from 0.05 m to 0.7 m by a 640-pixel camera with a wide lens
PAD_SPACING = 0.062  # three by four to a sheet of A4 or Letter


def floor_layout(columns: int, rows: int, side: float, spacing: float, pad: float = 0.0) -> dict[int, Array]:
    """A grid of tags about the origin at z = 0, with columns along x, and a square pad of small ones.

    A landed camera is too near the floor to see a large tag whole: the pad is for take-off and landing.
    Large tags that would touch it are left out.
    """
    across = math.floor(pad / PAD_SPACING + 1e-9)
    clear = 0.5 * across * PAD_SPACING + 0.7 * side if across else 0.0
    tags = [(side, x, y) for x, y in _grid(columns, rows, spacing) if max(abs(x), abs(y)) >= clear]
    tags += [(PAD_SIDE, x, y) for x, y in _grid(across, across, PAD_SPACING)]
    landmarks: dict[int, Array] = {}
    for tag, (length, x, y) in enumerate(tags):
        landmarks.update(tag_landmarks(tag, length, (x, y, 0.0)))
    return landmarks


def _grid(columns: int, rows: int, spacing: float) -> list[tuple[float, float]]:
    """In reading order, seen from above with y up."""
    return [
        (spacing * (column - 0.5 * (columns - 1)), spacing * (0.5 * (rows - 1) - row))
        for row, column in itertools.product(range(rows), range(columns))
    ]

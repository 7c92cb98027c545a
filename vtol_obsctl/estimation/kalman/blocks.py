"""Writes a Jacobian that is given block by block, in one call to NumPy: a call for each would cost more."""

from collections.abc import Sequence
from functools import cache
from itertools import chain

import numpy as np

from vtol_obsctl.estimation.kalman import motion as m
from vtol_obsctl.geometry import Array

# By the first row and the state of the column. A block is three rows, one after another, or its diagonal.
Blocks = dict[tuple[int, int], Sequence[float]]

IDENTITY = (1.0, 1.0, 1.0)
_WIDTHS = dict.fromkeys((m.FLAPPING, m.DRAG), 2) | dict.fromkeys(
    (m.THRUST_GAIN, *range(m.THRUST_SLOPE, m.SIZE)), 1
)  # of the states that are not 3-vectors


def write(matrix: Array, blocks: Blocks) -> None:
    values = blocks.values()
    matrix.put(_entries(tuple(blocks), tuple(map(len, values))), list(chain.from_iterable(values)))


@cache
def _entries(corners: tuple[tuple[int, int], ...], lengths: tuple[int, ...]) -> np.ndarray:
    entries: list[int] = []
    for (row, column), length in zip(corners, lengths):
        width = _WIDTHS.get(column, 3)
        places = [(i, i) if length == width else divmod(i, width) for i in range(length)]
        entries += [(row + i) * m.SIZE + column + j for i, j in places]
    return np.array(entries)

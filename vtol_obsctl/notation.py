"""The paper's notation, for the files that follow its equations: `estimation.paper`, `control.paper_law`.

Its world has z down, its thrust acts along body -z, and its attitude R maps world to body. `C @ v` takes
a vector from our axes to the paper's, and back. Numbers in brackets are those of its equations.
"""

import math

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Array, Quaternion, Vector

C = np.diag((1.0, -1.0, -1.0))
E3 = np.array(g.UP)


def attitude_of(q: Quaternion) -> Array:
    """The paper's R, from our attitude."""
    return C @ np.array(g.rotation_matrix(q)).T @ C


def quaternion_of(R: Array) -> Quaternion:
    """Our attitude, from the paper's R."""
    return g.quaternion_from_matrix(C @ R.T @ C)


def exp(y: Array | Vector) -> Array:
    """The matrix exponential of [y]x."""
    return np.array(g.rotation_matrix(g.exp_so3(g.vector(y))))


def vex_pa(R: Array) -> Array:
    """(3): a rotation's axis, times the sine of its angle."""
    (_, a12, a13), (a21, _, a23), (a31, a32, _) = R.tolist()
    return 0.5 * np.array((a32 - a23, a13 - a31, a21 - a12))


def distance(R: Array) -> float:
    """(4): from 0 at the identity to 1 at a half turn."""
    return 0.25 * (3.0 - float(R.trace()))


def escaping_vex_pa(R: Array) -> Array:
    """(3) vanishes on the set (19) of half turns. This keeps a push there, so none is an equilibrium."""
    if math.sqrt(max(1.0 - distance(R), 0.0)) > g.HALF_TURN_COSINE:
        return vex_pa(R)
    return np.array(g.attitude_error(g.quaternion_from_matrix(R), g.HALF_TURN_COSINE))

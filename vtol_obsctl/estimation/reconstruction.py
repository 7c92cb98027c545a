"""A pose from weighted landmarks and inertial vectors (the paper's Assumption 1 and section 7)."""

import enum
from dataclasses import dataclass

import numpy as np
from scipy.linalg.lapack import dgesdd
from scipy.spatial.distance import cdist

from vtol_obsctl.geometry import (
    Array,
    cross,
    dot,
    norm,
    quaternion_from_matrix,
    rotation_matrix,
    skew,
    vector,
)
from vtol_obsctl.signals import MeasuredPose

MAX_LANDMARKS = 1000  # the outlier search compares every pair
_MAX_ATTITUDE_SIGMA = 0.5  # rad; with more, the measurements are collinear to within their noise
_EYE = np.eye(3)
_GENERATORS = np.array([skew(axis).ravel() for axis in _EYE])


class NoPose(enum.Enum):
    NO_LANDMARK = "no landmark"
    TOO_FEW = "too few landmarks and vectors"
    COLLINEAR = "collinear landmarks and vectors"
    INCONSISTENT = "landmarks disagree with the map"


@dataclass(slots=True)
class Pairs:
    """Points or directions, each known in the world and measured in the body."""

    world: Array  # n by 3
    body: Array  # n by 3
    weights: Array  # the inverse of each one's variance per axis: 1/m^2, or 1/rad^2 for unit vectors

    def __len__(self) -> int:
        return len(self.weights)

    def select(self, mask: np.ndarray) -> "Pairs":
        return Pairs(self.world[mask], self.body[mask], self.weights[mask])


NO_PAIRS = Pairs(np.empty((0, 3)), np.empty((0, 3)), np.empty(0))


def reconstruct(landmarks: Pairs, directions: Pairs = NO_PAIRS) -> MeasuredPose | NoPose:
    """The weighted least-squares pose. Centred landmarks and unit vectors are one Wahba problem."""
    if not len(landmarks):
        return NoPose.NO_LANDMARK
    if len(landmarks) + len(directions) < 3:
        return NoPose.TOO_FEW
    total = landmarks.weights.sum()
    centre_world = landmarks.weights @ landmarks.world / total
    centre_body = landmarks.weights @ landmarks.body / total
    world = np.concatenate((landmarks.world - centre_world, directions.world))
    body = np.concatenate((landmarks.body - centre_body, directions.body))
    weights = np.concatenate((landmarks.weights, directions.weights))

    u, s, vt, failed = dgesdd((world.T * weights) @ body)  # without the cost of NumPy's wrapper
    x, y, z = (u @ vt).tolist()
    if dot(cross(x, y), z) < 0.0:  # the best fit is a mirror: flip the axis that matters least
        u[:, 2], s[2] = -u[:, 2], -s[2]
    information = np.array((s[1] + s[2], s[0] + s[2], s[0] + s[1]))  # of the turns about vt's rows
    if failed or information[0] < max(_MAX_ATTITUDE_SIGMA**-2, 1e-10 * s[0]):
        return NoPose.COLLINEAR
    R_world_body = u @ vt

    # A turn of the body swings its position about the landmarks' centre.
    effect = np.concatenate((R_world_body @ skew(centre_body), _EYE)) @ vt.T
    covariance = (effect / information) @ effect.T
    covariance[:3, :3] += _EYE / total
    position = centre_world - R_world_body @ centre_body
    return MeasuredPose(vector(position), quaternion_from_matrix(R_world_body), covariance)


def centre(landmarks: Pairs) -> Pairs:
    """The weighted centre alone, which tells the position and leaves the attitude to the vectors."""
    total = landmarks.weights.sum(keepdims=True)
    shares = landmarks.weights[None] / total
    return Pairs(shares @ landmarks.world, shares @ landmarks.body, total)


def complete_triad(directions: Pairs) -> Pairs:
    """Two unit vectors and their normal, equally weighted, as in the paper's simulation."""
    normals = [cross(vector(pair[0]), vector(pair[1])) for pair in (directions.world, directions.body)]
    if min(map(norm, normals)) < 1e-6:
        return directions
    world, body = (np.divide([normal], norm(normal)) for normal in normals)
    return Pairs(
        np.concatenate((directions.world, world)),
        np.concatenate((directions.body, body)),
        np.full(3, directions.weights.min()),
    )


def screen(landmarks: Pairs, gate: float) -> Pairs | NoPose:
    """The landmarks without their outliers, with weights lowered to the scatter that the frame shows.

    Distances between landmarks are the same in both frames, whatever the pose. So this needs no
    prediction, and no outlier can drag a fit that then hides it.
    """
    count = len(landmarks)
    if count < 2:
        return landmarks
    variances = 1.0 / landmarks.weights
    stretch = np.abs(cdist(landmarks.world, landmarks.world) - cdist(landmarks.body, landmarks.body))
    stretch /= np.sqrt(variances[:, None] + variances)
    stretch.sort(axis=1)  # the first of each row is the landmark's distance to itself
    typical = stretch[:, max(count // 2, 1)]
    scatter = max(1.0, float(np.sort(typical)[(count - 1) // 3]) / 0.6)  # near 1 for Gaussian noise as given
    keep = typical <= 0.75 * gate * scatter
    kept = landmarks if keep.all() else landmarks.select(keep)
    if scatter > gate and scatter * np.sqrt(np.median(variances)) > 0.1 * np.ptp(kept.world, axis=0).max():
        return NoPose.INCONSISTENT
    return Pairs(kept.world, kept.body, kept.weights / scatter**2)


def reconstruct_robustly(
    landmarks: Pairs, directions: Pairs, gate: float
) -> tuple[MeasuredPose | NoPose, int]:
    """The pose from screened landmarks, and how many of them it rests on.

    A landmark displaced across the plane of the others keeps its distances; only the fit shows it.
    """
    count = len(landmarks)
    while True:
        pose = reconstruct(landmarks, directions)
        if isinstance(pose, NoPose) or len(landmarks) < 4:
            return pose, len(landmarks)
        misfit = _misfit(landmarks, pose)
        if misfit.max() <= gate**2:
            return pose, len(landmarks)
        if 2 * len(landmarks) <= count:
            return NoPose.INCONSISTENT, count
        # Among few, the worst one taints the others' residuals. Among many, the worst can go together.
        share = 1.0 if len(landmarks) < 12 else 0.7
        landmarks = landmarks.select(misfit < max(gate**2, share * misfit.max()))


def _misfit(landmarks: Pairs, pose: MeasuredPose) -> Array:
    """Each residual's square in sigmas, allowing for how far that landmark pulled the fit towards itself."""
    R_world_body = np.array(rotation_matrix(pose.attitude))
    predicted = (landmarks.world - pose.position) @ R_world_body
    residuals = landmarks.body - predicted
    if len(landmarks) >= 20 or pose.covariance is None:  # Among many, no single one pulls much.
        return np.square(residuals).sum(axis=1) * landmarks.weights
    H = np.empty((len(landmarks), 3, 6))
    H[:, :, :3], H[:, :, 3:] = -R_world_body.T, (predicted @ _GENERATORS).reshape(-1, 3, 3)
    # The extra 1 % bounds the result along a direction that only this landmark measures.
    spread = 1.01 * _EYE / landmarks.weights[:, None, None] - H @ pose.covariance @ H.transpose(0, 2, 1)
    return (residuals * np.linalg.solve(spread, residuals[:, :, None])[:, :, 0]).sum(axis=1)

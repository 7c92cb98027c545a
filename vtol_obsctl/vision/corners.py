"""Tags' corners to a fraction of a pixel, from their edges.

Blur rounds a corner off, so a search at the corner itself lands inside the tag and makes it look
further away. Blur leaves the middle of an edge where it is.
"""

import numpy as np

from vtol_obsctl.geometry import Array
from vtol_obsctl.vision.opencv import Image, opencv

_ALONG = np.linspace(-0.75, 0.75, 10)  # stations on an edge that runs from -1 to 1
_ACROSS = np.linspace(-1.0, 1.0, 11)
_MIDDLES = 0.5 * (_ACROSS[1:] + _ACROSS[:-1])
_BOW = _ALONG**2 - np.mean(_ALONG**2)
_BOW_AT_ENDS = 1.0 - np.mean(_ALONG**2)
_SHAPES = np.array((np.ones(len(_ALONG)), _ALONG, _BOW))
_FIT = np.linalg.pinv(_SHAPES)
_NEXT, _PREVIOUS = [1, 2, 3, 0], [3, 0, 1, 2]
_STRAIGHT = 35.0  # px; along a shorter edge a lens's bow is less than the noise of measuring it
_FINE = 3.0  # px to each side of an edge; wider, and the samples are too sparse for a sharp image


def refine_corners(image: Image, corners: Array, cells: int) -> tuple[Array, np.ndarray]:
    """Better corners, n by 4 by 2, and whether each tag had four clean edges. `cells` span a side."""
    if not len(corners):
        return corners, np.empty(0, bool)
    # Complex numbers keep the plane geometry short. Edge k runs clockwise from corner k.
    points = corners[:, :, 0] + 1j * corners[:, :, 1]
    with np.errstate(all="ignore"):
        edges = points[:, _NEXT] - points
        outward = -1j * edges / np.abs(edges)
        cell = np.abs(((points - points.mean(axis=1, keepdims=True)) * outward.conj()).real) * (2.0 / cells)
        # A wide search is sampled too sparsely to be exact, so each one narrows the next.
        reach, least = np.maximum(0.7 * cell, 1.5), np.clip(0.7 * cell, 1.5, _FINE)
        points, bows, _ = _step(image, points, np.zeros(cell.shape), reach)
        while ((reach := reach / 4.0) > _FINE).any():
            points, bows, _ = _step(image, points, bows, np.maximum(reach, least))
        points, _, scatter = _step(image, points, bows, least)
        clean = (scatter < 0.4 + 0.1 * cell).all(axis=1) & np.isfinite(points).all(axis=1)
    return np.stack((points.real, points.imag), axis=2), clean


def _step(image: Image, points: np.ndarray, bows: Array, reach: Array) -> tuple[np.ndarray, Array, Array]:
    """Move each edge onto the dark-to-light step near it. Returns corners, bows and the edges' scatter."""
    cv = opencv()
    half = 0.5 * (points[:, _NEXT] - points)
    length = 2.0 * np.abs(half)
    outward = -2j * half / length
    bowed = bows[..., None] * (_ALONG**2 - 1.0)
    stations = (points + half)[..., None] + half[..., None] * _ALONG + outward[..., None] * bowed
    across = (outward * reach)[..., None, None] * _ACROSS
    where = stations[..., None].astype(np.complex64) + across.astype(np.complex64)
    where[~np.isfinite(where)] = 0.0
    grid = where.view(np.float32).reshape(len(points), -1, 2)
    profile = cv.remap(image, grid, None, cv.INTER_LINEAR, borderMode=cv.BORDER_REPLICATE)
    profile = profile.reshape(-1, len(_ACROSS)).astype(np.float32)
    weights = np.square(np.maximum(profile[:, 1:] - profile[:, :-1], 0.0))
    found = (weights @ _MIDDLES / (weights.sum(axis=1) + 1e-9)).reshape(bowed.shape)
    offsets = found * reach[..., None] + bowed

    fit = offsets @ _FIT
    shift, slope, bow = fit.transpose(2, 0, 1)
    misfit = offsets - fit @ _SHAPES
    bow = bow / (1.0 + (_STRAIGHT / length) ** 4)
    ends = shift + bow * _BOW_AT_ENDS
    # A corner moves by its two edges' offsets at once.
    a, b, before = ends - slope, (ends + slope)[:, _PREVIOUS], outward[:, _PREVIOUS]
    move = 1j * (b * outward - a * before) / (outward.conj() * before).imag
    return points + move, bow, np.sqrt(np.square(misfit).sum(axis=-1) / len(_ALONG))

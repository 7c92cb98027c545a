"""OpenCV, imported only when it is needed, and the calls that differ between 4.6 and 5."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array

Image = NDArray[np.uint8]


@functools.cache
def opencv() -> Any:
    try:
        import cv2
    except ImportError as error:
        raise InputError(
            f"OpenCV is needed ({error}): apt install python3-opencv or pip install opencv-python-headless"
        ) from None
    return cv2


def dictionary(family: str) -> Any:
    """The codes of a family, named as in `vision.family`."""
    aruco = getattr(opencv(), "aruco", None)
    if aruco is None:
        raise InputError("this OpenCV has no aruco module: pip install -U opencv-python-headless")
    name = f"APRILTAG_{family}" if "h" in family else family.upper()
    return aruco.getPredefinedDictionary(getattr(aruco, f"DICT_{name}"))


def marker_bitmap(family: str, tag: int) -> Image:
    """One pixel a cell, with the black border and without the white one. Corner 0 is at the top left."""
    codes, aruco = dictionary(family), opencv().aruco
    if not 0 <= tag < len(codes.bytesList):
        raise InputError(f"family {family} has tags 0 to {len(codes.bytesList) - 1}, and no tag {tag}")
    draw = getattr(aruco, "generateImageMarker", None) or aruco.drawMarker
    return draw(codes, tag, codes.markerSize + 2)


def marker_detector(family: str, **settings: float) -> Callable[[Image], tuple[NDArray[np.int64], Array]]:
    """A function from an image to its tags' ids and their corners, n by 4 by 2."""
    codes, aruco = dictionary(family), opencv().aruco
    modern = hasattr(aruco, "ArucoDetector")
    # In 4.6 the plain constructor makes a null pointer, and setting a field of it crashes.
    parameters = aruco.DetectorParameters() if modern else aruco.DetectorParameters_create()
    for name, value in settings.items():
        setattr(parameters, name, value)
    if modern:
        search = aruco.ArucoDetector(codes, parameters).detectMarkers
    else:
        search = functools.partial(aruco.detectMarkers, dictionary=codes, parameters=parameters)

    def detect(image: Image) -> tuple[NDArray[np.int64], Array]:
        corners, ids, _ = search(image)
        found = np.array(() if ids is None else ids, dtype=np.int64).ravel()
        return found, np.array(corners, dtype=float).reshape(-1, 4, 2)

    return detect


def undistort(pixels: Array, matrix: Array, distortion: Array) -> Array:
    """Points on the plane z = 1. The default five iterations leave pixels of error in a wide lens."""
    cv = opencv()
    criteria = (cv.TERM_CRITERIA_COUNT | cv.TERM_CRITERIA_EPS, 200, 1e-6)
    points = np.ascontiguousarray(pixels, dtype=float).reshape(-1, 1, 2)
    if hasattr(cv, "undistortPointsIter"):
        return cv.undistortPointsIter(points, matrix, distortion, None, None, criteria).reshape(-1, 2)
    return cv.undistortPoints(points, matrix, distortion, criteria=criteria).reshape(-1, 2)

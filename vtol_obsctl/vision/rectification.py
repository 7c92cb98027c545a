"""Turning a stereo pair into two ideal pinholes whose rows match, and matching along those rows."""

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array
from vtol_obsctl.vision.camera import Camera
from vtol_obsctl.vision.opencv import Image, opencv

WINDOW = 15  # px across the patch that is matched
_CONTRAST_WINDOW = 31
_MIN_CORRELATION = 0.8
_MAX_ROW_ERROR = 1.5  # px


class StereoRig:
    """A view of a point is (u, v, disparity) in the rectified first image."""

    def __init__(self, first: Camera, second: Camera) -> None:
        if second.T_first_camera is None:
            raise InputError("the calibration does not say where the second camera is")
        if first.size is None or second.size is None:
            raise InputError("a stereo calibration must state the image's size")
        R_first_second, offset = second.T_first_camera[:3, :3], second.T_first_camera[:3, 3]
        self.baseline = float(np.linalg.norm(offset))
        if not 0.005 <= self.baseline <= 5.0:
            raise InputError(f"the cameras are {self.baseline:g} m apart: a baseline is from 0.005 to 5 m")
        ahead = np.array((0.0, 0.0, 1.0)) + R_first_second[:, 2]
        down = np.cross(ahead, offset / self.baseline)
        if np.linalg.norm(down) < 1.7:
            raise InputError("the cameras of a stereo pair must sit side by side and look the same way")
        down /= np.linalg.norm(down)
        right = offset / self.baseline
        self.R_first_rectified = np.column_stack((right, down, np.cross(right, down)))
        self.focal = float(first.matrix[0, 0] + first.matrix[1, 1]) / 2.0
        self._cameras = first, second

        width, height = first.size
        self._centre = np.array((width - 1.0, height - 1.0)) / 2.0
        u, v = np.meshgrid(np.arange(width) - self._centre[0], np.arange(height) - self._centre[1])
        rays = np.column_stack((u.ravel(), v.ravel(), np.full(u.size, self.focal))) @ self.R_first_rectified.T
        pixels = first.project(rays), second.project(rays @ R_first_second)
        self._maps = [np.nan_to_num(p, nan=-9.0).reshape(height, width, 2).astype(np.float32) for p in pixels]
        inside = ((self._maps[0] >= 0.0) & (self._maps[0] <= (width - 1, height - 1))).all(axis=2)
        kernel = np.ones((WINDOW, WINDOW), np.uint8)
        self.usable: Image = opencv().erode(inside.astype(np.uint8), kernel, borderValue=0)

    def rectify(self, first: Image, second: Image) -> tuple[Image, Image]:
        """Both images, with even local contrast: KLT takes any change of exposure for motion."""
        cv, images = opencv(), []
        for camera, image, where in zip(self._cameras, (first, second), self._maps):
            camera.check_size(image)
            flat = cv.remap(image, where, None, cv.INTER_LINEAR, borderMode=cv.BORDER_REPLICATE)
            window = (_CONTRAST_WINDOW, _CONTRAST_WINDOW)
            detail = cv.subtract(flat, cv.boxFilter(flat, cv.CV_32F, window), dtype=cv.CV_32F)
            contrast = cv.blur(np.abs(detail), window) + 6.0  # The offset keeps bare walls bare.
            images.append(cv.divide(detail, contrast, scale=40.0))
        left, right = (cv.addWeighted(image, 1.0, image, 0.0, 128.0, dtype=cv.CV_8U) for image in images)
        return left, right

    def project(self, points: Array) -> tuple[Array, Array]:
        """The views of points in the rectified frame, and their derivatives, n by 3 by 3."""
        k = self.focal / points[:, 2]
        views = np.column_stack((points[:, :2], np.full(len(k), self.baseline))) * k[:, None]
        jacobians = np.zeros((len(k), 3, 3))
        jacobians[:, 0, 0] = jacobians[:, 1, 1] = k
        jacobians[:, :, 2] = -views / points[:, 2:]
        views[:, :2] += self._centre
        return views, jacobians

    def triangulate(self, views: Array) -> Array:
        rays = np.column_stack((views[:, :2] - self._centre, np.full(len(views), self.focal)))
        return rays * (self.baseline / views[:, 2:])

    def raw_pixels(self, pixels: Array) -> Array:
        """Where rectified pixels lie in the first camera's own image."""
        rays = np.column_stack((pixels - self._centre, np.full(len(pixels), self.focal)))
        return self._cameras[0].project(rays @ self.R_first_rectified.T)


def follow(before: Image, after: Image, pixels: Array, guesses: Array, levels: int) -> Array:
    """Pyramidal KLT. NaN for a point that does not come back to its start when tracked in reverse."""
    if not len(pixels):
        return pixels.copy()
    cv = opencv()
    options = {
        "winSize": (WINDOW, WINDOW),
        "maxLevel": levels,
        "criteria": (cv.TERM_CRITERIA_COUNT | cv.TERM_CRITERIA_EPS, 30, 0.005),
        "flags": cv.OPTFLOW_USE_INITIAL_FLOW,
    }
    start, guesses = pixels.astype(np.float32), np.clip(np.nan_to_num(guesses), -1e4, 2e4).astype(np.float32)
    there, found, _ = cv.calcOpticalFlowPyrLK(before, after, start, guesses.copy(), **options)
    back, returned, _ = cv.calcOpticalFlowPyrLK(after, before, there, there - guesses + start, **options)
    good = (found & returned).ravel().astype(bool) & (np.hypot(*(back - start).T) < 0.7)
    return np.where(good[:, None], there, np.nan).astype(float)


def disparities(left: Image, right: Image, pixels: Array, guesses: Array) -> Array:
    """From guesses within a few pixels. NaN where there is no match on the same row."""
    matches = follow(left, right, pixels, pixels - guesses[:, None] * (1.0, 0.0), levels=1)
    across, down = (pixels - matches).T
    return np.where((np.abs(down) < _MAX_ROW_ERROR) & np.isfinite(guesses), across, np.nan)


def search_rows(left: Image, right: Image, corners: Array) -> Array:
    """Whole-pixel disparities with no guess. NaN where the match is poor, or a pattern repeats."""
    cv, half = opencv(), WINDOW // 2
    found = np.full(len(corners), np.nan)
    for i, (u, v) in enumerate(corners.astype(int).tolist()):
        rows, first = slice(v - half, v + half + 1), max(u - half - left.shape[1] // 3, 0)
        patch, strip = left[rows, u - half : u + half + 1], right[rows, first : u + half + 1]
        scores = cv.matchTemplate(strip, patch, cv.TM_CCOEFF_NORMED)[0, ::-1]
        best = int(scores.argmax())
        peak, scores[max(best - 3, 0) : best + 4] = scores[best], -1.0
        if peak > _MIN_CORRELATION and 1.0 - scores.max() > 1.5 * (1.0 - peak) + 0.02:
            found[i] = best
    return found

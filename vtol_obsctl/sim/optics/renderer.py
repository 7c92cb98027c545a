"""What a camera sees of a mottled floor and of tags in any pose: through its lens, blurred and noisy."""

import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import ZERO, Array, Floats
from vtol_obsctl.sim.optics.tag_floor import tag_texture
from vtol_obsctl.vision.camera import Camera
from vtol_obsctl.vision.opencv import Image, opencv
from vtol_obsctl.vision.tag_landmarks import tag_frame, tags_of

_BLACK, _WHITE, _FLOOR = 35, 215, 135  # grey levels
_FLOOR_TEXEL = 0.012  # m
_SAMPLES = 2  # rays across a pixel that a tag covers


@dataclass(frozen=True)
class Optics:
    """A global-shutter camera indoors."""

    blur: float = 0.7  # px, one standard deviation
    noise: float = 3.0  # grey levels, one standard deviation
    exposure: float = 0.003  # s


class Renderer:
    """Tags hide the floor and farther tags. The floor is the plane z = 0, and hides nothing."""

    def __init__(
        self,
        camera: Camera,
        landmarks: Mapping[int, Array],
        family: str,
        rng: np.random.Generator,
        optics: Optics = Optics(),
    ) -> None:
        if camera.size is None:
            raise InputError("rendering needs a calibration that states the image's size")
        cv = opencv()
        self._camera, self._size, self._optics, self._rng = camera, camera.size, optics, rng
        tags = tags_of(landmarks)
        textures = [tag_texture(family, tag) for tag in tags]
        frames = [tag_frame(corners) for corners in tags.values()]
        self._textures = [np.where(texture > 0, _WHITE, _BLACK).astype(np.uint8) for texture, _ in textures]
        self._widths = np.array([side * ratio for (side, _, _), (_, ratio) in zip(frames, textures)])
        self._centres = np.array([centre for _, centre, _ in frames]).reshape(-1, 3)
        self._axes = np.array([rotation for _, _, rotation in frames]).reshape(-1, 3, 3)
        ring = np.linspace(-0.5, 0.5, 5)
        self._grid = np.array([(x, y, 0.0) for x in ring for y in ring])

        width, height = self._size
        u, v = np.meshgrid(np.arange(-1.5, width + 2.0, 2.0), np.arange(-1.5, height + 2.0, 2.0))
        coarse = camera.rays(np.column_stack((u.ravel(), v.ravel()))).reshape(*u.shape, 3).astype(np.float32)
        coarse = np.nan_to_num(coarse)  # A zero ray meets nothing.
        fine = cv.resize(coarse, None, fx=2 * _SAMPLES, fy=2 * _SAMPLES)[2 * _SAMPLES :, 2 * _SAMPLES :]
        # The floor has no sharp edges, so one ray for four of its pixels is enough.
        self._floor_rays = coarse.transpose(2, 0, 1).copy()
        self._tag_rays = fine.transpose(2, 0, 1).copy()
        self._noise = np.rint(optics.noise * rng.standard_normal(2 * width * height)).astype(np.int16)

    def render(
        self, T_world_camera: Array, velocity: Floats = ZERO, angular_velocity: Floats = ZERO
    ) -> Image:
        """The camera's velocity is the world's, and its rate is on its own axes. Both smear the image."""
        cv = opencv()
        R_world_camera, position = T_world_camera[:3, :3], T_world_camera[:3, 3]
        image = self._floor(R_world_camera, position)
        for tag, box in self._in_view(R_world_camera, position):
            self._draw(image, tag, box, R_world_camera, position)
        depth = position[2] / -R_world_camera[2, 2] if position[2] * R_world_camera[2, 2] < 0.0 else math.inf
        sweep = np.cross(angular_velocity, (0.0, 0.0, 1.0)) + np.dot(velocity, R_world_camera) / max(
            depth, 0.01
        )
        kernel = self._kernel(sweep[:2] * self._camera.matrix[0, 0] * self._optics.exposure)
        start = self._rng.integers(image.size)
        noise = self._noise[start : start + image.size].reshape(image.shape)
        return cv.add(cv.filter2D(image, cv.CV_16S, kernel), noise, dtype=cv.CV_8U)

    def _floor(self, R_world_camera: Array, position: Array) -> Image:
        cv = opencv()
        x, y, height = position.tolist()
        if height < 1e-3:
            return np.full(self._size[::-1], _FLOOR, np.uint8)
        plane = np.array([[height, 0.0, -x], [0.0, height, -y], [0.0, 0.0, -_FLOOR_TEXEL]]) @ R_world_camera
        u, v, ahead = _meet(self._floor_rays, plane)
        image = cv.remap(_floor_texture(), u, v, cv.INTER_LINEAR, borderMode=cv.BORDER_WRAP)
        image[~ahead] = _FLOOR
        return cv.resize(image, None, fx=2, fy=2)[2 : self._size[1] + 2, 2 : self._size[0] + 2].copy()

    def _in_view(self, R_world_camera: Array, position: Array) -> list[tuple[int, list[int]]]:
        """Tags that face the camera, the farthest first, each with a box of pixels that holds it."""
        offsets = self._centres - position
        distances = np.linalg.norm(offsets, axis=1)
        facing = np.einsum("ij,ij->i", offsets, self._axes[:, :, 2]) < 0.0
        order = np.argsort(-distances)
        order = order[(facing & (self._widths * self._camera.matrix[0, 0] > 2.0 * distances))[order]]
        points = self._grid @ self._axes[order].transpose(0, 2, 1) * self._widths[order, None, None]
        points = (points + offsets[order, None]) @ R_world_camera
        pixels = self._camera.project(points.reshape(-1, 3)).reshape(len(order), len(self._grid), 2)
        low = np.clip(np.nan_to_num(np.fmin.reduce(pixels, axis=1) - 3.0), 0, self._size).astype(int)
        high = np.clip(np.nan_to_num(np.fmax.reduce(pixels, axis=1) + 4.0), 0, self._size).astype(int)
        shown = (high > low).all(axis=1)
        # Part of a tag that is very near may lie beyond the lens's reach, and then its box is unknown.
        partial = shown & np.isnan(pixels).any(axis=(1, 2))
        low[partial], high[partial] = 0, self._size
        return list(zip(order[shown].tolist(), np.hstack((low, high))[shown].tolist()))

    def _draw(self, image: Image, tag: int, box: list[int], R_world_camera: Array, position: Array) -> None:
        cv, (left, top, right, bottom) = opencv(), box
        cells = len(self._textures[tag])
        zoom = min(max(math.ceil(_SAMPLES * min(right - left, bottom - top) / cells / 1.4), 1), 128)
        texture = cv.resize(self._textures[tag], None, fx=zoom, fy=zoom, interpolation=cv.INTER_NEAREST)
        x, y, height = ((position - self._centres[tag]) @ self._axes[tag]).tolist()
        k, middle = len(texture) / self._widths[tag], 0.5 * (len(texture) - 1)
        plane = np.array(
            [[k * height, 0.0, -k * x - middle], [0.0, -k * height, k * y - middle], [0.0, 0.0, -1.0]]
        )
        rays = self._tag_rays[:, _SAMPLES * top : _SAMPLES * bottom, _SAMPLES * left : _SAMPLES * right]
        u, v, _ = _meet(rays, plane @ self._axes[tag].T @ R_world_camera)
        patch = image[top:bottom, left:right]
        fine = cv.resize(patch, None, fx=_SAMPLES, fy=_SAMPLES, interpolation=cv.INTER_NEAREST)
        cv.remap(texture, u, v, cv.INTER_LINEAR, fine, cv.BORDER_TRANSPARENT)
        patch[:] = cv.resize(fine, patch.shape[::-1], interpolation=cv.INTER_AREA)

    def _kernel(self, smear: Array) -> Array:
        """The lens's blur, dragged along the path that the image's centre takes during the exposure."""
        sigma, smear = max(self._optics.blur, 0.3), np.clip(smear, -20.0, 20.0)
        reach = math.ceil(2.5 * sigma + 0.5 * np.abs(smear).max())
        path = np.linspace(-0.5, 0.5, 2 * reach + 1)[:, None] * smear
        across, down = np.exp(-0.5 * np.square((np.arange(-reach, reach + 1) - path.T[:, :, None]) / sigma))
        kernel = down.T @ across
        return kernel / kernel.sum()


def _meet(rays: np.ndarray, plane: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where rays, 3 by rows by columns, meet a plane, and whether they meet it ahead of the camera."""
    homography = (plane / np.abs(plane[2]).max()).astype(np.float32)
    u, v, w = (homography @ rays.reshape(3, -1)).reshape(rays.shape)
    ahead = w > 0.02
    if not ahead.all():
        u[~ahead], w[~ahead] = -9.0, 1.0
    return u / w, v / w, ahead


@functools.cache
def _floor_texture() -> Image:
    """Blotches of several sizes: clutter for the tag detector, and natural features for a stereo pair."""
    rng, side = np.random.default_rng(0), 1024
    frequency = np.hypot(np.fft.fftfreq(side)[:, None], np.fft.rfftfreq(side))
    spectrum = np.fft.rfft2(rng.standard_normal((side, side))) * np.exp(-((frequency / 0.2) ** 2))
    blotches = np.fft.irfft2(spectrum / (frequency + 0.02))
    return np.clip(_FLOOR + 14.0 * blotches / blotches.std(), 0, 255).astype(np.uint8)

"""The built-in plant's camera: rendered images, read by the detector that a real camera's go through."""

from collections.abc import Mapping

import numpy as np

from vtol_obsctl.formats.cameras import configured_cameras
from vtol_obsctl.geometry import Array, Floats
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import FeatureSample
from vtol_obsctl.sim.optics.renderer import Renderer
from vtol_obsctl.sim.optics.tag_floor import FLOOR_CAMERA
from vtol_obsctl.vision.camera import mount, transform
from vtol_obsctl.vision.drawing import annotate
from vtol_obsctl.vision.opencv import Image
from vtol_obsctl.vision.tracker import TagTracker

_SHOWN = 6  # frames in a report


class TagCamera:
    """It has the lens of `vision.calibration`, if there is one, and the mount of `sensors.camera`."""

    def __init__(self, config: Config, landmarks: Mapping[int, Array], rng: np.random.Generator) -> None:
        self.camera = (configured_cameras(config) or [FLOOR_CAMERA])[0]
        self._mount = mount(config, self.camera)
        self._renderer = Renderer(self.camera, landmarks, config.vision.family, rng)
        self._tracker = TagTracker(config)
        self._album = Album()

    def render(self, position: Floats, quaternion_xyzw: Floats, velocity: Floats, rate: Floats) -> Image:
        """The image from the body's true pose, world velocity and body rate."""
        T_world_camera = transform(position, quaternion_xyzw) @ self._mount
        return self._renderer.render(T_world_camera, velocity, np.dot(rate, self._mount[:3, :3]))

    def capture(
        self, stamp: float, position: Floats, quaternion_xyzw: Floats, velocity: Floats, rate: Floats
    ) -> FeatureSample:
        """What the detector finds in that image."""
        image = self.render(position, quaternion_xyzw, velocity, rate)
        sample = self._tracker.track(stamp, image)
        self._album.add(image, sample, float(position[2]))
        return sample

    def frames(self) -> list[tuple[str, bytes]]:
        return self._album.frames()


class Album:
    """Keeps a bounded number of a flight's frames, however long it is."""

    def __init__(self) -> None:
        self._kept: list[tuple[Image, FeatureSample, float]] = []
        self._count, self._stride = 0, 1

    def add(self, image: Image, sample: FeatureSample, height: float) -> None:
        if self._count % self._stride == 0:
            self._kept.append((image, sample, height))
            if len(self._kept) > 4 * _SHOWN:
                self._kept, self._stride = self._kept[::2], 2 * self._stride
        self._count += 1

    def frames(self) -> list[tuple[str, bytes]]:
        """A few frames spread over the flight, each as a caption and an annotated PNG."""
        chosen = np.linspace(0, len(self._kept) - 1, min(_SHOWN, len(self._kept))).round().astype(int)
        return [
            (
                f"{sample.stamp:.1f} s, {height:.2f} m up: {len(sample.ids) // 4} tags used",
                annotate(image, sample),
            )
            for image, sample, height in (self._kept[i] for i in chosen)
        ]

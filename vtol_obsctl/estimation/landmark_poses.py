"""From one frame's landmarks to a pose, with the IMU's vectors where they are needed."""

import math
from collections import Counter
from collections.abc import Callable
from typing import Any

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation import reconstruction
from vtol_obsctl.estimation.reconstruction import NO_PAIRS, NoPose, Pairs
from vtol_obsctl.geometry import Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import MeasuredPose

MAX_DISTANCE = 1e7  # m; room for UTM coordinates


class LandmarkPoses:
    def __init__(self, config: Config, drops: Counter[tuple[str, str]]) -> None:
        self._config, self._drops = config, drops

    def pairs(self, points_world: Any, points_body: Any, weights: Any) -> Pairs | None:
        """The usable landmarks, or None if the arguments are malformed."""
        try:
            world, body = np.asarray(points_world, dtype=float), np.asarray(points_body, dtype=float)
            weights = np.ones(len(world)) if weights is None else np.asarray(weights, dtype=float)
        except (TypeError, ValueError, OverflowError):
            return None
        if not world.size and not body.size:
            return NO_PAIRS
        if weights.ndim != 1 or not world.shape == body.shape == (len(weights), 3):
            return None
        valid = (
            (np.abs(np.hstack((world, body))).max(axis=1) < MAX_DISTANCE) & (weights >= 0) & (weights < 1e12)
        )
        if not valid.all():
            self._drops["landmarks", "not finite or out of range"] += int((~valid).sum())
        used = np.flatnonzero(valid & (weights > 1e-12))[: reconstruction.MAX_LANDMARKS]
        return Pairs(world[used], body[used], weights[used] / max(self._config.landmarks.noise, 1e-4) ** 2)

    def pose(
        self, landmarks: Pairs, vectors: Callable[[], tuple[Vector | None, Vector | None]]
    ) -> MeasuredPose | NoPose:
        """`vectors` looks up the vertical and the magnetic field on the body's axes, where they are known."""
        gate = self._config.observer.gate
        kept = reconstruction.screen(landmarks, gate)
        if isinstance(kept, NoPose):
            return kept
        if self._config.landmarks.attitude_from == "vectors" and len(kept):
            directions, used = self._directions(*vectors()), len(kept)
            if len(directions) == 2:
                directions = reconstruction.complete_triad(directions)
            pose = reconstruction.reconstruct(reconstruction.centre(kept), directions)
        else:
            pose, used = reconstruction.reconstruct_robustly(kept, NO_PAIRS, gate)
            if pose in (NoPose.TOO_FEW, NoPose.COLLINEAR):
                pose, used = reconstruction.reconstruct_robustly(kept, self._directions(*vectors()), gate)
        if used < len(landmarks):
            self._drops["landmarks", "outlier"] += len(landmarks) - used
        return pose

    def _directions(self, vertical: Vector | None, field: Vector | None) -> Pairs:
        accelerometer, magnetometer = self._config.sensors.accelerometer, self._config.sensors.magnetometer
        found = []
        for sensor, world, body in (
            (accelerometer, (0.0, 0.0, g.GRAVITY), vertical),
            (magnetometer, magnetometer.field if magnetometer else g.ZERO, field),
        ):
            if sensor and body and g.norm(body) > 1e-6:
                sigma = max(math.hypot(sensor.noise, sensor.bias) / g.norm(world), 1e-4)
                found.append(
                    (g.scale(world, 1.0 / g.norm(world)), g.scale(body, 1.0 / g.norm(body)), sigma**-2)
                )
        return Pairs(*map(np.array, zip(*found))) if found else NO_PAIRS

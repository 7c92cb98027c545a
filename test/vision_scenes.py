"""Cameras, views and poses that the vision tests share."""

import math

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import FeatureSample, State
from vtol_obsctl.sim.optics.tag_floor import FLOOR_CAMERA, TAG_CHANGES
from vtol_obsctl.vision.camera import Camera, mount, transform

CONFIG = Config().updated(TAG_CHANGES)
FISHEYE = Camera(
    np.array([[185.0, 0.0, 321.0], [0.0, 186.0, 238.0], [0.0, 0.0, 1.0]]),
    np.array([0.02, -0.006, 0.001, -1e-4]),
    "fisheye",
    (640, 480),
)


def state(position, rpy=(0.0, 0.0, 0.0), time=0.0):
    attitude = np.array(g.quaternion_from_rpy(rpy))
    return State(time, np.array(position, dtype=float), np.zeros(3), attitude, np.zeros(3))


def camera_at(body, camera=FLOOR_CAMERA, config=CONFIG):
    return transform(body.position, body.quaternion_xyzw) @ mount(config, camera)


def pixels_of(points, T_world_camera, camera=FLOOR_CAMERA):
    return camera.project((np.array(points) - T_world_camera[:3, 3]) @ T_world_camera[:3, :3])


def view(landmarks, body, camera=FLOOR_CAMERA, config=CONFIG, noise=0.0, rng=None):
    """The exact or noisy pixels of each four landmarks that are wholly in the image."""
    pixels = pixels_of(list(landmarks.values()), camera_at(body, camera, config), camera)
    inside = np.repeat(((pixels > 0) & (pixels < camera.size)).reshape(-1, 8).all(axis=1), 4)
    if noise:
        pixels += rng.normal(0.0, noise, pixels.shape)
    return FeatureSample(body.time, np.array(list(landmarks))[inside], pixels[inside])


def error(pose, body):
    """World position, then a rotation vector in the body."""
    turn = g.between(g.quaternion(body.quaternion_xyzw), pose.attitude)
    return np.concatenate((pose.position - body.position, turn))


def assert_near(fix, body, metres, degrees):
    assert fix.pose, fix.reason
    gap = error(fix.pose, body)
    assert np.linalg.norm(gap[:3]) < metres
    assert math.degrees(np.linalg.norm(gap[3:])) < degrees

import math
from dataclasses import replace

import cv2
import numpy as np
import pytest
from vision_scenes import FISHEYE

from vtol_obsctl import Config, InputError
from vtol_obsctl.sim.optics.tag_floor import FLOOR_CAMERA
from vtol_obsctl.vision.camera import Camera, mount, transform

RATIONAL = replace(
    FLOOR_CAMERA, distortion=[0.4, -0.05, 1e-3, -2e-3, 0.01, 0.7, 0.02, 0.01, 1e-3, -2e-4, 5e-4, 1e-4]
)
POINTS = np.random.default_rng(0).uniform((-0.8, -0.6, 1.0), (0.8, 0.6, 3.0), (200, 3))


@pytest.mark.parametrize("camera", [FLOOR_CAMERA, RATIONAL, FISHEYE])
def test_projection_agrees_with_opencv(camera):
    module = cv2.fisheye if camera.lens == "fisheye" else cv2
    expected = module.projectPoints(POINTS[None], np.zeros(3), np.zeros(3), camera.matrix, camera.distortion)[
        0
    ]
    assert camera.project(POINTS) == pytest.approx(expected.reshape(-1, 2), abs=1e-8)


@pytest.mark.parametrize("camera", [FLOOR_CAMERA, RATIONAL, FISHEYE])
def test_rays_undo_projection_out_to_the_image_corners(camera):
    pixels = np.vstack((np.random.default_rng(1).uniform(0, camera.size, (300, 2)), [(0, 0), (639, 479)]))
    rays = camera.rays(pixels)
    assert np.linalg.norm(rays, axis=1) == pytest.approx(1.0)
    assert camera.project(rays) == pytest.approx(pixels, abs=0.01)


def test_a_fisheye_sees_behind_itself():
    ray = np.array([[math.sin(1.7), 0.0, math.cos(1.7)]])
    assert FISHEYE.rays(FISHEYE.project(ray)) == pytest.approx(ray, abs=1e-6)


def test_points_past_the_fold_of_the_polynomial_do_not_come_back_into_the_image():
    folding = replace(FLOOR_CAMERA, distortion=[-0.3, 0.0, 0.0, 0.0])
    assert np.isnan(folding.project(np.array([[1.8, 0.0, 1.0], [0.0, 0.0, -1.0]]))).all()
    assert np.isnan(folding.rays(np.array([[639.0, 479.0]]))).all()


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"matrix": np.zeros(9)}, "not calibrated"),
        ({"matrix": FLOOR_CAMERA.matrix.T}, "must be"),
        ({"distortion": [math.nan] * 4}, "not finite"),
        ({"distortion": [0.1] * 14}, "tilted sensor"),
        ({"distortion": [0.1] * 5, "lens": "fisheye"}, "4 coefficients"),
        ({"size": (0, 480)}, "sides"),
    ],
)
def test_an_impossible_camera_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        replace(FLOOR_CAMERA, **changes)


def test_the_mount_is_the_parameters_or_else_the_calibrations_through_the_imu():
    camera = Camera(FLOOR_CAMERA.matrix, T_imu_camera=transform((0.1, 0.0, 0.0), (0, 0, 0, 1)))
    turned = Config().updated({"sensors.accelerometer.orientation_rpy": [0.0, 0.0, math.pi / 2]})
    assert mount(Config(), camera)[:3, 3] == pytest.approx((0.1, 0.0, 0.0))
    assert mount(turned, camera)[:3, 3] == pytest.approx((0.0, 0.1, 0.0))
    assert mount(turned.updated({"sensors.camera.position": [0, 0, 1]}), camera)[:3, 3] == pytest.approx(
        (0, 0, 1)
    )


def test_cameras_are_the_same_only_if_every_number_is():
    assert FLOOR_CAMERA.same_as(replace(FLOOR_CAMERA))
    assert not any(map(FLOOR_CAMERA.same_as, (None, RATIONAL, replace(FLOOR_CAMERA, rectified=np.eye(3)))))

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vtol_obsctl.formats.cameras import stereo_from_info
from vtol_obsctl.formats.stereo_info import stereo_fields
from vtol_obsctl.vision.camera import Camera


def test_a_skewed_stereo_pair_survives_camera_info():
    matrix, pose = np.array([[400.0, 0, 320], [0, 410, 240], [0, 0, 1]]), np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_rotvec((0.02, -0.03, 0.01)).as_matrix(), (0.11, 0.004, -0.002)
    roi = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
    common = {"k": matrix.ravel(), "d": [], "distortion_model": "plumb_bob", "width": 640, "height": 480}
    infos = [
        SimpleNamespace(r=r, p=p, roi=roi, binning_x=0, binning_y=0, **common)
        for r, p in stereo_fields(Camera(matrix), Camera(matrix, T_first_camera=pose))
    ]
    assert stereo_from_info(*infos)[1].T_first_camera == pytest.approx(pose)

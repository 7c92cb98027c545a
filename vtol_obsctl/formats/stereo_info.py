"""A stereo pair as two CameraInfo messages hold it. `cameras.stereo_from_info` is the way back."""

import numpy as np

from vtol_obsctl.geometry import Array
from vtol_obsctl.vision.camera import Camera


def stereo_fields(left: Camera, right: Camera) -> list[tuple[Array, Array]]:
    """Each camera's flat `r` and `p`, for a rectified frame whose x runs along the baseline."""
    assert right.T_first_camera is not None
    R_left_right, offset = right.T_first_camera[:3, :3], right.T_first_camera[:3, 3]
    baseline = np.linalg.norm(offset)
    x, y = offset / baseline, np.cross((0.0, 0.0, 1.0), offset)
    y /= np.linalg.norm(y)
    R_rectified_left = np.array([x, y, np.cross(x, y)])
    return [
        (rotation.ravel(), np.column_stack((left.matrix, (-left.matrix[0, 0] * shift, 0.0, 0.0))).ravel())
        for rotation, shift in ((R_rectified_left, 0.0), (R_rectified_left @ R_left_right, baseline))
    ]

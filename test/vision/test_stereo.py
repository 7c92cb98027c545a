import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from vision_scenes import CONFIG, FISHEYE, assert_near, camera_at, pixels_of, state

from vtol_obsctl import Config, InputError
from vtol_obsctl import geometry as g
from vtol_obsctl.formats.cameras import load_cameras
from vtol_obsctl.recordings.images import read_image
from vtol_obsctl.sim.optics.renderer import Renderer
from vtol_obsctl.sim.optics.tag_floor import FLOOR_CAMERA
from vtol_obsctl.vision.camera import transform
from vtol_obsctl.vision.consensus import NoFix
from vtol_obsctl.vision.stereo import StereoOdometry, resting_attitude

BASELINE = transform((0.12, 0.002, -0.003), g.quaternion_from_rpy((0.01, -0.02, 0.015)))
START = state((1.0, -2.0, 1.2), (0.05, 0.0, 0.7))
DARK = np.zeros((480, 640), np.uint8)


class Rig:
    """Two cameras over the bare, mottled floor."""

    def __init__(self, camera=FLOOR_CAMERA, baseline=BASELINE, config=CONFIG):
        self.renderer, self.baseline = Renderer(camera, {}, "36h11", np.random.default_rng(0)), baseline
        start = START.position, START.quaternion_xyzw
        self.odometry = StereoOdometry(config, camera, replace(camera, T_first_camera=baseline), start)

    def pair(self, body):
        return [self.renderer.render(camera_at(body) @ offset) for offset in (np.eye(4), self.baseline)]

    def track(self, body, predicted=None):
        return self.odometry.track(body.time, *self.pair(body), predicted)


def flying(i):
    shift = np.array((0.05 * i, 0.2 * math.sin(0.1 * i), 0.01 * i))
    return state(
        START.position + shift, (0.05 * math.cos(0.3 * i), 0.1 * math.sin(0.2 * i), 0.7 + 0.02 * i), i / 30
    )


@pytest.mark.parametrize("camera", [FLOOR_CAMERA, FISHEYE], ids=["pinhole", "fisheye"])
def test_it_follows_a_flight_and_replaces_the_landmarks_that_it_leaves_behind(camera):
    rig = Rig(camera)
    for i in range(36):
        assert_near(rig.track(flying(i)), flying(i), 0.04, 1.5)
        assert 20 <= len(rig.odometry.landmarks) <= 50
    landmarks, seen = rig.odometry.landmarks, rig.odometry.seen
    assert max(landmarks) > 55
    assert np.median([abs(point[2]) for point in landmarks.values()]) < 0.04
    expected = pixels_of([landmarks[i] for i in seen.ids], camera_at(flying(35)), camera)
    assert np.median(np.hypot(*(seen.pixels - expected).T)) < 4.0


def test_a_hover_gathers_no_drift_even_as_the_exposure_changes():
    rig = Rig(config=CONFIG.updated({"vision.max_landmarks": 30}))
    for i in range(20):
        left, right = rig.pair(START)
        fix = rig.odometry.track(i / 30, (left * (1.0 - 0.02 * i)).astype(np.uint8), right, None)
        assert_near(fix, START, 0.006, 0.25)
    assert max(rig.odometry.landmarks) < 30


def test_something_moving_through_the_view_does_not_drag_the_pose():
    rig = Rig()
    for i in range(8):
        images, sliding = (
            rig.pair(START),
            rig.pair(state(START.position + np.array((0.02 * i, 0, 0)), (0.05, 0, 0.7))),
        )
        for image, other in zip(images, sliding):
            image[:, :200] = other[:, :200]
        assert_near(rig.odometry.track(i / 30, *images, None), START, 0.015, 0.6)


def test_after_darkness_it_says_so_and_carries_on_from_the_estimate():
    rig = Rig()
    assert rig.odometry.track(0.0, DARK, DARK, None).reason == NoFix.TOO_FEW.value
    assert_near(rig.track(START), START, 1e-3, 0.05)
    assert rig.odometry.track(0.1, DARK, DARK, START).reason == NoFix.TOO_FEW.value
    assert rig.track(flying(20), predicted=flying(20)).reason == NoFix.LOST.value
    assert_near(rig.track(flying(21)), flying(21), 0.01, 0.4)


def test_started_under_a_running_observer_it_keeps_that_observers_frame():
    assert_near(Rig().track(flying(20), predicted=flying(20)), flying(20), 1e-3, 0.05)


@pytest.mark.parametrize("offset", [(-0.1, 0.0, 0.0), (0.0, 0.1, 0.0)], ids=["swapped", "stacked"])
def test_the_second_camera_may_be_on_any_side(offset):
    rig = Rig(baseline=transform(offset, g.IDENTITY))
    for i in range(4):
        assert_near(rig.track(flying(i)), flying(i), 0.015, 0.6)


@pytest.mark.parametrize(
    ("pose", "cause"),
    [
        (None, "where the second camera is"),
        (transform((110.0, 0.0, 0.0), g.IDENTITY), "110 m apart"),
        (transform((0.0, 0.0, 0.1), g.IDENTITY), "side by side"),
    ],
)
def test_a_pair_that_cannot_be_rectified_is_refused(pose, cause):
    with pytest.raises(InputError, match=cause):
        StereoOdometry(CONFIG, FLOOR_CAMERA, replace(FLOOR_CAMERA, T_first_camera=pose))


def test_an_image_of_another_size_is_refused():
    with pytest.raises(InputError, match="320x480, but the calibration is for 640x480"):
        Rig().odometry.track(0.0, DARK, DARK[:, :320], None)


def test_the_map_is_levelled_and_turned_by_the_imu_at_rest():
    field, attitude = (0.0, 22e-6, -44e-6), g.quaternion_from_rpy((0.1, -0.2, 2.0))
    config = Config().updated(
        {"sensors.accelerometer.orientation_rpy": [math.pi, 0, 0], "sensors.magnetometer.field": field}
    )
    force = g.times(g.unrotate(attitude, (0.0, 0.0, 9.81)), (1.0, -1.0, -1.0))
    found = resting_attitude(config, [force, (math.nan,) * 3], [g.unrotate(attitude, field)])
    assert g.norm(g.between(found, attitude)) < 1e-6
    assert g.norm(g.log_so3(resting_attitude(Config(), [], []))) < 1e-9
    with pytest.raises(InputError, match="no magnetometer reading"):
        resting_attitude(config, [force], [])


def test_real_images_give_the_motion_of_the_ground_truth(shared_data):
    folder = shared_data / "euroc" / "MH_01_excerpt"
    truth, odometry, errors = np.loadtxt(folder / "groundtruth_tum.txt"), None, []
    for path in sorted((folder / "mav0" / "cam0" / "data").iterdir()):
        t, *row = truth[np.abs(truth[:, 0] - int(path.stem) * 1e-9).argmin()]
        odometry = odometry or StereoOdometry(Config(), *load_cameras(folder), (row[:3], row[3:]))
        images = read_image(path), read_image(folder / "mav0" / "cam1" / "data" / path.name)
        pose = odometry.track(t, *images, None).pose
        turn = (Rotation.from_quat(row[3:]).inv() * Rotation.from_quat(pose.attitude)).magnitude()
        errors.append((math.dist(pose.position, row[:3]), math.degrees(turn)))
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < (0.015, 0.4)).all()

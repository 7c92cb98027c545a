from types import SimpleNamespace

import cv2
import numpy as np
import pytest
import yaml

from vtol_obsctl import InputError
from vtol_obsctl.formats.cameras import camera_from_info, load_camera, load_cameras, stereo_from_info

K = [400.0, 0.0, 320.0, 0.0, 410.0, 240.0, 0.0, 0.0, 1.0]
D = [-0.2, 0.05, 0.001, -0.002]
TURNED = [0, -1, 0, 0.1, 1, 0, 0, 0.2, 0, 0, 1, 0.3, 0, 0, 0, 1]  # a quarter turn about z
SIZE = "image_width: 640\nimage_height: 480\n"
ROS = f"{SIZE}camera_matrix: {{rows: 3, cols: 3, data: {K}}}\ndistortion_coefficients: {{data: {D}}}\n"
KALIBR = {"camera_model": "pinhole", "intrinsics": [400, 410, 320, 240], "resolution": [640, 480]}
KALIBR |= {"distortion_model": "radtan", "distortion_coeffs": D}
VINS = (
    f"%YAML:1.0\n---\nmodel_type: PINHOLE\n{SIZE}"
    "distortion_parameters: {k1: -0.2, k2: 5e-2, p1: 1e-3, p2: -2e-3}\n"
    "projection_parameters: {fx: 400, fy: 410, cx: 320, cy: 240}\n"
)


def matrix(name, values):
    """With no space after `data:`, as ORB-SLAM's files have it."""
    return f"{name}: !!opencv-matrix\n   rows: 0\n   cols: 0\n   dt: d\n   data:{np.ravel(values).tolist()}\n"


def orb(prefix, kind, names):
    values = dict(zip(("fx", "fy", "cx", "cy", *names.split()), (400, 410, 320, 240, *D)))
    head = f'%YAML:1.0\nCamera.type: "{kind}"\nCamera.width: 640\nCamera.height: 480\nViewer.PointSize:2\n'
    return (head if kind else "") + "".join(f"{prefix}.{name}: {value}\n" for name, value in values.items())


@pytest.fixture
def load(tmp_path):
    def load(text, encoding="utf-8"):
        (tmp_path / "camera.yaml").write_bytes(text.encode(encoding))
        return load_cameras(tmp_path / "camera.yaml")

    return load


FILES = {
    "ros": (ROS + "distortion_model: plumb_bob", "pinhole"),
    "ros fisheye": (ROS + "distortion_model: equidistant", "fisheye"),
    "ros echo": (f"width: 640\nheight: 480\ndistortion_model: plumb_bob\nd: {D}\nk: {K}\n---\n", "pinhole"),
    "kalibr": (yaml.dump({"cam0": KALIBR}), "pinhole"),
    "kalibr fisheye": (yaml.dump({"cam0": KALIBR | {"distortion_model": "equidistant"}}), "fisheye"),
    "euroc": (yaml.dump(KALIBR | {"distortion_model": "radial-tangential"}), "pinhole"),
    "opencv": ("%YAML:1.0\n---\n" + SIZE + matrix("cameraMatrix", K) + matrix("distCoeffs", D), "pinhole"),
    "opencv fisheye": ("%YAML:1.0\n" + ROS + "fisheye_model: 1", "fisheye"),
    "vins": (VINS, "pinhole"),
    "vins fisheye": (
        f"%YAML:1.0\nmodel_type: KANNALA_BRANDT\n{SIZE}projection_parameters:\n"
        "  {k2: -0.2, k3: 0.05, k4: 0.001, k5: -0.002, mu: 400, mv: 410, u0: 320, v0: 240}",
        "fisheye",
    ),
    "orb-slam 2": (orb("Camera", "PinHole", "k1 k2 p1 p2"), "pinhole"),
    "orb-slam 3": (orb("Camera1", "KannalaBrandt8", "k1 k2 k3 k4"), "fisheye"),
}


@pytest.mark.parametrize("name", FILES)
def test_every_format_gives_the_same_camera(load, name):
    text, lens = FILES[name]
    (camera,) = load(text)
    assert (camera.matrix.ravel().tolist(), camera.distortion[:4].tolist()) == (K, D)
    assert (camera.lens, camera.size) == (lens, (640, 480))
    assert load(text.replace("\n", "\r\n"), "utf-16")[0].same_as(camera)


def test_every_format_gives_the_same_mount(load, tmp_path):
    T = np.reshape(TURNED, (4, 4))
    (tmp_path / "lens.yaml").write_text(VINS)
    for text in (
        yaml.dump({"cam0": KALIBR | {"T_cam_imu": np.linalg.inv(T).tolist()}}),
        yaml.dump({"cam0": KALIBR | {"T_imu_cam": T.tolist()}}),
        yaml.dump(KALIBR | {"T_BS": {"data": TURNED}}),
        VINS + matrix("extrinsicRotation", T[:3, :3]) + matrix("extrinsicTranslation", T[:3, 3]),
        '%YAML:1.0\ncam0_calib: "lens.yaml"\n' + matrix("body_T_cam0", T),
        orb("Camera1", "PinHole", "k1 k2 p1 p2") + matrix("IMU.T_b_c1", T),
    ):
        assert load(text)[0].T_imu_camera == pytest.approx(T)


def info(**changes):
    roi = SimpleNamespace(x_offset=0, y_offset=0, width=0, height=0)
    fields = {"width": 640, "height": 480, "distortion_model": "plumb_bob", "binning_x": 0, "binning_y": 0}
    return SimpleNamespace(**fields | {"roi": roi, "d": D, "k": K, "r": [0.0] * 9, "p": [0.0] * 12} | changes)


def test_every_format_gives_the_same_stereo_pair(load):
    R, t = cv2.Rodrigues(np.array((0.01, -0.03, 0.02)))[0], np.array((-0.1, 0.004, 0.002))  # first to second
    motion = np.vstack((np.column_stack((R, t)), (0, 0, 0, 1)))
    expected, k, d = np.linalg.inv(motion), np.reshape(K, (3, 3)), np.array(D)
    R1, R2, P1, P2 = cv2.stereoRectify(k, d, k, d, (640, 480), R, t[:, None])[:4]
    opencv = {"M1": K, "D1": D, "M2": K, "D2": D, "R": R, "T": t}
    sides = dict(
        zip((f"{side}.{x}" for side in ("LEFT", "RIGHT") for x in "KDRP"), (K, D, R1, P1, K, D, R2, P2))
    )
    for cameras in (
        load(yaml.dump({"cam0": KALIBR, "cam1": KALIBR | {"T_cn_cnm1": motion.tolist()}})),
        load("%YAML:1.0\n" + "".join(matrix(*item) for item in opencv.items())),
        load("%YAML:1.0\n" + "".join(matrix(*item) for item in sides.items())),
        load(orb("Camera1", "PinHole", "") + orb("Camera2", "", "") + matrix("Stereo.T_c1_c2", expected)),
        stereo_from_info(info(r=R1.ravel(), p=P1.ravel()), info(r=R2.ravel(), p=P2.ravel())),
    ):
        assert cameras[1].T_first_camera == pytest.approx(expected, abs=1e-9)
    assert load(orb("Camera", "PinHole", "") + "Camera.bf: 40")[1].T_first_camera[0, 3] == pytest.approx(0.1)


def test_camera_info_describes_the_binned_and_cropped_image():
    roi = SimpleNamespace(x_offset=100, y_offset=40, width=400, height=300)
    whole, part = camera_from_info(info()), camera_from_info(info(roi=roi, binning_x=2, binning_y=2))
    assert part.size == (200, 150)
    assert part.rays([(0.0, 0.0)]) == pytest.approx(whole.rays([(100.5, 40.5)]))
    ros1 = SimpleNamespace(**{key.upper() if len(key) == 1 else key: v for key, v in vars(info()).items()})
    assert camera_from_info(ros1).same_as(whole)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (yaml.dump({"cam0": KALIBR | {"camera_model": "omni"}}), "cam0: the lens model 'omni'"),
        (yaml.dump({"cam0": KALIBR | {"distortion_model": "fov"}}), "lens model 'fov'"),
        (VINS.replace("PINHOLE", "SCARAMUZZA"), "lens model 'SCARAMUZZA'"),
        (ROS + "xi: 1.2", "lens model 'omnidirectional'"),
        (yaml.dump(KALIBR | {"T_BS": {"data": [2.0] * 16}}), "T_BS does not hold a rotation"),
        (yaml.dump(KALIBR | {"intrinsics": [1, 2, 3]}), "intrinsics must hold 4 numbers"),
        (VINS.replace("fy: 410", "fy: many"), "fy must hold numbers"),
        (f"camera_matrix: {K}", "distortion_coefficients is missing"),
        ('cam0_calib: "camera.yaml"', "not a camera calibration"),
        ("", "not a camera calibration"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(load, text, cause):
    with pytest.raises(InputError, match=rf"camera\.yaml: .*{cause}"):
        load(text)


@pytest.mark.parametrize(
    ("name", "fx", "lens", "baseline"),
    [
        ("calibration/image_common_test_calibration.yaml", 1168.68, "pinhole", None),
        ("calibration/kimera_cam0_sensor.yaml", 458.654, "pinhole", None),
        ("calibration/opencv_left_intrinsics.yml", 535.9157, "pinhole", None),
        ("calibration/openvins_euroc.yaml", 458.654, "pinhole", 0.1101),
        ("calibration/openvins_uzhfpv_indoor.yaml", 278.6672, "fisheye", 0.0796),
        ("euroc/MH_01_excerpt", 458.654, "pinhole", 0.1101),
    ],
)
def test_real_files_load(shared_data, name, fx, lens, baseline):
    camera, *others = load_cameras(shared_data / name)
    assert (camera.matrix[0, 0], camera.lens) == (pytest.approx(fx), lens)
    assert [round(other.T_first_camera[0, 3], 4) for other in others] == ([baseline] if baseline else [])


def test_the_real_mei_file_is_refused_by_name(shared_data):
    with pytest.raises(InputError, match=r"vins_cam0_mei\.yaml: the lens model 'MEI'"):
        load_camera(shared_data / "calibration" / "vins_cam0_mei.yaml")

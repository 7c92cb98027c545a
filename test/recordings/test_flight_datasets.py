import shutil

import numpy as np
import pytest
from bag_makers import EPOCH, Replayed, attitude, position

from vtol_obsctl import InputError
from vtol_obsctl.recordings.euroc import load_euroc
from vtol_obsctl.recordings.flight_logs import open_recording
from vtol_obsctl.recordings.nanobench import load_nanobench
from vtol_obsctl.recordings.recording import TruthFollower
from vtol_obsctl.signals import LandmarkSample

TRUTH = "mav0/state_groundtruth_estimate0/data.csv"
NANOBENCH = "t,px,py,pz,qx,qy,qz,qw,imu_acc_x,imu_acc_y,imu_acc_z,"
NANOBENCH += "motor_motor_m1,motor_motor_m2,motor_motor_m3,motor_motor_m4,pwr_pm_vbat\n"


def euroc(folder, gyro=(0.11, 0.22, 0.33)):
    """Two seconds, with a quaternion that changes sign at each row, and a vibrating gyro."""
    files = {TRUTH: ["#timestamp, p, ..."], "mav0/imu0/data.csv": []}
    for i, t in enumerate(np.arange(0.0, 2.0, 0.005)):
        stamp, turn = int(EPOCH) * 10**9 + i * 5_000_000, attitude(t)
        truth = (
            *position(t),
            *(-1) ** i * np.roll(turn.as_quat(), 1),
            np.cos(t),
            -np.sin(t),
            0.1,
            0.01,
            0.02,
            0.03,
        )
        imu = (*np.add(gyro, (-1) ** i), *turn.inv().apply([-np.sin(t), -np.cos(t), 9.81]))
        for lines, values in zip(files.values(), (truth, imu)):
            lines.append(",".join([str(stamp), *(f"{value:.9f}" for value in values)]))
    for name, lines in files.items():
        (folder / name).parent.mkdir(parents=True)
        (folder / name).write_text("\n".join(lines))
    return folder


def test_euroc_truth_is_reordered_and_its_rate_is_the_smooth_gyro_less_its_bias(tmp_path):
    truth = load_euroc(euroc(tmp_path) / "mav0").truth.at(np.array([EPOCH + 1.0025]))
    assert truth.positions[0] == pytest.approx(position(1.0025), abs=1e-5)
    assert abs(truth.quaternions_xyzw[0] @ attitude(1.0025).as_quat()) == pytest.approx(1.0)
    assert truth.angular_velocities[0] == pytest.approx((0.1, 0.2, 0.3), abs=1e-3)


def test_the_truth_is_interpolated_across_a_change_of_sign_and_never_extrapolated(tmp_path):
    with open_recording(euroc(tmp_path), None) as recording:
        truth = TruthFollower(recording.truth())
    assert truth.state(EPOCH - 0.1) is None
    assert abs(truth.state(EPOCH + 1.0025).quaternion_xyzw @ attitude(1.0025).as_quat()) == pytest.approx(1.0)
    assert truth.state(EPOCH + 2.1) is None


def test_synthetic_landmarks_are_fifty_at_20_hz_with_5_cm_of_noise(tmp_path):
    with open_recording(euroc(tmp_path), None) as recording:
        frames = [event for _, event in recording.events() if isinstance(event, LandmarkSample)]
    places = np.array(list(recording.landmarks.values()))
    seen = [attitude(f.stamp - EPOCH).apply(f.points) + position(f.stamp - EPOCH) for f in frames]
    assert np.shape(seen) == (40, 50, 3)
    assert np.std(seen - places) == pytest.approx(0.05, rel=0.05)
    assert recording.config.vehicle is None


def test_euroc_replay_uses_the_accelerometer_but_never_the_gyro(tmp_path):
    first, second = Replayed(euroc(tmp_path / "a")), Replayed(euroc(tmp_path / "b", gyro=(5.0, 5.0, 5.0)))
    assert np.array_equal(first.table, second.table)
    shutil.rmtree(tmp_path / "b/mav0/imu0")
    assert not np.array_equal(first.table, Replayed(tmp_path / "b").table)
    assert first.final_error() < 0.03


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (lambda lines: [*lines[:5], lines[3], *lines[5:]], "line 6: the time does not increase"),
        (lambda lines: [*lines[:-1], lines[-1][:45]], "line 401: column .* is missing"),
        (lambda lines: [",".join(line.split(",")[:4]) for line in lines], "has 4 columns"),
        (lambda lines: lines[:2], "is the only row"),
    ],
)
def test_a_bad_ground_truth_is_refused_by_line(tmp_path, edit, message):
    file = euroc(tmp_path) / TRUTH
    file.write_text("\n".join(edit(file.read_text().split("\n"))))
    with pytest.raises(InputError, match=rf"data\.csv: .*{message}"):
        load_euroc(tmp_path)


def test_a_euroc_folder_with_only_an_imu_is_refused(tmp_path):
    shutil.rmtree((euroc(tmp_path) / TRUTH).parent)
    with pytest.raises(InputError, match=r"neither images .* nor a ground truth"):
        Replayed(tmp_path)


def test_stereo_takes_only_its_first_pose_from_the_ground_truth(shared_data, tmp_path):
    pytest.importorskip("cv2")
    source = shared_data / "euroc" / "MH_01_excerpt"
    for camera in ("mav0/cam0", "mav0/cam1"):
        (tmp_path / camera).mkdir(parents=True)
        for name in ("data", "sensor.yaml"):
            (tmp_path / camera / name).symlink_to(source / camera / name)
        lines = (source / camera / "data.csv").read_text().splitlines()[:9]
        (tmp_path / camera / "data.csv").write_text("\n".join(lines).replace(lines[4][-23:], "gone.png"))
    truth, results = np.loadtxt(source / "groundtruth_tum.txt"), []
    for shift in (0.0, 5.0):
        truth[truth[:, 0] > 1403636584.78, 1:4] += shift
        np.savetxt(tmp_path / "groundtruth_tum.txt", truth, "%.6f")
        results.append(Replayed(tmp_path))
    assert np.array_equal(results[0].table, results[1].table)
    assert results[0].drops["image", "missing or damaged file"] == 1


def test_nanobench_units_and_rotor_signs_are_converted(tmp_path):
    rows = "0,0,0,1,0,0,0,1,0,0,1,65535,0,0,0,4\n0.01,0,0,1,0,0,0,1,0,0,1,0,0,0,0,4\n"
    (tmp_path / "flight.csv").write_text(NANOBENCH + rows)
    flight, thrust = load_nanobench(tmp_path / "flight.csv"), 0.04 * 0.283 * 4**2
    assert flight.specific_forces[0] == pytest.approx((0.0, 0.0, 9.81))
    # Rotor 1 is at the front right: it rolls left side down, pitches the nose up and yaws clockwise.
    assert flight.wrenches[0] == pytest.approx(thrust * np.array((1.0, -0.0325, -0.0325, -0.006)))
    assert flight.truth.angular_velocities is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,y\n0,1,2\n", "no position and no attitude among its columns: t, x, y"),
        ("t,px,py,pz,qx,qy,qz,qw\n0,0,0,0,0,0,0,1\n1,0,0,0,0,0,0,0\n", "line 3: the quaternion has length 0"),
        ("t,px,py,pz,qx,qy,qz,qw,vx\n0,0,0,0,0,0,0,1,0\n1,0,0,0,0,0,0,1,0\n", "no column named vy"),
        ("t,px,py,pz,qx,qy,qz,qw\n0,0,0,0,0,0,0,1\n1e7,0,0,0,0,0,0,1\n", "wrong unit"),
    ],
)
def test_a_bad_nanobench_file_is_refused(tmp_path, text, message):
    (tmp_path / "flight.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        Replayed(tmp_path / "flight.csv")

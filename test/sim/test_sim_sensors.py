import math

import numpy as np
import pytest
from scipy.spatial.transform import Rotation
from sim_worlds import EXACT, WEIGHT, make_world, run, shipped

from vtol_obsctl import geometry as g
from vtol_obsctl.signals import ImuSample, LandmarkSample, MagneticSample, PoseSample
from vtol_obsctl.sim.faults import Failure, Fault
from vtol_obsctl.sim.optics.view import View
from vtol_obsctl.sim.plant.body import Truth

HOVER = Truth(0.0, (0.0, 0.0, 2.0))
FIELD = np.array([0.0, 22.5e-6, -44.5e-6])
POSES = EXACT | {"simulation.camera": "pose", "sensors.gyro.mode": "fuse"}
IDEAL = {"simulation.noise_factor": 0.0, "simulation.bias_factor": 0.0}


def hover(changes, duration, **options):
    return run(make_world(changes, HOVER, **options), duration, WEIGHT)


def values(arrivals, kind, name):
    return np.array([getattr(sample, name) for _, sample in arrivals if isinstance(sample, kind)])


@pytest.mark.parametrize("control_rate", [50.0, 333.0])
def test_sensors_keep_their_own_rates_whatever_the_controllers(control_rate):
    arrivals = hover(POSES | {"controller.rate": control_rate, "sensors.magnetometer.rate": 70.0}, 1.0)
    for kind, rate in ((PoseSample, 30.0), (ImuSample, 125.0), (MagneticSample, 70.0)):
        assert np.diff(values(arrivals, kind, "stamp"), prepend=0.0) == pytest.approx(1.0 / rate, abs=2e-9)


def test_frames_arrive_late_with_jitter_that_can_reorder_them():
    arrivals = hover(POSES | {"sensors.pose.latency": 0.1, "simulation.jitter": 0.5}, 3.0)
    delays = np.array([now - sample.stamp for now, sample in arrivals if isinstance(sample, PoseSample)])
    assert 0.05 <= delays.min() < 0.06
    assert 0.14 < delays.max() <= 0.154
    assert np.diff(values(arrivals, PoseSample, "stamp")).min() < 0.0


def test_a_late_frame_shows_the_vehicle_as_it_was_at_capture():
    changes = POSES | IDEAL | {"simulation.drag": g.ZERO, "sensors.pose.stamp_delay": 0.01}
    arrivals = run(make_world(changes, HOVER._replace(velocity=(3.0, 0.0, 0.0))), 0.5, WEIGHT)
    captured = values(arrivals, PoseSample, "stamp") - 0.01
    assert values(arrivals, PoseSample, "position")[:, 0] == pytest.approx(3.0 * captured)


def test_noises_have_the_described_size_about_the_given_biases():
    biases = {"simulation.accelerometer_bias": (0.2, 0.0, -0.1), "simulation.magnetometer_bias": (0, 3e-6, 0)}
    arrivals = hover(POSES | biases | {"sensors.pose.rate": 125.0}, 4.0)
    for kind, name, mean, noise in (
        (ImuSample, "specific_force", (0.2, 0.0, g.GRAVITY - 0.1), 0.3),
        (MagneticSample, "field", np.add(FIELD, (0.0, 3e-6, 0.0)), 0.5e-6),
        (PoseSample, "position", HOVER.position, 0.01),
    ):
        readings = values(arrivals, kind, name)
        assert readings.mean(axis=0) == pytest.approx(mean, abs=0.2 * noise)
        assert readings.std(axis=0) == pytest.approx(noise, rel=0.12)
    turns = Rotation.from_quat(values(arrivals, PoseSample, "quaternion_xyzw")).as_rotvec()
    assert turns.std(axis=0) == pytest.approx(0.0052, rel=0.12)
    assert values(arrivals, ImuSample, "angular_velocity").std(axis=0) == pytest.approx(0.01, rel=0.12)


def test_drawn_biases_have_the_described_size():
    quiet = POSES | {"simulation.noise_factor": 0.0}
    firsts = [hover(quiet, 0.008, seed=seed) for seed in range(25)]
    for kind, name, truth, size in (
        (ImuSample, "specific_force", (0.0, 0.0, g.GRAVITY), 0.15),
        (ImuSample, "angular_velocity", g.ZERO, 0.03),
        (MagneticSample, "field", FIELD, 2e-6),
    ):
        biases = [values(arrivals, kind, name)[0] - truth for arrivals in firsts]
        assert np.std(biases) == pytest.approx(size, rel=0.25)


def test_mounted_sensors_read_on_their_own_axes_and_feel_their_lever():
    mounts = {
        "sensors.accelerometer.orientation_rpy": (0.0, 0.0, math.pi / 2),
        "sensors.accelerometer.position": (0.1, 0.0, 0.0),
        "sensors.gyro.orientation_rpy": (math.pi, 0.0, 0.0),
        "sensors.magnetometer.orientation_rpy": (math.pi, 0.0, 0.0),
    }
    arrivals = run(make_world(POSES | IDEAL | mounts, HOVER._replace(rate=(0.0, 0.0, 3.0))), 0.2, WEIGHT)
    assert values(arrivals, ImuSample, "specific_force")[-1] == pytest.approx((0.0, 0.9, g.GRAVITY), abs=1e-6)
    assert values(arrivals, ImuSample, "angular_velocity")[-1] == pytest.approx((0.0, 0.0, -3.0))
    expected = (22.5e-6 * math.sin(0.6), -22.5e-6 * math.cos(0.6), 44.5e-6)
    assert values(arrivals, MagneticSample, "field")[-1] == pytest.approx(expected, abs=1e-11)


def test_an_unused_gyro_and_absent_sensors_give_nothing():
    assert {sample.angular_velocity for _, sample in hover({}, 0.1) if isinstance(sample, ImuSample)} == {
        None
    }
    arrivals = hover({"sensors.accelerometer": None, "sensors.magnetometer": None}, 0.2)
    assert {type(sample) for _, sample in arrivals} == {LandmarkSample}


def test_the_camera_sees_only_its_cone_and_reports_in_its_own_frame():
    landmarks = {1: (4.0, 0.0, 2.0), 2: (0.0, 4.0, 2.0), 3: (0.5, 0.0, 0.0), 4: (3.0, 0.0, 0.0)}
    facing_y = g.exp_so3((0.0, 0.0, math.pi / 2))
    ids, points = View(shipped(), landmarks).seen(HOVER.position, facing_y)
    assert ids.tolist() == [2]
    assert points[0] == pytest.approx((4.0, 0.0, 0.0))
    downward = shipped(
        {"sensors.camera": {"position": (0.1, 0.0, 0.0), "orientation_rpy": (math.pi, 0.0, 0.0)}}
    )
    ids, points = View(downward, landmarks).seen(HOVER.position, g.IDENTITY)
    assert ids.tolist() == [3]
    assert points[0] == pytest.approx((0.4, 0.0, 2.0))


def test_a_seed_repeats_exactly_and_another_sensor_does_not_disturb_it():
    def positions(changes, seed):
        return values(hover(changes, 0.3, seed=seed), PoseSample, "position").tolist()

    assert positions(POSES, 1) == positions(POSES | {"sensors.gyro.mode": "unused"}, 1)
    assert positions(POSES, 1) != positions(POSES, 2)


def faulty(failure, kind, name, end=2.0):
    """Readings before, during and after a fault that begins at 1 s."""
    arrivals = hover(POSES | {"simulation.bias_factor": 0.0}, end + 0.3, faults=[Fault(failure, 1.0, end)])
    samples = [sample for _, sample in arrivals if isinstance(sample, kind)]
    spans = ((0.0, 1.0), (1.0, end), (end, math.inf))
    return [np.array([getattr(s, name) for s in samples if a <= s.stamp < b]) for a, b in spans]


@pytest.mark.parametrize(
    ("failure", "kind"),
    [(Failure.CAMERA_OUT, PoseSample), (Failure.IMU_OUT, ImuSample), (Failure.IMU_OUT, MagneticSample)],
)
def test_an_outage_silences_its_sensor_for_its_time(failure, kind):
    assert [len(part) > 0 for part in faulty(failure, kind, "stamp")] == [True, False, True]


def test_outliers_spoil_one_frame_in_ten():
    before, during, _ = faulty(Failure.OUTLIERS, PoseSample, "position", end=8.0)
    assert np.abs(before - HOVER.position).max() < 0.05
    assert 0.05 < np.mean(np.abs(during - HOVER.position).max(axis=1) > 0.05) < 0.16


def test_each_gyro_fault_shows_in_the_readings():
    def during(failure):
        return faulty(failure, ImuSample, "angular_velocity")[1]

    assert np.ptp(during(Failure.GYRO_STUCK), axis=0).max() == 0.0
    assert during(Failure.GYRO_DRIFT)[-10:].mean() == pytest.approx(0.19, abs=0.01)
    assert (during(Failure.GYRO_SATURATED) == 34.9).all()
    assert during(Failure.GYRO_NOISY).std() == pytest.approx(0.5, rel=0.15)
    assert set(during(Failure.GYRO_SILENT)) == {None}


def test_a_magnet_adds_a_field_while_it_is_near():
    before, during, after = (part.mean(axis=0) for part in faulty(Failure.MAGNET, MagneticSample, "field"))
    assert during - before == pytest.approx((np.linalg.norm(FIELD), 0.0, 0.0), abs=3e-7)
    assert after == pytest.approx(before, abs=4e-7)

import math
import tracemalloc

import numpy as np
import pytest

from vtol_obsctl import Config
from vtol_obsctl import geometry as g
from vtol_obsctl.inputs.frontend import Frontend
from vtol_obsctl.inputs.health import ERROR, OK, WARN
from vtol_obsctl.signals import (
    ContactSample,
    FeatureSample,
    ImuSample,
    LandmarkSample,
    MagneticSample,
    PoseSample,
    WrenchSample,
)
from vtol_obsctl.vision.camera import Camera

HERE, LEVEL, EPOCH = (1.0, 2.0, 3.0), g.IDENTITY, 1.7e9
MAP = {10 * i: point for i, point in enumerate(np.random.default_rng(0).uniform(-2, 2, (8, 3)))}
IDS, POINTS = np.array(list(MAP)), np.array(list(MAP.values()))
VEHICLE = {"vehicle": {"mass": 1.0, "inertia": [0.01, 0.01, 0.02]}}


def make(changes=None, landmarks=MAP):
    return Frontend(Config().updated(changes or {}), landmarks)


def feed(frontend, start, duration, sample=lambda t: PoseSample(t - 0.04, HERE, LEVEL), rate=30.0):
    for now in start + np.arange(round(duration * rate)) / rate:
        frontend.receive(now, sample(now))
        frontend.estimate(now)
    return now


def report(frontend, now, name):
    return next(report for report in frontend.diagnostics(now) if report.name == name)


@pytest.mark.parametrize(
    ("sample", "drop"),
    [
        (lambda t: PoseSample(t, (math.nan, 0, 0), LEVEL), ("pose", "not finite or out of range")),
        (lambda t: PoseSample(t, (9, 9, 9), (0, 0, 0, 0)), ("pose", "not a unit quaternion")),
        (lambda t: PoseSample(t, (9, 9), LEVEL), ("pose", "malformed")),
        (lambda t: PoseSample(math.nan, (9, 9, 9), LEVEL), ("pose", "bad stamp")),
        (lambda t: PoseSample(0.0, (9, 9, 9), LEVEL), ("pose", "zero stamp")),
        (lambda t: PoseSample(t - 0.04, (9, 9, 9), LEVEL), ("pose", "repeated stamp")),
        (lambda t: PoseSample(t + 0.5, (9, 9, 9), LEVEL), ("pose", "stamped in the future")),
        (lambda t: PoseSample(t - 2.0, (9, 9, 9), LEVEL), ("pose", "too late")),
        (lambda t: PoseSample(12.5, (9, 9, 9), LEVEL), ("pose", "on another clock")),
        (lambda t: LandmarkSample(t, IDS, POINTS[:3]), ("landmarks", "malformed")),
        (lambda t: LandmarkSample(t, IDS, POINTS, np.ones(2)), ("landmarks", "malformed")),
        (lambda t: LandmarkSample(t, IDS[:0], POINTS[:0]), ("landmarks", "no landmark")),
        (lambda t: LandmarkSample(t, np.array([2**32 - 1]), POINTS[:1]), ("landmarks", "unknown id")),
        (lambda t: FeatureSample(t, IDS, POINTS[:, :2]), ("features", "no camera calibration")),
        (lambda t: ImuSample(t, (0, 0, math.inf)), ("imu", "not finite or out of range")),
        (lambda t: WrenchSample(t, math.nan, (0, 0, 0)), ("command", "not finite or out of range")),
    ],
)
def test_a_bad_sample_is_counted_once_and_leaves_the_estimate_alone(sample, drop):
    frontend = make(VEHICLE | {"sensors.accelerometer.noise": 0.3})
    now = feed(frontend, EPOCH, 0.3)
    frontend.receive(now, sample(now))
    assert frontend.drops() == {drop: 1}
    np.testing.assert_allclose(frontend.estimate(now + 0.6).position, HERE, atol=1e-3)


def test_a_zero_stamp_is_good_when_the_clock_has_just_started():
    frontend = make()
    frontend.receive(0.04, PoseSample(0.0, HERE, LEVEL))
    np.testing.assert_allclose(frontend.estimate(0.04).position, HERE)


def test_landmarks_from_a_mounted_camera_give_the_bodys_pose_despite_unknown_ids():
    rpy, lever, q = (-1.9, 0.1, -1.5), (0.1, 0.0, -0.05), g.exp_so3((0.1, -0.2, 1.0))
    frontend = make({"sensors.camera": {"position": lever, "orientation_rpy": rpy}})
    in_body = [g.subtract(g.unrotate(q, g.subtract(point, HERE)), lever) for point in POINTS]
    seen = np.array([g.unrotate(g.quaternion_from_rpy(rpy), point) for point in in_body])
    frontend.receive(5.0, LandmarkSample(5.0, np.r_[IDS[::-1], 7, 99], np.vstack((seen[::-1], POINTS[:2]))))
    state = frontend.estimate(5.0)
    np.testing.assert_allclose(
        (*state.position, *g.between(q, state.quaternion_xyzw)), (*HERE, 0, 0, 0), atol=1e-6
    )
    assert frontend.drops() == {("landmarks", "unknown id"): 2}


def test_features_give_the_pose_once_the_camera_is_known():
    frontend = make({"sensors.camera.position": (0, 0, 0)})
    seen = POINTS - (0.0, 0.0, -7.0)
    frontend.set_camera(Camera(np.array([(400, 0, 320), (0, 400, 240), (0, 0, 1)])))
    frontend.receive(5.0, FeatureSample(5.0, IDS, 400.0 * seen[:, :2] / seen[:, 2:] + (320.0, 240.0)))
    np.testing.assert_allclose(frontend.estimate(5.0).position, (0, 0, -7), atol=1e-3)


@pytest.mark.parametrize("length", [0.5, 3.0])
def test_a_looping_bag_is_followed_again_and_the_jump_is_reported(length):
    frontend = make()
    feed(frontend, 100.0, length)
    now = feed(frontend, 100.0, 0.3, lambda t: PoseSample(t - 0.04, (5, 5, 5), LEVEL))
    np.testing.assert_allclose(frontend.estimate(now).position, (5, 5, 5), atol=1e-3)
    assert frontend.drops() == {("clock", "jumped back"): 1}
    assert report(frontend, now, "clock").level == WARN


def test_a_healthy_input_reports_its_rate_and_latency():
    frontend = make()
    now = feed(frontend, EPOCH, 1.0)
    (pose,) = frontend.diagnostics(now)
    assert (pose.level, pose.received, pose.drops, frontend.problem(now)) == (OK, 30, {}, "")
    assert (pose.rate, pose.latency) == pytest.approx((30.0, 0.04), rel=1e-3)


@pytest.mark.parametrize(
    ("sample", "rate", "level", "words"),
    [
        (lambda t: PoseSample(t - 0.04, HERE, LEVEL), 10, WARN, "slow: 10.0 Hz"),
        (lambda t: PoseSample(t - 0.2, HERE, LEVEL), 30, WARN, "late: 200 ms"),
        (lambda t: PoseSample(0.0, HERE, LEVEL), 30, ERROR, "header.stamp"),
        (lambda t: PoseSample(t - EPOCH + 1.0, HERE, LEVEL), 30, ERROR, "use_sim_time"),
        (lambda t: PoseSample(t + 1.0, HERE, LEVEL), 30, ERROR, "clock is ahead"),
        (lambda t: PoseSample(EPOCH, HERE, LEVEL), 30, ERROR, "resends old data"),
        (lambda t: LandmarkSample(t, IDS + 1, POINTS), 30, ERROR, "not the map of this place"),
    ],
)
def test_a_troubled_input_is_reported_with_its_likely_cause(sample, rate, level, words):
    frontend = make()
    (found,) = frontend.diagnostics(feed(frontend, EPOCH, 1.5, sample, rate))
    assert found.level == level
    assert words in found.message


def test_silent_topics_are_named_and_unused_sensors_are_not():
    frontend = make({"sensors.accelerometer.noise": 0.3})
    assert frontend.problem(1.0).startswith("landmarks or features: silent: nothing has arrived")
    now = feed(frontend, 1.0, 0.5)
    frontend.receive(now, MagneticSample(now, (0, 0, 0)))
    assert frontend.problem(now).startswith("imu/data_raw: silent")
    assert [found.name for found in frontend.diagnostics(now)] == ["pose", "imu"]
    assert frontend.problem(now + 2.0).startswith("pose: silent for 2.0 s: its publisher has stopped")


def test_sim_time_without_a_clock_is_named():
    frontend = make()
    frontend.receive(0.0, PoseSample(EPOCH, HERE, LEVEL))
    assert "nothing publishes the clock" in report(frontend, 0.0, "clock").message


def test_a_warning_about_drops_clears_once_they_stop():
    frontend, levels = make(), []
    for second in range(7):
        now = feed(frontend, EPOCH + second, 1.0)
        for _ in range(20 * (second == 0)):
            frontend.drop("pose", "malformed")
        levels.append(report(frontend, now, "pose").level)
    assert (levels[0], levels[-1]) == (WARN, OK)
    assert frontend.drops() == {("pose", "malformed"): 20}


def test_a_tracker_that_repeats_its_last_pose_in_flight_counts_as_lost():
    frontend = make()
    frontend.receive(1.0, ContactSample(1.0, False))
    feed(frontend, 1.0, 0.5, lambda t: PoseSample(t, (0.1 * t, 0, 1), LEVEL))
    now = feed(frontend, 1.5, 1.0, lambda t: PoseSample(t, (0.15, 0, 1), LEVEL))
    assert frontend.estimate(now).pose_age > 0.9
    assert "lost track" in frontend.problem(now)


def test_without_a_supervisor_a_still_vehicle_on_no_thrust_teaches_no_disturbance():
    frontend = make(VEHICLE)
    for now in np.arange(1.0, 3.0, 0.02):
        frontend.receive(now, PoseSample(now, HERE, LEVEL))
        frontend.receive(now, WrenchSample(now, 0.0, (0, 0, 0)))
        state = frontend.estimate(now)
    assert np.abs(np.r_[state.velocity, state.disturbance_force]).max() < 0.02


def test_a_falling_vehicle_on_no_thrust_is_not_on_the_ground():
    frontend = make(VEHICLE)
    for t in np.arange(0.0, 1.0, 0.02):
        frontend.receive(t + 1, PoseSample(t + 1, (0, 0, -4.905 * t * t), LEVEL))
        frontend.receive(t + 1, WrenchSample(t + 1, 0.0, (0, 0, 0)))
        state = frontend.estimate(t + 1)
    assert state.velocity[2] == pytest.approx(-9.81 * t, abs=0.1)


def test_memory_does_not_grow_with_bad_messages():
    frontend, sizes = make(), []
    tracemalloc.start()
    for batch in range(2):
        for i in range(3000 * batch, 3000 * batch + 3000):
            frontend.drop("pose", f"reason {i}")
            frontend.receive(EPOCH + i, PoseSample(EPOCH + i + 5.0, HERE, LEVEL))
        sizes.append(tracemalloc.get_traced_memory()[0])
    tracemalloc.stop()
    assert sizes[1] - sizes[0] < 5000
    assert sum(frontend.drops().values()) == 12000

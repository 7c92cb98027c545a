import math
import pickle

import numpy as np
import pytest

from vtol_obsctl import Config, Observer
from vtol_obsctl import geometry as g

FIELD = (0.0, 22.5e-6, -44.5e-6)
CONFIG = Config().updated(
    {
        "vehicle": {"mass": 0.5, "inertia": [3.65e-3, 3.68e-3, 7.03e-3], "drag": [0.45, 0.45, 0.87]},
        "sensors": {"accelerometer": {"noise": 0.3}, "magnetometer": {"field": FIELD}},
    }
)
WEIGHT, PLACE, ATTITUDE = 0.5 * g.GRAVITY, (1.0, 2.0, 3.0), g.exp_so3((0.0, 0.0, 1.0))
LAWS = [CONFIG, CONFIG.updated({"observer.gain_law": "fixed"})]


def hover(start, end, seed=0, place=PLACE, attitude=ATTITUDE, thrust=WEIGHT, pose_noise=1.0, field=FIELD):
    """The calls that a still vehicle makes: 100 Hz for the IMU and commands, 25 Hz for poses."""
    noise = np.random.default_rng(seed).normal
    for tick in range(round(start * 100), round(end * 100)):
        t = tick / 100
        yield "add_accelerometer", t, noise((0.0, 0.0, g.GRAVITY), 0.3)
        yield "add_magnetometer", t, noise(g.unrotate(attitude, field), 0.5e-6)
        yield "add_gyro", t, noise(0.0, 0.01, 3)
        if tick % 4 == 0:
            turn = g.exp_so3(g.vector(noise(0.0, 0.0052 * pose_noise, 3)))
            yield "add_pose", t, noise(place, 0.01 * pose_noise), g.multiply(attitude, turn)
        yield "add_command", t, thrust, g.ZERO


def feed(observer, calls):
    for name, t, *arguments in calls:
        getattr(observer, name)(t, *arguments)
        if name == "add_command":
            state = observer.estimate(t)
    return state


def numbers(state):
    return np.r_[state.position, state.velocity, state.quaternion_xyzw, state.angular_velocity]


def test_there_is_no_estimate_before_the_first_pose():
    observer = Observer(CONFIG)
    assert feed(observer, (call for call in hover(0, 1) if call[0] != "add_pose")) is None
    assert observer.covariance(1.0) is None


@pytest.mark.parametrize("config", LAWS)
def test_late_and_shuffled_inputs_give_the_same_estimate(config):
    calls = list(hover(0, 2))
    prompt, late = Observer(config), Observer(config)
    feed(prompt, calls)
    arrivals = np.random.default_rng(1).uniform(0.0, 0.3, len(calls)) + [call[1] for call in calls]
    for index in np.argsort(arrivals):
        name, *arguments = calls[index]
        getattr(late, name)(*arguments)
        if index % 20 == 0:
            late.estimate(min(arrivals[index], 2.0))
    assert numbers(late.estimate(2.0)) == pytest.approx(numbers(prompt.estimate(2.0)), abs=1e-6)
    assert not late.drops


@pytest.mark.parametrize("config", LAWS)
def test_a_pose_is_applied_at_its_capture_time(config):
    observer = Observer(config.updated({"vehicle": None, "observer.fixed.k_o3": 25.0}))
    for t in np.arange(0.0, 5.0, 0.05):
        observer.add_pose(t, (2.0 * t, 0.0, 0.0), g.exp_so3((0.0, 0.0, 0.3 * t)))
        state = observer.estimate(t + 0.2)
    assert state.position[0] == pytest.approx(2.0 * (t + 0.2), abs=0.01)
    assert g.heading(state.quaternion_xyzw) == pytest.approx(0.3 * (t + 0.2), abs=0.02)
    assert state.pose_age == pytest.approx(0.2)


def test_memory_does_not_grow_with_the_flight():
    observer = Observer(CONFIG)
    feed(observer, hover(0, 2))
    early = len(pickle.dumps(observer))
    feed(observer, hover(2, 8))
    assert len(pickle.dumps(observer)) < 1.05 * early


def test_a_lone_outlier_is_counted_and_moves_nothing():
    observer = Observer(CONFIG)
    before = feed(observer, hover(0, 2))
    observer.add_pose(1.985, (1.3, 2.0, 3.0), ATTITUDE)
    assert numbers(observer.estimate(1.99)) == pytest.approx(numbers(before), abs=1e-3)
    assert observer.drops == {("pose", "outlier"): 1}


@pytest.mark.parametrize("turn", [(0.0, 0.0, 1.0), (0.0, 0.0, 4.1)])
def test_the_gate_gives_way_when_the_poses_insist(turn):
    observer, attitude = Observer(CONFIG), g.exp_so3(turn)
    feed(observer, hover(0, 2))
    state = feed(observer, hover(2, 2.5, place=(6.0, 2.0, 3.0), attitude=attitude))
    assert state.position == pytest.approx((6.0, 2.0, 3.0), abs=0.05)
    assert g.norm(g.between(attitude, g.quaternion(state.quaternion_xyzw))) < 0.03
    assert g.norm(state.velocity) < 0.3


def test_poses_ten_times_noisier_than_declared_are_learnt():
    observer = Observer(CONFIG)
    feed(observer, hover(0, 6, pose_noise=10.0))
    observer.drops.clear()
    state = feed(observer, hover(6, 9, seed=1, pose_noise=10.0))
    assert observer.drops["pose", "outlier"] <= 1
    assert g.norm(state.velocity) < 0.2


def test_a_heavy_vehicle_shows_as_a_downward_force():
    state = feed(Observer(CONFIG), hover(0, 3, thrust=1.2 * WEIGHT))
    assert state.disturbance_force == pytest.approx((0.0, 0.0, -0.2 * WEIGHT), abs=0.08)


@pytest.mark.parametrize("told", [True, False])
def test_the_ground_teaches_no_disturbance(told):
    observer = Observer(CONFIG)
    observer.set_on_ground(0.0, told)
    state = feed(observer, hover(0, 3, thrust=0.0))
    assert not state.disturbance_force.any()
    assert state.position == pytest.approx(PLACE, abs=0.03)
    assert g.norm(state.velocity) < 0.1


def test_a_touchdown_reported_late_is_unlearnt():
    observer = Observer(CONFIG)
    feed(observer, hover(0, 2))
    assert feed(observer, hover(2, 2.6, thrust=0.6 * WEIGHT)).disturbance_force[2] > 1.0
    observer.set_on_ground(2.0, True)
    observer.set_on_ground(2.6, False)
    assert not observer.estimate(2.6).disturbance_force.any()


def test_a_turned_sensor_gives_the_same_estimate_once_its_mount_is_given():
    rpy = (math.pi, 0.3, -math.pi / 2)
    mount = g.quaternion_from_rpy(rpy)
    turned = [
        (name, t, g.unrotate(mount, rest[0])) if name.endswith("meter") else (name, t, *rest)
        for name, t, *rest in hover(0, 1)
    ]
    mounts = {f"sensors.{name}.orientation_rpy": rpy for name in ("accelerometer", "magnetometer")}
    expected = numbers(feed(Observer(CONFIG), hover(0, 1)))
    assert numbers(feed(Observer(CONFIG.updated(mounts)), turned)) == pytest.approx(expected, abs=1e-6)


def spin(config, imu_rate, arm=g.ZERO, stamp_delay=0.0):
    """The estimate after hovering for 3 s while turning at 3 rad/s."""
    observer = Observer(config)
    for tick in range(3 * imu_rate):
        t = tick / imu_rate
        attitude = g.exp_so3((0.0, 0.0, 3.0 * t))
        observer.add_accelerometer(t, (-9.0 * arm[0], -9.0 * arm[1], g.GRAVITY))
        observer.add_magnetometer(t, g.unrotate(attitude, FIELD))
        if tick % (imu_rate // 25) == 0:
            observer.add_pose(t + stamp_delay, PLACE, attitude)
            observer.add_command(t, WEIGHT, g.ZERO)
            observer.estimate(t + stamp_delay)
    return observer.estimate(3.0)


@pytest.mark.parametrize(
    ("changes", "arguments"),
    [
        ({}, {"imu_rate": 50}),
        ({}, {"imu_rate": 1000}),
        ({"sensors.accelerometer.position": (0.2, -0.1, 0.0)}, {"imu_rate": 100, "arm": (0.2, -0.1, 0.0)}),
        ({"sensors.pose.stamp_delay": 0.03}, {"imu_rate": 100, "stamp_delay": 0.03}),
    ],
)
def test_a_turn_is_followed_at_any_imu_rate_with_a_lever_arm_or_late_stamps(changes, arguments):
    state = spin(CONFIG.updated(changes), **arguments)
    assert g.norm(g.between(g.exp_so3((0.0, 0.0, 9.0)), g.quaternion(state.quaternion_xyzw))) < 0.004
    assert state.angular_velocity == pytest.approx((0.0, 0.0, 3.0), abs=0.02)
    assert g.norm(state.velocity) < 0.02


def test_a_disturbed_magnetometer_is_dropped_and_taken_back():
    observer = Observer(CONFIG)
    feed(observer, hover(0, 2))
    state = feed(observer, hover(2, 4, field=(20e-6, 22.5e-6, -44.5e-6)))
    assert observer.health()["magnetometer"] == "disturbed"
    assert g.norm(g.between(ATTITUDE, g.quaternion(state.quaternion_xyzw))) < 0.015
    feed(observer, hover(4, 5))
    assert observer.health()["magnetometer"] == "ok"


GYRO_FAULTS = {
    "stuck": lambda t, rate: (0.01, 0.02, 0.03),
    "saturated": lambda t, rate: (34.9, *rate[1:]),
    "drifting from vision": lambda t, rate: rate + 0.2 * (t - 2.0),
    "noisy": lambda t, rate: 30.0 * rate,
    "silent": lambda t, rate: (math.nan,) * 3,
}


def with_gyro_fault(fault):
    return [
        (name, t, GYRO_FAULTS[fault](t, rest[0])) if name == "add_gyro" else (name, t, *rest)
        for name, t, *rest in hover(2, 4)
    ]


@pytest.mark.parametrize("fault", GYRO_FAULTS)
def test_a_failing_gyro_is_named_dropped_and_taken_back_when_it_heals(fault):
    observer = Observer(CONFIG.updated({"sensors.gyro.mode": "fuse"}))
    feed(observer, hover(0, 2))
    assert observer.health()["gyro"] == "ok"
    state = feed(observer, with_gyro_fault(fault))
    assert observer.health()["gyro"] == fault
    without = feed(Observer(CONFIG), [*hover(0, 2), *hover(2, 4)])
    assert state.angular_velocity == pytest.approx(without.angular_velocity, abs=0.03)
    feed(observer, hover(4, 7))
    assert observer.health()["gyro"] == "ok"


@pytest.mark.parametrize("mode", ["unused", "monitor"])
def test_a_gyro_that_is_not_fused_changes_nothing(mode):
    calls = [*hover(0, 2), *with_gyro_fault("drifting from vision")]
    with_gyro = feed(Observer(CONFIG.updated({"sensors.gyro.mode": mode})), calls)
    without = feed(Observer(CONFIG), (call for call in calls if call[0] != "add_gyro"))
    assert (numbers(with_gyro) == numbers(without)).all()


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (("add_pose", 0.995, (math.nan, 0, 0), ATTITUDE), "not finite or out of range"),
        (("add_pose", 0.995, PLACE, (0, 0, 0, 0)), "not a unit quaternion"),
        (("add_pose", 0.995, PLACE[:2], ATTITUDE), "malformed"),
        (("add_pose", 0.995, PLACE, ATTITUDE, -np.eye(6)), "not a covariance"),
        (("add_pose", math.nan, PLACE, ATTITUDE), "bad stamp"),
        (("add_pose", -5.0, PLACE, ATTITUDE), "too late"),
        (("add_pose", 0.96, PLACE, ATTITUDE), "repeated stamp"),
        (("add_pose", 1.7e9, PLACE, ATTITUDE), "stamped in the future"),
        (("add_landmarks", 0.995, np.ones((4, 3)), np.ones((3, 3))), "malformed"),
        (("add_landmarks", 0.995, [], []), "no landmark"),
        (("add_accelerometer", 0.995, (1e30, 0, 0)), "not finite or out of range"),
        (("add_magnetometer", 0.995, None), "malformed"),
        (("add_command", 0.5, math.inf, g.ZERO), "not finite or out of range"),
    ],
)
def test_bad_input_is_counted_and_changes_nothing(call, reason):
    clean, observer = Observer(CONFIG), Observer(CONFIG)
    feed(clean, hover(0, 1))
    feed(observer, hover(0, 1))
    getattr(observer, call[0])(*call[1:])
    assert (numbers(observer.estimate(1.0)) == numbers(clean.estimate(1.0))).all()
    assert observer.drops == {(call[0].removeprefix("add_"), reason): 1}


@pytest.mark.parametrize("start", [0.0, 1.7e9])
def test_the_observer_starts_afresh_when_the_clock_leaps(start):
    observer = Observer(CONFIG)
    feed(observer, hover(100, 101))
    assert observer.estimate(start) is None
    assert feed(observer, hover(start, start + 0.5, place=g.ZERO)).position == pytest.approx(g.ZERO, abs=0.03)

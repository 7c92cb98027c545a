import math

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.estimation.accelerometer_monitor import AccelerometerMonitor
from vtol_obsctl.estimation.kalman.vibration import Vibration
from vtol_obsctl.estimation.motors import MotorHistory
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import MeasuredPose

INTERVAL = 0.008


def shaken(vibration, frequency, duration):
    for t in np.arange(0.0, duration, INTERVAL):
        angle = math.tau * frequency * t
        vibration = vibration.then((3.0 * math.cos(angle), 3.0 * math.sin(angle), 0.0), INTERVAL)
    return vibration


def test_a_rotor_that_passes_the_sampling_rate_is_doubted_only_while_it_does():
    usual = shaken(Vibration(g.ZERO), 150.0, 2.0)
    aliased = shaken(usual, 126.0, 0.2)
    assert aliased.left(0.0)[0] > 50.0 * usual.left(0.0)[0]
    assert shaken(aliased, 150.0, 1.0).left(0.0)[0] < 2.0 * usual.left(0.0)[0]


def test_a_lasting_sideways_force_is_drag_and_no_alias():
    vibration = usual = shaken(Vibration(g.ZERO), 150.0, 2.0)
    for t in np.arange(0.0, 1.5, INTERVAL):
        angle = math.tau * 150.0 * t
        vibration = vibration.then((t + 3.0 * math.cos(angle), 3.0 * math.sin(angle), 0.0), INTERVAL)
    assert vibration.left(0.0)[0] < 3.0 * usual.left(0.0)[0]


def test_a_slow_alias_along_z_counts_as_vibration_but_one_blow_does_not():
    vibration = usual = shaken(Vibration(g.ZERO), 150.0, 2.0)
    for t in np.arange(0.0, 1.5, INTERVAL):
        vibration = vibration.then((0.0, 0.0, 4.0 * math.sin(math.tau * 4.0 * t)), INTERVAL)
    assert vibration.variance < 0.5 < 8.0 < vibration.along
    struck = usual.then((0.0, 0.0, 20.0), INTERVAL).then((0.0, 0.0, 20.0), INTERVAL)
    assert struck.slow_variance[2] < usual.variance


def trusted_when_blind(wrong_until, surplus=0.0):
    """In a hover the sensor reads 5 m/s^2 too much from 1 s on, and the poses end at 3 s."""
    motors, random = MotorHistory(0.0), np.random.default_rng(0)
    monitor = AccelerometerMonitor(Config().updated({"vehicle": {"mass": 1, "inertia": (1, 1, 1)}}), motors)
    for tick, t in enumerate(np.arange(-5.0, 5.0, INTERVAL)):
        motors.add(t, (g.GRAVITY + surplus, 0.0, 0.0, 0.0))
        monitor.add_reading(t, (5.0 * (1.0 < t < wrong_until), 0.1 * random.normal(), g.GRAVITY))
        if t < 3.0 and tick % 4 == 0:
            monitor.add_pose(t, MeasuredPose(g.ZERO, g.IDENTITY))
        if tick == 999:
            assert not monitor.trusted
    return monitor.trusted


def test_an_outvoted_accelerometer_serves_again_when_blind_only_if_it_had_come_to_agree():
    assert trusted_when_blind(2.2)
    assert not trusted_when_blind(5.0)


def test_the_commands_alone_clear_an_accelerometer_that_was_outvoted_as_the_poses_ended():
    assert trusted_when_blind(3.1)
    assert trusted_when_blind(3.1, surplus=2.5)  # of thrust, as a heavy vehicle needs

"""Whatever arrives, in whatever order: no exception, and a command that the rotors can make."""

import math
import random

import numpy as np
import pytest

from benchmarks.rig import Rig
from vtol_obsctl import InputError, State
from vtol_obsctl import signals as s
from vtol_obsctl.inputs.health import OBSERVER_FAILED
from vtol_obsctl.supervisor.states import STOPPED, Mode
from vtol_obsctl.trajectory.interpolation import timed_points
from vtol_obsctl.trajectory.splines import FigureOfEight, Spline, stay
from vtol_obsctl.vehicle import Vehicle
from vtol_obsctl.vision.camera import Camera

pytestmark = pytest.mark.filterwarnings("error")
ODD = (math.nan, math.inf, -math.inf, 0.0, 1e308, -1e308, 1e-320, 1e6, -9e6, 1.7e9, 900.0)
SETUPS = (
    {},
    {"sensors.gyro.mode": "fuse", "sensors.camera.position": (0.1, 0.0, 0.0)},
    {"sensors.accelerometer": None, "sensors.magnetometer": None},
    {"observer.gain_law": "fixed"},
    {"controller.law": "paper", "vehicle.min_rotor_thrust": 0.2},
)


class Chaos(random.Random):
    def number(self, size=1.0):
        return self.choice(ODD) if self.random() < self.oddness else self.gauss(0.0, size)

    def numbers(self, *shape, size=1.0):
        return np.reshape([self.number(size) for _ in range(math.prod(shape))], shape)

    def vector(self, length=3, size=1.0):
        return self.numbers(length if self.random() < 0.97 else self.randrange(6), size=size)

    def stamp(self, now):
        return self.choice((now, now, now - self.random(), now + self.number(), self.number(), round(now, 1)))

    def sample(self, now):
        t, count = self.stamp(now), self.randrange(9)
        ids = np.array([self.randrange(40) for _ in range(count)], dtype=self.choice((np.uint32, np.int64)))
        rows = count if self.random() < 0.9 else self.randrange(9)
        return self.choice(
            (
                lambda: s.PoseSample(t, self.vector(), self.vector(4, 0.5)),
                lambda: s.LandmarkSample(
                    t, ids, self.numbers(rows, 3), self.choice((None, self.numbers(rows)))
                ),
                lambda: s.FeatureSample(t, ids, self.numbers(rows, 2, size=300.0)),
                lambda: s.ImuSample(t, self.vector(size=30.0), self.choice((None, self.vector(size=10.0)))),
                lambda: s.MagneticSample(t, self.vector(size=1e-4)),
                lambda: s.WrenchSample(t, self.number(9.0), self.vector()),
                lambda: s.ContactSample(t, self.random() < 0.3),
            )
        )()

    def state(self, now):
        vectors = [self.vector(length, 0.5) for length in (3, 3, 4, 3, 3, 3)]
        return self.choice((None, State(self.stamp(now), *vectors, abs(self.number()))))

    def trajectory(self):
        count = self.randrange(1, 7)
        if self.random() < 0.2:
            return Spline(np.abs(self.numbers(count)), self.numbers(count, 8, 4, size=0.01))
        if self.random() < 0.2:
            return FigureOfEight(self.numbers(3), rate=self.number() or 1.0, duration=self.number(5.0))
        given = [self.choice((None, self.numbers(count, 3, size=0.3))) for _ in range(2)]
        times = [abs(self.number()) + 2.0 * i for i in range(count)]
        try:
            return timed_points(times, self.numbers(count, 3), self.numbers(count), *given)
        except InputError:
            return stay(self.numbers(3))

    def request(self, supervisor, now):
        self.choices(
            (
                lambda: supervisor.arm(now),
                lambda: supervisor.take_off(now),
                lambda: supervisor.hold(now),
                lambda: supervisor.go_to(now, self.vector(), self.choice((None, self.number()))),
                lambda: supervisor.follow(now, self.trajectory(), self.choice((None, self.stamp(now)))),
                lambda: supervisor.land(now),
                lambda: supervisor.kill(now),
            ),
            (3, 3, 2, 5, 8, 0.3, 0.1),
        )[0]()


@pytest.mark.parametrize("seed", range(20))
def test_arbitrary_messages_raise_nothing_and_give_commands_within_the_rotors_limits(seed):
    chaos = Chaos(seed)
    chaos.oddness, rate = chaos.choice((0.005, 0.05, 0.3)), chaos.choice((0.03, 0.3, 1.0))
    start = stay((0.0, 0.0, 3.0))
    rig = Rig({"controller.rate": 100.0} | SETUPS[seed % len(SETUPS)], seed=seed, airborne=start)
    rig.frontend.set_camera(Camera(np.array([(400, 0, 320), (0, 400, 240), (0, 0, 1)])))
    supervisor, vehicle = rig.supervisor, Vehicle(rig.config.vehicle)
    flown = 0
    for _ in range(250):
        while chaos.random() < 0.7 * rate:
            rig.frontend.receive(rig.now if chaos.random() < 0.995 else chaos.number(), chaos.sample(rig.now))
        if chaos.random() < 0.15:
            chaos.request(supervisor, rig.now)
        if chaos.random() < 0.005:
            rig.clock_offset += chaos.choice((-0.3, -100.0, 0.7, 1e5))
        if chaos.random() < 0.02:
            rig.frontend.diagnostics(rig.now)
            rig.observer_runs = chaos.random() < 0.8
        if chaos.random() < 0.1 * rate:
            now = rig.now + 0.001 if chaos.random() < 0.9 else chaos.number()
            command = supervisor.step(now, chaos.state(rig.now))
        else:
            rig.tick()
            command = rig.command

        rotors, stopped = command.rotor_thrusts, supervisor.mode in STOPPED
        low, high = (0.0, 0.0) if stopped else (vehicle.min_rotor_thrust, vehicle.max_rotor_thrust)
        assert ((low <= rotors) & (rotors <= high)).all()
        np.testing.assert_allclose(
            vehicle.wrench_matrix @ rotors, (command.thrust, *command.torque), atol=1e-6
        )
        flown += not stopped
        if supervisor.mode in (*STOPPED, Mode.LANDING) and chaos.random() < 0.03:
            supervisor.start_in_air(rig.now, start)
    assert flown > 50
    assert not [reason for _, reason in rig.frontend.drops() if reason == OBSERVER_FAILED]

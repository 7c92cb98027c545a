"""The plant has each flaw at its stated size, and none at scale zero."""

import math
from dataclasses import fields

import numpy as np
import pytest
from sim_worlds import EXACT, WEIGHT, make_world, run

from vtol_obsctl import geometry as g
from vtol_obsctl.parameters.sections.simulation_section import Flaws
from vtol_obsctl.signals import ImuSample, PoseSample
from vtol_obsctl.sim.plant.body import Truth

NAMES = [each.name for each in fields(Flaws)[1:]]
ALOFT = Truth(0.0, (0.0, 0.0, 50.0))


def only(name, size, **others):
    flaws = dict.fromkeys(NAMES, 0.0) | {name: size, "scale": 1.0}
    return (
        EXACT
        | {f"simulation.flaws.{key}": value for key, value in flaws.items()}
        | {"simulation.camera": "pose"}
        | others
    )


def trace(changes):
    world = make_world(changes, Truth(0.0, (0.0, 0.0, 0.3), velocity=(1.0, 0.0, 0.0)))
    samples = (
        run(world, 0.3, 1.4 * WEIGHT, (0.002, 0.0, 0.002))
        + run(world, 0.3, 0.8 * WEIGHT)
        + run(world, 5.0, WEIGHT)
    )
    return repr(samples)


@pytest.mark.parametrize("name", NAMES)
def test_each_flaw_changes_what_the_sensors_give_and_scale_zero_undoes_it(name):
    flawed, ideal = only(name, getattr(Flaws(), name)), trace(only(name, 0.0))
    assert trace(flawed) != ideal
    assert trace(flawed | {"simulation.flaws.scale": 0.0}) == ideal


def test_a_command_acts_after_the_dead_time():
    world = make_world(only("dead_time", 0.022, **{"vehicle.motor_time_constant": 0.0}), ALOFT)
    run(world, 0.1, WEIGHT, (0.00365, 0.0, 0.0))
    assert world.truth.rate[0] == pytest.approx(0.1 - 0.022, rel=1e-3)


def test_stamps_are_late_and_the_accelerometer_shakes_by_the_stated_amounts():
    world = make_world(only("stamp_delay", 0.015, **{"simulation.jitter": 0.0}), ALOFT)
    ages = [t - sample.stamp for t, sample in run(world, 1.0, WEIGHT) if isinstance(sample, PoseSample)]
    assert 0.025 <= min(ages) + 1e-9 <= max(ages) + 1e-9 < 0.03
    worlds = [make_world(only("vibration", 3.0), ALOFT, seed=seed) for seed in range(30)]
    forces = [
        s.specific_force[0]
        for world in worlds
        for _, s in run(world, 0.2, WEIGHT)
        if isinstance(s, ImuSample)
    ]
    assert np.std(forces) == pytest.approx(3.0, rel=0.2)


def test_a_vehicle_rests_on_a_slope():
    world = make_world(EXACT | {"simulation.slope": 0.17})
    run(world, 1.0)
    assert g.tilt(world.truth.attitude) == pytest.approx(0.17, abs=0.005)
    assert math.hypot(*world.truth.velocity) < 1e-3

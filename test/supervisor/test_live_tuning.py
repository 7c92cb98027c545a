import copy
import math

import numpy as np
import pytest

from benchmarks.rig import Rig
from vtol_obsctl import geometry as g

ATTITUDE, POSITION = "controller.attitude_bandwidth", "controller.position_bandwidth"


@pytest.fixture(scope="module")
def hovering():
    return Rig.hovering({"controller.rate": 125.0})


@pytest.fixture
def rig(hovering):
    return copy.deepcopy(hovering)


def test_the_gains_glide_to_a_new_bandwidth_and_back_to_the_derived_one(rig):
    before, seen = rig.supervisor.in_use()[ATTITUDE], []
    untuned = copy.deepcopy(rig).run(2.0)
    accepted, words = rig.autopilot.tune({ATTITUDE: 1.2 * before})
    assert accepted
    assert words == f"{ATTITUDE} goes from {before:.4g} to {1.2 * before:.4g}"
    log = rig.run(2.0, until=lambda: seen.append(rig.supervisor.in_use()[ATTITUDE]))
    assert seen[-1] == pytest.approx(1.2 * before)
    assert np.abs(np.diff([before, *seen])).max() < 0.03 * before
    assert max(math.dist(a.position, b.position) for (a, _), (b, _) in zip(log, untuned)) < 0.05
    assert rig.autopilot.tune({ATTITUDE: None})[0]
    rig.run(1.2)
    assert rig.supervisor.in_use()[ATTITUDE] < 1.1 * before


def test_a_new_speed_limit_holds_for_the_next_move(rig):
    assert rig.autopilot.tune({"trajectory": {"max_speed": 0.4}})[0]
    assert rig.autopilot.go_to(rig.now, (3.0, 0.0, 2.0))[0]
    assert 0.2 < max(g.norm(reference.velocity) for _, reference in rig.run(2.5)) <= 0.4 + 1e-6
    assert "only on the ground or while holding" in rig.autopilot.tune({"controller.max_tilt": 0.5})[1]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({ATTITUDE: 60.0}, "attitude_bandwidth must be from"),
        ({ATTITUDE: 1.0}, "attitude_bandwidth must be from"),
        ({POSITION: 9.0}, "position_bandwidth must be at most"),
        ({POSITION: math.nan}, "must be finite"),
        ({POSITION: "fast"}, "must be a number"),
        ({"controller.max_tilt": 0.05}, "at the present tilt"),
        ({"trajectory.max_speed": 1.0, "vehicle.mass": 0.6}, "vehicle.mass cannot change"),
    ],
)
def test_an_unsafe_change_is_refused_whole(hovering, changes, words):
    before = hovering.supervisor.in_use()
    accepted, reason = hovering.autopilot.tune(changes)
    assert not accepted
    assert words in reason
    assert hovering.supervisor.in_use() == before


def test_a_bandwidth_that_the_file_overrules_is_refused():
    rig = Rig({"controller.k_theta1": 4.0})
    assert "overruled by controller.k_theta1" in rig.autopilot.tune({POSITION: 1.5})[1]


def test_an_oscillation_undoes_the_tuning(rig):
    before = rig.supervisor.in_use()[ATTITUDE]
    assert rig.autopilot.tune({ATTITUDE: 1.2 * before})[0]
    rig.run(1.2)
    command = rig.world.command
    rig.world.command = lambda thrust, torque: command(
        thrust, g.add(torque, (0.05, 0.0, 0.0), math.sin(15.0 * rig.now))
    )
    rig.run(6.0, until=lambda: rig.supervisor.oscillations)
    rig.run(0.1)
    assert rig.supervisor.in_use()[ATTITUDE] < before

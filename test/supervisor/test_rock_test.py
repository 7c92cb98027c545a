"""The test of the wiring before lift-off, on flawed hardware."""

import numpy as np
import pytest
from sim_worlds import shipped

from benchmarks.rig import Rig
from vtol_obsctl import geometry as g
from vtol_obsctl.sim.drawn_flights import Draw, DrawnFlight
from vtol_obsctl.sim.mishaps import GROUNDED
from vtol_obsctl.supervisor.states import Mode, Phase

ROCKED = {"controller.rate": 125.0, "supervisor": {"rock_test": True, "take_off_height": 0.5}}


@pytest.mark.parametrize("mishap", ["motors-out-of-order", "body-turned"])
def test_a_vehicle_that_would_flip_stays_upright_on_the_ground(mishap):
    result = DrawnFlight(shipped(ROCKED | {"sensors.magnetometer": None}), Draw(1, mishap)).fly()
    assert result.ending == GROUNDED
    assert "roll torque rocks it in pitch" in result.reason
    assert result.largest_tilt < 15.0


@pytest.mark.parametrize(
    ("order", "words"),
    [((2, 3, 0, 1), "roll torque rocks it the wrong way"), ((3, 1, 2, 0), "pitch torque does not rock it")],
)
def test_swapped_motors_are_named_by_the_axis_that_shows_them(order, words):
    rig = Rig(ROCKED)
    matrix = rig.config.vehicle.wrench_matrix()
    wiring, send = matrix[:, order] @ np.linalg.inv(matrix), rig.world.command
    rig.world.command = lambda thrust, torque: send(thrust, (wiring @ (thrust, *torque))[1:])
    log = rig.take_off()
    assert (rig.supervisor.mode, rig.world.crash) == (Mode.DISARMED, "")
    assert words in rig.supervisor.failsafe
    assert max(g.tilt(truth.attitude) for truth, _ in log) < 0.2


def test_right_wiring_flies_and_is_tested_only_once():
    rig = Rig(ROCKED)
    for expected in (True, False):
        rig.arm()
        rig.supervisor.take_off(rig.now)
        phases = set()
        rig.run(12.0, until=lambda seen=phases: seen.add(rig.supervisor.phase) or Phase.HOLDING in seen)
        assert (Phase.ROCKING in phases, Phase.HOLDING in phases) == (expected, True)
        rig.supervisor.land(rig.now)
        rig.finish()
        assert (rig.supervisor.reason, rig.world.crash) == ("landed", "")

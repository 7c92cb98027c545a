import math
import struct

import pytest
from gazebo_plans import scenario_of

from vtol_obsctl import InputError
from vtol_obsctl import geometry as g
from vtol_obsctl.inputs.ages import Ages
from vtol_obsctl.sim.sih.sih_vehicle import sih_parameters
from vtol_obsctl.sim.sih.sitl import find_sitl
from vtol_obsctl.sim.sih.truth_stream import TruthStream


def packet(kind, payload):
    payload = payload.rstrip(b"\0")
    return bytes([0xFD, len(payload), 0, 0, 0, 1, 1, kind, 0, 0]) + payload + b"ck"


def test_the_true_motion_comes_with_z_up_and_the_time_before_it():
    east = (math.sqrt(0.5), 0.0, 0.0, math.sqrt(0.5))
    state = packet(115, struct.pack("<Q7f3i3h10x", 0, *east, 0.0, 0.0, 0.5, 10, 20, 3000, 0, 150, -50))
    stream = TruthStream()
    assert stream.read(state) == []
    (motion,) = stream.read(packet(111, struct.pack("<2q", 0, 8_000_000_000)) + packet(0, b"\1") + state)
    assert (motion.time, motion.place[2], *motion.rate) == pytest.approx((8.0, 3.0, 0.0, 0.0, -0.5))
    assert g.unrotate(motion.attitude, motion.velocity) == pytest.approx((1.5, 0.0, 0.5), abs=1e-6)


def test_sih_gets_the_true_vehicle_and_its_outputs_the_right_motors():
    values = sih_parameters(scenario_of(), [1, 2, 3, 4])  # front left, front right, back right, back left
    assert [values[f"PWM_MAIN_FUNC{output}"] for output in (1, 2, 3, 4)] == [102, 104, 101, 103]
    assert (values["SIH_MASS"], values["SIH_Q_MAX"]) == pytest.approx((0.55, 4.5 * 0.0244))
    with pytest.raises(InputError, match="symmetric X"):
        sih_parameters(scenario_of(vehicle="hexacopter"), [1, 2, 3, 4, 5, 6])


def test_a_missing_px4_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv("PX4_SITL_DIR", str(tmp_path))
    with pytest.raises(InputError, match="set PX4_SITL_DIR"):
        find_sitl()


def test_ages_leave_out_stamps_of_another_clock():
    ages = Ages()
    for age in (*[0.004] * 98, 0.01, 0.02, 1e9, math.nan):
        ages.add(age)
    assert ages.figures() == {"median": 0.004, "99th_percentile": 0.01, "most": 0.02}

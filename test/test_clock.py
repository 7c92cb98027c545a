import pytest

from vtol_obsctl.clock import EvenClock


@pytest.mark.parametrize("step", [0.2, 3.0, -0.2, -1e6])
def test_beside_a_steady_clock_any_step_is_bridged_and_a_stall_is_not(step):
    steady = [7.0]
    clock = EvenClock(0.004, lambda: steady[0])
    assert clock.read(100.0) == 100.0
    steady[0] += 2.0
    assert clock.read(102.0 + step) == pytest.approx(102.0)
    assert [clock.of_stamp(stamp, 102.0) for stamp in (101.96, 101.96 + step)] == pytest.approx([101.96] * 2)

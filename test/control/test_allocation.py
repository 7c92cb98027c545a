import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vtol_obsctl.control.allocation import Allocator
from vtol_obsctl.parameters.sections.vehicle_section import VehicleParameters
from vtol_obsctl.vehicle import Vehicle


def vehicle(places, directions):
    positions = tuple(value for x, y in places for value in (x, y, 0.0))
    return Vehicle(VehicleParameters(1.0, (0.01, 0.01, 0.02), positions, tuple(directions), 6.0, 0.2))


def ring(count):
    angles = (np.arange(count) + 0.5) * 2 * np.pi / count
    return list(zip(0.2 * np.cos(angles), 0.2 * np.sin(angles)))


QUAD = vehicle(ring(4), [1, -1] * 2)
LAYOUTS = [
    QUAD,
    vehicle(ring(6), [1, -1] * 3),
    vehicle(ring(8), [1, -1] * 4),
    vehicle(ring(3) * 2, [1] * 3 + [-1] * 3),  # coaxial pairs
    vehicle([(0.1, 0.25), (0.1, -0.25), (-0.2, -0.15), (-0.2, 0.15)], [1, -1, 1, -1]),
]


@given(
    st.sampled_from(LAYOUTS),
    st.floats(-10, 80),
    st.tuples(*[st.floats(-3, 3)] * 3),
    st.sampled_from([1.0, 0.02]),
)
def test_the_reported_wrench_is_what_the_rotors_make_within_their_limits(layout, thrust, torque, size):
    allocator = Allocator(layout)
    command = allocator.allocate(thrust, tuple(size * value for value in torque))
    assert 0.2 <= command.rotor_thrusts.min() <= command.rotor_thrusts.max() <= 6.0
    assert layout.wrench_matrix @ command.rotor_thrusts == pytest.approx(
        [command.thrust, *command.torque], abs=1e-8
    )
    again = allocator.allocate(command.thrust, tuple(command.torque))
    assert again.rotor_thrusts == pytest.approx(command.rotor_thrusts, abs=1e-7)


@pytest.mark.parametrize("layout", LAYOUTS)
def test_an_achievable_wrench_is_unchanged(layout):
    command = Allocator(layout).allocate(10.0, (0.1, -0.1, 0.01))
    assert (command.thrust, *command.torque, command.saturated) == (10.0, 0.1, -0.1, 0.01, False)


def test_yaw_gives_way_first():
    command = Allocator(QUAD).allocate(10.0, (0.3, 0.1, 1.0))
    assert (command.thrust, *command.torque[:2]) == pytest.approx((10.0, 0.3, 0.1))
    assert 0.0 < command.torque[2] < 0.2


@pytest.mark.parametrize("thrust", [0.0, 24.0])
def test_thrust_gives_way_to_roll_and_pitch(thrust):
    command = Allocator(QUAD).allocate(thrust, (0.3, 0.1, 0.0))
    assert command.torque == pytest.approx((0.3, 0.1, 0.0))
    assert command.saturated


def test_too_much_roll_and_pitch_keep_their_direction():
    command = Allocator(QUAD).allocate(10.0, (30.0, 10.0, 0.0))
    assert command.torque[0] == pytest.approx(3.0 * command.torque[1])
    assert np.ptp(command.rotor_thrusts) == pytest.approx(5.8)

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from vtol_obsctl import InputError, load_config
from vtol_obsctl.control.allocation import Allocator
from vtol_obsctl.formats.shipped import VEHICLES, find_config
from vtol_obsctl.px4 import conventions as px4
from vtol_obsctl.vehicle import Vehicle

DEFAULT = load_config(find_config())
LAYOUTS = [load_config(find_config(name)) for name in VEHICLES] + [
    DEFAULT.updated({"vehicle.rotor_positions": [0.17, 0, 0, 0, -0.17, 0, -0.17, 0, 0, 0, 0.17, 0]}),
    DEFAULT.updated(
        {"vehicle.rotor_positions": [0.1, 0.2, 0, 0.1, -0.2, 0, -0.14, -0.12, 0, -0.14, 0.12, 0]}
    ),
    DEFAULT.updated({"px4.idle_thrust": 0.2, "vehicle.min_rotor_thrust": 0.2}),
]


def px4_outputs(vehicle, thrust, torque):
    """What PX4's multirotor allocator makes of setpoints, from its own parameters and axes."""
    places = np.reshape(vehicle.rotor_positions, (-1, 3)) * (1, -1, -1)
    up, coefficient = np.array([0.0, 0.0, -1.0]), 6.5
    ratios = -0.05 * np.array(vehicle.rotor_directions)  # CA_ROTORn_KM is positive anticlockwise
    columns = [coefficient * np.r_[np.cross(p, up) - km * up, up] for p, km in zip(places, ratios)]
    mix = np.linalg.pinv(np.transpose(columns))
    mix[:, :2] /= max(np.sqrt((c**2).sum() / ((abs(c) > 1e-3).sum() / 2)) for c in mix[:, :2].T)
    mix[:, 2] /= mix[:, 2].max()
    mix[:, 5] /= abs(mix[:, 5]).mean()
    return mix @ np.r_[torque, thrust]


@pytest.mark.parametrize("config", LAYOUTS)
@given(st.floats(0.3, 1.5), st.tuples(*[st.floats(-0.9, 0.9)] * 3))
def test_px4s_allocator_makes_the_rotor_thrusts_that_ours_does(config, share, shares):
    vehicle, idle = Vehicle(config.vehicle), config.px4.idle_thrust
    wrench = share * vehicle.weight, tuple(np.multiply(shares, vehicle.hover_torque).tolist())
    outputs = px4_outputs(config.vehicle, *px4.Setpoints(config).normalise(*wrench))
    expected = Allocator(vehicle).allocate(*wrench).rotor_thrusts
    assert idle + outputs * (vehicle.max_rotor_thrust - idle) == pytest.approx(expected, abs=1e-6)


def test_thrust_points_up_which_is_minus_z_and_pitch_and_yaw_change_sign():
    thrust, torque = px4.Setpoints(DEFAULT).normalise(9.0, (0.01, 0.01, 0.01))
    assert thrust == pytest.approx((0.0, 0.0, -0.5))
    assert np.sign(torque).tolist() == [1, -1, -1]


@given(st.floats(-1e8, 1e8), st.tuples(*[st.floats(-1e8, 1e8)] * 3))
def test_any_wrench_gives_setpoints_within_one(thrust, torque):
    lift, turn = px4.Setpoints(DEFAULT).normalise(thrust, torque)
    assert -1.0 <= lift[2] <= 0.0
    assert max(map(abs, turn)) <= (1.0 if thrust > 0.0 else 0.0)


@pytest.mark.parametrize(("version", "suffix"), [(None, ""), (0, ""), (4, "_v4")])
def test_a_topic_ends_in_its_messages_version_unless_that_is_zero(version, suffix):
    kind = type("Status", (), {} if version is None else {"MESSAGE_VERSION": version})
    assert px4.topic("fmu", "out/vehicle_status", kind) == "fmu/out/vehicle_status" + suffix


def test_a_vehicle_that_px4_cannot_be_scaled_for_is_refused():
    rotors = dict.fromkeys(("rotor_positions", "rotor_directions", "max_rotor_thrust"))
    with pytest.raises(InputError, match="rotor_positions"):
        px4.Setpoints(DEFAULT.updated({"vehicle": rotors}))
    with pytest.raises(InputError, match="idle_thrust"):
        px4.Setpoints(DEFAULT.updated({"px4.idle_thrust": 2.0}))

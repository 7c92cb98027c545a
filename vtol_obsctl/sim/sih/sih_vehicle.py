"""The true vehicle in the parameters of SIH, whose multirotor is a symmetric quad X."""

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.errors import InputError
from vtol_obsctl.sim.plant.airframe import true_airframe
from vtol_obsctl.sim.scenario import Scenario

_QUADRANTS = ((1, -1), (-1, 1), (1, 1), (-1, -1))  # of SIH's four outputs: the signs of x and y
_FIRST_MOTOR = 101  # PX4's number for the output function "Motor 1"
_STOCK_AUTHORITY = (40.0, 40.0, 0.1 / 0.03)  # rad/s^2 for one rotor's full thrust, which PX4's gains suit
_RATE_DAMPING = 1.0  # 1/s, as SIH's own vehicle has
_SHORTEST_LAG = 0.004  # s, SIH's step; its lag is unstable under that
# The camera takes the place of these. The sticks come as from a transmitter.
_SIMULATION = {
    "SENS_EN_GPSSIM": 0,
    "SYS_HAS_GPS": 0,
    "EKF2_GPS_CTRL": 0,
    "COM_RC_IN_MODE": 2,
    "SIM_BAT_MIN_PCT": 90.0,
    "UXRCE_DDS_SYNCT": 0,  # The nodes take PX4's clock instead, which may run slow.
    "THR_MDL_FAC": 0.0,  # SIH's thrust is linear.
    "SDLOG_MODE": 0,
}


def sih_parameters(scenario: Scenario, motor_numbers: list[int]) -> dict[str, float]:
    """`motor_numbers` are PX4's, for each rotor. Raises `InputError` for a flight that SIH cannot make."""
    config = scenario.config
    vehicle, airframe = config.require_vehicle("a simulation"), true_airframe(config)
    places = np.reshape(vehicle.rotor_positions or (), (-1, 3))[:, :2]
    quadrants = [tuple(signs) for signs in np.sign(places).tolist()]
    if sorted(quadrants) != sorted(_QUADRANTS) or not np.allclose(np.abs(places), np.abs(places[0]), 0.02):
        raise InputError("PX4's simulator SIH flies only four rotors in a symmetric X")
    if scenario.airborne or config.simulation.slope or config.px4.idle_thrust:
        raise InputError("PX4's simulator SIH starts on level ground, and needs px4.idle_thrust: 0")
    assert vehicle.max_rotor_thrust is not None
    assert vehicle.rotor_directions is not None
    rotors = [quadrants.index(quadrant) for quadrant in _QUADRANTS]
    (x, y), most = np.abs(places[0]).tolist(), vehicle.max_rotor_thrust
    yaw, inertia = vehicle.torque_to_thrust * most, airframe.inertia.diagonal().tolist()
    values: dict[str, float] = {
        "SIH_MASS": airframe.mass,
        "SIH_T_MAX": most,
        "SIH_Q_MAX": -vehicle.rotor_directions[rotors[0]] * yaw,
        "SIH_L_ROLL": y,
        "SIH_L_PITCH": x,
        "SIH_T_TAU": max(airframe.motor_time_constant, _SHORTEST_LAG),
        "SIH_KDV": airframe.mass * airframe.drag[0],
        "SIH_KDW": _RATE_DAMPING * min(inertia),
        "MPC_THR_HOVER": airframe.mass * g.GRAVITY / (4.0 * most),
    }
    for axis, name, moment, torque, stock in zip(
        "XYZ", ("ROLL", "PITCH", "YAW"), inertia, (y * most, x * most, yaw), _STOCK_AUTHORITY
    ):
        values[f"SIH_I{axis}{axis}"], values[f"MC_{name}RATE_K"] = moment, stock * moment / torque
    for output, rotor in enumerate(rotors, 1):
        values[f"PWM_MAIN_FUNC{output}"] = _FIRST_MOTOR + motor_numbers[rotor] - 1
    return values | _SIMULATION

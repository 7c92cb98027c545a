import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from ideal_body import PAPER, IdealBody, random_attitude

from vtol_obsctl import Controller, Reference, State, load_config
from vtol_obsctl import geometry as g
from vtol_obsctl.control.attitude import desired_attitude, limit_force
from vtol_obsctl.control.auxiliary import Auxiliary
from vtol_obsctl.control.gains import derive_gains
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.vehicle import Vehicle

QUAD = load_config(find_config(None)).updated({"vehicle": {"motor_time_constant": 0.0, "drag": g.ZERO}})
vectors = st.tuples(*[st.floats(-4.0, 4.0)] * 3)


def state_of(body):
    return State(0.0, *map(np.array, (body.position, body.velocity, body.attitude, body.rate)))


def fly(body, config, reference, duration, dt=0.004):
    controller = Controller(config)
    for tick in range(round(duration / dt)):
        command = controller.step(tick * dt, state_of(body), reference)
        body.step(command.thrust, command.torque, dt)
        yield body


def parabola(value, first, second, t):
    return g.add(g.add(value, first, t), second, t * t / 2), g.add(first, second, t), second


@given(vectors, vectors, vectors, vectors)
def test_the_desired_rate_and_acceleration_match_finite_differences(force, first, second, heading):
    force, h = g.add(force, g.UP, 6.0), 1e-5

    def at(t):
        angle = tuple(part[0] for part in parabola(*[(value, 0, 0) for value in heading], t))
        return desired_attitude(parabola(force, first, second, t), angle)

    before, now, after = at(-h), at(0.0), at(h)
    assert g.rotate(now.attitude, g.UP) == pytest.approx(g.scale(force, 1.0 / g.norm(force)), abs=1e-12)
    assert g.wrap(g.heading(now.attitude) - heading[0]) == pytest.approx(0.0, abs=1e-12)
    assert now.rate == pytest.approx(g.scale(g.between(before.attitude, after.attitude), 0.5 / h), abs=1e-6)
    assert now.acceleration == pytest.approx(g.scale(g.subtract(after.rate, before.rate), 0.5 / h), abs=1e-6)


def test_the_feedbacks_derivatives_match_finite_differences():
    auxiliary, gains, dt, curves = Auxiliary(), derive_gains(QUAD, Vehicle(QUAD.vehicle)), 1e-4, []
    for t in np.arange(0.0, 0.5, dt):
        curves.append(
            auxiliary.feedback(gains, parabola((0.02, 0.0, -0.03), (0.1, -0.2, 0.0), (2.0, 1.0, -3.0), t))
        )
        auxiliary.advance(dt)
    curves = np.array(curves)
    slopes = np.diff(curves[:, :, :2], axis=0) / dt
    analytic = curves[:-1, :, 1:]
    assert (np.abs(slopes - analytic).max(axis=(0, 3)) < 0.005 * np.abs(analytic).max(axis=(0, 3))).all()


@pytest.mark.parametrize("config", [PAPER, QUAD])
@pytest.mark.parametrize("fall", [1.0, 1.0 - 1e-9, 1.0 + 1e-9, 2.0])
@pytest.mark.parametrize("sideways", [0.0, 1e-7])
def test_free_fall_and_beyond_give_a_calm_command(config, fall, sideways):
    reference = Reference(g.ZERO, acceleration=(sideways, 0.0, -fall * g.GRAVITY))
    command = Controller(config).step(0.0, state_of(IdealBody()), reference)
    assert 0.0 <= command.thrust <= config.vehicle.mass * g.GRAVITY * 1.001
    assert np.abs(command.torque).max() < 1e-3


@pytest.mark.parametrize("config", [PAPER.updated({"controller.k_c2": (1.5,) * 3}), QUAD])
@pytest.mark.parametrize("degrees", [90, 179, 180])
def test_the_vehicle_recovers_from_any_attitude(config, degrees):
    random = np.random.default_rng(degrees)
    for attitude in (
        random_attitude(random, math.radians(degrees)),
        g.exp_so3((math.radians(degrees), 0, 0)),
    ):
        *_, body = fly(IdealBody(attitude, config=config), config, Reference(g.ZERO), 50.0, dt=0.01)
        assert g.norm(body.position) < 0.1
        assert g.norm(g.log_so3(body.attitude)) < 0.02


def test_a_distant_goal_and_a_half_turn_are_flown_within_the_tilt_limit():
    config, body = QUAD.updated({"controller.max_tilt": 0.4}), IdealBody(config=QUAD)
    goal = Reference((12.0, -9.0, 3.0), yaw=math.pi)
    assert max(g.tilt(body.attitude) for body in fly(body, config, goal, 20.0)) < 0.45
    assert body.position == pytest.approx(goal.position, abs=0.02)
    assert abs(g.heading(body.attitude)) == pytest.approx(math.pi, abs=0.01)


def test_when_thrust_runs_short_height_comes_before_distance():
    (x, y, z), _, _ = limit_force(((9.0, 12.0, 12.0), g.ZERO, g.ZERO), 2.0, 13.0, 1.0)
    assert (x, y, z) == pytest.approx((3.0, 4.0, 12.0))


@pytest.mark.parametrize("switched_on", [True, False])
def test_an_estimated_disturbance_is_cancelled_unless_switched_off(switched_on):
    state = state_of(IdealBody())
    state.disturbance_force, state.disturbance_torque = np.array([0.0, 0.0, -0.5]), np.array([0.02, 0.0, 0.0])
    controller = Controller(QUAD.updated({"controller.disturbance_feedforward": switched_on}))
    for _ in range(3):
        command = controller.step(0.0, state, Reference(g.ZERO))
    assert command.thrust == pytest.approx(0.5 * g.GRAVITY + 0.5 * switched_on)
    assert command.torque == pytest.approx((-0.02 * switched_on, 0.0, 0.0), abs=1e-9)


@pytest.mark.parametrize("value", [math.nan, math.inf, 1e200])
@pytest.mark.parametrize(
    "name", ["position", "velocity", "quaternion_xyzw", "angular_velocity", "disturbance_force"]
)
def test_a_bad_state_never_reaches_the_rotors_nor_the_next_tick(name, value):
    controller, bad = Controller(QUAD), state_of(IdealBody())
    getattr(bad, name)[0] = value
    for tick, state in enumerate((bad, None, state_of(IdealBody()))):
        command = controller.step(0.004 * tick, state, Reference(g.ZERO))
        assert command.rotor_thrusts == pytest.approx([0.5 * g.GRAVITY / 4] * 4)
    assert controller.dropped == 1


def test_a_slower_camera_gets_softer_gains_and_the_user_has_the_last_word():
    def gains(changes):
        return derive_gains(QUAD.updated(changes), Vehicle(QUAD.vehicle))

    assert gains({"sensors.pose": {"rate": 10.0, "latency": 0.15}}).k_c1[0] < 0.5 * gains({}).k_c1[0]
    assert gains({"controller.k_theta1": 3.0}).k_theta1 == 3.0

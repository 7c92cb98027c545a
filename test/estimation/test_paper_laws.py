import math

import numpy as np
import pytest
from ideal_body import PAPER, IdealBody, random_attitude
from paper_oracle import GAMMA_O, J, Paper

from vtol_obsctl import Controller, Observer, Reference
from vtol_obsctl import geometry as g

C = np.diag([1.0, -1.0, -1.0])  # between the paper's frames and ROS's
R_0 = np.array([[-0.2712, -0.7130, 0.6466], [0.8655, -0.4746, -0.1603], [0.4212, 0.5162, 0.7458]])


def paper_path(t):
    def wave(size, w, n):
        return size * w**n * math.sin(w * t + n * math.pi / 2)

    heights = (4.0 + 0.15 * t, 0.15, 0.0, 0.0, 0.0)
    return np.array([(wave(6.0, 0.2, n), wave(3.0, 0.4, n), heights[n]) for n in range(5)])


def largest_gap_between_the_forms(dt):
    """Each form flies its own vehicle through the paper's opening, a 120 degree upset."""
    ours, theirs = (IdealBody(g.quaternion_from_matrix(C @ R_0.T @ C), (-2.0, 1.0, 0.0)) for _ in range(2))
    observer, controller, oracle, gap = Observer(PAPER), Controller(PAPER), Paper(), np.zeros(4)
    for tick in range(round(1.0 / dt)):
        t = tick * dt
        observer.add_pose(t, ours.position, ours.attitude)
        state = observer.estimate(t)
        command = controller.step(t, state, Reference(*paper_path(t) @ C))
        observer.add_command(t, command.thrust, command.torque)
        estimate = np.r_[C @ oracle.X[:3, 3], C @ oracle.X[:3, 4]]
        R_y = C @ np.array(g.rotation_matrix(theirs.attitude)).T @ C
        thrust, torque = oracle.step(R_y, C @ theirs.position, paper_path(t), dt)
        differences = (
            estimate - np.r_[state.position, state.velocity],
            thrust - command.thrust,
            C @ torque - command.torque,
            g.between(ours.attitude, theirs.attitude),
        )
        gap = np.maximum(gap, [np.abs(difference).max() for difference in differences])
        ours.step(command.thrust, command.torque, dt)
        theirs.step(thrust, C @ torque, dt)
    return gap


def test_the_quaternion_form_and_the_matrix_steps_differ_only_by_their_discretisation():
    coarse, fine = largest_gap_between_the_forms(1e-3), largest_gap_between_the_forms(2.5e-4)
    assert (fine < 0.3 * coarse).all(), (coarse, fine)  # first order in dt, so no term differs
    assert (fine < (0.01, 0.01, 0.1, 0.01)).all(), fine


def observe(body, config, duration, dt):
    """Yields the true body and the estimate while a torque tumbles it."""
    observer = Observer(config)
    for tick in range(round(duration / dt)):
        t = tick * dt
        observer.add_pose(t, body.position, body.attitude)
        yield observer.estimate(t)
        torque = (0.05 * math.sin(2 * t), 0.05 * math.cos(3 * t), 0.02 * math.sin(t))
        observer.add_command(t, 24.5, torque)
        body.step(24.5, torque, dt)


@pytest.mark.parametrize("degrees", [30, 90, 150, 179, 180])
def test_the_fixed_observer_converges_from_any_attitude(degrees):
    random = np.random.default_rng(degrees)
    config = PAPER.updated({"observer.fixed": {"attitude_output": "estimate", "gamma_o": 3.0, "k_o3": 25.0}})
    for _ in range(3):
        body = IdealBody(
            random_attitude(random, math.radians(degrees)), *map(g.vector, random.normal(size=(3, 3)))
        )
        for state in observe(body, config, 6.0, 0.01):
            errors = (
                g.norm(g.between(body.attitude, g.quaternion(state.quaternion_xyzw))),
                math.dist(body.position, state.position),
                math.dist(body.velocity, state.velocity),
                math.dist(body.rate, state.angular_velocity),
            )
        assert max(errors) < 0.01, errors


@pytest.mark.parametrize("seed", range(4))
def test_the_observers_lyapunov_function_does_not_rise(seed):
    random = np.random.default_rng(seed)
    body = IdealBody(random_attitude(random, random.uniform(1.0, 3.12)), rate=g.vector(random.normal(size=3)))
    values = []
    for state in observe(body, PAPER.updated({"observer.fixed.attitude_output": "estimate"}), 1.5, 1e-3):
        residual = g.multiply(g.conjugate(body.attitude), g.quaternion(state.quaternion_xyzw))
        rate_error = np.subtract(body.rate, g.rotate(residual, g.vector(state.angular_velocity)))
        distance = (3.0 - np.trace(g.rotation_matrix(residual))) / 4.0
        values.append(2.0 * distance + rate_error @ J @ rate_error / (2.0 * GAMMA_O))
    assert np.diff(values).max() < 1e-6
    assert values[-1] < 0.9 * values[0]

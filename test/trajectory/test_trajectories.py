import math

import numpy as np
import pytest

from vtol_obsctl import InputError, Reference
from vtol_obsctl.parameters.sections.trajectory_section import TrajectoryParameters
from vtol_obsctl.trajectory import planning
from vtol_obsctl.trajectory.interpolation import timed_points, waypoints
from vtol_obsctl.trajectory.splines import FigureOfEight, as_motion, as_spline, at_rest, polynomials

PACE = TrajectoryParameters()
LIMITS = planning.Limits.of(PACE)


def motions(spline, step=0.01):
    return np.array([spline.motion(t) for t in np.arange(0.0, spline.duration + step, step)])


def worst_share_of_limits(spline):
    return (planning.sizes(motions(spline)[:, 1:4]).max(axis=0) / LIMITS.table()).max()


def largest_jumps(spline):
    """Of each derivative, over all joints."""
    joints = np.cumsum(spline.durations)[:-1]
    return np.max([np.abs(spline.motion(t + 1e-9) - spline.motion(t - 1e-9)).max(axis=1) for t in joints], 0)


def circle(times):
    c, s, z = np.cos(times), np.sin(times), 0.0 * times
    return [np.column_stack(rows) for rows in ((c, s, z + 2), (-s, c, z), (-c, -s, z), (s, -c, z), (c, s, z))]


@pytest.mark.parametrize("seed", range(25))
def test_go_to_from_rest_is_straight_within_limits_and_ends_at_rest_on_the_goal(seed):
    rng = np.random.default_rng(seed)
    goal = np.r_[rng.normal(size=3) * 10 ** rng.uniform(-2, 1.3), rng.uniform(-3, 3)]
    move = planning.go_to(at_rest((0, 0, 0)), goal, LIMITS)
    assert worst_share_of_limits(move) < 1.02
    np.testing.assert_allclose(move.motion(move.duration)[:4], at_rest(goal[:3], goal[3])[:4], atol=1e-8)
    assert np.abs(np.cross(motions(move)[:, 0, :3], goal[:3])).max() < 1e-8
    assert largest_jumps(move)[:4].max() < 1e-5


def test_a_long_go_to_cruises_at_the_speed_limit():
    move = planning.go_to(at_rest((0, 0, 0)), (30.0, 0, 0, 0), LIMITS)
    assert move.duration < 30.0 / PACE.max_speed + 2.0


@pytest.mark.parametrize("seed", range(25))
def test_a_goal_given_in_mid_move_continues_the_motion_up_to_jerk(seed):
    rng = np.random.default_rng(seed)
    first = planning.go_to(at_rest((0, 0, 0)), rng.normal(size=4) * 2, LIMITS)
    start, goal = first.motion(rng.uniform(0, first.duration)), rng.normal(size=4) * 2
    second = planning.go_to(start, goal, LIMITS)
    np.testing.assert_allclose(second.motion(0.0)[:4], start[:4], atol=1e-9)
    np.testing.assert_allclose(second.motion(second.duration)[0], goal, atol=1e-8)
    assert largest_jumps(second)[:4].max() < 1e-5
    assert worst_share_of_limits(second) < 1.15


@pytest.mark.parametrize("height", [0.2, 0.5, 1.5, 6.0])
@pytest.mark.parametrize("limits", [LIMITS, LIMITS._replace(jerk=0.5), LIMITS._replace(acceleration=0.3)])
def test_a_lift_off_starts_firmly_and_does_not_overshoot(height, limits):
    found = motions(planning.lift_off(at_rest((1, 2, 0)), height, 3.5, limits), 0.05)
    assert found[0, 2, 2] == pytest.approx(3.5)
    assert (found[:, 0, 2].max(), *found[-1, 0, :3]) == pytest.approx((height, 1, 2, height), abs=1e-3)


def test_a_lead_in_arrives_at_the_speed_of_a_moving_start():
    first = as_motion(FigureOfEight((3, 0, 2), ramp=0.0).at(0.3))
    lead = planning.lead_in(at_rest((0, 0, 1)), first, LIMITS, least_duration=12.0)
    np.testing.assert_allclose(lead.motion(lead.duration)[:4], first[:4], atol=1e-8)
    assert largest_jumps(lead)[:4].max() < 1e-5
    assert lead.duration == pytest.approx(12.0)


@pytest.mark.parametrize("t", [0.7, 2.2, 6.0, 13.5, 15.0])
def test_the_figure_of_eight_has_the_derivatives_of_its_positions(t):
    path = FigureOfEight((1, 2, 3))
    before, now, after = (as_motion(path.at(t + dt)) for dt in (-1e-5, 0.0, 1e-5))
    np.testing.assert_allclose((after - before)[:4] / 2e-5, now[1:], atol=1e-6)
    np.testing.assert_allclose(as_spline(path).motion(t + 0.03), as_motion(path.at(t + 0.03)), atol=2e-3)


def test_the_figure_of_eight_starts_and_ends_at_rest_at_its_centre():
    path = FigureOfEight((1, 2, 3), yaw=0.5)
    for t in (0.0, path.duration):
        np.testing.assert_allclose(as_motion(path.at(t))[:4], at_rest((1, 2, 3), 0.5)[:4], atol=1e-9)


def test_any_object_with_a_duration_and_references_becomes_a_spline():
    class Turning:
        duration = 8.0

        def at(self, t):
            return Reference(*(rows[0] for rows in circle(np.array([t]))), math.remainder(t, math.tau), 1.0)

    motion = as_spline(Turning()).motion(3.14)
    np.testing.assert_allclose(motion[:, :3], np.vstack(circle(np.array([3.14]))), atol=1e-5)
    np.testing.assert_allclose(motion[:2, 3], (3.14, 1.0), atol=1e-6)


@pytest.mark.parametrize("rate", [4, 20, 100, 1000])
@pytest.mark.parametrize("given", [0, 1, 2])
def test_samples_of_a_circle_give_back_its_jerk_and_snap(rate, given):
    times = np.arange(0.0, 10.0, 1.0 / rate)
    position, *derivatives = circle(times)
    spline = timed_points(times, position, 0.0, *derivatives[:given])
    for t in (3.013, 5.5, 7.77):
        np.testing.assert_allclose(spline.motion(t)[:, :3], np.vstack(circle(np.array([t]))), atol=0.01)
    np.testing.assert_allclose(spline.motion(0.0)[1, :3], (0, 1, 0), atol=0.01)
    assert largest_jumps(spline).max() < 1e-2


def test_dense_points_rounded_to_a_millimetre_give_a_calm_acceleration():
    times = np.arange(0.0, 10.0, 0.01)
    found = motions(timed_points(times, np.round(circle(times)[0], 3)))
    assert np.abs(planning.sizes(found[:, 2])[:, 0] - 1.0).max() < 0.15


def test_sparse_points_are_met_exactly_from_rest_to_rest_and_a_repeated_one_is_a_wait():
    times, places = [0, 3, 6, 10, 13], [(0, 0, 1), (2, 0, 1), (2, 2, 2), (2, 2, 2), (0, 0, 1)]
    spline = timed_points(times, places)
    np.testing.assert_allclose([spline.at(t).position for t in times], places, atol=1e-6)
    for t in (0.0, 7.0, 9.0, 13.0):
        assert np.abs(spline.motion(t)[1:4]).max() < 1e-5


def test_sparse_points_keep_their_given_velocities():
    velocities = [(0, 0, 0), (1, 0.5, 0), (0, 0, 0)]
    spline = timed_points([0, 2, 4], [(0, 0, 1), (1, 0, 1), (2, 1, 1)], 0.0, velocities)
    np.testing.assert_allclose([spline.at(t).velocity for t in (0, 2, 4)], velocities, atol=1e-4)


@pytest.mark.parametrize("count", [2, 3, 4])
@pytest.mark.parametrize("step", [0.01, 0.05, 0.3])
def test_a_few_close_points_on_a_line_are_a_steady_motion(count, step):
    times = step * np.arange(count)
    spline = timed_points(times, np.outer(times, (1, 0, 0)))
    np.testing.assert_allclose(spline.motion(0.4 * times[-1])[1:3, 0], (1.0, 0.0), atol=1e-3)


def test_very_uneven_times_are_interpolated():
    times = np.array([0.0, 0.05, 0.1, 0.15, 60.0, 60.05, 60.1, 600.0])
    spline = timed_points(times, np.outer(times, (0.01, 0, 0)))
    np.testing.assert_allclose(spline.at(30.0).position, (0.3, 0, 0), atol=0.02)


def test_yaw_takes_the_short_way_through_a_half_turn():
    spline = timed_points([0, 2], [(0, 0, 1)] * 2, [3.0, -3.0])
    assert spline.at(1.0).yaw == pytest.approx(math.pi, abs=1e-4)


def test_utm_coordinates_lose_no_smoothness():
    times, far = np.arange(0.0, 6.0, 0.05), np.array((5e5, 5e6, 300.0))
    snap = timed_points(times, circle(times)[0] + far).at(3.0).snap
    np.testing.assert_allclose(snap, circle(np.array([3.0]))[4][0], atol=0.01)


def test_waypoints_are_joined_by_straight_legs_within_the_limits():
    square = [(0, 0, 1), (3, 0, 1), (3, 0, 1), (3, 3, 1), (0, 3, 1)]
    spline = waypoints(square, PACE, [0, 0, 1, 1, 2])
    places = motions(spline)[:, 0]
    assert np.minimum(np.abs(places[:, 0] - 3), np.abs(np.abs(places[:, 1] - 1.5) - 1.5)).max() < 1e-8
    np.testing.assert_allclose(places[-1], (0, 3, 1, 2), atol=1e-8)
    assert worst_share_of_limits(spline) < 1.02


def test_a_dense_path_without_times_is_flown_without_stopping():
    spline = waypoints(2.0 * circle(np.linspace(0, 6, 200))[0], PACE)
    found = motions(spline)
    assert np.abs(np.hypot(found[:, 0, 0], found[:, 0, 1]) - 2.0).max() < 0.005
    assert worst_share_of_limits(spline) < 1.02
    assert spline.duration < 12.0
    assert np.abs(found[[0, -1], 1:3]).max() < 1e-4


@pytest.mark.parametrize(
    ("times", "places", "cause"),
    [
        ([], [], "0 points"),
        ([0, 1, 1], np.zeros((3, 3)), "time of point 3"),
        ([0, 1], [(0, 0, 0), (0, math.nan, 0)], "position of point 2"),
        ([0, math.inf], np.zeros((2, 3)), "time of point 2"),
        ([0, 1], np.zeros((3, 3)), "one position for each"),
        ([0, 1e9], np.zeros((2, 3)), "over the limit"),
    ],
)
def test_bad_points_are_refused_by_number(times, places, cause):
    with pytest.raises(InputError, match=cause):
        timed_points(times, places)


def test_polynomials_that_do_not_meet_are_refused():
    coefficients = np.zeros((2, 8, 4))
    coefficients[1, 0, 0] = 0.6
    with pytest.raises(InputError, match=r"jumps by 0\.6 between pieces 1 and 2"):
        polynomials([1, 1], coefficients)


def test_a_small_gap_between_polynomials_is_closed_smoothly_and_reported(caplog):
    coefficients = np.zeros((2, 8, 4))
    coefficients[1, :2, 0] = 0.3, 0.1
    assert largest_jumps(polynomials([1, 1], coefficients))[:4].max() < 1e-5
    assert "jumps by 0.3" in caplog.text


def test_a_spline_can_be_moved_and_slowed():
    spline = as_spline(FigureOfEight((0, 0, 0)))
    changed = spline.moved_to((1, 2, 3)).slowed(2.0)
    expected = spline.motion(4.0) / 2.0 ** np.arange(5)[:, None] + at_rest((1, 2, 3))
    np.testing.assert_allclose(changed.motion(8.0), expected, atol=1e-7)

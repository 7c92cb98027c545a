import math
from types import SimpleNamespace as Fields

import numpy as np
import pytest

from vtol_obsctl import InputError
from vtol_obsctl.formats.trajectories import load_trajectory, trajectory_from_message

TUM = "".join(f"{1.7e9 + i / 10:.1f} {i / 20} 0 1 0 0 0.7071 0.7071\n" for i in range(40))


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "path.csv"
    path.write_text(text, encoding=encoding)
    return load_trajectory(path)


def message(times, places, velocities=None, rotation=(0.0, 0.0, 0.0, 0.0)):
    def xyz(values):
        return Fields(**dict(zip("xyzw", values)))

    return Fields(
        points=[
            Fields(
                time_from_start=Fields(sec=int(t), nanosec=round(t % 1 * 1e9)),
                transforms=[Fields(translation=xyz(places[i]), rotation=xyz(rotation))],
                velocities=[Fields(linear=xyz(velocities[i]), angular=xyz((0, 0, 0)))] if velocities else [],
                accelerations=[],
            )
            for i, t in enumerate(times)
        ]
    )


@pytest.mark.parametrize("name", ["figure8.csv", "traj0.csv"])
def test_real_crazyswarm_files_evaluate_to_their_polynomials(shared_data, name):
    path = shared_data / "trajectories" / name
    rows = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(33))
    spline = load_trajectory(path)
    assert spline.duration == pytest.approx(rows[:, 0].sum())
    y = np.polynomial.Polynomial(rows[1, 9:17])
    np.testing.assert_allclose(spline.motion(rows[0, 0] + 0.3)[:, 1], [y.deriv(k)(0.3) for k in range(5)])


def test_a_real_tum_file_is_followed_and_its_repeated_stamps_are_reported(shared_data, caplog):
    path = shared_data / "trajectories" / "V102.txt"
    rows, spline = np.loadtxt(path), load_trajectory(path)
    misses = [math.dist(spline.at(row[0] - rows[0, 0]).position, row[1:4]) for row in rows]
    assert np.sqrt(np.mean(np.square(misses))) < 0.03
    assert "left out 4 rows" in caplog.text
    assert "not those of an upright body" in caplog.text


@pytest.mark.parametrize("header", ["", "# timestamp tx ty tz qx qy qz qw\n", "t x y z qx qy qz qw\n"])
def test_a_tum_file_gives_velocity_and_heading(tmp_path, header):
    reference = load(tmp_path, header + TUM).at(2.0)
    np.testing.assert_allclose((*reference.position, reference.velocity[0]), (1, 0, 1, 0.5), atol=1e-4)
    assert reference.yaw == pytest.approx(math.pi / 2)


def test_a_spreadsheet_with_units_reads_in_si(tmp_path):
    text = "My flight\r\nT [ms];X [cm];Y;Z;Yaw [deg]\r\n0;0;0;1,5;0\r\n\r\n4000;200;0;1,5;90\r\n"
    spline = load(tmp_path, text, "utf-16")
    np.testing.assert_allclose(spline.motion(4.0)[0], (2, 0, 1.5, math.pi / 2), atol=1e-6)


def test_a_table_without_times_is_waypoints(tmp_path):
    spline = load(tmp_path, "id,x,y,z,remark\n1,0,0,1,pad\n2,3,0,1,door\n")
    assert spline.at(spline.duration / 2).velocity == pytest.approx([1.5, 0, 0])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no rows"),
        ("1,2,3,4\n4,5,6,7\n", "not a trajectory"),
        ("tme,x,y,z\n0,0,0,1\n1,0,0,1\n", "column tme"),
        ("t,x,y,z\n0,0,0,1\n0,1,0,1\n", "line 3"),
        ("t,x,y,z\n0,0,0,1\n1,nan,0,1\n", "line 3"),
        ("x,y,z,heading\n0,0,1,1\n", "column heading"),
        ("x [ft],y,z\n0,0,1\n", "is in ft"),
        ("x,y,z,yaw\n0,0,1,90\n", "degrees"),
        ("t,x,y,z,yaw\n0,0,0,1,0\n9,0,0,1,90\n", "degrees"),
        (TUM + TUM, "line 41: the time goes back"),
        (TUM + "1700000009 0 0 1 0 0 0 0\n", "line 41: .* unit quaternion"),
        (TUM + "1700000009 0 0 1 0 0 0 1 7\n", "line 41: has more than"),
        ("-1" + ",0" * 32 + "\n", "piece 1 does not have a positive duration"),
    ],
    ids=lambda value: value[:20],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause) as error:
        load(tmp_path, text)
    assert str(error.value).count("path.csv") == 1


def test_a_message_without_rotations_keeps_the_heading_and_reports_its_delay():
    spline, delay = trajectory_from_message(message([2.0, 5.0], [(0, 0, 1), (1, 0, 1)]), yaw=0.7)
    assert (delay, spline.duration, spline.at(1.0).yaw) == pytest.approx((2.0, 3.0, 0.7))


def test_zero_velocities_mean_a_stop_at_sparse_points_and_nothing_at_dense_ones():
    for step, expected in ((2.0, 0.0), (0.1, 0.5)):
        times = step * np.arange(9)
        spline, _ = trajectory_from_message(
            message(times, np.outer(times, (0.5, 0, 0)), [(0, 0, 0)] * 9), 0.0
        )
        assert spline.at(times[4]).velocity[0] == pytest.approx(expected, abs=1e-3)


def test_a_message_without_times_is_waypoints():
    spline, _ = trajectory_from_message(message([0, 0, 0], [(0, 0, 1), (2, 0, 1), (2, 2, 1)]), 0.0)
    assert spline.at(spline.duration).position == pytest.approx([2, 2, 1])


@pytest.mark.parametrize(
    ("bad", "cause"),
    [
        (message([], []), "0 points"),
        (Fields(points=[Fields(transforms=[])]), "no transform"),
        (message([0], [(math.nan, 0, 0)]), "position of point 1"),
        (message([0], [(0, 0, 0)], [(math.inf, 0, 0)]), "velocity of point 1"),
        (message([0], [(0, 0, 0)], rotation=(0, 0, math.nan, 1)), "rotation of point 1"),
        (message([2, 1], [(0, 0, 0)] * 2), "time of point 2"),
        (message([-1], [(0, 0, 0)]), "time_from_start"),
    ],
)
def test_a_bad_message_is_refused_with_the_cause(bad, cause):
    with pytest.raises(InputError, match=cause):
        trajectory_from_message(bad, 0.0)

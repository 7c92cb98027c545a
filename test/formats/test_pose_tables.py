"""Every file is one motion: a circle at 1 m/s, 1.5 m up, with the nose along the path and a little roll."""

import json

import numpy as np
import pytest
from bag_makers import Replayed
from scipy.spatial.transform import Rotation

from vtol_obsctl import Config, InputError
from vtol_obsctl.cli.main import main
from vtol_obsctl.formats.poses import pose_file
from vtol_obsctl.formats.poses.pose_file import TableOptions, load_poses
from vtol_obsctl.formats.trajectories import load_trajectory

T = np.arange(100) / 50.0
P = np.column_stack((np.cos(T), np.sin(T), np.full_like(T, 1.5)))
R = Rotation.from_euler("xyz", np.column_stack((np.full_like(T, 0.1), 0.0 * T, T + 0.5 * np.pi)))
XYZW, WXYZ, EPOCH = R.as_quat(), np.roll(R.as_quat(), 1, axis=1), 1.7e9 + T
Y_UP = np.array(((1, 0, 0), (0, 0, -1), (0, 1, 0)))


def table(header, *columns, separator=","):
    rows = (separator.join(f"{value:.7f}" for value in row) for row in np.column_stack(columns))
    return "\n".join([*filter(None, [header]), *rows]) + "\n"


def motive(*names, unit="Meters", scale=1.0):
    def row(first, cells):
        return first + "".join("," + ",".join(cells(name)) for name in names) + "\n"

    head = f"Format Version,1.23,Take Name,2,Rotation Type,Quaternion,Length Units,{unit}\n\n"
    head += row(",Type", lambda _: ["Rigid Body"] * 7) + row(",Name", lambda name: [name] * 7)
    head += row(",", lambda _: ["Rotation"] * 4 + ["Position"] * 3) + row(
        "Frame,Time (Seconds)", lambda _: "XYZWXYZ"
    )
    bodies = [
        np.column_stack((XYZW[:, :3] @ Y_UP, XYZW[:, 3], scale * P @ Y_UP + i)) for i in range(len(names))
    ]
    return head + table("", np.arange(100), T, *bodies)


ROS = ",".join(
    f"field.pose.{part}.{axis}"
    for part, axes in (("position", "xyz"), ("orientation", "xyzw"))
    for axis in axes
)
FILES = {
    "tum": table("# timestamp tx ty tz qx qy qz qw", EPOCH, P, XYZW, separator=" "),
    "tum with no header": table("", EPOCH, P, XYZW, separator=" "),
    "euroc": table(
        "#timestamp, p_RS_R_x [m], p_RS_R_y [m], p_RS_R_z [m], q_RS_w [], q_RS_x [], q_RS_y [], q_RS_z []",
        *(1e9 * EPOCH, P, WXYZ),
    ),
    "spreadsheet": table(
        "Time [s];X [mm];Y [mm];Z [mm];QW;QX;QY;QZ", T, 1e3 * P, WXYZ, separator=";"
    ).replace(".", ","),
    "units in a row": table("t,x,y,z,qx,qy,qz,qw\nms,cm,cm,cm,-,-,-,-", 1e3 * T, 1e2 * P, XYZW),
    "units in the names": table(
        "time_us,pos_x_mm,pos_y_mm,pos_z_mm,roll_deg,pitch_deg,yaw_deg",
        1e6 * T,
        1e3 * P,
        R.as_euler("xyz", degrees=True),
    ),
    "rostopic": table(
        f"%time,field.header.seq,field.header.stamp,{ROS}", 2e9 * EPOCH, T, 1e9 * EPOCH, P, XYZW
    ),
    "split stamps": table(f"header.stamp.sec,header.stamp.nanosec,{ROS}", T // 1, 1e9 * (T % 1), P, XYZW),
    "motive": motive("quad"),
    "motive in mm": motive("quad", unit="Millimeters", scale=1e3),
}
OPEN = {  # with the message, and what settles it
    "commas": (table("", T, P, WXYZ), "--quaternion-order", {"quaternion_order": "wxyz"}),
    "w first": (table("", T, P, WXYZ, separator=" "), "Only wxyz", {"quaternion_order": "wxyz"}),
    "numbered": (
        table("t,x,y,z,q0,q1,q2,q3", T, P, XYZW),
        "--quaternion-order",
        {"quaternion_order": "xyzw"},
    ),
    "ms": (table("t,x,y,z,qx,qy,qz,qw", 1e3 * T, P, XYZW), "20 apart.*--unit ms", {"units": {"time": "ms"}}),
    "mm": (table("t,x,y,z,qx,qy,qz,qw", T, 1e3 * P, XYZW), "--unit mm", {"units": {"length": "mm"}}),
    "degrees": (
        table("t,x,y,z,roll,pitch,yaw", T, P, R.as_euler("xyz", degrees=True)),
        "--unit deg",
        {"units": {"angle": "deg"}},
    ),
    "kitti": (
        table("", np.dstack((R.as_matrix(), P)).reshape(-1, 12), separator=" "),
        "has no times.*--rate",
        {"rate": 50.0},
    ),
    "two bodies": (motive("quad", "wand"), "quad, wand.*--topic", {"body": "quad"}),
}


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "poses.csv").write_bytes(text.encode(encoding))
        return tmp_path / "poses.csv"

    return write


def assert_circle(poses):
    assert poses.times - poses.times[0] == pytest.approx(T, abs=1e-6)
    assert poses.positions == pytest.approx(P, abs=1e-6)
    assert (R.inv() * Rotation.from_quat(poses.quaternions_xyzw)).magnitude().max() < 1e-6


@pytest.mark.parametrize("name", FILES)
def test_every_layout_gives_the_same_motion(file, name):
    assert_circle(load_poses(file(FILES[name])))
    assert_circle(load_poses(file(FILES[name].upper().replace("\n", "\r\n"), "utf-16")))


@pytest.mark.parametrize("name", OPEN)
def test_what_a_file_leaves_open_is_asked_for_and_an_option_settles_it(file, name):
    text, message, options = OPEN[name]
    with pytest.raises(InputError, match=message):
        load_poses(file(text))
    assert_circle(load_poses(file(text), TableOptions(**options)))


def test_untracked_and_repeated_rows_are_left_out_with_a_note(file):
    lines = FILES["motive"].split("\n")
    lines[6], lines[30] = "0,0.0,,,,,,,", lines[29]
    poses = load_poses(file("\n".join(lines)))
    assert len(poses.times) == 98
    assert [word in note for word, note in zip(("turned to z up", "line 7", "line 31"), poses.notes)] == [
        True
    ] * 3


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (
            "t,x,y,z\n0,0,0,1\n1,0,0,1\n",
            "no attitude among its columns: t, x, y, z. These tables are read: TUM",
        ),
        ("1,2,3,4,5\n2,3,4,5,6\n", "5 columns and no header"),
        ("0,0,1\n1,0,1\n", "waypoints"),
        (FILES["tum"].replace("tx ty tz", "x[ft] y[ft] z[ft]"), "in ft; use one of m, cm, mm"),
        (FILES["tum"] + FILES["tum"], "line 103: the time goes back"),
        (motive("quad").replace(",W,", ",,"), "rotation type Quaternion"),
    ],
)
def test_a_refusal_says_what_was_found(file, text, message):
    with pytest.raises(InputError, match=message):
        load_poses(file(text))


def test_a_table_over_the_limit_is_refused(file, monkeypatch):
    monkeypatch.setattr(pose_file, "MAX_BYTES", 1000)
    with pytest.raises(InputError, match="over the limit"):
        load_poses(file(FILES["motive"]))


def test_the_described_unit_and_axes_count_once_and_only_where_the_file_is_silent(file):
    config = Config().updated({"sensors.pose": {"unit": "mm", "axes": "y_up"}})
    silent = table("t,x,y,z,qx,qy,qz,qw", T, 1e3 * P @ Y_UP, XYZW[:, :3] @ Y_UP, XYZW[:, 3])
    for text in (silent, FILES["motive"]):
        assert Replayed(file(text), config).states[-1].position == pytest.approx(P[-1], abs=0.005)


def test_replay_reads_its_own_results_but_never_writes_over_them(file, tmp_path):
    first, options = tmp_path / "first", ["--quaternion-order", "wxyz"]
    assert main(["replay", str(file(OPEN["commas"][0])), "--out", str(first), *options]) == 0
    for name in ("estimate.csv", "estimate.tum", "truth.csv"):
        state = Replayed(first / name).states[-1]
        assert (*state.position, state.angular_velocity[2]) == pytest.approx((*P[-1], 1.0), abs=0.05)
    assert main(["replay", str(first / "estimate.csv"), "--out", str(first)]) == 2
    assert json.loads((first / "metrics.json").read_text())["outcome"] == "replayed"


def test_three_bare_columns_are_waypoints_and_any_poses_are_a_trajectory(file):
    bare = load_trajectory(file("0,0,1\n1,0,1\n1,1,1.5\n0,0,1\n"))
    named = load_trajectory(file("x,y,z\n0,0,1\n1,0,1\n1,1,1.5\n0,0,1\n"))
    assert bare.duration == named.duration
    assert bare.at(2.0).position == pytest.approx(named.at(2.0).position)
    for name in ("motive", "euroc"):
        assert load_trajectory(file(FILES[name])).at(1.0).position == pytest.approx(P[50], abs=0.05)


@pytest.mark.parametrize("name", ["tum.txt", "euroc.csv", "mm.csv", "motive.csv"])
def test_the_field_files_give_the_circle(shared_data, name):
    if not (path := shared_data.parent / "field" / f"circle_{name}").is_file():
        pytest.skip("the field files are not beside the public data sets")
    state = Replayed(path).states[-1]
    assert state.position == pytest.approx((np.cos(3.98), np.sin(3.98), 1.5), abs=0.005)
    assert (np.linalg.norm(state.velocity), *state.angular_velocity) == pytest.approx((1, 0, 0, 1), abs=0.03)

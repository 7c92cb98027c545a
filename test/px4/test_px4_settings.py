import numpy as np
import pytest

from vtol_obsctl import InputError, load_config
from vtol_obsctl.cli.main import main
from vtol_obsctl.formats.shipped import VEHICLES, find_config
from vtol_obsctl.inputs.health import ERROR, OK, WARN
from vtol_obsctl.px4.gyro_comparison import GyroComparison
from vtol_obsctl.px4.qgc_file import dump_params, load_params
from vtol_obsctl.px4.settings import compare, wanted_parameters

QUAD = load_config(find_config()).updated({"px4.thrust_curve": 0.6})


def faults(config, exported):
    return {found.subject: found for found in compare(config, exported) if found.level != OK}


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_the_written_file_passes_the_comparison(vehicle, tmp_path, capsys):
    assert main(["px4", vehicle, "--out", str(tmp_path / "a.params")]) == 0
    assert "Motor 4: " in capsys.readouterr().out
    assert faults(load_config(find_config(vehicle)), load_params(tmp_path / "a.params")).keys() == {
        "THR_MDL_FAC"
    }


def test_the_rows_are_those_of_qgroundcontrol_and_the_motors_those_of_px4s_quad_x():
    rows = dump_params(wanted_parameters(QUAD), 3, "title").splitlines()
    for row in (
        "CA_ROTOR_COUNT\t4\t6",
        "CA_ROTOR0_PY\t0.12\t9",
        "CA_ROTOR0_KM\t0.0244\t9",
        "EKF2_EV_CTRL\t11\t6",
    ):
        assert f"3\t1\t{row}" in rows


def test_an_export_is_not_overwritten(tmp_path, capsys):
    (tmp_path / "mine.params").write_text("1\t1\tCOM_OF_LOSS_T\t1\t9\n")
    assert main(["px4", "default", "--out", str(tmp_path / "mine.params")]) == 2
    assert load_params(tmp_path / "mine.params") == {"COM_OF_LOSS_T": 1.0}


def test_lengths_may_differ_where_the_mixer_does_not():
    stock = wanted_parameters(QUAD)
    for name in stock:
        if name.endswith(("_PX", "_PY", "_KM")):
            stock[name] = np.sign(stock[name]) * (0.05 if name.endswith("KM") else 1.0)
    assert not faults(QUAD, stock)


@pytest.mark.parametrize(
    ("changes", "subject", "level"),
    [
        ({"COM_OF_LOSS_T": 1.0}, "COM_OF_LOSS_T", ERROR),
        ({"UXRCE_DDS_SYNCT": 0}, "UXRCE_DDS_SYNCT", ERROR),
        ({"THR_MDL_FAC": 0.0}, "THR_MDL_FAC", ERROR),
        ({"EKF2_EV_CTRL": 0}, "EKF2_EV_CTRL", WARN),
        ({"COM_OBL_RC_ACT": 0}, "COM_OBL_RC_ACT", WARN),
        ({"CA_ROTOR_COUNT": 6}, "CA_ROTOR_COUNT", ERROR),
        ({"CA_ROTOR2_CT": 4.0}, "CA_ROTOR2_*", ERROR),
        ({"CA_ROTOR1_AX": 0.2}, "CA_ROTOR1_AX", ERROR),
        ({"CA_ROTOR1_PX": float("nan")}, "CA_ROTOR1_PX", ERROR),
    ],
)
def test_a_wrong_parameter_is_named(changes, subject, level):
    found = faults(QUAD, wanted_parameters(QUAD) | changes)
    assert {name: finding.level for name, finding in found.items()} == {subject: level}


def test_reversed_propellers_fail_and_another_wiring_is_spelt_out():
    wanted = wanted_parameters(QUAD)
    mirrored = {name: -value if name.endswith("_KM") else value for name, value in wanted.items()}
    assert [finding.level for finding in faults(QUAD, mirrored).values()] == [ERROR]
    rewired = wanted_parameters(QUAD.updated({"px4.motor_numbers": (2, 3, 4, 1)}))
    assert "set px4.motor_numbers: [2, 3, 4, 1]" in faults(QUAD, rewired)["CA_ROTOR"].text


@pytest.mark.parametrize(
    "text",
    [
        "# Onboard parameters\r\n1\t1\tCOM_OF_LOSS_T\t0.2000000029802\t9\r\n1\t100\tCOM_OF_LOSS_T\t7\t9\r\n",
        "My drone\n\nVehicle;Component;Name;Value;Type\n1;1;com_of_loss_t;0,2;9\n;;;;\n",
        '1,1,"COM_OF_LOSS_T",0.2,9\n',
        "COM_OF_LOSS_T 2e-1  # s\n",
    ],
)
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_export_is_read_however_it_was_saved(tmp_path, text, encoding):
    (tmp_path / "a.params").write_bytes(text.encode(encoding))
    assert load_params(tmp_path / "a.params") == pytest.approx({"COM_OF_LOSS_T": 0.2})


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("/**:\n  ros__parameters: {}\n", "holds no PX4 parameter"),
        ("1\t1\tCOM_OF_LOSS_T\tsoon\t9\n", "line 1: COM_OF_LOSS_T must have one number"),
        ("1\t1\tCOM_OF_LOSS_T\t\t9\n", "must have one number"),
        ("1,1,COM_OF_LOSS_T,0,2,9\n", "must have one number"),
        ("1\t1\tA_B\t1\t6\n2\t1\tA_B\t2\t6\n", "line 2: A_B is given twice"),
    ],
)
def test_another_file_is_refused_with_its_line(tmp_path, text, words):
    (tmp_path / "a.params").write_text(text)
    with pytest.raises(InputError, match=words):
        load_params(tmp_path / "a.params")


def test_the_gyro_is_compared_at_the_estimates_time_and_without_its_vibration():
    comparison = GyroComparison()
    for step in range(400):
        t = 0.01 * step
        if step % 2 and step > 10:
            comparison.add_estimate(t + 0.004, (np.sin(3.0 * (t + 0.004)), 0.1, 0.0))
        comparison.add_gyro(t, (np.sin(3.0 * t), 0.0, 0.3 * np.sin(0.4 * np.pi * step)))
    figures = comparison.figures()
    assert [figures[f"{axis}_error"] for axis in ("roll", "pitch", "yaw")] == pytest.approx(
        (0, 0.1, 0), abs=0.015
    )
    assert figures["roll_gyro"] == pytest.approx(0.71, abs=0.03)

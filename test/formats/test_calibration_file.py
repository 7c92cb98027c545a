import json

import pytest
from sim_worlds import shipped

from vtol_obsctl.formats.calibration_file import CalibrationFile
from vtol_obsctl.signals import Calibration

LEARNT = Calibration(*(0.001 * index for index in range(len(Calibration._fields))))


@pytest.fixture
def path(tmp_path):
    CalibrationFile(tmp_path / "new" / "calibration.json", shipped()).save(LEARNT)
    return tmp_path / "new" / "calibration.json"


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
def test_it_loads_what_it_saved_whatever_else_than_the_vehicle_has_changed(path, encoding):
    path.write_text(path.read_text(), encoding=encoding, newline="\r\n")
    assert CalibrationFile(path, shipped({"supervisor.take_off_height": 0.5})).load()[0] == LEARNT
    assert [file.name for file in path.parent.iterdir()] == [path.name]


@pytest.mark.parametrize(
    ("spoil", "changes", "words"),
    [
        (lambda text: text[:150], {}, "damaged"),
        (lambda text: "", {}, "damaged"),
        (lambda text: "\0" * 400, {}, "damaged"),
        (lambda text: text.replace("0.003", "NaN"), {}, "out of range"),
        (lambda text: text, {"vehicle.mass": 0.6}, "another description"),
    ],
)
def test_a_damaged_or_foreign_one_is_set_aside_whole(path, spoil, changes, words):
    path.write_text(text := spoil(path.read_text()))
    file = CalibrationFile(path, shipped(changes))
    calibration, message = file.load()
    assert calibration is None
    assert words in message
    file.save(LEARNT)
    assert path.with_suffix(".json.set-aside-1").read_text() == text
    assert file.load()[0] == LEARNT


@pytest.mark.parametrize("newer", [True, False])
def test_a_users_own_file_or_a_newer_one_is_never_touched(path, newer):
    text = (
        json.dumps(json.loads(path.read_text()) | {"version": 2}) if newer else "/**:\n  ros__parameters:\n"
    )
    path.write_text(text)
    file = CalibrationFile(path, shipped())
    assert "left alone" in file.load()[1]
    file.save(LEARNT)
    assert path.read_text() == text

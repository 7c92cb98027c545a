import json
import math
import re

import numpy as np
import pytest

from vtol_obsctl import Command, InputError, Reference, State
from vtol_obsctl import geometry as g
from vtol_obsctl.recordings.results import FlightLog
from vtol_obsctl.reporting import report
from vtol_obsctl.reporting.report import write_results


def state(t, x=0.0, yaw=0.0, velocity=g.ZERO):
    return State(
        t, np.array((x, 0.0, 1.0)), np.array(velocity), np.array(g.exp_so3((0, 0, yaw))), np.zeros(3)
    )


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def no_plots(monkeypatch):
    monkeypatch.setattr(report, "figures", lambda *_: [])


def write(folder, **row):
    with FlightLog(folder) as log:
        for t in (1.0, 2.0):
            log.add(state(t, x=t, yaw=0.5), **row)
        return write_results(log, "a flight")


def test_errors_cover_the_scored_rows_and_what_is_known_of_the_truth():
    log = FlightLog()
    log.add(state(0.0, x=9.0), truth=state(0.0), scored=False)
    for t, error in ((1.0, 0.3), (2.0, 0.4)):
        truth = state(t, yaw=math.tau + 0.1, velocity=[math.nan] * 3)
        log.add(state(t, x=error), truth=truth, reference=Reference((0.0, 0.0, 3.0)))
    log.add(state(3.0, x=9.0))
    metrics = log.metrics()
    assert metrics["position_rms_m"] == pytest.approx(math.sqrt(0.125), abs=1e-6)
    assert (metrics["position_max_m"], metrics["tracking_rms_m"]) == (0.4, 2.0)
    assert metrics["attitude_rms_deg"] == pytest.approx(math.degrees(0.1), abs=1e-6)
    assert "velocity_rms_m_s" not in metrics


def test_a_long_log_keeps_every_row_on_disk_and_a_bounded_few_with_the_peak_in_memory(tmp_path):
    with FlightLog(tmp_path) as log:
        exact, off = state(0.0), state(0.0, x=5.0)
        for row in range(17_000):
            log.add(off if row in (777, 12_345) else exact, truth=exact)
        log.close()
        assert len((log.output.staging / "estimate.csv").read_text().splitlines()) == 17_001
        errors = log.series()["position_error"]
    assert len(errors) <= 4000
    assert np.flatnonzero(errors).tolist() == [777 // 8, 12_345 // 8]


def test_a_full_report_is_self_contained_and_keeps_users_text_as_text(tmp_path):
    hostile, epoch = "<script>&é", 1.4e9
    with FlightLog(tmp_path) as log:
        for t in epoch + np.arange(20) / 10:
            command = Command(5.0, np.zeros(3), np.zeros(4))
            log.add(state(t), truth=state(t, 0.1), reference=Reference(g.UP), command=command, gyro=g.UP)
            log.set_mode(t, hostile, hostile)
        write_results(
            log, hostile, hostile, notes=[hostile], drops={(hostile, hostile): 2}, extra={"x": math.inf}
        )
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert page.count("&lt;script&gt;&amp;é") == 8
    assert [source[:15] for source in re.findall(r'(?:src|href)="([^"]*)', page)] == ["data:image/png;"] * 5
    assert "The estimate over the gyro." in page
    assert json.loads((tmp_path / "metrics.json").read_text())["x"] is None


@pytest.mark.parametrize("rows", [0, 1])
def test_a_log_with_next_to_nothing_still_gets_its_files(tmp_path, rows):
    with FlightLog(tmp_path) as log:
        for _ in range(rows):
            log.add(state(0.0))
        write_results(log, "a flight")
    assert sorted(contents(tmp_path)) == ["estimate.csv", "estimate.tum", "metrics.json", "report.html"]
    lines = (tmp_path / "estimate.csv").read_text().splitlines()
    assert (lines[0], len(lines)) == ("t,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz", 1 + rows)


@pytest.mark.usefixtures("no_plots")
def test_evo_reads_the_tum_file(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))  # evo writes its settings there
    files = pytest.importorskip("evo.tools.file_interface")
    write(tmp_path / "out")
    path = files.read_tum_trajectory_file(tmp_path / "out" / "estimate.tum")
    assert path.check()[0]
    assert path.positions_xyz[:, 0].tolist() == path.timestamps.tolist() == [1.0, 2.0]
    assert path.get_orientations_euler()[0] == pytest.approx((0.0, 0.0, 0.5))


@pytest.mark.usefixtures("no_plots")
def test_a_run_replaces_all_of_an_earlier_one_and_none_of_the_users_files(tmp_path):
    (tmp_path / "notes.txt").write_text("mine")
    write(tmp_path, truth=state(0.0))
    assert "truth.csv" in contents(tmp_path)
    write(tmp_path)
    assert "truth.csv" not in contents(tmp_path)
    assert contents(tmp_path)["notes.txt"] == b"mine"


def test_a_users_file_with_a_results_name_is_refused_and_kept(tmp_path):
    (tmp_path / "truth.csv").write_text("mine")
    with pytest.raises(InputError, match=r"truth\.csv: is not an earlier result"):
        write(tmp_path, truth=state(0.0))
    with pytest.raises(InputError, match="is a file"):
        write(tmp_path / "truth.csv")
    assert contents(tmp_path) == {"truth.csv": b"mine"}


@pytest.mark.usefixtures("no_plots")
def test_an_unfinished_run_leaves_everything_as_it_was(tmp_path):
    write(tmp_path)
    before = contents(tmp_path)
    for folder in (tmp_path, tmp_path / "new" / "deeper"):
        with FlightLog(folder) as log:
            log.add(state(5.0))
    assert contents(tmp_path) == before

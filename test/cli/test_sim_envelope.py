import csv
import socket
import sys
import types

import pytest
from sim_worlds import shipped

from vtol_obsctl.cli import envelope
from vtol_obsctl.cli.main import main
from vtol_obsctl.formats.config_file import dump_config
from vtol_obsctl.sim.trials import Condition, Score, Trial, conditions, trial_scenario

ONE_CONDITION = ["--noise", "1", "--model-error", "0.1", "--wind", "0"]
CLUSTER = {"n_workers": 1, "threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}


def rows(folder):
    with open(folder / "envelope.csv") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def sweep(tmp_path_factory):
    """A good camera and a hopeless one, flown in two processes: the arguments, and the results' folder."""
    folder = tmp_path_factory.mktemp("envelope")
    (folder / "vehicle.yaml").write_text(
        dump_config(shipped({"controller.rate": 100.0, "simulation.flaws.scale": 0.0}))
    )
    arguments = ["envelope", "--config", str(folder / "vehicle.yaml"), *ONE_CONDITION]
    arguments += ["--rates", "0.5", "30", "--latencies", "0.04"]
    assert main([*arguments, "--jobs", "2", "--out", str(folder / "out")]) == 0
    return arguments, folder / "out"


def test_a_good_camera_holds_and_a_hopeless_one_fails(sweep):
    assert [(row["rate"], row["verdict"]) for row in rows(sweep[1])] == [("0.5", "fails"), ("30.0", "holds")]
    assert (sweep[1] / "envelope.png").read_bytes().startswith(b"\x89PNG")


def test_a_dask_cluster_flies_the_same_flights(sweep, tmp_path):
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(**CLUSTER) as cluster:
        assert main([*sweep[0], "--dask", cluster.scheduler_address, "--out", str(tmp_path)]) == 0
        assert cluster.scheduler.n_tasks == 2
    assert rows(tmp_path) == rows(sweep[1])


def test_workers_that_cannot_import_the_flight_live_and_the_cause_is_named(tmp_path, capsys, monkeypatch):
    distributed = pytest.importorskip("distributed")
    only_here = types.ModuleType("only_here")
    only_here.fly = lambda *_: None
    only_here.fly.__module__, only_here.fly.__qualname__ = "only_here", "fly"
    monkeypatch.setitem(sys.modules, "only_here", only_here)
    monkeypatch.setattr(envelope, "fly_trial", only_here.fly)
    with distributed.LocalCluster(**CLUSTER) as cluster:
        assert (
            main(["envelope", *ONE_CONDITION, "--dask", cluster.scheduler_address, "--out", str(tmp_path)])
            == 2
        )
        assert len(cluster.scheduler.workers) == 1
    assert "No module named 'only_here'" in capsys.readouterr().err


def test_an_absent_scheduler_is_named(tmp_path, capsys, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("vtol_obsctl.cli.sweep._CONNECT_TIMEOUT", 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{deaf.getsockname()[1]}"
        assert main(["envelope", "--dask", address, "--out", str(tmp_path)]) == 2
    assert f"{address}: no Dask scheduler answers" in capsys.readouterr().err


def test_an_interrupted_sweep_flies_only_what_is_left_and_the_worst_seed_counts(
    tmp_path, monkeypatch, capsys
):
    flown, interrupt_after = [], [3]

    def count(_, trial):
        if len(flown) in interrupt_after:
            raise KeyboardInterrupt
        flown.append(trial)
        return trial, Score(0.5 if (trial.latency, trial.seed) == (0.2, 1) else 0.05, 0.6, "completed")

    monkeypatch.setattr(envelope, "fly_trial", count)
    arguments = [
        "envelope",
        *ONE_CONDITION,
        "--rates",
        "10",
        "--latencies",
        "0.1",
        "0.2",
        "0.3",
        "--seeds",
        "2",
    ]
    arguments += ["--jobs", "1", "--out", str(tmp_path)]
    assert main(arguments) == 130
    with open(tmp_path / "flights.jsonl", "a") as journal:
        journal.write('\n{"rate": 10.0, "laten')
    interrupt_after.clear()
    assert main(arguments) == 0
    assert len(flown) == len(set(flown)) == len(rows(tmp_path)) == 6
    assert capsys.readouterr().out.splitlines()[2].split()[-1] == "100"

    assert main([*arguments, "--config", "hexacopter"]) == 2
    assert "was not made with these parameters" in capsys.readouterr().err


def test_a_users_file_with_a_results_name_is_kept(tmp_path):
    (tmp_path / "envelope.csv").write_text("mine")
    assert main(["envelope", "--out", str(tmp_path)]) == 2
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_conditions_vary_one_at_a_time_or_in_every_mix():
    axes = (1, 3, 10), (0.1, 0.2), (0,)
    assert conditions(*axes) == [(1, 0.1, 0), (3, 0.2, 0), (3, 0.1, 0), (10, 0.1, 0), (1, 0.2, 0)]
    assert len(conditions(*axes, every=True)) == 6


def test_a_trial_changes_the_camera_and_the_plant_but_not_the_described_vehicle():
    config = trial_scenario(shipped(), Trial(10.0, 0.9, *Condition(3.0, 0.2, 5.0), 0)).config
    pose, errors = config.sensors.pose, config.simulation
    assert (pose.rate, pose.latency, pose.position_noise) == pytest.approx((10.0, 0.9, 0.03))
    assert (errors.mass_factor, errors.inertia_factor, *errors.wind) == pytest.approx(
        (1.2, 1.4, 4.0, 3.0, 0.0)
    )
    assert config.vehicle == shipped().vehicle

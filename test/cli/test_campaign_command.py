import csv
import shlex

import numpy as np
from sim_worlds import shipped

from vtol_obsctl.cli.main import main
from vtol_obsctl.formats.config_file import dump_config
from vtol_obsctl.reporting.campaign_report import Tally
from vtol_obsctl.sim.drawn_flights import Draw, Result, conditions, draw
from vtol_obsctl.sim.mishaps import MISHAPS


def rows(folder):
    return list(csv.DictReader((folder / "campaign.csv").read_text().splitlines()))


def test_it_counts_the_endings_and_resumes(tmp_path, capsys):
    command = ["campaign", "--out", str(tmp_path), "--mishaps", "imu-in-g", "--jobs", "1", "--flights"]
    assert main([*command, "2"]) == main([*command, "3"]) == 0
    printed = capsys.readouterr()
    assert "already flown: 2" in printed.err
    assert "3 grounded, 0 lost; 3 of 3 ended as they should" in printed.out
    assert [row["seed"] for row in rows(tmp_path)] == ["0", "1", "2"]


def test_a_lost_flight_exits_1_with_a_command_that_repeats_it(tmp_path, capsys):
    file = tmp_path / "my <b> vehicle.yaml"
    file.write_text(dump_config(shipped({"simulation.flaws": {"dead_time": 0.2, "scale": 2.0}})))
    options = "--flights 2 --seed 7 --mishaps none --jobs 1"
    assert main(["campaign", "--config", str(file), "--out", str(tmp_path / "out"), *options.split()]) == 1
    assert "<b> vehicle" not in (tmp_path / "out" / "report.html").read_text()
    repeat = next(line for line in capsys.readouterr().out.splitlines() if "vtol-obsctl campaign" in line)
    assert main(shlex.split(repeat)[1:]) == 1
    (folder,) = (tmp_path / "out").glob("seed-*")
    assert rows(folder)[0] in rows(tmp_path / "out")
    assert (folder / "flight" / "truth.csv").exists()


def test_half_of_the_flights_have_a_mishap():
    assert 0.45 < np.mean([draw(seed, list(MISHAPS)).mishap == "none" for seed in range(1000)]) < 0.55


def test_the_report_finds_the_flaw_that_matters_and_doubts_chance():
    config, noise = shipped(), np.random.default_rng(0).normal

    def summary(error):
        results = {Draw(seed, "none"): Result("flown", "", 0.5, 1.0, 9.0, error(seed)) for seed in range(40)}
        return Tally(config, results, str).summary()

    found = summary(lambda seed: 0.1 + conditions(config, seed)["imu_tilt"] + noise(0.0, 0.005))
    assert "most with imu_tilt" in found
    assert "chance" not in found
    assert "chance" in summary(lambda seed: 0.1 + noise(0.0, 0.005))

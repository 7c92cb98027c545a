import shutil

import pytest
from bag_makers import Messages, Replayed

from vtol_obsctl import Config, load_config
from vtol_obsctl.cli.main import main
from vtol_obsctl.sim.flight import fly
from vtol_obsctl.sim.scenarios import make_scenario


def identify(log, out):
    return main(["identify", str(log), "--out", str(out)])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """The folder of a recorded hover, by a vehicle that is 30 % heavier than it is said to be."""
    pytest.importorskip("rosbags")
    folder = tmp_path_factory.mktemp("identify")
    (folder / "heavy.yaml").write_text(
        """/**:
  ros__parameters:
    vehicle:
      mass: 1.0
      inertia: [0.01, 0.01, 0.02]
      rotor_positions: [0.15, 0.15, 0, 0.15, -0.15, 0, -0.15, -0.15, 0, -0.15, 0.15, 0]
      rotor_directions: [1, -1, 1, -1]
      max_rotor_thrust: 9.0
    sensors: {accelerometer: {noise: 0.3, rate: 50.0}}
    controller: {rate: 100.0}
    simulation: {mass_factor: 1.3, flaws: {scale: 0.0}}
"""
    )
    options = "--scenario", "hover", "--record", "--config", str(folder / "heavy.yaml")
    assert main(["sim", *options, "--out", str(folder / "run")]) == 0
    return folder / "run"


def test_a_bag_gives_a_file_that_loads_and_flies(run, tmp_path, capsys):
    assert identify(run / "bag", tmp_path / "fitted.yaml") == 0
    printed, config = capsys.readouterr().out, load_config(tmp_path / "fitted.yaml")
    assert "Thrust scale" in printed
    assert "not determined" in printed
    assert config.vehicle.mass == pytest.approx(1.3, rel=0.04)
    flight = fly(make_scenario("hover", config))
    assert flight.ok
    assert flight.metrics["tracking_rms_m"] < 0.1


def test_a_run_without_a_bag_is_fitted_from_its_tables_and_replaces_no_file(run, tmp_path, capsys):
    plain = shutil.copytree(run, tmp_path / "plain", ignore=shutil.ignore_patterns("bag"))
    assert identify(plain, tmp_path / "new") == 0
    assert "run `sim` with --record" in capsys.readouterr().out
    written = tmp_path / "new" / "identified.yaml"
    assert load_config(written).vehicle.inertia[:2] == pytest.approx((0.012, 0.012), rel=0.05)
    written.write_text("mine")
    assert identify(plain, written) == 2
    assert written.read_text() == "mine"


def test_a_short_log_is_refused_by_name_and_writes_nothing(tmp_path, capsys):
    make = Messages()
    assert identify(make.write(tmp_path / "short", make.poses()), tmp_path / "fitted.yaml") == 2
    assert "short: holds 2.0 s of free flight" in capsys.readouterr().err
    assert not (tmp_path / "fitted.yaml").exists()


def test_a_real_crazyflie_gives_a_model_that_replay_then_uses(shared_data, tmp_path, capsys):
    """Its gyro, which the fit never reads, shows about half the response of the rough model."""
    flight = shared_data / "nanobench" / "B3_figure8_fast_rep1.csv.gz"
    assert identify(flight, tmp_path / "fitted.yaml") == 0
    config = load_config(tmp_path / "fitted.yaml")
    assert config.vehicle.mass == pytest.approx(0.041, abs=0.002)
    assert all(0.25 < 1.66e-5 / inertia < 0.6 for inertia in config.vehicle.inertia[:2])
    assert config.vehicle.drag[:2] == pytest.approx((0.42, 0.42), abs=0.08)
    assert "does not say when the poses arrived" in capsys.readouterr().out
    result = Replayed(flight, config)
    assert any(state.disturbance_torque.any() for state in result.states)
    assert result.states[-1].position == pytest.approx((-0.13, -0.25, 0.054), abs=0.02)


def test_a_delay_that_the_witnesses_dispute_is_not_written(shared_data, tmp_path, capsys):
    """Its gyro, which the fit never reads, shows that these poses are on time."""
    assert identify(shared_data / "nanobench" / "B2_circle_fast_rep1.csv.gz", tmp_path / "fitted.yaml") == 0
    config = load_config(tmp_path / "fitted.yaml")
    assert "the IMU alone says" in capsys.readouterr().out
    assert (config.sensors.pose.stamp_delay, config.sensors.pose.latency) == (
        0.0,
        Config().sensors.pose.latency,
    )
    assert config.controller.rate == Config().controller.rate

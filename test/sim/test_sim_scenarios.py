"""Scenarios as they are set up, and as they fly."""

import math
from dataclasses import replace

import numpy as np
import pytest
import yaml
from scipy.spatial.transform import Rotation
from sim_worlds import shipped

from vtol_obsctl import Config, InputError
from vtol_obsctl import geometry as g
from vtol_obsctl.formats.landmarks import dump_landmarks
from vtol_obsctl.formats.shipped import VEHICLES, find_config
from vtol_obsctl.parameters.schema import flatten
from vtol_obsctl.sim.faults import Failure, Fault
from vtol_obsctl.sim.flight import Simulation, fly
from vtol_obsctl.sim.plant.body import Truth
from vtol_obsctl.sim.plant.world import World
from vtol_obsctl.sim.scenarios import SCENARIOS, make_scenario
from vtol_obsctl.supervisor.states import Mode
from vtol_obsctl.trajectory.feasibility import places_of
from vtol_obsctl.trajectory.splines import FigureOfEight, stay

C = np.diag([1.0, -1.0, -1.0])
R0 = np.array([[-0.2712, -0.7130, 0.6466], [0.8655, -0.4746, -0.1603], [0.4212, 0.5162, 0.7458]])
CORNERS = {i: (4.0 * (i % 2) - 2.0, 4.0 * (i // 2 % 2) - 2.0, 3.0 * (i // 4)) for i in range(8)}


def with_map(tmp_path, landmarks, changes=None):
    (tmp_path / "map.csv").write_text(dump_landmarks(landmarks))
    return shipped({"landmarks.map": tmp_path / "map.csv", "simulation.camera": "auto", **(changes or {})})


def in_the_air(changes=None, **fields):
    scenario = make_scenario("hover", shipped({"simulation.camera": "pose", **(changes or {})}))
    return replace(scenario, start=Truth(0.0, (0.0, 0.0, 0.6)), airborne=True, **fields)


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_shipped_files_have_one_type_in_each_list_as_ros_demands(vehicle):
    values = flatten(yaml.safe_load(find_config(vehicle).read_text())["/**"]["ros__parameters"])
    kinds = [{type(item) for item in value} for value in values.values() if isinstance(value, list)]
    assert len(kinds) >= 4
    assert all(kind in ({int}, {float}) for kind in kinds)


@pytest.mark.parametrize("name", SCENARIOS)
def test_a_scenarios_own_config_gives_the_same_scenario(name):
    first = make_scenario(name, shipped())
    again = make_scenario(name, first.config)
    assert (again.config, again.start) == (first.config, first.start)
    assert dump_landmarks(again.landmarks) == dump_landmarks(first.landmarks)


def test_the_papers_path_and_start_are_as_printed():
    scenario = make_scenario("paper", Config())
    for t in (0.0, 13.37, 50.0):
        printed = 6.0 * np.array(
            [math.sin(0.2 * t), math.sin(0.2 * t) * math.cos(0.2 * t), (4.0 + 0.15 * t) / 6.0]
        )
        assert C @ scenario.trajectory.at(t).position == pytest.approx(printed, abs=1e-9)
    assert C @ scenario.trajectory.at(0.0).velocity == pytest.approx((1.2, 1.2, 0.15))
    assert C @ scenario.start.position == pytest.approx((-2.0, -1.0, 0.0))
    assert pytest.approx(R0, abs=2e-4) == C @ Rotation.from_quat(scenario.start.attitude).as_matrix().T @ C


def test_the_papers_sensors_read_as_printed():
    scenario = make_scenario("paper", Config())
    samples = World(scenario).step()
    assert [type(sample).__name__ for sample in samples] == ["ImuSample", "MagneticSample", "LandmarkSample"]

    firsts = [World(scenario, seed).step() for seed in range(150)]
    down = np.array([C @ imu.specific_force for imu, _, _ in firsts]) / -g.GRAVITY
    second = np.array([C @ compass.field for _, compass, _ in firsts]) / 30e-6
    assert down.mean(axis=0) == pytest.approx(R0 @ (0, 0, 1) + (0.0, 0.0, -0.15), abs=0.013)
    assert second.mean(axis=0) == pytest.approx(R0 @ (1, -1, -1) + (0.1, 0.09, -0.11), abs=0.013)
    assert (down.std(axis=0).mean(), second.std(axis=0).mean()) == pytest.approx((0.05, 0.05), rel=0.1)
    exact = (np.array(list(scenario.landmarks.values())) @ C - (-2.0, -1.0, 0.0)) @ R0.T
    errors = np.array([frame.points @ C - exact for _, _, frame in firsts])
    assert errors.shape == (150, 7, 3)
    assert errors.std() == pytest.approx(math.hypot(0.05, 0.05), rel=0.05)  # noise, and a bias for each seed


def test_the_paper_scenarios_take_only_gains_from_a_users_file():
    config = make_scenario("paper", shipped({"controller.k_c3": 3.0})).config
    assert (config.vehicle.mass, config.controller.rate, config.controller.k_c3) == (2.5, 1000.0, 3.0)


def test_paper_clean_ends_within_two_centimetres():
    flight = fly(make_scenario("paper-clean", Config()))
    assert (flight.outcome, flight.metrics["scored_from_s"], flight.metrics["scored_to_s"]) == (
        "completed",
        40,
        50,
    )
    assert flight.metrics["tracking_rms_m"] <= 0.02


def test_paper_tuned_closes_its_initial_error_despite_noise_and_bias():
    flight = fly(replace(make_scenario("paper-tuned", Config()), duration=6.0, scored=(5.5, 6.0)))
    assert flight.ok
    assert flight.metrics["tracking_rms_m"] <= 0.25


@pytest.mark.parametrize("vehicle", ["micro", "hexacopter"])
@pytest.mark.parametrize(("flaws", "error"), [(0.0, 0.2), (1.0, 0.7)])
def test_the_other_vehicles_take_off_follow_and_land(vehicle, flaws, error):
    config = shipped({"supervisor.take_off_height": 0.7, "simulation.flaws.scale": flaws}, vehicle)
    path = FigureOfEight((0.0, 0.0, 0.8), (0.5, 0.25), duration=3.0, ramp=1.5)
    flight = fly(make_scenario("default", config, path))
    assert flight.outcome == "landed"
    assert flight.metrics["tracking_rms_m"] < error
    assert flight.metrics["touchdown_speed_m_s"] < 1.0


def test_a_weak_vehicle_gets_a_slower_figure_of_eight():
    usual, weak = (
        make_scenario("default", shipped({"vehicle.max_rotor_thrust": most})) for most in (4.5, 1.5)
    )
    assert (usual.notes, usual.trajectory.duration) == ((), pytest.approx(4.0 * math.pi + 3.0))
    assert weak.trajectory.duration > 1.2 * usual.trajectory.duration
    assert "slowed" in weak.notes[0]


def test_the_figure_of_eight_fits_inside_a_small_geofence_away_from_the_origin():
    low, high = (3.0, -5.0, -0.1), (6.0, -3.0, 2.0)
    scenario = make_scenario("default", shipped({"supervisor": {"fence_min": low, "fence_max": high}}))
    places = places_of(scenario.trajectory)
    assert (places.min(axis=0) > np.add(low, 0.39)).all()
    assert (places.max(axis=0) < np.subtract(high, 0.39)).all()
    assert scenario.start.position[:2] == pytest.approx(places[0, :2])


def test_without_a_map_the_camera_gives_poses():
    assert make_scenario("default", shipped({"simulation.camera": "auto"})).config.simulation.camera == "pose"


def test_a_users_map_is_flown_and_seen_all_round_if_need_be(tmp_path):
    scenario = make_scenario("default", with_map(tmp_path, CORNERS))
    assert list(scenario.landmarks) == list(CORNERS)
    assert scenario.config.simulation.field_of_view == math.tau
    assert "all round" in scenario.notes[0]


def test_a_map_that_cannot_hold_the_flight_is_replaced_unless_the_user_insists(tmp_path):
    line = {i: (-1.0 - i, 0.0, 0.0) for i in range(5)}
    replaced = make_scenario("default", with_map(tmp_path, line))
    assert len(replaced.landmarks) > 100
    assert "map.csv" in replaced.notes[0]
    insisted = with_map(tmp_path, line, {"simulation.field_of_view": 1.0, "controller.rate": 50.0})
    assert fly(make_scenario("default", insisted)).outcome.startswith("could not take off")


def test_a_trajectory_on_the_floor_is_raised_and_one_beyond_the_vehicle_refused():
    raised = make_scenario("default", shipped(), FigureOfEight((5.0, 0.0, 0.0)))
    assert raised.trajectory.at(0.0).position == pytest.approx((5.0, 0.0, 1.0))
    assert raised.start.position[0] == 5.0
    with pytest.raises(InputError, match="cannot fly"):
        make_scenario("default", shipped(), FigureOfEight((0.0, 0.0, 2.0), rate=3.0))


def test_a_dead_controller_ends_in_a_named_crash_under_the_spot():
    simulation = Simulation(in_the_air(), faults=[Fault(Failure.CONTROLLER_DEAD, 1.0)])
    flight = simulation.run()
    assert not flight.ok
    assert flight.outcome.startswith("crashed: hit the ground")
    assert math.hypot(*simulation.world.truth.position[:2]) < 0.5


def test_a_failsafe_is_no_success_even_if_it_lands():
    scenario = in_the_air({"supervisor": {"coast_time": 0.1, "blind_hold_time": 0.1}})
    flight = fly(scenario, faults=[Fault(Failure.CAMERA_OUT, 2.0)])
    assert not flight.ok
    assert flight.outcome.startswith("ended early")


def test_a_released_mission_leaves_the_vehicle_to_its_user():
    simulation = Simulation(in_the_air(trajectory=stay((0.0, 0.0, 0.6), duration=0.5), duration=1.5))
    simulation.mission.release()
    assert simulation.run().outcome == "completed"
    assert simulation.supervisor.mode is Mode.HOLDING

"""Short versions of the benchmarks: a plant that shares no code with ours, and real flights."""

from dataclasses import replace

import numpy as np
import pytest
from ideal_body import IdealBody

from benchmarks import real_flights
from vtol_obsctl import Controller, Observer, Reference
from vtol_obsctl import geometry as g

pytest.importorskip("rotorpy", reason="RotorPy is not installed: pip install rotorpy")
from benchmarks import tracking
from benchmarks.rotorpy_flight import Flight, Peer, fly

SHORT = {"duration": 7.0, "scored_from": 3.0}


def test_the_reference_flight_beats_the_peer_with_an_honest_covariance():
    ours, peer = fly(Flight(**SHORT)), fly(Flight(**SHORT), peer=Peer)
    assert ours.position_rms < 0.4 * peer.position_rms
    assert 0.6 < ours.pose_nees < 1.5
    assert 0.3 < ours.twist_nees < 1.5


def test_a_tiny_slow_vehicle_flies_on_its_description_and_a_camera_alone():
    flight = tracking.VEHICLES["30 g, 75 ms, heading -172"]
    assert fly(replace(flight, changes=flight.changes | tracking.CAMERA_ONLY, **SHORT)).position_rms < 0.1


def test_outliers_a_stuck_gyro_and_a_second_of_blindness_are_flown_through():
    faults = {"outliers": 0.1, "gyro_fault": "stuck", "fault_time": 3.5, "blind": (5.0, 6.0)}
    assert fly(Flight(changes=tracking.GYRO, **faults, **SHORT)).position_max < 0.3


def test_a_blind_hover_stays_upright_and_near():
    outcome = fly(tracking.BLIND_HOVER)
    assert outcome.position_max < 1.5
    assert outcome.tilt_max < 15.0


def test_a_sudden_torque_after_a_calm_is_not_taken_for_camera_glitches():
    config = (
        Flight()
        .config()
        .updated({"vehicle": {"motor_time_constant": 0.0, "drag": g.ZERO}} | tracking.CAMERA_ONLY)
    )
    body, observer, controller = IdealBody(config=config), Observer(config), Controller(config)
    noise, farthest = np.random.default_rng(0).normal, 0.0
    for tick in range(3000):
        t = 0.004 * tick
        if tick % 8 == 0:
            turn = g.exp_so3(g.vector(noise(0.0, 0.0052, 3)))
            observer.add_pose(t, noise(body.position, 0.01), g.multiply(body.attitude, turn))
        command = controller.step(t, observer.estimate(t), Reference(g.ZERO))
        observer.add_command(t, command.thrust, command.torque)
        body.step(command.thrust, g.add(g.vector(command.torque), (0.02, 0.0, 0.0), t > 10.0), 0.004)
        farthest = max(farthest, g.norm(body.position) * (t > 10.0))
    assert farthest < 0.1


def test_on_euroc_the_observer_beats_filtered_differences(shared_data):
    (velocity, rate), _ = real_flights.euroc(shared_data / "euroc" / "V2_02_medium", duration=40.0)
    assert velocity < 0.5
    assert rate < 1.05


def test_on_nanobench_the_observer_beats_filtered_differences(shared_data):
    assert max(real_flights.nanobench(shared_data / "nanobench" / "B2_circle_fast_rep1.csv.gz")) < 1.0

"""Short versions of the benchmarks: a plant that shares no code with ours, and real flights."""

from dataclasses import replace

import pytest

from benchmarks import real_flights

pytest.importorskip("rotorpy", reason="RotorPy is not installed: pip install rotorpy")
from benchmarks import tracking
from benchmarks.rotorpy_flight import Flight, fly

SHORT = {"duration": 7.0, "scored_from": 3.0}


def test_the_reference_flight_beats_the_peer_with_an_honest_covariance():
    ours, peer = fly(Flight(**SHORT)), fly(Flight(**SHORT), peer=True)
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


def test_on_euroc_the_observer_beats_filtered_differences(shared_data):
    (velocity, rate), _ = real_flights.euroc(shared_data / "euroc" / "V2_02_medium", duration=40.0)
    assert velocity < 0.5
    assert rate < 1.05


def test_on_nanobench_the_observer_beats_filtered_differences(shared_data):
    assert max(real_flights.nanobench(shared_data / "nanobench" / "B2_circle_fast_rep1.csv.gz")) < 1.0

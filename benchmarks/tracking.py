"""Tracking on RotorPy's plant beside its SE3Control, and under faults.

python -m benchmarks.tracking accuracy|vehicles|faults|limits
"""

import argparse
import math
from dataclasses import replace

import numpy as np
from joblib import Parallel, delayed
from rotorpy.vehicles.crazyflie_params import quad_params as crazyflie

from benchmarks.rotorpy_flight import Flight, Peer, cascade, described_flight, fly, scaled_flight

CAMERA_ONLY = {"sensors.accelerometer": None, "sensors.magnetometer": None}
SLOW_CAMERA = {"sensors.pose": {"rate": 10.0, "latency": 0.1}}
GYRO = {"sensors.gyro": {"mode": "fuse", "noise": 0.01}}

ACCURACY = {
    "Reference flight": Flight(),
    "3 m/s wind": Flight(wind=(3.0, 0.0, 0.0)),
    "Camera only": Flight(changes=CAMERA_ONLY),
    "Camera at 10 Hz, 100 ms late": Flight(changes=SLOW_CAMERA),
    "The same, camera only": Flight(changes=SLOW_CAMERA | CAMERA_ONLY),
}
VEHICLES = {
    "RotorPy's Crazyflie: 30 g, 72 ms, heading 143": described_flight(crazyflie, 2.5),
    "30 g, 75 ms, heading -172": scaled_flight(0.03, 0.075, -3.0),
    "250 g, 5 ms, thrust 6 times weight, heading 180": scaled_flight(0.25, 0.005, math.pi, 6.0),
    "1.5 kg, 50 ms, thrust 1.6 times weight, heading -90": scaled_flight(1.5, 0.05, -math.pi / 2, 1.6),
    "3 kg, 75 ms, heading 90": scaled_flight(3.0, 0.075, math.pi / 2),
}
BLIND_HOVER = Flight(pace=0.0, blind=(5.0, 15.0), duration=15.0)
SHORTER = Flight(duration=12.0)
FAULTS = {
    "Camera out for 1 s in the figure of eight": replace(SHORTER, blind=(8.0, 9.0)),
    "Camera out for 10 s in hover": BLIND_HOVER,
    "One pose in ten has 50 times the noise": replace(SHORTER, outliers=0.1),
    "No fault, no gyro": SHORTER,
    "Healthy fused gyro": replace(SHORTER, changes=GYRO),
    "Gyro sticks": replace(SHORTER, changes=GYRO, gyro_fault="stuck"),
    "Gyro drifts by 0.2 rad/s each second": replace(SHORTER, changes=GYRO, gyro_fault="drift"),
}
ROUGH = {
    f"{name}; biases, 0.5 m/s gusts": replace(flight, biased=True, gusts=0.5)
    for name, flight in FAULTS.items()
}
LIMITS = {
    "Blind hover; biases": replace(BLIND_HOVER, biased=True),
    "Blind hover; biases, 1 m/s gusts": replace(BLIND_HOVER, biased=True, gusts=1.0),
    "Blind hover; biases, 2 m/s gusts": replace(BLIND_HOVER, biased=True, gusts=2.0),
    "Blind hover; no magnetometer": replace(BLIND_HOVER, changes={"sensors.magnetometer": None}),
    "Blind hover; no IMU at all": replace(BLIND_HOVER, changes=CAMERA_ONLY),
    "Camera out for 3 s in the figure of eight; biases, 0.5 m/s gusts": replace(
        Flight(), blind=(8.0, 11.0), biased=True, gusts=0.5
    ),
    "Four poses in ten have 50 times the noise": replace(SHORTER, outliers=0.4),
    "Seven poses in ten have 50 times the noise": replace(SHORTER, outliers=0.7),
}


def outcomes(flight, seeds):
    return Parallel(n_jobs=-1)(delayed(fly)(flight, seed) for seed in range(seeds))


def compare(cases, seeds):
    print("| Case | RMS, m: mean (worst) | Peer, m | Worst over peer | Cascade, m | NEES: pose, twist |")
    print("|---|---|---|---|---|---|")
    for name, flight in cases.items():
        runs, peers = (
            outcomes(flight, seeds),
            Parallel(n_jobs=-1)(delayed(fly)(flight, peer=peer) for peer in (Peer, cascade)),
        )
        peer, strong = (run.position_rms for run in peers)  # They have no noise, so one flight tells.
        errors = [run.position_rms for run in runs]
        pose, twist = np.mean([(run.pose_nees, run.twist_nees) for run in runs], axis=0)
        print(
            f"| {name} | {np.mean(errors):.3f} ({max(errors):.3f}) | {peer:.3f} | {max(errors) / peer:.2f} "
            f"| {strong:.3f} | {pose:.2f}, {twist:.2f} |",
            flush=True,
        )


def survive(cases, seeds):
    print("| Case | Lost | RMS, m: worst | Peak, m: median (worst) | Tilt, deg | Rate error, rad/s |")
    print("|---|---|---|---|---|---|")
    for name, flight in cases.items():
        runs = [run for run in outcomes(flight, seeds) if math.isfinite(run.position_rms)]
        figures = " | | | "
        if runs:
            peaks = [run.position_max for run in runs]
            figures = (
                f"{max(run.position_rms for run in runs):.3f} | {np.median(peaks):.2f} ({max(peaks):.2f}) "
                f"| {max(run.tilt_max for run in runs):.0f} | {np.mean([run.rate_rms for run in runs]):.3f}"
            )
        print(f"| {name} | {seeds - len(runs)} of {seeds} | {figures} |", flush=True)


TABLES = {
    "accuracy": (compare, ACCURACY, 5),
    "vehicles": (compare, VEHICLES, 5),
    "faults": (survive, FAULTS, 20),
    "limits": (survive, ROUGH | LIMITS, 5),
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("table", choices=TABLES)
    parser.add_argument("--seeds", type=int)
    args = parser.parse_args()
    table, cases, seeds = TABLES[args.table]
    table(cases, args.seeds or seeds)

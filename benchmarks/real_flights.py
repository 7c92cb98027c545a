"""The observer on real flights, over differenced poses behind a low-pass tuned in hindsight.

python -m benchmarks.real_flights [DATA_FOLDER]
"""

import os
import sys
from pathlib import Path

import numpy as np
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from vtol_obsctl import Config, Observer
from vtol_obsctl.recordings.euroc import load_euroc
from vtol_obsctl.recordings.nanobench import CRAZYFLIE, load_nanobench
from vtol_obsctl.recordings.track import Track, interpolate


def rms(errors):
    return float(np.sqrt(np.square(errors).sum(axis=1).mean()))


def over_baseline(estimates, truth, times, poses, differences, scored):
    """Our error over that of the best first-order low-pass for these very samples, held between poses."""
    latest = np.maximum(np.searchsorted(poses.times[1:], times + 1e-6) - 1, 0)
    slopes = differences / np.diff(poses.times)[:, None]
    best = min(
        rms((lfilter([share], [1.0, share - 1.0], slopes, axis=0)[latest] - truth)[scored])
        for share in np.linspace(0.05, 1.0, 96)
    )
    return rms((estimates - truth)[scored]) / best


def turns(poses):
    attitudes = Rotation.from_quat(poses.quaternions_xyzw)
    return (attitudes[:-1].inv() * attitudes[1:]).as_rotvec()


def euroc(folder, seed=0, duration=np.inf):
    """(velocity, rate) ratios at every sample, and at the poses only. The first 2 s are not scored."""
    flight = load_euroc(folder)
    truth, random = flight.truth, np.random.default_rng(seed)
    count = int(np.searchsorted(truth.times, truth.times[0] + duration))
    times, chosen = truth.times[:count], slice(0, count, 10)
    shape = truth.positions[chosen].shape
    jitter = Rotation.from_rotvec(random.normal(0.0, np.radians(0.3), shape))
    poses = Track(
        times[chosen],
        random.normal(truth.positions[chosen], 0.01),
        (Rotation.from_quat(truth.quaternions_xyzw[chosen]) * jitter).as_quat(),
    )
    forces = interpolate(times, flight.imu.times, flight.imu.specific_forces)  # the same stamps, to 1 us
    observer = Observer(Config().updated({"sensors": {"pose.rate": 20.0, "accelerometer.rate": 200.0}}))
    states = []
    for index, t in enumerate(times):
        if index % 10 == 0:
            observer.add_pose(t, poses.positions[index // 10], poses.quaternions_xyzw[index // 10])
        observer.add_accelerometer(t, forces[index])
        states.append(observer.estimate(t))
    velocities, rates = np.array([(state.velocity, state.angular_velocity) for state in states]).swapaxes(
        0, 1
    )
    settled = times > times[0] + 2.0
    return [
        (
            over_baseline(
                velocities, truth.velocities[:count], times, poses, np.diff(poses.positions, axis=0), scored
            ),
            over_baseline(rates, truth.angular_velocities[:count], times, poses, turns(poses), scored),
        )
        for scored in (settled, settled & (np.arange(count) % 10 == 0))
    ]


def nanobench(path):
    """Rate ratios: in the air at every sample, in the air at the poses only, and over the whole log."""
    flight = load_nanobench(path)
    truth = flight.truth
    poses = Track(truth.times[::3], truth.positions[::3], truth.quaternions_xyzw[::3])
    observer, rates = Observer(Config(vehicle=CRAZYFLIE)), []
    for index, (t, wrench) in enumerate(zip(truth.times, flight.wrenches)):
        if index % 3 == 0:
            observer.add_pose(t, truth.positions[index], truth.quaternions_xyzw[index])
        rates.append(observer.estimate(t).angular_velocity)
        observer.add_command(t, wrench[0], wrench[1:])
    aloft = truth.positions[:, 2] > 0.4
    return [
        over_baseline(np.array(rates), truth.angular_velocities, truth.times, poses, turns(poses), scored)
        for scored in (aloft, aloft & (np.arange(len(aloft)) % 3 == 0), np.ones_like(aloft))
    ]


def main(data):
    runs = np.array([euroc(data / "euroc" / "V2_02_medium", seed) for seed in range(5)]).max(axis=0)
    print(
        "| Flight | Quantity | At every sample | At the poses only | With the ground |\n|---|---|---|---|---|"
    )
    for name, ratios in zip(("velocity", "body rate"), runs.T):
        print(f"| EuRoC V2_02, worst of 5 seeds | {name} | {ratios[0]:.2f} | {ratios[1]:.2f} | |")
    for path in sorted((data / "nanobench").glob("*.csv.gz")):
        figures = " | ".join(f"{ratio:.3f}" for ratio in nanobench(path))
        print(f"| NanoBench {path.name.partition('.')[0]} | body rate | {figures} |")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else os.environ.get("VTOL_OBSCTL_DATA", "../shared/data")))

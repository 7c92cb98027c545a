"""With no vehicle model, the attitude's error over that of carrying on the last two poses.

python -m benchmarks.agile [DATA_FOLDER]
"""

import os
import sys
from pathlib import Path

import numpy as np
from scipy.ndimage import gaussian_filter1d
from scipy.signal import lfilter
from scipy.spatial.transform import Rotation

from benchmarks.real_flights import rms
from vtol_obsctl import Config, Observer
from vtol_obsctl.geometry import GRAVITY
from vtol_obsctl.recordings.euroc import load_euroc
from vtol_obsctl.recordings.nanobench import load_nanobench
from vtol_obsctl.recordings.track import Track

CAMERAS = {  # Hz, s late, and the noise as a share of the default 0.01 m and 0.3 degrees
    "30 Hz, 40 ms late": (30.0, 0.04, 0.0),
    "the same, with noise": (30.0, 0.04, 1.0),
    "100 Hz, 10 ms late, a fifth of the noise": (100.0, 0.01, 0.2),
    "15 Hz, 60 ms late, with noise": (15.0, 0.06, 1.0),
}
_STEP = 0.002  # s


def eight(pace=2.5, seconds=8.0):
    """x = 2 sin(pace t), y = sin(2 pace t), with the thrust along the acceleration."""
    t = np.arange(0.0, seconds, _STEP)
    x, y = 2.0 * np.sin(pace * t), np.sin(2.0 * pace * t)
    up = np.column_stack((-(pace**2) * x, -4.0 * pace**2 * y, np.full_like(t, GRAVITY)))
    up /= np.linalg.norm(up, axis=1, keepdims=True)
    left = np.cross(up, (1.0, 0.0, 0.0))
    left /= np.linalg.norm(left, axis=1, keepdims=True)
    attitudes = Rotation.from_matrix(np.stack((np.cross(left, up), left, up), axis=2))
    return Track(t, np.column_stack((x, y, np.full_like(t, 2.0))), attitudes.as_quat())


def flips(seconds=12.0):
    """A calm hover, and every 3 s a whole turn in half a second."""
    t = np.arange(0.0, seconds, _STEP)
    rates, turning = np.zeros((len(t), 3)), t % 3.0 > 2.5
    rates[turning, (t[turning] // 3.0 % 2).astype(int)] = 4.0 * np.pi
    return _flown(t, gaussian_filter1d(rates, 0.04 / _STEP, axis=0), np.where(turning, 3.0, 11.2))


def race(seed=0, seconds=12.0):
    """A pilot's sticks, held for moments of random length, behind a rate loop that rings."""
    t, random = np.arange(0.0, seconds, _STEP), np.random.default_rng(seed)
    held = np.cumsum(random.random((len(t), 4)) < _STEP / 0.2, axis=0)
    sticks = np.take_along_axis(random.laplace(0.0, 1.0, (held.max() + 1, 4)), held, axis=0)
    sticks = gaussian_filter1d(sticks, 0.02 / _STEP, axis=0) + random.normal(0.0, 0.7, sticks.shape)
    pole = np.exp((-30.0 + 50.0j) * _STEP)
    loop = np.poly([pole, pole.conjugate()])
    sticks = lfilter([loop.sum()], loop, sticks, axis=0)
    return _flown(t, sticks[:, :3] * (2.5, 1.5, 1.2), (18.0 + 6.0 * sticks[:, 3]).clip(0.0, 45.0))


def hurried(track, times, start, seconds):
    """Part of a real flight, played so many times as fast."""
    t = np.arange(0.0, seconds, _STEP)
    part = track.at(track.times[0] + start + times * t)
    return Track(t, part.positions, part.quaternions_xyzw)


def _flown(t, rates, thrusts):
    attitudes = [np.eye(3)]
    for turn in Rotation.from_rotvec(rates[:-1] * _STEP).as_matrix():
        attitudes.append(attitudes[-1] @ turn)
    pushes = np.array(attitudes)[:, :, 2] * thrusts[:, None] - (0.0, 0.0, GRAVITY)
    velocities = lfilter([_STEP], [1.0, 0.5 * _STEP - 1.0], pushes, axis=0)  # with drag
    return Track(t, np.cumsum(velocities, axis=0) * _STEP, Rotation.from_matrix(attitudes).as_quat())


def ratio(truth, rate=30.0, latency=0.04, noise=0.0, config=None):
    """The observer has its default noises. Both are scored from the arrival of the second pose."""
    seen, random = truth.at(np.arange(truth.times[0], truth.times[-1], 1.0 / rate)), np.random.default_rng(0)
    positions = random.normal(seen.positions, 0.01 * noise)
    jitter = Rotation.from_rotvec(random.normal(0.0, np.radians(0.3) * noise, positions.shape))
    attitudes = Rotation.from_quat(seen.quaternions_xyzw) * jitter
    times = np.arange(seen.times[1] + latency + 1e-4, truth.times[-1], 0.013)
    arrived = np.searchsorted(seen.times + latency, times)

    observer = Observer((config or Config()).updated({"sensors.pose": {"rate": rate, "latency": latency}}))
    poses, ours = list(zip(seen.times, positions, attitudes.as_quat())), []
    for t, first, last in zip(times, (0, *arrived), arrived):
        for pose in poses[first:last]:
            observer.add_pose(*pose)
        ours.append(observer.estimate(t).quaternion_xyzw)

    turns = (attitudes[arrived - 2].inv() * attitudes[arrived - 1]).as_rotvec()
    ahead = rate * (times - seen.times[arrived - 1])
    carried = attitudes[arrived - 1] * Rotation.from_rotvec(turns * ahead[:, None])
    undo = Rotation.from_quat(truth.at(times).quaternions_xyzw).inv()
    return rms((undo * Rotation.from_quat(ours)).as_rotvec()) / rms((undo * carried).as_rotvec())


def flights(data):
    yield from {"Figure of eight, 13 rad/s": eight(), "Figure of eight, 3 rad/s": eight(1.5)}.items()
    yield from {"Flips from a hover": flips(), "A race on random sticks": race()}.items()
    if (file := data.parent / "field" / "agile.csv").is_file():
        yield file.name, load_nanobench(file).truth
    if data.is_dir():
        euroc = load_euroc(data / "euroc" / "V2_02_medium").truth
        yield "EuRoC V2_02, four times as fast", hurried(euroc, 4.0, 20.0, 12.0)
        crazyflie = load_nanobench(data / "nanobench" / "B10_lissajous_fast_rep1.csv.gz").truth
        yield "NanoBench B10", hurried(crazyflie, 1.0, 8.0, 12.0)


def main(data):
    print("| Flight |", " | ".join(CAMERAS), "|\n|---|" + "---|" * len(CAMERAS))
    for name, truth in flights(data):
        print(f"| {name} |", " | ".join(f"{ratio(truth, *camera):.2f}" for camera in CAMERAS.values()), "|")


if __name__ == "__main__":
    main(Path(sys.argv[1] if len(sys.argv) > 1 else os.environ.get("VTOL_OBSCTL_DATA", "../shared/data")))

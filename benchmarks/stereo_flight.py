"""How far stereo odometry drifts when it alone flies the default vehicle over a bare floor.

    python -m benchmarks.stereo_flight [--seed N]

The flight is the figure of eight of `sim --scenario tags`, with no tag. It starts and ends in the air, as
the rendered floor has no detail at a landed camera's range. The odometry is told where it starts, so
that its frame is the truth's, and nothing more.
"""

import argparse
from dataclasses import replace
from typing import Any

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.formats.config_file import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.geometry import Floats
from vtol_obsctl.signals import FeatureSample, PoseSample, State
from vtol_obsctl.sim.flight import Simulation
from vtol_obsctl.sim.optics.renderer import Renderer
from vtol_obsctl.sim.optics.tag_floor import FLOOR_CAMERA
from vtol_obsctl.sim.scenario import Scenario
from vtol_obsctl.sim.scenarios import make_scenario
from vtol_obsctl.vision.camera import mount, transform
from vtol_obsctl.vision.opencv import opencv
from vtol_obsctl.vision.stereo import StereoOdometry

BASELINE = transform((0.1, 0.0, 0.0), g.IDENTITY)


class StereoCamera:
    """Stands where the scenario's tag camera would, and gives poses."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.camera = FLOOR_CAMERA
        self.estimate: State | None = None
        self.lost, self.path = 0, [scenario.start.position]
        self._mount = mount(scenario.config, FLOOR_CAMERA)
        self._renderer = Renderer(FLOOR_CAMERA, {}, "36h11", np.random.default_rng(seed))
        right, start = replace(FLOOR_CAMERA, T_first_camera=BASELINE), scenario.start
        self._odometry = StereoOdometry(
            scenario.config, FLOOR_CAMERA, right, (start.position, start.attitude)
        )

    def capture(
        self, stamp: float, position: Floats, attitude: Floats, velocity: Floats, rate: Floats
    ) -> PoseSample | FeatureSample:
        T_world_left, turning = transform(position, attitude) @ self._mount, np.dot(rate, self._mount[:3, :3])
        left, right = (
            self._renderer.render(T, velocity, turning) for T in (T_world_left, T_world_left @ BASELINE)
        )
        pose = self._odometry.track(stamp, left, right, self.estimate).pose
        self.lost += pose is None
        self.path.append(g.vector(position))
        if pose is None:
            return FeatureSample(stamp, np.empty(0, np.int64), np.empty((0, 2)))
        return PoseSample(stamp, pose.position, pose.attitude)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seed", type=int, default=0)
    seed = parser.parse_args().seed
    opencv().setNumThreads(1)
    scenario = make_scenario("tags", load_config(find_config(None)))
    assert scenario.trajectory is not None
    start = scenario.start._replace(position=g.vector(scenario.trajectory.at(0.0).position))
    scenario = replace(scenario, airborne=True, start=start, duration=scenario.trajectory.duration)
    camera: Any = StereoCamera(scenario, seed)
    simulation = Simulation(replace(scenario, camera=lambda _: camera), seed)
    while (ending := simulation.step()) is None:
        camera.estimate = simulation.state
    truth, state = simulation.world.truth, simulation.state
    assert state is not None
    flown = np.linalg.norm(np.diff(camera.path, axis=0), axis=1).sum()
    turn = g.norm(g.between(truth.attitude, g.quaternion(state.quaternion_xyzw)))
    print(f"{ending}: {flown:.1f} m flown, {camera.lost} of {len(camera.path) - 1} pairs without a pose")
    drift = np.linalg.norm(state.position - truth.position)
    print(f"drift at the end: {drift:.3f} m, {np.degrees(turn):.2f} deg")
    return 0 if ending.ok else 1


if __name__ == "__main__":
    raise SystemExit(main())

"""The paper's laws, the default stack and the default with a gyro, by camera and by hardware.

Each flight takes off on the built-in plant, flies one lap of a figure of eight, and lands. A cell is the RMS
distance from the reference over the lap, in m: the worst of the seeds. Gains are derived, for every method.
"""

import argparse
import math
from typing import Any

from joblib import Parallel, delayed

from benchmarks.rig import Rig
from vtol_obsctl.estimation.paper_gains import observer_gains
from vtol_obsctl.supervisor.states import Mode
from vtol_obsctl.trajectory.splines import FigureOfEight

LAWS: dict[str, dict[str, Any]] = {
    "paper": {
        "observer": {"gain_law": "fixed", "fixed.attitude_output": "measured"},
        "controller.law": "paper",
    },
    "default": {},
    "default with a gyro": {"sensors.gyro.mode": "fuse"},
}
_TRUE_MODEL = {
    "mass_factor": 1.0,
    "inertia_factor": 1.0,
    "motor_lag_factor": 1.0,
    "centre_of_mass": (0, 0, 0),
}
IDEAL = {"simulation": _TRUE_MODEL | {"gusts": 0.0, "flaws.scale": 0.0}}
HARDWARE = {
    "true model, calm": IDEAL,
    "rough model, gusts": {"simulation.flaws.scale": 0.0},
    "ordinary flaws": {},
}
CAMERAS = {
    "250 Hz, exact": {"rate": 250.0, "latency": 0.0, "position_noise": 5e-4, "attitude_noise": 1e-3},
    "60 Hz, 20 ms": {"rate": 60.0, "latency": 0.02},
    "30 Hz, 40 ms": {"rate": 30.0, "latency": 0.04},
}
_LAP = 10.0  # s


def fly(changes: dict[str, Any], seed: int) -> float:
    """Infinite if the flight did not go as planned."""
    gains = observer_gains(Rig(changes).config)._asdict()  # Given in full, they arm on any camera.
    rig = Rig(changes | {"observer.fixed": gains}, seed=seed)
    rig.take_off()
    rig.run(1.0)
    if rig.supervisor.mode is not Mode.HOLDING:
        return math.inf
    rig.supervisor.follow(
        rig.now, FigureOfEight(rig.supervisor.reference.position, (1.5, 0.75), math.tau / _LAP)
    )
    lap = rig.run(_LAP, until=lambda: rig.supervisor.failsafe)
    rig.supervisor.land(rig.now)
    rig.finish(10.0)
    if rig.world.crash or rig.supervisor.failsafe or rig.supervisor.reason != "landed":
        return math.inf
    return math.sqrt(sum(math.dist(truth.position, wanted.position) ** 2 for truth, wanted in lap) / len(lap))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=2)
    seeds = range(parser.parse_args().seeds)
    print("| Camera | Plant |", " | ".join(LAWS), "|\n|---|---|" + "---|" * len(LAWS))
    for camera, pose in CAMERAS.items():
        for hardware, plant in HARDWARE.items():
            jobs = [(law | plant | {"sensors.pose": pose}, seed) for law in LAWS.values() for seed in seeds]
            errors = Parallel(n_jobs=-1)(delayed(fly)(*job) for job in jobs)
            worst = [max(errors[start : start + len(seeds)]) for start in range(0, len(jobs), len(seeds))]
            cells = [f"{error:.3f}" if error < math.inf else "fails" for error in worst]
            print("|", " | ".join((camera, hardware, *cells)), "|", flush=True)


if __name__ == "__main__":
    main()

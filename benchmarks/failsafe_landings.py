"""How the vehicle reaches the ground when the camera, or the observer, never returns.

Each flight takes off on the built-in plant, flies for a while, and then loses one of the two.
A good landing is under 1 m/s and 20 degrees of tilt, stays upright, and ends with the rotors stopped.
"""

import argparse
import math
import statistics
from typing import Any, NamedTuple

from joblib import Parallel, delayed

from benchmarks.rig import Rig
from vtol_obsctl.sim.faults import Failure
from vtol_obsctl.supervisor.states import STOPPED
from vtol_obsctl.trajectory.splines import FigureOfEight


class Case(NamedTuple):
    changes: dict[str, Any]
    vehicle: str | None = None
    moving: bool = False  # on the figure of eight, else in a hover
    loses_observer: bool = False


CALM = {"simulation.gusts": 0.0, "simulation.bias_factor": 0.0}
BIASED = {"simulation.gusts": 0.0}
CASES = {
    "hover": Case(CALM),
    "eight": Case(CALM, moving=True),
    "biases": Case(BIASED),
    "gusts-0.25": Case({"simulation.gusts": 0.25}),
    "gusts-0.5": Case({}),
    "range-gusts-0.5": Case({"sensors.height.source": "range"}),
    "long-coast": Case({"supervisor.coast_time": 1.2}),
    "gusts-1": Case({"simulation.gusts": 1.0}),
    "wind-3": Case(BIASED | {"simulation.wind": (3.0, 0.0, 0.0)}),
    "height-5": Case(BIASED | {"supervisor.take_off_height": 5.0}),
    "micro": Case(BIASED, "micro"),
    "hexacopter": Case(BIASED, "hexacopter"),
    "gyro-gusts-0.5": Case({"sensors.gyro.mode": "fuse"}),
    "no-magnetometer": Case(BIASED | {"sensors.magnetometer": None}),
    "no-imu": Case(CALM | {"sensors.accelerometer": None, "sensors.magnetometer": None}),
    "observer": Case(BIASED, loses_observer=True),
    "observer-gusts-0.5": Case({}, loses_observer=True),
}


class Landing(NamedTuple):
    speed: float
    tilt: float  # degrees
    drift: float  # from where the loss happened
    stopped: bool
    upright: bool

    @property
    def good(self) -> bool:
        return self.speed < 1.0 and self.tilt < 20.0 and self.stopped and self.upright


def fly(case: Case, seed: int) -> Landing:
    rig = Rig({"supervisor.take_off_height": 1.9} | case.changes, case.vehicle, seed)
    rig.take_off()
    if case.moving:
        rig.supervisor.follow(rig.now, FigureOfEight(rig.supervisor.reference.position))
    rig.run(4.0 + 0.31 * seed if case.moving else 3.0)
    place = rig.truth.position[:2]
    if case.loses_observer:
        rig.observer_runs = False
    else:
        rig.fail(Failure.CAMERA_OUT)
    rig.finish(30.0)
    touchdown = rig.world.touchdown
    speed, tilt = (touchdown.speed, math.degrees(touchdown.tilt)) if touchdown else (math.inf, math.inf)
    drift = math.dist(rig.truth.position[:2], place)
    return Landing(speed, tilt, drift, rig.supervisor.mode in STOPPED, not rig.world.crash)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; left out, all")
    parser.add_argument("--seeds", type=int, default=20)
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case named {min(unknown)}")
    print("| Case | Good | Upright | Rotors stopped | m/s, median (worst) | Tilt, degrees | Drift, m |")
    print("|---|---|---|---|---|---|---|")
    for name in arguments.cases or CASES:
        landings = Parallel(n_jobs=-1)(delayed(fly)(CASES[name], seed) for seed in range(arguments.seeds))
        speeds, tilts, drifts, stopped, upright = zip(*landings)
        figures = [
            f"{statistics.median(values):.{digits}f} ({max(values):.{digits}f})"
            for values, digits in ((speeds, 2), (tilts, 0), (drifts, 1))
        ]
        good = f"{sum(landing.good for landing in landings)}/{len(landings)}"
        print("|", " | ".join(map(str, (name, good, sum(upright), sum(stopped), *figures))), "|", flush=True)


if __name__ == "__main__":
    main()

"""Whole flights in Gazebo, each through `ros2 launch`. Source a colcon build of this package first.

    python -m benchmarks.gazebo_flights [--runs N] [--keep DIR] [CASE ...]

Each run has its own seed. The last of each case shares every core with a busy loop. A run passes if it
lands, keeps above 1.5 m over the figure of eight, and is within 0.1 m RMS of the reference while in the air.
"""

import argparse
import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.formats.table import read_table

# The shipped files' vehicles are 10 % heavier in the simulation than the controller believes.
CASES: dict[str, tuple[str, dict[str, Any]]] = {
    "true-mass": ("default", {"mass_factor": 1.0}),
    "heavier": ("default", {}),
    "hexacopter": ("hexacopter", {}),
    "micro": ("micro", {}),
    "tags": ("default", {"camera": "tags"}),
}
_JOINING = 3.0  # s in which the vehicle climbs from the take-off height to the figure


@contextlib.contextmanager
def busy_cores() -> Iterator[None]:
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(os.cpu_count() or 1)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


def fly(case: str, seed: int, folder: Path) -> tuple[bool, str]:
    """Whether the run passed, and its figures. The launch's output and results stay in the folder."""
    vehicle, changes = CASES[case]
    parameters = yaml.safe_load(find_config(vehicle).read_text())
    parameters["/**"]["ros__parameters"]["simulation"].update(changes)
    config, out = folder / f"{case}.yaml", folder / f"{case}-{seed}"
    config.write_text(yaml.safe_dump(parameters))
    arguments = [
        "plant:=gazebo",
        f"config:={config}",
        f"seed:={seed}",
        f"out:={out}",
        f"namespace:=run_{os.getpid()}",
    ]
    start = time.monotonic()
    launch = subprocess.run(
        ["ros2", "launch", "vtol_obsctl", "sim.launch.py", *arguments],
        env={**os.environ, "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )
    wall = time.monotonic() - start
    out.with_suffix(".log").write_text(launch.stdout)
    if launch.returncode:
        return False, launch.stdout
    metrics = json.loads((out / "metrics.json").read_text())
    entered = {state["state"]: state["t"] for state in metrics["states"]}
    t, z = read_table(out / "truth.csv", 2**30).numbers(["t", "z"]).T
    lowest = np.min(z[(t > entered["following"] + _JOINING) & (t < entered["landing"])])
    return metrics["tracking_rms_m"] <= 0.1 and lowest >= 1.5, (
        f"{metrics['outcome']}, {metrics['tracking_rms_m']:.3f} m RMS, "
        f"at most {metrics['tracking_max_m']:.3f} m, eight above {lowest:.2f} m, "
        f"touchdown {metrics['touchdown_speed_m_s']:.2f} m/s, "
        f"{metrics['duration_s']:.0f} s flown in {wall:.0f} s"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(CASES))
    parser.add_argument("--runs", type=int, default=5, metavar="N")
    parser.add_argument("--keep", type=Path, metavar="DIR", help="for each launch's output and results")
    args = parser.parse_args()
    if unknown := set(args.cases) - CASES.keys():
        parser.error(f"unknown case {min(unknown)}")
    failed = 0
    with tempfile.TemporaryDirectory() as scratch:
        folder = (args.keep or Path(scratch)).absolute()
        folder.mkdir(parents=True, exist_ok=True)
        for case in args.cases or CASES:
            for seed in range(args.runs):
                busy = seed == args.runs - 1 and seed > 0
                with busy_cores() if busy else contextlib.nullcontext():
                    passed, figures = fly(case, seed, folder)
                failed += not passed
                label = f"{case}, seed {seed}{', cores busy' * busy}"
                print(f"{'pass' if passed else 'FAIL'}  {label}: {figures}", flush=True)
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())

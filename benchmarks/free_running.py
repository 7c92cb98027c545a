"""Flights that wait for nobody, with a busy loop on every core. Source a colcon build of this package first.

    python -m benchmarks.free_running [--runs N] [--rate HZ] [--plant gazebo]

Each seed is flown with the flight software at real-time priority, which must be allowed, and without. The
plant has it in both, since a real vehicle is never held up.
"""

import argparse
import json
import subprocess
import sys
import tempfile
from pathlib import Path

from benchmarks.gazebo_flights import busy_cores
from vtol_obsctl import load_config
from vtol_obsctl.formats.config_file import dump_config
from vtol_obsctl.formats.shipped import find_config


def fly(plant: str, rate: float, priority: int, seed: int, folder: Path) -> tuple[bool, str]:
    config, out = folder / "vehicle.yaml", folder / f"{priority}-{seed}"
    changes = {"ros.priority": priority, "controller.rate": rate}
    config.write_text(dump_config(load_config(find_config()).updated(changes)))
    arguments = f"plant:={plant}", "lockstep:=false", f"config:={config}", f"seed:={seed}", f"out:={out}"
    with busy_cores():
        launch = subprocess.run(
            ["ros2", "launch", "vtol_obsctl", "sim.launch.py", *arguments], capture_output=True, text=True
        )
    if "priority is not allowed" in launch.stdout or not (out / "metrics.json").exists():
        return False, launch.stdout + launch.stderr
    metrics = json.loads((out / "metrics.json").read_text())
    ages = ", ".join(f"{name} {1e3 * age:.1f} ms" for name, age in metrics.get("command_age_s", {}).items())
    return launch.returncode == 0, (
        f"{metrics['outcome']}, {metrics.get('tracking_rms_m', float('nan')):.3f} m RMS, "
        f"{metrics['real_time_factor']:.2f} times real time; commands' age: {ages}"
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--runs", type=int, default=2, metavar="N")
    parser.add_argument("--rate", type=float, default=250.0, metavar="HZ")
    parser.add_argument("--plant", default="builtin", choices=("builtin", "gazebo"))
    args, failed = parser.parse_args(), 0
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(args.runs):
            for priority in (20, 0):
                passed, figures = fly(args.plant, args.rate, priority, seed, Path(folder))
                failed += not passed
                print(
                    f"{'pass' if passed else 'FAIL'}  priority {priority}, seed {seed}: {figures}", flush=True
                )
    return int(failed > 0)


if __name__ == "__main__":
    sys.exit(main())

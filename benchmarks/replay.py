"""Speed and memory of `replay` on logs without images: python -m benchmarks.replay [SECONDS]

Each log is replayed by the whole command, in a process of its own. The second of each pair is ten times
longer. Start-up and the report cost the same for any length, and are also shown apart.
"""

import json
import subprocess
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.ulog_maker import Px4Flight, write_ulog
from vtol_obsctl import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.recordings.bags.writer import BagWriter
from vtol_obsctl.sim.flight import Simulation
from vtol_obsctl.sim.plant.body import Truth
from vtol_obsctl.sim.scenarios import make_scenario
from vtol_obsctl.trajectory.splines import FigureOfEight

ONLY_LANDMARKS = [f"--topic={role}=none" for role in ("imu", "magnetometer", "wrench", "truth")]
# The peak of getrusage would include this process's own, which the child inherits.
_CHILD = """
import json, re, sys, time
from vtol_obsctl.cli import replay
from vtol_obsctl.cli.main import main
spent, inner = [], replay._log_estimates
def timed(*arguments):
    start = time.process_time()
    inner(*arguments)
    spent.append(time.process_time() - start)
replay._log_estimates = timed
assert main(sys.argv[1:]) == 0
peak = int(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1]) / 1024
print(json.dumps([time.process_time(), spent[0], peak]))
"""


def record(path: Path, seconds: float) -> Path:
    """The default vehicle in a figure of eight."""
    path_flown = FigureOfEight((0.0, 0.0, 2.0), duration=seconds + 10.0)
    scenario = make_scenario("default", load_config(find_config()))
    start = Truth(0.0, (0.0, 0.0, 2.0))
    scenario = replace(scenario, trajectory=path_flown, airborne=True, start=start, duration=seconds)
    simulation = Simulation(scenario)
    with BagWriter(path, scenario.config, scenario.landmarks) as simulation.bag:
        flown = simulation.run().metrics["duration_s"]
    assert flown > seconds - 1.0, "the flight ended early"
    return path


def px4_logs(path: Path, seconds: float) -> tuple[Path, Path]:
    """A ULog with every topic at 250 Hz, and a table of its poses at 125 Hz."""
    flight, table = Px4Flight(seconds), path.with_suffix(".csv")
    poses = np.column_stack((flight.times, flight.seen, flight.q))[::2]
    np.savetxt(table, poses, "%.6f", ",", header="t,x,y,z,qw,qx,qy,qz")
    return write_ulog(path.with_suffix(".ulg"), flight.topics("actuator_motors")), table


def measure(bag: Path, options: list[str], out: Path) -> list[float]:
    """CPU seconds of the command and of its loop over the messages, and peak memory in MB."""
    command = [sys.executable, "-c", _CHILD, "replay", str(bag), "--out", str(out), *options]
    return json.loads(
        subprocess.run(command, check=True, capture_output=True, text=True).stdout.splitlines()[-1]
    )


def main(seconds: float) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder, lengths = Path(scratch), (seconds, 10.0 * seconds)
        bags = [record(folder / f"flight{i}", length) for i, length in enumerate(lengths)]
        ulogs, tables = zip(*(px4_logs(folder / f"px4_{i}", length) for i, length in enumerate(lengths)))
        cases = {
            "a bag of landmarks, IMU, commands and truth": (bags, []),
            "the same, given only its landmarks": (bags, ONLY_LANDMARKS),
            "a ULog": (ulogs, []),
            "a table of poses": (tables, ["--axes=z_down"]),
        }
        for name, (logs, options) in cases.items():
            print(name)
            results = [measure(log, options, folder / "out") for log in logs]
            for length, (total, loop, memory) in zip(lengths, results):
                print(
                    f"  {length:4.0f} s: {length / total:4.1f} times real time ({total:.1f} s of CPU, "
                    f"of which {total - loop:.1f} s for start-up and report), {memory:.0f} MB"
                )
            total, loop, memory = (long / short for short, long in zip(*results))
            print(f"  longer over shorter: time {total:.1f}, in the loop {loop:.1f}, memory {memory:.2f}")


if __name__ == "__main__":
    main(float(sys.argv[1]) if len(sys.argv) > 1 else 30.0)

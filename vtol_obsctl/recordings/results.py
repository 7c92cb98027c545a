"""The log of a flight, simulated or replayed: rows go straight to disk, so memory stays flat."""

import math
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from types import TracebackType
from typing import Any, TextIO

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.formats.config_file import dump_config
from vtol_obsctl.formats.landmarks import dump_landmarks
from vtol_obsctl.formats.output_folder import OutputFolder
from vtol_obsctl.geometry import Array, Floats, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import Command, Reference, State, WrenchSample

_STATE_HEADER = "t,x,y,z,qx,qy,qz,qw,vx,vy,vz,wx,wy,wz\n"
_HEADERS = {
    "estimate.csv": _STATE_HEADER,
    "truth.csv": _STATE_HEADER,
    "reference.csv": "t,x,y,z\n",
    "commands.csv": "t,thrust,torque_x,torque_y,torque_z\n",
    "estimate.tum": "# t x y z qx qy qz qw\n",
}
FILES = (*_HEADERS, "parameters.yaml", "landmarks.csv", "metrics.json", "report.html")
_POSE_ROW = "%.9f" + ",%.6f" * 3 + ",%.9f" * 4
_TWIST_ROW = ",%.6f" * 6 + "\n"

# What is kept for the plots, with each one's width. The errors come last, in the order of `ERRORS`.
_SERIES = {
    "t": 1,
    "estimate": 3,
    "rate": 3,
    "truth": 3,
    "true_rate": 3,
    "reference": 3,
    "gyro": 3,
    "wrench": 4,
}
ERRORS = {  # with the unit that ends each metric's name
    "tracking": "m",  # true position, or else the estimate, from the reference
    "position": "m",  # the estimate from the truth, like the next three
    "attitude": "deg",
    "velocity": "m_s",
    "rate": "rad_s",
    "gyro": "rad_s",  # the estimated rate from the gyro's reading
}
_MOST_PLOTTED = 4000
_MOST_EVENTS = 200
_UNKNOWN: Vector = (math.nan, math.nan, math.nan)


class FlightLog:
    """Use it in a `with`: unless `reporting.report.write_results` completes it, the folder is left as it was.

    With no folder it only keeps score. `extra_files` may be written under `output.staging`.
    """

    def __init__(self, folder: str | os.PathLike[str] | None = None, extra_files: Sequence[str] = ()) -> None:
        self.output = None if folder is None else OutputFolder(Path(folder), (*FILES, *extra_files))
        self.rows = 0
        self.events: list[tuple[float, str, str]] = []  # time, flight state, reason
        self.scored: tuple[float, float] | None = None
        self.stride = 1  # rows for each plotted one
        self._span = (0.0, 0.0)
        self._files: dict[str, TextIO] = {}
        self._plotted: list[list[float]] = []
        self._totals = [[0, 0.0, 0.0] for _ in ERRORS]  # count, sum of squares, largest

    def __enter__(self) -> "FlightLog":
        return self

    def __exit__(
        self, kind: type[BaseException] | None, error: BaseException | None, trace: TracebackType | None
    ) -> None:
        try:
            self.close()
        finally:
            if self.output:
                self.output.discard()

    def add(
        self,
        estimate: State,
        *,
        truth: State | None = None,
        reference: Reference | None = None,
        command: Command | WrenchSample | None = None,
        gyro: Floats | None = None,
        scored: bool = True,
        tracking: bool = True,
    ) -> None:
        """One row, at the estimate's time. Parts of the truth that are unknown are NaN.

        `gyro` is a real body rate to compare with. Rows that are not `scored` are still written and drawn.
        Unless `tracking`, only the estimate is scored.
        """
        t = float(estimate.time)
        position, attitude, velocity, rate = ours = _parts(estimate)
        place, true_rate, errors = _UNKNOWN, _UNKNOWN, [math.nan] * 4
        if truth is not None:
            place, true_attitude, true_velocity, true_rate = theirs = _parts(truth)
            errors = [
                math.dist(position, place),
                math.degrees(g.norm(g.between(attitude, true_attitude))),
                math.dist(velocity, true_velocity),
                math.dist(rate, true_rate),
            ]
        goal = _UNKNOWN if reference is None else g.vector(reference.position)
        reading = _UNKNOWN if gyro is None else g.vector(gyro)
        errors = [math.dist(position if truth is None else place, goal), *errors, math.dist(rate, reading)]
        if scored:
            self._score(t, errors if tracking else [math.nan, *errors[1:]])
        self._span = (self._span[0] if self.rows else t, t)

        if self.output:
            pose = self._write_state("estimate.csv", t, *ours)
            self._write("estimate.tum", pose.replace(",", " ") + "\n")
            if truth is not None:
                self._write_state("truth.csv", t, *theirs)
            if reference is not None:
                self._write("reference.csv", "{:.9f},{:.6f},{:.6f},{:.6f}\n".format(t, *goal))
            wrench = (math.nan, *_UNKNOWN) if command is None else (command.thrust, *g.vector(command.torque))
            if command is not None:
                self._write("commands.csv", "{:.9f},{:.7g},{:.7g},{:.7g},{:.7g}\n".format(t, *wrench))
            if self.rows % self.stride:  # An error that is not drawn still raises the one that is.
                last = self._plotted[-1]
                for index, error in enumerate(errors, -len(errors)):
                    if error > last[index] or last[index] != last[index]:
                        last[index] = error
            else:
                self._plot([t, *position, *rate, *place, *true_rate, *goal, *reading, *wrench, *errors])
        self.rows += 1

    def set_mode(self, t: float, mode: str, reason: str = "") -> None:
        """Note the flight state. Call it as often as is convenient: only changes are kept, the latest 200."""
        if not self.events or self.events[-1][1:] != (mode, reason):
            self.events.append((t, mode, reason))
            del self.events[:-_MOST_EVENTS]

    def describe(self, config: Config, landmarks: Mapping[int, Array] | None = None) -> None:
        """Keep the parameters that were flown, and the landmarks as the map that they name."""
        assert self.output is not None, "the log has no folder"
        if landmarks:
            (self.output.staging / "landmarks.csv").write_text(dump_landmarks(landmarks), encoding="ascii")
            config = config.updated({"landmarks.map": "landmarks.csv"})
        (self.output.staging / "parameters.yaml").write_text(dump_config(config), encoding="utf-8")

    def metrics(self) -> dict[str, Any]:
        """For each error that is known, `<name>_rms_<unit>` and `<name>_max_<unit>` over the scored rows."""
        metrics: dict[str, Any] = {"rows": self.rows, "duration_s": round(self._span[1] - self._span[0], 6)}
        if self.scored:
            metrics["scored_from_s"], metrics["scored_to_s"] = self.scored
        for (name, unit), (count, squares, largest) in zip(ERRORS.items(), self._totals):
            if count:
                metrics[f"{name}_rms_{unit}"] = round(math.sqrt(squares / count), 6)
                metrics[f"{name}_max_{unit}"] = round(largest, 6)
        return metrics

    def series(self) -> dict[str, Array]:
        """The thinned rows by name, errors as `<name>_error`. What was never known is left out."""
        widths = _SERIES | {f"{name}_error": 1 for name in ERRORS}
        table = np.reshape(self._plotted, (-1, sum(widths.values())))
        table[~np.isfinite(table)] = np.nan
        blocks = np.split(table, np.cumsum(list(widths.values()))[:-1], axis=1)
        return {
            name: block[:, 0] if block.shape[1] == 1 else block
            for name, block in zip(widths, blocks)
            if not np.isnan(block).all()
        }

    def close(self) -> None:
        if self.output and not self._files and self.output.staging.exists():
            self._write("estimate.csv", "")
            self._write("estimate.tum", "")
        for file in self._files.values():
            file.close()

    def _score(self, t: float, errors: list[float]) -> None:
        self.scored = (self.scored[0] if self.scored else t, t)
        for total, error in zip(self._totals, errors):
            if error < 1e100:
                total[0] += 1
                total[1] += error * error
                total[2] = max(total[2], error)

    def _plot(self, row: list[float]) -> None:
        if len(self._plotted) == _MOST_PLOTTED:
            table = np.array(self._plotted)
            kept, errors = table[::2], slice(-len(ERRORS), None)
            kept[:, errors] = np.fmax(kept[:, errors], table[1::2, errors])
            self._plotted, self.stride = kept.tolist(), 2 * self.stride
        self._plotted.append(row)

    def _write_state(
        self, name: str, t: float, position: Vector, attitude: g.Quaternion, velocity: Vector, rate: Vector
    ) -> str:
        pose = _POSE_ROW % (t, *position, *attitude)
        self._write(name, pose + _TWIST_ROW % (*velocity, *rate))
        return pose

    def _write(self, name: str, text: str) -> None:
        if name not in self._files:
            assert self.output is not None
            self._files[name] = (self.output.staging / name).open("w", encoding="ascii", newline="\n")
            self._files[name].write(_HEADERS[name])
        self._files[name].write(text)


def _parts(state: State) -> tuple[Vector, g.Quaternion, Vector, Vector]:
    return (
        g.vector(state.position),
        g.quaternion(state.quaternion_xyzw),
        g.vector(state.velocity),
        g.vector(state.angular_velocity),
    )

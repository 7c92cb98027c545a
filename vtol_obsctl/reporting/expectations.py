"""What `replay --expect` holds a result to: limits, or an earlier result."""

import difflib
import json
import math
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.table import read_table
from vtol_obsctl.formats.text import MEGABYTE, read_text
from vtol_obsctl.formats.yaml_file import read_yaml
from vtol_obsctl.recordings.recording import TruthFollower
from vtol_obsctl.recordings.results import ERRORS, FlightLog
from vtol_obsctl.signals import State

_ERRORS = [
    f"{name}_{kind}_{unit}" for name, unit in ERRORS.items() for kind in ("rms", "max") if name != "tracking"
]
_CHANGES = [f"change_{name}" for name in _ERRORS if not name.startswith("gyro")]
_METRICS = ("rows", "duration_s", "dropped", *_ERRORS, *_CHANGES)
_LIMIT = re.compile(r"\s*(\w+)\s*(<=|>=|=|<|>)\s*([^/\s]+)\s*")

_WORSE = 1.1  # times an earlier RMS error
_SHORTER = 0.99  # times the earlier duration
_ROUNDING = 1e-5
# With no ground truth, better cannot be told from worse, so any clear change counts.
_MOST_CHANGE = {
    "change_position_rms_m": 0.005,
    "change_attitude_rms_deg": 0.2,
    "change_velocity_rms_m_s": 0.02,
    "change_rate_rms_rad_s": 0.05,
}


class Expectations:
    """Each is `METRIC=LIMIT`, a YAML or JSON file of limits, or an earlier result or its metrics.json."""

    def __init__(self, items: Sequence[str]) -> None:
        self.earlier: Path | None = None  # the result's folder
        self._given: dict[tuple[str, str], float] = {}  # by metric, and "min" or "max"
        self._implied: dict[tuple[str, str], float] = {}
        self._follower, self._changes = TruthFollower(()), FlightLog()
        for item in items:
            path = Path(item)
            if not path.exists() and (match := _LIMIT.fullmatch(item)):
                self._limit(f"--expect {item}", match[1], "min" if ">" in match[2] else "max", match[3])
            elif not path.exists():
                raise InputError(f"--expect {item}: is neither METRIC=LIMIT nor a file or folder that exists")
            else:
                self._read(path / "metrics.json" if path.is_dir() else path)

    def add(self, estimate: State) -> None:
        """Compare with the earlier estimate of that time, if there is one."""
        if (earlier := self._follower.state(estimate.time)) is not None:
            self._changes.add(estimate, truth=earlier)

    def changes(self) -> dict[str, float]:
        """How far the estimates lie from the earlier ones."""
        return {f"change_{name}": value for name, value in self._changes.metrics().items() if name in _ERRORS}

    def judge(self, metrics: Mapping[str, Any]) -> list[tuple[bool, str]]:
        """For each limit, whether it is met, and a line that says so."""
        verdicts = []
        for (name, side), limit in (self._implied | self._given).items():
            value = metrics.get(name)
            if value is None:
                needed = (
                    "an earlier estimate of the same flight"
                    if name in _CHANGES
                    else "a truth to compare with"
                )
                verdicts.append((False, f"{name} was not measured: it needs {needed}"))
            else:
                met = value <= limit if side == "max" else value >= limit
                bound = "at most" if side == "max" else "at least"
                verdicts.append(
                    (met, f"{name} is {value:.6g}, and {'is' if met else 'should be'} {bound} {limit:.6g}")
                )
        return verdicts

    def _limit(self, source: str, name: Any, side: Any, value: Any) -> None:
        name = str(name).strip().lower()
        if name not in _METRICS:
            close = difflib.get_close_matches(name, _METRICS, n=1)
            hint = f"did you mean {close[0]}?" if close else f"the metrics are {', '.join(_METRICS)}"
            raise InputError(f"{source}: unknown metric {name}; {hint}")
        try:
            limit = math.nan if isinstance(value, bool) else float(value)
        except (TypeError, ValueError, OverflowError):
            limit = math.nan
        if side not in ("min", "max") or not 0.0 <= limit < math.inf:
            raise InputError(
                f"{source}: {name} needs a limit of zero or more, or `min:` and `max:` with such"
            )
        self._given[name, side] = limit

    def _read(self, path: Path) -> None:
        try:  # JSON is YAML, but for tabs.
            document = json.loads(read_text(path, MEGABYTE))
        except (json.JSONDecodeError, RecursionError):
            document = read_yaml(path)
        if not isinstance(document, dict) or not document:
            raise InputError(f"{path}: should map metrics to limits, like `position_rms_m: 0.05`")
        if "outcome" in document:
            self._read_result(path, document)
            return
        for name, limit in document.items():
            for side, value in limit.items() if isinstance(limit, dict) and limit else [("max", limit)]:
                self._limit(str(path), name, str(side).lower(), value)

    def _read_result(self, path: Path, metrics: dict[str, Any]) -> None:
        if self.earlier:
            raise InputError(f"--expect takes one earlier result, not both {self.earlier} and {path.parent}")
        self.earlier = path.parent
        numbers = {name: metrics[name] for name in _METRICS if name in metrics}
        for name, value in numbers.items():
            if type(value) not in (int, float) or not 0.0 <= value < 1e100:
                raise InputError(f"{path}: {name} is not a number of zero or more")
        self._implied = {
            (name, "max"): _WORSE * numbers[name] + _ROUNDING
            for name in _ERRORS
            if "_rms_" in name and name in numbers
        }
        if "duration_s" in numbers:
            self._implied["duration_s", "min"] = _SHORTER * numbers["duration_s"]
        estimates, has_truth = path.with_name("estimate.csv"), "position_rms_m" in numbers
        if estimates.is_file():
            table = read_table(estimates, 256 * MEGABYTE)
            rows = table.numbers(
                ["t", "x", "y", "z", "qx", "qy", "qz", "qw", "vx", "vy", "vz", "wx", "wy", "wz"]
            )
            self._follower = TruthFollower(zip(rows[:, 0], rows[:, 1:]))
        elif not has_truth:
            raise InputError(
                f"{path}: holds no error against a truth, and there is no estimate.csv beside it"
            )
        if not has_truth:
            self._implied |= {(name, "max"): limit for name, limit in _MOST_CHANGE.items()}

"""What earlier flights taught about a vehicle, kept between them as JSON."""

import itertools
import json
import os
import tempfile
from pathlib import Path

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import read_text
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.digest import digest, given_values
from vtol_obsctl.signals import Calibration

_FORMAT, _VERSION = "vtol_obsctl calibration", 1
_OPENING = f'{{"format":"{_FORMAT}"'
_MAX_BYTES = 100_000
_RANGES = {  # by the end of a value's name; no flyable vehicle is outside
    "trim": (-200.0, 200.0),
    "gain": (-0.8, 2.5),
    "slope": (-0.6, 1.0),
    "flapping": (-50.0, 50.0),
    "lead": (-0.3, 0.6),
    "time": (0.0, 0.12),
    "delay": (-0.1, 0.1),
}


class CalibrationFile:
    """It replaces only a file that it has read as its own. Nothing is ever deleted."""

    def __init__(self, path: Path, config: Config) -> None:
        self._path, self._writable = path, True
        given = given_values(config)
        self._description = digest(
            {name: value for name, value in given.items() if name.startswith(("vehicle.", "sensors."))}
        )

    def load(self) -> tuple[Calibration | None, str]:
        """The calibration, if there is a usable one, and a line for the log. It never raises."""
        path = self._path
        try:
            if not path.exists():
                return None, f"no calibration yet; a good flight will write {path}"
            with path.open("rb") as file:
                blank = not file.read(_MAX_BYTES).strip(b"\0")  # as a power cut leaves one
            text = "" if blank else read_text(path, _MAX_BYTES)
            start = "".join(text.split())[: len(_OPENING.replace(" ", ""))]
            if not _OPENING.replace(" ", "").startswith(start) and f'"{_FORMAT}"' not in text:
                raise InputError(f"{path}: is not a calibration")
            calibration, fault = self._parse(text)
            if calibration:
                return calibration, f"starting from the calibration in {path}"
            names = (path.with_name(f"{path.name}.set-aside-{count}") for count in itertools.count(1))
            return (
                None,
                f"{path} {fault}, so it was moved to {path.rename(next(n for n in names if not n.exists()))}",
            )
        except (InputError, OSError) as error:
            self._writable = False
            return None, f"{error}. It is left alone, and no calibration will be kept"

    def save(self, calibration: Calibration) -> str:
        """Returns a line for the log. A power cut leaves the old file or the new one."""
        if not self._writable or not _is_plausible(calibration):
            return "this flight's calibration is not kept"
        document = {
            "format": _FORMAT,
            "version": _VERSION,
            "description": self._description,
            "learnt": calibration._asdict(),
        }
        try:
            self._path.parent.mkdir(parents=True, exist_ok=True)
            with tempfile.TemporaryDirectory(dir=self._path.parent) as folder:
                with open(Path(folder, "draft"), "w", encoding="ascii") as draft:
                    draft.write(json.dumps(document, indent=2) + "\n")
                    draft.flush()
                    os.fsync(draft.fileno())
                os.replace(draft.name, self._path)
        except OSError as error:
            return f"could not keep this flight's calibration: {error}"
        return f"wrote this flight's calibration to {self._path}"

    def _parse(self, text: str) -> tuple[Calibration | None, str]:
        try:
            document = json.loads(text)
            newer = document["version"] > _VERSION
            calibration = (
                None
                if newer
                else Calibration(**{name: float(value) for name, value in document["learnt"].items()})
            )
            ours = document["description"] == self._description
        except (ValueError, KeyError, TypeError, AttributeError, RecursionError, OverflowError):
            return None, "is damaged"
        if calibration is None:
            raise InputError(f"{self._path}: is from a newer release")
        if not _is_plausible(calibration):
            return None, "has a value that is out of range"
        return (
            (calibration, "") if ours else (None, "is for another description of the vehicle or its sensors")
        )


def _is_plausible(calibration: Calibration) -> bool:
    ranges = (_RANGES[name.rpartition("_")[2]] for name in Calibration._fields)
    return all(low <= value <= high for value, (low, high) in zip(calibration, ranges))

"""The envelope's flights so far, a line each, so that an interrupted sweep goes on where it stopped."""

import hashlib
import json
from collections.abc import Sequence
from pathlib import Path

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import MEGABYTE, read_text
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.schema import values_of
from vtol_obsctl.sim.trials import Score, Trial

_NAME = "flights.jsonl"


class Journal:
    """It also marks its folder as the envelope's: without it, files called `outputs` are a user's."""

    def __init__(self, folder: Path, config: Config, outputs: Sequence[str]) -> None:
        self._path = folder / _NAME
        self.scores: dict[Trial, Score] = {}
        values = {name: value for name, value in values_of(config).items() if name != "landmarks.map"}
        header = {"parameters": hashlib.sha256(json.dumps(values, sort_keys=True).encode()).hexdigest()}
        if self._path.exists():
            self._read(header)
            return
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, and the results need a folder")
        for name in outputs:
            if (folder / name).exists():
                raise InputError(
                    f"{folder / name}: is not an earlier result; move it, or choose another folder"
                )
        folder.mkdir(parents=True, exist_ok=True)
        self._path.write_text(json.dumps(header), encoding="ascii")

    def add(self, trial: Trial, score: Score) -> None:
        self.scores[trial] = score
        with self._path.open("a", encoding="ascii") as file:
            # The line end comes first, so that a line that was cut short cannot spoil the next.
            file.write("\n" + json.dumps(trial._asdict() | score._asdict()))

    def _read(self, header: dict[str, str]) -> None:
        first, *lines = read_text(self._path, 256 * MEGABYTE).strip().split("\n")
        if first.strip() != json.dumps(header):
            raise InputError(f"{self._path}: was not made with these parameters; choose another folder")
        for line in lines:
            try:
                entry = json.loads(line)
                errors = [None if entry[name] is None else float(entry[name]) for name in ("rms", "largest")]
                trial = Trial(*(entry[name] for name in Trial._fields))
                self.scores[trial] = Score(errors[0], errors[1], str(entry["outcome"]))
            except (ValueError, KeyError, TypeError, RecursionError):
                continue  # That flight is flown again.

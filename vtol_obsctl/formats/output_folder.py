"""A folder of results that changes all at once, and never at the cost of a user's file."""

import contextlib
import json
import os
import shutil
import tempfile
from collections.abc import Sequence
from pathlib import Path

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import MEGABYTE, read_text

_RECORD = "metrics.json"  # lists, under "files", what the run that wrote it wrote


class OutputFolder:
    """Files are written under `staging`, and `publish` puts them in place of an earlier run's.

    `names` are those that may be written. A file of such a name that no run wrote is refused at once.
    """

    def __init__(self, folder: Path, names: Sequence[str]) -> None:
        self.folder = folder
        if folder.exists() and not folder.is_dir():
            raise InputError(f"{folder}: is a file, and the results need a folder")
        listed = _listed(folder / _RECORD)
        self._earlier = [name for name in listed if name in names]
        self._left = {name for name in listed if name not in names and os.path.exists(folder / name)}
        for name in names:
            if (folder / name).exists() and name not in self._earlier:
                raise InputError(
                    f"{folder / name}: is not an earlier result; move it, or choose another folder"
                )
        self._made = [parent for parent in (folder, *folder.parents) if not parent.exists()]
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self.staging = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
        except OSError as error:
            raise InputError(f"{folder}: cannot be written: {error.strerror}") from None

    def names(self) -> list[str]:
        """For the record: what this run has written, and what it leaves of an earlier one, such as a bag."""
        return sorted({_RECORD, *os.listdir(self.staging), *self._left})

    def publish(self) -> None:
        written = os.listdir(self.staging)
        for name in self._earlier:
            path = self.folder / name
            if path.is_dir() and not path.is_symlink():
                path.rename(self.staging / f".old-{name}")
            elif name not in written:
                path.unlink(missing_ok=True)
        for name in sorted(
            written, key=lambda name: name != _RECORD
        ):  # The record first: it claims the rest.
            (self.staging / name).replace(self.folder / name)
        self._made = []
        self.discard()

    def discard(self) -> None:
        shutil.rmtree(self.staging, ignore_errors=True)
        for folder in self._made:
            with contextlib.suppress(OSError):
                folder.rmdir()


def _listed(record: Path) -> list[str]:
    try:
        return [
            name for name in json.loads(read_text(record, 16 * MEGABYTE))["files"] if isinstance(name, str)
        ]
    except (ValueError, KeyError, TypeError, RecursionError):
        return []

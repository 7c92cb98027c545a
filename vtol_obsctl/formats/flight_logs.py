"""Opening a recorded flight, whatever its format."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.bag_recording import bag_recording
from vtol_obsctl.formats.bag_topics import parse_choices
from vtol_obsctl.formats.bags import Bag, is_bag
from vtol_obsctl.formats.dataset_recordings import euroc_recording, table_recording
from vtol_obsctl.formats.euroc import is_euroc
from vtol_obsctl.formats.nanobench import load_nanobench
from vtol_obsctl.formats.recording import Recording
from vtol_obsctl.parameters.config import Config


@contextlib.contextmanager
def open_recording(path: Path, config: Config | None, topics: Sequence[str] = ()) -> Iterator[Recording]:
    """`topics` are choices for a bag, each `ROLE=TOPIC` or a bare topic."""
    if not path.exists():
        raise InputError(f"{path}: does not exist")
    if (path / "bag").is_dir() and not is_bag(path):  # the folder of `sim --record`
        path = path / "bag"
    if is_bag(path):
        with Bag(path) as bag:
            yield bag_recording(bag, config, parse_choices(bag, topics))
    elif topics:
        raise InputError(f"{path}: is not a bag, so --topic does not apply")
    elif not path.is_dir():
        yield table_recording(path, config, load_nanobench(path))
    elif is_euroc(path):
        yield euroc_recording(path, config)
    else:
        names = sorted(entry.name for entry in path.iterdir())
        hint = " Run `sim` with --record for a bag." if "estimate.csv" in names else ""
        raise InputError(
            f"{path}: is neither a bag (.mcap, .db3 or .bag files) nor a EuRoC folder (mav0). "
            f"It holds {', '.join(names[:12]) or 'nothing'}{', and more' * (len(names) > 12)}.{hint}"
        )

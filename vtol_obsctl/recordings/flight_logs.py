"""Opening a recorded flight, whatever its format."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.table import read_table
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.recordings.bags.reader import Bag, is_bag
from vtol_obsctl.recordings.bags.recording_from_bag import bag_recording
from vtol_obsctl.recordings.bags.roles import parse_choices
from vtol_obsctl.recordings.datasets import euroc_recording, table_recording
from vtol_obsctl.recordings.euroc import is_euroc
from vtol_obsctl.recordings.nanobench import CRAZYFLIE, NanobenchFlight, load_nanobench
from vtol_obsctl.recordings.recording import Recording
from vtol_obsctl.recordings.track import Track, read_quaternions, read_times, read_values


def is_unrecorded_run(path: Path) -> bool:
    """Whether this is a folder of results from `sim`, with no bag in it."""
    return (
        (path / "commands.csv").is_file() and (path / "truth.csv").is_file() and not (path / "bag").is_dir()
    )


def true_flight(folder: Path, config: Config | None) -> Recording:
    """A simulation's true poses, as if from perfect motion capture, with its commands."""
    poses, commands = read_table(folder / "truth.csv"), read_table(folder / "commands.csv")
    times = read_times(poses, "t")
    track = Track(
        times, read_values(poses, ["x", "y", "z"]), read_quaternions(poses, ["qx", "qy", "qz", "qw"])
    )
    latest = (np.searchsorted(read_times(commands, "t"), times, "right") - 1).clip(0)
    wrenches = read_values(commands, ["thrust", "torque_x", "torque_y", "torque_z"])[latest]
    return table_recording(folder, config, NanobenchFlight(track, None, wrenches))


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
        flight = load_nanobench(path)
        yield replace(
            table_recording(path, config, flight), vehicle=None if flight.wrenches is None else CRAZYFLIE
        )
    elif is_euroc(path):
        yield euroc_recording(path, config)
    else:
        names = sorted(entry.name for entry in path.iterdir())
        hint = " Run `sim` with --record for a bag." if "estimate.csv" in names else ""
        raise InputError(
            f"{path}: is neither a bag (.mcap, .db3 or .bag files) nor a EuRoC folder (mav0). "
            f"It holds {', '.join(names[:12]) or 'nothing'}{', and more' * (len(names) > 12)}.{hint}"
        )

"""The parameter files that come with the package."""

import os
from pathlib import Path

from vtol_obsctl.errors import InputError

VEHICLES = ("default", "micro", "hexacopter", "paper")


def config_folder() -> Path:
    """`config/` in a checkout; after colcon or pip, `share/vtol_obsctl/config` under the install prefix."""
    here = Path(__file__)
    installed = [parent / "share" / "vtol_obsctl" / "config" for parent in here.absolute().parents]
    for folder in (here.resolve().parents[2] / "config", *installed):
        if all(os.path.isfile(folder / f"{name}.yaml") for name in VEHICLES):
            return folder
    raise InputError(f"the shipped parameter files are not installed beside {here.parents[1]}")


def find_config(name: str | os.PathLike[str] | None = None) -> Path:
    """A user's path as it is, or the file of a shipped vehicle by its bare name. Nothing means `default`."""
    text = os.fspath(name or "default")
    if text in VEHICLES and not (name and os.path.isfile(text)):
        return config_folder() / f"{text}.yaml"
    return Path(text).expanduser()

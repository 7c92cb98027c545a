"""The ROS parameter file that serves the nodes, the commands and the library."""

import os
from pathlib import Path
from typing import Any

import yaml

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.yaml_file import read_yaml
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.schema import build, declarations, flatten, values_of

_MARKER = "ros__parameters"
ROS_OWN = ("use_sim_time", "start_type_description_service", "qos_overrides.")  # rclpy's, not ours


def load_config(path: str | os.PathLike[str]) -> Config:
    """Read and check a parameter file. Raises `InputError`, naming the file and the parameter."""
    path = Path(path)
    document = read_yaml(path)
    try:
        return build(Config, _parameters(document), path.absolute().parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _parameters(document: Any) -> dict[str, Any]:
    """The parameters under every node's name, merged: all nodes must agree on the one vehicle."""
    if not isinstance(document, dict):
        raise InputError(f"is not a parameter file: it should begin with '/**:' and '{_MARKER}:'")
    merged: dict[str, Any] = {}
    for key, value in flatten(document).items():
        _, marker, name = key.partition(_MARKER + ".")
        if key.endswith(_MARKER) and value is None:
            continue
        if not marker:
            raise InputError(f"{key} is not under '/**:' and '{_MARKER}:', so ROS would not read it")
        if (
            not name.startswith(ROS_OWN)
            and merged.setdefault(name, value) is not value
            and merged[name] != value
        ):
            raise InputError(f"parameter {name} has different values for different nodes")
    return merged


def dump_config(config: Config) -> str:
    """A parameter file that loads to the same config, in ROS too. Defaults are left out where they can be."""
    defaults = values_of(Config())
    order = [declaration.name for declaration in declarations(Config)]
    values = values_of(config)
    tree: dict[str, Any] = {}
    for name in order:
        if name in values and values[name] != defaults.get(name):
            *sections, leaf = name.split(".")
            branch = tree
            for section in sections:
                branch = branch.setdefault(section, {})
            branch[leaf] = values[name]
    tree = tree or {"controller": {"rate": config.controller.rate}}  # ROS refuses a file with no parameter
    return yaml.safe_dump(
        {"/**": {_MARKER: tree}}, sort_keys=False, default_flow_style=None, allow_unicode=True
    )

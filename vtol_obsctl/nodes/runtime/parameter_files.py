"""Hand users' parameter files to ROS in a form that it reads as `load_config` does.

ROS's own parser refuses a byte-order mark or a list that mixes 0 and 0.5, lets a repeated key win
silently, and forgets which folder a file came from.
"""

from collections.abc import Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any

import yaml

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import read_text
from vtol_obsctl.formats.yaml_file import MAX_BYTES, read_yaml
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.schema import declarations, flatten

_FLAG = "--params-file"
_MARKER = ".ros__parameters."


def named_files(arguments: Sequence[str]) -> list[str]:
    return [value for flag, value in pairwise(arguments) if flag == _FLAG]


def with_clean_files(arguments: Sequence[str], scratch: Path) -> list[str]:
    """The arguments, with each parameter file replaced by a clean copy in `scratch`."""
    result = list(arguments)
    for index in range(1, len(result)):
        if arguments[index - 1] != _FLAG:
            continue
        path = Path(arguments[index])
        if "!!python/tuple" not in read_text(path, MAX_BYTES):  # launch_ros writes that, and ROS reads it.
            copy = scratch / f"{index}.yaml"
            copy.write_text(_clean(path), encoding="utf-8")
            result[index] = str(copy)
    return result


def _clean(path: Path) -> str:
    document = read_yaml(path)
    paths = {declaration.name for declaration in declarations(Config) if declaration.kind is Path}
    nodes: dict[str, dict[str, Any]] = {}
    try:
        if not isinstance(document, dict):
            raise InputError("is not a parameter file: it should begin with '/**:' and 'ros__parameters:'")
        for key, value in flatten(document).items():
            node, marker, name = key.partition(_MARKER)
            if value is None and (key + ".").endswith(_MARKER):
                continue
            if not marker:
                raise InputError(
                    f"{key} is not under '/**:' and 'ros__parameters:', so ROS would not read it"
                )
            if name in paths and isinstance(value, str):
                value = str(path.absolute().parent / Path(value).expanduser())
            node = node.replace("./", "/").replace(".", "/")  # A namespace may be a level of its own.
            nodes.setdefault(node, {})[name] = _typed(name, value)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    nodes = nodes or {"/**": {"ros.lockstep": False}}  # ROS refuses a file with no parameter.
    tree = {node: {"ros__parameters": values} for node, values in nodes.items()}
    return yaml.dump(tree, Dumper=_Dumper, sort_keys=False, allow_unicode=True)


def _typed(name: str, value: Any) -> Any:
    """ROS wants every parameter to be a scalar or a list of one type."""
    items = value if isinstance(value, list) else [value]
    kinds = {type(item) for item in items}
    if kinds == {int, float}:
        return [float(item) for item in items]
    if len(kinds) != 1 or not kinds <= {bool, int, float, str}:
        raise InputError(f"parameter {name} must have a value: a number, a text, or a list of one kind")
    return value


class _Dumper(yaml.SafeDumper):
    """Quotes all text: ROS takes more for numbers and booleans than PyYAML does."""


_Dumper.add_representer(str, lambda dumper, text: dumper.represent_scalar("tag:yaml.org,2002:str", text, '"'))

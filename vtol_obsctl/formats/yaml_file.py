"""YAML as ROS, Kalibr and OpenCV write it."""

import re
from pathlib import Path
from typing import Any

import yaml

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import MEGABYTE, read_text

MAX_BYTES = MEGABYTE
MAX_NODES = 200_000  # with aliases expanded, which is how a small file becomes a huge one


class _Loader(yaml.SafeLoader):
    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode) and key.value != "<<":
                if key.value in seen:
                    raise yaml.MarkedYAMLError(
                        problem=f"{key.value} is given twice", problem_mark=key.start_mark
                    )
                seen.add(key.value)
        return super().construct_mapping(node, deep)


# PyYAML reads 5e-7 and 1.0e3 as text; ROS and everyone else read numbers.
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float",
    re.compile(r"[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)$"),
    list("-+.0123456789"),
)
_Loader.add_multi_constructor(
    "tag:yaml.org,2002:opencv-", lambda loader, _, node: loader.construct_mapping(node)
)


def read_yaml(path: Path) -> Any:
    """The file's one document. OpenCV's `%YAML:1.0` and matrices, as plain mappings, are accepted."""
    text, from_opencv = re.subn(
        r"\A((?:[ \t]*(?:#.*)?\n)*)[ \t]*%YAML[: ].*", r"\1", read_text(path, MAX_BYTES)
    )
    if from_opencv:  # Its reader also takes tabs, and no space after a colon.
        text = re.sub(r"(?m)^([ \t]*[A-Za-z_][\w.]*):(?=\S)", r"\1: ", text).replace("\t", " ")
    text = re.sub(r"(?m)^---\s*\Z", "", text)  # as `ros2 topic echo` ends each message
    try:
        document = yaml.load(text.replace("\u00a0", " "), _Loader)
    except yaml.MarkedYAMLError as error:
        line = f"line {error.problem_mark.line + 1}: " if error.problem_mark else ""
        raise InputError(f"{path}: {line}not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, ValueError, RecursionError) as error:
        raise InputError(f"{path}: not valid YAML: {error}") from None
    pending = [(document, 0)]
    for _ in range(MAX_NODES):
        if not pending:
            return document
        node, depth = pending.pop()
        if depth > 50:
            raise InputError(f"{path}: is nested over 50 levels deep")
        if isinstance(node, dict | list):
            pending.extend(
                (child, depth + 1) for child in (node.values() if isinstance(node, dict) else node)
            )
    raise InputError(f"{path}: holds over {MAX_NODES} values")

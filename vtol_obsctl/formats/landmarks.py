"""Maps of landmarks and tags: CSV, Clover maps, apriltag_ros bundles and WPILib fields."""

import json
import math
import os
import re
import reprlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from transforms3d.euler import mat2euler

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.table import Table, read_table
from vtol_obsctl.formats.text import MEGABYTE, read_text
from vtol_obsctl.formats.yaml_file import read_yaml
from vtol_obsctl.geometry import Array, quaternion_from_rpy, rotation_matrix
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.sections.vision_section import VisionParameters
from vtol_obsctl.vision.camera import transform
from vtol_obsctl.vision.tag_landmarks import tag_frame, tag_landmarks

MAX_BYTES = 8 * MEGABYTE
_MAX_ID = 2**32 - 1  # of a landmark, as the messages carry it
_MAX_DISTANCE = 1e7  # m; room for UTM coordinates
_METRES = {"": 1.0, "m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_RADIANS = {"": 1.0, "rad": 1.0, "deg": math.pi / 180.0, "°": math.pi / 180.0}
_CLOVER = ("id", "length", "x", "y", "z", "rot_z", "rot_y", "rot_x")
_SYNONYMS = {"size": "length", "side": "length", "yaw": "rot_z", "pitch": "rot_y", "roll": "rot_x"}

# The AprilTag project's upright is OpenCV's upside down. Its tags face along z in a bundle, with
# their top towards y; on a WPILib field they face along x, with their top towards z.
_R_BUNDLE_TAG = np.diag([-1.0, -1.0, 1.0])
_R_WPILIB_TAG = np.array([[0.0, 0.0, 1.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0]]) @ _R_BUNDLE_TAG


def load_landmarks(
    path: str | os.PathLike[str], *, tag_size: float = VisionParameters.tag_size
) -> dict[int, Array]:
    """Each landmark's world position by its id. Corner k of tag t has the id 4 t + k.

    `tag_size` serves WPILib fields, which state none. Raises `InputError`, naming the file and the cause.
    """
    path = Path(path)
    text = read_text(path, MAX_BYTES)
    content = re.sub(r"(?m)^[ \t]*#.*", "", text).lstrip()
    if not content or re.fullmatch(r"[^\d\n:{]*[\s,;]*", content):  # at most a header
        raise InputError(f"{path}: the map is empty")
    if content.startswith("{") or path.suffix.lower() == ".json":
        try:
            document = json.loads(content)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{path}: not valid JSON: {error}") from None
    elif path.suffix.lower() in (".yaml", ".yml") or re.search(r"(tag_bundles|standalone_tags)\s*:", content):
        document = read_yaml(path)
    else:
        return _from_table(read_table(path, MAX_BYTES))
    try:
        return _from_document(document, tag_size)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def configured_landmarks(config: Config) -> dict[int, Array] | None:
    """The map that `landmarks.map` names, if any."""
    path = config.landmarks.map
    return None if path is None else load_landmarks(path, tag_size=config.vision.tag_size)


def dump_landmarks(landmarks: Mapping[int, Array]) -> str:
    """A CSV file that loads to exactly these landmarks."""
    rows = (",".join([str(i), *(repr(float(x)) for x in landmarks[i])]) for i in sorted(landmarks))
    return "\n".join(["id,x,y,z", *rows, ""])


def dump_tags(tags: Mapping[int, Array]) -> str:
    """A CSV file with Clover's columns: one row a tag, for correcting by hand."""
    rows = [",".join(_CLOVER)]
    for tag, corners in tags.items():
        side, centre, R_world_tag = tag_frame(corners)
        numbers = (side, *centre, *mat2euler(R_world_tag.round(12), "sxyz")[::-1])
        rows.append(",".join([str(tag), *(f"{round(number, 7) + 0.0:.15g}" for number in numbers)]))
    return "\n".join([*rows, ""])


def _from_table(table: Table) -> dict[int, Array]:
    names = _column_names(table)

    def column(name: str, units: Mapping[str, float], default: float | None = None) -> Array:
        if name not in names and default is not None:
            return np.full(len(table), default)
        if names.count(name) != 1:
            raise InputError(
                f"{table.path}: needs one column named {name}; its columns are {', '.join(names)[:300]}"
            )
        index = names.index(name)
        unit = table.units[index].lower() if table.units and name != "id" else ""
        if unit not in units:
            raise InputError(
                f"{table.path}: {name} is in {unit}; use one of {', '.join(filter(None, units))}"
            )
        return table.numbers([index], default=default)[:, 0] * units[unit]

    tags = "length" in names
    ids = column("id", _METRES).tolist()
    z = column("z", _METRES, 0.0 if tags else None)
    positions = np.column_stack((column("x", _METRES), column("y", _METRES), z))
    if tags:
        sides = column("length", _METRES)
        angles = np.column_stack([column(name, _RADIANS, 0.0) for name in ("rot_x", "rot_y", "rot_z")])
    landmarks: dict[int, Array] = {}
    for row, number in enumerate(ids):
        try:
            if not tags:
                _add(landmarks, {_identifier(number, _MAX_ID): positions[row]}, f"landmark {number:.0f}")
                continue
            if np.abs(angles[row]).max() > math.tau + 0.01:
                raise InputError("an angle is over a full turn: angles are in radians")
            rotation = np.array(rotation_matrix(quaternion_from_rpy(angles[row])))
            _add_tag(landmarks, number, sides[row], positions[row], rotation)
        except InputError as error:
            raise table.error(row, str(error)) from None
    return landmarks


def _column_names(table: Table) -> list[str]:
    names = [_SYNONYMS.get(name, re.sub(r"^rot[ -]?(?=[xyz]$)", "rot_", name)) for name in table.names]
    if names:
        turns = [name for name in names if re.match(r"q_?[wxyz]$|.*rot|.*heading", name)]
        if unread := [name for name in turns if name not in _CLOVER or "length" not in names]:
            raise InputError(
                f"{table.path}: the column {unread[0]} would be ignored: a tag map has {', '.join(_CLOVER)}"
            )
        return names
    if not 4 <= table.width <= len(_CLOVER):
        raise InputError(f"{table.path}: has {table.width} columns, not id,x,y,z or {','.join(_CLOVER)}")
    spreadsheet = ".csv" in [suffix.lower() for suffix in table.path.suffixes]
    if table.width == 4 and (spreadsheet or table.numbers([1]).min() <= 0.0):
        if longer := [row for row, cell in enumerate(table.text(4)) if cell]:
            raise table.error(longer[0], "has more cells than id,x,y,z")
        return ["id", "x", "y", "z"]
    if table.width == 4 or (spreadsheet and table.width < len(_CLOVER)):
        raise InputError(
            f"{table.path}: may hold points or tags: add a header, `# id x y z` or `# id length x y z`"
        )
    return list(_CLOVER)


def _from_document(document: Any, tag_size: float) -> dict[int, Array]:
    landmarks: dict[int, Array] = {}
    entries = _mapping(document, "the file")
    while len(entries) == 1 and isinstance(inner := next(iter(entries.values())), dict):
        entries = _mapping(inner, "the file")  # under a node's name
    if "tag_bundles" in entries or "standalone_tags" in entries:
        tags = _bundle(entries)
    elif isinstance(entries.get("tags"), list):
        tags = _field(entries["tags"], tag_size)
    else:
        raise InputError("is not a map: it has neither apriltag_ros's tag_bundles nor WPILib's tags")
    for tag in tags:
        _add_tag(landmarks, *tag)
    if not landmarks:
        raise InputError("the map is empty: it places no tag")
    return landmarks


def _bundle(entries: dict[str, Any]) -> Iterator[tuple[float, float, Array, Array]]:
    bundles = entries.get("tag_bundles") or []
    if not isinstance(bundles, list):
        raise InputError("tag_bundles must be a list")
    if not bundles and entries.get("standalone_tags"):
        raise InputError("the map is empty: standalone tags have no place; put them in a bundle")
    if len(bundles) > 1:
        raise InputError(f"has {len(bundles)} bundles, each in a frame of its own: keep one, or merge them")
    layout = _mapping(bundles[0], "a bundle").get("layout") if bundles else []
    if not isinstance(layout, list):
        raise InputError("the bundle has no layout")
    names = "id size x y z qx qy qz qw"
    for count, item in enumerate(layout, start=1):
        where = f"entry {count} of the layout"
        tag = {"x": 0, "y": 0, "z": 0, "qx": 0, "qy": 0, "qz": 0, "qw": 1} | _mapping(item, where)
        if unread := sorted(tag.keys() - {*names.split(), "name"}):
            raise InputError(f"{where}: {unread[0]} would be ignored: a tag has {names}")
        number, side, *pose = _numbers(tag, names, where)
        yield number, side, np.array(pose[:3]), _rotation(pose[3:], where) @ _R_BUNDLE_TAG


def _field(tags: list[Any], side: float) -> Iterator[tuple[float, float, Array, Array]]:
    for count, item in enumerate(tags, start=1):
        where = f"entry {count} of the tags"
        tag = _mapping(item, where)
        pose = _mapping(tag.get("pose"), f"the pose in {where}")
        position = _numbers(pose.get("translation"), "x y z", f"the translation in {where}")
        turn = _mapping(pose.get("rotation"), f"the rotation in {where}").get("quaternion")
        rotation = _rotation(_numbers(turn, "x y z w", f"the quaternion in {where}"), where)
        yield _numbers(tag, "id", where)[0], side, np.array(position), rotation @ _R_WPILIB_TAG


def _mapping(value: Any, what: str) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{what} is missing, or is not a mapping of names to values")
    return {str(key).strip().lower(): item for key, item in value.items()}


def _numbers(value: Any, names: str, what: str) -> list[float]:
    entries, numbers = _mapping(value, what), []
    for name in names.split():
        try:
            numbers.append(float(str(entries[name])))
        except KeyError:
            raise InputError(f"{what} has no {name}") from None
        except ValueError:
            raise InputError(f"{what}: {name} is {reprlib.repr(entries[name])}, not a number") from None
    return numbers


def _rotation(quaternion_xyzw: list[float], what: str) -> Array:
    if not 1e-6 < math.hypot(*quaternion_xyzw) < 1e6:
        raise InputError(f"{what}: the quaternion is zero or not finite")
    return transform((0.0, 0.0, 0.0), quaternion_xyzw)[:3, :3]


def _identifier(number: float, most: int) -> int:
    if not (0 <= number <= most and number.is_integer()):
        raise InputError(f"the id {number:g} is not a whole number from 0 to {most}")
    return int(number)


def _add_tag(landmarks: dict[int, Array], number: float, side: float, centre: Array, rotation: Array) -> None:
    tag = _identifier(number, _MAX_ID // 4)
    if not 0.001 <= side <= 20.0:
        raise InputError(f"tag {tag} has a side of {side:g}: it must be from 0.001 to 20 m")
    _add(landmarks, tag_landmarks(tag, side, centre, rotation), f"tag {tag}")


def _add(landmarks: dict[int, Array], new: dict[int, Array], name: str) -> None:
    if next(iter(new)) in landmarks:
        raise InputError(f"{name} is given twice")
    if not all(abs(x) < _MAX_DISTANCE for point in new.values() for x in point.tolist()):
        raise InputError(f"{name} has a position that is not finite or is over {_MAX_DISTANCE:g} m away")
    landmarks.update(new)

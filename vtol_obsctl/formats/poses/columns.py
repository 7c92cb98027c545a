"""Which columns of a table hold the time, the position and the attitude, by their names or their number."""

import math
import re
from dataclasses import dataclass, field

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.table import Table

UNITS = {  # in SI
    "time": {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9},
    "length": {"m": 1.0, "cm": 1e-2, "mm": 1e-3},
    "angle": {"rad": 1.0, "deg": math.pi / 180.0},
}
ORDERS = ("xyzw", "wxyz")
READABLE = (
    "These tables are read: TUM, EuRoC's ground truth, Motive's CSV, and any table whose header names "
    "a time, x, y, z, and either qx, qy, qz, qw or roll, pitch, yaw"
)

_SPELLINGS = {
    "s": "s|secs?|seconds?",
    "ms": "ms|msecs?|millis|milliseconds?",
    "us": "[uµμ]s|usecs?|micros|microseconds?",
    "ns": "ns|nsecs?|nanosecs?|nanoseconds?",
    "m": "m|met(er|re)s?",
    "cm": "cm|centimet(er|re)s?",
    "mm": "mm|millimet(er|re)s?",
    "rad": "rad|radians?",
    "deg": "deg|degrees?|°",
}
# Of names without their separators. The first group is what sets one body's columns apart from another's.
_POSITION = re.compile(r"(?:(.*?)(?:position|translation|location|pos)|p|t|prsr|)([xyz])(?:pos|position)?")
_QUATERNION = re.compile(
    r"(?:(.*?)(?:orientation|rotation|attitude|quaternion|quat|rot|ori|q)|r|qrs)([xyzw0-4])"
)
_ANGLE = re.compile(r"(.*?)(roll|pitch|yaw)")
_TIMES = (".*headerstamp", "t", "time", "timestamp", "stamp", "ts", "", "elapsed(time)?", ".*time(stamp)?")
RESULT_NAMES = ("t", "x", "y", "z", "qx", "qy", "qz", "qw", "vx", "vy", "vz", "wx", "wy", "wz")
_EUROC_WIDTH, _TUM_WIDTH, _MATRIX_WIDTH = 17, 8, 12


@dataclass(frozen=True)
class Columns:
    """What a file says of itself. What it leaves open is None, or not in `units`."""

    kind: str  # for people
    time: list[int]  # none, one, or seconds and nanoseconds
    position: list[int]
    attitude: list[int]  # a quaternion; roll, pitch and yaw; or a matrix by rows
    order: str | None = "xyzw"  # of a quaternion in `attitude`
    units: dict[str, str] = field(default_factory=dict)  # by the keys of `UNITS`
    axes: str | None = None  # a choice of `sensors.pose.axes`
    of_body: bool = False  # whether it is the body's pose already, whatever is tracked in flight


def unit_named(text: str) -> str | None:
    return next(
        (unit for unit, names in _SPELLINGS.items() if re.fullmatch(names, text, re.IGNORECASE)), None
    )


def find_columns(table: Table, body: str | None) -> Columns:
    """`body` chooses where the table holds the poses of several."""
    if not table.names:
        return _by_number(table)
    if table.names == RESULT_NAMES:
        return Columns(
            "a result", [0], [1, 2, 3], [4, 5, 6, 7], "xyzw", {"time": "s", "length": "m"}, "z_up", True
        )
    names, units = zip(*map(_name_and_unit, table.names, table.units))
    quaternions = _groups(names, _QUATERNION, "xyzw")
    numbered = _groups(names, _QUATERNION, "0123") or _groups(names, _QUATERNION, "1234")
    position = _chosen(table, _groups(names, _POSITION, "xyz"), body)
    attitude = _chosen(
        table, quaternions or numbered or _groups(names, _ANGLE, ("roll", "pitch", "yaw")), body
    )
    if not (position and attitude):
        lacking = " and ".join(["no position"] * (not position) + ["no attitude"] * (not attitude))
        found = ", ".join(filter(None, table.names))[:300]
        raise InputError(f"{table.path}: has {lacking} among its columns: {found}. {READABLE}")

    time = _time(names, units)
    stated = {"time": time[:1], "length": position, "angle": attitude if len(attitude) == 3 else []}
    known = {kind: unit for kind, among in stated.items() if (unit := _unit(table, kind, among, units))}
    order = None if numbered and not quaternions else "xyzw"
    if names[position[0]] == "prsrx":
        return Columns(
            "EuRoC's ground truth", time, position, attitude, order, {"length": "m"} | known, "z_up"
        )
    return Columns("a table", time, position, attitude, order, known)


def choose_body(table: Table, bodies: dict[str, list[int]], body: str | None) -> list[int]:
    """The columns of the only body, or of the one with that name, or with that in its name."""
    fitting = [name for name in bodies if body is None or plain(body) in plain(name)]
    fitting = [name for name in fitting if plain(name) == plain(body or "")] or fitting
    if len(fitting) != 1:
        names = ", ".join(bodies)[:300]
        raise InputError(f"{table.path}: holds the poses of {names}: choose one with --topic NAME")
    return bodies[fitting[0]]


def _by_number(table: Table) -> Columns:
    if table.width == 3:
        raise InputError(
            f"{table.path}: has three columns and no header, which are waypoints for `sim --trajectory`. "
            "A recorded flight needs times and attitudes"
        )
    if table.width == _MATRIX_WIDTH:
        return Columns("KITTI's matrices", [], [3, 7, 11], [0, 1, 2, 4, 5, 6, 8, 9, 10])
    if table.width not in (_TUM_WIDTH, _EUROC_WIDTH, len(RESULT_NAMES)):
        raise InputError(f"{table.path}: has {table.width} columns and no header to name them. {READABLE}")
    return Columns("a table with no header", [0], [1, 2, 3], [4, 5, 6, 7], None)


def plain(name: str) -> str:
    return re.sub(r"[\W_]", "", name.lower())


def _name_and_unit(name: str, unit: str) -> tuple[str, str]:
    """A unit stands in brackets, or is the name's last word. `q[0]` has an index there."""
    if unit.isdigit():
        return plain(name + unit), ""
    *words, last = re.split(r"[\W_]+", name.strip("_ "))
    if not unit and unit_named(last) and (words or unit_named(last) in UNITS["time"]):
        return "".join(words), last
    return plain(name) or "unnamed", unit


def _groups(
    names: tuple[str, ...], pattern: re.Pattern[str], parts: str | tuple[str, ...]
) -> dict[str, list[int]]:
    """For each body that has all the parts, their columns."""
    found: dict[str, dict[str, int]] = {}
    for index, name in enumerate(names):
        if match := pattern.fullmatch(name):
            found.setdefault(match[1] or "", {}).setdefault(match[2], index)
    return {body: [own[part] for part in parts] for body, own in found.items() if own.keys() >= set(parts)}


def _chosen(table: Table, groups: dict[str, list[int]], body: str | None) -> list[int]:
    columns = choose_body(table, groups, body) if len(groups) > 1 else next(iter(groups.values()), [])
    for index in columns:
        if list(zip(table.names, table.units)).count((table.names[index], table.units[index])) > 1:
            raise InputError(f"{table.path}: has more than one column named {table.names[index]}")
    return columns


def _time(names: tuple[str, ...], units: tuple[str, ...]) -> list[int]:
    """A message's own stamp comes before the time of its recording."""
    for pattern in _TIMES:
        fitting = [i for i, name in enumerate(names) if re.fullmatch(pattern, name)]
        parts = {unit_named(units[i]): i for i in fitting}
        if "s" in parts and units[parts.get("ns", parts["s"])].startswith(("nsec", "nanosec")):
            return [parts["s"], parts["ns"]]
        if fitting:
            return fitting[:1]
    return []


def _unit(table: Table, kind: str, columns: list[int], units: tuple[str, ...]) -> str | None:
    stated = {unit_named(units[index]) or units[index] for index in columns if units[index].strip("- ")}
    if len(stated) > 1 or not stated <= UNITS[kind].keys():
        names = ", ".join(table.names[index] for index in columns)
        raise InputError(
            f"{table.path}: has {names} in {' and '.join(sorted(stated))[:60]}; "
            f"use one of {', '.join(UNITS[kind])}"
        )
    return stated.pop() if stated else None

"""QGroundControl's `.params` files."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import MEGABYTE, read_text

_INT32, _REAL32 = 6, 9  # MAVLink's types
_MAX_BYTES = 2 * MEGABYTE
_NAME = re.compile(r"[A-Z][A-Z0-9]*_[A-Z0-9_]+")
_AUTOPILOT = "1"  # its component's id; a camera or a gimbal has another


def dump_params(values: Mapping[str, float], system: int, title: str) -> str:
    lines = [f"# {line}" for line in title.splitlines()] + ["# Vehicle-Id Component-Id Name Value Type"]
    for name, value in sorted(values.items()):
        kind = _INT32 if isinstance(value, int) else _REAL32
        lines.append(f"{system}\t{_AUTOPILOT}\t{name}\t{value + 0:.7g}\t{kind}")
    return "\n".join(lines) + "\n"


def load_params(path: Path) -> dict[str, float]:
    """The autopilot's parameters. Rows of only a name and a value are read too, however they are divided."""
    values: dict[str, float] = {}
    for number, line in enumerate(read_text(path, _MAX_BYTES).splitlines(), 1):
        line = line.replace('"', " ").partition("#")[0].strip()
        divider = next((mark for mark in "\t;|," if mark in line), None)
        cells = [cell.strip().upper() for cell in line.split(divider)]
        at = next((index for index, cell in enumerate(cells) if _NAME.fullmatch(cell)), None)
        ids = list(filter(None, cells[:at]))
        if at is None or (ids and not re.fullmatch(_AUTOPILOT + r"([.,]0*)?", ids[-1])):
            continue  # a title, the columns' names, or another component's
        name, rest = cells[at], cells[at + 1 :]
        given = rest[:1] + list(filter(None, rest[2 if ids else 1 :]))  # After the ids, a type ends the row.
        try:
            (value,) = (float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")) for cell in given)
        except ValueError:
            raise InputError(f"{path}: line {number}: {name} must have one number as its value") from None
        if values.setdefault(name, value) != value and math.isfinite(value):
            raise InputError(f"{path}: line {number}: {name} is given twice; export one vehicle only")
    if not values:
        raise InputError(
            f"{path}: holds no PX4 parameter; in QGroundControl, use Parameters, Tools, Save to file"
        )
    return values

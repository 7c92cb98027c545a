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
        divider = next((mark for mark in "\t;|" if mark in line), r"[,\s]")
        cells = [cell for cell in map(str.strip, re.split(divider.replace("|", r"\|"), line)) if cell]
        if len(cells) > 3 and cells[0][0].isdigit():
            if re.split("[.,]", cells[1])[0] != _AUTOPILOT:
                continue
            cells = cells[2:4] if len(cells) <= 5 else cells[2:]
        if not (cells and _NAME.fullmatch(name := cells[0].upper())):
            continue  # a title, or the columns' names
        try:
            (value,) = (float(cell.replace(",", ".").replace("\N{MINUS SIGN}", "-")) for cell in cells[1:])
        except ValueError:
            raise InputError(f"{path}: line {number}: {name} must have one number as its value") from None
        if values.setdefault(name, value) != value and math.isfinite(value):
            raise InputError(f"{path}: line {number}: {name} is given twice; export one vehicle only")
    if not values:
        raise InputError(
            f"{path}: holds no PX4 parameter; in QGroundControl, use Parameters, Tools, Save to file"
        )
    return values

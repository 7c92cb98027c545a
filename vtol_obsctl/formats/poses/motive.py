"""The CSV that OptiTrack's Motive exports: a row of settings, and a header of several rows."""

import re
from pathlib import Path

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.poses.columns import UNITS, Columns, choose_body, plain, unit_named
from vtol_obsctl.formats.table import Table, parse_table, split_cells

_MOST_HEADER_LINES = 40
_LAST_HEADER_LINE = re.compile(r'[\s"]*frame[ "]*([,;\t|])[ "]*time', re.IGNORECASE)
_PARTS = [("position", axis) for axis in "xyz"] + [("rotation", axis) for axis in "xyzw"]


def read_motive(path: Path, text: str, body: str | None) -> tuple[Table, Columns] | None:
    """None if the text is not Motive's."""
    *head, rest = text.split("\n", _MOST_HEADER_LINES)
    last = next((match for line in head if (match := _LAST_HEADER_LINE.match(line))), None)
    end = head.index(last.string) + 1 if last else 0
    if last is None or not re.search(r"(?i)format.?version|rigid.?body", "".join(head[:end])):
        return None
    rows = [cells for line in head[:end] if (cells := split_cells(line.replace("\u00a0", " "), last[1]))]
    settings = {plain(key): value for row in rows for key, value in zip(row[::2], row[1::2])}
    table = parse_table(path, "\n".join([*[""] * end, *head[end:], rest]))

    labelled = {plain(row[1]): row for row in rows if len(row) > 1}
    found: dict[str, dict[tuple[str, str], int]] = {}
    described = zip(labelled.get("type", ()), labelled.get("name", ()), rows[max(len(rows) - 2, 0)], rows[-1])
    for index, (kind, name, quantity, axis) in enumerate(described):
        if plain(kind) == "rigidbody":
            found.setdefault(name, {})[plain(quantity), plain(axis)] = index
    bodies = {
        name: [own[part] for part in _PARTS] for name, own in found.items() if own.keys() >= set(_PARTS)
    }
    if not bodies:
        raise InputError(
            f"{path}: is Motive's, but has no rigid body with a position and a quaternion: "
            "export the rigid bodies, with the rotation type Quaternion"
        )
    columns, units = choose_body(table, bodies, body), {"time": "s"}
    if (unit := unit_named(settings.get("lengthunits", ""))) in UNITS["length"]:
        units["length"] = str(unit)
    return table, Columns("Motive's export", [1], columns[:3], columns[3:], "xyzw", units, "y_up")

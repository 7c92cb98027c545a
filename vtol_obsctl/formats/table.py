"""Tables of numbers, as programs, spreadsheets and people save them.

Cells may be separated by commas, semicolons, tabs, bars or spaces, and may be quoted. Titles above
the header, `#` comments, empty rows, trailing separators and decimal commas are accepted. A row
that is not understood is an error that names its line: no row of data is ever skipped.
"""

import csv
import math
import re
import reprlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.text import MEGABYTE, read_text
from vtol_obsctl.geometry import Array

MAX_BYTES = 64 * MEGABYTE
MAX_LINE_LENGTH = 20_000

_SEPARATORS = (",", ";", "\t", "|", " ")
_NOT_AN_ERROR = (
    r"(?!(?:[A-Z/0]+[!?]|N/A|#+(?=.))(?:[,;|\t\"]|$| +[-+\d]))"  # a spreadsheet's #REF!, #N/A or ####
)
_COMMENT = re.compile(rf'\s*("?#{_NOT_AN_ERROR}|#+\s*$|%|//)')
_UNIT = re.compile(r"[\[(]([^\[\]()]*)[\])]$")
_BARE_UNITS = {
    "",
    "-",
    "s",
    "ms",
    "us",
    "ns",
    "m",
    "cm",
    "mm",
    "rad",
    "deg",
    "m/s",
    "rad/s",
    "m/s^2",
    "g",
    "v",
    "n",
}
_DECIMAL_COMMA = re.compile(r"[-+]?\d*,\d+([eE][-+]?\d+)?")
_TYPOGRAPHY = {"\u2212": "-", "\u00a0": " ", "\u202f": " ", "\u200b": "", "\ufeff": ""}


@dataclass(frozen=True)
class Table:
    """The rows of a file. A column is given by its index, or its name whatever the case and spacing."""

    path: Path
    names: tuple[str, ...]  # in lower case, without units; empty if there is no header
    units: tuple[str, ...]  # what stood in brackets after each name, or under it, or ""
    width: int  # cells in a typical row
    lines: list[int]  # each row's line in the file, from 1
    _rows: list[str]
    separator: str

    def __len__(self) -> int:
        return len(self._rows)

    def has(self, *names: str) -> bool:
        return set(map(_plain, names)) <= set(map(_plain, self.names))

    def error(self, row: int, problem: str) -> InputError:
        """An error that names the file and the row's line."""
        return InputError(f"{self.path}: line {self.lines[row]}: {problem}")

    def text(self, column: str | int) -> list[str]:
        index = self._index(column)
        return [cells[index] if index < len(cells) else "" for cells in self._cells()]

    def numbers(
        self, columns: Iterable[str | int], *, default: float | None = None, finite: bool = True
    ) -> Array:
        """Rows by columns. An empty or absent cell takes the default, and is an error without one."""
        indices = [self._index(column) for column in columns]
        values = np.empty((len(self), len(indices)))
        comma = None  # the first number written with a decimal comma
        for row, cells in enumerate(self._cells()):
            try:
                values[row] = [float(cells[index]) for index in indices]
            except (ValueError, IndexError):
                chosen = [cells[index] if index < len(cells) else "" for index in indices]
                values[row] = [self._number(row, i, cell, default) for i, cell in zip(indices, chosen)]
                comma = comma or next(((row, cell) for cell in chosen if "," in cell), None)
        if comma and any("." in cell for cells in self._cells() for cell in cells if _is_number(cell)):
            raise self.error(
                comma[0], f"{comma[1]} is ambiguous, as other numbers have a decimal point: use one style"
            )
        if finite and not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise self.error(row, f"{self._label(indices[column])} is {values[row, column]}, not finite")
        return values

    def _cells(self) -> Iterator[list[str]]:
        most = len(self.names) or math.inf
        for row, line in enumerate(self._rows):
            cells = split_cells(line, self.separator)
            if len(cells) > most:
                raise self.error(row, f"has {len(cells)} cells, but the header has {most}")
            yield cells

    def _index(self, column: str | int) -> int:
        if isinstance(column, int):
            return column
        names = [_plain(name) for name in self.names]
        if _plain(column) not in names:
            found = f"its columns are {', '.join(self.names)[:300]}" if self.names else "it has no header"
            raise InputError(f"{self.path}: has no column named {column}: {found}")
        if names.count(_plain(column)) > 1:
            raise InputError(f"{self.path}: has more than one column named {column}")
        return names.index(_plain(column))

    def _label(self, index: int) -> str:
        return self.names[index] if index < len(self.names) and self.names[index] else f"column {index + 1}"

    def _number(self, row: int, index: int, cell: str, default: float | None) -> float:
        if not cell:
            if default is None:
                raise self.error(row, f"{self._label(index)} is missing")
            return default
        if not _is_number(cell):
            raise self.error(row, f"{self._label(index)} is {reprlib.repr(cell)}, not a number")
        return float(cell.replace(",", "."))


def read_table(path: Path, max_bytes: int = MAX_BYTES) -> Table:
    """Read a plain or gzipped table. Raises `InputError` unless it has a row of numbers."""
    return parse_table(path, read_text(path, max_bytes))


def parse_table(path: Path, text: str) -> Table:
    if not text.isascii():
        for fancy, plain in _TYPOGRAPHY.items():
            text = text.replace(fancy, plain)
    lines = text.split("\n")
    if max(map(len, lines)) > MAX_LINE_LENGTH:
        raise InputError(f"{path}: is not a table: it has a line of over {MAX_LINE_LENGTH} characters")
    filled = [i for i, line in enumerate(lines) if line.strip(' \t,;|"')]
    content = [i for i in filled if not _COMMENT.match(lines[i])]

    sample = [lines[i] for i in content[:: len(content) // 40 + 1]]
    separator = max(_SEPARATORS, key=lambda candidate: _fitness(sample, candidate))
    widths = [len(cells) for line in sample if any(map(_is_number, cells := split_cells(line, separator)))]
    width = max(sorted(set(widths), reverse=True), key=widths.count, default=0)
    numbers = sum(map(_is_number, split_cells(sample[len(sample) // 2], separator))) if sample else 0
    first = next(
        (i for i in content[:200] if _is_data(split_cells(lines[i], separator), width, numbers)), None
    )
    if first is None:
        raise InputError(f"{path}: holds no rows of numbers")

    # The header is the nearest line above the data that is wide enough; a comment must fit exactly.
    header: list[str] = []
    below: list[str] = []  # a row of units under it
    for i in reversed(filled[: filled.index(first)]):
        cells = _header_cells(lines[i], separator)
        units_only = i != filled[0] and all(
            _UNIT.fullmatch(cell) or cell.lower() in _BARE_UNITS for cell in cells
        )
        fits = len(cells) == width or (len(cells) > width and i in content[:200])
        if fits and not units_only and not any(map(_is_number, cells)):
            header = cells
            break
        if units_only and len(cells) <= width:
            below = [cell.strip("[]() ") for cell in cells]
    rows = [i for i in content if i >= first]
    return Table(
        path,
        tuple(_UNIT.sub("", cell).strip("# ").lower() for cell in header),
        tuple(
            match[1].strip() if (match := _UNIT.search(cell)) else unit.strip("-")
            for cell, unit in zip(header, below + [""] * len(header))
        ),
        width,
        [i + 1 for i in rows],
        [lines[i] for i in rows],
        separator,
    )


def split_cells(line: str, separator: str) -> list[str]:
    """The cells up to the last one that is filled, without a comment at the end."""
    if "#" in line and '"' not in line:
        line = re.split(rf"\s#{_NOT_AN_ERROR}", line, maxsplit=1)[0]
    if '"' in line:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    else:
        cells = line.split(None if separator == " " else separator)
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def _header_cells(line: str, separator: str) -> list[str]:
    line = re.sub(r'^\s*("?)[#%/]+\s*', r"\1", line)
    if separator in " \t":  # Spaces before and inside a unit's brackets do not separate.
        line = re.sub(r" ?([\[(][^\[\]()]*[\])])", lambda unit: unit[1].replace(" ", ""), line)
    cells = split_cells(line, separator)
    return line.split() if len(cells) == 1 and separator == "\t" else cells


def _plain(name: str) -> str:
    return re.sub(r"[ _-]", "", name.lower())


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return _DECIMAL_COMMA.fullmatch(cell) is not None
    return True


def _fitness(lines: list[str], separator: str) -> tuple[float, int]:
    """The share of cells that this separator makes into numbers, then their count."""
    rows = [cells for line in lines if any(map(_is_number, cells := split_cells(line, separator)))]
    cells = [cell for row in rows for cell in row if cell]
    count = sum(map(_is_number, cells))
    return len(rows) * count / max(len(cells), 1), count


def _is_data(cells: list[str], width: int, numbers: int) -> bool:
    """A title may hold a number too. A row with a typing error must not pass for one."""
    filled = [cell for cell in cells if cell]
    count = sum(map(_is_number, filled))
    typical = len(filled) >= width and (2 * count >= len(filled) or count >= numbers)
    return count > 0 and (2 * count > len(filled) or typical)

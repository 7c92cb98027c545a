"""The one reader of pose tables. What a file leaves open is asked for, unless only one reading can be."""

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.poses.columns import READABLE, UNITS, Columns, find_columns
from vtol_obsctl.formats.poses.motive import read_motive
from vtol_obsctl.formats.table import MAX_BYTES, Table, parse_table
from vtol_obsctl.formats.text import read_text
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.sections.sensors_section import PoseParameters
from vtol_obsctl.pose_source import PoseSource

MAX_MAGNITUDE = 1e11  # of any recorded number; it keeps squares finite
_LENGTH_TOLERANCE = 0.05  # of a quaternion or a matrix's row, from rounded digits
_EPOCHS = 1e9, 4.2e9  # s from 1970 to 2001 and to 2103
_LONGEST_INTERVAL = 2.0  # s between poses, as `sensors.pose.rate` allows
_LONGEST_STEP_BACK, _MOST_OUT_OF_ORDER = 1.0, 0.1  # s, and a share of the rows: more is no hiccup
_FASTEST, _HARDEST = 80.0, 100.0  # m/s and m/s^2, beyond any multirotor
_STRIDE = 0.2  # s over which those are taken, so that noise does not count
_UPRIGHT = 0.8  # the mean cosine of the tilt in a flight
_TURNS = {"z_up": "z up", "y_up": "y up, turned to z up", "z_down": "z down, turned to z up"}


@dataclass(frozen=True)
class TableOptions:
    """The user's word, which comes before the file's."""

    quaternion_order: str | None = None
    units: dict[str, str] = field(default_factory=dict)  # by the keys of `UNITS`
    axes: str | None = None
    rate: float | None = None  # Hz, for a table with no times
    body: str | None = None


@dataclass(frozen=True)
class Poses:
    """Of the body, in SI units, with z up. Times increase."""

    times: Array
    positions: Array
    quaternions_xyzw: Array
    table: Table
    rows: NDArray[np.intp]  # of the table, one for each pose
    converted: bool  # whether the file's own positions or attitudes are other than these
    notes: list[str]


def load_poses(
    path: Path, options: TableOptions | None = None, sensor: PoseParameters | None = None
) -> Poses:
    """`sensor` gives the tracked body's mount, and the unit and axes where nothing else does."""
    options, sensor = options or TableOptions(), sensor or PoseParameters()
    table, columns = _layout(path, options.body)
    units, notes = columns.units | options.units, list[str]()
    values = table.numbers([*columns.position, *columns.attitude], default=np.nan, finite=False)
    rows = _tracked(table, columns, values, notes)
    times, rows = _in_order(table, _times(table, columns, units, options.rate, rows), rows, notes)
    positions = values[rows, :3]

    if "length" not in units and sensor.unit == "m":
        _require_metres(table, times, positions)
    quaternions = _attitudes(table, columns, units, options.quaternion_order, values[rows, 3:], rows, notes)
    sensor = replace(
        PoseParameters() if columns.of_body else sensor,
        unit=units.get("length", sensor.unit),
        axes=options.axes or columns.axes or sensor.axes,
    )
    converted = (
        sensor.unit != "m" or sensor.axes != "z_up" or any((*sensor.position, *sensor.orientation_rpy))
    )
    if converted:
        to_body = PoseSource(sensor).to_body
        pairs = list(map(to_body, positions.tolist(), quaternions.tolist()))
        positions, quaternions = (np.array(part) for part in zip(*pairs))
    reading = f"Read as {columns.kind}: {len(times)} poses in {sensor.unit}, with {_TURNS[sensor.axes]}."
    return Poses(times, positions, quaternions, table, rows, converted, [reading, *notes])


def _layout(path: Path, body: str | None) -> tuple[Table, Columns]:
    with _saying_what_is_read():
        text = read_text(path, MAX_BYTES)
    if motive := read_motive(path, text, body):
        return motive
    with _saying_what_is_read():
        table = parse_table(path, text)
    return table, find_columns(table, body)


@contextlib.contextmanager
def _saying_what_is_read() -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{error}. {READABLE}") from None


def _tracked(table: Table, columns: Columns, values: Array, notes: list[str]) -> NDArray[np.intp]:
    """A tracker that has lost its target leaves the cells empty, or writes NaN or zeros."""
    lost = np.isnan(values).any(axis=1) | (~values.any(axis=1) & (len(columns.attitude) > 3))
    if (~lost).sum() < 2:
        why = "the quaternion has length 0 or a cell is empty, so under two poses are left"
        raise table.error(int(lost.argmax()), why if lost.any() else "is the only row")
    if (huge := ~lost & ~(np.abs(values) < MAX_MAGNITUDE).all(axis=1)).any():
        raise table.error(int(huge.argmax()), "has a number that is out of range")
    if lost.any():
        notes.append(f"Left out {lost.sum()} untracked rows, the first on line {table.lines[lost.argmax()]}.")
    return np.flatnonzero(~lost)


def _times(
    table: Table, columns: Columns, units: dict[str, str], rate: float | None, rows: NDArray[np.intp]
) -> Array:
    if rate:
        return rows / rate
    if not columns.time:
        found = f"the columns {', '.join(table.names)[:300]}" if table.names else columns.kind
        raise InputError(f"{table.path}: has no times, only {found}: give the poses a second with --rate HZ")
    stamps = table.numbers(columns.time, default=np.nan, finite=False)[rows]
    if (missing := ~np.isfinite(stamps).all(axis=1)).any():
        raise table.error(rows[missing.argmax()], "the time is missing")
    if len(columns.time) == 2:
        times = stamps @ (1.0, 1e-9)
    else:
        times = stamps[:, 0] / round(
            1.0 / UNITS["time"][units.get("time") or _time_unit(table, stamps[:, 0])]
        )
    if (huge := np.abs(times) > MAX_MAGNITUDE).any():
        raise table.error(rows[huge.argmax()], "the time is out of range: is it in the wrong unit?")
    return times


def _time_unit(table: Table, stamps: Array) -> str:
    """Seconds, unless they are dates in a smaller unit."""
    step = float(np.median(np.diff(stamps)))
    for unit, size in UNITS["time"].items():
        if step * size <= _LONGEST_INTERVAL and _EPOCHS[0] <= stamps[0] * size <= _EPOCHS[1]:
            return unit
    if step > _LONGEST_INTERVAL:
        raise InputError(
            f"{table.path}: its times are {step:g} apart, so seconds would be the wrong unit, and it names "
            "no other: give --unit ms, us or ns"
        )
    return "s"


def _in_order(
    table: Table, times: Array, rows: NDArray[np.intp], notes: list[str]
) -> tuple[Array, NDArray[np.intp]]:
    behind = np.r_[-np.inf, np.maximum.accumulate(times)[:-1]] - times
    late = behind >= 0.0
    if behind.max() > _LONGEST_STEP_BACK:
        raise table.error(rows[(behind > _LONGEST_STEP_BACK).argmax()], "the time goes back by over a second")
    if late.mean() > _MOST_OUT_OF_ORDER:
        raise table.error(
            rows[late.argmax()], "the time does not increase (a spreadsheet may have rounded the stamps)"
        )
    if late.any():
        line = table.lines[rows[late.argmax()]]
        notes.append(f"Left out {late.sum()} rows whose time does not increase, the first on line {line}.")
    return times[~late], rows[~late]


def _require_metres(table: Table, times: Array, positions: Array) -> None:
    spaced = np.unique((times - times[0]) // _STRIDE, return_index=True)[1]
    if len(spaced) < 4:
        return
    steps = np.diff(times[spaced])[:, None].clip(_STRIDE)
    velocities = np.diff(positions[spaced], axis=0) / steps
    speed, acceleration = (
        np.percentile(np.linalg.norm(motion, axis=1), 75)
        for motion in (velocities, np.diff(velocities, axis=0) / steps[1:])
    )
    if speed > _FASTEST or acceleration > _HARDEST:
        raise InputError(
            f"{table.path}: names no unit for its positions, and in metres they would move at "
            f"{speed:.0f} m/s and {acceleration:.0f} m/s^2: give --unit mm, cm or m"
        )


def _attitudes(
    table: Table,
    columns: Columns,
    units: dict[str, str],
    order: str | None,
    values: Array,
    rows: NDArray[np.intp],
    notes: list[str],
) -> Array:
    if len(columns.attitude) == 3:
        if (
            "angle" not in units
            and (np.abs(values).max(axis=0) > (2.01 * np.pi, 0.51 * np.pi, 2.01 * np.pi)).any()
        ):
            raise InputError(
                f"{table.path}: names no unit for its angles, which are large for radians: "
                "give --unit deg or rad"
            )
        return Rotation.from_euler("xyz", values * UNITS["angle"][units.get("angle", "rad")]).as_quat()
    if len(columns.attitude) == 9:
        matrices = values.reshape(-1, 3, 3)
        skewed = np.abs(matrices @ matrices.swapaxes(1, 2) - np.eye(3)).max(axis=(1, 2)) > _LENGTH_TOLERANCE
        if (bad := skewed | (np.linalg.det(matrices) < 0.0)).any():
            raise table.error(rows[bad.argmax()], f"has 12 numbers that are no pose matrix. {READABLE}")
        return Rotation.from_matrix(matrices).as_quat()

    lengths = np.linalg.norm(values, axis=1)
    if (bad := np.abs(lengths - 1.0) > _LENGTH_TOLERANCE).any():
        hint = "" if table.names else f", if columns 5 to 8 are one. {READABLE}"
        raise table.error(rows[bad.argmax()], f"the quaternion has length {lengths[bad][0]:.3g}, not 1{hint}")
    values = values / lengths[:, None]
    order = columns.order or order or _order_of_tum(table, values, notes)
    return values if order == "xyzw" else np.roll(values, -1, axis=1)


def _order_of_tum(table: Table, values: Array, notes: list[str]) -> str:
    """TUM's format has no header. A file of just its shape is taken for one, unless the attitudes object."""
    w_last, w_first = (1.0 - 2.0 * np.mean(values[:, i] ** 2 + values[:, i + 1] ** 2) for i in (0, 1))
    likely = "" if (w_last > _UPRIGHT) == (w_first > _UPRIGHT) else "xyzw" if w_last > w_first else "wxyz"
    if table.names or table.separator != " " or table.width != 8 or likely == "wxyz":
        hint = f" Only {likely} makes the body upright." if likely else ""
        raise InputError(
            f"{table.path}: has no header that gives the quaternion's order, with w first or last: "
            f"give --quaternion-order xyzw or wxyz.{hint}"
        )
    notes.append(
        "With no header, the quaternion's order is TUM's, xyzw. If not, give --quaternion-order wxyz."
    )
    return "xyzw"

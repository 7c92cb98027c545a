"""A recorded motion, such as a ground truth."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation, Slerp

from vtol_obsctl.formats.poses.pose_file import MAX_MAGNITUDE
from vtol_obsctl.formats.table import Table
from vtol_obsctl.geometry import Array


@dataclass(frozen=True)
class Track:
    """One row for each time. Times increase."""

    times: Array
    positions: Array  # world
    quaternions_xyzw: Array  # body to world
    velocities: Array | None = None  # world
    angular_velocities: Array | None = None  # body

    def at(self, times: Array) -> "Track":
        """Interpolated, and held beyond both ends."""
        inside = np.clip(times, self.times[0], self.times[-1])
        return Track(
            times,
            interpolate(inside, self.times, self.positions),
            Slerp(self.times, Rotation.from_quat(self.quaternions_xyzw))(inside).as_quat(),
            *(
                None if values is None else interpolate(inside, self.times, values)
                for values in (self.velocities, self.angular_velocities)
            ),
        )


def interpolate(times: Array, known_times: Array, values: Array) -> Array:
    """Each column, linearly."""
    return np.column_stack([np.interp(times, known_times, column) for column in values.T])


def low_pass(times: Array, values: Array, cutoff: float) -> Array:
    """Each column below `cutoff` Hz, without phase lag. The samples should be about evenly spaced."""
    from scipy.signal import butter, sosfiltfilt  # It takes longer to import than most replays to load.

    rate = 1.0 / float(np.median(np.diff(times)))
    if len(times) < 20 or rate <= 2.0 * cutoff:
        return values
    return sosfiltfilt(butter(2, cutoff, fs=rate, output="sos"), values, axis=0)


def read_times(table: Table, column: str | int, per_second: float = 1.0) -> Array:
    """A column of at least two increasing stamps, in seconds."""
    times = table.numbers([column])[:, 0] / per_second
    if len(times) < 2:
        raise table.error(0, "is the only row")
    if (huge := np.flatnonzero(np.abs(times) > MAX_MAGNITUDE)).size:
        raise table.error(huge[0], "the time is out of range: is it in the wrong unit?")
    if (stuck := np.flatnonzero(np.diff(times) <= 0.0)).size:
        raise table.error(
            stuck[0] + 1, "the time does not increase (a spreadsheet may have rounded the stamps)"
        )
    return times


def read_values(table: Table, columns: list[str] | list[int]) -> Array:
    values = table.numbers(columns)
    if (huge := np.flatnonzero(np.abs(values).max(axis=1) > MAX_MAGNITUDE)).size:
        raise table.error(huge[0], "has a number that is out of range")
    return values


def read_quaternions(table: Table, columns_xyzw: list[str] | list[int]) -> Array:
    quaternions = read_values(table, columns_xyzw)
    lengths = np.linalg.norm(quaternions, axis=1)
    if (bad := np.flatnonzero(np.abs(lengths - 1.0) > 0.05)).size:
        raise table.error(bad[0], f"the quaternion has length {lengths[bad[0]]:.3g}, not 1")
    return quaternions / lengths[:, None]

"""How much later the poses are stamped than the magnetometer, which sees the same turns.

A room's steel and the motors' current bend the field by more than any delay does, but slowly, and in step
with the path. So only the quick wobbles are compared. Each signal's slope is set against the other's, whose
noise is independent of it.
"""

import numpy as np
from scipy.signal import butter, correlate, sosfiltfilt
from scipy.spatial.transform import Slerp

from vtol_obsctl.geometry import Array
from vtol_obsctl.identification.free_flight import Flight

_BAND = 1.0, 6.0  # Hz; above it, a multirotor turns by less than the sensors' noise
_STEP = 0.004  # s
_REACH = 0.3  # s on either side of the described delay
_EDGE = 0.4  # s at each end of a stretch, in which the filter settles
_LEAST_LIKENESS = 0.6  # as a correlation; with less, the wobbles are mostly noise
_BLOCKS = 12  # whose scatter gives the deviation


def read_field(flight: Flight, times: Array) -> Array:
    assert flight.fields is not None
    return np.column_stack([np.interp(times, flight.fields[:, 0], axis) for axis in flight.fields[:, 1:].T])


def compass_delay(flight: Flight, described: float) -> tuple[float, float] | None:
    """With its standard deviation. None if the flight does not show it."""
    if flight.fields is None:
        return None
    grids = [
        np.arange(times[0], times[-1], _STEP)
        for times in np.split(flight.times, np.flatnonzero(np.diff(flight.stretches)) + 1)
        if times[-1] - times[0] > 3.0 * _EDGE
    ]
    if not grids:
        return None
    field = flight.attitudes.apply(read_field(flight, flight.times - described)).mean(axis=0)
    slerp = Slerp(flight.times, flight.attitudes)
    seen, seen_slope = _wobbles([slerp(grid).apply(field, inverse=True) for grid in grids])
    read, _ = _wobbles([read_field(flight, grid - described) for grid in grids])

    most = min(round(_REACH / _STEP), len(seen) - 1)
    likeness = sum(correlate(a, b) for a, b in zip(seen.T, read.T))
    delay = described + _STEP * (np.argmax(likeness[len(seen) - 1 - most : len(seen) + most]) - most)
    read, read_slope = _wobbles([read_field(flight, grid - delay) for grid in grids])
    if not np.vdot(seen, read) > _LEAST_LIKENESS * np.linalg.norm(seen) * np.linalg.norm(read):
        return None

    leads, weights = (
        np.array([block.sum() for block in np.array_split(terms, _BLOCKS)])
        for terms in (0.5 * (read - seen) * (read_slope + seen_slope), read_slope * seen_slope)
    )
    rest = leads.sum() / weights.sum()
    scatter = np.linalg.norm(leads - rest * weights) * np.sqrt(_BLOCKS / (_BLOCKS - 1.0))
    return float(delay + rest), float(scatter / abs(weights.sum()))


def _wobbles(stretches: list[Array]) -> tuple[Array, Array]:
    """Within the band, and their slopes."""
    band, edge = butter(4, _BAND, "bandpass", fs=1.0 / _STEP, output="sos"), round(_EDGE / _STEP)
    parts = [sosfiltfilt(band, values, axis=0) for values in stretches]
    return (
        np.vstack([part[edge:-edge] for part in parts]),
        np.vstack([np.gradient(part, _STEP, axis=0)[edge:-edge] for part in parts]),
    )

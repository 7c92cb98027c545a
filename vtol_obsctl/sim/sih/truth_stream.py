"""SIH's true motion, which stock PX4 gives only over MAVLink."""

import math
import struct
from typing import NamedTuple

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Quaternion, Vector

_MAVLINK_2, _HEADER, _CHECKSUM = 0xFD, 10, 2  # a packet's first byte; bytes before and after its payload
_TIMESYNC, _HIL_STATE_QUATERNION = 111, 115
_TIME = struct.Struct("<8xq")
_STATE = struct.Struct("<8x7f3i3h")  # attitude, rate, place and velocity; PX4 leaves its time at zero


class Motion(NamedTuple):
    """With x north, y west and z up, and a forward-left-up body."""

    time: float
    attitude: Quaternion
    rate: Vector
    place: Vector  # latitude and longitude in radians, and altitude
    velocity: Vector


class TruthStream:
    """Each state takes the time of the TIMESYNC before it."""

    def __init__(self) -> None:
        self._time: float | None = None

    def read(self, datagram: bytes) -> list[Motion]:
        found = []
        while len(datagram) > _HEADER and datagram[0] == _MAVLINK_2:
            kind, end = int.from_bytes(datagram[7:_HEADER], "little"), _HEADER + datagram[1]
            payload = datagram[_HEADER:end].ljust(_STATE.size, b"\0")  # Trailing zeros are not sent.
            if kind == _TIMESYNC:
                self._time = 1e-9 * _TIME.unpack_from(payload)[0]
            elif kind == _HIL_STATE_QUATERNION and self._time is not None:
                w, x, y, z, p, q, r, north, east, up, vx, vy, vz = _STATE.unpack_from(payload)
                place = math.radians(1e-7 * north), math.radians(1e-7 * east), 1e-3 * up
                found.append(
                    Motion(self._time, (x, -y, -z, w), (p, -q, -r), place, g.scale((vx, -vy, -vz), 0.01))
                )
                self._time = None
            datagram = datagram[end + _CHECKSUM :]
        return found

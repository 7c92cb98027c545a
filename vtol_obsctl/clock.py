"""Time that goes on evenly when the caller's clock is set."""

from collections.abc import Callable

_LONGEST_TICK = 0.5  # s; no vehicle survives a longer stall, so more is a step of the clock
_EARLIEST = 0.05  # s by which a reading may come before the last, as a request's may
_SLIP = 0.05  # s between two clocks that is a step of one, and not the time taken to read them

Steady = Callable[[], float]  # a clock that is never set, such as time.monotonic


class EvenClock:
    """With a steady clock to compare with, any step shows. Without, only one that no stall explains."""

    def __init__(self, period: float, steady: Steady | None = None) -> None:
        self._period, self._steady = period, steady
        self._last: float | None = None
        self._lead = 0.0  # of the caller's clock over the steady one
        self.offset = self._earlier_offset = 0.0  # of the caller's clock from the even time

    def read(self, now: float, bridge: bool = True) -> float:
        """The even time. Unless `bridge` is set, a step is passed on."""
        step = 0.0
        if self._steady:
            lead = now - self._steady()
            step, self._lead = lead - self._lead if abs(lead - self._lead) > _SLIP else 0.0, lead
        elif self._last is not None and not -_EARLIEST < now - self._last <= _LONGEST_TICK:
            step = now - self._last - self._period
        if step and bridge and self._last is not None:
            self.offset, self._earlier_offset = self.offset + step, self.offset
        self._last = now
        return now - self.offset

    def of_stamp(self, stamp: float, t: float) -> float:
        """The even time of a stamp that arrives at t. It may have been taken before the last step."""
        if self.offset == self._earlier_offset:
            return stamp - self.offset
        return min(stamp - self.offset, stamp - self._earlier_offset, key=lambda even: abs(t - even))

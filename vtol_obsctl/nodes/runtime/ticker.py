"""When the observer and the controller tick."""

import math
import time
from collections.abc import Callable

from diagnostic_msgs.msg import DiagnosticStatus

from vtol_obsctl.nodes.runtime.base import Node, fire_in
from vtol_obsctl.nodes.runtime.lockstep import Turn
from vtol_obsctl.nodes.topics.diagnostics import OK, WARN, status

_PATIENCE = 0.1  # periods by which the timer trails an input that it has locked on to
_WINDOW = 0.3  # periods before the timer in which an input fires the tick at once
_PULL = 0.1  # of the phase error, for each input
_SLEW = 0.01  # periods by which one tick may move; also the bound on the rate's error
_MOST_EXTRA = 0.2  # ticks for frames, over the regular ones; a faster source of poses waits for those


class Ticker:
    """Calls `tick(now)` at the control rate: by the lockstep, by /clock, or by the machine's steady clock.

    On the steady clock the ticks drift into phase with the input that calls `input_arrived`, and then
    fire as it arrives, so that it does not wait half a period on average. A slow camera's frame gets
    a tick of its own.
    """

    def __init__(self, node: Node, tick: Callable[[float], None], source: str, target: str) -> None:
        """`source` and `target` are the node's place in a lockstep. Make this before any topic."""
        self._node, self._tick = node, node.guarded(tick)
        self._period = 1.0 / node.config.controller.rate
        self._due = math.inf
        self._shift = 0.0
        self._ticks_on_frames = node.config.sensors.pose.rate * self._period <= _MOST_EXTRA
        self._next_extra, self._was_extra = 0.0, False
        self.missed = self._reported = 0  # ticks skipped because the machine was too busy
        if node.config.ros.lockstep:
            self._turn = node.turn = Turn(node, source, target, self._take_turn)
        elif node.get_parameter("use_sim_time").value:
            node.create_timer(self._period, lambda: tick(node.now()))
        else:  # Not on the system's clock, where a step back would stall the timer for as long.
            self._timer = node.create_timer(self._period, self._fire, clock=node.steady_clock)

    def input_arrived(self) -> None:
        if self._due == math.inf:
            return
        early = (self._due - time.monotonic()) / self._period
        self._shift -= _PULL * math.remainder(early - _PATIENCE, 1.0)
        if early < _WINDOW:  # Through the timer, so that other waiting messages are handled first.
            fire_in(self._timer, 0.0)

    def frame_arrived(self) -> None:
        if self._ticks_on_frames and self._due < math.inf and time.monotonic() > self._next_extra:
            self._next_extra = time.monotonic() + self._period / _MOST_EXTRA
            fire_in(self._timer, 0.0)

    def report(self) -> DiagnosticStatus:
        missed, self._reported = self.missed - self._reported, self.missed
        busy = missed * self._period > 0.02
        verdict = (WARN, f"{missed} missed in a second: the machine is busy") if busy else (OK, "ok")
        return status("ticks", *verdict, missed=self.missed, scheduling=self._node.scheduling)

    def _fire(self) -> None:
        start = time.monotonic()
        if self._due == math.inf:
            self._due = start
        self._tick(self._node.now())
        skipped = math.floor((start - self._due) / self._period + _WINDOW)
        stood_in, self._was_extra = self._was_extra, skipped < 0
        if not self._was_extra:  # Else it was a frame's, and the regular one is still to come.
            self.missed += max(skipped - stood_in, 0)
            self._due += self._period * (1 + skipped + min(max(self._shift, -_SLEW), _SLEW))
            self._shift = 0.0
        fire_in(self._timer, self._due - time.monotonic())

    def _take_turn(self) -> None:
        self._tick(self._turn.time)
        self._turn.pass_on()

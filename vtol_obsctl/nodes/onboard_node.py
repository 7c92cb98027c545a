"""The observer and the controller in one process, with no message between them."""

import sys
from typing import Any

from vtol_obsctl.nodes import lockstep
from vtol_obsctl.nodes.base import Every, Node
from vtol_obsctl.nodes.controlling import Controlling
from vtol_obsctl.nodes.diagnostics import Diagnostics
from vtol_obsctl.nodes.observing import PROBLEM_RATE, Observing
from vtol_obsctl.nodes.runner import run
from vtol_obsctl.nodes.ticker import Ticker
from vtol_obsctl.signals import WrenchSample


class OnboardNode(Node):
    def __init__(self, **options: Any) -> None:
        super().__init__("onboard_node", **options)
        self._ticker = Ticker(self, self._tick, lockstep.SENSED, lockstep.COMMANDED)
        self._controlling = Controlling(self)
        self._observing = Observing(self, self._ticker.input_arrived)
        self._odometry_due, self._problem_due = Every(self.config.ros.telemetry_rate), Every(PROBLEM_RATE)
        Diagnostics(
            self, lambda: [*self._controlling.report(), *self._observing.report(), self._ticker.report()]
        )

    def close(self) -> None:
        self._controlling.close()

    def _tick(self, now: float) -> None:
        frontend, supervisor = self._observing.frontend, self._controlling.supervisor
        state = frontend.estimate(now)
        command = self._controlling.command(now, state)
        # The wrench is out, and the rest has until the next tick.
        if state and self._odometry_due.due(now):
            self._observing.publish(state)
        frontend.receive(now, WrenchSample(now, command.thrust, command.torque))
        frontend.receive(now, supervisor.contact)
        self._controlling.announce(now)
        if self._problem_due.due(now):
            supervisor.input_problem = frontend.problem(now)


def main() -> int:
    return run(OnboardNode)


if __name__ == "__main__":
    sys.exit(main())

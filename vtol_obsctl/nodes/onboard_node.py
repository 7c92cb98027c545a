"""The whole autopilot in one process, with no message between its halves."""

import sys
from typing import Any

from vtol_obsctl.autopilot import Autopilot
from vtol_obsctl.nodes.runtime import lockstep
from vtol_obsctl.nodes.runtime.base import Every, Node
from vtol_obsctl.nodes.runtime.runner import run
from vtol_obsctl.nodes.runtime.ticker import Ticker
from vtol_obsctl.nodes.topics.backup import hear_applied, hear_backup
from vtol_obsctl.nodes.topics.controlling import Controlling
from vtol_obsctl.nodes.topics.diagnostics import Diagnostics
from vtol_obsctl.nodes.topics.memory import Memory
from vtol_obsctl.nodes.topics.observing import Observing, landmarks_of


class OnboardNode(Node):
    KEEPS_GOING = REAL_TIME = TUNABLE = True
    ARGUMENTS = (("calibration", ""),)  # its file, or `none`; left out, one under ROS_HOME

    def __init__(self, **options: Any) -> None:
        super().__init__("onboard_node", **options)
        self._ticker = Ticker(self, self._tick, lockstep.SENSED, lockstep.COMMANDED)
        self._autopilot = autopilot = Autopilot(self.config, landmarks_of(self), self.steady)
        self._memory = Memory(self, autopilot, str(self.arguments["calibration"]))
        self._controlling = Controlling(self, autopilot.supervisor)
        self._observing = Observing(
            self, autopilot.frontend, self._ticker.input_arrived, self._ticker.frame_arrived
        )
        hear_backup(self, lambda word: autopilot.add_backup(self.now(), *word), autopilot.frontend.do_without)
        hear_applied(self, lambda it: autopilot.add_applied(self.now(), it.stamp, it.thrust, it.torque))
        self._odometry_due = Every(self.config.ros.telemetry_rate)
        Diagnostics(
            self, lambda: [*self._controlling.report(), *self._observing.report(), self._ticker.report()]
        )

    def close(self) -> None:
        self._controlling.close()
        self._memory.close()

    def _tick(self, now: float) -> None:
        self._controlling.command(now, lambda send: self._autopilot.step(now, send))
        # The wrench is out, and the rest has until the next tick.
        if self._autopilot.state and self._odometry_due.due(now):
            self._observing.publish(self._autopilot.state)
        self._controlling.announce(now)
        self._memory.update()
        if self.steady:  # The IMU's batch that the next tick would begin with
            self._autopilot.frontend.work_ahead(1.0 / self.config.controller.rate)


def main() -> int:
    return run(OnboardNode)


if __name__ == "__main__":
    sys.exit(main())

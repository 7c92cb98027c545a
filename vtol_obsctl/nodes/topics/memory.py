"""The onboard node's calibration, from one flight to the next."""

import os
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from vtol_obsctl.autopilot import Autopilot
from vtol_obsctl.formats.calibration_file import CalibrationFile
from vtol_obsctl.nodes.runtime.base import Node
from vtol_obsctl.nodes.runtime.priority import yield_to_ticks
from vtol_obsctl.signals import Calibration


class Memory:
    """A simulation must not teach the real vehicle, so it writes only to a file that is named."""

    def __init__(self, node: Node, autopilot: Autopilot, given: str) -> None:
        self._node, self._autopilot, self._named = node, autopilot, bool(given)
        self._file: CalibrationFile | None = None
        self._kept: Calibration | None = None
        self._writer = ThreadPoolExecutor(1, initializer=yield_to_ticks)  # A memory card may take many ticks.
        if given.lower() == "none" or not (given or node.steady):
            return
        home = Path(os.environ.get("ROS_HOME") or Path.home() / ".ros")
        path = (
            Path(given).expanduser()
            if given
            else home / "vtol_obsctl" / node.get_namespace().strip("/") / "calibration.json"
        )
        self._file = CalibrationFile(path, node.config)
        calibration, words = self._file.load()
        node.get_logger().info(words)
        if calibration:
            autopilot.frontend.start_from(calibration)

    def update(self) -> None:
        file, calibration, node = self._file, self._autopilot.calibration, self._node
        if file and calibration and calibration is not self._kept:
            self._kept = calibration
            if self._named or not node.count_publishers(node.resolve_topic_name("ground_truth")):
                self._writer.submit(lambda: node.get_logger().info(file.save(calibration)))

    def close(self) -> None:
        self._writer.shutdown()

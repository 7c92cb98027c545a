"""Gazebo as the plant. It starts a server or joins one, and has the topics of `plant_node`."""

import sys
from collections import deque
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile
from sensor_msgs.msg import Image, PointCloud2

from vtol_obsctl.errors import InputError
from vtol_obsctl.nodes.plant_node import PlantNode
from vtol_obsctl.nodes.runtime.runner import run
from vtol_obsctl.nodes.topics import outgoing
from vtol_obsctl.recordings import messages
from vtol_obsctl.sim.gazebo.gazebo_world import GazeboWorld
from vtol_obsctl.sim.gazebo.own.own_world import OwnWorld
from vtol_obsctl.sim.gazebo.own.stage import Stage
from vtol_obsctl.sim.gazebo.readings import Frame
from vtol_obsctl.sim.gazebo.server import GazeboError
from vtol_obsctl.sim.scenario import Scenario

# The history reaches a feature_node that is discovered late. It holds more images than one tick can bring.
_IMAGES = QoSProfile(depth=16, durability=DurabilityPolicy.TRANSIENT_LOCAL)


class GazeboBridge(PlantNode):
    """With a tag camera it publishes `image_raw` in place of `features`, which `feature_node` then makes."""

    ARGUMENTS = (
        *PlantNode.ARGUMENTS,
        ("gui", False),
        ("render_engine", "auto"),
        ("world", ""),
        ("model", ""),
        ("attach", False),
    )
    DESCRIPTION = "Gazebo"

    def __init__(self, **options: Any) -> None:
        super().__init__("gazebo_bridge", **options)

    def make_world(self, scenario: Scenario, seed: int) -> GazeboWorld | OwnWorld:
        given, log = self.arguments, self.get_logger()
        world: GazeboWorld | OwnWorld
        if any(own := (str(given["world"]), str(given["model"]), given["attach"] is True)):
            world, engine = OwnWorld(scenario, seed, Stage(*own)), ""
        else:
            world = GazeboWorld(scenario, seed, str(given["render_engine"]))
            engine = world.render_engine if world.camera else ""
        try:
            for warning in world.warnings:
                log.warning(warning)
            if world.file:
                renders = f", rendering with {engine}" if engine else ""
                log.info(f"Gazebo runs {world.file} in GZ_PARTITION={world.server.partition}{renders}")
            if engine:
                self._shown: deque[tuple[Frame, float]] = deque(maxlen=_IMAGES.depth)
                self._image_out = self.create_publisher(Image, "image_raw", _IMAGES)
                self.subscribe(PointCloud2, "features", self._take_features)
            if self.arguments["gui"] is True:
                self._window = world.open_window()
                self._window_opened = self._window.exit_code is None  # `gz` may fail with code 0.
                self._window_watch = self.create_timer(0.5, self._watch_window, clock=self.steady_clock)
        except BaseException:
            world.close()
            raise
        return world

    def publish(self, sample: Any) -> None:
        if self.is_covered or not isinstance(sample, Frame):
            super().publish(sample)
            return
        frame = Frame(self.epoch + sample.stamp, sample.image)
        height, width = frame.image.shape
        image = outgoing.stamped(
            Image, "camera", frame.stamp, height=height, width=width, step=width, encoding="mono8"
        )
        image.data.frombytes(frame.image.tobytes())
        self.camera_info_out.publish(
            outgoing.camera_message(self.world.plan.lens.camera, "camera", frame.stamp)
        )
        self._image_out.publish(image)
        self._shown.append((frame, self.world.truth.position[2]))
        if self.turn:  # Each image gets one answer, and the lap waits for it.
            self.turn.expect("features")

    def close(self) -> None:
        try:
            self.world.close()
        finally:
            super().close()

    def _take_features(self, message: PointCloud2) -> None:
        """For the report's annotated frames."""
        try:
            sample = messages.feature_sample(message)
        except InputError:
            return  # The observer counts it.
        for frame, height in self._shown:
            if abs(frame.stamp - sample.stamp) < 1e-6:
                self.world.camera.add(frame.image, sample, height)

    def _watch_window(self) -> None:
        if self._window.exit_code == 0 and self._window_opened:
            self.get_logger().info("Gazebo's window was closed")
            self.exit_code = 0
        elif self._window.exit_code is not None:
            self._window_watch.cancel()
            self.get_logger().warning(f"The flight goes on unseen: {self._window.obituary()}")


def main() -> int:
    return run(GazeboBridge, GazeboError)


if __name__ == "__main__":
    sys.exit(main())

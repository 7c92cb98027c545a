"""Plays a recording onto the topics that the nodes read, with its clock. It needs no rosbag2."""

import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from geometry_msgs.msg import WrenchStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import CameraInfo, Image
from std_msgs.msg import Header

from vtol_obsctl import signals as s
from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.stereo_info import stereo_fields
from vtol_obsctl.nodes.runtime.base import Every, Node
from vtol_obsctl.nodes.runtime.runner import run
from vtol_obsctl.nodes.topics import outgoing
from vtol_obsctl.nodes.topics.display import Trail
from vtol_obsctl.nodes.topics.sensor_topics import SensorTopics
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.recordings.flight_logs import open_recording
from vtol_obsctl.recordings.recording import Frame, TruthFollower

_PATIENCE = 30.0  # s of waiting for the nodes
_SETTLING = 1.0  # s for the rest of the discovery, and at the end for the last messages
_LONGEST_SILENCE = 2.0  # s; a recorder's clock can leap by years
_LAST_STAMP = 2.0**31  # s


class PlayerNode(Node):
    """It starts once an observer listens, and a vision node too if there are images. Only the inputs are
    played: the recorded estimate and orders are not.
    """

    # `topics` are choices of ROLE=TOPIC, between spaces.
    ARGUMENTS = (("bag", ""), ("topics", ""), ("rate", 1.0), ("loop", False))

    def __init__(self, **options: Any) -> None:
        super().__init__("player_node", **options)
        path, self._rate = str(self.arguments["bag"]), self.arguments["rate"]
        if not path:
            raise InputError("parameter bag is missing: the recording to play")
        if not (isinstance(self._rate, int | float) and 0.01 <= self._rate <= 100.0):
            raise InputError(f"parameter rate must be from 0.01 to 100, not {self._rate!r}")
        self._files = ExitStack()
        config = None if self.config == Config() else self.config
        self._recording = self._files.enter_context(
            open_recording(Path(path), config, str(self.arguments["topics"]).split())
        )
        for note in self._recording.notes:
            self.get_logger().info(note)

        self._sensors = SensorTopics(self, depth=100)
        self._wrench_out = self.advertise(WrenchStamped, "wrench", depth=100)
        self._contact_out = self.advertise(Header, "ground_contact", latched=True)
        sides = ["left/", "right/"] if len(self._recording.cameras) == 2 else [""]
        self._images_out = [self.advertise(Image, f"{side}image_raw") for side in sides]
        self._infos_out = [self.advertise(CameraInfo, f"{side}camera_info") for side in sides]
        self._clock_out = self.create_publisher(Clock, "/clock", 10)
        frames = self.config.ros
        self._truth = outgoing.stamped(Odometry, frames.map_frame, child_frame_id=frames.body_frame)
        self._truth_out, self._trail = (
            self.advertise(Odometry, "ground_truth"),
            Trail(self, "ground_truth_path"),
        )

        self._script = self._play()
        self._due = time.monotonic()
        self.create_timer(0.001, self._go_on, clock=self.steady_clock)

    def close(self) -> None:
        self._files.close()

    def _go_on(self) -> None:
        """After a hold-up it carries on from there: a burst would overflow the nodes' queues."""
        now = time.monotonic()
        self._due = max(self._due, now - 0.01)
        while self._due <= now and self.exit_code is None:
            pause = next(self._script, None)
            if pause is None:
                self.exit_code = 0
            else:
                self._due += pause

    def _play(self) -> Iterator[float]:
        """Yields the real seconds to wait."""
        yield from self._await(self._sensors.publishers[s.PoseSample], "an observer")
        if any(isinstance(event, Frame) for _, (_, event) in zip(range(2000), self._recording.events())):
            yield from self._await(self._images_out[0], "a feature_node")
        while True:
            yield from self._play_once()
            if not self.arguments["loop"]:
                break
        for loss in self._recording.damage:
            self.get_logger().warning(loss)
        self.get_logger().info("the recording has ended")
        yield _SETTLING

    def _await(self, publisher: Any, what: str) -> Iterator[float]:
        deadline = time.monotonic() + _PATIENCE
        while not publisher.get_subscription_count() and time.monotonic() < deadline:
            yield 0.1
        if not publisher.get_subscription_count():
            self.get_logger().warning(f"nothing listens to {publisher.topic_name}: is {what} running?")
        yield _SETTLING

    def _play_once(self) -> Iterator[float]:
        period, clock, second = 1.0 / self._recording.config.controller.rate, None, Every(1.0)
        truth = TruthFollower(self._recording.truth())
        for arrival, event in self._recording.events():
            if not 0.0 <= arrival < _LAST_STAMP:
                continue
            if clock is None or arrival > clock + _LONGEST_SILENCE:
                clock = arrival - period
            while clock < arrival:
                clock += period
                yield period / self._rate
                self._tick(clock, truth)
                if second.due(clock):
                    self._send_cameras(clock)
            if abs(getattr(event, "stamp", _LAST_STAMP)) < _LAST_STAMP:
                self._send(event)
        yield period

    def _tick(self, t: float, truth: TruthFollower) -> None:
        message = Clock()
        outgoing.set_stamp(message.clock, max(t, 0.0))
        self._clock_out.publish(message)
        if state := truth.state(t):
            self._truth_out.publish(outgoing.fill_odometry(self._truth, state))
            self._trail.add(t, state.position, state.quaternion_xyzw)

    def _send_cameras(self, t: float) -> None:
        cameras = self._recording.cameras
        infos = [outgoing.camera_message(camera, "camera", t) for camera in cameras]
        if len(cameras) == 2:
            for info, fields in zip(infos, stereo_fields(*cameras)):
                info.r, info.p = fields
        for publisher, info in zip(self._infos_out, infos):
            publisher.publish(info)

    def _send(self, event: Any) -> None:
        if isinstance(event, Frame):
            for publisher, image in zip(self._images_out, event.images):
                publisher.publish(outgoing.image_message(image, "camera", event.stamp))
        elif isinstance(event, s.WrenchSample):
            message = outgoing.stamped(WrenchStamped, self.config.ros.body_frame)
            self._wrench_out.publish(
                outgoing.fill_wrench(message, event.stamp, (0, 0, event.thrust), event.torque)
            )
        elif isinstance(event, s.ContactSample):
            self._contact_out.publish(outgoing.contact_message(event))
        else:
            self._sensors.publish(event)


def main() -> int:
    return run(PlayerNode)


if __name__ == "__main__":
    sys.exit(main())

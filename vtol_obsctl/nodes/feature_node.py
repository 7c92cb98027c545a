"""Images to `features` or, for a stereo pair, to `pose`."""

import math
import sys
from collections import Counter, deque
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, CompressedImage, Image, Imu, MagneticField, PointCloud2

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.cameras import camera_from_info, configured_cameras, stereo_from_info
from vtol_obsctl.geometry import ZERO, Floats
from vtol_obsctl.nodes.runtime.base import Node
from vtol_obsctl.nodes.runtime.image_input import ImageInput
from vtol_obsctl.nodes.runtime.runner import run
from vtol_obsctl.nodes.topics.diagnostics import ERROR, OK, WARN, Diagnostics, status
from vtol_obsctl.nodes.topics.outgoing import cloud_message, pose_message
from vtol_obsctl.recordings import messages
from vtol_obsctl.recordings.images import detection_sample, image_from_message
from vtol_obsctl.signals import FeatureSample, PoseSample
from vtol_obsctl.vision.opencv import opencv
from vtol_obsctl.vision.stereo import StereoOdometry, resting_attitude
from vtol_obsctl.vision.tracker import TagTracker

_MAX_REASONS = 32
_FEW_LOST = 0.1  # of the frames that were seen
_SAME_INSTANT = 0.002  # s between the stamps of a pair
_WAIT = 1.0  # s of pairs before the first pose, in which to hear from the IMU or a running observer


class FeatureNode(Node):
    """`vision.source` chooses its input. A bad message is counted, and never ends it."""

    KEEPS_GOING = True

    def __init__(self, **options: Any) -> None:
        super().__init__("feature_node", **options)
        opencv().setNumThreads(1)  # The other cores belong to the observer and the controller.
        self._drops: Counter[str] = Counter()
        self._frames = self._useful = 0  # since the last report
        self._problem = ""
        self._inputs: list[ImageInput] = []
        self._lost = 0  # as of the last report
        source = self.config.vision.source
        self._source = _Stereo(self) if source == "stereo" else _Tags(self)
        Diagnostics(self, self._report)

    def subscribe_images(self, topic: str, callback: Callable[[Any], None], depth: int) -> str:
        """Returns the topic that was chosen."""
        compressed = self.config.vision.compressed
        topic = self.resolve_topic_name(topic) + ("/compressed" if compressed else "")
        self._inputs.append(
            ImageInput(self, CompressedImage if compressed else Image, topic, callback, depth)
        )
        return topic

    def count_frame(self, problem: str = "") -> None:
        self._frames += 1
        self._useful += not problem
        if problem:
            self._problem = problem
            self._drops[
                problem if problem in self._drops or len(self._drops) < _MAX_REASONS else "other"
            ] += 1

    def _report(self) -> list[DiagnosticStatus]:
        frames, useful, self._frames, self._useful = self._frames, self._useful, 0, 0
        before, self._lost = self._lost, sum(source.lost for source in self._inputs)
        reliable = all(source.reliable for source in self._inputs)
        if not frames and self.config.ros.lockstep:  # A slow simulation may send none in a real second.
            level, message = OK, "waiting for the simulation"
        elif not frames:
            level, message = ERROR, f"nothing on {self._source.topic}: {self._source.hint}"
        elif useful < frames:
            level, message = WARN if useful else ERROR, self._problem
        elif (lost := self._lost - before) > _FEW_LOST * frames:
            cause = "this computer is too slow for them" + ", or the driver publishes best effort" * (
                not reliable
            )
            level, message = WARN, f"{lost} frames lost in a second: {cause}"
        else:
            level, message = OK, "ok"
        drops = {f"dropped: {reason}": count for reason, count in self._drops.items()}
        return [status("camera", level, message, frames=frames, useful=useful, lost=self._lost, **drops)]


class _Tags:
    """Every image gets one `features` message, empty if need be: a lockstep waits for it."""

    def __init__(self, node: FeatureNode) -> None:
        self._node, self._family = node, node.config.vision.family
        self._publisher = node.advertise(PointCloud2, "features")
        self._camera = next(iter(configured_cameras(node.config)), None)
        self._no_camera = "no camera_info yet"
        if self._camera is None:
            node.subscribe(CameraInfo, "camera_info", self._calibrate, depth=1)
        if node.config.vision.source == "tags":
            self._tracker = TagTracker(node.config)
            self.topic = node.subscribe_images("image_raw", partial(self._answer, self._detect), depth=1)
            self.hint = "start the camera's driver, remap the topic, or change vision.compressed"
            return
        try:
            from apriltag_msgs.msg import AprilTagDetectionArray
        except ImportError:
            raise InputError(
                "vision.source is apriltag_ros, but its messages are not installed: "
                "apt install ros-$ROS_DISTRO-apriltag-msgs"
            ) from None
        self.topic, self.hint = (
            node.resolve_topic_name("detections"),
            "start apriltag_ros, or remap the topic",
        )
        node.subscribe(AprilTagDetectionArray, "detections", partial(self._answer, self._convert), depth=1)

    def _calibrate(self, message: CameraInfo) -> None:
        try:
            self._camera = camera_from_info(message, self._node.config.vision.lens)
        except InputError as error:
            self._no_camera = f"camera_info: {error}"

    def _detect(self, message: Any) -> FeatureSample:
        image = image_from_message(message)
        if self._camera:
            self._camera.check_size(image)
        return self._tracker.track(messages.seconds(message.header.stamp), image)

    def _convert(self, message: Any) -> FeatureSample:
        if self._camera is None:
            raise InputError(self._no_camera)
        return detection_sample(message, self._camera, self._family)

    def _answer(self, read: Callable[[Any], FeatureSample], message: Any) -> None:
        try:
            sample = read(message)
            problem = "" if len(sample.ids) else f"no tag of family {self._family} in view"
        except (InputError, opencv().error) as error:
            sample, problem = FeatureSample(0.0, np.empty(0, np.int64), np.empty((0, 2))), str(error)
        cloud = cloud_message(sample, "")
        cloud.header = message.header
        self._publisher.publish(cloud)
        self._node.count_frame(problem)


class _Stereo:
    """The map of natural features lives here, so the observer gets poses and gives back its estimate."""

    def __init__(self, node: FeatureNode) -> None:
        self._node, config = node, node.config
        self._publisher = node.advertise(PoseStamped, "pose")
        self._cameras = configured_cameras(config)[:2]
        self._odometry: StereoOdometry | None = None
        if len(self._cameras) == 1:
            raise InputError(f"{config.vision.calibration}: has one camera, and a stereo pair needs two")
        if self._cameras:
            try:
                StereoOdometry(config, self._cameras[0], self._cameras[1])
            except InputError as error:
                raise InputError(f"{config.vision.calibration}: {error}") from None

        self._latest: dict[str, Any] = {}  # by topic
        self._images: dict[str, deque[Any]] = {side: deque(maxlen=3) for side in ("left", "right")}
        topics = [
            node.subscribe_images(f"{side}/image_raw", partial(self._pair, side), depth=2)
            for side in self._images
        ]
        self.topic = " and ".join(topics)
        self.hint = f"both are needed, with stamps within {_SAME_INSTANT * 1e3:g} ms of each other"
        for kind, topic in (
            (Odometry, "odom"),
            (CameraInfo, "left/camera_info"),
            (CameraInfo, "right/camera_info"),
        ):
            node.subscribe(kind, topic, partial(self._latest.__setitem__, topic), depth=1)

        self._first_stamp = math.inf
        self._forces: deque[Floats] = deque(maxlen=200)
        self._fields: deque[Floats] = deque(maxlen=200)
        self._until_started = []
        if config.sensors.accelerometer:
            self._until_started.append(node.subscribe(Imu, "imu/data_raw", self._take_force))
        if config.sensors.magnetometer:
            self._until_started.append(node.subscribe(MagneticField, "imu/mag", self._take_field))

    def _take_force(self, message: Imu) -> None:
        self._forces.append(messages.imu_sample(message, gyro=False).specific_force)

    def _take_field(self, message: MagneticField) -> None:
        self._fields.append(messages.magnetic_sample(message).field)

    def _pair(self, side: str, message: Any) -> None:
        stamp = messages.seconds(message.header.stamp)
        others = self._images["right" if side == "left" else "left"]
        partner = next(
            (m for m in others if abs(messages.seconds(m.header.stamp) - stamp) <= _SAME_INSTANT), None
        )
        if partner is None:
            self._images[side].append(message)
            return
        while others.popleft() is not partner:
            pass
        try:
            self._node.count_frame(
                self._track(*((message, partner) if side == "left" else (partner, message)))
            )
        except (InputError, opencv().error) as error:
            self._node.count_frame(str(error))

    def _track(self, left: Any, right: Any) -> str:
        """Publish the pair's pose, or return why there is none."""
        stamp = messages.seconds(left.header.stamp)
        self._odometry = self._odometry or self._start(stamp)
        predicted = messages.odometry_state(self._latest["odom"]) if "odom" in self._latest else None
        fix = self._odometry.track(stamp, image_from_message(left), image_from_message(right), predicted)
        if fix.pose:
            sample = PoseSample(stamp, fix.pose.position, fix.pose.attitude)
            self._publisher.publish(pose_message(sample, self._node.config.ros.map_frame))
        return fix.reason

    def _start(self, stamp: float) -> StereoOdometry:
        config, latest = self._node.config, self._latest
        self._first_stamp = min(self._first_stamp, stamp)
        if not (self._cameras or {"left/camera_info", "right/camera_info"} <= latest.keys()):
            raise InputError("no left/camera_info and right/camera_info yet")
        if stamp - self._first_stamp < _WAIT:
            raise InputError("starting")
        left, right = self._cameras or stereo_from_info(
            latest["left/camera_info"], latest["right/camera_info"], config.vision.lens
        )
        attitude = resting_attitude(config, self._forces, self._fields)
        odometry = StereoOdometry(config, left, right, (ZERO, attitude))
        for subscription in self._until_started:
            self._node.destroy_subscription(subscription)
        return odometry


def main() -> int:
    return run(FeatureNode)


if __name__ == "__main__":
    sys.exit(main())

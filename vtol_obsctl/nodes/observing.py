"""The observer's topics, on whichever node runs it."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, TransformStamped, WrenchStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import CameraInfo, Imu, MagneticField, PointCloud2

from vtol_obsctl.errors import InputError
from vtol_obsctl.estimation.frontend import Frontend
from vtol_obsctl.formats import messages
from vtol_obsctl.formats.cameras import camera_from_info, configured_cameras
from vtol_obsctl.geometry import Array
from vtol_obsctl.nodes import outgoing
from vtol_obsctl.nodes.base import Every, Node
from vtol_obsctl.nodes.diagnostics import input_status
from vtol_obsctl.nodes.display import Trail, publish_map
from vtol_obsctl.signals import Sample, State

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

PROBLEM_RATE = 2.0  # Hz at which the inputs are judged fit or unfit to arm on


class Observing:
    """Subscribes to the sensors, and publishes an estimate when asked."""

    def __init__(self, node: Node, landmarks: Mapping[int, Array] | None, paced: Callable[[], None]) -> None:
        """`paced` is called after each message of the fastest sensor."""
        self._node, config = node, node.config
        self.frontend = Frontend(config, landmarks)
        sensors, gyro = config.sensors, config.sensors.gyro.mode != "unused"
        imu = sensors.accelerometer or gyro
        # The order matters: landmarks are reconstructed with the IMU's readings of the same instant.
        if sensors.magnetometer:
            self.listen(MagneticField, "imu/mag", "magnetometer", messages.magnetic_sample)
        if imu:
            self.listen(Imu, "imu/data_raw", "imu", partial(messages.imu_sample, gyro=gyro), paced)
        if cameras := configured_cameras(config):
            self.frontend.set_camera(cameras[0])
        else:
            node.subscribe(CameraInfo, "camera_info", self._set_camera, depth=1)
        after_pose = None if imu else paced
        self.listen(PointCloud2, "features", "features", messages.feature_sample, after_pose)
        self.listen(PointCloud2, "landmarks", "landmarks", messages.landmark_sample, after_pose)
        self.listen(PoseStamped, "pose", "pose", messages.pose_sample, after_pose)

        frames = config.ros
        self._odometry = outgoing.stamped(Odometry, frames.map_frame, child_frame_id=frames.body_frame)
        self._disturbance = outgoing.stamped(WrenchStamped, frames.body_frame)
        self._disturbance_out = node.advertise(WrenchStamped, "disturbance")
        self._odometry_out = node.advertise(Odometry, "odom")
        self._trail = Trail(node, "path")
        self._tf_due, self._tf_out = Every(frames.telemetry_rate), None
        if frames.publish_tf and TFMessage is None:
            node.get_logger().info("tf2_msgs is not installed, so there will be no TF; `odom` has the pose")
        elif frames.publish_tf:
            self._tf_out = node.create_publisher(TFMessage, "/tf", 100)
            link = outgoing.stamped(TransformStamped, frames.map_frame, child_frame_id=frames.body_frame)
            self._tf = TFMessage(transforms=[link])
        if landmarks:
            publish_map(node, landmarks)
        if config.vehicle is None:
            node.get_logger().info("the parameters describe no vehicle, so the observer runs without a model")

    def listen(
        self,
        kind: type,
        topic: str,
        name: str,
        convert: Callable[[Any], Sample],
        then: Callable[[], None] | None = None,
        latched: bool = False,
    ) -> None:
        """Feed a topic to the frontend, which counts its drops under `name`."""

        def receive(message: Any) -> None:
            try:
                self.frontend.receive(self._node.now(), convert(message))
            except InputError as error:
                self.frontend.drop(name, str(error))
            if then:
                then()

        self._node.subscribe(kind, topic, receive, depth=100, latched=latched)

    def publish(self, state: State) -> None:
        """The odometry comes last, since its arrival fires the controller's tick."""
        t, odometry = state.time, self._odometry
        self._disturbance_out.publish(
            outgoing.fill_wrench(self._disturbance, t, state.disturbance_force, state.disturbance_torque)
        )
        if covariance := self.frontend.observer.covariance(t):
            odometry.pose.covariance[:], odometry.twist.covariance[:] = (part.ravel() for part in covariance)
        self._odometry_out.publish(outgoing.fill_odometry(odometry, state))
        self._trail.add(t, state.position, state.quaternion_xyzw)
        if self._tf_out and self._tf_due.due(t):
            link = self._tf.transforms[0]
            link.header.stamp = odometry.header.stamp
            outgoing.set_vector(link.transform.translation, state.position)
            link.transform.rotation = odometry.pose.pose.orientation
            self._tf_out.publish(self._tf)

    def report(self) -> Iterator[DiagnosticStatus]:
        return map(input_status, self.frontend.diagnostics(self._node.now()))

    def _set_camera(self, message: CameraInfo) -> None:
        try:
            self.frontend.set_camera(camera_from_info(message))
        except InputError as error:
            self.frontend.drop("camera_info", str(error))

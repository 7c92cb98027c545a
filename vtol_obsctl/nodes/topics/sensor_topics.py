"""The sensors' topics from the sending side, for a plant or a player."""

from typing import Any

from geometry_msgs.msg import PoseStamped
from sensor_msgs.msg import FluidPressure, Imu, MagneticField, PointCloud2, Range

from vtol_obsctl import signals as s
from vtol_obsctl.nodes.runtime.base import Node
from vtol_obsctl.nodes.topics import outgoing


class SensorTopics:
    def __init__(self, node: Node, depth: int = 10) -> None:
        frames = node.config.ros
        self.camera_frame = camera = "camera" if node.config.sensors.camera else frames.body_frame
        topics: dict[type, tuple[type, str, Any, str]] = {
            s.ImuSample: (Imu, "imu/data_raw", outgoing.imu_message, "imu"),
            s.MagneticSample: (MagneticField, "imu/mag", outgoing.magnetic_message, "imu"),
            s.PoseSample: (PoseStamped, "pose", outgoing.pose_message, frames.map_frame),
            s.LandmarkSample: (PointCloud2, "landmarks", outgoing.cloud_message, camera),
            s.FeatureSample: (PointCloud2, "features", outgoing.cloud_message, camera),
        }
        if height := node.config.sensors.height:
            kind, convert = (
                (Range, outgoing.range_message)
                if height.source == "range"
                else (FluidPressure, outgoing.pressure_message)
            )
            topics[s.HeightSample] = kind, height.topic, convert, frames.body_frame
        self.publishers = {
            sample: node.advertise(kind, topic, depth) for sample, (kind, topic, *_) in topics.items()
        }
        self._ways = {sample: (convert, frame) for sample, (*_, convert, frame) in topics.items()}

    def publish(self, sample: s.Sample) -> None:
        convert, frame = self._ways[type(sample)]
        self.publishers[type(sample)].publish(convert(sample, frame))

"""What is published for RViz."""

import struct
from collections import deque
from collections.abc import Mapping

import numpy as np
from nav_msgs.msg import Path
from sensor_msgs.msg import PointCloud2

from vtol_obsctl.geometry import IDENTITY, Array, Floats
from vtol_obsctl.nodes.runtime.base import Every, Node
from vtol_obsctl.nodes.topics import wire
from vtol_obsctl.nodes.topics.outgoing import cloud_message
from vtol_obsctl.recordings import cdr
from vtol_obsctl.signals import LandmarkSample

_POSE_RATE, _PUBLISH_RATE, _POSES = 10.0, 2.0, 600


class Trail:
    """The last minute of a path.

    Poses are kept serialised: converting 600 of them for each message would cost the control loop a tick.
    """

    def __init__(self, node: Node, topic: str) -> None:
        self._publisher = node.create_publisher(Path, topic, 1)
        self._keep, self._send = Every(_POSE_RATE), Every(_PUBLISH_RATE)
        self._poses: deque[tuple[bytes, bytes]] = deque(maxlen=_POSES)
        self._time = 0.0
        self._frame = node.config.ros.map_frame

    def add(self, t: float, position: Floats, quaternion_xyzw: Floats = IDENTITY) -> None:
        if not self._keep.due(t):
            return
        if t < self._time:  # A bag has looped.
            self._poses.clear()
        self._time = t
        header = wire.header(t, self._frame)
        self._poses.append((header, struct.pack("<7d", *position, *quaternion_xyzw)))
        if self._send.due(t) and self._publisher.get_subscription_count():
            body = bytearray(header + bytes(-len(header) % 4) + struct.pack("<I", len(self._poses)))
            for stamp, pose in self._poses:  # CDR aligns each number to its own size.
                body += stamp + bytes(-(len(body) + len(stamp)) % 8) + pose
            self._publisher.publish(cdr.LITTLE_ENDIAN + body)


def publish_map(node: Node, landmarks: Mapping[int, Array]) -> None:
    sample = LandmarkSample(node.now(), np.array(list(landmarks)), np.array(list(landmarks.values())))
    node.latch(PointCloud2, "landmark_map").publish(cloud_message(sample, node.config.ros.map_frame))

"""Bags as other recorders write them, and a motion to put in them."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from vtol_obsctl.cli.playback import Playback
from vtol_obsctl.recordings.bags.transforms import DEFINITION, TF_TYPES
from vtol_obsctl.recordings.flight_logs import open_recording
from vtol_obsctl.recordings.messages import nanoseconds, time_fields
from vtol_obsctl.signals import State

EPOCH = 1_700_000_000.0
FIELD = np.array([0.0, 22e-6, -44e-6])


def position(t):
    return np.array([np.sin(t), np.cos(t), 1.0 + 0.1 * t])


def attitude(t):
    return Rotation.from_euler("xyz", [0.2 * np.sin(t), 0.1, 1.0 + 0.5 * t])


class Messages:
    """Builds standard messages; the fields that are not given are zero."""

    def __init__(self, ros1=False):
        typesys = pytest.importorskip("rosbags.typesys")
        self.ros1 = ros1
        self.store = typesys.get_typestore(typesys.Stores.ROS1_NOETIC if ros1 else typesys.Stores.ROS2_JAZZY)
        if ros1:
            self.store.register(typesys.get_types_from_msg(DEFINITION, TF_TYPES[0]))

    def make(self, kind, **given):
        name = kind if "/msg/" in kind else kind.replace("/", "/msg/")
        fields = {}
        for field, (node, detail) in self.store.fielddefs[name][1]:
            value = given.get(field.lower())
            if node.name == "NAME" and not hasattr(value, "__msgtype__"):
                parts = (
                    value if isinstance(value, dict) else dict(zip("xyzw", () if value is None else value))
                )
                value = self.make(detail, **parts)
            elif value is None and node.name == "BASE":
                value = {"string": "", "float64": 0.0, "bool": False}.get(detail[0], 0)
            elif value is None:
                value = np.zeros(detail[1]) if node.name == "ARRAY" else np.zeros(0, np.uint8)
            fields[field] = value
        return self.store.types[name](**fields)

    def stamped(self, kind, stamp, frame="", **given):
        return self.make(kind, header={"stamp": time_fields(stamp), "frame_id": frame}, **given)

    def pose(self, t, kind="geometry_msgs/PoseStamped", epoch=EPOCH, offset=0.0):
        place, turn = position(t) + offset, attitude(t).as_quat()
        if kind.endswith("TransformStamped"):
            return self.stamped(kind, epoch + t, transform={"translation": place, "rotation": turn})
        pose = {"position": place, "orientation": turn}
        return self.stamped(kind, epoch + t, pose=pose if kind.endswith("/PoseStamped") else {"pose": pose})

    def poses(self, topic="/pose", seconds=2.0, latency=0.03, **options):
        """Rows of arrival, topic and message, at 30 Hz."""
        return [
            (EPOCH + t + latency, topic, self.pose(t, **options)) for t in np.arange(0.0, seconds, 1 / 30)
        ]

    def imu(self, seconds=2.0, rate=(0.0, 0.0, 0.5), mount=(0.0, 0.0, 0.0)):
        rows = []
        for t in np.arange(0.0, seconds, 0.02):
            to_sensor = (attitude(t) * Rotation.from_euler("xyz", mount)).inv()
            force = to_sensor.apply([-np.sin(t), -np.cos(t), 9.81])
            imu = self.stamped("sensor_msgs/Imu", EPOCH + t, linear_acceleration=force, angular_velocity=rate)
            field = self.stamped(
                "sensor_msgs/MagneticField", EPOCH + t, magnetic_field=to_sensor.apply(FIELD)
            )
            rows += [(EPOCH + t + 0.001, "/imu", imu), (EPOCH + t + 0.002, "/mag", field)]
        return rows

    def image(self, stamp, grey):
        height, width = grey.shape
        layout = {"height": height, "width": width, "step": width, "encoding": "mono8"}
        return self.stamped("sensor_msgs/Image", stamp, data=grey.ravel(), **layout)

    def camera_info(self, camera, baseline=0.0):
        projection = np.column_stack((camera.matrix, (-camera.matrix[0, 0] * baseline, 0.0, 0.0)))
        lens = {"d": camera.distortion[:5], "k": camera.matrix.ravel(), "r": np.eye(3).ravel()}
        size = dict(zip(("width", "height"), camera.size))
        kind = "sensor_msgs/CameraInfo"
        return self.stamped(kind, EPOCH, distortion_model="plumb_bob", p=projection.ravel(), **lens, **size)

    def write(self, path, rows, storage="MCAP", compression=None, in_order=True):
        """A message that is bytes is written as it is, on a topic that has had a proper one."""
        from rosbags import rosbag1, rosbag2

        if self.ros1:
            writer, serialize = rosbag1.Writer(path), self.store.serialize_ros1
            if compression:
                writer.set_compression(rosbag1.Writer.CompressionFormat[compression])
                writer.chunk_threshold = 4096
        else:
            writer = rosbag2.Writer(path, version=8, storage_plugin=rosbag2.StoragePlugin[storage])
            serialize = self.store.serialize_cdr
            if compression:
                writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        connections = {}
        with writer:
            for arrival, topic, message in sorted(rows, key=lambda row: row[0]) if in_order else rows:
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        topic, message.__msgtype__, typestore=self.store
                    )
                data = message if isinstance(message, bytes) else serialize(message, message.__msgtype__)
                writer.write(connections[topic], nanoseconds(arrival), data)
        return path


class Replayed:
    """A replay at 50 Hz, with no files written."""

    def __init__(self, path, config=None, topics=()):
        with open_recording(path, config, topics) as self.recording:
            self.playback = Playback(self.recording)
            self.states = [item for _, item in self.playback.run(50.0) if isinstance(item, State)]
            self.truth = list(self.recording.truth())
        self.config, self.drops = self.recording.config, self.playback.drops()
        self.notes = " ".join(self.recording.origin + self.recording.notes + self.playback.notes)
        self.table = np.array(
            [(s.time, *s.position, *s.quaternion_xyzw, *s.angular_velocity) for s in self.states]
        )

    def final_error(self, epoch=EPOCH):
        return np.linalg.norm(self.states[-1].position - position(self.states[-1].time - epoch))

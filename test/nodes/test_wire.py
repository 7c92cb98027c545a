import numpy as np
import pytest

pytest.importorskip("rclpy", reason="the nodes need ROS 2")

from geometry_msgs.msg import WrenchStamped
from hypothesis import given
from hypothesis import strategies as st
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import Imu, MagneticField

from vtol_obsctl import InputError
from vtol_obsctl.nodes.topics import outgoing, wire
from vtol_obsctl.recordings import messages
from vtol_obsctl.signals import ImuSample, LandmarkSample

VECTORS = st.tuples(*[st.floats(allow_nan=False)] * 3)
FRAMES = st.text("abé/_", max_size=20)
TIMES = st.floats(0.0, 2e9)


@given(
    TIMES, FRAMES, VECTORS, VECTORS, st.booleans(), st.sampled_from([0.0, -1.0]), st.sampled_from([0.0, -1.0])
)
def test_bytes_read_as_their_messages_do(t, frame, a, b, gyro, no_rate, no_force):
    imu, field = outgoing.stamped(Imu, frame, t), outgoing.stamped(MagneticField, frame, t)
    outgoing.set_vector(imu.angular_velocity, a)
    outgoing.set_vector(imu.linear_acceleration, b)
    imu.angular_velocity_covariance[0], imu.linear_acceleration_covariance[0] = no_rate, no_force
    outgoing.set_vector(field.magnetic_field, a)
    wrench = outgoing.fill_wrench(outgoing.stamped(WrenchStamped, frame), t, a, b)
    assert repr(wire.imu_sample(serialize_message(imu), gyro)) == repr(messages.imu_sample(imu, gyro=gyro))
    assert wire.magnetic_sample(serialize_message(field)) == messages.magnetic_sample(field)
    assert wire.wrench_sample(serialize_message(wrench)) == messages.wrench_sample(wrench)
    assert deserialize_message(wire.wrench_bytes(t, frame, *a, *b), WrenchStamped) == wrench


def test_a_big_endian_sender_is_understood_and_a_cut_message_is_refused():
    big = b"\0\0\0\0" + b"\0\0\0\7" + bytes(4) + b"\0\0\0\1" + bytes(4) + b"\x3f\xf0" + bytes(94)
    sample = wire.magnetic_sample(big)
    assert (sample.stamp, sample.field) == (7.0, (1.0, 0.0, 0.0))
    with pytest.raises(InputError, match="cannot be decoded"):
        wire.imu_sample(serialize_message(Imu())[:100], False)


@pytest.mark.parametrize("frame", ["", "a", "cam", "camera"])
def test_a_cloud_reads_as_rclpy_reads_it_and_a_cut_one_is_refused(frame):
    sample = LandmarkSample(12.5, np.array([3, 7]), np.array([[1.0, 2, 3], [4, 5, 6]]), np.array([0.5, 2.0]))
    data = serialize_message(outgoing.cloud_message(sample, frame))
    read = wire.landmark_sample(data)
    assert (read.stamp, read.ids.tolist(), read.weights.tolist()) == (12.5, [3, 7], [0.5, 2.0])
    assert read.points.tolist() == sample.points.tolist()
    for size in range(4, len(data) - 8, 7):
        with pytest.raises(InputError):
            wire.landmark_sample(data[:size])


@pytest.mark.parametrize("rate", [None, (0.1, 0.2, 0.3)])
def test_an_imu_is_written_as_rclpy_writes_it(rate):
    sample = ImuSample(3.25, (1.0, 2.0, 3.0), rate)
    assert deserialize_message(wire.imu_bytes(sample, "imu"), Imu) == outgoing.imu_message(sample, "imu")

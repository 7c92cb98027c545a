from types import SimpleNamespace as Message

import numpy as np
import pytest
from bag_makers import EPOCH, Messages, attitude, position
from hypothesis import given
from hypothesis import strategies as st

from vtol_obsctl import InputError
from vtol_obsctl.recordings import messages
from vtol_obsctl.signals import FeatureSample, LandmarkSample

HEADER = Message(stamp=Message(sec=3, nanosec=500_000_000))
SEEN = LandmarkSample(3.5, np.array([7, 2**32 - 1]), np.array([[0.1, 2, 3], [4, 5, 6]]), np.array([0.3, 1]))


def cloud(sample=SEEN, **changes):
    return Message(header=HEADER, **messages.cloud_fields(sample, Message) | changes)


def field(name, offset, datatype=7):
    return Message(name=name, offset=offset, datatype=datatype)


@given(st.floats(0.0, 2e9))
def test_a_transmitted_stamp_survives_transmission(t):
    stamp = messages.as_transmitted(FeatureSample(t, np.zeros(0, int), np.zeros((0, 2)))).stamp
    assert abs(stamp - t) <= 1e-9
    assert messages.seconds(Message(**messages.time_fields(stamp))) == stamp


def test_clouds_come_back_exactly_as_transmitted():
    sent, received = messages.as_transmitted(SEEN), messages.landmark_sample(cloud())
    assert received.stamp == 3.5
    for name in ("ids", "points", "weights"):
        assert np.array_equal(getattr(received, name), getattr(sent, name))
    features = FeatureSample(3.5, np.array([4]), np.array([[320.25, 7.5]]))
    assert messages.feature_sample(cloud(features)).pixels.tolist() == [[320.25, 7.5]]
    assert (
        messages.feature_sample(cloud(FeatureSample(3.5, np.zeros(0, int), np.zeros((0, 2))))).ids.size == 0
    )


def test_any_layout_is_read():
    """Big-endian, reordered, with padding after each point and each row, and ids as floats."""
    rows = np.zeros((2, 7), ">f8")
    rows[:, :4] = (3, 2, 1, 10), (6, 5, 4, 11)
    fields = [field(name, 8 * i, 8) for i, name in enumerate(("z", "y", "x", "id"))]
    layout = {"height": 2, "width": 1, "point_step": 40, "row_step": 56, "is_bigendian": True}
    sample = messages.landmark_sample(cloud(fields=fields, data=rows.tobytes(), **layout))
    assert (sample.ids.tolist(), sample.points.tolist(), sample.weights) == (
        [10, 11],
        [[1, 2, 3], [4, 5, 6]],
        None,
    )


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"data": b"short"}, "less data"),
        ({"width": 10**6}, "over 10000 points"),
        ({"fields": [field("x", 4)]}, "without the field id"),
        ({"fields": [field("id", 18)]}, "outside its point"),
        ({"fields": [field("id", 0, 99)]}, "unknown type"),
        ({"fields": [field(name, 4) for name in ("id", "x", "y", "z")]}, "not whole numbers"),
    ],
)
def test_a_malformed_cloud_is_refused_with_its_reason(changes, reason):
    with pytest.raises(InputError, match=reason):
        messages.landmark_sample(cloud(**changes))


@pytest.mark.parametrize("ros1", [False, True])
@pytest.mark.parametrize(
    "kind",
    [
        "geometry_msgs/PoseStamped",
        "geometry_msgs/PoseWithCovarianceStamped",
        "geometry_msgs/TransformStamped",
        "nav_msgs/Odometry",
    ],
)
def test_each_pose_message_gives_its_pose(kind, ros1):
    sample = messages.pose_sample(Messages(ros1).pose(0.5, kind))
    assert sample.stamp == EPOCH + 0.5
    assert [*sample.position, *sample.quaternion_xyzw] == [*position(0.5), *attitude(0.5).as_quat()]


def test_odometry_velocity_is_turned_into_the_world():
    pose, twist = {"orientation": (0, 0, 0.5**0.5, 0.5**0.5)}, {"linear": (1, 0, 0), "angular": (0.1, 0, 0)}
    message = Messages().stamped("nav_msgs/Odometry", 1.0, pose={"pose": pose}, twist={"twist": twist})
    state = messages.odometry_state(message)
    assert [*state.velocity, *state.angular_velocity] == pytest.approx([0, 1, 0, 0.1, 0, 0])


def test_a_rate_is_read_only_when_it_is_asked_for_and_present():
    message = Messages().imu(0.01)[0][2]
    assert messages.imu_sample(message, gyro=False).angular_velocity is None
    assert messages.imu_sample(message, gyro=True).angular_velocity == (0.0, 0.0, 0.5)
    message.angular_velocity_covariance[0] = -1.0
    assert messages.imu_sample(message, gyro=True).angular_velocity is None


def test_contact_is_ground_or_air_and_nothing_else():
    assert messages.contact_sample(Message(stamp=HEADER.stamp, frame_id="ground")).on_ground
    assert not messages.contact_sample(Message(stamp=HEADER.stamp, frame_id="air")).on_ground
    with pytest.raises(InputError, match="neither"):
        messages.contact_sample(Message(stamp=HEADER.stamp, frame_id="map"))

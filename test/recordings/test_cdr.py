import numpy as np
import pytest

from vtol_obsctl.recordings import cdr

typesys = pytest.importorskip("rosbags.typesys", reason="rosbags is not installed: pip install rosbags")


@pytest.mark.parametrize("frame", ["", "map", "odom", "a/longer_name"])
@pytest.mark.parametrize("child", ["", "b", "base_link"])
def test_odometry_is_read_whatever_the_lengths_of_its_names(frame, child):
    store = typesys.get_typestore(typesys.Stores.ROS2_JAZZY)

    def make(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def geometry(name, *fields):
        return make(f"geometry_msgs/{name}", *fields)

    pose = geometry("Pose", geometry("Point", 1.0, 2.0, 3.0), geometry("Quaternion", 4.0, 5.0, 6.0, 7.0))
    twist = geometry("Twist", geometry("Vector3", 8.0, 9.0, 10.0), geometry("Vector3", 11.0, 12.0, 13.0))
    message = make(
        "nav_msgs/Odometry",
        make("std_msgs/Header", make("builtin_interfaces/Time", 7, 500_000_000), frame),
        child,
        geometry("PoseWithCovariance", pose, np.full(36, -1.0)),
        geometry("TwistWithCovariance", twist, np.full(36, -1.0)),
    )
    data = bytes(store.serialize_cdr(message, "nav_msgs/msg/Odometry"))
    assert cdr.odometry_numbers(data) == (7.5, *range(1, 14))
    assert cdr.odometry_numbers(data[:-1]) is None
    assert (
        cdr.odometry_numbers(
            bytes(store.serialize_cdr(message, "nav_msgs/msg/Odometry", little_endian=False))
        )
        is None
    )

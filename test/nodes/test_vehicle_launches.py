"""onboard.launch.py and replay.launch.py, through the real `ros2 launch`."""

import os
import signal

import pytest

pytest.importorskip("rclpy", reason="the nodes need ROS 2")

from launches import Launch, installed

from vtol_obsctl import load_config
from vtol_obsctl.formats.config_file import dump_config
from vtol_obsctl.formats.shipped import find_config


def test_on_board_it_starts_disarmed_outlives_vision_and_ends_on_ctrl_c(tmp_path):
    file = tmp_path / "from a simulation.yaml"
    file.write_text(dump_config(load_config(find_config()).updated({"ros.lockstep": True})))
    with Launch(installed(), "onboard.launch.py", f"config:={file}") as launch:
        launch.wait_for("disarmed: started")
        controller = launch.pid_of("vtol_obsctl/onboard_node")
        os.kill(launch.pid_of("vtol_obsctl/feature_node"), signal.SIGKILL)
        launch.wait_for("process started", 3)
        assert "success=False" in launch.ros2(
            "service", "call", f"{launch.namespace}/arm", "std_srvs/srv/Trigger"
        )
        assert launch.pid_of("vtol_obsctl/onboard_node") == controller
        launch.wait_for("nothing on")
        launch.press_ctrl_c()
        assert launch.finish() == 0
        assert "Traceback" not in launch.output


def test_a_bag_plays_into_the_live_observer_and_then_the_launch_ends(tmp_path):
    environment = installed()
    pytest.importorskip("rosbags", reason="reading bags needs rosbags")
    from nav_msgs.msg import Odometry
    from ros_graph import Graph

    from vtol_obsctl import Config
    from vtol_obsctl.recordings.bags.writer import BagWriter
    from vtol_obsctl.recordings.messages import odometry_state
    from vtol_obsctl.signals import PoseSample

    with BagWriter(tmp_path / "bag", Config().updated({"controller.rate": 100.0}), None) as bag:
        for step in range(90):
            t = step / 30.0
            bag.write(500.04 + t, PoseSample(500.0 + t, (0.5 * t, 0.0, 1.0), (0.0, 0.0, 0.0, 1.0)))
    with Launch(environment, "replay.launch.py", f"bag:={tmp_path / 'bag'}") as launch, Graph() as graph:
        odometry = graph.record(Odometry, f"{launch.namespace}/odom")
        graph.until(lambda: launch.process.poll() is not None)
        assert launch.finish() == 0
    last = odometry_state(odometry[-1])
    assert last.time == pytest.approx(503.0, abs=0.2)
    assert last.velocity == pytest.approx((0.5, 0.0, 0.0), abs=0.05)


def test_on_board_the_drivers_topics_are_taken_by_name_and_a_limit_is_tuned():
    names = "image:=/camera/image_raw", "pose:=/vrpn_mocap/drone/pose", "imu:=/mpu/data"
    with Launch(installed(), "onboard.launch.py", *names) as launch:
        launch.wait_for("nothing on /camera/image_raw")
        node = f"{launch.namespace}/onboard_node"
        heard = launch.ros2("node", "info", "--no-daemon", "--spin-time", "5", node)
        assert all(
            f"{name}:" in heard for name in ("/camera/camera_info", "/vrpn_mocap/drone/pose", "/mpu/data")
        )
        launch.ros2("param", "set", "--no-daemon", "--spin-time", "5", node, "trajectory.max_speed", "1")
        launch.wait_for("tuned: trajectory.max_speed goes from 1.5 to 1")

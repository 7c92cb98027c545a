import json
import math
import os
import shutil
import signal
import subprocess
import time

import numpy as np
import pytest
import yaml
from gazebo_plans import require_gazebo
from launches import Launch, installed

from vtol_obsctl.formats.shipped import find_config

FILE = "sim.launch.py"
RESULTS = {"estimate.csv", "estimate.tum", "truth.csv", "reference.csv", "metrics.json", "report.html"}


@pytest.fixture
def with_gazebo():
    require_gazebo()
    return installed()


@pytest.fixture
def without_gazebo():
    env = installed()
    folders = env["PATH"].split(os.pathsep)
    env["PATH"] = os.pathsep.join(folder for folder in folders if not shutil.which("gz", path=folder))
    return env


def test_a_published_goal_moves_the_vehicle_in_gazebo(with_gazebo, tmp_path):
    goal, out, config = (0.6, -0.4, 0.7), tmp_path / "out", tmp_path / "low.yaml"
    parameters = yaml.safe_load(find_config().read_text())
    parameters["/**"]["ros__parameters"] |= {
        "supervisor": {"take_off_height": 0.5},
        "controller": {"rate": 125},
        "simulation": {"camera": "landmarks", "flaws": {"scale": 0.0}},
    }
    config.write_text(yaml.safe_dump(parameters))
    with Launch(with_gazebo, FILE, "scenario:=hover", f"config:={config}", f"out:={out}") as launch:
        launch.wait_for("reached the take-off height")
        message = json.dumps({"pose": {"position": dict(zip("xyz", goal))}})
        launch.ros2(
            "topic", "pub", "-1", f"{launch.namespace}/goal_pose", "geometry_msgs/PoseStamped", message
        )
        launch.wait_for("holding", 2)
        launch.ros2("service", "call", f"{launch.namespace}/land", "std_srvs/srv/Trigger")
        assert launch.finish() == 0
        assert "Flying in Gazebo" in launch.output
    assert {path.name for path in out.iterdir()} >= RESULTS
    metrics, truth = (
        json.loads((out / "metrics.json").read_text()),
        np.genfromtxt(out / "truth.csv", delimiter=","),
    )
    assert metrics["outcome"] == "landed"
    assert metrics["tracking_rms_m"] < 0.1
    assert min(math.dist(position, goal) for position in truth[1:, 1:4]) < 0.1
    assert math.dist(truth[-1, 1:3], goal[:2]) < 0.15


@pytest.mark.parametrize("victim", ["Ctrl-C", "gz sim", "gazebo_bridge", "ros2 launch"])
def test_whatever_ends_a_flight_in_gazebo_nothing_is_left(with_gazebo, tmp_path, victim):
    env = with_gazebo | {"TMPDIR": str(tmp_path)}
    with Launch(env, FILE, "plant:=gazebo", "gui:=false", "camera:=pose") as launch:
        launch.wait_for("disarmed: started")
        assert launch.pid_of("gz sim")
        if victim == "Ctrl-C":
            launch.press_ctrl_c()
        else:
            os.kill(launch.process.pid if victim == "ros2 launch" else launch.pid_of(victim), signal.SIGKILL)
        assert (launch.finish() == 0) == (victim == "Ctrl-C")
        assert "Traceback" not in launch.output
        assert ("Gazebo's server was killed" in launch.output) == (victim == "gz sim")
    assert victim == "gazebo_bridge" or not list(tmp_path.glob("vtol_obsctl_*"))


def test_auto_takes_the_built_in_plant_and_says_what_gazebo_needs(without_gazebo):
    with Launch(without_gazebo, FILE, "gui:=false") as launch:
        launch.wait_for("taking_off")
        assert "Flying the built-in plant. Gazebo was not found" in launch.output
        os.kill(launch.pid_of("observer_node"), signal.SIGKILL)
        assert launch.finish() != 0


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["plant:=gazebo"], "apt install ros-$ROS_DISTRO-gz-sim-vendor"),
        (["plant:=gazebo", "scenario:=paper"], "the scenario paper starts in the air"),
        (["scenario:=tags", "camera:=pose"], "has its own camera"),
        (["cofig:=mine.yaml"], "has no argument cofig; did you mean config?"),
        (["plant:=px4", "config:=hexacopter"], "only four rotors in a symmetric X"),
        (["plant:=builtin", "model:=x500"], "model:= is for Gazebo"),
        (["model:=nowhere"], "the model nowhere was not found"),
        (["lockstep:=false", "scenario:=paper"], "need the lockstep"),
    ],
)
def test_a_launch_that_cannot_fly_starts_nothing(without_gazebo, arguments, message):
    with Launch(without_gazebo, FILE, *arguments) as launch:
        assert launch.finish() != 0
        assert message in launch.output
        assert "process started" not in launch.output


@pytest.mark.parametrize("plant", ["builtin", "gazebo"])
def test_free_running_the_onboard_node_lands_and_the_commands_age_is_reported(plant, tmp_path):
    env, config = installed(), tmp_path / "small.yaml"
    if plant == "gazebo":
        require_gazebo()
    parameters = yaml.safe_load(find_config().read_text())
    parameters["/**"]["ros__parameters"] |= {"controller": {"rate": 125}}
    config.write_text(yaml.safe_dump(parameters))
    arguments = f"plant:={plant}", "lockstep:=false", f"config:={config}", f"out:={tmp_path / 'out'}"
    with Launch(env, FILE, *arguments) as launch:
        assert launch.finish() == 0
        assert f"The vehicle is {config}: 0.5 kg" in launch.output
        assert "onboard_node" in launch.output
    metrics = json.loads((tmp_path / "out" / "metrics.json").read_text())
    assert metrics["outcome"] == "landed"
    assert metrics["command_age_s"]["median"] > 0.0
    assert ("cannot keep up" in launch.output) >= (metrics["real_time_factor"] < 0.9)


def test_free_running_nodes_do_not_outlive_their_launch(without_gazebo):
    with Launch(without_gazebo, FILE, "lockstep:=false", "gui:=false", "pilot:=false") as launch:
        launch.wait_for("disarmed: started")
        assert launch.pid_of("onboard_node")
        time.sleep(4.0)
        assert "armed on request" not in launch.output
        launch.process.terminate()
        launch.finish()  # It fails on whatever is left.


def test_a_launch_file_that_includes_ours_keeps_its_own_arguments(without_gazebo, tmp_path):
    (tmp_path / "sim.launch.xml").write_text(
        """<launch><arg name="site"/><include file="$(find-pkg-share vtol_obsctl)/launch/sim.launch.py">
        <arg name="plant" value="gazebo"/></include></launch>"""
    )
    command = ["ros2", "launch", tmp_path / "sim.launch.xml", "site:=hall", "cofig:=mine.yaml"]
    done = subprocess.run(command, env=without_gazebo, capture_output=True, text=True)
    assert "Gazebo was not found" in done.stdout + done.stderr  # It got past the arguments.
    assert "did you mean config?" in done.stdout
    assert "no argument site" not in done.stdout

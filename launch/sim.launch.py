"""A simulated flight: Gazebo or the built-in plant, the observer and the controller, in lockstep."""

import os
from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.config_file import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.nodes.launching import CONFIG, NAMESPACE, is_on, number, program, rviz
from vtol_obsctl.sim.gazebo.installation import find_gazebo
from vtol_obsctl.sim.gazebo.plan import Plan
from vtol_obsctl.sim.gazebo.world_sdf import RENDER_ENGINES
from vtol_obsctl.sim.scenario import Scenario
from vtol_obsctl.sim.scenarios import SCENARIOS, make_scenario

# Gazebo's images are raw and need the detector, whatever the vehicle's own camera delivers.
_FROM_GAZEBO = {"vision.source": "tags", "vision.compressed": False}


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            _argument("plant", "auto", "auto is Gazebo, if it is there", "gazebo", "builtin"),
            _argument("gui", "auto", "true shows Gazebo's window, or RViz; auto: with a display and no out"),
            CONFIG,
            _argument("scenario", "default", "What to fly", *SCENARIOS),
            _argument("camera", "auto", "auto is the file's simulation.camera", "pose", "landmarks", "tags"),
            NAMESPACE,
            _argument("out", "", "Write the results to this folder, and exit after the flight"),
            _argument("seed", "0", "Of noise, biases and gusts"),
            _argument("real_time_factor", "1.0", "The most speed; 0 is no limit"),
            _argument("render_engine", "auto", "For Gazebo's images; auto tries each", *RENDER_ENGINES),
            OpaqueFunction(function=_programs),
        ]
    )


def _argument(name: str, default: str, description: str, *choices: str) -> DeclareLaunchArgument:
    allowed = list(dict.fromkeys((default, *choices))) if choices else None
    return DeclareLaunchArgument(name, default_value=default, description=description, choices=allowed)


def _programs(context: LaunchContext) -> list:
    given = context.launch_configurations
    file = find_config(given["config"])
    shared = {
        "ros.lockstep": True,
        "ros.scenario": given["scenario"],
        "ros.seed": number(context, "seed"),
        "ros.real_time_factor": number(context, "real_time_factor"),
    }
    if given["camera"] != "auto":
        if given["scenario"] not in ("default", "hover", given["camera"]):
            raise InputError(f"scenario:={given['scenario']} has its own camera, so leave camera:= out")
        shared["simulation.camera"] = given["camera"]
    config = load_config(file).updated(shared)  # Refused here once, and not by each node.
    try:
        scenario = make_scenario(given["scenario"], config)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    own = {"out": str(Path(given["out"]).expanduser().absolute())} if given["out"] else {}
    has_display = bool(os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"))
    gui = has_display and not own if given["gui"].lower() == "auto" else is_on(context, "gui")

    in_gazebo, choice = _choose(given["plant"], scenario)
    actions = [
        LogInfo(msg=choice),
        program(context, "observer_node", file, shared),
        program(context, "controller_node", file, shared),
    ]
    if not in_gazebo:
        actions.append(program(context, "plant_node", file, shared | own))
        return [*actions, rviz(context, config.ros.map_frame)] if gui else actions
    if scenario.camera:
        actions.append(program(context, "feature_node", file, shared | _FROM_GAZEBO))
    own |= {"gui": gui, "render_engine": given["render_engine"]}
    return [*actions, program(context, "gazebo_bridge", file, shared | own)]


def _choose(plant: str, scenario: Scenario) -> tuple[bool, str]:
    """Whether Gazebo flies, and a line that says which plant does."""
    if plant == "builtin":
        return False, "Flying the built-in plant"
    try:
        Plan(scenario)
        return True, f"Flying in Gazebo {find_gazebo().version}"
    except InputError as error:
        if plant == "gazebo":
            raise
        return False, f"Flying the built-in plant. {error}"

"""A simulated flight: the plant, the observer and the controller, in lockstep."""

from pathlib import Path

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.config_file import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.nodes.launching import CONFIG, NAMESPACE, is_on, number, program, rviz, switch
from vtol_obsctl.sim.scenarios import SCENARIOS


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            DeclareLaunchArgument(
                "plant",
                default_value="auto",
                choices=["auto", "gazebo", "builtin"],
                description="The simulator",
            ),
            switch("gui", False, "Show the flight"),
            CONFIG,
            DeclareLaunchArgument(
                "scenario", default_value="default", choices=list(SCENARIOS), description="What to fly"
            ),
            NAMESPACE,
            DeclareLaunchArgument(
                "out",
                default_value="",
                description="Write the results to this folder, and exit after the flight",
            ),
            DeclareLaunchArgument("seed", default_value="0", description="Of noise, biases and gusts"),
            DeclareLaunchArgument(
                "real_time_factor", default_value="1.0", description="The most speed; 0 is no limit"
            ),
            OpaqueFunction(function=_programs),
        ]
    )


def _programs(context: LaunchContext) -> list:
    given = context.launch_configurations
    if given["plant"] == "gazebo":
        raise InputError("this launch file has only the built-in plant")
    file = find_config(given["config"])
    shared = {
        "ros.lockstep": True,
        "ros.scenario": given["scenario"],
        "ros.seed": number(context, "seed"),
        "ros.real_time_factor": number(context, "real_time_factor"),
    }
    config = load_config(file).updated(shared)  # Refused here once, and not by each node.
    out = {"out": str(Path(given["out"]).expanduser().absolute())} if given["out"] else {}
    return [
        LogInfo(msg="Flying the built-in plant"),
        program(context, "observer_node", file, shared),
        program(context, "controller_node", file, shared),
        program(context, "plant_node", file, shared | out),
        *([rviz(context, config.ros.map_frame)] if is_on(context, "gui") else []),
    ]

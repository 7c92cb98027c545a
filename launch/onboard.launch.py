"""The companion computer: observer and controller in one process, vision in another. It starts disarmed."""

import importlib.util

from launch import LaunchContext, LaunchDescription
from launch.actions import DeclareLaunchArgument, LogInfo, OpaqueFunction

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.config_file import load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.nodes.launching import CONFIG, NAMESPACE, is_on, program, switch
from vtol_obsctl.px4.conventions import Setpoints


def generate_launch_description() -> LaunchDescription:
    return LaunchDescription(
        [
            CONFIG,
            NAMESPACE,
            DeclareLaunchArgument(
                "calibration", default_value="", description="The file for what flights teach, or none"
            ),
            switch("vision", True, "Find tags in `image_raw`. Not needed with motion capture"),
            switch("px4", False, "Run the bridge to PX4"),
            switch("use_sim_time", False, "Take the time from /clock"),
            OpaqueFunction(function=_programs),
        ]
    )


def _programs(context: LaunchContext) -> list:
    name = context.launch_configurations["config"]
    file = find_config(name)
    config = load_config(file)
    config.require_vehicle(f"{file}: the controller")
    # Whatever the file says: only in lockstep does the controller arm by itself.
    values = {"ros.lockstep": False, "use_sim_time": is_on(context, "use_sim_time")}
    calibration = {"calibration": context.launch_configurations["calibration"]}
    programs = [program(context, "onboard_node", file, values | calibration)]
    if not name:
        programs.append(
            LogInfo(msg="No config:= was given. This is the example vehicle: do not fly yours on it")
        )
    # The supervisor flies on while these restart, so their end must not be its end.
    if is_on(context, "vision"):
        programs.append(program(context, "feature_node", file, values, vital=False))
    if is_on(context, "px4"):
        if importlib.util.find_spec("px4_msgs") is None:
            raise InputError("px4:=true needs px4_msgs: build the branch of PX4/px4_msgs that fits your PX4")
        Setpoints(config)  # What the bridge would refuse at every restart is refused here, once.
        programs.append(program(context, "px4_bridge", file, values, vital=False))
    return programs

"""What the launch files share."""

import shutil
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from launch.actions import DeclareLaunchArgument, LogInfo, Shutdown
from launch.launch_context import LaunchContext
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.shipped import VEHICLES, config_folder

CONFIG = DeclareLaunchArgument(
    "config", default_value="", description=f"A parameter file, or one of {', '.join(VEHICLES)}"
)
NAMESPACE = DeclareLaunchArgument("namespace", default_value="", description="Of every node and topic")
# The matrices are small: more threads only add jitter.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def switch(name: str, default: bool, description: str) -> DeclareLaunchArgument:
    return DeclareLaunchArgument(name, default_value=str(default).lower(), description=description)


def is_on(context: LaunchContext, name: str) -> bool:
    text = context.launch_configurations[name]
    if text.lower() not in ("true", "false", "1", "0"):
        raise InputError(f"{name}:={text} must be true or false")
    return text.lower() in ("true", "1")


def number(context: LaunchContext, name: str) -> float:
    text = context.launch_configurations[name]
    try:
        return float(text)
    except ValueError:
        raise InputError(f"{name}:={text} must be a number") from None


def program(
    context: LaunchContext, name: str, file: Path | None, values: Mapping[str, Any], vital: bool = True
) -> Node:
    """One of the package's programs. When a vital one ends, so does the launch; any other is restarted."""
    overrides = {key: ParameterValue(value, value_type=type(value)) for key, value in values.items()}
    return Node(
        package="vtol_obsctl",
        executable=name,
        namespace=context.launch_configurations["namespace"] or None,
        parameters=[*([file.absolute()] if file else []), overrides],
        output="screen",
        additional_env=_ONE_THREAD,
        respawn=not vital,
        respawn_delay=1.0,
        on_exit=_end_launch if vital else None,
    )


def rviz(context: LaunchContext, map_frame: str) -> Any:
    if not shutil.which("rviz2"):
        return LogInfo(msg="RViz is not installed, so there is no window: sudo apt install ros-jazzy-rviz2")
    return Node(
        package="rviz2",
        executable="rviz2",
        namespace=context.launch_configurations["namespace"] or None,
        arguments=["-d", str(config_folder() / "flight.rviz"), "-f", map_frame],
        parameters=[{"use_sim_time": True}],
    )


def _end_launch(event: Any, context: LaunchContext) -> Any:
    if context.is_shutdown:
        return None
    if event.returncode:  # Only an exception gives `ros2 launch` an exit code other than zero.
        raise RuntimeError(f"{event.process_name} ended with code {event.returncode}")
    return Shutdown(reason=f"{event.process_name} has finished")

"""Finding Gazebo and its Python bindings."""

import importlib
import re
import shutil
import subprocess
from dataclasses import dataclass
from typing import Any

from vtol_obsctl.errors import InputError

INSTALL_GAZEBO = "sudo apt install ros-$ROS_DISTRO-gz-sim-vendor, and source ROS again"
INSTALL_BINDINGS = (
    "sudo apt update && sudo apt install ros-$ROS_DISTRO-gz-transport-vendor ros-$ROS_DISTRO-gz-msgs-vendor "
    "python3-protobuf (Jazzy's have the bindings from 0.0.9 and 0.0.8), and source ROS again; "
    "or, for Gazebo Harmonic from packages.osrfoundation.org, python3-gz-transport13 python3-gz-msgs10"
)
_HARMONIC = 8


@dataclass(frozen=True)
class Installation:
    command: str  # the path of `gz`
    version: str  # of gz-sim
    transport: str  # the names of the bindings' packages
    messages: str

    def message(self, name: str) -> Any:
        """The class of a message such as `LogicalCameraImage`."""
        module = re.sub(r"(?<=[a-z])(?=[A-Z])", "_", name.replace("StringMsg", "Stringmsg")).lower()
        return getattr(importlib.import_module(f"{self.messages}.{module}_pb2"), name)


def find_gazebo() -> Installation:
    """The newest Gazebo whose bindings load. Raises `InputError` that says what to install."""
    command = shutil.which("gz")
    versions = _versions(command) if command else []
    if not (command and versions):
        raise InputError(f"Gazebo was not found (no working `gz sim`): {INSTALL_GAZEBO}")
    problems: list[str] = []
    for version in versions:
        major = int(version.split(".")[0])
        if major < _HARMONIC:
            raise InputError(
                problems[0] if problems else f"Gazebo {version} is older than Harmonic: {INSTALL_GAZEBO}"
            )
        found = Installation(command, version, *bindings_of(major))
        try:
            importlib.import_module(found.transport)
            found.message("Actuators")
        except (ImportError, TypeError) as error:  # TypeError: a protobuf from pip refuses the messages
            cause = str(error).partition("\n")[0]
            problems.append(f"Gazebo {version} has no usable Python bindings ({cause}): {INSTALL_BINDINGS}")
        else:
            return found
    raise InputError(problems[0])


def _versions(command: str) -> list[str]:
    """Of gz-sim, newest first. `gz` lists several where releases are installed side by side."""
    try:
        listed = subprocess.run([command, "sim", "--versions"], capture_output=True, text=True, timeout=120)
    except (OSError, subprocess.TimeoutExpired):
        return []
    versions = re.findall(r"^\d+\.\d+\.\d+\S*$", listed.stdout, re.MULTILINE)
    return sorted(versions, key=lambda version: -int(version.split(".")[0]))


def bindings_of(major: int) -> tuple[str, str]:
    """Harmonic (8) has gz.transport13 and gz.msgs10, and Ionic the next numbers. Jetty (10) drops them."""
    if major >= 10:
        return "gz.transport", "gz.msgs"
    return f"gz.transport{major + 5}", f"gz.msgs{major + 2}"

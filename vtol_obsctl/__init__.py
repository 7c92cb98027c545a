"""Gyro-free, GPS-free observer-based control of a multirotor.

The names here are the library. Other modules are internal, and may change between releases.
"""

import sys

from vtol_obsctl.autopilot import Autopilot
from vtol_obsctl.control.controller import Controller
from vtol_obsctl.errors import InputError
from vtol_obsctl.estimation.observer import Observer
from vtol_obsctl.formats.cameras import load_camera
from vtol_obsctl.formats.config_file import load_config
from vtol_obsctl.formats.landmarks import load_landmarks
from vtol_obsctl.moved import MovedModules
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.signals import Command, Reference, State

__all__ = [
    "Autopilot",
    "Command",
    "Config",
    "Controller",
    "InputError",
    "Observer",
    "Reference",
    "State",
    "load_camera",
    "load_config",
    "load_landmarks",
]

sys.meta_path.append(MovedModules())

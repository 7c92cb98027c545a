"""Scenarios for the tests of Gazebo, and the reason to skip those that need it."""

import pytest

from vtol_obsctl import InputError, load_config
from vtol_obsctl.formats.shipped import find_config
from vtol_obsctl.sim.gazebo.installation import find_gazebo
from vtol_obsctl.sim.scenarios import make_scenario

IDEAL = {"simulation.flaws.scale": 0.0}
EXACT = IDEAL | {"simulation.noise_factor": 0.0, "simulation.bias_factor": 0.0, "simulation.jitter": 0.0}


def scenario_of(changes=None, vehicle="default", name="default"):
    return make_scenario(name, load_config(find_config(vehicle)).updated(changes or {}))


def require_gazebo():
    try:
        return find_gazebo()
    except InputError as error:
        pytest.skip(str(error))

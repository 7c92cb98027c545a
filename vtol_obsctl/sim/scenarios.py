"""The named scenarios, fitted to whatever vehicle and map a parameter file describes."""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.sim.airframe import true_airframe
from vtol_obsctl.sim.body import Truth
from vtol_obsctl.sim.landmarks import USUAL_FIELD_OF_VIEW, View, room
from vtol_obsctl.sim.paper import paper_scenario
from vtol_obsctl.sim.paths import FigureOfEight
from vtol_obsctl.sim.scenario import Scenario

SCENARIOS = {
    "default": "take-off, a figure of eight and landing, with model error, biases and gusts",
    "hover": "take-off, and then wait for goals",
    "tags": "the default flight on rendered images of a tag floor",
    "paper": "the paper's experiment as printed",
    "paper-clean": "the same without noise or bias",
    "paper-tuned": "the paper's vehicle, path, noise and bias, with the default laws",
}


def make_scenario(name: str, config: Config, trajectory=None) -> Scenario:
    if name not in SCENARIOS:
        raise InputError(f"unknown scenario {name!r}; there are {', '.join(SCENARIOS)}")
    if name.startswith("paper"):
        return paper_scenario(name, config)
    path = FigureOfEight((0.0, 0.0, 2.0))
    start = Truth(0.0, (0.0, 0.0, true_airframe(config).leg_height))
    points = [g.vector(path.at(t).position) for t in np.linspace(0, path.duration, 40)]
    if config.simulation.camera == "auto":
        config = config.updated({"simulation.camera": "pose"})
    return Scenario(name, config, room(points), start, None if name == "hover" else path)

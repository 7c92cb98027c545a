"""What a simulated flight consists of. `sim.scenarios` makes the named ones."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass

from typing import Any as Trajectory
from vtol_obsctl.geometry import Array
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.sim.body import Truth
from vtol_obsctl.sim.sensors import Camera


@dataclass(frozen=True)
class Scenario:
    """Apart from the seed, everything that decides a flight. `dataclasses.replace` makes variants."""

    name: str
    config: Config  # with the scenario's changes; both the plant and the software take this one
    landmarks: Mapping[int, Array]  # in place of the file at `landmarks.map`
    start: Truth
    trajectory: Trajectory | None  # None: take off, and then wait for goals
    duration: float = math.inf  # s after which an offline run ends, if no landing has ended it
    airborne: bool = False  # whether it starts in flight
    has_ground: bool = True
    supervised: bool = True  # False: the bare controller follows the trajectory from time zero
    scored: tuple[float, float] | None = None  # s; None scores the time spent on the trajectory
    camera: Callable[[int], Camera] | None = None  # from the seed to a camera in place of the usual one
    notes: tuple[str, ...] = ()  # for the report

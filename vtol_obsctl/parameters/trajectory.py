"""The `trajectory` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TrajectoryParameters:
    """Limits of the trajectories that the controller plans."""

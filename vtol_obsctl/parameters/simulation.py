"""The `simulation` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SimulationParameters:
    """How the simulated world differs from what the software is told."""

"""The `px4` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Px4Parameters:
    """The bridge to a PX4 autopilot."""

"""The `ros` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RosParameters:
    """Frames and publishing."""

"""The `supervisor` section."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SupervisorParameters:
    """Flight states, limits and failsafes."""

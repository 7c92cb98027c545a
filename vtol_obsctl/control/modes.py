"""The flight states."""

import enum
from dataclasses import dataclass

Answer = tuple[bool, str]  # whether a request is accepted, and why or why not


class Mode(str, enum.Enum):
    DISARMED = "disarmed"
    ARMED = "armed"
    TAKING_OFF = "taking_off"
    HOLDING = "holding"
    FOLLOWING = "following"
    BLIND = "blind"
    LANDING = "landing"
    KILLED = "killed"


STOPPED = (Mode.DISARMED, Mode.KILLED)


@dataclass
class Status:
    mode: Mode = Mode.DISARMED
    reason: str = "started"  # for the last change
    failsafe: str = ""  # the first that changed the course of this flight

    def enter(self, mode: Mode, reason: str, failsafe: bool = False) -> Answer:
        self.mode, self.reason = mode, reason
        if failsafe and not self.failsafe:
            self.failsafe = reason
        return True, reason

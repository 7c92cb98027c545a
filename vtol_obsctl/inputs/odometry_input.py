"""The estimate as a controller in another process gets it: in several messages, any of which may be bad."""

import math
from collections import Counter
from collections.abc import Sequence

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Vector
from vtol_obsctl.inputs import health
from vtol_obsctl.inputs.health import Input, InputReport
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.sections.vehicle_section import MAX_DEAD_TIME
from vtol_obsctl.signals import AS_DESCRIBED, MAX_LEAD, Response, State

_LATE = 1.0  # s
_DISTURBANCE_AGE = 0.5  # s


def response_numbers(state: State) -> list[float]:
    """The data of the `response` topic."""
    dead_time, effectiveness, confidence, surplus = state.response
    return [
        dead_time,
        *effectiveness,
        confidence,
        math.nan if surplus is None else surplus,
        state.speed_doubt,
    ]


class OdometryInput:
    """Keeps the newest usable odometry, so that a bad message does not displace a good one."""

    def __init__(self, config: Config) -> None:
        vehicle = config.require_vehicle("the controller")
        self._most = 1e3 * vehicle.mass, 1e5 * max(vehicle.inertia)
        self._input = Input("odom", "odom", config.controller.rate, 0.02)
        self._state: State | None = None
        self._disturbance = (-math.inf, g.ZERO, g.ZERO)
        self._last_pose: float | None = None
        self._response = AS_DESCRIBED, 0.0

    def receive(self, now: float, state: State) -> None:
        source = self._input
        source.received += 1
        source.arrivals.append(now)
        if fault := self._fault(now, state):
            source.drop(fault)
        else:
            self._follow_clock(state.time)
            source.latencies.append(now - state.time)
            source.last_used, self._state = now, state

    def set_disturbance(self, stamp: float, force: Vector, torque: Vector) -> None:
        if g.norm(force) < self._most[0] and g.norm(torque) < self._most[1]:
            self._disturbance = stamp, force, torque
        else:
            self._input.drop("disturbance not finite or out of range")

    def set_response(self, numbers: Sequence[float]) -> None:
        if (
            len(numbers) == 7
            and 0.0 <= numbers[0] <= MAX_DEAD_TIME
            and math.hypot(*numbers[:5], numbers[6]) < 1e3
        ):
            dead_time, roll, pitch, yaw, confidence, surplus, speed_doubt = numbers
            self._response = (
                Response(dead_time, (roll, pitch, yaw), confidence, surplus if abs(surplus) < 1e3 else None),
                speed_doubt,
            )
        else:
            self._input.drop("response malformed or out of range")

    def set_last_pose(self, captured: float) -> None:
        """Until this is called, as with another estimator, the camera counts as never lost."""
        self._last_pose = captured

    def state(self) -> State | None:
        state, (stamp, force, torque) = self._state, self._disturbance
        if state and abs(state.time - stamp) < _DISTURBANCE_AGE:
            state.disturbance_force, state.disturbance_torque = np.array(force), np.array(torque)
        if state:
            state.response, state.speed_doubt = self._response
        if state and self._last_pose is not None:
            state.pose_age = max(state.time - self._last_pose, 0.0)
        return state

    def report(self, now: float) -> InputReport:
        return self._input.report(now, Counter())

    def _follow_clock(self, stamp: float) -> None:
        """After a step of the clock, odometry may overtake the news of the last pose."""
        before = self._state.time if self._state else stamp
        if (
            self._last_pose is not None
            and abs(stamp - before) > _LATE
            and abs(self._last_pose - before) < abs(self._last_pose - stamp)
        ):
            self._last_pose += stamp - before

    def _fault(self, now: float, state: State) -> str:
        age = now - state.time
        if not -MAX_LEAD <= age < _LATE:
            return health.why_untimely(state.time, age)
        if self._state and state.time <= self._state.time <= now + MAX_LEAD:  # unless the clock jumped back
            return health.REPEATED_STAMP
        if not math.hypot(*state.position, *state.velocity, *state.angular_velocity) < 1e8:
            return "not finite or out of range"
        return "" if 0.5 < math.hypot(*state.quaternion_xyzw) < 2.0 else "not a unit quaternion"

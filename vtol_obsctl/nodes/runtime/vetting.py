"""Unpacking and checking a `trajectory` message, which takes many ticks.

A thread does it. But rclpy and SciPy keep the interpreter for a whole call, so a long message goes to a
process of its own: this module as a program.
"""

import os
import pickle
import subprocess
import sys

from rclpy.serialization import deserialize_message
from trajectory_msgs.msg import MultiDOFJointTrajectory

from vtol_obsctl.errors import InputError
from vtol_obsctl.formats.trajectories import trajectory_from_message
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.recordings.messages import seconds
from vtol_obsctl.trajectory.feasibility import Capability, Vetted
from vtol_obsctl.vehicle import Vehicle

_LONG = 60_000  # bytes; rclpy unpacks that many in about a tick
_NICENESS = 10

Prepared = tuple[Vetted, float | None]  # with the time at which it starts; None for as soon as it is ready


def other_frame(frame_id: str, config: Config) -> str:
    frame, ours = frame_id.lstrip("/"), config.ros.map_frame
    return "" if frame in ("", ours) else f"it is in the frame {frame!r}, not {ours!r}"


def prepare(config: Config, data: bytes, arrival: float, yaw: float) -> Prepared:
    if len(data) <= _LONG:
        return _prepare(config, data, arrival, yaw)
    pipe = subprocess.PIPE
    paths = {"PYTHONPATH": os.pathsep.join(sys.path)}
    with subprocess.Popen(
        [sys.executable, "-m", __name__], stdin=pipe, stdout=pipe, env=os.environ | paths
    ) as child:
        assert child.stdin is not None
        assert child.stdout is not None
        with child.stdin:
            pickle.dump((config, data, None, yaw), child.stdin, pickle.HIGHEST_PROTOCOL)
        prepared: Prepared = pickle.load(child.stdout)
    return prepared


def _prepare(config: Config, data: bytes, arrival: float | None, yaw: float) -> Prepared:
    message = deserialize_message(data, MultiDOFJointTrajectory)
    capability = Capability(config, Vehicle(config.require_vehicle("a trajectory")))
    try:
        if objection := other_frame(message.header.frame_id, config):
            raise InputError(objection)
        trajectory, delay = trajectory_from_message(message, yaw, capability.pace)
    except InputError as error:
        return Vetted(str(error)), None
    start = seconds(message.header.stamp) or arrival
    return capability.vet(trajectory), None if start is None else start + delay


if __name__ == "__main__":
    os.nice(_NICENESS)
    pickle.dump(_prepare(*pickle.load(sys.stdin.buffer)), sys.stdout.buffer, pickle.HIGHEST_PROTOCOL)

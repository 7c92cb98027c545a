"""Between Gazebo's messages and the project's values. Messages are duck-typed, so this needs no Gazebo."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Array, Quaternion, Vector
from vtol_obsctl.sim.gazebo.plan import LANDMARK, VEHICLE
from vtol_obsctl.sim.plant.body import Truth
from vtol_obsctl.vision.opencv import Image


def stamp_of(message: Any) -> int:
    """Gazebo's time, in nanoseconds."""
    stamp = message.header.stamp
    return stamp.sec * 1_000_000_000 + stamp.nsec


def vector_of(field: Any) -> Vector:
    return field.x, field.y, field.z


def truth_of(time: float, pose: Any, earlier: Any) -> Truth:
    """From the model's pose, and the one a step before.

    Gazebo's physics moves each step by the velocity at its end, so their difference is that velocity.
    Its odometry would give an average over ten steps.
    """
    per_second = 1e9 / (stamp_of(pose) - stamp_of(earlier))
    position, attitude = vector_of(pose.position), _attitude_of(pose)
    velocity = g.scale(g.subtract(position, vector_of(earlier.position)), per_second)
    rate = g.scale(g.between(_attitude_of(earlier), attitude), per_second)
    return Truth(time, position, attitude, velocity, rate)


def landmarks_of(views: Iterable[tuple[Any, Quaternion]]) -> tuple[NDArray[np.integer], Array]:
    """Ids and points in the camera's frame, from logical cameras' images and their attitudes in that frame.

    An image also lists the floor and the vehicle, and holds the camera's true pose. None of that is read.
    """
    seen: dict[int, Vector] = {}
    for image, attitude in views:
        for model in image.model:
            if model.name.startswith(LANDMARK):
                seen[int(model.name[len(LANDMARK) :])] = g.rotate(attitude, vector_of(model.pose.position))
    ids = sorted(seen)
    return np.array(ids, dtype=np.uint32), np.reshape([seen[number] for number in ids], (-1, 3))


def image_of(message: Any) -> Image:
    """Height by width by red, green and blue."""
    rows = np.frombuffer(message.data, np.uint8).reshape(message.height, message.step)
    return rows[:, : 3 * message.width].reshape(message.height, message.width, 3)


def fill_push(message: Any, force: Vector, torque: Vector) -> Any:
    """An `EntityWrench` on the vehicle's centre of mass, in the world frame, for one step."""
    message.entity.name, message.entity.type = VEHICLE, message.entity.MODEL
    for field, value in ((message.wrench.force, force), (message.wrench.torque, torque)):
        field.x, field.y, field.z = value
    return message


def _attitude_of(pose: Any) -> Quaternion:
    q = pose.orientation
    return q.x, q.y, q.z, q.w

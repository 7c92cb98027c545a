"""The attitude that gives a wanted acceleration, with its rate and acceleration (the paper's Lemma 2)."""

import math
from typing import NamedTuple

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Quaternion, Vector

Curve = tuple[Vector, Vector, Vector]  # a value and its first two derivatives


class DesiredAttitude(NamedTuple):
    attitude: Quaternion
    rate: Vector  # on its own axes
    acceleration: Vector


def desired_attitude(force: Curve, heading: Vector) -> DesiredAttitude:
    """Tilt z to the specific force by the shortest way, and turn about it by the heading.

    `heading` is the angle and its two derivatives. The force must have some lift, as after `limit_force`.
    """
    n, n1, n2 = force
    size = g.norm(n)
    x, y, z = axis = g.scale(n, 1.0 / size)
    size1 = g.dot(axis, n1)
    x1, y1, z1 = axis1 = g.scale(g.add(n1, axis, -size1), 1.0 / size)
    size2 = g.dot(axis1, n1) + g.dot(axis, n2)
    x2, y2, z2 = g.scale(g.add(g.add(n2, axis, -size2), axis1, -2.0 * size1), 1.0 / size)

    # The paper's Xi(F) F', written on the unit axis.
    k = 1.0 / (1.0 + z)
    p = k * z1
    p1 = k * z2 - p * p
    roll, pitch, yaw = y * p - y1, x1 - x * p, k * (y * x1 - x * y1)
    roll1, pitch1, yaw1 = y1 * p + y * p1 - y2, x2 - x1 * p - x * p1, k * (y * x2 - x * y2) - p * yaw

    angle, angle1, angle2 = heading
    c, s = math.cos(angle), math.sin(angle)
    rate = c * roll + s * pitch, c * pitch - s * roll, yaw + angle1
    acceleration = (
        c * roll1 + s * pitch1 + angle1 * rate[1],
        c * pitch1 - s * roll1 - angle1 * rate[0],
        yaw1 + angle2,
    )
    turn = (0.0, 0.0, math.sin(0.5 * angle), math.cos(0.5 * angle))
    return DesiredAttitude(g.multiply(g.normalize((-y, x, 0.0, 1.0 + z)), turn), rate, acceleration)


def limit_force(force: Curve, least_lift: float, most: float, max_tilt: float) -> Curve:
    """Height first: the vertical part is kept within the thrust, and the horizontal gets what is left.

    The floor on lift keeps the vehicle upright and away from free fall. What a limit holds has no derivative.
    """
    (x, y, z), first, second = force
    if not least_lift <= z <= most:
        z = min(max(z, least_lift), most)
        first, second = (first[0], first[1], 0.0), (second[0], second[1], 0.0)
    room = min(z * math.tan(max_tilt), math.sqrt(most * most - z * z))
    sideways = math.hypot(x, y)
    if sideways <= room:
        return (x, y, z), first, second
    k = room / sideways
    outwards = x / sideways, y / sideways, 0.0

    def along_the_limit(derivative: Vector) -> Vector:
        level = derivative[0], derivative[1], 0.0
        return g.scale(g.add(level, outwards, -g.dot(level, outwards)), k)

    return (k * x, k * y, z), along_the_limit(first), along_the_limit(second)

"""A multirotor's description, read from its SDF model. The body's axes are the model's."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.errors import InputError
from vtol_obsctl.geometry import Array, Vector
from vtol_obsctl.parameters.config import Config
from vtol_obsctl.parameters.sections.vehicle_section import VehicleParameters
from vtol_obsctl.sim.gazebo.own.sdf_files import MOST_INCLUDES, Source

_MOTOR = "MulticopterMotorModel"
_MOTOR_DEFAULTS = {  # Gazebo's own
    "motorConstant": 8.54858e-06,
    "maxRotVelocity": 838.0,
    "momentConstant": 0.016,
    "timeConstantUp": 1.0 / 80.0,
    "timeConstantDown": 1.0 / 40.0,
    "rotorDragCoefficient": 1e-4,
}
_MODEL = "__model__"
_UPRIGHT = math.cos(math.radians(2.0))  # a rotor that leans more makes a yaw torque that no description holds
_ALIKE = 0.01  # share by which the motors' constants may differ
_UNLIKE = 5.0  # times a description, beyond which that is of another vehicle
_MOST_MOTORS = 64


@dataclass(frozen=True)
class Model:
    name: str
    vehicle: dict[str, Any]  # the `vehicle` section, with the rotors in the order of their numbers
    centre: Vector  # of mass, in the model's frame
    topic: str  # of the rotors' speeds
    numbers: list[int]  # each rotor's place in that message
    thrust_constant: float  # N for each (rad/s)^2

    def errors_of(self, described: VehicleParameters) -> dict[str, float]:
        """The `simulation` factors that tell how this model differs from a description of it."""
        inertia = np.trace(np.reshape(self.vehicle["inertia"], (3, 3))) / np.trace(described.inertia_matrix())
        factors = {"mass_factor": self.vehicle["mass"] / described.mass, "inertia_factor": float(inertia)}
        for name, factor in factors.items():
            if not 1.0 / _UNLIKE <= factor <= _UNLIKE:
                raise InputError(
                    f"the model {self.name} has {factor:.2g} times the {name.removesuffix('_factor')} of the "
                    "parameter file's vehicle; without a vehicle section, the model's description is used"
                )
        return factors


class _Placed(NamedTuple):
    pose: Array  # 4 by 4
    base: str  # the frame that it is relative to


def is_multirotor(source: Source) -> bool:
    """For a `<model>` or an `<include>`."""
    inner = source.included() if source.element.tag == "include" else None
    return any(_motors(source.element)) or (inner is not None and _Parts(inner, strict=False).motors != [])


def name_of(source: Source) -> str:
    if source.element.tag != "include":
        return source.element.get("name", "")
    inner = source.included()
    return source.element.findtext("name", "").strip() or (inner.element.get("name", "") if inner else "")


def read_model(source: Source) -> Model:
    """From a `<model>` or an `<include>`. Raises `InputError` that names what cannot be read."""
    name = name_of(source)
    try:
        return _describe(name, _Parts(source))
    except InputError as error:
        raise InputError(f"{source.file}: the model {name}: {error}") from None


class _Parts:
    """Every link, frame and motor, with includes and nested models taken apart."""

    def __init__(self, source: Source, strict: bool = True) -> None:
        self.frames: dict[str, _Placed] = {}
        self.links: dict[str, Element] = {}
        self.motors: list[tuple[Element, str]] = []  # each with the prefix of its names
        self._strict, self._count = strict, 0
        self._add(source, "", _MODEL, 0)

    def pose_of(self, name: str) -> Array:
        pose = np.eye(4)
        for _ in range(len(self.frames) + 1):
            if name == _MODEL:
                return pose
            if name not in self.frames:
                raise InputError(f"it has no link, joint or frame {name}")
            pose, name = self.frames[name].pose @ pose, self.frames[name].base
        raise InputError(f"the pose of {name} is relative to itself")

    def _add(self, source: Source, prefix: str, own_frame: str, depth: int) -> None:
        def scoped(name: str | None) -> str:
            name = (name or _MODEL).strip()
            return own_frame if name == _MODEL else prefix + name.removesuffix(f"::{_MODEL}")

        self.motors += [(motor, prefix) for motor in _motors(source.element)]
        if source.element.tag == "include":
            if inner := self._open(source, depth):
                self._add(inner, prefix, own_frame, depth + 1)
            return
        if self._strict and source.element.findtext("static", "").strip().lower() in ("true", "1"):
            raise InputError("it is static")
        for child in source.element:
            name, part = prefix + child.get("name", ""), source._replace(element=child)
            if child.tag in ("link", "joint", "frame", "model") and self._strict:
                base = child.findtext("child") if child.tag == "joint" else child.get("attached_to")
                self.frames[name] = _placed(child, name, base, scoped)
            if child.tag == "link":
                self.links[name] = child
            elif child.tag == "model":
                self._add(part, f"{name}::", name, depth + 1)
            elif child.tag == "include" and (inner := self._open(part, depth)):
                merged = child.get("merge", "").lower() in ("true", "1")
                name = f"{prefix}_merged__{name_of(part)}{_MODEL}" if merged else prefix + name_of(part)
                self.frames[name] = _placed(
                    child if child.find("pose") is not None else inner.element, name, None, scoped
                )
                self._add(part, prefix if merged else f"{name}::", name, depth + 1)

    def _open(self, include: Source, depth: int) -> Source | None:
        self._count += 1
        if depth > _MOST_MOTORS or self._count > MOST_INCLUDES:
            raise InputError("it includes itself")
        inner, uri = include.included(), include.element.findtext("uri", "").strip()
        if inner is None and self._strict:
            raise InputError(f"{uri} was not found: put its folder's parent in GZ_SIM_RESOURCE_PATH")
        for tag in ("placement_frame", "experimental:params"):
            if self._strict and any(child.tag == tag for child in include.element):
                raise InputError(
                    f"<{tag}> in the include of {uri} cannot be read; expand it with `gz sdf -p`"
                )
        return inner


def _motors(model: Element) -> Iterator[Element]:
    return (plugin for plugin in model.findall("plugin") if plugin.get("name", "").endswith(_MOTOR))


def _numbers(text: str | None, what: str, *counts: int) -> list[float]:
    try:
        values = [float(word) for word in (text or "").split()]
    except ValueError:
        values = []
    if len(values) not in counts or not math.hypot(*values) < 1e12:
        wanted = "a number" if counts == (1,) else f"{counts[0]} numbers"
        raise InputError(f"{what} must be {wanted}, not {(text or '').strip()[:60]!r}")
    return values


def _number(element: Element, path: str, what: str, default: float | None = None) -> float:
    text = element.findtext(path)
    if text is None and default is None:
        raise InputError(f"{what} has no <{path}>")
    return default if text is None and default is not None else _numbers(text, f"<{path}> of {what}", 1)[0]


def _placed(element: Element, name: str, base: str | None, scoped: Callable[[str | None], str]) -> _Placed:
    pose, matrix = element.find("pose"), np.eye(4)
    if pose is not None and (pose.text or "").strip():
        is_quaternion = pose.get("rotation_format") == "quat_xyzw"
        values = _numbers(pose.text, f"the pose of {name}", 7 if is_quaternion else 6)
        unit = math.radians(1.0) if pose.get("degrees", "").lower() in ("true", "1") else 1.0
        turn = (
            g.quaternion(values[3:])
            if is_quaternion
            else g.quaternion_from_rpy(np.multiply(values[3:], unit))
        )
        matrix[:3, :3], matrix[:3, 3] = (
            g.rotation_matrix(g.normalize(turn) if any(turn) else g.IDENTITY),
            values[:3],
        )
    return _Placed(matrix, scoped((pose.get("relative_to") if pose is not None else None) or base))


def _rigid_body(parts: _Parts) -> tuple[float, Array, Array]:
    """The mass, its centre and the inertia about that, of all the links as they stand."""
    bodies = []
    for name, link in parts.links.items():
        inertial, what = link.find("inertial"), f"the link {name}"
        if inertial is None:
            raise InputError(f"{what} has no <inertial>, so Gazebo would give it 1 kg")
        if inertial.get("auto", "").lower() in ("true", "1"):
            raise InputError(
                f"{what} has an automatic <inertial>; expand it with `gz sdf -p --expand-auto-inertials`"
            )
        pose, inertia = parts.pose_of(name) @ _placed(inertial, name, None, str).pose, np.zeros((3, 3))
        for i, j in zip(*np.triu_indices(3)):
            path = f"inertia/i{'xyz'[i]}{'xyz'[j]}"
            inertia[i, j] = inertia[j, i] = _number(inertial, path, what, None if i == j else 0.0)
        bodies.append((_number(inertial, "mass", what), pose[:3, 3], pose[:3, :3] @ inertia @ pose[:3, :3].T))
    if (mass := sum(body[0] for body in bodies)) <= 0.0:
        raise InputError("it has no link with a mass")
    centre, total = sum(m * place for m, place, _ in bodies) / mass, np.zeros((3, 3))
    for m, place, inertia in bodies:
        arm = place - centre
        total += inertia + m * (arm @ arm * np.eye(3) - np.outer(arm, arm))
    return mass, np.asarray(centre), total


class _Motor(NamedTuple):
    number: int
    place: Array
    direction: int
    topic: str
    constants: dict[str, float]


def _motor(plugin: Element, prefix: str, parts: _Parts, model: str) -> _Motor:
    def text(tag: str, default: str = "") -> str:
        return (plugin.findtext(tag) or default).strip()

    what = f"the {_MOTOR} of {text('linkName', 'no link')}"
    if prefix + text("linkName") not in parts.links:
        raise InputError(f"{what}: <linkName> names no link")
    if text("motorType", "velocity") != "velocity":
        raise InputError(f"{what}: <motorType> must be velocity")
    if text("turningDirection") not in ("cw", "ccw"):
        raise InputError(f"{what}: <turningDirection> must be cw or ccw")
    pose = parts.pose_of(prefix + text("linkName"))
    if pose[2, 2] < _UPRIGHT:
        lean = math.degrees(math.acos(max(pose[2, 2], -1.0)))
        raise InputError(f"{what} leans by {lean:.0f} degrees, and every rotor must push along the model's z")
    number = _number(plugin, "actuator_number" if text("actuator_number") else "motorNumber", what)
    if number not in range(_MOST_MOTORS):
        raise InputError(f"{what}: its number must be a whole one from 0 to {_MOST_MOTORS - 1}")
    space = text("robotNamespace", prefix.rstrip(":").rpartition("::")[2] or model)
    topic = "/" + "/".join(filter(None, f"{space}/{text('commandSubTopic')}".replace(" ", "_").split("/")))
    constants = {name: _number(plugin, name, what, default) for name, default in _MOTOR_DEFAULTS.items()}
    return _Motor(int(number), pose[:3, 3], 1 if text("turningDirection") == "cw" else -1, topic, constants)


def _describe(name: str, parts: _Parts) -> Model:
    if not parts.motors:
        raise InputError(f"it has no {_MOTOR} plugin")
    motors = sorted((_motor(*entry, parts, name) for entry in parts.motors), key=lambda motor: motor.number)
    first, numbers = motors[0], [motor.number for motor in motors]
    if len(set(numbers)) < len(numbers) or any(motor.topic != first.topic for motor in motors):
        raise InputError("its motors must share one topic, each with a number of its own")
    for key in ("motorConstant", "maxRotVelocity", "momentConstant"):
        values = [motor.constants[key] for motor in motors]
        if not 0.0 < max(values) <= (1.0 + _ALIKE) * min(values):
            raise InputError(f"<{key}> must be positive, and the same for every motor")
    mean = {key: float(np.mean([motor.constants[key] for motor in motors])) for key in _MOTOR_DEFAULTS}
    mass, centre, inertia = _rigid_body(parts)
    speeds = math.sqrt(len(motors) * mass * g.GRAVITY / mean["motorConstant"])  # their sum, in a hover
    drag = mean["rotorDragCoefficient"] * speeds / mass
    vehicle = {
        "mass": mass,
        "inertia": inertia.round(12).ravel().tolist(),
        "rotor_positions": np.ravel([motor.place - centre for motor in motors]).round(9).tolist(),
        "rotor_directions": [motor.direction for motor in motors],
        "max_rotor_thrust": mean["motorConstant"] * mean["maxRotVelocity"] ** 2,
        "torque_to_thrust": mean["momentConstant"],
        "motor_time_constant": 0.5 * (mean["timeConstantUp"] + mean["timeConstantDown"]),
        "drag": (drag, drag, 0.0),
    }
    Config().updated({"vehicle": vehicle})
    return Model(name, vehicle, g.vector(centre), first.topic, numbers, mean["motorConstant"])

"""The true vehicle as an SDF model. Its origin is the centre of mass."""

import math
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from vtol_obsctl import geometry as g
from vtol_obsctl.geometry import Quaternion, Vector
from vtol_obsctl.sim.gazebo import plan as names
from vtol_obsctl.sim.gazebo.plan import Plan
from vtol_obsctl.sim.gazebo.sdf import Colour, add, pose, system, visual

# The inertia of the real rotors is in `vehicle.inertia` already, so Gazebo's spinning links weigh nothing.
_ROTOR_SHARE = 1e-5
_OWN_PARTS = 2  # the visibility flag that hides the vehicle from its own camera
_DARK, _GREY, _FRONT = (0.1, 0.1, 0.12), (0.55, 0.57, 0.6), (0.9, 0.25, 0.1)


def add_vehicle(world: Element, plan: Plan, sensors: bool = True) -> None:
    airframe, start = plan.airframe, plan.scenario.start
    model = add(world, "model", {"pose": pose(start.position, start.attitude)}, name=names.VEHICLE)
    mass = airframe.mass * (1.0 - _ROTOR_SHARE * len(airframe.rotor_positions))
    body = add(model, "link", _inertial(mass, airframe.inertia), name="body")
    _add_frame(body, plan)
    if sensors:
        _add_sensors(body, plan)
    for index in range(len(airframe.rotor_positions)):
        _add_rotor(model, plan, index)
    add_pose_publisher(model)


def add_pose_publisher(model: Element) -> Element:
    """Early releases of Harmonic publish a model's own pose only with the nested ones."""
    poses = {"publish_link_pose": False, "publish_model_pose": True, "publish_nested_model_pose": True}
    return system(model, "PosePublisher", poses)


def _inertial(mass: float, inertia: g.Array) -> dict[str, Any]:
    moments = {f"i{'xyz'[i]}{'xyz'[j]}": inertia[i, j] for i in range(3) for j in range(i, 3)}
    return {"inertial": {"mass": mass, "inertia": moments}}


def _add_frame(body: Element, plan: Plan) -> None:
    """A hull, an arm and a motor for each rotor, and the four feet of the built-in plant."""
    airframe, arm = plan.airframe, plan.airframe.arm
    hull = {"box": {"size": (0.6 * arm, 0.42 * arm, min(0.22 * arm, airframe.leg_height))}}
    _part(body, "hull", pose(g.ZERO), hull, _DARK)
    add(body, "collision", {"geometry": hull}, name="hull")
    _part(body, "nose", pose((0.3 * arm, 0.0, 0.0)), {"sphere": {"radius": 0.09 * arm}}, _FRONT)
    for index, (x, y, z) in enumerate(airframe.rotor_positions.tolist()):
        low = (x, y, z - 0.1 * arm)
        _rod(body, f"arm_{index}", g.ZERO, low, 0.035 * arm, _FRONT if x > 0.1 * arm else _GREY)
        _rod(body, f"motor_{index}", (x, y, z - 0.14 * arm), (x, y, z), 0.07 * arm, _DARK)
        ball = {"pose": pose((x, y, z)), "geometry": {"sphere": {"radius": _foot_size(plan)}}}
        add(body, "collision", ball, name=f"motor_{index}")
    side, size = airframe.foot_radius / math.sqrt(2.0), _foot_size(plan)
    for index, (x, y) in enumerate((x, y) for x in (side, -side) for y in (side, -side)):
        foot, ball = (x, y, size - airframe.leg_height), {"sphere": {"radius": size}}
        _rod(body, f"leg_{index}", (0.25 * x, 0.25 * y, 0.0), foot, 0.02 * arm, _GREY)
        _part(body, f"foot_{index}", pose(foot), ball, _DARK)
        add(body, "collision", {"pose": pose(foot), "geometry": ball}, name=f"foot_{index}")


def _foot_size(plan: Plan) -> float:
    return min(0.05 * plan.airframe.arm, 0.4 * plan.airframe.leg_height)


def _add_rotor(model: Element, plan: Plan, index: int) -> None:
    airframe, name = plan.airframe, f"rotor_{index}"
    places, mass = airframe.rotor_positions, _ROTOR_SHARE * airframe.mass
    gaps = np.linalg.norm(places - places[index], axis=1)[np.any(places[:, :2] != places[index, :2], axis=1)]
    span = min(0.85 * float(gaps.min()), 1.2 * airframe.arm)
    inertial = _inertial(mass, mass * (0.1 * airframe.arm) ** 2 * np.eye(3))
    link = add(model, "link", {"pose": pose(places[index]), **inertial}, name=name)
    _part(link, "blades", pose(g.ZERO), {"box": {"size": (span, 0.09 * span, 0.01 * span)}}, _GREY)
    joint = {"parent": "body", "child": name, "axis": {"xyz": g.UP}}
    add(model, "joint", joint, name=f"{name}_joint", type="revolute")
    lag = max(airframe.motor_time_constant, 1e-6)
    directions = plan.vehicle.rotor_directions or ()
    motor = {
        "robotNamespace": names.VEHICLE,
        "commandSubTopic": names.ROTORS.rpartition("/")[2],
        "actuator_number": index,
        "jointName": f"{name}_joint",
        "linkName": name,
        "turningDirection": "cw" if directions[index] > 0 else "ccw",
        "motorType": "velocity",
        "timeConstantUp": lag,
        "timeConstantDown": lag,
        "maxRotVelocity": names.TOP_SPEED,
        "motorConstant": plan.thrust_constant,
        "momentConstant": plan.vehicle.torque_to_thrust,
        "rotorDragCoefficient": airframe.mass * plan.rotor_drag / plan.hover_speeds,
        "rollingMomentCoefficient": 0.0,
        "rotorVelocitySlowdownSim": 10.0,
    }
    system(model, "MulticopterMotorModel", motor)


def _add_sensors(body: Element, plan: Plan) -> None:
    """They are ideal, and read on every step unless they have a rate. The bridge adds what real ones do."""
    sensors = plan.config.sensors

    def sensor(kind: str, topic: str, place: Vector, attitude: Quaternion, **more: Any) -> None:
        content = {"pose": pose(place, attitude), "topic": topic, "always_on": True, **more}
        add(body, "sensor", content, name=topic.rpartition("/")[2], type=kind)

    if mounted := sensors.accelerometer:
        sensor("imu", names.ACCELEROMETER, mounted.position, g.quaternion_from_rpy(mounted.orientation_rpy))
    elif plan.has_imu:
        sensor("imu", names.ACCELEROMETER, g.ZERO, g.IDENTITY)
    if sensors.gyro.mode != "unused":
        sensor("imu", names.GYRO, g.ZERO, g.quaternion_from_rpy(sensors.gyro.orientation_rpy))
    if compass := sensors.magnetometer:
        sensor("magnetometer", names.MAGNETOMETER, g.ZERO, g.quaternion_from_rpy(compass.orientation_rpy))
    for topic, attitude in plan.faces.items():
        sensor(
            "logical_camera",
            topic,
            plan.eye,
            g.multiply(plan.eye_attitude, attitude),
            update_rate=1000.0 / (plan.frame_period_ms + 0.001) if plan.frame_period_ms else 0.0,
            logical_camera={"near": 0.01, "far": 1000.0, "horizontal_fov": plan.frustum, "aspect_ratio": 1.0},
        )
    if lens := plan.lens:
        camera = {
            "triggered": True,
            "trigger_topic": names.TRIGGER,
            "horizontal_fov": lens.field_of_view,
            "image": {"width": lens.size[0], "height": lens.size[1], "format": "R8G8B8"},
            "clip": {"near": 0.01, "far": 100.0},
            "visibility_mask": 1,
        }
        sensor("camera", names.IMAGE, plan.eye, g.multiply(plan.eye_attitude, plan.ahead), camera=camera)


def _part(link: Element, name: str, place: list[float], geometry: dict[str, Any], colour: Colour) -> None:
    visual(link, name, place, geometry, colour, visibility_flags=_OWN_PARTS)


def _rod(link: Element, name: str, start: Vector, end: Vector, radius: float, colour: Colour) -> None:
    x, y, z = along = g.subtract(end, start)
    place = [*g.add(start, along, 0.5), 0.0, math.atan2(math.hypot(x, y), z), math.atan2(y, x)]
    _part(link, name, place, {"cylinder": {"radius": radius, "length": g.norm(along)}}, colour)

"""Users' SDF models: read without Gazebo, and flown where it is installed."""

import contextlib
import math
import os
import uuid
from xml.etree import ElementTree

import numpy as np
import pytest
from gazebo_plans import EXACT, require_gazebo, scenario_of

from vtol_obsctl import InputError
from vtol_obsctl import geometry as g
from vtol_obsctl.signals import ImuSample
from vtol_obsctl.sim.gazebo.own.own_world import OwnWorld
from vtol_obsctl.sim.gazebo.own.stage import Stage
from vtol_obsctl.sim.gazebo.plan import Plan
from vtol_obsctl.sim.gazebo.processes import Child


def link(name, pose, mass, moments=(1e-6, 1e-6, 1e-6), more=""):
    inertia = "".join(f"<i{axis}{axis}>{moment}</i{axis}{axis}>" for axis, moment in zip("xyz", moments))
    inertial = f"<inertial><mass>{mass}</mass><inertia>{inertia}</inertia></inertial>"
    return f'<link name="{name}">{pose}{inertial}{more}</link>'


BOX = '<collision name="box"><geometry><box><size>0.3 0.3 0.1</size></box></geometry></collision>'
SHELL = '<visual name="shell"><geometry><mesh><uri>model://frame/lost.dae</uri></mesh></geometry></visual>'
CORNERS = ((0.2, -0.2, "ccw"), (-0.2, 0.2, "ccw"), (0.2, 0.2, "cw"), (-0.2, -0.2, "cw"))
FRAME = (
    '<model name="frame"><pose>0 0 0.06 0 0 0</pose>'
    + link("hull", '<pose degrees="true">0 0 0 0 0 90</pose>', 0.8, (0.012, 0.01, 0.02), BOX + SHELL)
    + '<frame name="deck"><pose>0 0 0.05 0 0 0</pose></frame>'
    + "".join(
        link(f"r{i}", f'<pose relative_to="deck">{x} {y} 0 0 0 0</pose>', 0.05)
        + f'<joint name="j{i}" type="revolute"><parent>hull</parent><child>r{i}</child>'
        "<axis><xyz>0 0 1</xyz></axis></joint>"
        for i, (x, y, _) in enumerate(CORNERS)
    )
    + "</model>"
)
DRONE = (
    '<model name="drone"><include merge="true"><uri>model://frame</uri></include>'
    + "".join(
        '<plugin filename="gz-sim-multicopter-motor-model-system" '
        'name="gz::sim::systems::MulticopterMotorModel">'
        f"<jointName>j{i}</jointName><linkName>r{i}</linkName><turningDirection>{turn}</turningDirection>"
        f"<motorNumber>{3 - i}</motorNumber><commandSubTopic>speeds</commandSubTopic>"
        "<motorType>velocity</motorType>"
        "<motorConstant>6e-6</motorConstant><maxRotVelocity>1000</maxRotVelocity></plugin>"
        for i, (_, _, turn) in enumerate(CORNERS)
    )
    + "</model>"
)
FLOOR = (
    '<model name="floor"><static>true</static><link name="link"><collision name="plane"><geometry><plane>'
    "<normal>0 0 1</normal></plane></geometry></collision></link></model>"
)


def write(folder, frame=FRAME, drone=DRONE, inside="", step=0.002, encoding="utf-8"):
    physics = f'<physics type="ode"><max_step_size>{step}</max_step_size></physics>'
    world = f'<world name="hall">{physics}{FLOOR}{inside}</world>'
    for name, text in (("models/frame/model", frame), ("models/drone/model", drone), ("worlds/hall", world)):
        path = folder / f"{name}.sdf"
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_name("model.config").write_text('<model><sdf version="1.9">model.sdf</sdf></model>')
        head = '<?xml version="1.0" encoding="UTF-8"?>\n<!-- à nous -- yes -->\n'
        path.write_bytes(f'{head}<sdf version="1.9">{text}</sdf>'.encode(encoding))
    return str(folder / "worlds" / "hall.sdf"), str(folder / "models" / "drone")


def included(name, place="3 -2 0.2 0 0 1"):
    return f"<include><uri>model://drone</uri><name>{name}</name><pose>{place}</pose></include>"


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_description_is_that_of_all_the_links_about_their_centre_of_mass(tmp_path, encoding):
    model = Stage(model=write(tmp_path, encoding=encoding)[1]).model
    vehicle, lift = model.vehicle, 0.8 * 0.01**2 + 0.2 * 0.04**2
    assert (vehicle["mass"], vehicle["max_rotor_thrust"], *model.centre) == pytest.approx(
        (1.0, 6.0, 0, 0, 0.07)
    )
    assert vehicle["inertia"] == pytest.approx(np.diag((0.018 + lift, 0.02 + lift, 0.036)).ravel(), abs=1e-5)
    assert vehicle["rotor_positions"][:6] == pytest.approx((-0.2, -0.2, 0.04, 0.2, 0.2, 0.04))
    assert (vehicle["rotor_directions"], model.topic) == ([1, 1, -1, -1], "/drone/speeds")


def test_our_own_vehicle_reads_back_as_it_was_written(tmp_path):
    plan, stage = Plan(scenario_of(vehicle="hexacopter")), Stage(world=write(tmp_path)[0])
    assert stage.model is None
    stage.write(plan, tmp_path)
    read = stage.model.vehicle
    assert read["mass"] == pytest.approx(plan.airframe.mass)
    assert read["rotor_positions"] == pytest.approx(plan.airframe.rotor_positions.ravel(), abs=1e-5)
    assert read["rotor_directions"] == list(plan.vehicle.rotor_directions)
    assert read["drag"][0] == pytest.approx(plan.airframe.drag[0])


@pytest.mark.parametrize(
    ("part", "old", "new", "words"),
    [
        ("frame", "<mass>0.8</mass>", "", "the link hull has no <mass>"),
        (
            "frame",
            "<mass>0.8</mass>",
            "<mass>0,8</mass>",
            "<mass> of the link hull must be a number, not '0,8'",
        ),
        ("frame", "<mass>0.8</mass>", "<mass>9</mass>", "cannot lift the mass"),
        (
            "frame",
            "<inertial><mass>0.8",
            '<inertial auto="true"><mass>0.8',
            "hull has an automatic <inertial>",
        ),
        ("frame", "0.2 -0.2 0 0 0 0", "0.2 -0.2 0 0.3 0 0", "of r0 leans by 17 degrees"),
        ("frame", '<frame name="deck">', '<frame name="dock">', "no link, joint or frame deck"),
        ("frame", '"deck"><pose>', '"deck"><pose relative_to="r0">', "relative to itself"),
        ("frame", "</model>", "<include><uri>model://frame</uri></include></model>", "includes itself"),
        ("frame", "</model>", "", "is not XML"),
        ("drone", "model://frame", "https://example.org/frame", "https://example.org/frame was not found"),
        ("drone", "MulticopterMotorModel", "LiftDrag", "has no MulticopterMotorModel"),
        ("drone", ">velocity<", ">force<", "<motorType> must be velocity"),
        ("drone", "<motorNumber>3", "<motorNumber>2", "each with a number of its own"),
        (
            "drone",
            "r0</linkName>",
            "r0</linkName><momentConstant>0.1</momentConstant>",
            "<momentConstant> must",
        ),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(tmp_path, part, old, new, words):
    changed = {"frame": FRAME, "drone": DRONE}[part].replace(old, new)
    with pytest.raises(InputError, match=words):
        Stage(model=write(tmp_path, **{part: changed})[1])


def test_a_worlds_only_multirotor_is_found_and_of_several_one_must_be_named(tmp_path):
    assert Stage(write(tmp_path, inside=included("one"))[0]).model.topic == "/one/speeds"
    world, _ = write(tmp_path, inside=included("one") + included("two"), step=0.003)
    with pytest.raises(InputError, match="it has one, two"):
        Stage(world)
    assert Stage(world, "two").model.name == "two"
    with pytest.raises(InputError, match=r"set controller\.rate to 333"):
        Stage(world, "two").steps_per_tick(250.0)


def test_a_missing_mesh_is_left_out_of_a_visual_and_refused_in_a_collision(tmp_path):
    file, (warning,) = Stage(*write(tmp_path)).write(Plan(scenario_of()), tmp_path)
    assert "shell needs model://frame/lost.dae" in warning
    assert "lost.dae" not in "".join(path.read_text() for path in tmp_path.glob("*.sdf"))
    assert ElementTree.parse(file).findtext("world/include/uri") == str(tmp_path / "vehicle.sdf")
    stage = Stage(*write(tmp_path, frame=FRAME.replace("visual", "collision")))
    with pytest.raises(InputError, match="the collision shell needs"):
        stage.write(Plan(scenario_of()), tmp_path)


@pytest.mark.parametrize("attach", [False, True])
def test_in_gazebo_the_model_answers_a_wrench_as_its_description_says(tmp_path, monkeypatch, attach):
    gazebo = require_gazebo()
    frame = FRAME.replace(SHELL, "") if attach else FRAME
    file, _ = write(tmp_path, frame=frame, inside=included("one"))
    monkeypatch.setenv("GZ_PARTITION", uuid.uuid4().hex)
    monkeypatch.setenv("GZ_IP", "127.0.0.1")
    with contextlib.ExitStack() as stack:
        if attach:
            env = {**os.environ, "GZ_SIM_RESOURCE_PATH": str(tmp_path / "models")}
            server = Child("server", [gazebo.command, "sim", "-s", "-r", file], env, tmp_path / "log")
            stack.callback(server.end)
        stage = Stage(attach=True) if attach else Stage(file)
        scenario = scenario_of(EXACT | {"vehicle": stage.model.vehicle, "simulation.camera": "pose"})
        world = stack.enter_context(contextlib.closing(OwnWorld(scenario, 0, stage)))
        assert (*world.truth.position, g.heading(world.truth.attitude)) == pytest.approx(
            (*scenario.start.position, 1.0), abs=1e-3
        )
        for torque in [g.ZERO] * 50 + [(0.02, -0.04, 0.03)] * 40:
            world.command(12.0, torque)
            forces = [sample.specific_force for sample in world.step() if isinstance(sample, ImuSample)]
        assert forces[0][2] == pytest.approx(12.0, rel=0.02)
        assert world.truth.angular_acceleration == pytest.approx(
            (0.02 / 0.0184, -0.04 / 0.0204, 0.03 / 0.036), rel=0.1
        )
        assert math.dist(world.truth.position, scenario.start.position) > 0.05
        assert not world.on_ground

import math
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import pytest
from gazebo_plans import scenario_of
from scipy.spatial.transform import Rotation

from vtol_obsctl import InputError
from vtol_obsctl.sim.gazebo.plan import MAX_LANDMARKS, Plan
from vtol_obsctl.sim.gazebo.world_sdf import write_world
from vtol_obsctl.vision.opencv import marker_bitmap
from vtol_obsctl.vision.tag_landmarks import tag_landmarks

STOCK = {
    *("Physics", "SceneBroadcaster", "UserCommands", "ApplyLinkWrench", "PosePublisher"),
    *("MulticopterMotorModel", "Imu", "Magnetometer", "LogicalCamera", "Sensors"),
}


@pytest.fixture
def generate(tmp_path):
    return lambda scenario, *more: ElementTree.parse(write_world(Plan(scenario), tmp_path, *more)).find(
        "world"
    )


def numbers(element, path):
    return np.array(element.findtext(path).split(), dtype=float)


def axes(element):
    return Rotation.from_euler("xyz", numbers(element, "pose")[3:]).as_matrix()


def motors(world):
    return [plugin for plugin in world.iter("plugin") if plugin.get("name").endswith("MotorModel")]


@pytest.mark.parametrize("name", ["default", "tags"])
def test_the_world_needs_only_stock_systems_and_its_own_files(generate, tmp_path, name):
    world = generate(scenario_of(name=name))
    for plugin in world.iter("plugin"):
        system = plugin.get("name").removeprefix("gz::sim::systems::")
        assert system in STOCK
        assert plugin.get("filename").replace("-", "") == f"gzsim{system.lower()}system"
    assert {uri.text for uri in world.iter("uri")} == {str(path) for path in tmp_path.glob("*.stl")}
    assert world.find(".//include") is None


def test_the_vehicle_has_the_model_error_of_the_simulation_section(generate):
    errors = {"mass_factor": 1.3, "inertia_factor": 0.8, "motor_lag_factor": 2.0}
    inertia = [4e-3, 1e-4, 2e-4, 1e-4, 5e-3, -3e-4, 2e-4, -3e-4, 7e-3]
    changes = {"simulation": {**errors, "centre_of_mass": [0.01, 0.02, 0.03]}, "vehicle.inertia": inertia}
    world = generate(scenario_of(changes))
    vehicle = world.find("model[@name='vehicle']")
    assert sum(float(mass.text) for mass in vehicle.iter("mass")) == pytest.approx(0.65)
    moments = {part.tag: float(part.text) / 0.8 for part in vehicle.find("link/inertial/inertia")}
    assert moments == pytest.approx(
        {"ixx": 4e-3, "ixy": 1e-4, "ixz": 2e-4, "iyy": 5e-3, "iyz": -3e-4, "izz": 7e-3}
    )
    assert numbers(vehicle, "link[@name='rotor_0']/pose")[:3] == pytest.approx([0.11, 0.10, -0.03])
    assert [float(motor.findtext("timeConstantUp")) for motor in motors(world)] == pytest.approx([0.06] * 4)


@pytest.mark.parametrize("vehicle", ["default", "micro", "hexacopter"])
def test_the_rotor_speeds_make_the_allocated_wrench_by_gazebos_law(generate, vehicle):
    scenario = scenario_of({"simulation.centre_of_mass": [0.0, 0.0, 0.0]}, vehicle)
    described, world = scenario.config.vehicle, generate(scenario)
    thrusts = np.linspace(0.1, 1.0, len(described.rotor_directions)) ** 2 * described.max_rotor_thrust
    speeds, wrench = Plan(scenario).rotor_speeds(thrusts.tolist()), np.zeros(4)
    for motor in motors(world):
        speed = min(speeds[int(motor.findtext("actuator_number"))], float(motor.findtext("maxRotVelocity")))
        thrust = float(motor.findtext("motorConstant")) * speed**2
        x, y = numbers(world, f".//link[@name='{motor.findtext('linkName')}']/pose")[:2]
        turn = {"ccw": -1, "cw": 1}[motor.findtext("turningDirection")] * float(
            motor.findtext("momentConstant")
        )
        wrench += thrust * np.array([1.0, y, -x, turn])
    assert wrench == pytest.approx(described.wrench_matrix() @ thrusts)


def test_the_vehicle_starts_on_its_feet(generate):
    vehicle = generate(scenario_of({"simulation.leg_height": 0.2})).find("model[@name='vehicle']")
    soles = [
        numbers(vehicle, "pose")[2] + numbers(foot, "pose")[2] - numbers(foot, "geometry/sphere/radius")[0]
        for foot in vehicle.iter("collision")
        if foot.get("name").startswith("foot")
    ]
    assert soles == pytest.approx([0.0] * 4, abs=1e-9)


def test_every_landmark_is_a_visible_model_at_its_place(generate):
    scenario = scenario_of()
    world = generate(scenario)
    for number, place in scenario.landmarks.items():
        model = world.find(f"model[@name='landmark_{number}']")
        assert numbers(model, "pose")[:3] == pytest.approx(place)
        assert model.find("link/visual") is not None


def test_the_field_is_the_configured_one_and_not_gazebos_table(generate):
    world = generate(scenario_of({"sensors.magnetometer.field": [1e-5, -2e-5, 3e-5]}))
    assert numbers(world, "magnetic_field") == pytest.approx([1e-5, -2e-5, 3e-5])
    assert world.find("spherical_coordinates") is None


def test_unused_sensors_are_left_out(generate):
    bare = {"sensors.accelerometer": None, "sensors.magnetometer": None, "simulation.camera": "pose"}
    assert generate(scenario_of(bare)).find(".//sensor") is None
    assert generate(scenario_of()).find(".//sensor[@name='gyro']") is None


@pytest.mark.parametrize("camera", ["landmarks", "tags"])
@pytest.mark.parametrize("rpy", [(-2.0, 0.3, 1.0), (math.pi, 0.0, -math.pi / 2)])
def test_the_cameras_x_is_the_optical_axis_and_its_z_the_images_top(generate, camera, rpy):
    mount = {"position": [0.1, 0.0, -0.02], "orientation_rpy": list(rpy)}
    changes = {"sensors.camera": mount, "simulation": {"camera": camera, "field_of_view": 1.5}}
    (sensor,) = (s for s in generate(scenario_of(changes)).iter("sensor") if "camera" in s.get("type"))
    right, down, ahead = Rotation.from_euler("xyz", rpy).as_matrix().T
    assert axes(sensor) == pytest.approx(np.column_stack((ahead, -right, -down)), abs=1e-7)
    assert numbers(sensor, "pose")[:3] == pytest.approx(mount["position"])


def test_an_all_round_view_leaves_no_direction_unseen(generate):
    world = generate(scenario_of({"simulation.field_of_view": math.tau}))
    rays, seen = np.random.default_rng(0).standard_normal((2000, 3)), np.zeros(2000, bool)
    for sensor in world.findall(".//sensor[@type='logical_camera']"):
        local, half = rays @ axes(sensor), 0.5 * numbers(sensor, "logical_camera/horizontal_fov")[0]
        seen |= np.abs(local[:, 1:]).max(axis=1) < math.tan(half) * local[:, 0]
    assert seen.all()


@pytest.mark.parametrize(
    ("controller", "imu", "step"),
    [(250, 125, 0.004), (50, 125, 0.004), (200, 125, 0.0025), (250, 900, 0.001)],
)
def test_a_step_divides_the_tick_and_is_short_enough_for_every_sensor(generate, controller, imu, step):
    world = generate(scenario_of({"controller.rate": controller, "sensors.accelerometer.rate": imu}))
    assert numbers(world, "physics/max_step_size") == pytest.approx([step])


def test_the_mesh_of_a_tag_shows_its_bits_face_up(generate, tmp_path):
    generate(replace(scenario_of(name="tags"), landmarks=tag_landmarks(7, 0.8, (2.0, 1.0, 0.0))))
    facets = np.frombuffer((tmp_path / "tags_black.stl").read_bytes()[84:], "(4,3)<f4,<u2")["f0"]
    assert (facets[:, 0] == (0.0, 0.0, 1.0)).all()
    image = np.full((8, 8), 255)
    for cells in np.rint((facets[:, 1:, :2] - (1.6, 1.4)) * (10, -10)).astype(int):
        (left, top), (right, bottom) = cells.min(axis=0), cells.max(axis=0)
        image[top:bottom, left:right] = 0
    assert (image == marker_bitmap("36h11", 7)).all()


def test_the_render_engine_is_gazebos_own_default_unless_chosen(generate):
    assert generate(scenario_of(name="tags")).findtext(".//render_engine") == "ogre2"
    assert generate(scenario_of(name="tags"), "ogre").findtext(".//render_engine") == "ogre"
    assert generate(scenario_of()).find(".//render_engine") is None


def test_a_folders_name_stays_text(tmp_path):
    folder = tmp_path / "<%= a & b %>"  # `gz sim` would run what is between these marks as Ruby.
    folder.mkdir()
    file = write_world(Plan(scenario_of(name="tags")), folder)
    assert "<%" not in file.read_text()
    assert ElementTree.parse(file).findtext(".//uri") == str(folder / "tags_black.stl")


@pytest.mark.parametrize(
    ("changes", "name", "cause"),
    [
        ({}, "paper", "starts in the air"),
        (
            {"vehicle": dict.fromkeys(("rotor_positions", "rotor_directions", "max_rotor_thrust"))},
            "default",
            "rotor",
        ),
        ({"vehicle.inertia": [3e-3, 3e-3, 7e-3]}, "default", "vehicle.inertia"),
        ({"sensors.accelerometer.measures": "gravity"}, "default", "measures"),
    ],
)
def test_what_gazebo_cannot_fly_is_refused_by_name(changes, name, cause):
    with pytest.raises(InputError, match=f"Gazebo cannot fly this: .*{cause}"):
        Plan(scenario_of(changes, name=name))


def test_a_map_past_the_limit_is_refused():
    with pytest.raises(InputError, match=f"the limit is {MAX_LANDMARKS}"):
        Plan(replace(scenario_of(), landmarks=dict.fromkeys(range(MAX_LANDMARKS + 1), np.zeros(3))))

from pathlib import Path

import pytest

from vtol_obsctl import Config, Controller, InputError, load_config
from vtol_obsctl.formats.config_file import dump_config
from vtol_obsctl.parameters.reference import reference_page
from vtol_obsctl.parameters.schema import declarations

FILE = """\
/**:
  ros__parameters:
    use_sim_time: true
    vehicle:                       # Größe
      mass: 0.5
      inertia: [3.65e-3, 3.68e-3, 7.03e-3]
      rotor_positions: [0.12, 0.12, 0.0,  0.12, -0.12, 0.0,  -0.12, -0.12, 0.0,  -0.12, 0.12, 0.0]
      rotor_directions: [1, -1, 1, -1]
      max_rotor_thrust: 4.5
    sensors:
      magnetometer: {noise: 5e-7, field: [0, 22.5e-6, -44.5e-6]}
      gyro: {mode: Fuse}
    landmarks: {map: landmarks.csv}
    controller.rate: 250
"""


def load(tmp_path, text=FILE, encoding="utf-8"):
    path = tmp_path / "vehicle.yaml"
    path.write_bytes(text.encode(encoding))
    return load_config(path)


def test_a_file_loads_with_defaults_for_what_it_leaves_out(tmp_path):
    config = load(tmp_path)
    assert (config.vehicle.mass, config.controller.rate, config.sensors.pose.rate) == (0.5, 250.0, 30.0)
    assert (config.sensors.magnetometer.noise, config.sensors.gyro.mode) == (5e-7, "fuse")
    assert config.sensors.accelerometer is None
    assert config.landmarks.map == tmp_path / "landmarks.csv"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_a_file_saved_on_windows_reads_like_a_clean_one(tmp_path, encoding):
    assert load(tmp_path, FILE.replace("\n", "\r\n"), encoding) == load(tmp_path)


def test_a_dumped_config_loads_back_whole(tmp_path):
    config = load(tmp_path).updated({"sensors.accelerometer.noise": 0.3})
    assert load(tmp_path, dump_config(config)) == config


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("mass: 0.5", "mas: 0.5", "unknown parameter vehicle.mas; did you mean vehicle.mass"),
        ("mass: 0.5", "mass: .nan", "vehicle.mass must be finite"),
        ("mass: 0.5", "mass: -1", "vehicle.mass must be from"),
        ("mass: 0.5", "mass: 0,5", "vehicle.mass must be a number"),
        ("mass: 0.5", "mass: true", "vehicle.mass must be a number"),
        ("mass: 0.5", "drag: [0, 0, 0]", "vehicle.mass is missing"),
        ("mass: 0.5", "mass: 0.5\n      mass: 0.6", "line 6.*mass is given twice"),
        ("mass: 0.5", "mass: 2.0", "vehicle.max_rotor_thrust cannot lift"),
        ("3.65e-3, ", "", "vehicle.inertia must be a list of 3 or 9"),
        ("3.65e-3", "-3.65e-3", "vehicle.inertia must be positive definite"),
        ("[1, -1, 1, -1]", "[1, 1, -1, -1]", "vehicle.rotor_directions cannot control yaw"),
        ("[1, -1, 1, -1]", "[1, -1, 1]", "vehicle.rotor_directions must hold"),
        ("-0.12, -0.12, 0.0,  -0.12,", "0.05, -0.12, 0.0,  0.05,", "do not surround"),
        ("Fuse", "on", "sensors.gyro.mode must be one of"),
        ("{mode: Fuse}", "", "sensors.gyro is a section"),
        ("22.5e-6", "22.5", "sensors.magnetometer.field must be from"),
        ("ros__parameters", "ros_parameters", "is not under"),
        ("rate: 250\n", "rate: 250\nb:\n  ros__parameters: {controller.rate: 100}", "different values"),
        ("rate: 250", "rate: [", "not valid YAML"),
        ("rate: 250", "rate: &a [*a]", "nested over"),
        ("# Größe", "#" * 2_000_000, "over the limit of 1 MB"),
    ],
    ids=lambda value: value[:30],
)
def test_a_wrong_parameter_is_refused_with_its_name_and_file(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"vehicle.yaml: .*{message}"):
        load(tmp_path, FILE.replace(old, new))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"absent\.yaml: cannot be read"):
        load_config(tmp_path / "absent.yaml")


def test_the_controller_refuses_to_start_without_a_vehicle():
    with pytest.raises(InputError, match=r"vehicle\.mass"):
        Controller(Config())


def test_every_numeric_default_is_within_its_bounds():
    for declaration in declarations(Config):
        if declaration.kind in (int, float) and isinstance(declaration.default, int | float):
            low, high = declaration.spec.bounds
            assert low <= declaration.default <= high, declaration.name


def test_the_parameter_page_is_current():
    page = Path(__file__).parents[2] / "docs" / "parameters.md"
    assert page.read_text(encoding="utf-8") == reference_page(), (
        "run: python -m vtol_obsctl.parameters.reference"
    )

import pytest

pytest.importorskip("rclpy", reason="the nodes need ROS 2")

from rclpy.parameter import Parameter
from ros_graph import Graph

from vtol_obsctl import Config, InputError, load_config
from vtol_obsctl.formats.shipped import VEHICLES, find_config
from vtol_obsctl.nodes.controller_node import ControllerNode
from vtol_obsctl.nodes.runtime.base import Node
from vtol_obsctl.parameters.schema import declarations

HEAD = "/**:\n  ros__parameters:\n"


def config_from(*arguments):
    with Graph(*map(str, arguments)):
        node = Node("observer_node")
        node.destroy_node()
        return node.config


@pytest.mark.parametrize("vehicle", VEHICLES)
def test_ros_and_the_library_read_a_shipped_file_alike(vehicle):
    assert config_from("--params-file", find_config(vehicle)) == load_config(find_config(vehicle))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_that_ros_alone_would_refuse_reads_as_in_the_library(tmp_path, encoding):
    file = tmp_path / "my vehicle é.yaml"
    text = HEAD + "    vehicle: {mass: 1, inertia: [1, 1e0, 1.5]}\n    landmarks: {map: maps/hall.csv}\n"
    file.write_bytes((text + "    vision: {family: '36h11'}\n").replace("\n", "\r\n").encode(encoding))
    config = config_from("--params-file", file)
    assert config == load_config(file)
    assert config.landmarks.map == tmp_path / "maps" / "hall.csv"


def test_other_nodes_sections_are_left_alone_and_the_command_line_wins(tmp_path):
    file = tmp_path / "all.yaml"
    file.write_text(
        HEAD + "    controller.rate: 100.0\n    ros.seed: 3\ncamera:\n  ros__parameters:\n    gain: 2\n"
    )
    config = config_from("--params-file", file, "-p", "controller.rate:=200")
    assert (config.controller.rate, config.ros.seed) == (200.0, 3)


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("controller: {rat: 100.0}", "unknown parameter controller.rat; did you mean controller.rate"),
        ("controller: {rate: .nan}", "controller.rate must be finite"),
        ("controller: {rate: .inf}", "controller.rate must be finite"),
        ("controller: {rate: -5.0}", "controller.rate must be from 20"),
        ("controller: {rate: fast}", "controller.rate must be a number"),
        ("controller: {rate: }", "controller.rate must have a value"),
        ("controller: {rate: 100.0, rate: 200.0}", "rate is given twice"),
        ("vehicle: {mass: 1.0, inertia: [0.1, .nan, 0.1]}", "vehicle.inertia must be finite"),
        ("vehicle: {mass: 1.0, inertia: [0.1, x, 0.1]}", "vehicle.inertia"),
        ("ros: {map_frame: /map}", "ros.map_frame"),
    ],
)
def test_a_bad_parameter_is_refused_by_name(tmp_path, line, named):
    (tmp_path / "bad.yaml").write_text(f"{HEAD}    {line}\n")
    with pytest.raises(InputError, match=named):
        config_from("--params-file", tmp_path / "bad.yaml")


def test_every_parameter_is_declared_with_its_meaning_and_cannot_change_in_flight():
    with Graph() as graph:
        node = graph.start(ControllerNode, load_config(find_config()))
        for declaration in declarations(Config):
            assert node.describe_parameter(declaration.name).description == declaration.spec.meaning
        assert "from 0.005 to 200 kg" in node.describe_parameter("vehicle.mass").additional_constraints
        assert not node.set_parameters([Parameter("vehicle.mass", value=2.0)])[0].successful
        assert node.get_parameter("vehicle.mass").value == 0.5


def test_a_live_parameter_is_checked_and_logged_and_reads_as_the_value_in_use(capfd):
    name = "controller.attitude_bandwidth"
    with Graph() as graph:
        node = graph.start(ControllerNode, load_config(find_config()))
        derived = node.get_parameter(name).value
        assert derived == pytest.approx((node.get_parameter("controller.k_c1").value[0] / 3.65e-3) ** 0.5)
        results = [node.set_parameters([Parameter(name, value=value)])[0] for value in (90.0, 8, "x", None)]
        assert [result.successful for result in results] == [False, True, False, False]
        assert "must be from" in results[0].reason
        assert node.get_parameter(name).value == pytest.approx(8.0)
        assert node.set_parameters([Parameter(name, value="auto")])[0].successful
        assert node.get_parameter(name).value == derived
        assert node.set_parameters([Parameter("trajectory.max_acceleration", value=20.0)])[0].successful
        assert node.get_parameter("trajectory.max_acceleration").value < 5.0  # what its thrust allows
    assert f"tuned: {name} goes from {derived:.4g} to 8" in capfd.readouterr().err


def test_a_program_exits_2_naming_the_file_and_the_parameter(tmp_path):
    (tmp_path / "bad.yaml").write_text(HEAD + "    vehicle: {mas: 1.0}\n")
    with Graph() as graph:
        program = graph.run("controller_node", "--params-file", tmp_path / "bad.yaml")
        output, _ = program.communicate(timeout=120)
    assert program.returncode == 2
    assert "vehicle.mas;" in output
    assert "bad.yaml" in output
    assert "Traceback" not in output

import pytest

pytest.importorskip("rclpy", reason="ROS 2 is not installed")
from ros_graph import Graph

from vtol_obsctl.nodes.runtime import spinner


def test_where_the_private_names_of_rclpy_differ_the_public_executor_runs(monkeypatch):
    with Graph() as graph:
        lean = spinner.make_spinner([graph.node])
        assert type(lean) is spinner.Spinner
        lean.shutdown()
        with monkeypatch.context() as patch:
            patch.setattr("rclpy.impl.implementation_singleton.rclpy_implementation", object())
            fired, fallback = [], spinner.make_spinner([graph.node])
        graph.node.create_timer(0.01, lambda: fired.append(True))
        for _ in range(20):
            fallback.step(0.1)
        fallback.shutdown()
        assert type(fallback) is spinner.PublicSpinner
        assert fired

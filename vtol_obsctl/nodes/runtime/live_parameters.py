"""`ros2 param set` and `get`, on a node that runs the supervisor."""

from rcl_interfaces.msg import SetParametersResult
from rclpy.parameter import Parameter

from vtol_obsctl.nodes.runtime.base import Node
from vtol_obsctl.supervisor.requests import Supervisor

_DERIVED = "auto"  # the value that gives a parameter back to its derivation or default


def allow_tuning(node: Node, supervisor: Supervisor) -> None:
    """The node's class must have set `TUNABLE`."""

    def change(parameters: list[Parameter]) -> SetParametersResult:
        changes = {entry.name: None if entry.value == _DERIVED else entry.value for entry in parameters}
        if any(entry.value is None for entry in parameters):
            accepted, words = False, f"a parameter cannot be deleted: set it to {_DERIVED}"
        else:
            accepted, words = supervisor.tune(changes)
        if accepted:
            node.config = supervisor.config
            node.get_logger().info(f"tuned: {words}")
        else:
            node.get_logger().warning(f"not tuned: {words}")
        return SetParametersResult(successful=accepted, reason=words)

    failed = SetParametersResult(successful=False, reason="the change could not be checked")
    node.add_on_set_parameters_callback(node.guarded(change, lambda _: failed))
    node.in_use = supervisor.in_use

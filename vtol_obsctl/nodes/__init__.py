"""ROS 2 nodes: message conversion and wiring. The only layer that imports ROS."""

import importlib.util

if importlib.util.find_spec("rclpy") is None:
    raise ModuleNotFoundError(
        "the nodes need ROS 2: source Jazzy, or use the .venv that `make fly` sets up", name="rclpy"
    )

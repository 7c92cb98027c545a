"""ROS 2 nodes: message conversion and wiring. The only layer that imports ROS."""

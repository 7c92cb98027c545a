"""The link to a PX4 autopilot, without ROS."""

"""Gazebo as the plant: the world's SDF, the processes, and the lockstep. Gazebo is imported only to fly."""

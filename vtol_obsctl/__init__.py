"""Gyro-free, GPS-free observer-based control of a multirotor."""

"""Simulated plants, sensors and scenarios."""

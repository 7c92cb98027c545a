"""Pose reconstruction and the observer."""

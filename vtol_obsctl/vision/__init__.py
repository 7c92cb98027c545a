"""Cameras, tags and stereo features."""

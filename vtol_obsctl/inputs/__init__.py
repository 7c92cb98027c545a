"""Stamps, clocks, and whether a sample may be believed."""

"""Splines, planning, and what a vehicle can fly."""

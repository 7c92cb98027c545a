"""Bags, logs and data sets."""

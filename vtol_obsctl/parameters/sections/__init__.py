"""The parameters, a file for each section."""

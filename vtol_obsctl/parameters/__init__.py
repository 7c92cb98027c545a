"""The one definition of every parameter: a frozen dataclass for each section of the parameter file."""

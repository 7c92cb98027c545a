"""The one exception that refused input raises."""


class InputError(ValueError):
    """A file, parameter or argument cannot be used. The message names it and the cause."""

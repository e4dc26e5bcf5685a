"""The exception that all bad input raises, and the exit status that goes with it."""

BAD_INPUT_STATUS = 2
"""The exit status of a command or a node that refuses its input."""


class InputError(ValueError):
    """A file, setting or message is unusable. The text locates and describes the fault."""

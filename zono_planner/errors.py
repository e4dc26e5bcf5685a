"""The exception that all bad input raises."""


class InputError(ValueError):
    """A file, setting or message is unusable. The text locates and describes the fault."""

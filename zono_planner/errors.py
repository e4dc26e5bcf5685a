"""The one error that bad input raises."""


class InputError(ValueError):
    """A file, setting or message is unusable. The text names the place and the cause."""

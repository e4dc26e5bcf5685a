"""How well things are going."""

from enum import IntEnum


class Level(IntEnum):
    """The levels of ROS's diagnostics, by the same numbers."""

    OK = 0
    WARN = 1
    ERROR = 2

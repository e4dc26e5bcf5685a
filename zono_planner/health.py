"""The diagnostic status of a ROS node, or of one component of a node."""

from enum import IntEnum
from typing import NamedTuple


class Level(IntEnum):
    """The levels of ROS's diagnostics, by the same numbers."""

    OK = 0
    WARN = 1
    ERROR = 2
    STALE = 3
    """The node that reports this status has stopped publishing."""


class Health(NamedTuple):
    """A level and its message.

    A node logs every change of the message, so keep it the same while the condition lasts.
    """

    level: Level
    message: str


class Waiting(Health):
    """The status of a component that is waiting for an input, as is usual just after start-up.

    A node publishes it like any other status. If its level is WARN, the node logs it only as INFO.
    """

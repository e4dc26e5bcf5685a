"""A latched status that is repeated, so that its listeners notice when its node falls silent."""

from collections.abc import Callable, Mapping
from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus

from zono_planner.ros.messages import status_message, values_of
from zono_planner.ros.node import LATCHED, Node

PERIOD_S = 0.5
_TIMEOUT_S = 1.5
_MAX_POLL_GAP_S = 0.25
"""At most this much of the time between two polls counts as silence. A longer pause means that the
listener itself has stalled.
"""


class Heartbeat:
    """Publishes each change of an onboard node's status at once, and repeats it twice a second.

    Each message has the key "heartbeat", which gives the period and tells listeners to expect
    repeats.
    """

    def __init__(self, node: Node[Any], topic: str) -> None:
        self._name = node.aircraft
        self._publisher = node.create_publisher(DiagnosticStatus, topic, LATCHED)
        self._status: tuple[bytes, str, Mapping[str, Any]] | None = None
        self._details: Mapping[str, Any] = {}
        node.create_wall_timer(PERIOD_S, self._publish)

    def send(self, level: bytes, message: str, values: Mapping[str, Any], **details: Any) -> None:
        """Set the status, and publish it at once if `level`, `message` or `values` has changed.

        `details` are extra key-value pairs, such as a time. Changing them does not trigger a
        message.
        """
        self._details = details
        if self._status != (level, message, values):
            self._status = level, message, values
            self._publish()

    def _publish(self) -> None:
        if self._status:
            level, message, values = self._status
            values = {**self._details, **values, "heartbeat": PERIOD_S}
            self._publisher.publish(status_message(self._name, level, message, values))


class HeartbeatListener:
    """Subscribes to a latched status, and detects when its sender stops repeating it."""

    def __init__(
        self, node: Node[Any], topic: str, callback: Callable[[DiagnosticStatus], None]
    ) -> None:
        self._callback = callback
        self._sender_repeats, self._silence_s, self._last_poll_s = False, 0.0, monotonic()
        node.create_subscription(DiagnosticStatus, topic, self._receive, LATCHED)

    def is_silent(self) -> bool:
        """Return whether the status is overdue. Call this at least four times a second."""
        previous_poll_s, self._last_poll_s = self._last_poll_s, monotonic()
        self._silence_s += min(self._last_poll_s - previous_poll_s, _MAX_POLL_GAP_S)
        return self._sender_repeats and self._silence_s > _TIMEOUT_S

    def _receive(self, status: DiagnosticStatus) -> None:
        self._sender_repeats = "heartbeat" in values_of(status)
        self._silence_s, self._last_poll_s = 0.0, monotonic()
        self._callback(status)

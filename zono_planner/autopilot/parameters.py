"""Reads the autopilot's parameters over MAVLink. It never writes a parameter."""

import math
import struct
from collections import deque
from collections.abc import Iterable
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.link import Link
from zono_planner.autopilot.telemetry import PX4
from zono_planner.autopilot.timing import PolledTimer

_MAX_ATTEMPTS = 3
"""A parameter is taken not to exist after this many requests without an answer."""
_LOADING_PERIOD_S = 0.04
"""The time between requests while some parameter is still awaited."""
_REFRESH_PERIOD_S = 0.5
"""The time between requests once every parameter has been received, or is taken not to exist."""
_BY_NAME = -1
"""The parameter index that makes PARAM_REQUEST_READ select the parameter by its name."""


class AutopilotParameters:
    """Requests the watched parameters one after another, for ever, so that a change is noticed."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._values: dict[str, float] = {}
        self._attempts: dict[str, int] = {}
        self._queue: deque[str] = deque()
        self._request_timer = PolledTimer(_LOADING_PERIOD_S)

    def watch(self, names: Iterable[str]) -> None:
        """Add names to those that are requested. New names are requested first."""
        for name in names:
            if name not in self._attempts:
                self._attempts[name] = 0
                self._queue.appendleft(name)

    def get(self, *names: str) -> float | None:
        """Watch the named parameters, and return the first of their values that is known."""
        self.watch(names)
        return next((self._values[name] for name in names if name in self._values), None)

    @property
    def is_complete(self) -> bool:
        """Whether every watched parameter has been received, or is taken not to exist."""
        return all(
            name in self._values or attempts > _MAX_ATTEMPTS
            for name, attempts in self._attempts.items()
        )

    def on_message(self, message: Any, autopilot_type: int) -> None:
        """Keep the value in a PARAM_VALUE message, if the parameter is watched."""
        if message.get_type() == "PARAM_VALUE" and message.param_id in self._attempts:
            value = message.param_value
            if autopilot_type == PX4 and message.param_type == mavlink.MAV_PARAM_TYPE_INT32:
                # PX4 puts the integer's bytes in the float field.
                [value] = struct.unpack("<i", struct.pack("<f", value))
            if math.isfinite(value):
                self._values[message.param_id] = value

    def request(self, now_s: float) -> None:
        """Request the next parameter, if that is due."""
        if self._queue and self._request_timer.due(now_s):
            name = self._queue[0]
            self._queue.rotate(-1)
            self._attempts[name] += 1
            self._link.codec.param_request_read_send(*self._link.target, name.encode(), _BY_NAME)
            self._request_timer.period_s = (
                _REFRESH_PERIOD_S if self.is_complete else _LOADING_PERIOD_S
            )

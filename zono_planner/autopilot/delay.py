"""Measures the delay of the steering commands that are sent to the autopilot.

A command is computed from a sensor measurement. Its delay is the time from that measurement until
the command reaches the autopilot.
"""

import statistics
from collections import deque
from typing import Any

from zono_planner.autopilot.link import Link
from zono_planner.autopilot.timing import TICK_S, PolledTimer
from zono_planner.health import Health, Level

_REQUEST_PERIOD_S = 0.5
_ROUND_TRIP_COUNT = 5
"""The latency is estimated from the median of this many recent round trips."""
_WINDOW_S = 3.0
"""A command counts as recent for this long after it is sent."""


class LinkLatency:
    """The time that a packet takes to reach the autopilot: half of a TIMESYNC round trip."""

    def __init__(self, link: Link) -> None:
        self._link, self._request_timer = link, PolledTimer(_REQUEST_PERIOD_S)
        self._requests_ns: deque[int] = deque(maxlen=20)
        self._round_trips_s: deque[float] = deque(maxlen=_ROUND_TRIP_COUNT)

    @property
    def one_way_s(self) -> float:
        """The latency, or 0 until the autopilot has answered."""
        return statistics.median(self._round_trips_s) / 2 if self._round_trips_s else 0.0

    def request(self, now_s: float) -> None:
        """Send a request, if one is due."""
        if self._request_timer.due(now_s):
            self._requests_ns.append(round(now_s * 1e9))
            self._link.codec.timesync_send(0, self._requests_ns[-1])

    def on_message(self, message: Any, now_s: float) -> None:
        """Record the round-trip time if the message answers one of the requests."""
        if message.get_type() == "TIMESYNC" and message.tc1 and message.ts1 in self._requests_ns:
            self._requests_ns.remove(message.ts1)
            self._round_trips_s.append(now_s - message.ts1 / 1e9)


class DelayMonitor:
    """Compares the delay of each command with the delay that the plan allows, `vehicle.delay`."""

    def __init__(self, allowed_s: float) -> None:
        self._allowed_s = allowed_s
        self._samples: deque[tuple[float, float]] = deque()
        """When each recent command was sent, and its delay."""

    @property
    def max_recent_delay_s(self) -> float:
        """The greatest delay among the recent commands."""
        return max((delay_s for _, delay_s in self._samples), default=0.0)

    def add(self, delay_s: float, now_s: float) -> None:
        """Record the delay of a command that is sent now."""
        self._samples.append((now_s, delay_s))

    def health(self, now_s: float) -> Health:
        """Return whether the recent commands were on time.

        Any late command gives a warning. It is an error if at least two commands were late, and
        they are more than half of the recent commands.
        """
        while self._samples and self._samples[0][0] < now_s - _WINDOW_S:
            self._samples.popleft()
        # The port is read once every `TICK_S`, so a delay is known only to within that time.
        limit_s = self._allowed_s + TICK_S + 1e-6
        # A delay that is NaN counts as late.
        late_count = sum(not delay_s <= limit_s for _, delay_s in self._samples)
        allowed = f"vehicle.delay ({self._allowed_s:g} s)"
        if late_count > 1 and late_count > len(self._samples) / 2:
            consequence = "the plan's bound on the position error no longer holds"
            return Health(Level.ERROR, f"the commands are later than {allowed}, so {consequence}")
        if late_count:
            return Health(Level.WARN, f"a command was later than {allowed}")
        return Health(Level.OK, f"within {allowed}")

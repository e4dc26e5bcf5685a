"""The link to one autopilot, with the periodic requests for telemetry, parameters and latency."""

import math
from collections.abc import Iterator
from typing import Any

from zono_planner.autopilot.delay import LinkLatency
from zono_planner.autopilot.link import Link
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.parameters import AutopilotParameters
from zono_planner.autopilot.signing import read_key
from zono_planner.autopilot.telemetry import ARDUPILOT, PX4, Telemetry
from zono_planner.health import Health, Level

_NAMES = {PX4: "PX4", ARDUPILOT: "ArduPilot"}
_ANSWER_TIMEOUT_S = 11.0
"""The uplink counts as lost after this long without a COMMAND_ACK. The telemetry requests are
repeated twice in this time, and each should be acknowledged."""
_FIRST_ANSWER_TIMEOUT_S = 2.0
"""For this long after the very first request, the lack of an answer is not reported as a fault."""


class Connection:
    """Keeps the autopilot's telemetry and parameters current, and says whether the link works."""

    def __init__(self, options: BridgeOptions, measures_latency: bool) -> None:
        key = read_key(options.signing_key_file) if options.signing_key_file else None
        self.link = Link(options.connection, options.own_system_id, options.target_system, key)
        self.telemetry = Telemetry(self.link)
        self.parameters = AutopilotParameters(self.link)
        self.latency = LinkLatency(self.link)
        self._measures_latency = measures_latency
        self._first_request_s, self._last_answer_s = math.inf, -math.inf

    def receive(self, now_s: float) -> Iterator[Any]:
        """Process and then yield each new message from the autopilot."""
        for message in self.link.receive(now_s):
            self.telemetry.on_message(message, now_s)
            self.latency.on_message(message, now_s)
            if heartbeat := self.telemetry.fresh("HEARTBEAT", now_s):
                self.parameters.on_message(message, heartbeat.autopilot)
            # Only a COMMAND_ACK shows that the uplink works. A PARAM_VALUE may be the answer to
            # another sender's request.
            if message.get_type() == "COMMAND_ACK":
                self._last_answer_s = now_s
            yield message

    def send_due_requests(self, now_s: float) -> None:
        """Send the requests that are due, if the autopilot's heartbeat is being received."""
        if heartbeat := self.telemetry.fresh("HEARTBEAT", now_s):
            self._first_request_s = min(self._first_request_s, now_s)
            self.telemetry.request(heartbeat.autopilot, now_s)
            self.parameters.request(now_s)
            if self._measures_latency:
                self.latency.request(now_s)

    def has_recent_answer(self, now_s: float) -> bool:
        """Return whether the autopilot has recently acknowledged a request, so the uplink works."""
        return now_s - self._last_answer_s <= _ANSWER_TIMEOUT_S

    def health(self, now_s: float) -> Health:
        """Return whether packets get through in both directions, and the likely cause if not."""
        link, heartbeat = self.link, self.telemetry.fresh("HEARTBEAT", now_s)
        signing = link.codec.signing  # pymavlink's state of message signing.
        if link.fault:
            fault = link.fault
        elif heartbeat is None:
            fault = f"no heartbeat from system {link.target[0]}"
            if signing.reject_count:
                fault += ". Packets came that are not signed with the key in signing_key_file"
        elif (
            self.has_recent_answer(now_s) or now_s - self._first_request_s < _FIRST_ANSWER_TIMEOUT_S
        ):
            name = _NAMES.get(heartbeat.autopilot, "an autopilot")
            return Health(Level.OK, f"connected to {name}")
        else:
            fault = "the autopilot is heard, but does not answer"
            if signing.sig_count and not signing.sign_outgoing:
                fault += ". It signs its packets, so give its key in signing_key_file"
        return Health(Level.ERROR, f"{link.address}: {fault}")

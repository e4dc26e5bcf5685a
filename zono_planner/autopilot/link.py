"""MAVLink 2 packets to and from one autopilot, over a port that is reopened when it fails."""

import re
from contextlib import suppress
from importlib.util import find_spec
from typing import Any

from pymavlink import mavutil
from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.options import ADDRESS_FORMS
from zono_planner.autopilot.signing import enable_signing
from zono_planner.autopilot.timing import PolledTimer
from zono_planner.errors import InputError

_NETWORK = re.compile(r"(?:udpin|udpout|tcp):[\w-]{1,63}(?:\.[\w-]{1,63})*:([0-9]{1,5})", re.ASCII)
_SERIAL = re.compile(r"/dev/[^,]+,[1-9][0-9]{2,7}")
_SOURCE_ID_BYTES = slice(5, 7)
"""Where a MAVLink 2 header holds the sender's system and component."""
_MAX_READS = 200
"""The most port reads in one `receive`, so that a flood of packets delays commands only briefly."""


class Link:
    """Sends as the onboard computer of `source_system`, and receives only from `target_system`."""

    def __init__(
        self,
        address: str | None,
        source_system: int,
        target_system: int,
        signing_key: bytes | None = None,
    ) -> None:
        self.address = _checked_address(address)
        self.target = (target_system, mavlink.MAV_COMP_ID_AUTOPILOT1)
        self.fault = ""
        """Why the port is closed, if it is."""
        self.codec = mavlink.MAVLink(self, source_system, mavlink.MAV_COMP_ID_ONBOARD_COMPUTER)
        """Parses and encodes packets. Its `..._send` methods pass each packet to `self.write`."""
        self.codec.robust_parsing = True
        if signing_key:
            enable_signing(self.codec, signing_key)
        self._port: Any = None
        self._reopen_timer = PolledTimer(1.0)

    def receive(self, now_s: float) -> list[Any]:
        """Return the messages that have come from the autopilot, without waiting."""
        messages: list[Any] = []
        try:
            if self._port is None and self._reopen_timer.due(now_s):
                self._port, self.fault = _open(self.address), ""
            for _ in range(_MAX_READS):
                if not (data := self._port and self._port.recv(4096)):
                    break
                messages += self.codec.parse_buffer(data) or []
        except (OSError, ValueError) as error:  # pyserial raises ValueError for a bad baud rate.
            self.close()
            self.fault = getattr(error, "strerror", None) or str(error)
        return [message for message in messages if self._is_from_autopilot_to_us(message)]

    def _is_from_autopilot_to_us(self, message: Any) -> bool:
        source = (message.get_srcSystem(), message.get_srcComponent())
        if message.get_type().startswith("UNKNOWN_"):  # pymavlink parses no header for these.
            source = tuple(message.get_msgbuf()[_SOURCE_ID_BYTES])
        return (
            source == self.target
            and getattr(message, "target_system", 0) in (0, self.codec.srcSystem)
            and getattr(message, "target_component", 0) in (0, self.codec.srcComponent)
        )

    def write(self, packet: bytes) -> None:
        """Send a packet, or drop it as a lossy link would. `receive` notices a dead port."""
        if self._port is not None:
            with suppress(OSError):
                self._port.write(packet)

    def command(self, command: int, *parameters: float) -> None:
        """Send a COMMAND_LONG. Parameters that are left out are 0."""
        padded = (*parameters, *[0.0] * 7)[:7]
        self.codec.command_long_send(*self.target, command, 0, *padded)

    def close(self) -> None:
        """Close the port."""
        if self._port is not None:
            self._port.close()
        self._port = None


def _checked_address(address: str | None) -> str:
    """Accept only a network or serial address. pymavlink would also open a log or a program."""
    if not address:
        raise InputError(f"connection is required. Give {ADDRESS_FORMS}")
    if _SERIAL.fullmatch(address):
        if find_spec("serial") is None:
            raise InputError("connection: a serial port needs pyserial. Run: pip install pyserial")
    elif not ((match := _NETWORK.fullmatch(address)) and 0 < int(match[1]) < 65536):
        raise InputError(f"connection must be {ADDRESS_FORMS}, not {address!r:.80}")
    return address


def _open(address: str) -> Any:
    if _SERIAL.fullmatch(address):
        device, baud = address.split(",")
        return mavutil.mavserial(device, int(baud))
    kind, _, endpoint = address.partition(":")
    if kind == "tcp":
        return _Tcp(endpoint, retries=0)
    return mavutil.mavudp(endpoint, input=kind == "udpin")


class _Tcp(mavutil.mavtcp):
    """A TCP port that raises when the peer has gone. The base class only prints a message."""

    def handle_eof(self) -> None:
        raise ConnectionError("closed by the other end")

    handle_disconnect = handle_eof

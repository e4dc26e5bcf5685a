"""Reads a u-blox receiver on a serial port or socket, configures it, and reopens it on failure.

`now_s` is the time on a monotonic clock.
"""

import math
import os
import re
from collections import deque
from importlib.util import find_spec
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.receivers import ubx_commands
from zono_planner.formats.receivers.ubx import UbxStream
from zono_planner.gnss.measurements import RawEpoch
from zono_planner.health import Health, Level, Waiting
from zono_planner.receiver.epoch_rate import EpochRate
from zono_planner.receiver.options import RECEIVER_ADDRESS_FORMS, ReceiverOptions

_SERIAL_ADDRESS = re.compile(r"(/[^,]+)(?:,([1-9][0-9]{2,7}))?")
_TCP_ADDRESS = re.compile(r"tcp:([\w-]{1,63}(?:\.[\w-]{1,63})*:([0-9]{1,5}))", re.ASCII)
_DEFAULT_BAUD = 115_200
_USUAL_BAUDS = (38_400, 9600, 115_200, 57_600, 230_400, 460_800)
"""The baud rates to try. A u-blox F9P defaults to the first, and an M8T to the second."""
_BAUD_DWELL_S = 0.15
"""The time spent at each trial baud rate. It is enough to send the commands even at 9600 baud."""
_REOPEN_INTERVAL_S = 1.0
_EPOCH_TIMEOUT_S = 2.5
"""The receiver is set up again after this long without an epoch."""
_SILENCE_TIMEOUT_S = 10.0
"""The port is reopened after this long without a byte, since a socket can die unnoticed."""
_ACQUISITION_TIMEOUT_S = 10.0
"""If no satellite of a wanted constellation has been seen this long after tracking began, the
receiver is told to enable that constellation.
"""


def is_device(address: str) -> bool:
    """Return whether an address names a port or a socket, and not a recorded log file."""
    is_port = os.path.realpath(address.partition(",")[0]).startswith("/dev/")
    return (is_port or address.startswith(("tcp:", "udp:"))) and not os.path.isfile(address)


class Device:
    """Reads a live receiver, which is configured to send an epoch every `period_s`.

    `systems` holds the RINEX letters of the constellations to track.
    """

    def __init__(self, options: ReceiverOptions, period_s: float, systems: str = "G") -> None:
        self._options, self._period_s, self._systems = options, period_s, systems
        self._address = options.receiver or ""
        self._url, self._wanted_baud = _parse_address(self._address)
        self.stream = UbxStream()
        """Parses the receiver's bytes into epochs."""
        if find_spec("serial") is None:
            raise InputError("a live receiver needs pyserial. Run: pip install pyserial")
        self.health: Health = Waiting(Level.WARN, f"waiting for {self._address}")
        """The receiver's health. It is a `Waiting` during a normal wait, such as at start-up."""
        self.epoch_rate = EpochRate(period_s)
        """Checks how often epochs arrive, and how many are lost."""
        self._connection: Any = None
        self._last_open_attempt_s = self._last_write_s = -math.inf
        self._last_byte_s = self._last_epoch_s = -math.inf
        self._bauds_to_try: deque[int] = deque()
        self._unseen_systems: set[str] = set()
        self._tracking_since_s = math.inf

    def poll(self, now_s: float) -> list[RawEpoch]:
        """Return the epochs that have come, without waiting."""
        try:
            if self._connection is None and now_s - self._last_open_attempt_s >= _REOPEN_INTERVAL_S:
                self._open(now_s)
            return [] if self._connection is None else self._read(now_s)
        except (OSError, ValueError) as error:  # pyserial raises ValueError for a bad baud rate.
            self.close()
            self.health = Health(Level.ERROR, f"{self._address}: {error}; trying again")
            return []

    def close(self) -> None:
        """Close the port."""
        connection, self._connection = self._connection, None
        if connection is not None:
            connection.close()

    @property
    def _receiver_port(self) -> str:
        """The name of the port on the receiver that the cable is plugged into."""
        if self._options.receiver_port != "auto":
            return self._options.receiver_port
        return "USB" if "ttyACM" in os.path.realpath(self._url) else "UART1"

    def _open(self, now_s: float) -> None:
        import serial

        self._last_open_attempt_s = now_s
        self._connection = serial.serial_for_url(
            self._url, self._wanted_baud, timeout=0, write_timeout=0.5
        )
        self._last_byte_s, self._last_epoch_s = now_s, -math.inf
        self._bauds_to_try.clear()
        self._restart_monitoring()
        self._write(ubx_commands.raw_data_commands(self._period_s, self._receiver_port), now_s)

    def _restart_monitoring(self) -> None:
        self.epoch_rate = EpochRate(self._period_s)
        # QZSS ("J") is left out, since most of the world never sees it.
        self._unseen_systems, self._tracking_since_s = set(self._systems) - {"J"}, math.inf

    def _read(self, now_s: float) -> list[RawEpoch]:
        data, previous_epoch_count = self._connection.read(1 << 16), self.stream.counts["epochs"]
        epochs = self.stream.feed(data)
        if data:
            self._last_byte_s = now_s
        # The count includes the epochs that `feed` drops until the receiver knows the time.
        if self.stream.counts["epochs"] > previous_epoch_count:
            self._last_epoch_s = now_s
        elif now_s - self._last_epoch_s > _EPOCH_TIMEOUT_S:
            self._restart_monitoring()
        if now_s - self._last_byte_s > _SILENCE_TIMEOUT_S:
            raise OSError("is silent")
        for epoch in epochs:
            self.epoch_rate.add(epoch.stamp)
            self._unseen_systems -= {satellite[0] for satellite in epoch.measurements}
            if epoch.measurements:
                self._tracking_since_s = min(self._tracking_since_s, now_s)
        if self._options.configure:
            self._configure_if_needed(now_s)
        self.health = self._health(now_s)
        return epochs

    def _configure_if_needed(self, now_s: float) -> None:
        """Send any configuration that the receiver seems to lack, as it does after a restart."""
        is_without_epochs = now_s - self._last_epoch_s > _EPOCH_TIMEOUT_S
        if self._bauds_to_try:
            if now_s - self._last_write_s >= _BAUD_DWELL_S:
                self._try_next_baud(now_s)
        elif is_without_epochs or self.epoch_rate.fault():  # Epochs are absent, too slow or lost.
            if now_s - self._last_write_s < _EPOCH_TIMEOUT_S:
                return
            is_uart = self._receiver_port != "USB" and not self._url.startswith("socket:")
            if is_without_epochs and is_uart:
                self._bauds_to_try.extend(
                    baud for baud in _USUAL_BAUDS if baud != self._wanted_baud
                )
            self._bauds_to_try.append(self._wanted_baud)
            self._try_next_baud(now_s)
        elif self._unseen_systems and now_s - self._tracking_since_s > _ACQUISITION_TIMEOUT_S:
            self._unseen_systems.clear()  # Send this command only once: it interrupts tracking.
            self._write(ubx_commands.constellation_commands(self._systems), now_s)

    def _try_next_baud(self, now_s: float) -> None:
        """Set this computer's port to the next trial baud rate, and send a command at that rate.

        The receiver's present baud rate is unknown, so at each trial rate it is told to change to
        `_wanted_baud`, the rate in the user's address. That rate is tried last, with the command
        that turns on the output of raw measurements.
        """
        baud = self._bauds_to_try.popleft()
        if self._connection.baudrate != baud:
            self._connection.baudrate = baud
        if baud == self._wanted_baud:
            self._write(ubx_commands.raw_data_commands(self._period_s, self._receiver_port), now_s)
        else:
            self._write(
                ubx_commands.baud_rate_commands(self._wanted_baud, self._receiver_port), now_s
            )

    def _write(self, commands: bytes, now_s: float) -> None:
        self._last_write_s = now_s
        if self._options.configure:
            self._connection.write(commands)

    def _health(self, now_s: float) -> Health:
        fault = self._fault(now_s)
        if fault and now_s - self._last_open_attempt_s < 2 * _EPOCH_TIMEOUT_S:
            return Waiting(Level.WARN, "waiting for the receiver")
        if fault is None and self.epoch_rate.has_no_epochs:  # Epochs arrive, but all are dropped.
            return Waiting(Level.WARN, "waiting for the receiver to find the time")
        return fault or Health(Level.OK, "connected")

    def _fault(self, now_s: float) -> Health | None:
        if now_s - self._last_byte_s > _EPOCH_TIMEOUT_S:
            return Health(Level.ERROR, f"{self._address}: is silent")
        if now_s - self._last_epoch_s > _EPOCH_TIMEOUT_S:
            return Health(
                Level.ERROR,
                f"{self._address}: sends no UBX-RXM-RAWX. Check the baud rate and receiver_port,"
                " and that the model has raw output, as an M8T or an F9P does",
            )
        return self.epoch_rate.fault()


def _parse_address(address: str) -> tuple[str, int]:
    """Return pyserial's name for an address, and the baud rate."""
    if serial := _SERIAL_ADDRESS.fullmatch(address):
        return serial[1], int(serial[2] or _DEFAULT_BAUD)
    if (tcp := _TCP_ADDRESS.fullmatch(address)) and 0 < int(tcp[2]) < 65536:
        return f"socket://{tcp[1]}", _DEFAULT_BAUD
    raise InputError(f"receiver must be {RECEIVER_ADDRESS_FORMS}, not {address!r:.80}")

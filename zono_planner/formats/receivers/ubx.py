"""Reads raw measurements and navigation subframes in the UBX protocol of u-blox receivers."""

import math
import re
from collections import Counter
from importlib.util import find_spec
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.receivers.broadcast import EphemerisCollector
from zono_planner.gnss.measurements import Measurement, RawEpoch, range_rate
from zono_planner.gnss.systems import satellite_name
from zono_planner.timescales import WEEK_S

_RAWX, _SFRBX = b"\x02\x15", b"\x02\x13"
"""The class and ID of the messages with raw measurements, and with navigation subframes."""
_HEADER = re.compile(rb"\xb5\x62(\x02[\x15\x13])(..)", re.DOTALL)
_LAYOUTS = {_RAWX: (16, 32, 11), _SFRBX: (8, 4, 4)}
"""For each message: the sizes of its fixed part and of each repeated item (a measurement or a
word), in bytes, and the offset of the byte that holds the number of items.
"""
_SYSTEMS = {0: ("G", (0,)), 2: ("E", (0, 1)), 3: ("C", (0, 1)), 5: ("J", (0,))}
"""By gnssId: the constellation's letter, and the sigIds of the signal used (L1 C/A, E1 or B1I)."""
UNUSABLE_SIGNALS = {(3, 5): "B1C", (3, 6): "B1C", (5, 12): "L1C/B"}
"""By gnssId and sigId: signals that a receiver may track instead of those in `_SYSTEMS`.

Their pseudoranges are not used, because their group delays and multipath errors differ.
"""
_CHECKSUM_SIZE, _HEADER_SIZE = 2, 6
_MAX_PLAUSIBLE_WEEK = 11_000


def is_ubx(data: bytes) -> bool:
    """Return whether the first megabyte holds the start of a UBX message."""
    # The two sync bytes, and then a common message class: NAV, RXM, ACK, MON or TIM.
    return re.search(rb"\xb5\x62[\x01\x02\x05\x0a\x0d]", data[: 1 << 20]) is not None


class UbxStream:
    """An incremental parser. Input may be split anywhere, and data of other kinds is skipped.

    pyubx2's own reader waits for as many bytes as a damaged length field claims, and so loses the
    messages after it. This parser accepts a length only if it agrees with the number of
    measurements or words that the message says it holds.
    """

    def __init__(self) -> None:
        if find_spec("pyubx2") is None:
            raise InputError("u-blox messages need pyubx2. Run: pip install pyubx2 pyserial")
        self.ephemeris_collector = EphemerisCollector()
        """The ephemerides that have been decoded from the subframes."""
        self.counts: Counter[str] = Counter(epochs=0, untimed=0, subframes=0, damaged=0)
        """Counts of messages by kind, and of skipped pseudoranges by signal name, such as "B1C".

        "untimed" counts the epochs at which the receiver did not yet know the time.
        """
        self.leap_seconds: int | None = None
        """GPS time minus UTC, once the receiver has decoded it."""
        self._unread = b""

    def feed(self, data: bytes) -> list[RawEpoch]:
        """Return the epochs that these bytes complete, except those that have no valid time."""
        data, start = self._unread + data, 0
        epochs: list[RawEpoch] = []
        while header := _HEADER.search(data, start):
            fixed_size, item_size, count_offset = _LAYOUTS[header[1]]
            length, count_index = int.from_bytes(header[2], "little"), header.end() + count_offset
            end = header.end() + length + _CHECKSUM_SIZE
            has_count = count_index < len(data)
            is_consistent = has_count and length == fixed_size + item_size * data[count_index]
            if not has_count or (is_consistent and len(data) < end):
                self._unread = data[header.start() :]  # The rest of the message has yet to come.
                return epochs
            message = _parse(data[header.start() : end]) if is_consistent else None
            start = end if message else header.start() + 2
            if message is None:
                self.counts["damaged"] += 1
            elif header[1] == _SFRBX:
                self._add_subframe(message)
            elif epoch := self._read_epoch(message):
                epochs.append(epoch)
        # Keep the last few bytes, which may be the start of a header.
        self._unread = data[max(start, len(data) - _HEADER_SIZE + 1) :]
        return epochs

    def _add_subframe(self, message: Any) -> None:
        self.counts["subframes"] += 1
        if message.gnssId in _SYSTEMS and 0 < message.svId < 64:
            words = [getattr(message, f"dwrd_{i + 1:02}") for i in range(message.numWords)]
            self.ephemeris_collector.add(
                satellite_name(_SYSTEMS[message.gnssId][0], message.svId), words
            )

    def _read_epoch(self, message: Any) -> RawEpoch | None:
        self.counts["epochs"] += 1
        if not (0 < message.week < _MAX_PLAUSIBLE_WEEK and -1 < message.rcvTow < WEEK_S + 1):
            self.counts["untimed"] += 1  # After a cold start the clock counts up from week 0.
            return None
        if message.leapSec:  # A flag: the receiver knows the number of leap seconds, `leapS`.
            self.leap_seconds = message.leapS
        measurements: dict[str, Measurement] = {}
        unusable: dict[str, str] = {}
        for index in range(1, message.numMeas + 1):
            system, prn, signal, valid, pseudorange, doppler, cn0 = (
                getattr(message, f"{field}_{index:02}")
                for field in ("gnssId", "svId", "sigId", "prValid", "prMes", "doMes", "cno")
            )
            letter, usable_signals = _SYSTEMS.get(system, ("", ()))
            if signal in usable_signals and valid and 0 < prn < 64 and 0 < pseudorange < 1e9:
                name = satellite_name(letter, prn)
                rate = range_rate(name, doppler) if math.isfinite(doppler) else math.nan
                measurements.setdefault(name, Measurement(pseudorange, rate, float(cn0)))
            elif valid and (system, signal) in UNUSABLE_SIGNALS:
                unusable[satellite_name(letter, prn)] = UNUSABLE_SIGNALS[system, signal]
        self.counts.update(signal for name, signal in unusable.items() if name not in measurements)
        gps_time_s = message.week * WEEK_S + message.rcvTow
        self.ephemeris_collector.set_time(gps_time_s)
        return RawEpoch(gps_time_s, measurements)


def _parse(frame: bytes) -> Any:
    from pyubx2 import UBXMessageError, UBXParseError, UBXReader, UBXTypeError

    try:
        return UBXReader.parse(frame)
    except (UBXMessageError, UBXParseError, UBXTypeError):
        return None

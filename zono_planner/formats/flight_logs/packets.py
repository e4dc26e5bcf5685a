"""Splits a telemetry log into MAVLink packets. An 8-byte time stamp in µs precedes each one."""

import logging
import re
from collections.abc import Collection, Iterator
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.errors import InputError

logger = logging.getLogger(__name__)

_STAMP_SIZE = 8
_START_MARKER = re.compile(b"[\xfd\xfe]")
_MAX_BYTES_BEFORE_FIRST_PACKET = 1 << 20
"""A file with no packet in this many leading bytes is not a telemetry log."""


def stamped_messages(data: bytes, source: str, kinds: Collection[str]) -> list[tuple[float, Any]]:
    """Return the time stamp in seconds and the message, for each message of the given kinds.

    `source` names the file in warnings.
    """
    wanted = {getattr(mavlink, f"MAVLINK_MSG_ID_{kind}") for kind in kinds}
    messages, skipped_bytes, unstamped_count = [], len(data), 0
    for start, end, message in _packets(data, wanted):
        skipped_bytes -= _STAMP_SIZE + end - start
        if message is not None:
            messages.append((int.from_bytes(data[start - _STAMP_SIZE : start]) / 1e6, message))
            # The next byte should be zero, the first byte of the next packet's time stamp. If it is
            # a start marker, the next packet has no stamp.
            unstamped_count += bool(_START_MARKER.match(data, end))
    if unstamped_count > len(messages) / 2:
        raise InputError("is raw MAVLink, with no stamps. Give the .tlog of the flight")
    if not messages:
        raise InputError("is not a telemetry log (.tlog), a DataFlash log (.bin) or a ULog (.ulg)")
    if skipped_bytes:
        logger.warning(
            "%s: %d bytes are damaged or cut off, and are skipped", source, skipped_bytes
        )
    return messages


def _packets(data: bytes, wanted: set[int]) -> Iterator[tuple[int, int, Any]]:
    """Yield where each packet starts and ends, and its message, or None if its ID is not wanted.

    Decoding is slow, so an unwanted packet's checksum is not tested. Such a packet counts as
    valid if it directly follows the last valid packet, and is followed by another packet or by the
    end of the file.
    """
    parser, last_end, position = mavlink.MAVLink(None), 0, _STAMP_SIZE
    while found := _START_MARKER.search(data, position):
        if not last_end and position >= _MAX_BYTES_BEFORE_FIRST_PACKET:
            return
        start, message = found.start(), None
        header = data[start : start + 10].ljust(10, b"\0")
        # Byte 1 is the payload's length, and in MAVLink 2 byte 2 holds the flags.
        # Header and checksum take 8 bytes in MAVLink 1, and 12 in MAVLink 2. A signature takes 13.
        if header[0] == mavlink.PROTOCOL_MARKER_V1:
            end, message_id = start + 8 + header[1], header[5]
        else:
            end = start + 12 + header[1] + 13 * (header[2] & mavlink.MAVLINK_IFLAG_SIGNED)
            message_id = int.from_bytes(header[7:], "little")
        if message_id in wanted:
            try:
                message = parser.decode(bytearray(data[start:end]))
            except mavlink.MAVError:
                is_valid = False
            else:
                is_valid = True
        else:
            is_followed = end == len(data) or bool(_START_MARKER.match(data, end + _STAMP_SIZE))
            is_valid = is_followed and start == last_end + _STAMP_SIZE
        if is_valid:
            yield start, end, message
            last_end, position = end, end + _STAMP_SIZE
        else:
            position = start + 1

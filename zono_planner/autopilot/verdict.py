"""Reading whether an autopilot accepts the mission that it has stored.

PX4 stores any mission, and only then checks it. It reports the reason for a rejection in an EVENT
message. It also sends the reason as text, but only on a link with a ground station. Whether the
mission is valid shows in the summary of its arming checks, which lists the modes that can run.
ArduPilot checks each item as it stores it, and checks the whole mission as one of its arming
checks. It reports both kinds of failure as text.
"""

import struct
from typing import Any

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.formats.text import printable

_EVENT_MESSAGE_ID, _EVENT_CRC_SEED = 410, 160
"""The ID and CRC_EXTRA of the EVENT message, which pymavlink omits as work in progress."""
_HEADER_BYTES = 10
_EVENT_FIELDS = struct.Struct("<I9xB12xI")
"""Unpacks an EVENT's ID and two more fields. PX4 sends the summary of its arming checks in parts,
one in each event. In such an event the two fields are the part's index and a bit mask of the modes
that can run.
"""
_MISSION_MODE_BIT = 1 << 3
"""The bit of Mission mode among the modes that can run."""
_REJECTION_PREFIXES = (
    *("mission rejected", "first waypoint too far", "geofence violation for waypoint"),
    *("prearm: do_land_start", "prearm: missing mission item"),
)
"""The beginnings, in lower case, of the STATUSTEXT messages that reject a mission."""
_TEXT_CHUNK_LENGTH = 50
"""The characters in a full STATUSTEXT. A longer text continues in messages with the same `id`."""


def _event_id(name: str) -> int:
    """Return a PX4 event's ID: the byte 1, then the low 24 bits of its name's FNV-1a hash."""
    value = 0x811C9DC5
    for byte in name.encode():
        value = (value ^ byte) * 0x01000193 & 0xFFFFFFFF
    return 1 << 24 | value & 0xFFFFFF


_SUMMARY_ID = _event_id("commander_arming_check_summary")
_REASONS_BY_EVENT_ID = {
    _event_id(f"navigator_mis_{name}"): reason
    for name, reason in {
        "land_missing": "a landing is required (MIS_TKO_LAND_REQ)",
        "takeoff_missing": "a take-off is required (MIS_TKO_LAND_REQ)",
        "takeoff_or_land_missing": "a take-off and a landing are required (MIS_TKO_LAND_REQ)",
        "first_wp_too_far": "the first waypoint is too far away (MIS_DIST_1WP)",
        "glide_slope_too_steep": "the landing is too steep (FW_LND_ANG)",
        "geofence_violation": "a waypoint is outside the geofence",
        "unsup_cmd": "it does not know the command of an item",
    }.items()
}


class MissionValidity:
    """Collects the autopilot's messages about the validity of its mission."""

    def __init__(self) -> None:
        self.can_run: bool | None = None
        """Whether PX4's latest summary allows Mission mode. None until one comes."""
        self._text_reason = self._event_reason = ""
        self._continued_text_id = 0
        """The `id` of the STATUSTEXT messages that continue `_text_reason`, or 0 if none can."""

    @property
    def reason(self) -> str:
        """Why the autopilot has rejected the mission, from its text or else from an event."""
        return printable(self._text_reason.strip().rstrip(".")[:200]) or self._event_reason

    def on_message(self, message: Any) -> None:
        """Note a message from the autopilot."""
        if message.get_type() == "STATUSTEXT":
            self._on_status_text(message)
        elif event := _parse_event(bytes(message.get_msgbuf())):
            event_id, summary_part, modes = event
            self._event_reason = self._event_reason or _REASONS_BY_EVENT_ID.get(event_id, "")
            if (event_id, summary_part) == (_SUMMARY_ID, 0):
                self.can_run = bool(modes & _MISSION_MODE_BIT)

    def _on_status_text(self, message: Any) -> None:
        """Keep the first rejection in a STATUSTEXT, and append its later chunks."""
        if message.chunk_seq and message.id == self._continued_text_id:
            self._text_reason += message.text
        elif not self._text_reason and message.text.lower().startswith(_REJECTION_PREFIXES):
            self._text_reason = message.text
            may_continue = len(message.text) >= _TEXT_CHUNK_LENGTH
            self._continued_text_id = message.id if may_continue else 0


def _parse_event(packet: bytes) -> tuple[int, ...] | None:
    """Return the values of `_EVENT_FIELDS`, or None unless the packet is an intact EVENT."""
    message_id = int.from_bytes(packet[7:10], "little")
    if packet[0] != mavlink.PROTOCOL_MARKER_V2 or message_id != _EVENT_MESSAGE_ID:
        return None
    end = _HEADER_BYTES + packet[1]
    checksum = mavlink.x25crc(packet[1:end] + bytes([_EVENT_CRC_SEED])).crc
    if checksum != int.from_bytes(packet[end : end + 2], "little"):
        return None
    # MAVLink 2 leaves off the zeros at the end of a payload.
    return _EVENT_FIELDS.unpack_from(packet[_HEADER_BYTES:end] + bytes(_EVENT_FIELDS.size))

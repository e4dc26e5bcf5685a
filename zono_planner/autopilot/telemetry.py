"""The latest messages from the autopilot, and what its heartbeat means."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

from pymavlink.dialects.v20 import common as mavlink

from zono_planner.autopilot.air import standard_pressure, true_over_calibrated
from zono_planner.autopilot.link import Link
from zono_planner.autopilot.timing import PolledTimer

PX4, ARDUPILOT = mavlink.MAV_AUTOPILOT_PX4, mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA
STEERED_MODE_NAMES = {PX4: "Offboard", ARDUPILOT: "GUIDED"}
"""Each autopilot's name for the flight mode in which it is steered by external setpoints."""


class _MessageStream(NamedTuple):
    """How often a message is asked for, and how long it stays fresh."""

    rate_hz: float
    """0 for a message that is not streamed, but sent once for each request."""
    lifetime_s: float
    finite_fields: tuple[str, ...] = ()
    """The message is dropped if one of these fields is NaN or infinite."""
    autopilot: int | None = None
    """The only autopilot that is asked for it. None for both."""


# The messages are requested in this order. Status comes first, so that a sensor fault or a fence
# breach is known before the position and attitude arrive and the sending of setpoints can start.
_STREAMS = {
    "SYS_STATUS": _MessageStream(10, 2.0),
    "FENCE_STATUS": _MessageStream(2, 2.0, autopilot=ARDUPILOT),
    "EXTENDED_SYS_STATE": _MessageStream(5, 2.0),
    "HEARTBEAT": _MessageStream(5, 3.5),
    "SCALED_PRESSURE": _MessageStream(1, 10.0),
    "ATTITUDE": _MessageStream(20, 0.5, ("roll", "pitch", "yaw", "pitchspeed", "yawspeed")),
    "GLOBAL_POSITION_INT": _MessageStream(10, 0.5),
    "VFR_HUD": _MessageStream(10, 0.5, ("airspeed", "alt", "climb")),
    "LOCAL_POSITION_NED": _MessageStream(20, 0.5, ("x", "y", "z", "vx", "vy"), PX4),
    "GPS_RAW_INT": _MessageStream(2, 2.0, autopilot=PX4),
    "GPS_GLOBAL_ORIGIN": _MessageStream(0, 30.0),
    "HOME_POSITION": _MessageStream(0, 30.0),
}
_REQUEST_PERIOD_S = 5.0
"""The requests are repeated, because one may be lost and the autopilot may restart."""
# HEARTBEAT.custom_mode. PX4 has its main mode in the third byte and its sub-mode in the fourth.
_STEERED_CUSTOM_MODES = {PX4: 6 << 16, ARDUPILOT: 15}
_MISSION_CUSTOM_MODES = {PX4: 4 << 16 | 4 << 24, ARDUPILOT: 10}


class Telemetry:
    """Requests the message types in `_STREAMS`, and keeps the latest of each."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self._latest: dict[str, tuple[float, Any]] = {}
        self._request_timer = PolledTimer(_REQUEST_PERIOD_S)

    def on_message(self, message: Any, now_s: float) -> bool:
        """Keep a requested message if its `finite_fields` are finite. Return True if kept."""
        kind = message.get_type()
        if kind not in _STREAMS:
            return False
        if not all(math.isfinite(getattr(message, name)) for name in _STREAMS[kind].finite_fields):
            return False
        self._latest[kind] = now_s, message
        return True

    def fresh(self, kind: str, now_s: float) -> Any:
        """Return the newest message of a type, or None if it is older than its `lifetime_s`."""
        is_fresh = now_s - self.received_at_s(kind) <= _STREAMS[kind].lifetime_s
        return self.last_received(kind) if is_fresh else None

    def last_received(self, kind: str) -> Any:
        """Return the newest message of a type, however old it is, or None if none has come."""
        return self._latest[kind][1] if kind in self._latest else None

    def received_at_s(self, kind: str) -> float:
        """Return when the newest message of a type arrived, or −∞."""
        return self._latest[kind][0] if kind in self._latest else -math.inf

    def stale_names(self, kinds: Iterable[str], now_s: float) -> str:
        """Return the names of the stale types among `kinds`, separated by commas."""
        return ", ".join(kind for kind in kinds if self.fresh(kind, now_s) is None)

    def true_to_calibrated_ratio(self, now_s: float, celsius: float | None) -> float:
        """Return the ratio of true to calibrated airspeed, from the barometer or the altitude.

        `celsius` is the air temperature, or None for that of the standard atmosphere.
        """
        barometer = self.fresh("SCALED_PRESSURE", now_s)
        if barometer and 250 < barometer.press_abs < 1150:  # A plausible pressure, in hPa.
            return true_over_calibrated(100 * barometer.press_abs, celsius)
        position = self.fresh("GLOBAL_POSITION_INT", now_s)
        altitude = min(max(position.alt / 1000, -1000), 10_000) if position else 0.0
        return true_over_calibrated(standard_pressure(altitude), celsius)

    def request(self, autopilot: int, now_s: float) -> None:
        """Request the messages, if that is due."""
        if not self._request_timer.due(now_s):
            return
        for kind, stream in _STREAMS.items():
            if stream.autopilot not in (None, autopilot):
                continue
            message_id = getattr(mavlink, f"MAVLINK_MSG_ID_{kind}")
            if stream.rate_hz:
                interval_us = 1e6 / stream.rate_hz
                self._link.command(mavlink.MAV_CMD_SET_MESSAGE_INTERVAL, message_id, interval_us)
            else:
                self._link.command(mavlink.MAV_CMD_REQUEST_MESSAGE, message_id)


def is_steered(heartbeat: Any) -> bool:
    """Return whether the autopilot is in the mode that obeys setpoints: Offboard or GUIDED."""
    return bool(heartbeat.custom_mode == _STEERED_CUSTOM_MODES.get(heartbeat.autopilot))


def is_armed(heartbeat: Any) -> bool:
    """Return whether the autopilot is armed."""
    return bool(heartbeat.base_mode & mavlink.MAV_MODE_FLAG_SAFETY_ARMED)


def is_in_failsafe(heartbeat: Any) -> bool:
    """Return whether one of the autopilot's failsafes is active."""
    return heartbeat.system_status in (mavlink.MAV_STATE_CRITICAL, mavlink.MAV_STATE_EMERGENCY)


def is_flying_mission(heartbeat: Any) -> bool:
    """Return whether the autopilot is armed and in Mission or AUTO mode."""
    return is_armed(heartbeat) and heartbeat.custom_mode == _MISSION_CUSTOM_MODES.get(
        heartbeat.autopilot
    )

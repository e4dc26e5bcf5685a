"""Reads one aircraft's time series from a ground station's telemetry log (`.tlog`)."""

import math
from collections import defaultdict
from collections.abc import Callable
from itertools import pairwise
from operator import attrgetter
from typing import Any

import numpy as np
from pymavlink.dialects.v20 import common as mavlink

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.flight_logs.log import LONGEST_PAUSE_S, Channel, FlightLog, elapsed_times
from zono_planner.formats.flight_logs.packets import stamped_messages

_MESSAGE_TYPES = (
    *("HEARTBEAT", "ATTITUDE", "VFR_HUD", "GLOBAL_POSITION_INT", "GPS_RAW_INT", "SCALED_PRESSURE"),
    *("NAV_CONTROLLER_OUTPUT", "ATTITUDE_TARGET", "COMMAND_LONG", "COMMAND_INT", "PARAM_VALUE"),
    *("SYS_STATUS", "EXTENDED_SYS_STATE"),
)
SPEED_COMMANDS = (mavlink.MAV_CMD_DO_CHANGE_SPEED, 43000)
"""The commands that set a speed. 43000 is ArduPilot's GUIDED_CHANGE_SPEED."""
_MAX_COMMANDED_AIRSPEED_M_S = 400
"""A commanded airspeed at or above this is implausible, and is treated as no command."""
_HOVERING_MODES = range(17, 24)
"""The numbers of ArduPlane's VTOL modes, from QSTABILIZE to QACRO."""


class _Messages:
    """The messages of one autopilot, and the commands to it, by type and with their times."""

    def __init__(self, messages: list[tuple[float, Any]], system: int | None) -> None:
        sender = _autopilot_ids(messages, system)
        relevant = [
            (stamp, message)
            for stamp, message in messages
            if _sender(message) == sender or getattr(message, "target_system", None) == sender[0]
        ]
        self.by_type: dict[str, list[tuple[float, Any]]] = defaultdict(list)
        for time, (_, message) in zip(_times(relevant).tolist(), relevant, strict=True):
            self.by_type[message.get_type()].append((time, message))

    def series(self, message_type: str, value: Callable[[Any], float]) -> Array:
        """Return a row of time and `value(message)` for each message of one type."""
        samples = [(time, value(message)) for time, message in self.by_type[message_type]]
        return np.array(samples).reshape(-1, 2)

    def has_autopilot_type(self, autopilot_type: int) -> bool:
        """Return whether the heartbeats name this MAV_AUTOPILOT type."""
        return any(
            heartbeat.autopilot == autopilot_type for _, heartbeat in self.by_type["HEARTBEAT"]
        )


def parse_tlog(data: bytes, source: str, system: int | None) -> FlightLog:
    """Return the log of the aircraft with MAVLink system ID `system`, or of the only one if None.

    `source` names the file in warnings. Each channel is an (n, 2) array of times and values.
    """
    messages = _Messages(stamped_messages(data, source, _MESSAGE_TYPES), system)
    series = messages.series

    def coordinate(field: str, divisor: float) -> Array:
        def value(message: Any) -> float:
            has_fix = message.lat != 0 or message.lon != 0
            return getattr(message, field) / divisor if has_fix else math.nan

        return series("GLOBAL_POSITION_INT", value)

    channels = {
        Channel.HEADING: series("ATTITUDE", attrgetter("yaw")),
        Channel.ROLL: series("ATTITUDE", attrgetter("roll")),
        Channel.PITCH: series("ATTITUDE", attrgetter("pitch")),
        Channel.ROLL_DEMAND: _roll_demand(messages),
        Channel.LATITUDE_DEG: coordinate("lat", 1e7),
        Channel.LONGITUDE_DEG: coordinate("lon", 1e7),
        Channel.ALTITUDE: _first_with_data(
            coordinate("alt", 1e3), series("VFR_HUD", attrgetter("alt"))
        ),
        Channel.HEIGHT: series("GLOBAL_POSITION_INT", lambda m: m.relative_alt / 1000),
        Channel.EAST_VELOCITY: _velocity(messages, "vy", math.sin),
        Channel.NORTH_VELOCITY: _velocity(messages, "vx", math.cos),
        Channel.CLIMB_RATE: series("VFR_HUD", attrgetter("climb")),
        Channel.PRESSURE: series("SCALED_PRESSURE", lambda m: 100 * m.press_abs),
        Channel.AIRSPEED: series("VFR_HUD", attrgetter("airspeed")),
        Channel.SPEED_COMMAND: _speed_commands(messages),
        Channel.HOVERING: _hovering(messages),
    }
    # ArduPilot sends the demanded minus the measured calibrated airspeed, in cm/s. PX4 sends the
    # measured minus the demanded true airspeed, in m/s.
    times, errors = series("NAV_CONTROLLER_OUTPUT", attrgetter("aspd_error")).T
    if messages.has_autopilot_type(mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA):
        channels[Channel.CALIBRATED_AIRSPEED_ERROR] = np.column_stack([times, 0.01 * errors])
    else:
        sign = -1 if messages.has_autopilot_type(mavlink.MAV_AUTOPILOT_PX4) else 1
        channels[Channel.TRUE_AIRSPEED_ERROR] = np.column_stack([times, sign * errors])
    parameters = {m.param_id: m.param_value for _, m in messages.by_type["PARAM_VALUE"]}
    sensor_masks = [m.onboard_control_sensors_present for _, m in messages.by_type["SYS_STATUS"]]
    pitot = mavlink.MAV_SYS_STATUS_SENSOR_DIFFERENTIAL_PRESSURE
    # If the log lists no sensors at all, assume that there is a pitot tube.
    has_pitot = not any(sensor_masks) or any(sensors & pitot for sensors in sensor_masks)
    return FlightLog(channels, parameters, has_pitot)


def _sender(message: Any) -> tuple[int, int]:
    return message.get_srcSystem(), message.get_srcComponent()


def _autopilot_ids(messages: list[tuple[float, Any]], system: int | None) -> tuple[int, int]:
    """Return the autopilot's system ID and component ID.

    A gimbal may also send ATTITUDE, so the lowest component ID is taken to be the autopilot's.
    """
    flight_data_types = ("ATTITUDE", "GLOBAL_POSITION_INT")
    senders = sorted({_sender(m) for _, m in messages if m.get_type() in flight_data_types})
    systems = sorted({system_id for system_id, _ in senders})
    if not senders:
        raise InputError("holds no flight: the autopilot must send ATTITUDE or GLOBAL_POSITION_INT")
    is_ambiguous = system is None and len(systems) > 1
    if is_ambiguous or (system is not None and system not in systems):
        raise InputError(f"holds systems {', '.join(map(str, systems))}. Choose one with --system")
    return next(sender for sender in senders if system in (None, sender[0]))


def _times(messages: list[tuple[float, Any]]) -> Array:
    """Return seconds on the autopilot's clock, which is free of the radio's delays.

    A message with no `time_boot_ms` gets a time by interpolation, from its time of arrival.
    """
    stamps = np.array([stamp for stamp, _ in messages])
    boot_times = np.array([getattr(message, "time_boot_ms", 0) / 1000 for _, message in messages])
    # Make the ground station's time stamps strictly increasing, and shorten long pauses.
    arrival_times = np.clip(np.diff(stamps, prepend=stamps[0]), 1e-7, LONGEST_PAUSE_S).cumsum()
    with_boot_time = np.flatnonzero(boot_times)
    if len(with_boot_time) < 2 or not np.ptp(boot_times[with_boot_time]):
        return np.asarray(arrival_times)
    autopilot_times = elapsed_times(boot_times[with_boot_time])
    return np.asarray(np.interp(arrival_times, arrival_times[with_boot_time], autopilot_times))


def _first_with_data(*choices: Array) -> Array:
    """Return the first series with at least two finite values, or else `choices[0]`."""
    return next((series for series in choices if np.isfinite(series[:, 1]).sum() > 1), choices[0])


def _velocity(messages: _Messages, field: str, component: Callable[[float], float]) -> Array:
    """Return the east or north velocity of the autopilot's EKF, or else of the GNSS receiver.

    `component` is the sine for east or the cosine for north, and is applied to the course.
    """

    def receiver_velocity(fix: Any) -> float:
        is_known = fix.fix_type >= 3 and max(fix.vel, fix.cog) < 2**16 - 1  # 65535: unknown.
        return fix.vel / 100 * component(math.radians(fix.cog / 100)) if is_known else math.nan

    ekf_velocity = messages.series("GLOBAL_POSITION_INT", lambda m: getattr(m, field) / 100)
    return _first_with_data(ekf_velocity, messages.series("GPS_RAW_INT", receiver_velocity))


def _roll_demand(messages: _Messages) -> Array:
    def roll(target: Any) -> float:
        w, x, y, z = target.q
        return math.atan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))

    return _first_with_data(
        messages.series("ATTITUDE_TARGET", roll),
        messages.series("NAV_CONTROLLER_OUTPUT", lambda m: math.radians(m.nav_roll)),
    )


def _speed_commands(messages: _Messages) -> Array:
    """Return (n, 2) times and commanded airspeeds.

    NaN means that no commanded airspeed applies from that time on, as after a change of mode.
    """
    commands = [
        (time, airspeed_of_command(m.param1, m.param2))
        for time, m in messages.by_type["COMMAND_LONG"] + messages.by_type["COMMAND_INT"]
        if m.command in SPEED_COMMANDS
    ]
    mode_changes = [
        (time, math.nan)
        for (_, before), (time, heartbeat) in pairwise(messages.by_type["HEARTBEAT"])
        if heartbeat.custom_mode != before.custom_mode
    ]
    return np.array(commands + mode_changes).reshape(-1, 2)


def _hovering(messages: _Messages) -> Array:
    """Return (n, 2) times and flags, 1 while hovering, from the VTOL state or ArduPlane's mode."""
    fixed_wing_states = (mavlink.MAV_VTOL_STATE_UNDEFINED, mavlink.MAV_VTOL_STATE_FW)
    if any(state.vtol_state for _, state in messages.by_type["EXTENDED_SYS_STATE"]):
        return messages.series(
            "EXTENDED_SYS_STATE", lambda m: m.vtol_state not in fixed_wing_states
        )
    if messages.has_autopilot_type(mavlink.MAV_AUTOPILOT_ARDUPILOTMEGA):
        return messages.series("HEARTBEAT", lambda m: m.custom_mode in _HOVERING_MODES)
    return np.empty((0, 2))


def airspeed_of_command(speed_type: float, speed: float) -> float:
    """Return the airspeed that a speed command sets, in m/s, or NaN if it sets none.

    The arguments are the command's first two parameters. The type 0 means airspeed.
    """
    return speed if speed_type == 0 and 0 < speed < _MAX_COMMANDED_AIRSPEED_M_S else math.nan

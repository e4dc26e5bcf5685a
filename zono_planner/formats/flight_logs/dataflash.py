"""Reads ArduPilot's onboard DataFlash log (`.bin`), using pymavlink."""

import io
import math
from collections import defaultdict
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from pymavlink.DFReader import DFReader_binary

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.flight_logs.log import Channel, FlightLog, elapsed_times
from zono_planner.formats.flight_logs.tlog import SPEED_COMMANDS, airspeed_of_command

_DEGREE = math.pi / 180
_SOURCES: dict[Channel, list[tuple[str, str, float]]] = {
    Channel.HEADING: [("ATT", "Yaw", _DEGREE)],
    Channel.ROLL: [("ATT", "Roll", _DEGREE)],
    Channel.PITCH: [("ATT", "Pitch", _DEGREE)],
    Channel.ROLL_DEMAND: [("CTUN", "NavRoll", _DEGREE), ("ATT", "DesRoll", _DEGREE)],
    Channel.LATITUDE_DEG: [("POS", "Lat", 1)],
    Channel.LONGITUDE_DEG: [("POS", "Lng", 1)],
    Channel.ALTITUDE: [("POS", "Alt", 1)],
    Channel.HEIGHT: [("POS", "RelHomeAlt", 1), ("POS", "RelAlt", 1)],
    Channel.EAST_VELOCITY: [("XKF1", "VE", 1), ("NKF1", "VE", 1)],
    Channel.NORTH_VELOCITY: [("XKF1", "VN", 1), ("NKF1", "VN", 1)],
    Channel.CLIMB_RATE: [("XKF1", "VD", -1), ("NKF1", "VD", -1)],
    Channel.PRESSURE: [("BARO", "Press", 1)],
    Channel.AIRSPEED: [("CTUN", "As", 1), ("ARSP", "Airspeed", 1), ("CTUN", "Aspd", 1)],
    Channel.CALIBRATED_AIRSPEED_ERROR: [("NTUN", "AsE", 1), ("NTUN", "AspdE", 1)],
}
"""The message, field and scale of each logged quantity, with fallbacks for older firmware."""
_MESSAGE_TYPES = {message_type for sources in _SOURCES.values() for message_type, _, _ in sources}
_MESSAGE_TYPES |= {"PARM", "MODE", "MAVC", "QTUN"}
_HOVER_TIMEOUT_S = 1.0
"""QTUN is logged only while the lifting rotors turn. A longer gap means that they have stopped."""
Records = dict[str, list[tuple[float, Any]]]
"""For each message type, the time in seconds and the content of each record."""


def parse_dataflash(data: bytes) -> FlightLog:
    """Parse a log. Use only the first sensor of each kind, and the first EKF core."""
    try:
        records = _records(data)
        channels = {
            channel: _time_series(records, sources) for channel, sources in _SOURCES.items()
        }
        channels[Channel.SPEED_COMMAND] = _speed_commands(records)
        parameters = {record.Name: float(record.Value) for _, record in records["PARM"]}
    except Exception as error:  # pymavlink can raise almost any exception on a damaged file.
        # The caller puts the file's name in front of this message.
        raise InputError(f"is a damaged DataFlash log: {error!r:.100}") from error
    rotor_times = np.array([time for time, _ in records["QTUN"]])
    is_last_before_gap = np.diff(rotor_times, append=np.inf) > _HOVER_TIMEOUT_S
    rotor_stop_times = rotor_times[is_last_before_gap] + 0.01  # Just after the last record.
    hovering = [(time, 1.0) for time in rotor_times]
    not_hovering = [(time, 0.0) for time in rotor_stop_times]
    channels[Channel.HOVERING] = np.array(hovering + not_hovering).reshape(-1, 2)
    return FlightLog(channels, parameters, has_pitot=bool(records["ARSP"]))


def _records(data: bytes) -> Records:
    """Return the records that are needed, by message type and with their times."""
    found = []
    discarded_output = io.StringIO()  # pymavlink prints a line for each damaged byte.
    with (
        TemporaryDirectory() as folder,
        redirect_stdout(discarded_output),
        redirect_stderr(discarded_output),
    ):
        Path(folder, "log.bin").write_bytes(data)
        reader = DFReader_binary(str(Path(folder, "log.bin")), zero_time_base=True)
        try:
            while (record := reader.recv_match(type=_MESSAGE_TYPES)) is not None:
                # Field I numbers the sensors of one kind, and field C the EKF cores.
                is_first_instance = not (getattr(record, "I", 0) or getattr(record, "C", 0))
                if is_first_instance and hasattr(record, "TimeUS"):
                    found.append(record)
        finally:
            reader.close()
    times = elapsed_times(np.array([record.TimeUS / 1e6 for record in found]))
    records: Records = defaultdict(list)
    for time, record in zip(times.tolist(), found, strict=True):
        records[record.get_type()].append((time, record))
    return records


def _time_series(records: Records, sources: list[tuple[str, str, float]]) -> Array:
    """Return (n, 2) times and values, from the first of `sources` that the log holds."""
    for message_type, field, scale in sources:
        if records[message_type] and hasattr(records[message_type][0][1], field):
            return np.array(
                [(time, scale * getattr(row, field)) for time, row in records[message_type]]
            )
    return np.empty((0, 2))


def _speed_commands(records: Records) -> Array:
    """Return (n, 2) times and commanded airspeeds.

    NaN means that no commanded airspeed applies from that time on, as after a change of mode.
    """
    # MAVC records a received MAVLink command.
    commands = [
        (time, airspeed_of_command(command.P1, command.P2))
        for time, command in records["MAVC"]
        if command.Cmd in SPEED_COMMANDS
    ]
    return np.array([*commands, *((time, math.nan) for time, _ in records["MODE"])]).reshape(-1, 2)

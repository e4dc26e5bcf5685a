"""Reads PX4's onboard ULog file (`.ulg`), using pyulog."""

import io
from contextlib import redirect_stdout

import numpy as np
from pyulog import ULog

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.flight_logs.log import Channel, FlightLog, elapsed_times

_SOURCES = {
    Channel.LATITUDE_DEG: ("vehicle_global_position", "lat"),
    Channel.LONGITUDE_DEG: ("vehicle_global_position", "lon"),
    Channel.ALTITUDE: ("vehicle_global_position", "alt"),
    Channel.EAST_VELOCITY: ("vehicle_local_position", "vy"),
    Channel.NORTH_VELOCITY: ("vehicle_local_position", "vx"),
    Channel.PRESSURE: ("vehicle_air_data", "baro_pressure_pa"),
    Channel.AIRSPEED: ("airspeed_validated", "calibrated_airspeed_m_s"),
}
"""The topic and the field of each channel that needs no conversion."""
_TOPICS = [
    *{topic for topic, _ in _SOURCES.values()},
    *("vehicle_attitude", "vehicle_attitude_setpoint", "vehicle_status"),
    *("home_position", "tecs_status"),
]
_FIXED_WING = 2
"""The value of `vehicle_status.vehicle_type` in fixed-wing flight."""
_PITOT_SOURCES = (1, 2, 3)
"""The values of `airspeed_validated.airspeed_source` that mean a real sensor."""


class _Topics:
    """The first instance of each topic, with times in seconds since the start of the log."""

    def __init__(self, log: ULog) -> None:
        self._topics = {topic.name: topic.data for topic in log.data_list if topic.multi_id == 0}
        stamps = [topic["timestamp"] / 1e6 for topic in self._topics.values()]
        self._logged_stamps_s = np.unique(np.concatenate([[log.start_timestamp / 1e6], *stamps]))
        self._elapsed_s = elapsed_times(self._logged_stamps_s)

    def rows(self, name: str, *fields: str) -> Array:
        """Return a column of times and a column for each field. Empty if a field was not logged."""
        topic = self._topics.get(name, {})
        if not all(field in topic for field in fields):
            return np.empty((0, 1 + len(fields)))
        times = np.interp(topic["timestamp"] / 1e6, self._logged_stamps_s, self._elapsed_s)
        return np.column_stack([times, *(topic[field] for field in fields)])

    def euler_angles(self, name: str, field: str) -> list[Array]:
        """Convert a quaternion field to roll, pitch and heading, each (n, 2) times and angles."""
        times, w, x, y, z = self.rows(name, *(f"{field}[{index}]" for index in range(4))).T
        roll = np.arctan2(2 * (w * x + y * z), 1 - 2 * (x * x + y * y))
        pitch = np.arcsin(np.clip(2 * (w * y - z * x), -1, 1))
        heading = np.arctan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z))
        return [np.column_stack([times, angle]) for angle in (roll, pitch, heading)]


def parse_ulog(data: bytes) -> FlightLog:
    """Return the log. A truncated file is read up to where it ends."""
    try:
        with redirect_stdout(io.StringIO()):  # pyulog prints what it skips.
            log = ULog(io.BytesIO(data), _TOPICS)
        with np.errstate(all="ignore"):
            topics = _Topics(log)
            channels = _channels(topics)
    except Exception as error:  # pyulog can raise almost any exception on a damaged file.
        raise InputError(f"is a damaged ULog: {error!r:.100}") from error
    parameters = log.initial_parameters | {name: value for _, name, value in log.changed_parameters}
    sources = topics.rows("airspeed_validated", "airspeed_source")[:, 1]
    # If the airspeed's source was not logged, assume a pitot tube.
    has_pitot = not len(sources) or bool(np.isin(sources, _PITOT_SOURCES).any())
    return FlightLog(channels, parameters, has_pitot)


def _channels(topics: _Topics) -> dict[Channel, Array]:
    channels = {channel: topics.rows(*source) for channel, source in _SOURCES.items()}
    attitude = topics.euler_angles("vehicle_attitude", "q")
    channels |= zip((Channel.ROLL, Channel.PITCH, Channel.HEADING), attitude, strict=True)
    roll_demand, _, _ = topics.euler_angles("vehicle_attitude_setpoint", "q_d")
    channels[Channel.ROLL_DEMAND] = roll_demand
    times, down_velocity = topics.rows("vehicle_local_position", "vz").T
    channels[Channel.CLIMB_RATE] = np.column_stack([times, -down_velocity])
    times, demand, airspeed = topics.rows(
        "tecs_status", "true_airspeed_sp", "true_airspeed_filtered"
    ).T
    channels[Channel.TRUE_AIRSPEED_ERROR] = np.column_stack([times, demand - airspeed])
    times, vehicle_type, in_transition = topics.rows(
        "vehicle_status", "vehicle_type", "in_transition_mode"
    ).T
    channels[Channel.HOVERING] = np.column_stack(
        [times, (vehicle_type != _FIXED_WING) | (in_transition > 0)]
    )
    if len(homes := topics.rows("home_position", "alt")):
        times, altitudes = channels[Channel.ALTITUDE].T
        home_indices = np.maximum(np.searchsorted(homes[:, 0], times, side="right") - 1, 0)
        channels[Channel.HEIGHT] = np.column_stack([times, altitudes - homes[home_indices, 1]])
    return channels

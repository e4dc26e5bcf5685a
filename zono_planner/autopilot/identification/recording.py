"""The wing-borne part of a flight log, resampled at a fixed interval."""

import math
from dataclasses import dataclass
from itertools import groupby

import numpy as np

from zono_planner.arrays import Array, Mask
from zono_planner.autopilot.air import standard_pressure, true_over_calibrated
from zono_planner.errors import InputError
from zono_planner.formats.flight_logs.log import Channel, FlightLog
from zono_planner.settings.sections import GRAVITY

STEP_S = 0.1
"""The time between samples."""
MIN_FLIGHT_TIME_S = 30.0
"""The shortest time in flight to which a model is fitted."""
_MIN_AIRSPEED, _MIN_HEIGHT = 5.0, 15.0
"""Airspeed and height above home, below which the aircraft may be taking off or landing."""
_MAX_ROLL, _MAX_PITCH, _MAX_ROLL_DEMAND = 1.1, 0.5, 1.2
"""Radians, beyond which the flight is aerobatic or the sample is wrong."""
_MIN_PRESSURE = 20_000.0
"""Pascals. A lower reading is taken to be invalid."""
_MIN_RAMP_RATE = 0.25
"""A speed demand that changes faster than this, in m/s², is a ramp."""


@dataclass(frozen=True, eq=False)
class Recording:
    """Series with a sample every `STEP_S`. Values are NaN if not in flight or not logged."""

    time: Array
    yaw: Array
    """Anticlockwise from east, and unwrapped."""
    roll: Array
    airspeed: Array
    """The measured airspeed, converted to true airspeed."""
    velocity: Array
    """(N, 2) east and north, over the ground."""
    climb: Array
    turn_demand: Array
    """The turn rate that the demanded roll would give in a coordinated turn."""
    speed_command: Array
    """The true airspeed that a ground station last asked for. NaN after a mode change."""
    speed_demand: Array
    """The autopilot's own setpoint of true airspeed."""
    speed_limits: tuple[float, float]
    """True airspeeds, from the autopilot's parameters. Zero and infinity where they are unknown."""
    bank_limit: float | None
    """Radians, from the autopilot's parameters."""
    attitude_interval_s: float
    """The median time between two logged attitudes."""
    has_pitot: bool
    """False if the autopilot has no airspeed sensor, so that its airspeed is synthetic."""

    @property
    def flight_time_s(self) -> float:
        """The time in flight."""
        return STEP_S * np.count_nonzero(np.isfinite(self.yaw))


def recording_of(log: FlightLog, celsius: float | None = None) -> Recording:
    """Return the flight in a log. `celsius` is the air's temperature, if it is known.

    Error messages read like "holds no attitude", so the caller must prefix the log's file name.
    """
    if not len(log.rows(Channel.HEADING)):
        raise InputError("holds no attitude: the autopilot must send ATTITUDE, or log it")
    if not len(log.rows(Channel.AIRSPEED)):
        raise InputError("holds no airspeed: the autopilot must send VFR_HUD, or log it")
    times = np.arange(0, log.duration_s, STEP_S)
    is_flying = _is_wing_borne(log, times)
    if STEP_S * is_flying.sum() < MIN_FLIGHT_TIME_S:
        raise InputError(
            f"holds {STEP_S * is_flying.sum():.0f} s of wing-borne flight with attitude and"
            f" airspeed at 1 Hz or more, but {MIN_FLIGHT_TIME_S:g} s are needed"
        )

    def in_flight(channel: Channel) -> Array:
        return np.where(is_flying, log.at(channel, times), np.nan)

    airspeed_ratio = np.where(is_flying, _true_over_calibrated(log, times, celsius), np.nan)
    airspeed = in_flight(Channel.AIRSPEED) * airspeed_ratio
    median_ratio = float(np.nanmedian(airspeed_ratio))
    roll_demand = in_flight(Channel.ROLL_DEMAND)
    roll_demand[abs(roll_demand) > _MAX_ROLL_DEMAND] = np.nan
    # A logged airspeed error is the demanded airspeed minus the measured one.
    if len(log.rows(Channel.CALIBRATED_AIRSPEED_ERROR)):
        speed_demand = _ramps_as_steps(
            airspeed + in_flight(Channel.CALIBRATED_AIRSPEED_ERROR) * airspeed_ratio
        )
    else:
        speed_demand = airspeed + in_flight(Channel.TRUE_AIRSPEED_ERROR)
    slowest = log.parameter("AIRSPEED_MIN", "ARSPD_FBW_MIN", "FW_AIRSPD_MIN") or 0.0
    fastest = log.parameter("AIRSPEED_MAX", "ARSPD_FBW_MAX", "FW_AIRSPD_MAX") or math.inf
    bank_deg = log.parameter("ROLL_LIMIT_DEG", "FW_R_LIM")
    bank_deg = bank_deg or (log.parameter("LIM_ROLL_CD") or 0.0) / 100
    return Recording(
        time=times,
        yaw=math.pi / 2 - in_flight(Channel.HEADING),
        roll=in_flight(Channel.ROLL),
        airspeed=airspeed,
        velocity=np.c_[in_flight(Channel.EAST_VELOCITY), in_flight(Channel.NORTH_VELOCITY)],
        climb=in_flight(Channel.CLIMB_RATE),
        turn_demand=-GRAVITY * np.tan(roll_demand) / airspeed,
        # `latest` holds each logged value until the next, whereas `at` interpolates.
        speed_command=log.latest(Channel.SPEED_COMMAND, times) * airspeed_ratio,
        speed_demand=speed_demand,
        speed_limits=(median_ratio * slowest, median_ratio * fastest),
        bank_limit=math.radians(bank_deg) if 1 <= bank_deg < 90 else None,
        attitude_interval_s=float(np.median(np.diff(log.rows(Channel.HEADING)[:, 0]))),
        has_pitot=log.has_pitot,
    )


def _is_wing_borne(log: FlightLog, times: Array) -> Mask:
    """Return when the aircraft is neither near the ground, nor hovering, nor in transition."""
    height = log.at(Channel.HEIGHT, times)
    # If the whole log is below `_MIN_HEIGHT`, the height rules out no sample.
    is_low = (height < _MIN_HEIGHT) & (height >= _MIN_HEIGHT).any()
    # Below its assist speed, a quadplane runs its lifting rotors in any mode.
    slowest = max(log.parameter("Q_ASSIST_SPEED") or 0.0, _MIN_AIRSPEED)
    is_flying = (log.at(Channel.AIRSPEED, times) > slowest) & ~is_low
    is_flying &= abs(log.at(Channel.ROLL, times)) < _MAX_ROLL
    is_flying &= abs(log.at(Channel.PITCH, times)) < _MAX_PITCH
    return is_flying & (log.latest(Channel.HOVERING, times) != 1)


def _true_over_calibrated(log: FlightLog, times: Array, celsius: float | None) -> Array:
    """Return the ratio of true to calibrated airspeed, from the barometer or the altitude."""
    pressure = log.at(Channel.PRESSURE, times)
    if not (pressure > _MIN_PRESSURE).any():
        altitude = log.at(Channel.ALTITUDE, times).clip(-1000, 11_000)
        pressure = np.array([standard_pressure(value) for value in altitude.tolist()])
    if not (is_valid := pressure > _MIN_PRESSURE).any():
        return np.ones_like(times)
    airspeed_ratio = [true_over_calibrated(value, celsius) for value in pressure[is_valid].tolist()]
    return np.asarray(np.interp(times, times[is_valid], airspeed_ratio))


def _ramps_as_steps(demand: Array) -> Array:
    """Replace each ramp of a speed demand with a step at the ramp's start.

    ArduPlane turns a commanded step into a ramp. The lag between demand and airspeed is fitted
    later, and it must include the delay that the ramp adds.
    """
    window = round(1.0 / STEP_S)  # The samples in one second.
    stepped, run_start = demand.copy(), 0
    # `rates[k]` is the change over the window that begins at sample k.
    rates = np.nan_to_num(demand[window:] - demand[:-window])
    directions = np.sign(rates) * (abs(rates) > _MIN_RAMP_RATE)
    # A run is a series of consecutive windows over which the demand changes in the same direction.
    for direction, run in groupby(directions.tolist()):
        run_end = run_start + len(list(run))
        # A step in the demand gives a run of length `window`. A much longer run is a ramp.
        if direction and run_end - run_start > 2 * window:
            # The ramp begins about 2 samples before the end of the run's first window. It is over
            # by the middle of the run's last window.
            ramp_start, ramp_end = run_start + window - 2, run_end + window // 2
            stepped[ramp_start:ramp_end] = demand[ramp_end - 1]
        run_start = run_end
    return stepped

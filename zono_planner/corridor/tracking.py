"""The tracking envelope: how far an autopilot may deviate from a mission's legs.

A point mass flies the legs with the extreme tunings of ArduPlane and PX4, in the extreme winds. The
envelope of those flights is recorded at stations, which are evenly spaced points on the legs. The
envelope is not a proven bound. With a margin for gusts, it contained the test flights of the real
firmware (see "Missions on firmware" in docs/benchmarks.md).
"""

import cmath
import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.corridor.legs import Leg, Manoeuvre, Stations
from zono_planner.corridor.point_mass import PointMass
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import Settings
from zono_planner.tube.cross_section import AXES

NORMALS: Array = np.vstack([AXES, -AXES])
"""(16, 2) horizontal unit vectors, anticlockwise from east. They are the outward normals of the
polygon that bounds the position at a station."""
MAX_GENTLE_TURN = math.radians(45)
"""The sharpest turn that the planner puts at a waypoint. A turn up to this angle is gentle."""
_CALM_MARGIN_M = 3.0
"""The tracking margin in calm air."""
_MARGIN_M_PER_MPS = 4.5
"""Metres of tracking margin for each m/s of disturbance. The disturbance is the standard deviation
of the gusts plus `vehicle.wind_bound`, which bounds what the `wind` settings do not describe."""
_SUSTAINED_GUST_SIGMAS = 2.0
"""A gust of this many standard deviations is assumed to last all through a turn or a leg."""
_SPEED_TOLERANCE = 0.05
"""The fraction by which an autopilot may miss the commanded airspeed."""
_TRUE_AIRSPEED_GAIN_PER_M = 5.3e-5
"""The ratio of true to calibrated airspeed grows by this much for each metre above sea level."""
_TIME_MARGIN_S = 4.0
"""Added to each end of a station's interval of time."""
_OVERSHOOT_HEIGHT_M, _OVERSHOOT_DISTANCE_M = 15.0, 200.0
"""A take-off may overshoot its altitude by this height, for this distance along the next leg."""


class Tuning(NamedTuple):
    """An autopilot's parameters, and its airframe's response. Defaults are an agile airframe's."""

    period_s: float
    """The period of the L1 guidance."""
    damping: float
    """The damping ratio of the L1 guidance."""
    waypoint_radius: float
    """The autopilot's default acceptance radius, in metres."""
    is_px4: bool = False
    early_turn_s: float = 0.0
    """PX4 moves on to the next leg at least this long before a waypoint."""
    climbs_early: bool = True
    """Whether the autopilot aims at the altitude of a point a few seconds ahead on the leg."""
    turn_gain: float = 1.0
    """The actual turn rate divided by the turn rate of a coordinated turn."""
    lag_s: float = 0.3
    """The time constant of the lateral acceleration."""
    height_lag_s: float = 1.0
    """The time constant of the altitude."""
    rate_limit_scale: float = 2.0
    """The airframe's limits on turn, climb and sink rate, as a multiple of the scenario's."""

    def on_sluggish_airframe(self, rate_fraction: float) -> "Tuning":
        """Return the tuning with long lags, and only `rate_fraction` of the expected rates."""
        return self._replace(
            climbs_early=False,
            turn_gain=rate_fraction,
            lag_s=0.8,
            height_lag_s=6.0,
            rate_limit_scale=rate_fraction,
        )


TUNINGS = (
    Tuning(period_s=10, damping=0.75, waypoint_radius=50),
    Tuning(period_s=17, damping=0.75, waypoint_radius=90),
    Tuning(period_s=10, damping=0.75, waypoint_radius=50).on_sluggish_airframe(0.73),
    Tuning(period_s=17, damping=0.75, waypoint_radius=50).on_sluggish_airframe(0.73),
    # Older PX4 versions begin a turn early. Those of 2026 wait until within NAV_ACC_RAD.
    Tuning(period_s=10, damping=0.7, waypoint_radius=50, is_px4=True, early_turn_s=2.24),
    Tuning(period_s=10, damping=0.7, waypoint_radius=10, is_px4=True).on_sluggish_airframe(0.9),
)
"""The extremes of the autopilot parameters that `formats/exports/tuning.py` accepts, on agile and
sluggish airframes."""


class TrackingCase(NamedTuple):
    """The conditions of one flight of the point mass."""

    wind: tuple[float, float]
    speed_scale: float
    """The true airspeed divided by the commanded airspeed."""
    max_acceleration: float
    """The limit of the lateral acceleration, in m/s²."""
    climb_rate: float
    sink_rate: float
    corrects_cross_track: bool
    """Whether the aircraft corrects its cross-track error on take-off, and on the straight legs to
    and from a loiter's centre. Otherwise it veers on take-off, heads directly for a loiter, and
    starts the next leg from wherever it leaves the loiter."""
    uses_greatest_radius: bool
    """Whether a loiter is flown at the greatest radius that an autopilot may use, or at the least.
    The same flag makes a veering take-off go left instead of right, so that both sides are flown.
    """
    exit_delay_laps: float
    """The fraction of a lap by which the exit from a loiter is delayed."""


@dataclass(frozen=True, eq=False)
class TrackingEnvelope:
    """Where the aircraft may be at each of n stations, if its GNSS position had no error."""

    stations: Stations
    supports: Array
    """(n, 16) the greatest offset from the station along each of the `NORMALS`."""
    altitudes: Array
    """(n, 2) the least and the greatest altitude, without `vehicle.vertical_margin`."""
    times: Array
    """(n, 2) the earliest and the latest time, in seconds after the start."""
    legs_flown: int
    """The number of legs that every flight completed. Wind can make a leg impossible."""


def tracking_margin(settings: Settings) -> float:
    """Return the metres by which the autopilot may deviate from a long straight leg."""
    if settings.vehicle.tracking_error is not None:
        return settings.vehicle.tracking_error
    return _CALM_MARGIN_M + _MARGIN_M_PER_MPS * (settings.wind.gust + settings.vehicle.wind_bound)


def fastest_ground_speed(scenario: Scenario) -> float:
    """Return the greatest sustained ground speed in m/s, at the cruise airspeed."""
    speed = scenario.settings.vehicle.speed
    return max(speed * case.speed_scale + math.hypot(*case.wind) for case in _cases(scenario))


def tracking_envelope(scenario: Scenario, legs: Sequence[Leg], spacing: float) -> TrackingEnvelope:
    """Return the envelope of an aircraft that starts on the first leg, with its wings level."""
    stations = Stations.along(legs, spacing, scenario.city.terrain)
    count, table = len(stations.positions), _leg_table(legs, _true_over_calibrated(scenario))
    supports = np.zeros((count, len(NORMALS)))
    altitudes = np.repeat(stations.positions[:, 2:], 2, axis=1)
    times = np.tile([np.inf, -np.inf], (count, 1))
    # Each flight widens `supports`, `altitudes` and `times` in place.
    aircraft = PointMass(
        table, stations.positions, stations.leg_starts, NORMALS, supports, altitudes, times
    )
    flights = product(TUNINGS, _cases(scenario))
    legs_flown = min(aircraft.fly(tuning, case, legs[0].course) for tuning, case in flights)
    for index, leg in enumerate(legs):
        leg_rows = slice(*stations.leg_starts[index : index + 2])
        if leg.manoeuvre == Manoeuvre.CIRCLE:
            altitudes[leg_rows] = altitudes[leg_rows].min(), altitudes[leg_rows].max()
        if index and legs[index - 1].manoeuvre == Manoeuvre.CLIMB_OUT:
            # ArduPlane overshoots its take-off, and PX4 climbs on to the next altitude at once.
            is_near = (
                np.hypot(*(stations.positions[leg_rows, :2] - leg.start[:2]).T)
                <= _OVERSHOOT_DISTANCE_M
            )
            tops = np.maximum(leg.start[2] + _OVERSHOOT_HEIGHT_M * is_near, leg.end[2])
            altitudes[leg_rows, 1] = np.maximum(altitudes[leg_rows, 1], tops)
        # The table's last column is the angle of the turn at the end of each leg.
        turns_at_ends = table[max(index - 1, 0) : index + 1, -1]
        is_gentle = turns_at_ends.max() <= MAX_GENTLE_TURN + 1e-3
        # On straight legs between gentle turns, a user's `vehicle.tracking_error` replaces the
        # simulated offsets. They are zeroed here, and `tracking_margin` adds the user's value.
        if is_gentle and scenario.settings.vehicle.tracking_error is not None:
            supports[leg_rows] = 0.0 if leg.manoeuvre == Manoeuvre.LINE else supports[leg_rows]
    supports += tracking_margin(scenario.settings)
    return TrackingEnvelope(stations, supports, altitudes, _monotonic_times(times), legs_flown)


def _true_over_calibrated(scenario: Scenario) -> float:
    """Return the ratio of true airspeed to the calibrated airspeed that an autopilot holds."""
    terrain, origin = scenario.city.terrain, scenario.city.frame.origin
    elevation = origin.height if terrain is None else terrain.elevation
    return 1 + _TRUE_AIRSPEED_GAIN_PER_M * max(elevation + scenario.settings.altitude, 0.0)


def _cases(scenario: Scenario) -> list[TrackingCase]:
    """Return 12 cases: the slowest and the fastest airspeed, in six winds round the forecast."""
    wind, vehicle = scenario.settings.wind, scenario.settings.vehicle
    wind_offset = wind.error + _SUSTAINED_GUST_SIGMAS * wind.gust + vehicle.wind_bound
    tolerance = _SPEED_TOLERANCE + vehicle.speed_error / vehicle.speed
    scales = max(1 - tolerance, 0.1), (1 + tolerance) * _true_over_calibrated(scenario)
    forecast = complex(*wind.forecast)
    cases = []
    for case_index, (direction, scale) in enumerate(product(range(6), scales)):
        wind_velocity = forecast + cmath.rect(
            wind_offset, cmath.phase(forecast) + direction * math.tau / 6
        )
        case = TrackingCase(
            wind=(wind_velocity.real, wind_velocity.imag),
            speed_scale=scale,
            max_acceleration=vehicle.speed * vehicle.max_turn_rate,
            climb_rate=vehicle.climb_rate,
            sink_rate=vehicle.sink_rate,
            corrects_cross_track=direction % 2 == 0,
            uses_greatest_radius=scale == scales[1],
            exit_delay_laps=case_index / 12,  # The 12 cases leave a loiter at evenly spread points.
        )
        cases.append(case)
    return cases


def _leg_table(legs: Sequence[Leg], true_over_calibrated: float) -> Array:
    """Return a table with one row for each leg, in the column order that `PointMass` expects."""
    rows = []
    for leg, following in zip(legs, [*legs[1:], legs[-1]], strict=True):
        turn = abs(math.remainder(following.course - leg.course, math.tau))
        if following.manoeuvre in (Manoeuvre.CIRCLE, Manoeuvre.VERTICAL):
            turn = 0.0
        least, greatest = leg.radii
        # ArduPlane enlarges a loiter's radius in thin air, by the square of the airspeed ratio.
        radii = least, greatest * true_over_calibrated**2
        places = (*leg.start[:2], *leg.end[:2], *leg.centre)
        rows.append(
            (leg.manoeuvre, *places, *radii, leg.acceptance_radius, leg.speed, leg.wait_s, turn)
        )
    return np.array(rows, dtype=float)


def _monotonic_times(times: Array) -> Array:
    """Return (n, 2) intervals of time that never decrease, with `_TIME_MARGIN_S` added.

    A station that every flight skipped by cutting a corner takes the times of its neighbours.
    """
    latest = np.maximum.accumulate(np.maximum(times[:, 1], 0.0))
    earliest = np.minimum.accumulate(np.minimum(times[:, 0], latest)[::-1])[::-1]
    return np.column_stack([np.maximum(earliest - _TIME_MARGIN_S, 0.0), latest + _TIME_MARGIN_S])

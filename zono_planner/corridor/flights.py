"""Converts a corridor to a `Flight`, so that it is saved, drawn and exported like any other.

A corridor is the region that an aircraft may occupy while its autopilot flies a waypoint mission.
It is computed at stations, which are points on the mission's legs. Each station becomes a row of
the flight's arrays, and the corridor's cross-section there becomes that row's polygon in
`Flight.tube`. A hold is the circling after the goal.
"""

import math

import numpy as np

from zono_planner.corridor.corridor import Corridor, cross_sections
from zono_planner.corridor.legs import Leg, Manoeuvre
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.assumptions import settings_to_record
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Aircraft
from zono_planner.settings.sections import Settings

_GNSS_NOISE_SIGMAS = 3.0
"""Each polygon allows for this many standard deviations of the noise in the GNSS position."""


def hold_leg(last: Leg, radius: float, seconds: float) -> Leg:
    """Return a circle that is tangent to a leg at its end. A positive radius turns left."""
    radius = math.copysign(max(round(abs(radius)), 1), radius)  # ArduPilot stores whole metres.
    x, y, _ = last.end
    centre = x - radius * math.sin(last.course), y + radius * math.cos(last.course)
    return Leg(
        last.end, last.end, last.speed, Manoeuvre.CIRCLE,
        centre=centre, radii=(radius, radius), wait_s=seconds,
    )  # fmt: skip


def flight_of(aircraft: Aircraft, corridor: Corridor, settings: Settings) -> Flight:
    """Return the flight along the straight legs and, if the last leg is a circle, its hold.

    The autopilot flies with its built-in controller and filter, so the fields that describe this
    package's own are left blank: the feedback `gains` are zero, and `satellites` with their
    `bias_bounds` and `filter_variances` are empty.
    """
    legs, leg_starts = corridor.legs, corridor.stations.leg_starts
    positions = corridor.stations.positions
    supports = corridor.supports.copy()  # The distance from each station to its polygon's sides.
    times = corridor.times  # The earliest and the latest time at each station.
    # A waypoint is the last station of one leg and the first of the next. Merge the two into the
    # second, with the greater supports and the earlier time.
    joints = leg_starts[1:-1]
    supports[joints] = np.maximum(supports[joints], supports[joints - 1])
    times[joints, 0] = times[joints - 1, 0]
    rows = np.delete(np.arange(len(positions)), joints - 1)  # The station of each row.
    courses = np.array([leg.course for leg in legs])[corridor.stations.leg_indices]
    arrival_step = len(rows) - 1
    if legs[-1].manoeuvre == Manoeuvre.CIRCLE:
        # The circle has stations for one lap. They are repeated for the duration of the hold.
        lap = np.arange(leg_starts[-2], leg_starts[-1])
        arrival_step -= len(lap) - 1
        signed_radius = legs[-1].radii[0]  # Only its sign is used. It is positive for a left turn.
        turned = np.linspace(0, math.copysign(math.tau, signed_radius), len(lap))
        courses[lap] = legs[-2].course + turned
        hold_steps = max(math.ceil(aircraft.hold / settings.model.dt), len(lap) - 1)
        rows = np.concatenate([rows[: arrival_step + 1], np.resize(lap[1:], hold_steps)])
        supports[lap[-1]] = supports[lap[0]] = np.maximum(supports[lap[0]], supports[lap[-1]])
        # The aircraft may be at any station of the circle at any time during the hold.
        times[lap[1:]] = times[lap[1], 0], times[lap[-1], 1]
    row_count, speed = len(rows), settings.vehicle.speed
    states = np.column_stack([positions[rows, :2], np.unwrap(courses[rows])])
    inputs = np.column_stack(
        [np.full(row_count - 1, speed), np.diff(states[:, 2]) / settings.model.dt]
    )
    initial_uncertainty, no_satellites = Uncertainty.initial(settings), np.empty((row_count, 0))
    return Flight(
        name=aircraft.name,
        departure=float(aircraft.departure),
        length=sum(leg.length for leg in legs if leg.manoeuvre == Manoeuvre.LINE),
        arrival_step=arrival_step,
        states=states,
        rates=np.vstack([(speed, 0.0), inputs]),  # The airspeed and turn rate at each row.
        altitudes=positions[rows, 2],
        inputs=inputs,  # The commanded airspeed and turn rate of each step.
        gains=np.zeros((row_count - 1, 2, initial_uncertainty.size)),
        tube=cross_sections(states[:, :2], supports[rows]),
        satellites=(),
        bias_bounds=no_satellites,
        filter_variances=no_satellites,
        alphas=np.full(row_count, _GNSS_NOISE_SIGMAS),
        initial=initial_uncertainty,
        winds=np.tile(settings.wind.forecast, (row_count, 1)),
        settings=settings_to_record(settings),  # The settings that are saved with the flight.
        times=times[rows],
    )

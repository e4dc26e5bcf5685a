"""What all simulated flights of one aircraft share: its plan, its signals and the walls nearby.

A plan of N steps is a table of N+1 rows. Each row has a planned position, and a tube: the region
round that position in which the aircraft is predicted to be. `flight.times` holds the earliest and
the latest time of each row, or is None if each row has one exact time.
"""

import math
from dataclasses import dataclass

import numpy as np

from zono_planner.arrays import Array, Indices
from zono_planner.errors import InputError
from zono_planner.model.measurements import satellite_number
from zono_planner.plans.assumptions import with_recorded_settings
from zono_planner.plans.measures import tube_radii
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.simulation.rays import RayTracer
from zono_planner.timescales import gps_seconds

_WALL_SEARCH_MARGIN = 10.0
"""Walls are preselected for positions up to this many metres outside the tube, to save time."""
_EXTRA_EPOCHS = 10
"""Spare epochs after the latest arrival, for a flight whose rows have time intervals."""


@dataclass(frozen=True, eq=False)
class PlannedSignals:
    """The S satellites that a flight ever uses, sorted by name, at each of its N+1 rows."""

    names: tuple[str, ...]
    satellite_positions: Array
    """(N+1, S, 3) positions in the local frame, at the middle of each row's time interval."""
    motion: Array
    """(N+1, S, 2, 3) the coefficients a and b of each satellite's motion.

    Its offset from `satellite_positions` is a u + b u², where u runs from −1 at a row's earliest
    time to 1 at its latest.
    """
    directions: Array
    """(N+1, S, 3) the horizontal unit vector (east, north) to a satellite, then cot(elevation).

    NaN where a satellite is not used.
    """
    lines_of_sight: Array
    """(N+1, S, 2) the east and north components of the unit vector to each satellite.

    This and the next three arrays are 0 where a satellite is not used.
    """
    pseudorange_variances: Array
    """(N+1, S) the variances by which the filter weighs the pseudoranges."""
    bias_bounds: Array
    """(N+1, S) the plan's bounds on the multipath errors of the pseudoranges."""
    rate_variances: Array
    """(N+1, S) the plan's variances of the range rates."""
    satellite_numbers: Indices
    """(S,) the satellites' integer identifiers, such as 2 for G02 and 111 for E11."""


class SimulationCase:
    """One flight of a plan, together with the scenario in which it is simulated.

    `settings` describe the simulated world. `planned_settings` are those that the flight was
    planned with, which the filter uses.
    """

    def __init__(self, scenario: Scenario, flight: Flight, tracer: RayTracer) -> None:
        self.settings, self.flight, self.tracer = scenario.settings, flight, tracer
        self.planned_settings = with_recorded_settings(flight.settings, self.settings)
        self.signals = _signals(scenario, flight, tracer)
        # If the simulated world sets no range-rate noise, use the noise that the plan assumed.
        rate_settings = (
            self.settings if self.settings.gnss.range_rate_variance else self.planned_settings
        )
        self.range_rate_sigmas = np.sqrt(rate_settings.gnss.rate_variances)
        """The standard deviation of a range rate at the zenith, without and with a reflection."""
        self.discs = np.column_stack(
            [flight.states[:, :2], tube_radii(flight) + _WALL_SEARCH_MARGIN]
        )
        """(N+1, 3) the x, y and radius of a disc that covers each row's tube."""
        self.true_altitudes = flight.altitudes - self.settings.vehicle.height_error
        """The simulated altitudes: the lowest possible, where signals are obstructed the most."""
        widened_discs = self.discs.copy()
        widened_discs[:, 2] += _max_shadow_shift(
            self.signals, tracer.highest_altitude - self.true_altitudes
        )
        # For each row and satellite, list the walls that can block or reflect the signal in the
        # row's disc. List i is `wall_lists[wall_list_starts[i] : wall_list_starts[i + 1]]`.
        self.wall_list_starts, self.wall_lists = tracer.shortlist_walls(
            widened_discs, self.signals.directions, self.true_altitudes
        )
        self.epochs = flight.steps + 1
        """The greatest number of filter epochs in a simulated flight, including the start."""
        if flight.times is not None:
            latest_times = flight.times[:, 1]
            longest_s = latest_times[-1] - latest_times[0]
            self.epochs = math.ceil(longest_s / self.settings.model.dt) + _EXTRA_EPOCHS


def _max_shadow_shift(signals: PlannedSignals, roof_above_aircraft: Array) -> Array:
    """Return (N+1,) how far a building's signal shadow can move within each row's time interval.

    `roof_above_aircraft` is how far the highest roof is above the aircraft in each row. The result
    has a margin of 10%.
    """
    middle = signals.satellite_positions
    shifts_per_height = np.zeros(signals.pseudorange_variances.shape)
    for u in (-1, 1):
        end = middle + u * signals.motion[:, :, 0] + signals.motion[:, :, 1]
        shift = end[..., :2] / end[..., 2:] - middle[..., :2] / middle[..., 2:]
        shifts_per_height = np.fmax(shifts_per_height, np.linalg.norm(shift, axis=-1))
    is_used = signals.pseudorange_variances > 0
    max_shift_per_height = np.where(is_used, shifts_per_height, 0.0).max(axis=1, initial=0.0)
    return 1.1 * max_shift_per_height * np.maximum(roof_above_aircraft, 0.0)


def _signals(scenario: Scenario, flight: Flight, tracer: RayTracer) -> PlannedSignals:
    ever_used = np.flatnonzero(~np.isnan(flight.filter_variances).all(axis=0))
    columns = sorted(ever_used, key=lambda column: flight.satellites[column])
    names = tuple(flight.satellites[column] for column in columns)
    variances = flight.filter_variances[:, columns]
    used, timeline = ~np.isnan(variances), flight.timeline(scenario.settings.model.dt)
    # The satellites' positions at the earliest, middle and latest time of each row.
    earliest = middle = latest = _positions(scenario, timeline.mid_times, names)
    if flight.times is not None:
        earliest, latest = (_positions(scenario, times, names) for times in flight.times.T)
    directions = tracer.directions(flight.states[:, :2], middle, flight.altitudes)
    is_absent = np.isnan(directions[..., 2] + earliest[..., 0] + latest[..., 0])
    if (used & is_absent).any():
        step, column = np.argwhere(used & is_absent)[0]
        raise InputError(
            f"the plan does not belong to this scenario: {flight.name!r} uses {names[column]} at"
            f" step {step}, when the scenario's sky has it unhealthy, absent or below the horizon"
        )
    directions[~used] = np.nan
    cot = np.where(used, directions[..., 2], 0)
    cos_elevation = cot / np.hypot(1, cot)
    # Fit a parabola through each satellite's three positions.
    linear_term, quadratic_term = (latest - earliest) / 2, (latest + earliest) / 2 - middle
    return PlannedSignals(
        names,
        satellite_positions=middle,
        motion=np.stack([linear_term, quadratic_term], axis=2),
        directions=np.ascontiguousarray(directions),
        lines_of_sight=np.nan_to_num(directions[..., :2]) * cos_elevation[..., None],
        pseudorange_variances=np.nan_to_num(variances),
        bias_bounds=np.nan_to_num(flight.bias_bounds[:, columns]),
        rate_variances=np.nan_to_num(flight.rate_variances[:, columns]),
        satellite_numbers=np.array([satellite_number(name) for name in names], dtype=np.intp),
    )


def _positions(scenario: Scenario, times: Array, names: tuple[str, ...]) -> Array:
    """Return (N+1, S, 3) the satellites' positions in the local frame. NaN if there is no orbit."""
    ecef = scenario.sky.positions(gps_seconds(scenario.time) + times)
    positions = np.full((len(times), len(names), 3), np.nan)
    for column, name in enumerate(names):
        if name in scenario.sky.names:
            positions[:, column] = ecef[:, scenario.sky.names.index(name)]
    return scenario.city.frame.from_ecef(positions)

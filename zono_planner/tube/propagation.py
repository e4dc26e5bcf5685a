"""Propagating the tube along a segment of a route, with every safety check at every step.

The tube has one cross-section for each step: a polygon around the nominal (planned) position that
holds the true position to `alpha` standard deviations. An uncertainty is the set of tracking and
estimation errors at one step.

A segment's positions are relative to the point (`segment.east`, `segment.north`). A row is a step's
index in the whole route. The signal tables hold three quantities for each row and satellite: the
bias bound, the pseudorange's variance in the filter, and the range rate's variance.
"""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.refusal import Cause
from zono_planner.plans.scenario import Scenario
from zono_planner.plans.segment import Segment
from zono_planner.settings.sections import Area
from zono_planner.tube.bias_bounds import BiasBounds
from zono_planner.tube.clearance import Clearance
from zono_planner.tube.cross_section import MAX_CROSS_SECTION_RADIUS_M, CrossSection
from zono_planner.tube.recursion.steps import tube_step_for
from zono_planner.tube.reservations import Reservations

# The outcomes of a step:
# - BUILDING: the tube touches a fixed obstacle of any kind. TRAFFIC: it touches another tube.
# - AREA: the nominal position is outside the flying area.
# - WIDTH: the cross-section is too large. TIMES: the interval of arrival times is too long.
SAFE, BUILDING, TRAFFIC = 0, int(Cause.BUILDING), int(Cause.TRAFFIC)
AREA, WIDTH, TIMES = int(Cause.AREA), int(Cause.WIDTH), int(Cause.TIMES)
# Returned when a step is later than the end of the table of satellite positions.
PAST_SATELLITE_TABLE = -1
MAX_ARRIVAL_INTERVAL_S = 10_800.0
"""The longest allowed interval between the earliest and the latest arrival at a step."""


class Propagator:
    """Propagates an uncertainty and stops at the first step that is not safe.

    First set `alpha`, `departure`, `reservations` (the tubes of other aircraft), `clearance` (the
    obstacles) and `signals` (which selects the satellites and bounds their biases). Then `load` an
    initial uncertainty, and call `cruise` or `climb`. With `checking` off, the only check is that
    the interval of arrival times is not too long.

    Afterwards these attributes describe the step at which propagation stopped:

    - `reached_row` is its row.
    - `cross_section` is its cross-section, and `previous_cross_section` is the one before.
    - `x` and `y` are its nominal position, and `earliest` and `latest` bound its time.
    - `blocker` is the index of the reservation in the way, if any.

    `tube_step` holds the errors, propagates them, and fits cross-sections round them.
    """

    def __init__(self, scenario: Scenario, area: Area) -> None:
        settings = scenario.settings
        self.tube_step = tube_step_for(settings, len(scenario.sky.names))
        self.clearance: Clearance
        self.signals: BiasBounds
        self.previous_cross_section, self.cross_section = CrossSection(), CrossSection()
        self.vehicle_radius, self.max_cross_section_radius = (
            settings.vehicle.radius,
            MAX_CROSS_SECTION_RADIUS_M,
        )
        self.max_interval_s = MAX_ARRIVAL_INTERVAL_S
        self.reservations = Reservations(0.0, 0.0, 1.0)
        # Widen the area, so that rounding cannot put a position on its boundary outside it.
        self.west, self.south, self.east, self.north = np.add(area, [-1e-6, -1e-6, 1e-6, 1e-6])
        self.alpha = self.departure = float("nan")
        self.checking, self.recording, self.uses_stored_bounds = True, False, False
        self.sky_satellite_count = len(scenario.sky.names)
        self.used_satellite_count = 0  # How many were used at the last safe step.

    def load(self, packed: Array) -> None:
        """Start from an uncertainty, given as the flat array of `Uncertainty.packed`."""
        self.tube_step.load(packed)
        self.used_satellite_count = 0

    def cruise(self, segment: Segment, first_row: int, altitude: float) -> int:
        """Fly a segment at one altitude. Return 0 if it is safe, or a `Cause`.

        `first_row` is the segment's first row in the whole route. If the result is
        `PAST_SATELLITE_TABLE`, extend the table of satellite positions and fly the segment again.
        """
        self._check_sizes(segment, first_row)
        self.min_altitude = self.max_altitude = altitude
        self.is_sloped = False
        return self._fly(segment.states, segment.inputs, segment.east, segment.north, first_row)

    def climb(self, segment: Segment, first_row: int) -> int:
        """Climb or sink along a segment, at `segment.altitudes`. The result is as for `cruise`."""
        self._check_sizes(segment, first_row)
        self.altitudes, self.is_sloped = np.asarray(segment.altitudes), True
        if len(self.altitudes) != len(segment.states):
            raise ValueError("a segment needs an altitude for each state")
        self.min_altitude = self.max_altitude = self.altitudes[0]
        return self._fly(segment.states, segment.inputs, segment.east, segment.north, first_row)

    def _check_sizes(self, segment: Segment, first_row: int) -> None:
        """Raise `ValueError` if the arrays do not fit. The compiled loops check no indices."""
        steps = len(segment.inputs)
        # A state is east, north, yaw, airspeed and turn rate. An input commands the last two.
        if segment.states.shape != (steps + 1, 5) or segment.inputs.shape[1] != 2 or first_row < 0:
            raise ValueError("a segment needs states (n + 1, 5) and inputs (n, 2)")
        if self.recording and first_row + steps >= len(self.tube):
            raise ValueError("the segment has more rows than the arrays that record it")
        if self.uses_stored_bounds and first_row + steps >= self.stored_tables.shape[1]:
            raise ValueError("the segment has more rows than the tables of its signals")

    def record(self, tube: Array, tables: Array, times: Array) -> None:
        """Start `recording`: each step writes its polygon, signals and times to these arrays."""
        rows = len(tube)
        if (tube.shape, tables.shape, times.shape) != (
            (rows, 16, 2), (3, rows, self.sky_satellite_count), (rows, 2),
        ):  # fmt: skip
            raise ValueError("the tube, the tables and the times do not have matching shapes")
        self.tube, self.tables, self.times = tube, tables, times
        self.recording = True

    def use_stored_bounds(self, tables: Array) -> None:
        """Read the bias bounds from stored signal tables, instead of computing them from the map.

        This lasts until the caller clears `uses_stored_bounds`.
        """
        # The shape is (3, rows, satellites), with any number of rows.
        if tables.shape[::2] != (3, self.sky_satellite_count):
            raise ValueError("the tables need a column for each satellite of the scenario")
        self.stored_tables = tables
        self.uses_stored_bounds = True

    def _fly(self, states: Array, inputs: Array, east: float, north: float, first_row: int) -> int:
        self.reached_row = first_row
        self.tube_step.fit_cross_section(self.cross_section, states, 0, self.alpha)
        self._place(states, 0, east, north)
        # `_check_sweep` tests only the obstacles' edges, so it would miss a position that is
        # already inside one. That can happen at a flight's start (a segment with no inputs).
        # It can also happen on a sloped segment, since the obstacles change with the altitude.
        may_start_inside = self.is_sloped or inputs.shape[0] == 0
        if (
            self.checking
            and may_start_inside
            and self.clearance.is_blocked(self.cross_section.x, self.cross_section.y)
        ):
            return BUILDING
        if inputs.shape[0] == 0:
            self.previous_cross_section.copy_from(self.cross_section)
            self._record_cross_section()
            return self._check_cross_section() or self._check_sweep(self.earliest)
        for k in range(inputs.shape[0]):
            if self.is_sloped:
                self.min_altitude = min(self.altitudes[k], self.altitudes[k + 1])
                self.max_altitude = max(self.altitudes[k], self.altitudes[k + 1])
            cause = self._take_step(states, inputs, k, east, north)
            if cause != SAFE:
                return cause
        return SAFE

    def _take_step(self, states: Array, inputs: Array, k: int, east: float, north: float) -> int:
        """Predict, select the satellites, correct and check one step. Return SAFE or the cause."""
        start_time = self.earliest
        self.reached_row += 1
        self.previous_cross_section.copy_from(self.cross_section)
        self.tube_step.predict(states, inputs, k, self.alpha)
        self.tube_step.fit_predicted_cross_section(self.cross_section, states, k + 1, self.alpha)
        self._place(states, k + 1, east, north)
        # `failure` is the `Cause` that makes the linear model invalid at this step, or SAFE.
        cause = self.tube_step.failure if self.checking else SAFE
        cause = cause or self._check_cross_section()
        if cause != SAFE:
            return cause
        if not self.signals.sky.covers(self.latest):
            return PAST_SATELLITE_TABLE
        # Select the satellites, and bound their biases from the earliest to the latest time.
        if self.uses_stored_bounds:
            self.signals.load_from_plan(
                self.cross_section, self.earliest, self.latest, self.stored_tables, self.reached_row
            )
        else:  # Trace the signals' rays through the map.
            self.signals.trace_between(self.cross_section, self.earliest, self.latest)
        # The second argument says whether this step changes altitude.
        self.tube_step.correct(self.signals, self.min_altitude != self.max_altitude)
        # This returns True if it has replaced the predicted cross-section with a new one.
        if self.tube_step.fit_corrected_cross_section(
            self.cross_section, states, k + 1, self.alpha
        ):
            self._place(states, k + 1, east, north)
        cause = self._check_cross_section() or self._check_sweep(start_time)
        if cause == SAFE:
            self.used_satellite_count = self.signals.count
            self._record_cross_section()
            self._record_signals()
        return cause

    def _place(self, states: Array, k: int, east: float, north: float) -> None:
        """Shift the new cross-section by (`east`, `north`). Set the nominal position and times."""
        self.cross_section.x, self.cross_section.y = (
            self.cross_section.x + east,
            self.cross_section.y + north,
        )
        self.x, self.y = states[k, 0] + east, states[k, 1] + north
        self.earliest = self.departure + self.tube_step.earliest_arrival_s(self.reached_row)
        self.latest = self.departure + self.tube_step.latest_arrival_s(self.reached_row)

    def _check_cross_section(self) -> int:
        """Test the present cross-section and its times. NaN fails each test."""
        if not 0 <= self.latest - self.earliest <= self.max_interval_s:
            return TIMES
        if not self.checking:
            return SAFE
        if not (self.west <= self.x <= self.east and self.south <= self.y <= self.north):
            return AREA
        # Limit the cross-section's reach from the nominal position, which need not be its centre.
        shift = abs(self.cross_section.x - self.x) + abs(self.cross_section.y - self.y)
        return SAFE if self.cross_section.radius + shift <= self.max_cross_section_radius else WIDTH

    def _check_sweep(self, start_time: float) -> int:
        """Test the hull of the last two cross-sections against the obstacles and the traffic."""
        if not self.checking:
            return SAFE
        if not self.clearance.sweep_is_clear(
            self.previous_cross_section, self.cross_section, self.vehicle_radius
        ):
            return BUILDING
        self.blocker = self.reservations.conflict(
            self.previous_cross_section,
            self.cross_section,
            start_time,
            self.latest,
            self.min_altitude,
            self.max_altitude,
        )
        return SAFE if self.blocker < 0 else TRAFFIC

    def _record_cross_section(self) -> None:
        if self.recording:
            self.times[self.reached_row, 0], self.times[self.reached_row, 1] = (
                self.earliest,
                self.latest,
            )
            # A cross-section is a symmetric 16-gon, and stores only eight of its corners.
            for i in range(8):
                self.tube[self.reached_row, i, 0] = (
                    self.cross_section.x + self.cross_section.corner_x[i]
                )
                self.tube[self.reached_row, i, 1] = (
                    self.cross_section.y + self.cross_section.corner_y[i]
                )
                self.tube[self.reached_row, i + 8, 0] = (
                    self.cross_section.x - self.cross_section.corner_x[i]
                )
                self.tube[self.reached_row, i + 8, 1] = (
                    self.cross_section.y - self.cross_section.corner_y[i]
                )

    def _record_signals(self) -> None:
        if self.recording:
            for n in range(self.signals.count):
                column = self.signals.satellite[n]
                self.tables[0, self.reached_row, column] = self.signals.bound[n]
                self.tables[1, self.reached_row, column] = self.signals.variance[n]
                self.tables[2, self.reached_row, column] = self.signals.rate_variance[n]

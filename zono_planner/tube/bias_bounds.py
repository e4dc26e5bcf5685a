"""Which satellites are usable at one step of a flight, and how large their multipath can be.

A cross-section is the polygon of the aircraft's possible positions at that step. A satellite is
usable only if it is visible from the whole cross-section. A zone is the area in which one wall
blocks or reflects one satellite.

`sky` divides time into short windows, each with a list of the satellites in view. A slot is an
index into that list. Times are seconds after the scenario's start time.
"""

import numpy as np
from cython.cimports.libc.math import sqrt

from zono_planner.arrays import Array
from zono_planner.gnss.multipath import Envelope
from zono_planner.model.measurements import satellite_number
from zono_planner.plans.scenario import Scenario
from zono_planner.tube.cross_section import CrossSection
from zono_planner.tube.recursion.signal_set import SKY_INTERVAL_S, SignalSet
from zono_planner.tube.risk import min_range_rate_variance
from zono_planner.tube.sky_view import WINDOW_S, SkyView
from zono_planner.tube.wall_zones import WallZones

NAN = float("nan")
# In `largest_bias`, this marks a satellite that may be blocked or is too low.
UNUSABLE = -1.0
# The caller sets these bits in `excluded` to leave out a whole satellite, or only its range rate.
NO_RANGE, NO_RATE = 1, 2


class BiasBounds(SignalSet):
    """Finds the usable satellites and their bias bounds by tracing rays among the buildings.

    The results are stored in the base class, where `count` is the number of usable satellites. The
    bounds are valid at `altitude` and at any greater altitude.
    """

    def __init__(self, scenario: Scenario, altitude: float | None = None) -> None:
        settings, names = scenario.settings, scenario.sky.names
        gnss = settings.gnss
        SignalSet.__init__(self, len(names))
        altitude = settings.altitude if altitude is None else altitude
        # An aircraft that follows a path with no timetable (`guidance: path`) may reach a point at
        # any time in a long interval. Each window in that interval is traced, so longer windows
        # save work.
        self.sky = SkyView(scenario, altitude, WINDOW_S * (2 if settings.guidance == "path" else 1))
        self.zones = WallZones(scenario.city, altitude, self.sky)
        # The envelope gives the largest pseudorange bias for a reflection's extra path length.
        # `bias_floor` is added to every bias bound, even where there is no reflection.
        self.envelope = Envelope(gnss.correlator_spacing, gnss.reflection_ratio)
        self.zenith_sigma, self.bias_floor = sqrt(gnss.pseudorange_variance), gnss.bias_floor
        self.sky_interval = SKY_INTERVAL_S  # The time between two stored lines of sight.
        self.satellite_numbers = np.array([satellite_number(name) for name in names], dtype=np.intp)
        self.excluded = np.zeros(len(names), dtype=np.uint8)
        rate_variances = np.maximum(gnss.rate_variances, min_range_rate_variance(settings))
        # The range rate's variance at the zenith, without and with a reflection. NaN means that the
        # filter does not use such range rates.
        self.direct_rate_variance, self.reflected_rate_variance = np.nan_to_num(
            rate_variances, posinf=np.nan
        )
        # These have one entry for each satellite of `scenario.sky`. `zenith_rate_variance` is
        # either the direct or the reflected variance.
        self.largest_bias, self.zenith_rate_variance = np.zeros((2, len(names)))
        self.windows_in_view = np.zeros(len(names), dtype=np.intp)

    def trace(self, cross_section: CrossSection, time: float) -> None:
        """Select each satellite that no wall can block, and bound its bias over all reflections."""
        self.trace_between(cross_section, time, time)

    def trace_between(self, cross_section: CrossSection, start: float, end: float) -> None:
        """Do what `trace` does, with bounds that hold at every time from `start` to `end`."""
        first, last = self.sky.window_at(start), self.sky.window_at(end)
        self.count = 0
        for slot in range(self.sky.listed_count(first)):
            satellite = self.sky.satellite(first, slot)
            self.largest_bias[satellite], self.windows_in_view[satellite] = 0.0, 0
            self.zenith_rate_variance[satellite] = self.direct_rate_variance
        for window in range(first, last + 1):
            if self.sky.listed_count(window) == 0:
                return
            if not self.zones.select_near(
                cross_section.x, cross_section.y, cross_section.radius, window
            ):
                return  # There are too many zones to list, so use no satellite.
            for slot in range(self.sky.listed_count(window)):
                self.windows_in_view[self.sky.satellite(window, slot)] += 1
            self._apply_zones(cross_section, window)
        for slot in range(self.sky.listed_count(first)):
            satellite = self.sky.satellite(first, slot)
            # The satellite must be unblocked, and in view in every window from `first` to `last`.
            if self.largest_bias[satellite] >= 0 and self.windows_in_view[satellite] > last - first:
                bound = self.largest_bias[satellite] + self.bias_floor
                rate_variance = self.zenith_rate_variance[satellite]
                self._add_satellite(
                    satellite,
                    cross_section,
                    start,
                    end,
                    bound,
                    rate_variance,
                    is_zenith_variance=True,
                )

    def _apply_zones(self, cross_section: CrossSection, window: int) -> None:
        """Apply each zone that touches the cross-section: drop its satellite, or raise its bias."""
        current_wall = -1  # The wall in whose coordinates the cross-section was last expressed.
        for zone in range(self.zones.begin, self.zones.end):
            wall, slot = self.zones.wall_and_slot[zone, 0], self.zones.wall_and_slot[zone, 1]
            satellite = self.sky.satellite(window, slot)
            # A wall of −1 marks a satellite that is too low, or behind a hill.
            if wall < 0 or self.largest_bias[satellite] < 0:
                self.largest_bias[satellite] = UNUSABLE
                continue
            shadow = self.zones.is_shadow(zone)
            if not shadow and self.largest_bias[satellite] >= self.envelope.peak > 0:
                continue  # The bound is already the largest bias that any reflection can cause.
            if wall != current_wall:
                self.zones.to_wall_coordinates(wall, cross_section)
                current_wall = wall
            if not self.zones.touches(zone, cross_section):
                continue
            if shadow:
                self.largest_bias[satellite] = UNUSABLE
            else:
                bias = self.zones.bias(zone, cross_section, self.envelope)
                self.largest_bias[satellite] = max(self.largest_bias[satellite], bias)
                self.zenith_rate_variance[satellite] = self.reflected_rate_variance

    def load_from_plan(
        self, cross_section: CrossSection, start: float, end: float, tables: Array, row: int
    ) -> None:
        """Read the satellites and their bounds from a stored plan, instead of tracing rays.

        `tables` is indexed by [quantity, row, satellite], with a row for each step of the flight.
        Quantity 0 is the bias bound, which is NaN for an unused satellite. Quantity 2 is the range
        rate's variance.
        """
        window = self.sky.window_at(start)
        self.count = 0
        for slot in range(self.sky.listed_count(window) if self.sky.covers(end) else 0):
            satellite = self.sky.satellite(window, slot)
            if tables[0, row, satellite] >= 0:
                bound, rate_variance = tables[0, row, satellite], tables[2, row, satellite]
                self._add_satellite(
                    satellite,
                    cross_section,
                    start,
                    end,
                    bound,
                    rate_variance,
                    is_zenith_variance=False,
                )

    def _add_satellite(
        self, satellite: int, cross_section: CrossSection, start: float, end: float,
        bound: float, rate_variance: float, is_zenith_variance: bool,
    ) -> None:  # fmt: skip
        """Add a satellite, with the noise for the lower of its elevations at `start` and `end`.

        If `is_zenith_variance`, then `rate_variance` holds at the zenith, and is scaled here to
        the satellite's elevation.
        """
        if self.excluded[satellite] & NO_RANGE:
            return
        self.sky.look_at(satellite, cross_section.x, cross_section.y, start)
        east, north, up = self.sky.east, self.sky.north, self.sky.up
        if end > start:
            self.sky.look_at(satellite, cross_section.x, cross_section.y, end)
            up = min(self.sky.up, up)
        if is_zenith_variance:
            rate_variance /= up * up
        if self.excluded[satellite] & NO_RATE:
            rate_variance = NAN
        sigma = self.zenith_sigma / up
        self.add(
            satellite, self.satellite_numbers[satellite], east, north, sigma, bound, rate_variance
        )
        # `east` and `north` hold the lines of sight, with a row for each of several times. Row 0 is
        # for `start`, and row 1 for `end`.
        self.east[1, self.count - 1], self.north[1, self.count - 1] = self.sky.east, self.sky.north
        self._store_intermediate_directions(satellite, cross_section, start, end)

    def _store_intermediate_directions(
        self, satellite: int, cross_section: CrossSection, start: float, end: float
    ) -> None:
        """Store the last added satellite's lines of sight at times between `start` and `end`.

        They go in `east` and `north`, from row 2 on. `instant_count` counts the rows that are
        filled.
        """
        self.instant_count, time = 2, start + self.sky_interval
        while time < end and self.instant_count < self.east.shape[0]:
            self.sky.look_at(satellite, cross_section.x, cross_section.y, time)
            self.east[self.instant_count, self.count - 1] = self.sky.east
            self.north[self.instant_count, self.count - 1] = self.sky.north
            self.instant_count += 1
            time += self.sky_interval

"""Checking a tube that changes altitude, by switching between maps made for bands of altitude.

The tube is the predicted set of an aircraft's positions along its route.

Each step is checked with the obstacles of a band, and with bounds on the GNSS multipath error
(`BiasBounds`) in that band. A step that climbs or descends uses the band that contains it. A level
step uses a band of zero thickness at its own altitude.

The multipath bounds are computed for the lowest altitude at which the aircraft can be in the band.
They hold higher up too, because walls block and reflect fewer signals there.
"""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from zono_planner.arrays import Array
from zono_planner.deadlines import check_deadline
from zono_planner.plans.scenario import Scenario
from zono_planner.plans.segment import Segment
from zono_planner.settings.sections import ALTITUDE_RANGE, Settings
from zono_planner.tube.bias_bounds import BiasBounds
from zono_planner.tube.obstacles import ObstacleMaps, area_of
from zono_planner.tube.propagation import Propagator

BAND_HEIGHT = 10.0
"""A band's thickness in metres, below the lowest cruise altitude and above the highest one.
Between those two, the cruise altitudes themselves are the edges of the bands.
"""
STEPS_PER_DEADLINE_CHECK = 500
MAX_CACHED_ALTITUDES = 64
"""The number of altitudes whose `BiasBounds` are cached."""

Band = tuple[float, float]
"""The lowest and the highest altitude, in metres."""


def band_edges(settings: Settings) -> Array:
    """Return the altitudes of the edges between bands.

    The edges include the cruise altitudes, `settings.levels`. They do not depend on the route, so
    a part of a flight gets the same tube whether it is checked alone or with the whole flight.
    """
    levels = settings.levels or (settings.altitude,)
    lowest_allowed, highest_allowed = ALTITUDE_RANGE
    grid = np.arange(lowest_allowed, highest_allowed + 1, BAND_HEIGHT)
    # The ground would block the whole of a band that reaches down to it. So add an edge at the
    # lowest altitude that clears flat ground.
    grid = np.append(grid, max(settings.vehicle.vertical_margin, 0.1))
    return np.union1d(grid[(grid < levels[0]) | (grid > levels[-1])], [*levels, settings.altitude])


class LayeredPropagator:
    """Runs the `propagator` along segments, and switches its map wherever the band changes."""

    def __init__(self, scenario: Scenario, maps: ObstacleMaps) -> None:
        self._maps, self._settings = maps, scenario.settings
        self._band_edges = band_edges(scenario.settings)
        self._bias_bounds_at = lru_cache(MAX_CACHED_ALTITUDES)(partial(BiasBounds, scenario))
        self._band: Band | None = None
        self.propagator = Propagator(scenario, area_of(scenario))

    def set_span_and_exclusions(
        self, start: float, end: float, excluded: NDArray[np.uint8]
    ) -> None:
        """Set the time span of the next tubes, in seconds, and the signals that they must not use.

        `excluded` has bit flags for each satellite: 1 for its pseudorange, and 2 for its range
        rate.
        """
        self._time_span, self._excluded, self._band = (start, end), excluded, None

    def propagate_along(
        self, packed_uncertainty: Array, segment: Segment, first_step: int, altitude: float
    ) -> int:
        """Propagate the tube along a segment. Return 0 if it is safe, or else a `Cause`.

        The segment begins at `first_step` of the whole flight, at `altitude`. `packed_uncertainty`
        is the uncertainty there, as a flat array.
        """
        # A negative result means that the table of satellite positions ends before the segment
        # does. Then lengthen the time span, so that `_select_band` extends the table, and retry.
        while (cause := self._try_propagate(packed_uncertainty, segment, first_step, altitude)) < 0:
            latest_time_reached = self.propagator.latest
            self.set_span_and_exclusions(self._time_span[0], latest_time_reached, self._excluded)
        return cause

    def _try_propagate(
        self, packed_uncertainty: Array, segment: Segment, first_step: int, altitude: float
    ) -> int:
        propagator, altitudes = self.propagator, segment.altitudes
        propagator.load(packed_uncertainty)
        if altitudes is None or (altitudes == altitude).all():
            is_level, stretches = True, [(0, len(segment.inputs), (altitude, altitude))]
        else:
            is_level, stretches = False, list(self._stretches_by_band(altitudes))
        for begin, end, band in stretches:
            # The `max` makes the loop run once even for a segment with no steps.
            for chunk_start in range(begin, max(end, 1), STEPS_PER_DEADLINE_CHECK):
                check_deadline()
                self._select_band(band)
                chunk_end = min(chunk_start + STEPS_PER_DEADLINE_CHECK, end)
                is_whole = chunk_end - chunk_start == len(segment.inputs)
                part = segment if is_whole else segment.part(chunk_start, chunk_end)
                if is_level:
                    cause = propagator.cruise(part, first_step + chunk_start, altitude)
                else:  # `climb` also handles descents.
                    cause = propagator.climb(part, first_step + chunk_start)
                if cause:
                    return cause
        return 0

    def first_unflyable_step(self, altitudes: Array) -> int | None:
        """Return the first step that climbs or sinks too fast or is outside the bands, or None."""
        (climb_rate, sink_rate), dt = self._settings.climb_limits, self._settings.model.dt
        rates = (altitudes - np.concatenate([altitudes[:1], altitudes[:-1]])) / dt
        is_flyable = (-sink_rate - 1e-9 <= rates) & (rates <= climb_rate + 1e-9)
        is_flyable &= (self._band_edges[0] <= altitudes) & (altitudes <= self._band_edges[-1])
        return None if is_flyable.all() else int(is_flyable.argmin())

    def _stretches_by_band(self, altitudes: Array) -> Iterator[tuple[int, int, Band]]:
        """Yield (begin, end, band) for each run of steps in one band. Step `end` is excluded."""
        low = np.minimum(altitudes[:-1], altitudes[1:])
        high = np.maximum(altitudes[:-1], altitudes[1:])
        is_sloped = low != high
        lower_edge_index = self._band_edges.searchsorted(low, "right") - 1
        upper_edge_index = self._band_edges.searchsorted(high)
        low = np.where(is_sloped, self._band_edges.take(lower_edge_index, mode="clip"), low)
        high = np.where(is_sloped, self._band_edges.take(upper_edge_index, mode="clip"), high)
        changes = np.flatnonzero((low[1:] != low[:-1]) | (high[1:] != high[:-1])) + 1
        for begin, end in pairwise([0, *changes.tolist(), len(low)]):
            yield begin, end, (float(low[begin]), float(high[begin]))

    def _select_band(self, band: Band) -> None:
        """Give the propagator the obstacles and the bias bounds of a band."""
        if band != self._band:
            self.obstacle_map = self._maps.between(*band)
            lowest_true_altitude = band[0] - self._settings.vehicle.height_error
            bias_bounds = self._bias_bounds_at(lowest_true_altitude)
            bias_bounds.excluded = self._excluded
            # Extend the table of satellite positions over the time span.
            bias_bounds.sky.ensure_covers(*self._time_span)
            self.propagator.clearance = self.obstacle_map.clearance
            self.propagator.signals = bias_bounds
            self._band = band

"""The corridor: the region that an aircraft may occupy while an autopilot flies a mission.

Its extent is the sum of two bounds: one on the autopilot's tracking error, and one on the error of
the GNSS position fix. It is computed at stations, which are evenly spaced points on the mission's
legs. The cross-section at a station is a horizontal polygon of 16 sides, whose outward directions
are the `NORMALS`. Its supports are the distances from the station to those sides. A step joins two
neighbouring stations of a leg.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices
from zono_planner.corridor.fix_bound import FixErrorBound
from zono_planner.corridor.legs import Leg, Stations
from zono_planner.corridor.tracking import NORMALS, TrackingEnvelope, tracking_envelope
from zono_planner.plans.scenario import Scenario

OPEN_SKY_FIX_ERROR_M = 12.0
"""The typical bound on the error of the fix with no building in sight, in metres."""
MAX_FIX_ERROR_M = 100.0
"""The greatest usable bound on the error of the fix, in metres. A greater one counts as no fix."""
_ALTITUDE_STEP_M = 5.0
"""Satellite visibility is computed at the altitude rounded down to a multiple of this."""
_CORNERS = np.linalg.inv(np.stack([NORMALS, np.roll(NORMALS, -1, axis=0)], axis=1))
"""(16, 2, 2) matrices that map the supports of two neighbouring sides to their common corner."""


@dataclass(frozen=True, eq=False)
class Corridor:
    """The true positions that the aircraft may have, at each of n stations."""

    legs: Sequence[Leg]
    tracking: TrackingEnvelope
    """The bound on the autopilot's tracking error alone."""
    fix_supports: Array
    """(n, 8) the bound on the error of the fix, along `NORMALS[:8]`. The same bound holds in the
    opposite directions, `NORMALS[8:]`. It is infinite where there is no fix."""
    departure: tuple[float, float]
    """The earliest and the latest departure, in seconds after the setting `gnss.time`."""

    @property
    def stations(self) -> Stations:
        """The points on the legs."""
        return self.tracking.stations

    @property
    def times(self) -> Array:
        """(n, 2) the earliest and the latest time at each station, counted like `departure`."""
        return self.tracking.times + self.departure

    @cached_property
    def supports(self) -> Array:
        """(n, 16) the extent along the `NORMALS`.

        At a station with no fix, `OPEN_SKY_FIX_ERROR_M` is used only to keep the polygon finite.
        `hazards.py` reports such a station as unsafe.
        """
        fix = np.where(np.isfinite(self.fix_supports), self.fix_supports, OPEN_SKY_FIX_ERROR_M)
        return self.tracking.supports + np.tile(fix, 2)

    @cached_property
    def step_starts(self) -> Indices:
        """The indices of the stations that start a step: all but the last station of each leg."""
        return np.delete(np.arange(len(self.supports)), self.stations.leg_starts[1:] - 1)

    @cached_property
    def hulls(self) -> Geometries:
        """For each step, the convex hull of its cross-section and the next."""
        corners = cross_sections(self.stations.positions[:, :2], self.supports)
        pairs = np.hstack([corners[self.step_starts], corners[self.step_starts + 1]])
        return shapely.convex_hull(shapely.linestrings(pairs))

    def intervals_by_step(self, intervals: Array) -> Array:
        """Return each step's interval, which covers the (n, 2) `intervals` of its two stations."""
        first, second = intervals[self.step_starts], intervals[self.step_starts + 1]
        return np.column_stack([np.minimum(first, second)[:, 0], np.maximum(first, second)[:, 1]])


def cross_sections(centres: Array, supports: Array) -> Array:
    """Return (n, 16, 2) the corners of the polygons with these supports, anticlockwise."""
    pairs = np.stack([supports, np.roll(supports, -1, axis=1)], axis=-1)
    return centres[:, None] + np.einsum("vij,nvj->nvi", _CORNERS, pairs)


class CorridorPredictor:
    """Predicts corridors in one scenario. It keeps caches, so use it from one thread at a time."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self._fix_error_bound = scenario, FixErrorBound(scenario)

    def predict(
        self, legs: Sequence[Leg], departure: tuple[float, float], spacing: float
    ) -> Corridor:
        """Return the corridor around the legs, with stations at most `spacing` metres apart."""
        tracking = tracking_envelope(self.scenario, legs, spacing)
        stations, supports = tracking.stations, tracking.supports
        # Enclose each cross-section of the tracking envelope in a disc, whose centre may be offset
        # from the station. The columns 0, 4, 8 and 12 are east, north, west and south.
        offsets = (supports[:, [0, 4]] - supports[:, [8, 12]]) / 2
        radii = (supports - offsets @ NORMALS.T).max(axis=1)
        altitudes = tracking.altitudes[:, 0].copy()  # The least altitude at each station.
        for index, leg in enumerate(legs):
            # A take-off or landing uses the satellite visibility at the leg's highest point.
            if leg.touches_ground:
                altitudes[stations.leg_indices == index] = max(leg.start[2], leg.end[2])
        discs = np.column_stack([stations.positions[:, :2] + offsets, radii])
        fix = self.directional_fix_error_bounds(discs, altitudes, tracking.times + departure)
        return Corridor(legs, tracking, fix, departure)

    def directional_fix_error_bounds(self, discs: Array, altitudes: Array, times: Array) -> Array:
        """Return (n, 8) the bound on the error of a fix that is reported anywhere in each disc.

        A row of `discs` is east, north and radius. A row of `times` is the earliest and the latest
        time.

        The disc holds the reported position. The true position may be outside it, by the error of
        the fix, and fewer satellites may be visible there. So each radius is increased by an
        assumed error. If the bound over the larger disc exceeds the assumed error, the calculation
        is repeated with an assumed error 5% above that bound.
        """
        min_altitudes = altitudes - self.scenario.settings.vehicle.vertical_margin
        # The 1e-3 keeps a rounding error from lowering an altitude by a whole `_ALTITUDE_STEP_M`.
        rounded_altitudes = _ALTITUDE_STEP_M * np.floor(min_altitudes / _ALTITUDE_STEP_M + 1e-3)
        supports = np.full((len(discs), 8), np.inf)
        for altitude in np.unique(rounded_altitudes):
            rows = np.flatnonzero(rounded_altitudes == altitude)
            assumed_errors = np.full(len(rows), OPEN_SKY_FIX_ERROR_M)
            while len(rows):
                radii = discs[rows, 2] + assumed_errors
                starts, ends = times[rows].T
                bounds = self._fix_error_bound.supports(
                    discs[rows, :2], altitude, starts, ends, radii
                )
                greatest = bounds.max(axis=1)
                is_consistent = greatest <= assumed_errors
                supports[rows[is_consistent]] = bounds[is_consistent]
                needs_larger_disc = ~is_consistent & (greatest <= MAX_FIX_ERROR_M)
                rows, assumed_errors = rows[needs_larger_disc], 1.05 * greatest[needs_larger_disc]
        return supports

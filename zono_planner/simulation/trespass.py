"""Checking tubes and tracks against the terrain grid, cell by cell, and against the airspace.

The checks use none of the planner's obstacle polygons, so they test the planner independently.

For each time step, a tube has a polygon that is predicted to contain the aircraft. A track is the
path of one simulated flight. The fence is the union of the keep-in zones. A zone's `lower` and
`upper` limits may be relative to the ground, and `altitude_over(ground)` makes them altitudes.
"""

import math
from collections.abc import Callable

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Mask
from zono_planner.plans.measures import swept_tube
from zono_planner.plans.plan import Flight
from zono_planner.settings.sections import Settings
from zono_planner.world.airspace import Zone
from zono_planner.world.city import City

_TOLERANCE = 1e-6
"""Allows for rounding errors, so that a tube may touch a limit."""
ViolationTest = Callable[[Array, Array, float, float], Mask]
"""A function (low, high, bottom, top) that is True for each terrain cell where a rule is broken.

`low` and `high` bound the ground's altitude in each cell. `bottom` and `top` bound the aircraft's
altitude.
"""


class AirspaceCheck:
    """Checks the ground, the ceiling, the fence and the keep-out zones of a scenario."""

    def __init__(self, city: City, settings: Settings) -> None:
        # The finer of the two grids of ground altitudes covers the area where aircraft may fly.
        self._grid = city.terrain.fine_grid if city.terrain else None
        self._settings, self._zones = settings, city.active_zones(settings)
        self._keep_in_zones = [zone for zone in self._zones if zone.keep_in]

    def tube_violations(self, flight: Flight) -> list[str]:
        """Return a sentence for each rule that the flight's tube breaks.

        The tube is first enlarged by `vehicle.radius` sideways, and by `vehicle.vertical_margin` up
        and down.
        """
        terrain, vehicle = self._settings.terrain, self._settings.vehicle
        # The allowed heights above the ground.
        min_height = terrain.effective_clearance(has_terrain=bool(self._grid))
        max_height = terrain.ceiling or math.inf
        is_high_enough = flight.altitudes.min() - vehicle.vertical_margin >= min_height
        if is_high_enough and not (self._grid or self._zones or terrain.ceiling):
            return []
        # For each step, the convex hull of its polygon and the next step's polygon.
        hulls = swept_tube(flight, np.arange(flight.steps + 1))
        swept_areas = shapely.buffer(hulls, vehicle.radius * (1 - _TOLERANCE), quad_segs=4)
        next_altitudes = np.append(flight.altitudes[1:], flight.altitudes[-1])
        bottoms = np.minimum(flight.altitudes, next_altitudes)
        tops = np.maximum(flight.altitudes, next_altitudes)
        margin = vehicle.vertical_margin - _TOLERANCE
        altitude_spans = np.column_stack([bottoms - margin, tops + margin])
        steps_by_violation = {
            "is not terrain.clearance above known ground": self._violating_steps(
                # The negated comparison is also true where the ground is unknown (NaN).
                lambda low, high, bottom, top: ~(bottom - high >= min_height),
                swept_areas,
                altitude_spans,
            ),
            "is above terrain.ceiling": self._violating_steps(
                lambda low, high, bottom, top: top - low > max_height, swept_areas, altitude_spans
            ),
        }
        for zone in self._zones:
            if not zone.keep_in:
                inside = self._violating_steps(
                    _altitude_overlap_test(zone),
                    shapely.intersection(swept_areas, zone.shape),
                    altitude_spans,
                )
                violation = f"enters the zone {zone.name!r}"
                steps_by_violation[violation] = inside | steps_by_violation.get(violation, False)
        if self._keep_in_zones:
            # Subtract each keep-in zone at the steps where the tube is within its height limits.
            outside_fence = swept_areas
            for zone in self._keep_in_zones:
                parts = shapely.intersection(swept_areas, zone.shape)
                is_within_heights = ~self._violating_steps(
                    _below_or_above_test(zone), parts, altitude_spans
                )
                outside_fence = np.where(
                    is_within_heights, shapely.difference(outside_fence, zone.shape), outside_fence
                )
            steps_by_violation["leaves the fence"] = shapely.area(outside_fence) > _TOLERANCE
        return [
            f"the tube {violation} at step {steps.argmax()}"
            for violation, steps in steps_by_violation.items()
            if steps.any()
        ]

    def violating_tracks(self, tracks: Array, altitudes: Array) -> Mask:
        """Return which tracks hit the ground, enter a keep-out zone or leave the fence.

        `tracks` holds east and north, with the shape (flights, steps, 2).
        """
        if not (self._grid or self._zones):
            return np.full(len(tracks), not (altitudes > 0).all())
        # Take the midpoint of the lower and the upper bound on the ground's altitude.
        ground = np.mean(self._grid.height_bounds_at(tracks), axis=0) if self._grid else np.zeros(1)
        is_violating = np.zeros(tracks.shape[:2], dtype=bool) | ~(altitudes > ground)
        is_in_fence = np.full(tracks.shape[:2], not self._keep_in_zones)
        for zone in self._zones:
            lower, upper = zone.lower.altitude_over(ground), zone.upper.altitude_over(ground)
            is_over_zone = shapely.intersects_xy(zone.shape, tracks[..., 0], tracks[..., 1])
            inside = (lower <= altitudes) & (altitudes <= upper) & is_over_zone
            if zone.keep_in:
                is_in_fence[inside] = True
            else:
                is_violating[inside] = True
        return (is_violating | ~is_in_fence).any(axis=1)

    def _violating_steps(self, violates: ViolationTest, shapes: Geometries, spans: Array) -> Mask:
        """Return for each step whether `violates` is True for any terrain cell under its shape.

        `spans` holds the aircraft's lowest and highest altitude at each step. The ground is at 0
        if there is no terrain grid, and is unknown (NaN) outside the grid.
        """
        broken, grid = np.zeros(len(shapes), dtype=bool), self._grid
        for k in np.flatnonzero(shapely.area(shapes) > 0):
            if grid is None:
                broken[k] = violates(np.zeros(1), np.zeros(1), *spans[k])[0]
                continue
            corners = np.reshape(shapes[k].bounds, (2, 2))
            if (corners[0] < grid.bounds[:2]).any() or (corners[1] > grid.bounds[2:]).any():
                broken[k] = violates(np.full(1, np.nan), np.full(1, np.nan), *spans[k])[0]
            (i, last_i), (j, last_j) = grid.cell_indices(corners)
            window = np.s_[i : last_i + 1, j : last_j + 1]
            is_broken = violates(grid.low[window], grid.high[window], *spans[k])
            cells = np.argwhere(is_broken) + np.array((i, j))
            if len(cells):
                boxes = np.hstack([cells, cells + 1]) * grid.cell_size + np.tile(grid.bounds[:2], 2)
                broken[k] |= shapely.intersects(shapes[k], shapely.box(*boxes.T)).any()
        return broken


def _altitude_overlap_test(zone: Zone) -> ViolationTest:
    """Return a test of whether the aircraft's altitudes overlap those of a zone."""
    return lambda low, high, bottom, top: (
        (zone.lower.altitude_over(low) < top) & (bottom < zone.upper.altitude_over(high))
    )


def _below_or_above_test(zone: Zone) -> ViolationTest:
    """Return a test of whether the aircraft can be below or above a zone."""
    return lambda low, high, bottom, top: (
        (bottom < zone.lower.altitude_over(high)) | (zone.upper.altitude_over(low) < top)
    )

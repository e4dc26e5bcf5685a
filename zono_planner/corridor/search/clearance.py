"""A grid of approximate clearances for the route search. The route is later tested exactly.

The clearance of a point is its distance to the nearest obstacle, minus the airframe's radius, the
autopilot's tracking margin and the bound on the error of the GNSS fix. It is in metres, and a
negative value means that the point is blocked. The tracking margin is the distance by which the
autopilot may deviate from a straight leg.
"""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from zono_planner.arrays import Array, Indices
from zono_planner.corridor.corridor import CorridorPredictor
from zono_planner.corridor.legs import Point
from zono_planner.corridor.tracking import tracking_margin
from zono_planner.tube.obstacles import ObstacleMaps, area_of

MAX_OBSTACLE_DISTANCE_M = 130.0
"""Distances are capped at this. Where no obstacle is nearer, the fix's error is not subtracted."""
_MIN_CELL_SIZE_M, _MAX_CELLS = 6.0, 2e6
_FIX_GRID_COARSENING = 3
"""The bound on the fix's error has its own grid, whose cells are this many times as wide."""
_MAX_SAMPLE_TIMES, _SAMPLE_SPACING_S = 6, 60.0
"""The greatest number and the desired spacing of the times at which that bound is sampled."""


class _LazyGrid:
    """A grid whose values are computed on demand. `area` is [[west, south], [east, north]]."""

    def __init__(self, area: Array, cell_size: float, compute: Callable[[Array], Array]) -> None:
        self._corner, self._cell_size, self._compute = area[0], cell_size, compute
        self._shape = tuple(((area[1] - area[0]) // cell_size + 1).astype(int))
        self._values = np.full(math.prod(self._shape), np.nan)

    def at(self, points: Array) -> Array:
        """Return the values at (n, 2) points.

        A cell's value is computed at the first point that is asked for in it, and is then reused.
        """
        indices = ((points - self._corner) // self._cell_size).astype(int)
        cells = np.ravel_multi_index(tuple(indices.T), self._shape, "clip")
        if len(rows := np.flatnonzero(np.isnan(self._values[cells]))):
            unknown, first = np.unique(cells[rows], return_index=True)
            self._values[unknown] = self._compute(points[rows[first]])
        return self._values[cells]


class ClearanceGrid:
    """The clearance at the given `altitudes`, during the span of time of one flight.

    `predictor` supplies the scenario, and bounds the error of the fix at a given place and time.
    """

    def __init__(
        self,
        predictor: CorridorPredictor,
        maps: ObstacleMaps,
        altitudes: Array,
        span_s: tuple[float, float],
    ) -> None:
        self._predictor, self._maps, self.altitudes = predictor, maps, altitudes
        self._tracking_margin = tracking_margin(predictor.scenario.settings)
        self.area = np.reshape(area_of(predictor.scenario), (2, 2)) + np.array([[-1e-6], [1e-6]])
        self.cell_size = max(
            _MIN_CELL_SIZE_M, math.sqrt(np.ptp(self.area, axis=0).prod() / _MAX_CELLS)
        )
        count = min(math.ceil((span_s[1] - span_s[0]) / _SAMPLE_SPACING_S) + 1, _MAX_SAMPLE_TIMES)
        self._sample_times = np.linspace(*span_s, count)
        self._layers: dict[int, _LazyGrid] = {}
        self._reductions: list[tuple[Point, float, float, float]] = []
        """The arguments of each call to `reduce_in_cylinder`."""

    def at(self, points: Array, layers: Indices) -> Array:
        """Return the clearance at (n, 2) points, whose `layers` are indices into `altitudes`."""
        is_inside = ((points >= self.area[0]) & (points <= self.area[1])).all(axis=1)
        clearance = np.full(len(points), -np.inf)
        for layer in np.flatnonzero(np.bincount(layers)).tolist():
            rows = np.flatnonzero(is_inside & (layers == layer))
            clearance[rows] = self._layer(layer).at(points[rows])
        for (x, y, z), radius, half_height, reduction_m in self._reductions:
            rows = np.flatnonzero(abs(points[:, 0] - x) <= radius)
            is_near = np.hypot(*(points[rows] - (x, y)).T) <= radius
            is_near &= abs(self.altitudes[layers[rows]] - z) <= half_height
            clearance[rows[is_near]] -= reduction_m
        return clearance

    def reduce_in_cylinder(
        self, centre: Point, radius: float, half_height: float, reduction_m: float
    ) -> None:
        """Reduce the clearance inside an upright cylinder, to steer the search away from it."""
        self._reductions.append((centre, radius, half_height, reduction_m))

    def _layer(self, layer: int) -> _LazyGrid:
        if layer not in self._layers:
            altitude = float(self.altitudes[layer])
            fix_error_grid = _LazyGrid(
                self.area,
                _FIX_GRID_COARSENING * self.cell_size,
                partial(self._fix_error_bounds, altitude),
            )
            compute = partial(self._compute_clearance, altitude, fix_error_grid)
            self._layers[layer] = _LazyGrid(self.area, self.cell_size, compute)
        return self._layers[layer]

    def _compute_clearance(
        self, altitude: float, fix_error_grid: _LazyGrid, points: Array
    ) -> Array:
        obstacles = self._maps.between(low=altitude, high=altitude)  # Those at this altitude.
        distance_to_obstacle = obstacles.clearance.distance
        distances = np.array(
            [distance_to_obstacle(x, y, MAX_OBSTACLE_DISTANCE_M) for x, y in points.tolist()]
        )
        clearance = (
            distances - self._tracking_margin - self._predictor.scenario.settings.vehicle.radius
        )
        clearance[obstacles.is_in_obstacle(points)] = -np.inf
        near = np.flatnonzero((clearance > 0) & (distances < MAX_OBSTACLE_DISTANCE_M))
        clearance[near] -= fix_error_grid.at(points[near])
        return clearance

    def _fix_error_bounds(self, altitude: float, points: Array) -> Array:
        """Return the greatest bound on the fix's error over the sample times."""
        # A disc (east, north, radius) holds the positions that the tracking margin allows.
        discs = np.column_stack([points, np.full(len(points), self._tracking_margin)])
        discs = np.tile(discs, (len(self._sample_times), 1))
        times = np.repeat(self._sample_times, len(points))
        intervals = np.column_stack([times, times])  # Each begins and ends at the same instant.
        # `bounds` has a row for each disc, and a column for each of 8 directions.
        bounds = self._predictor.directional_fix_error_bounds(
            discs, np.full(len(discs), altitude), intervals
        )
        return bounds.reshape(-1, len(points), 8).max(axis=(0, 2))

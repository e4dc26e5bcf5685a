"""GNSS coverage: the bound on the horizontal error of a receiver's fix, on a grid over an area.

There is one grid for each level, which is an altitude at which flights may cruise.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import shapely

from zono_planner.arrays import Array, Mask
from zono_planner.corridor.fix_bound import FixErrorBound
from zono_planner.errors import InputError
from zono_planner.plans.scenario import Scenario, flying_area
from zono_planner.settings.sections import Area

_DEFAULT_MAX_CELLS = 100_000
"""By default, the cell size is the smallest that gives at most this many cells."""
MAX_CELLS = 4_000_000
_CELL_SIZES_M = (5, 10, 20, 50, 100, 200, 500, 1000)


@dataclass(frozen=True, eq=False)
class Coverage:
    """The bound on the fix's error at each cell's centre, at the scenario's start time."""

    area: Area
    """The outer edges of the cells."""
    cell: float
    """The side of a square cell, in metres."""
    levels: tuple[float, ...]
    """Altitudes, the lowest first."""
    fix_error_bounds: Array
    """(levels, rows, columns) metres, with the northern row first, as in an image.

    NaN inside an obstacle, and infinite where the visible satellites are not enough for a fix.
    """


def coverage_of(
    scenario: Scenario,
    levels: Sequence[float] | None = None,
    cell: float | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Coverage:
    """Return the coverage of the scenario's area.

    `levels` defaults to the setting `levels` or, if that is unset, to the setting `altitude`.
    """
    settings = scenario.settings
    levels = sorted(set(levels or settings.levels or [settings.altitude]))
    west, south, east, north = flying_area(settings, scenario.city, scenario.aircraft)
    square_metres = (east - west) * (north - south)
    if cell is None:
        cell = next(size for size in _CELL_SIZES_M if square_metres / size**2 <= _DEFAULT_MAX_CELLS)
    if not (0 < cell < math.inf and square_metres / cell / cell <= MAX_CELLS):
        min_cell = math.sqrt(square_metres / MAX_CELLS)
        raise InputError(
            f"a cell must be at least {min_cell:.2g} m wide in this area, not {cell:g}"
        )
    columns, rows = math.ceil((east - west) / cell), math.ceil((north - south) / cell)
    x = west + cell * (np.arange(columns) + 0.5)
    y = north - cell * (np.arange(rows) + 0.5)
    centres = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)

    fix_bound, is_blocked = FixErrorBound(scenario), _blocked_mask(scenario, centres, levels)
    bounds = np.full((len(levels), len(centres)), np.nan)
    for index, level in enumerate(levels):
        progress(index, len(levels))
        is_free = ~is_blocked[index]
        bounds[index, is_free] = fix_bound.radii(centres[is_free], level)
    area = west, north - rows * cell, west + columns * cell, north
    return Coverage(area, float(cell), tuple(levels), bounds.reshape(-1, rows, columns))


def _blocked_mask(scenario: Scenario, points: Array, levels: Sequence[float]) -> Mask:
    """Return a (levels, n) mask of the points that an obstacle or the ground blocks.

    A point is free only if the level clears the roof and the ground by `vehicle.vertical_margin`.
    """
    city, settings = scenario.city, scenario.settings
    highest_ground = np.zeros(len(points))
    if city.terrain:
        _lowest_ground, highest_ground = city.terrain.fine_grid.height_bounds_at(points)
    blocks_lowest_level = city.obstacles(settings, levels[0])  # One flag for each footprint.
    candidates = np.flatnonzero(blocks_lowest_level)
    tree = shapely.STRtree(shapely.points(points))
    # The query returns a pair of indices for each point that lies in a candidate's footprint.
    candidate_indices, point_indices = tree.query(city.footprints[candidates], "intersects")
    is_blocked = np.empty((len(levels), len(points)), dtype=bool)
    for row, level in zip(is_blocked, levels, strict=True):
        row[:] = ~(highest_ground < level - settings.vehicle.vertical_margin)
        blocks_level = city.obstacles(settings, level)[candidates]
        row[point_indices[blocks_level[candidate_indices]]] = True
    return is_blocked

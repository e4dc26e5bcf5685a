"""Resamples an elevation model to the lowest and highest ground in each cell of a local grid.

A pixel's value may apply to its whole square, or only to its centre, with the ground interpolated
between centres. The lowest and highest values are valid under both interpretations.

A pixel belongs to the input file, and a cell to the output grid. The area is the rectangle in which
routes are planned, and a void is a pixel with no data.
"""

import logging
import math
from contextlib import ExitStack
from itertools import product

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.ground.raster import Raster
from zono_planner.settings.sections import Area, Limits, TerrainSettings
from zono_planner.world.frame import LocalFrame
from zono_planner.world.terrain import HeightGrid, Terrain

logger = logging.getLogger(__name__)

AREA_MARGIN = 200.0
"""Metres. Given its position errors, an aircraft may stray this far outside the planning area."""
STEPS_PER_METRE = 16
"""Bounds on height are rounded outward to 1/16 m, so a ROS message can hold them as integers."""
_NEAR_CELL_M, _FAR_CELL_M = 5.0, 40.0
"""The side of a cell in metres: in the near grid over the area, and in the wider far grid."""
_MAX_CELLS = 1e6
_PATCH_CELLS = 64
"""The side, in cells, of a patch: a square of the grid whose pixels are read together.

Only the corners of a patch are projected exactly. The positions between them are interpolated.
"""
_MAX_PATCH_PIXELS = 4096
"""Patches are given fewer cells where they would be wider than this many pixels."""


def read_terrain(
    settings: TerrainSettings, frame: LocalFrame, area: Area, limits: Limits
) -> Terrain:
    """Read the ground in and around an area, and warn if part of it is unknown."""
    with ExitStack() as stack:
        raster = Raster(settings, limits, stack)
        origin_elevation = _elevation_at_origin(raster, frame)
        near = _height_grid(raster, frame, area, AREA_MARGIN, _NEAR_CELL_M, origin_elevation)
        # Distant hills, up to `settings.horizon` metres away, matter because they hide satellites.
        far = _height_grid(
            raster, frame, area, AREA_MARGIN + settings.horizon, _FAR_CELL_M, origin_elevation
        )
    area_corners = np.reshape(area, (2, 2))
    (i, last_i), (j, last_j) = near.cell_indices(area_corners)  # The indices of the corners' cells.
    if unknown_fraction := np.isnan(near.high[i : last_i + 1, j : last_j + 1]).mean():
        logger.warning(
            "%s: has no elevation for %.2g%% of the area. That part is treated as an obstacle",
            raster.source,
            100 * unknown_fraction,
        )
    if not raster.datum_is_known:
        logger.warning(
            "%s: its datum is unknown, so its horizontal position may be far off", raster.source
        )
    return Terrain(origin_elevation, near, far, raster.is_ellipsoidal)


def _elevation_at_origin(raster: Raster, frame: LocalFrame) -> float:
    """Return the interpolated elevation at the origin. Next to a void, use the nearest pixel."""
    origin = frame.origin
    row_and_column = raster.rows_and_columns_at(np.array([origin.lon, origin.lat]))
    if np.isfinite(row_and_column).all():
        top, left = (math.floor(index) - 1 for index in row_and_column)
        if (window := raster.read(top, left, top + 3, left + 3)) is not None:
            interpolated = _interpolated(window, *(row_and_column - (top, left)))
            nearest = window[1, 1]
            for height in (interpolated, nearest):
                if np.isfinite(height):
                    return float(height)
    raise InputError(
        f"{raster.source}: has no elevation at the origin (lat {origin.lat:.5f}, lon"
        f" {origin.lon:.5f}), from which altitudes are measured. Move the origin, or use another"
        " file"
    )


def _height_grid(
    raster: Raster,
    frame: LocalFrame,
    area: Area,
    margin: float,
    cell_size: float,
    origin_elevation: float,
) -> HeightGrid:
    """Return the grid over an area and its margin, with heights above `origin_elevation`."""
    south_west = np.subtract(area[:2], margin)
    size = np.subtract(area[2:], area[:2]) + 2 * margin
    cell_size = max(cell_size, math.ceil(math.sqrt(size.prod() / _MAX_CELLS)))
    shape = np.ceil(size / cell_size).astype(int)
    # The pixel positions of three corners of a cell give the number of pixels that it spans.
    corners_in_raster = raster.rows_and_columns_at(
        frame.to_lon_lat([(0, 0), (cell_size, 0), (0, cell_size)])
    )
    pixels_per_cell = np.abs(corners_in_raster[1:] - corners_in_raster[0]).sum(axis=0).max()
    cells_per_patch = int(np.clip(_MAX_PATCH_PIXELS / pixels_per_cell, 1, _PATCH_CELLS))
    patch_counts = np.ceil(shape / cells_per_patch).astype(int)
    patch_corners = (
        np.moveaxis(np.indices(patch_counts + 1), 0, -1) * (cells_per_patch * cell_size)
        + south_west
    )
    patch_corners_in_raster = raster.rows_and_columns_at(frame.to_lon_lat(patch_corners))
    # These weights interpolate the corners of every cell from the four corners of its patch.
    weights = np.linspace((1, 0), (0, 1), cells_per_patch + 1)
    bounds = np.full((2, *(patch_counts * cells_per_patch)), np.nan)
    for i, j in np.ndindex(*patch_counts):
        four_corners = np.moveaxis(patch_corners_in_raster[i : i + 2, j : j + 2], -1, 0)
        cell_corners = weights @ four_corners @ weights.T
        cells = np.s_[
            :,
            i * cells_per_patch : (i + 1) * cells_per_patch,
            j * cells_per_patch : (j + 1) * cells_per_patch,
        ]
        bounds[cells] = _patch_bounds(raster, cell_corners)
    # Convert to steps of 1/16 m. Round first, so that float32 error cannot add a whole step.
    low, high = np.round(
        (bounds[:, : shape[0], : shape[1]] - origin_elevation) * STEPS_PER_METRE, 2
    )
    low, high = np.floor(low) / STEPS_PER_METRE, np.ceil(high) / STEPS_PER_METRE
    return HeightGrid(float(south_west[0]), float(south_west[1]), float(cell_size), low, high)


def _patch_bounds(raster: Raster, corners: Array) -> Array | float:
    """Return (2, n, n): the lowest and the highest ground in each cell of a patch.

    `corners` (2, n+1, n+1) holds the row and the column in the raster of each corner of a cell.
    """
    # A far larger span than planned, or NaN, means that the raster's projection is invalid here.
    if not np.ptp(corners, axis=(1, 2)).max() <= 4 * _MAX_PATCH_PIXELS:
        return np.nan
    cell_corners = [
        corners[:, :-1, :-1],
        corners[:, 1:, :-1],
        corners[:, :-1, 1:],
        corners[:, 1:, 1:],
    ]
    # Each cell's bounding box in the raster, as fractional rows and columns.
    box_min, box_max = np.min(cell_corners, axis=0), np.max(cell_corners, axis=0)
    start = np.floor(box_min.min(axis=(1, 2))).astype(int) - 1
    stop = (box_max.max(axis=(1, 2)) + 3).astype(int)
    window = raster.read(*start.tolist(), *stop.tolist())
    if window is None:
        return np.nan
    box_min, box_max = box_min - start[:, None, None], box_max - start[:, None, None]
    if (box_max - box_min).max() >= 1:
        # Half a pixel more on each side takes in every pixel that interpolation would use.
        return _min_and_max(window, box_min - 0.5, box_max + 0.5)
    # Each cell is smaller than a pixel. The interpolated ground then has its extremes at the
    # cell's corners, or where a row or column of pixel centres crosses the cell.
    next_centre = np.ceil(box_min - 0.5) + 0.5
    rows, columns = np.stack([box_min, np.minimum(next_centre, box_max), box_max], axis=1)
    samples = [_interpolated(window, row, column) for row, column in product(rows, columns)]
    samples += list(_min_and_max(window, box_min, box_max))
    return np.stack([np.min(samples, axis=0), np.max(samples, axis=0)])


def _interpolated(window: Array, row: Array, column: Array) -> Array:
    """Interpolate bilinearly between the centres of pixels."""
    (i, row_fraction), (j, column_fraction) = np.divmod(row - 0.5, 1), np.divmod(column - 0.5, 1)
    i, j = i.astype(int), j.astype(int)
    upper = (1 - column_fraction) * window[i, j] + column_fraction * window[i, j + 1]
    lower = (1 - column_fraction) * window[i + 1, j] + column_fraction * window[i + 1, j + 1]
    return (1 - row_fraction) * upper + row_fraction * lower


def _min_and_max(window: Array, first: Array, last: Array) -> Array:
    """Return the least and greatest value in each box from `first` to `last`. A void gives NaN.

    For speed, a sliding maximum first gives the extremes of every block of pixels of one size.
    Along each axis, that size is the greatest power of two that fits in all the boxes. Each box is
    then covered with a few overlapping blocks.
    """
    first, last = first.astype(int), last.astype(int)
    block_maxima = np.stack([-window, window])  # The maximum of -window gives the minimum.
    block_starts = []
    for axis in (0, 1):
        spans, size = last[axis] - first[axis] + 1, 1
        block_maxima = block_maxima.swapaxes(1, axis + 1)
        while 2 * size <= spans.min():
            block_maxima = np.maximum(block_maxima[:, :-size], block_maxima[:, size:])
            size *= 2
        block_maxima = block_maxima.swapaxes(1, axis + 1)
        offsets = range(0, spans.max(), size)
        block_starts.append([np.minimum(first[axis] + k, last[axis] + 1 - size) for k in offsets])
    maxima = np.max(
        [block_maxima[:, rows, columns] for rows, columns in product(*block_starts)], axis=0
    )
    return np.stack([-maxima[0], maxima[1]])

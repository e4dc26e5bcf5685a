"""The ground, as bounds on its height over square cells of the local frame."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from numpy.typing import ArrayLike

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.settings.sections import Area

_HALF_DIAGONAL = 0.7072
"""Half the diagonal of a unit square, rounded up."""
_MAX_CELLS_IN_SMALL_BOX = 36
"""`highest_under` finds the highest ground under a shape, such as a building's footprint. If the
shape's bounding box has at most this many cells, it takes the highest ground in the whole box."""


@dataclass(frozen=True, eq=False)
class HeightGrid:
    """A grid of heights. Cell [i, j] lies i cells east of `west` and j cells north of `south`.

    `cell_size` is the side of a cell, in metres. `low` and `high` bound the ground's height within
    each cell, in metres above the ground at the origin. Both are NaN where the height is not known.
    """

    west: float
    south: float
    cell_size: float
    low: Array
    high: Array

    @property
    def bounds(self) -> Area:
        """West, south, east and north."""
        columns, rows = self.high.shape
        return (
            self.west,
            self.south,
            self.west + columns * self.cell_size,
            self.south + rows * self.cell_size,
        )

    @property
    def mid_heights(self) -> Array:
        """The midpoint of `low` and `high` in each cell."""
        return (self.low + self.high) / 2

    def cell_indices(self, points: ArrayLike) -> tuple[Indices, Indices]:
        """Return the indices i and j of the cell under each point. `points` has shape (..., 2).

        A point outside the grid gives the nearest cell.
        """
        index = np.nan_to_num(np.subtract(points, (self.west, self.south)) / self.cell_size)
        index = np.clip(index, 0, np.subtract(self.high.shape, 1)).astype(np.intp)
        return index[..., 0], index[..., 1]

    def height_bounds_at(self, points: Array) -> tuple[Array, Array]:
        """Return `low` and `high` at points of shape (..., 2). Both are NaN outside the grid."""
        cells, bounds = self.cell_indices(points), self.bounds
        inside = ((points >= bounds[:2]) & (points <= bounds[2:])).all(axis=-1)
        return np.where(inside, self.low[cells], np.nan), np.where(inside, self.high[cells], np.nan)

    @cached_property
    def filled_max_heights(self) -> Array:
        """`high`, with each unknown cell as high as the nearest known one."""
        unknown = np.isnan(self.high)
        if unknown.all() or not unknown.any():
            return np.nan_to_num(self.high)
        from scipy.ndimage import distance_transform_edt  # Slow to import.

        nearest = distance_transform_edt(unknown, return_distances=False, return_indices=True)
        return self.high[tuple(nearest)]

    def highest_under(self, shapes: Geometries) -> Array:
        """Return for each shape a height that the ground under it does not exceed."""
        boxes = shapely.bounds(shapes).reshape(-1, 4)
        (west, south), (east, north) = (
            self.cell_indices(boxes[:, :2]),
            self.cell_indices(boxes[:, 2:]),
        )
        row_counts = north - south + 1
        cell_counts = (east - west + 1) * row_counts
        # List every cell (i, j) of every bounding box, and the index of its shape.
        shape_index = np.repeat(np.arange(len(shapes)), cell_counts)
        index_in_box = (
            np.arange(len(shape_index)) - (cell_counts.cumsum() - cell_counts)[shape_index]
        )
        i, j = np.divmod(index_in_box, row_counts[shape_index])
        i, j = i + west[shape_index], j + south[shape_index]
        # Start from the height at one point inside each shape, and then look only at higher cells.
        inner_points = shapely.get_coordinates(shapely.point_on_surface(shapes))
        highest = self.filled_max_heights[self.cell_indices(inner_points)]
        is_higher = self.filled_max_heights[i, j] > highest[shape_index]
        # In a large box, keep only the higher cells that the shape itself may touch.
        to_test = np.flatnonzero(is_higher & (cell_counts > _MAX_CELLS_IN_SMALL_BOX)[shape_index])
        corner = self.bounds[:2]
        centres = (np.column_stack([i[to_test], j[to_test]]) + 0.5) * self.cell_size + corner
        distances = shapely.distance(shapes[shape_index[to_test]], shapely.points(centres))
        is_higher[to_test] = distances <= _HALF_DIAGONAL * self.cell_size
        np.maximum.at(highest, shape_index[is_higher], self.filled_max_heights[i, j][is_higher])
        return highest

    def polygons_covering(self, chosen: Mask) -> shapely.Geometry:
        """Return polygons that cover the chosen cells, with a margin of about one cell."""
        # Work in units of cells. An outline runs between each chosen cell and an unchosen one.
        padded = np.pad(chosen, 1)
        north_south_edges = np.argwhere(padded[1:, 1:-1] != padded[:-1, 1:-1])
        east_west_edges = np.argwhere(padded[1:-1, 1:] != padded[1:-1, :-1])
        starts = np.concatenate([north_south_edges, east_west_edges])
        ends = np.concatenate([np.add(north_south_edges, (0, 1)), np.add(east_west_edges, (1, 0))])
        faces = shapely.get_parts(
            shapely.polygonize(shapely.linestrings(np.stack([starts, ends], 1)))
        )
        inner_cells = shapely.get_coordinates(shapely.point_on_surface(faces)).astype(np.intp)
        faces = faces[chosen[tuple(inner_cells.T)]]
        # A staircase outline would have many edges. Simplifying moves it by up to 0.95 of a cell,
        # so grow it by one cell to cover the chosen cells again.
        smooth = shapely.buffer(
            shapely.simplify(faces, 0.95), 1.0, join_style="mitre", mitre_limit=1.2
        )
        corner = self.bounds[:2]
        return shapely.transform(shapely.union_all(smooth), lambda xy: xy * self.cell_size + corner)


@dataclass(frozen=True, eq=False)
class Terrain:
    """The ground of the area in fine cells, and of its surroundings in coarse ones."""

    elevation: float
    """The height of the ground at the origin, in metres above sea level unless `is_ellipsoidal`."""
    fine_grid: HeightGrid
    """The fine grid, which covers the area where an aircraft may fly."""
    coarse_grid: HeightGrid
    """The coarse grid, which also covers the surroundings, where hills can hide satellites."""
    is_ellipsoidal: bool = False
    """Whether the elevation model's heights are above the ellipsoid, and not above sea level.

    The two differ by up to 107 m.
    """

    @property
    def elevation_amsl(self) -> float | None:
        """The height of the ground at the origin above sea level, or None if `is_ellipsoidal`."""
        return None if self.is_ellipsoidal else self.elevation

    def highest_under(self, shapes: Geometries) -> Array:
        """Return for each shape a height that the ground under it does not exceed."""
        boxes, fine = shapely.bounds(shapes).reshape(-1, 4), self.fine_grid.bounds
        inside = ((boxes[:, :2] >= fine[:2]) & (boxes[:, 2:] <= fine[2:])).all(axis=1)
        heights = np.empty(len(shapes))
        heights[inside] = self.fine_grid.highest_under(shapes[inside])
        heights[~inside] = self.coarse_grid.highest_under(shapes[~inside])
        return heights

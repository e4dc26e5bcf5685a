"""Compiled ray casting against the terrain, by stepping along the ray over a grid of heights."""

import cython
import numpy as np

from zono_planner.arrays import Array
from zono_planner.world.terrain import HeightGrid


class GroundRayCaster:
    """Treats each grid cell as a column with a flat top at `heights`. A NaN cell stops no ray.

    `grid` gives only the position and size of the cells.
    """

    def __init__(self, grid: HeightGrid, heights: Array) -> None:
        self.west, self.south, self.cell_size = grid.west, grid.south, grid.cell_size
        self.heights = np.ascontiguousarray(np.nan_to_num(heights, nan=-1e9))
        self.max_height = np.max(self.heights)

    def distance_to_hit(
        self,
        x: float,
        y: float,
        altitude: float,
        unit_x: float,
        unit_y: float,
        cot_elevation: float,
    ) -> float:
        """Return the horizontal distance to where a rising ray hits the ground, or −1 for a miss.

        The ray starts at (x, y, altitude), and (unit_x, unit_y) is its horizontal direction.
        It reaches a height h at the horizontal distance (h − altitude) · cot_elevation.
        """
        distance = self.cell_size / 2
        while distance < (self.max_height - altitude) * cot_elevation:
            u = (x + distance * unit_x - self.west) / self.cell_size
            v = (y + distance * unit_y - self.south) / self.cell_size
            if not (0 <= u < self.heights.shape[0] and 0 <= v < self.heights.shape[1]):
                break
            i, j = cython.cast(cython.Py_ssize_t, u), cython.cast(cython.Py_ssize_t, v)
            if distance < (self.heights[i, j] - altitude) * cot_elevation:
                return distance
            distance += self.cell_size / 2
        return -1.0

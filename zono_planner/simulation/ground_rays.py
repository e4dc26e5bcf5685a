"""Compiled ray casting against the terrain, by stepping along the ray over a grid of heights."""

import cython
import numpy as np

from zono_planner.arrays import Array
from zono_planner.world.terrain import HeightGrid


class GroundRayCaster:
    """Treats each grid cell as a column with a flat top at `heights`. A NaN cell stops no ray."""

    def __init__(self, grid: HeightGrid, heights: Array) -> None:
        self.west, self.south, self.cell = grid.west, grid.south, grid.cell_size
        self.heights = np.ascontiguousarray(np.nan_to_num(heights, nan=-1e9))
        self.highest = np.max(self.heights)

    def distance_to_hit(
        self, x: float, y: float, altitude: float, ax: float, ay: float, cot: float
    ) -> float:
        """Return the horizontal distance to where a rising ray hits the ground, or −1 for a miss.

        (ax, ay) is the unit vector of the ray's azimuth, and `cot` the cotangent of its elevation.
        The ray is below a height h until it has gone (h − altitude) · cot horizontally.
        """
        distance = self.cell / 2
        while distance < (self.highest - altitude) * cot:
            u = (x + distance * ax - self.west) / self.cell
            v = (y + distance * ay - self.south) / self.cell
            if not (0 <= u < self.heights.shape[0] and 0 <= v < self.heights.shape[1]):
                break
            i, j = cython.cast(cython.Py_ssize_t, u), cython.cast(cython.Py_ssize_t, v)
            if distance < (self.heights[i, j] - altitude) * cot:
                return distance
            distance += self.cell / 2
        return -1.0

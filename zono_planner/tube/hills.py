"""Tests whether the ground can hide a satellite from an aircraft anywhere in a given disc.

A ray's run is its horizontal displacement (east, north) for each metre that it rises.
"""

import numpy as np
from cython.cimports.libc.math import sqrt

from zono_planner.world.terrain import HeightGrid

# The height given to padding and to cells that are left out. It blocks no ray.
NO_GROUND = -1e9


class TerrainQuadtree:
    """A quadtree of ground heights, for testing whether the ground blocks a signal.

    A rise is the ground's height above the aircraft's `altitude`. Each square of level k holds the
    greatest rise of 2ᵏ × 2ᵏ cells of `grid`. Cells that lie wholly inside `finer_grid` are left
    out, since that grid has its own quadtree. The ground is assumed to reflect no signals.

    `rises` holds all levels in one flat array. Row k of `layout` holds the index in `rises` at
    which level k starts, and then the level's shape.
    """

    def __init__(self, grid: HeightGrid, finer_grid: HeightGrid | None, altitude: float) -> None:
        self.west, self.south, self.cell_size = grid.west, grid.south, grid.cell_size
        # `filled_max_heights` is each cell's greatest height, with the unknown cells filled in.
        # Round up, so that the conversion to float32 never lowers the ground.
        rises = np.nextafter(
            (grid.filled_max_heights - altitude).astype(np.float32), np.float32("inf")
        )
        if finer_grid is not None:
            (i, last_i), (j, last_j) = grid.cell_indices(np.reshape(finer_grid.bounds, (2, 2)))
            rises[i + 1 : last_i, j + 1 : last_j] = NO_GROUND
        # If no ground is above the aircraft, no ray is blocked, and one cell is enough.
        rises = rises if rises.max() > 0 else rises[:1, :1]
        levels = [rises]
        while rises.size > 1:
            padded = np.pad(rises, [(0, n % 2) for n in rises.shape], constant_values=NO_GROUND)
            pairs = np.maximum(padded[::2], padded[1::2])
            rises = np.maximum(pairs[:, ::2], pairs[:, 1::2])
            levels.append(rises)
        self.rises = np.concatenate([level.ravel() for level in levels])
        starts = np.cumsum([0] + [level.size for level in levels])[: len(levels)]
        self.layout = np.column_stack([starts, [level.shape for level in levels]]).astype(np.intp)

    def can_block_ray(
        self, x: float, y: float, radius: float, run_x: float, run_y: float, run_tolerance: float
    ) -> bool:
        """Return whether the ground can block some ray that starts within `radius` of (x, y).

        The ray's run is anywhere within `run_tolerance` of (`run_x`, `run_y`).
        """
        # Store the query for `_square_can_block`.
        self.x, self.y, self.radius = x - self.west, y - self.south, radius
        self.run_x, self.run_y, self.run_tolerance = run_x, run_y, run_tolerance
        return self._square_can_block(self.layout.shape[0] - 1, 0, 0)

    def _square_can_block(self, level: int, i: int, j: int) -> bool:
        """Return whether the ground in square (i, j) of a level can block a queried ray."""
        if i >= self.layout[level, 1] or j >= self.layout[level, 2]:
            return False
        rise = self.rises[self.layout[level, 0] + i * self.layout[level, 2] + j]
        if rise <= 0:
            return False
        side = self.cell_size * (1 << level)
        dx, dy = (i + 0.5) * side - self.x, (j + 0.5) * side - self.y
        run_squared = self.run_x * self.run_x + self.run_y * self.run_y
        # The height above the aircraft at which the central ray is nearest to the square's centre.
        height = min(max((dx * self.run_x + dy * self.run_y) / (run_squared + 1e-30), 0.0), rise)
        dx, dy = dx - height * self.run_x, dy - height * self.run_y
        # 0.7072 is half the diagonal of a unit square, rounded up.
        if sqrt(dx * dx + dy * dy) > self.radius + rise * self.run_tolerance + 0.7072 * side:
            return False
        if level == 0:
            return True
        for child in range(4):
            if self._square_can_block(level - 1, 2 * i + child // 2, 2 * j + child % 2):
                return True
        return False

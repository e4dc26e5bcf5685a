"""How far a point, or the area that an aircraft may cover in one step, is from the obstacles.

A cross-section is a convex 16-sided polygon round an aircraft's possible positions at one step.
Walls are the edges of the obstacles, as rows of x₀, y₀, x₁, y₁, in metres.
"""

import cython
import numpy as np
from cython.cimports.libc.math import sqrt

from zono_planner.arrays import Array
from zono_planner.settings.sections import Area
from zono_planner.tube.cross_section import CrossSection

# Distances to the walls are stored on a grid. Its cells are enlarged to keep within this count.
MAX_CELLS = 8e6
DISTANCE_CAP_CELLS = 10  # The grid records distances up to this many cells.
# The side of a bucket, in cells. Each bucket lists the walls that may cross it.
BUCKET_CELLS = 4
# The side of a tile, in cells. The grid's distances are computed one tile at a time.
TILE_CELLS = 32
# A tile's slot is its index in `Clearance.tile_distances`. Two slots are special: one marks a tile
# that is not computed yet, and one is shared by all tiles far from any wall.
NOT_FILLED, FAR_FROM_WALLS = 0, 1


def _clip(index: float, count: int) -> int:
    """Return the integer part of an index, limited to the range from 0 to count − 1."""
    return cython.cast(cython.Py_ssize_t, min(max(index, 0.0), count - 1.0))


class Clearance:
    """Exact tests against walls. A grid of distances lets them skip places far from every wall.

    Only `is_blocked` tests whether a point is inside an obstacle. The other methods test only the
    walls, which is enough for a path that starts outside every obstacle. Points beyond `bounds`
    count as blocked. All sizes and distances are in metres.

    The grid is filled tile by tile as it is read, so its cost depends on the length of the routes
    and not on the size of the area. Use an instance from one thread at a time.
    """

    def __init__(self, walls: Array, bounds: Area) -> None:
        self.west, self.south, self.east, self.north = bounds
        width, height = self.east - self.west, self.north - self.south
        self.cell_size = max(4.0, sqrt(width * height / MAX_CELLS))
        self.bucket_size = BUCKET_CELLS * self.cell_size
        low, high = np.minimum(walls[:, :2], walls[:, 2:]), np.maximum(walls[:, :2], walls[:, 2:])
        # Walls north of the area are kept, because `is_blocked` casts a ray northward from a point,
        # and counts the walls that the ray crosses.
        near = (high >= bounds[:2]).all(axis=1) & (low[:, 0] <= self.east)
        self.walls = np.ascontiguousarray(walls[near])
        self.bucket_columns = int(width / self.bucket_size) + 1
        self.bucket_rows = int(height / self.bucket_size) + 1
        self._fill_buckets(low[near], high[near])
        self.tile_size, self.distance_cap = (
            TILE_CELLS * self.cell_size,
            DISTANCE_CAP_CELLS * self.cell_size,
        )
        shape = (int(width / self.tile_size) + 1, int(height / self.tile_size) + 1)
        self.tile_slots = np.full(shape, NOT_FILLED, dtype=np.intp)
        # The operating system allocates this memory only when it is written. Each tile has an extra
        # row and column, which repeat the first ones of its neighbours. The + 2 is for the special
        # slots.
        tiles = np.empty((shape[0] * shape[1] + 2, TILE_CELLS + 1, TILE_CELLS + 1), np.float32)
        tiles[FAR_FROM_WALLS] = self.distance_cap
        self.tile_distances, self.next_slot = tiles, FAR_FROM_WALLS + 1
        # The slot of the last tile that each wall was added to, so that none is added twice.
        self.last_slot_of_wall = np.zeros(len(self.walls), dtype=np.intp)

    def fill_all(self) -> None:
        """Fill the whole grid now."""
        for column in range(self.tile_slots.shape[0]):
            for row in range(self.tile_slots.shape[1]):
                self._slot(column, row)

    def _slot(self, column: int, row: int) -> int:
        """Return the slot of a tile. Compute the tile's distances first, if necessary."""
        if self.tile_slots[column, row] == NOT_FILLED:
            self.tile_slots[column, row] = self._fill_tile(
                column * self.tile_size, row * self.tile_size
            )
        return self.tile_slots[column, row]

    def _fill_tile(self, x: float, y: float) -> int:
        """Compute one tile's distances to the walls, and return its slot.

        (x, y) is the tile's south-west corner, relative to the south-west corner of `bounds`.
        """
        slot, has_walls = self.next_slot, False
        first = _clip((y - self.distance_cap) / self.bucket_size, self.bucket_rows)
        last = _clip((y + self.tile_size + self.distance_cap) / self.bucket_size, self.bucket_rows)
        for i in range(TILE_CELLS + 1):
            for j in range(TILE_CELLS + 1):
                self.tile_distances[slot, i, j] = self.distance_cap * self.distance_cap
        for column in range(
            _clip((x - self.distance_cap) / self.bucket_size, self.bucket_columns),
            _clip((x + self.tile_size + self.distance_cap) / self.bucket_size, self.bucket_columns)
            + 1,
        ):
            column_start = column * self.bucket_rows
            for entry in range(
                self.bucket_starts[column_start + first],
                self.bucket_starts[column_start + last + 1],
            ):
                wall, has_walls = self.bucket_walls[entry], True
                if self.last_slot_of_wall[wall] != slot:  # A wall is listed in many buckets.
                    self.last_slot_of_wall[wall] = slot
                    self._add_wall_to_tile(wall, slot, self.west + x, self.south + y)
        if not has_walls:
            return FAR_FROM_WALLS
        for i in range(TILE_CELLS + 1):
            for j in range(TILE_CELLS + 1):
                self.tile_distances[slot, i, j] = sqrt(self.tile_distances[slot, i, j])
        self.next_slot += 1
        return slot

    def _add_wall_to_tile(self, wall: int, slot: int, west: float, south: float) -> None:
        """Reduce a tile's squared distances wherever this wall is the nearest so far."""
        x0, x1 = self.walls[wall, 0] - west, self.walls[wall, 2] - west
        y0, y1 = self.walls[wall, 1] - south, self.walls[wall, 3] - south
        first = _clip((min(y0, y1) - self.distance_cap) / self.cell_size, TILE_CELLS + 1)
        last = _clip((max(y0, y1) + self.distance_cap) / self.cell_size, TILE_CELLS + 1)
        for i in range(
            _clip((min(x0, x1) - self.distance_cap) / self.cell_size, TILE_CELLS + 1),
            _clip((max(x0, x1) + self.distance_cap) / self.cell_size, TILE_CELLS + 1) + 1,
        ):
            for j in range(first, last + 1):
                squared = self._squared_distance(
                    wall, west + i * self.cell_size, south + j * self.cell_size
                )
                self.tile_distances[slot, i, j] = min(self.tile_distances[slot, i, j], squared)

    def _grid_distance(self, i: int, j: int) -> float:
        """Return the distance from grid point (i, j) to a wall, capped at `distance_cap`."""
        column = min(i // TILE_CELLS, self.tile_slots.shape[0] - 1)
        row = min(j // TILE_CELLS, self.tile_slots.shape[1] - 1)
        slot = self._slot(column, row)
        return self._tile_value(slot, i - column * TILE_CELLS, j - row * TILE_CELLS)

    def _tile_value(self, slot: int, i: int, j: int) -> float:
        return cython.cast(cython.double, self.tile_distances[slot, i, j])

    def _fill_buckets(self, low: Array, high: Array) -> None:
        """List each wall in every bucket that its bounding box touches.

        The walls of bucket b are `bucket_walls[bucket_starts[b] : bucket_starts[b + 1]]`. `low`
        and `high` are the south-west and north-east corners of the boxes.
        """
        corner, max_index = (self.west, self.south), (self.bucket_columns - 1, self.bucket_rows - 1)
        first = np.clip((low - corner) / self.bucket_size, 0, max_index).astype(np.intp)
        span = np.clip((high - corner) / self.bucket_size, 0, max_index).astype(np.intp) - first + 1
        counts = span.prod(axis=1)
        # Make one entry for each bucket of each wall. (i, j) is that bucket's offset from `first`.
        wall = np.repeat(np.arange(len(first)), counts)
        i, j = np.divmod(np.arange(len(wall)) - (counts.cumsum() - counts)[wall], span[wall, 1])
        bucket = (first[wall, 0] + i) * self.bucket_rows + first[wall, 1] + j
        self.bucket_walls = wall[np.argsort(bucket, kind="stable")]
        self.bucket_starts = np.bincount(
            bucket + 1, minlength=self.bucket_columns * self.bucket_rows + 1
        ).cumsum()

    def _nearest_fraction(self, wall: int, x: float, y: float) -> float:
        """Return the fraction of a wall's length at which its nearest point to (x, y) lies."""
        dx, dy = (
            self.walls[wall, 2] - self.walls[wall, 0],
            self.walls[wall, 3] - self.walls[wall, 1],
        )
        along = (x - self.walls[wall, 0]) * dx + (y - self.walls[wall, 1]) * dy
        return min(max(along / (dx * dx + dy * dy + 1e-30), 0.0), 1.0)

    def _squared_distance(self, wall: int, x: float, y: float) -> float:
        t = self._nearest_fraction(wall, x, y)
        dx = (1 - t) * self.walls[wall, 0] + t * self.walls[wall, 2] - x
        dy = (1 - t) * self.walls[wall, 1] + t * self.walls[wall, 3] - y
        return dx * dx + dy * dy

    def distance_lower_bound(self, x: float, y: float) -> float:
        """Return a lower bound on the distance to a wall, or −1 for a point beyond `bounds`.

        Within `distance_cap` of a wall, the result is at most 1.5 cells too low.
        """
        if not (self.west <= x <= self.east and self.south <= y <= self.north):
            return -1.0
        # (u, v) is the point in units of cells, and (i, j) is the nearest grid point.
        u, v = (x - self.west) / self.cell_size, (y - self.south) / self.cell_size
        i, j = cython.cast(cython.Py_ssize_t, u + 0.5), cython.cast(cython.Py_ssize_t, v + 0.5)
        to_grid_point = self.cell_size * sqrt((u - i) * (u - i) + (v - j) * (v - j))
        # The grid holds float32. The factor keeps rounding errors from raising the bound.
        return 0.99999 * self._grid_distance(i, j) - to_grid_point

    def approximate_distance(self, x: float, y: float) -> float:
        """Estimate the distance to a wall, capped at `distance_cap`, to within 0.71 cells."""
        if not (self.west <= x <= self.east and self.south <= y <= self.north):
            return 0.0
        u, v = (x - self.west) / self.cell_size, (y - self.south) / self.cell_size
        i, j = cython.cast(cython.Py_ssize_t, u), cython.cast(cython.Py_ssize_t, v)
        u, v = u - i, v - j
        slot = self._slot(i // TILE_CELLS, j // TILE_CELLS)
        i, j = i % TILE_CELLS, j % TILE_CELLS
        below = (1 - u) * self._tile_value(slot, i, j) + u * self._tile_value(slot, i + 1, j)
        above = (1 - u) * self._tile_value(slot, i, j + 1) + u * self._tile_value(
            slot, i + 1, j + 1
        )
        return (1 - v) * below + v * above

    def distance(self, x: float, y: float, limit: float) -> float:
        """Return the exact distance to the nearest wall, or `limit` if that is less."""
        nearest = limit * limit
        first = _clip((y - limit - self.south) / self.bucket_size, self.bucket_rows)
        last = _clip((y + limit - self.south) / self.bucket_size, self.bucket_rows)
        for i in range(
            _clip((x - limit - self.west) / self.bucket_size, self.bucket_columns),
            _clip((x + limit - self.west) / self.bucket_size, self.bucket_columns) + 1,
        ):
            for entry in range(
                self.bucket_starts[i * self.bucket_rows + first],
                self.bucket_starts[i * self.bucket_rows + last + 1],
            ):
                nearest = min(nearest, self._squared_distance(self.bucket_walls[entry], x, y))
        return sqrt(nearest)

    def is_blocked(self, x: float, y: float) -> bool:
        """Return whether a point is inside an obstacle, by the winding number of the walls."""
        if not (self.west <= x <= self.east and self.south <= y <= self.north):
            return True
        winding = 0
        column_start = (
            _clip((x - self.west) / self.bucket_size, self.bucket_columns) * self.bucket_rows
        )
        first = _clip((y - self.south) / self.bucket_size, self.bucket_rows)
        for row in range(first, self.bucket_rows):
            for entry in range(
                self.bucket_starts[column_start + row], self.bucket_starts[column_start + row + 1]
            ):
                wall = self.bucket_walls[entry]
                x0, y0 = self.walls[wall, 0] - x, self.walls[wall, 1]
                x1, y1 = self.walls[wall, 2] - x, self.walls[wall, 3]
                # A wall is listed in many buckets. Count it only in the first one visited.
                lowest = _clip((min(y0, y1) - self.south) / self.bucket_size, self.bucket_rows)
                if (x0 > 0) == (x1 > 0) or row != max(lowest, first):
                    continue
                if y0 + (y1 - y0) * x0 / (x0 - x1) > y:
                    winding += 1 if x0 > 0 else -1
        return winding != 0

    def sweep_is_clear(self, a: CrossSection, b: CrossSection, margin: float) -> bool:
        """Return whether the convex hull of `a` and `b` is more than `margin` from every wall."""
        x, y = (a.x + b.x) / 2, (a.y + b.y) / 2
        half_step = sqrt((a.x - x) * (a.x - x) + (a.y - y) * (a.y - y))
        reach = half_step + max(a.radius, b.radius) + margin
        inside = self.west < x - reach and x + reach < self.east
        inside = inside and self.south < y - reach and y + reach < self.north
        if not (inside and a.radius + b.radius >= 0):  # A radius of NaN fails here.
            return False
        if self.distance_lower_bound(x, y) > reach:
            return True
        first = _clip((y - reach - self.south) / self.bucket_size, self.bucket_rows)
        last = _clip((y + reach - self.south) / self.bucket_size, self.bucket_rows)
        for i in range(
            _clip((x - reach - self.west) / self.bucket_size, self.bucket_columns),
            _clip((x + reach - self.west) / self.bucket_size, self.bucket_columns) + 1,
        ):
            for entry in range(
                self.bucket_starts[i * self.bucket_rows + first],
                self.bucket_starts[i * self.bucket_rows + last + 1],
            ):
                wall = self.bucket_walls[entry]
                if self._squared_distance(wall, x, y) > reach * reach:
                    continue
                if not self._separated(wall, a, b, margin):
                    return False
        return True

    def _separated(self, wall: int, a: CrossSection, b: CrossSection, margin: float) -> bool:
        """Return whether an axis separates a wall from the hull of two cross-sections by `margin`.

        The axes tried are the wall's normal, the normal of the line between the cross-sections'
        centres, and the normals of the cross-sections' sides. Those sides form eight parallel
        pairs, whose directions are the same in every cross-section.
        """
        normal_x, normal_y = (
            self.walls[wall, 3] - self.walls[wall, 1],
            self.walls[wall, 0] - self.walls[wall, 2],
        )
        if self._has_gap(wall, a, b, normal_x, normal_y, margin):
            return True
        if self._has_gap(wall, a, b, a.y - b.y, b.x - a.x, margin):
            return True
        for i in range(8):  # noqa: SIM110
            if self._has_gap(wall, a, b, a.axis_x[i], a.axis_y[i], margin):
                return True
        return False

    def _has_gap(
        self, wall: int, a: CrossSection, b: CrossSection, dx: float, dy: float, margin: float
    ) -> bool:
        """Return whether the gap from the wall to the hull, along (dx, dy), exceeds `margin`."""
        p = dx * self.walls[wall, 0] + dy * self.walls[wall, 1]
        q = dx * self.walls[wall, 2] + dy * self.walls[wall, 3]
        # `extent` is a cross-section's half-width along (dx, dy), times the length of that vector.
        centre_a, extent_a = dx * a.x + dy * a.y, a.extent(dx, dy)
        centre_b, extent_b = dx * b.x + dy * b.y, b.extent(dx, dy)
        above = min(p, q) - max(centre_a + extent_a, centre_b + extent_b)
        below = min(centre_a - extent_a, centre_b - extent_b) - max(p, q)
        return max(above, below) > margin * sqrt(dx * dx + dy * dy)

"""The heuristic for the Hybrid A* search from the start to the goal.

It is the cost to the goal, in metres of route, if the aircraft could turn on the spot. A layer is a
2D obstacle map at one altitude. A wall is the edge of any obstacle in a layer, and routes must keep
a margin from walls. The slack of a point is its distance to a wall minus the required margin.

A second Hybrid A* search has grown a tree backward from the goal. The seeds are that tree's
unexpanded nodes, whose costs to the goal are known.
"""

import cython
import numpy as np
from cython.cimports.libc.math import floor, sqrt

from zono_planner.routing.cost_map import CostMap
from zono_planner.routing.heap import MinHeap
from zono_planner.routing.node import SearchNode, Waypoint

INFINITE = float("inf")
ANY_TIME = -float("inf")  # Passed to `CostMap.cost_at` so that it ignores other aircraft.
TOLERANCE = 2.0  # Metres by which a grid path may violate the margin, as the grid is coarse.
UNCONNECTED_COST = 300.0  # Metres added for a place that the grid does not connect to the goal.

# The columns of `cells`, and the values of STATE. COST is the cost of flying one metre in the cell,
# and TO_GO is the cost from the cell to the goal. An OCCUPIED cell is blocked by an obstacle. SEED
# is the index of the seed at which the cell's best path ends.
STATE, POINT_X, POINT_Y, SLACK, COST, TO_GO, SEED = 0, 1, 2, 3, 4, 5, 6
UNSEEN, OCCUPIED, OPEN, SETTLED = 0, 1, 2, 3

_NEIGHBOURS = [(i, j) for i in range(-2, 3) for j in range(-2, 3) if np.gcd(i, j) == 1]


class CostToGo:
    """A* over a grid, from the seeds towards the start, and continued only as far as is needed.

    This is Reverse Resumable A* (Silver, "Cooperative Pathfinding", 2005).

    Each cell, `cell_size` metres wide, is represented by one point: of the points sampled in the
    cell, the one with the most slack. A cell is linked to 16 neighbours in its layer, and to the
    cells straight above and below it. A vertical link has two costs: one for the metres of altitude
    changed, and `climb_length_weight` times the distance flown during the climb or descent.
    """

    def __init__(
        self,
        cost_map: CostMap,
        goal: Waypoint,
        seeds: list[SearchNode],
        cell_size: float,
        climb_length_weight: float,
    ) -> None:
        self.climb_length_weight = climb_length_weight
        self.cost_map, self.goal, self.cell_size = cost_map, goal, cell_size
        self.levels = cost_map.levels  # The cruise levels, the layers' altitudes, the climb rates.
        self.columns = int((cost_map.east - cost_map.west) / cell_size) + 1
        self.rows = int((cost_map.north - cost_map.south) / cell_size) + 1
        self.layer_count = cost_map.levels.layers.shape[0]
        # The operating system allocates these zeros lazily, so unvisited cells take no memory.
        self.cells = np.zeros((self.layer_count * self.columns * self.rows, 7))
        self.neighbours = np.array(_NEIGHBOURS, dtype=np.intp)
        self.heap = MinHeap()
        self.seeds, self.best_seed_index = seeds, 0
        for seed_index in range(len(seeds)):
            self._add_seed(seed_index)

    def unsettled_lower_bound(self) -> float:
        """Return a lower bound on the cost of a route through any cell that is not yet settled.

        This is the least A* priority in the queue, or infinity if the search has ended.
        """
        return self.heap.least_key()

    def reaches_start(self) -> bool:
        """Return whether the search has found a path from the start to a seed."""
        start = self.cost_map.start
        return self.settled_cost(start.x, start.y, start.altitude) < INFINITE

    def extend(self, limit: float, max_cells: int) -> None:
        """Search until `unsettled_lower_bound` reaches `limit`, for at most `max_cells` cells."""
        while self.heap.least_key() < limit and max_cells > 0:
            cell, max_cells = self.heap.pop(), max_cells - 1
            if self.cells[cell, STATE] == OPEN:
                self.cells[cell, STATE] = SETTLED
                self._relax_neighbours(cell)

    def settled_cost(self, x: float, y: float, altitude: float) -> float:
        """Return the least cost from a point to the goal by way of an adjacent settled cell.

        Return infinity if there is no such cell. Otherwise also set `best_seed_index`.
        """
        best, column, row = INFINITE, self._column(x), self._row(y)
        lowest = self.levels.layer_below(altitude)
        for layer in range(lowest, self.levels.layer_above(altitude) + 1):
            climb = self._altitude_cost(altitude, self.levels.layers[layer])
            for i in range(max(column, 0), min(column + 2, self.columns)):
                for j in range(max(row, 0), min(row + 2, self.rows)):
                    cell = (layer * self.columns + i) * self.rows + j
                    if self.cells[cell, STATE] == SETTLED:
                        east, north = self.cells[cell, POINT_X] - x, self.cells[cell, POINT_Y] - y
                        to_go = self.cells[cell, TO_GO] + self._distance(east, north)
                        if to_go + climb < best:
                            best = to_go + climb
                            self.best_seed_index = cython.cast(
                                cython.Py_ssize_t, self.cells[cell, SEED]
                            )
        return best

    def seed_for(self, x: float, y: float, altitude: float) -> SearchNode:
        """Return the seed that the best path from a place leads to, or else the first seed."""
        self.best_seed_index = 0
        self.settled_cost(x, y, altitude)
        return cython.cast(SearchNode, self.seeds[self.best_seed_index])

    def estimate(self, x: float, y: float, altitude: float) -> float:
        """Return `settled_cost` if that is finite, or else a finite guess."""
        to_go = self.settled_cost(x, y, altitude)
        if to_go < INFINITE:
            return to_go
        straight = self._distance(self.goal.x - x, self.goal.y - y)
        if self.unsettled_lower_bound() == INFINITE:
            return straight + UNCONNECTED_COST
        return max(straight, self.unsettled_lower_bound() - self._from_start(x, y, altitude))

    def _column(self, x: float) -> int:
        """Return the column whose centre is just west of x."""
        return cython.cast(
            cython.Py_ssize_t, floor((x - self.cost_map.west) / self.cell_size - 0.5)
        )

    def _row(self, y: float) -> int:
        return cython.cast(
            cython.Py_ssize_t, floor((y - self.cost_map.south) / self.cell_size - 0.5)
        )

    def _distance(self, east: float, north: float) -> float:
        """Return the metres flown through the air to cover a straight displacement over ground."""
        if self.cost_map.dubins.drift == 0:  # There is no wind.
            return sqrt(east * east + north * north)
        return self.cost_map.dubins.air_distance(east, north)

    def _altitude_cost(self, start: float, end: float) -> float:
        """Return the cost of the change of altitude, plus that of the distance flown during it."""
        distance = self.levels.distance_to_change_altitude(start, end)
        return self.levels.altitude_change_cost(start, end) + self.climb_length_weight * distance

    def _from_start(self, x: float, y: float, altitude: float) -> float:
        """Return the A* heuristic: the cost from the start to a place, with no obstacles."""
        start = self.cost_map.start
        climb = self._altitude_cost(start.altitude, altitude)
        return self._distance(x - start.x, y - start.y) + climb

    def _cell(self, layer: int, column: int, row: int) -> int:
        """Return the index of a cell. On the first visit, also choose its sample point."""
        cell = (layer * self.columns + column) * self.rows + row
        if self.cells[cell, STATE] == UNSEEN:
            x = self.cost_map.west + (column + 0.5) * self.cell_size
            y = self.cost_map.south + (row + 0.5) * self.cell_size
            self.cells[cell, SLACK], self.cells[cell, TO_GO] = -INFINITE, INFINITE
            self._try_point(cell, layer, x, y)
            third = self.cell_size / 3
            if self.cells[cell, SLACK] < third:
                for n in range(9):
                    self._try_point(cell, layer, x + (n // 3 - 1) * third, y + (n % 3 - 1) * third)
            self.cells[cell, STATE] = OPEN if self.cells[cell, SLACK] > -TOLERANCE else OCCUPIED
        return cell

    def _try_point(self, cell: int, layer: int, x: float, y: float) -> None:
        """Make (x, y) the cell's point if it has more slack than the present point."""
        # `cost_at` also sets `cost_map.slack` to the slack at this point.
        cost = self.cost_map.cost_at(x, y, layer, ANY_TIME)
        if self.cost_map.slack > self.cells[cell, SLACK]:
            self.cells[cell, POINT_X], self.cells[cell, POINT_Y] = x, y
            self.cells[cell, SLACK] = self.cost_map.slack
            # `cost` is INFINITE if the point violates the margin. The grid tolerates a small
            # violation, and charges twice the greatest penalty for being near a wall.
            self.cells[cell, COST] = 1 + 2 * self.cost_map.wall_weight if cost == INFINITE else cost

    def _add_seed(self, seed_index: int) -> None:
        seed = cython.cast(SearchNode, self.seeds[seed_index])
        column, row = self._column(seed.x), self._row(seed.y)
        lowest = self.levels.layer_below(seed.altitude)
        for layer in range(lowest, self.levels.layer_above(seed.altitude) + 1):
            for i in range(max(column, 0), min(column + 2, self.columns)):
                for j in range(max(row, 0), min(row + 2, self.rows)):
                    self._link_to_seed(self._cell(layer, i, j), layer, seed_index)

    def _link_to_seed(self, cell: int, layer: int, seed_index: int) -> None:
        seed = cython.cast(SearchNode, self.seeds[seed_index])
        east, north = seed.x - self.cells[cell, POINT_X], seed.y - self.cells[cell, POINT_Y]
        climb = self._altitude_cost(self.levels.layers[layer], seed.altitude)
        # `seed.cost` lacks the `climb_length_weight` term for going to the goal's altitude.
        climb += self.climb_length_weight * self.levels.distance_to_change_altitude(
            seed.altitude, self.goal.altitude
        )
        to_go = seed.cost + self._distance(east, north) + climb
        is_better = self.cells[cell, STATE] == OPEN and to_go < self.cells[cell, TO_GO]
        if is_better and self._has_line_of_sight(cell, layer, seed.x, seed.y, 0.0):
            self._set_cost_to_go(cell, layer, to_go, seed_index)

    def _relax_neighbours(self, cell: int) -> None:
        row, column = cell % self.rows, cell // self.rows % self.columns
        layer = cell // self.rows // self.columns
        for n in range(self.neighbours.shape[0]):
            i, j = column + self.neighbours[n, 0], row + self.neighbours[n, 1]
            if 0 <= i < self.columns and 0 <= j < self.rows:
                self._relax(self._cell(layer, i, j), layer, cell, layer)
        for other in range(max(layer - 1, 0), min(layer + 2, self.layer_count)):
            if other != layer:
                self._relax(self._cell(other, column, row), other, cell, layer)

    def _relax(self, source: int, layer: int, target: int, target_layer: int) -> None:
        """Lower the cost to go of the cell `source`, if flying on to `target` is cheaper."""
        if self.cells[source, STATE] != OPEN:
            return
        x, y = self.cells[target, POINT_X], self.cells[target, POINT_Y]
        length = self._distance(x - self.cells[source, POINT_X], y - self.cells[source, POINT_Y])
        cost = length * (self.cells[source, COST] + self.cells[target, COST]) / 2
        to_go = self.cells[target, TO_GO] + cost
        if layer != target_layer:
            to_go += self._altitude_cost(
                self.levels.layers[layer], self.levels.layers[target_layer]
            )
        if not to_go < self.cells[source, TO_GO] - 1e-3:
            return
        if layer == target_layer:
            is_linked = self._has_line_of_sight(source, layer, x, y, self.cells[target, SLACK])
        else:
            # In the source's layer, (x, y) may lie deep inside an obstacle, far from any wall.
            # The slack does not reveal that, so test separately whether the point is inside.
            walls = self.cost_map.clearance_map(layer)
            is_linked = self._has_line_of_sight(source, layer, x, y, 0.0) and not walls.is_blocked(
                x, y
            )
        if is_linked:
            self._set_cost_to_go(source, layer, to_go, self.cells[target, SEED])

    def _set_cost_to_go(self, cell: int, layer: int, to_go: float, seed: float) -> None:
        self.cells[cell, TO_GO], self.cells[cell, SEED] = to_go, seed
        x, y = self.cells[cell, POINT_X], self.cells[cell, POINT_Y]
        self.heap.push(to_go + self._from_start(x, y, self.levels.layers[layer]), cell)

    def _has_line_of_sight(
        self, cell: int, layer: int, x: float, y: float, slack_there: float
    ) -> bool:
        """Return whether the line from a cell's point to (x, y) keeps the margin from walls.

        The margin may be violated by up to `TOLERANCE`. `slack_there` is the slack at (x, y).
        """
        east, north = x - self.cells[cell, POINT_X], y - self.cells[cell, POINT_Y]
        length = sqrt(east * east + north * north)
        # Even with the tolerance, every point must be at least 0.25 m from a wall.
        tolerance = min(TOLERANCE, self.cost_map.margin - 0.25)
        # Sample the line, and advance each time by the slack plus the tolerance, or by `min_step`.
        min_step = max(self.cost_map.margin - tolerance, 0.5)
        remaining = length - max(self.cells[cell, SLACK] + tolerance, min_step)
        while remaining > max(slack_there, 0.0):
            self.cost_map.cost_at(
                x - east * remaining / length, y - north * remaining / length, layer, ANY_TIME
            )
            if self.cost_map.slack < -tolerance:
                return False
            remaining -= max(self.cost_map.slack + tolerance, min_step)
        return True

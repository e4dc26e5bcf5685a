"""The heuristic for the Hybrid A* search from the start to the goal.

It is the cost to the goal, in metres of route, if the aircraft could turn on the spot. A layer is a
2D obstacle map at one altitude, and `levels.layers` lists those altitudes. A wall is the edge of
any obstacle in a layer, and routes must keep a margin from walls. The slack of a point is its
distance to a wall minus the required margin.
"""

import cython
import numpy as np
from cython.cimports.libc.math import floor, sqrt

from zono_planner.routing.cost_map import CostMap
from zono_planner.routing.heap import MinHeap
from zono_planner.routing.node import SearchNode, Waypoint

BLOCKED = float("inf")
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
    """A* over a grid, backward from the goal's side, and continued only as far as is needed.

    This is Reverse Resumable A* (Silver, "Cooperative Pathfinding", 2005). It begins at the
    `seeds`: the unexpanded nodes of a tree that another Hybrid A* search has grown backward from
    the goal. Their costs to the goal are known.

    Each cell, `size` metres wide, is represented by its sample point with the most slack, and is
    linked to 16 neighbours. A cell is also linked to the cells straight above and below it. A
    vertical link costs extra: `climb_weight` times the distance flown during the climb or descent.
    """

    def __init__(
        self,
        costs: CostMap,
        goal: Waypoint,
        seeds: list[SearchNode],
        size: float,
        climb_weight: float,
    ) -> None:
        self.climb_weight = climb_weight
        self.costs, self.levels, self.goal, self.size = costs, costs.levels, goal, size
        self.columns = int((costs.east - costs.west) / size) + 1
        self.rows = int((costs.north - costs.south) / size) + 1
        self.layer_count = costs.levels.layers.shape[0]
        # The system allocates these zeros lazily, so unvisited cells take no memory.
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
        start = self.costs.start
        return self.settled_cost(start.x, start.y, start.altitude) < BLOCKED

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
        best, column, row = BLOCKED, self._column(x), self._row(y)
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
        if to_go < BLOCKED:
            return to_go
        straight = self._distance(self.goal.x - x, self.goal.y - y)
        if self.unsettled_lower_bound() == BLOCKED:
            return straight + UNCONNECTED_COST
        return max(straight, self.unsettled_lower_bound() - self._from_start(x, y, altitude))

    def _column(self, x: float) -> int:
        """Return the column whose centre is just west of x."""
        return cython.cast(cython.Py_ssize_t, floor((x - self.costs.west) / self.size - 0.5))

    def _row(self, y: float) -> int:
        return cython.cast(cython.Py_ssize_t, floor((y - self.costs.south) / self.size - 0.5))

    def _distance(self, east: float, north: float) -> float:
        """Return the air distance of a straight flight over a displacement on the ground."""
        if self.costs.dubins.drift == 0:  # There is no wind.
            return sqrt(east * east + north * north)
        return self.costs.dubins.air_distance(east, north)

    def _altitude_cost(self, start: float, end: float) -> float:
        """Return the cost of changing from the altitude `start` to the altitude `end`."""
        distance = self.levels.distance_needed(start, end)
        return self.levels.climb_cost(start, end) + self.climb_weight * distance

    def _from_start(self, x: float, y: float, altitude: float) -> float:
        """Return the A* heuristic: the cost from the start to a place, with no obstacles."""
        start = self.costs.start
        climb = self._altitude_cost(start.altitude, altitude)
        return self._distance(x - start.x, y - start.y) + climb

    def _cell(self, layer: int, column: int, row: int) -> int:
        """Return the index of a cell. On the first visit, also choose its sample point."""
        cell = (layer * self.columns + column) * self.rows + row
        if self.cells[cell, STATE] == UNSEEN:
            x = self.costs.west + (column + 0.5) * self.size
            y = self.costs.south + (row + 0.5) * self.size
            self.cells[cell, SLACK], self.cells[cell, TO_GO] = -BLOCKED, BLOCKED  # −∞ and ∞.
            self._try_point(cell, layer, x, y)
            third = self.size / 3
            if self.cells[cell, SLACK] < third:
                for n in range(9):
                    self._try_point(cell, layer, x + (n // 3 - 1) * third, y + (n % 3 - 1) * third)
            self.cells[cell, STATE] = OPEN if self.cells[cell, SLACK] > -TOLERANCE else OCCUPIED
        return cell

    def _try_point(self, cell: int, layer: int, x: float, y: float) -> None:
        """Make (x, y) the cell's point if it has more slack than the present point."""
        # `cost_at` also sets `costs.slack` to the slack at this point.
        cost = self.costs.cost_at(x, y, layer, ANY_TIME)
        if self.costs.slack > self.cells[cell, SLACK]:
            self.cells[cell, POINT_X], self.cells[cell, POINT_Y] = x, y
            self.cells[cell, SLACK] = self.costs.slack
            # `cost` is BLOCKED if the point violates the margin. The grid tolerates a small
            # violation, and charges twice the greatest penalty for being near a wall.
            self.cells[cell, COST] = 1 + 2 * self.costs.wall_weight if cost == BLOCKED else cost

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
        # `seed.cost` lacks the `climb_weight` term for the change of altitude from seed to goal.
        climb += self.climb_weight * self.levels.distance_needed(seed.altitude, self.goal.altitude)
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
            # The slack does not reveal that, so `covers` tests whether the point is inside.
            walls = self.costs.clearance(layer)
            is_linked = self._has_line_of_sight(source, layer, x, y, 0.0) and not walls.covers(x, y)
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
        # A tolerated point must still be 0.25 m from a wall.
        tolerance = min(TOLERANCE, self.costs.margin - 0.25)
        # Sample the line, and advance each time by the slack plus the tolerance, or by `min_step`.
        min_step = max(self.costs.margin - tolerance, 0.5)
        remaining = length - max(self.cells[cell, SLACK] + tolerance, min_step)
        while remaining > max(slack_there, 0.0):
            self.costs.cost_at(
                x - east * remaining / length, y - north * remaining / length, layer, ANY_TIME
            )
            if self.costs.slack < -tolerance:
                return False
            remaining -= max(self.costs.slack + tolerance, min_step)
        return True

"""Distances around obstacles: the search's heuristic when straight-line distance guides it badly.

A layer is an index into the altitudes of the `ClearanceGrid`. A position is a complex number,
east + i·north.
"""

import math
from itertools import product

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import dijkstra

from zono_planner.arrays import Array, Indices
from zono_planner.corridor.search.clearance import ClearanceGrid

_MAX_NODES = 100_000
_MIN_CELL_SIZE_IN_LEGS = 0.6
"""A cell's side is at least this fraction of `leg_length`."""
_BLOCKED_COST = 8.0
"""The cost of a metre in a blocked cell. It is finite, since a coarse cell can hide a gap."""
_GRID_LENGTH_RATIO = 1.08
"""A path on a grid of eight neighbours is up to this many times as long as a straight line."""


class ObstacleHeuristic:
    """The lengths of shortest paths on a coarse 3-D grid, with no limit on turning.

    A step to a neighbouring cell may climb or descend one layer. The graph, and the distances to
    each target, are computed when they are first needed. `leg_length` is the distance between two
    waypoints in the route search.
    """

    def __init__(self, grid: ClearanceGrid, leg_length: float) -> None:
        self._clearance_grid, self._south_west = grid, grid.area[0]
        size, layer_count = grid.area[1] - grid.area[0], len(grid.altitudes)
        cell_size_at_max_nodes = math.sqrt(size.prod() * layer_count / _MAX_NODES)
        self.cell_size = max(_MIN_CELL_SIZE_IN_LEGS * leg_length, cell_size_at_max_nodes)
        columns, rows = np.ceil(size / self.cell_size).astype(int).tolist()
        self._shape = layer_count, columns, rows
        self._graph: csr_array | None = None
        self._distances_by_target: dict[int, Array] = {}

    def distances(
        self, target: complex, target_layer: int, positions: np.ndarray, layers: Indices
    ) -> Array:
        """Return about how many metres each position is from a target, around the obstacles."""
        node = int(self._nodes(np.array([target]), np.array([target_layer]))[0])
        if node not in self._distances_by_target:
            self._graph = self._build_graph() if self._graph is None else self._graph
            self._distances_by_target[node] = dijkstra(self._graph, directed=False, indices=node)
        grid_distances = self._distances_by_target[node][self._nodes(positions, layers)]
        # Subtract a cell's width, since the positions and the target need not be at cell centres.
        return grid_distances / _GRID_LENGTH_RATIO - self.cell_size

    def _nodes(self, positions: np.ndarray, layers: Indices) -> Indices:
        """Return the number of the grid cell of each position."""
        cells = (np.array([positions.real, positions.imag]).T - self._south_west) // self.cell_size
        return np.asarray(np.ravel_multi_index((layers, *cells.astype(int).T), self._shape, "clip"))

    def _build_graph(self) -> csr_array:
        indices = np.indices(self._shape).reshape(3, -1).T
        centres = np.minimum(
            self._south_west + self.cell_size * (indices[:, 1:] + 0.5), self._clearance_grid.area[1]
        )
        clearances = self._clearance_grid.at(centres, layers=indices[:, 0])
        costs = np.where(clearances >= 0, 1.0, _BLOCKED_COST)
        starts, ends, weights = [], [], []
        for climb, (east, north) in product((-1, 0, 1), ((1, 0), (1, 1), (0, 1), (-1, 1))):
            neighbours = indices + np.array([climb, east, north])
            start = np.flatnonzero(((neighbours >= 0) & (neighbours < self._shape)).all(axis=1))
            end = np.ravel_multi_index(tuple(neighbours[start].T), self._shape)
            starts.append(start)
            ends.append(end)
            weights.append(
                self.cell_size * math.hypot(east, north) * (costs[start] + costs[end]) / 2
            )
        nodes = np.concatenate(starts), np.concatenate(ends)
        return csr_array((np.concatenate(weights), nodes), shape=(len(costs), len(costs)))

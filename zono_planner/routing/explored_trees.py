"""The poses that a route search explored, kept so that they can be plotted."""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.routing.node import SearchNode

_MAX_LINES = 20_000
"""The greatest number of tree edges to draw."""


class ExploredTrees:
    """The latest backward and forward Hybrid A* search trees. Empty until a search has run."""

    def __init__(self) -> None:
        self.trees: list[list[SearchNode]] = []

    def lines(self) -> list[Array]:
        """Return a segment [[x, y], [x, y]] between each expanded node and its parent."""
        # The expanded nodes are those that have a child. `fromkeys` lists each of them once.
        expanded = dict.fromkeys(node.parent for tree in self.trees for node in tree)
        pairs = [(node, node.parent) for node in expanded if node and node.parent]
        return [np.array([[a.x, a.y], [b.x, b.y]]) for a, b in pairs[:_MAX_LINES]]

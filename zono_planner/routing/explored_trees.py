"""The poses that a search explored, for pictures."""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.routing.node import SearchNode

_MAX_LINES = 20_000
"""The greatest number of tree edges to draw."""


class ExploredTrees:
    """The trees of the latest Hybrid A* search. Empty until a route has needed such a search."""

    def __init__(self) -> None:
        self.trees: list[list[SearchNode]] = []

    def lines(self) -> list[Array]:
        """Return a (2, 2) line from each node that was expanded to its parent."""
        # The expanded nodes are those that have a child. `fromkeys` lists each of them once.
        expanded = dict.fromkeys(node.parent for tree in self.trees for node in tree)
        pairs = [(node, node.parent) for node in expanded if node and node.parent]
        return [np.array([[a.x, a.y], [b.x, b.y]]) for a, b in pairs[:_MAX_LINES]]

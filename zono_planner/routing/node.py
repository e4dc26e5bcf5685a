"""The poses that routes and searches are made of."""


class Waypoint:
    """A pose and an altitude. Consecutive waypoints of a route are joined by Dubins curves."""

    def __init__(self, x: float, y: float, yaw: float, altitude: float) -> None:
        self.x, self.y, self.yaw, self.altitude = x, y, yaw, altitude


class SearchNode(Waypoint):
    """A waypoint in the tree of a search. `new_node` makes one."""

    parent: "SearchNode | None"
    primitive_index: int
    """The index of the motion primitive between the parent and this node, or `search.LINK` if an
    analytic expansion (a Dubins curve) joins them."""
    is_checked: bool
    """Whether the curve from the parent has been checked for obstacles. Until it has been, `cost`
    is a lower bound."""
    cost: float
    """The cost from the root, in metres: the route's length plus penalties (for climbs, etc.)."""
    air_distance: float
    """The air distance from the root, in metres."""
    climb_direction: int
    """0 at an altitude where level flight is allowed. Between such altitudes, 1 if this node is
    higher than its parent or −1 if it is lower, and the search must continue in that direction."""
    backward_node: "SearchNode | None"
    """The node with the same pose in the tree that was searched backward from the goal. It is set
    only where a Dubins curve of the forward search ends on that tree."""
    tube_state: object
    """The uncertainty of the state at this node, and the number of time steps flown to reach it.
    Only `planning/tube_search.py` sets it."""
    covariation: float
    """The size of the position uncertainty, in m². The covariation of a zonotope with generators G
    is trace(GᵀG)."""

    def path_to_root(self) -> list[Waypoint]:
        """Return the nodes from this one back to the root."""
        nodes: list[Waypoint] = []
        node: SearchNode | None = self
        while node is not None:
            nodes.append(node)
            node = node.parent
        return nodes


def new_node(
    x: float, y: float, yaw: float, altitude: float, parent: SearchNode | None
) -> SearchNode:
    """Return an unchecked node. This is far quicker than calling the constructor."""
    node = SearchNode.__new__(SearchNode)
    node.x, node.y, node.yaw, node.altitude = x, y, yaw, altitude
    node.parent, node.backward_node, node.tube_state = parent, None, None
    node.cost = node.air_distance = node.covariation = 0.0
    node.primitive_index = node.climb_direction = 0
    node.is_checked = False
    return node

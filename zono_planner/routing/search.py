"""Hybrid A*: a search over continuous poses that keeps one pose in each cell of a grid.

See Dolgov, Thrun, Montemerlo and Diebel, "Path Planning for Autonomous Vehicles in Unknown
Semi-structured Environments", 2010.

A move is a motion primitive. A link is an analytic expansion: a Dubins curve to the start, or to a
node of the tree that is grown backward from the goal. Costs are in metres of route. A node's
`air_distance` is its air distance from its root, and stands in for time.

Level flight is allowed only at the cruise altitudes, which `levels` holds. Between two of them, the
search must keep going up (1) or down (−1), as the node's `climb_direction` says.

`dubins` holds one curve at a time. `costs.choose_curve` or `dubins.set_turn` sets that curve, and
`costs.curve_cost` evaluates it. `dubins.drift_x` and `drift_y` are the wind divided by airspeed.
"""

from collections.abc import Callable
from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import cos, floor, sin, sqrt

from zono_planner.routing import node as nodes
from zono_planner.routing.cost_map import CostMap
from zono_planner.routing.cost_to_go import CostToGo
from zono_planner.routing.heap import MinHeap
from zono_planner.routing.node import SearchNode, Waypoint
from zono_planner.settings.sections import Settings

TAU = 6.283185307179586
BLOCKED = float("inf")
ANY_TIME = -float("inf")  # Given this as the distance flown, `costs` ignores other aircraft.
CURVE_START = 0  # The index of a curve's start, for `dubins.set_end`.
LINK = -1  # The value of `SearchNode.primitive_index` for a link.
NEAR_RADII = 4.0  # Within this many turn radii of its target, every node tries a link.
FAR_LINK_INTERVAL = 16  # Further away, one node in this many tries a link.
TURNS = (0.0, 0.5, -0.5, 1.5, -1.5, 4.0, -4.0)
"""The change of yaw of each move, in units of π / n, where n is the setting `graph.headings`."""

# The columns of `moves`: the change of yaw, the air distance, and the end's offset from the start.
TURN, LENGTH, AHEAD, LEFT = 0, 1, 2, 3


def move_length(settings: Settings, roll_in_distance: float) -> float:
    """Return the length of the shortest move, which leaves room to roll into and out of a turn.

    `roll_in_distance` is how far the aircraft must fly to roll into or out of a turn.
    """
    step_length = settings.vehicle.speed * settings.model.dt
    return max(
        min(settings.graph.spacing, 0.8 * settings.turn_radius),
        4 * roll_in_distance + 6 * step_length,
    )


class HybridAStar:
    """Grows a tree of moves from the `roots`. A move is a turn and then a straight line.

    If the heuristic `heuristic` is None, the tree grows backward in time, from the goals towards
    `costs.start`. Otherwise the tree grows forward, until it joins the backward tree. It is far
    easier to search out of a confined place than into one, so the start and the goal each have
    their own tree.

    A move is checked only when its node leaves the queue. If the callback `propagate_tube(parent,
    node)` is set, it is called before each node is expanded. It sets the node's `tube_state` (the
    uncertainty there) and `covariation` (the size of the position's uncertainty in m², like the
    trace of a covariance). It returns whether the move is safe.

    A cell is normally visited once. With the callback, the cell is visited again by a route whose
    covariation is smaller by at least the fraction `search.tolerance`. That comparison uses the
    covariation of each node's parent, because a queued node's covariation is not known yet.
    """

    def __init__(
        self, settings: Settings, costs: CostMap, roots: list[Waypoint], heuristic: CostToGo | None
    ) -> None:
        self.costs, self.levels, self.dubins = costs, costs.levels, costs.dubins
        self.heuristic, self.is_backward = heuristic, heuristic is None
        shortest = move_length(settings, self.dubins.roll_in_distance)
        self.cell, self.heading_cell = shortest / 2, TAU / settings.graph.headings / 2
        self.altitude_cell = shortest * settings.vehicle.sink_rate / settings.vehicle.speed
        self.tolerance = settings.search.tolerance
        self.heuristic_weight, self.uncertainty_weight = 1.0, 0.0
        self.propagate_tube: Callable[[Any, Any], bool] | None = None
        self.moves = np.empty((len(TURNS), 4))
        for move in range(len(TURNS)):
            self._make_move(move, TURNS[move] * TAU / settings.graph.headings / 2, shortest)
        self.heap, self.expansions = MinHeap(), 0
        self.nodes: list[SearchNode] = []
        self.visited: dict[int, float] = {}  # The covariation with which each cell was entered.
        for pose in roots:
            root = nodes.new_node(pose.x, pose.y, pose.yaw, pose.altitude, None)
            root.is_checked = True
            self._push(root, self._estimate(root))

    def _make_move(self, move: int, turn: float, shortest: float) -> None:
        """Fill a row of `moves`. The offset of the move's end excludes the drift with the wind."""
        dubins = self.dubins
        length = max(shortest, 1.05 * dubins.radius * abs(turn) + 2 * dubins.roll_in_distance)
        dubins.set_end(CURVE_START, 0.0, 0.0, 0.0)
        dubins.set_turn(turn, length)
        dubins.lay_out()  # Prepares the curve for `locate`.
        dubins.locate(length)  # Sets `dubins.x` and `dubins.y` to the end of the curve.
        self.moves[move, TURN], self.moves[move, LENGTH] = turn, length
        self.moves[move, AHEAD] = dubins.x - dubins.drift_x * length
        self.moves[move, LEFT] = dubins.y - dubins.drift_y * length

    def is_exhausted(self) -> bool:
        """Return whether every pose that can be reached has been tried."""
        return self.heap.size == 0

    def run(self, expansions: int) -> SearchNode | None:
        """Return the last node of a whole route, or None after `expansions` more expansions."""
        max_expansions = self.expansions + expansions
        while self.heap.size > 0 and self.expansions < max_expansions:
            node = cython.cast(SearchNode, self.nodes[self.heap.pop()])
            if self._is_dominated(node):
                continue
            if not node.is_checked:
                if self._check_move(node):
                    self._push(node, self._refined_estimate(node))
                continue
            self.expansions += 1
            if node.parent is not None and self.propagate_tube is not None:  # noqa: SIM102
                if not self.propagate_tube(node.parent, node):
                    continue
            # A link ends the route if it reaches the start (where there is no backward node), or a
            # root of the backward tree.
            if node.primitive_index == LINK and (
                node.backward_node is None or node.backward_node.parent is None
            ):
                return node
            self._expand(node)
        return None

    def frontier(self) -> list[SearchNode]:
        """Return the nodes that wait to be expanded. Every route passes through one of them."""
        found = []
        for index in range(self.heap.size):
            node = cython.cast(SearchNode, self.nodes[self.heap.items[index]])
            if node.primitive_index == LINK or self._is_dominated(node):
                continue
            if node.is_checked or self._check_move(node):
                found.append(node)
        return found

    def _cell_key(self, node: SearchNode) -> int:
        """Return a node's cell as bit fields: x, y, yaw, altitude, climb direction and time."""
        key = _floor_to_int(node.x / self.cell) & 0xFFFF
        key = key << 16 | _floor_to_int(node.y / self.cell) & 0xFFFF
        key = key << 7 | _floor_to_int((node.yaw - TAU * floor(node.yaw / TAU)) / self.heading_cell)
        if node.climb_direction:
            key = key << 10 | _floor_to_int(node.altitude / self.altitude_cell) & 0x3FF
        else:
            key = key << 10 | self.levels.layer_below(node.altitude)
        key = key << 2 | node.climb_direction + 1
        has_time = self.costs.has_traffic and not self.is_backward
        return key << 10 | (
            _floor_to_int(node.air_distance / (2 * self.cell)) & 0x3FF if has_time else 0
        )

    def _is_dominated(self, node: SearchNode) -> bool:
        """Return whether a node's cell was entered before, with about as low a covariation."""
        if node.primitive_index == LINK or node.parent is None:
            return False
        covariation = self.visited.get(self._cell_key(node))
        return (
            covariation is not None
            and node.parent.covariation >= (1 - self.tolerance) * covariation
        )

    def _check_move(self, node: SearchNode) -> bool:
        """Find the true cost of a node, and return whether its move is clear."""
        parent, length = (
            cython.cast(SearchNode, node.parent),
            self.moves[node.primitive_index, LENGTH],
        )
        first, last = (node, parent) if self.is_backward else (parent, node)
        self.dubins.set_end(CURVE_START, first.x, first.y, first.yaw)
        self.dubins.set_turn(self.moves[node.primitive_index, TURN], length)
        flown = ANY_TIME if self.is_backward else parent.air_distance
        node.cost = parent.cost + self.costs.curve_cost(first, last.altitude, length, flown)
        node.is_checked = node.cost < BLOCKED
        return node.is_checked

    def _estimate(self, node: SearchNode) -> float:
        """Return the A* heuristic: about the cost of the rest of a route through a node."""
        if self.heuristic is None:
            start = self.costs.start
            to_go = self.dubins.air_distance(node.x - start.x, node.y - start.y)
            from_altitude, to_altitude = start.altitude, node.altitude
            to_go += self.levels.altitude_change_cost(from_altitude, to_altitude)
        else:
            to_go = self.heuristic.estimate(node.x, node.y, node.altitude)
            from_altitude, to_altitude = node.altitude, self.levels.goal
        altitude_cost = self.levels.distance_to_change_altitude(from_altitude, to_altitude)
        altitude_cost += self.levels.altitude_change_cost(from_altitude, to_altitude)
        return max(to_go, altitude_cost)

    def _refined_estimate(self, node: SearchNode) -> float:
        """Return `_estimate`, raised to the Dubins distance if the node is near the start."""
        if self.is_backward and self._is_near(node, self.costs.start, NEAR_RADII):
            return max(self._estimate(node), self.costs.choose_curve(self.costs.start, node))
        return self._estimate(node)

    def _is_near(self, a: Waypoint, b: Waypoint, radii: float) -> bool:
        east, north, distance = b.x - a.x, b.y - a.y, radii * self.dubins.radius
        return east * east + north * north < distance * distance

    def _expand(self, node: SearchNode) -> None:
        """Mark a node's cell as visited, try a link if one is due, and queue the children."""
        self.visited[self._cell_key(node)] = 0.0 if node.parent is None else node.parent.covariation
        is_link_due = node.parent is None or self.expansions % FAR_LINK_INTERVAL == 0
        if self.heuristic is None:
            if is_link_due or self._is_near(node, self.costs.start, NEAR_RADII):
                self._link(node, self.costs.start)
        elif node.backward_node is not None:
            # The node is on the backward tree already, so follow that tree towards the goal.
            self._link(node, cython.cast(SearchNode, node.backward_node.parent))
        else:
            # The heuristic is a grid search that runs on demand. Continue it a little past this
            # node's total cost, for at most 500 cells.
            self.heuristic.extend(1.02 * (node.cost + self._estimate(node)), 500)
            # The seed is the backward tree's node that the best grid path from here leads to.
            seed = self.heuristic.seed_for(node.x, node.y, node.altitude)
            if is_link_due or self._is_near(node, seed, NEAR_RADII):
                self._link_to_branch(node, seed, self.heuristic.goal)
        is_cruising = self.levels.is_cruise(node.altitude)
        for climb_direction in range(-1, 2):
            if is_cruising or (
                climb_direction != 0 and node.climb_direction in (0, climb_direction)
            ):
                self._add_children(node, climb_direction)

    def _add_children(self, node: SearchNode, climb_direction: int) -> None:
        """Queue the end of each move from a node, going up (1), level (0) or down (−1)."""
        sign = -1 if self.is_backward else 1
        east, north = cos(node.yaw), sin(node.yaw)
        for move in range(self.moves.shape[0]):
            length, altitude = self.moves[move, LENGTH], node.altitude
            if climb_direction:
                altitude = self.levels.altitude_after(
                    altitude, climb_direction, length, self.is_backward
                )
                if altitude == node.altitude:
                    return
            yaw = node.yaw + sign * self.moves[move, TURN]
            if self.is_backward:
                east, north = cos(yaw), sin(yaw)
            ahead, left = self.moves[move, AHEAD], self.moves[move, LEFT]
            x = node.x + sign * (ahead * east - left * north + self.dubins.drift_x * length)
            y = node.y + sign * (ahead * north + left * east + self.dubins.drift_y * length)
            child = nodes.new_node(x, y, yaw, altitude, node)
            child.primitive_index, child.air_distance = move, node.air_distance + length
            child.climb_direction = 0 if self.levels.is_cruise(altitude) else climb_direction
            rise = sign * (altitude - node.altitude)
            child.cost = node.cost + length + self.levels.altitude_change_cost(0.0, rise)
            if not self._is_dominated(child):
                self._push(child, self._estimate(child))

    def _link_to_branch(self, node: SearchNode, seed: SearchNode, goal: Waypoint) -> None:
        """Link to the backward tree, on its branch from `seed` to a goal pose.

        The target is the branch's first node that is at least 1.5 turn radii from `node` and is not
        heading towards `node`. Near the goal, the branch's root is linked too.
        """
        target = seed
        while target.parent is not None and (
            self._is_near(node, target, 1.5)
            or (target.x - node.x) * cos(target.yaw) + (target.y - node.y) * sin(target.yaw) < 0
        ):
            target = target.parent
        self._link(node, target)
        if target.parent is not None and self._is_near(node, goal, NEAR_RADII):
            while target.parent is not None:
                target = target.parent
            self._link(node, target)

    def _link(self, node: SearchNode, target: Waypoint) -> None:
        """Queue the Dubins curve between a node and a target, if it is clear."""
        first, last = (target, node) if self.is_backward else (node, target)
        length = self.costs.choose_curve(first, last)
        # A link of the backward tree begins at the start, where nothing has been flown yet.
        flown = 0.0 if self.is_backward else node.air_distance
        cost = self.costs.curve_cost(first, last.altitude, length, flown)
        if cost < BLOCKED:
            end = nodes.new_node(target.x, target.y, target.yaw, target.altitude, node)
            end.primitive_index, end.is_checked = LINK, True
            end.cost, end.air_distance = node.cost + cost, node.air_distance + length
            end.backward_node = None if self.is_backward else cython.cast(SearchNode, target)
            rest = 0.0 if end.backward_node is None else end.backward_node.cost
            self._push(end, rest)

    def _push(self, node: SearchNode, to_go: float) -> None:
        priority = node.cost + self.heuristic_weight * to_go
        if node.parent is not None:
            priority += self.uncertainty_weight * sqrt(node.parent.covariation)
        self.heap.push(priority, len(self.nodes))
        self.nodes.append(node)


def _floor_to_int(number: float) -> int:
    return cython.cast(cython.longlong, floor(number))

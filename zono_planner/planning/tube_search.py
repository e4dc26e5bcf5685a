"""The slow search, which propagates the uncertainty along every move of Hybrid A*.

A tube is the set of positions that the aircraft may occupy along a route. Its width at a place
depends on the route to that place. So a gap may be safe from one direction and unsafe from another.
This search finds such routes. The fast search cannot, because the distance that it keeps from walls
does not depend on the tube.

At each node the position error lies in a zonotope: the set of points G β, where G is a matrix and
each entry of β is from −1 to 1. The size of that set, trace(GᵀG) in m², is called its covariation.
"""

import math
from contextlib import suppress
from typing import NamedTuple, cast

from zono_planner.arrays import Array
from zono_planner.deadlines import OutOfTime, check_deadline
from zono_planner.planning.route_checker import RouteChecker
from zono_planner.plans.plan import Flight
from zono_planner.routing.node import SearchNode
from zono_planner.routing.proposer import Proposer, Route
from zono_planner.tube.certifier import PackedUncertainty
from zono_planner.tube.violation import Violation

MAX_ROUNDS, EXPANSIONS_PER_ROUND = 4, 800
"""Each round starts a new search, which avoids the places where earlier rounds were unsafe."""
BACKWARD_EXPANSIONS = 160
"""The node expansions of the search from the goal, which gives the heuristic."""
HEURISTIC_WEIGHT = 1.3
CLIMB_WEIGHT = 0.5
"""The extra cost, in the heuristic, of each metre flown during a climb or descent."""
UNCERTAINTY_WEIGHT = 8.0
"""The cost, in metres of route, of each metre of √covariation."""
MAX_FAILURES_LEARNED, FAILURE_CELL_M = 30, 30.0
"""Each round records the first unsafe move (a failure) in each grid cell of `FAILURE_CELL_M`
metres. Later rounds avoid the first `MAX_FAILURES_LEARNED` of those failures."""


class TubeState(NamedTuple):
    """The tube at one node of the search."""

    uncertainty: PackedUncertainty
    """The set of tracking and estimation errors, packed into flat arrays."""
    step: int
    """The number of time steps from the start to the node."""


class TubeSearch:
    """Searches for a flight that `checker` finds safe. `checker.request` describes the flight.

    The `proposer` supplies the moves and the costs of Hybrid A*. It marks a disc round each place
    where an earlier route was unsafe. In this search a move in a disc may cost more, but the disc
    does not forbid it.
    """

    def __init__(self, checker: RouteChecker, proposer: Proposer) -> None:
        self._checker, self._proposer = checker, proposer
        self._failures: dict[tuple[float, float], tuple[Violation, Array]] = {}

    def run(self, expected_steps: int) -> Flight | None:
        """Return a safe flight, or None.

        A longer flight needs a wider tube for the same probability of staying inside it. During the
        search, tubes are sized for a flight of `expected_steps`.
        """
        proposer = self._proposer
        proposer.costs.enforces_discs = False
        for _ in range(MAX_ROUNDS):
            backward = proposer.backward_search()
            proposer.run(backward, BACKWARD_EXPANSIONS)
            if (cost_to_go := proposer.cost_to_go(backward, CLIMB_WEIGHT)) is None:
                break
            search = proposer.forward_search(cost_to_go)
            search.heuristic_weight = HEURISTIC_WEIGHT
            search.uncertainty_weight = UNCERTAINTY_WEIGHT
            search.propagate_tube = self._propagate_tube
            # The root node starts with the request's initial uncertainty.
            search.nodes[0].tube_state = TubeState(
                self._checker.request.packed_initial_uncertainty(), step=0
            )
            self._checker.prepare(expected_steps)
            # `trip_length_factor` grows with the distance from the start to the goal.
            max_expansions = EXPANSIONS_PER_ROUND * proposer.trip_length_factor
            # The request may limit the tube's size at the goal. Exceeding that limit is not
            # recorded as a failure, so a new round would not help. Make each round longer instead.
            if self._checker.request.max_arrival_covariation < math.inf:
                max_expansions *= MAX_ROUNDS
            if (last_node := proposer.run(search, max_expansions)) is not None:
                route_from_start = last_node.path_to_root()[::-1]
                if flight := self._shortened_safe_flight(route_from_start):
                    return flight
            if search.is_exhausted():
                break
            for violation, track in list(self._failures.values())[:MAX_FAILURES_LEARNED]:
                proposer.avoid_failure(violation, track)
            self._failures.clear()
        return None

    def _propagate_tube(self, parent: SearchNode, node: SearchNode) -> bool:
        """Propagate the tube from a parent to its node, and return whether it is safe."""
        check_deadline()
        curve = self._proposer.connecting_segment(parent, node, is_first=parent.parent is None)
        # To last a whole number of time steps, a curve may fly an extra circle. Reject that curve.
        if curve is None or not self._proposer.has_expected_length(curve, parent, node):
            return False
        uncertainty, step = cast(TubeState, parent.tube_state)
        # The result is the uncertainty after the curve and its covariation, or a `Violation`.
        result = self._checker.certifier.advance(uncertainty, curve, step, parent.altitude)
        if isinstance(result, Violation):
            cell = result.x // FAILURE_CELL_M, result.y // FAILURE_CELL_M
            track_to_failure = curve.positions_3d()[: result.step - step + 1]
            self._failures.setdefault(cell, (result, track_to_failure))
            return False
        uncertainty, node.covariation = result
        node.tube_state = state = TubeState(uncertainty, step + len(curve.inputs))
        # `backward_node` is the backward search's node at the same pose, if the move ends on one.
        # The roots of that search are the goal poses.
        is_on_goal = node.backward_node is not None and node.backward_node.parent is None
        if not is_on_goal:
            return True
        is_small_enough = node.covariation <= self._checker.request.max_arrival_covariation
        # After the goal the aircraft circles (the hold), and that must be safe too.
        return is_small_enough and self._checker.can_begin_hold(*state, curve)

    def _shortened_safe_flight(self, route: Route) -> Flight | None:
        """Return the flight along a safe route, after the shortcuts that keep it safe."""
        safe_flights: list[Flight] = []

        def is_safe(candidate: Route) -> bool:
            """Check a route. If it is safe, append its flight to `safe_flights`."""
            check_deadline()
            trajectory = self._proposer.nominal_trajectory(candidate)
            result = None if trajectory is None else self._checker.certify_route(trajectory)
            if isinstance(result, Flight):
                safe_flights.append(result)
            return isinstance(result, Flight)

        # Try all the shortcuts at once. If that is unsafe, check them one at a time.
        fully_shortened = self._proposer.shortened(route, is_goal_yaw_free=False)
        if not is_safe(fully_shortened) and is_safe(route):
            # The result is not needed, because `is_safe` collects each accepted route's flight.
            with suppress(OutOfTime):  # The last flight found is safe, and can still be returned.
                self._proposer.shortened(route, is_goal_yaw_free=False, accepts=is_safe)
        return safe_flights[-1] if safe_flights else None

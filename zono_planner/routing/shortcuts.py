"""Shortens a route by dropping its needless waypoints, and then by moving the others."""

from collections.abc import Callable

import cython
from cython.cimports.libc.math import cos, sin

from zono_planner.routing.cost_map import CostMap
from zono_planner.routing.node import Waypoint

BLOCKED = float("inf")
MAX_DROP_COST = 0.3  # Dropping a waypoint may add up to this many metres to the cost.
MIN_SAVING = 0.05  # Metres that moving a waypoint must save.
SHIFTS = (16.0, 6.0, 2.0)  # The step sizes of the pattern search, in metres.
MAX_SWEEPS = 3  # Passes over the whole route, for each step size.


class Shortener:
    """Lowers the cost of `route` on a `CostMap`: its length in metres, plus penalties.

    Waypoints are joined by Dubins curves. A waypoint is moved only if the curves on both sides of
    it are then at least `min_length` metres long.
    """

    def __init__(self, costs: CostMap, route: list[Waypoint], min_length: float) -> None:
        self.costs, self.route, self.min_length = costs, list(route), min_length
        self._compute_totals()

    def _compute_totals(self) -> None:
        """Find the distance flown and the cost up to each waypoint."""
        self.distance_so_far, self.cost_so_far = [0.0], [0.0]
        for n in range(1, len(self.route)):
            a, b = self.route[n - 1], self.route[n]
            # `choose_curve` finds the shortest Dubins curve, and stores it for `curve_cost`.
            length = self.costs.choose_curve(a, b)
            cost = self.costs.curve_cost(a, b.altitude, length, self.distance_so_far[n - 1])
            self.distance_so_far.append(self.distance_so_far[n - 1] + length)
            # Should a curve be blocked, charge twice its length, so that later totals stay finite.
            self.cost_so_far.append(
                self.cost_so_far[n - 1] + (cost if cost < BLOCKED else 2 * length)
            )

    def drop_waypoints(self, accepts: Callable[[list[Waypoint]], bool] | None = None) -> None:
        """Drop each waypoint that is not needed. `accepts` may veto each new route."""
        previous_count = 0
        while previous_count != len(self.route):
            previous_count, n = len(self.route), 1
            while n < len(self.route) - 1:
                # The required saving is negative, so the cost may rise slightly.
                self._replace(n, None, -MAX_DROP_COST, accepts)
                n += 1

    def move_waypoints(self, is_goal_yaw_free: bool) -> None:
        """Shorten the route by a pattern search on the poses of its inner waypoints."""
        for shift in SHIFTS:
            for _ in range(MAX_SWEEPS):
                has_moved = False
                for n in range(1, len(self.route) - 1):
                    has_moved |= self._move(n, shift)
                if is_goal_yaw_free:
                    has_moved |= self._turn(len(self.route) - 1, shift)
                if not has_moved:
                    break
            self.drop_waypoints()

    def _move(self, n: int, shift: float) -> bool:
        """Try turning waypoint n, and shifting it in four directions. Return whether it changed."""
        has_moved = self._turn(n, shift)
        for quarter in range(4):
            old = cython.cast(Waypoint, self.route[n])
            angle = old.yaw + (quarter + 1) * 1.5707963267948966  # π/2
            x, y = old.x + shift * cos(angle), old.y + shift * sin(angle)
            has_moved |= self._replace(n, Waypoint(x, y, old.yaw, old.altitude), MIN_SAVING, None)
        return has_moved

    def _turn(self, n: int, shift: float) -> bool:
        """Try waypoint n with its yaw turned left, then right. Return whether it changed."""
        # Turn by the angle of an arc of length 0.7 `shift` at the turn radius.
        old, angle = cython.cast(Waypoint, self.route[n]), 0.7 * shift / self.costs.dubins.radius
        for side in (1, -1):
            turned = Waypoint(old.x, old.y, old.yaw + side * angle, old.altitude)
            if self._replace(n, turned, MIN_SAVING, None):
                return True
        return False

    def _replace(
        self,
        n: int,
        moved: Waypoint | None,
        min_saving: float,
        accepts: Callable[[list[Waypoint]], bool] | None,
    ) -> bool:
        """Replace waypoint n by `moved`, or drop it if that is None. Return whether that was done.

        The change must save at least `min_saving` metres, and `accepts`, if given, must allow the
        new route.
        """
        # A change shifts the times of all later waypoints. If there are other aircraft to avoid,
        # the whole rest of the route must therefore be checked again.
        last = len(self.route) - 1 if self.costs.has_traffic else min(n + 1, len(self.route) - 1)
        stretch = self.route[n + 1 : last + 1]
        if moved is not None:
            stretch.insert(0, moved)
        budget = self.cost_so_far[last] - min_saving
        distance_so_far, cost_so_far = self.distance_so_far[n - 1], self.cost_so_far[n - 1]
        new_distances: list[float] = []
        new_costs: list[float] = []
        a, end = self.route[n - 1], self.route[last]
        for b in stretch:
            length = self.costs.choose_curve(a, b)
            # All lengths are distances flown through the air. The length of a straight flight to
            # `end` is a lower bound on the remaining cost.
            min_remaining = self.costs.dubins.air_distance(end.x - b.x, end.y - b.y)
            # The first two curves are those on either side of the moved waypoint.
            is_too_short = moved is not None and length < self.min_length and len(new_distances) < 2
            if is_too_short or not cost_so_far + length + min_remaining < budget:
                return False
            cost_so_far += self.costs.curve_cost(a, b.altitude, length, distance_so_far)
            distance_so_far, a = distance_so_far + length, b
            new_distances.append(distance_so_far)
            new_costs.append(cost_so_far)
        if not cost_so_far < budget:
            return False
        route = self.route[:n] + stretch + self.route[last + 1 :]
        if accepts is not None and not accepts(route):
            return False
        self.distance_so_far[n:] = new_distances + _shifted(
            self.distance_so_far, last, distance_so_far
        )
        self.cost_so_far[n:] = new_costs + _shifted(self.cost_so_far, last, cost_so_far)
        self.route = route
        return True


def _shifted(totals: list[float], last: int, new_total: float) -> list[float]:
    """Return the totals after index `last`, each shifted by `new_total - totals[last]`."""
    change = new_total - totals[last]
    return [total + change for total in totals[last + 1 :]]

"""The cost of flying through each place, given the walls and the failures of earlier routes.

Costs are in metres of route. The search uses a 2D obstacle map at each of a few altitudes, called
layers. `Levels` holds those altitudes, and the rules for climbing. A wall is the edge of any
obstacle in a layer. The costs only guide the search: `tube/certifier.py` checks safety.
"""

import cython
import numpy as np
from cython.cimports.libc.math import floor, sqrt

from zono_planner.deadlines import check_deadline
from zono_planner.routing.dubins import Dubins
from zono_planner.routing.levels import Levels
from zono_planner.routing.node import Waypoint
from zono_planner.settings.sections import Area
from zono_planner.tube.clearance import Clearance
from zono_planner.tube.obstacles import ObstacleMaps

INFINITY_M = float("inf")
BLOCKED = float("inf")  # The cost of a place or a curve that no route may use.
SAMPLE_SPACING = 8.0  # The greatest distance between samples along a curve, in metres.
INTRUSION_COST = 1.0  # Added to a metre's cost for each metre by which a margin is violated.
TURN_COST = 4.0  # Metres of route for each radian of turn, to discourage needless turns.
# Time is measured by the distance flown along the route. This value means "unknown" or "any".
ANY_TIME = -float("inf")
BUCKET_SIZE, BUCKETS_PER_SIDE = 32.0, 128
"""The spatial hash of the discs is a square grid that wraps around. The size is in metres."""

# The columns of `discs`. A disc is a circular region with a special cost. It applies in the layers
# LOWEST to HIGHEST. A disc may stand for another aircraft, which is there when this aircraft has
# flown FLOWN metres. Such a disc applies only while the distance flown is within WINDOW of FLOWN.
X, Y, RADIUS, MARGIN, LOWEST, HIGHEST, FLOWN, WINDOW = 0, 1, 2, 3, 4, 5, 6, 7
KEEP_OUT = -1.0  # A disc with this MARGIN is itself an obstacle.


class CostMap:
    """A route must keep `margin` metres from walls, and costs more near that margin.

    The cost of a metre is 1 + `wall_weight` at the margin, and falls to 1 over the next
    `wall_cost_range` metres.
    The margin is smaller near the start of the route, where it begins at `margin_at_start`.
    Where an earlier route failed the safety check, a circular region (a disc) raises the margin or
    keeps routes out. While `enforces_discs` is False, the discs only add to the cost.
    """

    def __init__(self, maps: ObstacleMaps, levels: Levels, dubins: Dubins, start: Waypoint) -> None:
        self.maps, self.levels, self.dubins, self.start = maps, levels, dubins, start
        # Whether a higher layer can have an obstacle where a lower layer has none.
        self.worsens_with_height = maps.can_forbid_higher_altitudes
        self.clearances: list[Clearance | None] = [None] * levels.layers.shape[0]
        self.margin = self.margin_at_start = self.wall_cost_range = 1.0
        self.wall_weight, self.enforces_discs = 0.0, True
        self.discs, self.has_traffic = np.empty((0, 8)), False
        # For each bucket of the spatial hash, whether a disc may overlap it.
        self.disc_mask = np.zeros((BUCKETS_PER_SIDE, BUCKETS_PER_SIDE), dtype=np.uint8)

    def set_area(self, area: Area) -> None:
        """Keep routes inside an area. A small tolerance makes its boundary count as inside."""
        self.west, self.south = area[0] - 1e-6, area[1] - 1e-6
        self.east, self.north = area[2] + 1e-6, area[3] + 1e-6

    def raise_margin(self, x: float, y: float, radius: float, margin: float, layer: int) -> None:
        """Keep routes further from the walls within a disc, in a layer and in those below it."""
        self._add_disc(x, y, radius, margin, 0, layer, ANY_TIME, 0.0)

    def keep_out(self, x: float, y: float, radius: float, lowest: int, highest: int) -> None:
        """Keep routes out of a disc in a range of layers."""
        self._add_disc(x, y, radius, KEEP_OUT, lowest, highest, ANY_TIME, 0.0)

    def add_traffic(
        self,
        x: float,
        y: float,
        radius: float,
        lowest: int,
        highest: int,
        flown: float,
        window: float,
    ) -> None:
        """Keep routes out of a disc while their distance flown is within `window` of `flown`."""
        self._add_disc(x, y, radius, KEEP_OUT, lowest, highest, flown, window)
        self.has_traffic = True

    def forget_traffic(self) -> None:
        """Remove the discs of `add_traffic`."""
        discs = np.asarray(self.discs)
        self.discs, self.has_traffic = discs[discs[:, FLOWN] == ANY_TIME], False

    def _add_disc(self, *disc: float) -> None:
        self.discs = np.vstack([self.discs, disc])
        x, y, radius = disc[X], disc[Y], disc[RADIUS]
        for i in range(_bucket(x - radius), _bucket(x + radius) + 1):
            for j in range(_bucket(y - radius), _bucket(y + radius) + 1):
                self.disc_mask[i & (BUCKETS_PER_SIDE - 1), j & (BUCKETS_PER_SIDE - 1)] = True

    def clearance_map(self, layer: int) -> Clearance:
        """Return the distance-to-wall map of a layer, which is built when it is first needed."""
        if self.clearances[layer] is None:
            check_deadline()
            altitude = self.levels.layers[layer]
            self.clearances[layer] = self.maps.between(altitude, altitude).clearance
        return cython.cast(Clearance, self.clearances[layer])

    def cost_at(self, x: float, y: float, layer: int, flown: float) -> float:
        """Return the cost of a metre at a place, or infinity.

        `flown` is the distance from the start along the route, or `ANY_TIME`.

        This also sets `wall_distance`, and `slack`, which is the wall distance minus the required
        margin. A negative slack blocks the place. The discs affect the slack only if
        `enforces_discs` is True.
        """
        self.wall_distance = self.slack = -INFINITY_M
        if not (self.west <= x <= self.east and self.south <= y <= self.north):
            return BLOCKED
        # The margin grows as the position's uncertainty does: by about 0.1 m per metre flown.
        from_start = abs(x - self.start.x) + abs(y - self.start.y)
        base_margin = min(self.margin, self.margin_at_start + 0.1 * from_start)
        self.required_margin, self.keep_out_slack = base_margin, INFINITY_M
        if self.disc_mask[_bucket(x) & (BUCKETS_PER_SIDE - 1), _bucket(y) & (BUCKETS_PER_SIDE - 1)]:
            self._apply_discs(x, y, layer, flown)
        walls = self.clearance_map(layer)
        # Interpolate in a grid of spacing `walls.cell_size`. Near the margin, use the exact
        # distance.
        self.wall_distance = walls.approximate_distance(x, y)
        if self.wall_distance < self.required_margin + 0.75 * walls.cell_size:
            self.wall_distance = walls.distance(x, y, self.required_margin + 2 * walls.cell_size)
        slack_with_discs = min(self.wall_distance - self.required_margin, self.keep_out_slack)
        self.slack = slack_with_discs if self.enforces_discs else self.wall_distance - base_margin
        if self.slack < 0:
            return BLOCKED
        # The interpolated distance is capped at `walls.distance_cap`, so the band must end there.
        band = max(
            min(self.wall_cost_range, walls.distance_cap - self.required_margin), walls.cell_size
        )
        nearness = max(1 - (self.wall_distance - self.required_margin) / band, 0.0)
        intrusion = max(-slack_with_discs, 0.0)
        return 1 + self.wall_weight * nearness * nearness + INTRUSION_COST * intrusion

    def _apply_discs(self, x: float, y: float, layer: int, flown: float) -> None:
        """Update `required_margin` and `keep_out_slack` from the discs that cover a place.

        Inside a keep-out disc, `keep_out_slack` is minus the distance to the rim.
        """
        for n in range(self.discs.shape[0]):
            dx, dy, radius = x - self.discs[n, X], y - self.discs[n, Y], self.discs[n, RADIUS]
            if dx * dx + dy * dy >= radius * radius:
                continue
            if not self.discs[n, LOWEST] <= layer <= self.discs[n, HIGHEST]:
                continue
            when = self.discs[n, FLOWN]
            if when != ANY_TIME and abs(flown - when) > self.discs[n, WINDOW]:
                continue
            depth = radius - sqrt(dx * dx + dy * dy)
            if self.discs[n, MARGIN] == KEEP_OUT:
                self.keep_out_slack = min(self.keep_out_slack, -depth)
            else:  # The margin fades out towards the rim.
                fraction = min(2 * depth / radius, 1.0)
                self.required_margin = max(self.required_margin, fraction * self.discs[n, MARGIN])

    def choose_curve(self, a: Waypoint, b: Waypoint) -> float:
        """Choose the Dubins curve between two waypoints, for `curve_cost`. Return its length."""
        self.dubins.set_end(0, a.x, a.y, a.yaw)
        self.dubins.set_end(1, b.x, b.y, b.yaw)
        return self.dubins.shortest()

    def curve_cost(self, a: Waypoint, altitude: float, length: float, flown: float) -> float:
        """Return the cost of the chosen curve, which starts at `a` and ends at `altitude`.

        The cost is infinite if the curve is blocked. A curve that climbs or sinks must be clear all
        along in every layer that it touches. `flown` is the distance flown up to `a`.
        """
        if not (length < INFINITY_M and self.levels.allows(a.altitude, altitude, length)):
            return BLOCKED
        lowest = self.levels.layer_below(min(a.altitude, altitude))
        highest = self.levels.layer_above(max(a.altitude, altitude))
        if not (self.worsens_with_height or self.has_traffic):
            highest = lowest  # No higher layer can be worse, so only the lowest needs a check.
        self.dubins.lay_out()  # This prepares the curve for `dubins.locate`.
        cost = 0.0
        for layer in range(lowest, highest + 1):
            cost = max(cost, self._integrate_cost(length, layer, flown))
            # In a layer that the curve climbs or sinks into, `a` may lie deep inside an obstacle.
            # The distance to the walls would not show that.
            enters_layer = self.levels.layers[layer] != a.altitude and altitude != a.altitude
            if cost == BLOCKED or (enters_layer and self.clearance_map(layer).is_blocked(a.x, a.y)):
                return BLOCKED
        return cost + self.turn_and_climb_cost(a.altitude, altitude)

    def turn_and_climb_cost(self, from_altitude: float, to_altitude: float) -> float:
        """Return the cost of the chosen curve's turns, and of its change of altitude."""
        return TURN_COST * self.dubins.total_turn() + self.levels.altitude_change_cost(
            from_altitude, to_altitude
        )

    def _integrate_cost(self, length: float, layer: int, flown: float) -> float:
        """Integrate the cost along the chosen curve, in strides too short to cross a wall."""
        total = travelled = stride = previous_cost = 0.0
        while True:
            self.dubins.locate(travelled)
            cost = self.cost_at(self.dubins.x, self.dubins.y, layer, flown + travelled)
            if cost == BLOCKED:
                return BLOCKED
            total += stride * (previous_cost + cost) / 2
            if travelled >= length:
                return total
            # A stride is measured through the air, and a tailwind lengthens it over the ground.
            # `dubins.drift` is the wind speed divided by the airspeed.
            stride = min(max(self.wall_distance, 0.5), SAMPLE_SPACING) / (1 + self.dubins.drift)
            stride = min(stride, length - travelled + 1e-9)
            travelled, previous_cost = travelled + stride, cost


def _bucket(coordinate: float) -> int:
    """Return the index of a coordinate in the spatial hash, before wrapping."""
    return cython.cast(cython.Py_ssize_t, floor(coordinate / BUCKET_SIZE))

"""One aircraft's search: the lattice route, its shortcuts, its hold, and ways round traffic."""

import math
import time
from collections.abc import Collection, Iterator
from dataclasses import dataclass, replace

from zono_planner.arrays import Array
from zono_planner.planning import shortcuts
from zono_planner.planning.airspace import Airspace
from zono_planner.planning.approach import hopeless_approach
from zono_planner.planning.certifier import Certifier
from zono_planner.planning.graph import Graph
from zono_planner.planning.links import Linker
from zono_planner.planning.plan import Flight, Refusal, Status
from zono_planner.planning.search import Label, Rules, Search
from zono_planner.planning.setback import Setback
from zono_planner.reach.risk import confidence_factor
from zono_planner.reach.uncertainty import Uncertainty
from zono_planner.scenario import Pose
from zono_planner.settings.sections import Settings
from zono_planner.vehicle.segment import circling, joined, standing

GREED = 1.0
PATIENCE = 0.0
TRAFFIC_GREED = 1.2
TRAFFIC_EFFORT = 3000
SHORT_EFFORT = 100
SHORT_GREED = 1.0
STATS = [0, 0]
DETOUR = 1.5
"""The risk is first shared among the steps of a route this much longer than the shortest."""
QUICK_EFFORT = 400
"""Propagations after which the search makes sure that the goal can be approached at all."""


@dataclass(frozen=True, eq=False)
class Request:
    """A flight to find, from a pose with a known uncertainty."""

    name: str
    start: Array
    goal: Pose
    departure: float
    hold: float
    initial: Uncertainty
    deadline: float
    """On the clock of `time.monotonic`."""
    max_delay: float = 0.0
    least_alpha: float = 0.0
    sides: tuple[int, int] = (1, -1)
    """The hold's directions, in the order in which they are tried."""
    excluded: Collection[str] = ()


@dataclass(frozen=True)
class Conflict:
    """A safe route exists, but none was found that also avoids the traffic."""

    setback: Setback
    """Where the shortest safe route meets it."""


class Query:
    """The searches for one request on one graph."""

    def __init__(
        self,
        request: Request,
        graph: Graph,
        margin: float,
        settings: Settings,
        certifier: Certifier,
        linker: Linker,
    ) -> None:
        self._request, self._graph, self._margin = request, graph, margin
        self._settings, self._certifier, self._linker = settings, certifier, linker
        self._hold_steps = math.ceil(request.hold / settings.model.dt - 1e-9)
        self._initial = request.initial.packed()
        self._rules = Rules(
            tolerance=settings.search.tolerance,
            longest=DETOUR * graph.shortest() + 2 * math.tau * settings.vehicle.turn_radius,
            deadline=request.deadline,
            greed=GREED,
            patience=PATIENCE,
        )

    def answer(self, airspace: Airspace) -> Flight | Refusal | Conflict:
        """Find the route with no traffic first: mostly it is clear, and if not it names the cause."""
        alone = self._route_alone()
        if isinstance(alone, Refusal):
            return alone
        first: Setback | None = None
        for delay in self._delays():
            self._prepare(airspace, delay)
            flight = self._certified(alone)
            if isinstance(flight, Flight):
                return flight
            first = first or flight
            if (detour := self._route_in_traffic()) is not None:
                flight = self._certified(detour)
                if isinstance(flight, Flight):
                    return flight
        assert first is not None
        return Conflict(first) if first.blocker else self._too_uncertain(first)

    def _delays(self) -> Iterator[float]:
        delay, limit = 0.0, self._request.max_delay
        yield delay
        while delay < limit and time.monotonic() < self._request.deadline:
            delay = min(delay + self._settings.traffic.delay_step, limit)
            yield delay

    def _prepare(self, airspace: Airspace, delay: float = 0.0) -> None:
        """Share the risk among as many steps as the longest route allowed can have."""
        settings, request = self._settings, self._request
        shortest_stride = 0.9 * settings.vehicle.speed * settings.model.dt
        self._most_steps = math.ceil(self._rules.longest / shortest_stride) + self._hold_steps
        alpha = max(confidence_factor(settings.risk, self._most_steps), request.least_alpha)
        departure = request.departure + delay
        self._certifier.prepare(departure, self._most_steps, alpha, airspace, request.excluded)

    def _route_alone(self) -> Label | Refusal:
        while True:
            self._prepare(self._certifier.airspace())
            search = Search(
                self._graph, self._certifier, self._initial, self._rules, self._with_hold
            )
            route = search.run(QUICK_EFFORT)
            if route is None and search.is_open:
                setback = hopeless_approach(
                    self._graph, self._certifier, self._with_hold, self._settings
                )
                if setback is not None:
                    return self._too_uncertain(setback)
                route = search.run()
            STATS[0] += search.propagations
            if route is not None:
                return self._shortened(route, self._rules)
            if search.timed_out:
                return self._timeout(search.setback)
            if not search.cut_short:
                return self._too_uncertain(search.setback)
            self._rules = replace(self._rules, longest=3 * self._rules.longest)

    def _route_in_traffic(self) -> Label | None:
        """Search with a label for each second of arrival, since a later one may be the safe one."""
        slot = max(1, round(1 / self._settings.model.dt))
        rules = replace(self._rules, time_slot=slot, greed=TRAFFIC_GREED)
        search = Search(self._graph, self._certifier, self._initial, rules, self._with_hold)
        route = search.run(TRAFFIC_EFFORT)
        return None if route is None else self._shortened(route, rules)

    def _with_hold(self, label: Label) -> Label | Setback:
        """Add the circling to a label on the goal. Its length is not counted."""
        if self._hold_steps == 0:
            return label
        assert label.segment is not None
        pose = label.segment.states[-1] + (label.segment.east, label.segment.north, 0.0)
        for side in self._request.sides:
            circle = circling(pose, side, self._hold_steps, self._settings)
            result = self._certifier.advance(label, circle)
            if not isinstance(result, Setback):
                steps = label.steps + self._hold_steps
                return Label(label.node, label.length, steps, *result, label, circle)
        return result._replace(holding=True)

    def _shortened(self, route: Label, rules: Rules) -> Label:
        """Return the route after certified shortcuts, or as it is when time runs out."""
        if not self._settings.search.shortcuts:
            return route
        for n in range(len(shortcuts.OFFSETS)):
            if route.length < 1 or time.monotonic() > rules.deadline:
                break
            states = joined(route.segments()).states[: route.steps - self._hold_steps + 1]
            graph = shortcuts.shortcut_graph(
                self._linker, states, self._request.goal, self._margin, n
            )
            shorter = replace(rules, longest=0.999 * route.length, greed=SHORT_GREED)
            search = Search(graph, self._certifier, self._initial, shorter, self._with_hold)
            found = search.run(SHORT_EFFORT)
            STATS[1] += search.propagations
            if found is not None and found.length < route.length:
                route = found
        return route

    def _certified(self, route: Label) -> Flight | Setback:
        """Check the whole route again from its start, with nothing taken from the search."""
        request = self._request
        whole = joined([standing(request.start), *route.segments()])
        if len(whole.inputs) > self._most_steps:
            raise AssertionError("the route has more steps than its risk was shared among")
        arrival = len(whole.inputs) - self._hold_steps
        return self._certifier.certify(request.name, whole, arrival, request.initial)

    def _too_uncertain(self, setback: Setback | None) -> Refusal:
        detail = f" The best attempt: {setback.describe()}" if setback else ""
        message = f"Routes exist, but none is safe.{detail}"
        return Refusal(self._request.name, Status.TOO_UNCERTAIN, message)

    def _timeout(self, setback: Setback | None) -> Refusal:
        detail = f" The best attempt: {setback.describe()}" if setback else ""
        message = f"No safe route was found in time; raise search.time_budget.{detail}"
        return Refusal(self._request.name, Status.TIMEOUT, message)

"""The planner that users call."""

import math
import time
from collections.abc import Callable, Collection, Sequence
from copy import copy
from dataclasses import replace

import numpy as np

from zono_planner.errors import InputError
from zono_planner.planning.belonging import check_belongs
from zono_planner.planning.fleet import Fleet
from zono_planner.planning.network import Network
from zono_planner.planning.plan import Flight, Plan, Refusal
from zono_planner.planning.request import Conflict, Request
from zono_planner.planning.roadmap import Roadmap
from zono_planner.planning.router import Router
from zono_planner.planning.splice import columns_for, spliced, trimmed
from zono_planner.reach.kernels import warn_if_uncompiled
from zono_planner.scenario import Aircraft, Pose, Scenario, check_fleet


class Planner:
    """Plans certified flights in one scenario. Making it builds the roadmap.

    It keeps caches, so use it from one thread at a time. They never change a result.
    """

    def __init__(self, scenario: Scenario) -> None:
        warn_if_uncompiled()
        self.scenario, self._router = scenario, Router(scenario, Network(scenario))

    @property
    def roadmap(self) -> Roadmap:
        """The lattice, for pictures. Internal: its form may change."""
        return self._router.network.roadmap

    def updated(self, scenario: Scenario) -> "Planner":
        """Return a planner for another scenario, with this roadmap if it still holds."""
        if not self._router.network.serves(scenario):
            return Planner(scenario)
        planner = copy(self)
        planner.scenario = scenario
        planner._router = Router(scenario, self._router.network)
        return planner

    def plan(
        self,
        aircraft: Aircraft | Sequence[Aircraft] | None = None,
        *,
        keep: Plan | None = None,
        progress: Callable[[int, int], None] | None = None,
    ) -> Plan:
        """Plan the scenario's aircraft, or the ones given, in that order of priority.

        The answers in `keep` stay as they are and their flights are avoided, except that one with
        the name of a given aircraft is planned again. `progress` gets the number of aircraft done
        and their total.
        """
        scenario, settings = self.scenario, self.scenario.settings
        if aircraft is None:
            aircraft = scenario.aircraft
        fleet = [aircraft] if isinstance(aircraft, Aircraft) else list(aircraft)
        check_fleet(fleet, settings.limits)
        if keep is not None:
            check_belongs(keep, scenario)
        plan = keep or self._empty_plan()
        names = {one.name for one in fleet}
        kept = [flight for flight in plan.flights if flight.name not in names]
        answers = {answer.name: answer for answer in plan.aircraft}
        answers |= Fleet(self._router, fleet, kept).plan(progress or (lambda done, total: None))
        return replace(plan, aircraft=tuple(answers.values()))

    def redirect(
        self,
        plan: Plan,
        name: str,
        goal: Pose | None,
        *,
        at: float,
        since: float | None = None,
        hold: float = 0.0,
        excluded: Collection[str] = (),
        time_budget: float | None = None,
    ) -> Flight | Refusal:
        """Give an aircraft in flight a new goal, or with None a hold from where it will be.

        It leaves its flight at the first step at or after `at`, takes over the uncertainty there,
        and avoids the plan's other flights. The result repeats the old flight from `since` up to
        its `switch_step`. The `excluded` satellites are not used after `since`. Times are seconds
        after the plan's time.
        """
        settings, certifier, dt = self.scenario.settings, self._router.certifier, plan.dt
        budget = settings.search.time_budget if time_budget is None else time_budget
        deadline = time.monotonic() + budget
        check_belongs(plan, self.scenario)
        others = plan.without(name).flights
        old = next((flight for flight in plan.flights if flight.name == name), None)
        if old is None:
            raise InputError(f"{name!r} has no flight to leave")
        if not (0 <= hold < math.inf and budget > 0):
            raise InputError("hold must not be negative, and time_budget must be positive")
        first, switch = _steps_between(old, old.departure if since is None else since, at, dt)
        # Whatever is repeated is checked again: the map, the sky or the traffic may be new.
        checked = certifier.repredict(old, first, excluded, others, until=switch)
        if isinstance(checked, Refusal):
            return checked
        head = old if _bounds_hold(old, checked) else checked
        x, y, yaw = head.states[switch].tolist()
        turning_right = switch > 0 and old.inputs[switch - 1, 1] < 0
        request = Request(
            name=name,
            start=head.states[switch],
            goal=goal or Pose(x, y, math.remainder(yaw, math.tau)),
            departure=old.departure + switch * dt,
            hold=hold,
            initial=certifier.uncertainty_at(head, switch),
            deadline=deadline,
            least_alpha=float(head.alphas[switch]),
            sides=(-1, 1) if turning_right else (1, -1),
            excluded=excluded,
        )
        tail = self._router.route(request, certifier.airspace(others))
        if not isinstance(tail, Flight):
            return tail.refusal() if isinstance(tail, Conflict) else tail
        return trimmed(
            spliced(head, switch, tail, dt), first, certifier.uncertainty_at(head, first), dt
        )

    def _empty_plan(self) -> Plan:
        scenario, settings = self.scenario, self.scenario.settings
        return Plan(
            scenario.city.frame.origin, scenario.time, settings.model.dt, settings.altitude, ()
        )


def _bounds_hold(old: Flight, checked: Flight) -> bool:
    """Return whether each satellite of a flight is still usable, within its bound, where checked."""
    planned = old.bias_bounds[: checked.steps + 1]
    traced = columns_for(old.satellites, checked.satellites, checked.bias_bounds)
    return bool((np.isnan(planned) | (traced <= planned + 1e-6)).all())


def _steps_between(flight: Flight, since: float, at: float, dt: float) -> tuple[int, int]:
    """Return the last step not after `since` and the first not before `at`."""
    end = flight.departure + flight.steps * dt
    if not (-math.inf < since < math.inf and -math.inf < at <= end + 1e-6):
        raise InputError(
            f"{flight.name!r} cannot be left at {at:g} s: its flight ends at {end:g} s"
        )
    switch = min(max(math.ceil((at - flight.departure) / dt - 1e-6), 0), flight.steps)
    return min(max(math.floor((since - flight.departure) / dt + 1e-6), 0), switch), switch

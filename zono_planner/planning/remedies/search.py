"""A short search that tries candidate changes, and keeps those with which the planner succeeds.

A refusal is the planner's answer when it finds no safe flight. A remedy is a change to the
scenario, such as another altitude, with which the refused aircraft gets a flight.
"""

import time
from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from zono_planner.deadlines import is_past
from zono_planner.errors import InputError
from zono_planner.planning.remedies.candidates import Candidates
from zono_planner.planning.remedies.changes import Changes, changed
from zono_planner.plans.plan import Plan
from zono_planner.plans.refusal import Refusal, Remedy
from zono_planner.plans.refusal_text import with_diagnosis_fields
from zono_planner.plans.scenario import Aircraft, Scenario

MAX_REMEDIES = 3
MAX_FAILURES = 24
"""The search for one aircraft ends after this many trial plans have failed."""
MAX_FAILURES_AFTER_REMEDY = 5
"""Once one remedy is known, the search ends after this many more trials have failed."""
TRIAL_TIME_FRACTION = 0.1
"""The fraction of `search.time_budget` that one trial may take."""
MAX_REFUSALS = 3
"""In a fleet, remedies are sought for at most this many refusals."""


class TrialPlanner(Protocol):
    """The part of `Planner` that the search uses. Importing `Planner` would be circular."""

    def updated(self, scenario: Scenario) -> "TrialPlanner":
        """Return a planner for another scenario."""

    def plan(self, aircraft: Sequence[Aircraft], *, keep: Plan | None) -> Plan:
        """Plan these aircraft, with no search for remedies."""


def with_remedies(
    plan: Plan,
    scenario: Scenario,
    planner: TrialPlanner,
    deadline: float,
    keep: Plan | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Plan:
    """Return a copy of `plan`, with tested remedies added to its refusals.

    A remedy gives the refused aircraft a flight, and causes no other aircraft to be refused.
    `deadline` is on the clock of `time.monotonic`. `keep` is an earlier plan. Each trial must leave
    that plan's flights unchanged, and stay clear of them. A refusal is unchanged if nothing could
    be tried.
    `progress` is called with the number of trials done and an estimate of their total.
    """

    def plan_trial(trial: Scenario) -> Plan:
        return planner.updated(trial).plan(trial.aircraft, keep=keep)

    answers = {answer.name: answer for answer in plan.aircraft}  # Flights and refusals.
    names_with_flights = {flight.name for flight in plan.flights}
    refused = [
        (aircraft, refusal, refusal.diagnosis)
        for aircraft in scenario.aircraft
        if isinstance(refusal := answers.get(aircraft.name), Refusal) and refusal.diagnosis
    ]
    for aircraft, refusal, diagnosis in refused[:MAX_REFUSALS]:
        search = _Search(scenario, aircraft.name, names_with_flights, plan_trial, deadline)
        remedies = search.run(Candidates(scenario, aircraft, diagnosis), progress)
        if search.trials:
            answers[aircraft.name] = with_diagnosis_fields(refusal, remedies=remedies)
    return replace(plan, aircraft=tuple(answers.values()))


class _Search:
    """The trials for one aircraft."""

    def __init__(
        self,
        scenario: Scenario,
        name: str,
        names_with_flights: set[str],
        plan_trial: Callable[[Scenario], Plan],
        deadline: float,
    ) -> None:
        self._scenario, self._name, self._must_fly = scenario, name, {name, *names_with_flights}
        self._plan_trial, self._deadline = plan_trial, deadline
        self.trials = 0

    def run(
        self, candidates: Candidates, progress: Callable[[int, int], None]
    ) -> tuple[Remedy, ...]:
        """Try one candidate of each group in turn, and keep at most one remedy from each group.

        A group holds the changes of one kind, such as altitudes or departure times. In some groups
        (`is_largest_change_first`) each candidate is a smaller change than the one before. After a
        success in such a group, its next candidates are tried until one fails, to find the smallest
        change that works. That is cheap, because a successful trial is far quicker than a failed
        one.
        """
        groups = deque(enumerate(candidates.groups()))
        changes_by_group: dict[int, Changes] = {}
        failures_left = MAX_FAILURES
        while groups and failures_left and not is_past(self._deadline):
            index, group = groups.popleft()
            has_room_for_remedy = index in changes_by_group or len(changes_by_group) < MAX_REMEDIES
            if not has_room_for_remedy or (changes := next(group.changes, None)) is None:
                continue
            progress(self.trials, self.trials + failures_left)
            self.trials += 1
            if self._works(changes):
                changes_by_group[index] = changes
                failures_left = min(failures_left, MAX_FAILURES_AFTER_REMEDY)
                if group.is_largest_change_first:
                    groups.appendleft((index, group))
            else:
                failures_left -= 1
                if index not in changes_by_group:
                    groups.append((index, group))
        return tuple(map(Remedy, changes_by_group.values()))

    def _works(self, changes: Changes) -> bool:
        """Return whether this aircraft, and all that had a flight before, now get a flight."""
        time_per_aircraft_s = (self._deadline - time.monotonic()) / len(self._scenario.aircraft)
        budget = min(
            TRIAL_TIME_FRACTION * self._scenario.settings.search.time_budget, time_per_aircraft_s
        )
        try:
            trial = changed(self._scenario, self._name, {**changes, "search.time_budget": budget})
            plan = self._plan_trial(trial)
        except InputError:  # The change contradicts another setting, or a flight that is kept.
            return False
        return self._must_fly <= {flight.name for flight in plan.flights}

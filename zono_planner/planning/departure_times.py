"""Plans for several departure times, since the satellite geometry changes by the hour."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

from zono_planner.errors import InputError
from zono_planner.planning.planner import Planner
from zono_planner.plans.measures import tube_widths
from zono_planner.plans.plan import Plan
from zono_planner.plans.scenario import Aircraft

_MAX_SPAN_HOURS = 144.0
_MAX_INTERVALS = 24
_INTERVAL_MINUTES = (5, 10, 15, 30, 60, 120, 180, 360)


class DelayedPlan(NamedTuple):
    """The plan of a fleet in which every departure is delayed by `delay_s` seconds."""

    delay_s: float
    plan: Plan

    @property
    def length(self) -> float:
        """The sum of the flights' lengths, in metres."""
        return sum(flight.length for flight in self.plan.flights)

    @property
    def greatest_width(self) -> float:
        """The greatest width in metres of any flight's tube, or 0 if the plan has no flights.

        The tube is the region around the route that the aircraft stays in.
        """
        return max((float(tube_widths(flight).max()) for flight in self.plan.flights), default=0.0)


def delays_within(hours: float) -> list[float]:
    """Return evenly spaced delays, in seconds, that start at 0 and span at most `hours`.

    Use the shortest spacing in `_INTERVAL_MINUTES` that gives at most `_MAX_INTERVALS` intervals.
    """
    if not 0 <= hours <= _MAX_SPAN_HOURS:
        raise InputError(f"the span must be from 0 to {_MAX_SPAN_HOURS:g} hours, not {hours:g}")
    minutes = 60 * hours
    interval = next(size for size in _INTERVAL_MINUTES if minutes / size <= _MAX_INTERVALS)
    return [60.0 * interval * count for count in range(math.floor(minutes / interval + 1e-9) + 1)]


def plan_for_each_delay(
    planner: Planner,
    fleet: Sequence[Aircraft],
    delays_s: Sequence[float],
    keep: Plan | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[DelayedPlan]:
    """Plan the fleet for each delay. The flights in `keep` are avoided, and are not delayed."""
    plans = []
    for done, delay_s in enumerate(delays_s):
        progress(done, len(delays_s))
        delayed = [replace(aircraft, departure=aircraft.departure + delay_s) for aircraft in fleet]
        plans.append(DelayedPlan(delay_s, planner.plan(delayed, keep=keep)))
    return plans


def best_of(plans: Sequence[DelayedPlan]) -> DelayedPlan:
    """Return the plan in which the most aircraft have a flight.

    Ties go to the smallest `greatest_width`, and then to the smallest `length`. Widths are rounded
    to 0.1 m and lengths to 1 m. Any remaining tie goes to the first in `plans`.
    """
    return min(
        plans,
        key=lambda delayed: (
            -len(delayed.plan.flights),
            round(delayed.greatest_width, 1),
            round(delayed.length),
        ),
    )

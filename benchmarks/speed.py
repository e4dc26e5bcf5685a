"""A certified query against RRT's uncertified one, in other models, and with no route."""

import time
from dataclasses import replace
from typing import NamedTuple
from unittest.mock import patch

import numpy as np

from benchmarks.hopeless import hopeless
from benchmarks.peer import Peer
from benchmarks.report import table
from benchmarks.trips import cities, flown, trips
from benchmarks.wind import on_an_ordinary_day
from zono_planner import Planner
from zono_planner.arrays import Array
from zono_planner.plans.scenario import Scenario

PATH_BUDGET_S = 1.0
"""The trips were drawn for a turn radius of 50 m, so some have no path. This bounds their cost."""


class Timings(NamedTuple):
    """Processor seconds and lengths, by trip. A refused trip has an infinite length."""

    seconds: Array
    lengths: Array


def timed(scenario: Scenario, like: Scenario) -> Timings:
    """Plan the trips of the scenario `like` with one planner."""
    planner = Planner(scenario)
    with patch("time.monotonic", time.process_time):  # Other load must not use up a budget.
        results = [flown(planner, trip) for trip in trips(like)]
    return Timings(*np.transpose([(result.seconds, result.length) for result in results]))


def rrt_seconds(scenario: Scenario) -> Array:
    """Return the time to RRT's first path, by trip."""
    peer = Peer(scenario)
    return np.array([peer.first_path(trip) for trip in trips(scenario)])


def under_path(scenario: Scenario) -> Scenario:
    """Return the ordinary day under `guidance: path`, with the turn radius that follows from it."""
    day = on_an_ordinary_day(scenario)
    vehicle = replace(day.settings.vehicle, turn_radius=None)
    search = replace(day.settings.search, time_budget=PATH_BUDGET_S)
    settings = replace(day.settings, guidance="path", vehicle=vehicle, search=search)
    return replace(day, settings=settings)


def rows(scenario: Scenario) -> tuple[list[object], list[object]]:
    """Return a city's row in each table."""
    rrt = rrt_seconds(scenario)
    models = (scenario, on_an_ordinary_day(scenario), under_path(scenario))
    calm, day, path = (timed(model, scenario) for model in models)
    usual = np.median(calm.seconds)
    times: list[object] = [scenario.name, f"{1e3 * usual:.1f}", f"{1e3 * np.median(rrt):.1f}"]
    times += [f"{ratio:.1f}" for ratio in np.percentile(calm.seconds / rrt, [50, 90])]
    times += [f"{np.median(other.seconds) / usual:.1f}" for other in (day, path)]
    times.append(", ".join(str(np.isfinite(each.lengths).sum()) for each in (calm, day, path)))
    refusals: list[object] = [scenario.name]
    for blocked in hopeless(scenario, Planner(scenario).plan().flights[0].states):
        result = flown(Planner(blocked), blocked.aircraft[0])
        refusals.append(f"`{result.answer.status.value}`: {1e3 * result.seconds:.0f}")
    return times, refusals


def main() -> None:
    """Print the tables."""
    times, refusals = zip(*map(rows, cities()), strict=True)
    header = ["City", "Query, ms", "RRT, ms", "Query / RRT, median", "90th percentile"]
    header += ["Ordinary day / paper's model", "`path` / paper's model", "Planned in each"]
    table(header, times)
    table(["Refusal, ms", "Goal walled in", "Narrow door", "Wall with gaps"], refusals)


if __name__ == "__main__":
    main()

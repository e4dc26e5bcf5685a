"""Each target for speed beside what is measured."""

import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
import shapely

from benchmarks.cities import generated_scenario
from benchmarks.command import run, write_city
from benchmarks.hopeless import hopeless
from benchmarks.lengths import over_best
from benchmarks.report import SHARED, table
from benchmarks.speed import rrt_seconds, timed, under_path
from benchmarks.trips import cities
from zono_planner import Planner, load_scenario
from zono_planner.plans.scenario import Scenario
from zono_planner.routing.proposer import Proposer

FAULTS = SHARED / "faults" / "plans"
BUDGET_S = 0.5


class Measure(NamedTuple):
    """A measured value, and the most that it should be."""

    name: str
    value: float
    target: float


def long_flights() -> Iterator[Measure]:
    """Time the whole `plan` command for flights of 25 km."""
    with TemporaryDirectory() as name:
        folder = Path(name)
        _, city = write_city(folder, 18_000)
        city.write_text(city.read_text() + "levels: [65, 90, 115]\n")
        cases = {"25 km through a city, three levels": city}
        if (coast := FAULTS / "long_coast.yaml").exists():
            cases["25 km of coast"] = coast
        output = folder / "plan.json"
        paper, _ = run("-m", "zono_planner", "plan", "paper", "-o", output)
        for label, scenario in cases.items():
            seconds, megabytes = run("-m", "zono_planner", "plan", scenario, "-o", output)
            yield Measure(f"`plan` for {label}, over `plan paper`", seconds / paper, 10)
            yield Measure("Its peak memory, MB", megabytes, 500)


def larger_area() -> Iterator[Measure]:
    """Plan one trip in a city of 10 km, and in the square kilometre that holds the trip."""
    large = replace(generated_scenario(0, 10_000.0), aircraft=generated_scenario(0).aircraft)
    area, city = (-500.0, -500.0, 500.0, 500.0), large.city
    near = shapely.intersects(city.footprints, shapely.box(*area))
    few = {key: getattr(city, key)[near] for key in ("footprints", "heights", "forbidden")}
    settings = replace(large.settings, area=area)
    small = replace(large, city=replace(city, bounds=area, **few), settings=settings)
    (small_first, small_next), (large_first, large_next) = map(_first_and_next, (small, large))
    yield Measure("A 1 km trip in 100 times the area: the query", large_next / small_next, 2)
    yield Measure("The same with the map's indexing", large_first / small_first, 2)


def _first_and_next(scenario: Scenario) -> tuple[float, float]:
    """Return the median seconds to make a planner and plan, and to plan once more with it."""
    firsts, nexts = [], []
    for _ in range(9):
        began = time.process_time()
        planner = Planner(scenario)
        if not planner.plan().ok:
            raise RuntimeError("the trip has no plan")
        planned = time.process_time()
        planner.plan()
        firsts.append(planned - began)
        nexts.append(time.process_time() - planned)
    return median(firsts), median(nexts)


def queries() -> Iterator[Measure]:
    """Compare queries with RRT, with those under `path`, and with those at finer resolutions."""
    for scenario in cities():
        calm, path = timed(scenario, scenario), timed(under_path(scenario), scenario)
        usual, slow = np.percentile(calm.seconds / rrt_seconds(scenario), [50, 90])
        yield Measure(f"{scenario.name}: a query over RRT, median", usual, 2)
        yield Measure(f"{scenario.name}: the same, 90th percentile", slow, 6)
        ratio = np.median(path.seconds) / np.median(calm.seconds)
        yield Measure(f"{scenario.name}: `path` over the paper's model", ratio, 4)
        length = np.percentile(over_best(scenario)[0], 90, method="lower")
        yield Measure(f"{scenario.name}: length over the best, 9 trips of 10", length, 1.05)


def early_refusal() -> Iterator[Measure]:
    """Count the searches before a wind is refused."""
    scenario = load_scenario("paper")
    settings = replace(scenario.settings, wind=replace(scenario.settings.wind, speed=14.0))
    with patch.object(Proposer, "search", autospec=True, side_effect=Proposer.search) as search:
        Planner(replace(scenario, settings=settings)).plan(scenario.aircraft)
    yield Measure("Searches before too much wind is refused", search.call_count, 0)


def overruns() -> Iterator[Measure]:
    """Give a short budget to trips that need more, with the search for remedies and a spare."""
    paper = load_scenario("paper")
    cases = list(hopeless(paper, Planner(paper).plan().flights[0].states))
    cases += [load_scenario(path) for path in sorted(FAULTS.glob("long_*.yaml"))]
    cases += [load_scenario(path) for path in FAULTS.glob("ring.yaml")]
    worst = -math.inf
    for scenario in cases:
        settings = scenario.settings
        search = replace(settings.search, time_budget=BUDGET_S)
        gnss = replace(settings.gnss, spare_satellites=1)
        planner = Planner(replace(scenario, settings=replace(settings, search=search, gnss=gnss)))
        began = time.process_time()
        with patch("time.monotonic", time.process_time):  # Other load must not end it early.
            planner.plan()
        worst = max(worst, time.process_time() - began - BUDGET_S)
    yield Measure(f"Seconds past a budget of {BUDGET_S} s, worst of {len(cases)}", worst, 0.2)


def main() -> None:
    """Print the table."""
    parts = (long_flights, larger_area, early_refusal, overruns, queries)
    rows = (
        [name, f"{value:.3g}", f"{target:g}", "yes" if value <= target else "**no**"]
        for part in parts
        for name, value, target in part()
    )
    table(["Measure", "Measured", "At most", "Met"], rows)


if __name__ == "__main__":
    main()

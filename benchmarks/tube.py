"""The compiled tube against the tests' oracles: for speed, and in wind for tightness."""

import timeit
from dataclasses import replace
from time import process_time

import numpy as np

from benchmarks.cities import generated_scenario
from benchmarks.report import table
from benchmarks.wind import on_an_ordinary_day
from support.literal import literal_sets, position_support, satellites_along
from support.ordinary_day import exact_reach
from zono_planner import Aircraft, Planner, Pose, load_scenario
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.cross_section import AXES


def long_flight(*, is_windy: bool = False) -> tuple[Scenario, Flight]:
    """Return 5,000 steps of circling in the open, with a bias on every satellite."""
    scenario = on_an_ordinary_day(generated_scenario(0)) if is_windy else generated_scenario(0)
    settings = replace(
        scenario.settings, altitude=200, gnss=replace(scenario.settings.gnss, bias_floor=1.0)
    )
    scenario = replace(scenario, settings=settings)
    circler = Aircraft("uas1", Pose(0, 0, 0), Pose(0, 0, 0), hold=5000 * settings.model.dt)
    return scenario, Planner(scenario).plan(circler).flights[0]


def compiled(scenario: Scenario, flight: Flight, steps: int) -> float:
    """Return the seconds in which the compiled tube takes so many steps."""
    certifier = Certifier(scenario)
    timer = timeit.Timer(lambda: certifier.uncertainty_at(flight, steps), timer=process_time)
    return min(timer.repeat(30, 1))


def tightness() -> list[str]:
    """Return the tube of `paper-windy` over the exact linear reach."""
    scenario = load_scenario("paper-windy")
    [flight] = Planner(scenario).plan().flights
    reach = ((flight.tube - flight.states[:, None, :2]) @ AXES.T).max(axis=1)
    exact = exact_reach(scenario, flight, AXES)
    radii, each = reach.max(axis=1) / exact.max(axis=1), reach / exact
    return [f"{r.min():.2f}, {np.median(r):.2f}, {r.max():.2f}" for r in (radii, each)]


def main() -> None:
    """Print the tables. Each side takes the same bias bounds and finds gains, sets and supports."""
    scenario, flight = long_flight()
    satellites = satellites_along(scenario, flight)

    def literal() -> None:
        for _, (sigma, generators, _) in zip(
            range(501), literal_sets(scenario, flight, satellites), strict=False
        ):
            position_support(sigma, generators, flight.alphas[0], AXES)

    rows = [
        (
            "The paper's, literal, in NumPy",
            500,
            min(timeit.repeat(literal, "", process_time, 3, 1)),
        ),
        *(("Compiled, the paper's model", n, compiled(scenario, flight, n)) for n in (500, 5000)),
        ("Compiled, an ordinary day", 5000, compiled(*long_flight(is_windy=True), 5000)),
    ]
    print(
        f"{np.median((flight.bias_bounds > 0).sum(axis=1)):.0f} biased satellites at each step.\n"
    )
    table(
        ["Recursion", "Steps", "Per step, µs"], ([r, n, f"{1e6 * t / n:.2f}"] for r, n, t in rows)
    )
    table(["Radius over the exact: least, median, most", "Along each direction"], [tightness()])


if __name__ == "__main__":
    main()

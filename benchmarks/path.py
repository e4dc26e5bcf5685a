"""`guidance: path` with real airframes on measured days: which get a plan, and whether it holds."""

import csv
import math
import sys
import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from benchmarks.cities import generated_scenario
from benchmarks.real_errors import fly_in
from benchmarks.receivers import OPEN, logged
from benchmarks.report import SHARED, real_scenarios, table
from support.outside import fly, outside_hulls
from zono_planner import Aircraft, Planner, Pose, load_scenario, validate
from zono_planner.plans.measures import tube_widths
from zono_planner.plans.plan import Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.receiver.residuals import measure_residuals
from zono_planner.settings.convert import settings_from
from zono_planner.settings.sections import GnssSettings, Origin
from zono_planner.world.city import City

AIRFRAMES = {
    "Foam survey plane": {"speed": 17, "min_speed": 14, "max_speed": 20, "max_bank_deg": 35},
    "Quadplane": {"speed": 23, "min_speed": 18, "max_speed": 28, "max_bank_deg": 40},
    "Agile quadplane": {"speed": 23, "min_speed": 15, "max_speed": 30, "max_bank_deg": 55},
    "Delivery aircraft": {"speed": 29, "min_speed": 24, "max_speed": 34, "max_bank_deg": 30},
}
DIRECTIONS = range(0, 360, 45)
UNDER_120 = (60.0, 85.0, 110.0)
"""The levels. With the vertical margin, the highest stays under 120 m. The ends are on it."""
KNOT = 1852 / 3600
RECEIVER = ("range_rate_variance", "reflected_rate_variance", "slow_error")


def city(name: str) -> Scenario:
    """Return a shared city's scenario."""
    return load_scenario(SHARED / "scenarios" / f"{name}.yaml")


def on_any_course(scenario: Scenario) -> Scenario:
    """Leave the course at the goal open. The cities' own were chosen for a turn radius of 50 m."""
    fleet = (replace(one, goal=replace(one.goal, yaw=None)) for one in scenario.aircraft)
    return replace(scenario, aircraft=tuple(fleet))


def in_the_field(scenario: Scenario, vehicle: dict[str, Any], wind: dict[str, Any]) -> Scenario:
    """Return a scenario's place and trip under `preset: field`, with levels under 120 m."""
    own = scenario.settings
    keys = {"preset": "field", "guidance": "path", "vehicle": vehicle, "levels": list(UNDER_120)}
    settings = settings_from(keys | {"wind": {"error": 2, "gust_time": 8, **wind}})
    gnss = replace(settings.gnss, file=own.gnss.file, time=own.gnss.time)
    kept = {"area": own.area, "map": own.map, "graph": own.graph, "altitude": UNDER_120[-1]}
    return replace(on_any_course(scenario), settings=replace(settings, gnss=gnss, **kept))


def on_a_gusty_day(scenario: Scenario, from_deg: float) -> Scenario:
    """Return a scenario with the wind, aircraft and receiver of `paper-gusty`, and three levels."""
    day, own = load_scenario("paper-gusty").settings, scenario.settings
    settings = replace(
        own, guidance="path", wind=replace(day.wind, from_deg=from_deg),
        vehicle=replace(day.vehicle, vertical_margin=own.vehicle.vertical_margin),
        model=day.model, control=day.control, risk=day.risk,
        gnss=replace(own.gnss, **{key: getattr(day.gnss, key) for key in RECEIVER}),
        levels=(own.altitude, own.altitude + 25, own.altitude + 50),
    )  # fmt: skip
    return replace(on_any_course(scenario), settings=settings)


def planned(scenario: Scenario) -> Plan:
    """Plan, and say why if there is no plan."""
    plan = Planner(scenario).plan(remedies=False)
    for answer in (answer for answer in plan.aircraft if answer.status != "ok"):
        vehicle, wind = scenario.settings.vehicle, scenario.settings.wind
        print(f"{scenario.name}, {vehicle.speed:g} m/s, {wind}: {answer.message}", file=sys.stderr)
    return plan


def can_be_flown(scenario: Scenario) -> bool:
    """Return whether the peak wind is within the physical limit."""
    return scenario.settings.peak_wind < 0.9 * scenario.settings.vehicle.speed


def half_widths(plans: list[Plan]) -> list[str]:
    """Return the median and the greatest half-width across the path."""
    widths = [tube_widths(flight) / 2 for plan in plans for flight in plan.flights]
    return [f"{size(np.concatenate(widths)):.1f}" for size in (np.median, np.max) if widths]


def measured_days() -> Iterator[list[object]]:
    """Yield each airframe's plans on the 20 measured days, and in 12 knots gusting 20."""
    with open(SHARED / "data/wind/city_days.csv") as file:
        rows = list(csv.DictReader(file))
    days = [{key: float(row[key]) for key in ("speed", "from_deg", "gust")} for row in rows]
    # A reported gust is taken to be three deviations above the mean.
    report = {"speed": 12 * KNOT, "from_deg": 270, "gust": 8 * KNOT / 3}
    atlanta = city("atlanta")
    country = replace(atlanta, city=City.empty(atlanta.city.frame), name="open country")
    for name, vehicle in AIRFRAMES.items():
        row: list[object] = [name]
        for place, winds in ((country, days), (atlanta, days), (atlanta, [report])):
            flyable = [s for w in winds if can_be_flown(s := in_the_field(place, vehicle, w))]
            row.append(f"{sum(planned(scenario).ok for scenario in flyable)} of {len(flyable)}")
        yield row


def all_round() -> Iterator[list[object]]:
    """Yield each city's plans on the day of `paper-gusty`, from eight directions."""
    generated = [[generated_scenario(seed) for seed in range(5)], [load_scenario("paper")]]
    for cities in (*generated, *([load_scenario(path)] for path in real_scenarios())):
        began = time.process_time()
        plans = [planned(on_a_gusty_day(one, angle)) for one in cities for angle in DIRECTIONS]
        name = cities[0].name if len(cities) == 1 else f"{len(cities)} generated cities"
        seconds = (time.process_time() - began) / len(plans)
        count = f"{sum(plan.ok for plan in plans)} of {len(plans)}"
        yield [name, count, *half_widths(plans), f"{seconds:.2f}"]


def worst_cases(flights: int = 100_000) -> Iterator[list[object]]:
    """Yield what `validate --bias worst` finds. Half of its flights have λ = 0, and half λ = 1."""
    upwind = on_a_gusty_day(city("tokyo"), 80)
    for scenario in (load_scenario("paper-gusty"), on_a_gusty_day(city("atlanta"), 250), upwind):
        plan = planned(scenario)
        [report] = validate(scenario, plan, flights, bias="worst").aircraft
        times = " to ".join(f"{seconds:.0f}" for seconds in plan.flights[0].times[-1])
        yield [
            scenario.name,
            flights,
            report.left_tube,
            report.left_times,
            report.collisions,
            times,
        ]


def healthy_flights(flights: int = 200) -> Iterator[list[object]]:
    """Yield the alarms and exits of `Onboard` in a simulator that shares none of its code."""
    scenario = load_scenario("paper-gusty")
    [flight] = planned(scenario).flights
    for weathervane in (0.0, 1.0):
        alarms = exits = 0
        for seed in range(flights):
            progress: list[float] = []
            track, _, reports = fly(
                scenario, flight, seed, weathervane=weathervane, speed_lag=1 + 4 * (seed % 2),
                progress=progress,
            )  # fmt: skip
            alarms += not all(report.ok for report in reports)
            exits += bool(outside_hulls(flight, track, progress).any())
        yield [weathervane, flights, alarms, exits]


def real_errors(flights: int = 50) -> Iterator[list[object]]:
    """Yield how flights through `Onboard` fare with the errors of each open-sky log."""
    wind = {"speed": 6, "from_deg": 250, "error": 2, "gust": 1.6, "gust_time": 8}
    keys = {"preset": "field", "guidance": "path", "wind": wind}
    keys["vehicle"] = {"speed": 18, "max_bank_deg": 45}
    for name in OPEN:
        log, track = logged(name)
        errors = measure_residuals(log, track, GnssSettings(elevation_mask_deg=9))
        for systems in ("G", "GECJ"):
            place, gnss = Origin(*track.places[0].tolist()), {"gnss": {"systems": systems}}
            shares, alarms, *_ = np.array(fly_in(log.sky, place, errors, keys | gnss, flights)).T
            yield [
                name,
                systems,
                len(shares),
                (shares > 1).sum(),
                f"{shares.max():.2f}",
                int(alarms.sum()),
            ]


def crossing_fleet(count: int = 10) -> Scenario:
    """Return aircraft that leave together from a circle, each for the opposite side."""
    scenario = on_a_gusty_day(generated_scenario(0, 2000.0), 250)
    fleet = []
    for number in range(count):
        bearing = math.pi * (2 * number + 0.5 * (number % 2)) / count
        x, y = 900 * math.cos(bearing), 900 * math.sin(bearing)
        ends = Pose(x, y, bearing + math.pi, 130.0), Pose(-x, -y, None, 130.0)
        fleet.append(Aircraft(f"uas{number + 1}", *ends))
    traffic = replace(scenario.settings.traffic, max_delay=600.0, delay_step=20.0)
    settings = replace(scenario.settings, levels=(130.0, 145.0, 160.0), traffic=traffic)
    return replace(scenario, settings=settings, aircraft=tuple(fleet))


def fleet_rows() -> Iterator[list[object]]:
    """Yield the fleet's plans, and its flights with every aircraft in a wind of its own."""
    scenario, began = crossing_fleet(), time.process_time()
    plan = planned(scenario)
    seconds = time.process_time() - began
    report = validate(scenario, plan, 200, bias="worst")
    yield [
        f"{len(plan.flights)} of {len(plan.aircraft)}", f"{seconds:.1f}",
        f"{max(flight.departure for flight in plan.flights):.0f}",
        sum(one.aircraft_collisions for one in report.aircraft),
        f"{min(one.least_separation for one in report.aircraft):.1f}", report.passed,
    ]  # fmt: skip


PARTS = {
    measured_days: ["Airframe", "Open country", "Atlanta", "Atlanta, 12 knots gusting 20"],
    all_round: ["City", "Plans", "Median half-width, m", "Greatest, m", "Mean time, s"],
    worst_cases: ["Plan", "Flights", "Left the tube", "Left their times", "Collided", "Arrival, s"],
    healthy_flights: ["λ", "Flights", "With an alarm", "Left the tube"],
    real_errors: ["Log", "Systems", "Flights", "Exits", "Most of the tube used", "Alarms"],
    fleet_rows: ["Plans", "Time, s", "Longest delay, s", "Collisions", "Least gap, m", "Passed"],
}


def main() -> None:
    """Print the tables, or those that are named on the command line."""
    for rows, heading in PARTS.items():
        if rows.__name__ in sys.argv[1:] or len(sys.argv) == 1:
            table(heading, rows())


if __name__ == "__main__":
    main()

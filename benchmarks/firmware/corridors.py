"""Exported missions of `guidance: autopilot` on firmware, in gusts and with a misled receiver.

    python -m benchmarks.firmware.corridors [FIRST_SEED [ARDUPLANE_FLIGHTS PX4_FLIGHTS [FOLDER]]]

Each seed draws a route across Atlanta, a wind and a tuning. The seeds below 200 were used to set
the corridor's margins. Plans, missions, logs and true tracks are kept in FOLDER, if one is given.
"""

import json
import logging
import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing
from dataclasses import replace
from functools import cache
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely
from click.testing import CliRunner

from benchmarks.corridors import atlanta
from benchmarks.firmware.lockstep import isolate
from benchmarks.firmware.mission_flight import MissionFlight
from benchmarks.firmware.simulators import SIMULATORS, ArduPlane, Simulator, patiently
from benchmarks.report import table
from zono_planner import Aircraft, Planner, Pose
from zono_planner.arrays import Array
from zono_planner.cli.main import main as command_line
from zono_planner.corridor.fix_bound import FixErrorBound
from zono_planner.formats.exports.items import Command, Frame, Item, Mission
from zono_planner.formats.exports.mission import waypoint_steps
from zono_planner.formats.exports.mission_files import waypoints_text
from zono_planner.plans.measures import left_normals, swept_tube, tube_widths
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.tube.cross_section import AXES

RUN_IN = 1300.0
"""Metres from home to the route's start, in line with it. The rig has no buildings to hit."""
PUSH = 0.95
"""The share of the bound by which the receiver's fix is moved."""
PUSH_RATE = 1.0
"""Metres a second by which the error may grow. A faster one is rejected by the autopilot."""


_city = cache(atlanta)


def drawn_plan(seed: int) -> tuple[Scenario, Plan]:
    """Return the first route that plans, of those drawn for a seed. Every third one climbs."""
    rng, city = np.random.default_rng(seed), _city()
    wind = replace(city.settings.wind, from_deg=float(rng.integers(360)))
    scenario = replace(city, settings=replace(city.settings, wind=wind))
    planner = Planner(scenario)
    towers = shapely.multipolygons(city.city.footprints[city.city.tops > 70])
    while True:
        start, goal = rng.uniform((-700, -1000), (700, 1300), (2, 2))
        is_open = shapely.distance(towers, shapely.points([start, goal])).min() > 250
        if not (is_open and 900 < math.dist(start, goal) < 1400):
            continue
        direct = math.atan2(*(goal - start)[::-1])
        ends = (
            Pose(*start.tolist(), direct + rng.uniform(-2, 2), 100.0 if seed % 3 else 75.0),
            Pose(*goal.tolist(), direct + rng.uniform(-1.5, 1.5)),
        )
        if (plan := planner.plan(Aircraft("uas", *ends))).ok:
            return scenario, plan


def own_mission(scenario: Scenario, flight: Flight) -> Mission:
    """Return a user's mission: a take-off in line with the route, and a landing beyond it."""
    frame = scenario.city.frame

    def at(command: Command, row: int, ahead: float, altitude: float, first: float = 0) -> Item:
        x, y, course = flight.states[row]
        place = x + ahead * math.cos(course), y + ahead * math.sin(course)
        lon, lat = frame.to_lon_lat(place).tolist()
        return Item(command, Frame.ABOVE_HOME, (first, 0, 0, 0), lat, lon, altitude)

    items = (
        at(Command.TAKE_OFF, 0, 300 - RUN_IN, flight.altitudes[0], first=15),
        at(Command.WAYPOINT, 0, 0, 100),
        at(Command.WAYPOINT, -1, 600, 50),
        at(Command.LAND, -1, 1400, 0),
    )
    return Mission(at(Command.WAYPOINT, 0, -RUN_IN, 0), items, None)


class Push:
    """Moves the fix across the route, toward the bound at the true place, away from the turns."""

    def __init__(self, scenario: Scenario, flight: Flight, side: int) -> None:
        self._bound, self._flight, self._side = FixErrorBound(scenario), flight, side
        self._left, self._error = left_normals(flight), np.zeros(2)
        self.shares: list[float] = []

    def error(self, place: Array, seconds: float) -> Array:
        """Return the fix less the truth, after so many more seconds."""
        flight = self._flight
        row = int(np.hypot(*(flight.states[:, :2] - place[:2]).T).argmin())
        when = flight.timeline(0.0).mid_times[row]
        [supports] = self._bound.supports(place[:2], 5 * (flight.altitudes[row] // 5), when)
        supports = np.minimum(supports, 50.0)
        across = self._side * self._left[row]
        wanted = across * PUSH / (abs(AXES @ across) / supports).max()
        change = wanted - self._error
        self._error += change * min(1.0, PUSH_RATE * seconds / (np.hypot(*change) + 1e-9))
        self._error /= max((share := (abs(AXES @ self._error) / supports).max()) / PUSH, 1.0)
        if 0 < row < flight.steps:
            self.shares.append(min(share, PUSH))
        return self._error


def tuning(kind: type[Simulator], seed: int) -> Mapping[str, float]:
    """Return parameters at an end of the documented range, and those that switch the fence on."""
    if kind is not ArduPlane:
        return {"FW_R_LIM": 45.0, "FW_AIRSPD_MAX": 25.0, "GF_ACTION": 1}
    return {
        "NAVL1_PERIOD": (10, 17, 15, 17)[seed % 4],
        "ROLL_LIMIT_DEG": (45, 45, 45, 65, 65)[seed % 5],
        "FENCE_ENABLE": 1, "FENCE_TYPE": 4, "FENCE_ACTION": 0,
    }  # fmt: skip


def true_shares(flight: Flight, track: Array) -> Array:
    """Return for each (n, 2) place its distance from the route over the corridor's, that way."""
    route, corridor = (
        shapely.LineString(flight.states[:, :2]),
        shapely.union_all(swept_tube(flight)),
    )
    feet = shapely.get_coordinates(route.interpolate(route.project(shapely.points(track))))
    offsets = np.hypot(*(track - feet).T)
    far = feet + 300 * (track - feet) / (offsets[:, None] + 1e-9)
    exits = shapely.intersection(
        shapely.linestrings(np.stack([feet, far], axis=1)), corridor.boundary
    )
    return np.nan_to_num(offsets / shapely.distance(shapely.points(feet), exits))


def run(*arguments: object) -> str:
    """Run the command line, and return what it printed."""
    result = CliRunner().invoke(command_line, list(map(str, arguments)), catch_exceptions=False)
    if result.exit_code > 1:
        raise RuntimeError(result.output)
    return result.stdout


def fly(kind: type[Simulator], seed: int, folder: Path) -> list[object]:
    """Plan, export, fly and review one route, and return its row."""
    scenario, plan = drawn_plan(seed)
    [flight], stem = plan.flights, folder / f"{kind.name}-{seed}"
    files = {end: stem.with_suffix(f".{end}") for end in ("json", "txt", "waypoints", "tlog")}
    plan.save(files["json"])
    files["txt"].write_text(waypoints_text(own_mission(scenario, flight)))
    run("export", files["json"], "--into", files["txt"], "--fence", "-o", files["waypoints"])
    push, parameters = Push(scenario, flight, side=(-1) ** (seed // 2)), tuning(kind, seed)
    heading_deg = 90 - math.degrees(flight.states[0, 2])
    goal = 2 + len(waypoint_steps(flight, flight.arrival_step))
    sortie = MissionFlight(kind, scenario, files["waypoints"], parameters, seed, heading_deg)
    with closing(sortie):
        sortie.upload_fence(stem.with_suffix(".fence.waypoints"))
        sortie.fly(push.error, until=lambda: sortie.item > goal, more_s=5.0)
        files["tlog"].write_bytes(sortie.simulator.log)
    track = np.array(sortie.track)
    np.save(stem.with_suffix(".npy"), track)
    route = shapely.LineString(flight.states[:, :2])
    along = route.project(shapely.points(track[:, 1:3]))
    # From abeam the start, which is item 3, until abeam the goal. The run-in may cross the route.
    is_past_start, is_past_goal = (
        (track[:, -1] >= number)
        & ((track[:, 1:3] - (x, y)) @ (np.cos(course), np.sin(course)) >= 0)
        for number, (x, y, course) in ((3, flight.states[0]), (goal + 1, flight.states[-1]))
    )
    flown = slice(is_past_start.argmax(), is_past_goal.argmax() or None)
    track, along = track[flown], along[flown]
    shares = true_shares(flight, track[:, 1:3])
    stations = route.project(shapely.points(flight.states[:, :2]))
    height_error = abs(track[:, 3] - np.interp(along, stations, flight.altitudes)).max()
    estimated = true_shares(flight, track[:, 1:3] + track[:, 4:6]).max()
    review = json.loads(run("review", files["tlog"], files["json"], "--json"))
    return [
        *(kind.name, seed, parameters.get("NAVL1_PERIOD", "–"), f"{flight.length:.0f}", goal - 2),
        *(f"{np.median(tube_widths(flight)) / 2:.1f}", f"{np.mean(push.shares):.0%}"),
        *(f"{shares.max():.0%}", sortie.breaches, f"{height_error:.1f}"),
        f"{review['tube_share']:.0%}, {estimated:.0%}",
        f"{review['height_error']:.1f}",
        f"{math.dist(wind_of(review['wind']), sortie.mean_wind(track[[0, -1], 0])):.1f}",
    ]


def wind_of(reported: Mapping[str, float]) -> tuple[float, float]:
    """Return the air's velocity, east and north."""
    bearing = math.radians(reported["from_deg"])
    return -reported["speed"] * math.sin(bearing), -reported["speed"] * math.cos(bearing)


def main() -> None:
    """Print a row for each flight."""
    if not any(os.environ.get(kind.variable) for kind in SIMULATORS):
        sys.exit(f"set {' or '.join(kind.variable for kind in SIMULATORS)} to a simulator's path")
    isolate()
    logging.disable(logging.WARNING)
    first, *counts = map(int, [*sys.argv[1:4], *("200", "20", "6")[len(sys.argv) - 1 :]])

    def rows(folder: Path) -> Iterator[list[object]]:
        for kind, count in zip(SIMULATORS, counts, strict=True):
            for seed in range(first, first + count) if os.environ.get(kind.variable) else ():
                yield patiently(fly, kind, seed, folder)

    header = (
        "Autopilot", "Seed", "`NAVL1_PERIOD`", "Length, m", "Waypoints", "Median half-width, m",
        "Fix error, of its bound", "Corridor used", "Fence breaches", "Height error, m",
        "`review`'s share, and that of truth plus fix error", "`review`'s height error, m",
        "`review`'s wind is off by, m/s",
    )  # fmt: skip
    with TemporaryDirectory() as scratch:
        table(header, rows(Path([*sys.argv[4:], scratch][0])))


if __name__ == "__main__":
    main()

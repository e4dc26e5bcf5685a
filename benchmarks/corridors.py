"""Corridors of `guidance: autopilot` across Atlanta, and real fixes against their bound."""

import logging
import math
import time
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely

from benchmarks.receivers import FIELD, LOGS, logged
from benchmarks.report import SHARED, table
from zono_planner import Aircraft, Planner, Pose, load_scenario
from zono_planner.corridor.fix_bound import FixErrorBound
from zono_planner.formats.exports.mission import waypoint_steps
from zono_planner.formats.maps import read_map
from zono_planner.plans.measures import tube_widths
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import Limits
from zono_planner.timescales import WEEK_S, utc_time
from zono_planner.tube.cross_section import AXES

ATLANTA = f"""
preset: field
guidance: autopilot
origin: {{lat: 33.7544247, lon: -84.3950842}}
area: [-852, -1537, 1400, 1538]
map: {{file: {SHARED}/data/maps/atlanta_downtown.geojson, default_height: 15}}
altitude: 100
gnss:
  file: {SHARED}/data/gnss/ESBC00DNK_R_20201770000_01D_MN.rnx.gz
  time: 2020-06-25T12:00:00Z
wind: {{speed: 5, error: 1, gust: 1.5, gust_time: 8}}
vehicle: {{speed: 20, max_bank_deg: 45}}
"""
CROSSINGS = (
    ((-600, -1400), (-600, 1400)),
    ((0, -1400), (0, 1400)),
    ((700, -1400), (700, 1450)),
    ((-750, -1400), (1100, 1400)),
    ((1100, -1400), (-750, 1400)),
    ((-800, -400), (1200, -400)),
    ((-800, 100), (1200, 100)),
    ((-800, 700), (1200, 700)),
)
DRIVE, ANTENNA_HEIGHT_M = "tst2021_f9p", 2.0


def atlanta() -> Scenario:
    """Return the city, with all constellations."""
    with TemporaryDirectory() as folder:
        Path(folder, "atlanta.yaml").write_text(ATLANTA)
        return load_scenario(Path(folder, "atlanta.yaml"))


def crossings() -> Iterator[list[object]]:
    """Yield a row for each route across the map."""
    planner = Planner(atlanta())
    for start, goal in CROSSINGS:
        course = math.atan2(goal[1] - start[1], goal[0] - start[0])
        began = time.process_time()
        [flight] = planner.plan(Aircraft("uas", Pose(*start, course), Pose(*goal))).aircraft
        seconds = f"{time.process_time() - began:.1f}"
        if not isinstance(flight, Flight):
            yield [f"{start} to {goal}", flight.status, *"–––", seconds]
            continue
        half_widths, count = tube_widths(flight) / 2, len(waypoint_steps(flight, flight.steps))
        yield [
            *(f"{start} to {goal}", f"{flight.length:.0f}", f"{flight.length / count:.0f}"),
            *(f"{np.median(half_widths):.1f}", f"{half_widths.max():.1f}", seconds),
        ]


def own_fixes() -> Iterator[list[object]]:
    """Yield a row for each receiver, over the epochs at which the car is among mapped buildings."""
    log, truth = logged(DRIVE)
    city = read_map(LOGS / DRIVE / "buildings.geojson", FIELD.map, None, Limits()).city
    buildings, start = shapely.multipolygons(city.footprints), log.epochs[0].stamp
    settings = replace(FIELD, gnss=replace(FIELD.gnss, time=utc_time(start)))
    bound = FixErrorBound(Scenario(settings, city, log.sky))
    for path in sorted(SHARED.glob("data/own_fixes/*.csv")):
        week, seconds, lat, lon = np.loadtxt(path, delimiter=",", skiprows=1, usecols=range(4)).T
        times = week * WEEK_S + seconds
        known = [(row, found[0]) for row, when in enumerate(times) if (found := truth.at(when))]
        rows = [row for row, _ in known]
        places = city.frame.from_lon_lat([(place.lon, place.lat) for _, place in known])
        errors = city.frame.from_lon_lat(np.column_stack([lon, lat])[rows]) - places
        supports = bound.supports(places, ANTENNA_HEIGHT_M, times[rows] - start)
        points = shapely.points(places)
        is_mapped = buildings.convex_hull.buffer(-10).contains(points) & buildings.dwithin(
            points, 50
        )
        is_bounded = is_mapped & np.isfinite(supports).all(axis=1)
        is_inside = (abs(errors @ AXES.T) <= supports).all(axis=1)[is_bounded]
        yield [
            *(path.stem, is_mapped.sum(), is_bounded.sum(), is_inside.sum()),
            f"{np.median(np.hypot(*errors[is_bounded].T)):.1f}",
            f"{np.median(supports[is_bounded].max(axis=1)):.0f}",
        ]


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    header = "Route", "Length, m", "Metres per waypoint", "Median half-width, m", "Greatest, m"
    table([*header, "Seconds"], crossings())
    header = "Receiver", "Mapped epochs", "With a bound", "Inside it", "Median error, m"
    table([*header, "Median bound, m"], own_fixes())

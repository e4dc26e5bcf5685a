"""Users' missions on firmware, against the corridors that `check` gives them.

    python -m benchmarks.firmware.checked

One mission has sharp turns, loiters and a landing. The other is a delivery across Atlanta with a
tower put on its way, which is mended first.
"""

import json
import logging
import math
import os
import sys
from collections.abc import Iterator, Mapping
from contextlib import closing
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import shapely

from benchmarks.corridors import ATLANTA
from benchmarks.firmware.corridors import run
from benchmarks.firmware.lockstep import isolate
from benchmarks.firmware.mission_flight import MissionFlight
from benchmarks.firmware.simulators import SIMULATORS, ArduPlane, Px4, Simulator, patiently
from benchmarks.report import SHARED, table
from zono_planner import load_scenario
from zono_planner.arrays import Array
from zono_planner.corridor.corridor import cross_sections
from zono_planner.formats.exports.items import Command, Frame, Item, Mission
from zono_planner.formats.exports.mission_files import waypoints_text
from zono_planner.formats.exports.mission_reader import read_mission
from zono_planner.missions.checking import MissionChecker
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import Limits

CIRCUIT = (
    (Command.TAKE_OFF, 0, 300, 40, (15, 0, 0, 0)),
    (Command.WAYPOINT, 0, 800, 70, (0, 0, 0, 0)),
    (Command.WAYPOINT, 500, 800, 70, (0, 0, 0, 0)),
    (Command.WAYPOINT, 500, 740, 70, (0, 0, 0, 0)),
    (Command.WAYPOINT, 100, 740, 70, (0, 0, 0, 0)),
    (Command.WAYPOINT, 600, 400, 90, (0, 0, 0, 0)),
    (Command.LOITER_TIME, 600, -100, 90, (30, 0, -90, 0)),
    (Command.WAYPOINT, 300, -700, 90, (0, 0, 0, 0)),
    (Command.LOITER_TO_ALTITUDE, -80, -900, 50, (1, 80, 0, 1)),
    (Command.LAND, 0, 0, 0, (0, 0, 0, 0)),
)
"""The command, east, north, altitude and parameters of each item."""
TOWER, DROP = shapely.box(-10, 380, 30, 420), (200, 1100)


def no_error(place: Array, seconds: float) -> Array:
    """Leave the receiver's fix true."""
    return np.zeros(2)


def envelope_figures(scenario: Scenario, path: Path, track: Array) -> list[str]:
    """Return the least room of a true track in the guidance's envelope, and its height beyond it.

    The fix is true, so the bound on its error is left out of the corridor. Each sample is held
    against the legs to its own item and to the one before.
    """
    legs = MissionChecker(scenario).check(read_mission(path, Limits())).legs
    track, rooms, excesses = track[track[:, 3] > 5], [], []
    for number in np.unique(track[:, -1]):
        near = [leg for leg in legs if number in leg.source[:2] or leg.source.end == number - 1]
        if not near:
            continue
        hulls, bands = [], []
        for leg in near:
            tracking, own = leg.corridor.tracking, leg.station_slice
            corners = cross_sections(tracking.stations.positions[own, :2], tracking.supports[own])
            hulls += [
                *shapely.convex_hull(shapely.linestrings(np.hstack([corners[:-1], corners[1:]])))
            ]
            bands += tracking.altitudes[own][1:].tolist()
        samples, region = track[track[:, -1] == number], shapely.union_all(hulls)
        points = shapely.points(samples[:, 1:3])
        rooms.append(
            (np.where(region.covers(points), 1, -1) * region.boundary.distance(points)).min()
        )
        sample, hull = shapely.STRtree(hulls).query(points, "intersects")
        lows, highs = np.array(bands)[hull].T
        least = np.full(len(samples), np.inf)
        np.minimum.at(
            least, sample, np.maximum(lows - samples[sample, 3], samples[sample, 3] - highs)
        )
        excesses.append(least[np.isfinite(least)].max(initial=0.0))
    return [f"{min(rooms):.1f}", f"{max(excesses):.1f}"]


def circuit(
    kind: type[Simulator], parameters: Mapping[str, float], seed: int, folder: Path
) -> list[object]:
    """Fly the circuit in open country, and return its row."""
    text = "\n".join(line for line in ATLANTA.splitlines() if not line.startswith("map"))
    (folder / "open.yaml").write_text(
        text.replace("speed: 5,", f"speed: 5, from_deg: {seed * 100},")
    )
    scenario, path = load_scenario(folder / "open.yaml"), folder / "circuit.waypoints"
    items = []
    for command, east, north, altitude, values in ((Command.WAYPOINT, 0, 0, 0, (0,) * 4), *CIRCUIT):
        lon, lat = scenario.city.frame.to_lon_lat((east, north)).tolist()
        items.append(Item(command, Frame.ABOVE_HOME, values, lat, lon, altitude))
    path.write_text(
        waypoints_text(Mission(items[0], (items[1], Item.airspeed(20), *items[2:]), None))
    )
    with closing(MissionFlight(kind, scenario, path, parameters, seed)) as sortie:
        sortie.fly(
            no_error, lambda: sortie.item > len(CIRCUIT) and sortie.simulator.truth.height < 5
        )
    tuning = ", ".join(f"{name} {value:g}" for name, value in parameters.items())
    return [
        "circuit",
        kind.name,
        tuning,
        *envelope_figures(scenario, path, np.array(sortie.track)),
        "–",
    ]


def delivery(folder: Path) -> list[object]:
    """Mend the delivery, fly it on a quadplane, and return its row."""
    given, mended = SHARED / "faults/files/delivery.waypoints", folder / "mended.waypoints"
    source, tower = folder / "tower.yaml", folder / "tower.geojson"
    source.write_text(ATLANTA)
    ring = load_scenario(source).city.frame.to_lon_lat(TOWER.exterior.coords).tolist()
    geometry = {"type": "Polygon", "coordinates": [ring]}
    tower.write_text(
        json.dumps({"type": "Feature", "properties": {"height": 160}, "geometry": geometry})
    )
    city = f"{SHARED}/data/maps/atlanta_downtown.geojson"
    source.write_text(ATLANTA.replace(city, f"[{city}, {tower}]"))
    verdict = json.loads(run("check", given, source, "-o", mended, "--json"))
    if verdict["safe"] or not verdict["ok"]:
        raise RuntimeError(f"the delivery was not found unsafe and mended: {verdict}")
    scenario, releases = load_scenario(source), []
    parameters = {"AIRSPEED_CRUISE": 20, "ROLL_LIMIT_DEG": 45}
    parameters["SIM_RATE_HZ"] = 1200  # A quadplane does not arm at the rig's lower rate.
    with closing(
        MissionFlight(ArduPlane, scenario, mended, parameters, 0, 14, "quadplane")
    ) as sortie:

        def has_landed() -> bool:
            if sortie.track and sortie.simulator.heard["SERVO_OUTPUT_RAW"].servo9_raw == 1900:
                releases.append(sortie.track[-1][1:3])
            return bool(releases) and sortie.simulator.truth.height < 1

        sortie.fly(no_error, has_landed)
    track = np.array(sortie.track)
    is_landing = track[:, -1] == track[-1, -1]
    arrival = np.hypot(*(track[:, 1:3] - track[0, 1:3]).T) * is_landing
    drift = arrival[np.argmax(is_landing & (arrival < 20)) :].max()
    from_tower = TOWER.distance(shapely.LineString(track[:, 1:3]))
    return [
        *(
            "delivery",
            "ArduPlane",
            "quadplane",
            *envelope_figures(scenario, mended, track[~is_landing]),
        ),
        f"{len(verdict['unsafe'])} legs mended; released {math.dist(releases[0], DROP):.0f} m from"
        f" its waypoint; passed {from_tower:.0f} m from the tower; in its last hover, which is left"
        f" out of the figures, it drifted {drift:.0f} m",
    ]


def main() -> None:
    """Print a row for each flight."""
    if not all(os.environ.get(kind.variable) for kind in SIMULATORS):
        sys.exit(
            f"set {' and '.join(kind.variable for kind in SIMULATORS)} to the simulators' paths"
        )
    isolate()
    logging.disable(logging.WARNING)

    def rows(folder: Path) -> Iterator[list[object]]:
        yield delivery(folder)
        for seed, (period, radius, bank) in enumerate([(10, 50, 65), (17, 90, 45), (17, 50, 45)]):
            tuning = {"NAVL1_PERIOD": period, "WP_RADIUS": radius, "ROLL_LIMIT_DEG": bank}
            yield circuit(ArduPlane, tuning, seed, folder)
        yield patiently(circuit, Px4, {"FW_R_LIM": 45.0, "FW_AIRSPD_MAX": 25.0}, 3, folder)

    header = "Mission", "Autopilot", "Tuning", "Least room, m", "Beyond its altitudes, m", "Result"
    with TemporaryDirectory() as folder:
        table(header, rows(Path(folder)))


if __name__ == "__main__":
    main()

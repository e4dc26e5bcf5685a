"""Scenarios, missions and logs for `guidance: autopilot`, placed by east and north."""

import math
from dataclasses import replace

import numpy as np
import shapely

from support.problems import among, paper
from support.skies import WHEN, almanac_sky
from zono_planner.corridor.planner import CorridorPlanner
from zono_planner.formats.exports.items import Item, Mission
from zono_planner.plans.measures import swept_tube
from zono_planner.plans.plan import Plan

AREA = (-1000, -1000, 1000, 1000)


def town(*buildings, **changes):
    """Buildings (see `city_of`) under three constellations, for an aircraft of 18 m/s."""
    changes = {
        "guidance": "autopilot",
        "area": AREA,
        "altitude": 80,
        "gnss": {"time": WHEN},
        "wind": {"speed": 4, "from_deg": 250, "gust": 1},
        **changes,
        "vehicle": {"speed": 18, "turn_radius": 100, **changes.get("vehicle", {})},
    }
    return replace(among(*buildings, **changes), sky=almanac_sky("GEC"))


def corridor_plan(scenario, *aircraft):
    answers = CorridorPlanner(scenario).plan(aircraft, [], lambda done, total: None)
    settings, origin = scenario.settings, scenario.city.frame.origin
    return Plan(origin, scenario.time, settings.model.dt, settings.altitude, (*answers.values(),))


def corridor_of(flight):
    return shapely.union_all(swept_tube(flight))


def item(command, east=None, north=None, altitude=80.0, parameters=(), frame=3):
    lon, lat = (0, 0) if east is None else paper().city.frame.to_lon_lat((east, north)).tolist()
    altitude = 0.0 if east is None else altitude
    return Item(command, frame, (*parameters, 0, 0, 0, 0)[:4], lat, lon, altitude)


def jump(target, repeats):
    return item(177, parameters=(target, repeats))


def mission(*items, home=(-800, 0), home_altitude=300.0):
    return Mission(item(16, *home, home_altitude, frame=0), items, None)


def local(items):
    placed = [(one.lon, one.lat) for one in items if one.is_navigation and one.has_position]
    return paper().city.frame.from_lon_lat(placed)


def pursue(waypoints, radii, speed, wind, period):
    """Return the track of an L1 follower that is written apart from the product's point mass."""
    places, step = waypoints @ [1, 1j], 0.05
    place, course = places[0], np.angle(places[1] - places[0])
    heading = course - math.asin((wind * np.exp(-1j * course)).imag / speed)
    track, bank = [], 0.0
    for start, end, radius in zip(places[:-1], places[1:], radii[1:], strict=True):
        unit = (end - start) / abs(end - start)
        while abs(end - place) > radius and ((end - place) / unit).real > 0:
            velocity, beside = speed * np.exp(1j * heading) + wind, ((place - start) / unit).imag
            reach = 0.75 * period * abs(velocity) / math.pi
            aim = unit * np.exp(-1j * math.asin(np.clip(beside / reach, -0.7, 0.7)))
            error = np.clip(np.angle(aim / velocity), -math.pi / 2, math.pi / 2)
            wanted = math.atan(2.25 * abs(velocity) ** 2 / reach * math.sin(error) / 9.81)
            bank += (np.clip(wanted, -0.87, 0.87) - bank) * step / 0.4
            heading += step * 9.81 * math.tan(bank) / speed
            place += step * velocity
            track.append((place.real, place.imag))
    return np.array(track)

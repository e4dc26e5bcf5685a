"""Queries that have no route: a city with a no-fly zone put in the way of its own flight."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.plans.scenario import Scenario
from zono_planner.tube.risk import half_width_with_perfect_measurements


def with_zone(scenario: Scenario, zone: shapely.Geometry) -> Scenario:
    """Return the scenario with more no-fly zones."""
    city, parts = scenario.city, shapely.get_parts(zone)
    more = {"footprints": parts, "heights": 0.0, "forbidden": True, "passes_signals": False}
    joined = {
        name: np.append(getattr(city, name), np.broadcast_to(values, len(parts)))
        for name, values in (more | {"elevations": np.nan}).items()
        if getattr(city, name) is not None
    }
    return replace(scenario, city=replace(city, **joined))


def hopeless(scenario: Scenario, route: Array) -> Iterator[Scenario]:
    """Yield a walled-in goal, the same with a door on its `route`, and a wall with three gaps.

    Door and gaps are wide enough for the search's margin, and too narrow for any tube.
    """
    settings, track = scenario.settings, route[:, :2]
    half = settings.vehicle.radius + 1.15 * half_width_with_perfect_measurements(settings)
    yard = shapely.Point(track[-1]).buffer(120).exterior.buffer(10)
    yield with_zone(scenario, yard)
    yield with_zone(scenario, yard.difference(shapely.LineString(track).buffer(half)))
    spacing, across = settings.graph.spacing, np.eye(2)[abs(track[-1] - track[0]).argmax()]
    middle, along = (track[len(track) // 2] / spacing).round() * spacing, across[::-1]

    def box(centre: Array, length: float, depth: float) -> shapely.Geometry:
        corner = length * along + depth * across
        return shapely.box(*centre - corner, *centre + corner)

    gaps = [box(middle + n * spacing * along, half, 20) for n in (-2, 0, 2)]
    yield with_zone(scenario, box(middle, 1e4, 10).difference(shapely.union_all(gaps)))

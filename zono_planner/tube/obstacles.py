"""The obstacles over a range of altitudes, as polygons."""

from functools import lru_cache, partial

import numpy as np
import shapely

from zono_planner.arrays import Array, Mask
from zono_planner.errors import InputError
from zono_planner.plans.scenario import Scenario, flying_area
from zono_planner.settings.sections import Area
from zono_planner.tube.clearance import Clearance
from zono_planner.tube.cross_section import MAX_CROSS_SECTION_RADIUS_M
from zono_planner.tube.forbidden import can_forbid_higher_altitudes, forbidden_regions
from zono_planner.world.city import walls_of

BUILDING_NAME = "an obstacle"
"""The generic name that messages use for any building, and for an unidentified obstacle."""
MAX_CACHED_MAPS = 64


class ObstacleMap:
    """The flying area, and everything that blocks any altitude from `low` to `high`.

    `low` defaults to the setting `altitude`, and `high` to `low`.

    Buildings, high ground, the ceiling (the greatest allowed height above the ground), the geofence
    and airspace zones are all polygons here. The attribute `clearance` measures the distance to
    their edges, so one test covers them all. A region is any of these except a building, and has a
    name such as "the ceiling".
    """

    def __init__(
        self, scenario: Scenario, low: float | None = None, high: float | None = None
    ) -> None:
        settings, city = scenario.settings, scenario.city
        if settings.terrain.file and city.terrain is None:
            raise InputError("terrain.file is set, but was not read: use load_scenario")
        low = settings.altitude if low is None else low
        self.area = area_of(scenario)
        # A route may touch the area's boundary, so add room for the largest position error, one
        # step of flight and the airframe.
        max_position_error = MAX_CROSS_SECTION_RADIUS_M
        margin = (
            max_position_error
            + settings.vehicle.radius
            + settings.vehicle.max_speed * settings.model.dt
        )
        west, south, east, north = self.area
        bounds = (west - margin, south - margin, east + margin, north + margin)
        is_obstacle = city.obstacles(settings, low)
        buildings = city.footprints[is_obstacle]
        buildings = buildings[shapely.intersects(shapely.envelope(buildings), shapely.box(*bounds))]
        self._regions = list(
            forbidden_regions(city, settings, low, low if high is None else high, bounds)
        )
        parts, names = [], []
        for name, region in self._regions:
            # Split twice, because a geometry collection may contain multipolygons.
            pieces = shapely.get_parts(shapely.get_parts(region))
            parts.append(pieces[shapely.area(pieces) > 0])
            names += [name] * len(parts[-1])
            if len(parts[-1]):  # Buildings inside a forbidden region need no walls of their own.
                contained = shapely.STRtree(buildings).query(
                    parts[-1], predicate="contains_properly"
                )
                buildings = np.delete(buildings, contained[1])
        self.obstacles = np.concatenate([*parts, buildings])
        self._names = names + [BUILDING_NAME] * len(buildings)
        self._tree = shapely.STRtree(self.obstacles)
        walls, _ = walls_of(self.obstacles)
        self.clearance = Clearance(walls, bounds)

    def is_in_area(self, x: float, y: float) -> bool:
        """Return whether a point is in the area."""
        west, south, east, north = self.area
        return west <= x <= east and south <= y <= north

    def is_in_obstacle(self, points: Array) -> Mask:
        """Return which of the (n, 2) points lie in or on an obstacle."""
        inside = np.zeros(len(points), dtype=bool)
        inside[self._tree.query(shapely.points(points), predicate="intersects")[0]] = True
        return inside

    def nearest_obstacle_name(self, x: float, y: float) -> str:
        """Return the name of the nearest obstacle, such as "the ceiling"."""
        nearest = self._tree.query_nearest(shapely.Point(x, y)) if np.isfinite(x + y) else ()
        return self._names[min(nearest)] if len(nearest) else BUILDING_NAME

    def region_names_within(self, x: float, y: float, distance: float) -> list[str]:
        """Return the names of the regions within `distance` metres of a point."""
        point = shapely.Point(x, y)
        return [name for name, region in self._regions if region.dwithin(point, distance)]

    def region_names_separating(self, a: Array, b: Array) -> str:
        """Return the names of the regions that block every route from a to b, joined by "and".

        The word "buildings" is added if it takes both regions and buildings to block the way. The
        result is "" if the points are connected, or if buildings alone disconnect them.
        """
        ends = shapely.multipoints([a[:2], b[:2]])

        def disconnects(regions: list[tuple[str, shapely.Geometry]]) -> bool:
            free = shapely.box(*self.area).difference(shapely.union_all([r for _, r in regions]))
            return not shapely.covers(shapely.get_parts(free), ends).any()

        barriers = [(name, region) for name, region in self._regions if not region.is_empty]
        if barriers and not disconnects(barriers):
            buildings = self.obstacles[[name == BUILDING_NAME for name in self._names]]
            barriers.append(("buildings", shapely.union_all(buildings)))
        if not (barriers and disconnects(barriers)):
            return ""
        # Drop a region if the other regions disconnect the points without it.
        for item in list(barriers):
            if disconnects(rest := [other for other in barriers if other is not item]):
                barriers = rest
        names = " and ".join(dict.fromkeys(name for name, _ in barriers))
        return "" if names == "buildings" else names


class ObstacleMaps:
    """The obstacle maps of one scenario, each made when it is first asked for."""

    def __init__(self, scenario: Scenario) -> None:
        self.can_forbid_higher_altitudes = can_forbid_higher_altitudes(
            scenario.city, scenario.settings
        )
        """Whether a place that is free at one altitude can be blocked at a higher one."""
        self._map = lru_cache(MAX_CACHED_MAPS)(partial(ObstacleMap, scenario))

    def between(self, low: float, high: float) -> ObstacleMap:
        """Return the map of everything that blocks any altitude from `low` to `high`."""
        # Without a ceiling or similar airspace limit, obstacles only shrink with height. The map
        # for `low` alone then covers the whole range.
        return self._map(low, high if self.can_forbid_higher_altitudes else low)


def area_of(scenario: Scenario) -> Area:
    """Return the setting `area`, or else the city's extent, or else a box around all waypoints."""
    return flying_area(scenario.settings, scenario.city, scenario.aircraft)

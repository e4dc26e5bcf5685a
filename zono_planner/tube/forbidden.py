"""Finds the regions in which the ground, the ceiling or the airspace blocks given altitudes.

The ceiling is the greatest allowed height above the ground. A zone is a volume of airspace. Its
`lower` and `upper` limits may follow the ground, and `altitude_over(ground)` converts them to
altitudes. The fence is the union of the zones that the aircraft must stay inside (`keep_in`).
"""

import math
from collections.abc import Callable, Iterator

import numpy as np
import shapely

from zono_planner.arrays import Array, Mask
from zono_planner.settings.sections import Area, Settings
from zono_planner.world.airspace import Zone
from zono_planner.world.city import City

GROUND, CEILING, FENCE = "the ground", "the ceiling", "the fence"
TERRAIN_GAP = "a gap in the elevation model"


def forbidden_regions(
    city: City, settings: Settings, low: float, high: float, bounds: Area
) -> Iterator[tuple[str, shapely.Geometry]]:
    """Yield each region, with its name, that blocks some altitude from `low` to `high`.

    Buildings are not included. The aircraft may be `vehicle.vertical_margin` off its altitude.
    A region may be empty.
    """
    bottom, top = low - settings.vehicle.vertical_margin, high + settings.vehicle.vertical_margin
    everywhere, nowhere = shapely.box(*bounds), shapely.Polygon()

    def region_where_ground(
        test: Callable[[Array, Array], Mask], within: shapely.Geometry
    ) -> shapely.Geometry:
        """Return the part of `within` where `test(lowest, highest)` holds.

        `lowest` and `highest` bound the ground's altitude in each cell of the terrain.
        """
        if city.terrain is None:
            return within if test(np.zeros(1), np.zeros(1))[0] else nowhere
        grid = city.terrain.fine_grid  # The high-resolution grid covers where the aircraft may fly.
        matching_cells = test(grid.low, grid.high)
        if within.is_empty or not matching_cells.any():
            return nowhere
        return (
            within
            if matching_cells.all()
            else within.intersection(grid.polygons_covering(matching_cells))
        )

    def region_inside(zone: Zone) -> shapely.Geometry:
        """Return where the aircraft could be inside a zone."""
        return region_where_ground(
            lambda lowest, highest: (
                (zone.lower.altitude_over(lowest) <= top)
                & (zone.upper.altitude_over(highest) >= bottom)
            ),
            zone.shape.intersection(everywhere),
        )

    def region_outside(zone: Zone) -> shapely.Geometry:
        """Return where the aircraft could be outside one zone of the fence."""
        return region_where_ground(
            lambda lowest, highest: (
                (zone.lower.altitude_over(highest) > bottom)
                | (zone.upper.altitude_over(lowest) < top)
            ),
            everywhere,
        ).union(everywhere.difference(zone.shape))

    clearance = settings.terrain.effective_clearance(has_terrain=city.terrain is not None)
    ceiling = settings.terrain.ceiling or math.inf
    if city.terrain is not None:
        off_the_grid = everywhere.difference(shapely.box(*city.terrain.fine_grid.bounds))
        unknown = region_where_ground(lambda lowest, _: np.isnan(lowest), everywhere)
        yield TERRAIN_GAP, unknown.union(off_the_grid)
    # `highest >= low` forbids touching the ground even if the clearance and the margin are zero.
    yield (
        GROUND,
        region_where_ground(
            lambda _, highest: (highest + clearance > bottom) | (highest >= low), everywhere
        ),
    )
    yield CEILING, region_where_ground(lambda lowest, _: lowest + ceiling < top, everywhere)
    zones = city.active_zones(settings)
    if outside_each_zone := [region_outside(zone) for zone in zones if zone.keep_in]:
        yield FENCE, shapely.intersection_all(outside_each_zone)
    yield from (
        (f"the zone {zone.name!r}", region_inside(zone)) for zone in zones if not zone.keep_in
    )


def can_forbid_higher_altitudes(city: City, settings: Settings) -> bool:
    """Return whether a place that is free at one altitude can be forbidden at a higher altitude."""
    # This happens only with a ceiling, a fence with a top, or a no-fly zone with a floor.
    # A zone that has no top or no floor stores an infinite height for it.
    return settings.terrain.ceiling is not None or any(
        math.isfinite((zone.upper if zone.keep_in else zone.lower).height)
        for zone in city.active_zones(settings)
    )

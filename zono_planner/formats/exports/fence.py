"""Builds a geofence round a planned flight, with few enough corners for an autopilot to store.

The corridor is the area that the aircraft can occupy along its planned route, seen from above.
`mission` holds that route, and may add unplanned legs such as a take-off and a landing.
"""

from collections.abc import Sequence

import numpy as np
import shapely

from zono_planner.errors import InputError
from zono_planner.formats.exports.items import LOITERS, Command, FencePolygon, Item, Mission
from zono_planner.formats.exports.sequence import flown_order
from zono_planner.plans.measures import swept_tube
from zono_planner.plans.plan import Flight, Plan
from zono_planner.world.frame import LocalFrame

MAX_FENCE_POINTS = 60
"""PX4 stores 64 fence points, and ArduPilot's smallest boards store 70."""
_MIN_CORNERS = 8
_UNPLANNED_MARGIN_S = 12.0
"""The margin round a leg that was not planned, in seconds of flight at the initial airspeed. It
leaves room for a U-turn in wind."""
_DEFAULT_LOITER_RADIUS_M = 80.0


def corridor_fence(
    plan: Plan, flight: Flight, mission: Mission
) -> tuple[tuple[FencePolygon, ...], float]:
    """Return the fence, and its greatest distance in metres from the area that it must enclose.

    The fence also encloses the mission's take-off, landing and other legs outside the corridor,
    with a margin. The inside of a loop in the route becomes an exclusion polygon.
    """
    step_polygons = swept_tube(flight)  # Where the aircraft can be during each step.
    frame, corridor = LocalFrame(plan.origin), shapely.union_all(step_polygons)
    initial_airspeed = flight.rates[0, 0]  # A row of `rates` is the airspeed and the turn rate.
    margin = _UNPLANNED_MARGIN_S * initial_airspeed
    region = shapely.union_all([corridor, *_unplanned_regions(mission, frame, corridor, margin)])
    # A fence that the mission already has uses up some of the autopilot's storage.
    max_corners = MAX_FENCE_POINTS - _existing_fence_point_count(mission)
    if max_corners < _MIN_CORNERS:
        raise InputError(
            f"--fence: the mission's own fence leaves too few of the {MAX_FENCE_POINTS} points that"
            " an autopilot can store"
        )
    # Grow and simplify the outline by a rising tolerance (metres) until it has few enough corners.
    for tolerance in 0.25 * 1.2 ** np.arange(80):
        grown = region.buffer(tolerance, join_style="mitre", mitre_limit=1.5)
        outline = grown.simplify(0.95 * tolerance)
        rings = shapely.get_rings(outline)
        corner_count = sum(len(ring.coords) - 1 for ring in rings)
        if 0 < corner_count <= max_corners and outline.covers(region):
            break
    else:
        raise InputError(f"--fence: no polygon of {max_corners} corners holds the whole mission")
    polygons = tuple(
        FencePolygon(
            [(lat, lon) for lon, lat in frame.to_lon_lat(ring.coords[:-1]).round(7).tolist()],
            is_inclusion=index == 0,
        )
        for index, ring in enumerate(rings)
    )
    border = shapely.points(shapely.get_coordinates(outline.boundary.segmentize(2.0)))
    return polygons, float(shapely.distance(region, border).max())


def _unplanned_regions(
    mission: Mission, frame: LocalFrame, corridor: shapely.Geometry, margin: float
) -> list[shapely.Geometry]:
    """Return regions round the legs and the loiters that are not inside the corridor."""
    flown_items = (mission[item_number] for item_number in flown_order(mission).numbers)
    navigation_items = [item for item in flown_items if item.is_navigation]
    # After a final waypoint, as after a return item, the aircraft flies home.
    returns_home = navigation_items[-1].command in (Command.WAYPOINT, Command.RETURN_TO_LAUNCH)
    visited_items: Sequence[Item] = [
        mission.home,
        *navigation_items,
        *([mission.home] if returns_home else []),
    ]
    visited_items = [item for item in visited_items if item.has_position]
    positions = frame.from_lon_lat([(item.lon, item.lat) for item in visited_items])
    regions = []
    for index, item in enumerate(visited_items[1:], 1):
        leg, radius = shapely.LineString(positions[index - 1 : index + 1]), 0.0
        if item.command in LOITERS:
            # The radius is MAVLink's param2 in LOITER_TO_ALT, and param3 in the other loiters.
            stated_radius = item.parameters[1 if item.command == Command.LOITER_TO_ALTITUDE else 2]
            # A radius of 0 or ±1 leaves the size of the circle to the autopilot.
            radius = abs(stated_radius) if abs(stated_radius) > 1 else _DEFAULT_LOITER_RADIUS_M
            if corridor.covers(shapely.Point(positions[index]).buffer(radius).exterior):
                continue  # This loiter is part of the plan.
        if item.command in LOITERS or not corridor.covers(leg):
            regions.append(leg.buffer(margin + radius, quad_segs=2))
    return regions


def _existing_fence_point_count(mission: Mission) -> int:
    """Return how many points the fence of a QGroundControl plan already has."""
    fence = (mission.source_json or {}).get("geoFence") or {}
    try:
        corner_count = sum(len(polygon["polygon"]) for polygon in fence.get("polygons", []))
        corner_count += len(fence.get("polygon", []))  # The older format has a single polygon.
        return corner_count + len(fence.get("circles", []))
    except (AttributeError, KeyError, TypeError) as error:
        raise InputError("--fence: the mission's own geoFence is damaged") from error

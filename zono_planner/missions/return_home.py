"""The lowest altitude at which a straight return home is clear from anywhere on a mission.

The area that such returns cross is covered with discs, each a row of east, north and radius in
metres. A disc is grown by the error bound of the GNSS fix there, and tested for contacts: overlaps
with buildings, terrain or airspace at the trial altitude. A contact's `top` is the altitude of the
top of the obstacle, and is infinite if the aircraft cannot fly over it.
"""

import math
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.corridor.corridor import MAX_FIX_ERROR_M, cross_sections
from zono_planner.corridor.hazards import Contact, HazardKind, Volumes
from zono_planner.corridor.router import CorridorRouter
from zono_planner.corridor.tracking import tracking_margin
from zono_planner.missions.checking import MissionCheck
from zono_planner.missions.flown_legs import DEFAULT_LOITER_RADII
from zono_planner.settings.sections import ALTITUDE_RANGE

_MIN_DISC_SPACING, _MAX_DISC_COUNT = 10.0, 15_000
"""The least spacing of the discs in metres, and the rough limit on their number."""
_TIME_SAMPLES = 4
"""The fix error is computed at this many times, from the start of the mission to its end."""
_ALTITUDE_STEP = 3.0
"""Metres by which the search usually raises the trial altitude."""
_NO_FIX_MESSAGE = "the satellites give no fix"
_BLOCKED_MESSAGES = {
    HazardKind.BUILDING: "a no-fly area or a building of unknown height is in the way",
    HazardKind.CEILING: "terrain.ceiling is too low for it",
    HazardKind.ZONE: "the zone {!r} is in the way",
    HazardKind.FENCE: "it would leave the fence",
    HazardKind.UNMAPPED: "it would leave {}",
}
"""Why no return altitude exists. In each message, "it" is the return flight. The braces take the
name of the zone, or of the map or elevation model that does not cover the flight."""


class ReturnAltitude(NamedTuple):
    """A clear return altitude in whole metres above home, or None and the reason."""

    above_home: int | None
    reason: str = ""


def return_altitude(checked_mission: MissionCheck, router: CorridorRouter) -> ReturnAltitude:
    """Return the lowest clear altitude for a level flight home and a loiter there.

    The climb to that altitude and the turn towards home are not checked. `router` supplies the
    scenario, the obstacle tests and the fix errors.
    """
    if not checked_mission.legs:
        return ReturnAltitude(None, "the mission has no leg to return from")
    settings = router.scenario.settings
    home_east, home_north, home_altitude = checked_mission.heights.home
    vertical_margin = settings.vehicle.vertical_margin
    discs = _covering_discs(checked_mission, (home_east, home_north), tracking_margin(settings))
    altitude = home_altitude + _min_ground_clearance(router) + vertical_margin + 1
    # First rise above every obstacle that is in the way even with no fix error.
    while contacts := _contacts(router, discs, altitude, 0.0):
        if reason := _why_blocked(contacts):
            return ReturnAltitude(None, reason)
        altitude = max(_clear_altitude(router, contacts), altitude + _ALTITUDE_STEP / 100)
    # Now add the fix error. It shrinks with height, so a grown disc may come clear of an obstacle
    # while still below the obstacle's top. Each trial therefore rises only part of the way up.
    arrival_time_ranges = [leg.corridor.times[-1] for leg in checked_mission.legs]
    mission_end_s = max(latest for _earliest, latest in arrival_time_ranges)
    highest_roof = router.scenario.city.tops.max(initial=0.0)
    above_roofs = highest_roof + vertical_margin + _ALTITUDE_STEP
    _, highest_supported_altitude = ALTITUDE_RANGE
    while altitude < highest_supported_altitude:
        fix_errors = _fix_errors(router, discs, altitude, mission_end_s)
        contacts = _contacts(router, discs, altitude, np.minimum(fix_errors, MAX_FIX_ERROR_M))
        if not contacts and np.isfinite(fix_errors).all():
            return ReturnAltitude(math.ceil(altitude - home_altitude))
        if altitude > above_roofs and (not contacts or _why_blocked(contacts)):
            return ReturnAltitude(None, _why_blocked(contacts) or _NO_FIX_MESSAGE)
        rise = _clear_altitude(router, contacts) - altitude
        altitude += max(rise / 3, min(rise, _ALTITUDE_STEP)) if rise > 0 else _ALTITUDE_STEP
    return ReturnAltitude(None, _NO_FIX_MESSAGE)


def _min_ground_clearance(router: CorridorRouter) -> float:
    """Return the height in metres that the aircraft must keep above the ground."""
    has_terrain = router.scenario.city.terrain is not None
    return max(router.scenario.settings.terrain.effective_clearance(has_terrain), 0.0)


def _contacts(
    router: CorridorRouter, discs: Array, altitude: float, fix_errors: Array | float
) -> list[Contact]:
    """Return the contacts of the discs, each grown by its fix error and enclosed in an octagon."""
    radii = (discs[:, 2] + fix_errors) / math.cos(math.pi / 8)
    shapes = shapely.buffer(shapely.points(discs[:, :2]), radii, quad_segs=2)
    level_flight_volumes = Volumes.cruising(shapes, altitude)
    contacts = router.hazard_checker.contacts(level_flight_volumes)
    # `rows` are the indices of the discs that touch the obstacle.
    return [contact for contact in contacts if len(contact.rows)]


def _why_blocked(contacts: list[Contact]) -> str:
    """Describe a contact that no greater altitude avoids, or return "" if there is none."""
    unbounded = (contact for contact in contacts if np.isinf(contact.top).any())
    return next((_BLOCKED_MESSAGES[contact.kind].format(contact.name) for contact in unbounded), "")


def _clear_altitude(router: CorridorRouter, contacts: list[Contact]) -> float:
    """Return the altitude that just clears every contacted obstacle of finite height."""
    tops = [
        np.max(contact.top) + _min_ground_clearance(router) * (contact.kind == HazardKind.GROUND)
        for contact in contacts
    ]
    margin = router.scenario.settings.vehicle.vertical_margin
    return float(max(filter(math.isfinite, tops), default=-math.inf)) + margin + 0.01


def _covering_discs(
    checked_mission: MissionCheck, home: tuple[float, float], margin: float
) -> Array:
    """Return (n, 3) discs that cover every return, allowing for tracking error but not fix error.

    `margin` is the bound on the tracking error along a straight line, in metres.
    """
    wedges = []
    for leg in checked_mission.legs:
        # A leg is sampled at points called stations. A polygon round each station bounds the
        # tracking error.
        tracking, stations_on_leg = leg.corridor.tracking, leg.station_slice
        positions = tracking.stations.positions[stations_on_leg, :2]
        distances_to_sides = tracking.supports[stations_on_leg]
        # `margin` is subtracted here because it is added to every disc's radius below.
        polygon_corners = cross_sections(positions, distances_to_sides - margin)
        # Each wedge is the convex hull of home and the polygons of nine consecutive stations.
        for first in range(0, len(polygon_corners) - 1, 8):
            points = np.vstack([*polygon_corners[first : first + 9], home])
            wedges.append(shapely.convex_hull(shapely.multipoints(points)))
    # Allow for the larger of ArduPlane's and PX4's default loiter circles.
    loiter = shapely.Point(home).buffer(max(DEFAULT_LOITER_RADII))
    region = shapely.union_all([loiter, *shapely.buffer(wedges, 0.01, quad_segs=1)])
    spacing = max(_MIN_DISC_SPACING, math.sqrt(region.area / _MAX_DISC_COUNT))
    half_diagonal = spacing / math.sqrt(2)
    grown = region.buffer(half_diagonal)
    west, south, east, north = grown.bounds
    centres = np.mgrid[west:east:spacing, south:north:spacing].reshape(2, -1).T
    shapely.prepare(grown)
    centres = centres[shapely.intersects_xy(grown, centres)]
    return np.column_stack([centres, np.full(len(centres), half_diagonal + margin)])


def _fix_errors(
    router: CorridorRouter, discs: Array, altitude: float, mission_end_s: float
) -> Array:
    """Return the worst horizontal fix error in each disc, in metres, up to time `mission_end_s`."""
    altitudes, errors = np.full(len(discs), altitude), np.zeros(len(discs))
    for instant in np.linspace(0, mission_end_s, _TIME_SAMPLES):
        time_windows = np.full((len(discs), 2), instant)  # Each starts and ends at `instant`.
        error_by_direction = router.corridor_predictor.directional_fix_error_bounds(
            discs, altitudes, time_windows
        )
        errors = np.maximum(errors, error_by_direction.max(axis=1))
    return errors

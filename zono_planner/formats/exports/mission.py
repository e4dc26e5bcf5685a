"""Converts a planned flight to an autopilot mission: a speed, waypoints and a final loiter.

A flight's `states` have a row of east, north and yaw for each step, from 0 to `flight.steps`. The
aircraft reaches the goal at `arrival_step`, and its hold is the circling after that. A part of a
flight is certified if the planner has checked that it is clear of obstacles.

`guidance` says how the flight is to be flown: "autopilot" as a mission of straight legs,
"path" along a curve at constant airspeed, and "timed" along a curve on a fixed schedule.
"""

import logging
import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import shapely

from zono_planner.arrays import Array, Indices
from zono_planner.formats.exports.items import Command, Frame, Item, Mission
from zono_planner.formats.exports.tuning import MIN_ACCEPTANCE_RADIUS, acceptance_radii
from zono_planner.formats.text import printable
from zono_planner.plans.plan import Flight, Plan
from zono_planner.world.frame import LocalFrame

logger = logging.getLogger(__name__)

LEG_TOLERANCE = 0.9
"""Metres by which a leg may deviate from the route. Even after the waypoints are rounded to 1e-7°,
the deviation is then under 1 m."""
_LAP_TOLERANCE = 1 - LEG_TOLERANCE
"""Metres by which two laps of a hold may differ and count as equal. A leg that follows one lap is
then within 1 m of the other."""
_HEIGHT_TOLERANCE = 0.25
"""Metres by which the altitude of a leg may deviate from the route."""
_ROUNDING_ERROR = 1e-8
"""Metres. A smaller difference is taken to be a floating-point error."""
_CIRCLE_TOLERANCE = 0.25
"""Metres by which a position in a hold may be off the loiter circle."""
_MAX_LOITER_RADIUS = 10_000.0
"""Metres. A hold with a larger radius is not exported as a loiter circle."""


@dataclass(frozen=True, eq=False)
class _Loiter:
    entry_step: int
    centre: Array
    radius: float
    """Positive clockwise, as in MAVLink. With 0, the autopilot chooses radius and direction."""


def mission_with_hold(plan: Plan, flight: Flight, home_altitude: float = 0.0) -> Mission:
    """Return the mission of one flight, with its hold. Warn if the hold is not certified.

    `home_altitude` is the height of home in metres, measured from ground level at `plan.origin`.
    """
    if lap := _non_circular_lap(flight):  # A loiter item cannot fly it, so loop over waypoints.
        route = mission_without_hold(plan, flight, home_altitude, lap.start)
        _, *corners = _waypoints(plan, flight, home_altitude, lap.start, lap.stop - 1)
        first_corner_number = len(route.items) + 1  # Item 0 is home, which is not in `items`.
        repeat_lap = Item.endless_jump(first_corner_number)
        return replace(route, items=(*route.items, *corners, repeat_lap))
    loiter = _final_loiter(flight)
    route = mission_without_hold(plan, flight, home_altitude, loiter.entry_step)
    lon, lat = LocalFrame(plan.origin).to_lon_lat(loiter.centre).round(7).tolist()
    parameters = (0.0, 0.0, float(loiter.radius), 0.0)
    altitude = round(float(flight.altitudes[-1]) - home_altitude, 2)
    circle = Item(Command.LOITER_UNLIMITED, Frame.ABOVE_HOME, parameters, lat, lon, altitude)
    return replace(route, items=(*route.items, circle))


def mission_without_hold(
    plan: Plan, flight: Flight, home_altitude: float = 0.0, last_step: int | None = None
) -> Mission:
    """Return a mission of a speed item and waypoints, up to `last_step` or else to the goal."""
    last = flight.arrival_step if last_step is None else last_step
    items = _waypoints(plan, flight, home_altitude, 0, last)
    home = Item(Command.WAYPOINT, Frame.ABOVE_SEA_LEVEL, lat=items[0].lat, lon=items[0].lon)
    if not flight.steps:
        return Mission(home, tuple(items), None)
    commanded_airspeeds = flight.inputs[:, 0]
    speed = round(float(commanded_airspeeds.mean()), 2)
    return Mission(home, (Item.airspeed(speed), *items), speed)


def waypoint_steps(flight: Flight, last: int, first: int = 0) -> Indices:
    """Return the steps from `first` to `last` that become waypoints.

    They are the two ends, and the steps at which the slope changes or the route bends.
    """
    positions, altitudes = flight.states[first : last + 1, :2], flight.altitudes[first : last + 1]
    if flight.guidance == "autopilot":
        # The points of a leg are evenly spaced on a line, so their second difference is zero.
        second_differences = np.diff(np.column_stack([positions, altitudes]), n=2, axis=0)
        is_corner = abs(second_differences).max(axis=1, initial=0.0) > _ROUNDING_ERROR
        corners = 1 + np.flatnonzero(is_corner)
        return first + np.unique([0, *corners, last - first])
    distances_along = np.concatenate([[0], np.hypot(*np.diff(positions, axis=0).T).cumsum()])
    slope_changes = _douglas_peucker_indices(
        np.column_stack([distances_along, altitudes]), _HEIGHT_TOLERANCE
    )
    bends = [
        a + _douglas_peucker_indices(positions[a : b + 1], LEG_TOLERANCE)
        for a, b in pairwise(slope_changes)
    ]
    return first + np.unique(np.concatenate([slope_changes, *bends]))


def _waypoints(
    plan: Plan, flight: Flight, home_altitude: float, first: int, last: int
) -> list[Item]:
    steps = waypoint_steps(flight, last, first)
    positions, radii = flight.states[steps, :2], np.full(len(steps), MIN_ACCEPTANCE_RADIUS)
    if flight.guidance == "autopilot":
        initial_airspeed = flight.rates[0, 0]  # Each row holds an airspeed and a turn rate.
        radii = acceptance_radii(positions, initial_airspeed)
    lon_lats, heights = LocalFrame(plan.origin).to_lon_lat(positions), flight.altitudes[steps]
    return list(map(Item.waypoint, lon_lats, heights - home_altitude, radii))


def _non_circular_lap(flight: Flight) -> slice | None:
    """Return the steps of the hold's first lap that all later laps repeat, unless it is a circle.

    Under `guidance: timed`, wind can distort the lap. The result is None under any other guidance,
    and if the hold is a circle or does not repeat.
    """
    hold = flight.states[flight.arrival_step :]
    # The yaw change from each step to the end of the hold, listed from the last step backwards.
    turn_to_end = np.abs(hold[-1, 2] - hold[::-1, 2])
    if flight.guidance != "timed" or not turn_to_end.max() >= math.tau - 1e-6:
        return None
    lap_steps = int(np.abs(turn_to_end - math.tau).argmin())
    lap_to_lap_distances = np.hypot(*(hold[lap_steps:, :2] - hold[:-lap_steps, :2]).T)
    is_same_one_lap_later = lap_to_lap_distances <= _LAP_TOLERANCE
    last_lap = hold[-lap_steps:, :2]
    distances_from_centre = np.hypot(*(last_lap - last_lap.mean(axis=0)).T)
    is_circle = np.ptp(distances_from_centre) <= 2 * _CIRCLE_TOLERANCE
    if is_circle or not is_same_one_lap_later[-1]:
        return None
    first = flight.arrival_step + int(np.flatnonzero(~is_same_one_lap_later).max(initial=-1)) + 1
    return slice(first, first + lap_steps + 1)


def _douglas_peucker_indices(points: Array, tolerance: float) -> Indices:
    """Return the indices of the points that the Douglas-Peucker algorithm keeps."""
    rows = np.arange(len(points))
    if len(points) < 3:
        return rows
    line = shapely.LineString(np.column_stack([points, rows]))  # z carries each point's index.
    kept = shapely.simplify(line, tolerance, preserve_topology=False)
    inner = shapely.get_coordinates(kept, include_z=True)[1:-1, 2]
    return np.concatenate([rows[:1], inner.astype(np.intp), rows[-1:]])


def _final_loiter(flight: Flight) -> _Loiter:
    loiter = _hold_circle(flight)
    if loiter is None:
        logger.warning(
            "%s: the final loiter is not certified: the plan has no hold. The autopilot will"
            " circle the goal at its own radius, ignoring obstacles. Set the aircraft's `hold` in"
            " the scenario",
            printable(flight.name),
        )
        return _Loiter(flight.steps, flight.states[-1, :2], radius=0.0)
    turns = abs(flight.states[-1, 2] - flight.states[loiter.entry_step, 2]) / math.tau
    if not turns >= 1 - 1e-6:
        logger.warning(
            "%s: the final loiter is not certified all round: the hold covers %d%% of its circle."
            " Plan with a longer `hold`",
            printable(flight.name),
            100 * turns,
        )
    return loiter


def _hold_circle(flight: Flight) -> _Loiter | None:
    """Return the circle on which the flight ends, or None if there is no such hold.

    Steps of length s that each turn by θ are chords of a circle, whose centre lies
    s / (2 tan(θ / 2)) to the left of each chord's middle.
    """
    if flight.arrival_step == flight.steps:
        return None
    hold = flight.states[flight.arrival_step :, :2]
    turn, chord = flight.states[-1, 2] - flight.states[-2, 2], hold[-1] - hold[-2]
    if not abs(turn) > 1e-7:
        return None
    centre = hold[-1] - chord / 2 + np.array([-chord[1], chord[0]]) / (2 * math.tan(turn / 2))
    distances = np.hypot(*(hold - centre).T)
    if not distances[-1] <= _MAX_LOITER_RADIUS:
        return None
    off_circle = np.flatnonzero(np.abs(distances - distances[-1]) > _CIRCLE_TOLERANCE)
    entry = flight.arrival_step + int(off_circle.max(initial=-1)) + 1
    radius = max(round(distances[-1]), 1)  # ArduPilot stores whole metres, and rounds down.
    return _Loiter(entry, centre, -math.copysign(radius, turn))

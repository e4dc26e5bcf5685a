"""Suggests a start, a goal and an altitude with which a new scenario can be planned.

A passage is a connected region of free space, in which every point is at least `_PASSAGE_CLEARANCE`
metres from any obstacle. The endpoints are the start and the goal.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import shapely
from scipy import ndimage

from zono_planner.arrays import Array
from zono_planner.planning.planner import Planner
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Cause, Refusal
from zono_planner.plans.scenario import Aircraft, Pose, Scenario
from zono_planner.tube.obstacles import ObstacleMap

ALTITUDES = (65.0, 90.0, 115.0, 150.0, 200.0, 300.0, 450.0, 700.0, 1000.0, 2000.0)
"""The altitudes to try, in metres, the lowest first."""
WIND_CAUSES = (Cause.WIND, Cause.GUSTS)
"""A refusal with one of these causes applies everywhere and at every greater altitude, so it ends
the search."""
_SEARCH_SQUARE_M = 1600.0
"""The side of the square in which the endpoints are sought. It is centred on the flying area."""
_MAX_AREA_FRACTION = 0.8
"""In a small area, the square shrinks to this fraction of the area's width and height."""
_GRID_SIZE = 120
"""The number of sample points along each side of the square."""
_MIN_SEPARATION_FRACTION = 0.15
"""The least distance from the start to the goal, as a fraction of the square's diagonal."""
_PASSAGE_CLEARANCE = 20.0
"""The least distance from any point of a passage to an obstacle, in metres."""
_ENDPOINT_CLEARANCE = 60.0
"""The preferred distance from the start and the goal to any obstacle, in metres."""
_SETBACK_RATIOS = (0.0, 0.2, 0.5, 1.2)
"""In the search for endpoints, each building's footprint is widened by a margin, the setback. The
setback is the height of the roof above the aircraft, times one of these ratios, which are tried in
turn. A larger setback leaves more satellites in view, so a plan is likelier."""
_BUDGET_FRACTION = 0.2
"""A trial gets only this fraction of `search.time_budget`, so that a slower machine can still plan
the same flight within the whole budget."""


class Trial(NamedTuple):
    """An aircraft that was tried at an altitude, and the planner's answer."""

    altitude: float
    aircraft: Aircraft
    answer: Flight | Refusal


def suggest_flight(
    scenarios: Sequence[Scenario], progress: Callable[[int, int], None]
) -> Trial | None:
    """Try starts and goals, and return the first trial that gives a flight.

    The `scenarios` differ only in altitude, and the lowest is first. If every trial is refused,
    return the first trial. Return None if the obstacles leave no start and goal to try.
    """
    first_refused = None
    for done, scenario in enumerate(scenarios):
        progress(done, len(scenarios))
        for trial in _trials(scenario):
            if isinstance(trial.answer, Flight):
                return trial
            first_refused = first_refused or trial
            if trial.answer.cause in WIND_CAUSES:
                return first_refused
        if _is_above_everything(scenario):
            break
    return first_refused


def _trials(scenario: Scenario) -> Iterator[Trial]:
    """Yield the planner's answer for each candidate start and goal."""
    settings = scenario.settings
    search = replace(settings.search, time_budget=settings.search.time_budget * _BUDGET_FRACTION)
    planner = None  # A planner is slow to build, so none is built until there is a candidate.
    for start, goal in _endpoint_pairs(scenario):
        planner = planner or Planner(replace(scenario, settings=replace(settings, search=search)))
        aircraft = Aircraft("uas1", start, goal)
        # A plan's `aircraft` lists the planner's answer for each aircraft.
        [flight_or_refusal] = planner.plan(aircraft).aircraft
        yield Trial(settings.altitude, aircraft, flight_or_refusal)


def _is_above_everything(scenario: Scenario) -> bool:
    """Return whether the ground is flat, and the flight is above every roof."""
    city, settings = scenario.city, scenario.settings
    lowest = settings.altitude - settings.vehicle.vertical_margin
    return city.terrain is None and lowest > city.tops.max(initial=0)


def _endpoint_pairs(scenario: Scenario) -> Iterator[tuple[Pose, Pose]]:
    """Yield a start and a goal that are far apart and joined by a passage, for each setback."""
    obstacle_map, city = ObstacleMap(scenario), scenario.city
    low, high = np.reshape(obstacle_map.area, (2, 2))
    centre, size = (low + high) / 2, np.minimum((high - low) * _MAX_AREA_FRACTION, _SEARCH_SQUARE_M)
    axes = np.linspace(centre - size / 2, centre + size / 2, _GRID_SIZE).T
    grid = np.round(np.stack(np.meshgrid(*axes), axis=-1))
    heights_above = city.tops - scenario.settings.altitude
    # Masts and cables need no setback, because they do not block GNSS signals.
    needs_setback = city.blocks_signals & (heights_above > 0)
    tried: list[Array] = []
    for setback_ratio in _SETBACK_RATIOS:
        setbacks = setback_ratio * heights_above[needs_setback]
        grown = shapely.buffer(city.footprints[needs_setback], setbacks, quad_segs=2)
        obstacles = shapely.STRtree(np.concatenate([obstacle_map.obstacles, grown]))
        start, goal = pair = _farthest_connected_pair(obstacles, grid)
        if math.dist(start, goal) < _MIN_SEPARATION_FRACTION * np.hypot(*size):
            return  # A larger setback would leave even less free space.
        differs_from_tried = all(
            np.abs(pair - other).max() > _ENDPOINT_CLEARANCE for other in tried
        )
        if differs_from_tried:
            tried.append(pair)
            x, y = start.tolist()
            yield Pose(x, y, _start_yaw(obstacles, start, goal)), Pose(*goal.tolist())


def _farthest_connected_pair(obstacles: shapely.STRtree, grid: Array) -> Array:
    """Return the two farthest-apart grid points that have room around them and share a passage."""
    clearance = _clearance(obstacles, grid)
    regions, count = ndimage.label(clearance >= _PASSAGE_CLEARANCE)
    # In a crowded map, accept 80% of the greatest clearance on the grid.
    has_room = clearance >= min(_ENDPOINT_CLEARANCE, 0.8 * clearance.max())
    pairs = [_farthest_pair(grid[has_room & (regions == label)]) for label in range(1, count + 1)]
    return max(pairs, key=lambda pair: math.dist(*pair), default=np.zeros((2, 2)))


def _clearance(obstacles: shapely.STRtree, points: Array) -> Array:
    """Return the distance from each of (..., 2) points to the nearest obstacle, up to a limit."""
    limit = 2 * _ENDPOINT_CLEARANCE
    flat = shapely.points(points.reshape(-1, 2))
    (near_indices, _), distances = obstacles.query_nearest(
        flat, limit, return_distance=True, all_matches=False
    )
    clearance = np.full(len(flat), limit)
    clearance[near_indices] = distances
    return clearance.reshape(points.shape[:-1])


def _farthest_pair(points: Array) -> Array:
    """Return the two of (n, 2) points that lie farthest apart, the western one first."""
    if not len(points):
        return np.zeros((2, 2))
    hull = shapely.multipoints(points).convex_hull
    corners = np.unique(shapely.get_coordinates(hull), axis=0)
    distances = np.linalg.norm(corners[:, None] - corners, axis=-1)
    first, second = np.unravel_index(np.argmax(distances), distances.shape)
    return corners[[first, second]]


def _start_yaw(obstacles: shapely.STRtree, start: Array, goal: Array) -> float:
    """Return the multiple of 45° that best combines clearance ahead with facing the goal."""
    yaws = np.radians(np.arange(0, 360, 45))
    directions = np.column_stack([np.cos(yaws), np.sin(yaws)])
    distances = np.linspace(0, 2 * _ENDPOINT_CLEARANCE, 6)[:, None, None]
    clearance_ahead = _clearance(obstacles, start + distances * directions).min(axis=0)
    alignment = directions @ (goal - start) / math.dist(start, goal)
    return float(yaws[np.argmax(np.minimum(clearance_ahead / _ENDPOINT_CLEARANCE, 1) + alignment)])

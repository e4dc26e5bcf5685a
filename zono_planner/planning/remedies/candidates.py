"""The changes to a scenario that are worth trying when the planner refuses a flight.

A stop is the start, a via-point or the goal. A level is an altitude at which a flight may cruise.
The room at a place is its distance to the nearest obstacle. `Changes` maps keys of a scenario file
to new values. A zone is a volume of airspace that the aircraft must stay out of, or inside if it is
`keep_in`.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from datetime import timedelta
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.corridor.fix_bound import FixErrorBound
from zono_planner.planning.remedies.changes import Changes, pose_as_mapping
from zono_planner.plans.refusal import Cause, Diagnosis
from zono_planner.plans.scenario import Aircraft, Pose, Scenario
from zono_planner.settings.declare import MAX_LIST_LENGTH
from zono_planner.timescales import utc_text
from zono_planner.tube.obstacles import ObstacleMap, area_of

# A leg joins two consecutive stops. A cause named `END_*` concerns the stop at either end of a leg.
_CAUSES_AT_A_STOP = (
    Cause.END_OUTSIDE_AREA, Cause.END_UNDERGROUND, Cause.END_TOO_LOW, Cause.END_IN_OBSTACLE,
    Cause.START_TOO_CLOSE,
)  # fmt: skip
_CAUSES_IN_SETTINGS = (
    Cause.WIND, Cause.GUSTS, Cause.TIME_STEP, Cause.INITIAL_UNCERTAINTY, Cause.TURN_RADIUS,
)  # fmt: skip
_CAUSES_OF_NO_ROOM = (
    Cause.START_CUT_OFF,
    Cause.GOAL_CUT_OFF,
    Cause.NO_ROOM_TO_HOLD,
    Cause.NO_ROOM_TO_TURN,
)
_NEAR_M = 150.0
"""Roofs within this distance of the straight lines between the stops count as being in the way."""
_LATER_TIME_COUNT = 24
"""How many later times, half an hour apart, are compared."""
_LEVEL_SPACING_M = 20.0


class CandidateGroup(NamedTuple):
    """The candidates of one kind, such as levels, with the likeliest to work first."""

    changes: Iterator[Changes]
    is_largest_change_first: bool = False
    """If true, the caller goes on after a candidate works, to find the smallest that works."""


class Candidates:
    """Proposes changes from the facts of a refusal. The caller tests each by planning with it."""

    def __init__(self, scenario: Scenario, aircraft: Aircraft, diagnosis: Diagnosis) -> None:
        self._scenario, self._aircraft, self._diagnosis = scenario, aircraft, diagnosis
        self._city, self._settings = scenario.city, scenario.settings
        self._stops = [aircraft.start, *aircraft.via, aircraft.goal]
        self._stop_altitudes = [
            self._settings.altitude_or_default(stop.altitude) for stop in self._stops
        ]
        self._cruise_levels = sorted({*(self._settings.levels or ()), *self._stop_altitudes})
        self._straight_route = shapely.linestrings([(stop.x, stop.y) for stop in self._stops])

    def groups(self) -> list[CandidateGroup]:
        """Return the groups of changes that can help against the cause, the likeliest first."""
        cause = self._diagnosis.cause
        altitudes = CandidateGroup(self.altitudes(), is_largest_change_first=True)
        levels = CandidateGroup(self.levels(), is_largest_change_first=True)
        moved_stop = CandidateGroup(self.moved_stop())
        larger_area = CandidateGroup(self.larger_area())
        if cause in _CAUSES_IN_SETTINGS:
            return [CandidateGroup(self.hinted_values())]
        if cause == Cause.TRAFFIC:
            return [CandidateGroup(self.departures()), levels]
        if cause in _CAUSES_AT_A_STOP:
            return [moved_stop, CandidateGroup(self.stop_altitudes()), larger_area, altitudes]
        manoeuvres = [
            CandidateGroup(self.courses()),
            CandidateGroup(self.turn_radii()),
            CandidateGroup(self.climb_rates()),
        ]
        if cause in _CAUSES_OF_NO_ROOM:
            return [*manoeuvres, altitudes, levels, moved_stop, larger_area]
        return [altitudes, CandidateGroup(self.gnss_times()), levels, *manoeuvres, larger_area]

    def hinted_values(self) -> Iterator[Changes]:
        """Yield the values that the diagnosis itself suggests, to two significant digits."""
        # Each value is a limit, so it is rounded further in the hint's direction.
        for key, direction, value in self._diagnosis.hints:
            if value:
                unit = 10.0 ** (math.floor(math.log10(value)) - 1)
                units = round(value / unit, 6)
                count = math.floor(units) if direction == "lower" else math.ceil(units)
                yield {key: float(f"{count * unit:g}")}

    def departures(self) -> Iterator[Changes]:
        """Yield later departures."""
        for delay_s in (5, 10, 20, 40, 90, 180, 600):
            yield {"departure": float(math.ceil(self._aircraft.departure + delay_s))}

    def gnss_times(self) -> Iterator[Changes]:
        """Yield the six half-hours of the next twelve hours with the best satellite geometry.

        The times are ranked by the bound on a GNSS fix's error at the stops and at the place of the
        failure, which costs far less than planning. An earlier time is slightly preferred.
        """
        diagnosis, bound = self._diagnosis, FixErrorBound(self._scenario)
        places = [(stop.x, stop.y) for stop in self._stops]
        # The place of the failure weighs as much as all the stops together.
        places += [diagnosis.place] * len(places) if diagnosis.place else []
        altitude = self._stop_altitudes[0] if diagnosis.altitude is None else diagnosis.altitude
        delays_s = 1800.0 * np.arange(1, _LATER_TIME_COUNT + 1)
        errors = [bound.radii(places, altitude, self._aircraft.departure + s) for s in delays_s]
        scores = np.minimum(errors, 1000).mean(axis=1) * (1 + delays_s / 86_400)
        for delay_s in delays_s[np.argsort(scores, kind="stable")[:6]]:
            yield {"gnss.time": utc_text(self._scenario.time + timedelta(seconds=delay_s))}

    def levels(self) -> Iterator[Changes]:
        """Yield new lists for the `levels` setting. The stops keep their altitudes."""
        # The list's length is limited, and one more level must fit.
        kept_levels = self._cruise_levels[-(MAX_LIST_LENGTH - 1) :]
        if self._city.terrain:
            yield {"levels": self._levels_over_ground()}
        for level in [*self._higher_levels(), *self._lower_levels()]:
            yield {"levels": sorted([*kept_levels, level])}

    def altitudes(self) -> Iterator[Changes]:
        """Yield other values of the `altitude` setting, unless a stop has its own altitude."""
        if all(stop.altitude is None for stop in self._stops):
            for level in [*self._higher_levels(), *self._lower_levels()]:
                # An existing `levels` list would keep the cruise at the old altitudes.
                levels = {"levels": [level]} if self._settings.levels else {}
                yield {"altitude": level, **levels}

    def courses(self) -> Iterator[Changes]:
        """Yield other courses at the start, and a goal that may be reached on any course."""
        start, goal = self._aircraft.start, self._aircraft.goal
        free_goal: Changes = {}
        if goal.yaw is not None:
            free_goal = {"goal": pose_as_mapping(replace(goal, yaw=None))}
            yield free_goal
        if not self._fails_near(start):
            return
        headings = self._unobstructed_headings()
        for other_change in ({}, free_goal) if free_goal else ({},):
            for heading in headings:
                yield {"start": pose_as_mapping(start) | {"heading_deg": heading}, **other_change}

    def turn_radii(self) -> Iterator[Changes]:
        """Yield smaller turn radii. If control limits were exceeded, first yield larger ones."""
        settings, vehicle = self._settings, self._settings.vehicle
        min_radius = settings.downwind_turn_radius  # The ground radius of a downwind turn.
        if settings.guidance == "timed":
            # Here the radius is relative to the air. Keep a margin of 25% over the tightest turn.
            min_radius = 1.25 * vehicle.speed / vehicle.max_turn_rate
        radius = settings.turn_radius
        radii = sorted({max(0.7 * radius, min_radius), min_radius}, reverse=True)
        tighter = [r for r in radii if r < 0.95 * radius]
        exceeds_control_limits = self._diagnosis.cause == Cause.INPUTS
        wider = [1.5 * radius, 2.5 * radius] if exceeds_control_limits else []
        for size in (*wider, *tighter):
            yield {"vehicle.turn_radius": float(math.ceil(size))}

    def climb_rates(self) -> Iterator[Changes]:
        """Yield steeper climbs and descents, if the flight can change its altitude."""
        vehicle = self._settings.vehicle
        for factor in (1.5, 2.5) if len(self._cruise_levels) > 1 or self._city.terrain else ():
            yield {
                "vehicle.climb_rate": round(factor * vehicle.climb_rate, 1),
                "vehicle.sink_rate": round(factor * vehicle.sink_rate, 1),
            }

    def larger_area(self) -> Iterator[Changes]:
        """Yield a larger flying area, which leaves room for turning at every stop.

        Yield nothing if the scenario has terrain or airspace files, which were read for the old
        area only.
        """
        settings = self._settings
        room = 4 * settings.turn_radius
        old = shapely.box(*area_of(self._scenario))
        needed = self._straight_route.envelope.buffer(room, join_style="mitre")
        if not settings.has_terrain_or_airspace_files and not old.covers(needed):
            west, south, east, north = np.divide(old.union(needed).bounds, 10)
            edges = [*np.floor([west, south]), *np.ceil([east, north])]
            yield {"area": [10 * float(edge) for edge in edges]}

    def moved_stop(self) -> Iterator[Changes]:
        """Yield the stop at fault, moved to the nearest place with 20, 40 and then 70 m of room."""
        index = self._stop_at_fault()
        stop = self._stops[index]
        obstacles = ObstacleMap(self._scenario, self._stop_altitudes[index])
        west, south, east, north = obstacles.area
        search_centre = np.clip((stop.x, stop.y), (west, south), (east, north))
        bearings = np.exp(2j * np.pi * np.arange(24) / 24)
        offsets = np.outer(np.arange(0, 310, 10), bearings).ravel()
        places = np.round(search_centre + np.column_stack([offsets.real, offsets.imag]))
        places = places[(places != (stop.x, stop.y)).any(axis=1)]
        to_edge = np.minimum(places - (west, south), (east, north) - places).min(axis=1)
        rooms = np.minimum(_room(obstacles, places), to_edge)
        for needed in (20.0, 40.0, 70.0):
            for x, y in places[rooms >= needed][:1].tolist():
                yield self._with_stop(index, replace(stop, x=x, y=y))

    def stop_altitudes(self) -> Iterator[Changes]:
        """Yield altitudes at which the stop that is at fault clears the ground and the roofs."""
        index, settings = self._stop_at_fault(), self._settings
        stop = self._stops[index]
        margin = settings.vehicle.vertical_margin
        place = shapely.Point(stop.x, stop.y).buffer(30)
        ground = 0.0
        if self._city.terrain:
            ground = float(self._city.terrain.highest_under(np.array([place]))[0])
        clearance = max(settings.terrain.effective_clearance(bool(self._city.terrain)), 0.0)
        is_near = shapely.intersects(self._city.footprints, place)
        min_altitude = self._city.tops[is_near].max(initial=ground + clearance) + margin
        altitudes = [_round_up(min_altitude + 5), _round_up(min_altitude + 25)]
        if settings.terrain.ceiling is not None:
            altitudes.append(_round_up(ground + settings.terrain.ceiling - margin - 25))
        for altitude in sorted(set(altitudes), key=lambda z: abs(z - self._stop_altitudes[index])):
            yield self._with_stop(index, replace(stop, altitude=altitude))

    def _stop_at_fault(self) -> int:
        """Return the index of the stop that the diagnosis blames. Leg n joins stops n and n + 1."""
        leg, _leg_count = self._diagnosis.leg or (0, 1)
        return leg + 1 if self._diagnosis.end == "goal" else leg

    def _with_stop(self, index: int, stop: Pose) -> Changes:
        if index == 0:
            return {"start": pose_as_mapping(stop)}
        if index == len(self._stops) - 1:
            return {"goal": pose_as_mapping(stop)}
        via = [*self._stops[1:index], stop, *self._stops[index + 1 : -1]]
        return {"via": [pose_as_mapping(point) for point in via]}

    def _fails_near(self, stop: Pose) -> bool:
        place = self._diagnosis.place
        return place is None or math.dist(place, (stop.x, stop.y)) < 6 * self._settings.turn_radius

    def _unobstructed_headings(self) -> list[float]:
        """Return four new compass headings for the start: the multiples of 30° that score best."""
        start, after = self._stops[:2]
        headings = np.arange(0.0, 360, 30)
        ahead = np.column_stack([np.sin(np.radians(headings)), np.cos(np.radians(headings))])
        distances = np.linspace(0.3, 2.5, 8) * self._settings.turn_radius
        points = (start.x, start.y) + distances[:, None, None] * ahead
        obstacles = ObstacleMap(self._scenario, self._stop_altitudes[0])
        rooms = _room(obstacles, points.reshape(-1, 2)).reshape(points.shape[:2])
        bearing = math.atan2(after.x - start.x, after.y - start.y)
        # Room counts up to 40 m, and pointing at the next stop is worth 8 m of room.
        scores = np.minimum(rooms, 40).min(axis=0) + 8 * np.cos(np.radians(headings) - bearing)
        # Skip headings within 10° of the present one. A yaw is anticlockwise from east.
        is_new = np.cos(np.radians(90 - headings) - (start.yaw or 0.0)) < math.cos(math.radians(10))
        return headings[is_new][np.argsort(-scores[is_new], kind="stable")[:4]].tolist()

    def _higher_levels(self) -> list[float]:
        """Return new levels above the present ones, highest first.

        The candidates are three fixed distances above the highest present level, and the levels
        that clear 70% and 100% of the obstacles in the way.
        """
        city, settings, top = self._city, self._settings, self._cruise_levels[-1]
        margin = settings.vehicle.vertical_margin
        surroundings = self._straight_route.buffer(_NEAR_M)
        can_be_overflown = ~city.forbidden  # Not a no-fly zone, nor a building of unknown height.
        in_the_way = city.obstacles(settings, top) & can_be_overflown
        tops = list(city.tops[in_the_way & shapely.intersects(city.footprints, surroundings)])
        for zone in city.active_zones(settings):
            part = zone.shape.intersection(surroundings)
            if not (zone.keep_in or part.is_empty) and math.isfinite(zone.upper.height):
                parts = np.array([part])
                ground = city.terrain.highest_under(parts) if city.terrain else np.zeros(1)
                tops += list(zone.upper.altitude_over(ground))
        heights = [top + 25, top + 55, top + 100]
        if tops:
            heights += list(np.percentile(tops, [70, 100]) + margin + 5)
        levels: list[float] = []
        for level in sorted(map(_round_up, heights), reverse=True):
            if top < level <= self._highest_allowed() and (not levels or levels[-1] - level >= 15):
                levels.append(level)
        return levels

    def _highest_allowed(self) -> float:
        ceiling, terrain = self._settings.terrain.ceiling, self._city.terrain
        # `terrain.fine_grid` is the grid over the flying area, and `low` is each cell's lowest
        # ground.
        ground = np.nanmax(terrain.fine_grid.low) if terrain else 0.0
        return float(ground + (ceiling or math.inf) - self._settings.vehicle.vertical_margin)

    def _lower_levels(self) -> list[float]:
        """Return up to two levels just under a height limit or the floor of a keep-out zone."""
        settings = self._settings
        limits = [settings.terrain.ceiling or math.inf]
        for zone in self._city.active_zones(settings):
            limits.append((zone.upper if zone.keep_in else zone.lower).height)
        levels = {
            _round_up(limit - settings.vehicle.vertical_margin - 10)
            for limit in limits
            if math.isfinite(limit)
        }
        new_levels = (z for z in levels if z > 0 and z not in self._cruise_levels)
        return sorted(new_levels, reverse=True)[:2]

    def _levels_over_ground(self) -> list[float]:
        """Return evenly spaced levels that span the terrain's heights plus the ground clearance."""
        assert self._city.terrain is not None
        # The ground's height in each grid cell of the flying area, with gaps in the data filled.
        ground, settings = self._city.terrain.fine_grid.filled_max_heights, self._settings
        clearance = settings.terrain.effective_clearance(has_terrain=True)
        height_above_ground = clearance + settings.vehicle.vertical_margin + 5
        lowest = _round_up(ground.min() + height_above_ground)
        highest = _round_up(ground.max() + height_above_ground)
        spacing = max(_LEVEL_SPACING_M, _round_up((highest - lowest) / (MAX_LIST_LENGTH - 2)))
        return np.arange(lowest, highest + spacing, spacing).tolist()


def _round_up(metres: float) -> float:
    """Round up to a multiple of 5 m."""
    return 5.0 * math.ceil(metres / 5)


def _room(obstacles: ObstacleMap, points: Array) -> Array:
    """Return the distance from each of the points (n, 2) to an obstacle, up to 100 m."""
    distances = [obstacles.clearance.distance(x, y, 100.0) for x, y in points.tolist()]
    return np.where(obstacles.is_in_obstacle(points), 0.0, distances)

"""Repairs a mission by inserting planned waypoints into its unsafe legs.

A leg is the flight between two mission items. An action is an item that does not say where to fly,
such as a camera trigger. It runs when the aircraft reaches the waypoint before it. Items are
numbered from 1, and `mission[n]` is item n. A repair moves no existing item.

A leg's corridor is the space that the aircraft can occupy along it, given GNSS and tracking errors.
A leg is unsafe if its corridor touches a hazard, such as a building.
"""

import time
from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.corridor.hazards import Hazard, HazardKind
from zono_planner.corridor.legs import Manoeuvre
from zono_planner.corridor.router import NoRoute, RouteRequest
from zono_planner.formats.exports.items import JUMPS, Command, Frame, Item, Mission
from zono_planner.formats.exports.sequence import is_always_taken
from zono_planner.formats.exports.tuning import acceptance_radii
from zono_planner.missions.checking import CheckedLeg, MissionCheck, MissionChecker
from zono_planner.missions.flown_legs import LegSource
from zono_planner.missions.heights import frame_of
from zono_planner.plans.scenario import Pose

_CONDITION_COMMANDS = (112, 113, 114, 115, Command.CONDITION_GATE)
"""MAV_CMD_CONDITION_*: commands that delay an action until a time or a place on the leg."""
LegKey = tuple[int, int]
"""The `id()` of each of a leg's two items. Unlike item numbers, ids survive an insertion."""


class Repair(NamedTuple):
    """The outcome of the attempt to repair one unsafe leg."""

    source: LegSource
    """The numbers, in the original mission, of the items at the leg's two ends."""
    added: int
    """The number of waypoints that were inserted. 0 if the leg could not be repaired."""
    reason: str = ""
    """Why the leg could not be repaired."""


def repair_mission(
    checker: MissionChecker, original: MissionCheck
) -> tuple[MissionCheck, list[Repair]]:
    """Return the check of the repaired mission, and what was done to each unsafe leg.

    A repair changes the turns at the ends of its leg. So the whole mission is checked after each
    repair, and a leg that could not be repaired is tried once more if an adjacent leg has been
    repaired since.
    """
    number_by_id = {id(item): number for number, item in enumerate(original.mission.items, 1)}
    check = original
    repairs: dict[LegKey, Repair] = {}
    tried: set[LegKey] = set()
    while leg := next(
        (leg for leg in check.unsafe_legs if _leg_key(check, leg) not in tried), None
    ):
        key = _leg_key(check, leg)
        if not all(item_id in number_by_id for item_id in key):  # An earlier repair added this leg.
            tried.add(key)
            continue
        source = LegSource(number_by_id[key[0]], number_by_id[key[1]])
        check_or_reason = _why_not_repairable(check, leg) or _with_detour(checker, check, leg)
        if isinstance(check_or_reason, str):
            repairs[key] = Repair(source, 0, check_or_reason)
            tried.add(key)
            continue
        added = _navigation_count(check_or_reason.mission) - _navigation_count(check.mission)
        repairs[key] = Repair(source, added)
        check = check_or_reason
        # Legs that share an item with the repaired leg may be tried again.
        tried = {key} | {other for other in tried if set(other).isdisjoint(key)}
    still_unsafe = {_leg_key(check, leg) for leg in check.unsafe_legs}
    return check, [repair for key, repair in repairs.items() if repair.added or key in still_unsafe]


def _leg_key(check: MissionCheck, leg: CheckedLeg) -> LegKey:
    return id(check.mission[leg.source.start]), id(check.mission[leg.source.end])


def _navigation_count(mission: Mission) -> int:
    return sum(item.is_navigation for item in mission.items)


def _why_not_repairable(check: MissionCheck, checked_leg: CheckedLeg) -> str:
    """Return why waypoints must not be inserted into a leg, or "" if they may be."""
    mission, (start_number, end_number, jump_number) = check.mission, checked_leg.source
    if checked_leg.leg.touches_ground or start_number == end_number:
        return "waypoints cannot be added to a take-off, a loiter or a landing"
    if jump_number:  # A jump is taken between the leg's two ends.
        target_number = mission.jump_target(mission[jump_number])
        actions_at_target = [mission[n] for n in range(target_number, end_number)]
        if any(action.command not in (Command.JUMP_TAG, *JUMPS) for action in actions_at_target):
            return "new waypoints would delay the actions that its jump leads to"
    actions_after_start = [mission[n] for n in range(start_number + 1, jump_number or end_number)]
    if any(action.command in _CONDITION_COMMANDS for action in actions_after_start):
        return "new waypoints would change when its conditional actions happen"
    return ""


def _with_detour(
    checker: MissionChecker, check: MissionCheck, checked_leg: CheckedLeg
) -> MissionCheck | str:
    """Add a detour to one leg. Return the new mission's check, or why no detour was found."""
    old_item_ids = set(map(id, check.mission.items))
    unsafe_before = {_leg_key(check, leg) for leg in check.unsafe_legs}
    key = _leg_key(check, checked_leg)
    candidates: list[MissionCheck] = []

    def hazards_on_detour(waypoints: Array) -> list[Hazard]:
        """Check the mission with a proposed detour, and return the hazards on the detour."""
        new_items = _waypoint_items(checker, check, checked_leg, waypoints)
        candidate = checker.check(_with_inserted(check.mission, checked_leg.source, new_items))
        candidates.append(candidate)
        return [
            hazard
            for leg in candidate.legs
            # The detour is the legs that touch a new item, or the old leg if no item was added.
            if _leg_key(candidate, leg) == key
            or not old_item_ids.issuperset(_leg_key(candidate, leg))
            for hazard in leg.hazards
            # A low building beside the take-off or landing pad only gives a warning.
            if hazard.kind != HazardKind.BESIDE_PAD
        ]

    # The router calls `hazards_on_detour` on each route that it proposes, so on success
    # `candidates[-1]` belongs to the accepted route. `fallback` is the first detour that is safe
    # but makes another leg unsafe.
    fallback, failure = None, NoRoute(hazard=None)
    for request in _route_requests(checker, checked_leg):
        if isinstance(result := checker.router.route(request, hazards_on_detour), NoRoute):
            failure = result if result.hazard or result.timed_out else failure
        elif {_leg_key(candidates[-1], leg) for leg in candidates[-1].unsafe_legs} <= unsafe_before:
            return candidates[-1]
        else:  # The leg that has become unsafe may be repaired later.
            fallback = fallback or candidates[-1]
    if failure.timed_out:
        return fallback or "no way round was found within search.time_budget"
    return fallback or "no route between its two ends has a clear corridor"


def _route_requests(checker: MissionChecker, checked_leg: CheckedLeg) -> Iterator[RouteRequest]:
    """Yield a route request for each pair of start and end courses, in order of preference.

    A course of None lets the router choose. `checked_leg.corridor.legs` holds the leg and its
    neighbours, in the order of flight.
    """
    legs, index, leg = checked_leg.corridor.legs, checked_leg.index_in_corridor, checked_leg.leg
    start_courses: list[float | None] = [None]
    if index and legs[index - 1].manoeuvre in (Manoeuvre.LINE, Manoeuvre.CLIMB_OUT):
        # Prefer to keep the previous leg's course. A turn would begin before the waypoint, and so
        # trigger the waypoint's actions early.
        start_courses.insert(0, legs[index - 1].course)
    end_courses: list[float | None] = [None]
    if index + 1 < len(legs) and legs[index + 1].manoeuvre == Manoeuvre.LINE:
        end_courses += [leg.course, legs[index + 1].course]
    # A leg that leads to a loiter circle is routed to the centre of the circle.
    x, y = leg.centre if leg.manoeuvre == Manoeuvre.TO_CIRCLE else leg.end[:2]
    # The range of arrival times at the leg's first station (sample point).
    earliest_s, latest_s = checked_leg.corridor.times[checked_leg.station_slice][0].tolist()
    deadline = time.monotonic() + checker.scenario.settings.search.time_budget
    for start_course, end_course in product(start_courses, end_courses):
        start = Pose(*leg.start[:2], start_course, leg.start[2])
        end = Pose(x, y, end_course, leg.end[2])
        yield RouteRequest((start, end), (earliest_s, latest_s), deadline)


def _waypoint_items(
    checker: MissionChecker, check: MissionCheck, checked_leg: CheckedLeg, waypoints: Array
) -> list[Item]:
    """Return a route's waypoints as mission items, without the route's two ends.

    Their altitudes are above sea level if the leg's last item uses that frame, and else above home.
    """
    uses_sea_level = frame_of(check.mission[checked_leg.source.end]) == Frame.ABOVE_SEA_LEVEL
    is_sea_level_known = bool(np.isfinite(check.heights.sea_level))
    frame = Frame.ABOVE_SEA_LEVEL if uses_sea_level and is_sea_level_known else Frame.ABOVE_HOME
    lon_lats = checker.scenario.city.frame.to_lon_lat(waypoints[:, :2])
    altitudes = waypoints[:, 2] - check.heights.datum_altitude(frame)
    radii = acceptance_radii(waypoints[:, :2], checked_leg.leg.speed)
    items = [Item.waypoint(*row, frame) for row in zip(lon_lats, altitudes, radii, strict=True)]
    return items[1:-1]


def _with_inserted(mission: Mission, source: LegSource, new_items: list[Item]) -> Mission:
    """Return the mission with new waypoints that are flown on one leg, and on no other.

    The waypoints are inserted after the actions of the leg's first item, so that those actions
    still run at the same position.
    """
    # `Mission.rearranged` takes a list of new items and of the numbers of existing items.
    numbers, jump_number = list(range(1, len(mission.items) + 1)), source.jump
    if not jump_number or is_always_taken(mission[jump_number]):
        insert_after = (jump_number or source.end) - 1
        if mission[insert_after].command == Command.LAND_START:
            insert_after -= 1  # Insert before that marker, to keep the landing sequence unchanged.
        return mission.rearranged([*numbers[:insert_after], *new_items, *numbers[insert_after:]])
    # The jump has a repeat limit. Waypoints placed before it would also be flown when it is not
    # taken. So place them before the leg's last item, and redirect the jump to them. Add
    # `skip_jump` in front of them, so that all other paths through the mission skip them.
    insert_after = source.end - 1
    before, after = numbers[:insert_after], numbers[insert_after:]
    first_new_number = insert_after + 2  # `skip_jump` is item `insert_after + 1`.
    skip_jump = Item.endless_jump(target=first_new_number + len(new_items))
    sequence: list[int | Item] = [*before, skip_jump, *new_items, *after]
    return mission.rearranged(sequence, redirected_jumps={jump_number: first_new_number})

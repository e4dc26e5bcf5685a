"""Putting a route into a user's own mission, between its take-off and its landing.

A navigation item says where to fly. An action is any other item, such as a camera trigger, and runs
when the aircraft reaches the navigation item before it. A pattern is a group of items that
QGroundControl generates, such as a survey. Items are numbered from 1, and item 0 is home. In a list
of entries, an `int` is the number of an item of the user's mission, and an `Item` is new.
"""

import logging
import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from pyproj import Geod

from zono_planner.errors import InputError
from zono_planner.formats.exports.items import (
    JUMPS,
    TAKE_OFFS,
    TOUCHDOWNS,
    Command,
    Item,
    Mission,
    describe_item_numbers,
)
from zono_planner.formats.exports.sequence import is_always_taken
from zono_planner.formats.exports.tuning import MIN_ACCEPTANCE_RADIUS
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Origin
from zono_planner.world.frame import LocalFrame

logger = logging.getLogger(__name__)

_LANDING_COMMANDS = (*TOUCHDOWNS, Command.LAND_START, Command.RETURN_TO_LAUNCH)
_POSITION_INDEPENDENT_ACTIONS = (
    Command.CHANGE_SPEED,
    Command.VTOL_TRANSITION,
    Command.JUMP_TAG,
    207,  # MAV_CMD_DO_FENCE_ENABLE
    223,  # MAV_CMD_DO_ENGINE_CONTROL
    530,  # MAV_CMD_SET_CAMERA_MODE
)
_MAX_ACTION_DISTANCE = 20.0
"""A replaced waypoint's actions are kept only if the route passes within this many metres of it."""
_SHARP_ENTRY_DEG = 30.0
"""A larger turn onto the start of the route is reported in a warning."""
_LONGEST_JOINING_LEG = 50_000.0
"""Metres. A mission that is farther than this from the route is refused."""
_MAX_LISTED_ITEMS = 10
_HINT_TO_RUN_CHECK = (
    "To keep all its waypoints and plan only its unsafe legs, use `zono-planner check -o`"
)


class UserMission:
    """A user's mission, into which a planned route is put. `source` names it in messages.

    The route replaces the items from the first waypoint after the take-off to the last waypoint
    before the landing, in the order in which they are flown.
    """

    def __init__(self, mission: Mission, source: str) -> None:
        self.mission, self._source = mission, source
        with prefixing_errors(f"{source}: "):
            self._flight_order = _item_numbers_in_flight_order(mission)
            self._find_replaced_part()
            self._check_jumps_in_landing()

    def _find_replaced_part(self) -> None:
        """Find the items to replace: from `_first_replaced` to just before `_first_in_tail`.

        The head is the part of the mission before those items, and the tail is the part after them.
        """
        mission, flight_order = self.mission, self._flight_order
        past_end = len(mission.items) + 1
        take_offs = [n for n in flight_order if mission[n].command in TAKE_OFFS]
        landing = next(
            (n for n in flight_order if mission[n].command in _LANDING_COMMANDS), past_end
        )
        if take_offs and take_offs[0] > landing:
            raise InputError(
                f"its landing (item {landing}) comes before its take-off (item {take_offs[0]}),"
                " so there is no place between them"
            )
        if take_offs and take_offs[-1] > landing:
            raise InputError(
                f"it lands (item {landing}) and takes off again (item {take_offs[-1]}), and a route"
                f" is one flight. {_HINT_TO_RUN_CHECK}"
            )
        last_take_off = max(take_offs, default=0)
        waypoints = [
            n for n in flight_order if last_take_off < n < landing and mission[n].is_navigation
        ]
        # If the landing begins with the touchdown itself, the last waypoint sets the approach
        # course and slope. That waypoint then counts as part of the landing, and is kept.
        begins_with_touchdown = landing < past_end and mission[landing].command in TOUCHDOWNS
        last = mission[waypoints[-1]] if waypoints else None
        can_be_approach = last and last.command != Command.LOITER_UNLIMITED and not last.pattern
        if begins_with_touchdown and can_be_approach:
            landing = waypoints.pop()
        self._first_replaced = waypoints[0] if waypoints else landing
        self._first_in_tail = landing
        self._last_replaced_waypoint = waypoints[-1] if waypoints else 0
        self._takes_off, self._lands = bool(take_offs), landing < past_end

    def _check_jumps_in_landing(self) -> None:
        for number, item in enumerate(self.mission.items, 1):
            is_jump_in_tail = item.command in JUMPS and number >= self._first_in_tail
            if is_jump_in_tail and (target := self.mission.jump_target(item)) < self._first_in_tail:
                raise InputError(
                    f"item {number} jumps from the landing back to item {target}, and the route"
                    f" replaces the items that it would repeat. {_HINT_TO_RUN_CHECK}"
                )

    def with_route(self, route: Mission) -> Mission:
        """Return the mission with `route` in it. Warn of dropped items and of unchecked legs."""
        mission, head = self.mission, list(range(1, self._first_replaced))
        tail = list(range(self._first_in_tail, len(mission.items) + 1))
        flown_before = [mission[n] for n in (0, *self._flight_order) if n < self._first_replaced]
        flown_after = [mission[n] for n in self._flight_order if n >= self._first_in_tail]
        with prefixing_errors(f"{self._source}: "):
            leg_descriptions = _describe_joining_legs(flown_before, route, flown_after)
            middle = self._with_actions(route.items)
        # A jump to a replaced item, or to the first item of the tail, now leads to the route.
        jump_targets = {
            number: len(head) + 1
            for number in head
            if mission[number].command in JUMPS
            and self._first_replaced <= mission.jump_target(mission[number]) <= self._first_in_tail
        }
        self._warn_of_omissions({entry for entry in middle if isinstance(entry, int)})
        if leg_descriptions:
            logger.warning(
                "%s: the joining legs are not checked against the map: %s. `zono-planner check`"
                " judges them", self._source, "; ".join(leg_descriptions),
            )  # fmt: skip
        return replace(mission.rearranged([*head, *middle, *tail], jump_targets), speed=route.speed)

    def _with_actions(self, route: Sequence[Item]) -> list[Item | int]:
        """Return the route's items, with the item numbers of the kept actions among them.

        The first of these rules that applies to an action decides what becomes of it:

        1. A jump, or an action of a pattern, is dropped.
        2. A position-independent action after the last replaced waypoint goes at the route's end.
        3. A speed change or a jump tag is dropped.
        4. Any other action goes where the route passes the action's waypoint.
        """
        mission, placer = self.mission, _ActionPlacer(route)
        waypoint_number, route_passes_waypoint = 0, False
        replaced = [
            n for n in self._flight_order if self._first_replaced <= n < self._first_in_tail
        ]
        for number in replaced:
            item = mission[number]
            is_after_last_waypoint = waypoint_number == self._last_replaced_waypoint
            if item.is_navigation:
                waypoint_number, route_passes_waypoint = number, placer.advance_to(item)
            elif item.pattern or item.command in JUMPS:
                continue
            elif item.command in _POSITION_INDEPENDENT_ACTIONS and is_after_last_waypoint:
                placer.place_at_end(number)
            elif item.command in (Command.CHANGE_SPEED, Command.JUMP_TAG):
                continue
            elif route_passes_waypoint:
                placer.place_here(number)
            else:
                raise InputError(
                    f"item {number} (command {item.command}) happens at item {waypoint_number},"
                    f" and the route does not pass within {_MAX_ACTION_DISTANCE:g} m of that"
                    " waypoint in the mission's order. Add the waypoint to the scenario's `via`"
                    f" points, or remove the action. {_HINT_TO_RUN_CHECK}"
                )
        return placer.entries()

    def _warn_of_omissions(self, kept: set[int]) -> None:
        """Warn of the dropped items, and of a missing take-off or landing."""
        source, mission = self._source, self.mission
        dropped = [n for n in range(self._first_replaced, self._first_in_tail) if n not in kept]
        non_waypoints = [
            f"{number} (command {mission[number].command})"
            for number in dropped
            if mission[number].command != Command.WAYPOINT
        ]
        if dropped:
            text = describe_item_numbers(dropped)
            if non_waypoints:
                listed = ", ".join(non_waypoints[:_MAX_LISTED_ITEMS])
                text += f". Besides waypoints, these items are left out: {listed}"
            if len(non_waypoints) > _MAX_LISTED_ITEMS:
                text += f" and {len(non_waypoints) - _MAX_LISTED_ITEMS} more"
            logger.warning("%s: the route takes the place of %s", source, text)
        if not self._takes_off:
            logger.warning("%s: has no take-off, so the mission must be started in flight", source)
        if not self._lands:
            logger.warning(
                "%s: has no landing. After the goal ArduPlane returns home in a straight line,"
                " ignoring obstacles, and PX4 by default refuses such a mission",
                source,
            )


def _item_numbers_in_flight_order(mission: Mission) -> list[int]:
    """Return the numbers of the items as they are first flown, with no loop repeated."""
    numbers, number = [], 1
    while number <= len(mission.items):
        numbers.append(number)
        item = mission[number]
        repeat_count = item.parameters[1]
        is_taken = item.command in JUMPS and (is_always_taken(item) or repeat_count >= 1)
        jumps_forward = is_taken and mission.jump_target(item) > number
        number = mission.jump_target(item) if jumps_forward else number + 1
        if item.command == Command.RETURN_TO_LAUNCH:
            break
    return numbers


class _ActionPlacer:
    """Walks along a route, and collects the actions that go between its items.

    A position on the route is the index of a waypoint plus a fraction of the next leg. Points are
    complex numbers, east + i·north in metres.
    """

    def __init__(self, route: Sequence[Item]) -> None:
        self._leading_actions = [item for item in route if not item.is_navigation]
        self._waypoints = [item for item in route if item.is_navigation]
        self._frame = LocalFrame(Origin(self._waypoints[0].lat, self._waypoints[0].lon))
        self._points = self._to_complex(self._waypoints)
        self._position = 0.0
        self._actions: dict[float, list[int]] = {}

    def _to_complex(self, items: Sequence[Item]) -> np.ndarray:
        return self._frame.from_lon_lat([(item.lon, item.lat) for item in items]) @ [1, 1j]

    def advance_to(self, item: Item) -> bool:
        """Advance to where the route next passes near an item. Return False if it never does."""
        if not item.has_position:
            return False
        [point], starts = self._to_complex([item]), self._points
        legs = np.diff(starts, append=starts[-1])
        fractions = ((point - starts) * legs.conj()).real / (abs(legs) ** 2 + 1e-12)
        # Never move backwards: `min_fractions` is the current position, as a fraction of each leg.
        # It is above 1 for a leg that is already passed.
        min_fractions = self._position - np.arange(len(starts))
        fractions = np.clip(np.maximum(fractions, min_fractions), 0.0, 1.0)
        distances = np.where(min_fractions <= 1, abs(starts + fractions * legs - point), np.inf)
        if not (distances <= _MAX_ACTION_DISTANCE).any():
            return False
        leg = int((distances <= _MAX_ACTION_DISTANCE).argmax())
        while leg + 1 < len(distances) and distances[leg + 1] < distances[leg]:
            leg += 1
        # Snap to a waypoint that is near, since a new waypoint beside it would distort the turn.
        nearest = round(fractions[leg])
        should_snap = abs(fractions[leg] - nearest) * abs(legs[leg]) <= MIN_ACCEPTANCE_RADIUS
        fraction = nearest if should_snap else float(fractions[leg])
        self._position = max(leg + fraction, self._position)
        return True

    def place_here(self, number: int) -> None:
        """Put the action with this item number at the present position."""
        self._actions.setdefault(self._position, []).append(number)

    def place_at_end(self, number: int) -> None:
        """Put an action at the end of the route."""
        self._actions.setdefault(len(self._waypoints) - 1, []).append(number)

    def entries(self) -> list[Item | int]:
        """Return the route's items, with the numbers of the actions among them."""
        entries: list[Item | int] = list(self._leading_actions)
        indices = np.arange(len(self._waypoints))
        altitudes = [item.altitude for item in self._waypoints]
        for position in sorted({*indices.tolist(), *self._actions}):
            if position % 1:
                point = np.interp(position, indices, self._points)
                lon_lat = self._frame.to_lon_lat([point.real, point.imag]).tolist()
                altitude = float(np.interp(position, indices, altitudes))
                entries.append(Item.waypoint(lon_lat, altitude, MIN_ACCEPTANCE_RADIUS))
            else:
                entries.append(self._waypoints[int(position)])
            entries += self._actions.get(position, [])
        return entries


def _describe_joining_legs(head: Sequence[Item], route: Mission, tail: Sequence[Item]) -> list[str]:
    """Describe the legs that join the route to the user's items before and after it.

    Those items are `head` and `tail`. A leg that is too long is refused.
    """
    start, *rest = (item for item in route.items if item.has_position)
    leg_descriptions, lengths = [], [0.0]
    if waypoints_before := [item for item in head if item.has_position and item.is_navigation]:
        _, back_azimuth, distance = _geodesic(waypoints_before[-1], start)
        lengths.append(distance)
        leg_descriptions.append(f"{distance:,.0f} m to the route's start")
        route_azimuth = _geodesic(start, rest[0])[0] if rest else back_azimuth + 180
        turn = abs(math.remainder(route_azimuth - back_azimuth - 180, 360))
        if turn > _SHARP_ENTRY_DEG:
            leg_descriptions[-1] += f", where a turn of {turn:.0f}° will swing wide of the route"
    if waypoints_after := [item for item in tail if item.has_position and item.is_navigation]:
        lengths.append(_geodesic([start, *rest][-1], waypoints_after[0])[2])
        leg_descriptions.append(f"{lengths[-1]:,.0f} m from the route's goal to the next item")
    if max(lengths) > _LONGEST_JOINING_LEG:
        raise InputError(
            f"is {max(lengths) / 1000:,.0f} km from the route, so it is a mission for another place"
        )
    return leg_descriptions


def _geodesic(start: Item, end: Item) -> tuple[float, float, float]:
    """Return the forward and the back azimuth in degrees, and the distance in metres."""
    forward_azimuth, back_azimuth, distance = Geod(ellps="WGS84").inv(
        start.lon, start.lat, end.lon, end.lat
    )
    return forward_azimuth, back_azimuth, distance

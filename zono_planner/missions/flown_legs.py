"""Converts a mission's items into the legs that an autopilot flies for them.

A move is an item that says where to fly, and an action is any other item. To judge a leg is to
check it for hazards. A point is east, north and altitude in metres.

The clearance is the required height above the ground. A leg's `max_required_clearance` lowers it
near a take-off or a landing. A leg's `acceptance` is the acceptance radius of its end, in metres,
and its `wait_s` is any extra time spent on it, such as in further laps of a circle.
"""

import cmath
import math
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from zono_planner.corridor.legs import Leg, Manoeuvre, Point
from zono_planner.formats.exports.items import (
    JUMPS,
    LOITERS,
    TAKE_OFFS,
    TOUCHDOWNS,
    Command,
    Frame,
    Item,
    Mission,
    describe_item_numbers,
)
from zono_planner.formats.exports.sequence import flown_order
from zono_planner.missions.heights import MissionHeights, east_north_of, frame_of
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import ALTITUDE_RANGE

LONGEST_REPEAT_S = 1800.0
"""A loop or a loiter is checked against the changing satellite geometry for at most this long."""
DEFAULT_LOITER_RADII = (60.0, 80.0)
"""The default loiter radii of ArduPlane and of PX4, in metres."""
_SAME_POINT_DISTANCE = 0.5
"""Metres. Points that are closer than this horizontally need no leg between them."""
_HOME_PAD_RADIUS = 10.0
"""A vertical landing within this many metres of home comes down at the altitude of home."""
_LARGEST_WAYPOINT_RADIUS = 255
"""Metres. ArduPlane stores a waypoint's acceptance radius and pass distance in one byte each."""
_TIGHT_ACCEPTANCE = 1.0
"""Metres. The acceptance radius of a point that must be reached. 0 would select a default."""
_TIME_LIMIT_NOTE = "is judged only with the satellite positions of its first 30 minutes."
_KNOWN_MOVES = (
    Command.WAYPOINT, Command.RETURN_TO_LAUNCH, Command.PAYLOAD_PLACE,
    *LOITERS, *TAKE_OFFS, *TOUCHDOWNS,
)  # fmt: skip


class LegSource(NamedTuple):
    """The item numbers at a leg's two ends. They are equal for a take-off, loiter or descent."""

    start: int
    end: int
    jump: int = 0
    """The number of the last jump item that was taken between `start` and `end`, or 0."""

    def describe(self) -> str:
        """Return a description such as "items 3 to 6"."""
        if self.start == self.end:
            return f"item {self.end}"
        return f"items {self.start} to {self.end}" + (f", by jump {self.jump}" if self.jump else "")


@dataclass
class Stretch:
    """Legs that are flown without a break. A take-off or an unjudged item starts a new stretch."""

    legs: list[Leg] = field(default_factory=list)
    sources: list[LegSource] = field(default_factory=list)


class FlownLegs:
    """The legs of a mission, in the order in which they are flown.

    `unchecked_notes` has a sentence for each part that cannot be checked, and `assumptions` for
    each thing that the check takes for granted. `extra_time_s` is the duration of the delays, and
    of the repeated laps that are not among the legs.

    The argument `heights` converts the items' altitudes to metres above the ground at the
    scenario's origin, and holds the position of home.
    """

    def __init__(self, mission: Mission, scenario: Scenario, heights: MissionHeights) -> None:
        self._mission, self._scenario, self._heights = mission, scenario, heights
        self.stretches = [Stretch()]
        self.unchecked_notes: list[str] = []
        self.assumptions: list[str] = []
        self.extra_time_s = 0.0
        self._speed = scenario.settings.vehicle.speed
        self._position: Point | None = None
        self._last_move = self._last_jump = 0
        order = flown_order(mission)
        self._moves = [number for number in order.numbers if mission[number].is_navigation]
        self._move_index = -1
        """The index in `_moves` of the move that is being processed."""
        for number, next_number in zip(order.numbers, [*order.numbers[1:], 0], strict=True):
            if mission[number].is_navigation:
                self._move_index += 1
                self._process_move(number)
                self._last_move, self._last_jump = number, 0
            elif mission[number].command in JUMPS and next_number != number + 1:
                self._last_jump = number
            else:
                self._process_action(number)
        self.stretches = [stretch for stretch in self.stretches if stretch.legs]
        # `order.numbers` omits each lap that repeats the lap before it.
        self._add_time_of_repeats(order.repeated_laps, is_endless=order.is_endless)
        self._note_start_and_end(order.is_endless)
        self.unchecked_notes, self.assumptions = (
            _without_duplicates(self.unchecked_notes),
            _without_duplicates(self.assumptions),
        )

    def _process_action(self, number: int) -> None:
        item = self._mission[number]
        parameters = np.nan_to_num(item.parameters).tolist()
        if item.command == Command.CHANGE_SPEED:
            speed_type, speed = parameters[:2]
            cruise_speed = self._scenario.settings.vehicle.speed
            if speed_type in (0, 1) and 0 < speed < 400:  # Airspeed or ground speed, in m/s.
                # An autopilot never flies below its minimum speed, taken as half the cruise speed.
                self._speed = max(speed, cruise_speed / 2)
            elif speed == -2:  # MAVLink's code for the default speed.
                self._speed = cruise_speed
        elif item.command == Command.DELAY:
            delay_s = parameters[0]  # Negative for a wait until a time of day.
            self.extra_time_s += delay_s if delay_s >= 0 else LONGEST_REPEAT_S
        elif item.command == Command.SET_HOME:
            self.unchecked_notes.append(
                f"Item {number} moves home, and with it every later altitude."
            )

    def _process_move(self, number: int) -> None:
        item = self._mission[number]
        lowest_supported, highest_supported = ALTITUDE_RANGE
        if item.is_placeholder:
            self._skip(
                number,
                "is a scan pattern of QGroundControl whose waypoints are not in the file, so later"
                " items have lower numbers here than in the autopilot",
            )
        elif item.command not in _KNOWN_MOVES:
            self._skip(number, f"has command {item.command}, whose path is not known")
        elif (target := self._target(item)) is None:
            self._skip(number, "has no coordinates, and the aircraft's position is not known")
        elif not lowest_supported <= target[2] <= highest_supported:
            self._skip(number, _why_no_altitude(item, self._heights))
        elif item.command in TAKE_OFFS:
            self._take_off(number, target)
        elif item.command in LOITERS:
            self._loiter(number, target)
        elif item.command == Command.RETURN_TO_LAUNCH:
            self._return_home(number, target)
        elif item.command == Command.WAYPOINT:
            self._waypoint(number, target)
        elif item.command == Command.LAND:
            self._add_line(
                number,
                target,
                acceptance_radius=_TIGHT_ACCEPTANCE,
                touches_ground=True,
                max_required_clearance=0.0,
            )
        else:
            self._vertical_landing(number, target)

    def _skip(self, number: int, reason: str) -> None:
        """Record that an item cannot be judged, and start a new stretch after it."""
        self.unchecked_notes.append(f"Item {number} {reason}. Its legs are not judged.")
        self.stretches.append(Stretch())
        self._position = None

    def _target(self, item: Item) -> Point | None:
        """Return the point that an item leads to, or None if that point is unknown.

        A zero latitude and longitude mean the current position. If the item's altitude is zero too,
        the current altitude is kept.
        """
        home = self._heights.home
        current = self._position or (home if item.command in TAKE_OFFS else None)
        if item.command == Command.RETURN_TO_LAUNCH:
            return None if current is None else (*home[:2], current[2])
        if item.has_position:
            # `city` is the map, with its local frame.
            x, y = east_north_of(item, self._scenario.city)
        elif current is None:
            return None
        else:
            x, y, _ = current
        descends_on_arrival = item.command in (Command.VTOL_LAND, Command.PAYLOAD_PLACE)
        is_all_zero = not item.has_position and item.altitude == 0
        if current and (descends_on_arrival or is_all_zero or math.isnan(item.altitude)):
            return x, y, current[2]
        return x, y, self._heights.altitude(item, x, y)

    def _add_leg(self, start_number: int, end_number: int, leg: Leg) -> None:
        jump = self._last_jump if start_number != end_number else 0
        self.stretches[-1].legs.append(leg)
        self.stretches[-1].sources.append(LegSource(start_number, end_number, jump))

    def _take_off(self, number: int, target: Point) -> None:
        if self._position is not None and self._mission[self._last_move].command not in TOUCHDOWNS:
            return  # An autopilot that is flying skips a take-off.
        self.stretches.append(Stretch())
        x, y, ground = start = self._position or self._heights.home
        top = max(target[2], ground)
        leg = Leg(start, (x, y, top), self._speed, touches_ground=True, max_required_clearance=0.0)
        if self._mission[number].command == Command.VTOL_TAKE_OFF:
            wait_s = (top - ground) / self._scenario.settings.vehicle.climb_rate
            leg = replace(leg, manoeuvre=Manoeuvre.VERTICAL, wait_s=wait_s)
            assumption = (
                f"After the take-off (item {number}), the aircraft leaves straight for the next"
                " item."
            )
        else:
            # Climb straight towards the first position that is away from the launch point, or
            # else east.
            positions = [target[:2], *self._next_move_positions()]
            toward = next(
                (p for p in positions if math.dist(p, (x, y)) > _HOME_PAD_RADIUS), (x + 1, y)
            )
            climb_distance = (
                self._speed * (top - ground) / self._scenario.settings.vehicle.climb_rate
            )
            end = complex(x, y) + cmath.rect(
                max(climb_distance, 1.0), math.atan2(toward[1] - y, toward[0] - x)
            )
            leg = replace(leg, end=(end.real, end.imag, top), manoeuvre=Manoeuvre.CLIMB_OUT)
            assumption = (
                f"The take-off (item {number}) heads {(90 - math.degrees(leg.course)) % 360:.0f}°,"
                " toward the mission's next position. ArduPlane holds whatever heading it is"
                " launched on."
            )
        self.assumptions.append(assumption)
        self._add_leg(number, number, leg)
        self._position = leg.end

    def _next_move_positions(self) -> list[tuple[float, float]]:
        """Return the east and north of the next three moves, omitting any without a position."""
        items = (self._mission[number] for number in self._moves[self._move_index + 1 :][:3])
        return [east_north_of(item, self._scenario.city) for item in items if item.has_position]

    def _waypoint(self, number: int, target: Point) -> None:
        item = self._mission[number]
        hold_s, acceptance, pass_distance, _ = np.nan_to_num(item.parameters).clip(0, 1e5).tolist()
        end = target
        if pass_distance and self._position:  # ArduPlane flies this far past the waypoint.
            course = math.atan2(target[1] - self._position[1], target[0] - self._position[0])
            overshoot = complex(*target[:2]) + cmath.rect(
                min(pass_distance, _LARGEST_WAYPOINT_RADIUS), course
            )
            end = overshoot.real, overshoot.imag, target[2]
            acceptance = acceptance or _TIGHT_ACCEPTANCE
        self._add_line(number, end, acceptance_radius=min(acceptance, _LARGEST_WAYPOINT_RADIUS))
        self._position = target
        if hold_s:  # PX4 circles for this long.
            self._add_circle(number, target, _loiter_radii(mavlink_radius=0.0), hold_s)

    def _add_line(self, number: int, end: Point, **leg_fields: Any) -> None:
        """Add a straight leg to `end`, unless the aircraft is there or its position is unknown."""
        start, self._position = self._leg_start(end), end
        if start is None or math.dist(start[:2], end[:2]) < _SAME_POINT_DISTANCE:
            return
        leg = Leg(
            start, end, self._speed,
            follows_ground=frame_of(self._mission[number]) == Frame.ABOVE_TERRAIN,
            max_required_clearance=self._clearance_cap(start, end),
        )  # fmt: skip
        leg = replace(leg, **leg_fields)
        if self._mission[number].command in TOUCHDOWNS:
            leg = replace(leg, follows_ground=False)
        self._add_leg(self._last_move, number, leg)

    def _leg_start(self, end: Point) -> Point | None:
        """Return the current position or, after a loiter, the circle's point nearest to `end`."""
        legs = self.stretches[-1].legs
        if self._position is None or not legs or legs[-1].manoeuvre != Manoeuvre.CIRCLE:
            return self._position
        return _nearest_on_circle(self._position, abs(legs[-1].radii[0]), end) or self._position

    def _clearance_cap(self, start: Point, end: Point) -> float:
        """Return the reduced ground clearance, in metres, for a leg near a take-off or a landing.

        The leg's start may be low after a take-off, and its end may be low if this move or the next
        is a landing. The cap at such a point is (height above the ground - `vertical_margin`) / 2,
        where `vertical_margin` is the allowed altitude error. The result is the smallest cap, or
        infinity if no cap is below the normal clearance.
        """
        this_and_next_move = self._moves[self._move_index :][:2]
        is_landing_soon = any(self._mission[n].command in TOUCHDOWNS for n in this_and_next_move)
        low_points = [end] if is_landing_soon else []
        low_points += [start] if self._mission[self._last_move].command in TAKE_OFFS else []
        settings = self._scenario.settings
        clearance = settings.terrain.effective_clearance(
            has_terrain=self._scenario.city.terrain is not None
        )
        heights = [
            z - self._heights.ground(x, y) - settings.vehicle.vertical_margin
            for x, y, z in low_points
        ]
        caps = (height / 2 for height in heights if height < 2 * clearance)
        return max(min(caps, default=math.inf), 0.0)

    def _loiter(self, number: int, centre: Point) -> None:
        item, vehicle = self._mission[number], self._scenario.settings.vehicle
        parameters = np.nan_to_num(item.parameters).tolist()
        time_or_turns = parameters[0]
        radius_index = 1 if item.command == Command.LOITER_TO_ALTITUDE else 2
        radii = _loiter_radii(parameters[radius_index])
        rise = centre[2] - (self._position or centre)[2]
        wait_s = max(rise / vehicle.climb_rate, -rise / vehicle.sink_rate)
        if item.command == Command.LOITER_TIME:
            # ArduPlane ignores this item's radius, so cover the default radii as well.
            magnitudes = [*map(abs, radii), *DEFAULT_LOITER_RADII]
            radii = (
                math.copysign(min(magnitudes), radii[0]),
                math.copysign(max(magnitudes), radii[0]),
            )
            wait_s = time_or_turns
        elif item.command == Command.LOITER_TURNS:
            wait_s = time_or_turns * math.tau * abs(radii[1]) / self._speed
        elif item.command == Command.LOITER_UNLIMITED:
            wait_s = math.inf
        self._add_circle(number, centre, radii, wait_s)

    def _add_circle(
        self, number: int, centre: Point, radii: tuple[float, float], wait_s: float
    ) -> None:
        """Add the leg to a loiter circle, and the circle itself, which is flown for `wait_s`."""
        if wait_s > LONGEST_REPEAT_S:
            self.assumptions.append(f"The loiter at item {number} {_TIME_LIMIT_NOTE}")
        current, radius = self._position or centre, abs(radii[0])
        entry = _nearest_on_circle(centre, radius, current)
        clearance_cap = self._clearance_cap(current, centre)
        if entry is not None:
            self._add_line(
                number, entry, manoeuvre=Manoeuvre.TO_CIRCLE,
                centre=centre[:2], radii=radii, max_required_clearance=clearance_cap,
            )  # fmt: skip
        x, y, _ = entry or (centre[0] + radius, centre[1], 0.0)
        leg = Leg(
            (x, y, current[2]), (x, y, centre[2]), self._speed, Manoeuvre.CIRCLE,
            centre=centre[:2], radii=radii, max_required_clearance=clearance_cap,
            wait_s=min(max(wait_s, 0.0), LONGEST_REPEAT_S),
        )  # fmt: skip
        self._add_leg(number, number, leg)
        self._position = centre

    def _return_home(self, number: int, above_home: Point) -> None:
        self.assumptions.append(
            f"The return (item {number}) flies straight home at its present altitude, and circles"
            " there. In reality the autopilot's parameters set its altitude, any rally point and"
            " what it does next."
        )
        self._add_circle(number, above_home, _loiter_radii(mavlink_radius=0.0), wait_s=0.0)

    def _vertical_landing(self, number: int, hover_point: Point) -> None:
        x, y, top = hover_point
        self.assumptions.append(
            f"The aircraft can hold its place in the wind while it hovers at item {number}."
        )
        self._add_line(number, hover_point, acceptance_radius=_TIGHT_ACCEPTANCE)
        is_home = math.dist((x, y), self._heights.home[:2]) < _HOME_PAD_RADIUS
        pad = x, y, min(self._heights.home[2] if is_home else self._heights.ground(x, y), top)
        vehicle, height = self._scenario.settings.vehicle, top - pad[2]
        descent_leg = Leg(
            hover_point, pad, self._speed, Manoeuvre.VERTICAL,
            wait_s=height / vehicle.sink_rate, touches_ground=True, max_required_clearance=0.0,
        )  # fmt: skip
        self._add_leg(number, number, descent_leg)
        self._position = pad
        if self._mission[number].command == Command.PAYLOAD_PLACE:  # It climbs back afterwards.
            climb_s = height / vehicle.climb_rate
            self._add_leg(
                number, number, replace(descent_leg, start=pad, end=hover_point, wait_s=climb_s)
            )
            self._position = hover_point

    def _add_time_of_repeats(self, laps: list[list[int]], is_endless: bool) -> None:
        """Add the duration of the omitted `laps`, given as item numbers, to `extra_time_s`."""
        seconds_by_end_item: dict[int, float] = {}
        for stretch in self.stretches:
            # A leg that occurs several times in the stretch is counted once. A delivery's descent
            # and climb have the same source, and both count.
            seconds_by_leg: dict[tuple[LegSource, bool], float] = {}
            for source, leg in zip(stretch.sources, stretch.legs, strict=True):
                is_climb = leg.manoeuvre == Manoeuvre.VERTICAL and leg.end[2] > leg.start[2]
                # To allow for a headwind, take the ground speed to be half the airspeed.
                seconds_by_leg[source, is_climb] = 2 * leg.length / leg.speed + leg.wait_s
            for (source, _), leg_s in seconds_by_leg.items():
                seconds_by_end_item[source.end] = seconds_by_end_item.get(source.end, 0.0) + leg_s
        self.extra_time_s += sum(
            seconds_by_end_item.get(number, 0.0) for lap in laps for number in lap
        )
        is_looping = (
            is_endless and self._mission[self._last_move].command != Command.LOITER_UNLIMITED
        )
        if is_looping or self.extra_time_s > LONGEST_REPEAT_S:
            self.extra_time_s = LONGEST_REPEAT_S
            self.assumptions.append(f"A loop or a delay {_TIME_LIMIT_NOTE}")

    def _note_start_and_end(self, is_endless: bool) -> None:
        """Record the assumptions about take-off, landing, and items that are never reached."""
        mission, flown = self._mission, set(self._moves)
        commands = [mission[number].command for number in self._moves]
        if not self.stretches:
            self.unchecked_notes.append("The mission has no leg to judge.")
            return
        if commands[0] not in TAKE_OFFS:
            self.assumptions.append(
                f"There is no take-off. The aircraft reaches item {self._moves[0]} in line with its"
                " first leg, by a way that is not judged."
            )
        if not (is_endless or commands[-1] in (*TOUCHDOWNS, Command.RETURN_TO_LAUNCH)):
            self.assumptions.append(
                f"There is no landing. What follows item {self._moves[-1]} is not judged: ArduPlane"
                " returns home, and PX4 circles there."
            )
        if any(command in (*TAKE_OFFS, *TOUCHDOWNS) for command in commands):
            self.assumptions.append(
                "A take-off or a landing is judged with the satellites visible from its highest"
                " point. Nearer the ground the GNSS fix may be worse. The ground roll and an"
                " aborted landing are not judged."
            )
        if skipped := [
            n for n, item in enumerate(mission.items, 1) if item.is_navigation and n not in flown
        ]:
            self.assumptions.append(
                f"The check skips {describe_item_numbers(skipped)}, which the mission does not"
                " reach by itself. It assumes that no operator or failsafe sends the aircraft"
                " there."
            )


def _without_duplicates(lines: list[str]) -> list[str]:
    return list(dict.fromkeys(lines))


def _loiter_radii(mavlink_radius: float) -> tuple[float, float]:
    """Return the least and greatest radius of a loiter, positive anticlockwise as in `Leg`.

    `mavlink_radius` is MAVLink's radius, positive clockwise. A magnitude of 1 or less gives only
    the direction, and the radii are then `DEFAULT_LOITER_RADII`. Otherwise the radii are equal.
    """
    side = 1.0 if mavlink_radius < 0 else -1.0
    least, greatest = (
        (min(abs(mavlink_radius), 1e4),) * 2 if abs(mavlink_radius) > 1 else DEFAULT_LOITER_RADII
    )
    return side * least, side * greatest


def _nearest_on_circle(centre: Point, radius: float, toward: Point) -> Point | None:
    """Return the point of a level circle nearest to `toward`, or None if `toward` is inside."""
    offset = complex(*toward[:2]) - complex(*centre[:2])
    if abs(offset) <= radius + _SAME_POINT_DISTANCE:
        return None
    point = complex(*centre[:2]) + offset * radius / abs(offset)
    return point.real, point.imag, centre[2]


def _why_no_altitude(item: Item, heights: MissionHeights) -> str:
    if frame_of(item) == Frame.ABOVE_SEA_LEVEL and math.isnan(heights.sea_level):
        return (
            "gives its altitude relative to sea level, which needs terrain.file or the altitude of"
            " the mission's home"
        )
    return (
        f"has an altitude of {item.altitude:g} in frame {item.frame}, and that altitude or frame is"
        " not supported"
    )

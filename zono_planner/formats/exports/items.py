"""MAVLink mission items, and a mission as a list of them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from typing import Any, NamedTuple

ENDLESS_REPEATS = 32_000.0
"""The repeat count that is written for an endless jump. PX4 has no code for an unlimited count, and
ArduPilot stores at most 32,767."""


class Command(IntEnum):
    """The values of MAV_CMD that a mission uses."""

    WAYPOINT = 16
    LOITER_UNLIMITED = 17
    LOITER_TURNS = 18
    LOITER_TIME = 19
    RETURN_TO_LAUNCH = 20
    LAND = 21
    TAKE_OFF = 22
    LOITER_TO_ALTITUDE = 31
    SPLINE_WAYPOINT = 82
    VTOL_TAKE_OFF = 84
    VTOL_LAND = 85
    DELAY = 93
    PAYLOAD_PLACE = 94
    JUMP = 177
    CHANGE_SPEED = 178
    SET_HOME = 179
    LAND_START = 189
    CAMERA_TRIGGER_DISTANCE = 206
    JUMP_TAG = 600
    JUMP_TO_TAG = 601
    STOP_IMAGES = 2001
    STOP_VIDEO = 2501
    VTOL_TRANSITION = 3000
    CONDITION_GATE = 4501
    FENCE_INCLUSION = 5001
    FENCE_EXCLUSION = 5002


TAKE_OFFS = (Command.TAKE_OFF, Command.VTOL_TAKE_OFF)
TOUCHDOWNS = (Command.LAND, Command.VTOL_LAND)
JUMPS = (Command.JUMP, Command.JUMP_TO_TAG)
LOITERS = (
    Command.LOITER_UNLIMITED, Command.LOITER_TURNS, Command.LOITER_TIME, Command.LOITER_TO_ALTITUDE,
)  # fmt: skip


class Frame(IntEnum):
    """The values of MAV_FRAME that a mission uses."""

    ABOVE_SEA_LEVEL = 0
    NO_POSITION = 2
    ABOVE_HOME = 3
    ABOVE_TERRAIN = 10


class Pattern(NamedTuple):
    """An entry of a QGroundControl plan that stands for several items, such as a survey."""

    entry: dict[str, Any]
    """The pattern's JSON, as it was read."""
    size: int
    """The number of mission items in the pattern, or 0 if the file does not list them."""


@dataclass(frozen=True)
class Item:
    """One mission item. Latitude and longitude are in degrees. NaN means that a value is unset."""

    command: int
    frame: int
    parameters: tuple[float, float, float, float] = (0.0, 0.0, 0.0, 0.0)
    lat: float = 0.0
    lon: float = 0.0
    altitude: float = 0.0
    auto_continue: bool = True
    source_json: dict[str, Any] | None = None
    """The item's JSON entry, if it was read from a QGroundControl plan."""
    pattern: Pattern | None = field(default=None, repr=False)
    """The pattern that the item is a part of, if any."""

    @classmethod
    def airspeed(cls, speed: float) -> "Item":
        """Return the item that sets the airspeed."""
        speed_type, keep_throttle = 0.0, -1.0
        return cls(Command.CHANGE_SPEED, Frame.NO_POSITION, (speed_type, speed, keep_throttle, 0.0))

    @classmethod
    def endless_jump(cls, target: int) -> "Item":
        """Return a jump that is always taken."""
        return cls(Command.JUMP, Frame.NO_POSITION, (float(target), ENDLESS_REPEATS, 0.0, 0.0))

    @classmethod
    def waypoint(
        cls, lon_lat: Sequence[float], altitude: float, radius: float, frame: int = Frame.ABOVE_HOME
    ) -> "Item":
        """Return a waypoint with an acceptance radius, rounded as an autopilot stores it."""
        lon, lat = (round(float(degrees), 7) for degrees in lon_lat)
        parameters = 0.0, float(radius), 0.0, 0.0
        return cls(Command.WAYPOINT, frame, parameters, lat, lon, round(float(altitude), 2))

    @property
    def all_parameters(self) -> tuple[float, ...]:
        """MAVLink's seven parameters: `parameters`, latitude, longitude and altitude."""
        return (*self.parameters, self.lat, self.lon, self.altitude)

    @property
    def is_navigation(self) -> bool:
        """Whether the item says where to fly. An action or a delay does not."""
        is_in_nav_range = Command.WAYPOINT <= self.command <= Command.VTOL_LAND
        return is_in_nav_range or self.command == Command.PAYLOAD_PLACE

    @property
    def has_position(self) -> bool:
        """Whether the item has a latitude and a longitude. Zeros mean the current position."""
        return self.frame != Frame.NO_POSITION and abs(self.lat) + abs(self.lon) > 0

    @property
    def is_placeholder(self) -> bool:
        """Whether the item is a placeholder for a pattern whose items the file does not list."""
        return self.pattern is not None and self.pattern.size == 0

    def jumping_to(self, target: int) -> "Item":
        """Return a copy of this jump item, with another target."""
        return replace(self, parameters=(float(target), *self.parameters[1:]))


class FencePolygon(NamedTuple):
    """A polygon of an autopilot's fence."""

    corners: Sequence[tuple[float, float]]
    """Latitude and longitude. The first corner is not repeated at the end."""
    is_inclusion: bool
    """True if the aircraft must stay inside the polygon, and False if it must stay outside."""


@dataclass(frozen=True)
class Mission:
    """What an autopilot flies. Items are numbered from 1, and `home` is number 0."""

    home: Item
    items: tuple[Item, ...]
    speed: float | None
    """The planned route's airspeed in m/s, or None if no route was planned for this mission."""
    source_json: dict[str, Any] | None = None
    """The JSON of the QGroundControl plan that was read, with its fence and rally points."""
    fence: tuple[FencePolygon, ...] = ()
    """Polygons to add to any fence in `source_json`."""

    def __getitem__(self, number: int) -> Item:
        return self.items[number - 1] if number else self.home

    def jump_target(self, jump: Item) -> int:
        """Return the number of the item that a jump leads to, or 0 if there is none."""
        number_or_tag = jump.parameters[0]
        if jump.command == Command.JUMP:
            return int(number_or_tag) if 0 < number_or_tag <= len(self.items) else 0
        tag_item_numbers = (
            number
            for number, item in enumerate(self.items, 1)
            if (item.command, item.parameters[0]) == (Command.JUMP_TAG, number_or_tag)
        )
        return next(tag_item_numbers, 0)

    def rearranged(
        self, sequence: Sequence[int | Item], redirected_jumps: Mapping[int, int] | None = None
    ) -> "Mission":
        """Return a mission of the items in `sequence`, where an `int` is an existing item's number.

        Existing jumps are renumbered so that they lead to the same items as before.
        `redirected_jumps` redirects some of them: it maps a jump's old number to its target's
        number in the result.
        """
        new_numbers = {old: new for new, old in enumerate(sequence, 1) if isinstance(old, int)}

        def renumbered(number: int) -> Item:
            item = self[number]
            if redirected_jumps and number in redirected_jumps:
                return replace(item.jumping_to(redirected_jumps[number]), command=Command.JUMP)
            if item.command != Command.JUMP:
                return item
            return item.jumping_to(new_numbers.get(self.jump_target(item), 0))

        items = (renumbered(entry) if isinstance(entry, int) else entry for entry in sequence)
        return replace(self, items=tuple(items))


def describe_item_numbers(numbers: Sequence[int]) -> str:
    """Describe ascending item numbers, such as "items 3 to 7, 9"."""
    runs: list[list[int]] = []
    for number in numbers:
        if runs and runs[-1][-1] == number - 1:
            runs[-1].append(number)
        else:
            runs.append([number])
    listed = ", ".join(f"{run[0]} to {run[-1]}" if run[1:] else str(run[0]) for run in runs)
    return f"item{'s' * (len(numbers) > 1)} {listed}"

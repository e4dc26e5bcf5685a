"""Reading a user's mission: a QGroundControl plan or a `QGC WPL` file, whatever its suffix."""

import math
from dataclasses import replace
from os import PathLike
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.exports.items import Command, Frame, Item, Mission, Pattern
from zono_planner.formats.json_fields import Fields
from zono_planner.formats.text import parse_json, printable, read_text
from zono_planner.formats.wpl import is_wpl, wpl_rows
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Limits

_FENCE_AND_RALLY = range(5000, 5101)
"""The MAV_CMD numbers of fence items and rally points."""
_LANDING_PATTERNS = {"fwLandingPattern": Command.LAND, "vtolLandingPattern": Command.VTOL_LAND}
_CAMERA_PATTERNS = ("survey", "CorridorScan", "StructureScan")
"""A pattern is one entry of a QGroundControl plan that stands for many mission items."""
_LARGEST_FLOAT32 = 3e38
"""Roughly the largest value that a float field of a MAVLink mission item can hold."""


def read_mission(path: str | PathLike[str], limits: Limits) -> Mission:
    """Read a mission. Its items are numbered from 1, and its jumps use those numbers."""
    text, source = read_text(path, limits).lstrip(), printable(path)
    document = parse_json(text, source, limits) if text.startswith("{") else None
    with prefixing_errors(f"{source}: "):
        mission = _wpl_mission(text) if document is None else _qgc_plan(document)
        if any(item.command in _FENCE_AND_RALLY for item in (mission.home, *mission.items)):
            raise InputError("holds a fence or rally points, not a mission")
    return mission


def _wpl_mission(text: str) -> Mission:
    if not is_wpl(text):
        raise InputError("is not a mission: neither a QGroundControl plan nor a `QGC WPL` file")
    numbers, items = [], []
    for row in wpl_rows(text):
        values = [*row.parameters, row.lat, row.lon, row.altitude]
        with prefixing_errors(f"line {row.line}: "):
            items.append(_item(row.command, row.frame, values, auto_continue=row.auto_continue))
        numbers.append(row.sequence_number)
    if not items:
        raise InputError("holds no items")
    # A `QGC WPL 110` file starts with home, though some programs omit it. `QGC WPL 120` never has
    # it. A missing home is put at the first position, and numbered NaN so that no jump leads to it.
    is_version_120 = "120" in text.partition("\n")[0]
    if is_version_120 or items[0].command != Command.WAYPOINT:
        fallback = Item(command=0, frame=0)  # For a file in which no item has a position.
        home = next((item for item in items if item.has_position), fallback)
        items.insert(0, Item(Command.WAYPOINT, Frame.ABOVE_SEA_LEVEL, lat=home.lat, lon=home.lon))
        numbers.insert(0, math.nan)
    return Mission(items[0], _with_jumps_resolved(items[1:], numbers[1:]), speed=None)


def _item(command: float, frame: float, values: list[float], **other_fields: Any) -> Item:
    codes_fit = 0 <= command < 2**16 and 0 <= frame < 2**8
    if not codes_fit or any(abs(value) > _LARGEST_FLOAT32 for value in values):
        raise InputError("holds a number that is too large for MAVLink")
    first, second, third, fourth, lat, lon, altitude = values
    parameters = first, second, third, fourth
    item = Item(int(command), int(frame), parameters, lat, lon, altitude, **other_fields)
    if item.has_position and not (abs(lat) <= 90 and abs(lon) <= 180):
        raise InputError(f"{lat:g}, {lon:g} is not a latitude and a longitude")
    return item


def _qgc_plan(document: Any) -> Mission:
    root = Fields(document)
    if document.get("fileType") != "Plan":
        raise InputError('is not a QGroundControl plan: it lacks "fileType": "Plan"')
    body = root.child("mission")
    home_position = body.array("plannedHomePosition", (3,), nullable=True).tolist()
    with prefixing_errors("mission.plannedHomePosition: "):
        home = _item(Command.WAYPOINT, Frame.ABOVE_SEA_LEVEL, [0.0] * 4 + home_position)
    items = []
    for index, entry in enumerate(body.sequence("items")):
        with prefixing_errors(f"mission.items[{index}]: "):
            items += _qgc_items(entry)
    numbers = [(item.source_json or {}).get("doJumpId") for item in items]
    return Mission(home, _with_jumps_resolved(items, numbers), speed=None, source_json=document)


def _qgc_items(entry: Any) -> list[Item]:
    """Return the items that QGroundControl uploads for one entry of a plan.

    A camera pattern whose items are not in the file becomes one waypoint with no position.
    """
    fields = Fields(entry)
    if "complexItemType" not in fields:
        return [_simple_item(entry)]
    kind, items = fields.text("complexItemType"), []
    if kind in _LANDING_PATTERNS:
        items = _landing_pattern(fields, _LANDING_PATTERNS[kind])
    elif kind not in _CAMERA_PATTERNS:
        raise InputError(f"the pattern {kind!r:.40} is not known")
    elif "TransectStyleComplexItem" in fields:
        scan = fields.child("TransectStyleComplexItem")
        items = [_simple_item(item) for item in scan.sequence("Items")] if "Items" in scan else []
    pattern, placeholder = Pattern(entry, len(items)), Item(Command.WAYPOINT, Frame.ABOVE_HOME)
    return [replace(item, pattern=pattern) for item in items or [placeholder]]


def _simple_item(entry: Any) -> Item:
    fields = Fields(entry)
    if "coordinate" in fields:  # Written by QGroundControl before version 3.3.
        values = fields.array("params", (4,), nullable=True).tolist()
        values += fields.array("coordinate", (3,), nullable=True).tolist()
    else:
        values = fields.array("params", (7,), nullable=True).tolist()
    command, frame = fields.integer("command", 0, 2**16 - 1), fields.integer("frame", 0, 255)
    auto_continue = "autoContinue" not in fields or bool(fields["autoContinue"])
    return _item(command, frame, values, auto_continue=auto_continue, source_json=entry)


def _landing_pattern(fields: Fields, land_command: Command) -> list[Item]:
    """Return the mission items that QGroundControl generates for a landing pattern."""

    def flag(key: str, default: bool) -> bool:
        return bool(fields[key]) if key in fields else default

    def item_at(command: Command, key: str, *parameters: float) -> Item:
        """Return an item at the coordinates under `key`, with MAVLink's param1 to param4."""
        return _item(command, frame, [*parameters, *fields.array(key, (3,)).tolist()])

    is_relative = flag("altitudesAreRelative", flag("landAltitudeRelative", True))
    frame = Frame.ABOVE_HOME if is_relative else Frame.ABOVE_SEA_LEVEL
    approach_key = (
        "loiterCoordinate" if "loiterCoordinate" in fields else "landingApproachCoordinate"
    )
    items = [Item(Command.LAND_START, Frame.NO_POSITION)]
    if flag("useDoChangeSpeed", False):
        items.append(Item.airspeed(fields.number("finalApproachSpeed", 0, 400)))
    if flag("stopTakingPhotos", False):
        items.append(Item(Command.CAMERA_TRIGGER_DISTANCE, Frame.NO_POSITION))
        items.append(Item(Command.STOP_IMAGES, Frame.NO_POSITION))
    if flag("stopVideoPhotos", False):
        items.append(Item(Command.STOP_VIDEO, Frame.NO_POSITION))
    if flag("useLoiterToAlt", True):
        radius = fields.number("loiterRadius", 0, 1e5)
        radius *= 1 if flag("loiterClockwise", True) else -1
        # param1 = 1: leave only when heading for the next item. param4 = 1: leave on the tangent.
        items.append(item_at(Command.LOITER_TO_ALTITUDE, approach_key, 1, radius, 0, 1))
    else:
        items.append(item_at(Command.WAYPOINT, approach_key, 0, 0, 0, math.nan))
    return [*items, item_at(land_command, "landCoordinate", 0, 0, 0, 0)]


def _with_jumps_resolved(items: list[Item], numbers: list[Any]) -> tuple[Item, ...]:
    """Convert each jump's target from the file's numbering, `numbers`, to an index from 1.

    A target that the file does not have becomes 0.
    """
    new_numbers = {old: new for new, old in enumerate(numbers, 1) if isinstance(old, int | float)}
    return tuple(
        item.jumping_to(new_numbers.get(item.parameters[0], 0))
        if item.command == Command.JUMP
        else item
        for item in items
    )

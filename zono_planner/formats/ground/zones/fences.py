"""Reads an autopilot's geofence, from a QGroundControl `.plan` file or a `QGC WPL` text file.

Each shape becomes a `ZoneRecord`. The aircraft must stay inside all the shapes whose role is
`KEEP_IN_ALL`, and outside those whose role is `KEEP_OUT`. A circle becomes a polygon that errs on
the safe side.
"""

from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.ground.zones.records import (
    Role,
    ZoneFileContents,
    ZoneRecord,
    checked_lon_lat,
    circle,
    errors_attributed_to,
    polygon,
)
from zono_planner.formats.wpl import WplRow, wpl_rows

# MAVLink's MAV_CMD_NAV_FENCE_* commands.
_VERTEX_ROLES = {5001: Role.KEEP_IN_ALL, 5002: Role.KEEP_OUT}
_CIRCLE_ROLES = {5003: Role.KEEP_IN_ALL, 5004: Role.KEEP_OUT, 5005: Role.KEEP_IN_ALL}
_HOME_CIRCLE_COMMAND = 5005
_WAYPOINT_COMMAND = 16
_IGNORED_COMMANDS = frozenset({*range(16, 23), 84, 85, 5000, 5100})
"""Waypoints, loiters, take-offs, landings, the fence's return point and rally points."""

_QGC_PLAN_FENCE_KEYS = frozenset({"version", "polygons", "polygon", "circles", "breachReturn"})
_QGC_PLAN_SHAPE_KEYS = frozenset(
    {"version", "inclusion", "polygon", "circle", "homeCentered", "breachActions"}
)
_LON_THEN_LAT = slice(1, None, -1)
"""Takes elements 1 and 0 of a point that is written as [latitude, longitude]."""
_HOME_CIRCLE_WARNING = (
    "is centred on the home position in the file, but the autopilot centres it where the aircraft"
    " is armed"
)


def add_qgc_plan_fence(plan: dict[str, Any], contents: ZoneFileContents) -> None:
    """Add the polygons and circles in the `geoFence` of a QGroundControl `.plan` file."""
    fence = plan.get("geoFence") or {}
    with errors_attributed_to("geoFence"):
        _refuse_unknown_keys(fence, _QGC_PLAN_FENCE_KEYS)
    polygons = fence.get("polygons", [])
    if fence.get("polygon"):  # Version 1 of the format has a single inclusion polygon.
        polygons = [{"polygon": fence["polygon"], "inclusion": True}, *polygons]
    for kind, entries in (("polygon", polygons), ("circle", fence.get("circles", []))):
        for number, entry in enumerate(entries, start=1):
            name = f"{kind} {number}"
            with errors_attributed_to(name):
                contents.records.append(_qgc_plan_record(name, kind, entry))


def _qgc_plan_record(name: str, kind: str, entry: dict[str, Any]) -> ZoneRecord:
    _refuse_unknown_keys(entry, _QGC_PLAN_SHAPE_KEYS)
    if not isinstance(entry["inclusion"], bool):
        raise InputError(f"inclusion must be true or false, not {entry['inclusion']!r:.40}")
    role = Role.KEEP_IN_ALL if entry["inclusion"] else Role.KEEP_OUT
    if kind == "polygon":
        corners = checked_lon_lat([corner[_LON_THEN_LAT] for corner in entry["polygon"]])
        return ZoneRecord(name, [polygon([corners])], role)
    [centre] = checked_lon_lat([entry["circle"]["center"][_LON_THEN_LAT]])
    shape = circle(centre, entry["circle"]["radius"], role)
    warnings = (_HOME_CIRCLE_WARNING,) if entry.get("homeCentered") else ()
    return ZoneRecord(name, [shape], role, warnings=warnings)


def _refuse_unknown_keys(mapping: dict[str, Any], known: frozenset[str]) -> None:
    for key, value in mapping.items():
        if value and key not in known:
            raise InputError(f"{key!r:.40} is not understood, and it may restrict flight")


def add_wpl_fence(text: str, contents: ZoneFileContents) -> None:
    """Add the polygons and circles of a `QGC WPL` file. An unknown command is an error."""
    rows = list(wpl_rows(text))
    has_home = rows and rows[0].command == _WAYPOINT_COMMAND and (rows[0].lat or rows[0].lon)
    home = rows[0] if has_home else None
    items = [row for row in rows if row.command not in _IGNORED_COMMANDS]
    if any(item.altitude > 0 for item in items):
        contents.warnings.append(
            "the altitudes of its items are not used, as the autopilot does not use them."
            " Set terrain.ceiling to the height of the fence"
        )
    index = 0
    while index < len(items):
        first = items[index]
        with errors_attributed_to(f"line {first.line}"):
            if first.command in _CIRCLE_ROLES:
                contents.records.append(_circle_record(first, home))
                index += 1
            elif first.command in _VERTEX_ROLES:
                vertices = _polygon_items(items, index)
                corners = checked_lon_lat([(vertex.lon, vertex.lat) for vertex in vertices])
                name = f"polygon at line {first.line}"
                contents.records.append(
                    ZoneRecord(name, [polygon([corners])], _VERTEX_ROLES[first.command])
                )
                index += len(vertices)
            else:
                raise InputError(
                    f"command {first.command} is not understood, and it may restrict flight."
                    " Only the fence commands 5000 to 5005 are read"
                )


def _circle_record(item: WplRow, home: WplRow | None) -> ZoneRecord:
    is_centred_on_home = item.command == _HOME_CIRCLE_COMMAND
    centre_item = home if is_centred_on_home else item
    if centre_item is None:
        raise InputError(
            "command 5005 is a circle around home, but the file has no home as its first item."
            " Replace it with command 5003, centred on the home position"
        )
    role = _CIRCLE_ROLES[item.command]
    [centre] = checked_lon_lat([(centre_item.lon, centre_item.lat)])
    shape = circle(centre, item.parameters[0], role)
    warnings = (_HOME_CIRCLE_WARNING,) if is_centred_on_home else ()
    return ZoneRecord(f"circle at line {item.line}", [shape], role, warnings=warnings)


def _polygon_items(items: list[WplRow], index: int) -> list[WplRow]:
    """Return the vertices of the polygon that starts at `index`.

    Each vertex is one item, whose first parameter is the polygon's number of vertices.
    """
    command, count = items[index].command, items[index].parameters[0]
    if not (count.is_integer() and count >= 3):
        raise InputError(f"a polygon needs a whole number of at least 3 corners, not {count:g}")
    following = items[index : index + int(min(count, len(items)))]
    vertices = [row for row in following if (row.command, row.parameters[0]) == (command, count)]
    if len(vertices) != count:
        raise InputError(f"a polygon of {count:g} corners has only {len(vertices)}")
    return vertices

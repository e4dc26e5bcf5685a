"""Writes a mission as a QGroundControl `.plan` file or a plain-text `.waypoints` file."""

import json
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import Any

import numpy as np

from zono_planner.errors import InputError
from zono_planner.formats.exports.items import Command, Frame, Item, Mission

logger = logging.getLogger(__name__)

_MAV_AUTOPILOT_GENERIC = 0
_MAV_TYPE_FIXED_WING = 1
_ALTITUDE_MODE_RELATIVE = 1


def qgc_plan_text(mission: Mission) -> str:
    """Return a QGroundControl plan as JSON.

    If the mission was read from such a plan, `mission.source_json` holds that JSON. It is then
    written back with only its items, fence and cruise speed changed.
    """
    document: dict[str, Any] = mission.source_json or {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "zono_planner",
        "mission": {
            "version": 2,
            "firmwareType": _MAV_AUTOPILOT_GENERIC,
            "vehicleType": _MAV_TYPE_FIXED_WING,
            "plannedHomePosition": _json_numbers(mission.home)[4:],  # Lat, lon, altitude.
        },
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    mission_section = {**document["mission"], "items": list(_qgc_entries(mission.items))}
    if mission.fence:
        document = {**document, "geoFence": _qgc_fence(mission)}
    if mission.speed is not None:
        mission_section["cruiseSpeed"] = mission.speed
    return json.dumps({**document, "mission": mission_section}, indent=2) + "\n"


def _qgc_fence(mission: Mission) -> dict[str, Any]:
    """Return the `geoFence` member: any fence in `mission.source_json`, plus `mission.fence`."""
    existing = (mission.source_json or {}).get("geoFence") or {}
    polygons = [
        {"version": 1, "inclusion": polygon.is_inclusion, "polygon": polygon.corners}
        for polygon in mission.fence
    ]
    if existing.get("polygon"):  # Version 1 of the format had a single inclusion polygon.
        polygons.insert(0, {"version": 1, "inclusion": True, "polygon": existing["polygon"]})
    other_members = {key: value for key, value in existing.items() if key != "polygon"}
    all_polygons = [*existing.get("polygons", []), *polygons]
    return {"circles": [], **other_members, "version": 2, "polygons": all_polygons}


def _qgc_entries(items: Sequence[Item]) -> Iterator[dict[str, Any]]:
    """Yield the JSON entries of a mission's items.

    A pattern is one entry that stands for several items, such as a survey. Its original entry is
    written unless an edit has removed or separated its items. In that case each gets its own entry.
    """
    for _, group in groupby(enumerate(items, 1), lambda pair: id(pair[1].pattern)):
        numbered = list(group)
        pattern = numbered[0][1].pattern
        # `size` is the number of items that the pattern had when it was read.
        if pattern is not None and len(numbered) >= pattern.size:
            yield pattern.entry
        else:
            yield from (_qgc_item(item, number) for number, item in numbered)


def _qgc_item(item: Item, number: int) -> dict[str, Any]:
    """Return an item's JSON entry. An item read from a `.plan` file keeps its other members."""
    defaults: dict[str, Any] = {"type": "SimpleItem"}
    if item.frame == Frame.ABOVE_HOME and item.is_navigation:
        altitude = _json_numbers(item)[-1]
        defaults.update(
            Altitude=altitude, AltitudeMode=_ALTITUDE_MODE_RELATIVE, AMSLAltAboveTerrain=None
        )
    members = dict(item.source_json or defaults)
    members.pop("coordinate", None)
    return members | {
        "doJumpId": number,
        "command": item.command,
        "frame": item.frame,
        "params": _json_numbers(item),
        "autoContinue": item.auto_continue,
    }


def _json_numbers(item: Item) -> list[float | None]:
    """Return an item's seven MAVLink parameters, with None for NaN."""
    return [None if math.isnan(value) else value for value in item.all_parameters]


def waypoints_text(mission: Mission) -> str:
    """Return a `QGC WPL 110` file, with home as item 0.

    NaN is written as 0, because ArduPilot may refuse NaN.
    """
    if mission.source_json and _has_fence_or_rally_points(mission.source_json):
        logger.warning("a .waypoints file cannot hold the fence and rally points: write a .plan")
    if any(item.is_placeholder for item in mission.items):
        raise InputError(
            "a .waypoints file cannot hold a survey or scan pattern whose waypoints are not listed:"
            " write a .plan"
        )
    return _wpl_text((mission.home, *mission.items))


def fence_text(mission: Mission) -> str:
    """Return `mission.fence` as a `QGC WPL 110` file, as Mission Planner and MAVProxy load it."""
    items = []
    for corners, is_inclusion in mission.fence:
        command = Command.FENCE_INCLUSION if is_inclusion else Command.FENCE_EXCLUSION
        parameters = (len(corners), 0.0, 0.0, 0.0)
        items += [
            Item(command, Frame.ABOVE_SEA_LEVEL, parameters, lat, lon) for lat, lon in corners
        ]
    return _wpl_text(items)


def _wpl_text(items: Sequence[Item]) -> str:
    lines = ["QGC WPL 110"]
    for index, item in enumerate(items):
        current, auto_continue = int(index == 0), int(item.auto_continue)
        decimals = (f"{value:.7f}" for value in np.nan_to_num(item.all_parameters))
        cells = index, current, item.frame, item.command, *decimals, auto_continue
        lines.append("\t".join(map(str, cells)))
    return "\n".join(lines) + "\n"


def _has_fence_or_rally_points(document: dict[str, Any]) -> bool:
    """Return whether a QGroundControl plan has a fence or rally points."""
    parts = [document.get(key) for key in ("geoFence", "rallyPoints")]
    members = [value for part in parts if isinstance(part, dict) for value in part.values()]
    return any(isinstance(value, list) and value for value in members)


WRITERS: dict[str, Callable[[Mission], str]] = {
    ".plan": qgc_plan_text,
    ".waypoints": waypoints_text,
}
"""The writer for each file extension."""

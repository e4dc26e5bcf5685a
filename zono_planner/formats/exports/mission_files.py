"""A mission as a QGroundControl `.plan` file or a plain-text `.waypoints` file."""

import json
from typing import Any

from zono_planner.formats.exports.mission import Frame, Item, Mission

_ANY_FIRMWARE = 0
_FIXED_WING = 1
_RELATIVE_TO_HOME = 1


def qgc_plan_text(mission: Mission) -> str:
    """Return the JSON of QGroundControl's plan file."""
    body: dict[str, Any] = {
        "version": 2,
        "firmwareType": _ANY_FIRMWARE,
        "vehicleType": _FIXED_WING,
        "plannedHomePosition": [mission.home.lat, mission.home.lon, mission.home.altitude],
        "items": [_qgc_item(item, number) for number, item in enumerate(mission.items, 1)],
    }
    if mission.speed is not None:
        body["cruiseSpeed"] = mission.speed
    document = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "zono_planner",
        "mission": body,
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
    }
    return json.dumps(document, indent=2, allow_nan=False) + "\n"


def _qgc_item(item: Item, number: int) -> dict[str, Any]:
    members: dict[str, Any] = {
        "type": "SimpleItem",
        "doJumpId": number,
        "command": item.command,
        "frame": item.frame,
        "params": [*item.parameters, item.lat, item.lon, item.altitude],
        "autoContinue": True,
    }
    if item.frame == Frame.ABOVE_HOME:
        members.update(
            Altitude=item.altitude, AltitudeMode=_RELATIVE_TO_HOME, AMSLAltAboveTerrain=None
        )
    return members


def waypoints_text(mission: Mission) -> str:
    """Return a `QGC WPL 110` file, in which item 0 is home."""
    lines = ["QGC WPL 110"]
    for index, item in enumerate((mission.home, *mission.items)):
        current, go_on = int(index == 0), 1
        reals = (f"{real:.7f}" for real in (*item.parameters, item.lat, item.lon, item.altitude))
        lines.append("\t".join(map(str, (index, current, item.frame, item.command, *reals, go_on))))
    return "\n".join(lines) + "\n"

"""Reads the `aircraft` key of a scenario file: each aircraft's start, via-points and goal.

`hold` is how long an aircraft circles after its goal. `departure_window` is how long after
`departure` it may still leave. A `Section` is a dataclass of YAML keys, which `section_from` builds
and checks. `path` is a key's place in the file, such as `aircraft[0].goal`, for error messages.
"""

import math
import unicodedata
from dataclasses import dataclass
from typing import Any

import numpy as np

from zono_planner.errors import InputError
from zono_planner.plans.scenario import MAX_POSE_COORDINATE_M, Aircraft, Pose, check_fleet
from zono_planner.settings.convert import checked_mapping, prefixing_errors, section_from
from zono_planner.settings.declare import Section, number
from zono_planner.settings.sections import ALTITUDE_RANGE, Limits, Origin
from zono_planner.world.frame import LocalFrame

_AIRCRAFT_KEYS = ("name", "start", "via", "goal", "departure", "hold", "departure_window")


@dataclass(frozen=True)
class PoseKeys(Section):
    """The keys of a start, a via-point or a goal."""

    x: float | None = number(
        None, -MAX_POSE_COORDINATE_M, MAX_POSE_COORDINATE_M, "m", "East of the origin."
    )
    y: float | None = number(
        None, -MAX_POSE_COORDINATE_M, MAX_POSE_COORDINATE_M, "m", "North of the origin."
    )
    lat: float | None = number(None, -90, 90, "deg", "Latitude, in place of x and y.")
    lon: float | None = number(None, -180, 180, "deg", "Longitude, in place of x and y.")
    yaw_deg: float | None = number(None, -720, 720, "deg", "Anticlockwise from east.")
    heading_deg: float | None = number(
        None, -720, 720, "deg", "Clockwise from north, in place of yaw_deg."
    )
    altitude: float | None = number(
        None, *ALTITUDE_RANGE, "m", "If unset, the scenario's `altitude` is used."
    )


def fleet_from(entries: Any, frame: LocalFrame, limits: Limits) -> tuple[Aircraft, ...]:
    """Return one aircraft for each mapping in `entries`. Default names are `uas1`, `uas2`, ..."""
    if entries is None:
        return ()
    if not isinstance(entries, list):
        raise InputError("aircraft must be a list: put a dash before each one's first key")
    fleet = tuple(_aircraft(entry, index, frame) for index, entry in enumerate(entries))
    check_fleet(fleet, limits)
    return fleet


def _aircraft(entry: Any, index: int, frame: LocalFrame) -> Aircraft:
    path = f"aircraft[{index}]"
    values = checked_mapping(entry, _AIRCRAFT_KEYS, path)
    name = values.pop("name", f"uas{index + 1}")
    start_and_goal = {
        end: _pose(values.pop(end, None), f"{path}.{end}", frame) for end in ("start", "goal")
    }
    via = _via(values.pop("via", None), f"{path}.via", frame)
    name = unicodedata.normalize("NFC", name).strip() if isinstance(name, str) else name
    return section_from(Aircraft, values, path, name=name, via=via, **start_and_goal)


def _via(entries: Any, path: str, frame: LocalFrame) -> tuple[Pose, ...]:
    if not isinstance(entries, list | None):
        raise InputError(f"{path} must be a list of places, as in [{{x: 0, y: 250}}]")
    return tuple(_pose(entry, f"{path}[{n}]", frame) for n, entry in enumerate(entries or ()))


def _pose(values: Any, path: str, frame: LocalFrame) -> Pose:
    keys = section_from(PoseKeys, values, path)
    if keys.yaw_deg is not None and keys.heading_deg is not None:
        raise InputError(f"{path} takes yaw_deg or heading_deg, not both")
    yaw_deg = keys.yaw_deg if keys.heading_deg is None else 90 - keys.heading_deg
    yaw = None if yaw_deg is None else math.radians(math.remainder(yaw_deg, 360))
    if keys.x is not None and keys.y is not None and keys.lat is None and keys.lon is None:
        return Pose(keys.x, keys.y, yaw, keys.altitude)
    if keys.lat is not None and keys.lon is not None and keys.x is None and keys.y is None:
        with prefixing_errors(f"{path} "):
            return Pose(*_east_north(keys.lat, keys.lon, frame), yaw, keys.altitude)
    raise InputError(f"{path} needs either x and y, or lat and lon")


def _east_north(lat: float, lon: float, frame: LocalFrame) -> tuple[float, float]:
    """Return local coordinates in metres. Refuse a point over 60° of arc from the origin."""
    east, north = frame.from_lon_lat([lon, lat])
    # Points on the far side of the Earth also project near the origin, so compare the verticals.
    # The rows of a frame's `rotation` are its east, north and up axes in ECEF.
    up_at_point, up_at_origin = LocalFrame(Origin(lat, lon)).rotation[2], frame.rotation[2]
    if not np.dot(up_at_point, up_at_origin) > 0.5:  # cos 60°
        # The caller puts the key's path in front of this message.
        raise InputError("is thousands of kilometres from the origin. Check lat and lon")
    return float(east), float(north)

"""Changes to a scenario, written with the keys and the values of a scenario file."""

import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from zono_planner.plans.scenario import Pose, Scenario
from zono_planner.timescales import parse_utc

Changes = Mapping[str, Any]
AIRCRAFT_KEYS = ("start", "via", "goal", "departure")
"""The keys that belong to one aircraft. Any other key names a setting, such as `gnss.time`."""


def pose_as_mapping(pose: Pose) -> dict[str, float]:
    """Return the keys and values that describe a pose in a scenario file, to 0.1 m and 0.1°."""
    mapping = {"x": pose.x, "y": pose.y}
    if pose.yaw is not None:
        mapping["heading_deg"] = (90 - math.degrees(pose.yaw)) % 360
    if pose.altitude is not None:
        mapping["altitude"] = pose.altitude
    # Adding 0.0 turns −0.0 into 0.0.
    return {key: round(float(value), 1) + 0.0 for key, value in mapping.items()}


def changed(scenario: Scenario, aircraft_name: str, changes: Changes) -> Scenario:
    """Return the scenario with changes to its settings and to the named aircraft."""
    aircraft_fields: dict[str, Any] = {}
    settings_fields: dict[str, Any] = {}
    for key, value in changes.items():
        section, _, setting = key.rpartition(".")
        if key in AIRCRAFT_KEYS:
            aircraft_fields[key] = _converted(key, value)
        elif section:
            old_section = settings_fields.get(section, getattr(scenario.settings, section))
            settings_fields[section] = replace(old_section, **{setting: _converted(key, value)})
        else:
            settings_fields[key] = _converted(key, value)
    fleet = tuple(
        replace(one, **aircraft_fields) if one.name == aircraft_name else one
        for one in scenario.aircraft
    )
    return replace(scenario, settings=replace(scenario.settings, **settings_fields), aircraft=fleet)


def _converted(key: str, value: Any) -> Any:
    """Return a value from a scenario file as the type that `Scenario` holds for its key."""
    if key in ("start", "goal"):
        return _pose(value)
    if key == "via":
        return tuple(map(_pose, value))
    if key == "gnss.time":
        return parse_utc(value)
    return tuple(value) if isinstance(value, list) else value


def _pose(mapping: Mapping[str, float]) -> Pose:
    heading = mapping.get("heading_deg")
    yaw = None if heading is None else math.radians(math.remainder(90 - heading, 360))
    return Pose(mapping["x"], mapping["y"], yaw, mapping.get("altitude"))

"""Writes the YAML of a new scenario, with a comment on each key that a user should review."""

import json
import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any

from zono_planner.formats.new_scenario.metar import SurfaceWind, wind_at_height
from zono_planner.formats.new_scenario.parameters import VehicleValue
from zono_planner.plans.scenario import Aircraft
from zono_planner.settings.convert import settings_from
from zono_planner.settings.sections import GRAVITY, Area, Origin

PRESET = "field"
"""The preset, or named set of defaults, for a real aircraft outdoors rather than an ideal one."""
_GUIDANCE_COMMENTS = {
    "path": "The aircraft follows a ground path at constant airspeed, so arrival times can vary.",
    "autopilot": "The autopilot flies the route as a mission, using its GNSS receiver's fix.",
    "timed": "The aircraft is at each point on time, so its throttle must cancel every gust.",
}
"""The values of `guidance`, which says how the aircraft follows its route."""
_DEFAULT_BANK_DEG = 45.0
_TURN_RATE_FRACTION = 0.5
"""The fraction of the maximum turn rate that planned turns use. The rest is for feedback."""


@dataclass(frozen=True)
class Draft:
    """The values of a new scenario. File paths are written to the YAML unchanged."""

    origin: Origin
    area: Area
    time: datetime
    map_files: Sequence[str]
    orbit_files: Sequence[str]
    """GNSS almanacs or ephemerides."""
    guidance: str
    terrain_files: Sequence[str] = ()
    map_values: Mapping[str, Any] = field(default_factory=dict)
    """The `map` settings that the user gave as options."""
    unknown_height_count: int = 0
    """The number of buildings for which the map gives no height."""
    graph_spacing: float = 50.0
    """The longest straight move of the route search, in metres."""
    altitude: float = 65.0
    aircraft: Aircraft | None = None
    vehicle_values: Mapping[str, VehicleValue] = field(default_factory=dict)
    """The `vehicle` settings that were read from an autopilot's parameter file."""
    surface_wind: SurfaceWind | None = None


def scenario_text(draft: Draft) -> str:
    """Return commented YAML. Optional keys that users often want are there, commented out."""
    levels = ", ".join(f"{draft.altitude + step:g}" for step in (0, 25, 50))
    terrain = f"terrain: {{file: {_files(draft.terrain_files or ['ground.tif'])}, clearance: 30}}"
    return f"""\
# Plan it with `zono-planner plan`. docs/scenario.md describes every key.

# The defaults of a real aircraft on an ordinary day: gusts, slow controls and GNSS errors.
preset: {PRESET}
# {_GUIDANCE_COMMENTS[draft.guidance]}
guidance: {draft.guidance}  # one of {", ".join(_GUIDANCE_COMMENTS)}

# Positions are metres east (x) and north (y) of the origin, and altitudes are above its ground.
origin: {{lat: {draft.origin.lat:.7f}, lon: {draft.origin.lon:.7f}}}
# West, south, east and north. Whatever lies beyond the edge of the map counts as open country.
area: [{", ".join(f"{edge:.0f}" for edge in draft.area)}]
altitude: {draft.altitude:g}  # check it against the rules where you fly
# levels: [{levels}]  # lets a route climb over what is in its way

map:
  file: {_files(draft.map_files)}
{_map_keys(draft)}
# Without an elevation model the ground is taken as flat, so roofs on a hill are placed too low.
{terrain if draft.terrain_files else f"# {terrain}"}
# airspace: {{fence: fence.geojson, keep_out: [zones.json]}}

gnss:
  file: {_files(draft.orbit_files)}
  # UTC at departure. A plan is valid only for this departure, because the satellites move.
  time: {draft.time:%Y-%m-%dT%H:%M:%SZ}

{_wind(draft)}
{_vehicle(draft)}
# The longest straight move of the search, in metres. Shorter ones find narrower gaps, more slowly.
graph: {{spacing: {draft.graph_spacing:g}}}
{_aircraft(draft.aircraft)}"""


def _map_keys(draft: Draft) -> str:
    lines = [f"{name}: {_quoted(value)}" for name, value in draft.map_values.items()]
    if draft.unknown_height_count and "default_height" not in draft.map_values:
        lines += [
            f"# Buildings that state no height ({draft.unknown_height_count}) are obstacles at"
            " every altitude.",
            "# Set default_height only once you know that none of them is taller.",
            "# default_height: 15",
        ]
    return "".join(f"  {line}\n" for line in lines)


def _wind(draft: Draft) -> str:
    if draft.surface_wind is None:
        return (
            "# The forecast in m/s, and where it blows from, clockwise from north.\n"
            "wind: {speed: 0, from_deg: 270}\n"
        )
    # `assumptions` maps each `wind` key to a remark on how its value was estimated.
    wind, assumptions = wind_at_height(draft.surface_wind, draft.altitude)
    entries = {key: (getattr(wind, key), assumption) for key, assumption in assumptions.items()}
    metar_wind = draft.surface_wind.group  # Such as "27012G20KT".
    return (
        f"# In m/s, estimated from {metar_wind}, measured 10 m above an airfield.\n"
        "# The estimate assumes a logarithmic profile, and holds for this altitude only.\n"
        "# Wind at night, over hills or between towers can be stronger, so prefer a forecast for\n"
        "# your height.\n" + _section("wind", entries)
    )


def _vehicle(draft: Draft) -> str:
    from_autopilot = draft.vehicle_values
    speed_key = {"speed": from_autopilot["speed"].value} if "speed" in from_autopilot else {}
    # A parameter file may lack some values. For those, use the defaults of `guidance: path`, where
    # `min_speed` and `max_speed` scale with the cruise speed. Under `guidance: timed` those two
    # defaults are fixed, so the file's cruise speed could lie outside them.
    guidance = "path" if from_autopilot else draft.guidance
    default = settings_from({"preset": PRESET, "guidance": guidance, "vehicle": speed_key}).vehicle
    speed_limits = ["min_speed", "max_speed"] if draft.guidance == "timed" else []
    names = ["speed", *speed_limits, "climb_rate", "sink_rate"]
    remark = "NOT in the parameter file" if from_autopilot else ""
    entries = {name: (getattr(default, name), remark) for name in names}
    entries["max_bank_deg"] = _DEFAULT_BANK_DEG, remark
    entries |= from_autopilot
    if draft.guidance == "timed":
        (speed, _), (max_bank_deg, _) = entries["speed"], entries["max_bank_deg"]
        radius = _turn_radius(speed, max_bank_deg)
        entries["turn_radius"] = radius, "metres; uses half of the turn rate at max_bank_deg"
    heading = "# Your airframe. Speeds are in m/s"
    if from_autopilot:
        heading += (
            ". An autopilot's parameters are indicated airspeeds:\n"
            "# add 5% for each 1000 m above the sea"
        )
    return f"{heading}.\n{_section('vehicle', entries)}"


def _turn_radius(speed: float, bank_deg: float) -> float:
    """Return the least radius V² / (g tan φ) divided by `_TURN_RATE_FRACTION`, rounded to 5 m."""
    least_radius = speed**2 / (GRAVITY * math.tan(math.radians(bank_deg)))
    return 5.0 * max(round(least_radius / _TURN_RATE_FRACTION / 5), 1)


def _section(name: str, entries: Mapping[str, tuple[float, str]]) -> str:
    """Return a section with one key on each line, and any remark beside it."""
    lines = [f"{name}:"]
    for key, (value, remark) in entries.items():
        entry = f"  {key}: {value:g}"
        lines.append(f"{entry:<20}  # {remark}" if remark else entry)
    return "\n".join(lines) + "\n"


def _aircraft(aircraft: Aircraft | None) -> str:
    if aircraft is None:
        return ""
    start, goal = aircraft.start, aircraft.goal
    heading = round(90 - math.degrees(start.yaw or 0.0)) % 360
    return f"""
# A start or a goal may have lat and lon in place of x and y, and an altitude of its own.
aircraft:
  - name: {aircraft.name}
    start: {{x: {start.x:.0f}, y: {start.y:.0f}, heading_deg: {heading}}}  # clockwise from north
    goal: {{x: {goal.x:.0f}, y: {goal.y:.0f}}}
"""


def _files(paths: Sequence[str]) -> str:
    names = [path_as_text(path) for path in paths]
    return _quoted(names[0] if len(names) == 1 else names)


def path_as_text(path: str) -> str:
    """Return a path as YAML can hold it. A part that is not UTF-8 is taken to be Latin-1."""

    def decoded(part: bytes) -> str:
        try:
            return part.decode()
        except UnicodeDecodeError:
            return part.decode("latin-1")

    return "/".join(map(decoded, os.fsencode(path).split(b"/")))


def _quoted(value: object) -> str:
    """Return a value as JSON, which is also YAML. Unprintable characters are escaped."""
    text = json.dumps(value, ensure_ascii=False)
    return "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)

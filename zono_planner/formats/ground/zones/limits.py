"""Reads the lower and upper altitude limits of an airspace zone from its properties.

`read_limits` collects the limits as the file writes them, and `resolve_limit` converts them to a
`VerticalLimit`. Its height is in metres, measured from one fixed level: the ground at the local
frame's origin. With `follows_ground`, it is measured from the terrain below each point instead.

`end` says which end of the zone's altitude range is meant: `LOWER` or `UPPER`. A reference is the
datum of a limit: AGL (the ground), AMSL (sea level), WGS84 (the ellipsoid) or STD (standard
pressure). `keep_in` is true for a geofence, and false for a keep-out zone. ED-269 and ED-318 are
the European formats for drone geozones.
"""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from zono_planner.errors import InputError
from zono_planner.formats.maps.lengths import (
    FOOT,
    METRES_PER_WRITTEN_UNIT,
    largest_number,
    parse_number,
)
from zono_planner.formats.maps.properties.names import normalise
from zono_planner.world.airspace import VerticalLimit

LOWER, UPPER = "lower", "upper"
NESTED_LIMIT_KEYS = ("geometry", "layer")
"""GeoJSON converted from ED-269 or ED-318 nests the limits in a property of one of these names."""
# Patterns for property names. A name is one of `_PREFIXES` followed by one of `_SUFFIXES`, as in
# `upperlimit` + `ftagl` (a value) or `lower` + `uom` (a unit of measure).
_HEIGHT_WORD = "(?:alt|altitude|height)"
_PREFIXES = {
    LOWER: rf"lower(?:limit|ceiling)?|floor|min(?:imum)?{_HEIGHT_WORD}|{_HEIGHT_WORD}min",
    UPPER: rf"upper(?:limit|ceiling)?|ceiling|max(?:imum)?{_HEIGHT_WORD}|{_HEIGHT_WORD}max",
}
_UNIT_NAME = "m|meters|metres|ft|feet"
_VALUE_SUFFIX = (
    rf"(?:val|value|{_HEIGHT_WORD})?(?P<unit>{_UNIT_NAME})?(?P<reference>agl|amsl|msl)?"
    rf"(?P<unit_after_reference>{_UNIT_NAME})?"
)
_SUFFIXES = {
    "value": _VALUE_SUFFIX,
    "unit": "uom|units?",
    "reference": "(?:vertical|alt)?(?:reference|ref|datum)|code",
}
_UNIT_KEYS_FOR_BOTH_ENDS = ("uom", "uomdimensions", "unit", "units")
_REFERENCE_KEYS_FOR_BOTH_ENDS = ("verticalreference", "altitudereference", "reference")
_MAY_BE_A_LIMIT = re.compile(
    "alt|height|ceil|floor|limit(?!ed|ation)|upper|lower|^top|^bottom|agl"
    "|h(oe|ö|o)he|hauteur|plafond|plancher"
)

_REFERENCES = {
    **dict.fromkeys(["agl", "sfc", "asfc", "gnd", "ground", "surface"], "AGL"),
    **dict.fromkeys(["amsl", "msl", "asl"], "AMSL"),
    **dict.fromkeys(["wgs84", "w84", "hae"], "WGS84"),
    "std": "STD",
}
_OPENAIP_UNITS = {0: "m", 1: "ft", 6: "fl"}
_OPENAIP_REFERENCES = {0: "agl", 1: "amsl", 2: "std"}
_FLIGHT_LEVEL = 100 * FOOT
_UNLIMITED = ("unl", "unlim", "unltd", "unlimited")
_LIMIT_TEXT = re.compile(
    r"(?P<fl_prefix>fl)? ?(?P<number>[-+]?[\d.,]+(?:e[-+]?\d+)?) ?"
    r"(?P<unit>(?:m|met(?:er|re)s?|ft|feet|fl)\b|')?\.? ?\(?(?P<reference>[a-z]\w*)?\)?"
)
_ABOVE_ANY_FLIGHT = 19_000.0
"""Metres. An upper limit above this, such as 99999, is treated as no limit."""
_PRESSURE_ERROR = 700.0
"""A pressure altitude's greatest error, in metres, for a sea-level pressure of 935 to 1095 hPa."""
_TEMPERATURE_ERROR = 0.2
"""A pressure altitude's greatest relative error, for air within 50 K of the standard atmosphere."""


class StatedLimit(NamedTuple):
    """An altitude limit as the file writes it, not yet parsed."""

    value: Any
    unit: Any = None
    reference: Any = None


@dataclass(frozen=True)
class StatedLimits:
    """All the stated limits of a zone. Some files state the same limit in several ways."""

    lower: tuple[StatedLimit, ...] = ()
    upper: tuple[StatedLimit, ...] = ()
    unread_keys: tuple[str, ...] = ()
    """The names of the properties that look like limits but were not read."""


class OriginElevation(NamedTuple):
    """The height of the ground at the origin above each datum, or None where it is unknown."""

    amsl: float | None
    ellipsoid: float | None


def read_limits(properties: dict[str, Any]) -> StatedLimits:
    """Return the limits in a zone's properties. Keys must be lower case, without punctuation."""
    given = {key: value for key, value in properties.items() if value not in (None, "")}
    return StatedLimits(
        _read_limits_of_end(given, LOWER), _read_limits_of_end(given, UPPER), _unread_keys(given)
    )


def _unread_keys(properties: dict[str, Any]) -> tuple[str, ...]:
    """Return the keys that look like limits but are not read, also within nested objects."""
    candidates = [item for item in properties.items() if _parse_key(item[0]) is None]
    for key, value in list(candidates):
        if isinstance(value, dict) and key not in NESTED_LIMIT_KEYS:
            candidates += value.items()
    return tuple(
        key
        for key, value in candidates
        if _MAY_BE_A_LIMIT.search(key.lower()) and _holds_a_nonzero_number(value)
    )


def _holds_a_nonzero_number(value: Any) -> bool:
    if isinstance(value, dict | list):
        return largest_number(value) > 0
    if isinstance(value, str):
        is_description = len(value) >= 40  # Too long to be the value of a limit.
        return not is_description and largest_number(value) > 0
    return isinstance(value, int | float) and not isinstance(value, bool) and value != 0


@lru_cache(maxsize=4096)
def _parse_key(key: str) -> tuple[str, str, dict[str, str | None]] | None:
    """Split a property's name, such as `upperlimitft`. Return None if it is not about a limit.

    The result has three items. The first is `LOWER` or `UPPER`. The second says what the property
    holds: "value", "unit" or "reference". The third has any unit and reference in the name itself.
    """
    for end, prefix in _PREFIXES.items():
        for part, suffix in _SUFFIXES.items():
            if match := re.fullmatch(f"(?:{prefix})(?:{suffix})", key):
                return end, part, match.groupdict()
    return None


def _read_limits_of_end(properties: dict[str, Any], end: str) -> tuple[StatedLimit, ...]:
    """Return each value that the properties give for one end, with its unit and reference."""
    values = []
    unit_and_reference = {}
    for key, value in properties.items():
        parsed = _parse_key(key)
        if parsed is None or parsed[0] != end:
            continue
        _, part, suffixes = parsed
        if part == "value":
            values.append((key, value, suffixes))
        else:
            unit_and_reference[part] = value
    unit = unit_and_reference.get("unit", _first_present(properties, _UNIT_KEYS_FOR_BOTH_ENDS))
    reference = unit_and_reference.get(
        "reference", _first_present(properties, _REFERENCE_KEYS_FOR_BOTH_ENDS)
    )
    stated_limits = []
    for key, value, suffixes in values:
        default_unit = "m" if key == end else None  # ED-318's `lower` and `upper` default to m.
        value_unit = suffixes["unit"] or suffixes["unit_after_reference"] or unit or default_unit
        value_reference = suffixes["reference"] or reference
        if isinstance(value, dict):
            stated_limits.append(_read_openaip_limit(value, value_unit, value_reference))
        else:
            stated_limits.append(StatedLimit(value, value_unit, value_reference))
    return tuple(stated_limits)


def _first_present(properties: dict[str, Any], keys: Sequence[str]) -> Any:
    return next((properties[key] for key in keys if key in properties), None)


def _read_openaip_limit(limit: dict[str, Any], unit: Any, reference: Any) -> StatedLimit:
    """Read openAIP's `{value, unit, referenceDatum}`, in which unit and datum may be codes."""
    unit = limit.get("unit", limit.get("uom", unit))
    reference = limit.get("referenceDatum", limit.get("reference", reference))
    if isinstance(unit, int):
        unit = _OPENAIP_UNITS.get(unit)
    if isinstance(reference, int):
        reference = _OPENAIP_REFERENCES.get(reference)
    return StatedLimit(limit.get("value"), unit, reference)


def resolve_limit(
    stated_limits: Sequence[StatedLimit], end: str, keep_in: bool, origin: OriginElevation
) -> VerticalLimit:
    """Return the most restrictive of the stated limits for one end, converted to a `VerticalLimit`.

    If it cannot be resolved, raise `InputError` with a text such as "needs terrain.file". The
    caller puts "its upper limit" or "its lower limit" before that text.
    """
    no_limit = VerticalLimit(-math.inf if end == LOWER else math.inf)
    # Higher is more restrictive for the floor of a fence, and for the top of a keep-out zone.
    prefer_higher = (end == LOWER) == keep_in
    limits = [_resolve_one(stated, end, prefer_higher, origin) for stated in stated_limits]
    if len({limit.follows_ground for limit in limits if math.isfinite(limit.height)}) > 1:
        raise InputError("is stated both above the ground and as an absolute altitude")
    return (max if prefer_higher else min)(limits, default=no_limit)


def _resolve_one(
    stated: StatedLimit, end: str, prefer_higher: bool, origin: OriginElevation
) -> VerticalLimit:
    number, unit, reference_text = _parse_limit(stated)
    reference = _REFERENCES.get(normalise(reference_text))
    if number == math.inf or normalise(reference_text) in _UNLIMITED:
        if end == LOWER:
            raise InputError("is not a number of m or ft")
        return VerticalLimit(math.inf)
    if end == LOWER and number <= 0 and (reference == "AGL" or not reference_text):
        return VerticalLimit(-math.inf)  # A floor at or below the ground is no floor.
    if unit == "fl":
        height, reference = number * _FLIGHT_LEVEL, "STD"
    else:
        height = number * METRES_PER_WRITTEN_UNIT.get(unit, math.nan) if number else 0.0
    if not math.isfinite(height):
        raise InputError("is not a number of m or ft")
    if end == UPPER and height > _ABOVE_ANY_FLIGHT and reference != "STD":
        return VerticalLimit(math.inf)
    if reference is None:
        raise InputError(f"needs {end}Reference: AGL, AMSL or WGS84")  # ED-318's property name.
    if reference == "AGL":
        return VerticalLimit(height, follows_ground=True)
    if reference == "WGS84":
        if origin.ellipsoid is None:
            raise InputError("needs origin.height")
        return VerticalLimit(height - origin.ellipsoid)
    if origin.amsl is None:
        raise InputError("needs terrain.file, with heights above sea level")
    if reference == "STD":
        max_error = _PRESSURE_ERROR + _TEMPERATURE_ERROR * (abs(height) + _PRESSURE_ERROR)
        height += max_error if prefer_higher else -max_error
    return VerticalLimit(height - origin.amsl)


def _parse_limit(stated: StatedLimit) -> tuple[float, str, str]:
    """Return the number, unit and reference of a limit. The number is NaN if there is none.

    A unit or reference within the value, as in `400 ft AGL`, overrides the separate field.
    """
    unit = str(stated.unit or "").strip().lower()
    reference = str(stated.reference or "").strip()
    text = " ".join(f"{stated.value!s:.80}".lower().replace("\N{MINUS SIGN}", "-").split())
    if text in _UNLIMITED:
        return math.inf, unit, reference
    if _REFERENCES.get(text) == "AGL":  # A bare "GND" or "SFC" means the ground itself.
        return 0.0, unit, text
    if not (match := _LIMIT_TEXT.fullmatch(text)):
        return math.nan, unit, reference
    unit = match["fl_prefix"] or match["unit"] or unit
    return parse_number(match["number"]), unit, match["reference"] or reference

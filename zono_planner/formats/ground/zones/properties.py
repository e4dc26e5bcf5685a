"""Reads an airspace zone's name, radius and altitude limits from a feature's properties.

ED-318 and ED-269 are EUROCAE's formats for drone geozones. The FAA's UAS Facility Map is a grid of
cells round airports, each with the greatest height at which drones may fly.
"""

import re
from dataclasses import replace
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.ground.zones.kml import KML_HEIGHTS_KEY, KmlHeights
from zono_planner.formats.ground.zones.limits import (
    NESTED_LIMIT_KEYS,
    StatedLimit,
    StatedLimits,
    read_limits,
)
from zono_planner.formats.ground.zones.records import Role
from zono_planner.formats.maps.lengths import METRES_PER_WRITTEN_UNIT, parse_length
from zono_planner.formats.maps.properties.names import normalise, normalise_keys
from zono_planner.formats.maps.properties.tags import read_tags
from zono_planner.formats.text import printable
from zono_planner.settings.geodata import MapSettings

_NAME_KEYS = ("name", "title", "identifier")
_AIRPORT_COLUMN = re.compile(r"apt\d.*|mapeff|arptcount")
"""The columns of the UAS Facility Map that describe its airports."""
_RADIUS_KEY = re.compile(r"(radius|buffer(?:zone)?)(m|meters|metres|km|ft|feet|nm)?")
_DEFAULT_MAP_SETTINGS = MapSettings()


class ZoneProperties:
    """The properties of one feature."""

    def __init__(self, raw_properties: dict[str, Any]) -> None:
        self._raw_properties = raw_properties
        self.values = normalise_keys(raw_properties)
        """The properties by name, in lower case and without punctuation."""
        for key in NESTED_LIMIT_KEYS:  # These properties hold an object with the altitude limits.
            if isinstance(limits := self.values.get(key), dict):
                self.values |= normalise_keys(limits)

    @property
    def name(self) -> str:
        """The zone's name, in English if there are several languages. "" if it has none."""
        name = next((self.values[key] for key in _NAME_KEYS if self.values.get(key)), "")
        if isinstance(name, list):
            # ED-318 lists one object per language. The English one prints as
            # {'text': ..., 'lang': 'en-GB'}, so look for 'en in the printed form.
            name = next((each for each in name if "'en" in str(each)), name[0])
        if not name and self._is_facility_map:
            name = f"facility map, ceiling {self.values.get('ceiling')}"
        return printable(name.get("text", "") if isinstance(name, dict) else name)[:80]

    @property
    def is_marked_no_fly(self) -> bool:
        """Whether the feature is marked as a no-fly zone, a restricted geozone or an exclusion."""
        # `"inclusion": false` marks an area to stay out of, as in QGroundControl's fences.
        is_exclusion = normalise(str(self.values.get("inclusion"))) in ("false", "0", "no")
        # The reader of building maps knows the properties that mark a feature as no-fly.
        return is_exclusion or read_tags(self._raw_properties, _DEFAULT_MAP_SETTINGS).no_fly

    @property
    def is_marked_unrestricted(self) -> bool:
        """Whether ED-318's `type` or ED-269's `restriction` says that flight is not restricted."""
        words = [normalise(str(self.values.get(key))) for key in ("type", "restriction")]
        return "norestriction" in words and not self.is_marked_no_fly

    def radius(self, property_name: str = "radius") -> float | None:
        """Return a property's length in metres, or None if the property is absent or 0.

        `property_name` is "radius" or "buffer". The feature's key may add a unit, as in `radiuskm`.
        """
        for key, value in self.values.items():
            match = _RADIUS_KEY.fullmatch(key)
            if match and match[1].startswith(property_name) and value not in (None, "", 0, "0"):
                unit = match[2] or self.values.get("radiusunit") or self.values.get("radiusuom")
                return radius_in_metres(value, unit)
        return None

    def limits(self, geometry: dict[str, Any], role: Role) -> tuple[StatedLimits, list[str]]:
        """Return the altitude limits of one geometry of the feature, and any warnings.

        `role` says whether the zone is a keep-out zone, or a fence that the aircraft stays inside.
        The caller puts the zone's name in front of each warning and error.
        """
        if layer := geometry.get("layer"):  # ED-318's object for a geometry's altitude limits.
            return read_limits(self.values | normalise_keys(layer)), []
        if self._is_facility_map:
            return self._facility_map_limits(role)
        limits = read_limits(self.values)
        if role is Role.KEEP_OUT and self._has_only_an_ambiguous_ceiling(limits):
            return StatedLimits(), [
                "its ceiling may be its top or the greatest height allowed in it, so it is closed"
                " at every height. State `lower` and `upper` to close only the heights between them"
            ]
        kml = geometry.get(KML_HEIGHTS_KEY)  # The heights of the corners of a KML shape.
        if not isinstance(kml, KmlHeights) or not kml.heights:
            return limits, []
        if kml.is_extruded:
            warnings = [] if limits.upper else ["its top is the height to which it is extruded"]
            # `upper` lists every stated top. The most restrictive one is chosen later.
            return replace(limits, upper=(*limits.upper, *kml.heights)), warnings
        if role is not Role.KEEP_OUT and not limits.upper:
            raise InputError(
                "is drawn above the ground, at what may be its floor or its ceiling."
                " Extend its sides to the ground for a ceiling, or clamp it to the ground"
            )
        return limits, ["the height at which it is drawn is not used, as it is not extruded"]

    def _has_only_an_ambiguous_ceiling(self, limits: StatedLimits) -> bool:
        """Whether the only limit could mean either the zone's top or the highest allowed flight."""
        is_called_upper = any(key.startswith("upper") for key in self.values)
        return bool(limits.upper) and not limits.lower and not is_called_upper

    @property
    def _has_airport_columns(self) -> bool:
        return any(map(_AIRPORT_COLUMN.fullmatch, self.values))

    @property
    def _is_facility_map(self) -> bool:
        """Whether the feature is a cell of the UAS Facility Map.

        An export that lacks the airport columns is recognised by its `CEILING` and `UNIT` columns.
        """
        if "floor" in self.values:
            return False
        in_feet = normalise(str(self._raw_properties.get("UNIT"))) in ("feet", "ft")
        return self._has_airport_columns or ("CEILING" in self._raw_properties and in_feet)

    def _facility_map_limits(self, role: Role) -> tuple[StatedLimits, list[str]]:
        """Return the limits of a facility map cell, whose ceiling is the greatest allowed height.

        The ceiling therefore becomes the floor of a keep-out zone, or the top of a fence. The
        default unit is feet.
        """
        unit = normalise(str(self.values.get("unit")))
        unit = unit if unit in METRES_PER_WRITTEN_UNIT else "ft"
        ceiling = (StatedLimit(self.values.get("ceiling"), unit, "AGL"),)
        if role is not Role.KEEP_OUT:
            return StatedLimits(upper=ceiling), []
        warning = "is read as a cell of a UAS Facility Map, so the air ABOVE its CEILING is closed"
        return StatedLimits(lower=ceiling), [] if self._has_airport_columns else [warning]


def radius_in_metres(value: Any, unit: Any) -> float:
    """Return a positive radius. A unit within the value overrides `unit`, whose default is m."""
    metres_per_unit = METRES_PER_WRITTEN_UNIT.get(str(unit or "m").strip().lower())
    length = parse_length(value, metres_per_unit) if metres_per_unit else None
    if not length:
        stated = f"{value!r:.40} {unit or ''!s:.20}".strip()
        raise InputError(f"a radius must be a length above 0, not {printable(stated)}")
    return length

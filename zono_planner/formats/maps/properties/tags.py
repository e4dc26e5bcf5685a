"""Parses a map feature's properties into `Tags`: its heights, its kind, and any no-fly status.

Properties are first grouped by meaning, such as "height" or "levels", which `names.py` recognises
from their names. The "primary" property is the one that the setting `map.height_property` names.
"""

import math
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

from zono_planner.formats.maps.lengths import METRES_PER_UNIT, largest_number, parse_length
from zono_planner.formats.maps.properties.names import (
    STRUCTURE_MEANINGS,
    Meaning,
    meaning_of,
    normalise,
)
from zono_planner.formats.maps.properties.structures import TURBINE, Structure, structure_of
from zono_planner.settings.sections import MapSettings

_FALSE_VALUES = ("no", "false", "0", "0.0", "off", "n", "f", "nan")
_GEOZONE_RESTRICTIONS = frozenset(
    {"prohibited", "reqauthorization", "reqauthorisation", "conditional"}
)
"""The kinds of restriction in ED-269 and ED-318, the European formats for drone geozones."""
_KEY_VALUE_PATTERN = re.compile(
    r"""["']([^"']{1,64})["'] ?(?:=>|:) ?(?:"([^"]*)|'([^']*)|([-+\d.eE]+))"""
)
"""Matches a key and its value in hstore, JSON or Python text, even if the text is cut off."""
_TRUNCATED_TEXT_SIZES = range(250, 256)
"""A text whose size in bytes is in this range may be truncated: a Shapefile cuts at 254 bytes."""
_MAX_NESTING_DEPTH = 6
_FLAG_MEANINGS = frozenset({"building", "part", "no_fly", "location"})
"""The meanings that each set a boolean of `Tags`."""
_MEANINGS_WITHOUT_NUMBERS = frozenset({"kind", "building", "part"})
"""If all of a feature's properties have these meanings, no lengths or storeys are parsed."""
_STORED_WITH_NAME = frozenset(
    {"possible_height", "roof_z", "ground_z", "maybe_roof_z", "maybe_ground_z"}
)
"""The meanings whose values are stored as (property name, value), so a warning can name them."""
_MIN_OBSTACLE_HEIGHT = 10.0
"""The height, in metres, from which a feature counts as an obstacle. A kerb, say, does not count.

It applies only if neither the feature's kind nor its total height is known.
"""

_ValuesByMeaning = dict[str, list[tuple[Any, float | None]]]
"""For each meaning, pairs of a value and its unit in metres.

The unit comes from the property's name, as in `height_ft`. It is None if the name has none.
"""


class PropertyLength(NamedTuple):
    """A height or an elevation, and the property that it was read from."""

    metres: float
    property_name: str


_NO_LENGTH = PropertyLength(0.0, "")


@dataclass(slots=True)
class Tags:
    """The parsed properties of one feature. Lengths are in metres, and 0 means not stated."""

    heights: tuple[float, ...] = ()
    """Every stated value of the total height."""
    primary_height: float = 0.0
    """The greatest of `heights` that comes from `map.height_property` or from 3-D geometry."""
    height_lower_bound: float = 0.0
    """A lower bound on the height, such as the height of an antenna on the feature."""
    possible_height: PropertyLength = _NO_LENGTH
    """The largest value among the properties whose names only suggest a height."""
    base_height: float = 0.0
    """The height at which a building part starts."""
    height_above_lowest_z: float = 0.0
    """The feature's highest z minus the map's lowest z. Set for outlines and lines with a z."""
    ground_elevation: float = math.nan
    """The z of the ground from which the height is measured, in a 3-D model."""
    storey_counts: tuple[float, ...] = ()
    """Every stated value of the number of storeys."""
    first_level: float = 0.0
    """The storey at which a building part starts."""
    highest_level: float = 0.0
    """The index of the highest storey that a `level` property lists."""
    roof_levels: float = 0.0
    """The number of storeys within the roof."""
    roof_height: float = 0.0
    hub_height: float = 0.0
    """The height of a wind turbine's hub."""
    rotor_diameter: float = 0.0
    """The diameter of a wind turbine's rotor."""
    horizontal_extent: float = 0.0
    """How far a feature that is mapped as a point or a line extends from that point or line."""
    position_error: float = 0.0
    """The stated horizontal accuracy. The obstacle is widened by it."""
    height_error: float = 0.0
    """The stated vertical accuracy. The obstacle is made taller by it."""
    is_faa_obstacle: bool = False
    """Whether the feature is from an FAA obstacle list, whose heights start at the ground."""
    unusable_heights: tuple[Any, ...] = ()
    """Stated heights that are not a positive length."""
    structure: Structure | None = None
    """The kind of structure, such as a mast, a crane or a cable, if the properties name one."""
    is_on_roof: bool = False
    passes_signals: bool = False
    """Whether GNSS signals pass through the feature."""
    is_building: bool = False
    is_building_part: bool = False
    is_geozone: bool = False
    """Whether the feature is a restricted drone zone of ED-269 or ED-318."""
    no_fly: bool = False
    """Whether the feature must be avoided at every altitude."""
    stated_radius: float | None = None
    """The value of the `radius` property. A no-fly point with a radius becomes a circle."""

    @property
    def is_no_fly_zone(self) -> bool:
        """Whether the feature is marked no-fly, and is not a building or a part of one."""
        return self.no_fly and not (self.is_building or self.is_building_part)

    @property
    def has_height(self) -> bool:
        """Whether the total height is stated, in metres or in storeys."""
        return bool(self.heights or self.storey_counts or self.hub_height)

    @property
    def is_obstacle(self) -> bool:
        """Whether any property says that the feature rises above the ground."""
        is_known_structure = self.is_building or self.is_building_part or self.structure is not None
        is_known_structure |= self.is_faa_obstacle
        return (
            is_known_structure
            or self.has_height
            or max(self.base_height, self.height_lower_bound, self.possible_height.metres)
            >= _MIN_OBSTACLE_HEIGHT
        )

    def inherit_heights(self, whole: "Tags") -> None:
        """Add the heights of the `whole` building that this feature is a part of."""
        self.heights += whole.heights
        self.storey_counts += whole.storey_counts
        self.primary_height = max(self.primary_height, whole.primary_height)
        self.height_lower_bound = max(self.height_lower_bound, whole.height_lower_bound)
        self.roof_levels = max(self.roof_levels, whole.roof_levels)
        self.roof_height = max(self.roof_height, whole.roof_height)


def read_tags(properties: Mapping[str, Any], settings: MapSettings) -> Tags:
    """Return the parsed `properties`, including any properties that are nested in them."""
    by_meaning: _ValuesByMeaning = {}
    _group_by_meaning(properties, settings.height_property, by_meaning, _MAX_NESTING_DEPTH)
    tags, unit = Tags(), METRES_PER_UNIT[settings.height_unit]
    primary_heights = _heights(by_meaning.pop("primary", []), unit, tags)
    tags.heights, tags.primary_height = primary_heights, max(primary_heights, default=0.0)
    if by_meaning:  # This test saves time: most features of a large map state only their height.
        _read_kind(by_meaning, tags)
    if not _MEANINGS_WITHOUT_NUMBERS.issuperset(by_meaning):
        _read_lengths(by_meaning, unit, tags)
        _read_levels(by_meaning, tags)
    # A geozone with a height is also treated as a building, so that it blocks GNSS signals.
    tags.is_building |= tags.is_geozone and tags.has_height
    return tags


def _read_kind(by_meaning: _ValuesByMeaning, tags: Tags) -> None:
    kinds = _words(by_meaning, "kind")
    tags.is_building, tags.is_building_part = "building" in kinds, "buildingpart" in kinds
    tags.no_fly = "nofly" in kinds or "noflyzone" in kinds
    if not _FLAG_MEANINGS.isdisjoint(by_meaning):
        is_building = _is_true(by_meaning, "building")
        tags.is_building |= is_building
        tags.is_building_part = (
            tags.is_building_part or _is_true(by_meaning, "part")
        ) and not is_building
        tags.no_fly |= _is_true(by_meaning, "no_fly")
        tags.is_on_roof = any(word.startswith("roof") for word in _words(by_meaning, "location"))
    tags.is_geozone = not _GEOZONE_RESTRICTIONS.isdisjoint(
        kinds + _words(by_meaning, "restriction")
    )
    tags.no_fly |= tags.is_geozone
    # `structure_of` looks up bare words, and normalised OSM tags such as `manmade=mast`.
    keys = STRUCTURE_MEANINGS.intersection(by_meaning)
    structure_tags = (f"{key}={word}" for key in keys for word in _words(by_meaning, key))
    building_tags = (f"building={word}" for word in _words(by_meaning, "building"))
    tags.structure = structure_of(*kinds, *structure_tags, *building_tags)


def _read_lengths(by_meaning: _ValuesByMeaning, unit: float, tags: Tags) -> None:
    """Read the lengths into `tags`. `unit` is the setting `map.height_unit`, in metres.

    `unit` is the default unit of elevations, base heights, lower bounds and possible heights. The
    other lengths default to metres, as in OSM. So does any height property but the primary one.
    """
    tags.heights += _heights(by_meaning.get("height", []), 1.0, tags)
    _read_elevations(by_meaning, unit, tags)
    tags.base_height = _largest_length(by_meaning, "base", unit)
    tags.roof_height = _largest_length(by_meaning, "roof_height")
    tags.hub_height = _largest_length(by_meaning, "hub")
    tags.rotor_diameter = max(
        _largest_length(by_meaning, "rotor"), 2 * _largest_length(by_meaning, "blade")
    )
    if tags.hub_height or tags.rotor_diameter:
        tags.structure = TURBINE
    tags.stated_radius = _largest_length(by_meaning, "radius") or None
    # "reach" is the length of a crane's jib.
    tags.horizontal_extent = max(
        tags.stated_radius or 0.0,
        _largest_length(by_meaning, "reach"),
        _largest_length(by_meaning, "width") / 2,
    )
    tags.height_lower_bound = max(
        tags.height_lower_bound, _largest_length(by_meaning, "lower_bound", unit)
    )
    for (key, value), stated_unit in by_meaning.get("possible_height", ()):
        length = parse_length(value, stated_unit or unit) or 0.0
        tags.possible_height = max(tags.possible_height, PropertyLength(length, key))


def _read_elevations(by_meaning: _ValuesByMeaning, unit: float, tags: Tags) -> None:
    """Derive a height from a roof elevation minus a ground elevation.

    If both properties have well-known names, the difference is the height. If the names only
    resemble those of elevations (the "maybe_" meanings), it is a lower bound. A roof elevation with
    no ground elevation goes to `tags.possible_height`.
    """
    roofs, grounds = (_elevations(by_meaning, meaning, unit) for meaning in ("roof_z", "ground_z"))
    if roofs and grounds and (height := max(roofs).metres - min(grounds).metres) > 0:
        tags.heights += (height,)
    roofs += _elevations(by_meaning, "maybe_roof_z", unit)
    grounds += _elevations(by_meaning, "maybe_ground_z", unit)
    if roofs and grounds:
        tags.height_lower_bound = max(
            tags.height_lower_bound, max(roofs).metres - min(grounds).metres
        )
    elif roofs:
        tags.possible_height = max(tags.possible_height, max(roofs))


def _read_levels(by_meaning: _ValuesByMeaning, tags: Tags) -> None:
    tags.storey_counts = tuple(
        filter(None, (_parse_count(value) for value, _ in by_meaning.get("levels", ())))
    )
    tags.first_level = _largest_count(by_meaning, "first_level")
    tags.roof_levels = _largest_count(by_meaning, "roof_levels")
    if tags.is_building or tags.is_building_part:  # Otherwise `level` may be, say, a zoom level.
        tags.highest_level = _largest_count(by_meaning, "level")


def _heights(values: list[tuple[Any, float | None]], unit: float, tags: Tags) -> tuple[float, ...]:
    """Return the values that parse as lengths, in metres.

    Other values go to `tags.unusable_heights`. A number in such a value, as in `over 100`, is used
    as a lower bound on the height.
    """
    lengths: tuple[float, ...] = ()
    for value, stated_unit in values:
        if (length := parse_length(value, stated_unit or unit)) is not None:
            lengths += (length,)
        else:
            tags.unusable_heights += (value,)
            tags.height_lower_bound = max(tags.height_lower_bound, largest_number(value))
    return lengths


def _group_by_meaning(
    properties: Mapping[str, Any], height_property: str, by_meaning: _ValuesByMeaning, depth: int
) -> None:
    """Add the values to `by_meaning`, following nested properties `depth` levels down."""
    for key, (meaning, unit) in _meanings(tuple(properties), height_property):
        value = properties[key]
        if value is None or value == "":
            continue
        if meaning != "nested":
            entry = (key, value) if meaning in _STORED_WITH_NAME else value
            by_meaning.setdefault(meaning, []).append((entry, unit))
        elif depth:
            for inner in _nested_properties(value):
                _group_by_meaning(inner, height_property, by_meaning, depth - 1)


def _nested_properties(value: Any) -> Iterator[Mapping[str, Any]]:
    """Yield the properties that a tool packed into an object, a list of pairs or a text."""
    if isinstance(value, dict):
        key = value.get("key", value.get("k"))
        yield {key: value.get("value", value.get("v"))} if isinstance(key, str) else value
    elif isinstance(value, list):
        if len(value) == 2 and isinstance(value[0], str):
            yield {value[0]: value[1]}
        else:
            for item in value:
                yield from _nested_properties(item)
    elif isinstance(value, str):
        # Replace each escaped quote with the inch sign, so that it does not end a quoted value.
        for key, *value_groups in _KEY_VALUE_PATTERN.findall(value.replace('\\"', "″")):
            yield {key: "".join(value_groups)}
        if len(value.encode(errors="replace")) in _TRUNCATED_TEXT_SIZES and value[-1] not in '"}]':
            # The text was truncated, and may have held a height. Yield a height that cannot be
            # parsed, so that the user gets a warning that quotes these words.
            yield {"height": "unknown: the tags are cut off"}


@lru_cache(maxsize=4096)
def _meanings(keys: tuple[str, ...], height_property: str) -> list[tuple[str, Meaning]]:
    """Return each recognised key with its meaning. Cached, as most features have the same keys."""
    return [(key, meaning) for key in keys if (meaning := meaning_of(key, height_property))]


def _largest_length(by_meaning: _ValuesByMeaning, meaning: str, unit: float = 1.0) -> float:
    """Return the largest length with this meaning, in metres, or 0 if there is none."""
    if meaning not in by_meaning:
        return 0.0
    return max(
        parse_length(value, stated_unit or unit) or largest_number(value)
        for value, stated_unit in by_meaning[meaning]
    )


def _parse_count(value: Any) -> float:
    return parse_length(value) or largest_number(value)


def _largest_count(by_meaning: _ValuesByMeaning, meaning: str) -> float:
    return (
        max(_parse_count(value) for value, _ in by_meaning[meaning])
        if meaning in by_meaning
        else 0.0
    )


def _elevations(by_meaning: _ValuesByMeaning, meaning: str, unit: float) -> list[PropertyLength]:
    """Return each elevation in metres with its key. Skip no-data values such as -9999."""
    elevations = []
    for (key, value), stated_unit in by_meaning.get(meaning, ()):
        try:
            if -500 < (number := float(value)) < 30_000:
                elevations.append(PropertyLength(number * (stated_unit or unit), key))
        except (TypeError, ValueError, OverflowError):
            if length := parse_length(value, stated_unit or unit):
                elevations.append(PropertyLength(length, key))
    return elevations


def _words(by_meaning: _ValuesByMeaning, meaning: str) -> list[str]:
    """Return the normalised text values of a meaning, split at semicolons."""
    if meaning not in by_meaning:
        return []
    texts = (value for value, _ in by_meaning[meaning] if isinstance(value, str))
    return [normalise(word) for text in texts for word in text.split(";")]


def _is_true(by_meaning: _ValuesByMeaning, meaning: str) -> bool:
    return meaning in by_meaning and any(
        str(v).strip().lower() not in _FALSE_VALUES for v, _ in by_meaning[meaning]
    )

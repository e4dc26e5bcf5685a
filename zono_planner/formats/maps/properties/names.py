"""Works out what a map feature's property means from its name: a height, a width, and so on.

Names are compared in lower case and without punctuation, so `building:levels` and
`Building_Levels` are the same name.
"""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

from zono_planner.formats.maps.lengths import FOOT

_NAMES_BY_MEANING = {
    "height": "height buildingheight buildingpartheight measuredheight renderheight relhmax",
    # `max_height` counts only if it exceeds the height that the other properties give.
    "lower_bound": "maxheight",
    "base": "minheight buildingminheight renderminheight heightmin baseheight",
    "levels": "buildinglevels buildingpartlevels buildinglevelsaboveground levels floors numfloors"
    " numberoffloors storeys stories numstoreys numstories storeysaboveground floorsaboveground",
    "first_level": "buildingminlevel minlevel minfloor",
    "level": "level maxlevel buildingmaxlevel",
    "roof_levels": "rooflevels buildingrooflevels",
    "roof_height": "roofheight buildingroofheight",
    "roof_z": "abshmax b3hdakmax zmaxtoit heightabsolutemaxm roofelevation topelevation"
    " altitudemaximaletoit",
    "ground_z": "abshmin b3hmaaiveld zminsol heightabsoluteminm groundelevation baseelevation"
    " altitudeminimalesol",
    "hub": "heighthub hubheight hubheightm nabenhoehe nabenhöhe thh",
    "rotor": "rotordiameter diameterrotor rotordiameterm rotordurchmesser trd",
    "blade": "rotorradius bladelength",
    "radius": "radius",
    "reach": "jiblength cranemaxradius",
    "width": "width diameter",
    "building": "building",
    "part": "buildingpart",
    "no_fly": "nofly noflyzone",
    "kind": "type kind class category zone fclass subtype typecode obstacletype structuretype"
    " nature",
    "restriction": "restriction",  # A drone zone's flight restriction, such as "PROHIBITED".
    "location": "location",  # The value "roof" means that the feature stands on a roof.
    "nested": "tags othertags alltags osmtags sourcetags attributes properties relations reltags",
}
"""For each meaning, the normalised property names that have it, separated by spaces.

The names come from OSM, CityGML, Overture, national building models and wind turbine registers.

"base" is the height at which a building part starts. "roof_z" and "ground_z" are elevations. "hub",
"rotor" and "blade" are sizes of a wind turbine, and "reach" is the length of a crane's jib.
"levels" is a number of storeys, "level" the index of a storey, and "first_level" the index of the
storey at which a building part starts. "kind" says what sort of object the feature is. A "nested"
property holds further properties.
"""
_STRUCTURE_KEYS = (
    "manmade power aerialway attraction bridgesupport generatorsource generatormethod powersource"
    " towertype towerconstruction aeroway seamarklandmarkcategory"
)
_MEANINGS = {
    name: meaning for meaning, names in _NAMES_BY_MEANING.items() for name in names.split()
}
_MEANINGS |= {name: name for name in _STRUCTURE_KEYS.split()}
STRUCTURE_MEANINGS = frozenset(_STRUCTURE_KEYS.split())
"""OSM keys, such as `man_made`, whose value names a kind of structure.

Each of these keys is its own meaning: the meaning of `man_made` is "manmade".
"""

_TOTAL_HEIGHT_WORDS = (
    "building|bldg|bld|part|est|estimated?|approx|measured|render|total|overall|structure|tip"
    "|relative|rel|agl|aboveground|seamark|landmark"
)
"""Words that combine with `height` to name the total height, as in `building_height`."""
_TOP_AT_LEAST_WORDS = (
    f"{_TOTAL_HEIGHT_WORDS}|max|maximum|top|tower|mast|antenna|spire|chimney|crane|pylon"
)
"""Words that combine with `height` to name a height that the feature reaches at least, as in
`antenna_height` or `max_height`."""
_UNITS = {"cm": 0.01} | dict.fromkeys(["m", "meters", "metres"], 1.0)
_UNITS |= dict.fromkeys(["ft", "feet"], FOOT)
_HEIGHT_PATTERNS = {
    meaning: re.compile(rf"(?:{words})*(?:height|hgt)(?:{words})*(?:in)?({'|'.join(_UNITS)})?")
    for meaning, words in (("height", _TOTAL_HEIGHT_WORDS), ("lower_bound", _TOP_AT_LEAST_WORDS))
}
_ELEVATION_WORDS = "elevation|elev|ele|altitude|alt|amsl|msl|asl|z"
_QUALIFIER_WORDS = (
    "max|maximum|maximale|min|minimum|minimale|mean|avg|median|abs|building|bldg|height"
)
_ELEVATION_PATTERNS = {
    meaning: re.compile(
        rf"(?=.*(?:{_ELEVATION_WORDS}))(?=.*(?:{words}))"
        rf"(?:{words}|{_ELEVATION_WORDS}|{_QUALIFIER_WORDS})+?"
        rf"({'|'.join(_UNITS)})?"
    )
    for meaning, words in (
        ("maybe_ground_z", "ground|grnd|gnd|grd|terrain|base|sol|boden|surface"),
        ("maybe_roof_z", "roof|top|peak|ridge|toit|dach|dak|max"),
    )
}
"""Match names that combine an elevation word with a ground or roof word, such as `roof_elev`.

The meanings start with "maybe_" because they are guessed from the words, and not from a known name.
"""
_MAY_BE_HEIGHT = re.compile(
    r"height|hgt|hauteur|h(oe|ö|o)he|hoogte|altura|altezza|高|^agl|^building\d$"
)
_NOT_A_HEIGHT = re.compile(
    "terrain|ground|gelaende|source|acc|date|year|err|std|conf|var|note|signed|storey|floor|wall"
    "|kerb|step|physical|absolut"
)
_SHAPEFILE_NAME_LENGTH = 10
"""A Shapefile truncates property names to this length."""
_MAX_NAME_LENGTH = 64
"""A longer name is not matched against the regular expressions."""


class Meaning(NamedTuple):
    """What a property states."""

    label: str
    """A key of `_NAMES_BY_MEANING` or `_ELEVATION_PATTERNS`, or one of `STRUCTURE_MEANINGS`.

    There are two more values. "primary" marks the main height property, which the user chooses with
    the setting `map.height_property`. "possible_height" marks a name that only suggests a height.
    """
    unit: float | None = None
    """The length of the unit in metres, if the name states one, as `height_ft` does."""


@lru_cache(maxsize=16_384)
def meaning_of(key: str, height_key: str) -> Meaning | None:
    """Return what the property `key` states, or None if it does not matter for an obstacle.

    `height_key` is the value of the setting `map.height_property`.
    """
    name, height_name = normalise(key), normalise(height_key)
    may_be_truncated = len(key) == _SHAPEFILE_NAME_LENGTH
    if name == height_name or (
        may_be_truncated and key.casefold() == height_key.casefold()[:_SHAPEFILE_NAME_LENGTH]
    ):
        return Meaning("primary")
    if name in _MEANINGS:
        return Meaning(_MEANINGS[name])
    if len(name) > _MAX_NAME_LENGTH:
        return None
    for label, pattern in (_HEIGHT_PATTERNS | _ELEVATION_PATTERNS).items():
        if match := pattern.fullmatch(name):
            return Meaning(label, _UNITS.get(match[1]))
    # Match a truncated name as the start of a known name. `name` may be up to 2 characters
    # shorter than `key`, because `normalise` removes punctuation.
    if may_be_truncated and len(name) >= _SHAPEFILE_NAME_LENGTH - 2:
        for full_name, label in ({height_name: "primary"} | _MEANINGS).items():
            if full_name.startswith(name):
                return Meaning(label)
    if _MAY_BE_HEIGHT.search(name) and not _NOT_A_HEIGHT.search(name):
        return Meaning(
            "possible_height", next((_UNITS[u] for u in _UNITS if name.endswith(u)), None)
        )
    return None


@lru_cache(maxsize=4096)
def normalise(word: str) -> str:
    """Return a name or a value in lower case, without blanks or punctuation."""
    return re.sub(r"[\W_]", "", word.casefold())


def normalise_keys(properties: Mapping[str, Any]) -> dict[str, Any]:
    """Return the properties that have a value, under their normalised names."""
    return {normalise(key): value for key, value in properties.items() if value is not None}

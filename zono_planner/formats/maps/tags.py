"""What the properties of a feature say: its height, and whether it is a part or a no-fly zone."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

from zono_planner.formats.maps.lengths import UNITS, parse_length
from zono_planner.formats.maps.notes import Note
from zono_planner.settings.sections import MapSettings

# Keys are compared in lower case and without punctuation: `building:levels`, `Building_Levels`.
_MEANINGS = {
    **dict.fromkeys(["height", "buildingheight", "measuredheight", "renderheight"], "fallback"),
    **dict.fromkeys(["minheight", "buildingminheight", "renderminheight"], "base"),
    **dict.fromkeys(["buildinglevels", "levels", "numfloors", "storeysaboveground"], "levels"),
    "rooflevels": "roof_levels",
    "roofheight": "roof_height",
    "building": "building",
    "buildingpart": "part",
    **dict.fromkeys(["nofly", "noflyzone"], "no_fly"),
    **dict.fromkeys(["type", "kind", "class", "category", "zone"], "kind"),
    "radius": "radius",
    **dict.fromkeys(["tags", "othertags"], "nested"),
}
_NO = ("no", "false", "0", "0.0", "off", "n", "f", "nan")
_HSTORE = re.compile(r'"([^"]*)"=>"((?:[^"\\]|\\.)*)"')


@dataclass(slots=True)
class Tags:
    """The facts about one feature. Lengths are in metres."""

    height: float | None = None
    guess: Note | None = None
    """How the height was found, if not in `map.height_property`."""
    base: float = 0.0
    unusable: list[Any] = field(default_factory=list)
    """Stated heights that are no positive length."""
    is_building: bool = False
    is_part: bool = False
    no_fly: bool = False
    radius: float | None = None

    @property
    def is_zone(self) -> bool:
        """Whether it is airspace only. A building that is marked no-fly keeps its walls."""
        return self.no_fly and not (self.is_building or self.is_part)


def read_tags(properties: Mapping[str, Any], settings: MapSettings) -> Tags:
    """Return what `properties` say. Where several state the same thing, the largest wins."""
    found: dict[str, list[Any]] = {}
    _gather(properties, settings.height_property, found)
    tags = Tags()
    _read_height(found, settings, tags)
    tags.base = _largest(found.get("base"), UNITS[settings.height_unit]) or 0.0
    tags.radius = _largest(found.get("radius"), 1.0)
    kinds = [_plain(kind) for kind in found.get("kind", ()) if isinstance(kind, str)]
    tags.is_building = _affirmed(found.get("building")) or "building" in kinds
    tags.is_part = (_affirmed(found.get("part")) or "buildingpart" in kinds) and not (
        _affirmed(found.get("building"))
    )
    tags.no_fly = _affirmed(found.get("no_fly")) or "nofly" in kinds or "noflyzone" in kinds
    return tags


def _read_height(found: dict[str, list[Any]], settings: MapSettings, tags: Tags) -> None:
    """Take the property that is set, or else a well-known one, or else the storeys."""
    sources = ("height", UNITS[settings.height_unit], None), ("fallback", 1.0, Note.OTHER_PROPERTY)
    for meaning, unit, guess in sources:
        for value in found.get(meaning, ()):
            if (length := parse_length(value, unit)) is None:
                tags.unusable.append(value)
            else:
                tags.height, tags.guess = max(length, tags.height or 0.0), guess
        if tags.height is not None:
            return
    if levels := _largest(found.get("levels"), 1.0):
        roof = (_largest(found.get("roof_levels"), 1.0) or 0) * settings.level_height
        roof = max(roof, _largest(found.get("roof_height"), 1.0) or 0)
        tags.height, tags.guess = levels * settings.level_height + roof, Note.FROM_LEVELS


def _gather(properties: Mapping[str, Any], height_key: str, found: dict[str, list[Any]]) -> None:
    for key, meaning in _meanings(tuple(properties), height_key):
        value = properties[key]
        if value is None or value == "":
            continue
        if meaning != "nested":
            found.setdefault(meaning, []).append(value)
        elif isinstance(value, dict):
            _gather(value, height_key, found)
        elif isinstance(value, str):  # ogr2ogr packs OSM's tags into one string.
            _gather(dict(_HSTORE.findall(value.replace('\\"', "″"))), height_key, found)


@lru_cache(maxsize=4096)
def _meanings(keys: tuple[str, ...], height_key: str) -> list[tuple[str, str]]:
    """Return the keys that matter, each with its meaning. Most features share their keys."""
    meanings = _MEANINGS | {_plain(height_key): "height"}
    return [(key, meanings[_plain(key)]) for key in keys if _plain(key) in meanings]


@lru_cache(maxsize=4096)
def _plain(word: str) -> str:
    return re.sub(r"[\W_]", "", word.casefold())


def _largest(values: list[Any] | None, unit: float) -> float | None:
    if values is None:
        return None
    return max(filter(None, [parse_length(value, unit) for value in values]), default=None)


def _affirmed(values: list[Any] | None) -> bool:
    return values is not None and any(str(value).strip().lower() not in _NO for value in values)

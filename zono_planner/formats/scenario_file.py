"""Reads a scenario file: YAML with the settings, an origin and the aircraft.

The file names a map, which is read as a `City`, and an almanac or ephemeris, read as a `Sky`.
The `limits` section caps the size of the input, such as a file's bytes or a map's buildings.
An `InputError` raised inside `with document.locating_errors()` gains the file name and the line
number of the faulty key.
"""

import logging
import os
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from os import PathLike
from pathlib import Path

import shapely

from zono_planner.errors import InputError
from zono_planner.formats.cruise_altitudes import with_default_cruise_altitudes
from zono_planner.formats.fleet_keys import fleet_from
from zono_planner.formats.ground import with_terrain_and_zones
from zono_planner.formats.maps import read_map
from zono_planner.formats.skies import read_sky
from zono_planner.formats.text import find_file, printable, read_text
from zono_planner.formats.yaml_text import YamlDocument, parse_yaml
from zono_planner.gnss.sky import Sky
from zono_planner.plans.scenario import Aircraft, Scenario, flying_area
from zono_planner.settings.convert import (
    checked_mapping,
    prefixing_errors,
    section_from,
    settings_from,
)
from zono_planner.settings.declare import declared_settings
from zono_planner.settings.sections import FILE_KEYS, Limits, Origin, Settings
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame

logger = logging.getLogger(__name__)

BUNDLED_SCENARIOS_DIR = Path(__file__).resolve().parents[1] / "scenarios"
_TOP_LEVEL_KEYS = ["origin", *(item.name for item in fields(Settings)), "aircraft"]


@dataclass(frozen=True, eq=False)
class ScenarioFile:
    """A scenario whose map and satellite orbits are not yet read. Its file paths are absolute."""

    path: Path
    settings: Settings
    origin: Origin | None
    """None if the file gives no origin, which is then taken from the map."""
    document: YamlDocument

    def read_city(self) -> City:
        """Read the map, or return a city with no buildings if the scenario names no map."""
        settings = self.settings
        with self.document.locating_errors():
            if settings.map.file is None:
                if self.origin is None:
                    raise InputError("origin is required when there is no map.file")
                if "map" in self.document.content:
                    logger.warning("%s: map has no file, so no buildings", self.document.source)
                return City.empty(LocalFrame(self.origin))
            with prefixing_errors("map.file: "):
                reading = read_map(settings.map.file, settings.map, self.origin, settings.limits)
            if not reading.is_georeferenced:
                raise InputError("origin is required: the map does not say where on Earth it is")
        area, city = settings.area, reading.city
        if area and city.bounds and not shapely.box(*area).intersects(shapely.box(*city.bounds)):
            logger.warning(
                "%s: the area lies outside the map. Check the origin", self.document.source
            )
        return city

    def read_sky(self) -> Sky:
        """Read the satellites of the constellations in `gnss.systems`."""
        gnss = self.settings.gnss
        with self.document.locating_errors():
            if gnss.file is None:
                raise InputError("gnss.file is required: an almanac or a RINEX navigation file")
            if gnss.time is None:
                raise InputError("gnss.time is required: it says where the satellites are")
            with prefixing_errors("gnss.file: "):
                sky = read_sky(gnss.file, gnss.time, self.settings.limits)
            if not any(name[0] in gnss.systems for name in sky.names):
                raise InputError(f"gnss.systems: gnss.file has no satellite of {gnss.systems}")
            return sky.only_constellations(gnss.systems)

    def frame(self) -> LocalFrame:
        """Return the local frame. The map is read only if the file gives no origin."""
        return LocalFrame(self.origin) if self.origin else self.read_city().frame

    def aircraft(self, frame: LocalFrame) -> tuple[Aircraft, ...]:
        """Return the aircraft. `frame` converts positions given by latitude and longitude."""
        with self.document.locating_errors():
            return fleet_from(self.document.content.get("aircraft"), frame, self.settings.limits)


def load_scenario(path: str | PathLike[str] = "paper") -> Scenario:
    """Read a scenario file, or the bundled scenario of that name, and the files that it names.

    The default, "paper", is the bundled scenario that recreates Shetty and Gao's published example.
    """
    file = read_scenario_file(path)
    sky = file.read_sky()
    city = file.read_city()
    fleet = file.aircraft(city.frame)
    with file.document.locating_errors():
        planning_area = flying_area(file.settings, city, fleet)
        city = with_terrain_and_zones(city, file.settings, planning_area)
    settings = with_default_cruise_altitudes(file.settings, city)
    return Scenario(settings, city, sky, fleet, printable(file.path.stem))


def read_scenario_file(path: str | PathLike[str] = "paper") -> ScenarioFile:
    """Read and check a scenario's settings and origin. The files that it names are not opened."""
    scenario_path = find_scenario(path)
    document = _parse(read_text(scenario_path, Limits()), printable(scenario_path))
    with document.locating_errors():
        if document.content is None:
            raise InputError("is empty")
        values = checked_mapping(document.content, _TOP_LEVEL_KEYS, "")
        values.pop("aircraft", None)
        origin_values = values.pop("origin", None)
        origin = None if origin_values is None else section_from(Origin, origin_values, "origin")
        settings = _with_absolute_paths(settings_from(values), scenario_path.absolute().parent)
    return ScenarioFile(scenario_path.absolute(), settings, origin, document)


def find_scenario(path: str | PathLike[str]) -> Path:
    """Return the file at `path` or, if there is none, the bundled scenario of that name."""
    bundled = {file.stem: file for file in sorted(BUNDLED_SCENARIOS_DIR.glob("*.yaml"))}
    name = os.fspath(path)
    if name in bundled and not os.path.isfile(name):
        return bundled[name]
    if not os.path.exists(name):
        raise InputError(
            f"{printable(name)}: no such file, and not a bundled scenario ({', '.join(bundled)})"
        )
    return Path(name)


def _parse(text: str, source: str) -> YamlDocument:
    """Parse the YAML. Its own `limits` section sets how much nesting and aliasing is allowed."""
    maxima = {
        name: int(allowed_range.high) for name, allowed_range, _default in declared_settings(Limits)
    }
    loosest_limits = Limits(**maxima)
    limits = Limits()
    # The first pass only finds `limits`. Even the loosest limits cannot exhaust the memory here,
    # since a YAML alias refers to its value without copying it. Errors in this pass are ignored:
    # the second pass, or the check of the settings, raises them again.
    with suppress(InputError, AttributeError):
        given = parse_yaml(text, source, loosest_limits).content.get("limits")
        # `parse_yaml` leaves every scalar as text, so this rejects lists and mappings as values.
        if all(isinstance(value, str) for value in given.values()):
            limits = section_from(Limits, given, "limits")
    return parse_yaml(text, source, limits)


def _with_absolute_paths(settings: Settings, folder: Path) -> Settings:
    def absolute(name: str) -> str:
        return str(find_file(folder, name))

    for key in FILE_KEYS:  # The settings that name files, such as "map.file".
        section_name, name = key.split(".")
        section = getattr(settings, section_name)
        if (given := getattr(section, name)) is not None:
            absolute_paths = (
                absolute(given) if isinstance(given, str) else tuple(map(absolute, given))
            )
            settings = replace(
                settings, **{section_name: replace(section, **{name: absolute_paths})}
            )
    return settings

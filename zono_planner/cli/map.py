"""`zono-planner map`: report what a map contains, and what was guessed, repaired or skipped."""

import json
import logging
import sys
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

import click

from zono_planner.formats.maps import MapReading, notes, read_map
from zono_planner.formats.text import printable
from zono_planner.settings.convert import section_from
from zono_planner.settings.sections import Limits, MapSettings

_OPTIONS = (
    ("--crs", "CODE", "Coordinate system of a projected map: EPSG:28992."),
    ("--layer", "NAME", "The layer of a GeoPackage or zip archive."),
    ("--height-property", "NAME", "The property that holds the height."),
    ("--height-unit", "m|ft", "Unit of heights that the map gives without a unit."),
    ("--default-height", "METRES", "Height of buildings for which the map gives none."),
    ("--level-height", "METRES", "Height of one storey."),
    ("--thin-radius", "METRES", "Radius given to point and line obstacles, such as masts."),
)


def map_options(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command an option for each of the `map` settings except `file`."""
    for name, metavar, help_text in reversed(_OPTIONS):
        command = click.option(name, metavar=metavar, help=help_text)(command)
    return command


@click.command("map")
@click.argument("file")
@click.argument("more_files", nargs=-1, metavar="[FILE]...")
@map_options
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(file: str, more_files: tuple[str, ...], as_json: bool, **options: str | None) -> None:
    """Say what a map holds, and what was guessed, repaired and skipped.

    FILE is GeoJSON, OSM XML or PBF, CityJSON, a Shapefile, a GeoPackage, the FAA's Digital
    Obstacle File, or the YAML file of a Nav2 map. Several files are merged. The options are the
    `map` settings of a scenario.
    """
    given = {name: value for name, value in options.items() if value is not None}
    # Silence the map reader's warnings, since the report on the terminal gives the same facts.
    if not as_json and sys.stdout.isatty():
        notes.logger.setLevel(logging.ERROR)
    files = [file, *more_files]
    settings = section_from(MapSettings, given, "map")
    reading = read_map(files, settings, origin=None, limits=Limits())
    if as_json:
        click.echo(json.dumps(_summary(reading), indent=2))
    else:
        click.echo(_report(", ".join(files), reading))


def _summary(reading: MapReading) -> dict[str, Any]:
    """Return the JSON document.

    `parts` are sections of buildings that are mapped separately, and `structures` are obstacles
    such as masts. `notes` counts each kind of guess, repair or omission. `area` is the map's
    bounding box: west, south, east and north, in metres from the origin.
    """
    return {
        "format": reading.format,
        "buildings": reading.buildings,
        "parts": reading.parts,
        "structures": reading.structures,
        "no_fly_zones": reading.no_fly_zones,
        "without_height": reading.unknown_height_count,
        "tallest": reading.tallest,
        "origin": asdict(reading.city.frame.origin) if reading.is_georeferenced else None,
        "area": reading.city.bounds,
        "notes": {
            note.name.lower(): occurrences.count for note, occurrences in reading.notes.items()
        },
    }


def _report(file_names: str, reading: MapReading) -> str:
    parts = f", of which {reading.parts} are parts" if reading.parts else ""
    rows = [
        ("buildings", f"{reading.buildings}{parts}"),
        ("structures", str(reading.structures)),
        ("without height", str(reading.unknown_height_count)),
        ("tallest", "unknown" if reading.tallest is None else f"{reading.tallest:g} m"),
        ("no-fly zones", str(reading.no_fly_zones)),
        ("origin", _describe_origin(reading)),
    ]
    if bounds := reading.city.bounds:
        rows.append(("area", str([round(edge) for edge in bounds])))
    # One row for each kind of guess, repair or omission, with its count and some examples.
    rows += [
        (note.heading, occurrences.describe(note)) for note, occurrences in reading.notes.items()
    ]
    table = (f"  {name:<16}{value}" for name, value in rows)
    return "\n".join([f"{printable(file_names)}: {reading.format}", *table])


def _describe_origin(reading: MapReading) -> str:
    origin = reading.city.frame.origin
    if not reading.is_georeferenced:
        return "none: a scenario must give it"
    return f"{{lat: {origin.lat}, lon: {origin.lon}}}"

"""Reads map files. The content of a file, and not its name, decides which reader is used.

A reader adds the objects of one file to a `RawMap`. `assemble` then builds a `MapReading`, which
holds the buildings in a local east-north frame, and statistics on the file.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path

from zono_planner.errors import InputError
from zono_planner.formats.archives import is_zip, read_zip
from zono_planner.formats.maps.cityjson import add_cityjson
from zono_planner.formats.maps.faa_obstacles import add_faa_obstacle_file, is_faa_obstacle_file
from zono_planner.formats.maps.merging import merge
from zono_planner.formats.maps.osm.pbf import add_osm_pbf, is_pbf
from zono_planner.formats.maps.osm.xml import add_osm_xml
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.maps.reading import MapReading, assemble
from zono_planner.formats.maps.vector.geojson import add_geojson
from zono_planner.formats.maps.vector.layers import add_archive, add_gis_file, is_gis_file
from zono_planner.formats.text import (
    Paths,
    check_size,
    decode,
    garbage_collector_paused,
    parse_json_sequence,
    path_list,
    printable,
    read_bytes,
)
from zono_planner.formats.unsupported import is_unsupported_json, unrecognised_format_error
from zono_planner.settings.sections import Limits, MapSettings, Origin

_FORMATS = (
    "GeoJSON, OSM XML or PBF, CityJSON, Shapefile, GeoPackage, a Digital Obstacle File,"
    " or a Nav2 map's YAML file"
)
_NAV2_KEY = re.compile(r"""^ *["']?(image|resolution)["']? *:""", re.MULTILINE)
_IMAGE = re.compile(rb"P[1-6]\s|\x89PNG|\xff\xd8\xff")
"""The signatures of PGM and its relatives, PNG and JPEG."""


def read_map(
    paths: Paths, settings: MapSettings, origin: Origin | None, limits: Limits
) -> MapReading:
    """Read one map file, or merge several.

    `origin` is the origin of the local frame. If it is None, the origin that the file states is
    used, or else the map's centre. `limits` caps the size of the input.
    """
    unique_paths = list(dict.fromkeys(path_list(paths)))
    with _memory_intensive(", ".join(map(printable, unique_paths))):
        raw_maps = [_read_file(path, settings, limits) for path in unique_paths]
        return assemble(
            raw_maps[0] if len(raw_maps) == 1 else merge(raw_maps, settings, origin), origin
        )


def parse_map(
    text: str, source: str, settings: MapSettings, origin: Origin | None, limits: Limits
) -> MapReading:
    """Read a map from text, such as that of a ROS message. `source` names it in errors."""
    check_size(len(text), source, limits)
    raw_map = RawMap(source, settings, limits)
    with _memory_intensive(source):
        _add_text(text, raw_map, None)
        return assemble(raw_map, origin)


@contextmanager
def _memory_intensive(source: str) -> Iterator[None]:
    """Pause the garbage collector, and report a lack of memory as bad input."""
    try:
        with garbage_collector_paused():
            yield
    except MemoryError:
        raise InputError(f"{source}: needs more memory than is free. Crop the map") from None


def _read_file(path: str | PathLike[str], settings: MapSettings, limits: Limits) -> RawMap:
    raw_map = RawMap(printable(path), settings, limits)
    if not is_zip(path):
        _add_bytes(read_bytes(path, limits), Path(path), raw_map)
        return raw_map
    members = read_zip(path, limits)
    # The FAA publishes its Digital Obstacle File in a zip archive.
    obstacle_files = [
        data for data in members.values() if is_faa_obstacle_file(data[:4000].decode("latin-1"))
    ]
    if len(obstacle_files) == 1 and not any(map(is_gis_file, members.values())):
        add_faa_obstacle_file(decode(obstacle_files[0], raw_map.source), raw_map)
    else:
        add_archive(members, raw_map)
    return raw_map


def _add_bytes(data: bytes, path: Path, raw_map: RawMap) -> None:
    if is_pbf(data):
        add_osm_pbf(data, raw_map)
    elif is_gis_file(data):  # Shapefile, GeoPackage or FlatGeobuf.
        add_gis_file(path, data, raw_map)
    elif _IMAGE.match(data):
        raise InputError(f"{raw_map.source}: is an image. Give the YAML file that names it")
    elif path.suffix.lower() == ".dbf" and b"\0" in data[:32]:
        raise InputError(f"{raw_map.source}: is the table of a Shapefile. Give the .shp file")
    else:
        _add_text(decode(data, raw_map.source), raw_map, path.parent)


def _add_text(text: str, raw_map: RawMap, folder: Path | None) -> None:
    """Add a map in any text format. `folder` is where a Nav2 map's image is looked for."""
    first_character = re.search(r"[^\s\ufeff]", text)
    if first_character is None:
        raise InputError(f"{raw_map.source}: is empty")
    if first_character.group() == "<":
        add_osm_xml(text, raw_map)
    elif first_character.group() in "{[":
        _add_json(text, raw_map)
    elif is_faa_obstacle_file(text):
        add_faa_obstacle_file(text, raw_map)
    elif folder is not None and _NAV2_KEY.search(text):
        from zono_planner.formats.maps.nav2 import add_nav2  # It imports Pillow.

        add_nav2(text, folder, raw_map)
    else:
        raise unrecognised_format_error(text, raw_map.source, _FORMATS)


def _add_json(text: str, raw_map: RawMap) -> None:
    documents = parse_json_sequence(text, raw_map.source, raw_map.limits)
    first_document = documents[0] if isinstance(documents[0], dict) else {}
    # An Overpass server reports a failure, such as a timeout, under the key "remark".
    if "error" in (remark := str(first_document.get("remark", ""))):
        raise raw_map.error(
            where="remark", cause=f"the server sent only part of the map: {remark!r:.200}"
        )
    if "CityObjects" in first_document:
        add_cityjson(documents, raw_map)
    elif is_unsupported_json(first_document):  # TopoJSON, Esri JSON or Overpass JSON.
        raise unrecognised_format_error(text, raw_map.source, _FORMATS)
    else:
        add_geojson(documents, raw_map)

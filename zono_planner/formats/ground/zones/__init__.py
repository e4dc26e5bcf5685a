"""Readers of geofences and keep-out zones. A file's content decides which reader is used.

ED-318 and ED-269 are the European JSON formats for drone geozones. WPL is the `QGC WPL` text format
for MAVLink mission and fence items.
"""

from zono_planner.errors import InputError
from zono_planner.formats.archives import is_zip, read_zip
from zono_planner.formats.ground.zones.fences import add_qgc_plan_fence, add_wpl_fence
from zono_planner.formats.ground.zones.geojson import add_geojson
from zono_planner.formats.ground.zones.kml import kml_features
from zono_planner.formats.ground.zones.point_lists import add_point_list, is_point_list
from zono_planner.formats.ground.zones.records import ZoneFileContents, errors_attributed_to
from zono_planner.formats.text import decode, parse_json_sequence, printable, read_text
from zono_planner.formats.unsupported import is_unsupported_json, unrecognised_format_error
from zono_planner.formats.wpl import is_wpl
from zono_planner.settings.geodata import Limits

_FORMATS = (
    "GeoJSON, ED-318, ED-269, KML, a QGroundControl plan, fence items or a list of fence points"
)


def read_zone_file(path: str, is_fence: bool, limits: Limits) -> ZoneFileContents:
    """Read a file of zones, whose size is capped by `limits`.

    `is_fence` is true for a geofence, and false for keep-out zones.
    """
    contents = ZoneFileContents(printable(path), is_fence)
    if is_zip(path):
        _add_kmz(path, contents, limits)
        return contents
    text = read_text(path, limits)
    # The record separator, 0x1E, begins each document of a JSON text sequence (RFC 7464).
    first_character = text.lstrip("\x1e \t\n")[:1]
    if first_character in ("{", "["):
        _add_json(text, contents, limits)
    elif first_character == "<":
        features = kml_features(text, contents.source, limits)
        with errors_attributed_to(contents.source):
            add_geojson(features, contents)
    elif any(map(is_wpl, text[:4000].split("\n"))):  # The header need not be the first line.
        with errors_attributed_to(contents.source):
            add_wpl_fence(text, contents)
    elif is_point_list(text):
        with errors_attributed_to(contents.source):
            add_point_list(text, contents)
    else:
        raise unrecognised_format_error(text, contents.source, _FORMATS)
    return contents


def _add_json(text: str, contents: ZoneFileContents, limits: Limits) -> None:
    documents = parse_json_sequence(text, contents.source, limits)
    first_document = documents[0] if isinstance(documents[0], dict) else {}
    if is_unsupported_json(first_document):  # TopoJSON, Esri JSON or Overpass JSON.
        raise unrecognised_format_error(text, contents.source, _FORMATS)
    with errors_attributed_to(contents.source):
        if "geoFence" in first_document or "fileType" in first_document:
            add_qgc_plan_fence(first_document, contents)  # A QGroundControl .plan file.
        else:
            add_geojson(documents, contents)  # This also reads ED-318 and ED-269.


def _add_kmz(path: str, contents: ZoneFileContents, limits: Limits) -> None:
    """Read every KML document of a KMZ archive."""
    members = read_zip(path, limits, r".*\.kml")
    if not members:
        raise InputError(f"{contents.source}: is a zip archive with no KML file. Unpack it first")
    features = []
    for name, data in members.items():
        source = f"{contents.source}: {printable(name):.60}"
        # A KML `NetworkLink` may refer only to the files in `archive_files`.
        features += kml_features(decode(data, source), source, limits, archive_files=members)
    with errors_attributed_to(contents.source):
        add_geojson(features, contents)

"""Converts KML placemarks to GeoJSON features, so that the GeoJSON zone reader can read them."""

import html
import re
from collections.abc import Collection, Iterator
from typing import Any, NamedTuple
from xml.etree.ElementTree import Element, TreeBuilder

from zono_planner.formats.ground.zones.limits import StatedLimit
from zono_planner.formats.unsupported import unrecognised_format_error
from zono_planner.formats.xml_text import XmlReader
from zono_planner.settings.geodata import Limits

_ROOTS = ("kml", "Document", "Folder", "Placemark")
_KEPT_ELEMENTS = ("Placemark", "NetworkLink", "GroundOverlay")
"""The elements whose whole subtree is kept in memory and read. Other elements are skipped."""
_GEOJSON_TYPE_BY_TAG = {"Point": "Point", "LineString": "LineString", "LinearRing": "Polygon"}
_DATUM_BY_ALTITUDE_MODE = {
    "relativeToGround": "AGL",
    "relativeToSeaFloor": "AGL",
    "absolute": "AMSL",
}
_TABLE_ROW = re.compile(r"<t[dh][^<>]*>([^<]*)</t[dh]>\s*<td[^<>]*>([^<]*)</td>", re.IGNORECASE)

KML_HEIGHTS_KEY = "kml heights"
"""An extra key in each GeoJSON geometry made here. Its value is a `KmlHeights`."""


class KmlHeights(NamedTuple):
    """The heights of the corners of a KML shape. There are none if it lies on the ground."""

    heights: tuple[StatedLimit, ...]
    """Each distinct height, as a vertical limit of a zone, with its unit and datum."""
    is_extruded: bool
    """Whether the shape extends down to the ground, so that the heights are those of its top."""


def kml_features(
    text: str, source: str, limits: Limits, archive_files: Collection[str] = ()
) -> list[dict[str, Any]]:
    """Return a GeoJSON feature for each placemark and ground overlay.

    `source` names the file in error messages, and `limits` caps its size. `archive_files` names the
    files of the same KMZ archive. A `NetworkLink` to any other file is an error.
    """
    reader = _KmlReader(text, source, limits, archive_files)
    reader.parse(text)
    return reader.features


class _KmlReader(XmlReader):
    """Collects a GeoJSON feature for each placemark or overlay, and checks network links."""

    def __init__(
        self, text: str, source: str, limits: Limits, archive_files: Collection[str]
    ) -> None:
        super().__init__(source, limits)
        self.features: list[dict[str, Any]] = []
        self._not_kml_error = unrecognised_format_error(text, source, "KML")
        self._archive_files = archive_files
        self._builder: TreeBuilder | None = None
        self._kept_element_depth = 0

    def start(self, name: str, attributes: dict[str, str]) -> None:
        tag = name.rpartition(":")[2]
        if self.depth == 1 and tag not in _ROOTS:
            raise self._not_kml_error
        if self._builder is None and tag in _KEPT_ELEMENTS:
            self._builder, self._kept_element_depth = TreeBuilder(), self.depth
            self.parser.CharacterDataHandler = self._builder.data
        if self._builder is not None:
            self._builder.start(tag, attributes)

    def end(self, name: str) -> None:
        if self._builder is None:
            return
        element = self._builder.end(name.rpartition(":")[2])
        if self.depth > self._kept_element_depth:
            return
        self._builder = self.parser.CharacterDataHandler = None
        if element.tag == "NetworkLink":
            self._check_link(_text(element, ".//href"))
        else:
            geometry = _geometry_collection(element)
            self.features.append({"properties": _properties(element), "geometry": geometry})

    def _check_link(self, target: str) -> None:
        if target.lower().removeprefix("./") not in self._archive_files:
            raise self.error(
                f"links to {target!r:.120}, whose zones are not in this file."
                " Download that file, and give it as airspace.keep_out or airspace.fence"
            )


def _text(element: Element, path: str) -> str:
    return element.findtext(path, "").strip()


def _properties(placemark: Element) -> dict[str, Any]:
    """Return the name, the time span, the extended data and any table in the description."""
    properties: dict[str, Any] = {}
    for label, value in _TABLE_ROW.findall(_text(placemark, "description")):
        # Of a bilingual label, such as "Navn/Name", keep the part after the slash.
        key = html.unescape(label).rpartition("/")[2]
        properties[key] = html.unescape(value).strip()
    for data in placemark.iter("Data"):
        properties[data.get("name", "")] = _text(data, "value")
    for data in placemark.iter("SimpleData"):
        properties[data.get("name", "")] = (data.text or "").strip()
    standard_paths = {
        "name": "name",
        "startDateTime": "TimeSpan/begin",
        "endDateTime": "TimeSpan/end",
    }
    for key, path in standard_paths.items():
        if text := _text(placemark, path):
            properties[key] = text
    # ArcGIS writes <Null> for a missing value.
    return {key: value for key, value in properties.items() if value != "<Null>"}


def _geometry_collection(parent: Element) -> dict[str, Any] | None:
    geometries = list(_geometries(parent))
    return {"type": "GeometryCollection", "geometries": geometries} if geometries else None


def _geometries(parent: Element) -> Iterator[dict[str, Any]]:
    for element in parent:
        if element.tag == "MultiGeometry":
            yield from _geometries(element)
        elif element.tag == "Polygon":
            holes = element.findall("innerBoundaryIs//coordinates")
            outlines = element.findall("outerBoundaryIs//coordinates")
            for outline in outlines or [Element("")]:  # A missing outline becomes an empty ring.
                rings = [_positions(ring.text or "") for ring in (outline, *holes)]
                yield {"type": "Polygon", "coordinates": rings} | _heights(element, rings[0])
        elif element.tag in _GEOJSON_TYPE_BY_TAG:
            line = _positions(_text(element, "coordinates"))
            coordinates_by_type = {
                "Point": line[0] if line else [],
                "LineString": line,
                "Polygon": [line],
            }
            kind = _GEOJSON_TYPE_BY_TAG[element.tag]
            yield {"type": kind, "coordinates": coordinates_by_type[kind]} | _heights(element, line)


def _positions(text: str) -> list[list[Any]]:
    """Split `lon,lat,height lon,lat,height`. Many writers put blanks after the commas."""
    tuples = ",".join(part.strip() for part in text.split(",")).split()
    return [[_number(cell) for cell in item.split(",") if cell] for item in tuples]


def _number(cell: str) -> float | str:
    """Return a float, or else the text unchanged, which the GeoJSON reader then reports."""
    try:
        return float(cell)
    except ValueError:
        return cell


def _heights(geometry: Element, positions: list[list[Any]]) -> dict[str, Any]:
    """Return the heights of a shape's corners. KML ignores them if it is clamped to the ground."""
    datum = _DATUM_BY_ALTITUDE_MODE.get(_text(geometry, "altitudeMode"))
    heights = {position[2] if len(position) > 2 else 0.0 for position in positions}
    if datum is None or heights <= {0.0}:
        return {KML_HEIGHTS_KEY: KmlHeights((), is_extruded=False)}
    stated = tuple(StatedLimit(height, "m", datum) for height in heights)
    return {KML_HEIGHTS_KEY: KmlHeights(stated, _text(geometry, "extrude") in ("1", "true"))}

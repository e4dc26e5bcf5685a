"""Formats that a reader may be given by mistake: how to recognise each, and how to convert it."""

import re
from typing import Any, NamedTuple

from zono_planner.errors import InputError

_HEAD_BYTES = 65_536
"""How much of the start of a file is searched for a signature."""
_OGR2OGR = "Convert it: ogr2ogr -t_srs EPSG:4326 converted.geojson FILE"


class UnsupportedFormat(NamedTuple):
    """A format. Its `signature` is a regular expression that matches near the start of a file."""

    name: str
    signature: bytes
    advice: str


_RTCM3 = UnsupportedFormat(
    "RTCM 3",
    rb"\xd3[\x00-\x03].",
    "Convert it to RINEX with RTKLIB, giving the approximate time of the log:"
    " convbin -r rtcm3 -tr 2024/06/01 12:00:00 -od -os -o log.obs -n log.nav FILE",
)
_FORMATS = (
    UnsupportedFormat(
        "Hatanaka-compressed RINEX", rb"\A.{0,30}COMPACT RINEX", "Expand it: crx2rnx FILE"
    ),
    UnsupportedFormat(
        "an SP3 file of precise orbits",
        rb"\A#[a-d][PV]\d{4} ",
        "Use the broadcast navigation file of the same day",
    ),
    UnsupportedFormat(
        "OpenAir",
        rb"(?m)^AC +\w+[^\n]*\n(?:[^\n]*\n){0,12}?A[HL] ",
        "Convert it with openAIP's openair-parser: node cli.js -f FILE -o converted.geojson",
    ),
    UnsupportedFormat(
        "AIXM",
        rb"<(?:\w+:)?AIXM(?:BasicMessage|-Snapshot)|xmlns:aixm=",
        "No general converter keeps its altitude limits. Ask its publisher for ED-318, GeoJSON or"
        " KML",
    ),
    UnsupportedFormat(
        "CityGML",
        rb"<(?:\w+:)?CityModel\b",
        "Convert it to CityJSON: citygml-tools to-cityjson FILE",
    ),
    UnsupportedFormat("GeoParquet", rb"\APAR1", _OGR2OGR),
    UnsupportedFormat("TopoJSON", rb'"type"\s*:\s*"Topology"', _OGR2OGR),
    UnsupportedFormat("Esri JSON", rb'"geometryType"\s*:\s*"esri', _OGR2OGR),
    UnsupportedFormat("Overpass JSON", rb'"elements"\s*:\s*\[', "Ask Overpass for [out:xml]"),
    UnsupportedFormat(
        "KML", rb"<(?:\w+:)?kml\b", "Give it as the scenario's airspace.keep_out or airspace.fence"
    ),
    UnsupportedFormat("GML", rb"xmlns:gml=", _OGR2OGR),
    UnsupportedFormat("a Shapefile", rb"\A\x00\x00\x27\x0a", _OGR2OGR),
    UnsupportedFormat("a GeoPackage", rb"\ASQLite format", _OGR2OGR),
    UnsupportedFormat("FlatGeobuf", rb"\Afgb\x03", _OGR2OGR),
    UnsupportedFormat("a LAS point cloud", rb"\ALASF", "Make a GeoTIFF of its ground points first"),
)


def refuse_unsupported_format(content: bytes | str, source: str) -> None:
    """Raise an error that names the format of a file, if the format is in `_FORMATS` or RTCM 3.

    Call this only once the file is known not to be of a format that the caller reads.
    """
    head = content[:_HEAD_BYTES]
    data = head.encode(errors="replace") if isinstance(head, str) else head
    matches = (candidate for candidate in _FORMATS if re.search(candidate.signature, data))
    if found := next(matches, _RTCM3 if _has_rtcm3_frames(data) else None):
        raise InputError(f"{source}: is {found.name}, which cannot be used here. {found.advice}")


def is_unsupported_json(document: dict[str, Any]) -> bool:
    """Return whether a JSON object is TopoJSON, Esri JSON or Overpass JSON."""
    is_topology = document.get("type") == "Topology"
    return is_topology or "geometryType" in document or "elements" in document


def unrecognised_format_error(content: bytes | str, source: str, expected: str) -> InputError:
    """Return the error for a file in none of the `expected` formats. Name its format if known."""
    try:
        refuse_unsupported_format(content, source)
    except InputError as error:
        return error
    start = content.strip()[:40]
    found = f"It starts with {start!r}" if start else "It is empty"
    return InputError(f"{source}: is not {expected}. {found}")


def _has_rtcm3_frames(data: bytes) -> bool:
    """Return whether there are three frames in a row. A log may start inside a frame.

    A frame is a 3-byte header, the message and a 3-byte checksum (RTCM 10403). The header ends with
    the message's length, in 10 bits.
    """
    end_by_start = {
        header.start(): header.start() + 6 + int.from_bytes(header[1][1:], "big")
        for header in re.finditer(rb"(?=(%b))" % _RTCM3.signature, data, re.DOTALL)
    }
    # Each frame starts where the one before it ends.
    second_ends = (end_by_start.get(first_end) for first_end in end_by_start.values())
    return any(second_end in end_by_start for second_end in second_ends)

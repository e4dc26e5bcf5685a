"""Reads the FAA's Digital Obstacle File (DOF), as fixed columns, CSV or GIS attributes.

The columns and the accuracy codes follow readfaadof.m in MIT Lincoln Laboratory's em-core. Each
obstacle has a number in the FAA's Obstacle Authoritative Source (OAS).

A `RawMap` collects the obstacles of a map. Its `notes` are guesses and warnings to report to the
user. `Tags` are one obstacle's properties in a form that is common to all map formats.
"""

import csv
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from zono_planner.formats.maps.lengths import FOOT, parse_length
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.properties.names import normalise, normalise_keys
from zono_planner.formats.maps.properties.structures import structure_of
from zono_planner.formats.maps.properties.tags import Tags
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.text import printable, without_comment
from zono_planner.settings.convert import to_number

_HORIZONTAL_ERRORS_FT = dict(
    zip("12345678", (20, 50, 100, 250, 500, 1000, 3038, 6076), strict=True)
)
_VERTICAL_ERRORS_FT = dict(zip("ABCDEFGH", (3, 10, 20, 50, 125, 250, 500, 1000), strict=True))
_DEFAULT_HORIZONTAL_CODE, _DEFAULT_VERTICAL_CODE = "4", "D"
"""The accuracy codes that are assumed where the accuracy is unknown."""
_MAX_UNGUYED_HEIGHT = 200 * FOOT
"""Metres. Taller towers are assumed to have guy wires, since the file does not say."""
_EXTENDED_KINDS = frozenset({"bridge", "catenary", "dam", "stadium", "tramway", "powerline"})
"""Obstacle types that cover an area, although the file gives only one point."""

_OBSTACLE_NUMBER = r"[0-9A-Z]{2}-\d{6}"
_ANGLE = r"\d{1,3}\s+\d\d\s+\d\d(?:\.\d+)?"
_ROW = re.compile(
    rf"\s*(?P<number>{_OBSTACLE_NUMBER})\s.{{0,40}}?(?<!\d)(?P<lat>{_ANGLE}[NS])\s+(?P<lon>{_ANGLE}[EW])\s+"
    r"(?P<kind>\S.{0,20}?)\s+(?P<quantity>\d?)\s(?P<agl>\d{5})\s+(?P<amsl>-?\d{4,5})"
    r"\s.\s(?P<horizontal_code>.)\s(?P<vertical_code>.)\s.*\s(?P<action>[A-Z])\s+\d{7}\s*"
)
_HEADER_LINE = re.compile(r"\s*(CURRENCY DATE|LATITUDE\s+LONGITUDE|OAS#|-+\s*$)", re.IGNORECASE)
_CSV_HEADER = re.compile(r"^(?=.*\bOAS\b)(?=.*LATDEC).*?([,;\t|]).*", re.IGNORECASE | re.MULTILINE)
"""Matches the line of column names. Group 1 is the delimiter."""


class Obstacle(NamedTuple):
    """The relevant columns of one row, unparsed. Heights are in feet."""

    kind: str
    agl: Any
    """The height of the top above the ground, including any building that the obstacle is on."""
    amsl: Any
    """The height of the top above mean sea level."""
    horizontal_code: str | None
    """The horizontal accuracy code, or None if the file lacks the column."""
    vertical_code: str | None
    """The vertical accuracy code, or None if the file lacks the column."""
    quantity: str
    """How many structures the row stands for."""


def is_faa_obstacle_file(text: str) -> bool:
    """Return whether a text has the heading or the rows of a Digital Obstacle File."""
    head = text[:4000]
    # In a row, the obstacle's number is followed by O (verified) or U (unverified).
    heading_or_row = re.search(rf"^\s*(OAS# |{_OBSTACLE_NUMBER} [OU] )", head, re.MULTILINE)
    return bool(heading_or_row or _CSV_HEADER.search(head))


def add_faa_obstacle_file(text: str, raw_map: RawMap) -> None:
    """Add each obstacle as a point. A row that cannot be read is an error."""
    raw_map.format, raw_map.is_always_wgs84 = "FAA Digital Obstacle File", True
    header = _CSV_HEADER.search(text[:4000])
    rows = _csv_rows(text, header, raw_map) if header else _fixed_column_rows(text, raw_map)
    for number, position, obstacle, action in rows:
        feature_id = f"obstacle {printable(number):.20}"
        if action == "D":  # Dismantled.
            raw_map.notes[Note.DELETED].add(feature_id)
        else:
            tags = faa_obstacle_tags(obstacle, feature_id, raw_map)
            one_point_line = [position]
            raw_map.add(feature_id, tags, polygons=[], lines=[one_point_line], is_building=False)


_Row = tuple[str, tuple[float, float], Obstacle, str]
"""The obstacle's number, its longitude and latitude, its columns, and the FAA's action code."""


def _fixed_column_rows(text: str, raw_map: RawMap) -> Iterator[_Row]:
    for line_number, row in enumerate(text.split("\n"), start=1):
        if match := _ROW.fullmatch(row[:200]):
            position = _degrees(match["lon"]), _degrees(match["lat"])
            obstacle = Obstacle(*match.group(*Obstacle._fields))
            yield match["number"], position, obstacle, match["action"]
        elif without_comment(row).strip() and not _HEADER_LINE.match(row):
            raise raw_map.error(
                f"line {line_number}", f"is not a whole row of an obstacle: {row!r:.60}"
            )


def _degrees(angle: str) -> float:
    """Read degrees, minutes and seconds, such as `077 02 16.86W`."""
    degrees, minutes, seconds = map(float, angle[:-1].split())
    return (degrees + minutes / 60 + seconds / 3600) * (-1 if angle[-1] in "SW" else 1)


def _csv_rows(text: str, header: re.Match[str], raw_map: RawMap) -> Iterator[_Row]:
    lines = text.split("\n")
    header_index = text.count("\n", 0, header.end())
    names = [normalise(name) for name in lines[header_index].split(header[1])]
    for line_number, row in enumerate(lines[header_index + 1 :], start=header_index + 2):
        has_text = bool(normalise(row[:200]))  # `normalise` keeps only letters and digits.
        is_comment, is_repeated_header = not without_comment(row), row == lines[header_index]
        if not has_text or is_comment or is_repeated_header:
            continue
        try:
            cells = next(csv.reader([row], delimiter=header[1], skipinitialspace=True))
            columns = _csv_columns([cell.strip() for cell in cells], names)
            lon, lat = (to_number(columns[name].replace(",", ".")) for name in ("londec", "latdec"))
            # The accuracy is two codes, such as "4D". A missing code becomes a space.
            horizontal, vertical = list(columns["accuracy"].upper().rjust(2))
            kind, agl, amsl = columns["type"], columns["agl"], columns["amsl"]
            obstacle = Obstacle(kind, agl, amsl, horizontal, vertical, columns["quantity"])
            yield columns["oas"], (lon, lat), obstacle, columns["action"].upper()
        except (KeyError, ValueError, TypeError, csv.Error) as error:
            cause = f"is not a whole row of an obstacle: {row!r:.60}"
            raise raw_map.error(f"line {line_number}", cause) from error


def _csv_columns(cells: list[str], names: list[str]) -> dict[str, str]:
    """Return the cells by column name. An unquoted comma in a city's name adds an extra cell."""
    while len(cells) > len(names) and not cells[-1]:
        cells.pop()
    if len(cells) == len(names) + 1:
        del cells[names.index("city")]
    return dict(zip(names, cells, strict=True))


def faa_obstacle_from_properties(properties: Mapping[str, Any]) -> Obstacle | None:
    """Return the obstacle, if the properties are those of the DOF's edition for GIS tools."""
    if "OAS_Number" not in properties and "oas_number" not in properties:
        return None
    values = normalise_keys(properties)
    if "agl" not in values:
        return None
    codes = [values.get(name) for name in ("horizontal", "vertical")]
    horizontal, vertical = (None if code is None else str(code).strip()[:1] for code in codes)
    kind, quantity = str(values.get("typecode", "")), str(values.get("quantity", ""))
    return Obstacle(kind, values["agl"], values.get("amsl"), horizontal, vertical, quantity)


def faa_obstacle_tags(obstacle: Obstacle, feature_id: str, raw_map: RawMap) -> Tags:
    """Return an obstacle's parsed height and kind, and the accuracy of its position and height."""
    kind, height = normalise(obstacle.kind), parse_length(obstacle.agl, FOOT)
    tags = Tags(is_faa_obstacle=True)
    if height:
        # `Tags` allows for several stated heights, one of them preferred. Here there is only one.
        tags.heights, tags.primary_height = (height,), height
        tags.ground_elevation = _elevation_in_metres(obstacle.amsl) - height
    else:
        tags.unusable_heights = (obstacle.agl,)
    if kind in ("tower", "met"):  # "met" is a meteorological mast.
        kind = "guyedmast" if kind == "met" or (height or 0) > _MAX_UNGUYED_HEIGHT else "mast"
    # The type of structure decides how far guy wires, a crane's arm or a rotor extend sideways.
    tags.structure = structure_of(kind)
    is_group = obstacle.quantity.strip() > "1"  # Compared as text, since it may be blank.
    if kind.startswith("bldg") or kind in _EXTENDED_KINDS or is_group:
        # Warn that the real obstacle may be much wider than the one point that the file gives.
        raw_map.notes[Note.ONLY_A_POINT].add(feature_id)
    if obstacle.horizontal_code is not None:
        horizontal_ft = _HORIZONTAL_ERRORS_FT.get(obstacle.horizontal_code)
        vertical_ft = _VERTICAL_ERRORS_FT.get(obstacle.vertical_code or "")
        if not (horizontal_ft and vertical_ft):
            raw_map.notes[Note.UNKNOWN_ACCURACY].add(feature_id)
        tags.position_error = FOOT * (
            horizontal_ft or _HORIZONTAL_ERRORS_FT[_DEFAULT_HORIZONTAL_CODE]
        )
        tags.height_error = FOOT * (vertical_ft or _VERTICAL_ERRORS_FT[_DEFAULT_VERTICAL_CODE])
    return tags


def _elevation_in_metres(feet: Any) -> float:
    try:
        metres = float(feet) * FOOT
    except (TypeError, ValueError, OverflowError):
        return math.nan
    return metres if -500 < metres < 10_000 else math.nan

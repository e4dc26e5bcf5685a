"""Reads a polygon from text with a latitude and a longitude on each line.

Three programs write such lists. The first line has a different meaning in each:

- ArduPilot's fence starts with a return point, which is not a corner.
- Mission Planner's `.poly` starts with a corner, and repeats it at the end.
- PX4's `geofence.txt` starts with the least and the greatest altitude above sea level.
"""

import math
import re
from collections.abc import Iterator

from zono_planner.errors import InputError
from zono_planner.formats.ground.zones.limits import StatedLimit, StatedLimits
from zono_planner.formats.ground.zones.records import (
    Role,
    ZoneFileContents,
    ZoneRecord,
    checked_lon_lat,
    polygon,
)
from zono_planner.formats.text import without_comment

_MAX_SIDE_DEG = 2.0
"""The longest plausible side of a polygon, in degrees.

If the first line is farther than this from the second, it may be altitudes and not a position.
"""
_ROW_WITH_EXTRA_COLUMNS = re.compile(r'(?:[\s,;"]*-?\d{1,3}\.\d+\b){2}[\s,;"]')
"""Matches two angles followed by more columns.

Such a file is recognised as a list of points, so that the error can name the faulty line.
"""

_Pair = tuple[float, float]


def is_point_list(text: str) -> bool:
    """Return whether one of the first two non-blank lines starts with two numbers."""
    rows = [row for _, row in _rows(text[:4000])]
    return any(_parse_pair(row) or _ROW_WITH_EXTRA_COLUMNS.match(row) for row in rows[:2])


def add_point_list(text: str, contents: ZoneFileContents) -> None:
    """Append the polygon to `contents.records`, as the fence or as a zone to keep out of."""
    pairs = []
    for index, (line_number, row) in enumerate(_rows(text)):
        is_header = index == 0 and re.fullmatch(r"\W*lat[a-z]*\W+l(on|ng)[a-z]*\W*", row.lower())
        if pair := _parse_pair(row):
            pairs.append(pair)
        elif not is_header:
            hint = ". Remove the other columns" if _ROW_WITH_EXTRA_COLUMNS.match(row) else ""
            raise InputError(
                f"line {line_number}: is not a latitude and a longitude: {row!r:.80}{hint}"
            )
    if len(pairs) < 3:
        raise InputError("a polygon needs at least 3 corners")
    first, corners = pairs[0], pairs[1:]
    limits = StatedLimits()
    if _is_altitude_range(first, corners[0]):
        lower, upper = (StatedLimit(altitude, "m", "AMSL") for altitude in first)
        limits = StatedLimits((lower,), (upper,))
    elif corners[0] != corners[-1] and first != (0, 0):
        # ArduPilot's return point is either (0, 0) or followed by a closed ring. This is neither,
        # so `first` is a corner.
        corners = pairs
        if first != corners[-1]:
            contents.warnings.append(
                "the list is not closed, so its first point is taken as a corner and not as a"
                " return point. Check that the file is not cut off"
            )
    checked_ring = checked_lon_lat([(lon, lat) for lat, lon in corners])
    shape = polygon([checked_ring])
    role = Role.KEEP_IN_AT_LEAST_ONE if contents.is_fence else Role.KEEP_OUT
    contents.records.append(ZoneRecord("polygon", [shape], role, limits))


def _is_altitude_range(first: _Pair, second: _Pair) -> bool:
    """Return whether the first pair is PX4's altitude range.

    Its numbers must be in ascending order and, read as a position, lie far from the second pair.
    """
    lon_gap = abs(first[1] - second[1])
    is_near = abs(first[0] - second[0]) <= _MAX_SIDE_DEG and (
        min(lon_gap, abs(360 - lon_gap)) <= _MAX_SIDE_DEG
    )
    return first[0] < first[1] and not is_near


def _rows(text: str) -> Iterator[tuple[int, str]]:
    """Yield the number and the text of each line that is not blank or a comment."""
    for line_number, row in enumerate(text.split("\n"), start=1):
        content = without_comment(row)
        if content.strip(' \t\xa0,;"'):
            yield line_number, content


def _parse_pair(row: str) -> _Pair | None:
    """Read two numbers, as in `47.3,8.5`, `47.3 8.5` or, with decimal commas, `47,3;8,5`."""
    cells = re.findall(r'[^\s;"|]+', row.replace("\N{MINUS SIGN}", "-"))
    cells = [cell.strip(",") for cell in cells if cell.strip(",")]
    if len(cells) == 1:
        cells = cells[0].split(",")
    try:
        first, second = (float(cell.replace(",", ".")) for cell in cells)
    except ValueError:
        return None
    return (first, second) if math.isfinite(first + second) else None

"""Reads the ground-truth trajectory of a GNSS antenna from a CSV table with a header row."""

import csv
import re

import numpy as np

from zono_planner.errors import InputError
from zono_planner.formats.skies.fields import line_error, parse_number
from zono_planner.formats.text import printable, read_text, without_comment
from zono_planner.gnss.track import Track
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Limits, Origin
from zono_planner.timescales import WEEK_S, gps_seconds, parse_utc

_POSITION, _VELOCITY = ("lat", "lon", "height"), ("v_east", "v_north", "v_up")
_SYNONYMS = {"latitude": "lat", "longitude": "lon", "gps_week": "week", "tow": "seconds"}


def read_truth(path: str, limits: Limits) -> Track:
    """Read the columns `lat`, `lon`, `height`, and either UTC `time` or GPS `week` and `seconds`.

    The velocity columns `v_east`, `v_north` and `v_up` are optional.
    """
    source, lines = printable(path), read_text(path, limits).split("\n")
    header_index, delimiter, names = _header(lines, source)
    has_velocity = set(_VELOCITY) <= set(names)
    # A row may omit the unnamed columns at the end of the header.
    min_cell_count = max(count for count, name in enumerate(names, 1) if name)
    values_by_time: dict[float, list[float]] = {}
    for line_number, line in enumerate(lines[header_index + 1 :], header_index + 2):
        cells = _cells(line, delimiter)
        # Skip a blank line, a comment or a repeated header.
        if not any(cells) or not without_comment(line) or list(map(_column_name, cells)) == names:
            continue
        if len(cells) < min_cell_count or any(cells[len(names) :]):
            raise line_error(
                source, line_number, f"has {len(cells)} cells, but the header has {len(names)}"
            )
        row = dict(zip(names, cells, strict=False))
        columns = (*_POSITION, *_VELOCITY) if has_velocity else _POSITION
        values = [_number(row[name], source, line_number) for name in columns]
        with prefixing_errors(f"{source}: line {line_number}: "):
            Origin(*values[:3])  # Built only because it checks the ranges of lat, lon and height.
        if values_by_time.setdefault(_time(row, source, line_number), values) != values:
            raise line_error(
                source, line_number, "has the time of an earlier line, but different values"
            )
    if len(values_by_time) < 2:
        raise InputError(
            f"{source}: has fewer than two rows. For a fixed antenna, give its position with --at"
        )
    table = np.array([values_by_time[time] for time in sorted(values_by_time)])
    return Track(
        np.array(sorted(values_by_time)), table[:, :3], table[:, 3:] if has_velocity else None
    )


def _header(lines: list[str], source: str) -> tuple[int, str, list[str]]:
    """Return the header's line index, delimiter and column names. Other lines may precede it."""
    for index, line in enumerate(lines[:20]):
        for delimiter in ",;\t| ":
            names = [_column_name(cell) for cell in _cells(line, delimiter)]
            has_time = "time" in names or {"week", "seconds"} <= set(names)
            if has_time and set(_POSITION) <= set(names):
                if repeated := [name for name in names if name and names.count(name) > 1]:
                    raise line_error(
                        source, index + 1, f"two columns are named {repeated[0]!r:.40}"
                    )
                return index, delimiter, names
    raise InputError(
        f"{source}: needs a header with lat, lon and height, and with time or week and seconds"
    )


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    return [cell.strip() for cell in cells]


def _column_name(cell: str) -> str:
    name = re.sub(r"[\s-]+", "_", cell.lower().strip("#% "))
    return _SYNONYMS.get(name, name)


def _number(cell: str, source: str, line_number: int) -> float:
    """Parse a number, which may have a decimal comma or a Unicode minus sign."""
    return parse_number(cell.replace(",", ".").replace("\u2212", "-"), source, line_number)


def _time(row: dict[str, str], source: str, line_number: int) -> float:
    """Return a row's time in seconds since the GPS epoch."""
    if "week" in row and "seconds" in row:
        week, seconds = (_number(row[name], source, line_number) for name in ("week", "seconds"))
        if not (week.is_integer() and 0 <= week < 11_000 and 0 <= seconds <= WEEK_S):
            raise line_error(
                source,
                line_number,
                f"{week:g} and {seconds:g} are not a valid GPS week and second of week",
            )
        return week * WEEK_S + seconds
    with prefixing_errors(f"{source}: line {line_number}: "):
        return gps_seconds(parse_utc(row["time"]))

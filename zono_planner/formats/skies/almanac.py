"""Reads YUMA and SEM almanacs (ICD-GPS-240), which hold the same orbital elements."""

import math
import re
from collections.abc import Iterator
from itertools import groupby

from zono_planner.formats.skies.fields import (
    GnssFileRecords,
    is_healthy,
    line_error,
    parse_number,
    parse_whole_number,
)
from zono_planner.gnss.orbits import Orbit
from zono_planner.gnss.systems import satellite_name
from zono_planner.timescales import WEEK_S, full_week

_Fields = dict[str, tuple[str, int]]
"""One satellite's record: for each field name, the text of its value and its line number."""

# Maps the start of each YUMA label, in lower case without spaces or punctuation, to a field name.
# "node" is the longitude of the ascending node, and "toa" is the time of applicability.
_YUMA_LABELS = {
    "id": "ID",
    "health": "health",
    "eccentricity": "eccentricity",
    "timeofapp": "toa",
    "orbitalinc": "inclination",
    "rateofright": "node_rate",
    "sqrta": "sqrt_a",
    "rightasc": "node",
    "argumentofper": "perigee",
    "meananom": "mean_anomaly",
    "af0": "af0",
    "af1": "af1",
    "week": "week",
}
_SEM_LINES = (
    ("ID",),
    ("SVN",),
    ("accuracy",),
    ("eccentricity", "inclination", "node_rate"),
    ("sqrt_a", "node", "perigee"),
    ("mean_anomaly", "af0", "af1"),
    ("health",),
    ("configuration",),
)
_ANGLES = ("inclination", "node_rate", "node", "perigee", "mean_anomaly")
_SEM_INCLINATION = 0.3 * math.pi
"""Radians. SEM gives the inclination as an offset from this angle."""
_BETWEEN_NUMBERS = re.compile(r"\s+|(?<=\d)(?=[-+]\d*\.)")
"""Matches whitespace, or the join of two numbers that have no space between them: `1.0E-3-2.0`."""
SEM_FIRST_LINE = re.compile(r"\d{1,3}([ \t].*)?")
"""The first line of a SEM file: the number of records, and a name."""
SEM_SECOND_LINE = re.compile(r"\d+\s+\d+(\.\d*)?")
"""The second line of a SEM file: the almanac's GPS week, and its time in seconds of that week."""


def is_yuma(lines: list[str]) -> bool:
    """Whether the first lines hold YUMA's label for the eccentricity."""
    return any(_yuma_field(line) == "eccentricity" for line in lines[:200])


def is_sem(lines: list[str]) -> bool:
    """Whether the file opens with a count and a title, and then a week and a time."""
    head = [line.strip() for line in lines[:200] if line.strip()][:2]
    return len(head) == 2 and bool(
        SEM_FIRST_LINE.fullmatch(head[0]) and SEM_SECOND_LINE.fullmatch(head[1])
    )


def parse_yuma(
    lines: list[str], source: str, time_of_use: float, start_line: int
) -> GnssFileRecords:
    """Read a YUMA almanac whose first line is line `start_line` of the file named `source`.

    The almanac's week number rolls over every 1024 weeks. Of the weeks with that number, the one
    nearest to `time_of_use` (in GPS seconds) is chosen.
    """
    parsed = GnssFileRecords(source, is_almanac=True)
    records = list(_yuma_records(lines, start_line))
    if _is_truncated(records, last_line=start_line + len(lines) - 1):
        parsed.truncated_at_line = _first_line_number(records.pop())
    else:
        # A line of asterisks heads each record. A heading with no record after it means truncation.
        _, last_record_end = records[-1]["week"]
        headings = (n for n, line in enumerate(lines, start_line) if line.startswith("*"))
        parsed.truncated_at_line = next((n for n in headings if n > last_record_end), None)
    for record in records:
        with parsed.skipping_if_unreadable():
            if missing := [name for name in _YUMA_LABELS.values() if name not in record]:
                cause = f"the record has no {', '.join(missing)}"
                raise line_error(source, _first_line_number(record), cause)
            _add_orbit(parsed, record, time_of_use, angle_unit=1.0, inclination_offset=0.0)
    return parsed


def parse_sem(
    lines: list[str], source: str, time_of_use: float, start_line: int
) -> GnssFileRecords:
    """Read a SEM almanac. The arguments are those of `parse_yuma`."""
    parsed = GnssFileRecords(source, is_almanac=True)
    non_blank = [
        (line.strip(), line_number)
        for line_number, line in enumerate(lines, start_line)
        if line.strip()
    ]
    (first_line, _), date_line, *body = non_blank
    week_and_toa = _sem_fields(("week", "toa"), *date_line, source)
    records = _sem_records(body)
    if records and len(records[-1]) < len(_SEM_LINES):
        incomplete_record = records.pop()
        _, parsed.truncated_at_line = incomplete_record[0]
    elif len(records) < int(first_line.split()[0]):
        _, parsed.truncated_at_line = non_blank[-1]
    for rows in records:
        with parsed.skipping_if_unreadable():
            if len(rows) != len(_SEM_LINES):
                cause = f"the record has {len(rows)} lines, not {len(_SEM_LINES)}"
                _, first_line_number = rows[0]
                raise line_error(source, first_line_number, cause)
            record = dict(week_and_toa)
            for names, row in zip(_SEM_LINES, rows, strict=True):
                record |= _sem_fields(names, *row, source)
            _add_orbit(
                parsed, record, time_of_use, angle_unit=math.pi, inclination_offset=_SEM_INCLINATION
            )
    return parsed


def _sem_records(rows: list[tuple[str, int]]) -> list[list[tuple[str, int]]]:
    """Split the non-blank lines, each a text and a line number, into records of eight lines.

    If a record lacks a line, split at the gaps in the line numbers instead, so that only that
    record is lost. The gaps are the blank lines between the records.
    """
    size = len(_SEM_LINES)
    # Within a run of consecutive lines, the line number minus the index is constant.
    runs = groupby(enumerate(rows), lambda item: item[1][1] - item[0])
    blocks = [[row for _, row in run] for _, run in runs]
    if len(rows) % size and any(len(block) == size for block in blocks):
        return blocks
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _yuma_field(line: str) -> str | None:
    label, colon, _ = line.partition(":")
    label = re.sub(r"[^a-z0-9]", "", label.lower()) if colon else ""
    return next((name for start, name in _YUMA_LABELS.items() if label.startswith(start)), None)


def _yuma_records(lines: list[str], start_line: int) -> Iterator[_Fields]:
    """Yield the records. A new record begins at an ID, or where a label repeats."""
    record: _Fields = {}
    for line_number, line in enumerate(lines, start_line):
        if name := _yuma_field(line):
            if name in record or (record and name == "ID"):
                yield record
                record = {}
            record[name] = (line.partition(":")[2].strip(), line_number)
    yield record


def _is_truncated(records: list[_Fields], last_line: int) -> bool:
    """Whether the last record's final field, the week, is missing or has lost some digits."""
    week, line_number = records[-1].get("week", ("", 0))
    if not week or len(records) == 1:
        return not week
    previous_week = records[-2].get("week", ("", 0))[0]
    return line_number == last_line and len(week) < len(previous_week)


def _first_line_number(record: _Fields) -> int:
    return min(line_number for _, line_number in record.values())


def _sem_fields(names: tuple[str, ...], line: str, line_number: int, source: str) -> _Fields:
    values = _BETWEEN_NUMBERS.split(line)
    if len(values) != len(names):
        raise line_error(source, line_number, f"expected {', '.join(names)}, not {line!r:.80}")
    return {name: (value, line_number) for name, value in zip(names, values, strict=True)}


def _add_orbit(
    parsed: GnssFileRecords,
    record: _Fields,
    time_of_use: float,
    angle_unit: float,
    inclination_offset: float,
) -> None:
    """Add the orbit of one record.

    The file's angles times `angle_unit` are radians. `inclination_offset` is in radians.
    """
    source = parsed.source

    def float_field(name: str) -> float:
        return parse_number(record[name][0], source, record[name][1])

    def integer_field(name: str, highest: int) -> int:
        return parse_whole_number(record[name][0], source, record[name][1], highest)

    prn, toa = integer_field("ID", highest=999), integer_field("toa", highest=int(WEEK_S))
    is_gps, is_qzss = 1 <= prn <= 63, 193 <= prn <= 202
    if not (is_gps or is_qzss):
        parsed.skipped["neither GPS nor QZSS"] += 1
        return
    name = satellite_name("G", prn) if is_gps else satellite_name("J", prn - 192)
    time = full_week(integer_field("week", highest=9999), toa, time_of_use) * WEEK_S + toa
    elements = {key: float_field(key) for key in ("sqrt_a", "eccentricity", "af0", "af1")}
    elements |= {key: float_field(key) * angle_unit for key in _ANGLES}
    elements["inclination"] += inclination_offset
    if "accuracy" in record:  # URA index n means about 2ⁿ⁻² metres (IS-GPS-200, 20.3.3.3.1.3).
        elements["accuracy"] = 2.0 ** (integer_field("accuracy", highest=15) - 2)
    healthy = is_healthy(name, float_field("health"))
    parsed.orbits.append(Orbit(name, healthy, toe=time, toc=time, **elements))

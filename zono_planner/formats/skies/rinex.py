"""Parses the header and the dates of RINEX navigation and observation files."""

from dataclasses import dataclass
from datetime import datetime

from zono_planner.errors import InputError
from zono_planner.formats.skies.fields import line_error, parse_number
from zono_planner.timescales import calendar_seconds

RINEX_VERSION_LABEL = "RINEX VERSION / TYPE"


@dataclass(frozen=True)
class RinexHeader:
    """A RINEX header. `length` is its number of lines."""

    version: float
    kind: str
    """N for navigation, O for observations; RINEX 2 has more letters."""
    system: str
    """The constellation's letter, or M for mixed."""
    length: int
    lines_by_label: dict[str, list[tuple[str, int]]]
    """The header's lines, by label. Each is a pair: its first 60 columns, and its line number."""


def is_rinex(lines: list[str]) -> bool:
    """Return whether a RINEX header starts in the first lines."""
    return any(RINEX_VERSION_LABEL in line.upper() for line in lines[:20])


def parse_header(lines: list[str], source: str, first_line_number: int = 1) -> RinexHeader:
    """Read a RINEX 2, 3 or 4 header. `first_line_number` is that of `lines[0]` in its file."""
    labelled: dict[str, list[tuple[str, int]]] = {}
    for line_number, line in enumerate(lines, first_line_number):
        label = header_label(line)
        labelled.setdefault(label, []).append((line[:60], line_number))
        if label == "END OF HEADER":
            break
    if RINEX_VERSION_LABEL not in labelled:
        raise InputError(
            f"{source}: is not RINEX: no line has {RINEX_VERSION_LABEL} starting at column 61"
        )
    if "END OF HEADER" not in labelled:
        raise InputError(f"{source}: the header has no END OF HEADER starting at column 61")
    version_line, version_line_number = labelled[RINEX_VERSION_LABEL][0]
    version = parse_number(version_line[:9], source, version_line_number)
    if not 2 <= version < 5:
        raise line_error(
            source, version_line_number, f"RINEX {version:g} is not read, only 2, 3 and 4"
        )
    kind, system = version_line[20].upper(), version_line[40].upper()
    return RinexHeader(version, kind, system, line_number - first_line_number + 1, labelled)


def header_label(line: str) -> str:
    """Return the label of a header line."""
    return line[60:].strip().upper()


def parse_date(text: str, source: str, line: int) -> float:
    """Parse "year month day hour minute second" to seconds since 1980-01-06.

    The result is in the time system of the text, such as GPS or BeiDou time. It is not converted.
    """
    try:
        *parts, last = text.split()
        year, month, day, hour, minute = map(int, parts)
        if 0 <= year < 100:
            year += 1900 if year >= 80 else 2000
        date, second = datetime(year, month, day), float(last)
    except (ValueError, OverflowError) as error:
        raise line_error(source, line, f"{text.strip()!r:.40} is not a date and time") from error
    # Some programs write second 60, minute 60 or hour 24 after rounding up.
    if not (1980 <= year < 2200 and 0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= second < 61):
        raise line_error(source, line, f"{text.strip()!r:.40} is not a time from 1980 to 2199")
    return calendar_seconds(date) + 3600 * hour + 60 * minute + second

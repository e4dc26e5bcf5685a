"""Reads broadcast ephemerides and the GPS ionosphere model from RINEX 2 to 4 navigation files."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from zono_planner.errors import InputError
from zono_planner.formats.skies.fields import (
    GnssFileRecords,
    is_healthy,
    line_error,
    parse_number,
    parse_whole_number,
)
from zono_planner.formats.skies.rinex import (
    RINEX_VERSION_LABEL,
    RinexHeader,
    header_label,
    parse_date,
    parse_header,
)
from zono_planner.formats.text import printable
from zono_planner.gnss.orbits import Orbit
from zono_planner.gnss.systems import SYSTEMS, satellite_name
from zono_planner.timescales import WEEK_S

_CELL_WIDTH = 19
_LINES_PER_RECORD = {"orbit": 8, "ionosphere": 3, "GLONASS": 4, "SBAS": 4, "NavIC": 8}
_UNSUPPORTED_SYSTEMS = {"R": "GLONASS", "S": "SBAS", "I": "NavIC"}
_SYSTEM_BY_FILE_TYPE = {
    "N": "G", "E": "E", "L": "E", "J": "J", "Q": "J", "C": "C", "G": "R", "H": "S",
}  # fmt: skip
"""For each RINEX 2 file type, the constellation's letter in RINEX 3.

The types N (GPS), G (GLONASS) and H (SBAS) are standard. The others are common extensions.
"""
_MAX_KLOBUCHAR = (2e-7, 1e-6, 8e-6, 8e-6, 3e5, 3e6, 9e6, 9e6)
"""The largest magnitudes that the 8-bit Klobuchar coefficients α₀ to β₃ can have, rounded up."""
_THIRD_EXPONENT_DIGIT = re.compile(r"(?<=[DEde][-+]\d\d)\d(?![.\d]\d)")
"""Some programs write three exponent digits, which makes the cell one column wider."""
_READABLE_MESSAGES = ("LNAV", "INAV", "FNAV", "D1", "D2")
"""The RINEX 4 message types whose records are laid out as in RINEX 2 and 3."""

# For each orbit or clock parameter, its line within a record and its cell within that line.
_ELEMENT_CELLS = {
    "af0": (0, 1), "af1": (0, 2), "af2": (0, 3),
    "crs": (1, 1), "delta_n": (1, 2), "mean_anomaly": (1, 3),
    "cuc": (2, 0), "eccentricity": (2, 1), "cus": (2, 2), "sqrt_a": (2, 3),
    "cic": (3, 1), "node": (3, 2), "cis": (3, 3),
    "inclination": (4, 0), "crc": (4, 1), "perigee": (4, 2), "node_rate": (4, 3),
    "inclination_rate": (5, 0), "accuracy": (6, 0),
}  # fmt: skip
_TOE_CELL, _DATA_SOURCES_CELL, _HEALTH_CELL = (3, 0), (5, 1), (6, 1)
_GROUP_DELAY_CELL, _GROUP_DELAY_E5B_CELL = (6, 2), (6, 3)
_FNAV_BITS = 0b1_0000_0010
"""Bits of Galileo's "data sources" field: an F/NAV message, and clock terms for E1 with E5a."""


@dataclass
class _NavRecord:
    """The lines of one record: each has an indent and then four cells of 19 characters."""

    source: str
    default_system: str
    """The constellation of a record that starts with a bare number, as in RINEX 2."""
    title: list[str]
    """The words of a RINEX 4 title line, such as EPH G02 LNAV."""
    first_line_number: int
    lines: list[tuple[str, int]]
    """The text and the line number of each line after the title."""

    @property
    def indent(self) -> int:
        """The characters before the first cell: three in RINEX 2, and four in later versions."""
        return 4 if self.title or self._first_character.isalpha() else 3

    @property
    def _first_character(self) -> str:
        text, _ = self.lines[0]
        return text[0]

    @property
    def system(self) -> str:
        if not self.lines:
            return self.default_system
        return self._first_character.upper() if self.indent == 4 else self.default_system

    def cells(self, row: int) -> list[str]:
        line, left, cells = self.lines[row][0], self.indent, []
        for _ in range(4):
            right = left + _CELL_WIDTH + bool(_THIRD_EXPONENT_DIGIT.match(line, left + _CELL_WIDTH))
            cells.append(line[left:right])
            left = right
        return cells

    def value(self, row: int, column: int) -> float:
        """Return the number in a cell. A blank cell is 0, and a partly filled one an error."""
        text, line_number = self.cells(row)[column], self.lines[row][1]
        if not text.strip():
            return 0.0
        if len(text) < _CELL_WIDTH or text[-1] == " ":
            end = self.indent + (column + 1) * _CELL_WIDTH
            cause = f"{text.strip()!r} does not end in column {end}"
            raise line_error(self.source, line_number, cause)
        return parse_number(text, self.source, line_number)

    def flags(self, row: int, column: int) -> int:
        return int(self.value(row, column))

    def date(self) -> float:
        """Return the record's date in seconds since 1980-01-06, in its constellation's time."""
        return parse_date(self.cells(0)[0], self.source, self.lines[0][1])

    def is_truncated(self, expected_lines: int) -> bool:
        """Whether the record has too few lines, or its last line ends inside a number."""
        return len(self.lines) < expected_lines or any(
            0 < len(cell) < _CELL_WIDTH for cell in self.cells(-1)
        )


def parse_navigation(lines: list[str], source: str, first_line_number: int) -> GnssFileRecords:
    """Read a file's orbits and GPS ionosphere model. `source` names the file in error messages."""
    header = parse_header(lines, source, first_line_number)
    body = enumerate(lines[header.length :], first_line_number + header.length)
    records = list(_split_records(body, source, _header_constellation(header, source)))
    parsed = GnssFileRecords(source, is_almanac=False)
    for record in records:
        with parsed.skipping_if_unreadable():
            kind = _kind(record)
            expected_lines = _LINES_PER_RECORD.get(kind, 1)
            if record is records[-1] and record.is_truncated(expected_lines):
                parsed.truncated_at_line = record.first_line_number
            elif kind not in ("orbit", "ionosphere"):
                parsed.skipped[kind] += 1
            elif len(record.lines) != expected_lines:
                cause = f"the record has {len(record.lines)} lines, not {expected_lines}"
                raise line_error(source, record.first_line_number, cause)
            elif kind == "orbit":
                (parsed.fnav_orbits if _is_fnav(record) else parsed.orbits).append(_orbit(record))
            else:
                # The eight coefficients follow the date in cell 0, with four cells to a line.
                values = [record.value(row=cell // 4, column=cell % 4) for cell in range(1, 9)]
                _add_ionosphere(parsed, values, [record.date()], record.first_line_number)
    if not parsed.ionospheres:
        with parsed.skipping_if_unreadable():
            _add_header_ionosphere(parsed, header)
    return parsed


def _header_constellation(header: RinexHeader, source: str) -> str:
    """Return the constellation that the header names, or refuse a file of another type."""
    version_line, _ = header.lines_by_label[RINEX_VERSION_LABEL][0]
    is_clock = header.kind == "C" and "NAV" not in version_line.upper()
    if is_clock or header.kind not in _SYSTEM_BY_FILE_TYPE:
        kind = {"O": "observation", "C": "clock", "M": "weather"}.get(header.kind, header.kind)
        raise InputError(
            f"{source}: is a RINEX file of {printable(kind)} data, not a navigation file of"
            " GPS, Galileo, BeiDou or QZSS"
        )
    if header.kind == "N" and header.system in (*SYSTEMS, *_UNSUPPORTED_SYSTEMS):
        return header.system
    return _SYSTEM_BY_FILE_TYPE[header.kind]


def _split_records(
    lines: Iterator[tuple[int, str]], source: str, system: str
) -> Iterator[_NavRecord]:
    """Yield the records. Each starts at a RINEX 4 title line, or else at a satellite's name."""
    record = None
    for line_number, padded in lines:
        line = padded.rstrip()
        if not line or header_label(line) == "COMMENT":
            continue
        is_title, names_satellite = line[0] == ">", bool(line[:3].strip())
        # A satellite's name directly after a title line belongs to that title's record.
        if record is None or is_title or (names_satellite and record.lines):
            if record:
                yield record
            record = _NavRecord(source, system, [], line_number, [])
        if is_title:
            record.title = line[1:].upper().split()
        else:
            record.lines.append((line, line_number))
    if record:
        yield record


def _kind(record: _NavRecord) -> str:
    """Return "orbit", "ionosphere", or the name under which the record is skipped."""
    if len(record.title) >= 3:
        content, satellite, message = record.title[:3]
        if (content, satellite[0], message) == ("ION", "G", "LNAV"):
            return "ionosphere"
        if content != "EPH":
            return printable(content[:8])
        if satellite[0] in SYSTEMS and message not in _READABLE_MESSAGES:
            return printable(message[:8])
    system = record.system
    if system not in SYSTEMS and system not in _UNSUPPORTED_SYSTEMS:
        raise line_error(
            record.source, record.first_line_number, f"{system!r} is not a satellite system"
        )
    return _UNSUPPORTED_SYSTEMS.get(system, "orbit")


def _is_fnav(record: _NavRecord) -> bool:
    return record.system == "E" and bool(record.flags(*_DATA_SOURCES_CELL) & _FNAV_BITS)


def _orbit(record: _NavRecord) -> Orbit:
    system, (first_line, line_number) = record.system, record.lines[0]
    prn_text = first_line[record.indent - 3 : record.indent - 1]
    prn = parse_whole_number(prn_text, record.source, line_number, 99)
    name = satellite_name(system, prn)
    seconds_behind_gps = SYSTEMS[system].seconds_behind_gps
    differs_from_title = len(record.title) > 1 and record.title[1] != name
    if prn == 0 or differs_from_title:
        cause = f"{name} is not a valid satellite, or differs from the one in the record's title"
        raise line_error(record.source, line_number, cause)
    toc, healthy = record.date(), is_healthy(name, record.value(*_HEALTH_CELL))
    try:
        # Take the week from the date: programs disagree on when week 0 began.
        toe = toc + (record.value(*_TOE_CELL) - toc + WEEK_S / 2) % WEEK_S - WEEK_S / 2
        elements = {element: record.value(*cell) for element, cell in _ELEMENT_CELLS.items()}
        elements["group_delay"] = _group_delay(record)
    except InputError:
        if healthy:
            raise
        # The record is damaged, but it says that the satellite is unhealthy. Keep that fact, so
        # that no older, healthy record is used.
        return Orbit.unhealthy(name, toc + seconds_behind_gps)
    return Orbit(name, healthy, toe + seconds_behind_gps, toc + seconds_behind_gps, **elements)


def _group_delay(record: _NavRecord) -> float:
    """Return the group delay for the signals that the record's clock terms refer to.

    Some programs use the GPS layout for Galileo, and write the IODC in place of the E5b delay.
    The E5a delay is then used, which differs from it by a few nanoseconds.
    """
    if record.system == "E" and not _is_fnav(record):
        delay = record.value(*_GROUP_DELAY_E5B_CELL)
        if abs(delay) < 1:  # Seconds. A larger value must be an IODC.
            return delay
    return record.value(*_GROUP_DELAY_CELL)


def _add_header_ionosphere(parsed: GnssFileRecords, header: RinexHeader) -> None:
    corrections = header.lines_by_label.get("IONOSPHERIC CORR", [])
    rows = []
    for rinex2_label, rinex3_label in (("ION ALPHA", "GPSA"), ("ION BETA", "GPSB")):
        matching_lines = [
            (text[2:], line_number)
            for text, line_number in header.lines_by_label.get(rinex2_label, [])
        ]
        matching_lines += [
            (text[5:], line_number)
            for text, line_number in corrections
            if text.startswith(rinex3_label)
        ]
        rows += matching_lines[:1]
    if len(rows) == 2:
        values = [
            parse_number(text[column : column + 12], parsed.source, line_number)
            for text, line_number in rows
            for column in range(0, 48, 12)
        ]
        # The header's model has no date, so it is given the time span of the file's orbits.
        _add_ionosphere(parsed, values, [orbit.toe for orbit in parsed.orbits] or [0.0], rows[0][1])


def _add_ionosphere(
    parsed: GnssFileRecords, values: list[float], times: list[float], line: int
) -> None:
    """Add a Klobuchar model that was sent within the span of `times`. All zeros mean no model."""
    if any(abs(value) > limit for value, limit in zip(values, _MAX_KLOBUCHAR, strict=True)):
        raise line_error(parsed.source, line, "no satellite can send this model of the ionosphere")
    if any(values):
        parsed.ionospheres.append(((min(times), max(times)), tuple(values)))

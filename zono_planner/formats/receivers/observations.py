"""Reads pseudorange, Doppler and C/N0 from RINEX 2, 3 and 4 observation files."""

import logging
import math
from collections import Counter

from zono_planner.errors import InputError
from zono_planner.formats.skies.fields import line_error, parse_number, parse_whole_number
from zono_planner.formats.skies.rinex import (
    RinexHeader,
    header_label,
    is_rinex,
    parse_date,
    parse_header,
)
from zono_planner.formats.unsupported import refuse_unsupported_format
from zono_planner.gnss.measurements import Measurement, RawEpoch, range_rate
from zono_planner.gnss.systems import SYSTEMS, satellite_name
from zono_planner.timescales import BEIDOU_LAG_S, leap_seconds

_log = logging.getLogger(__name__)

_NumberedText = tuple[str, int]
"""A line of the file or a piece of one, and its line number."""

# For each constellation, the pseudorange codes that can be used, in order of preference. They are
# the signals to which the broadcast clock correction and group delay apply.
# RINEX 3.01 and 3.02 put BeiDou's B1I in band 1, so it may also be called C1I or C1Q.
_CODES = {
    "G": ("C1C", "C1W", "C1P", "C1", "P1"),
    "E": ("C1C", "C1X", "C1B", "C1"),
    "C": ("C2I", "C2X", "C2Q", "C1I", "C1Q"),
    "J": ("C1C", "C1"),
}
_UNUSABLE_CODES = {"C": ("B1C", ("C1P", "C1D", "C1X")), "J": ("L1C/B", ("C1E",))}
"""For each constellation, the name and the codes of a signal that a receiver may track instead of
those in `_CODES`. That signal is skipped with a warning.
"""
_DEFAULT_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}
"""The time system of a GLONASS-only or BeiDou-only file whose header states none."""
_CELL_WIDTH, _VALUE_WIDTH = 16, 14
"""Widths in characters. A cell holds the value of one observation, and then two flags."""


class _CutOff(Exception):
    """The file ends inside an epoch."""


def parse_observations(text: str, source: str) -> list[RawEpoch]:
    """Read the epochs. A truncated file gives its complete epochs, with a warning."""
    lines = text.split("\n")
    if "COMPACT RINEX" in lines[0] or not is_rinex(lines):
        refuse_unsupported_format(text, source)
    header = parse_header(lines, source)
    if header.kind != "O":
        raise InputError(f"{source}: is not a RINEX observation file: its type is {header.kind!r}")
    epochs = _ObservationReader(lines, header, source).read()
    if not any(epoch.measurements for epoch in epochs):
        raise InputError(f"{source}: holds no pseudorange on L1 C/A, E1 or B1I")
    return epochs


class _ObservationReader:
    """Reads the epochs in the lines after the header."""

    def __init__(self, lines: list[str], header: RinexHeader, source: str) -> None:
        self._lines = lines if lines[-1] else lines[:-1]
        self._next_index = header.length  # The header's number of lines.
        self._source = source
        self._is_rinex2 = header.version < 3
        self._type_label = "# / TYPES OF OBSERV" if self._is_rinex2 else "SYS / # / OBS TYPES"
        self._time_system = _read_time_system(header, source)
        self._observation_types: dict[str, list[str]] = {}
        """By constellation letter. RINEX 2 has one list for all constellations, with the key ""."""
        self._scale_factors: dict[tuple[str, str], int] = {}
        self._skipped: Counter[str] = Counter()
        """Skipped observations, by constellation ("R") or constellation and signal ("C on B1C")."""
        self._read_types(
            [(line, line_number) for line_number, line in enumerate(lines[: header.length], 1)]
        )
        if not self._observation_types:
            raise InputError(f"{source}: the header has no {self._type_label}")

    def read(self) -> list[RawEpoch]:
        epochs = []
        while self._next_index < len(self._lines):
            [(line, line_number)] = self._take_lines(1)
            try:
                if line.strip() and (epoch := self._epoch(line, line_number)):
                    epochs.append(epoch)
            except _CutOff:
                _log.warning(
                    "%s: line %d: cut off; earlier epochs are used", self._source, line_number
                )
                break
        if self._skipped:
            counts = ", ".join(f"{n} of system {key}" for key, n in sorted(self._skipped.items()))
            _log.warning("%s: observations skipped: %s", self._source, counts)
        return epochs

    def _take_lines(self, count: int) -> list[_NumberedText]:
        first, self._next_index = self._next_index, self._next_index + count
        if self._next_index > len(self._lines):
            raise _CutOff
        return [(self._lines[i].rstrip(), i + 1) for i in range(first, self._next_index)]

    def _read_types(self, lines: list[_NumberedText]) -> None:
        """Read the observation types, and their scale factors, from header lines."""
        system, factor = "", 1
        for line, line_number in lines:
            label, is_continuation = header_label(line), not line[:6].strip()
            if label == self._type_label:
                if not is_continuation:
                    system = "" if self._is_rinex2 else line[0]
                    self._observation_types[system] = []
                self._observation_types.setdefault(system, []).extend(line[6:60].upper().split())
            elif label == "SYS / SCALE FACTOR":
                if not is_continuation:
                    system, factor = (
                        line[0],
                        parse_whole_number(line[1:6], self._source, line_number, highest=1000),
                    )
                codes = line[10:60].split() or [""]  # A factor with no code applies to all.
                self._scale_factors |= {(system, code): max(factor, 1) for code in codes}

    def _epoch(self, line: str, line_number: int) -> RawEpoch | None:
        """Read the epoch that starts with `line`. Return None for an event or cycle slips."""
        flag_column = 28 if self._is_rinex2 else 31
        is_too_short = len(line) < flag_column + 4  # A count of three digits follows the flag.
        if is_too_short and self._next_index == len(self._lines):
            raise _CutOff
        if is_too_short or not (self._is_rinex2 or line[0] == ">"):
            raise line_error(
                self._source, line_number, f"{line.strip()!r:.40} does not start an epoch"
            )
        flag = parse_whole_number(
            line[flag_column].replace(" ", "0"), self._source, line_number, highest=6
        )
        count = parse_whole_number(
            line[flag_column + 1 : flag_column + 4], self._source, line_number, highest=999
        )
        if 2 <= flag <= 5:  # An event, followed by header lines.
            self._read_types(self._take_lines(count))
            return None
        stamp = self._gps_time(parse_date(line[1 : flag_column - 2], self._source, line_number))
        rows = (
            self._rinex2_rows(line, line_number, count)
            if self._is_rinex2
            else self._rinex3_rows(count)
        )
        if flag == 6:  # Cycle slips, laid out like observations.
            return None
        measurements = (self._measurement(name, cells) for name, cells in rows)
        return RawEpoch(stamp, dict(filter(None, measurements)))

    def _rinex2_rows(
        self, line: str, line_number: int, count: int
    ) -> list[tuple[_NumberedText, list[_NumberedText]]]:
        """Return each satellite's name and observation cells, from a RINEX 2 epoch.

        The names come first, twelve to a line, and then the values, five to a line.
        """
        name_lines = [(line, line_number), *self._take_lines(max(count - 1, 0) // 12)]
        names = [(text[at : at + 3], n) for text, n in name_lines for at in range(32, 68, 3)][
            :count
        ]
        lines_per_satellite = math.ceil(len(self._observation_types[""]) / 5)
        return [
            (name, self._cells(self._take_lines(lines_per_satellite), indent=0, per_line=5))
            for name in names
        ]

    def _rinex3_rows(self, count: int) -> list[tuple[_NumberedText, list[_NumberedText]]]:
        """Return each satellite's name and observation cells. RINEX 3 has a line per satellite."""
        return [
            (
                (text[:3], line_number),
                self._cells(
                    [(text, line_number)],
                    indent=3,
                    per_line=len(self._observation_types.get(text[:1], ())),
                ),
            )
            for text, line_number in self._take_lines(count)
        ]

    def _cells(self, lines: list[_NumberedText], indent: int, per_line: int) -> list[_NumberedText]:
        """Split lines into the text of each observation, with its line number."""
        if lines:
            text, line_number = lines[-1]
            ends_mid_field = (
                0 < (len(text) - indent) % _CELL_WIDTH < _VALUE_WIDTH or len(text) < indent
            )
            if ends_mid_field and line_number == len(self._lines):
                raise _CutOff
        starts = range(indent, indent + per_line * _CELL_WIDTH, _CELL_WIDTH)
        return [
            (text[at : at + _VALUE_WIDTH], line_number)
            for text, line_number in lines
            for at in starts
        ]

    def _measurement(
        self, name_field: _NumberedText, cells: list[_NumberedText]
    ) -> tuple[str, Measurement] | None:
        """Return a satellite's name, and the pseudorange, range rate and C/N0 of one signal."""
        text, line_number = name_field
        if len(text) < 3 or text[0] not in " GRECJSI":
            raise line_error(self._source, line_number, f"{text!r} is not a satellite")
        system = text[0].replace(" ", "G")
        name = satellite_name(
            system, parse_whole_number(text[1:], self._source, line_number, highest=99)
        )
        cells_by_code = dict(
            zip(
                self._observation_types.get("" if self._is_rinex2 else system, ()),
                cells,
                strict=False,
            )
        )

        def value(code: str) -> float:
            """Return an observation, or NaN if it is blank or zero."""
            factor = self._scale_factors.get((system, code)) or self._scale_factors.get(
                (system, ""), 1
            )
            if code not in cells_by_code:
                return math.nan
            return self._parse_cell(*cells_by_code[code]) / factor or math.nan

        for code in _CODES.get(system, ()):
            if not math.isnan(pseudorange := value(code)):
                doppler, strength = value(f"D{code[1:]}"), value(f"S{code[1:]}")
                # RINEX 2 does not define the unit of signal strength. Old receivers use a scale
                # of 1 to 9, which is not C/N0.
                cn0 = strength if (10 if self._is_rinex2 else 0) <= strength <= 70 else math.nan
                return name, Measurement(pseudorange, range_rate(name, doppler), cn0)
        signal, codes = _UNUSABLE_CODES.get(system, ("", ()))
        if any(not math.isnan(value(code)) for code in codes):
            self._skipped[f"{system} on {signal}"] += 1
        elif system not in SYSTEMS or cells_by_code.keys().isdisjoint(_CODES[system]):
            self._skipped[system] += 1
        return None

    def _parse_cell(self, cell: str, line_number: int) -> float:
        if not cell.strip():
            return 0.0
        if len(cell) < _VALUE_WIDTH or cell[-1] == " ":
            raise line_error(
                self._source, line_number, f"{cell.strip()!r} does not fill its columns"
            )
        return parse_number(cell, self._source, line_number)

    def _gps_time(self, seconds: float) -> float:
        if self._time_system == "GLO":  # In RINEX, the time system "GLO" is UTC.
            return seconds + leap_seconds(seconds)
        return seconds + (BEIDOU_LAG_S if self._time_system == "BDT" else 0)


def _read_time_system(header: RinexHeader, source: str) -> str:
    """Return the RINEX name of the time system of the file's epochs."""
    lines_by_label = header.lines_by_label
    for text, line_number in lines_by_label.get("TIME OF FIRST OBS", []):
        if name := text[48:51].strip().upper():
            if name not in ("GPS", "GAL", "QZS", "IRN", "BDT", "GLO"):
                raise line_error(source, line_number, f"{name!r} is not a RINEX time system")
            return name
    return _DEFAULT_TIME_SYSTEMS.get(header.system, "GPS")

"""Reads the rows of a `QGC WPL` text file, which holds a MAVLink mission or geofence."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from zono_planner.errors import InputError
from zono_planner.formats.text import without_comment
from zono_planner.settings.convert import prefixing_errors

_COLUMNS = 12


class WplRow(NamedTuple):
    """One MAVLink mission item. Any of its floats may be NaN."""

    line: int
    """The item's line number in the file, counted from 1."""
    sequence_number: float
    """The value in the first column. It need not be a whole number."""
    frame: int
    command: int
    parameters: tuple[float, float, float, float]
    lat: float
    lon: float
    altitude: float
    auto_continue: bool


def is_wpl(text: str) -> bool:
    """Return whether a text begins with the header `QGC WPL`."""
    return bool(re.match(r"[\s\"]*QGC[\s\";,]+WPL", text, re.IGNORECASE))


def wpl_rows(text: str) -> Iterator[WplRow]:
    """Yield the items, skipping headers and comments. A file saved by a spreadsheet is accepted."""
    for line, row in enumerate(text.split("\n"), start=1):
        cells = _cells(row)
        if not cells or is_wpl(row):
            continue
        with prefixing_errors(f"line {line}: "):
            if len(cells) != _COLUMNS:
                raise InputError(f"has {len(cells)} columns, not {_COLUMNS}: {row!r:.80}")
            sequence_number, _, frame, command, *values, lat, lon, altitude, auto_continue = map(
                _number, cells
            )
            if not (frame.is_integer() and command.is_integer()):
                raise InputError("its command and frame must be whole numbers")
        first, second, third, fourth = values
        parameters = first, second, third, fourth
        frame_and_command = int(frame), int(command)
        yield WplRow(
            line,
            sequence_number,
            *frame_and_command,
            parameters,
            lat,
            lon,
            altitude,
            bool(auto_continue),
        )


def _cells(row: str) -> list[str]:
    """Split at white space and semicolons. If that gives too few cells, split at commas too."""
    cells = re.findall(r'[^\s;"]+', without_comment(row))
    if len(cells) >= _COLUMNS:
        return cells
    return " ".join(cells).replace(",", " ").split()


def _number(cell: str) -> float:
    """Read a number. A decimal comma is accepted, since old Mission Planner versions wrote one."""
    try:
        return float(cell.strip(",").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError as error:
        raise InputError(f"{cell!r:.40} is not a number") from error

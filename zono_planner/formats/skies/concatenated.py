"""Splits a text into the GNSS almanacs and RINEX navigation files that were concatenated in it."""

import re
from collections.abc import Iterator
from itertools import pairwise

from zono_planner.formats.skies.almanac import SEM_FIRST_LINE, SEM_SECOND_LINE
from zono_planner.formats.skies.rinex import RINEX_VERSION_LABEL

_LABEL_COLUMN = 60
_YUMA_START = re.compile(r"\s*(\*+ *week|id *:)", re.IGNORECASE)


def split_files(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield for each file the line number at which it starts, and its lines.

    Any text before the first file is yielded as part of it. Consecutive YUMA almanacs count as one.
    """
    lines, starts = list(lines), list(_starts(lines))
    boundaries = [(0, 0), *starts[1:], (len(lines), 0)]  # The first file is extended to the top.
    for (start, _), (end, column) in pairwise(boundaries):
        part = lines[start:end]
        if column:  # The file lacks its final newline, so the next begins on the same line.
            part.append(lines[end][:column])
            lines[end] = lines[end][column:]
        yield start + 1, part


def _starts(lines: list[str]) -> Iterator[tuple[int, int]]:
    """Yield the line and the column, from 0, at which each file begins."""
    non_blank = [(index, line) for index, line in enumerate(lines) if line.strip()]
    previous_format = ""
    for (index, line), (_, next_line) in pairwise([*non_blank, (0, "")]):
        # A RINEX file's first line has the label "RINEX VERSION / TYPE" at `_LABEL_COLUMN`.
        # If the label is further right, the line starts with the end of the previous file, if any.
        if (column := line.upper().find(RINEX_VERSION_LABEL)) >= 0:
            yield index, max(column - _LABEL_COLUMN, 0) if previous_format else 0
            previous_format = "RINEX"
        elif SEM_SECOND_LINE.fullmatch(next_line.strip()) and SEM_FIRST_LINE.fullmatch(
            line.strip()
        ):
            yield index, 0
            previous_format = "SEM"
        elif previous_format != "YUMA" and _YUMA_START.match(line):
            yield index, 0
            previous_format = "YUMA"

"""Shared parts of the GNSS file readers: their result, Fortran numbers and errors for a line."""

import math
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

from zono_planner.errors import InputError
from zono_planner.gnss.orbits import Orbit
from zono_planner.gnss.sky import Klobuchar

_BARE_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}\s*$)")
"""Matches where the E is missing in `1.5-100`. Fortran omits it before a three-digit exponent."""
_ALL_HEALTHY_BUT_L1CB = 1
"""The health word of a QZSS satellite whose signals are all usable except L1 C/B."""


@dataclass
class GnssFileRecords:
    """What a reader found in an almanac or a navigation file."""

    source: str
    is_almanac: bool
    orbits: list[Orbit] = field(default_factory=list)
    fnav_orbits: list[Orbit] = field(default_factory=list)
    """Galileo's F/NAV records, used only where there is no I/NAV record for the same time."""
    ionospheres: list[tuple[tuple[float, float], Klobuchar]] = field(default_factory=list)
    """For each ionosphere model: the span of GPS time in which it was sent, and its values."""
    skipped: Counter[str] = field(default_factory=Counter)
    """How many records there are of each kind that is not used."""
    unreadable: list[str] = field(default_factory=list)
    """The error message for each damaged record."""
    truncated_at_line: int | None = None
    """The first line of the incomplete last record, if the file is truncated."""

    @contextmanager
    def skipping_if_unreadable(self) -> Iterator[None]:
        """Catch an `InputError` in reading one record, and add it to `unreadable`."""
        try:
            yield
        except InputError as error:
            self.unreadable.append(str(error))


def is_healthy(satellite: str, health: float) -> bool:
    """Return whether a health word allows ranging on L1 C/A, E1 or B1I.

    QZSS sends either L1 C/A or L1 C/B, and flags the other signal as unhealthy. The health word's
    lowest bit is the flag for L1 C/B (IS-QZSS-PNT, 4.1.2.3).
    """
    is_qzss = satellite[0] == "J"
    return health == 0 or (is_qzss and health == _ALL_HEALTHY_BUT_L1CB)


def line_error(source: str, line: int, cause: str) -> InputError:
    """Return the error for a line, counted from 1."""
    return InputError(f"{source}: line {line}: {cause}")


def parse_number(text: str, source: str, line: int) -> float:
    """Read a finite number. Its exponent may be marked with a D, or by its sign alone."""
    try:
        value = float(_BARE_EXPONENT.sub("E", text).replace("D", "E").replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise line_error(source, line, f"{text.strip()!r:.40} is not a number")
    return value


def parse_whole_number(text: str, source: str, line: int, highest: int) -> int:
    """Read a whole number from 0 to `highest`."""
    value = parse_number(text, source, line)
    if not (value.is_integer() and 0 <= value <= highest):
        cause = f"{text.strip()!r:.40} is not a whole number from 0 to {highest}"
        raise line_error(source, line, cause)
    return int(value)

"""What the GNSS readers share: Fortran numbers, errors that name a line, and their result."""

import math
from collections import Counter
from dataclasses import dataclass, field

from zono_planner.errors import InputError
from zono_planner.gnss.orbits import Orbit
from zono_planner.gnss.sky import Klobuchar


@dataclass
class Records:
    """What a reader found in an almanac or a navigation file."""

    is_almanac: bool
    orbits: list[Orbit] = field(default_factory=list)
    ionosphere: Klobuchar | None = None
    skipped: Counter[str] = field(default_factory=Counter)
    """How many records of each kind were not used."""
    cut_at: int | None = None
    """The line from which the file lacks part of a record."""


def bad_line(source: str, line: int, cause: str) -> InputError:
    """Return the error for a line, counted from 1."""
    return InputError(f"{source}: line {line}: {cause}")


def number(text: str, source: str, line: int) -> float:
    """Read a finite number, whose exponent may be marked with a D."""
    try:
        value = float(text.replace("D", "E").replace("d", "e"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise bad_line(source, line, f"{text.strip()!r:.40} is not a number")
    return value


def whole_number(text: str, source: str, line: int, highest: int) -> int:
    """Read a whole number from 0 to `highest`."""
    value = number(text, source, line)
    if not (value.is_integer() and 0 <= value <= highest):
        cause = f"{text.strip()!r:.40} is not a whole number from 0 to {highest}"
        raise bad_line(source, line, cause)
    return int(value)

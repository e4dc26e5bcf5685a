"""Parses lengths as they are written in maps: `45`, `45,5 m`, `148 ft`, `10'6"`, `12;45`, `7-9`."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache

FOOT = 0.3048
METRES_PER_UNIT = {"m": 1.0, "ft": FOOT}
"""The length in metres of each unit that a `height_unit` setting can name."""

METRES_PER_WRITTEN_UNIT = {
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet", "'", "’", "′"], FOOT),
    "km": 1000.0,
    "cm": 0.01,
    "nm": 1852.0,
}
"""The length in metres of each unit that a file can name, in lower case. `nm` is nautical miles."""
_NUMBER = r"\+?(\d[\d.,]*(?:e\+?\d+)?|\.\d+)"
_WITH_UNIT = re.compile(rf"[~≈]? ?{_NUMBER} ?([a-z'’′]*)\.?")
_FEET_AND_INCHES = re.compile(r"(\d+) ?(?:['’′]|ft) ?(\d+(?:\.\d+)?) ?(?:[\"”″]|''|in)?")
_THOUSANDS = re.compile(r"[1-9]\d{0,2}(,\d{3})+(\.\d+)?")
_NON_NEGATIVE_NUMBER = re.compile(r"(?:(?<![-\d.,])|(?<=\d-)|(?<=[a-z]\.))\d[\d.,]*")
"""Finds digits that follow no minus sign. The dash in a range such as `7-9` is not a minus sign,
and the dot after a letter, as in `ca.12`, is not a decimal point."""
_MAX_TEXT_LENGTH = 200


def parse_length(value: object, default_unit: float = 1.0) -> float | None:
    """Return a positive, finite length in metres, or None.

    For a list or a range, the largest length is returned.
    `default_unit` is the length in metres of the unit that is assumed if the value states none.
    """
    if isinstance(value, bool):
        return None
    if isinstance(value, int | float):
        return value * default_unit if 0 < value < 1e300 else None
    if isinstance(value, str) and len(value) <= _MAX_TEXT_LENGTH:
        metres = _parse_text(value, default_unit)
        return parse_length(metres)  # This turns NaN, 0 and huge lengths into None.
    if isinstance(value, list) and all(isinstance(item, str | int | float) for item in value):
        return parse_length(";".join(map(str, value)), default_unit)
    if isinstance(value, dict) and isinstance(value.get("value"), str | int | float):
        unit_name = value.get("uom") or value.get("unit") or ""  # "uom" is "unit of measure".
        return parse_length(f"{value['value']} {unit_name}", default_unit)
    return None


def largest_number(value: object) -> float:
    """Return the greatest positive number in a text such as `over 100`, or 0 if there is none.

    This is a fallback for values that `parse_length` rejects. A rejected int or float, such as -5
    or NaN, cannot be a length, so every int or float gives 0 here.
    """
    if isinstance(value, bool | int | float):
        return 0.0
    numbers = (
        parse_number(digits.rstrip(".,"))
        for digits in _NON_NEGATIVE_NUMBER.findall(str(value)[:2000])
    )
    return max(filter(math.isfinite, numbers), default=0.0)


@lru_cache(maxsize=4096)
def _parse_text(text: str, default_unit: float) -> float:
    """Return the largest length in a list of lengths and ranges, or NaN if any item is invalid."""
    items = re.split(";|, ", " ".join(text.lower().split()).strip(";"))
    lengths = [length for item in items for length in _range_ends(item, default_unit)]
    return max(lengths) if all(map(math.isfinite, lengths)) else math.nan


def _range_ends(text: str, unit: float) -> Iterator[float]:
    """Yield the ends of a range in metres.

    The text is read from right to left, because in `100-150 ft` the unit also applies to the 100.
    """
    for end in reversed(re.split(r" to |[-–]", text)):
        if match := _FEET_AND_INCHES.fullmatch(end.strip()):
            yield (float(match[1]) + float(match[2]) / 12) * FOOT
        elif match := _WITH_UNIT.fullmatch(end.strip()):
            unit = METRES_PER_WRITTEN_UNIT.get(match[2], math.nan) if match[2] else unit
            yield parse_number(match[1]) * unit
        else:
            yield math.nan


def parse_number(digits: str) -> float:
    """Return a number, or NaN. A comma is a decimal point, except in thousands such as `1,200`."""
    try:
        return float(digits.replace(",", "" if _THOUSANDS.fullmatch(digits) else "."))
    except ValueError:
        return math.nan

"""UTC and GPS time. GPS time has no leap seconds, and is held as seconds since 1980-01-06."""

import re
from bisect import bisect_right
from datetime import UTC, datetime, timedelta

from zono_planner.errors import InputError

WEEK_S = 604_800.0
BEIDOU_LAG_S = 14.0
"""GPS time minus BeiDou time, in seconds. Galileo and QZSS time keep step with GPS time."""

_EPOCH = datetime(1980, 1, 6, tzinfo=UTC)
_END = datetime(2200, 1, 1, tzinfo=UTC)

# The months that began just after a leap second. Add to this when the IERS announces one.
_LEAP_MONTHS = (
    (1981, 7), (1982, 7), (1983, 7), (1985, 7), (1988, 1), (1990, 1), (1991, 1), (1992, 7),
    (1993, 7), (1994, 7), (1996, 1), (1997, 7), (1999, 1), (2006, 1), (2009, 1), (2012, 7),
    (2015, 7), (2017, 1),
)  # fmt: skip
_LEAPS_UTC = [(datetime(*month, 1, tzinfo=UTC) - _EPOCH).total_seconds() for month in _LEAP_MONTHS]
_LEAPS_GPS = [seconds + count for count, seconds in enumerate(_LEAPS_UTC, start=1)]

_LOOSE_TIME_FORMAT = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
    r"(?:(?:T|\s+)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?)?"
    r"\s*(?:Z|UTC|GMT)?\s*(?:([-+])(\d\d?)(?::?([0-5]\d))?)?"
)


def gps_seconds(utc: datetime) -> float:
    """Return the GPS time of an instant. A time with no zone is UTC."""
    seconds = calendar_seconds(utc)
    return seconds + leap_seconds(seconds)


def leap_seconds(utc: float) -> int:
    """Return GPS time minus UTC, in seconds, at a UTC time given as `calendar_seconds`."""
    return bisect_right(_LEAPS_UTC, utc)


def utc_time(seconds: float) -> datetime:
    """Return the UTC of a GPS time: the inverse of `gps_seconds`."""
    return _EPOCH + timedelta(seconds=seconds - bisect_right(_LEAPS_GPS, seconds))


def calendar_seconds(date: datetime) -> float:
    """Return the seconds from 1980-01-06 to a date, counting no leap seconds."""
    return (_aware(date) - _EPOCH).total_seconds()


def full_week(week: int, second_of_week: float, near_time: float) -> int:
    """Return the full GPS week of a 10-bit `week`: the one nearest the GPS time `near_time`."""
    if week >= 1024:
        return week
    return week + 1024 * max(0, round(((near_time - second_of_week) / WEEK_S - week) / 1024))


def parse_utc(text: str) -> datetime:
    """Parse ISO 8601 or a looser form that starts with the year. A time with no zone is UTC."""
    try:
        time = _aware(datetime.fromisoformat(_as_iso(text.strip().upper())))
    except ValueError as error:
        raise InputError(f"{text!r:.60} is not a time such as 2022-02-17T18:00:00Z") from error
    if not _EPOCH <= time < _END:
        raise InputError(f"{text!r:.60} is not between 1980-01-06, when GPS time began, and 2200")
    return time.astimezone(UTC)


def utc_text(time: datetime) -> str:
    """Return ISO 8601 with a Z, and with a fraction of a second only where there is one."""
    return _aware(time).astimezone(UTC).isoformat().replace("+00:00", "Z")


def _aware(time: datetime) -> datetime:
    return time if time.tzinfo else time.replace(tzinfo=UTC)


def _as_iso(text: str) -> str:
    """Rewrite a time such as "2022/2/17 8:00" as ISO 8601. Other text is returned unchanged."""
    if not (match := _LOOSE_TIME_FORMAT.fullmatch(text)):
        return text
    year, month, day, hour, minute, second, sign, zone_hour, zone_minute = match.groups("00")
    zone = f"{'-' if sign == '-' else '+'}{zone_hour:0>2}:{zone_minute}"
    return f"{year}-{month:0>2}-{day:0>2}T{hour:0>2}:{minute}:{second}{zone}"

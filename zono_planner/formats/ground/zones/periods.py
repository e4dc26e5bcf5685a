"""Reads when an airspace zone is active.

The European geozone formats ED-318 and ED-269 give a list of periods. Other files give one start
and one end among the zone's properties.
"""

import math
from datetime import UTC, datetime, timedelta
from email.utils import parsedate_to_datetime
from typing import Any, NamedTuple

from zono_planner.formats.maps.properties.names import normalise_keys

_PERIOD_LIST_KEYS = ("limitedapplicability", "applicability")
# The second key of each pair is used by Denmark's published drone zones.
_START_KEYS = ("startdatetime", "datotidstart")
_END_KEYS = ("enddatetime", "datotidslut")
_NO_TIME_ZONE_MARGIN = timedelta(days=2)
"""A time with no time zone may be local, or only a date, so the period is widened by this."""


class Validity(NamedTuple):
    """A zone is never active before `begins_s` or after `ends_s`, which are POSIX times."""

    begins_s: float = -math.inf
    ends_s: float = math.inf
    is_permanent: bool = True
    """False if the file limits the zone to certain times, even if they could not be read."""


def read_validity(properties: dict[str, Any]) -> Validity:
    """Return the span from the first start to the last end in a zone's `properties`.

    The keys of `properties` must be in lower case. A start that is missing or unreadable is taken
    as infinitely early, and such an end as infinitely late.
    """
    periods = next((properties[key] for key in _PERIOD_LIST_KEYS if properties.get(key)), None)
    if periods is None:
        if not any(properties.get(key) for key in _START_KEYS + _END_KEYS):
            return Validity()
        periods = [properties]
    listed = periods if isinstance(periods, list) else [periods]
    periods = [normalise_keys(each) if isinstance(each, dict) else {} for each in listed]
    if any(str(period.get("permanent")).upper() in ("YES", "TRUE") for period in periods):
        return Validity()
    begins_s = min(_posix_time(period, _START_KEYS, widening_sign=-1) for period in periods)
    ends_s = max(_posix_time(period, _END_KEYS, widening_sign=1) for period in periods)
    if ends_s < begins_s:  # The times are inconsistent, so the zone may be active at any time.
        return Validity(is_permanent=False)
    return Validity(begins_s, ends_s, is_permanent=False)


def _posix_time(period: dict[str, Any], keys: tuple[str, ...], widening_sign: int) -> float:
    """Read a time in ISO 8601 or RFC 2822.

    If the time is uncertain, widen the period: `widening_sign` is −1 for a start and 1 for an end.
    """
    text = str(next((period[key] for key in keys if period.get(key)), "")).strip()
    try:
        is_iso = text[:4].isdigit()
        time = datetime.fromisoformat(text.upper()) if is_iso else parsedate_to_datetime(text)
        if time.tzinfo is None:
            time = time.replace(tzinfo=UTC) + widening_sign * _NO_TIME_ZONE_MARGIN
        return time.timestamp()
    except (ValueError, OverflowError):
        return widening_sign * math.inf

"""The intervals of time (gaps) in which an aircraft did not receive each satellite."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from zono_planner.errors import InputError
from zono_planner.plans.plan import Flight

ALL_SATELLITES = "*"
"""A satellite name that stands for all satellites, as in a total outage."""
RATE_SUFFIX = ".rate"
"""A suffix, as in "G02.rate", which says that only the satellite's range rate is missing."""


class Gap(NamedTuple):
    """A satellite missing in [`begin_ns`, `end_ns`). With no `end_ns`, it is still missing."""

    satellite: str
    begin_ns: int
    end_ns: int | None = None


@dataclass(frozen=True)
class Gaps:
    """The gaps of one aircraft. As text: `G02:begin:end G07:begin:`, in nanoseconds."""

    items: tuple[Gap, ...] = ()

    @property
    def still_missing(self) -> tuple[str, ...]:
        """The satellites whose gaps have not ended."""
        return tuple(gap.satellite for gap in self.items if gap.end_ns is None)

    @property
    def last_change_ns(self) -> int:
        """When a gap last began or ended."""
        return max((gap.end_ns or gap.begin_ns for gap in self.items), default=0)

    def missing_now(self, names: Sequence[str]) -> Sequence[str]:
        """Return the satellites that are missing now. `names` lists every satellite.

        `ALL_SATELLITES` is expanded to `names`. A returned name ends in ".rate" if only that
        satellite's range rate is missing.
        """
        if ALL_SATELLITES in self.still_missing:
            return names
        all_rates = ALL_SATELLITES + RATE_SUFFIX
        missing = [name for name in self.still_missing if name != all_rates]
        if all_rates in self.still_missing:
            missing += [name + RATE_SUFFIX for name in names]
        return missing

    def updated(self, time_ns: int, missing: Collection[str], keep_from_ns: int) -> "Gaps":
        """Return the gaps as they stand after an epoch at which these satellites are `missing`.

        Gaps that had ended by `keep_from_ns` are left out.
        """
        gaps = []
        for gap in self.items:
            if gap.end_ns is None and gap.satellite not in missing:
                gap = gap._replace(end_ns=time_ns)
            if gap.end_ns is None or gap.end_ns > keep_from_ns:
                gaps.append(gap)
        gaps += [Gap(name, time_ns) for name in sorted(missing) if name not in self.still_missing]
        return Gaps(tuple(gaps))

    def applied_to(self, flight: Flight, station_at: Callable[[int], int], now_ns: int) -> Flight:
        """Return the flight with each satellite marked as unused during its gaps up to `now_ns`.

        A station is a point of the planned route, and `station_at` gives the index of the station
        that the aircraft had reached at a time. Each of the flight's `signal_tables` has a row for
        each station and a column for each satellite. NaN marks a satellite as unused.
        """
        tables = flight.signal_tables
        for satellite, begin_ns, end_ns in self.items:
            first = station_at(begin_ns)
            stop = station_at(now_ns) + 1 if end_ns is None else station_at(end_ns)
            # A gap that begins and ends at the same station still covers that station.
            rows = slice(max(first, 0), max(stop, first + 1, 0))
            # The tables are the bias bounds, the pseudorange variances and the range-rate
            # variances. A gap in the range rate alone affects only the last table.
            affected = tables[2:, rows] if satellite.endswith(RATE_SUFFIX) else tables[:, rows]
            name = satellite.removesuffix(RATE_SUFFIX)
            columns = [name in (listed, ALL_SATELLITES) for listed in flight.satellites]
            affected[..., columns] = np.nan
        return flight.with_signal_tables(tables)

    def __str__(self) -> str:
        return " ".join(f"{name}:{begin}:{end or ''}" for name, begin, end in self.items)

    @classmethod
    def parse(cls, text: str) -> "Gaps":
        """Return the gaps in a text that `str(gaps)` wrote."""
        try:
            fields = [word.split(":") for word in text.split()]
            gaps = [Gap(name, int(begin), int(end) if end else None) for name, begin, end in fields]
        except ValueError as error:
            raise InputError(f"gaps must be like G02:begin:end, not {text!r:.60}") from error
        return cls(tuple(gaps))

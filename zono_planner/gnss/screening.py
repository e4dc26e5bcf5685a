"""Rejecting corrupt ephemeris and almanac records, which merged navigation files often hold.

A record is one `Orbit`, and its row is its index in the list `orbits`.
"""

from bisect import bisect
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array, Indices, Mask
from zono_planner.gnss.orbits import Orbit, OrbitTable
from zono_planner.gnss.systems import LIGHT_SPEED

STALE_ALMANAC_S = 30 * 86_400.0
"""The age, in seconds, after which an almanac's satellite may have been moved or replaced."""
_MAX_URA_M = 48.0
"""The greatest user range accuracy (URA) that the GPS performance standard calls healthy."""
_MAX_COMPARISON_GAP_S = 12 * 3600.0
"""Two ephemerides of a satellite are compared only if their times are this close."""


class _OrbitClass(NamedTuple):
    """The ranges of √A (in √m), eccentricity and inclination (in radians) of one kind of orbit."""

    sqrt_a: tuple[float, float]
    eccentricity: tuple[float, float]
    inclination: tuple[float, float]


_GEOSYNCHRONOUS = _OrbitClass((6440, 6550), (0, 0.12), (-0.2, 1.2))
_ORBIT_CLASSES = {
    "G": [_OrbitClass((5100, 5220), (0, 0.05), (0.8, 1.2))],
    # E14 and E18 were launched into eccentric orbits.
    "E": [
        _OrbitClass((5390, 5490), (0, 0.05), (0.8, 1.2)),
        _OrbitClass((5100, 5340), (0.1, 0.25), (0.8, 1)),
    ],
    "C": [_OrbitClass((5230, 5340), (0, 0.05), (0.8, 1.2)), _GEOSYNCHRONOUS],
    "J": [_GEOSYNCHRONOUS],
}


def screen(
    orbits: Sequence[Orbit], almanac_time: float | None = None
) -> tuple[list[Orbit], dict[str, list[str]]]:
    """Return the accepted records, and a map from each cause of rejection to satellite names.

    A cause is a phrase that describes the rejected records, such as "with an impossible orbit".
    For almanacs, `almanac_time` is the GPS time at which they will be used. For ephemerides, it is
    None.

    A record that marks its satellite as unhealthy is always kept (with placeholder elements, if it
    is corrupt), so that an earlier healthy record is not used in its place.
    """
    rejected: dict[str, list[str]] = defaultdict(list)
    plausible, placeholders = [], []
    for orbit in orbits:
        if orbit.healthy and not 0 <= orbit.accuracy <= _MAX_URA_M:
            rejected["with a useless accuracy"].append(orbit.satellite)
            orbit = orbit._replace(healthy=False)
        if not (cause := _implausibility(orbit)):
            plausible.append(orbit)
        elif orbit.healthy:
            rejected[cause].append(orbit.satellite)
        else:
            placeholders.append(Orbit.unhealthy(orbit.satellite, orbit.toe))
    causes = _conflicts(plausible, almanac_time) if plausible else {}
    for row, cause in causes.items():
        rejected[cause].append(plausible[row].satellite)
    accepted = [orbit for row, orbit in enumerate(plausible) if row not in causes]
    return accepted + placeholders, rejected


def _implausibility(orbit: Orbit) -> str | None:
    """Return why a record's elements are impossible, or None."""
    if not orbit.is_plausible():
        return "with an impossible orbit"
    shape = orbit.sqrt_a, orbit.eccentricity, orbit.inclination
    for ranges in _ORBIT_CLASSES[orbit.satellite[0]]:
        if all(low <= value <= high for value, (low, high) in zip(shape, ranges, strict=True)):
            return None
    return "with an orbit that is not its constellation's"


def _conflicts(orbits: list[Orbit], almanac_time: float | None) -> dict[int, str]:
    """Return a map from row to cause, for each healthy record that conflicts with other records."""
    groups = _duplicate_groups(orbits)
    if almanac_time is None:
        scores, outvoted = _cross_check(orbits, {row for group in groups for row in group})
        causes = dict.fromkeys(outvoted, "at odds with the satellite's other records")
    else:
        scores = np.zeros(len(orbits))
        causes = dict.fromkeys(
            _stale_rows(orbits, almanac_time), "far older or newer than the rest"
        )
    # If several satellites' records have identical elements, only a satellite that alone has the
    # best score, of at least 0, keeps its record. A record scores 1 if the same satellite's other
    # records confirm it, −1 if they contradict it, and 0 if there is nothing to compare.
    for group in groups:
        best = max(0, *scores[group])
        best_satellites = {orbits[row].satellite for row in group if scores[row] == best}
        for row in group:
            if best_satellites != {orbits[row].satellite}:
                causes[row] = "with the same orbit as another satellite"
    return {row: cause for row, cause in causes.items() if orbits[row].healthy}


def _duplicate_groups(orbits: list[Orbit]) -> list[list[int]]:
    """Return the groups of rows that give the same orbit to different satellites."""
    groups = defaultdict(list)
    for row, orbit in enumerate(orbits):
        elements = orbit.inclination, orbit.node, orbit.perigee, orbit.mean_anomaly
        key = orbit.toe, round(orbit.sqrt_a, 2), *(round(angle, 6) for angle in elements)
        groups[key].append(row)
    return [rows for rows in groups.values() if len({orbits[row].satellite for row in rows}) > 1]


def _stale_rows(orbits: list[Orbit], time: float) -> list[int]:
    """Return the rows of satellites that have only stale almanacs.

    A satellite's age is the gap between `time` and its nearest almanac. The satellite's almanacs
    are stale if that age exceeds the median age of all satellites by more than `STALE_ALMANAC_S`.
    """
    ages: dict[str, float] = {}
    for orbit in orbits:
        ages[orbit.satellite] = min(abs(orbit.toe - time), ages.get(orbit.satellite, np.inf))
    limit = np.median(list(ages.values())) + STALE_ALMANAC_S
    return [row for row, orbit in enumerate(orbits) if ages[orbit.satellite] > limit]


def _cross_check(orbits: list[Orbit], duplicate_rows: set[int]) -> tuple[Array, list[int]]:
    """Compare each ephemeris with its neighbours: the same satellite's two nearest in time.

    The first result is a score for each row: 1 if a neighbour agrees with it, −1 if none does, and
    0 if it has no neighbour. The second lists the outvoted rows: those whose two neighbours agree
    with each other, but not with the row.
    """
    table, rows = OrbitTable(orbits), np.arange(len(orbits))
    first, second = _neighbours(orbits, duplicate_rows).T
    confirmed = _agree(table, rows, first) | _agree(table, rows, second)
    outvoted = ~confirmed & _agree(table, first, second)
    has_neighbour = first >= 0
    return np.where(confirmed, 1.0, -1.0 * has_neighbour), np.flatnonzero(outvoted).tolist()


def _neighbours(orbits: list[Orbit], duplicate_rows: set[int]) -> Indices:
    """Return, for each row, the two rows of the same satellite that are nearest in time, or −1.

    Rows in `duplicate_rows` are never returned.
    """
    row_at_time: dict[str, dict[float, int]] = defaultdict(dict)
    for row, orbit in enumerate(orbits):
        if row not in duplicate_rows:
            row_at_time[orbit.satellite][orbit.toe] = row
    times = {name: sorted(rows) for name, rows in row_at_time.items()}
    found = np.full((len(orbits), 2), -1)
    for row, orbit in enumerate(orbits):
        name, toe = orbit.satellite, orbit.toe
        index = bisect(times.get(name, []), toe)
        around = times.get(name, [])[max(index - 3, 0) : index + 2]
        gaps = sorted((abs(time - toe), row_at_time[name][time]) for time in around)
        nearest = [other for gap, other in gaps if 0 < gap <= _MAX_COMPARISON_GAP_S][:2]
        found[row, : len(nearest)] = nearest
    return found


def _agree(table: OrbitTable, rows: Indices, other_rows: Indices) -> Mask:
    """Return whether paired records agree on position and clock, midway between their times."""
    half_gap_s = (table.toe[other_rows] - table.toe[rows]) / 2
    difference = np.linalg.norm(
        table.positions(rows, half_gap_s) - table.positions(other_rows, -half_gap_s), axis=-1
    )
    difference += LIGHT_SPEED * abs(
        table.clock_offsets(rows, half_gap_s) - table.clock_offsets(other_rows, -half_gap_s)
    )
    # The tolerance is 100 m or more. An ephemeris is good to metres for two hours, and then drifts
    # with about the square of time.
    return (rows >= 0) & (other_rows >= 0) & (difference <= 100 * (1 + (half_gap_s / 3600) ** 2))

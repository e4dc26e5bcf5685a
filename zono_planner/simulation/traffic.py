"""Distances between aircraft, in three dimensions and time.

A flight is a table of N+1 rows. Each row has a nominal (planned) position, the earliest and latest
time at which the aircraft passes it, and a polygon that contains the true position. The polygons
form the flight's tube. An aircraft flies straight from one row to the next.

A run is one simulation of a flight. In array shapes, F is the number of runs.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array, Indices, Mask
from zono_planner.plans.measures import swept_tube, tube_radii
from zono_planner.plans.plan import Flight
from zono_planner.settings.sections import VehicleSettings

_INSTANT_S = 1e-9
"""Times that are this close count as equal."""


@dataclass(frozen=True)
class AirbornePair:
    """Two aircraft, by index, that can be airborne together, and their least planned distance."""

    first: int
    second: int
    distance: float


class FlownTracks(NamedTuple):
    """The tracks of one aircraft in F runs."""

    positions: Array
    """(F, N+1, 2) the position in each run, at each row of the flight."""
    times: Array
    """(F, N+1) when each run reached each row, or (1, N+1) if all runs share their times."""


class Traffic:
    """The flights of a plan. An aircraft is airborne from its first row to its last.

    Each aircraft is a vertical cylinder, of radius `vehicle.radius` and half-height
    `vehicle.vertical_margin`. The distance between two aircraft is the gap between their cylinders
    plus twice the radius. At the same altitude, this is the distance between their centres.
    """

    def __init__(
        self, flights: Sequence[Flight], dt: float, vehicle: VehicleSettings | None = None
    ) -> None:
        vehicle = vehicle or VehicleSettings()
        self.flights, self._dt = flights, dt
        self._contact_distance = 2 * vehicle.radius
        self._contact_height = 2 * vehicle.vertical_margin
        self._timelines = [flight.timeline(dt) for flight in flights]
        # A nominal track passes each row midway between the row's earliest and latest time.
        nominal_tracks = [
            FlownTracks(flight.states[None, :, :2], timeline.mid_times[None])
            for flight, timeline in zip(flights, self._timelines, strict=True)
        ]
        self.airborne_pairs = [
            AirbornePair(a, b, float(self._least_distances(a, b, nominal_tracks)[0]))
            for a, b in combinations(range(len(flights)), 2)
            if self._can_depart_before_end(a, b) and self._can_depart_before_end(b, a)
        ]

    def _can_depart_before_end(self, a: int, b: int) -> bool:
        return bool(self._timelines[a].earliest[0] <= self._timelines[b].latest[-1] + _INSTANT_S)

    def neighbours(self, index: int) -> list[int]:
        """Return the aircraft that can be in the air together with this one."""
        return [
            pair.second if pair.first == index else pair.first
            for pair in self.airborne_pairs
            if index in (pair.first, pair.second)
        ]

    def nearest_rows(self, index: int, other: int) -> tuple[Indices, Mask]:
        """Return, for each row of aircraft `index`, the nearest row of aircraft `other`.

        Only the rows that `other` can be at during the same times are considered. The mask is true
        at the rows where `other` is both airborne and within 2 × `vehicle.vertical_margin` of this
        aircraft's altitude.
        """
        ours, theirs = self.flights[index], self.flights[other]
        our_times, their_times = self._timelines[index], self._timelines[other]
        rows = np.arange(theirs.steps + 1)
        first = np.interp(our_times.earliest, their_times.latest, rows).round().astype(int)
        last = np.interp(our_times.latest, their_times.earliest, rows).round().astype(int)
        nearest = first.copy()
        for k in np.flatnonzero(last > first):
            offsets = theirs.states[first[k] : last[k] + 1, :2] - ours.states[k, :2]
            nearest[k] += np.hypot(*offsets.T).argmin()
        is_airborne = our_times.latest >= their_times.earliest[0] - _INSTANT_S
        is_airborne &= our_times.earliest <= their_times.latest[-1] + _INSTANT_S
        altitude_differences = np.abs(ours.altitudes - theirs.altitudes[nearest])
        return nearest, is_airborne & (altitude_differences <= self._contact_height)

    def encounters(
        self, tracks: Sequence[FlownTracks], max_deviations: Sequence[float]
    ) -> list[tuple[int, int, Array]]:
        """Return pairs of aircraft with their least distance (F,) in each of F runs.

        `max_deviations` bounds each aircraft's distance from its nominal position at the same time.
        To save time, a pair is skipped if it cannot affect the results: its two aircraft cannot
        touch, and each of them is sure to come closer to some third aircraft.
        """
        pair_deviations = [
            max_deviations[pair.first] + max_deviations[pair.second] for pair in self.airborne_pairs
        ]
        # For each aircraft, a distance within which some other aircraft is sure to come.
        cutoffs = [np.inf] * len(tracks)
        for pair, deviation in zip(self.airborne_pairs, pair_deviations, strict=True):
            for index in (pair.first, pair.second):
                cutoffs[index] = min(cutoffs[index], pair.distance + deviation)
        encounters = []
        for pair, deviation in zip(self.airborne_pairs, pair_deviations, strict=True):
            a, b = pair.first, pair.second
            if pair.distance - deviation > max(cutoffs[a], cutoffs[b], self._contact_distance):
                continue
            encounters.append((a, b, self._least_distances(a, b, tracks)))
        return encounters

    def tube_conflicts(self, gap: float) -> Iterator[tuple[int, int, float]]:
        """Yield (a, b, first time) for each pair whose tubes come within `gap` m horizontally.

        A conflict counts only if the two cylinders can also overlap in altitude at that time.
        """
        max_radii = [tube_radii(flight).max() for flight in self.flights]
        for pair in self.airborne_pairs:
            a, b = pair.first, pair.second
            # `times` is None for a flight whose earliest and latest times are equal at every row.
            has_exact_times = self.flights[a].times is None and self.flights[b].times is None
            if has_exact_times and pair.distance - max_radii[a] - max_radii[b] > gap:
                continue
            if (time := self._first_conflict_time(a, b, gap)) is not None:
                yield a, b, time

    def _first_conflict_time(self, a: int, b: int, gap: float) -> float | None:
        our_times, our_altitudes = self._time_and_altitude_ranges(a)
        their_times, their_altitudes = self._time_and_altitude_ranges(b)
        # `swept_tube` gives the convex hull of each row's polygon and the next row's.
        our_rows, their_rows = shapely.STRtree(swept_tube(self.flights[b])).query(
            swept_tube(self.flights[a]), "dwithin", gap * (1 - 1e-9)
        )
        starts = np.maximum(our_times[our_rows, 0], their_times[their_rows, 0])
        ends = np.minimum(our_times[our_rows, 1], their_times[their_rows, 1])
        is_together = starts <= ends + _INSTANT_S
        higher_bottoms = np.maximum(our_altitudes[our_rows, 0], their_altitudes[their_rows, 0])
        lower_tops = np.minimum(our_altitudes[our_rows, 1], their_altitudes[their_rows, 1])
        vertical_gaps = higher_bottoms - lower_tops
        conflict_times = starts[is_together & (vertical_gaps <= self._contact_height)]
        return float(conflict_times.min()) if len(conflict_times) else None

    def _time_and_altitude_ranges(self, index: int) -> tuple[Array, Array]:
        """Return the (N+1, 2) ranges of time and of altitude from each row to the next."""
        flight, timeline = self.flights[index], self._timelines[index]
        next_rows = np.minimum(np.arange(flight.steps + 1) + 1, flight.steps)
        times = np.column_stack([timeline.earliest, timeline.latest[next_rows]])
        return times, np.sort(np.column_stack([flight.altitudes, flight.altitudes[next_rows]]))

    def _least_distances(self, a: int, b: int, tracks: Sequence[FlownTracks]) -> Array:
        ours, theirs = tracks[a], tracks[b]
        if len(ours.times) == len(theirs.times) == 1:
            return self._least_distances_at_shared_times(a, b, ours, theirs)
        return np.concatenate([
            self._least_distances_at_shared_times(a, b, _one_run(ours, run), _one_run(theirs, run))
            for run in range(len(ours.positions))
        ])  # fmt: skip

    def _least_distances_at_shared_times(
        self, a: int, b: int, ours: FlownTracks, theirs: FlownTracks
    ) -> Array:
        """Return (F,) the least distances of two aircraft whose F runs share their times.

        Between consecutive times of either aircraft, their relative motion is a straight line.
        """
        times = np.union1d(ours.times, theirs.times)
        first = max(ours.times[0, 0], theirs.times[0, 0]) - _INSTANT_S
        last = min(ours.times[0, -1], theirs.times[0, -1]) + _INSTANT_S
        times = times[(first <= times) & (times <= last) & np.isfinite(times)]
        if not len(times):
            return np.full(len(ours.positions), np.inf)
        (our_positions, our_altitudes), (their_positions, their_altitudes) = (
            _at_times(track, self.flights[index].altitudes, times)
            for index, track in ((a, ours), (b, theirs))
        )
        offsets = our_positions - their_positions
        x, y = offsets[..., 0], offsets[..., 1]
        dx, dy = np.diff(x, append=x[:, -1:]), np.diff(y, append=y[:, -1:])
        closest_fraction = np.clip(-(x * dx + y * dy) / np.maximum(dx * dx + dy * dy, 1e-300), 0, 1)
        horizontal = np.hypot(x + closest_fraction * dx, y + closest_fraction * dy)
        z = our_altitudes - their_altitudes
        next_z = np.append(z[1:], z[-1])
        # The smaller of |z| and |next_z|, negated if the two altitudes cross between these times.
        vertical = np.maximum(np.minimum(z, next_z), -np.maximum(z, next_z))
        vertical_gap = vertical - self._contact_height
        horizontal_gap = np.maximum(horizontal - self._contact_distance, 0)
        distance_with_vertical_gap = self._contact_distance + np.hypot(horizontal_gap, vertical_gap)
        return np.where(vertical_gap > 0, distance_with_vertical_gap, horizontal).min(axis=1)


def _one_run(tracks: FlownTracks, run: int) -> FlownTracks:
    return FlownTracks(
        tracks.positions[run : run + 1], tracks.times[min(run, len(tracks.times) - 1)][None]
    )


def _at_times(tracks: FlownTracks, altitudes: Array, times: Array) -> tuple[Array, Array]:
    """Return (F, T, 2) the positions and (T,) the altitudes of tracks that share their times."""
    rows = np.interp(times, tracks.times[0], np.arange(len(altitudes)))
    preceding = rows.astype(int)
    following = np.minimum(preceding + 1, len(altitudes) - 1)
    fractions = rows - preceding
    before = tracks.positions.take(preceding, axis=1)
    after = tracks.positions.take(following, axis=1)
    positions = before + (after - before) * np.repeat(fractions, 2).reshape(-1, 2)
    climbs = altitudes[following] - altitudes[preceding]
    return positions, altitudes[preceding] + climbs * fractions

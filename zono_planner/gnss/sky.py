"""The satellites' positions and clocks at any time, from almanac or ephemeris records."""

from collections.abc import Collection, Iterable

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array, Indices
from zono_planner.gnss.orbits import Orbit, OrbitTable, rotate
from zono_planner.gnss.systems import EARTH_RATE, LIGHT_SPEED, SYSTEMS

Klobuchar = tuple[float, ...]
"""The coefficients of the ionosphere model that GPS broadcasts: α₀ to α₃, then β₀ to β₃."""

_FOREVER_S = 2.0**34
"""A GPS time that is centuries beyond any in use."""
_TRAVEL_TIMES_S = np.array([[0.065], [0.14]])
"""The shortest and longest travel time of a signal.

A satellite's position at transmission is interpolated linearly between its positions for these two
travel times. The result is accurate to 1 mm.
"""
_CENTRAL_DIFFERENCE_S = np.array([[-0.5], [0.5]])
"""Two time offsets that are one second apart, so the change between them is a rate."""


class Sky:
    """The S satellites that have a healthy orbit record, sorted by name. Times are GPS seconds.

    At each instant, a satellite's position comes from its valid record with the nearest reference
    time. If that record is unhealthy, the satellite has no position. Among records with the same
    reference time, an unhealthy one is preferred, and otherwise the last one given.
    """

    def __init__(
        self, orbits: Iterable[Orbit], *, is_almanac: bool, ionosphere: Klobuchar | None = None
    ) -> None:
        self.is_almanac = is_almanac
        self.ionosphere = ionosphere
        self._orbits = _without_repeats(orbits)
        self.names = tuple(sorted({orbit.satellite for orbit in self._orbits if orbit.healthy}))
        self._orbits = [orbit for orbit in self._orbits if orbit.satellite in self.names]
        self._table = OrbitTable(self._orbits)
        self._healthy = np.array([orbit.healthy for orbit in self._orbits], dtype=bool)
        # For each orbit record, the index of its satellite in `names`.
        self._satellite_of_record = np.searchsorted(
            self.names, [orbit.satellite for orbit in self._orbits]
        )
        self._start, self._end = self._validity()
        # Each key combines a record's satellite and start time in one sorted number. A single
        # `searchsorted` then finds the current record of every satellite.
        self._search_keys = self._satellite_of_record * _FOREVER_S + self._start

    @property
    def span(self) -> tuple[float, float]:
        """The earliest and the latest reference time of all the records."""
        return float(self._table.toe.min()), float(self._table.toe.max())

    def only_constellations(self, systems: str) -> "Sky":
        """Return the sky with only some constellations, given by their letters, as in "GE"."""
        return self.only_satellites({name for name in self.names if name[0] in systems})

    def only_satellites(self, names: Collection[str]) -> "Sky":
        """Return the sky with only the named satellites."""
        kept = (orbit for orbit in self._orbits if orbit.satellite in names)
        return Sky(kept, is_almanac=self.is_almanac, ionosphere=self.ionosphere)

    def joined(self, newer: "Sky") -> "Sky":
        """Return the records of both skies, with the ionosphere model of `newer` if it has one."""
        ionosphere = newer.ionosphere or self.ionosphere
        return Sky(self._orbits + newer._orbits, is_almanac=self.is_almanac, ionosphere=ionosphere)

    def ages(self, time: float) -> Array:
        """Return the seconds since each satellite's reference time, or NaN if it has no record."""
        return self._current_records(time)[1]

    def positions(self, times: ArrayLike) -> Array:
        """Return ECEF positions: (T, S, 3) for T times, or (S, 3) for one time.

        A satellite with no usable record gives NaN.
        """
        return self._table.positions(*self._current_records(times))

    def positions_at_transmission(self, receiver: Array, time: float) -> Array:
        """Return where the satellites were (S, 3) when they sent the signals received at `time`.

        `receiver` and the results are in the ECEF frame of `time`, so the distance to each
        satellite is its range. The travel times come from that geometry and not from pseudoranges,
        so the receiver's clock error has no effect.
        """
        record_indices, ages = self._current_records(time)
        # The positions at the latest and at the earliest possible time of transmission.
        late, early = self._table.positions(record_indices[None], ages - _TRAVEL_TIMES_S)
        for ecef, travel_s in zip((late, early), _TRAVEL_TIMES_S, strict=True):
            ecef[:, 0], ecef[:, 1] = rotate(ecef[:, 0], ecef[:, 1], EARTH_RATE * travel_s)
        travel_s = np.linalg.norm(late - receiver, axis=1, keepdims=True) / LIGHT_SPEED
        shortest, longest = _TRAVEL_TIMES_S
        return late + (early - late) * ((travel_s - shortest) / (longest - shortest))

    def clock_offsets(self, time: float) -> Array:
        """Return each satellite's clock offset in seconds, with relativity and group delay.

        It is positive if the clock is ahead of its constellation's time.
        """
        return self._table.clock_offsets(*self._current_records(time))

    def velocities(self, time: float) -> Array:
        """Return (S, 3) ECEF velocities at the transmission of signals that arrive at `time`."""
        record_indices, ages = self._current_records(time)
        before, after = self._table.positions(
            record_indices[None], ages - _TRAVEL_TIMES_S.mean() + _CENTRAL_DIFFERENCE_S
        )
        return after - before

    def clock_drifts(self, time: float) -> Array:
        """Return the rate of change of each of the `clock_offsets`."""
        record_indices, ages = self._current_records(time)
        before, after = self._table.clock_offsets(
            record_indices[None], ages + _CENTRAL_DIFFERENCE_S
        )
        return after - before

    def _current_records(self, times: ArrayLike) -> tuple[Indices, Array]:
        """Return each satellite's record index (..., S) and its age, which is NaN if unusable."""
        time = np.asarray(times, dtype=float)[..., None]
        satellite_indices = np.arange(len(self.names))
        record_indices = (
            np.searchsorted(self._search_keys, satellite_indices * _FOREVER_S + time, side="right")
            - 1
        )
        has_started = (record_indices >= 0) & (
            self._satellite_of_record[record_indices] == satellite_indices
        )
        is_usable = (
            has_started & self._healthy[record_indices] & (time <= self._end[record_indices])
        )
        return record_indices, np.where(is_usable, time - self._table.toe[record_indices], np.nan)

    def _validity(self) -> tuple[Array, Array]:
        """Return the first and the last time at which each record is used."""
        toe = self._table.toe
        if self.is_almanac:
            start, end = np.zeros_like(toe), np.full_like(toe, _FOREVER_S)
        else:
            systems = [SYSTEMS[orbit.satellite[0]] for orbit in self._orbits]
            start = np.maximum(toe - [system.valid_before for system in systems], 0)
            end = toe + [system.valid_after for system in systems]
        # The next record takes over halfway between the reference times, or when this one expires.
        handover = np.minimum((toe[:-1] + toe[1:]) / 2, end[:-1])
        is_same_satellite = self._satellite_of_record[:-1] == self._satellite_of_record[1:]
        start[1:] = np.where(is_same_satellite, np.maximum(start[1:], handover), start[1:])
        return start, end


def look_angles(local: Array) -> tuple[Array, Array]:
    """Return azimuth, clockwise from north, and elevation of east-north-up vectors (..., 3)."""
    east, north, up = np.moveaxis(local, -1, 0)
    return np.arctan2(east, north) % (2 * np.pi), np.arctan2(up, np.hypot(east, north))


def _without_repeats(orbits: Iterable[Orbit]) -> list[Orbit]:
    """Return one record for each satellite and reference time, sorted. An unhealthy record wins."""
    chosen: dict[tuple[str, float], Orbit] = {}
    for orbit in orbits:
        key = (orbit.satellite, orbit.toe)
        if chosen.setdefault(key, orbit).healthy:
            chosen[key] = orbit
    return [chosen[key] for key in sorted(chosen)]

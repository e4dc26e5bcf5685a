"""The true track of an antenna, against which a receiver's log is checked."""

from dataclasses import dataclass

import numpy as np

from zono_planner.arrays import Array
from zono_planner.settings.sections import Origin
from zono_planner.world.frame import LocalFrame

_SAME_TIME_S = 0.05
"""A sample of the track that is this close to the requested time counts as simultaneous."""
_MAX_GAP_S = 2.0
"""Positions are not interpolated between samples that are further apart."""


@dataclass(frozen=True, eq=False)
class Track:
    """Positions at increasing GPS times. A single sample describes an antenna that never moves."""

    times: Array
    places: Array
    """(N, 3) latitude, longitude and height above the ellipsoid."""
    velocities: Array | None = None
    """(N, 3) east, north and up."""

    def at(self, time: float) -> tuple[Origin, Array] | None:
        """Return the position and the velocity, or None if no sample is near `time`.

        The type `Origin` is used here for any latitude, longitude and height. An unknown velocity
        is NaN.
        """
        if len(self.times) == 1:
            return self._position(0), np.zeros(3)
        next_index = int(np.clip(np.searchsorted(self.times, time), 1, len(self.times) - 1))
        begin, end = self.times[next_index - 1 : next_index + 1]
        nearest_index = next_index - 1 if time - begin < end - time else next_index
        offset_s = time - self.times[nearest_index]
        is_in_short_gap = begin < time < end <= begin + _MAX_GAP_S
        if not (abs(offset_s) <= _SAME_TIME_S or is_in_short_gap):
            return None
        velocity = self._velocity(nearest_index)
        if abs(offset_s) > _SAME_TIME_S:
            fraction = (time - begin) / (end - begin)
            earlier, later = self._velocity(next_index - 1), self._velocity(next_index)
            velocity = (1 - fraction) * earlier + fraction * later
        frame = LocalFrame(self._position(nearest_index))
        displacement = offset_s * self._mean_velocity(next_index - 1, next_index)
        lon, lat, height = frame.to_geodetic(displacement)
        return Origin(lat, lon, height), velocity

    def _position(self, index: int) -> Origin:
        return Origin(*self.places[index].tolist())

    def _mean_velocity(self, first: int, last: int) -> Array:
        start, end = LocalFrame(self._position(first)), LocalFrame(self._position(last))
        moved = start.from_ecef(end.origin_ecef)
        return moved / (self.times[last] - self.times[first])

    def _velocity(self, index: int) -> Array:
        """Return a sample's velocity: as given, or else by central differences.

        The result is NaN if the antenna moved and the neighbouring samples are too far apart.
        """
        if self.velocities is not None:
            return self.velocities[index]
        first, last = max(index - 1, 0), min(index + 1, len(self.times) - 1)
        velocity = self._mean_velocity(first, last)
        is_known = self.times[last] - self.times[first] <= 2 * _MAX_GAP_S or not velocity.any()
        return velocity if is_known else np.full(3, np.nan)

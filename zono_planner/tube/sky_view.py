"""Computes the directions to satellites, by interpolating in a table of satellite positions.

A window is the time between two rows of the table. Window 0 begins at the scenario's start time.
Positions are east (x) and north (y) of the map's origin, and up from the flight altitude.
"""

import cython
import numpy as np
from cython.cimports.libc.math import floor, sqrt

from zono_planner.plans.scenario import Scenario
from zono_planner.timescales import gps_seconds

# The length of a window, in seconds.
WINDOW_S = 16.0
# The extra windows tabulated after those asked for, so that the table is rebuilt less often.
WINDOWS_AHEAD = 40
# A margin on each line of sight, in radians. It covers the signal's travel time, the orbit's
# curvature within a window, and the use of one line of sight for all points near (x, y).
ANGLE_SLACK = 5e-5


class SkyView:
    """Lines of sight from the flight altitude. Times are seconds after the scenario's start time.

    Each window has a list of the satellites that are healthy and near or above the elevation mask
    at both its ends. A slot is an index into that list. Positions are interpolated linearly within
    a window, which puts a line of sight in error by a few µrad.

    `table` holds every satellite's local position at the ends of `window_count`
    windows, from the window numbered `first_window` on.
    """

    def __init__(
        self, scenario: Scenario, altitude: float | None = None, window_s: float = WINDOW_S
    ) -> None:
        self.scenario, self.window_s = scenario, window_s
        self.altitude = scenario.settings.altitude if altitude is None else altitude
        self.satellite_count = len(scenario.sky.names)
        self.mask_sine = np.sin(np.radians(scenario.settings.gnss.elevation_mask_deg))
        self.first_window = self.window_count = 0
        self.ensure_covers(0.0, 0.0)

    def ensure_covers(self, start: float, end: float) -> None:
        """Make sure that the table holds the times from `start` to one second after `end`."""
        first, last = self.window_at(start), self.window_at(end + 1)
        if self.first_window <= first and last < self.first_window + self.window_count:
            return
        self.first_window, self.window_count = first, last - first + 1 + WINDOWS_AHEAD
        times = self.window_s * np.arange(first, first + self.window_count + 1)
        ecef = self.scenario.sky.positions(gps_seconds(self.scenario.time) + times)
        local = self.scenario.city.frame.from_ecef(ecef) - (0, 0, self.altitude)
        # The method `bound_direction` applies the exact mask at the aircraft's position. Here the
        # mask's sine is lowered by 0.01, which allows for an aircraft up to 200 km from the origin.
        # The floor of 0.005 keeps every listed satellite above the horizon at the origin.
        # An unhealthy satellite has a NaN position, so it fails this test.
        is_high = local[..., 2] > max(self.mask_sine - 0.01, 0.005) * np.linalg.norm(local, axis=-1)
        is_listed = is_high[: self.window_count] & is_high[1:]
        self.table = np.ascontiguousarray(local)
        self.listed_counts = is_listed.sum(axis=1).astype(np.intp)
        # Each row holds the indices of the window's listed satellites first, and then the rest.
        self.listed_indices = np.ascontiguousarray(np.argsort(~is_listed, axis=1, kind="stable"))

    def covers(self, time: float) -> bool:
        """Return whether the table holds a time."""
        return (
            self.first_window * self.window_s
            <= time
            < (self.first_window + self.window_count) * self.window_s
        )

    def window_at(self, time: float) -> int:
        """Return the number of the window that holds `time`."""
        return cython.cast(cython.Py_ssize_t, floor(time / self.window_s))

    def listed_count(self, window: int) -> int:
        """Return how many satellites a window lists: none, if it is not in the table."""
        return (
            self.listed_counts[window - self.first_window]
            if 0 <= window - self.first_window < self.window_count
            else 0
        )

    def satellite(self, window: int, slot: int) -> int:
        """Return the index in the `Sky` of the satellite in one slot of a window's list."""
        return self.listed_indices[window - self.first_window, slot]

    def look_at_slot(self, window: int, slot: int, x: float, y: float, time: float) -> None:
        """Set `east`, `north` and `up` to the unit vector from (x, y) to a listed satellite."""
        self._look(window, self.satellite(window, slot), x, y, time)

    def look_at(self, satellite: int, x: float, y: float, time: float) -> None:
        """Like `look_at_slot`, for a satellite's index in the `Sky` and any time in the table."""
        self._look(self.window_at(time), satellite, x, y, time)

    def _look(self, window: int, s: int, x: float, y: float, time: float) -> None:
        k, fraction = window - self.first_window, time / self.window_s - window
        east = (1 - fraction) * self.table[k, s, 0] + fraction * self.table[k + 1, s, 0] - x
        north = (1 - fraction) * self.table[k, s, 1] + fraction * self.table[k + 1, s, 1] - y
        up = (1 - fraction) * self.table[k, s, 2] + fraction * self.table[k + 1, s, 2]
        scale = 1 / sqrt(east * east + north * north + up * up)
        self.east, self.north, self.up = scale * east, scale * north, scale * up

    def bound_direction(self, window: int, slot: int, x: float, y: float) -> bool:
        """Bound the direction to a satellite from near (x, y), over a whole window.

        The direction is given as a run, as in "rise over run": the line of sight's horizontal
        displacement per metre of height. This method sets the centre (`run_x`, `run_y`) and the
        radius `run_drift` of a disc that contains the run throughout the window.

        Return whether the satellite stays above the mask.
        """
        self.look_at_slot(window, slot, x, y, window * self.window_s)
        x0, y0, up = self.east / self.up, self.north / self.up, self.up
        self.look_at_slot(window, slot, x, y, (window + 1) * self.window_s)
        x1, y1, up = self.east / self.up, self.north / self.up, min(up, self.up)
        self.run_x, self.run_y = (x0 + x1) / 2, (y0 + y1) / 2
        moved = sqrt((x1 - x0) * (x1 - x0) + (y1 - y0) * (y1 - y0))
        # The run is at most 0.5 * `moved` from the centre. A 10% margin makes that factor 0.55.
        self.run_drift = 0.55 * moved + ANGLE_SLACK / (up * up)
        return up >= self.mask_sine + ANGLE_SLACK

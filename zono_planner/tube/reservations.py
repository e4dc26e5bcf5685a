"""The tubes of other aircraft, in a spatial hash over position and time.

A tube is a sequence of polygons that hold an aircraft's position, and a cross-section is one such
polygon. A sweep is the convex hull of two consecutive cross-sections.
"""

from typing import Any

import cython
import numpy as np
from cython.cimports.libc.math import floor
from numpy.typing import ArrayLike, NDArray

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.tube.cross_section import AXES, MAX_CROSS_SECTION_RADIUS_M, CrossSection

# The side of a cell of the hash, in metres.
CELL_M = 128.0
# The number of buckets in the hash table.
TABLE_SIZE = 1 << 16
# Each sweep's interval of time is widened by this many seconds at both ends, for rounding errors.
TIME_MARGIN_S = 1e-6
# A sweep that is this wide, in metres, is rejected as corrupt.
MAX_SWEEP_WIDTH_M = 8 * MAX_CROSS_SECTION_RADIUS_M
# The columns of `sweeps` that bound a sweep in east, north, time and altitude. The
# docstring of `Reservations` lists all the columns.
WEST, SOUTH, EAST, NORTH = 0, 4, 8, 12
START, END, BOTTOM, TOP = 16, 17, 18, 19


def _cell_index(value: float, cell_size: float) -> int:
    return cython.cast(cython.Py_ssize_t, floor(value / cell_size))


def _hash(i: int, j: int, t: int) -> int:
    """Return the bucket of cell (i, j) and time slice t. The factors are arbitrary primes."""
    return (i * 7919 + j * 104729 + t * 15485863) & (TABLE_SIZE - 1)


class Reservations:
    """The sweeps of other aircraft, with the separation that must be kept from them.

    Two aircraft must be over `separation` metres apart horizontally, or over `vertical_separation`
    metres vertically. The hash divides time into slices of `slice_s` seconds.

    Each sweep is one row of `sweeps`. Columns 0 to 7 are its least projections on the eight `AXES`
    (the normals of a 16-gon's sides), and 8 to 15 its greatest, both widened by `separation`.
    Axis 0 is east and axis 4 is north. Columns 16 and 17 are its first and last time. Columns 18
    and 19 are its lowest and highest altitude, widened by `vertical_separation`.

    Each bucket has a linked list, whose first link is in `heads`. A row of `links` holds three
    indices: of a sweep, of the tube that owns it, and of the next link.
    """

    def __init__(self, separation: float, vertical_separation: float, slice_s: float) -> None:
        self.separation, self.vertical_separation = separation, vertical_separation
        self.slice_s = slice_s
        self.names: list[str] = []
        self.active = np.zeros(0, dtype=np.uint8)
        self.heads = np.empty(0, dtype=np.intp)
        self.sweeps, self.links = np.empty((0, 20)), np.empty((0, 3), dtype=np.intp)
        self.sweep_count = self.link_count = 0
        # The least and greatest projections on `AXES` of the hull that `conflict` is testing.
        self.query_min, self.query_max = [0.0] * 8, [0.0] * 8

    def add(self, name: str, tube: Array, times: Array, altitudes: Array | float) -> int:
        """Reserve a tube of N+1 polygons, each with its altitude and its earliest and latest time.

        The shapes are (N+1, corners, 2) for `tube` and (N+1, 2) for `times`. Return the tube's
        index, as used by `conflict` and `set_active`.
        """
        step = np.arange(max(len(tube) - 1, 1))
        next_step = np.minimum(step + 1, len(tube) - 1)
        sweep_corners = np.hstack([tube[step], tube[next_step]])
        if not np.ptp(sweep_corners, axis=1).max() < MAX_SWEEP_WIDTH_M:
            raise InputError(f"the tube of {name!r} is not finite, or far wider than any plan's")
        if not np.ptp(times, axis=1).max() < 86_400:
            raise InputError(f"the times of {name!r} are not finite, or span over a day")
        if not self.names:
            self.heads = np.full(TABLE_SIZE, -1, dtype=np.intp)
        self.names.append(name)
        self.active = np.append(self.active, np.uint8(1))
        projections = np.moveaxis(sweep_corners, 1, 0) @ AXES.T
        times = np.column_stack(
            [times[step, 0] - TIME_MARGIN_S, times[next_step, 1] + TIME_MARGIN_S]
        )
        altitude_bounds = np.sort(
            np.broadcast_to(altitudes, len(tube))[np.column_stack([step, next_step])]
        )
        altitude_bounds = altitude_bounds + self.vertical_separation * np.array([-1, 1])
        rows = np.hstack(
            [
                projections.min(axis=0) - self.separation,
                projections.max(axis=0) + self.separation,
                times,
                altitude_bounds,
            ]
        )
        first = self.sweep_count
        self.sweep_count += len(rows)
        self.sweeps = _with_room(self.sweeps, self.sweep_count)
        np.asarray(self.sweeps)[first : self.sweep_count] = rows
        for sweep in range(first, self.sweep_count):
            self._link(sweep, len(self.names) - 1)
        return len(self.names) - 1

    def _link(self, sweep: int, tube_index: int) -> None:
        """Enter a sweep in the list of every cell and time slice that it overlaps."""
        for t in range(
            _cell_index(self.sweeps[sweep, START], self.slice_s),
            _cell_index(self.sweeps[sweep, END], self.slice_s) + 1,
        ):
            for i in range(
                _cell_index(self.sweeps[sweep, WEST], CELL_M),
                _cell_index(self.sweeps[sweep, EAST], CELL_M) + 1,
            ):
                for j in range(
                    _cell_index(self.sweeps[sweep, SOUTH], CELL_M),
                    _cell_index(self.sweeps[sweep, NORTH], CELL_M) + 1,
                ):
                    link, bucket = self.link_count, _hash(i, j, t)
                    if link == self.links.shape[0]:
                        self.links = _with_room(self.links, link + 1)
                    self.links[link, 0], self.links[link, 1] = sweep, tube_index
                    self.links[link, 2], self.heads[bucket] = self.heads[bucket], link
                    self.link_count += 1

    def set_active(self, tube_index: int, active: bool) -> None:
        """Withdraw a tube, or put it back."""
        if not 0 <= tube_index < len(self.names):
            raise IndexError(f"there is no reservation {tube_index}")
        self.active[tube_index] = active

    def conflict(
        self, a: CrossSection, b: CrossSection, start: float, end: float, bottom: float, top: float
    ) -> int:
        """Return the index of a tube that comes too near the hull of two cross-sections, or −1.

        The hull is occupied from time `start` to `end`, at altitudes from `bottom` to `top`.
        """
        if self.link_count == 0:
            return -1
        self.query_bottom, self.query_top = bottom, top
        for k in range(8):
            centre_a = a.axis_x[k] * a.x + a.axis_y[k] * a.y
            centre_b = a.axis_x[k] * b.x + a.axis_y[k] * b.y
            self.query_min[k] = min(centre_a - a.half_widths[k], centre_b - b.half_widths[k])
            self.query_max[k] = max(centre_a + a.half_widths[k], centre_b + b.half_widths[k])
        for t in range(_cell_index(start, self.slice_s), _cell_index(end, self.slice_s) + 1):
            for i in range(
                _cell_index(self.query_min[0], CELL_M), _cell_index(self.query_max[0], CELL_M) + 1
            ):
                for j in range(
                    _cell_index(self.query_min[4], CELL_M),
                    _cell_index(self.query_max[4], CELL_M) + 1,
                ):
                    link = self.heads[_hash(i, j, t)]
                    while link >= 0:
                        tube_index = self.links[link, 1]
                        if self.active[tube_index] and self._overlaps_query(
                            self.links[link, 0], start, end
                        ):
                            return tube_index
                        link = self.links[link, 2]
        return -1

    def _overlaps_query(self, sweep: int, start: float, end: float) -> bool:
        """Return whether a sweep overlaps the queried hull in time, altitude and on every axis."""
        if end < self.sweeps[sweep, START] or start > self.sweeps[sweep, END]:
            return False
        if (
            self.query_top < self.sweeps[sweep, BOTTOM]
            or self.query_bottom > self.sweeps[sweep, TOP]
        ):
            return False
        for k in range(8):
            if (
                self.query_max[k] < self.sweeps[sweep, k]
                or self.query_min[k] > self.sweeps[sweep, 8 + k]
            ):
                return False
        return True


def _with_room(table: ArrayLike, rows: int) -> NDArray[Any]:
    """Return the table, or a copy twice as long as needed if it has too few rows."""
    old = np.asarray(table)
    if len(old) >= rows:
        return old
    new = np.empty((2 * rows, old.shape[1]), dtype=old.dtype)
    new[: len(old)] = old
    return new

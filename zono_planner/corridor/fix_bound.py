"""A bound on the horizontal error of the position fix that a GNSS receiver computes by itself.

The receiver has no map, so it uses signals with multipath, and may track a blocked satellite by a
reflection alone. The bound was checked against recorded GNSS data, but real errors can be larger.

A "support" is the bound on the error's component along one direction, as in a support function.
"""

from functools import lru_cache, partial

import numpy as np
from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.corridor.least_squares import LeastSquaresBound
from zono_planner.plans.scenario import Scenario
from zono_planner.tube.cross_section import AXES

WINDOW_S = 16.0
"""Time is divided into consecutive windows of this length, and one bound covers each window.
The value must equal `tube.sky_view.WINDOW_S`."""
_CACHED_ALTITUDES = 32


class FixErrorBound:
    """Computes the bound for one scenario. It keeps caches, so use it from one thread at a time.

    Times are seconds after the setting `gnss.time`. The bound is infinite where the unblocked
    satellites give no fix, and means nothing inside a building.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._bound_at_altitude = lru_cache(_CACHED_ALTITUDES)(partial(LeastSquaresBound, scenario))

    def supports(
        self,
        points: ArrayLike,
        altitude: float,
        start_s: ArrayLike = 0.0,
        end_s: ArrayLike | None = None,
        within: ArrayLike = 0.0,
    ) -> Array:
        """Return the bound in metres at each point, along each of the 8 horizontal `AXES`.

        `points` is (n, 2), and the result is (n, 8). The bound holds from `start_s` to `end_s`, for
        an antenna up to `within` metres from the point. Each of these three is a scalar or (n,).
        """
        positions = np.reshape(points, (-1, 2))
        discs = np.column_stack([positions, np.broadcast_to(within, len(positions))]).astype(float)
        starts = np.broadcast_to(start_s, len(positions))
        ends = starts if end_s is None else np.broadcast_to(end_s, len(positions))
        is_valid = np.isfinite(discs.sum(axis=1) + starts + ends) & (starts <= ends)
        supports = np.zeros((len(positions), len(AXES)))
        supports[~is_valid] = np.inf
        if not is_valid.any():
            return supports
        bound = self._bound_at_altitude(float(altitude))
        earliest, latest = starts[is_valid].min(), ends[is_valid].max()
        bound.sky.ensure_covers(earliest, latest)  # Tabulates the satellites' positions.
        for window in range(int(earliest // WINDOW_S), int(latest // WINDOW_S) + 1):
            window_start_s = window * WINDOW_S
            rows = np.flatnonzero(
                is_valid & (starts < window_start_s + WINDOW_S) & (ends >= window_start_s)
            )
            if len(rows):
                middle_s = window_start_s + WINDOW_S / 2
                # In place, each row of `supports` becomes the maximum over the windows so far.
                bound.update_max_supports(discs, rows, window, middle_s, supports)
        return supports

    def radii(
        self,
        points: ArrayLike,
        altitude: float,
        start_s: ArrayLike = 0.0,
        end_s: ArrayLike | None = None,
        within: ArrayLike = 0.0,
    ) -> Array:
        """Return the greatest of each point's `supports`, in metres, with shape (n,)."""
        return self.supports(points, altitude, start_s, end_s, within).max(axis=1)

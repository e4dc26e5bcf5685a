"""The base class of the guidance laws, which the aircraft and the simulators call.

A planned flight is a sequence of points, called stations, which are numbered from 0 to `steps`. An
epoch is one step of the Kalman filter.
"""

import cython
import numpy as np

from zono_planner.arrays import Array


class Guidance:
    """Follows one planned flight. Each subclass implements one guidance law.

    At each epoch, call `update_from_prediction` after the filter's prediction, to choose the
    `station`. Call `update_from_correction` after the filter's correction, to set the `progress`.
    Then ask for the `commands`. Each of these takes the filter's state vector, `estimate`, which
    must have at least `state_count` entries.

    The attributes say where on the flight the aircraft is. Distances are counted in stations.

    - `progress` is the station that has been reached, with a fraction between stations. It stops at
      the last station.
    - `overshoot` is how far the aircraft is past the last station.
    - `progress_at_last_prediction` is the progress before this epoch's measurements.
    - `stations_flown_in_step` is the distance flown in this epoch. A slow aircraft takes more
      measurements per station, so a pseudorange bias would pull its estimate further. To prevent
      this, the filter multiplies the pseudoranges' weights by this distance.
    - `station` is the station whose planned choice of satellites the filter uses in this epoch.
    - `forecast_station` is the station whose wind forecast applies now.
    """

    def __init__(self, steps: int, state_count: int) -> None:
        self.steps, self.state_count = steps, state_count
        self.seek(0.0)

    def seek(self, progress: float) -> None:
        """Jump to a given progress, as at the start or after a change of plan."""
        self.set_progress(progress)

    def set_progress(self, progress: float) -> None:
        """Jump to a given progress, limited to 0..`steps`.

        The .pxd file declares this as a C method, so Python code must call `seek` instead.
        """
        self.progress = min(progress, self.steps) if progress > 0 else 0.0
        self.progress_at_last_prediction, self.stations_flown_in_step, self.overshoot = (
            self.progress,
            1.0,
            0.0,
        )
        self.station = self.forecast_station = cython.cast(cython.Py_ssize_t, self.progress)

    def update_from_prediction(self, estimate: Array) -> None:
        """Begin an epoch: choose the `station` from the estimate before the measurements."""
        self._check(estimate)
        self.on_prediction(estimate)

    def update_from_correction(self, estimate: Array) -> None:
        """Set `progress` from the estimate after the measurements."""
        self._check(estimate)
        self.on_correction(estimate)

    @property
    def is_finished(self) -> bool:
        """Whether the last station has been reached."""
        return self.progress >= self.steps

    def commands(self, estimate: Array) -> Array:
        """Return the airspeed and the turn rate for the epoch that begins now."""
        self._check(estimate)
        if self.is_finished:
            raise IndexError(f"no command at station {self.progress:g}, where the flight ends")
        return np.array([self.command_component(estimate, 0), self.command_component(estimate, 1)])

    def _check(self, estimate: Array) -> None:
        if len(estimate) < self.state_count:
            raise IndexError(
                f"the guidance law needs {self.state_count} states, not {len(estimate)}"
            )

    # A subclass overrides these three. Compiled loops call them directly.

    def on_prediction(self, estimate: Array) -> None:
        """Do the work of `update_from_prediction`, without its size check."""

    def on_correction(self, estimate: Array) -> None:
        """Do the work of `update_from_correction`, without its size check."""

    def command_component(self, estimate: Array, i: int) -> float:
        """Return the airspeed (i = 0) or the turn rate (i = 1). A NaN estimate gives NaN."""
        return 0.0

"""Checks that a GNSS receiver delivers an epoch for every step of the Kalman filter."""

from collections import deque

import numpy as np

from zono_planner.health import Health, Level

_WINDOW_EPOCHS = 50
"""The number of recent epochs over which losses are counted."""
_MIN_EPOCHS = 6
_WARNING_LOSS, _ERROR_LOSS = 0.05, 0.2
"""The fractions of lost epochs above which a warning and an error, respectively, are reported."""


class EpochRate:
    """Compares the time stamps of recent epochs with the period that was asked for."""

    def __init__(self, period_s: float) -> None:
        self._requested_period_s = period_s
        self._stamps_s: deque[float] = deque(maxlen=_WINDOW_EPOCHS)
        self._observed_period_s = 0.0
        """The receiver's measurement period: the shortest of the last few gaps between epochs."""
        self.lost_fraction = 0.0
        """The fraction of the receiver's recent epochs that did not arrive."""

    @property
    def has_no_epochs(self) -> bool:
        """Whether no time stamp has been recorded yet."""
        return not self._stamps_s

    def add(self, stamp_s: float) -> None:
        """Record the GNSS time stamp of an epoch."""
        self._stamps_s.append(stamp_s)
        if len(self._stamps_s) >= _MIN_EPOCHS:
            gaps_s = np.abs(np.diff(self._stamps_s))
            newest_gaps_s = gaps_s[-(_MIN_EPOCHS - 1) :]
            self._observed_period_s = newest_gaps_s.min()
            periods_per_gap = np.round(gaps_s / max(gaps_s.min(), self._requested_period_s))
            lost_count = np.maximum(periods_per_gap - 1, 0).sum()
            # Divide by at least a full window, so that one early loss is not a large fraction.
            self.lost_fraction = float(lost_count / max(lost_count + len(gaps_s), _WINDOW_EPOCHS))

    def fault(self) -> Health | None:
        """Return what is wrong with the rate, or None."""
        advice = "The cable may be too slow for the data: raise the baud rate"
        if self._observed_period_s > 1.2 * self._requested_period_s:
            return Health(
                Level.ERROR,
                f"the receiver measures every {self._observed_period_s:.2g} s,"
                f" but the filter's step, model.dt, is {self._requested_period_s:g} s",
            )
        for max_loss, level in ((_ERROR_LOSS, Level.ERROR), (_WARNING_LOSS, Level.WARN)):
            if self.lost_fraction > max_loss:
                return Health(level, f"over {max_loss:.0%} of the epochs are lost. {advice}")
        return None

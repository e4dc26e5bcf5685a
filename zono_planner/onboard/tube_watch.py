"""Checking the rest of a flight again on board, when satellites go missing or the map changes.

The tube is the predicted set of positions, which depends on the satellites in use. A signal is a
satellite's pseudorange or range rate. A gap is an interval in which a signal that the plan relies
on is missing. The gap is open until the signal returns. A station is the index of a state along the
planned route. The certifier predicts a tube and checks that it is safe.
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from zono_planner.onboard.batches import StepMeasurements
from zono_planner.onboard.tracker import FlightTracker
from zono_planner.plans.gaps import ALL_SATELLITES, RATE_SUFFIX, Gap, Gaps
from zono_planner.plans.plan import Refusal
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.plans.splice import with_first_steps_replaced

if TYPE_CHECKING:
    from zono_planner.tube.certifier import Certifier

_NO_MAP_PROBLEM = "the tube cannot be predicted again without a map"
_REPEATED_LOSS_WINDOW_NS = 5 * NS_PER_SECOND
"""Two pseudorange messages lost within this time are treated as the start of a lasting outage.

An isolated loss is recorded as a gap of only one filter step.
"""
_RECHECK_INTERVAL_NS = NS_PER_SECOND
"""How often an unsafe tube is checked again, once all the missing signals have returned."""


class TubeWatch:
    """Records the gaps in the signals, and predicts the tube as if the open gaps never end."""

    def __init__(self) -> None:
        self.gaps = Gaps()
        self.problem = ""
        """Why the plan is not known to be safe, or "" if it is safe."""
        self._certifier: Certifier | None = None
        self._is_check_due = False
        self._last_check_ns = self._last_loss_ns = 0

    @property
    def is_unsafe(self) -> bool:
        """Whether the tube was predicted again, and failed a check."""
        return self.problem not in ("", _NO_MAP_PROBLEM)

    def start_plan(self) -> None:
        """Begin to watch a new plan. If any gap is recorded, the plan is checked again."""
        self.problem, self._is_check_due = "", bool(self.gaps.items)

    def set_certifier(self, certifier: "Certifier | None") -> None:
        """Set the certifier for the present map and satellite orbits.

        A change of certifier makes a check due. The first certifier does so only if a gap is
        recorded, since the planner has already checked the plan with no gaps.
        """
        if certifier is not self._certifier:
            self._is_check_due |= self._certifier is not None or bool(self.gaps.items)
            self._certifier = certifier

    def record(
        self, batch: StepMeasurements, unusable: frozenset[str], tracker: FlightTracker
    ) -> None:
        """Update the gaps with the measurements of one filter step.

        `unusable` names the signals that the plan relies on, but that are missing or rejected.
        """
        assert tracker.scheduled is not None
        time_ns = batch.time_ns
        # A lost message matters only if the plan relies on a signal that it would have held.
        if batch.pseudoranges is None and unusable:
            is_isolated_loss = time_ns - self._last_loss_ns > _REPEATED_LOSS_WINDOW_NS
            self._last_loss_ns = time_ns
            if is_isolated_loss:
                gap = Gap(ALL_SATELLITES, time_ns, time_ns + tracker.scheduled.period_ns)
                self.gaps, self._is_check_due = Gaps((*self.gaps.items, gap)), True
                return
        missing = _with_wildcards(unusable, batch)
        if missing != set(self.gaps.still_missing):
            # Open and close gaps to match `missing`, and forget those that ended before the flight.
            self.gaps = self.gaps.updated(time_ns, missing, tracker.scheduled.start_ns)
            self._is_check_due = True

    def check(
        self,
        time_ns: int,
        tracker: FlightTracker,
        satellites: Sequence[str],
        last_station: int | None,
    ) -> None:
        """Predict the tube again if that is due, up to `last_station` or else to the end.

        `satellites` names all the satellites in the ephemeris.

        A safe result replaces the tracker's flight, so that the filter uses the pseudorange
        variances of the new prediction.
        """
        have_signals_returned = self.gaps.items and not self.gaps.still_missing
        has_interval_passed = time_ns >= self._last_check_ns + _RECHECK_INTERVAL_NS
        is_recheck_due = self.is_unsafe and have_signals_returned and has_interval_passed
        if not (self._is_check_due or is_recheck_due):
            return
        self._is_check_due, self._last_check_ns = False, time_ns
        if self._certifier is None:
            self.problem = _NO_MAP_PROBLEM
            return
        assert tracker.scheduled is not None
        # Mark each satellite as unused at the stations that the aircraft passed without its signal.
        flight_with_gaps = self.gaps.applied_to(
            tracker.scheduled.flight, tracker.station_at, time_ns
        )
        station, missing_now = tracker.station_at(time_ns), self.gaps.missing_now(satellites)
        result = self._certifier.repredict(
            flight_with_gaps, station, missing_now, until=last_station
        )
        if isinstance(result, Refusal):  # The certifier found the tube unsafe.
            self.problem = f"the plan is no longer safe: {result.message}"
        else:
            # The new prediction stops at `last_station`. Keep the old one for the later stations.
            updated = (
                result
                if last_station is None
                else with_first_steps_replaced(flight_with_gaps, result)
            )
            tracker.scheduled, self.problem = tracker.scheduled.with_flight(updated), ""


def _with_wildcards(unusable: frozenset[str], batch: StepMeasurements) -> frozenset[str]:
    """Return the missing signals, with a wildcard if all ranges or all range rates are missing."""
    measured = batch.pseudoranges.value if batch.pseudoranges else {}
    if unusable and not measured:
        return frozenset([ALL_SATELLITES])
    missing_rates = {name for name in unusable if name.endswith(RATE_SUFFIX)}
    if missing_rates and all(np.isnan(item.range_rate) for item in measured.values()):
        return (unusable - missing_rates) | {ALL_SATELLITES + RATE_SUFFIX}
    return unusable

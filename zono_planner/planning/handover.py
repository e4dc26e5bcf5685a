"""Replacing a flight in the air: where the aircraft switches, and how the two flights are joined.

A flight has one row, or station, for each step of the model. Its tube is the set of positions that
the aircraft may occupy at each row. `Certifier.repredict` recomputes the tube and checks it.

The new flight has a head and a tail. The head is copied from the old flight, and ends at the row
where the aircraft switches. The tail continues from that row.

Under `guidance: timed` the aircraft keeps an exact schedule. Under `guidance: path` it only follows
the route, and `Flight.times` holds the earliest and the latest time at which it may reach each row.
Times are seconds after `Plan.time`.
"""

import math
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from zono_planner.errors import InputError
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Refusal
from zono_planner.plans.splice import same_tube, spliced, without_first_steps
from zono_planner.tube.certifier import Certifier

_ROUNDING_S = 1e-6


class Handover:
    """The rows of an old flight from `first_row` to `switch_row`, which the new flight copies.

    The new flight begins at `start_s`, or by default at the old flight's departure. `first_row` is
    the last row that the aircraft has certainly reached by then. The route must not change before
    `min_switch_s`, so `switch_row` is the first row whose earliest time is `min_switch_s` or later.

    `progress` is the fractional row that the aircraft has reached at `start_s`, if known. Under
    `guidance: path`, the rows before it are dropped, and the other rows get new times.
    """

    def __init__(
        self, certifier: Certifier, old: Flight, min_switch_s: float, start_s: float | None,
        progress: float | None,
    ) -> None:  # fmt: skip
        self._certifier, self._dt = certifier, certifier.settings.model.dt
        start_s = old.departure if start_s is None else start_s
        end_s = old.timeline(self._dt).latest[-1]
        if not (math.isfinite(start_s) and -math.inf < min_switch_s <= end_s + _ROUNDING_S):
            raise InputError(
                f"{old.name!r} cannot switch flights at {min_switch_s:g} s: its flight ends at"
                f" {end_s:g} s"
            )
        if old.times is None:  # Under `guidance: timed` the clock alone gives the row.
            progress = None
        self._old = old if progress is None else self._retimed_from(old, progress, start_s)
        timeline = self._old.timeline(self._dt)
        too_early_count = int(timeline.earliest.searchsorted(min_switch_s - _ROUNDING_S))
        self.switch_row = min(too_early_count, self._old.steps)
        passed_count = int(timeline.latest.searchsorted(start_s + _ROUNDING_S, "right"))
        self.first_row = min(max(passed_count - 1, 0), self.switch_row) if progress is None else 0

    def _retimed_from(self, old: Flight, progress: float, start_s: float) -> Flight:
        """Return the flight from the last row passed, given the `progress` at `start_s`."""
        if not 0 <= progress <= old.steps:
            raise InputError(f"progress must be from 0 to {old.steps} stations, not {progress}")
        row = int(progress)
        initial_uncertainty = self._certifier.uncertainty_at(old, row, wind=old.winds[row])
        vehicle = self._certifier.settings.vehicle
        min_ground_speed = max(
            vehicle.speed - self._certifier.settings.peak_wind, 0.1 * vehicle.speed
        )
        # Even against the peak wind, the aircraft passed `row` at most this long before `start_s`.
        max_elapsed_s = (progress - row) * vehicle.speed * self._dt / min_ground_speed
        remaining = without_first_steps(old, row, initial_uncertainty, self._dt)
        # Allow for passing `row` between `start_s - max_elapsed_s` and one step after `start_s`.
        return self._certifier.retimed(
            remaining, departure=start_s - max_elapsed_s, window_s=max_elapsed_s + self._dt
        )

    def recheck_head(
        self, satellites: Collection[str], excluded: Collection[str], others: Sequence[Flight]
    ) -> Flight | Refusal:
        """Check the head's rows again, and return `head_source`, the flight to copy them from.

        The map, the satellite orbits or the traffic (`others`) may have changed. Return a refusal
        if the rows are now unsafe, and the whole old flight if their tube is unchanged. Otherwise
        return a recomputed flight that ends at `switch_row`.

        `satellites` names all satellites. The check uses only those that the old flight uses in
        these rows and that are not `excluded`.
        """
        old = self._old
        # `bias_bounds` has a column for each satellite. It is >= 0 where the satellite is used, and
        # NaN elsewhere.
        is_used = old.bias_bounds[self.first_row + 1 : self.switch_row + 1] >= 0
        in_use = {old.satellites[column] for column in np.flatnonzero(is_used.any(axis=0)).tolist()}
        all_excluded = (set(satellites) - in_use).union(excluded)
        checked = self._certifier.repredict(
            old, self.first_row, all_excluded, others, until=self.switch_row
        )
        return old if isinstance(checked, Flight) and same_tube(old, checked) else checked

    def tail_on_old_route(
        self, head_source: Flight, excluded: Collection[str], others: Sequence[Flight]
    ) -> Flight | Refusal:
        """Return the old route from `switch_row` on, with a tube for the present wind forecast."""
        initial_uncertainty = self._certifier.uncertainty_at(head_source, self.switch_row)
        tail = without_first_steps(self._old, self.switch_row, initial_uncertainty, self._dt)
        earliest_switch_s = float(head_source.timeline(self._dt).earliest[self.switch_row])
        tail = replace(tail, departure=earliest_switch_s)
        if tail.times is not None:
            # Under `guidance: path` the route is the same in any wind, so use the present forecast.
            times = tail.times + (tail.departure - tail.times[0, 0])
            forecast = self._certifier.settings.wind.forecast
            tail = replace(tail, times=times, winds=np.tile(forecast, (tail.steps + 1, 1)))
        return self._certifier.repredict(tail, 0, excluded, others)

    def whole_flight(self, head_source: Flight, tail: Flight | Refusal) -> Flight | Refusal:
        """Return the head, copied from `head_source`, followed by `tail`, or the tail's refusal."""
        if isinstance(tail, Refusal):
            return tail
        whole = spliced(head_source, self.switch_row, tail)
        initial_uncertainty = self._certifier.uncertainty_at(
            head_source, self.first_row, wind=whole.winds[self.first_row]
        )
        return without_first_steps(whole, self.first_row, initial_uncertainty, self._dt)

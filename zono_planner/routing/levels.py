"""The altitudes at which one flight may cruise, and the climbs and descents between them.

Cython compiles this module, with the types in `levels.pxd`.
"""

import numpy as np

from zono_planner.arrays import Array
from zono_planner.settings.sections import Settings
from zono_planner.tube.layers import band_edges

INFINITE_DISTANCE = float("inf")
ALTITUDE_CHANGE_COST = 0.01
"""The cost of a metre of climb or descent, in metres of route. It keeps a route from changing
altitude needlessly."""


class Levels:
    """The altitudes of a trip from the altitude `start` to the altitude `goal`, in metres.

    - `cruise` holds the cruise levels: the only altitudes at which a route may fly level.
    - `layers` holds the altitudes at which the search has a 2D obstacle map. They are the cruise
      levels, plus the altitude of the start or goal if that is above or below every cruise level.
    - `band_edges` holds the boundaries of the altitude bands. The safety check has one obstacle map
      for each band.
    - `step_length` is the distance flown through the air in one time step of the model.
    """

    def __init__(self, settings: Settings, start: float, goal: float) -> None:
        self.start, self.goal = start, goal
        cruise = sorted(set(settings.levels or (start, goal)))
        low, high = min(start, goal, *cruise), max(start, goal, *cruise)
        self.cruise = np.array(cruise, dtype=float)
        self.layers = np.array(sorted({low, high, *cruise}), dtype=float)
        edges = band_edges(settings)
        self.band_edges = np.union1d(edges[(low < edges) & (edges < high)], self.layers)
        (climb_rate, sink_rate), dt = settings.rounded_climb_limits, settings.model.dt
        self.climb_per_step, self.sink_per_step = climb_rate * dt, sink_rate * dt
        self.step_length = settings.vehicle.speed * dt
        self.climb_weight = settings.search.climb_cost

    def is_cruise(self, altitude: float) -> bool:
        """Return whether a route may fly level at an altitude."""
        return self._has_cruise_within(altitude, altitude)

    def _has_cruise_within(self, low: float, high: float) -> bool:
        for n in range(self.cruise.shape[0]):  # noqa: SIM110 (In Cython, `any` needs the GIL.)
            if low <= self.cruise[n] <= high:
                return True
        return False

    def layer_below(self, altitude: float) -> int:
        """Return the index of the layer at or just below an altitude."""
        layer = self.layers.shape[0] - 1
        while layer > 0 and self.layers[layer] > altitude:
            layer -= 1
        return layer

    def layer_above(self, altitude: float) -> int:
        """Return the index of the layer at or just above an altitude."""
        layer = self.layer_below(altitude)
        return layer + 1 if self.layers[layer] < altitude else layer

    def altitude_change_cost(self, start: float, end: float) -> float:
        """Return the cost of a change of altitude, in metres of route."""
        return self.climb_weight * max(end - start, 0.0) + ALTITUDE_CHANGE_COST * abs(end - start)

    def distance_to_change_altitude(self, start: float, end: float) -> float:
        """Return the metres of flight that a change of altitude takes at the full rate."""
        steps = max((end - start) / self.climb_per_step, (start - end) / self.sink_per_step)
        return steps * self.step_length

    def altitude_after(
        self, start: float, direction: int, length: float, is_backward: bool
    ) -> float:
        """Return the altitude after `length` metres of going up (1) or down (−1) at the full rate.

        The change stops at the next band edge. `is_backward` is for a search from the goal, in
        which going up means that the aircraft descends, and so uses the sink rate.
        """
        # Keep 1.5 steps spare for rounding: half a step as the length is rounded to whole steps,
        # and one step as the duration of the change is rounded up.
        steps = length / self.step_length - 1.5
        is_climb = (direction > 0) != is_backward
        change = steps * (self.climb_per_step if is_climb else self.sink_per_step)
        last = self.band_edges.shape[0] - 1
        for n in range(last + 1):
            if direction > 0 and self.band_edges[n] > start:
                return min(self.band_edges[n], start + change)
            if direction < 0 and self.band_edges[last - n] < start:
                return max(self.band_edges[last - n], start - change)
        return start

    def allows(self, start: float, end: float, length: float) -> bool:
        """Return whether a path of `length` metres may lead from one altitude to another.

        The path must be long enough for the change of altitude. If a cruise level lies between the
        two altitudes, any further length is flown at that level.

        If no cruise level lies between them, the length also has an upper limit, which prevents
        long, nearly level flight away from the cruise levels. The limit is a little more than the
        shortest flight from `start` to a cruise level and on to `end`.
        """
        low, high = min(start, end), max(start, end)
        if low < high:
            # `altitude_after` keeps 1.5 steps spare for rounding. Require slightly less, so that
            # its results pass despite floating-point error. Each band edge crossed adds one step.
            rounding_steps = 1.49
            for n in range(self.band_edges.shape[0]):
                rounding_steps += low < self.band_edges[n] < high
            if (
                length
                < self.distance_to_change_altitude(start, end) + rounding_steps * self.step_length
            ):
                return False
        if self._has_cruise_within(low, high):
            return True
        distance_via_cruise = INFINITE_DISTANCE
        for n in range(self.cruise.shape[0]):
            level = self.cruise[n]
            distance_via_cruise = min(
                distance_via_cruise,
                self.distance_to_change_altitude(start, level)
                + self.distance_to_change_altitude(level, end),
            )
        return length <= 1.2 * distance_via_cruise + 4 * self.step_length

    def profile(self, start: float, end: float, steps: int) -> Array | None:
        """Return (steps + 1,) altitudes from `start` to `end`, or None if the steps are too few.

        The change is made at the full rate, and a step ends at each band edge. If `steps` is more
        than the change needs, the extra steps are flown level, at the highest cruise level on the
        way. If there is no such level, the extra steps make the slope to the first band edge
        gentler.
        """
        if start == end:
            return np.full(steps + 1, start)
        edges = np.asarray(self.band_edges)
        crossed = edges[(edges > min(start, end)) & (edges < max(start, end))]
        breakpoints = np.concatenate([[start], crossed if end > start else np.flip(crossed), [end]])
        rate = self.climb_per_step if end > start else self.sink_per_step
        # The factor just under 1 keeps floating-point error from adding a step.
        step_counts = np.ceil(abs(np.diff(breakpoints)) / rate * (1 - 1e-12)).astype(int)
        extra_steps = steps - step_counts.sum()
        if extra_steps < 0:
            return None
        is_cruise_level = np.isin(breakpoints, self.cruise)
        if is_cruise_level.any():
            highest = np.where(is_cruise_level, breakpoints, -np.inf).argmax()
            breakpoints = np.insert(breakpoints, highest, breakpoints[highest])
            step_counts = np.insert(step_counts, highest, extra_steps)
        else:
            step_counts[0] += extra_steps
        return np.interp(np.arange(steps + 1), np.append(0, step_counts.cumsum()), breakpoints)

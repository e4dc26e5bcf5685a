"""An aircraft's recent estimates, and a prediction of its motion from them."""

import cmath
from collections import deque
from dataclasses import dataclass

import numpy as np

from zono_planner.arrays import Array
from zono_planner.model.motion import advance
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.onboard.tracker import PlanProgress
from zono_planner.plans.scheduled_flight import NS_PER_SECOND

_MAX_AGE_NS = 2 * NS_PER_SECOND
"""An estimate older than this is stale."""
_MEAN_WINDOW_NS = 2 * NS_PER_SECOND
"""The airspeed, the turn rate and the climb rate are averaged over this time."""
_ARC_WINDOW_NS = 8 * NS_PER_SECOND
"""The track over the ground is fitted over this time, which evens out the gusts."""


@dataclass(frozen=True, eq=False)
class ObservedState:
    """An aircraft's state estimate, as the ground station receives it."""

    time_ns: int
    state: Array
    """East, north and yaw."""
    speed_and_turn_rate: Array
    """Airspeed and turn rate."""
    wind: Array
    """East and north, in m/s."""
    altitude: float | None
    uncertainty: Uncertainty | None
    """The bound on the estimate's error, which is needed to plan from this state. None while the
    aircraft flies a plan.
    """
    settling_ns: int = 0
    """How long an unbroken run of estimates must last before a plan may start from it.
    This gives the filter time to converge.
    """
    progress: PlanProgress | None = None
    """Which plan the aircraft is flying, and how far along it the aircraft is."""

    @property
    def velocity(self) -> complex:
        """The velocity over the ground, east + i north."""
        return cmath.rect(self.speed_and_turn_rate[0], self.state[2]) + complex(*self.wind)


class MotionHistory:
    """The recent estimates.

    A run is an unbroken sequence of them. A new run begins after a gap in time, when the
    aircraft stops flying a plan, or when `restart_settling_time` is called.
    """

    def __init__(self) -> None:
        self._recent: deque[ObservedState] = deque(maxlen=1000)
        self._run_began_ns = 0

    def add(self, observed: ObservedState) -> None:
        """Add an estimate, unless it is a repeat. A gap or a jump back in time begins a new run."""
        recent, last = self._recent, self.last
        if last and last.time_ns == observed.time_ns:
            return
        if not (last and 0 < observed.time_ns - last.time_ns < _MAX_AGE_NS):
            recent.clear()
            self._run_began_ns = observed.time_ns
        elif last.uncertainty is None and observed.uncertainty is not None:
            # The aircraft sends `uncertainty` only while it has no plan, so it has just stopped
            # flying one.
            self._run_began_ns = observed.time_ns
        recent.append(observed)
        while recent[0].time_ns <= observed.time_ns - _ARC_WINDOW_NS:
            recent.popleft()

    def restart_settling_time(self) -> None:
        """Begin a new run, so that the filter has time to converge after the motion changes."""
        self._run_began_ns = self.last.time_ns if self.last else 0

    @property
    def last(self) -> ObservedState | None:
        """The last estimate, however old."""
        return self._recent[-1] if self._recent else None

    def last_if_fresh(self, now_ns: int) -> ObservedState | None:
        """Return the last estimate, unless it is stale."""
        last = self.last
        return last if last and abs(now_ns - last.time_ns) < _MAX_AGE_NS else None

    @property
    def has_settling_time_passed(self) -> bool:
        """Whether the present run has lasted `settling_ns`, so that a plan may start from it."""
        last = self.last
        return last is not None and last.time_ns - self._run_began_ns >= last.settling_ns

    @property
    def mean_speed_and_turn_rate(self) -> Array:
        """The recent mean of the airspeed and the turn rate, since one estimate is noisy."""
        samples = self._estimates_in_last(_MEAN_WINDOW_NS)
        mean: Array = np.mean([observed.speed_and_turn_rate for observed in samples], axis=0)
        return mean

    @property
    def climb_rate(self) -> float:
        """The recent mean rate of climb, in m/s, or 0 if the altitude is not known."""
        first, last = self._estimates_in_last(_MEAN_WINDOW_NS)[0], self._recent[-1]
        if first is last or first.altitude is None or last.altitude is None:
            return 0.0
        return (last.altitude - first.altitude) / ((last.time_ns - first.time_ns) / NS_PER_SECOND)

    def predict(self, time_ns: int, dt: float) -> Array:
        """Return east, north, yaw, airspeed and turn rate at a later time.

        The airspeed and the turn rate are held constant. `dt` is the integration step, in seconds.
        """
        last, rates = self._recent[-1], self.mean_speed_and_turn_rate
        ahead_s, state = (time_ns - last.time_ns) / NS_PER_SECOND, last.state
        steps = max(round(ahead_s / dt), 1)
        for _ in range(steps):
            state = advance(state, rates, ahead_s / steps)
        position = state[:2] + ahead_s * last.wind
        return np.array([*position, state[2], *rates])

    def predict_arc(self, time_ns: int) -> tuple[complex, float, float]:
        """Return the position, the course and the curvature at a later time, over the ground.

        The prediction follows the arc that best fits the aircraft's recent courses.
        """
        last = self._recent[-1]
        run_duration_ns = last.time_ns - self._run_began_ns
        samples = self._estimates_in_last(max(run_duration_ns, _MEAN_WINDOW_NS))
        velocities = np.array([observed.velocity for observed in samples])
        times_s = (
            np.array([observed.time_ns - last.time_ns for observed in samples]) / NS_PER_SECOND
        )
        distances = np.cumsum(np.abs(velocities) * np.diff(times_s, prepend=times_s[0]))
        courses = np.unwrap(np.angle(velocities))
        curvature, course = 0.0, float(courses[-1])
        if distances[-1] > 0:
            curvature, course = np.polyfit(distances - distances[-1], courses, 1).tolist()
        distance_ahead = abs(last.velocity) * (time_ns - last.time_ns) / NS_PER_SECOND
        turn = curvature * distance_ahead
        chord = cmath.rect(distance_ahead * float(np.sinc(turn / (2 * np.pi))), course + turn / 2)
        return complex(*last.state[:2]) + chord, course + turn, curvature

    def _estimates_in_last(self, window_ns: int) -> list[ObservedState]:
        oldest_ns = self._recent[-1].time_ns - window_ns
        return [observed for observed in self._recent if observed.time_ns > oldest_ns]

"""The integrity monitor: it reports missing signals, and excludes faulty satellites.

A signal is one measurement from a satellite: "G02" names G02's pseudorange, and "G02.rate" its
range rate. A satellite's bias bound is the largest multipath error expected in its pseudorange.

Satellites are tested in pairs. Take the difference between the innovations of two satellites, and
subtract the most that bounded errors such as multipath can explain. The rest, in standard
deviations, is the pair's score. The score is −∞ if the two satellites cannot be compared.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, field
from enum import StrEnum

import numpy as np

from zono_planner.arrays import Array, Indices, Mask
from zono_planner.onboard.observation import ErrorBound, Observation
from zono_planner.onboard.pairs import KNOWN_CLOCK, PairTest, score_threshold
from zono_planner.plans.gaps import RATE_SUFFIX
from zono_planner.plans.timeline import Timeline

FALSE_ALARM_RATE = 1e-7
"""The greatest probability of an alarm in an epoch that has no fault."""
READMISSION_S = 10.0
"""Seconds for which an excluded satellite must pass every test before it is used again."""

_DIVERGED_EPOCHS = 5
"""The filter has diverged if most satellites fail their tests for this many epochs in a row."""
_TYPICAL_SINE = 0.6
"""A typical sin(elevation).

An error in height changes each range by sin(elevation) times that error. An unknown receiver clock
absorbs the common part, so the test allows only for that error times |sin(elevation) − this value|.
"""


class AlarmCause(StrEnum):
    """The cause of an alarm, where no satellite is at fault."""

    NONE = ""
    COMPASS = "the compass is off by more than vehicle.compass_error_deg"
    WIND = "the wind differs from the forecast by more than wind.error and wind.gust allow"


class Punctuality(StrEnum):
    """Whether the aircraft is on time, for a plan that gives each point an interval of time."""

    ON_TIME = ""
    EARLY = "the aircraft reached this point of the route earlier than the plan allows"
    LATE = "the aircraft reached this point of the route later than the plan allows"

    @classmethod
    def of(
        cls, timeline: Timeline, progress: float, earliest_s: float, latest_s: float
    ) -> "Punctuality":
        """Return whether the aircraft is early, late or on time.

        `progress` is a fractional index into the route's points. The aircraft reached it at some
        time from `earliest_s` to `latest_s`.
        """
        if not latest_s >= timeline.earliest[math.floor(progress)] - 1e-6:
            return cls.EARLY
        next_index = min(int(progress) + 1, len(timeline.latest) - 1)
        return cls.ON_TIME if earliest_s <= timeline.latest[next_index] else cls.LATE


@dataclass(frozen=True)
class Integrity:
    """The monitor's findings at one epoch."""

    missing: tuple[str, ...] = ()
    """The signals planned for this step but not received. They are also listed in `lost`."""
    excluded: tuple[str, ...] = ()
    """The satellites that failed a test, and have not yet passed for `READMISSION_S` seconds."""
    suspects: tuple[str, ...] = ()
    """Satellites in pairs that disagree, where no third satellite shows which is wrong.

    The filter does not use them in this epoch.
    """
    diverged: bool = False
    """Whether most satellites contradict the estimate. The filter then restarts from a new fix."""
    culprit: AlarmCause = AlarmCause.NONE
    """The alarm's cause if it is the compass or the wind. It is never a satellite."""
    lost: tuple[str, ...] = field(default=(), compare=False)
    """Every signal that went missing and has not returned, even if it is not planned now."""
    schedule: Punctuality = Punctuality.ON_TIME

    @property
    def unusable(self) -> frozenset[str]:
        """The satellites and signals that the filter must not use."""
        return frozenset(self.missing + self.lost + self.excluded + self.suspects)

    @property
    def ok(self) -> bool:
        """Whether all is as planned."""
        has_signal_problem = bool(self.missing or self.excluded or self.suspects)
        is_early_or_late = self.schedule != Punctuality.ON_TIME
        return not (has_signal_problem or self.diverged or self.culprit or is_early_or_late)

    def __str__(self) -> str:
        lists = {"missing": self.missing, "excluded": self.excluded, "suspect": self.suspects}
        parts = [f"{word} {' '.join(names)}" for word, names in lists.items() if names]
        if self.diverged:
            parts.append("the estimate contradicts most satellites")
        return "; ".join(filter(None, [self.culprit, self.schedule, *parts])) or "ok"


@dataclass
class _Exclusion:
    """The record of one excluded satellite."""

    last_failure_s: float
    """When the satellite last failed, or last could not be tested."""
    bias_bound: float
    """The satellite's last planned bias bound. It is kept because a newer plan may give none."""


class Monitor:
    """Tests each epoch's innovations before the filter takes them."""

    def __init__(self, false_alarm_rate: float = FALSE_ALARM_RATE) -> None:
        self.false_alarm_rate = false_alarm_rate
        self.reset()

    def reset(self) -> None:
        """Forget every past epoch and verdict."""
        self._pair_test = PairTest()
        self._lost: set[str] = set()
        self._excluded: dict[str, _Exclusion] = {}
        self._contradicted_epochs = 0

    def check(
        self,
        time: float,
        observation: Observation,
        error: ErrorBound,
        planned: Collection[str] = (),
        slow_sigma: float = 0.0,
        max_height_error: float = 0.0,
    ) -> Integrity:
        """Test one epoch, at a `time` in seconds.

        `error` bounds the error of the predicted estimate that `observation` is based on. `planned`
        names the signals that are expected. `slow_sigma` is the standard deviation of a satellite's
        slowly varying range error. It and `max_height_error` are in metres.
        """
        lost = self._lost.union(planned).difference(observation.received)
        # If a whole satellite is lost, its range rate is not listed as well. The first three
        # characters of "G02.rate" name the satellite.
        self._lost = {
            name for name in lost if not name.endswith(RATE_SUFFIX) or name[:3] not in lost
        }
        bounds = self._bias_bounds(observation)
        # Each row of the Jacobian is the horizontal part of a unit line-of-sight vector.
        elevation_sines = np.sqrt(np.abs(1 - (observation.jacobian**2).sum(axis=1)))
        common_sine = 0 if observation.is_clock_known else _TYPICAL_SINE
        height_biases = max_height_error * np.abs(elevation_sines - common_sine)
        names, scores = self._pair_test.add_and_score(
            observation, bounds + height_biases, error, slow_sigma
        )
        pair_count = int((scores > -np.inf).sum()) // 2  # Each pair is in `scores` twice.
        limit = score_threshold(pair_count, self.false_alarm_rate)

        trusted = np.array([name not in self._excluded for name in names], dtype=bool)
        faulty, suspects = _isolate_faults(names, scores, limit, trusted)
        trusted &= np.array([name not in faulty | suspects for name in names], dtype=bool)
        self._readmit(time, {names[i] for i in _passing(scores, limit, trusted)})
        for name in faulty:
            self._excluded[name] = _Exclusion(time, bounds[observation.names.index(name)])

        failing_count = np.count_nonzero(~trusted & (scores > limit).any(axis=1))
        tested_count = np.count_nonzero(~np.isnan(bounds))
        do_most_fail = failing_count >= 3 and 2 * failing_count >= tested_count
        self._contradicted_epochs = self._contradicted_epochs + 1 if do_most_fail else 0
        return Integrity(
            tuple(sorted(self._lost.intersection(planned))),
            tuple(sorted(self._excluded)),
            tuple(sorted(suspects)),
            self._contradicted_epochs >= _DIVERGED_EPOCHS,
            lost=tuple(sorted(self._lost)),
        )

    def _bias_bounds(self, observation: Observation) -> Array:
        """Return each satellite's bias bound. An excluded one keeps the last bound that it had.

        The bound is NaN if the plan gives none. Such a satellite is not tested.
        """
        bounds = observation.bias_bounds.copy()
        for i, name in enumerate(observation.names):
            if exclusion := self._excluded.get(name):
                if not np.isnan(bounds[i]):
                    exclusion.bias_bound = bounds[i]
                bounds[i] = exclusion.bias_bound
        return bounds

    def _readmit(self, time: float, passing: set[str]) -> None:
        """Readmit the excluded satellites that have passed every test for `READMISSION_S`."""
        for name, exclusion in list(self._excluded.items()):
            if name not in passing:
                exclusion.last_failure_s = time
            elif time - exclusion.last_failure_s >= READMISSION_S:
                del self._excluded[name]


def _isolate_faults(
    names: list[str], scores: Array, limit: float, trusted: Mask
) -> tuple[set[str], set[str]]:
    """Return the faulty satellites and the suspects, by removing the worst pair until none fails.

    The evidence against each satellite of a failing pair is the sum of its squared scores against
    the other satellites. A satellite is faulty if the evidence against it exceeds twice that
    against its partner by more than 3², the square of a 3σ score. If neither stands out in this
    way, both are faulty when most other satellites contradict both. Otherwise both are suspects.
    """
    faulty: set[str] = set()
    suspects: set[str] = set()
    remaining = np.where(trusted[:, None] & trusted, scores, -np.inf)
    while remaining.max(initial=0) > limit:
        pair = list(divmod(int(np.argmax(remaining)), len(names)))
        remaining[pair[0], pair[1]] = remaining[pair[1], pair[0]] = -np.inf
        other_scores = remaining[pair]
        evidence = (np.clip(other_scores, 0, 1e100) ** 2).sum(axis=1)
        peer_counts = (other_scores > -np.inf).sum(axis=1)
        is_outvoted = 2 * (other_scores > limit).sum(axis=1) > np.maximum(peer_counts, 2)
        # A known receiver clock is tested as an extra satellite, last in `names`. If a pair with it
        # fails, blame the real satellite.
        if names[pair[1]] == KNOWN_CLOCK:
            pair.pop()
        elif evidence.max() > 2 * evidence.min() + 3**2:
            pair.pop(int(np.argmin(evidence)))
        is_conclusive = len(pair) == 1 or is_outvoted.all()
        (faulty if is_conclusive else suspects).update(names[i] for i in pair)
        remaining[pair] = remaining[:, pair] = -np.inf
    return faulty, suspects


def _passing(scores: Array, limit: float, trusted: Mask) -> Indices:
    """Return the indices of the satellites that agree with all their trusted peers.

    Peers are satellites that can be compared. A satellite with no trusted peer must agree with all
    its peers.
    """
    peers = scores > -np.inf
    references = np.where((peers & trusted).any(axis=1, keepdims=True), peers & trusted, peers)
    return np.flatnonzero(references.any(axis=1) & ~(references & (scores > limit)).any(axis=1))

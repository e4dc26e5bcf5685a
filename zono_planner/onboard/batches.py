"""Sorting measurements and commands, which arrive in any order, into the filter's steps.

`now_ns` is the node's clock, or 0 until that clock has started. A stamp is the time at which a
value was measured. The two sensors are the GNSS receiver and the compass. A command is the
controller's output: an airspeed and a turn rate.
"""

import statistics
from collections import Counter, deque
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import numpy as np

from zono_planner.arrays import Array
from zono_planner.gnss.measurements import Measurement
from zono_planner.onboard.stamps import StampGate
from zono_planner.plans.scheduled_flight import NS_PER_SECOND

T = TypeVar("T")
GnssEpoch = dict[str, Measurement]
"""The measurement of each satellite, by name."""

_COMMAND_LIFE_STEPS = 5
"""The aircraft is assumed to keep its last command for this many steps."""
_MAX_QUEUED = 1000
_MAX_LAG_NS = NS_PER_SECOND
"""A step does not wait for a sensor that lags the other sensor by more than this."""
_MAX_PLAUSIBLE_DELAY_NS = 60 * NS_PER_SECOND
"""A longer delay means that the stamps are on another clock, as when a ROS bag is replayed."""
_MIN_REWIND_NS = 2 * NS_PER_SECOND
"""A stamp counts as rewound if it is older than the newest stamp by more than this."""
_MIN_REWOUND_STAMPS = 3
"""This many rewound stamps in a row mean that a replayed recording has started again."""


@dataclass(frozen=True, eq=False)
class Stamped(Generic[T]):
    """A value, with the time at which it was measured and the time at which it arrived."""

    time_ns: int
    value: T
    arrival_ns: int


@dataclass(frozen=True, eq=False)
class StepMeasurements:
    """The measurements nearest to the step at `time_ns`."""

    time_ns: int
    pseudoranges: Stamped[GnssEpoch] | None = None
    compass: Stamped[float] | None = None


@dataclass
class _Stream(Generic[T]):
    """The queue of one input."""

    queue: deque[Stamped[T]] = field(default_factory=lambda: deque(maxlen=_MAX_QUEUED))
    stamp_gate: StampGate = field(default_factory=StampGate)
    """Rejects stamps that lie in the future."""
    newest_ns: int = -1
    last_taken_step_ns: int = -1
    """The time of the last step that took a value from this queue."""
    delays_ns: deque[int] = field(default_factory=lambda: deque(maxlen=10))
    """The time from stamp to arrival of each recent value."""
    last_usable_arrival_ns: int = 0
    """0 means never, so an arrival at 0 is stored as 1."""
    problem: str = ""
    """Why the last value could not be used."""
    rewound_count: int = 0
    """The number of rewound stamps in a row."""

    def take(self, step_ns: int, before_ns: int) -> Stamped[T] | None:
        """Remove the values stamped before `before_ns`, and return the one nearest to the step."""
        due = []
        while self.queue and self.queue[0].time_ns < before_ns:
            due.append(self.queue.popleft())
        if due:
            self.last_taken_step_ns = step_ns
        return min(due, key=lambda item: abs(item.time_ns - step_ns), default=None)


class Batcher:
    """Releases a step once all its inputs have arrived, or once they are `wait_ns` overdue.

    Steps lie at `anchor_ns` plus multiples of `period_ns`. `skipped` counts the unusable inputs by
    cause.
    """

    def __init__(self, period_ns: int, wait_ns: int) -> None:
        self.period_ns, self._wait_ns = period_ns, wait_ns
        self.expects_commands: bool | None = None
        """Whether commands are expected, so that a step waits for the previous step's command.

        If None, a step waits only while commands have been arriving.
        """
        self.anchor_ns: int | None = None
        self.last_step_ns: int | None = None
        """The time of the last step that `pop` or `pop_empty` returned."""
        self.skipped: Counter[str] = Counter(late=0, repeated=0, invalid=0)
        self._ranges: _Stream[GnssEpoch] = _Stream()
        self._compass: _Stream[float] = _Stream()
        self._commands: _Stream[Array] = _Stream()
        self._sensors: tuple[_Stream[Any], ...] = self._ranges, self._compass

    @property
    def newest_ns(self) -> int:
        """The latest stamp of any measurement, or 0."""
        return max(self._ranges.newest_ns, self._compass.newest_ns, 0)

    @property
    def sensor_lag_ns(self) -> int:
        """How much later one sensor's readings arrive than the other sensor's.

        It is 0 if the lag is at most half of `wait_ns`, or is over `_MAX_LAG_NS`.
        """
        if not (self._ranges.delays_ns and self._compass.delays_ns):
            return 0
        lag_ns = abs(max(self._ranges.delays_ns) - max(self._compass.delays_ns))
        return lag_ns if self._wait_ns // 2 < lag_ns <= _MAX_LAG_NS else 0

    @property
    def pseudorange_delay_ns(self) -> int:
        """How late the pseudoranges usually arrive, or 0 if their stamps are on another clock."""
        delays_ns = self._ranges.delays_ns
        median_ns = round(statistics.median(delays_ns)) if delays_ns else 0
        return median_ns if median_ns < _MAX_PLAUSIBLE_DELAY_NS else 0

    @property
    def has_rewound(self) -> bool:
        """Whether the stamps have jumped back, and have stayed there."""
        return self._ranges.rewound_count >= _MIN_REWOUND_STAMPS

    def timeout_reasons(self, now_ns: int, timeout_ns: int) -> tuple[str, str]:
        """Return why the pseudoranges have timed out, and why the compass has.

        A reason is empty if that sensor gave a usable value within the last `timeout_ns`.
        """

        def cause(stream: _Stream[Any]) -> str:
            arrival_ns = stream.last_usable_arrival_ns
            is_working = arrival_ns and now_ns - arrival_ns <= timeout_ns
            return "" if is_working else stream.problem or "no messages arrive"

        return cause(self._ranges), cause(self._compass)

    def refuse_pseudoranges(self, problem: str) -> None:
        """Count a pseudorange message that could not be read, and keep the reason."""
        self._skip(self._ranges, "invalid", problem)

    def add_pseudoranges(self, time_ns: int, values: GnssEpoch, now_ns: int) -> None:
        """Queue a GNSS epoch. An empty epoch means that the receiver tracks no satellite."""
        finite = {name: value for name, value in values.items() if np.isfinite(value.pseudorange)}
        if len(finite) < len(values):
            self.skipped["invalid"] += 1
        if finite or not values:
            self._add_measurement(self._ranges, Stamped(time_ns, finite, now_ns))
        else:  # The message's parser gives NaN to a satellite that is listed twice.
            self._ranges.problem = (
                "every range is NaN, or each satellite is listed twice. Send one frequency, L1"
            )

    def add_compass(self, time_ns: int, yaw: float, now_ns: int) -> None:
        """Queue a compass reading."""
        if np.isfinite(yaw):
            self._add_measurement(self._compass, Stamped(time_ns, yaw, now_ns))
        else:
            self._skip(self._compass, "invalid", "its yaw is NaN, marked absent or too uncertain")

    def add_command(self, time_ns: int, inputs: Array, now_ns: int) -> None:
        """Queue a command. `inputs` holds the airspeed and the turn rate."""
        commands = self._commands
        if not np.isfinite(inputs).all():
            return
        is_credible = commands.stamp_gate.admit(time_ns, now_ns, self.period_ns)
        if is_credible and time_ns > commands.newest_ns:
            commands.newest_ns = time_ns
            commands.queue.append(Stamped(time_ns, inputs, now_ns))

    def command(self, step_ns: int) -> Array | None:
        """Return the command for the step that begins at `step_ns`, or None if it is unknown."""
        for item in reversed(self._commands.queue):
            if item.time_ns < step_ns + self.period_ns // 2:
                is_fresh = step_ns - item.time_ns < _COMMAND_LIFE_STEPS * self.period_ns
                return item.value if is_fresh else None
        return None

    def pop(self, now_ns: int) -> StepMeasurements | None:
        """Return the next step, if it is ready."""
        oldest_of_each = [stream.queue[0] for stream in self._sensors if stream.queue]
        if not oldest_of_each:
            return None
        first = min(oldest_of_each, key=lambda item: item.time_ns)
        step_ns = self._step_time_ns(first.time_ns)
        if not (self._is_complete(step_ns) or now_ns >= self._deadline_ns(step_ns, first)):
            return None
        start_ns = step_ns - self.period_ns // 2  # A step takes the stamps of one period round it.
        end_ns = start_ns + self.period_ns
        self.last_step_ns = step_ns
        ranges, compass = self._ranges.take(step_ns, end_ns), self._compass.take(step_ns, end_ns)
        return StepMeasurements(step_ns, ranges, compass)

    def pop_empty(self, until_ns: int) -> StepMeasurements | None:
        """Return the next step as an empty step, so that the filter can still predict.

        Return None if any measurement is queued, or if the step's time plus `sensor_lag_ns` is
        later than `until_ns`.
        """
        if self.last_step_ns is None or self._ranges.queue or self._compass.queue:
            return None
        step_ns = self._step_time_ns(self.last_step_ns + self.period_ns)
        if step_ns > until_ns - self.sensor_lag_ns:
            return None
        self.last_step_ns = step_ns
        return StepMeasurements(step_ns)

    def _deadline_ns(self, step_ns: int, first: Stamped[Any]) -> int:
        """Return when a step stops waiting. `first` is its measurement with the earliest stamp.

        The inputs are due at the step's time plus the delay of `first`. If `first` is from the
        sensor with the shorter delay, the step waits `sensor_lag_ns` longer for the other sensor.
        """
        delay_ns = first.arrival_ns - first.time_ns
        shorter_delay_ns = min(max(stream.delays_ns, default=0) for stream in self._sensors)
        has_shorter_delay = delay_ns <= shorter_delay_ns + self._wait_ns
        lag_ns = self.sensor_lag_ns if has_shorter_delay else 0
        return step_ns + max(delay_ns, 0) + self._wait_ns + lag_ns

    def _add_measurement(self, stream: _Stream[T], item: Stamped[T]) -> None:
        is_rewound = 0 < item.time_ns < stream.newest_ns - _MIN_REWIND_NS
        stream.rewound_count = stream.rewound_count + 1 if is_rewound else 0
        if item.time_ns <= 0:
            self._skip(stream, "invalid", "the stamps are 0")
        elif not stream.stamp_gate.admit(item.time_ns, item.arrival_ns, self.period_ns):
            ahead_s = round((item.time_ns - item.arrival_ns) / NS_PER_SECOND)
            # GPS time is 18 leap seconds ahead of UTC.
            hint = ", as GPS timestamps would be. Use UTC" if 17 <= ahead_s <= 19 else ""
            self._skip(stream, "invalid", f"the stamps are {ahead_s} s ahead of the clock{hint}")
        elif item.time_ns <= stream.newest_ns:
            kind = "repeated" if item.time_ns == stream.newest_ns else "late"
            self._skip(stream, kind, "the stamps do not advance")
        else:
            self._enqueue(stream, item)

    def _enqueue(self, stream: _Stream[T], item: Stamped[T]) -> None:
        stream.newest_ns = item.time_ns
        stream.delays_ns.append(item.arrival_ns - item.time_ns)
        last_ns = self.last_step_ns
        if last_ns is None or item.time_ns >= last_ns + self.period_ns // 2:
            stream.last_usable_arrival_ns, stream.problem = item.arrival_ns or 1, ""
            stream.queue.append(item)
        elif stream.last_taken_step_ns != last_ns:
            # The value came too late for its step. That is a problem only if the last step had
            # nothing from this sensor. Steps wait up to a second (`_MAX_LAG_NS`) for a slow sensor.
            self._skip(stream, "late", "the messages arrive more than 1 s after the other sensor's")

    def _skip(self, stream: _Stream[T], kind: str, problem: str) -> None:
        self.skipped[kind] += 1
        stream.problem = problem

    def _step_time_ns(self, time_ns: int) -> int:
        """Return the time of the nearest step, or of the next if the nearest has been popped."""
        if self.anchor_ns is None:
            self.anchor_ns = self._ranges.queue[0].time_ns if self._ranges.queue else 0
        steps = (time_ns - self.anchor_ns + self.period_ns // 2) // self.period_ns
        step_ns = self.anchor_ns + steps * self.period_ns
        is_popped = self.last_step_ns is not None and step_ns <= self.last_step_ns
        return step_ns + self.period_ns if is_popped else step_ns

    def _is_complete(self, step_ns: int) -> bool:
        """Return whether a step has all its inputs.

        Both sensors must have a stamp near or after the step. If a command is expected, the
        previous step's command must have arrived.
        """
        if min(self._ranges.newest_ns, self._compass.newest_ns) < step_ns - self.period_ns // 4:
            return False
        command_age_ns = step_ns - self._commands.newest_ns
        expects_command = self.expects_commands
        if expects_command is None:
            expects_command = command_age_ns < _COMMAND_LIFE_STEPS * self.period_ns
        if self.last_step_ns is None or not expects_command:
            return True
        # The previous step's command is one period old. Allow half a period of jitter.
        return command_age_ns < 3 * self.period_ns // 2

"""Holds the simulator's clock until every ROS node has published its output for the present step.

A slow node only slows the flight. After `timeout_s` of silence a node has timed out, and the clock
stops waiting for it. The clock waits for it again once it has caught up. While any aircraft's
filter or controller is timed out, the simulator runs the clock no faster than real time.

Names that end in `_ns` are simulated times, and names that end in `_s` are real, monotonic times. A
plan's digest is the hash that identifies it.
"""

import json
import logging
import math
from dataclasses import dataclass, field
from enum import StrEnum, auto

from zono_planner.errors import InputError

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Grant:
    """The planner's permission to run the clock up to `until_ns`.

    It keeps simulated time from running ahead while the planner computes. `plan_digests` maps each
    aircraft's name to the digest of a plan. The clock waits until that aircraft has that plan.
    """

    until_ns: int
    plan_digests: dict[str, str]

    def __str__(self) -> str:
        return json.dumps({"until": self.until_ns, "plans": self.plan_digests})

    @classmethod
    def parse(cls, text: str) -> "Grant":
        """Read a grant from the JSON text that `str` gives."""
        try:
            fields = json.loads(text)
            return cls(int(fields["until"]), dict(fields["plans"]))
        except (ValueError, KeyError, TypeError, OverflowError, RecursionError) as error:
            raise InputError(f"a grant must hold until and plans, not {text!r:.60}") from error


class Awaited(StrEnum):
    """What the simulator is waiting for from one aircraft's nodes."""

    ESTIMATE = auto()
    COMMAND = auto()
    PLAN = auto()


@dataclass
class ControlLoopStatus:
    """The latest outputs of one aircraft's filter and controller, and what is awaited from them."""

    plan_digest: str = ""
    """The digest of the plan that the simulator last received for this aircraft."""
    filter_plan_digest: str | None = None
    """The digest of the plan that the filter last reported having. None before any report."""
    estimate_ns: int = 0
    command_ns: int = 0
    min_awaited_stamp_ns: int = 0
    """The clock waits for outputs with at least this stamp. 0 if none are awaited."""
    expects_command: bool = True
    """Whether the aircraft is flying a plan, so that a command is awaited as well as an estimate.

    It is false before the departure and after the plan's end, when the controller sends nothing.
    """
    timed_out_at_ns: int = 0
    """The stamp that was awaited when the nodes timed out, or 0 if they are not timed out.

    The clock does not wait for this aircraft's nodes until their outputs have reached this stamp.
    """
    timed_out_digest: str | None = None
    """The digest of a plan in the `Grant` that did not reach the aircraft within the timeout."""

    @property
    def latest_output_ns(self) -> int:
        """The latest time with an estimate and, if `expects_command`, also a command."""
        return min(self.estimate_ns, self.command_ns) if self.expects_command else self.estimate_ns

    @property
    def is_awaiting_output(self) -> bool:
        """Whether the filter or the controller has yet to answer the last measurements."""
        return self.latest_output_ns < self.min_awaited_stamp_ns


@dataclass
class Lockstep:
    """The control loops of the fleet, and the planner's grant."""

    timeout_s: float
    control_loops: dict[str, ControlLoopStatus] = field(default_factory=dict)
    grant: Grant | None = None
    _granted_at_s: float = math.inf
    """When the last grant arrived."""
    _blocked_since_s: float = math.inf
    """When the clock began to wait for an aircraft's nodes. Infinite if it waits for none."""

    @property
    def has_timed_out_nodes(self) -> bool:
        """Whether the clock has stopped waiting for some aircraft's filter and controller."""
        return any(loop.timed_out_at_ns for loop in self.control_loops.values())

    def take_grant(self, grant: Grant, wall_s: float) -> None:
        """Store a grant. A busy planner repeats its last grant, to show that it is alive."""
        self.grant, self._granted_at_s = grant, wall_s

    def waiting_for(self, time_ns: int, wall_s: float, *, is_first_step: bool = False) -> str:
        """Describe what keeps the clock from advancing to `time_ns`. Return "" if nothing does.

        `wall_s` is the present real time. There is no timeout at the first step, because the nodes
        may still be starting.
        """
        if self.grant and not is_first_step and wall_s - self._granted_at_s >= self.timeout_s:
            _log.warning("flying on without the planner")
            self.grant = None
        grant = self.grant
        late = {
            name: awaited for name in self.control_loops if (awaited := self._awaited_output(name))
        }
        if not late:
            self._blocked_since_s = math.inf
            return "the planner" if grant and time_ns > grant.until_ns else ""
        self._blocked_since_s = min(self._blocked_since_s, wall_s)
        late_outputs = ", ".join(f"{name}'s {awaited}" for name, awaited in late.items())
        if is_first_step or wall_s - self._blocked_since_s < self.timeout_s:
            return late_outputs
        _log.warning("flying on without %s", late_outputs)
        for name, awaited in late.items():
            loop = self.control_loops[name]
            if awaited is Awaited.PLAN and grant:
                loop.timed_out_digest = grant.plan_digests[name]
            else:
                loop.timed_out_at_ns = loop.min_awaited_stamp_ns
        return self.waiting_for(time_ns, wall_s)

    def _awaited_output(self, name: str) -> Awaited | None:
        """Return which output of an aircraft's nodes is still awaited, if any.

        If the nodes have caught up after a timeout, this also makes the clock wait for them again.
        """
        loop = self.control_loops[name]
        if loop.latest_output_ns >= loop.timed_out_at_ns:
            loop.timed_out_at_ns = 0
        if loop.timed_out_at_ns:
            return None
        if loop.is_awaiting_output:
            return (
                Awaited.ESTIMATE
                if loop.estimate_ns < loop.min_awaited_stamp_ns
                else Awaited.COMMAND
            )
        required_digest = self.grant.plan_digests.get(name) if self.grant else None
        if required_digest in (None, loop.timed_out_digest):
            return None
        simulator_has_plan = loop.plan_digest == required_digest
        filter_has_plan = loop.filter_plan_digest in (None, required_digest)
        return None if simulator_has_plan and filter_has_plan else Awaited.PLAN

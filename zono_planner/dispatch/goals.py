"""The goals of one aircraft. Each has an id, and ends in exactly one outcome.

The plan in force is the plan that the aircraft has accepted.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass
from enum import StrEnum, auto

from zono_planner.health import Level
from zono_planner.plans.scenario import Pose

_MAX_ENDED_GOALS = 16
"""How many ended goals are kept, for clients that missed their final status."""


class GoalState(StrEnum):
    """The state of a goal. The last four states are its outcomes, and are final."""

    PENDING = auto()
    """No plan in force leads to the goal yet."""
    ACTIVE = auto()
    """The plan in force leads to the goal."""
    ARRIVED = auto()
    REFUSED = auto()
    CANCELLED = auto()
    PREEMPTED = auto()

    @property
    def is_final(self) -> bool:
        """Whether the goal has ended."""
        return self not in (GoalState.PENDING, GoalState.ACTIVE)


@dataclass(eq=False)
class Goal:
    """A destination, and any via-points that the route must pass on the way."""

    id: int
    pose: Pose | None
    """The destination, in the frame `map`. None if the goal is invalid, or is a latitude and
    longitude that cannot be converted until the map's origin is known.
    """
    via: tuple[Pose, ...] = ()
    state: GoalState = GoalState.PENDING
    message: str = ""
    """The last status that was published about this goal."""
    is_cancel_requested: bool = False

    def set_state(self, state: GoalState) -> None:
        """Change the state. A goal that has ended cannot change."""
        if self.state.is_final:
            raise RuntimeError(f"goal {self.id} is {self.state}, and cannot become {state}")
        self.state = state

    def arrive(self) -> None:
        """End the goal as arrived. No status is sent, since the `progress` topic shows arrivals."""
        self.set_state(GoalState.ARRIVED)
        self.message = "arrived: it was seen at its goal"


class GoalLog:
    """The goals that are open (pending or active) and those that ended recently, oldest first."""

    def __init__(self, publish: Callable[[Level, str, str, Goal | None], None]) -> None:
        """`publish` is called with the arguments of each call to `publish_status`."""
        self._goals: dict[int, Goal] = {}
        self._publish, self._last_generated_id = publish, 0

    def add(self, wanted_id: int, pose: Pose | None, via: tuple[Pose, ...] = ()) -> Goal:
        """Add a pending goal. If an open goal has `wanted_id`, use the next free id."""
        goal = Goal(wanted_id, pose, via)
        while (other := self.get(goal.id)) and not other.state.is_final:
            goal.id += 1
        self._goals.pop(goal.id, None)
        self._goals[goal.id] = goal
        ended = [other for other in self._goals.values() if other.state.is_final]
        for other in ended[:-_MAX_ENDED_GOALS]:
            self.forget(other)
        return goal

    def unused_id(self, now_ns: int) -> int:
        """Return an id for a goal that came without one: `now_ns`, or the next unused number."""
        self._last_generated_id = max(now_ns, self._last_generated_id + 1)
        while self._last_generated_id in self._goals:
            self._last_generated_id += 1
        return self._last_generated_id

    def publish_status(self, level: Level, status: str, message: str, goal: Goal | None) -> None:
        """Publish a one-word status and a message. `goal` is the goal concerned, if any."""
        if goal:
            goal.message = f"{status}: {message}"
        self._publish(level, status, message, goal)

    def end(
        self, goal: Goal | None, outcome: GoalState, level: Level, status: str, message: str
    ) -> None:
        """Give a goal its outcome, and publish the status that says so."""
        if goal:
            goal.set_state(outcome)
        self.publish_status(level, status, message, goal)

    def preempt(self, goal: Goal | None) -> None:
        """End a goal that a newer one replaces."""
        if goal:
            message = "a newer goal has replaced this one"
            self.end(goal, GoalState.PREEMPTED, Level.OK, "preempted", message)

    def preempt_pending(self, keep: Collection[Goal | None]) -> None:
        """Preempt every pending goal that is not in `keep`."""
        for goal in self.open:
            if goal.state is GoalState.PENDING and goal not in keep:
                self.preempt(goal)

    def forget(self, goal: Goal) -> None:
        """Remove a goal from the log, and publish nothing."""
        del self._goals[goal.id]

    def get(self, goal_id: int) -> Goal | None:
        """Return the goal with an id, if it is known."""
        return self._goals.get(goal_id)

    @property
    def open(self) -> list[Goal]:
        """The goals that have not ended."""
        return [goal for goal in self._goals.values() if not goal.state.is_final]

    @property
    def active(self) -> Goal | None:
        """The goal to which the plan in force leads."""
        return next((goal for goal in self.open if goal.state is GoalState.ACTIVE), None)

    @property
    def newest(self) -> Goal | None:
        """The goal that was added last."""
        return next(reversed(self._goals.values()), None)

    def __str__(self) -> str:
        return " ".join(f"{goal.id}:{goal.state}" for goal in self._goals.values())

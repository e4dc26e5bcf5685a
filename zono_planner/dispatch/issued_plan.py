"""The ground station's state machine for a plan. docs/architecture.md draws the transitions.

The ground station offers a plan to the controller, which is the onboard ROS node that flies plans.
The plan is in force once the controller accepts it. A review is a new safety check of the plan in
force, against the latest map, satellites and traffic.
"""

from dataclasses import dataclass
from enum import Enum, auto

from zono_planner.dispatch.requests import PlanRequest
from zono_planner.plans.scheduled_flight import ScheduledFlight


class PlanState(Enum):
    """What the ground station knows of a plan that it has sent to an aircraft."""

    OFFERED = auto()
    """The controller has yet to answer. The plan's airspace is already reserved."""
    ASSUMED = auto()
    """The aircraft has no known controller. The plan counts as in force, unless a controller
    appears later and refuses it.
    """
    CONFIRMED = auto()
    """The controller has said that the plan is in force."""
    UNSAFE = auto()
    """The plan is in force, and has failed its last review."""
    RETIRED = auto()
    """The plan was refused, replaced or withdrawn."""

    @property
    def is_in_force(self) -> bool:
        """Whether the ground station assumes that the aircraft flies this plan."""
        return self in (PlanState.ASSUMED, PlanState.CONFIRMED, PlanState.UNSAFE)


class PlanEvent(Enum):
    """What moves a plan to another state."""

    NO_CONTROLLER = auto()
    ACCEPTED = auto()
    REFUSED = auto()
    FAILED_REVIEW = auto()
    PASSED_REVIEW = auto()
    SUPERSEDED = auto()
    """The plan has been replaced by another plan, or withdrawn."""


def next_state(state: PlanState, event: PlanEvent) -> PlanState:
    """Return the state after an event. An event that does not apply leaves the state as it is."""
    match state, event:
        case PlanState.OFFERED, PlanEvent.NO_CONTROLLER:
            return PlanState.ASSUMED
        case PlanState.OFFERED | PlanState.ASSUMED, PlanEvent.ACCEPTED:
            return PlanState.CONFIRMED
        case PlanState.OFFERED | PlanState.ASSUMED, PlanEvent.REFUSED:
            return PlanState.RETIRED
        case PlanState.ASSUMED | PlanState.CONFIRMED, PlanEvent.FAILED_REVIEW:
            return PlanState.UNSAFE
        case PlanState.UNSAFE, PlanEvent.PASSED_REVIEW:
            return PlanState.CONFIRMED
        case _, PlanEvent.SUPERSEDED:
            return PlanState.RETIRED
    return state


@dataclass(eq=False)
class IssuedPlan:
    """A plan that has been sent, and the request that it answers."""

    text: str
    """The plan as JSON, exactly as it was sent."""
    scheduled: ScheduledFlight | None
    """The planned flight, with absolute times. None if the message is a withdrawal, which tells the
    aircraft to drop its plan.
    """
    request: PlanRequest
    warning: str = ""
    """Says which part of the request the plan does not fulfil, such as loitering at the goal."""
    keeps_route: bool = False
    """Whether the route is the previous plan's, with only the error bounds and times changed."""
    state: PlanState = PlanState.OFFERED

    def apply_event(self, event: PlanEvent) -> None:
        """Apply an event to the state."""
        self.state = next_state(self.state, event)

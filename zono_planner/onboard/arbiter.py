"""How the controller decides which plan is in force, also after it has restarted.

The ground station offers plans. The controller node answers each offer, and announces the plan in
force, which every other ROS node follows. The filter node, which estimates the aircraft's state,
keeps a copy of that plan, and sends it to a controller that has restarted.

A `ScheduledFlight` is a planned flight with absolute times. A new plan "continues" an old one if it
repeats the old route up to the time `ScheduledFlight.switch_ns`, and differs only from then on.
"""

from typing import NamedTuple, Protocol

from zono_planner.onboard.pilot import Pilot, Reply
from zono_planner.onboard.tracker import FlightPhase
from zono_planner.plans.assumptions import describe_mismatch
from zono_planner.plans.scheduled_flight import ScheduledFlight
from zono_planner.settings.sections import Settings


class Offer(NamedTuple):
    """The JSON text of a plan, and the flight in it.

    A plan with no aircraft is a withdrawal: it cancels the plan in force. Its flight is None.
    """

    text: str
    scheduled_flight: ScheduledFlight | None


class Announcer(Protocol):
    """Publishes the controller's decisions."""

    def announce(self, text: str) -> None:
        """Publish the plan in force."""

    def reply(self, text: str, reply: Reply, cause: str) -> None:
        """Answer the offer that has this text.

        If the plan is refused because its settings differ from the controller's, `cause` says how.
        """


class PlanArbiter:
    """Decides which plan is in force, and drops a plan that the aircraft cannot fly.

    `Pilot` is the class that computes the commands for that plan. It accepts or refuses each offer.
    """

    def __init__(self, pilot: Pilot, settings: Settings, announcer: Announcer) -> None:
        self._pilot, self._settings, self._announcer = pilot, settings, announcer
        self.plan_text = ""
        """The JSON text of the plan in force or of its withdrawal. Empty before the first plan."""
        self.dropped_because = ""
        """The cause given to `drop`. Empty if the last plan was not dropped."""
        self.awaits_filter = True
        """Whether the filter node may still send its copy of a plan from before a restart."""
        self._undecided: Offer | None = None
        """The latest offer, until it has been answered."""
        self._first_plan: Offer | None = None
        """The plan that the flight began with, before any plan that continues it."""

    def receive_offer(self, offer: Offer) -> None:
        """Store an offer from the ground station. `decide` answers it."""
        self._undecided = offer

    def restore(self, offer: Offer | None, now_ns: int) -> None:
        """Adopt the filter node's copy of the plan in force. `offer` is None if it has no copy."""
        self.awaits_filter = False
        if offer is None or self.plan_text:
            return
        # Accept the copy even if its flight has already begun. Refuse it only if it exceeds the
        # vehicle's limits or was made for other settings.
        if self._pilot.reply_to(offer.scheduled_flight, now_ns) not in (
            Reply.LIMITS,
            Reply.SETTINGS,
        ):
            self._adopt(offer, now_ns)

    def drop(self, cause: str) -> None:
        """Withdraw the plan in force. The ground station sees the withdrawal, and plans again."""
        if scheduled_flight := self._pilot.plan_in_force:
            # The time is not used for a withdrawal.
            self._adopt(Offer(scheduled_flight.withdrawal(), None), now_ns=0)
            self.dropped_because = cause

    def rewind(self, now_ns: int) -> None:
        """Return to the flight's first plan, if a simulation's clock has jumped back.

        Nothing changes unless `now_ns` is before the time at which the present plan took over.
        """
        scheduled_flight = self._pilot.plan_in_force
        if scheduled_flight and self._first_plan and now_ns < scheduled_flight.switch_ns:
            self._adopt(self._first_plan, now_ns)

    def decide(self, now_ns: int) -> None:
        """Drop the plan if the aircraft is not where the plan needs it. Answer the latest offer.

        The answer may have to wait for a state estimate, or for the filter node's copy of the plan.
        """
        if self._pilot.tracker.phase is FlightPhase.MISSED:
            # The tube is the region round the route that the plan allows the aircraft to be in.
            self.drop("the aircraft is no longer inside its tube")
        offer = self._undecided
        if offer is None or (self.awaits_filter and not self.plan_text):
            return
        is_in_force = offer.text == self.plan_text
        reply = (
            Reply.ACCEPTED if is_in_force else self._pilot.reply_to(offer.scheduled_flight, now_ns)
        )
        if reply is None:  # The answer must wait for a state estimate.
            return
        self._undecided, cause = None, ""
        if reply is Reply.ACCEPTED and not is_in_force:
            self._adopt(offer, now_ns)
        if reply is Reply.SETTINGS and offer.scheduled_flight:
            cause = describe_mismatch(offer.scheduled_flight.flight.settings, self._settings)
        self._announcer.reply(offer.text, reply, cause)
        if self.plan_text or not offer.scheduled_flight:
            return
        # The departure is the time of the planned state with index 0.
        latest_departure_ns = offer.scheduled_flight.latest_ns(0)
        if now_ns > latest_departure_ns:
            # The plan was refused after its departure time, and no plan is in force. The other
            # nodes may have been following it since before this controller restarted. Withdraw it.
            self._adopt(Offer(offer.scheduled_flight.withdrawal(), None), now_ns)

    def _adopt(self, offer: Offer, now_ns: int) -> None:
        """Put an offer in force, and announce it if it is new."""
        present = self._pilot.plan_in_force
        if not (offer.scheduled_flight and present and offer.scheduled_flight.continues(present)):
            self._first_plan = offer
        if offer.text != self.plan_text:
            self.plan_text, self.dropped_because = offer.text, ""
            self._pilot.adopt(offer.scheduled_flight, now_ns)
            self._announcer.announce(offer.text)

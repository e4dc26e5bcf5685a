"""Subscribes to an aircraft's active plan, which is the plan that the aircraft has accepted.

The planner offers a plan on `flight_plan`. The controller decides whether to accept it, and
publishes the accepted plan on `active_plan`. With no controller, an offer becomes active at once.
On both topics, a plan that lists no aircraft withdraws the flight, and an empty string is ignored.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

from std_msgs.msg import String

from zono_planner.errors import InputError
from zono_planner.formats.plan_file import parse_plan
from zono_planner.plans.scheduled_flight import ScheduledFlight
from zono_planner.ros.node import LATCHED, Node


def parse_scheduled_flight(text: str, aircraft: str, topic: str) -> ScheduledFlight | None:
    """Return an aircraft's flight in a plan file, or None if the plan withdraws the flight."""
    plan = parse_plan(text, topic)
    own_flights = tuple(flight for flight in plan.flights if flight.name == aircraft)
    # Unlike `plan.flights`, `plan.aircraft` includes the aircraft for which planning failed.
    if plan.aircraft and not own_flights:
        raise InputError(f"{topic}: the plan has no flight for {aircraft}")
    return ScheduledFlight(replace(plan, aircraft=own_flights), text) if own_flights else None


class ActivePlanSubscriber:
    """Calls `on_plan` whenever the active plan changes. An unreadable plan is logged and ignored.

    `prefix` is the aircraft's namespace with a final slash, for a node outside that namespace.
    `on_confirmed` is called with the active plan's text each time the controller publishes that
    plan, even if the plan has not changed.
    """

    def __init__(
        self,
        node: Node[Any],
        aircraft: str,
        on_plan: Callable[[ScheduledFlight | None], None],
        prefix: str = "",
        on_confirmed: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._active_plan_text = ""
        self._node, self._aircraft, self._on_plan = node, aircraft, on_plan
        self._on_confirmed, self._has_controller = on_confirmed, False
        node.create_subscription(String, f"{prefix}flight_plan", self._on_offer, LATCHED)
        active = node.create_subscription(
            String, f"{prefix}active_plan", self._on_active_plan, LATCHED
        )
        self._active_topic = active.topic_name

    def _on_offer(self, message: String) -> None:
        if not (self._has_controller or self._node.count_publishers(self._active_topic)):
            self._activate(message.data, "flight_plan")

    def _on_active_plan(self, message: String) -> None:
        self._has_controller = True
        self._activate(message.data, "active_plan")
        if message.data and message.data == self._active_plan_text:
            self._on_confirmed(message.data)

    def _activate(self, text: str, topic: str) -> None:
        if not text or text == self._active_plan_text:
            return
        try:
            self._on_plan(parse_scheduled_flight(text, self._aircraft, topic))
        except InputError as error:
            self._node.get_logger().error(f"{error}. The last good plan stays")
        else:
            self._active_plan_text = text

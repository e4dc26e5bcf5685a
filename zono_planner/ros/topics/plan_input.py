"""Subscribes to the plan in force, which is the plan that an aircraft has accepted.

The planner offers a plan on `flight_plan`. The controller alone decides whether to accept it, and
says on `active_plan` which plan is in force. With no controller, an offer is in force at once. On
both topics, a plan that lists no aircraft withdraws this aircraft's flight. Empty text is ignored.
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
    if plan.aircraft and not own_flights:  # `plan.aircraft` includes the refused aircraft.
        raise InputError(f"{topic}: the plan has no flight for {aircraft}")
    return ScheduledFlight(replace(plan, aircraft=own_flights), text) if own_flights else None


class PlanInput:
    """Calls `on_plan` whenever another plan comes into force. An unreadable plan is only logged.

    `prefix` is the aircraft's namespace with a final slash, for a node outside that namespace.
    `on_confirmed` gets the plan's text on every `active_plan` message for the plan in force, even a
    repeat. Unlike `on_plan`, it is never called without a controller.
    """

    def __init__(
        self,
        node: Node[Any],
        aircraft: str,
        on_plan: Callable[[ScheduledFlight | None], None],
        prefix: str = "",
        on_confirmed: Callable[[str], None] = lambda text: None,
    ) -> None:
        self._text_in_force = ""
        self._node, self._aircraft, self._on_plan = node, aircraft, on_plan
        self._on_confirmed, self._has_controller = on_confirmed, False
        node.create_subscription(String, f"{prefix}flight_plan", self._on_offer, LATCHED)
        active = node.create_subscription(
            String, f"{prefix}active_plan", self._on_active_plan, LATCHED
        )
        self._active_topic = active.topic_name

    def _on_offer(self, message: String) -> None:
        if not (self._has_controller or self._node.count_publishers(self._active_topic)):
            self._put_in_force(message.data, "flight_plan")

    def _on_active_plan(self, message: String) -> None:
        self._has_controller = True
        self._put_in_force(message.data, "active_plan")
        if message.data and message.data == self._text_in_force:
            self._on_confirmed(message.data)

    def _put_in_force(self, text: str, topic: str) -> None:
        if not text or text == self._text_in_force:
            return
        try:
            self._on_plan(parse_scheduled_flight(text, self._aircraft, topic))
        except InputError as error:
            self._node.get_logger().error(f"{error}. The last good plan stays")
        else:
            self._text_in_force = text

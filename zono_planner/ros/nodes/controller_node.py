"""controller_node: computes airspeed and turn-rate commands from the plan and the estimate.

The controller alone decides which plan is in force, and tells the other nodes on `active_plan`.

A plan from the planner is an offer until the controller accepts it. `PlanArbiter` accepts or
refuses it, and `Pilot` computes the commands. A plan is identified by its digest, a hash of its
text. `Pilot.plan_in_force` is the plan in force, parsed and with absolute times.
"""

from time import monotonic
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from std_msgs.msg import String

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.health import Health, Level, Waiting
from zono_planner.onboard.arbiter import Offer, PlanArbiter
from zono_planner.onboard.pilot import Pilot, Reply, StampedCommand
from zono_planner.onboard.tracker import FlightPhase, PlanProgress
from zono_planner.plans.scheduled_flight import digest
from zono_planner.ros import messages
from zono_planner.ros.node import LATCHED, OK, RELIABLE, WARN, Node, run
from zono_planner.ros.schemas import CONTROLLER, ControllerNodeSettings
from zono_planner.ros.topics.estimate_input import subscribe_to_estimates
from zono_planner.ros.topics.heartbeat import Heartbeat
from zono_planner.ros.topics.plan_input import parse_scheduled_flight

_FILTER_WAIT_S = 3.0
"""How long after its start the node waits to hear from the filter whether a plan is in force."""
_UNKNOWN_GOAL_ID = "0"
_HEALTH_BY_PHASE = {
    FlightPhase.NO_PLAN: Health(Level.OK, "waiting for a plan"),
    FlightPhase.WAITING: Health(Level.OK, "waiting for the departure"),
    # The class `Waiting` is a `Health` whose warning is logged as INFO, since the wait is normal.
    FlightPhase.RESUMING: Waiting(Level.WARN, "waiting for an estimate, to go on with the plan"),
    FlightPhase.EN_ROUTE: Health(Level.OK, "flying"),
    FlightPhase.HOLDING: Health(Level.OK, "holding"),
    FlightPhase.ENDED: Health(Level.WARN, "the plan has ended, so no commands are sent"),
    FlightPhase.MISSED: Health(Level.WARN, "the aircraft is not on its plan"),
}


class ControllerNode(Node[ControllerNodeSettings]):
    """Flies one aircraft, which is named by the namespace."""

    def __init__(self, **options: Any) -> None:
        super().__init__(CONTROLLER, **options)
        settings = self.config.settings
        self._pilot = Pilot(settings, self.config.node_parameters.stale_steps)
        self._arbiter = PlanArbiter(self._pilot, settings, self)
        self._started_s, self._last_estimate_ns = monotonic(), 0
        self._goal_id = _UNKNOWN_GOAL_ID
        """The id of the plan's goal. The heartbeat carries it, for a planner that has restarted."""

        self._heartbeat = Heartbeat(self, "controller_status")
        self._commands = self.create_publisher(TwistStamped, "cmd_vel", RELIABLE)
        self._active_plan = self.create_publisher(String, "active_plan", LATCHED)
        self._replies = self.create_publisher(DiagnosticStatus, "plan_reply", LATCHED)
        self.announce("")  # No plan is in force yet.
        self.create_subscription(String, "flight_plan", self._on_offer, LATCHED)
        self.create_subscription(String, "filter_plan", self._on_filter_plan, LATCHED)
        self.create_subscription(DiagnosticStatus, "progress", self._on_planner_status, LATCHED)
        # The pose on `odom` is enough only if the plan is tracked by the clock (`guidance: timed`)
        # and neither wind nor lag is modelled. Otherwise the whole `filter_state` is needed.
        needs_full_state = settings.has_wind_or_lag_states or settings.guidance != "timed"
        subscribe_to_estimates(self, self._on_estimate, full_state=needs_full_state)
        # The filter publishes its status on `integrity`, and the MAVLink bridge on `steering`.
        for topic in ("integrity", "steering"):
            self.create_subscription(DiagnosticStatus, topic, self._on_peer_status, LATCHED)
        self.create_wall_timer(0.05, self._update)

    def announce(self, text: str) -> None:
        """Publish the text of the plan in force, or "" for none. `PlanArbiter` calls this."""
        self._goal_id = _UNKNOWN_GOAL_ID  # Until the planner sends the id.
        self._active_plan.publish(String(data=text))

    def reply(self, text: str, reply: Reply, cause: str) -> None:
        """Answer the offer that has this text. `PlanArbiter` calls this."""
        level = OK if reply is Reply.ACCEPTED else WARN
        message = f"{reply}: {cause}" if cause else reply.value
        values = {"plan": digest(text), "reply": reply.name.lower()}
        self._replies.publish(messages.status_message(self.aircraft, level, message, values))
        if level == WARN:
            self.get_logger().warning(f"refused a plan: {message}")

    def on_clock_jump(self) -> None:
        """Reset the pilot. If a simulation has restarted, go back to the flight's first plan."""
        self._pilot.reset_after_clock_jump()
        if self.uses_sim_time:
            self._arbiter.rewind(self.now())

    def _on_offer(self, message: String) -> None:
        if not message.data:
            return
        if offer := self._parse(message.data, "flight_plan"):
            self._arbiter.receive_offer(offer)
        else:
            self.reply(message.data, Reply.GARBLED, "")
        self._update()

    def _on_filter_plan(self, message: String) -> None:
        """After a restart, recover the plan in force from the filter, without the planner."""
        is_needed = message.data and not self._arbiter.plan_text
        offer = self._parse(message.data, "filter_plan") if is_needed else None
        self._arbiter.restore(offer, self.now())

    def _on_planner_status(self, message: DiagnosticStatus) -> None:
        """Remember the id of the goal that the planner says this plan leads to."""
        values, plan = messages.values_of(message), self._pilot.plan_in_force
        if plan and values.get("plan") == plan.digest:
            goal_id = values.get("goal", _UNKNOWN_GOAL_ID)
            # The value "goals" lists each recent goal as `id:state`.
            is_active = f"{goal_id}:active" in values.get("goals", "").split()
            self._goal_id = goal_id if is_active else _UNKNOWN_GOAL_ID

    def _on_peer_status(self, message: DiagnosticStatus) -> None:
        """Drop the plan if the filter or the MAVLink bridge reports that it is not being flown."""
        plan = self._pilot.plan_in_force
        # The value "missed" is the digest of a plan that the aircraft has failed to follow.
        if plan and messages.values_of(message).get("missed") == plan.digest:
            self._arbiter.drop(message.message)

    def _on_estimate(self, time_ns: int, state: Array, plan_progress: PlanProgress | None) -> None:
        is_new_and_valid = self._pilot.observe(time_ns, state, self.now(), plan_progress)
        if is_new_and_valid:
            self._last_estimate_ns = time_ns
            self._update()
        elif time_ns == self._last_estimate_ns and self._pilot.command:
            # In a simulation, a repeated estimate means that the command was lost.
            self._send(self._pilot.command)

    def _update(self) -> None:
        """Answer any offer, send a command if one is due, and publish the node's health."""
        if now_ns := self.now():  # The time is 0 until a simulated clock has started.
            if monotonic() > self._started_s + _FILTER_WAIT_S:
                # The filter has had time to restore an old plan, so offers need wait no longer.
                self._arbiter.awaits_filter = False
            self._arbiter.decide(now_ns)
            if command := self._pilot.steer(now_ns):
                self._send(command)
        health = self._health_now(now_ns)
        level, message = bytes([health.level]), health.message
        plan, phase = self._pilot.plan_in_force, self._pilot.tracker.phase
        plan_digest = plan.digest if plan else ""
        self.set_health(level, message, is_waiting=isinstance(health, Waiting), plan=plan_digest)
        self._heartbeat.send(
            level, message, {"plan": plan_digest, "phase": phase, "goal": self._goal_id}
        )

    def _parse(self, text: str, topic: str) -> Offer | None:
        try:
            return Offer(text, parse_scheduled_flight(text, self.aircraft, topic))
        except InputError as error:
            self.get_logger().error(f"{error}. The plan in force stays")
            return None

    def _send(self, command: StampedCommand) -> None:
        self._commands.publish(messages.twist(command.time_ns, self.aircraft, command.inputs))

    def _health_now(self, now_ns: int) -> Health:
        tracker = self._pilot.tracker
        if cause := self._arbiter.dropped_because:
            return Health(Level.WARN, f"the last plan was dropped: {cause}")
        plan_being_flown, step_reached = tracker.active_flight, tracker.progress
        if plan_being_flown and step_reached >= plan_being_flown.flight.steps:
            return _HEALTH_BY_PHASE[FlightPhase.ENDED]
        if plan_being_flown and self._pilot.is_stale(now_ns):
            # The nominal inputs are the planned airspeed and turn rate, with no feedback.
            return Health(Level.ERROR, "the estimate is stale: flying the nominal inputs")
        return _HEALTH_BY_PHASE[tracker.phase]


def main() -> None:
    """Run the node."""
    run(ControllerNode)


if __name__ == "__main__":
    main()

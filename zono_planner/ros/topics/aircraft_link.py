"""The planner's topics for one aircraft: its goals, its plans, and the reports of its nodes.

The nodes on board are the filter (`ekf_node`), the controller, and the MAVLink bridge to the
autopilot. The controller answers each new plan on `plan_reply`, and publishes the plan that it
flies on `active_plan`. `flight_in_force` is the planned flight that the planner assumes is flown.
"""

from collections.abc import Callable
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray, String

from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.motion_history import ObservedState
from zono_planner.dispatch.progress import progress_of
from zono_planner.errors import InputError
from zono_planner.health import Health, Level
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.onboard.pilot import Reply
from zono_planner.plans.gaps import Gaps
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.goals.frames import FrameTree
from zono_planner.ros.goals.goal_input import GoalInput
from zono_planner.ros.messages.filter_state import FilterState
from zono_planner.ros.node import LATCHED, OK, SENSOR_QOS, Node
from zono_planner.ros.topics.heartbeat import HeartbeatListener
from zono_planner.ros.topics.plan_input import parse_scheduled_flight
from zono_planner.ros.topics.plan_output import PlanOutput
from zono_planner.settings.sections import Origin

_SETTLING_NS = 5 * NS_PER_SECOND
"""How long the filter's estimates of the speed, the turn rate and the wind take to converge while
the aircraft loiters. The filter does not know the speed and turn commands of a loiter.
"""


class AircraftLink:
    """Keeps an aircraft's record up to date from its topics.

    `on_change` is called when the record changes. Its argument is whether the running planning job
    must be redone.
    """

    def __init__(
        self,
        node: Node[Any],
        name: str,
        colour: str,
        frames: FrameTree,
        on_change: Callable[[bool], None],
    ) -> None:
        self._node, self._on_change = node, on_change
        self._output = PlanOutput(node, name, colour)
        self.record = AircraftRecord(name, self._output)
        self.goals = GoalInput(node, self.record, frames, on_change)
        self._nav2_actions = None
        if find_spec("nav2_msgs"):
            from zono_planner.ros.goals.nav2_actions import Nav2Actions

            self._nav2_actions = Nav2Actions(node, self.record, self.goals)
        self._has_controller_status = False
        self._deferred_plan: String | None = None
        node.create_subscription(Odometry, f"{name}/odom", self._on_odometry, SENSOR_QOS)
        node.create_subscription(
            Float64MultiArray, f"{name}/filter_state", self._on_filter_state, SENSOR_QOS
        )
        node.create_subscription(String, f"{name}/active_plan", self._on_active_plan, LATCHED)
        node.create_subscription(DiagnosticStatus, f"{name}/plan_reply", self._on_reply, LATCHED)
        self._heartbeats = {
            "filter": HeartbeatListener(node, f"{name}/integrity", self._on_integrity),
            "controller": HeartbeatListener(
                node, f"{name}/controller_status", self._on_controller_status
            ),
            "bridge": HeartbeatListener(node, f"{name}/steering", self._on_bridge_status),
        }

    def poll(self, origin: Origin | None) -> None:
        """Note which of the aircraft's nodes are silent or have yet to report.

        `origin` is the map's origin, which is needed for goals given as latitude and longitude.
        """
        reports = self.record.reports
        silent = (name for name, listener in self._heartbeats.items() if listener.is_silent())
        reports.silent_nodes = tuple(silent)
        reports.is_active_plan_awaited = (
            not reports.has_received_active_plan and self._has_publisher("active_plan")
        )
        self.goals.set_origin(origin)

    def publish_progress(self, now_ns: int) -> None:
        """Publish how far the aircraft has come, if that has changed."""
        progress = progress_of(self.record, now_ns)
        has_changed = self._output.publish_progress(progress, self.record, now_ns)
        if has_changed and self._nav2_actions:
            self._nav2_actions.update(progress, now_ns)

    def _has_publisher(self, topic: str) -> bool:
        """Return whether one of the aircraft's topics has a publisher."""
        name = self._node.with_fleet_namespace(f"/{self.record.name}/{topic}")
        return bool(self._node.count_publishers(name))

    def _on_odometry(self, message: Odometry) -> None:
        """Record a third-party filter's estimate, assuming no wind.

        The estimates of `ekf_node` are read from `filter_state` instead.
        """
        if self._has_publisher("filter_state") or message.header.frame_id != messages.MAP_FRAME:
            return
        state, altitude = messages.state_of(message.pose.pose), message.pose.pose.position.z
        speed_and_turn_rate = np.array(
            [message.twist.twist.linear.x, message.twist.twist.angular.z]
        )
        covariance = messages.covariance_of(message)
        if np.isfinite([*state, *speed_and_turn_rate, altitude, *covariance.flat]).all():
            time_ns = messages.time_of(message) or self._node.now()
            # Bound the covariance from above by a diagonal matrix: its absolute column sums.
            uncertainty = Uncertainty.gaussian(np.diag(np.abs(covariance).sum(axis=0)))
            no_wind = np.zeros(2)
            known_altitude = altitude or None  # An altitude of exactly 0 is taken as not given.
            self.record.observe(
                ObservedState(
                    time_ns, state, speed_and_turn_rate, no_wind, known_altitude, uncertainty
                )
            )

    def _on_filter_state(self, message: Float64MultiArray) -> None:
        try:
            time_ns, altitude, state, forecast, uncertainty, plan_progress = (
                FilterState.from_message(message)
            )
        except InputError as error:
            self._node.get_logger().error(f"{self.record.name}: {error}", throttle_duration_sec=5)
            return
        pose, speed_and_turn_rate, wind_minus_forecast = state[:3], state[3:5], state[5:]
        wind = forecast + wind_minus_forecast
        self.record.observe(
            ObservedState(
                time_ns,
                pose,
                speed_and_turn_rate,
                wind,
                altitude,
                uncertainty,
                _SETTLING_NS,
                plan_progress,
            )
        )

    def _on_bridge_status(self, message: DiagnosticStatus) -> None:
        """Note whether the autopilot obeys the controller's commands."""
        self.record.reports.does_autopilot_obey = message.level == OK

    def _on_controller_status(self, message: DiagnosticStatus) -> None:
        goal_id = messages.values_of(message).get("goal", "")
        self.record.reports.goal_id = int(goal_id) if goal_id.isdecimal() else 0
        self._has_controller_status = True
        plan, self._deferred_plan = self._deferred_plan, None
        if plan:
            self._on_active_plan(plan)

    def _on_active_plan(self, message: String) -> None:
        record, text = self.record, message.data
        if not self._has_controller_status and self._has_publisher("controller_status"):
            self._deferred_plan = message  # Wait for the status, which has the goal's id.
            return
        record.reports.has_received_active_plan = True
        parse = partial(parse_scheduled_flight, text, record.name, f"/{record.name}/active_plan")
        try:
            is_unexpected_plan = bool(text) and record.on_active_plan(text, parse, self._node.now())
            self._on_change(is_unexpected_plan)
        except InputError as error:
            record.report_health(Health(Level.ERROR, str(error)))

    def _on_reply(self, message: DiagnosticStatus) -> None:
        values = messages.values_of(message)
        had_flight_in_force = self.record.flight_in_force is not None
        # A refusal with no known reason is treated as "the plan came too late".
        reply = Reply.__members__.get(values.get("reply", "").upper(), Reply.LATE)
        if message.level == OK:
            reply = Reply.ACCEPTED
        plan_digest = values.get("plan", "")
        self.record.on_reply(plan_digest, reply, message.message, self._node.now())
        # The planner may have assumed that the aircraft was already flying the refused plan.
        was_flight_refused = had_flight_in_force and self.record.flight_in_force is None
        self._on_change(was_flight_refused)

    def _on_integrity(self, message: DiagnosticStatus) -> None:
        """Record the satellite outages that the filter reports, and any plan it finds unsafe."""
        values = messages.values_of(message)
        try:
            satellite_outages = Gaps.parse(values.get("gaps", ""))
        except InputError as error:
            self._node.get_logger().error(f"/{self.record.name}/integrity: {error}")
            return
        unsafe_plan_digest = values.get("refuted", "")  # The plan's hash, or "" if none is unsafe.
        self.record.on_filter_report(satellite_outages, unsafe_plan_digest)
        self._on_change(False)

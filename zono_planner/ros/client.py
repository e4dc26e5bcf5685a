"""A small client that sends an aircraft a goal, and waits for the outcome."""

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from types import TracebackType
from typing import Any, Self

import rclpy
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import Point, PoseStamped, Quaternion
from geometry_msgs.msg import Pose as PoseMessage
from nav_msgs.msg import Path
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import NavSatFix
from std_srvs.srv import Trigger

from zono_planner.dispatch.goals import GoalState
from zono_planner.plans.scenario import Pose
from zono_planner.ros import messages
from zono_planner.ros.messages.quaternions import quaternion
from zono_planner.ros.node import RELIABLE

_STATUS_QOS = QoSProfile(depth=50, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_RESEND_S = 2.0
"""A goal is sent again after this long if the planner's `progress` topic does not list it among the
known goals. That happens when the planner has restarted.
"""
_FINAL_MESSAGE_WAIT_S = 2.0
_SPIN_S = 0.05

OnStatus = Callable[[str], None]


@dataclass(frozen=True)
class GoalResult:
    """How a goal ended."""

    goal: int
    """The goal's id. The topics `plan_status` and `progress` use the same id."""
    outcome: str
    """`arrived`, `refused`, `cancelled` or `preempted`."""
    message: str

    @property
    def arrived(self) -> bool:
        """Whether the aircraft was seen at the goal."""
        return self.outcome == GoalState.ARRIVED


class GoalClient:
    """Gives goals to one aircraft. It creates a ROS context, so no `rclpy.init` is needed.

    `aircraft` is the aircraft's namespace, such as `uas1` or `north/uas1`.
    """

    def __init__(self, aircraft: str = "uas1", *, domain_id: int | None = None) -> None:
        self._context = rclpy.Context()
        no_handlers = SignalHandlerOptions.NO  # So Ctrl-C raises KeyboardInterrupt, as usual.
        rclpy.init(
            args=[], context=self._context, domain_id=domain_id, signal_handler_options=no_handlers
        )
        self._node = node = rclpy.create_node(
            f"goal_client_{time.time_ns()}",
            namespace=aircraft,
            context=self._context,
            start_parameter_services=False,
        )
        self._executor = SingleThreadedExecutor(context=self._context)
        self._executor.add_node(node)
        self._route_publisher = node.create_publisher(Path, "route", RELIABLE)
        self._fix_publisher = node.create_publisher(NavSatFix, "goal_fix", RELIABLE)
        self._cancel_client = node.create_client(Trigger, "cancel")
        self._inbox: list[DiagnosticStatus] = []
        self._subscriptions = [
            node.create_subscription(DiagnosticStatus, topic, self._inbox.append, _STATUS_QOS)
            for topic in ("plan_status", "progress")
        ]

    def __enter__(self) -> Self:
        return self

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        self.close()

    def close(self) -> None:
        """Shut down the client's node. The aircraft keeps flying to any goal that has not ended."""
        self._executor.shutdown()
        self._node.destroy_node()
        rclpy.shutdown(context=self._context, uninstall_handlers=False)

    def fly_to(
        self,
        x: float,
        y: float,
        yaw: float | None = None,
        altitude: float | None = None,
        *,
        via: Sequence[Pose] = (),
        frame: str = messages.MAP_FRAME,
        timeout: float = math.inf,
        on_status: OnStatus | None = None,
    ) -> GoalResult:
        """Fly to a place, through any via-points, and return once the goal has ended.

        With no `yaw` any course will do, and with no `altitude` the scenario's altitude is used.
        `on_status` gets each message about the goal. After `timeout` seconds, raise `TimeoutError`.
        """
        poses = [_pose_message(pose) for pose in (*via, Pose(x, y, yaw, altitude))]
        route = Path(header=messages.header(time.time_ns(), frame), poses=poses)
        return self._send_and_wait(self._route_publisher, route, timeout, on_status)

    def fly_to_fix(
        self,
        latitude: float,
        longitude: float,
        altitude: float = math.nan,
        *,
        timeout: float = math.inf,
        on_status: OnStatus | None = None,
    ) -> GoalResult:
        """Like `fly_to`, for a latitude and longitude in degrees, with any course at the goal.

        `altitude` is in metres above the ellipsoid. NaN stands for the scenario's altitude.
        """
        fix = NavSatFix(header=messages.header(time.time_ns()))
        fix.latitude, fix.longitude, fix.altitude = map(float, (latitude, longitude, altitude))
        return self._send_and_wait(self._fix_publisher, fix, timeout, on_status)

    def cancel(self, timeout: float = 10.0) -> str:
        """Cancel the aircraft's unfinished goals, and return the planner's reply."""
        deadline_s = time.monotonic() + timeout
        while not self._cancel_client.service_is_ready():
            self._spin(deadline_s, "no planner offers the service `cancel`")
        future = self._cancel_client.call_async(Trigger.Request())
        while not future.done():
            self._spin(deadline_s, "the planner has not answered the cancel")
        return str(future.result().message)

    def _send_and_wait(
        self, publisher: Any, goal: Any, timeout_s: float, on_status: OnStatus | None
    ) -> GoalResult:
        """Send a goal until the planner has it, and then wait for its outcome."""
        # The planner uses the message's stamp as the goal's id.
        goal_id, deadline_s = messages.time_of(goal), time.monotonic() + timeout_s
        # `state` is None while the planner does not know the goal.
        state, message, send_at_s = None, "no planner has answered", 0.0
        while state is None or not state.is_final:
            if state is None and time.monotonic() >= send_at_s and self._is_connected(publisher):
                publisher.publish(goal)
                send_at_s = time.monotonic() + _RESEND_S
            self._spin(deadline_s, f"the goal has not ended: {message}")
            while self._inbox and not (state and state.is_final):
                status = self._inbox.pop(0)
                if (text := _message_about(goal_id, status)) and text != message:
                    message = text
                    if on_status:
                        on_status(message)
                previous_state, state = state, _state_after(status, goal_id, state)
                if previous_state and state is None:  # The planner no longer knows the goal.
                    send_at_s = time.monotonic() + _RESEND_S
        # `progress` can list a goal as ended before `plan_status` says why. An arrival needs no
        # reason.
        if state is not GoalState.ARRIVED and not _reports_outcome(status, goal_id):
            message = self._wait_for_final_message(goal_id) or str(state)
        return GoalResult(goal_id, str(state), message)

    def _wait_for_final_message(self, goal_id: int) -> str:
        """Wait briefly for the last `plan_status` of a goal that `progress` lists as ended."""
        deadline_s = time.monotonic() + _FINAL_MESSAGE_WAIT_S
        while time.monotonic() < deadline_s:
            for status in self._inbox:
                if _reports_outcome(status, goal_id):
                    return str(status.message)
            self._executor.spin_once(_SPIN_S)
        return ""

    def _is_connected(self, publisher: Any) -> bool:
        hears_planner = all(
            subscription.get_publisher_count() for subscription in self._subscriptions
        )
        return hears_planner and publisher.get_subscription_count() > 0

    def _spin(self, deadline_s: float, timeout_message: str) -> None:
        if time.monotonic() > deadline_s:
            raise TimeoutError(timeout_message)
        self._executor.spin_once(_SPIN_S)


def _pose_message(pose: Pose) -> PoseStamped:
    position = Point(x=float(pose.x), y=float(pose.y), z=float(pose.altitude or 0))
    # A zero quaternion means any course, and a z of 0 means the scenario's altitude.
    orientation = Quaternion(w=0.0) if pose.yaw is None else quaternion(pose.yaw)
    return PoseStamped(pose=PoseMessage(position=position, orientation=orientation))


def _reports_outcome(status: DiagnosticStatus, goal_id: int) -> bool:
    """Return whether a status is the one that gives the goal's outcome and the reason for it."""
    values = messages.values_of(status)
    return values.get("goal") == str(goal_id) and bool(values.get("outcome"))


def _message_about(goal_id: int, status: DiagnosticStatus) -> str:
    """Return a status's message if it concerns the goal, or else "".

    A status whose `state` is `idle` or `holding` carries the last goal's id too, but its message is
    about the aircraft, so it is ignored.
    """
    values = messages.values_of(status)
    is_about_aircraft = values.get("state") in ("idle", "holding")
    is_about_goal = values.get("goal") == str(goal_id) and not is_about_aircraft
    return str(status.message) if is_about_goal else ""


def _state_after(
    status: DiagnosticStatus, goal_id: int, previous_state: GoalState | None
) -> GoalState | None:
    """Return a goal's state after a status, or None if the planner does not know the goal."""
    values = messages.values_of(status)
    if _reports_outcome(status, goal_id):
        return GoalState(values["outcome"])
    if "goals" not in values:
        return previous_state
    # The value of "goals" lists ids and states, such as "7:arrived 8:active".
    listed = dict(word.split(":") for word in values["goals"].split())
    return GoalState(listed[str(goal_id)]) if str(goal_id) in listed else None

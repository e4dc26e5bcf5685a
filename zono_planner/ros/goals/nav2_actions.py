"""Serves Nav2's NavigateToPose and NavigateThroughPoses actions.

Each request becomes a `Goal`, which is planned and flown like a goal that arrives on a topic.
"""

from dataclasses import dataclass, field
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import NavigateThroughPoses, NavigateToPose
from rclpy.action import ActionServer, CancelResponse
from rclpy.action.server import ServerGoalHandle
from rclpy.duration import Duration
from rclpy.task import Future

from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.goals import Goal, GoalState
from zono_planner.dispatch.progress import GoalProgress
from zono_planner.ros import messages
from zono_planner.ros.goals.goal_input import GoalInput
from zono_planner.ros.node import Node


@dataclass
class _Execution:
    """One action request, from its acceptance to its result, with the `Goal` made from it."""

    action: Any
    handle: ServerGoalHandle
    goal: Goal
    began_ns: int
    ended: Future = field(default_factory=Future)


class Nav2Actions:
    """Serves both actions for one aircraft. A failed goal is aborted with an error message."""

    def __init__(self, node: Node[Any], aircraft: AircraftRecord, goal_input: GoalInput) -> None:
        self._node, self._aircraft, self._goal_input = node, aircraft, goal_input
        self._executions: list[_Execution] = []
        actions = {
            "navigate_to_pose": NavigateToPose,
            "navigate_through_poses": NavigateThroughPoses,
        }
        self._servers = [
            ActionServer(
                node,
                action,
                f"{aircraft.name}/{name}",
                partial(self._execute, action),
                cancel_callback=self._on_cancel,
            )
            for name, action in actions.items()
        ]

    def update(self, progress: GoalProgress, now_ns: int) -> None:
        """Finish the goals that have ended, and send feedback on the one that is being flown."""
        for execution in self._executions:
            if execution.goal.state.is_final and not execution.ended.done():
                execution.ended.set_result(None)
            elif execution.goal is progress.goal and progress.distance_to_go:
                execution.handle.publish_feedback(self._feedback(execution, progress, now_ns))

    async def _execute(self, action: Any, handle: ServerGoalHandle) -> Any:
        poses = _poses_of(handle.request)
        stamp_ns = messages.time_of(poses[-1]) if poses else 0
        goal = self._goal_input.submit_route(stamp_ns, poses)
        execution = _Execution(action, handle, goal, self._node.now())
        self._executions.append(execution)
        if handle.is_cancel_requested and not goal.state.is_final:
            self._goal_input.cancel([goal])
        if not goal.state.is_final:
            await execution.ended
        self._executions.remove(execution)
        result = action.Result()
        if goal.state is GoalState.ARRIVED:
            handle.succeed()
        elif goal.state is GoalState.CANCELLED and handle.is_cancel_requested:
            handle.canceled()
        else:
            # In ROS Jazzy the result has no UNKNOWN error code. Use 1, since 0 means success.
            result.error_code, result.error_msg = getattr(result, "UNKNOWN", 1), goal.message
            handle.abort()
        return result

    def _on_cancel(self, handle: ServerGoalHandle) -> CancelResponse:
        for execution in self._executions:
            if execution.handle is handle and not execution.goal.state.is_final:
                self._goal_input.cancel([execution.goal])
        return CancelResponse.ACCEPT

    def _feedback(self, execution: _Execution, progress: GoalProgress, now_ns: int) -> Any:
        feedback = execution.action.Feedback(
            navigation_time=Duration(nanoseconds=max(now_ns - execution.began_ns, 0)).to_msg(),
            estimated_time_remaining=Duration(seconds=progress.time_to_go_s).to_msg(),
            distance_remaining=float(progress.distance_to_go),
        )
        if latest_estimate := self._aircraft.motion.last:
            feedback.current_pose.header = messages.header(latest_estimate.time_ns)
            feedback.current_pose.pose = messages.pose(
                latest_estimate.state, latest_estimate.altitude or 0.0
            )
        if execution.action is NavigateThroughPoses:
            via_points_ahead = self._aircraft.request_for_remaining_route(now_ns).via
            feedback.number_of_poses_remaining = len(via_points_ahead) + 1  # The goal counts too.
        return feedback


def _poses_of(request: Any) -> list[PoseStamped]:
    """Return the poses of a request to either action."""
    if hasattr(request, "pose"):
        return [request.pose]
    # `poses` is a list up to ROS Jazzy. Later releases wrap the list in a nav_msgs/Goals.
    return list(getattr(request.poses, "goals", request.poses))

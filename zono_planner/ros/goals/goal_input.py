"""Receives one aircraft's goals and start pose by topic, and cancellations by service."""

import math
from collections.abc import Callable, Sequence
from typing import Any

from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from nav_msgs.msg import Path
from sensor_msgs.msg import NavSatFix
from std_srvs.srv import Trigger

from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.goals import Goal
from zono_planner.dispatch.requests import PlanRequest, Reason
from zono_planner.errors import InputError
from zono_planner.plans.scenario import Pose
from zono_planner.ros import messages
from zono_planner.ros.goals.frames import FrameTree
from zono_planner.ros.node import Node
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import MAX_COORDINATE_M, Origin
from zono_planner.world.frame import LocalFrame

_MAX_POSES = 100
"""The most poses accepted on `route`. A longer path is probably another planner's dense output."""


class GoalInput:
    """Gives each goal an id, and submits it to the aircraft's record.

    `record` holds the aircraft's present goals and plans. `on_change` is called after every change
    to it, with True if the running planning job must be redone.
    """

    def __init__(
        self,
        node: Node[Any],
        record: AircraftRecord,
        frames: FrameTree,
        on_change: Callable[[bool], None],
    ) -> None:
        self._node, self._record, self._frames, self._on_change = node, record, frames, on_change
        self._origin: Origin | None = None
        self._awaiting_origin: tuple[Goal, NavSatFix] | None = None
        """A goal by latitude and longitude that came before the origin was known."""
        name = record.name
        node.listen(PoseStamped, f"{name}/goal_pose", self.on_pose)
        node.listen(NavSatFix, f"{name}/goal_fix", self._on_fix)
        node.listen(Path, f"{name}/route", self._on_route)
        node.listen(PoseWithCovarianceStamped, f"{name}/initialpose", self.on_start)
        node.create_service(Trigger, f"{name}/cancel", self._on_cancel)

    def set_origin(self, origin: Origin | None) -> None:
        """Set the origin of `map`, and convert any geodetic goal that was waiting for it."""
        self._origin = origin
        if origin is None or self._awaiting_origin is None:
            return
        (goal, fix), self._awaiting_origin = self._awaiting_origin, None
        try:
            goal.pose = _pose_of_fix(fix, origin)
        except InputError as error:
            if not goal.state.is_final:
                self._refuse(goal, error)

    def on_pose(self, message: PoseStamped) -> None:
        """Submit a goal whose orientation gives the course at arrival."""
        frame = message.header.frame_id
        self._submit(
            messages.time_of(message), lambda: [self._pose_in_map("The goal", frame, message.pose)]
        )

    def submit_route(self, stamp_ns: int, poses: Sequence[PoseStamped], frame: str = "") -> Goal:
        """Submit a route: via-points and then the goal. A pose with no frame is in `frame`."""

        def read_poses() -> list[Pose]:
            if not 0 < len(poses) <= _MAX_POSES:
                raise InputError(f"A route needs 1 to {_MAX_POSES} poses, not {len(poses)}")
            names = [f"Pose {number} of the route" for number in range(1, len(poses) + 1)]
            return [
                self._pose_in_map(
                    name, stamped.header.frame_id or frame, stamped.pose, allow_any_course=True
                )
                for name, stamped in zip(names, poses, strict=True)
            ]

        return self._submit(stamp_ns, read_poses)

    def cancel(self, goals: list[Goal]) -> str:
        """Cancel goals that have not ended, and return a message for the user."""
        being_planned = self._record.request_being_planned
        reply = self._record.cancel(goals, self._node.now())
        self._notify_change(redo_planning=being_planned is not None and being_planned.goal in goals)
        return reply

    def on_start(self, message: PoseWithCovarianceStamped) -> None:
        """Set the pose from which the next flight starts."""
        try:
            self._record.start = self._pose_in_map(
                "the start", message.header.frame_id, message.pose.pose
            )
        except InputError as error:
            self._node.get_logger().error(f"{self._record.name}: {error}")
        else:
            self._record.has_passed_start = (
                False  # The aircraft has yet to fly from this new start.
            )
            self._notify_change(redo_planning=False)

    def _notify_change(self, *, redo_planning: bool) -> None:
        self._on_change(redo_planning)

    def _on_route(self, message: Path) -> None:
        stamp_ns = messages.time_of(message)
        if not stamp_ns and message.poses:
            stamp_ns = messages.time_of(message.poses[-1])
        self.submit_route(stamp_ns, message.poses, message.header.frame_id)

    def _on_fix(self, message: NavSatFix) -> None:
        """Submit a goal. If the origin is unknown, its pose is None until `set_origin` sets it."""
        origin = self._origin
        goal = self._submit(
            messages.time_of(message), lambda: [_pose_of_fix(message, origin) if origin else None]
        )
        if origin is None:
            self._awaiting_origin = goal, message

    def _on_cancel(self, _: Trigger.Request, response: Trigger.Response) -> Trigger.Response:
        response.success, response.message = True, self.cancel(self._record.goals.open)
        return response

    def _submit(self, stamp_ns: int, read_poses: Callable[[], Sequence[Pose | None]]) -> Goal:
        """Submit a goal whose id is its stamp. `read_poses` returns the via-points and the goal."""
        goals = self._record.goals
        goal_id = stamp_ns or goals.unused_id(self._node.now())
        try:
            *via, pose = read_poses()
        except InputError as error:
            goal = goals.add(goal_id, None)
            self._refuse(goal, error)
        else:
            route, existing = (pose, tuple(filter(None, via))), goals.get(goal_id)
            if existing and not existing.state.is_final and (existing.pose, existing.via) == route:
                return existing  # The same message has been sent again.
            goal = goals.add(goal_id, *route)
            self._record.submit(goal)
        self._notify_change(redo_planning=False)
        return goal

    def _refuse(self, goal: Goal, error: InputError) -> None:
        """End an invalid goal as refused, and publish the error with the status `bad_goal`."""
        request_for_goal = PlanRequest(Reason.GOAL, goal)
        self._record.fail(request_for_goal, "bad_goal", f"{error}.")

    def _pose_in_map(
        self, name: str, frame: str, message: PoseMessage, *, allow_any_course: bool = False
    ) -> Pose:
        """Return a pose in `map`. A z of 0, which RViz always sends, leaves the altitude unset.

        `name` is what error messages call the pose. With `allow_any_course`, a zero quaternion is
        allowed, and leaves the yaw unset.
        """
        position, orientation = message.position, message.orientation
        xyzw = orientation.x, orientation.y, orientation.z, orientation.w
        if not all(map(math.isfinite, (position.x, position.y, position.z, *xyzw))):
            raise InputError(f"{name} holds NaN or infinity")
        with prefixing_errors(f"{name} "):
            in_map_frame = self._frames.to_map_frame(message, frame)
        x, y, yaw = messages.state_of(in_map_frame).tolist()
        if math.isnan(yaw) and not allow_any_course:  # A zero quaternion gives a yaw of NaN.
            raise InputError(
                f"{name} has a zero quaternion. That is allowed only on the topic `route`,"
                " where it leaves the course free"
            )
        with prefixing_errors(f"{name} is out of range: "):
            altitude = in_map_frame.position.z if position.z else None
            return Pose(x, y, None if math.isnan(yaw) else yaw, altitude)


def _pose_of_fix(fix: NavSatFix, origin: Origin) -> Pose:
    """Return a goal with no yaw. An altitude of NaN or 0 leaves the goal's altitude unset."""
    with prefixing_errors("The goal's "):
        goal_frame = LocalFrame(Origin(fix.latitude, fix.longitude, origin.height))
    x, y, up = LocalFrame(origin).from_ecef(goal_frame.origin_ecef).tolist()
    # A point on the far side of the Earth can have a small x and y, but lies far below the map.
    if up < -MAX_COORDINATE_M:
        raise InputError("The goal is far beyond the map. Are its latitude and longitude swapped?")
    has_altitude = fix.altitude != 0 and not math.isnan(fix.altitude)
    with prefixing_errors("The goal is out of range: "):
        return Pose(x, y, None, fix.altitude - origin.height if has_altitude else None)

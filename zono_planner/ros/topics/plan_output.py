"""One aircraft's plan, in each of the forms in which the planner publishes it.

The plan in force is the plan that the aircraft has accepted. The tube is the region round the route
that the aircraft should stay in. A `ScheduledFlight` is one aircraft's plan, with absolute times.
"""

from typing import Any

import numpy as np
from builtin_interfaces.msg import Duration
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped, Transform, Twist, Vector3
from nav_msgs.msg import Path
from std_msgs.msg import String
from trajectory_msgs.msg import MultiDOFJointTrajectory, MultiDOFJointTrajectoryPoint
from visualization_msgs.msg import MarkerArray

from zono_planner.arrays import Array
from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.goals import Goal, GoalState
from zono_planner.dispatch.progress import GoalProgress
from zono_planner.health import Level
from zono_planner.plans.plan import Refusal
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.ros import messages
from zono_planner.ros.messages.markers import refusal_markers, tube_markers
from zono_planner.ros.node import LATCHED, Node


class PlanOutput:
    """The latched topics of one aircraft.

    A new plan is offered to the aircraft on `flight_plan`. The topics `plan`, `trajectory` and
    `tube` show it only once it is in force.
    """

    def __init__(self, node: Node[Any], name: str, colour: str) -> None:
        self._node, self._name, self._colour = node, name, colour
        self._last_answer: object = None
        self._offer_publisher = node.create_publisher(String, f"{name}/flight_plan", LATCHED)
        self._path_publisher = node.create_publisher(Path, f"{name}/plan", LATCHED)
        self._trajectory_publisher = node.create_publisher(
            MultiDOFJointTrajectory, f"{name}/trajectory", LATCHED
        )
        self._tube_publisher = node.create_publisher(MarkerArray, f"{name}/tube", LATCHED)
        self._refusal_publisher = node.create_publisher(MarkerArray, f"{name}/refusal", LATCHED)
        self._status_publisher = node.create_publisher(
            DiagnosticStatus, f"{name}/plan_status", LATCHED
        )
        self._progress_publisher = node.create_publisher(
            DiagnosticStatus, f"{name}/progress", LATCHED
        )
        self._last_change_key: object = None

    def offer(self, text: str) -> None:
        """Send a plan to the aircraft, as JSON text."""
        self._offer_publisher.publish(String(data=text))

    def publish_plan_in_force(self, scheduled_flight: ScheduledFlight | None) -> None:
        """Publish the plan in force on `plan`, `trajectory` and `tube`. None clears them."""
        path = _path(scheduled_flight) if scheduled_flight else Path(header=messages.header(0))
        self._path_publisher.publish(path)
        self._trajectory_publisher.publish(_trajectory(self._name, scheduled_flight, path))
        self._tube_publisher.publish(tube_markers(scheduled_flight, self._colour))

    def publish_refusal(self, refusal: Refusal | None) -> None:
        """Publish where the last goal failed, or clear that."""
        self._refusal_publisher.publish(refusal_markers(refusal))

    def publish_status(self, level: Level, status: str, message: str, goal: Goal | None) -> None:
        """Publish and log the planner's response to a new goal or to a request to cancel.

        A "waiting" response that repeats the last one is dropped.
        """
        is_waiting = status == "waiting"
        if is_waiting and self._last_answer == (status, message, goal):
            return
        self._last_answer = status, message, goal
        values = {
            "status": status,
            "time": self._node.get_clock().now().nanoseconds,
            "goal": goal.id if goal else 0,
            "outcome": goal.state if goal and goal.state.is_final else "",
        }
        line = f"{status}: {message}"
        self._status_publisher.publish(
            messages.status_message(self._name, bytes([level]), line, values)
        )
        self._node.log(bytes([level]), line, self._name, is_waiting=is_waiting)

    def publish_progress(self, progress: GoalProgress, record: AircraftRecord, now_ns: int) -> bool:
        """Publish the progress when it changes, and each second in flight. Return True if sent."""
        goal = progress.goal
        goal_states_text = str(record.goals)  # Such as "1:arrived 2:active".
        plan_hash = record.flight_in_force.digest if record.flight_in_force else ""
        is_active = goal is not None and goal.state is GoalState.ACTIVE
        # Publish only when `change_key` changes. On the way to a goal, the key includes the time in
        # whole seconds, so that it changes once a second. Otherwise it includes the message.
        time_or_message = now_ns // NS_PER_SECOND if progress.time_to_go_s else progress.message
        active_plan_hash = plan_hash if is_active else ""
        change_key = progress.state, goal_states_text, active_plan_hash, time_or_message
        if change_key == self._last_change_key:
            return False
        self._last_change_key = change_key
        values = {
            "state": progress.state,
            "distance_to_go": f"{progress.distance_to_go:.1f}",
            "time_to_go": f"{progress.time_to_go_s:.1f}",
            "time": now_ns,
            "goal": goal.id if goal else 0,
            "goals": goal_states_text,
            "plan": plan_hash,
        }
        line, level = f"{progress.state}: {progress.message}", bytes([progress.level])
        self._progress_publisher.publish(messages.status_message(self._name, level, line, values))
        return True

    def publish_health(self, level: Level, message: str) -> None:
        """Report the health of the aircraft's plan on /diagnostics."""
        self._node.set_health(bytes([level]), message, self._name)


def _times_ns(scheduled_flight: ScheduledFlight) -> list[int]:
    """Return the time at each point of the route, midway between its earliest and latest times."""
    point_indices = range(scheduled_flight.flight.steps + 1)
    intervals = (
        (scheduled_flight.earliest_ns(index), scheduled_flight.latest_ns(index))
        for index in point_indices
    )
    return [(earliest_ns + latest_ns) // 2 for earliest_ns, latest_ns in intervals]


def _path(scheduled_flight: ScheduledFlight) -> Path:
    flight = scheduled_flight.flight
    points = zip(_times_ns(scheduled_flight), flight.states, flight.altitudes, strict=True)
    poses = [
        PoseStamped(header=messages.header(time_ns), pose=messages.pose(state, altitude))
        for time_ns, state, altitude in points
    ]
    return Path(header=messages.header(scheduled_flight.start_ns), poses=poses)


def _trajectory(
    name: str, scheduled_flight: ScheduledFlight | None, path: Path
) -> MultiDOFJointTrajectory:
    """Return the motion over the ground, in the frame `map`."""
    message = MultiDOFJointTrajectory(header=path.header, joint_names=[messages.body_frame(name)])
    if scheduled_flight is None:
        return message
    flight, times_s = scheduled_flight.flight, scheduled_flight.timeline.mid_times
    # The angle is the yaw or, depending on the guidance mode, the course over the ground.
    xyz_and_angle = np.column_stack([flight.states[:, :2], flight.altitudes, flight.states[:, 2]])
    rates = _derivative(xyz_and_angle, times_s)
    velocities, accelerations = _twists(rates), _twists(_derivative(rates, times_s))
    for stamped, velocity, acceleration in zip(path.poses, velocities, accelerations, strict=True):
        position = stamped.pose.position
        translation = Vector3(x=position.x, y=position.y, z=position.z)
        sec, nanosec = divmod(messages.time_of(stamped) - scheduled_flight.start_ns, NS_PER_SECOND)
        point = MultiDOFJointTrajectoryPoint(
            transforms=[Transform(translation=translation, rotation=stamped.pose.orientation)],
            velocities=[velocity],
            accelerations=[acceleration],
            time_from_start=Duration(sec=sec, nanosec=nanosec),
        )
        message.points.append(point)
    return message


def _derivative(rows: Array, times_s: Array) -> Array:
    """Return forward differences. The last row repeats the one before it."""
    if len(rows) < 2:
        return np.zeros_like(rows)
    rates = np.diff(rows, axis=0) / np.maximum(np.diff(times_s), 1e-9)[:, None]
    return np.vstack([rates, rates[-1:]])


def _twists(rows: Array) -> list[Twist]:
    return [
        Twist(linear=Vector3(x=x, y=y, z=z), angular=Vector3(z=turn_rate))
        for x, y, z, turn_rate in rows.tolist()
    ]

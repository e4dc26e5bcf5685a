"""Subscribes to the navigation filter's estimate, for the controller and the simulator."""

from collections.abc import Callable
from typing import Any

from nav_msgs.msg import Odometry
from std_msgs.msg import Float64MultiArray

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.onboard.tracker import PlanProgress
from zono_planner.ros import messages
from zono_planner.ros.messages.filter_state import FilterState
from zono_planner.ros.node import SENSOR_QOS, Node


def subscribe_to_estimates(
    node: Node[Any],
    callback: Callable[[int, Array, PlanProgress | None], None],
    prefix: str = "",
    *,
    full_state: bool,
) -> None:
    """Call back with the stamp, the state and the progress of each estimate.

    With `full_state`, the topic is `filter_state`, which has the pose, airspeed, turn rate, wind
    and progress along the plan. Otherwise the topic is `odom`, which any filter can publish. The
    state is then only east, north and yaw, and the progress is None. `prefix` is the aircraft's
    namespace and a slash, for a node outside that namespace.
    """

    def on_odometry(message: Odometry) -> None:
        if message.header.frame_id == messages.MAP_FRAME:
            callback(messages.time_of(message), messages.state_of(message.pose.pose), None)

    def on_filter_state(message: Float64MultiArray) -> None:
        try:
            estimate = FilterState.from_message(message)
        except InputError as error:
            node.get_logger().error(str(error), throttle_duration_sec=5)
        else:
            callback(estimate.time_ns, estimate.state, estimate.progress)

    if full_state:
        node.create_subscription(
            Float64MultiArray, f"{prefix}filter_state", on_filter_state, SENSOR_QOS
        )
    else:
        node.create_subscription(Odometry, f"{prefix}odom", on_odometry, SENSOR_QOS)

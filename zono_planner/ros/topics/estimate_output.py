"""Publishes the filter's estimate as odometry, a geodetic fix, the wind and a transform.

The transform is published only if tf2_msgs is installed.
"""

from typing import Any

import numpy as np
from geometry_msgs.msg import Transform, TransformStamped, Vector3, Vector3Stamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import NavSatFix, NavSatStatus
from std_msgs.msg import Float64MultiArray

from zono_planner.model.states import TURN_RATE
from zono_planner.onboard.navigator import Estimate
from zono_planner.ros import messages
from zono_planner.ros.messages.filter_state import FilterState
from zono_planner.ros.node import RELIABLE, Node
from zono_planner.world.frame import LocalFrame

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_SERVICE_BIT_BY_SYSTEM = {
    "G": NavSatStatus.SERVICE_GPS,
    "E": NavSatStatus.SERVICE_GALILEO,
    "C": NavSatStatus.SERVICE_COMPASS,
}


class EstimateOutput:
    """Publishes `odom`, `filter_state`, `wind_estimate`, `fix` and `/tf` for a node's aircraft."""

    def __init__(self, node: Node[Any]) -> None:
        self._aircraft = node.aircraft
        self._odometry_publisher = node.create_publisher(Odometry, "odom", RELIABLE)
        self._state_publisher = node.create_publisher(Float64MultiArray, "filter_state", RELIABLE)
        self._wind_publisher = node.create_publisher(Vector3Stamped, "wind_estimate", RELIABLE)
        self._fix_publisher = node.create_publisher(NavSatFix, "fix", RELIABLE)
        self._tf_publisher = TFMessage and node.create_publisher(TFMessage, "/tf", RELIABLE)
        self._latest_messages: tuple[Float64MultiArray, Odometry] | None = None
        self._has_fix = False

    def publish(self, estimate: Estimate, frame: LocalFrame) -> None:
        """Send one estimate. The topics that the controller waits for go first."""
        time_ns, state_estimate = estimate.time_ns, estimate.state_estimate
        # The filter's wind states hold the wind minus this forecast.
        forecast = np.array(state_estimate.settings.wind.forecast)
        state = FilterState(
            time_ns,
            estimate.altitude,
            state_estimate.state,  # The pose, the airspeed, the turn rate and the wind.
            forecast,
            estimate.uncertainty,
            estimate.progress,
        )
        odometry = self._as_odometry(estimate)
        self._latest_messages = state.message(), odometry
        self.publish_latest()
        is_wind_estimated = state_estimate.settings.has_wind_or_lag_states
        if is_wind_estimated and self._wind_publisher.get_subscription_count():
            east, north = state_estimate.wind.tolist()
            wind = Vector3Stamped(header=messages.header(time_ns), vector=Vector3(x=east, y=north))
            self._wind_publisher.publish(wind)
        self._has_fix = bool(estimate.satellites)
        if self._fix_publisher.get_subscription_count():
            self._fix_publisher.publish(self._as_fix(estimate, frame))
        if self._tf_publisher:
            self._tf_publisher.publish(TFMessage(transforms=[_as_transform(odometry)]))

    def publish_latest(self) -> None:
        """Send the latest filter state and odometry, even if they have been sent before."""
        if self._latest_messages:
            state, odometry = self._latest_messages
            self._state_publisher.publish(state)
            self._odometry_publisher.publish(odometry)

    def publish_no_fix(self, time_ns: int, *, even_if_already_lost: bool = False) -> None:
        """Publish STATUS_NO_FIX on `fix`. By default, do so only once for each loss of the fix."""
        if self._has_fix or even_if_already_lost:
            message = NavSatFix(
                header=messages.header(time_ns, messages.body_frame(self._aircraft))
            )
            message.latitude = message.longitude = message.altitude = float("nan")
            message.status.status, self._has_fix = NavSatStatus.STATUS_NO_FIX, False
            self._fix_publisher.publish(message)

    def _as_odometry(self, estimate: Estimate) -> Odometry:
        """Return the odometry.

        Without GNSS range rates, the velocity is not measured. Its standard deviation
        is then set as large as the cruise airspeed, so that subscribers do not rely on it.
        """
        state_estimate = estimate.state_estimate
        jacobian = state_estimate.velocity_jacobian
        turn_rate = state_estimate.state[TURN_RATE]
        message = messages.odometry(
            estimate.time_ns, self._aircraft, estimate.pose, estimate.altitude,
            state_estimate.velocity, turn_rate, estimate.covariance,
        )  # fmt: skip
        covariance = np.eye(2) * state_estimate.settings.vehicle.speed**2
        if estimate.has_range_rates:
            covariance = jacobian @ state_estimate.error.covariance @ jacobian.T
        # In the flattened 6 by 6 matrix: the block of x and y, and then the yaw rate.
        message.twist.covariance[[0, 1, 6, 7]] = covariance.ravel()
        message.twist.covariance[35] = state_estimate.error.covariance[TURN_RATE, TURN_RATE]
        return message

    def _as_fix(self, estimate: Estimate, frame: LocalFrame) -> NavSatFix:
        message = NavSatFix(
            header=messages.header(estimate.time_ns, messages.body_frame(self._aircraft))
        )
        message.longitude, message.latitude = frame.to_lon_lat(estimate.pose[:2]).tolist()
        # If the origin's height is 0, it was not given, and the ellipsoidal height is unknown.
        origin_height = frame.origin.height or float("nan")
        message.altitude = float(origin_height + estimate.altitude)
        message.position_covariance[[0, 1, 3, 4]] = estimate.covariance[:2, :2].ravel()
        message.position_covariance_type = NavSatFix.COVARIANCE_TYPE_KNOWN
        systems = {name[0] for name in estimate.satellites}  # Names are as in RINEX, such as G05.
        message.status.status = NavSatStatus.STATUS_FIX if systems else NavSatStatus.STATUS_NO_FIX
        message.status.service = sum(_SERVICE_BIT_BY_SYSTEM.get(system, 0) for system in systems)
        return message


def _as_transform(odometry: Odometry) -> TransformStamped:
    pose = odometry.pose.pose
    translation = Vector3(x=pose.position.x, y=pose.position.y, z=pose.position.z)
    return TransformStamped(
        header=odometry.header,
        child_frame_id=odometry.child_frame_id,
        transform=Transform(translation=translation, rotation=pose.orientation),
    )

"""Converts to and from standard ROS messages. Times are integer nanoseconds of ROS time.

Every float field must get a Python float, since rclpy serialises an int or a float32 wrongly.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from builtin_interfaces.msg import Time
from diagnostic_msgs.msg import DiagnosticStatus, KeyValue
from geometry_msgs.msg import Point, Pose, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix
from std_msgs.msg import Header

from zono_planner.arrays import Array
from zono_planner.ros.messages.quaternions import quaternion, yaw_of
from zono_planner.settings.sections import Origin

MAP_FRAME = "map"
_PLANAR_INDICES = np.ix_([0, 1, 5], [0, 1, 5])
"""The indices of east, north and yaw in a pose's 6 by 6 covariance."""


def header(time_ns: int, frame: str = MAP_FRAME) -> Header:
    """Return a header with this stamp and frame."""
    sec, nanosec = divmod(time_ns, 1_000_000_000)
    return Header(stamp=Time(sec=sec, nanosec=nanosec), frame_id=frame)


def time_of(message: Any) -> int:
    """Return the stamp of a message with a header."""
    return int(message.header.stamp.sec * 1_000_000_000 + message.header.stamp.nanosec)


def body_frame(aircraft: str) -> str:
    """Return the name of an aircraft's forward-left-up frame."""
    return f"{aircraft}/base_link"


def points(rows: Iterable[Iterable[float]]) -> list[Point]:
    """Return a point for each row of east, north and up."""
    return [Point(x=x, y=y, z=z) for x, y, z in np.asarray(rows, dtype=float).tolist()]


def pose(state: Array, altitude: float) -> Pose:
    """Return a level pose. `state` is east, north and yaw."""
    position = Point(x=float(state[0]), y=float(state[1]), z=float(altitude))
    return Pose(position=position, orientation=quaternion(float(state[2])))


def state_of(message: Pose) -> Array:
    """Return east, north and yaw. A zero quaternion gives a yaw of NaN."""
    return np.array([message.position.x, message.position.y, yaw_of(message.orientation)])


def odometry(
    time_ns: int,
    aircraft: str,
    state: Array,
    altitude: float,
    velocity: Array,
    turn_rate: float,
    covariance: Array | None = None,
) -> Odometry:
    """Return an Odometry message.

    `state` is east, north and yaw, with a (3, 3) `covariance`. `velocity` is over the ground, east
    and north.
    """
    message = Odometry(header=header(time_ns), child_frame_id=body_frame(aircraft))
    message.pose.pose = pose(state, altitude)
    body_velocity = complex(*velocity) * np.exp(-1j * state[2])  # A twist is in the body frame.
    message.twist.twist.linear.x = float(body_velocity.real)
    message.twist.twist.linear.y = float(body_velocity.imag)
    message.twist.twist.angular.z = float(turn_rate)
    if covariance is not None:
        full = np.zeros((6, 6))
        full[_PLANAR_INDICES] = covariance
        message.pose.covariance = full.ravel()
    return message


def covariance_of(message: Odometry) -> Array:
    """Return the (3, 3) covariance of east, north and yaw."""
    return np.reshape(message.pose.covariance, (6, 6))[_PLANAR_INDICES]


def twist(time_ns: int, aircraft: str, command: Array) -> TwistStamped:
    """Return the message for a command: the airspeed, and the turn rate (left is positive)."""
    message = TwistStamped(header=header(time_ns, body_frame(aircraft)))
    message.twist.linear.x, message.twist.angular.z = map(float, command)
    return message


def command_of(message: TwistStamped) -> Array:
    """Return the commanded airspeed and turn rate."""
    return np.array([message.twist.linear.x, message.twist.angular.z])


def compass(time_ns: int, aircraft: str, yaw: float, pitch: float = 0.0, roll: float = 0.0) -> Imu:
    """Return a compass reading as an Imu message with no rates or accelerations."""
    message = Imu(header=header(time_ns, body_frame(aircraft)))
    message.orientation = quaternion(float(yaw), float(pitch), float(roll))
    # In an Imu message, a covariance that begins with −1 marks its quantity as not measured.
    message.angular_velocity_covariance[0] = message.linear_acceleration_covariance[0] = -1.0
    return message


def origin_fix(origin: Origin) -> NavSatFix:
    """Return where the frame `map` lies on the Earth."""
    latitude, longitude, height = float(origin.lat), float(origin.lon), float(origin.height)
    fix = NavSatFix(header=header(0), latitude=latitude, longitude=longitude, altitude=height)
    fix.status.status = fix.status.STATUS_FIX
    return fix


def status_message(
    name: str, level: bytes, message: str, values: Mapping[str, Any]
) -> DiagnosticStatus:
    """Return a status with its values as text."""
    pairs = [KeyValue(key=key, value=str(value)) for key, value in values.items()]
    return DiagnosticStatus(level=level, name=name, message=message, values=pairs)


def values_of(status: DiagnosticStatus) -> dict[str, str]:
    """Return the key-value pairs of a status."""
    return {pair.key: pair.value for pair in status.values}

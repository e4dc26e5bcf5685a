"""Yaw to and from a quaternion."""

import math

from geometry_msgs.msg import Quaternion

try:
    from tf_transformations import euler_from_quaternion, quaternion_from_euler
except ImportError:
    # tf_transformations is not on PyPI. Use transforms3d, which orders a quaternion as w, x, y, z.
    from transforms3d.euler import euler2quat, quat2euler

    def euler_from_quaternion(xyzw: list[float]) -> tuple[float, float, float]:  # type: ignore[no-redef]
        """Return roll, pitch and yaw."""
        return quat2euler([xyzw[3], *xyzw[:3]])

    def quaternion_from_euler(roll: float, pitch: float, yaw: float) -> list[float]:  # type: ignore[no-redef]
        """Return x, y, z and w."""
        w, *xyz = euler2quat(roll, pitch, yaw)
        return [*xyz, w]


def quaternion(yaw: float, pitch: float = 0.0, roll: float = 0.0) -> Quaternion:
    """Return the orientation of a forward-left-up body in the east-north-up frame."""
    x, y, z, w = map(float, quaternion_from_euler(roll, pitch, yaw))
    return Quaternion(x=x, y=y, z=z, w=w)


def yaw_of(orientation: Quaternion) -> float:
    """Return the yaw of a quaternion of any length, or NaN if it is zero or not finite."""
    xyzw = [orientation.x, orientation.y, orientation.z, orientation.w]
    length = math.hypot(*xyzw)
    if not 1e-6 < length < math.inf:
        return math.nan
    return float(euler_from_quaternion([part / length for part in xyzw])[2])

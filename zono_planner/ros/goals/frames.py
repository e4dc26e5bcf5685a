"""Converts poses to the frame `map`, with the latest transforms on /tf and /tf_static.

This needs only tf2_msgs, which is easier to install than tf2_ros. A goal is a fixed place once it
has been received, so no history of the transforms is kept.
"""

from typing import Any, NamedTuple

import numpy as np
from geometry_msgs.msg import Point, Pose, Quaternion, TransformStamped
from rclpy.qos import DurabilityPolicy, QoSProfile
from scipy.spatial.transform import Rotation

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros.messages import MAP_FRAME, time_of
from zono_planner.ros.node import SENSOR_QOS, Node

try:
    from tf2_msgs.msg import TFMessage
except ImportError:
    TFMessage = None

_STATIC_QOS = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_MAX_AGE_NS = 2 * NS_PER_SECOND
_MIN_QUATERNION_NORM = 1e-6


class _Edge(NamedTuple):
    transform: TransformStamped
    is_static: bool


class FrameTree:
    """The latest transform from each frame to its parent."""

    def __init__(self, node: Node[Any]) -> None:
        self._node = node
        self._edges: dict[str, _Edge] = {}
        if TFMessage:
            node.create_subscription(TFMessage, "/tf", self._on_dynamic, SENSOR_QOS)
            node.create_subscription(TFMessage, "/tf_static", self._on_static, _STATIC_QOS)

    def add(self, transform: TransformStamped, *, is_static: bool) -> None:
        """Store a transform, in place of any earlier one for the same child frame."""
        self._edges[transform.child_frame_id.lstrip("/")] = _Edge(transform, is_static)

    def to_map_frame(self, pose: Pose, frame: str) -> Pose:
        """Return a pose in `map`. A zero quaternion (a goal with no required course) stays zero.

        The text of an `InputError` starts with a verb ("is in the frame ..."). The caller puts the
        pose's name before it.
        """
        if frame == MAP_FRAME:
            return pose
        map_ancestors, pose_ancestors = (
            self._ancestors(MAP_FRAME),
            self._ancestors(frame.lstrip("/")),
        )
        ancestor = next((name for name in pose_ancestors if name in map_ancestors), None)
        if ancestor is None:
            cause = "tf has no transform from it" if TFMessage else "tf2_msgs is not installed"
            raise InputError(f"is in the frame {frame!r:.60}, not {MAP_FRAME!r}, and {cause}")
        pose_to_ancestor = self._chain(pose_ancestors[: pose_ancestors.index(ancestor)])
        map_to_ancestor = self._chain(map_ancestors[: map_ancestors.index(ancestor)])
        matrix = np.linalg.inv(map_to_ancestor) @ pose_to_ancestor
        x, y, z, _ = (matrix @ [*_xyz(pose.position), 1.0]).tolist()
        in_map_frame = Pose(position=Point(x=x, y=y, z=z), orientation=pose.orientation)
        if (rotation := _rotation(pose.orientation)) is not None:
            x, y, z, w = (Rotation.from_matrix(matrix[:3, :3]) * rotation).as_quat().tolist()
            in_map_frame.orientation = Quaternion(x=x, y=y, z=z, w=w)
        return in_map_frame

    def _on_dynamic(self, message: Any) -> None:
        for transform in message.transforms:
            self.add(transform, is_static=False)

    def _on_static(self, message: Any) -> None:
        for transform in message.transforms:
            self.add(transform, is_static=True)

    def _ancestors(self, frame: str) -> list[str]:
        """Return a frame, its parent, and so on up to the root."""
        lineage = [frame]
        while edge := self._edges.get(lineage[-1]):
            parent = edge.transform.header.frame_id.lstrip("/")
            if parent in lineage:
                break
            lineage.append(parent)
        return lineage

    def _chain(self, frames: list[str]) -> Array:
        """Return the 4 by 4 matrix that maps `frames[0]` to the parent of `frames[-1]`."""
        matrix = np.eye(4)
        for frame in frames:
            stamped, is_static = self._edges[frame]
            age_ns = self._node.now() - time_of(stamped)
            if not is_static and abs(age_ns) > _MAX_AGE_NS:
                age = f"{age_ns / NS_PER_SECOND:.0f} s old"
                raise InputError(f"needs the transform of {frame!r:.60}, which is {age}")
            rotation, translation = (
                _rotation(stamped.transform.rotation),
                stamped.transform.translation,
            )
            if rotation is None or not np.isfinite(_xyz(translation)).all():
                raise InputError(f"needs the transform of {frame!r:.60}, which is not valid")
            step = np.eye(4)
            step[:3, :3], step[:3, 3] = rotation.as_matrix(), _xyz(translation)
            matrix = step @ matrix
        return matrix


def _xyz(vector: Any) -> list[float]:
    return [vector.x, vector.y, vector.z]


def _rotation(quaternion: Quaternion) -> Rotation | None:
    """Return a quaternion's rotation, or None if it is zero or not finite."""
    xyzw = [*_xyz(quaternion), quaternion.w]
    return (
        Rotation.from_quat(xyzw) if _MIN_QUATERNION_NORM < np.linalg.norm(xyzw) < np.inf else None
    )

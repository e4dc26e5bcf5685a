"""Writes serialised messages to a rosbag2 file in MCAP format. Needs rosbags, but no ROS."""

import tempfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any, NamedTuple

from rosbags.interfaces import (
    Qos,
    QosDurability,
    QosHistory,
    QosLiveliness,
    QosReliability,
    QosTime,
)
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_typestore

from zono_planner.atomic import write_atomically
from zono_planner.plans.scheduled_flight import NS_PER_SECOND

TYPES = get_typestore(Stores.ROS2_JAZZY)
"""The message types that a bag can hold."""
_CLOCK = "/clock"
_PREROLL_NS = 2 * NS_PER_SECOND
"""How long before the flight the bag begins. The map, the ephemeris and the plans are played in
this time, so that a subscriber can read them first.
"""
_SPACING_NS = 1000
"""The least time between two messages in the bag, so that playback keeps them in order."""


class Topic(NamedTuple):
    """A topic's full name, its type such as `std_msgs/msg/String`, and whether it is latched."""

    name: str
    message_type: str
    is_latched: bool = False


_TRANSFORMS = Topic("/tf", "tf2_msgs/msg/TFMessage")


class _Entry(NamedTuple):
    """A message's wall-clock send time, its byte range in the spool file, and its topic."""

    sent_ns: int
    offset: int
    size: int
    topic: Topic


@dataclass
class Bag:
    """Buffers messages in the file `spool`, and saves them with the simulation's timestamps."""

    spool: IO[bytes]
    _entries: list[_Entry] = field(default_factory=list)

    def add(self, topic: Topic, sent_ns: int, data: bytes) -> None:
        """Add a message. The bag is ordered by `sent_ns`, the wall-clock time of sending."""
        self._entries.append(_Entry(sent_ns, self.spool.tell(), len(data), topic))
        self.spool.write(data)

    def save(self, path: str) -> None:
        """Write the bag. Each `odom` message also gets a /tf message, for a viewer's camera."""
        with tempfile.TemporaryDirectory(prefix="zono-planner-") as folder:
            writer = Writer(Path(folder, "bag"), version=9, storage_plugin=StoragePlugin.MCAP)
            writer.set_compression(CompressionMode.STORAGE, CompressionFormat.ZSTD)
            with writer:
                self._write(writer)
            write_atomically(path, Path(folder, "bag", "bag.mcap").read_bytes())

    def _write(self, writer: Writer) -> None:
        connections = {
            topic: writer.add_connection(
                topic.name, topic.message_type, typestore=TYPES, offered_qos_profiles=[_qos(topic)]
            )
            for topic in sorted({_TRANSFORMS, *(entry.topic for entry in self._entries)})
        }
        for time_ns, entry in self._on_simulated_clock():
            data = self._read(entry)
            writer.write(connections[entry.topic], time_ns, data)
            if entry.topic.name.endswith("/odom"):
                writer.write(connections[_TRANSFORMS], time_ns, _transform_of_odometry(data))

    def _read(self, entry: _Entry) -> bytes:
        self.spool.seek(entry.offset)
        return self.spool.read(entry.size)

    def _on_simulated_clock(self) -> Iterator[tuple[int, _Entry]]:
        """Yield the entries in order, each with its time on the simulation's clock.

        While the nodes start, `/clock` repeats the start time. The first compass message shows
        that the simulator has begun to step. The flight begins at the last `/clock` message that
        precedes it and holds the start time. Earlier entries are put in the `_PREROLL_NS` period.
        """
        entries = _with_first_markers_in_front(sorted(self._entries))
        ticks_ns = {}
        for index, entry in enumerate(entries):
            if entry.topic.name == _CLOCK:
                tick: Any = TYPES.deserialize_cdr(self._read(entry), entry.topic.message_type)
                ticks_ns[index] = tick.clock.sec * NS_PER_SECOND + tick.clock.nanosec
        start_ns = min(ticks_ns.values(), default=_PREROLL_NS)
        is_compass = [entry.topic.name.endswith("/compass") for entry in entries]
        first_compass_index = is_compass.index(True) if any(is_compass) else len(entries)
        start_tick_indices = [index for index, tick_ns in ticks_ns.items() if tick_ns == start_ns]
        flight_start_index = max(
            (i for i in start_tick_indices if i < first_compass_index), default=0
        )
        time_ns = start_ns - _PREROLL_NS
        for index, entry in enumerate(entries):
            time_ns += _SPACING_NS
            if index >= flight_start_index:
                time_ns = max(time_ns, ticks_ns.get(index, 0))
            yield time_ns, entry


def _with_first_markers_in_front(entries: list[_Entry]) -> list[_Entry]:
    """Move the first message of each `/city` and `/tube` topic to the front.

    `/city` draws the buildings, and `/tube` draws a route with the region that the aircraft may
    occupy. They may be published after the flight begins, but should be visible from the start.
    """
    first_by_topic = {entry.topic.name: entry for entry in reversed(entries)}
    moved = {entry for name, entry in first_by_topic.items() if name.endswith(("/city", "/tube"))}
    return sorted(entries, key=lambda entry: entry not in moved)


def _qos(topic: Topic) -> Qos:
    durability = QosDurability.TRANSIENT_LOCAL if topic.is_latched else QosDurability.VOLATILE
    unset = QosTime(0, 0)
    return Qos(
        history=QosHistory.KEEP_LAST,
        depth=1 if topic.is_latched else 50,
        reliability=QosReliability.RELIABLE,
        durability=durability,
        deadline=unset,
        lifespan=unset,
        liveliness=QosLiveliness.AUTOMATIC,
        liveliness_lease_duration=unset,
        avoid_ros_namespace_conventions=False,
    )


def _transform_of_odometry(data: bytes) -> bytes:
    """Return the serialised /tf message for a serialised Odometry."""
    odometry: Any = TYPES.deserialize_cdr(data, "nav_msgs/msg/Odometry")
    types: Any = TYPES.types
    position, orientation = odometry.pose.pose.position, odometry.pose.pose.orientation
    translation = types["geometry_msgs/msg/Vector3"](position.x, position.y, position.z)
    stamped = types["geometry_msgs/msg/TransformStamped"](
        odometry.header,
        odometry.child_frame_id,
        types["geometry_msgs/msg/Transform"](translation, orientation),
    )
    return bytes(
        TYPES.serialize_cdr(types[_TRANSFORMS.message_type]([stamped]), _TRANSFORMS.message_type)
    )

"""recorder_node: writes a simulation's topics to a bag, for `zono-planner sim --record`."""

import signal
import tempfile
from functools import partial
from importlib import import_module
from importlib.util import find_spec
from typing import Any

from rclpy.qos import DurabilityPolicy, HistoryPolicy, QoSProfile

from zono_planner.ros.bag import TYPES, Bag, Topic
from zono_planner.ros.node import OK, Node, run
from zono_planner.ros.schemas import RECORDER, RecorderNodeSettings

_SKIPPED_TOPICS = "/rosout", "/parameter_events", "/clock_grant", "/tf"
"""`/clock_grant` only paces the simulator. `Bag` generates `/tf` from the odometry."""
_REQUIRED_TOPICS = "gnss/pseudoranges", "compass", "ground_truth", "odom", "cmd_vel", "aircraft"
"""The topics of each aircraft that must be connected before the node reports `recording`. The topic
`aircraft` carries the RViz markers.
"""


class RecorderNode(Node[RecorderNodeSettings]):
    """Records the topics that it finds. Reports `recording` once the required ones connect."""

    def __init__(self, **options: Any) -> None:
        super().__init__(RECORDER, **options)
        self._bag = Bag(tempfile.TemporaryFile())  # noqa: SIM115
        self._topics: dict[str, Topic] = {}
        self._subscriptions_by_topic: dict[str, Any] = {}
        self._required_topic_names = [
            f"/{name}/{topic}" for name in self.config.fleet for topic in _REQUIRED_TOPICS
        ]
        self._have_required_topics_connected = False
        self.create_wall_timer(0.1, self._discover_topics)

    def destroy_node(self) -> None:
        """Read the messages that are still queued, and write the bag."""
        for name, subscription in self._subscriptions_by_topic.items():
            with subscription.handle:
                take_message, is_raw = subscription.handle.take_message, True
                while data_and_info := take_message(subscription.msg_type, is_raw):
                    self._receive(self._topics[name], *data_and_info)
        # Cancel the shutdown time-out that `run` has set, since a long flight is slow to write.
        signal.alarm(0)
        with self._bag.spool:  # Closes the temporary file that buffers the messages.
            # Without this check, an empty bag could overwrite the file of an earlier run.
            if self._have_required_topics_connected:
                self._bag.save(self.config.node_parameters.file)
        super().destroy_node()

    def _discover_topics(self) -> None:
        for name, _ in self.get_topic_names_and_types():
            if name not in self._subscriptions_by_topic and name not in _SKIPPED_TOPICS:
                self._subscribe(name)
        if all(
            name in self._subscriptions_by_topic
            and self._subscriptions_by_topic[name].get_publisher_count()
            for name in self._required_topic_names
        ):
            self._have_required_topics_connected = True
            self.set_health(OK, "recording")

    def _subscribe(self, name: str) -> None:
        """Subscribe with the type and the QoS of the topic's first publisher, if it has one."""
        if not (publishers := self.get_publishers_info_by_topic(name)):
            return
        message_type, offered = publishers[0].topic_type, publishers[0].qos_profile
        if message_type not in TYPES.types or not find_spec(message_type.partition("/")[0]):
            return  # A bag cannot hold this type, or its package is not installed.
        package, _, type_name = message_type.split("/")
        message_class = getattr(import_module(f"{package}.msg"), type_name)
        qos = QoSProfile(
            history=HistoryPolicy.KEEP_ALL,
            reliability=offered.reliability,
            durability=offered.durability,
        )
        is_latched = offered.durability == DurabilityPolicy.TRANSIENT_LOCAL
        topic = Topic(name, message_type, is_latched)
        receive = partial(self._receive, topic)
        subscription = self.create_subscription(message_class, name, receive, qos, raw=True)
        self._topics[name], self._subscriptions_by_topic[name] = topic, subscription

    def _receive(self, topic: Topic, data: bytes, info: dict[str, int]) -> None:
        self._bag.add(topic, info["source_timestamp"], data)


def main() -> None:
    """Run the node."""
    run(RecorderNode)


if __name__ == "__main__":
    main()

"""A fleet in a namespace keeps to it."""

from dataclasses import replace

import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from support.ros_system import Watcher, add, small_scenario
from zono_planner.ros.launching.description import ScenarioNodes


def test_a_simulation_flies_in_a_namespace_and_leaves_only_ros_own_topics_outside(ros, tmp_path):
    uas = Watcher(ros, "city/north/uas1")
    nodes = [
        add(ros, replace(spec, namespace=f"/city/north/{spec.namespace}".rstrip("/")))
        for spec in ScenarioNodes.of(small_scenario(tmp_path)).simulation(
            speed=0, until=2, patience=600
        )
    ]
    ros.wait(lambda: uas.seconds > 1.9)
    topics = {end.topic_name for node in nodes for end in (*node.publishers, *node.subscriptions)}
    outside = {topic for topic in topics if not topic.startswith("/city/north/")}
    tf_topics = {"/tf", "/tf_static"}  # Used only where tf2_msgs is installed.
    assert outside - tf_topics == {"/clock", "/diagnostics", "/parameter_events"}
    assert [topic for topic in topics if topic.endswith("buildings")] == ["/city/north/buildings"]

"""`sim --record`, read by the `mcap` package, which shares no code with the writer."""

import os
import subprocess
import sys
from collections import defaultdict
from importlib import import_module

import numpy as np
import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")
pytest.importorskip("rosbags", reason="rosbags is not installed (the `bags` extra)")
pytest.importorskip("mcap_ros2", reason="mcap-ros2-support is not installed (the `dev` extra)")

from mcap.reader import make_reader
from mcap_ros2.decoder import DecoderFactory
from nav_msgs.msg import Odometry

from support.ros import PATIENCE, private_domain
from support.ros_system import ZERO, add, aircraft, small_scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.node import LATCHED, OK, RELIABLE
from zono_planner.ros.topics.plan_input import parse_scheduled_flight


class Recording:
    def __init__(self, folder):
        self.scenario = small_scenario(folder, aircraft(start=(-60, 0, 0), goal=(60, 0, 0)))
        path = folder / "flight.mcap"
        command = [sys.executable, "-m", "zono_planner", "sim", self.scenario, "--record", path]
        with private_domain() as domain:
            environment = {**os.environ, "ROS_DOMAIN_ID": str(domain)}
            subprocess.run(command, env=environment, check=True, timeout=PATIENCE)
        with path.open("rb") as stream:
            reader = make_reader(stream, validate_crcs=True, decoder_factories=[DecoderFactory()])
            self.entries = list(reader.iter_decoded_messages())
        self.topics, self.latched = defaultdict(list), set()
        for _, channel, _, decoded in self.entries:
            self.topics[channel.topic].append(decoded)
            [offered] = yaml.safe_load(channel.metadata["offered_qos_profiles"])
            if offered["durability"] == "transient_local":
                self.latched.add(channel.topic)


@pytest.fixture(scope="module")
def recording(tmp_path_factory):
    return Recording(tmp_path_factory.mktemp("bag"))


def by_time(estimates):
    return {
        messages.time_of(one): [*messages.state_of(one.pose.pose), *one.pose.covariance]
        for one in estimates
    }


def test_the_bag_holds_every_step_at_its_flight_time_and_the_scene(recording):
    topics = recording.topics
    scheduled = parse_scheduled_flight(topics["/uas1/active_plan"][-1].data, "uas1", "")
    steps = [scheduled.earliest_ns(step) for step in range(scheduled.flight.arrival_step + 1)]
    for name in ("odom", "ground_truth", "compass", "gnss/pseudoranges", "cmd_vel"):
        assert sorted({messages.time_of(one) for one in topics[f"/uas1/{name}"]}) == steps
    for _, channel, entry, decoded in recording.entries:
        if channel.topic == "/uas1/odom":
            assert 0 <= entry.log_time - messages.time_of(decoded) < NS_PER_SECOND // 100
        elif channel.topic == "/buildings":
            assert entry.log_time < ZERO - NS_PER_SECOND
    assert len(topics["/uas1/aircraft"]) == len(steps)
    for name in ("/city", "/uas1/tube"):
        assert any(marker.points for marker in topics[name][-1].markers)
    assert {"/city", "/uas1/active_plan"} <= recording.latched
    assert "/uas1/odom" not in recording.latched
    [last] = topics["/tf"][-1].transforms
    assert last.child_frame_id == "uas1/base_link"
    assert last.transform.translation.x == topics["/uas1/odom"][-1].pose.pose.position.x


def test_the_bag_played_into_the_filter_gives_the_recorded_estimates(recording, ros):
    [spec] = ScenarioNodes.of(recording.scenario).onboard("uas1", with_controller=False)
    node, estimates = add(ros, spec, use_sim_time=True), ros.record(Odometry, "/uas1/odom")
    ros.wait(lambda: ros.probe.count_publishers("/uas1/odom"))
    heard = {subscription.topic_name for subscription in node.subscriptions}
    played = [entry for entry in recording.entries if entry.channel.topic in heard]
    publishers = {}
    for topic, kind in {entry.channel.topic: entry.schema.name for entry in played}.items():
        package, _, name = kind.split("/")
        quality = LATCHED if topic in recording.latched else RELIABLE
        publishers[topic] = ros.publisher(
            getattr(import_module(f"{package}.msg"), name), topic, quality
        )

    # In place of a player's pace: a step is played once the one before it has been answered.
    expected, step = by_time(recording.topics["/uas1/odom"]), None
    for _, channel, entry, _ in played:
        if step is None and entry.log_time >= ZERO:
            ros.wait_for_health("/uas1/ekf_node: tube", OK)
        if step is not None and entry.log_time >= step + NS_PER_SECOND // 10:
            ros.wait(lambda step=step: step in by_time(estimates[-2:]))
        step = max((time for time in expected if time <= entry.log_time), default=None)
        publishers[channel.topic].publish(entry.data)
    ros.wait(lambda: by_time(estimates).keys() == expected.keys())
    np.testing.assert_allclose(
        list(by_time(estimates).values()), list(expected.values()), atol=1e-9
    )

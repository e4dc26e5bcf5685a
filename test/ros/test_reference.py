"""docs/ros-reference.md, config/ and the RViz configuration, held to the code."""

import re

import pytest
import yaml

from tools.ros_page import ROOT, SCHEMAS, files
from zono_planner.ros.configuration import DEPENDENT_DEFAULTS
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.launching.rviz import rviz_config

PAGE = (ROOT / "docs" / "ros-reference.md").read_text()
TOPICS = {
    topic: (kind, source, bool(latched.strip()))
    for topic, kind, source, latched in re.findall(
        r"^\| `(/\S+)` \| (\S+) \| (\w+) \|( yes | )\|", PAGE, re.MULTILINE
    )
}


def test_the_page_and_the_parameter_files_are_up_to_date():
    for path, text in files().items():
        assert path.read_text() == text, "run `python -m tools.ros_page`"


def test_ros_reads_the_parameter_files_as_the_defaults(ros, tmp_path):
    from zono_planner.ros.node import Node

    names = ("settings.yaml", "nodes.yaml")
    arguments = [word for name in names for word in ("--params-file", str(ROOT / "config" / name))]
    for schema in SCHEMAS:
        node = ros.add(Node, schema=schema, namespace="uas1", cli_args=["--ros-args", *arguments])
        defaults = {name: value for name, _, value in schema.declarations(["uas1"])}
        given = {name: item.value for name, item in node._parameter_overrides.items()}
        assert (
            given.keys()
            >= {name for name in defaults if defaults[name] is not None} - DEPENDENT_DEFAULTS
        )
        assert not given.keys() & DEPENDENT_DEFAULTS
        assert {name: node.get_parameter(name).value for name in defaults} == defaults
        assert all(node.describe_parameter(name).description for name in defaults)


def test_the_table_of_topics_is_what_the_nodes_use(ros, tmp_path):
    from rclpy.qos import DurabilityPolicy, ReliabilityPolicy

    from support.ros_system import Simulation, small_scenario

    found, sources = {}, {}
    for name, node in Simulation(ros, small_scenario(tmp_path)).nodes.items():
        publishers = list(node.publishers)
        for end in (*publishers, *node.subscriptions):
            topic = end.topic_name.replace("/uas1/", "/ns/")
            kind = f"{end.msg_type.__module__.partition('.')[0]}/{end.msg_type.__name__}"
            latched = end.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL
            if not getattr(end, "raw", False) or latched:  # `listen` adds other qualities.
                assert found.setdefault(topic, (kind, latched)) == (kind, latched)
            found.setdefault(topic, (kind, latched))
            if end in publishers:
                sources.setdefault(topic, set()).add(re.findall(r"(\w+)_node", name)[0])
            elif topic.endswith(("pseudoranges", "compass", "compass_hdg", "odom")):
                assert end.qos_profile.reliability == ReliabilityPolicy.BEST_EFFORT
    for topic in ("/parameter_events", "/tf", "/tf_static"):
        found.pop(topic, None)
    words = {topic: "all" if len(who) > 1 else min(who) for topic, who in sources.items()}
    used = {topic: (kind, words.get(topic, "you"), kept) for topic, (kind, kept) in found.items()}
    assert used == TOPICS


@pytest.mark.parametrize(
    "path", sorted((ROOT / "launch").glob("*.launch.py")), ids=lambda p: p.name
)
def test_the_table_of_launch_arguments_is_what_the_files_declare(path):
    [row] = re.findall(rf"^\| `{path.name}` .*", PAGE, re.MULTILINE)
    declared = re.findall(r'"(\w+)": \(\s*"(\w*)",', path.read_text())
    assert declared
    assert sorted(re.findall(r"`(\w+):=(\w*)`", row)) == sorted(declared)


def test_rviz_shows_each_aircraft_on_topics_that_exist_and_sends_goals():
    template = (ROOT / "config" / "zono_planner.rviz").read_text()
    manager = yaml.safe_load(rviz_config(template, ScenarioNodes.of("paper-fleet")))[
        "Visualization Manager"
    ]
    groups = [display for display in manager["Displays"] if "Displays" in display]
    assert [group["Name"] for group in groups] == [f"uas{number}" for number in range(1, 6)]
    assert len({d["Color"] for group in groups for d in group["Displays"] if "Color" in d}) == 5
    for display in (*manager["Displays"], *groups[3]["Displays"], *manager["Tools"]):
        if topic := display.get("Topic"):
            kind, _, latched = TOPICS[topic["Value"].replace("/uas4/", "/ns/")]
            assert (topic["Durability Policy"] == "Transient Local") == latched
            assert display in manager["Tools"] or kind.endswith(display["Class"].split("/")[1])
    tools = {tool["Class"]: tool.get("Topic") for tool in manager["Tools"]}
    assert tools["rviz_default_plugins/SetGoal"]["Value"] == "/goal_pose"

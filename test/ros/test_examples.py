"""Every `ros2` command of the manual, run as far as rclpy alone can, against the answers shown."""

import re
import shlex
from importlib import import_module

import pytest
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from rosgraph_msgs.msg import Clock
from std_srvs.srv import Trigger

from support.ros_system import ZERO, Watcher, add
from tools.ros_page import ROOT, SCHEMAS
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.ros import messages
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.node import OK, Node


def commands(page):
    """Return each `ros2` command of a page as its words, and the comment after it."""
    blocks = re.findall(r"```sh\n(.*?)```", page.read_text(), re.DOTALL)
    text = "\n".join(blocks).replace("\\\n", " ")
    found = re.findall(r'^ros2 ((?:[^"\n#]|"[^"]*")*)(?:# (.*))?', text, re.MULTILINE)
    return [(shlex.split(command), comment) for command, comment in found]


EVERY = [words for page in sorted(ROOT.glob("docs/*.md")) for words, _ in commands(page)]


def kind_of(name, folder="msg"):
    package, *_, kind = name.split("/")
    return getattr(import_module(f"{package}.{folder}"), kind)


def filled(message, fields):
    """Fill a message from YAML, as `ros2 topic pub` does."""
    for name, value in fields.items():
        present = getattr(message, name)
        if isinstance(value, dict):
            filled(present, value)
        elif isinstance(value, list):
            element = message.get_fields_and_field_types()[name].removeprefix("sequence<")[:-1]
            setattr(message, name, [filled(kind_of(element)(), item) for item in value])
        else:
            setattr(message, name, type(present)(value))
    return message


def pattern(answer):
    """An answer matches with any numbers in place of its own, and any text in place of dots."""
    escaped = re.escape(answer).replace(re.escape("..."), ".*")
    return re.sub(r"(\\-)?\d+(?![\d\\]*\.\d)(?= |\\ |,|\\\))", r"-?\\d+", escaped)


def test_no_kind_of_command_is_left_out():
    known = {"launch", "run", "topic", "service", "param"}
    needs_more_than_rclpy = {"action", "bag"}  # test_launch.py has an action client.
    assert {words[0] for words in EVERY} <= known | needs_more_than_rclpy


def test_each_launch_names_a_file_and_arguments_that_exist():
    shared = (ROOT / "zono_planner/ros/launching/actions.py").read_text()
    for _, _, name, *arguments in (words for words in EVERY if words[0] == "launch"):
        declared = re.findall(r'"(\w+)": \(', (ROOT / "launch" / name).read_text() + shared)
        assert {argument.partition(":=")[0] for argument in arguments} <= set(declared)


def test_each_node_takes_the_parameters_that_it_is_run_with(ros):
    schemas = {schema.node: schema for schema in SCHEMAS}
    runs = [words[2:] for words in EVERY if words[0] == "run" and words[2] in schemas]
    assert runs
    for executable, *arguments in runs:
        node = ros.add(Node, schema=schemas[executable], cli_args=arguments)
        for name, value in (word.split(":=") for word in arguments if ":=" in word):
            if not name.startswith("__"):
                assert node.get_parameter(name).value == yaml.safe_load(value)


def test_the_guides_goals_get_the_answers_that_it_shows(ros):
    uas, clock = Watcher(ros), ros.publisher(Clock, "/clock", listeners=0)
    for spec in ScenarioNodes.of("paper").ground_station(
        use_sim_time=True, lockstep=True, roll_call=0
    ):
        planner = add(ros, spec)

    def set_clock(seconds):
        tick = Clock(clock=messages.header(ZERO + seconds * NS_PER_SECOND).stamp)
        ros.wait(
            lambda: planner.now() == ZERO + seconds * NS_PER_SECOND, lambda: clock.publish(tick)
        )

    set_clock(0)
    uas.wait_for_status("ok")
    set_clock(5)
    answered = len(uas.statuses)
    for (tool, *words), answer in commands(ROOT / "docs/ros.md"):
        if (tool, words[0]) == ("topic", "pub"):
            topic, kind, fields = words[-3:]
            answered, message = len(uas.statuses), filled(kind_of(kind)(), yaml.safe_load(fields))
            ros.publisher(type(message), topic, listeners=2).publish(message)
        elif (tool, words[0]) == ("topic", "echo"):
            _, topic, _, field = words
            if topic.endswith("plan_status"):
                shown = ros.wait(lambda n=answered: answers(uas.statuses[n:]))[0].message
                assert re.fullmatch(pattern(answer), shown), shown
                continue
            [kind] = dict(ros.probe.get_topic_names_and_types())[topic]
            heard = ros.record(kind_of(kind), topic, ros.HISTORY)
            shown = str(getattr(ros.wait(lambda heard=heard: heard)[-1], field))
            assert re.fullmatch(pattern(answer), shown), shown
        elif tool == "service":
            answered = len(uas.statuses)
            assert ros.call(Trigger, words[1]).success
        elif tool == "param":
            _, node, name, value = words
            assert ros.set(node, {name: yaml.safe_load(value)}).successful
    ros.wait_for_health("/planner_node: /wind", OK, "4.3 m/s from 249°")
    assert ros.probe.count_publishers("/uas2/plan_status")


def answers(statuses):
    return [one for one in statuses if not one.message.startswith(("waiting", "preempted"))]

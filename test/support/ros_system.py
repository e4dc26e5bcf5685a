"""Whole systems of nodes for tests, and a small scenario that they fly quickly."""

import json
from importlib import import_module

import numpy as np
import pytest
import shapely
import yaml

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, nanoseconds
from zono_planner.ros import messages
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.node import LATCHED
from zono_planner.ros.nodes.planner_node import PlannerNode
from zono_planner.ros.topics.plan_input import parse_scheduled_flight
from zono_planner.settings.sections import Origin
from zono_planner.timescales import parse_utc
from zono_planner.world.frame import LocalFrame

ORIGIN = {"lat": 40.11, "lon": -88.23}
TIME = "2024-06-01T12:00:00Z"
ZERO = nanoseconds(parse_utc(TIME))
ALMANAC = BUNDLED_SCENARIOS_DIR / "nominal.alm"
TOWERS = [(-60, 45, 0, 90), (20, -100, 80, -45)]
"""West, south, east and north of two towers of 110 m, which flank the line y = 0."""


def geojson(boxes=TOWERS):
    frame = LocalFrame(Origin(**ORIGIN))
    features = [
        {
            "type": "Feature",
            "properties": {"height": 110},
            "geometry": {
                "type": "Polygon",
                "coordinates": [
                    frame.to_lon_lat([(w, s), (e, s), (e, n), (w, n), (w, s)]).tolist()
                ],
            },
        }
        for w, s, e, n in boxes
    ]
    return json.dumps({"type": "FeatureCollection", "features": features})


def aircraft(name="uas1", start=(-150, 0, 0), goal=(180, 0, 0), **more):
    ends = {"start": start, "goal": goal}
    keys = ("x", "y", "yaw_deg")
    return {
        "name": name,
        **{end: dict(zip(keys, at, strict=False)) for end, at in ends.items()},
        **more,
    }


def small_scenario(folder, *fleet, **settings):
    """Write a scenario of a 22 s flight between two towers, and return its path."""
    (folder / "towers.geojson").write_text(geojson())
    document = {
        "origin": ORIGIN,
        "map": {"file": "towers.geojson"},
        "area": [-400, -300, 400, 300],
        "gnss": {"file": str(ALMANAC), "time": TIME},
        "aircraft": list(fleet) or [aircraft()],
        **settings,
    }
    (folder / "small.yaml").write_text(yaml.safe_dump(document))
    return str(folder / "small.yaml")


def add(ros, spec, **more):
    """Make the node of a description inside the test's process."""
    module = import_module(f"zono_planner.ros.nodes.{spec.executable}")
    kind = getattr(module, spec.executable.title().replace("_", ""))
    options = {"namespace": spec.namespace} if spec.namespace else {}
    return ros.add(kind, {**spec.parameters, **more}, **options)


def goal_at(x, y, yaw=0.0):
    return PoseStamped(header=messages.header(0), pose=messages.pose([x, y, yaw], 0))


class Watcher:
    """Records what one aircraft's topics say."""

    def __init__(self, ros, name="uas1"):
        self._ros, self.name = ros, name
        self.statuses = ros.record(DiagnosticStatus, f"/{name}/plan_status", ros.HISTORY)
        self.offers = ros.record(String, f"/{name}/flight_plan", ros.HISTORY)
        self.actives = ros.record(String, f"/{name}/active_plan", ros.HISTORY)
        self.truth = ros.record(Odometry, f"/{name}/ground_truth")

    @property
    def plans(self):
        """Each plan that has been in force, in order."""
        texts = dict.fromkeys(message.data for message in self.actives if message.data)
        return [parse_scheduled_flight(text, self.name, "") for text in texts]

    @property
    def offered(self):
        return parse_scheduled_flight(self.offers[-1].data, self.name, "")

    @property
    def seconds(self):
        """The flight time of the last true state."""
        return (messages.time_of(self.truth[-1]) - ZERO) / NS_PER_SECOND if self.truth else -1

    @property
    def track(self):
        return np.array([messages.state_of(message.pose.pose) for message in self.truth])

    def wait_for_status(self, start, words="", after=0):
        """Wait for a status that starts with one text and holds another, and return it."""

        def found():
            fitting = (s for s in self.statuses[after:] if s.message.startswith(start))
            return next((status for status in fitting if words in status.message), None)

        return self._ros.wait(found)

    def ask(self, goal, start="ok", words=""):
        """Send a goal, and wait for its answer."""
        before = len(self.statuses)
        self._ros.publisher(PoseStamped, f"/{self.name}/goal_pose").publish(goal)
        return self.wait_for_status(start, words, before)

    def steps_outside_the_tube(self):
        """Judge the true states by Shapely, each against the last plan in force that covers it."""
        plans, outside = [plan for plan in self.plans if plan], 0
        for message in self.truth:
            time, place = messages.time_of(message), message.pose.pose.position
            scheduled = next(plan for plan in reversed(plans) if plan.covers(time))
            tube = shapely.Polygon(scheduled.flight.tube[scheduled.step_at(time)])
            outside += not tube.contains(shapely.Point(place.x, place.y))
        return outside


class Simulation:
    """The nodes of `sim.launch.py`, paused at the start until `run_to` is called."""

    def __init__(self, ros, scenario, *, as_processes=False, planner=None, **simulator):
        self._ros, self._as_processes = ros, as_processes
        self.system = ScenarioNodes.of(scenario)
        self.aircraft = {name: Watcher(ros, name) for name in self.system.names}
        self.first = self.aircraft[self.system.names[0]]
        self.specs, self.nodes = {}, {}
        for spec in self.system.simulation(
            **{"speed": 0, "until": 0, "patience": 600, **simulator}
        ):
            if spec.executable == "planner_node":
                spec.parameters.update(planner or {})
            self.specs[f"{spec.namespace}/{spec.executable}".lstrip("/")] = spec
        for name in self.specs:
            self.start(name)
        for watcher in self.aircraft.values():
            ros.wait(lambda w=watcher: ros.probe.count_publishers(f"/{w.name}/ground_truth"))

    def start(self, name):
        spec = self.specs[name]
        self.nodes[name] = self._ros.start(spec) if self._as_processes else add(self._ros, spec)

    def kill(self, name):
        (self._ros.kill if self._as_processes else self._ros.remove)(self.nodes.pop(name))

    def set(self, **values):
        assert self._ros.set("/simulator_node", values).successful

    def run_to(self, seconds, watcher=None):
        """Let the clock run to a time, and wait until it is there."""
        self.set(until=float(seconds))
        self._ros.wait(lambda: (watcher or self.first).seconds > seconds - 0.199)


SETTINGS = {
    "use_sim_time": True,
    "roll_call": 0,
    "hold": 0,
    "area": [-400, -300, 400, 300],
    "gnss.time": TIME,
    **{f"origin.{key}": value for key, value in ORIGIN.items()},
}
START = {"fleet.uas1.start.x": -150, "fleet.uas1.start.y": 0, "fleet.uas1.start.yaw": 0}
GOAL = goal_at(180, 0)


class Ground:
    """The planner alone, with the test in the place of every other node."""

    def __init__(self, ros, parameters=START, world=True):
        self.ros, self.uas = ros, Watcher(ros)
        self.node = ros.add(PlannerNode, {**SETTINGS, **parameters})
        self.clock = ros.publisher(Clock, "/clock")
        self.maps = ros.publisher(String, "/buildings", LATCHED)
        self.skies = ros.publisher(String, "/gnss/ephemeris", LATCHED)
        self.at(0)
        if world:
            self.maps.publish(String(data=geojson()))
            self.skies.publish(String(data=ALMANAC.read_text()))

    def at(self, seconds):
        time = ZERO + round(seconds * NS_PER_SECOND)
        tick = Clock(clock=messages.header(time).stamp)
        self.ros.wait(lambda: self.node.now() == time, lambda: self.clock.publish(tick))

    def plan(self, goal=GOAL, start="ok", words=""):
        """Send a goal, and return the plan that is then on flight_plan."""
        before = len(self.uas.offers)
        self.uas.ask(goal, start, words)
        self.ros.wait(lambda: len(self.uas.offers) > before)
        return self.uas.offered

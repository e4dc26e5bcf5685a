"""A whole flight through the real nodes: take off, loiter, a goal, another in flight, a hold.

Each node is a process of its own, and the firmware runs freely in real time. The clock that the
nodes read is the firmware's, and it waits for none of them.
"""

import math
import os
import sys
from collections import deque
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, closing
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import rclpy
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import PoseStamped, TwistStamped
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import PointCloud2
from std_msgs.msg import Float64MultiArray, String

from benchmarks.firmware.cases import Day, write_scenario
from benchmarks.firmware.judging import Record
from benchmarks.firmware.simulators import Simulator
from benchmarks.firmware.world import Receiver, Weather
from zono_planner import load_scenario
from zono_planner.arrays import Array
from zono_planner.gnss.measurements import Measurement
from zono_planner.plans.scenario import Scenario
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight, nanoseconds
from zono_planner.ros import messages
from zono_planner.ros.launching import processes
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.messages.filter_state import FilterState
from zono_planner.ros.messages.pseudoranges import pseudorange_table
from zono_planner.ros.node import ERROR, LATCHED, RELIABLE, SENSOR_QOS
from zono_planner.ros.schemas import CONTROLLER, EKF, MAVLINK, PLANNER, WORLD
from zono_planner.ros.topics.plan_input import parse_scheduled_flight
from zono_planner.settings.sections import Origin

HOME = (-1050, -1250)
"""East and north, outside the city of `paper`."""
AREA = (-1600, -1600, 1200, 1200)
GOALS = ((650, 500), (750, -350))
RECEIVER_LATENCY_S = 0.12
"""The nodes' own work and the link add to this."""
_NAME = "uas1"
_REDIRECT_AFTER_S, _HOLD_S = 15.0, 20.0


def journey(kind: type[Simulator], day: Day, seed: int) -> Record:
    """Fly from the ground, as docs/ros.md says.

    This runs in a process of its own, because no node can be forked once DDS has been started.
    """
    with ProcessPoolExecutor(1, get_context("fork")) as pool:
        return pool.submit(_journey, kind, day, seed).result()


def _journey(kind: type[Simulator], day: Day, seed: int) -> Record:
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        os.environ["ROS_LOG_DIR"] = name
        path = write_scenario(folder, "paper", "path", day, area=list(AREA), aircraft=[])
        scenario, system = load_scenario(path), ScenarioNodes.of(str(path))
        lon, lat = scenario.city.frame.to_lon_lat(np.array(HOME, float)).tolist()
        parameters = kind.parameters_for(scenario.settings)
        simulator = stack.enter_context(closing(kind(Origin(lat, lon), parameters, real_time=True)))
        bridge = {"connection": simulator.connection, "target_system": simulator.system}
        bridge["air_temperature"] = simulator.celsius
        specs = [
            system.node(WORLD),
            system.node(PLANNER, use_sim_time=True, join_only=True),
            *(system.node(schema, _NAME, use_sim_time=True) for schema in (EKF, CONTROLLER)),
            system.node(MAVLINK, _NAME, use_sim_time=True, **bridge),
        ]
        log = stack.enter_context((folder / "nodes.log").open("wb"))
        stack.callback(processes.stop, [processes.start(spec, folder, log) for spec in specs])
        rclpy.init(args=[])
        stack.callback(rclpy.try_shutdown)
        record = _Surroundings(simulator, scenario, seed).fly()
        if not record.finished or record.alarms or record.bridge_errors:
            print((folder / "nodes.log").read_text(), file=sys.stderr)
        return record


class _Surroundings:
    """The clock, the receiver, the operator and the judge."""

    def __init__(self, simulator: Simulator, scenario: Scenario, seed: int) -> None:
        self._simulator, self._scenario, self._record = simulator, scenario, Record()
        self._zero_ns, self._period_s = nanoseconds(scenario.time), scenario.settings.model.dt
        rng = np.random.default_rng(seed)
        self._weather = Weather(simulator, scenario.settings.wind, rng)
        self._receiver = Receiver(scenario, rng)
        self._biases = {name: (rng.choice([-1, 1]), 0.0) for name in scenario.sky.names}
        self._epoch, self._is_commanded, self._held_s = 0, False, 0.0
        self._plans: deque[ScheduledFlight] = deque(maxlen=3)
        self._tables: deque[tuple[float, PointCloud2]] = deque()
        self._track: deque[Array] = deque(maxlen=250)
        """Recent rows of the firmware's time, and the true east, north and up."""

        node = rclpy.create_node("firmware", start_parameter_services=False)
        self._clock = node.create_publisher(Clock, "/clock", RELIABLE)
        self._ranges = node.create_publisher(PointCloud2, f"{_NAME}/gnss/pseudoranges", RELIABLE)
        self._goals = node.create_publisher(PoseStamped, f"{_NAME}/goal_pose", RELIABLE)
        node.create_subscription(String, f"{_NAME}/active_plan", self._on_plan, LATCHED)
        node.create_subscription(TwistStamped, f"{_NAME}/cmd_vel", self._on_command, SENSOR_QOS)
        node.create_subscription(Float64MultiArray, f"{_NAME}/filter_state", self._judge, RELIABLE)
        node.create_subscription(DiagnosticArray, "/diagnostics", self._on_health, RELIABLE)
        self._executor = SingleThreadedExecutor()
        self._executor.add_node(node)
        simulator.on_tick = self._tick

    def fly(self) -> Record:
        """Be the pilot and the operator, until the aircraft has held at the second goal."""
        simulator, record = self._simulator, self._record
        simulator.take_off()
        simulator.run(15)
        simulator.select("steered")
        simulator.run(10)
        self._send_goal(GOALS[0])
        if simulator.run(180, lambda: record.tube_ratios):
            simulator.run(_REDIRECT_AFTER_S)
            self._send_goal(GOALS[1])
            record.finished = simulator.run(240, lambda: self._held_s >= _HOLD_S)
        return record

    def _send_goal(self, goal: tuple[float, float]) -> None:
        pose = messages.pose(np.array([*goal, 0.0]), 0.0)
        header = messages.header(self._stamp_ns(self._simulator.now))
        self._goals.publish(PoseStamped(header=header, pose=pose))

    def _stamp_ns(self, seconds: float) -> int:
        return self._zero_ns + round(seconds * NS_PER_SECOND)

    def _tick(self) -> None:
        simulator, frame = self._simulator, self._scenario.city.frame
        self._clock.publish(Clock(clock=messages.header(self._stamp_ns(simulator.now)).stamp))
        while self._tables and self._tables[0][0] + RECEIVER_LATENCY_S <= simulator.now:
            self._ranges.publish(self._tables.popleft()[1])
        self._weather.tick()
        self._track.append(np.append(simulator.now, simulator.place(frame, simulator.now)))
        if (epoch := int(simulator.now / self._period_s)) > self._epoch:
            self._epoch, seconds = epoch, epoch * self._period_s
            place, velocity = simulator.place(frame, seconds), simulator.truth.velocity
            signals = self._receiver.receive(seconds, place, velocity, self._biases)
            values = {s.satellite: Measurement(s.pseudorange, s.range_rate) for s in signals}
            table = pseudorange_table(self._stamp_ns(seconds), _NAME, values)
            self._tables.append((seconds, table))
        for _ in range(4):
            self._executor.spin_once(timeout_sec=0)

    def _judge(self, message: Float64MultiArray) -> None:
        """Compare the truth at an estimate's time with the tube at that estimate's station."""
        estimate = FilterState.from_message(message)
        for scheduled in self._plans if self._is_commanded else ():
            if (progress := estimate.progress_on(scheduled)) is None:
                continue
            times_s, *axes = np.array(self._track).T
            seconds = (estimate.time_ns - self._zero_ns) / NS_PER_SECOND
            place = np.array([np.interp(seconds, times_s, axis) for axis in axes])
            flight = scheduled.flight
            plan_seconds = (estimate.time_ns - nanoseconds(scheduled.plan.time)) / NS_PER_SECOND
            self._record.add(flight, progress, plan_seconds, place)
            is_last_goal = math.dist(flight.states[flight.arrival_step, :2], GOALS[1]) < 30
            if is_last_goal and progress >= flight.arrival_step:
                self._held_s += self._period_s
            return

    def _on_plan(self, message: String) -> None:
        if message.data and (
            scheduled := parse_scheduled_flight(message.data, _NAME, "active_plan")
        ):
            self._plans.appendleft(scheduled)
        elif message.data and len(self._record.tube_ratios) * self._period_s < 1:
            # The start was missed, so the plan was never flown. The planner makes another.
            self._plans.clear()
            self._is_commanded = False

    def _on_command(self, message: TwistStamped) -> None:
        self._is_commanded = True

    def _on_health(self, message: DiagnosticArray) -> None:
        for status in message.status if self._record.tube_ratios else ():
            if status.level == ERROR:
                is_bridge = MAVLINK.node in status.name
                errors = self._record.bridge_errors if is_bridge else self._record.alarms
                errors.add(f"{status.name}: {status.message}")

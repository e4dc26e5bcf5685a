"""The simulator's topics for one aircraft.

The simulated clock advances only once the aircraft's nodes have answered a step's measurements: the
filter with an estimate and, while a plan is flown, the controller with a command.
"""

import math
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, NavSatFix, PointCloud2
from std_msgs.msg import Float64
from visualization_msgs.msg import MarkerArray

from zono_planner.arrays import Array
from zono_planner.onboard.tracker import PlanProgress
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.ros import messages
from zono_planner.ros.messages.markers import aircraft_markers
from zono_planner.ros.messages.pseudoranges import pseudorange_table
from zono_planner.ros.node import LATCHED, RELIABLE, SENSOR_QOS, Node
from zono_planner.ros.topics.estimate_input import subscribe_to_estimates
from zono_planner.ros.topics.plan_input import ActivePlanSubscriber
from zono_planner.simulation.live.aircraft import SimulatedAircraft
from zono_planner.simulation.live.body import Sample
from zono_planner.simulation.live.fleet import SimulatedFleet
from zono_planner.simulation.live.lockstep import ControlLoopStatus

_DRAW_PERIOD_S = 0.1


class SimulatedAircraftTopics:
    """Sends an aircraft's measurements, and records the stamps of its nodes' answers."""

    def __init__(
        self,
        node: Node[Any],
        name: str,
        colour: str,
        fleet: SimulatedFleet,
        on_change: Callable[[], None],
    ) -> None:
        self.control_loop = ControlLoopStatus()
        self.latencies_s: deque[float] = deque(maxlen=10_000)
        """Wall time from each step's measurements to its command."""
        self._node, self._name, self._colour = node, name, colour
        self._fleet, self._on_change = fleet, on_change
        self._period_ns = round(fleet.settings.model.dt * NS_PER_SECOND)
        self._estimate: Array | None = None
        self._sample: Sample | None = None
        self._early_command: TwistStamped | None = None
        self._drawn_at_s = self._sent_at_s = 0.0
        self._ranges = node.create_publisher(PointCloud2, f"{name}/gnss/pseudoranges", RELIABLE)
        self._compass = node.create_publisher(Imu, f"{name}/compass", RELIABLE)
        self._height = node.create_publisher(Float64, f"{name}/height", RELIABLE)
        self._truth = node.create_publisher(Odometry, f"{name}/ground_truth", RELIABLE)
        self._markers = node.create_publisher(MarkerArray, f"{name}/aircraft", RELIABLE)
        node.create_subscription(TwistStamped, f"{name}/cmd_vel", self._on_command, SENSOR_QOS)
        node.create_subscription(DiagnosticStatus, f"{name}/integrity", self._on_integrity, LATCHED)
        node.create_subscription(NavSatFix, f"{name}/fix", self._on_fix, RELIABLE)
        # Under "timed" guidance, the clock tells how far along its plan the aircraft is. Otherwise
        # only the filter knows this, and publishes it with its full state.
        needs_progress = fleet.settings.guidance != "timed"
        subscribe_to_estimates(node, self._on_estimate, f"{name}/", full_state=needs_progress)
        ActivePlanSubscriber(node, name, self._on_plan, f"{name}/")

    def send(self, sample: Sample) -> None:
        """Publish one step's measurements and ground truth, and mark an answer as awaited."""
        self._sample = sample
        # An answer counts if its stamp is at most half a step before the sample's.
        self.control_loop.min_awaited_stamp_ns = sample.time_ns - self._period_ns // 2
        self.control_loop.expects_command = self._aircraft_on_plan() is not None
        self.send_measurements()
        self._sent_at_s = time.monotonic()
        if self._truth.get_subscription_count():
            _airspeed, turn_rate = sample.inputs
            truth = sample.state, sample.altitude, sample.velocity, turn_rate
            self._truth.publish(messages.odometry(sample.time_ns, self._name, *truth))
        if (
            self._sent_at_s >= self._drawn_at_s + _DRAW_PERIOD_S
            or self._node.config.node_parameters.draw_every_step
        ):
            self._drawn_at_s = self._sent_at_s
            self._draw(sample)

    def send_measurements(self) -> None:
        """Publish the measurements of the last step."""
        sample, aircraft = self._sample, self._aircraft_on_plan()
        assert sample is not None
        # Publishing the height at the first step could start the filter before it has the plan.
        is_first_step = aircraft is not None and len(aircraft.track) <= 1
        if not is_first_step:
            self._height.publish(Float64(data=sample.altitude))
        self._compass.publish(messages.compass(sample.time_ns, self._name, sample.compass))
        ranges = sample.reception.measurements
        self._ranges.publish(pseudorange_table(sample.time_ns, self._name, ranges))

    def _draw(self, sample: Sample) -> None:
        if self._markers.get_subscription_count():
            elevation_mask = np.radians(self._node.config.settings.gnss.elevation_mask_deg)
            markers = aircraft_markers(
                sample, self._aircraft_on_plan(), self._estimate, elevation_mask, self._colour
            )
            self._markers.publish(markers)

    def _aircraft_on_plan(self) -> SimulatedAircraft | None:
        """Return the aircraft, from its departure until its plan has ended."""
        aircraft = self._fleet.aircraft.get(self._name)
        # `track` holds the poses flown so far, so it is empty before the departure.
        return aircraft if aircraft and aircraft.track and not aircraft.has_ended else None

    def _is_new_answer(self, stamp_ns: int, previous_stamp_ns: int) -> bool:
        """Return whether a stamp is after the previous answer's stamp, and before the next step."""
        sample = self._sample
        return (
            sample is not None and previous_stamp_ns < stamp_ns < sample.time_ns + self._period_ns
        )

    def _on_plan(self, flight: ScheduledFlight | None) -> None:
        self.control_loop.plan_digest = flight.digest if flight else ""
        is_in_time = self._fleet.set_plan(self._name, flight)
        if not is_in_time:
            warning = f"{self._name}: its plan arrived after the latest departure time"
            self._node.get_logger().warning(warning)
        self.control_loop.expects_command = self._aircraft_on_plan() is not None
        if flight is None:
            # Await no answer. If the plan was dropped because the aircraft failed to reach the
            # plan's start point, the filter sends no estimate for this step.
            self.control_loop.min_awaited_stamp_ns = 0
        self._on_change()

    def _on_command(self, message: TwistStamped) -> None:
        stamp_ns, inputs = messages.time_of(message), messages.command_of(message)
        if not (
            self._is_new_answer(stamp_ns, self.control_loop.command_ns)
            and np.isfinite(inputs).all()
        ):
            return
        if self._aircraft_on_plan() is None:
            # This command arrived before the estimate that shows the plan has begun. `_on_estimate`
            # will apply it.
            self._early_command = message
            return
        self.control_loop.command_ns = stamp_ns
        self._fleet.command(self._name, inputs)
        self.latencies_s.append(time.monotonic() - self._sent_at_s)
        self._on_change()

    def _on_estimate(self, time_ns: int, state: Array, progress: PlanProgress | None) -> None:
        if not self._is_new_answer(time_ns, self.control_loop.estimate_ns):
            return
        self.control_loop.estimate_ns, self._estimate = time_ns, state[:3]
        if progress and (aircraft := self._fleet.aircraft.get(self._name)):
            aircraft.record_progress(time_ns, progress)
            self.control_loop.expects_command = self._aircraft_on_plan() is not None
        command, self._early_command = self._early_command, None
        if command and messages.time_of(command) == time_ns:
            self._on_command(command)
        self._on_change()

    def _on_fix(self, message: NavSatFix) -> None:
        """Count "no fix" as the filter's answer. The filter sends it until its first estimate."""
        stamp_ns = messages.time_of(message)
        has_no_fix = math.isnan(message.latitude)
        if has_no_fix and self._is_new_answer(stamp_ns, self.control_loop.estimate_ns):
            self.control_loop.estimate_ns = stamp_ns
            self._on_change()

    def _on_integrity(self, message: DiagnosticStatus) -> None:
        """Record which plan the filter has. Its integrity status gives that plan's digest."""
        self.control_loop.filter_plan_digest = messages.values_of(message).get("plan")
        self._on_change()

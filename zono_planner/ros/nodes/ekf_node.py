"""ekf_node: estimates the state and its integrity from pseudoranges, compass and commands.

`Batcher` groups the messages into steps, and `Navigator` runs the filter and its integrity monitor.
`sky` holds the satellites' orbits, from an ephemeris or an almanac. If the parameter `lockstep` is
set, the simulated clock waits at each step until the nodes have published their output.
"""

import math
from typing import Any

import numpy as np
from diagnostic_msgs.msg import DiagnosticStatus
from geometry_msgs.msg import PoseWithCovarianceStamped, TwistStamped
from sensor_msgs.msg import Imu, PointCloud2
from std_msgs.msg import Float64, String

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.health import Health, Level, Waiting
from zono_planner.onboard.batches import Batcher, StepMeasurements
from zono_planner.onboard.navigator import Estimate, Navigator
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight
from zono_planner.ros import messages
from zono_planner.ros.messages.pseudoranges import measurements_of
from zono_planner.ros.messages.quaternions import yaw_of
from zono_planner.ros.node import LATCHED, OK, SENSOR_QOS, WARN, Node, run
from zono_planner.ros.schemas import EKF, EkfNodeSettings
from zono_planner.ros.topics.certifier_source import CertifierSource
from zono_planner.ros.topics.estimate_output import EstimateOutput
from zono_planner.ros.topics.heartbeat import Heartbeat, HeartbeatListener
from zono_planner.ros.topics.plan_input import ActivePlanSubscriber
from zono_planner.ros.topics.wind_input import WindInput
from zono_planner.ros.topics.world_input import EPHEMERIS, WorldInput
from zono_planner.settings.sections import MAX_COORDINATE_M, Origin

_MESSAGE_TIMEOUT_STEPS = 4
"""In flight, after this many steps with no message, the filter predicts without measurements."""
_MAX_YAW_VARIANCE = 0.25
"""A compass message whose yaw variance exceeds this, in rad², is not used."""


class EkfNode(Node[EkfNodeSettings]):
    """Estimates the state of one aircraft, which is named by the namespace."""

    def __init__(self, **options: Any) -> None:
        super().__init__(EKF, **options)
        self._accepted_plan: ScheduledFlight | None = None
        """The plan that the aircraft has accepted, with absolute times."""
        self._followed_plan: ScheduledFlight | None = None
        """The accepted plan, or None if the autopilot flies that plan as a waypoint mission."""
        self._pending_pose: Array | None = None
        """An `initialpose` that has yet to be applied to the filter."""
        self._autopilot_obeys_commands = True
        self._flies_missions = False
        """Whether the autopilot is sent each plan as a waypoint mission, in place of `cmd_vel`."""
        self._reset_filter()

        self._output = EstimateOutput(self)
        self._integrity_heartbeat = Heartbeat(self, "integrity")
        self._plan_publisher = self.create_publisher(String, "filter_plan", LATCHED)
        self._publish_accepted_plan("")
        self._world = WorldInput(self, self._on_world, self._ephemeris_time_ns, self._plan_origin)
        self._wind = WindInput(self, self._run_filter, max_ignored_change=0.0)
        self._certifiers = CertifierSource(self, self._world)
        ActivePlanSubscriber(
            self, self.aircraft, self._on_plan, on_confirmed=self._publish_accepted_plan
        )
        self.create_subscription(TwistStamped, "cmd_vel", self._on_command, SENSOR_QOS)
        self.create_subscription(Imu, "compass", self._on_compass, SENSOR_QOS)
        self.create_subscription(Float64, "compass_hdg", self._on_heading, SENSOR_QOS)
        self.create_subscription(
            PointCloud2, "gnss/pseudoranges", self._on_pseudoranges, SENSOR_QOS
        )
        self.create_subscription(Float64, "height", self._on_height, SENSOR_QOS)
        self._steering_heartbeat = HeartbeatListener(self, "steering", self._on_steering)
        self.listen(PoseWithCovarianceStamped, "initialpose", self._on_pose)
        self.create_wall_timer(0.05, self._run_filter)

    def on_clock_jump(self) -> None:
        """Reset the filter, but keep the plan."""
        self._reset_filter()

    def _reset_filter(self) -> None:
        parameters, settings = self.config.node_parameters, self.config.settings
        period_ns = round(settings.model.dt * NS_PER_SECOND)
        wait_ns = round(parameters.measurement_wait * NS_PER_SECOND)
        self._batcher = Batcher(period_ns, wait_ns)
        self._navigator = Navigator(settings, self._batcher)
        self._navigator.follow(self._followed_plan)
        self._last_compass_ns = -math.inf
        self._last_epoch_ns = 0
        self._last_published_stamp_ns = 0

    def _ephemeris_time_ns(self) -> int:
        """Return the time that the ephemeris must cover, or 0 if that time is not known yet.

        Message stamps are preferred, since a bag may be played without `/clock`.
        """
        departure_ns = self._followed_plan.start_ns if self._followed_plan else 0
        return self._batcher.newest_ns or (self.now() if self.uses_sim_time else 0) or departure_ns

    def _plan_origin(self) -> Origin | None:
        return self._accepted_plan.plan.origin if self._accepted_plan else None

    def _on_world(self) -> None:
        if (sky := self._world.sky) and sky.is_almanac and not self.uses_sim_time:
            advice = "it is kilometres off for real ranging; give a RINEX navigation file"
            self.set_health(WARN, f"the sky is an almanac: {advice}", "sky")
        elif sky:
            self.set_health(OK, f"{len(sky.names)} satellites", "sky")
        self._run_filter()

    def _on_plan(self, plan: ScheduledFlight | None) -> None:
        is_mission = self._flies_missions or (plan and plan.flight.guidance == "autopilot")
        self._accepted_plan = plan
        self._followed_plan = None if is_mission else plan
        self._navigator.follow(self._followed_plan)
        self._run_filter()

    def _publish_accepted_plan(self, text: str) -> None:
        """Publish the accepted plan, so that a controller that restarts can recover it."""
        self._plan_publisher.publish(String(data=text))

    def _on_pose(self, message: PoseWithCovarianceStamped) -> None:
        state, navigator = messages.state_of(message.pose.pose), self._navigator
        if message.header.frame_id != messages.MAP_FRAME or not np.isfinite(state).all():
            self.get_logger().error("initialpose must be finite, and in the frame 'map'")
        elif navigator.tracker.active_flight:
            self.get_logger().warning("initialpose is ignored while a plan is flown")
        else:
            self._pending_pose = state

    def _on_height(self, message: Float64) -> None:
        if abs(message.data) < MAX_COORDINATE_M:
            self._navigator.measured_altitude = message.data
            self._navigator.altitude_time_ns = self.now()

    def _on_steering(self, message: DiagnosticStatus) -> None:
        """Note from the MAVLink bridge's status whether the autopilot obeys `cmd_vel`."""
        flies_missions = messages.values_of(message).get("send") == "mission"
        self._autopilot_obeys_commands = message.level == OK and not flies_missions
        if flies_missions != self._flies_missions:
            self._flies_missions = flies_missions
            self._on_plan(self._accepted_plan)

    def _on_command(self, message: TwistStamped) -> None:
        now_ns = self.now()
        self._batcher.add_command(messages.time_of(message), messages.command_of(message), now_ns)
        self._run_filter()

    def _on_compass(self, message: Imu) -> None:
        now_ns = self.now()
        # By ROS convention, −1 in element 0 means no orientation. Element 8 is the yaw's variance.
        covariance = message.orientation_covariance
        has_usable_yaw = covariance[0] != -1 and 0 <= covariance[8] <= _MAX_YAW_VARIANCE
        yaw = yaw_of(message.orientation) if has_usable_yaw else math.nan
        if math.isfinite(yaw):
            self._last_compass_ns = now_ns
        self._batcher.add_compass(messages.time_of(message), yaw, now_ns)
        self._run_filter()

    def _on_heading(self, message: Float64) -> None:
        """Use MAVROS's heading, in degrees clockwise from north, unless `compass` is arriving."""
        if (now_ns := self.now()) - self._last_compass_ns > NS_PER_SECOND:
            self._batcher.add_compass(now_ns, math.radians(90 - message.data), now_ns)
            self._run_filter()

    def _on_pseudoranges(self, message: PointCloud2) -> None:
        now_ns, time_ns = self.now(), messages.time_of(message)
        try:
            self._batcher.add_pseudoranges(time_ns, measurements_of(message), now_ns)
        except InputError as error:
            self._batcher.refuse_pseudoranges(str(error))
            self.get_logger().error(f"gnss/pseudoranges: {error}", throttle_duration_sec=5)
        if self.config.node_parameters.lockstep and time_ns == self._last_epoch_ns:
            # The simulator resends an epoch if our estimate was lost.
            self._output.publish_latest()
        self._last_epoch_ns = time_ns
        if self._batcher.has_rewound:
            self.get_logger().warning("the stamps jumped back: resetting")
            self.on_clock_jump()
        self._run_filter()

    def _run_filter(self) -> None:
        """Run every filter step that is ready, and report the filter's health."""
        now_ns, world, navigator = self.now(), self._world, self._navigator
        world.refresh()
        navigator.does_autopilot_obey = (
            not self._steering_heartbeat.is_silent() and self._autopilot_obeys_commands
        )
        missing = self._describe_missing_inputs()
        if missing or world.origin is None or world.sky is None:
            self._report_integrity(Waiting(Level.WARN, f"waiting for {missing}"))
            return
        navigator.set_forecast(self._wind.settings.wind.forecast)
        navigator.set_world(world.origin, world.sky, world.city)
        if scheduled_flight := navigator.scheduled:
            # The tube is the plan's bound on the position error. The certifier recomputes it in
            # flight, for example when a satellite is lost, to check that the plan is still safe.
            navigator.tube_watch.set_certifier(
                self._certifiers.get(navigator.settings, scheduled_flight.plan.time)
            )
        if self.config.node_parameters.lockstep and (world.busy or self._certifiers.busy):
            return
        while batch := self._next_batch(now_ns):
            if self._pending_pose is not None:
                navigator.set_pose(self._pending_pose)
                self._pending_pose = None
            previously_missed_plan = navigator.missed_plan_digest
            estimate = navigator.step(batch)
            has_just_missed_start = navigator.missed_plan_digest != previously_missed_plan
            if estimate is None:
                self._output.publish_no_fix(batch.time_ns, even_if_already_lost=True)
            elif not has_just_missed_start:
                # If this step found that the aircraft missed the plan's start, its estimate is
                # withheld, so that the controller does not steer by it.
                self._publish(estimate)
        # If one sensor lags the other, steps finish late, so extrapolate to the present time.
        if self._batcher.sensor_lag_ns and (estimate := navigator.extrapolated(now_ns)):
            self._publish(estimate)
        if navigator.have_pseudoranges_stopped(now_ns):
            self._output.publish_no_fix(now_ns)
        self._report_integrity(navigator.health(now_ns))

    def _publish(self, estimate: Estimate) -> None:
        """Publish an estimate, unless its step has been published before."""
        if (ekf := self._navigator.ekf) and estimate.time_ns > self._last_published_stamp_ns:
            self._last_published_stamp_ns = estimate.time_ns
            self._output.publish(estimate, ekf.frame)

    def _next_batch(self, now_ns: int) -> StepMeasurements | None:
        """Return the next step's measurements. In flight, an overdue step gets an empty batch."""
        batcher, tracker = self._batcher, self._navigator.tracker
        active = tracker.active_flight
        # The controller sends commands until the aircraft reaches the plan's last step.
        is_steered = active is not None and tracker.progress < active.flight.steps
        # Whether a step waits for a command. With None, it waits only if commands are arriving.
        batcher.expects_commands = is_steered if self.config.node_parameters.lockstep else None
        batch = batcher.pop(now_ns)
        is_in_flight = self._followed_plan and self._followed_plan.covers(now_ns)
        if batch or not is_in_flight:
            return batch
        return batcher.pop_empty(now_ns - _MESSAGE_TIMEOUT_STEPS * batcher.period_ns)

    def _describe_missing_inputs(self) -> str:
        """Say what the filter has to wait for, or return ""."""
        world = self._world
        if self.config.node_parameters.lockstep:
            has_no_plan_or_height = (
                self._followed_plan is None and self._navigator.measured_altitude is None
            )
            return "a plan" if has_no_plan_or_height else " and ".join(world.missing())
        if world.sky is None:
            return f"an ephemeris on {self.with_fleet_namespace(EPHEMERIS)}, and measurements"
        return "" if world.origin else "a plan, a map, or origin.lat and origin.lon"

    def _report_integrity(self, health: Health) -> None:
        """Report on /diagnostics and on `integrity`."""
        navigator = self._navigator
        values = {
            # A digest is the hash that identifies a plan.
            "plan": self._followed_plan.digest if self._followed_plan else "",
            "gaps": navigator.tube_watch.gaps,  # When each satellite was not received.
            # The plan's digest if the plan has become unsafe, or the aircraft is early or late.
            "refuted": navigator.invalid_plan_digest,
            # The plan's digest if the aircraft was not at the plan's start in time.
            "missed": navigator.missed_plan_digest,
        }
        time_ns = navigator.estimate.time_ns if navigator.estimate else 0
        level, message = bytes([health.level]), health.message
        is_waiting = isinstance(health, Waiting)
        # `skipped` counts the late, repeated and invalid messages.
        self.set_health(
            level, message, is_waiting=is_waiting, time=time_ns, **values, **self._batcher.skipped
        )
        self._integrity_heartbeat.send(level, message, values, time=time_ns)


def main() -> None:
    """Run the node."""
    run(EkfNode)


if __name__ == "__main__":
    main()

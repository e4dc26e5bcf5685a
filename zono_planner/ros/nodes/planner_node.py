"""planner_node: takes goals, the map and the ephemeris, and publishes the whole fleet's plans.

Each aircraft has a record, which holds its goals and plans. An `AircraftLink` connects the record
to the aircraft's topics. The `Dispatcher` chooses which request is planned next.

With the parameter `lockstep`, the node sends the simulator a `Grant`: permission to run the
simulated clock up to a given time. The grant also holds the hash of each aircraft's latest plan,
and the simulator waits until each aircraft has received that plan.
"""

import time
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import NavSatFix
from std_msgs.msg import String

from zono_planner.dispatch.dispatcher import Dispatcher
from zono_planner.dispatch.jobs import Timing
from zono_planner.dispatch.requests import Reason
from zono_planner.dispatch.scheduler import PlanningInputs, Scheduler
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, nanoseconds
from zono_planner.plots.scene import aircraft_colour
from zono_planner.ros import messages
from zono_planner.ros.configuration import FleetEntry
from zono_planner.ros.goals.frames import FrameTree
from zono_planner.ros.node import LATCHED, RELIABLE, Node, run
from zono_planner.ros.schemas import PLANNER, PlannerNodeSettings
from zono_planner.ros.topics.aircraft_link import AircraftLink
from zono_planner.ros.topics.wind_input import WindInput
from zono_planner.ros.topics.world_input import WorldInput
from zono_planner.ros.worker import Worker
from zono_planner.settings.sections import Origin
from zono_planner.simulation.live.lockstep import Grant

_MIN_LEAD_STEPS = 6
"""The shortest lead time, in steps of the setting `model.dt`.

The lead time runs from receiving a goal until the aircraft switches to the plan for that goal.
"""


class PlannerNode(Node[PlannerNodeSettings]):
    """Connects the fleet's topics to a `Scheduler`, which plans on worker threads."""

    def __init__(self, **options: Any) -> None:
        super().__init__(PLANNER, **options)
        self._dispatcher = Dispatcher(self._timing())
        self._scheduler = Scheduler(
            self._dispatcher,
            Worker(self),  # Makes new plans.
            Worker(self),  # Meanwhile checks the plans that are being flown.
            self._planning_inputs,
            self._update,
        )
        self._links: dict[str, AircraftLink] = {}
        self._world = WorldInput(self, self._update, self._ephemeris_time_ns, self._current_origin)
        self._wind = WindInput(self, self._update, self.config.node_parameters.wind_tolerance)
        self._frames = FrameTree(self)
        self._origin_publisher = self.create_publisher(
            NavSatFix, self.with_fleet_namespace("/origin"), LATCHED
        )
        self._published_origin: Origin | None = None
        # At start-up, wait for each aircraft's controller to report which plan it is flying.
        max_startup_wait_s = self.config.node_parameters.roll_call
        self._startup_wait_ends_s = time.monotonic() + max_startup_wait_s
        self._grant = Grant(until_ns=0, plan_digests={})
        self._update_fleet()
        self._records_at_startup = list(self._dispatcher.records.values())

        self.listen(PoseStamped, "goal_pose", self._on_goal)
        self.listen(PoseWithCovarianceStamped, "initialpose", self._on_start)
        self.create_wall_timer(0.1, self._update)
        if self.config.node_parameters.lockstep:
            self._grant_publisher = self.create_publisher(String, "clock_grant", RELIABLE)
            clock_qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self.create_subscription(Clock, "/clock", lambda _: self._update(), clock_qos)
            self.create_wall_timer(
                0.25, lambda: self._grant_publisher.publish(String(data=str(self._grant)))
            )

    def on_reconfigured(self) -> None:
        """Apply changed parameters, which may add or remove aircraft."""
        self._dispatcher.timing = self._timing()
        self._update_fleet()
        self._on_change(is_planning_job_outdated=True)

    def on_clock_jump(self) -> None:
        """Restart any planning in progress and reset the records, as the clock has jumped back."""
        self._grant = Grant(until_ns=0, plan_digests={})
        self._scheduler.mark_job_outdated()
        for record in self._dispatcher.records.values():
            record.reset_after_clock_jump()

    def _timing(self) -> Timing:
        parameters, dt = self.config.node_parameters, self.config.settings.model.dt
        lead_ns = round(max(parameters.lead, _MIN_LEAD_STEPS * dt) * NS_PER_SECOND)
        return Timing(
            lead_ns,
            hold_s=parameters.hold,  # How long an aircraft circles at its goal, by default.
            lockstep=parameters.lockstep,
            starts_from_live_position=parameters.join_only,
        )

    def _update_fleet(self) -> None:
        """Make the set of aircraft match the `aircraft` parameter."""
        for name, entry in self.config.fleet.items():
            if name not in self._links:
                self._add_aircraft(name, entry)
        for name, record in self._dispatcher.records.items():
            record.set_in_fleet(name in self.config.fleet)

    def _add_aircraft(self, name: str, entry: FleetEntry) -> None:
        colour = aircraft_colour(len(self._links))
        self._links[name] = AircraftLink(self, name, colour, self._frames, self._on_change)
        record = self._dispatcher.records[name] = self._links[name].record
        start_time = self.config.settings.gnss.time
        start_ns = nanoseconds(start_time) if start_time else self.get_clock().now().nanoseconds
        record.start, record.hold_s = entry.start, entry.hold
        record.departure_ns = start_ns + round(entry.departure * NS_PER_SECOND)
        record.departure_window_s = entry.departure_window
        if entry.goal:
            goal = record.goals.add(record.goals.unused_id(start_ns), entry.goal, entry.via)
            record.submit(goal, Reason.CONFIGURED_GOAL)

    def _on_goal(self, message: PoseStamped) -> None:
        """Give the first aircraft a goal from RViz, whose topic names no aircraft."""
        if first_aircraft := next(iter(self.config.fleet), None):
            self._links[first_aircraft].goals.on_pose(message)

    def _on_start(self, message: PoseWithCovarianceStamped) -> None:
        """Give the first aircraft a start pose from RViz."""
        if first_aircraft := next(iter(self.config.fleet), None):
            self._links[first_aircraft].goals.on_start(message)

    def _on_change(self, is_planning_job_outdated: bool) -> None:
        """React to a change in a goal, a plan or a parameter."""
        if is_planning_job_outdated:
            self._scheduler.mark_job_outdated()
        self._update()

    def _ephemeris_time_ns(self) -> int:
        """Return the time for which the ephemeris is read, or 0 before the clock has started."""
        start_time = self.config.settings.gnss.time
        if not (now_ns := self.now()):
            return 0
        return max(now_ns, nanoseconds(start_time) if start_time else 0)

    def _current_origin(self) -> Origin | None:
        """Return the map frame's origin, from the parameters or else from an accepted plan."""
        records = self._dispatcher.records.values()
        origins = (
            record.flight_in_force.plan.origin for record in records if record.flight_in_force
        )
        return self.config.origin or next(origins, None)

    def _update(self) -> None:
        """Poll the inputs, run the scheduler, and publish the health and the progress."""
        now_ns, origin = self.now(), self._world.origin
        self._world.refresh()
        if origin and origin != self._published_origin:
            self._published_origin = origin
            self._origin_publisher.publish(messages.origin_fix(origin))
        for link in self._links.values():
            link.poll(origin)
        # The simulated clock does not start before the first grant.
        self._dispatcher.is_before_clock_start = (
            self.config.node_parameters.lockstep and not self._grant.until_ns
        )
        self._scheduler.run_pass()
        level, message = self._scheduler.health
        self.set_health(bytes([level]), message)
        if self.config.node_parameters.lockstep and now_ns:
            self._extend_grant(now_ns)
        for link in self._links.values():
            link.publish_progress(now_ns)

    def _planning_inputs(self) -> PlanningInputs:
        world, settings_with_latest_wind = self._world, self._wind.settings
        return PlanningInputs(
            self.now(),
            settings_with_latest_wind,
            world.city,
            world.sky,
            world.busy,
            self._missing_inputs(),
        )

    def _missing_inputs(self) -> str:
        """Say what has yet to arrive before anything can be planned."""
        if not self.now():
            return "/clock"
        if missing := self._world.missing():
            return " and ".join(missing)
        is_in_startup_wait = time.monotonic() < self._startup_wait_ends_s
        # A controller that ROS has discovered is awaited even after the start-up wait has ended.
        awaited = [
            record.name
            for record in self._records_at_startup
            if record.reports.is_active_plan_awaited
            or (is_in_startup_wait and not record.reports.has_received_active_plan)
        ]
        return f"{', '.join(awaited)} to report the plan in force" if awaited else ""

    def _extend_grant(self, now_ns: int) -> None:
        """Extend the grant if it is about to expire, and publish it if it has changed.

        The extended grant ends at now + lead time / 3. It is not extended while the node is busy.
        """
        until_ns, extension_ns = self._grant.until_ns, self._dispatcher.timing.lead_ns // 3
        awaits_first_grant = not until_ns and time.monotonic() < self._startup_wait_ends_s
        must_pause_clock = (
            self._scheduler.busy
            or self._world.busy
            or (awaits_first_grant and self._missing_inputs())
        )
        is_about_to_expire = until_ns < now_ns + extension_ns * 2 // 3
        if is_about_to_expire and not must_pause_clock:
            until_ns = now_ns + extension_ns
        digests = {name: record.latest_digest for name, record in self._dispatcher.records.items()}
        if (grant := Grant(until_ns, digests)) != self._grant:
            self._grant = grant
            self._grant_publisher.publish(String(data=str(grant)))


def main() -> None:
    """Run the node."""
    run(PlannerNode)


if __name__ == "__main__":
    main()

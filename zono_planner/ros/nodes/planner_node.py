"""planner_node: takes goals, the map and the ephemeris, and publishes the whole fleet's plans.

The lead is the time from receiving a goal until the plan for it takes over. The plan in force is
the one that an aircraft has accepted. The roll call is the wait at start-up for each aircraft's
controller to report the plan in force.

With the parameter `lockstep`, the node sends the simulator a grant. A grant gives the time up to
which the simulated clock may run. It also gives the digest (hash) of each aircraft's latest plan,
and the clock waits until the aircraft has that plan.

Each aircraft has a record, which holds its goals and plans, and a link, which connects that record
to its topics. The `Dispatcher` chooses which request is planned next.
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
from zono_planner.plans.scheduled_flight import SECOND, nanoseconds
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
"""The shortest lead, in steps of `model.dt`."""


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
            self._serve,
        )
        self._links: dict[str, AircraftLink] = {}
        self._world = WorldInput(self, self._serve, self._ephemeris_time_ns, self._origin_in_force)
        self._wind = WindInput(self, self._serve, self.config.node_parameters.wind_tolerance)
        self._frames = FrameTree(self)
        self._origin_publisher = self.create_publisher(
            NavSatFix, self.fleet_topic("/origin"), LATCHED
        )
        self._published_origin: Origin | None = None
        self._roll_call_ends_s = time.monotonic() + self.config.node_parameters.roll_call
        self._grant = Grant(until=0, plans={})
        self._update_fleet()
        self._initial_records = list(self._dispatcher.records.values())

        self.listen(PoseStamped, "goal_pose", self._on_goal)
        self.listen(PoseWithCovarianceStamped, "initialpose", self._on_start)
        self.every(0.1, self._serve)
        if self.config.node_parameters.lockstep:
            self._grant_publisher = self.create_publisher(String, "clock_grant", RELIABLE)
            clock_qos = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self.create_subscription(Clock, "/clock", lambda _: self._serve(), clock_qos)
            self.every(0.25, lambda: self._grant_publisher.publish(String(data=str(self._grant))))

    def on_reconfigured(self) -> None:
        """Apply changed parameters, which may add or remove aircraft."""
        self._dispatcher.timing = self._timing()
        self._update_fleet()
        self._on_change(is_planning_job_outdated=True)

    def on_clock_jump(self) -> None:
        """Discard the planning job and reset the records, after the clock has jumped back."""
        self._grant = Grant(until=0, plans={})
        self._scheduler.outdate_job()
        for record in self._dispatcher.records.values():
            record.rewind()

    def _timing(self) -> Timing:
        parameters, dt = self.config.node_parameters, self.config.settings.model.dt
        lead_ns = round(max(parameters.lead, _MIN_LEAD_STEPS * dt) * SECOND)
        default_hold_s = parameters.hold  # A hold is the circling after the goal.
        # With `join_only`, an aircraft is planned from its reported position, not its start pose.
        return Timing(lead_ns, default_hold_s, parameters.lockstep, parameters.join_only)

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
        record.departure_ns = start_ns + round(entry.departure * SECOND)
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
            self._scheduler.outdate_job()
        self._serve()

    def _ephemeris_time_ns(self) -> int:
        """Return the time for which the ephemeris is read, or 0 before the clock has started."""
        start_time = self.config.settings.gnss.time
        if not (now_ns := self.now()):
            return 0
        return max(now_ns, nanoseconds(start_time) if start_time else 0)

    def _origin_in_force(self) -> Origin | None:
        """Return the configured origin, or else that of a plan that an aircraft has accepted."""
        records = self._dispatcher.records.values()
        origins = (
            record.flight_in_force.plan.origin for record in records if record.flight_in_force
        )
        return self.config.origin or next(origins, None)

    def _serve(self) -> None:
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
            self.config.node_parameters.lockstep and not self._grant.until
        )
        self._scheduler.serve()
        level, message = self._scheduler.health
        self.report(bytes([level]), message)
        if self.config.node_parameters.lockstep and now_ns:
            self._extend_grant(now_ns)
        for link in self._links.values():
            link.publish_progress(now_ns)

    def _planning_inputs(self) -> PlanningInputs:
        world, settings = self._world, self._wind.settings
        return PlanningInputs(
            self.now(), settings, world.city, world.sky, world.busy, self._missing_inputs()
        )

    def _missing_inputs(self) -> str:
        """Say what has yet to arrive before anything can be planned."""
        if not self.now():
            return "/clock"
        if missing := self._world.missing():
            return " and ".join(missing)
        is_roll_call = time.monotonic() < self._roll_call_ends_s
        # If ROS has discovered a controller's publisher, wait for it even after the roll call.
        awaited = [
            record.name
            for record in self._initial_records
            if record.reports.awaits_controller_report
            or (is_roll_call and not record.reports.has_controller_reported)
        ]
        return f"{', '.join(awaited)} to report the plan in force" if awaited else ""

    def _extend_grant(self, now_ns: int) -> None:
        """Publish the grant if it has changed.

        Unless the planner is busy, a grant that is running out is extended to a third of the lead
        from now.
        """
        until_ns, extension_ns = self._grant.until, self._dispatcher.timing.lead_ns // 3
        is_starting = not until_ns and time.monotonic() < self._roll_call_ends_s
        must_hold_clock = (
            self._scheduler.busy or self._world.busy or (is_starting and self._missing_inputs())
        )
        is_running_out = until_ns < now_ns + extension_ns * 2 // 3
        if is_running_out and not must_hold_clock:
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

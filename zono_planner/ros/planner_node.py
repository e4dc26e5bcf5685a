"""planner_node: goals, the map and the ephemeris in; certified plans for the whole fleet out."""

import time
import traceback
from concurrent.futures import Future
from dataclasses import replace
from functools import partial
from typing import Any

from geometry_msgs.msg import PoseStamped, PoseWithCovarianceStamped
from rclpy.qos import QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock
from std_msgs.msg import String

from zono_planner.errors import InputError
from zono_planner.health import Level
from zono_planner.planning.live.desk import Answer, Desk
from zono_planner.planning.live.dispatcher import Dispatcher, Job, Timing
from zono_planner.planning.live.slot import Reason, Request, Slot
from zono_planner.planning.timed import SECOND, nanoseconds, utc
from zono_planner.plots.scene import aircraft_colour
from zono_planner.ros.aircraft_link import AircraftLink
from zono_planner.ros.node import ERROR, OK, RELIABLE, WARN, Node, run
from zono_planner.ros.schemas import PLANNER, PlannerNodeSettings
from zono_planner.ros.worker import Worker
from zono_planner.ros.world_input import WorldInput
from zono_planner.scenario import Scenario
from zono_planner.settings.sections import Origin
from zono_planner.simulation.lockstep import Grant

_DAY = 86_400 * SECOND


class PlannerNode(Node[PlannerNodeSettings]):
    """Plans on a worker thread, one job at a time."""

    def __init__(self, **options: Any) -> None:
        super().__init__(PLANNER, **options)
        self._dispatcher = Dispatcher(self._timing())
        self._links: dict[str, AircraftLink] = {}
        self._worker = Worker(self)
        self._world = WorldInput(self, self._on_world, self._sky_time, self._origin_in_force)
        self._desk: Desk | None = None
        self._prepared: object = None
        """What the desk was made from, or what it could not be made from."""
        self._problem = ""
        self._is_outdated = False
        self._epoch = 0
        self._roll_call_ends = time.monotonic() + self.config.own.roll_call
        self._grant = Grant(0, {})
        self._enrol()
        self._first_fleet = list(self._links.values())

        self.create_subscription(PoseStamped, "/goal_pose", self._on_goal, RELIABLE, foreign=True)
        self.create_subscription(
            PoseWithCovarianceStamped, "/initialpose", self._on_start, RELIABLE
        )
        self.every(0.1, self._serve)
        if self.config.own.lockstep:
            self._grants = self.create_publisher(String, "/clock_grant", RELIABLE)
            ticks = QoSProfile(depth=1, reliability=ReliabilityPolicy.BEST_EFFORT)
            self.create_subscription(Clock, "/clock", lambda _: self._serve(), ticks)
            self.every(0.25, lambda: self._grants.publish(String(data=str(self._grant))))

    def reconfigured(self) -> None:
        """Add and withdraw aircraft, and take new settings."""
        self._dispatcher.timing = self._timing()
        self._enrol()
        self._changed(True)

    def rewound(self) -> None:
        """Drop what was under way. The aircraft say which plans they fly now."""
        self._is_outdated, self._grant = True, Grant(0, {})
        for slot in self._dispatcher.slots.values():
            slot.rewind()

    def _timing(self) -> Timing:
        own, dt = self.config.own, self.config.settings.model.dt
        return Timing(round(max(own.lead, 6 * dt) * SECOND), own.hold, own.lockstep)

    def _enrol(self) -> None:
        start = self.config.settings.gnss.time
        for name, mission in self.config.fleet.items():
            if name not in self._links:
                link = AircraftLink(self, name, aircraft_colour(len(self._links)), self._changed)
                slot = self._dispatcher.slots[name] = link.slot
                self._links[name] = link
                slot.start, slot.hold = mission.start, mission.hold
                zero = nanoseconds(start) if start else self.get_clock().now().nanoseconds
                slot.departure = zero + round(mission.departure * SECOND)
                slot.request = Request(Reason.MISSION, mission.goal) if mission.goal else None
        for name, slot in self._dispatcher.slots.items():
            slot.enrol(name in self.config.fleet)

    def _on_goal(self, message: PoseStamped) -> None:
        if first := next(iter(self.config.fleet), None):
            self._links[first].on_goal(message)

    def _on_start(self, message: PoseWithCovarianceStamped) -> None:
        if first := next(iter(self.config.fleet), None):
            self._links[first].on_start(message)

    def _on_world(self) -> None:
        self._changed(False)

    def _changed(self, outdates_the_job: bool) -> None:
        self._is_outdated |= outdates_the_job
        self._serve()

    def _sky_time(self) -> int:
        start = self.config.settings.gnss.time
        return self.now() and max(self.now(), nanoseconds(start) if start else 0)

    def _origin_in_force(self) -> Origin | None:
        slots = self._dispatcher.slots.values()
        origins = (slot.in_force.plan.origin for slot in slots if slot.in_force)
        return self.config.origin or next(origins, None)

    def _serve(self) -> None:
        now = self.now()
        self._world.refresh()
        slots = list(self._dispatcher.slots.values())
        if not self._worker.busy:
            if lacking := self._lacking(now):
                self._wait(slots, lacking)
            elif self._prepared != self._inputs(now):
                self._prepare(now)
            elif self._desk is None:
                self._refuse_all(slots)
            else:
                self._start_job(self._desk, slots, now)
        if self.config.own.lockstep and now:
            self._extend_grant(now)

    def _lacking(self, now: int) -> str:
        if not now:
            return "/clock"
        if missing := self._world.missing():
            return " and ".join(missing)
        if self._world.busy:
            return "the new map or ephemeris to be read"
        in_time = time.monotonic() < self._roll_call_ends
        silent = [
            link.slot.name
            for link in self._first_fleet
            if (in_time and not link.slot.has_controller) or link.is_expected
        ]
        return f"{', '.join(silent)} to report the plan in force" if silent else ""

    def _wait(self, slots: list[Slot], lacking: str) -> None:
        self.report(OK, f"waiting for {lacking}")
        for slot in slots:
            if slot.request:
                slot.outlet.answer(Level.WARN, "waiting", f"for {lacking}")

    def _inputs(self, now: int) -> object:
        """Return what a desk is made from. Its time follows the clock by less than a day."""
        start = self.config.settings.gnss.time
        if start and 0 <= now - nanoseconds(start) < _DAY:
            self._epoch = nanoseconds(start)
        elif not 0 <= now - self._epoch < _DAY:
            self._epoch = now // SECOND * SECOND
        return self._world.city, self._world.sky, self.config.settings, self._epoch

    def _prepare(self, now: int) -> None:
        assert self._world.city is not None
        assert self._world.sky is not None
        self._prepared, settings = self._inputs(now), self.config.settings
        settings = replace(settings, gnss=replace(settings.gnss, time=utc(self._epoch)))
        scenario = Scenario(settings, self._world.city, self._world.sky)
        self._worker.start(partial(Desk, scenario, self._desk), self._on_prepared)

    def _on_prepared(self, outcome: "Future[Desk]") -> None:
        try:
            self._desk = outcome.result()
        except InputError as error:
            self._desk, self._problem = None, str(error)
            self.report(ERROR, f"cannot plan: {error}")
        for slot in self._dispatcher.slots.values():
            slot.review_from = 0 if slot.in_force or slot.offer else None
        self._serve()

    def _refuse_all(self, slots: list[Slot]) -> None:
        for slot in slots:
            if request := slot.request:
                slot.request = None
                slot.fail(request.reason, "bad_input", f"{self._problem}.")

    def _start_job(self, desk: Desk, slots: list[Slot], now: int) -> None:
        silent = [slot.name for slot in slots if not (slot.has_controller or slot.is_withdrawn)]
        if silent and len(slots) > 1:
            self.report(WARN, f"no word from {', '.join(silent)}: any earlier plan is unknown")
        else:
            self.report(OK, "ready")
        self._dispatcher.is_paused = self.config.own.lockstep and not self._grant.until
        ready = [slot for slot in slots if not self._links[slot.name].is_expected]
        if job := self._dispatcher.next_job(desk, ready, now):
            self._is_outdated = False
            self._worker.start(job.work, partial(self._on_answers, job))

    def _on_answers(self, job: Job, outcome: "Future[list[Answer]]") -> None:
        now = self.now()
        if self._is_outdated or self._world.busy or self._prepared != self._inputs(now):
            self._dispatcher.redo(job)
        else:
            try:
                self._dispatcher.finish(job, outcome.result(), now)
            except InputError as error:
                self._dispatcher.abandon(job, str(error), now)
            except Exception as error:  # The other aircraft still need their holds renewed.
                self.get_logger().error(traceback.format_exc())
                self._dispatcher.abandon(job, f"The planner failed: {error!r}", now)
        self._serve()

    def _extend_grant(self, now: int) -> None:
        """Let the clock run a third of the lead ahead, but not while there is work in hand."""
        is_starting = not self._grant.until and time.monotonic() < self._roll_call_ends
        is_held = self._worker.busy or self._world.busy or (is_starting and self._lacking(now))
        window, until = self._dispatcher.timing.lead // 3, self._grant.until
        if not is_held and until < now + window * 2 // 3:
            until = now + window
        plans = {name: slot.latest for name, slot in self._dispatcher.slots.items()}
        if (grant := Grant(until, plans)) != self._grant:
            self._grant = grant
            self._grants.publish(String(data=str(grant)))


def main() -> None:
    """Run the node."""
    run(PlannerNode)


if __name__ == "__main__":
    main()

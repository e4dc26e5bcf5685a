"""The planner's record of one aircraft: its goals, its plans, and its onboard nodes' reports.

A new plan is first offered to the aircraft's controller, and is in force once that accepts it. A
withdrawal is an offer of an empty plan. A review checks the plan in force again, against the latest
map, satellites and traffic. A hold is the circling that ends a plan, and a renewal extends a hold.
A loiter is circling with no plan. A digest is the hash that identifies a plan.

The points of a route are called stations or steps, and are numbered from 0 to `flight.steps`. The
goal is at `flight.arrival_step`. The tube is the region round the route that the aircraft stays in
with the required probability.

The aircraft follows an exact schedule (`guidance: timed`), a path with a time interval at each
point (`guidance: path`), or its autopilot's mission (`guidance: autopilot`).
"""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Protocol

from zono_planner.dispatch.goals import Goal, GoalLog, GoalState
from zono_planner.dispatch.issued_plan import IssuedPlan, PlanEvent, PlanState
from zono_planner.dispatch.motion_history import MotionHistory, ObservedState
from zono_planner.dispatch.requests import PlanRequest, Reason, pose_at
from zono_planner.health import Health, Level
from zono_planner.onboard.pilot import Reply
from zono_planner.onboard.tracker import FlightPhase, FlightTracker
from zono_planner.plans.gaps import Gaps
from zono_planner.plans.plan import Refusal, Status
from zono_planner.plans.scenario import Pose
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight, digest

CERTIFIED = Health(Level.OK, "its plan is certified")
"""The health of a plan that has passed its safety checks."""
_ESTIMATE_TIMEOUT_NS = 3 * NS_PER_SECOND // 2
_DEPARTED_STATIONS = 10
"""An aircraft counts as having left its start once it has passed this many stations of a plan."""


class PlanPublisher(Protocol):
    """Publishes one aircraft's plans and statuses."""

    def offer(self, text: str) -> None:
        """Send a plan to the aircraft."""

    def publish_plan_in_force(self, scheduled: ScheduledFlight | None) -> None:
        """Show the plan in force."""

    def publish_refusal(self, refusal: Refusal | None) -> None:
        """Show where the last goal failed, or clear that."""

    def publish_status(self, level: Level, status: str, message: str, goal: Goal | None) -> None:
        """Tell the user what became of a request: a one-word status, a message and the goal."""

    def publish_health(self, level: Level, message: str) -> None:
        """Publish the health of the plan in force."""


@dataclass
class OnboardReports:
    """The latest reports from the aircraft's onboard nodes."""

    has_received_active_plan: bool = False
    is_active_plan_awaited: bool = False
    """Whether a controller is in the ROS graph, but has not yet said which plan it flies."""
    silent_nodes: tuple[str, ...] = ()
    does_autopilot_obey: bool = True
    """Whether the autopilot is in a mode in which it obeys the controller's commands."""
    goal_id: int = 0
    """The id of the active goal, or 0. The controller stores it in case the planner restarts."""
    satellite_gaps: Gaps = field(default_factory=Gaps)
    """The periods during which each satellite was not received."""
    invalid_plan_digest: str = ""
    """The digest of a plan that the onboard filter has found to be no longer safe, or ""."""


@dataclass(eq=False)
class AircraftRecord:
    """One aircraft. Airspace is reserved for its plan in force, and for any plan on offer."""

    name: str
    publisher: PlanPublisher
    start: Pose | None = None
    """The start pose that the user gave. Under `guidance: timed`, if the aircraft is already in the
    air, its first plan passes through this pose.
    """
    departure_ns: int = 0
    """The requested departure time. If it has passed, the aircraft departs as soon as it can."""
    departure_window_s: float = 0.0
    """How much later than planned the aircraft may depart."""
    hold_s: float = 0.0
    """The duration of the hold that the user asked for, or 0 for the default."""
    has_passed_start: bool = False
    """Whether the aircraft has flown from or through `start`. Later plans need not pass it."""
    is_in_fleet: bool = True
    request: PlanRequest | None = None
    """The request that waits to be planned."""
    request_being_planned: PlanRequest | None = None
    review_requested_ns: int | None = None
    """The time from which the plan must be checked again, such as when a satellite was lost.
    0 means the present time. None means that no review is needed.
    """
    retry_after_ns: int = 0
    """The earliest time for the next attempt at a renewal, at a plan that starts from a loiter, or
    at replacing an unsafe plan.
    """
    goals: GoalLog = field(init=False)
    tracker: FlightTracker = field(default_factory=FlightTracker)
    """Tracks the aircraft's progress in stations: 12.5 is halfway from station 12 to 13."""
    motion: MotionHistory = field(default_factory=MotionHistory)
    reports: OnboardReports = field(default_factory=OnboardReports)
    _plans: list[IssuedPlan] = field(default_factory=list)
    _health: Health | None = None
    _published_health: Health | None = None
    _progress_in_tube: float | None = None
    """The progress at the last state estimate, or None if that estimate was outside the tube."""

    def __post_init__(self) -> None:
        self.goals = GoalLog(self.publisher.publish_status)

    @property
    def unanswered_offer(self) -> IssuedPlan | None:
        """The plan, or the withdrawal, that the controller has yet to answer."""
        return next((plan for plan in self._plans if plan.state is PlanState.OFFERED), None)

    @property
    def plan_in_force(self) -> IssuedPlan | None:
        """The record of the plan in force: its text, its request and its state."""
        return next((plan for plan in self._plans if plan.state.is_in_force), None)

    @property
    def flight_in_force(self) -> ScheduledFlight | None:
        """The route, times and tube of `plan_in_force`, as updated by its last passed review."""
        return self.tracker.scheduled

    @property
    def is_unsafe(self) -> bool:
        """Whether the plan in force has failed its last review."""
        return self.plan_in_force is not None and self.plan_in_force.state is PlanState.UNSAFE

    @property
    def is_outside_tube(self) -> bool:
        """Whether the aircraft has begun its plan, and its last estimate was outside the tube."""
        last = self.motion.last
        station = self._station_of(last) if last else None
        return self._progress_in_tube is None and station is not None and station >= 0

    @property
    def latest_digest(self) -> str:
        """The digest of the offered plan or, with no offer, of the plan in force. "" if none."""
        scheduled = (
            self.unanswered_offer.scheduled if self.unanswered_offer else self.flight_in_force
        )
        return scheduled.digest if scheduled else ""

    def unfinished_flight(self, now_ns: int) -> ScheduledFlight | None:
        """Return the flight in force, unless it has ended."""
        scheduled = self.flight_in_force
        has_ended = (
            scheduled is None
            or now_ns > scheduled.end_ns
            or self.tracker.phase is FlightPhase.ENDED
        )
        return None if has_ended else scheduled

    def reserved_flights(self, now_ns: int) -> dict[str, ScheduledFlight]:
        """Return the flights that other aircraft must keep clear of."""
        offered = self.unanswered_offer.scheduled if self.unanswered_offer else None
        flights = {self.name: self.unfinished_flight(now_ns), f"{self.name} (offered)": offered}
        return {
            name: scheduled
            for name, scheduled in flights.items()
            if scheduled and now_ns <= scheduled.end_ns
        }

    def describe_silence(self, now_ns: int) -> str:
        """Say which of the aircraft's nodes are no longer heard from, or return ""."""
        if self.reports.silent_nodes:
            return f"no word from its {' or its '.join(self.reports.silent_nodes)}"
        scheduled, last = self.unfinished_flight(now_ns), self.motion.last
        if scheduled is None or not (last or self.reports.has_received_active_plan):
            return ""
        # Estimates are expected from the departure on. `latest_ns(0)` is the latest departure time.
        due_ns = scheduled.start_ns if self.tracker.has_departed else scheduled.latest_ns(0)
        age_ns = now_ns - max(due_ns, last.time_ns if last else 0)
        return "no estimate comes from its filter" if age_ns > _ESTIMATE_TIMEOUT_NS else ""

    # Requests from users.

    def submit(self, goal: Goal, reason: Reason = Reason.GOAL) -> None:
        """Ask for a plan to a new goal. Any goal that is still queued is preempted."""
        if self.is_in_fleet:
            self.request = PlanRequest(reason, goal, goal.via)
            self._preempt_orphaned_goals()
        else:
            # `aircraft` is the ROS parameter that lists the fleet.
            self.fail(PlanRequest(reason, goal), "withdrawn", "The aircraft is not in `aircraft`.")

    def cancel(self, goals: list[Goal], now_ns: int) -> str:
        """Cancel some open goals, and return a message for the user.

        A goal that is being flown ends only once a hold has replaced its plan.
        """
        scheduled, offered = self.unfinished_flight(now_ns), self.unanswered_offer
        is_en_route = scheduled and self.tracker.station_at(now_ns) < scheduled.flight.arrival_step
        message = "the aircraft holds where it is" if scheduled else "the aircraft has no plan"
        if is_en_route and self.goals.active is not None and self.goals.active not in goals:
            message = "the aircraft flies on to its earlier goal"
        needs_hold = False
        for goal in goals:
            if self.request and self.request.goal is goal:
                self.request = None
            is_offered = offered is not None and offered.request.goal is goal
            if is_offered or (goal.state is GoalState.ACTIVE and is_en_route):
                goal.is_cancel_requested = needs_hold = True
            else:
                self.goals.end(goal, GoalState.CANCELLED, Level.OK, "cancelled", message)
        self._update_cancel_request()
        if needs_hold:
            return (
                "the aircraft will hold, or will stay at its start if it has not departed."
                " The topic plan_status will say which"
            )
        return message

    def set_in_fleet(self, is_in_fleet: bool) -> None:
        """Add the aircraft to the fleet, or remove it.

        Removal withdraws a plan that has not begun. An aircraft in flight keeps its plan, and gets
        a new one only if that becomes unsafe.
        """
        if self.is_in_fleet and not is_in_fleet:
            queued_goal = self.request.goal if self.request else None
            self.request = None
            if queued_goal and queued_goal.state is GoalState.PENDING:
                message = "the aircraft has left the fleet"
                self.goals.end(queued_goal, GoalState.CANCELLED, Level.WARN, "withdrawn", message)
            if self.unanswered_offer is None:
                # Any reason except `CANCEL` and `UNSAFE` ends the active goal as "withdrawn".
                self.withdraw(PlanRequest(Reason.GOAL))
        self.is_in_fleet = is_in_fleet

    # Decisions of the dispatcher.

    def offer(self, plan: IssuedPlan, now_ns: int = 0) -> None:
        """Offer a plan. If there is no controller to answer, the plan is in force at once."""
        self._plans.append(plan)
        self.publisher.offer(plan.text)
        if not self.reports.has_received_active_plan:
            self._put_in_force(plan, PlanEvent.NO_CONTROLLER, now_ns)

    def withdraw(self, request: PlanRequest) -> None:
        """Offer to withdraw the plan in force. The aircraft refuses if it has already departed."""
        if self.flight_in_force:
            self.offer(IssuedPlan(self.flight_in_force.withdrawal(), None, request))

    def apply_review(self, result: ScheduledFlight | Health) -> None:
        """Apply a review's result: the flight with a new tube, or a `Health` if it is unsafe."""
        assert self.plan_in_force is not None
        if isinstance(result, Health):
            self.plan_in_force.apply_event(PlanEvent.FAILED_REVIEW)
            self.report_health(result)
            return
        if self.is_unsafe:
            self.goals.publish_status(
                Level.OK, Status.OK, "the plan in force is safe again", self.goals.active
            )
        if self.request and self.request.reason is Reason.UNSAFE:
            self.request = None
        self.plan_in_force.apply_event(PlanEvent.PASSED_REVIEW)
        self.tracker.scheduled = result
        self.publisher.publish_plan_in_force(result)
        self.report_health(CERTIFIED)

    def fail(self, request: PlanRequest, status: str, message: str) -> None:
        """Report that a request has failed. If its goal is pending, refuse the goal."""
        scheduled, goal = self.flight_in_force, request.goal or self.goals.active
        if request.reason is Reason.RENEWAL:
            has_hold = (
                scheduled is not None and scheduled.flight.arrival_step < scheduled.flight.steps
            )
            if has_hold:
                self.report_health(
                    Health(Level.ERROR, f"the hold cannot be renewed: {status}: {message}")
                )
            return
        if request.reason is Reason.UNSAFE and scheduled:
            self.report_health(
                Health(Level.ERROR, f"its plan is unsafe, and there is no other: {status}")
            )
        if request.reason is Reason.CANCEL and goal:
            goal.is_cancel_requested = False
            message = f"The goal is not cancelled. {message}"
        message += " The present plan stays." if scheduled else ""
        if goal and goal.state is GoalState.PENDING:
            self.goals.end(goal, GoalState.REFUSED, Level.ERROR, status, message)
        else:
            self.goals.publish_status(Level.ERROR, status, message, self.goals.active)

    def report_waiting_for(self, cause: str) -> None:
        """Say what the request is waiting for."""
        if self.request:
            goal = self.request.goal or self.goals.active
            self.goals.publish_status(Level.WARN, "waiting", f"for {cause}", goal)

    def report_health(self, health: Health) -> None:
        """Store the plan's health, and publish it unless the aircraft is silent (STALE)."""
        self._health = health
        if self._published_health is None or self._published_health.level is not Level.STALE:
            self._publish_health(health)

    # Updates from the clock and from the aircraft.

    def tick(self, now_ns: int) -> None:
        """Bring everything that depends on the time up to date."""
        # Under `guidance: timed`, the clock gives the progress.
        self.tracker.update_progress(now_ns)
        if (
            self.unanswered_offer
            and not self.reserved_flights(now_ns)
            and not self.reports.silent_nodes
        ):
            self._expire(self.unanswered_offer)
        if self.request and self.request.goal and self.request.goal.state.is_final:
            self.request = None
        self._preempt_orphaned_goals()
        self._update_cancel_request()
        if silence := self.describe_silence(now_ns):
            self._publish_health(Health(Level.STALE, silence))
            return
        if self._published_health is not None and self._published_health != self._health:
            # The aircraft is heard from again, so replace the STALE status.
            self._publish_health(self._health or Health(Level.OK, "it has no plan"))
        scheduled, goal = self.flight_in_force, self.goals.active
        # Wait for a second after the plan's end time, in case a last estimate is on its way.
        if scheduled and goal and not self.unfinished_flight(now_ns - NS_PER_SECOND):
            self._on_plan_ended(scheduled, goal, now_ns)

    def observe(self, observed: ObservedState) -> None:
        """Record a state estimate. If it is in the tube at or past the goal, report the arrival."""
        self.motion.add(observed)
        scheduled, station = self.flight_in_force, self._station_of(observed)
        if scheduled is None or station is None:
            return
        self.tracker.move_to(observed.time_ns, station)
        if not 0 <= station <= scheduled.flight.steps:
            return
        self._progress_in_tube = station if scheduled.in_tube(station, observed.state) else None
        goal = self.goals.active
        has_arrived = (
            self._progress_in_tube is not None and station >= scheduled.flight.arrival_step
        )
        if goal and has_arrived and not goal.is_cancel_requested:
            goal.arrive()

    def on_filter_report(self, gaps: Gaps, invalid_plan_digest: str) -> None:
        """Record the filter's report of missing satellites, and the digest of any unsafe plan."""
        if (gaps, invalid_plan_digest) != (
            self.reports.satellite_gaps,
            self.reports.invalid_plan_digest,
        ):
            # `last_change_ns` is when a satellite was last lost or regained.
            self.review_requested_ns = gaps.last_change_ns
        self.reports.satellite_gaps, self.reports.invalid_plan_digest = gaps, invalid_plan_digest

    def on_active_plan(
        self, text: str, parse: Callable[[], ScheduledFlight | None], now_ns: int
    ) -> bool:
        """Handle the topic `active_plan`, on which the controller reports the plan in force.

        Return whether that plan was unexpected. `parse` returns the flight in `text`, or None if
        the text is a withdrawal.
        """
        if self.unanswered_offer and text == self.unanswered_offer.text:
            self._put_in_force(self.unanswered_offer, PlanEvent.ACCEPTED, now_ns)
            return False
        if self.plan_in_force and text == self.plan_in_force.text:
            self.plan_in_force.apply_event(PlanEvent.ACCEPTED)
            return False
        scheduled = parse()
        if scheduled is None and self.plan_in_force is None:
            return False
        if self.unanswered_offer is None:
            # Make the latched offer topic agree with what the aircraft is flying.
            self.publisher.offer(text)
        if scheduled is None:
            self._on_plan_dropped(now_ns)
        else:
            self._adopt(scheduled, now_ns)
        return True

    def on_reply(self, plan_digest: str, reply: Reply, message: str, now_ns: int) -> None:
        """Handle the controller's answer to the plan that `plan_digest` identifies."""
        plan = self.unanswered_offer or self.plan_in_force
        if plan is None or digest(plan.text) != plan_digest:
            return
        if reply is Reply.ACCEPTED:
            # An acceptance normally takes effect in `on_active_plan`, since this reply may arrive
            # before or after that report. The exception is an offer identical to the plan in force.
            if (
                plan is self.unanswered_offer
                and self.plan_in_force
                and plan.text == self.plan_in_force.text
            ):
                self._put_in_force(plan, PlanEvent.ACCEPTED, now_ns)
            return
        # A plan that was put in force before any controller was known can still be refused.
        was_in_force = plan is self.plan_in_force
        plan.apply_event(PlanEvent.REFUSED)
        if plan.state is not PlanState.RETIRED:
            return  # The refusal is ignored if the plan was accepted earlier or is marked unsafe.
        if was_in_force:
            self._replace_plan_in_force(None, now_ns)
            if goal := self.goals.active:
                goal.set_state(GoalState.PENDING)
        # Overwrite the refused offer on its latched topic, or a restarted controller would get it.
        if self.flight_in_force:
            self.publisher.offer(self.flight_in_force.text)
        elif plan.scheduled:
            self.publisher.offer(plan.scheduled.withdrawal())
        self._on_offer_refused(plan, reply, message)

    def reset_after_clock_jump(self) -> None:
        """Reset the progress, filter reports and retry time, since the clock has jumped back."""
        self.reports.satellite_gaps, self.reports.invalid_plan_digest, self.retry_after_ns = (
            Gaps(),
            "",
            0,
        )
        self.review_requested_ns = 0 if self.is_unsafe else None
        self.tracker.restart()
        if self.request and self.request.reason is Reason.UNSAFE:
            self.request = None
        if (
            self.plan_in_force
            and self.flight_in_force
            and self.flight_in_force.has_goal
            and not self.goals.active
        ):
            # The flight will be flown again, so it needs an active goal again.
            self.plan_in_force.request = self._recreate_goal(self.flight_in_force, now_ns=0)

    def _station_of(self, observed: ObservedState) -> float | None:
        """Return the station reached at an estimate, or None if it is not known.

        Under `guidance: autopilot` it is found from the estimated position.
        """
        tracker, scheduled = self.tracker, self.flight_in_force
        if scheduled is None or scheduled.flight.guidance != "autopilot":
            return tracker.progress_from(observed.time_ns, observed.progress)
        if tracker.has_departed:
            # Find the closest point of the route, searching near the last progress.
            # `time_ns` is not used in that search.
            station = scheduled.locate(time_ns=0, position=observed.state, near=tracker.progress)
            return min(station, scheduled.flight.steps)
        station = scheduled.locate(observed.time_ns, observed.state)
        return station if scheduled.in_tube(station, observed.state) else None

    def _replace_plan_in_force(self, plan: IssuedPlan | None, now_ns: int) -> None:
        """Retire the plan in force, and follow `plan` instead."""
        for other in self._plans:
            if other is not plan and other.state.is_in_force:
                other.apply_event(PlanEvent.SUPERSEDED)
        self._plans = [other for other in self._plans if other.state is not PlanState.RETIRED]
        self.has_passed_start |= self.tracker.progress > _DEPARTED_STATIONS
        self.tracker.set_plan(plan.scheduled if plan else None)
        self.tracker.update_progress(now_ns)
        if self._progress_in_tube is not None:
            self._progress_in_tube = self.tracker.progress
        self.publisher.publish_plan_in_force(self.flight_in_force)

    def _put_in_force(self, plan: IssuedPlan, event: PlanEvent, now_ns: int) -> None:
        """Make an offered plan the plan in force, and update the goals."""
        old, scheduled, request = self.flight_in_force, plan.scheduled, plan.request
        # An accepted withdrawal leaves no plan in force, so it is retired at once.
        plan.apply_event(event if scheduled else PlanEvent.SUPERSEDED)
        self._replace_plan_in_force(plan if scheduled else None, now_ns)
        active, level = self.goals.active, Level.WARN if plan.warning else Level.OK
        if scheduled is None:
            self._on_withdrawal_accepted(request, active)
            return
        self.report_health(CERTIFIED)
        if request.reason is Reason.CANCEL:
            x, y, _ = scheduled.flight.states[scheduled.flight.arrival_step]
            message = f"it holds from ({x:.0f}, {y:.0f})"
            self.goals.end(active, GoalState.CANCELLED, level, "cancelled", message)
        elif request.reason is Reason.UNSAFE and old and scheduled.abandons(old):
            # The new plan only circles, and takes over before the old one has reached its goal.
            message = f"the old plan was unsafe, and there is no other to its goal: {plan.warning}"
            self.goals.end(active, GoalState.REFUSED, Level.ERROR, "holding", message)
        elif request.reason is not Reason.RENEWAL:
            self._activate_goal(plan, scheduled, level)
        if not self.is_in_fleet:
            self.withdraw(PlanRequest(Reason.GOAL))

    def _activate_goal(self, plan: IssuedPlan, scheduled: ScheduledFlight, level: Level) -> None:
        """Make the goal of an accepted plan active, and publish the time to reach it."""
        goal, flight = plan.request.goal, scheduled.flight
        if goal and goal.state is GoalState.PENDING:
            self.goals.preempt(self.goals.active)
            goal.set_state(GoalState.ACTIVE)
            self.publisher.publish_refusal(None)
            self.has_passed_start |= self.start in plan.request.via
        mid_times_s = scheduled.timeline.mid_times  # The middle of each station's time interval.
        # The new plan takes over from the old one at `switch_step`.
        seconds = max(mid_times_s[flight.arrival_step] - mid_times_s[flight.switch_step], 0)
        parts = [f"{seconds:.0f} s to the goal", plan.warning]
        if plan.keeps_route:
            parts.insert(0, "the route was checked again, and is kept")
        elif plan.request.reason is Reason.UNSAFE:
            parts.insert(0, "the old plan was unsafe")
        self.goals.publish_status(
            level, Status.OK, "; ".join(filter(None, parts)), self.goals.active
        )

    def _on_withdrawal_accepted(self, request: PlanRequest, active: Goal | None) -> None:
        message = "the aircraft has no plan"
        self.report_health(Health(Level.OK, "it has no plan"))
        if request.reason is Reason.UNSAFE and active and not active.is_cancel_requested:
            active.set_state(GoalState.PENDING)
            self.goals.publish_status(Level.OK, "withdrawn", message, active)
        else:
            status = "cancelled" if request.reason is Reason.CANCEL else "withdrawn"
            self.goals.end(active, GoalState.CANCELLED, Level.OK, status, message)

    def _on_offer_refused(self, plan: IssuedPlan, reply: Reply, message: str) -> None:
        goal = plan.request.goal
        if plan.scheduled is None:
            self.goals.publish_status(Level.WARN, "withdrawn", message, self.goals.active)
        elif goal and goal.is_cancel_requested and goal.state is GoalState.PENDING:
            self.goals.end(
                goal, GoalState.CANCELLED, Level.OK, "cancelled", "its plan was not flown"
            )
        elif reply is Reply.ELSEWHERE:  # The aircraft was outside the offered plan's tube.
            if goal and goal.state is GoalState.PENDING:
                self._plan_again(plan.request, message)
        else:
            # Every other refusal, such as that of a plan that came late, is reported as a timeout.
            is_made_for_other_settings = reply is Reply.SETTINGS
            status = "refused" if is_made_for_other_settings else Status.TIMEOUT
            self.fail(plan.request, status, f"The plan was refused: {message}.")

    def _expire(self, offered: IssuedPlan) -> None:
        """Retire an unanswered offer, once the offered flight and the one in force have ended."""
        offered.apply_event(PlanEvent.REFUSED)
        # Treat the silence as the reply `ELSEWHERE`, so that a pending goal is planned again.
        self._on_offer_refused(offered, Reply.ELSEWHERE, "the aircraft did not answer")

    def _adopt(self, scheduled: ScheduledFlight, now_ns: int) -> None:
        """Follow a plan that this planner did not offer, such as one from before it restarted."""
        # The aircraft's own plan overrides a goal from the planner's start-up parameters.
        if self.request and self.request.reason is Reason.CONFIGURED_GOAL and self.request.goal:
            self.goals.forget(self.request.goal)
            self.request = None
        self.goals.preempt(self.goals.active)
        request = PlanRequest(Reason.RENEWAL)  # A plan with no goal counts as a renewed hold.
        if scheduled.has_goal or self.reports.goal_id:
            request = self._recreate_goal(scheduled, now_ns)
        plan = IssuedPlan(scheduled.text, scheduled, request, state=PlanState.CONFIRMED)
        self._plans.append(plan)
        self._replace_plan_in_force(plan, now_ns)
        self.review_requested_ns = 0
        if self.unanswered_offer is None:
            self.goals.publish_status(
                Level.OK, Status.OK, "the aircraft's own plan is in force", request.goal
            )

    def _recreate_goal(self, scheduled: ScheduledFlight, now_ns: int) -> PlanRequest:
        """Create an active goal at the flight's destination, and return a request for it.

        `now_ns` serves only to generate an id, if the goal needs a new one.
        """
        goal_id = self.reports.goal_id
        if not goal_id or self.goals.get(goal_id):
            goal_id = self.goals.unused_id(now_ns)
        goal = self.goals.add(goal_id, pose_at(scheduled.flight, scheduled.flight.arrival_step))
        goal.set_state(GoalState.ACTIVE)
        return PlanRequest(Reason.GOAL, goal)

    def _on_plan_dropped(self, now_ns: int) -> None:
        """Act on a plan that the aircraft has given up, and queue its goal to be planned again."""
        goal, remaining = self.goals.active, self.request_for_remaining_route(now_ns)
        self._replace_plan_in_force(None, now_ns)
        # The aircraft goes back to its loiter, so wait for its filter to converge again.
        self.motion.restart_settling_time()
        self.report_health(Health(Level.WARN, "it has dropped its plan"))
        if goal and goal.is_cancel_requested:
            self.goals.end(
                goal, GoalState.CANCELLED, Level.OK, "cancelled", "the aircraft has no plan"
            )
        elif goal:
            goal.set_state(GoalState.PENDING)
            self._plan_again(remaining, "the aircraft dropped it")
        elif self.request is None or self.request.goal is None:
            self.request = None
            message = "the aircraft dropped its hold, and has no plan"
            self.goals.publish_status(Level.WARN, "missed", message, None)

    def request_for_remaining_route(self, time_ns: int) -> PlanRequest:
        """Return a request for the active goal, through the via-points still ahead at a time."""
        assert self.plan_in_force is not None
        assert self.flight_in_force is not None
        request = PlanRequest(Reason.GOAL, self.goals.active, self.plan_in_force.request.via)
        return request.without_passed_via_points(
            self.flight_in_force.flight, self.tracker.station_at(time_ns)
        )

    def _plan_again(self, request: PlanRequest, cause: str) -> None:
        """Queue a pending goal once more, unless a newer one is already waiting.

        The status "missed" tells the user that the aircraft is not flying the goal's previous plan.
        """
        others = [self.request, self.unanswered_offer.request if self.unanswered_offer else None]
        newer = (other.goal for other in others if other and other.goal is not request.goal)
        if not any(goal and goal.state is GoalState.PENDING for goal in newer):
            # Clear the time at which the need for a plan arose, so that the request counts as new.
            self.request = replace(request, reason=Reason.GOAL, needed_since_ns=0)
            message = f"the plan is made again, because {cause}"
            self.goals.publish_status(Level.WARN, "missed", message, request.goal)
        self._preempt_orphaned_goals()

    def _on_plan_ended(self, scheduled: ScheduledFlight, goal: Goal, now_ns: int) -> None:
        """End the goal of a finished plan as arrived or overdue, if the estimates show which."""
        steps_per_second = NS_PER_SECOND / scheduled.period_ns
        # The station that is one second before the goal.
        near_goal_station = scheduled.flight.arrival_step - steps_per_second
        if self._progress_in_tube is not None and self._progress_in_tube >= near_goal_station:
            # It was in the tube just before the goal, so assume that the last estimate was lost.
            goal.arrive()
        elif self.motion.last_if_fresh(now_ns) and self.motion.has_settling_time_passed:
            message = "the plan has ended, and no estimate showed the aircraft at its goal"
            self.goals.end(goal, GoalState.REFUSED, Level.ERROR, "overdue", message)

    def _update_cancel_request(self) -> None:
        """Ask for a hold if the user has cancelled the active goal and no newer goal is queued."""
        goal, request = self.goals.active, self.request
        is_cancelling = goal is not None and goal.is_cancel_requested
        if request and request.reason is Reason.CANCEL and not is_cancelling:
            self.request = None
        can_replace_request = request is None or request.reason is Reason.UNSAFE
        if is_cancelling and can_replace_request and self.unanswered_offer is None:
            self.request = PlanRequest(Reason.CANCEL)

    def _preempt_orphaned_goals(self) -> None:
        """End each pending goal that is no longer queued, being planned or on offer."""
        offered = self.unanswered_offer.request if self.unanswered_offer else None
        live_goals = [
            request.goal
            for request in (self.request, self.request_being_planned, offered)
            if request
        ]
        self.goals.preempt_pending(keep=live_goals)

    def _publish_health(self, health: Health) -> None:
        if health != self._published_health:
            self._published_health = health
            self.publisher.publish_health(*health)

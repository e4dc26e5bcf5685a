"""Chooses which of the fleet's requests is planned next, and delivers the result.

- The plan in force is the one that the aircraft has accepted.
- A review checks that plan against the latest map, satellites and traffic.
- A redirect replaces that plan in flight. The switch is the time at which the new plan takes over.
- The lead is the time allowed for planning before the switch.
- A hold is the circling that ends a plan. A renewal is a redirect that extends the hold.
- A join is a new plan for an aircraft that is loitering without one.

A `ScheduledFlight` is one aircraft's plan, with absolute times. Its points are numbered from 0 to
`flight.steps`, and the goal is at `flight.arrival_step`. The aircraft follows a timed trajectory
(`guidance: timed`), a path with a time interval at each point (`guidance: path`), or a waypoint
mission that its autopilot flies (`guidance: autopilot`).
"""

import math
from dataclasses import replace
from itertools import chain

from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.goals import GoalState
from zono_planner.dispatch.issued_plan import IssuedPlan
from zono_planner.dispatch.jobs import Job, JobFactory, Timing
from zono_planner.dispatch.replanner import PlanResult, Replanner
from zono_planner.dispatch.requests import PlanRequest, Reason, pose_at
from zono_planner.health import Health, Level
from zono_planner.plans.plan import Refusal, Status
from zono_planner.plans.scheduled_flight import NS_PER_SECOND, ScheduledFlight

_JOIN_RETRY_NS = 2 * NS_PER_SECOND
_MIN_JOIN_TIMEOUT_NS = 45 * NS_PER_SECOND
"""A refused join is retried for one lap of the loiter or for this time, whichever is longer."""
_MIN_LOITER_TURN_RATE = 0.07
"""The lowest turn rate assumed when timing a lap, in rad/s. It gives a lap of 90 s."""


class Dispatcher:
    """Hands out one planning job at a time, for the whole fleet.

    The order of priority is: reviews, renewals, replacements of unsafe plans, cancellations, goals.
    """

    def __init__(self, timing: Timing) -> None:
        self.timing = timing
        self.records: dict[str, AircraftRecord] = {}
        self.is_before_clock_start = False
        """Whether the simulated clock has yet to start, because it waits for the first plans. Those
        plans then need no lead.
        """

    def next_job(self, replanner: Replanner, now_ns: int) -> Job | None:
        """Return the most urgent job, and publish why each waiting goal has to wait."""
        factory, ready = self._factory(replanner, now_ns), []
        for record in self.records.values():
            record.tick(now_ns)
            # Plan only for an aircraft whose plan in force is known. It is not known while an
            # offered plan is unanswered, or before a new controller has said which plan it flies.
            if record.unanswered_offer:
                record.report_waiting_for("the aircraft to answer its last plan")
            elif not record.reports.is_active_plan_awaited:
                ready.append(record)
        for record in ready:
            if job := factory.review(record):
                record.review_requested_ns = None
                return job
        for record in ready:
            if (
                record.is_unsafe
                and record.unfinished_flight(now_ns)
                and now_ns >= record.retry_after_ns
            ):
                # `retry_after_ns` is when this attempt became due. Count the lead from then, or
                # from now if that is over half a lead ago.
                lead_start_ns = self.timing.lead_start_ns(record.retry_after_ns, now_ns)
                record.request = record.request or self._replacement(record, lead_start_ns)
        # Renewals go first, since they need no search and so take almost no time.
        renewals = (self._renewal(factory, record) for record in ready if not record.is_unsafe)
        queue = sorted((record for record in ready if record.request), key=_priority)
        requested = (self._job_for_request(factory, record, ready) for record in queue)
        job = next(filter(None, chain(renewals, requested)), None)
        if job:
            for record, request in job.requests.items():
                record.request_being_planned = request
        return job

    def due_review_job(
        self, replanner: Replanner, record: AircraftRecord, now_ns: int
    ) -> Job | None:
        """Return the job of reviewing an aircraft's plan, if a review is due."""
        return self._factory(replanner, now_ns).review(record)

    def is_urgent(self, record: AircraftRecord, now_ns: int) -> bool:
        """Return whether an aircraft's need for a new plan should interrupt another's search."""
        scheduled = record.unfinished_flight(now_ns)
        if scheduled is None or record.unanswered_offer:
            return False
        if now_ns + self.timing.lead_ns > record.tracker.earliest_ns(scheduled.flight.steps):
            return False  # The plan ends before a new one could take over.
        is_review_pending = record.review_requested_ns is not None
        is_retry_due = record.is_unsafe and now_ns >= record.retry_after_ns
        is_newly_unsafe = _is_reported_unsafe(record, scheduled) and is_review_pending
        return is_newly_unsafe or is_retry_due or _is_cancelling(record)

    def finish(self, job: Job, results: list[PlanResult], now_ns: int) -> None:
        """Offer each new plan to its aircraft, or say why there is none."""
        for (record, request), result in zip(job.requests.items(), results, strict=True):
            if request is None:  # A review has no request.
                self._apply_review(record, result, job.began_ns)
            elif self._dequeue(record, request, now_ns):
                self._deliver(job, record, request, result, now_ns)

    def abandon(self, job: Job, problem: str, now_ns: int) -> None:
        """Report the failure of each request in a job that raised an error."""
        for record, request in job.requests.items():
            if request is None:  # A review has no request.
                record.report_health(Health(Level.ERROR, f"its plan cannot be checked: {problem}"))
            elif self._dequeue(record, request, now_ns):
                record.fail(request, "bad_input", f"{problem}.")

    def redo(self, job: Job) -> None:
        """Have a job done again, because its inputs have changed."""
        for record, request in job.requests.items():
            record.request_being_planned = None
            is_review = request is None
            if is_review and record.review_requested_ns is None:
                record.review_requested_ns = job.began_ns

    def _factory(self, replanner: Replanner, now_ns: int) -> JobFactory:
        return JobFactory(replanner, self.timing, self.records.values(), now_ns)

    def _dequeue(self, record: AircraftRecord, request: PlanRequest, now_ns: int) -> bool:
        """Take a request off the queue. Return whether its answer is still wanted."""
        if request.reason in (Reason.RENEWAL, Reason.UNSAFE):
            # Allow the next attempt one lead after this one.
            lead_start_ns = self.timing.lead_start_ns(request.needed_since_ns, now_ns)
            record.retry_after_ns = lead_start_ns + self.timing.lead_ns
        record.request_being_planned = None
        if record.request is request:
            record.request = None
        return request.goal is None or not request.goal.state.is_final

    def _deliver(
        self,
        job: Job,
        record: AircraftRecord,
        request: PlanRequest,
        outcome: PlanResult,
        now_ns: int,
    ) -> None:
        """Offer a new plan if it is in time. Otherwise queue the request again, or refuse it."""
        result = outcome.result
        if isinstance(result, ScheduledFlight):
            if now_ns <= result.switch_ns:
                plan = IssuedPlan(
                    result.text, result, request, outcome.warning, outcome.keeps_route
                )
                record.offer(plan, now_ns)
            elif result.flight.switch_step == 0:
                # This plan does not continue an old one, so its departure can be delayed.
                later = replace(request, retry_delay_ns=2 * (now_ns - job.began_ns))
                record.request = record.request or later
            else:
                record.fail(request, Status.TIMEOUT, "The plan came too late; raise `lead`.")
        elif job.is_join and _should_retry_join(result, record, request, now_ns):
            record.retry_after_ns = now_ns + _JOIN_RETRY_NS
            if record.request is None:
                record.request = replace(request, needed_since_ns=request.needed_since_ns or now_ns)
                cause = f"{result.status}: {result.message}"
                record.report_waiting_for(f"a better place to join from, after {cause}")
        else:
            record.publisher.publish_refusal(result)
            record.fail(request, result.status, result.message)

    def _job_for_request(
        self, factory: JobFactory, record: AircraftRecord, ready: list[AircraftRecord]
    ) -> Job | None:
        """Return the job for an aircraft's request, if it can be planned now."""
        request, now_ns, lead_ns = record.request, factory.now_ns, self.timing.lead_ns
        assert request is not None
        if record.reports.silent_nodes and request.reason is not Reason.UNSAFE:
            record.report_waiting_for(f"the aircraft: {record.describe_silence(now_ns)}")
            return None
        scheduled = record.unfinished_flight(now_ns)
        # An aircraft that has departed, or must depart within the lead, is redirected in flight.
        # `latest_ns(0)` is the latest time at the plan's first point.
        if scheduled and (record.tracker.has_departed or scheduled.latest_ns(0) < now_ns + lead_ns):
            return factory.redirect(record, request)
        # Two kinds of request need a plan that is being flown, and are dropped here: one for a
        # hold (it has no goal), and one to replan the route to a goal whose plan has ended.
        if request.goal is None or (scheduled is None and request.goal.state is GoalState.ACTIVE):
            self._close_without_planning(record, request, scheduled)
            return None
        # The autopilot must be in a flight mode in which it obeys the controller's commands.
        if not record.reports.does_autopilot_obey:
            record.report_waiting_for("the mode Offboard or GUIDED")
            return None
        # Once an aircraft has departed, the start pose that the user gave is not used again.
        record.has_passed_start |= record.tracker.has_departed
        if factory.starts_from_estimate(record):
            return factory.join(record, request)
        # Aircraft with no plan are planned together. One that has a plan is planned alone, since
        # its old airspace stays reserved if the new plan is refused.
        group = [record]
        if scheduled is None:
            unplanned = (other for other in ready if not other.unfinished_flight(now_ns))
            group = [other for other in unplanned if not factory.starts_from_estimate(other)]
        scenario_start_ns = factory.replanner.epoch_ns
        leaves_at_once = self.is_before_clock_start and now_ns == scenario_start_ns
        return factory.depart(record, group, 0 if leaves_at_once else lead_ns)

    def _close_without_planning(
        self, record: AircraftRecord, request: PlanRequest, undeparted: ScheduledFlight | None
    ) -> None:
        """Handle a request to change a plan that has not begun, or that has already ended."""
        record.request = None
        if request.reason is Reason.CANCEL and undeparted:
            record.withdraw(request)
        elif request.reason is Reason.CANCEL:
            message = "the aircraft has no plan"
            record.goals.end(
                record.goals.active, GoalState.CANCELLED, Level.OK, "cancelled", message
            )

    def _renewal(self, factory: JobFactory, record: AircraftRecord) -> Job | None:
        """Return the job of renewing a hold that is half flown, or None if that is not due.

        If the plan has no hold, the job tries to add one, and is due shortly before the arrival.
        """
        scheduled, timing, tracker = record.flight_in_force, self.timing, record.tracker
        # An aircraft that the user has removed from the fleet gets no new hold.
        if scheduled is None or not timing.hold_s or not record.is_in_fleet:
            return None
        if scheduled.flight.guidance == "autopilot":
            return None  # The autopilot's mission ends in an unlimited loiter.
        follows_path = not scheduled.follows_clock
        if follows_path and not tracker.has_departed:
            return None  # The time at which the hold ends is unknown until the departure.
        end_ns, lead_ns = tracker.earliest_ns(scheduled.flight.steps), timing.lead_ns
        if end_ns < factory.now_ns + lead_ns // 2:
            # It is too late to renew. Report that, unless an attempt has already failed and been
            # reported. `_dequeue` sets `retry_after_ns` to one lead after each attempt, so the next
            # line tests for an attempt since this plan took over.
            has_tried_renewal = record.retry_after_ns >= scheduled.switch_ns + lead_ns
            if not has_tried_renewal:
                message = "The planner did not get to it in time."
                record.fail(PlanRequest(Reason.RENEWAL), Status.TIMEOUT, message)
            return None
        hold_s = record.hold_s or timing.hold_s  # The user's choice, or else the default.
        time_before_end_ns = max(round(hold_s * NS_PER_SECOND) // 2, 2 * lead_ns)
        arrival_ns = tracker.earliest_ns(scheduled.flight.arrival_step)
        due_ns = max(
            end_ns - time_before_end_ns,
            arrival_ns - lead_ns,
            scheduled.switch_ns,
            record.retry_after_ns,
        )
        if factory.now_ns < due_ns:
            return None
        return factory.redirect(record, PlanRequest(Reason.RENEWAL, needed_since_ns=due_ns))

    def _apply_review(self, record: AircraftRecord, review: PlanResult, time_ns: int) -> None:
        """Record the result of a review. Replace or withdraw a plan that has failed it."""
        old, result = record.flight_in_force, review.result
        if old is None:
            return
        if record.is_unsafe:
            record.retry_after_ns = 0  # The conditions have changed, so retry at once.
        if isinstance(result, ScheduledFlight) and not _is_reported_unsafe(record, old):
            record.apply_review(result)  # The plan has passed, and `result` is its updated flight.
            return
        if review.warning:  # The plan has failed, and was made for an older wind forecast.
            failure = Health(Level.WARN, f"its plan is being replaced: {review.warning}")
        else:
            cause = result.message if isinstance(result, Refusal) else "its filter says so"
            failure = Health(Level.ERROR, f"its plan is unsafe: {cause}")
        record.apply_review(failure)  # This marks the plan as unsafe.
        record.request = record.request or self._replacement(record, time_ns)
        can_withdraw = old.latest_ns(0) >= time_ns + self.timing.lead_ns
        if can_withdraw and not record.tracker.has_departed:  # Stop it from taking off.
            if not old.flight.starts_in_the_air:  # A join starts from a loiter, not a fixed pose.
                record.start = record.start or pose_at(old.flight, 0)
            record.departure_ns = old.start_ns  # Keep the departure time for the next plan.
            record.withdraw(PlanRequest(Reason.UNSAFE))

    def _replacement(self, record: AircraftRecord, time_ns: int) -> PlanRequest:
        """Return the request to replace an unsafe plan.

        It asks for a new route to the goal, or only for a hold if the goal is near or passed.
        """
        assert record.flight_in_force is not None
        arrival_ns = record.tracker.earliest_ns(record.flight_in_force.flight.arrival_step)
        if record.goals.active is None or arrival_ns <= time_ns + self.timing.lead_ns:
            return PlanRequest(Reason.UNSAFE, needed_since_ns=time_ns)
        return replace(
            record.request_for_remaining_route(time_ns),
            reason=Reason.UNSAFE,
            needed_since_ns=time_ns,
        )


def _is_reported_unsafe(record: AircraftRecord, scheduled: ScheduledFlight) -> bool:
    """Return whether the aircraft's navigation filter has reported that a plan is unsafe."""
    return record.reports.invalid_plan_digest == scheduled.digest


def _is_cancelling(record: AircraftRecord) -> bool:
    return record.request is not None and record.request.reason is Reason.CANCEL


def _priority(record: AircraftRecord) -> tuple[float, bool]:
    """Return a sort key: unsafe plans by their retry time, then cancellations, then the rest."""
    return record.retry_after_ns if record.is_unsafe else math.inf, not _is_cancelling(record)


def _should_retry_join(
    refusal: Refusal, record: AircraftRecord, request: PlanRequest, now_ns: int
) -> bool:
    """Return whether a loitering aircraft might get a plan from another part of its circle."""
    is_final = refusal.status in (Status.GOAL_BLOCKED, Status.OUTSIDE_AREA, Status.TIMEOUT)
    _airspeed, turn_rate = record.motion.mean_speed_and_turn_rate
    lap_ns = math.tau / max(abs(turn_rate), _MIN_LOITER_TURN_RATE) * NS_PER_SECOND
    waited_ns = now_ns - (request.needed_since_ns or now_ns)
    return not is_final and waited_ns < max(lap_ns, _MIN_JOIN_TIMEOUT_NS)

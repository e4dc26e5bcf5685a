"""The ground's decisions, with the real planner and a clock that the test moves."""

import math
from dataclasses import replace
from functools import cache

import pytest

from support.joining import Recorder, give_goal
from support.problems import aircraft, among, pose
from zono_planner import load_scenario
from zono_planner.dispatch.aircraft_record import AircraftRecord
from zono_planner.dispatch.dispatcher import Dispatcher
from zono_planner.dispatch.issued_plan import PlanEvent
from zono_planner.dispatch.jobs import Timing
from zono_planner.dispatch.motion_history import ObservedState
from zono_planner.dispatch.progress import progress_of
from zono_planner.dispatch.replanner import Replanner, ReplanRequest
from zono_planner.dispatch.requests import Reason
from zono_planner.health import Level
from zono_planner.onboard.pilot import Reply
from zono_planner.plans.gaps import Gaps
from zono_planner.plans.scheduled_flight import NS_PER_SECOND
from zono_planner.settings.convert import settings_from

TOWER = (-300, 200, -200, 300)
IN_THE_TOWER = pose(-250, 250, 0)
TOO_NEAR = (-240, -30, -200, 30)
"""A building that is met before a new plan can take over."""
LEAD = 3 * NS_PER_SECOND


@cache
def desk_among(*more):
    return Replanner(among(*((box, 110) for box in (TOWER, *more))))


class Ground:
    """One aircraft, `self.record`, flies east from 3 s on."""

    def __init__(self, replanner=None):
        self.replanner, self.dispatcher = (
            replanner or desk_among(),
            Dispatcher(Timing(LEAD, 60.0, lockstep=False)),
        )
        self.record = self.enrol("uas", pose(-300, 0, 0), pose(300, 0, 0))
        self.serve(self.replanner.epoch_ns)
        self.first = self.record.flight_in_force

    def enrol(self, name, start, goal):
        record = AircraftRecord(name, Recorder(), start)
        give_goal(record, goal)
        self.dispatcher.records[name] = record
        return record

    def next_job(self, now):
        return self.dispatcher.next_job(self.replanner, now)

    def serve(self, now):
        """Do all the work that is due, and return its reasons. A review has none."""
        reasons = []
        while job := self.next_job(now):
            reasons += [request and request.reason for request in job.requests.values()]
            assert len(reasons) < 10
            self.dispatcher.finish(job, job.work(), now)
        return reasons

    def build(self, box):
        self.replanner, self.record.review_requested_ns = desk_among(box), 0


def test_a_goal_that_fails_does_not_leave_an_unsafe_plan_in_force():
    ground = Ground()
    ground.build((50, -30, 80, 30))
    give_goal(ground.record, IN_THE_TOWER)
    assert ground.serve(ground.first.earliest_ns(5)) == [None, Reason.GOAL, Reason.UNSAFE]
    assert ground.record.flight_in_force is not ground.first
    assert ground.record.publisher.alerts[-1] == (Level.OK, "its plan is certified")


def test_a_way_out_is_sought_again_after_each_lead():
    ground = Ground()
    ground.build(TOO_NEAR)
    now = ground.first.earliest_ns(5)
    assert ground.serve(now) == [None, Reason.UNSAFE]
    assert ground.serve(now + LEAD - 1) == []
    assert ground.serve(now + LEAD) == [Reason.UNSAFE]
    assert ground.record.publisher.alerts[-1][0] is Level.ERROR


def test_an_unsafe_plan_whose_goal_is_lost_gives_way_to_a_hold():
    ground = Ground()
    ground.build((280, -20, 320, 20))
    assert ground.serve(ground.first.earliest_ns(5)) == [None, Reason.UNSAFE]
    assert ground.record.publisher.answers[-1].startswith("holding: the old plan was unsafe")
    assert "goal_blocked" in ground.record.publisher.answers[-1]
    refuge = ground.record.flight_in_force
    assert refuge.continues(ground.first)
    assert refuge.flight.states[:, 0].max() < -150
    assert ground.serve(refuge.end_ns - 20 * NS_PER_SECOND) == [Reason.RENEWAL]


def test_unsafe_plans_take_turns_and_hold_up_no_renewal():
    ground = Ground()
    second = ground.enrol("second", pose(-300, -200, 0), pose(300, -200, 0))
    ground.serve(ground.replanner.epoch_ns)
    for record in (ground.record, second):
        record.plan_in_force.apply_event(PlanEvent.FAILED_REVIEW)
    ground.record.retry_after_ns, second.retry_after_ns = (
        ground.first.earliest_ns(2),
        ground.first.earliest_ns(1),
    )
    assert list(ground.next_job(ground.first.earliest_ns(5)).requests) == [second]
    second.apply_review(second.flight_in_force)
    assert list(ground.next_job(second.flight_in_force.end_ns - 20 * NS_PER_SECOND).requests) == [
        second
    ]


def test_an_unsafe_plan_is_reviewed_again_after_the_clock_jumps_back():
    ground = Ground()
    ground.build(TOO_NEAR)
    ground.serve(ground.first.earliest_ns(5))
    ground.record.reset_after_clock_jump()
    assert ground.serve(ground.first.earliest_ns(1)) == [None, Reason.UNSAFE]


def test_the_filter_can_refute_a_plan_with_no_change_in_its_satellites():
    ground = Ground()
    now = ground.first.earliest_ns(5)
    ground.record.on_filter_report(Gaps(), "an earlier plan")
    assert ground.serve(now) == [None]
    ground.record.on_filter_report(Gaps(), ground.first.digest)
    assert ground.serve(now) == [None, Reason.UNSAFE]
    assert ground.serve(now + LEAD) == []


def test_a_renewal_goes_before_another_aircrafts_goal():
    ground = Ground()
    ground.enrol("other", pose(-300, -300, 0), pose(0, -300, 0))
    assert ground.serve(ground.first.end_ns - 20 * NS_PER_SECOND) == [Reason.RENEWAL, Reason.GOAL]


def test_a_search_from_the_ground_ends_in_time_for_the_next_renewal():
    ground = Ground()
    ground.enrol("other", pose(-300, -300, 0), pose(0, -300, 0))
    *arguments, seconds = ground.next_job(ground.first.end_ns - 40 * NS_PER_SECOND).work.args
    assert seconds == pytest.approx(40 - 2 * 3)
    assert "The budget was cut" in ground.replanner.depart(*arguments, 1e-5)[0].result.message
    assert ground.replanner.depart(*arguments, math.inf)[0].result.flight.status == "ok"


@pytest.mark.parametrize(("is_withdrawn", "together"), [(False, 6), (True, 9)])
def test_fewer_aircraft_are_planned_together_when_a_renewal_is_coming(is_withdrawn, together):
    ground = Ground()
    ground.record.is_in_fleet = not is_withdrawn
    for n in range(9):
        ground.enrol(f"other{n}", pose(-300, -50 * n, 0), pose(0, -50 * n, 0))
    assert len(ground.next_job(ground.first.end_ns - 40 * NS_PER_SECOND).requests) == together


@pytest.mark.parametrize("late", [-NS_PER_SECOND, 5 * NS_PER_SECOND])
def test_a_hold_whose_renewal_was_missed_is_an_error(late):
    ground = Ground()
    assert ground.serve(ground.first.end_ns + late) == []
    level, message = ground.record.publisher.alerts[-1]
    assert (level, message.startswith("the hold cannot be renewed")) == (Level.ERROR, True)


@pytest.mark.parametrize("is_confirmed", [False, True])
def test_a_late_controller_can_refuse_only_a_plan_that_it_never_flew(is_confirmed):
    record = Ground().record
    first = record.flight_in_force
    if is_confirmed:
        record.on_active_plan(first.text, lambda: first, 0)
    record.on_reply(first.digest, Reply.LIMITS, "it is too fast", 0)
    assert record.flight_in_force is record.publisher.shown[-1] is (first if is_confirmed else None)
    assert ("it is too fast" in record.publisher.answers[-1]) is not is_confirmed
    assert (record.publisher.offers[-1] == first.text) is is_confirmed


def test_a_cancelled_flight_holds_from_where_it_will_be_and_is_renewed():
    ground = Ground()
    now = ground.first.earliest_ns(50)
    ground.record.cancel(ground.record.goals.open, now)
    assert ground.dispatcher.is_urgent(ground.record, now)
    assert ground.serve(now) == [Reason.CANCEL]
    held = ground.record.flight_in_force
    assert held.continues(ground.first)
    assert held.arrival_ns == held.switch_ns == now + LEAD
    assert ground.record.publisher.answers[-1] == "cancelled: it holds from (-105, 0)"
    assert progress_of(ground.record, held.end_ns - NS_PER_SECOND).state == "holding"
    assert ground.serve(held.end_ns - 20 * NS_PER_SECOND) == [Reason.RENEWAL]
    assert (
        ground.record.cancel(ground.record.goals.open, held.end_ns)
        == "the aircraft holds where it is"
    )


def cancelled_among(*walls):
    """Return a ground station whose flight between these walls was cancelled at step 30."""
    ground = Ground()
    ground.replanner = desk_among(*walls)
    now = ground.first.earliest_ns(30)
    ground.record.cancel(ground.record.goals.open, now)
    assert ground.serve(now) == [Reason.CANCEL]
    return ground


def test_a_flight_that_is_cancelled_in_a_street_holds_beyond_it():
    ground = cancelled_among((-200, 70, 0, 90), (-200, -90, 0, -70))
    held = ground.record.flight_in_force
    assert held.continues(ground.first)
    assert 0 < held.flight.states[held.flight.arrival_step, 0] < 150


def test_a_cancel_with_no_room_to_hold_says_that_the_goal_stays():
    ground = cancelled_among((-280, 70, 500, 90), (-280, -90, 500, -70))
    assert ground.record.flight_in_force is ground.first
    assert ground.record.publisher.answers[-1] == (
        "goal_blocked: The goal is not cancelled. No room for a holding circle was found along the"
        " plan. The present plan stays."
    )


def test_a_goal_that_is_cancelled_before_its_departure_is_not_flown():
    ground = Ground()
    waiting = ground.enrol("waiting", pose(-300, -300, 0), pose(0, -300, 0))
    for record in (ground.record, waiting):
        record.cancel(record.goals.open, ground.replanner.epoch_ns)
    assert ground.serve(ground.replanner.epoch_ns) == []
    for record in (ground.record, waiting):
        assert record.flight_in_force is None
        assert record.publisher.answers[-1] == "cancelled: the aircraft has no plan"


def test_progress_counts_down_and_only_an_estimate_confirms_the_arrival():
    ground = Ground()
    record, scheduled = ground.record, ground.first

    def seen(step, aside=0):
        state = scheduled.flight.states[step] + (0, aside, 0)
        record.observe(
            ObservedState(scheduled.earliest_ns(step), state, [15, 0], [0, 0], None, None)
        )
        return progress_of(record, scheduled.earliest_ns(step))

    before, after = (
        progress_of(record, scheduled.start_ns - LEAD),
        scheduled.flight.arrival_step + 10,
    )
    assert (before.state, before.distance_to_go, before.time_to_go_s) == (
        "departing",
        pytest.approx(600),
        pytest.approx(43),
    )
    assert (seen(50).state, seen(50).distance_to_go, seen(50).time_to_go_s) == (
        "under_way",
        pytest.approx(450),
        30,
    )
    assert seen(60, aside=40).state == "astray"
    assert seen(after, aside=40).state == "overdue"
    assert seen(after).state == "arrived"
    ground.serve(scheduled.end_ns - 20 * NS_PER_SECOND)
    record.observe(replace(record.motion.last, time_ns=scheduled.end_ns))
    assert progress_of(record, scheduled.end_ns).state == "arrived"


def test_a_hold_in_wind_that_only_just_fits_is_renewed_from_anywhere_on_its_lap():
    desk = Replanner(replace(among(), settings=load_scenario("paper-windy").settings))
    scheduled = desk.depart([aircraft((200, 0, 0), (400, 0, 0))], {}, 40.0, math.inf)[0].result
    assert 490 < scheduled.flight.states[:, 0].max() < 500
    assert scheduled.flight.inputs[-100:, 1].min() >= 0
    for at in range(scheduled.arrival_ns + LEAD, scheduled.end_ns - 10 * NS_PER_SECOND, 2 * LEAD):
        [answer] = desk.redirect(ReplanRequest(scheduled, Gaps(), None, at - LEAD, at, 30.0), {})
        assert answer.result.flight.states[:, 0].max() == pytest.approx(496, abs=1)


def test_a_fault_that_passes_clears_the_error():
    ground = Ground()
    clear, now = ground.replanner, ground.first.earliest_ns(5)
    ground.build(TOO_NEAR)
    ground.serve(now)
    assert ground.record.publisher.alerts[-1][0] is Level.ERROR
    ground.replanner, ground.record.review_requested_ns = clear, 0
    assert ground.serve(now + NS_PER_SECOND) == [None]
    assert ground.record.publisher.answers[-1] == "ok: the plan in force is safe again"
    assert ground.record.publisher.alerts[-1] == (Level.OK, "its plan is certified")


def test_a_mission_is_followed_by_its_position_and_is_not_reviewed_as_a_tube():
    scenario = among()
    mission = settings_from({"guidance": "autopilot"})
    settings = replace(mission, gnss=scenario.settings.gnss, area=scenario.settings.area)
    ground = Ground(Replanner(replace(scenario, settings=settings)))
    record, scheduled = ground.record, ground.first
    record.review_requested_ns = 0
    assert ground.serve(scheduled.start_ns) == []
    assert record.publisher.alerts[-1][0] is Level.WARN
    for station in range(0, scheduled.flight.arrival_step + 5, 4):
        now, state = scheduled.latest_ns(station), scheduled.flight.states[station]
        record.observe(ObservedState(now, state, [15, 0], [0, 0], None, None))
    assert progress_of(record, now).state == "arrived"


def test_an_offer_that_expires_is_reported_as_unanswered():
    ground = Ground()
    record, scheduled = ground.record, ground.first
    record.on_active_plan(scheduled.text, lambda: scheduled, 0)
    record.on_active_plan(scheduled.withdrawal(), lambda: None, 0)
    assert record.publisher.answers[-1].endswith("because the aircraft dropped it")
    record.reports.has_received_active_plan = True
    ground.serve(ground.replanner.epoch_ns)
    record.tick(record.unanswered_offer.scheduled.end_ns + 60 * NS_PER_SECOND)
    assert record.publisher.answers[-1].endswith("because the aircraft did not answer")

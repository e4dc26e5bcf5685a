from dataclasses import replace

import numpy as np
import pytest

from support.drawn_plans import drawn_flight, drawn_plan
from zono_planner.onboard.pilot import Pilot, Reply
from zono_planner.plans.scheduled_flight import ScheduledFlight
from zono_planner.settings.sections import Settings


def scheduled(legs, **changes):
    return ScheduledFlight(drawn_plan(replace(drawn_flight(legs), **changes)))


STRAIGHT = scheduled([(50, 0.0)])
TURNING = scheduled([(20, 0.0), (30, 0.3)], switch_step=20)


def pilot_at(step, flight=STRAIGHT):
    """A pilot that has just commanded a step."""
    pilot, now = Pilot(Settings(), 2), STRAIGHT.earliest_ns(step)
    pilot.adopt(flight)
    pilot.observe(now, STRAIGHT.flight.states[step], now)
    pilot.steer(now)
    return pilot, now


@pytest.mark.parametrize(
    ("step", "offer", "reply"),
    [
        (19, TURNING, Reply.ACCEPTED),
        (20, TURNING, Reply.LATE),
        (5, scheduled([(10, 0.1), (40, 0.0)], switch_step=20), Reply.MISMATCH),
        (5, scheduled([(50, 0.0)], departure=4.0), Reply.MISMATCH),
        (5, scheduled([(20, 0.0), (30, 0.3)], switch_step=20, departure=0.05), Reply.MISMATCH),
        (5, scheduled([(20, 0.0), (5, 0.9)], switch_step=20), Reply.LIMITS),
        (5, None, Reply.AIRBORNE),
    ],
)
def test_in_flight_only_a_continuation_that_comes_in_time_is_accepted(step, offer, reply):
    pilot, now = pilot_at(step)
    assert pilot.reply_to(offer, now) is reply


def test_before_the_departure_any_plan_that_has_not_begun_replaces_the_old():
    pilot = Pilot(Settings(), 2)
    pilot.adopt(scheduled([(50, 0.0)], departure=10.0))
    now = STRAIGHT.earliest_ns(5)
    assert pilot.reply_to(scheduled([(9, 0.2)], departure=2.0), now) is Reply.ACCEPTED
    assert pilot.reply_to(None, now) is Reply.ACCEPTED
    assert pilot.reply_to(STRAIGHT, now) is Reply.LATE


def test_with_no_plan_a_flight_under_way_is_joined_only_from_inside_its_tube():
    assert Pilot(Settings(), 2).reply_to(STRAIGHT, STRAIGHT.earliest_ns(30)) is None
    pilot, now = pilot_at(30, flight=None)
    assert pilot.reply_to(STRAIGHT, now) is Reply.ACCEPTED
    assert pilot.reply_to(TURNING, now) is Reply.ELSEWHERE


def test_the_feedback_law_is_flown_within_the_limits_and_once_for_each_step():
    pilot, _ = pilot_at(3)
    flight, now = STRAIGHT.flight, STRAIGHT.earliest_ns(4)
    error = np.array([0.5, -0.5, 0.02])
    pilot.observe(now, flight.states[4] + error + (0, 0, 2 * np.pi), now)
    np.testing.assert_allclose(pilot.steer(now).inputs, flight.inputs[4] - flight.gains[4] @ error)
    assert pilot.steer(now) is None

    now = STRAIGHT.earliest_ns(5)
    assert not pilot.observe(now, np.array([np.nan, 0, 0]), now)
    pilot.observe(now, flight.states[5] + (500, 500, 0), now)
    np.testing.assert_array_equal(pilot.steer(now).inputs, (10, -0.65))


def test_one_estimate_from_the_future_does_not_silence_the_next():
    pilot, now = pilot_at(3)
    assert not pilot.observe(STRAIGHT.earliest_ns(12), STRAIGHT.flight.states[3], now)
    now = STRAIGHT.earliest_ns(4)
    assert pilot.observe(now, STRAIGHT.flight.states[4], now)
    assert pilot.steer(now).time_ns == now


def test_a_stale_estimate_gives_the_nominal_inputs_and_the_plans_end_gives_none():
    pilot, _ = pilot_at(19, TURNING)
    assert pilot.steer(TURNING.earliest_ns(20)) is None
    assert pilot.is_stale(TURNING.earliest_ns(21))
    np.testing.assert_array_equal(pilot.steer(TURNING.earliest_ns(21)).inputs, (15, 0.3))
    assert pilot.steer(TURNING.end_ns) is None

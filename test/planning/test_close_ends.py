import numpy as np
import pytest

from support.problems import aircraft, among, answer, assert_sound
from zono_planner import Planner
from zono_planner.plans.refusal import Cause

WINDY = {"wind": {"speed": 5, "from_deg": 250}, "vehicle": {"turn_lag": 0.5, "speed_lag": 1.5}}


@pytest.mark.parametrize(("changes", "miss"), [({}, 1.1), (WINDY, 3.0)], ids=["calm", "windy"])
def test_a_goal_just_ahead_is_flown_to_straight(changes, miss):
    scenario = among(**changes)
    planner = Planner(scenario)
    for metres in [0.5, 2, 4, 4.35, 5, 7, 7.5, 10, 14, 22, 37, 61]:
        for goal in [(metres, 0), (metres, 0, 0), (metres, 0.01, 0.5)]:
            (flight,) = planner.plan(aircraft((0, 0, 0), goal)).flights
            assert_sound(scenario, flight)
            short = metres - flight.states[-1, 0]
            assert -miss < short < 1
            assert np.abs(flight.states[:, 1]).max() < 0.3


def test_a_goal_just_aside_still_takes_a_loop():
    assert answer(among(), (0, 0, 0), (7, 3, 0)).length > 300


def test_a_start_that_is_too_low_is_not_told_of_horizontal_room():
    refusal = answer(among(altitude=3.0, vehicle={"vertical_margin": 5}), (0, 0, 0), (300, 0))
    assert (refusal.cause, refusal.diagnosis.obstacle) == (Cause.END_IN_OBSTACLE, "the ground")
    assert refusal.diagnosis.start_clearance is None


@pytest.mark.parametrize("gap", [0.5, 1.2, 3, 5])
def test_a_start_beside_a_wall_is_told_how_much_room_it_needs(gap):
    scenario = among(((-100, -100, 100, 0), 100))
    refusal = answer(scenario, (0, gap, 90), (0, 400))
    room = refusal.diagnosis.start_clearance
    assert refusal.cause == (Cause.END_IN_OBSTACLE if gap < 1 else Cause.START_TOO_CLOSE)
    assert room.distance == pytest.approx(gap if gap > 1 else 0)
    needed = room.initial_clearance + 0.05
    assert answer(scenario, (0, needed, 90), (0, 400)).status == "ok"


def test_a_start_too_uncertain_for_any_tube_blames_no_obstacle_and_gives_a_value_that_plans():
    ends = (-400, 0, 0), (400, 0)
    refusal = answer(among(model={"initial_position_variance": 2500}), *ends)
    assert (refusal.cause, refusal.diagnosis.obstacle) == (Cause.INITIAL_UNCERTAINTY, "")
    smaller = 0.9 * refusal.diagnosis.constraint.limit
    assert answer(among(model={"initial_position_variance": smaller}), *ends).status == "ok"


def test_a_time_step_too_short_for_its_noise_is_named():
    refusal = answer(among(model={"dt": 0.015}, graph={"spacing": 500}), (-100, 0, 0), (100, 0))
    assert refusal.cause == Cause.TIME_STEP
    assert refusal.diagnosis.hints[0] == ("model.dt", "raise", 0.2)

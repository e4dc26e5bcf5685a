"""From a loiter to a goal, with the real filter, planner and feedback on a simulated aircraft."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from support.joining import Joining
from support.problems import aircraft, among, assert_sound
from zono_planner import load_scenario
from zono_planner.dispatch.replanner import Replanner
from zono_planner.health import Level
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.onboard.navigator import Navigator
from zono_planner.onboard.pilot import Pilot
from zono_planner.plans.joining import TIMED_BOX, is_at_start, joining_uncertainty
from zono_planner.plans.scheduled_flight import NS_PER_SECOND


@cache
def desk(name="paper"):
    """One tower, whose roof is 10 m below the loiter and 10 m above the start."""
    scenario = among(((-100, 150, -50, 200), 75), aircraft=[aircraft((-100, 0, 0), (50, 0, 0))])
    return Replanner(replace(scenario, settings=load_scenario(name).settings))


def offered(name="paper"):
    joining = Joining(desk(name))
    return joining.run(lambda: joining.flown)


@pytest.mark.parametrize("name", ["paper", "paper-windy"])
def test_a_circling_aircraft_is_led_down_to_its_start_inside_the_tube_from_the_first_step(name):
    joining = Joining(desk(name)).run()
    flown = joining.flown
    flight = flown.plan_in_force.flight
    assert (flown.arrived, flown.steps_outside_tube) == (True, 0)
    assert flown.departure_ns >= joining.replanner.epoch_ns + 8 * NS_PER_SECOND
    assert (flight.altitudes[0], flight.rates[0, 1] > 0.1) == (85, True)
    at_start = np.hypot(*(flight.states[:, :2] - (-100, 0)).T) < 1
    assert flight.altitudes[at_start].tolist() == [65]
    assert_sound(desk(name).scenario, flight)


@pytest.mark.parametrize("how", ["in place", "in height"])
def test_a_missed_start_is_not_flown_but_planned_again(how):
    joining = offered()
    first, body = joining.record.flight_in_force, joining.fleet.circling["uas"].body
    if how == "in place":
        body._airframe.shift(0, 0, 0.4)
    else:
        body.sample = replace(body.sample, altitude=body.sample.altitude + 6)
    joining.run(lambda: joining.misses)
    assert (joining.fleet.now_ns, joining.pilot.command) == (first.start_ns, None)
    assert joining.record.publisher.answers[-2].startswith("missed")
    flown = joining.run(lambda: joining.flown and len(joining.flown.track) > 30).flown
    assert (flown.departure_ns > first.start_ns + 5 * NS_PER_SECOND, flown.steps_outside_tube) == (
        True,
        0,
    )
    assert flown.plan_in_force.flight.states[-1, :2] == pytest.approx(
        first.flight.states[-1, :2], abs=7
    )


def test_the_box_has_edges_and_a_filter_that_has_grown_vaguer_uses_it_up():
    joining = offered("paper-windy")
    flight, settings = joining.record.flight_in_force.flight, joining.replanner.scenario.settings
    known, half = joining.navigator.estimate.uncertainty, flight.initial.generators.diagonal()
    assert (half >= TIMED_BOX / 2).all()
    for off in np.diag(half):
        assert is_at_start(flight, flight.nominal[0] - 0.99 * off, known, settings)
        assert not is_at_start(flight, flight.nominal[0] + 1.01 * off, known, settings)
    assert not is_at_start(flight, flight.nominal[0] * np.nan, known, settings)
    more = Uncertainty.gaussian(np.diag([9.0, 0, 0, 0, 0, 0, 0])).covariance
    vaguer = replace(known, covariance=known.covariance + more)
    assert not is_at_start(flight, flight.nominal[0], vaguer, settings)


def test_a_goal_waits_for_the_pilot_to_select_the_mode():
    joining = Joining(desk())
    joining.record.reports.does_autopilot_obey = False
    joining.run(lambda: joining.fleet.now_ns > joining.replanner.epoch_ns + 6 * NS_PER_SECOND)
    assert set(joining.record.publisher.answers) == {"waiting: for the mode Offboard or GUIDED"}
    joining.record.reports.does_autopilot_obey = True
    joining.step()
    assert joining.record.flight_in_force


def test_a_filter_that_cannot_bound_its_error_is_named():
    joining = Joining(desk())
    scenario, answers = joining.replanner.scenario, joining.record.publisher.answers
    joining.navigator.set_world(scenario.city.frame.origin, scenario.sky, None)
    joining.run(lambda: answers and "learn" not in answers[-1])
    assert "give it the map, and circle above the roofs" in answers[-1]


@cache
def gusty():
    scenario = among(aircraft=[aircraft((0, 0, 0), (600, 0, 0))])
    settings = replace(load_scenario("paper-gusty").settings, area=(-1200, -1200, 1200, 1200))
    return Replanner(replace(scenario, settings=settings))


def on_a_path():
    joining = Joining(gusty(), seed=5)
    return joining.run(lambda: joining.flown and joining.flown.progress > 30)


def test_a_path_is_joined_with_no_jump_and_an_aircraft_behind_its_times_is_timed_again():
    joining = on_a_path()
    flown, navigator, first = joining.flown, joining.navigator, joining.record.flight_in_force
    assert first.start_ns < flown.departure_ns < first.latest_ns(0)
    assert navigator.health(joining.fleet.now_ns) == (Level.OK, "as planned")

    navigator.tracker.scheduled = first.with_flight(
        replace(first.flight, times=first.flight.times - 60)
    )
    joining.step()
    level, message = navigator.health(joining.fleet.now_ns)
    assert (level, message) == (Level.ERROR, "the aircraft is off schedule: it is late")
    joining.record.on_filter_report(navigator.tube_watch.gaps, navigator.invalid_plan_digest)
    joining.run(lambda: navigator.scheduled.text != first.text)
    assert "the route was checked again, and is kept" in joining.record.publisher.answers[-1]
    assert navigator.health(joining.fleet.now_ns) == (Level.OK, "as planned")
    assert flown.steps_outside_tube == 0


def test_on_a_path_a_restarted_filter_and_controller_find_the_progress_again():
    joining = on_a_path()
    scenario, scheduled = joining.replanner.scenario, joining.record.flight_in_force
    joining.navigator = Navigator(scenario.settings, joining.batcher)
    joining.navigator.set_world(scenario.city.frame.origin, scenario.sky, scenario.city)
    joining.navigator.follow(scheduled)
    joining.pilot = Pilot(scenario.settings, 2)
    joining.pilot.adopt(scheduled, joining.fleet.now_ns)
    flown = joining.run().flown
    assert flown.arrived
    assert "began in mid-flight" in joining.navigator.health(joining.fleet.now_ns).message


def test_an_error_that_has_grown_between_two_axes_uses_up_the_box():
    joining = offered("paper-windy")
    flight, settings = joining.record.flight_in_force.flight, joining.replanner.scenario.settings
    current = joining.navigator.estimate.uncertainty

    def correlated(sign):
        pose = np.zeros((7, 7))
        pose[:2, :2] = [[25, 25 * sign], [25 * sign, 25]]
        return replace(
            current, covariance=current.covariance + Uncertainty.gaussian(pose).covariance
        )

    planned = replace(flight, initial=joining_uncertainty(correlated(1), 1.0, settings))
    assert is_at_start(planned, flight.nominal[0], correlated(1), settings)
    assert not is_at_start(planned, flight.nominal[0], correlated(-1), settings)

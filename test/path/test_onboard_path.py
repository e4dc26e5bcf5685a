"""`Onboard` on a path, in a simulator that shares none of the product's motion."""

from dataclasses import replace

import numpy as np
import pytest

from support.outside import fly, outside_hulls
from support.problems import planned, tuned
from zono_planner import InputError, Onboard, Planner
from zono_planner.onboard.integrity import AlarmCause, Punctuality


@pytest.mark.parametrize(("weathervane", "speed_lag"), [(0.0, 1.0), (0.7, 2.0), (1.0, 5.0)])
def test_any_airframe_stays_in_its_tube_and_its_times_with_no_alarm(weathervane, speed_lag):
    scenario, plan = planned("paper-gusty")
    [flight], progress = plan.flights, []
    track, onboard, reports = fly(
        scenario, flight, 1, weathervane=weathervane, speed_lag=speed_lag, progress=progress
    )
    assert (onboard.progress, onboard.command[0]) == (flight.steps, 18)
    assert not outside_hulls(flight, track, progress).any()
    assert all(report.ok for report in reports)
    assert flight.times[-1, 0] < len(reports) * plan.dt < flight.times[-1, 1]
    with pytest.raises(InputError, match="ended at step"):
        onboard.step([], 0.0)


def test_commands_that_come_late_are_within_the_promise():
    scenario = tuned(planned("paper-gusty")[0], vehicle={"delay": 0.25}, altitude=130.0)
    [flight], progress = Planner(scenario).plan().flights, []
    track, _, reports = fly(scenario, flight, 2, delay=0.25, progress=progress)
    assert not outside_hulls(flight, track, progress).any()
    assert all(report.ok for report in reports)


@pytest.mark.parametrize(("shift", "schedule"), [(30, Punctuality.EARLY), (-30, Punctuality.LATE)])
def test_an_aircraft_outside_its_times_is_reported(shift, schedule):
    scenario, plan = planned("paper-gusty")
    times = plan.flights[0].times.copy()
    times[1:] += shift
    reports = fly(scenario, replace(plan.flights[0], times=times), 0, steps=10)[2]
    assert (reports[-1].schedule, reports[-1].ok) == (schedule, False)


def test_a_known_departure_is_judged_against_the_window():
    scenario, plan = planned("paper-gusty")
    onboard = Onboard(scenario, plan.flights[0], departure=60.0)
    onboard.step([], float(onboard.estimate[2]))
    assert onboard.integrity.schedule == Punctuality.LATE


def test_a_compass_that_jumps_is_named_although_gusts_swing_the_nose():
    scenario, plan = planned("paper-gusty")

    def compass_jump(k):
        return {"compass": np.radians(25) * (k > 40)}

    reports = fly(scenario, plan.flights[0], 0, compass_jump, steps=50, weathervane=1.0)[2]
    assert (reports[39].culprit, reports[-1].culprit) == (AlarmCause.NONE, AlarmCause.COMPASS)


def test_progress_is_the_step_under_timed():
    scenario, plan = planned()
    assert fly(scenario, plan.flights[0], 0, steps=7)[1].progress == 7.0

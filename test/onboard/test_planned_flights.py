"""The filter and its monitor on planned flights, with every bias on its bound."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.integrity import DEADLINE, SIGN_CHANGE, Sortie, lasting_satellites, steps_to_exclude
from support.blocks import city_of
from support.skies import WHEN, almanac_sky
from support.textbook import advance, clock_groups, feedback, kalman_gain
from zono_planner import Aircraft, Planner, Pose, load_scenario
from zono_planner.onboard.integrity import FALSE_ALARM_RATE, Integrity, Monitor
from zono_planner.onboard.pairs import MAX_SUMMED_EPOCHS, pair_scores, score_threshold
from zono_planner.plans.measures import tube_widths
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import GnssSettings, Settings
from zono_planner.simulation.judge import outside_tube


@pytest.fixture(scope="module")
def paper():
    scenario = load_scenario("paper")
    return scenario, Planner(scenario).plan().flights[0]


@pytest.fixture(scope="module")
def flown(paper):
    """One whole flight: its track, its reports, and what the filter knew before each update."""
    sortie, epochs = Sortie(*paper, seed=0), []

    class Recorder(Monitor):
        def check(self, time, seen, error, *others):
            epochs.append((seen, error, sortie.ekf.covariance))
            return super().check(time, seen, error, *others)

    sortie.ekf.monitor = Recorder()
    track, reports = [sortie.truth[:2]], []
    for report in sortie.fly(sortie.flight.steps):
        reports.append(report)
        track.append(sortie.truth[:2])
    return np.array(track), reports, epochs


def test_a_fault_free_flight_stays_in_its_tube_with_no_alarm(paper, flown):
    track, reports, _ = flown
    assert set(reports) == {Integrity()}
    assert not outside_tube(paper[1].tube, track).any()


def test_each_fault_is_reported_within_two_seconds_where_multipath_is_worst(paper):
    sortie = Sortie(*paper, seed=1)
    windows = sliding_window_view(sortie.flight.bias_bounds[1:], DEADLINE, axis=0).sum(axis=-1)
    enough = np.isfinite(windows).sum(axis=1) >= 4
    list(sortie.fly(int(np.argmax(np.nansum(windows, axis=1) * enough))))
    names = lasting_satellites(sortie)
    assert len(names) >= 4
    for seed, name in enumerate(names):
        assert steps_to_exclude(sortie.fork(seed), name, 150)
        assert steps_to_exclude(sortie.fork(seed), name, -150)
        assert next(sortie.fork(seed).fly(1, {name: np.nan})) == Integrity(missing=(name,))
    outage = next(sortie.fly(1, dict.fromkeys(sortie.flight.satellites, np.nan)))
    assert set(outage.missing) >= set(names)
    assert sortie.ekf.used_satellites == ()


def alarms_in(flights, scenario, flight, epochs, bias_scale):
    """Count the alarms of many flights at once: on a plan, they share the gains and the bounds."""
    rng, settings = np.random.default_rng(2), scenario.settings
    estimate = np.tile(flight.states[0], (flights, 1))
    truth = rng.multivariate_normal(flight.states[0], flight.initial.filter_covariance, flights)
    signs = rng.choice([-1, 1], (flights, len(flight.satellites)))
    past, errors, alarms = np.zeros((flights, 0, signs.shape[1], 5)), [], 0
    for k, (seen, error, predicted) in enumerate(epochs):
        nominal = (flight.states[k], flight.inputs[k], flight.gains[k])
        command = feedback(estimate, *nominal, settings.vehicle)
        truth = rng.normal(advance(truth, command, 0.2), np.sqrt([0.01, 0.01, 0.001]))
        estimate = advance(estimate, command, 0.2)
        signs[rng.random(signs.shape) < SIGN_CHANGE] *= -1
        columns = np.array([flight.satellites.index(name) for name in seen.names], dtype=int)
        biases = bias_scale * signs[:, columns] * seen.bias_bounds
        ranges = rng.normal(
            (truth - estimate)[:, :2] @ seen.jacobian.T + biases, seen.noise_variances**0.5
        )
        turns = rng.normal(truth[:, 2] - estimate[:, 2], 0.001**0.5)
        clocks = clock_groups(seen.names, "unknown")
        gain, _ = kalman_gain(predicted, seen.jacobian, seen.variances, clocks, 0.001)
        estimate += np.column_stack([ranges, turns]) @ gain.T

        rows = np.full((flights, 1, *past.shape[2:]), np.nan)
        rows[:, 0, columns, 0] = ranges
        rows[:, 0, columns, 1:] = np.column_stack(
            [seen.bias_bounds, seen.noise_variances, seen.jacobian]
        )
        past = np.concatenate([rows, past], axis=1)[:, :MAX_SUMMED_EPOCHS]
        errors = [[error.ellipsoid[:2, :2], error.covariance[:2, :2]], *errors][:MAX_SUMMED_EPOCHS]
        one, other = (past[:, :, columns[side]] for side in np.triu_indices(len(columns), 1))
        scores = pair_scores(one, other, np.array(errors))
        alarms += (scores > score_threshold(scores.shape[1], FALSE_ALARM_RATE)).any(axis=1).sum()
    return alarms


def test_200_fault_free_flights_raise_no_alarm_but_larger_biases_do(paper, flown):
    assert 200 * paper[1].steps * FALSE_ALARM_RATE < 0.01  # So one alarm would be one too many.
    assert alarms_in(200, *paper, flown[2], bias_scale=1) == 0
    assert alarms_in(5, *paper, flown[2], bias_scale=1.5) > 0


def test_more_constellations_give_a_narrower_tube_in_a_street_canyon():
    city = city_of(((-300, 55, 300, 90), 110), ((-300, -90, 300, -55), 110))
    aircraft = Aircraft("uas1", Pose(-250, 0, 0), Pose(250, 0, 0))
    settings, widths = Settings(gnss=GnssSettings(time=WHEN)), []
    for systems in ("G", "GE", "GEC"):
        chosen = replace(settings, gnss=replace(settings.gnss, systems=systems))
        scenario = Scenario(chosen, city, almanac_sky(systems), (aircraft,))
        [flight] = Planner(scenario).plan().flights
        assert flight.length == pytest.approx(500, abs=1)
        assert {name[0] for name in flight.satellites} == set(systems)
        widths.append(np.median(tube_widths(flight)))
    assert widths[0] > widths[1] > widths[2]

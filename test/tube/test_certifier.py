"""`certify`, called with no planner before it, and the limits of the compiled buffers."""

from dataclasses import replace

import numpy as np
import pytest

from support.problems import among
from zono_planner import InputError
from zono_planner.model.filter import Filter
from zono_planner.model.matrix import Matrix, matrix_of
from zono_planner.model.uncertainty import Uncertainty
from zono_planner.plans.hold import hold_segment
from zono_planner.plans.plan import Flight
from zono_planner.plans.refusal import Cause
from zono_planner.settings.sections import Settings
from zono_planner.tube.certifier import Certifier
from zono_planner.tube.recursion.error_set import ErrorSet
from zono_planner.tube.risk import confidence_factor

TOWER = (-300, -300, 300, 300), 120


def certified(scenario, alpha=5.0, altitude=65.0, steps=20, change=lambda route: route):
    settings, certifier = scenario.settings, Certifier(scenario)
    route = change(
        hold_segment(np.array([0, 0, 0, 15.0, 0]), 0, steps, settings).with_altitudes(altitude)
    )
    certifier.prepare(0.0, steps, alpha, certifier.reservations())
    return certifier.certify("uas", route, steps, Uncertainty.initial(settings))


@pytest.mark.parametrize("guidance", ["timed", "path"])
@pytest.mark.parametrize("steps", [0, 20])
def test_a_level_route_deep_inside_a_tower_is_refused(guidance, steps):
    assert certified(among(TOWER, guidance=guidance), steps=steps).cause == Cause.BUILDING
    assert isinstance(certified(among(TOWER, guidance=guidance), altitude=130, steps=steps), Flight)


@pytest.mark.parametrize("altitude", [-20.0, 3.0, np.nan])
def test_a_route_in_or_too_near_flat_ground_is_refused(altitude):
    assert certified(among(), altitude=altitude).cause in (Cause.BUILDING, Cause.CLIMB)


@pytest.mark.parametrize("share", [0.0, 0.999, -1.0, np.nan, np.inf])
def test_an_alpha_that_does_not_cover_the_steps_is_refused(share):
    needed = confidence_factor(Settings().risk, 20)
    assert certified(among(), share * needed).cause == Cause.RISK
    assert isinstance(certified(among(), needed), Flight)


def test_a_route_with_too_few_states_is_an_error():
    with pytest.raises(ValueError, match="five states for each input"):
        certified(among(), change=lambda route: route._replace(states=route.states[:-3]))


def test_more_measurements_than_there_is_room_for_make_the_filter_nan():
    kalman = Filter(Settings(), 3, 1)
    kalman.covariance.array[:] = np.eye(3)
    for number in range(1, 200):
        kalman.measurements.add_range(0.0, number, 0.1, 0.2, 5.0, 5.0, 0.0)
    assert kalman.measurements.jacobian.rows == kalman.measurements.capacity
    kalman.correct()
    assert np.isnan(kalman.covariance.array).any()


def test_more_generators_than_there_is_room_for_make_the_set_nan():
    errors = ErrorSet(Settings(), 3, 2, is_for_planning=True)
    errors.load(Uncertainty.initial(Settings()).packed())
    for number in (1, 2):
        errors.filter.measurements.add_range(0.0, number, 0.5, 0.1 * number, 5.0, 5.0, 1.0)
    errors.filter.correct()
    for _ in range(100):  # With no `reduce` between them.
        errors.correct()
    assert np.isnan(errors.covariance.array).all()


def test_a_product_that_does_not_fit_is_nan():
    small = matrix_of(np.ones((2, 2)))
    small.multiply(matrix_of(np.ones((2, 2))), Matrix(2, 100), 0)
    assert np.isnan(small.array).all()


@pytest.mark.parametrize(("index", "value"), [(1, 1e6), (1, -1), (2, 9), (3, 401), (1, np.nan)])
def test_an_uncertainty_whose_sizes_are_wrong_is_refused(index, value):
    packed = Uncertainty.initial(Settings()).packed()
    packed[index] = value
    with pytest.raises(InputError, match="sizes of an uncertainty"):
        ErrorSet(Settings(), 3, 2, is_for_planning=True).load(packed)


def test_packing_keeps_offsets_timing_and_cases():
    one = Uncertainty.initial(Settings())
    one = replace(one, offsets=np.arange(36.0).reshape(6, 6))
    whole = replace(one, timing=(1.0, 2.0), cases=(one, replace(one, ellipsoid=np.eye(6))))
    again = Uncertainty.unpacked(whole.packed())
    assert (again.timing, len(again.cases)) == ((1.0, 2.0), 2)
    np.testing.assert_array_equal(again.cases[1].ellipsoid, np.eye(6))
    np.testing.assert_array_equal(again.offsets, one.offsets)

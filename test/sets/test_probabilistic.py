"""Probabilistic zonotopes against samples and closed forms."""

import math

import numpy as np
import pytest
import shapely

from zono_planner import InputError, ProbabilisticZonotope, Zonotope

UNIT = ProbabilisticZonotope([0, 0], np.empty((2, 0)), np.eye(2))


def random_set(random, n):
    factor = random.normal(size=(n, n))
    return ProbabilisticZonotope(
        random.normal(size=n), random.normal(size=(n, 3)), factor @ factor.T
    )


def samples(random, variable, weights):
    mean = variable.center + variable.generators @ weights
    return random.multivariate_normal(mean, variable.covariance, 100_000)


@pytest.mark.parametrize("n", [1, 2, 3, 6])
def test_a_map_and_a_sum_have_the_moments_of_mapped_and_added_samples(n):
    random = np.random.default_rng(n)
    first, second, matrix = random_set(random, n), random_set(random, 2), random.normal(size=(2, n))
    weights = random.uniform(-1, 1, 6)
    drawn = samples(random, first, weights[:3]) @ matrix.T + samples(random, second, weights[3:])
    result = first.linear_map(matrix).minkowski_sum(second)
    size = np.trace(result.covariance)
    mean = result.center + result.generators @ weights
    assert drawn.mean(axis=0) == pytest.approx(mean, abs=0.015 * math.sqrt(size))
    assert np.cov(drawn.T) == pytest.approx(result.covariance, abs=0.02 * size)


@pytest.mark.parametrize("seed", range(4))
def test_samples_about_the_worst_mean_leave_no_more_often_than_the_risk(seed):
    random = np.random.default_rng(seed)
    variable = random_set(random, 2)
    drawn = samples(random, variable, np.sign(random.normal(size=2) @ variable.generators))
    polygon = shapely.Polygon(variable.confidence_zonotope(0.1).vertices())
    assert 0.002 < 1 - shapely.contains_xy(polygon, drawn).mean() <= 0.1


@pytest.mark.parametrize(
    ("n", "risk", "alpha"),
    [
        (1, math.erfc(3 / math.sqrt(2)), 3.0),
        (2, 1e-3, math.sqrt(-2 * math.log(1e-3))),
        (2, 1e-18, math.sqrt(-2 * math.log(1e-18))),
        (4, (1 + 8) * math.exp(-8), 4.0),
    ],
)
def test_alpha_is_the_chi_square_quantile(n, risk, alpha):
    variable = ProbabilisticZonotope(np.ones(n), np.ones((n, 1)), np.diag(np.arange(4, n + 4)))
    confidence = variable.confidence_zonotope(risk)
    assert confidence.support(np.eye(n)[0]) == pytest.approx(2 + 2 * alpha)
    assert confidence.covariation() == pytest.approx(n + alpha**2 * np.trace(variable.covariance))


@pytest.mark.parametrize("seed", range(10))
def test_perfectly_correlated_variables_cancel(seed):
    factor = np.random.default_rng(seed).normal(size=(3, 3))
    p = factor @ factor.T
    both = ProbabilisticZonotope(np.zeros(6), np.empty((6, 0)), np.block([[p, -p], [-p, p]]))
    total = both.linear_map(np.hstack([np.eye(3), np.eye(3)]))
    assert total.confidence_zonotope(1e-3).covariation() < 1e-11


def test_without_noise_the_confidence_zonotope_is_the_set_of_means():
    means = Zonotope([1, 2], [[1, 1], [0, 1]])
    still = ProbabilisticZonotope([0, 0], np.empty((2, 0)), np.zeros((2, 2))).minkowski_sum(means)
    assert np.array_equal(still.confidence_zonotope(1e-6).vertices(), means.vertices())


def test_a_reduction_encloses_at_the_same_risk():
    random = np.random.default_rng(0)
    variable = random_set(random, 2).minkowski_sum(random_set(random, 2))
    reduced = variable.reduced(3)
    assert reduced.generators.shape == (2, 3)
    outer, inner = (
        shapely.Polygon(item.confidence_zonotope(0.01).vertices()) for item in (reduced, variable)
    )
    assert outer.buffer(1e-9).contains(inner)


@pytest.mark.parametrize(
    "covariance", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [[np.nan, 0], [0, 1]], np.eye(3), 1.0]
)
def test_a_matrix_that_is_no_covariance_is_refused(covariance):
    with pytest.raises(InputError, match="covariance must"):
        ProbabilisticZonotope([0, 0], np.eye(2), covariance)


@pytest.mark.parametrize("risk", [0, 1, -0.1, 3, np.nan, "0.1", None])
def test_a_risk_that_is_no_probability_is_refused(risk):
    with pytest.raises(InputError, match="risk must"):
        UNIT.confidence_zonotope(risk)


def test_a_sum_across_dimensions_is_refused():
    with pytest.raises(InputError, match="dimension 2"):
        UNIT.minkowski_sum(ProbabilisticZonotope([0], [[1]], [[1]]))

"""Zonotopes against brute force over all signs, Qhull and GEOS."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
import shapely
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.spatial import ConvexHull

from zono_planner import InputError, Zonotope

# Quarters are exact, and often give zero, repeated and parallel generators.
quarters = st.integers(-12, 12).map(lambda i: i / 4)
SQUARE = Zonotope([0, 0], np.eye(2))


def matrices(*shape):
    return arrays(float, shape, elements=quarters)


@st.composite
def zonotopes(draw, n=None, most=6):
    n = n or draw(st.integers(1, 5))
    return Zonotope(draw(matrices(n)), draw(matrices(n, draw(st.integers(0, most)))))


def corners(zonotope):
    signs = np.array([*itertools.product((-1.0, 1.0), repeat=zonotope.generators.shape[1])])
    return zonotope.center + signs @ zonotope.generators.T


@given(zonotopes(), st.data())
def test_support_is_the_farthest_corner(zonotope, data):
    direction = data.draw(matrices(zonotope.dimension))
    assert zonotope.support(direction) == (corners(zonotope) @ direction).max()


@given(zonotopes(), st.integers(1, 4), st.data())
def test_a_linear_map_moves_every_corner(zonotope, rows, data):
    matrix = data.draw(matrices(rows, zonotope.dimension))
    assert np.array_equal(corners(zonotope.linear_map(matrix)), corners(zonotope) @ matrix.T)


@given(zonotopes(3, 3), zonotopes(3, 3))
def test_a_sum_holds_the_sums_of_all_corners(first, second):
    sums = {tuple(a + b) for a in corners(first) for b in corners(second)}
    assert set(map(tuple, corners(first.minkowski_sum(second)))) == sums


@given(zonotopes())
def test_covariation_is_the_mean_square_distance_of_the_corners(zonotope):
    squares = ((corners(zonotope) - zonotope.center) ** 2).sum(axis=1)
    assert zonotope.covariation() == pytest.approx(squares.mean())


@given(zonotopes(2))
def test_vertices_are_the_hull_of_the_corners(zonotope):
    hull = shapely.MultiPoint(corners(zonotope)).convex_hull
    vertices = zonotope.vertices()
    assert sorted(map(tuple, vertices)) == sorted(set(map(tuple, shapely.get_coordinates(hull))))
    if len(vertices) > 2:
        assert shapely.Polygon(vertices).is_valid
        assert shapely.LinearRing(vertices).is_ccw


def test_generators_that_are_parallel_but_for_rounding_give_a_segment():
    segment = Zonotope([0, 0], [[1, 2, -3], [1e-17, -1e-17, -0.0]])
    assert np.allclose(sorted(segment.vertices().tolist()), [[-6, 0], [6, 0]])


@settings(max_examples=60)
@given(zonotopes(2), matrices(2))
def test_containment_in_the_plane_agrees_with_geos(zonotope, point):
    hull = shapely.MultiPoint(corners(zonotope)).convex_hull
    assert zonotope.contains(point) == hull.intersects(shapely.Point(point))


@pytest.mark.parametrize("seed", range(6))
def test_containment_agrees_with_qhull_whatever_the_units(seed):
    random = np.random.default_rng(seed)
    n = 3 + seed % 2
    zonotope = Zonotope(random.normal(size=n), random.normal(size=(n, 6)))
    units = np.diag(10.0 ** random.uniform(-9, 9, n))
    scaled = zonotope.linear_map(units)
    hull = ConvexHull(corners(zonotope))
    for facet in hull.simplices[:6]:
        ray = hull.points[facet].mean(axis=0) - zonotope.center
        assert scaled.contains(units @ (zonotope.center + ray))
        assert scaled.contains(units @ (zonotope.center + ray * random.uniform()))
        assert not scaled.contains(units @ (zonotope.center + ray * (1 + 1e-5)))


@pytest.mark.parametrize("seed", range(5))
def test_corners_are_contained_when_generators_differ_vastly_in_length(seed):
    random = np.random.default_rng(seed)
    generators = random.normal(size=(4, 40)) * 10.0 ** random.uniform(-12, 0, 40)
    zonotope = Zonotope(1e6 * random.normal(size=4), generators)
    for direction in random.normal(size=(5, 4)):
        farthest = zonotope.center + generators @ np.sign(direction @ generators)
        assert zonotope.contains(farthest)
        assert not zonotope.contains(farthest + 1e-4 * direction)


def test_flat_sets_contain_only_their_own_plane():
    sheet = Zonotope([0, 0, 0], [[1, 0], [0, 1], [1, 1]])
    assert sheet.contains([0.5, 0.25, 0.75])
    assert not sheet.contains([0.5, 0.25, 0.7501])
    point = Zonotope([1, 2], np.empty((2, 0)))
    assert point.contains([1, 2])
    assert not point.contains([1, 2 + 1e-9])


@given(zonotopes(most=10), st.integers(0, 4), st.data())
def test_a_reduction_encloses_and_keeps_the_bounding_box(zonotope, spare, data):
    n = zonotope.dimension
    reduced = zonotope.reduced(n + spare)
    assert reduced.generators.shape[1] <= n + spare
    for direction in data.draw(matrices(8, n)):
        assert reduced.support(direction) >= (corners(zonotope) @ direction).max()
    assert [reduced.support(axis) for axis in np.eye(n)] == list(corners(zonotope).max(axis=0))


def test_a_reduction_keeps_the_generator_that_a_box_fits_worst():
    reduced = Zonotope([0, 0], [[9, 1, 0, 0.1], [0, 1, 9, 0.1]]).reduced(3)
    assert reduced.generators.tolist() == [[1, 9.1, 0], [1, 0, 9.1]]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Zonotope([0, np.nan], np.eye(2)), "center must be finite"),
        (lambda: Zonotope([0], [[np.inf]]), "generators must be finite"),
        (lambda: Zonotope([], np.empty((0, 0))), "one coordinate"),
        (lambda: Zonotope([0, 0], np.ones((3, 2))), r"shape \(2, any\), not \(3, 2\)"),
        (lambda: Zonotope([0, 0], [[1, 2], [3]]), "rectangular"),
        (lambda: Zonotope(["0"], [[1]]), "real numbers"),
        (lambda: Zonotope([1j], [[1]]), "real numbers"),
        (lambda: SQUARE.contains([0, np.nan]), "point must be finite"),
        (lambda: SQUARE.support([1]), "direction must have shape"),
        (lambda: SQUARE.linear_map(np.eye(3)), "matrix must have shape"),
        (lambda: SQUARE.minkowski_sum(Zonotope([0], [[1]])), "dimension 2"),
        (lambda: SQUARE.reduced(1), "at least 2"),
        (lambda: SQUARE.reduced(np.nan), "whole number"),
        (lambda: Zonotope([0], [[1]]).vertices(), "dimension 2"),
    ],
)
def test_bad_arguments_are_refused_by_name(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_a_set_cannot_be_changed_through_its_arrays():
    generators = np.eye(2)
    zonotope = Zonotope([0, 0], generators)
    generators *= 5
    assert zonotope.support([1, 0]) == 1
    with pytest.raises(ValueError, match="read-only"):
        zonotope.generators[0, 0] = 5


def test_the_sets_import_numpy_alone():
    code = (
        "import sys; from zono_planner import Zonotope, ProbabilisticZonotope;"
        " print({'scipy', 'shapely', 'pyproj'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"

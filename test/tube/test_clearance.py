import math

import numpy as np
import pytest
import shapely

from support.shapes import ellipse_cross_section, polygon_of, random_footprints
from zono_planner.tube.clearance import Clearance
from zono_planner.world.city import walls_of

BOUNDS = (-300.0, -300.0, 300.0, 300.0)


@pytest.fixture(scope="module")
def town():
    footprints = random_footprints(np.random.default_rng(0), 25)
    return Clearance(walls_of(footprints)[0], BOUNDS), shapely.union_all(
        shapely.boundary(footprints)
    )


def test_distances_are_exact_and_the_grid_errs_low(town):
    clearance, walls = town
    for x, y in np.random.default_rng(1).uniform(-300, 300, (2000, 2)):
        true = walls.distance(shapely.Point(x, y))
        assert min(true, 40) - 6 <= clearance.distance_lower_bound(x, y) <= true
        if max(abs(x), abs(y)) < 250:
            assert clearance.distance(x, y, 50.0) == pytest.approx(min(true, 50))


def test_a_sweep_is_never_passed_wrongly_and_hardly_ever_refused_wrongly(town):
    clearance, walls = town
    rng, verdicts = np.random.default_rng(2), []
    for _ in range(3000):
        centre, margin = rng.uniform(-250, 250, 2), rng.uniform(0, 3)
        a, b = (
            ellipse_cross_section(rng, centre),
            ellipse_cross_section(rng, centre + rng.uniform(-3, 3, 2)),
        )
        if alike := rng.random() < 0.5:  # As the consecutive outlines of a tube are.
            b.half_widths = [1.03 * width for width in a.half_widths]
            b.compute_corners()
        gap = shapely.union(polygon_of(a), polygon_of(b)).convex_hull.distance(walls)
        verdicts.append(clearance.sweep_is_clear(a, b, margin))
        assert gap > margin or not verdicts[-1]
        assert gap < margin + 1 or verdicts[-1] or not alike
    assert 0.2 < np.mean(verdicts) < 0.8


@pytest.mark.parametrize("spoil", ["x", "width", "margin", "far"])
def test_nan_and_the_unknown_beyond_the_grid_are_not_clear(spoil):
    clearance = Clearance(np.empty((0, 4)), BOUNDS)
    good, bad = (ellipse_cross_section(np.random.default_rng(0), (0, 0)) for _ in range(2))
    assert clearance.sweep_is_clear(good, bad, 1.0)
    bad.x = {"x": math.nan, "far": 299.0}.get(spoil, 0.0)
    if spoil == "width":
        bad.half_widths = [5.0, 5.0, 5.0, math.nan, 5.0, 5.0, 5.0, 5.0]
        bad.compute_corners()
    margin = math.nan if spoil == "margin" else 1.0
    assert not clearance.sweep_is_clear(good, bad, margin)
    assert not clearance.sweep_is_clear(bad, good, margin)


def test_walls_have_their_building_on_the_left_in_either_winding():
    ring = shapely.box(0, 0, 30, 30).difference(shapely.box(10, 10, 20, 20))
    walls, owners = walls_of(np.array([ring, ring.reverse()]))
    left = (walls[:, :2] + walls[:, 2:]) / 2 + (walls[:, 2:] - walls[:, :2])[:, ::-1] * (
        -0.01,
        0.01,
    )
    assert owners.tolist() == [0] * 8 + [1] * 8
    assert shapely.contains_xy(ring, *left.T).all()


def test_the_interpolated_distance_is_within_its_stated_error():
    wall = np.array([[-300.0, -170.0, 290.0, 210.0]])
    clearance, line = (
        Clearance(wall, (-400, -400, 400, 400)),
        shapely.LineString(wall.reshape(2, 2)),
    )
    for x, y in np.random.default_rng(0).uniform(-400, 400, (2000, 2)):
        true = min(line.distance(shapely.Point(x, y)), clearance.distance_cap)
        assert abs(clearance.approximate_distance(x, y) - true) <= 0.71 * clearance.cell_size

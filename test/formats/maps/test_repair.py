import numpy as np
import pytest
import shapely

from support.maps import degrees, feature, ground, notes, read, square
from zono_planner.formats.maps.repair import repair

STAR = [(50 * np.cos(a), 50 * np.sin(a)) for a in np.arange(5) * 4 * np.pi / 5]


@pytest.mark.parametrize(
    ("ring", "inside", "outside"),
    [
        ([(0, 0), (20, 20), (20, 0), (0, 20)], [(2, 10), (18, 10)], (10, 2)),
        (STAR, [(0, 0), (45, 0)], (-30, 0)),
        ([(0, 0), (20, 0), (20, 20), (60, 20), (20, 20), (0, 20)], [(5, 5), (50, 20)], (50, 19)),
        ([(0, 0), (40, 0)], [(20, 0)], (20, 1)),
        ([(3, 3)], [(3, 3)], (4, 3)),
    ],
    ids=["bow tie", "wound twice", "spike", "wall", "dot"],
)
def test_a_broken_outline_keeps_all_that_it_encloses(ring, inside, outside, caplog):
    reading = read(feature([degrees(ring)], height=90))
    assert ground(reading).covers(shapely.MultiPoint(inside))
    assert not ground(reading).intersects(shapely.Point(outside))
    assert (reading.buildings, notes(reading)) == (1, {"INVALID": 1})
    assert "feature 1" in caplog.text


@pytest.mark.parametrize(
    ("second", "area"),
    [(square(5, 5, 10), 300), (square(50), 800), (square(10, 10), 700), (square(), 400)],
    ids=["courtyard", "apart", "overlapping", "the same"],
)
def test_only_a_ring_inside_the_outline_is_a_hole(second, area):
    assert ground(read(feature([square(), second], height=9))).area == pytest.approx(area, abs=0.1)


def test_any_tangle_gives_a_valid_shape_that_covers_its_edges():
    draw = np.random.default_rng(0)
    for _ in range(150):
        tangle = shapely.Polygon(draw.integers(0, 5, (draw.integers(4, 9), 2)))
        mended = repair(tangle)
        assert mended.is_valid
        assert mended.area > 0
        assert mended.buffer(1e-9).covers(shapely.LineString(tangle.exterior.coords))

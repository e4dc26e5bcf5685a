import pytest
import shapely

from support.maps import ORIGIN, collection, feature, ground, notes, read, square
from zono_planner.settings.sections import Origin

BLOCKS = [feature([square(x, y)], height=30) for x in (-110, 90) for y in (-110, 90)]
ANTIPODE = Origin(-ORIGIN.lat, ORIGIN.lon - 180)


@pytest.mark.parametrize("count", [1, 4])
@pytest.mark.parametrize(
    ("stray", "note"),
    [
        (square(60_000, 0), "STRAY"),
        (square(0, -400_000), "OUT_OF_REACH"),
        (square(origin=Origin(0, 0)), "OUT_OF_REACH"),
        (square(-10, -10, origin=ANTIPODE), "OUT_OF_REACH"),
    ],
)
def test_a_stray_moves_neither_the_origin_nor_the_area(stray, note, count):
    blocks = BLOCKS * 2 if count == 4 else BLOCKS[:1] * 2
    alone = read(collection(*blocks), origin=None)
    reading = read(collection(feature([stray], height=30), *blocks), origin=None)
    assert notes(reading) == {note: 1}
    assert reading.buildings == alone.buildings + 1
    assert reading.city.frame.origin == alone.city.frame.origin
    assert reading.city.bounds == alone.city.bounds
    assert (ground(reading) & shapely.box(-5e4, -5e4, 5e4, 5e4)).equals(ground(alone))


def test_the_origin_picks_among_the_towns_of_a_file():
    town = Origin(53.5, 10.0)
    reading = read(collection(*BLOCKS, feature([square(origin=town)], height=30)), origin=town)
    assert notes(reading) == {"OUT_OF_REACH": 4}
    assert reading.city.bounds == pytest.approx((0, 0, 20, 20), abs=1e-3)


def test_a_few_villages_are_one_map():
    reading = read(collection(*BLOCKS, feature([square(9000, 0)], height=30)))
    assert reading.city.bounds == pytest.approx((-110, -110, 9020, 110), abs=0.1)


def test_a_building_with_one_wild_corner_stays_in_its_place():
    ring = square()
    ring[2] = [0, 0]
    reading = read(collection(*BLOCKS, feature([ring], height=90)))
    assert ground(reading).distance(shapely.Point(20, 0)) < 1e-3
    assert reading.city.bounds == pytest.approx((-110, -110, 110, 110), abs=1e-3)


@pytest.mark.parametrize("given", [True, False])
def test_a_city_on_the_antimeridian_is_whole(given):
    fiji = Origin(-16.8, 180)
    blocks = [feature([square(x, -10, origin=fiji)], height=30) for x in (-110, -10, 90)]
    reading = read(collection(*blocks), origin=Origin(-16.8, -180) if given else None)
    assert reading.city.bounds == pytest.approx((-110, -10, 110, 10), abs=0.02)
    assert shapely.area(reading.city.footprints) == pytest.approx([400] * 3, abs=0.1)


def test_a_zone_of_all_the_world_but_the_city_is_a_fence():
    world = [[-180, -90], [180, -90], [180, 90], [-180, 90], [-180, -90]]
    reading = read(collection(*BLOCKS, feature([world, square(-200, -200, 400)], no_fly=True)))
    assert not ground(reading).intersects(shapely.Point(0, 0))
    assert ground(reading).covers(shapely.MultiPoint([(201, 0), (0, -99_000)]))
    assert reading.city.bounds == pytest.approx((-110, -110, 110, 110), abs=1e-3)


def test_a_long_border_follows_its_parallel():
    north = [[10, 48], [12, 48], [12, 49], [10, 49], [10, 48]]
    zone = ground(read(feature([north], no_fly=True)))
    assert zone.covers(shapely.Point(0, 0.1))
    assert not zone.intersects(shapely.Point(0, -0.1))

import json

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from support.maps import ORIGIN, collection, degrees, feature, ground, notes, read, square
from zono_planner import InputError
from zono_planner.formats.maps import geojson_text
from zono_planner.settings.sections import Limits, Origin, Settings

TOWER = feature([square()], height=90)


def one(**properties):
    return collection(feature([square()], **properties))


@pytest.mark.parametrize(
    "content",
    [
        collection(TOWER),
        [TOWER],
        TOWER,
        [collection(TOWER), collection()],
        f"\x1e{json.dumps(TOWER)}\n\x1e{json.dumps(collection())}\n",
        "\ufeff" + json.dumps(TOWER),
        collection(TOWER, crs={"properties": {"name": "urn:ogc:def:crs:OGC:1.3:CRS84"}}),
        collection(TOWER, crs={"properties": {"name": "urn:ogc:def:crs:EPSG::4326"}}),
        feature([square()[::-1]], height=90),
        feature([square()[:-1]], height=90),
        feature([[[*point, 517] for point in square()]], height=90),
        feature([[[str(value) for value in point] for point in square()]], height=90),
        feature([[square()]], "MultiPolygon", height=90),
        feature(square(), "LineString", height=90, building="yes"),
        TOWER | {"geometry": {"type": "GeometryCollection", "geometries": [TOWER["geometry"]]}},
    ],
    ids=lambda content: "",
)
def test_every_form_gives_the_same_tower(content):
    reading = read(content)
    assert (reading.buildings, reading.tallest, notes(reading)) == (1, 90, {})
    assert ground(reading).hausdorff_distance(shapely.box(0, 0, 20, 20)) < 1e-3


@pytest.mark.parametrize(
    ("properties", "settings", "height"),
    [
        ({"HEIGHT": "45 m"}, {}, 45),
        ({"Height": 45, "height": 12}, {}, 45),
        ({"height": 100}, {"height_unit": "ft"}, 30.48),
        ({"Roof": 45, "height": 30}, {"height_property": "roof"}, 45),
        ({"building:height": 45}, {"height_unit": "ft"}, 45),
        ({"tags": {"height": "45"}}, {}, 45),
        ({"other_tags": '"name"=>"A \\"B\\"","height"=>"45"'}, {}, 45),
        ({"building:levels": "9"}, {}, 45),
        ({"building:levels": "9", "roof:levels": 1}, {"level_height": 4}, 40),
        ({"height": "tall", "num_floors": 9}, {}, 45),
        ({"height": 45, "min_height": 40}, {}, 45),
        ({"height": 5, "min_height": 40}, {}, 45),
        ({"min_height": 35}, {"default_height": 10}, 45),
    ],
)
def test_the_height_is_found(properties, settings, height):
    city = read(one(**properties), **settings).city
    assert city.heights == pytest.approx([height])
    assert not city.forbidden.any()


@pytest.mark.parametrize("height", [None, "", "tall", 0, -9999, float("nan")])
def test_a_building_of_unknown_height_is_an_obstacle(height, caplog):
    content = collection(feature([square()], height=20), feature([square(50)], height=height))
    reading = read(content)
    assert (reading.unknown_height_count, reading.city.heights.tolist()) == (1, [20, 20])
    assert reading.city.obstacles(Settings(altitude=500)).tolist() == [False, True]
    assert "1 × no height" in caplog.text
    assert "default_height" in caplog.text
    caplog.clear()
    city = read(content, default_height=8).city
    assert (city.heights.tolist(), city.forbidden.any()) == ([20, 8], False)
    assert ("feature 2" in caplog.text) == (height not in (None, ""))


def test_a_wrong_height_property_is_pointed_out_even_with_a_default(caplog):
    read(one(hoogte=90), default_height=10)
    assert "['hoogte']" in caplog.text


def test_an_absurd_height_stays_an_obstacle(caplog):
    city = read(one(height=1e200)).city
    assert city.obstacles(Settings(altitude=10_000)).all()
    assert "taller than any real building" in caplog.text


def test_what_has_no_area_is_counted(caplog):
    point = degrees([(5, 5)])[0]
    reading = read(
        collection(
            TOWER,
            feature(point, "Point"),
            feature(square()[:2], "LineString"),
            feature([]),
            {"type": "Feature", "properties": None, "geometry": None},
            feature([], "Point", height=300),
        )
    )
    assert (reading.buildings, reading.tallest) == (1, 90)
    assert notes(reading) == {"NO_AREA": 2, "NO_GEOMETRY": 2, "NO_FOOTPRINT": 1}
    assert "NOT an obstacle: feature 6" in caplog.text


@pytest.mark.parametrize(
    "mark", [{"no_fly": True}, {"No-Fly": "yes"}, {"type": "no_fly_zone"}, {"kind": "NoFly"}]
)
def test_a_no_fly_zone_is_an_obstacle_with_no_walls(mark):
    reading = read(collection(TOWER, feature([square(50)], height=300, **mark)))
    assert (reading.buildings, reading.no_fly_zones, reading.tallest) == (1, 1, 90)
    assert reading.city.heights.tolist() == [90, 0]
    assert reading.city.forbidden.tolist() == [False, True]


def test_no_fly_false_is_a_plain_building():
    assert not read(one(height=5, no_fly="false")).city.forbidden.any()


def test_a_round_zone_holds_its_circle():
    zone = ground(read(feature(degrees([(0, 0)])[0], "Point", no_fly=True, radius="300 m")))
    assert zone.exterior.distance(shapely.Point(0, 0)) == pytest.approx(300, abs=1e-3)


def projected(code, **members):
    ring = np.transpose(
        Transformer.from_crs(4326, code, always_xy=True).transform(*zip(*square(), strict=True))
    )
    return collection(feature([ring.tolist()], height=90), **members)


@pytest.mark.parametrize("code", [25832, 3857, 31468])  # The last puts northing first.
def test_projected_coordinates_need_their_system(code):
    declared = projected(code, crs={"type": "name", "properties": {"name": f"EPSG:{code}"}})
    for reading in (read(declared), read(projected(code), crs=f"epsg:{code}")):
        assert ground(reading).hausdorff_distance(shapely.box(0, 0, 20, 20)) < 0.01
    with pytest.raises(InputError, match=r"feature 1: .*map\.crs"):
        read(projected(code))


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (json.dumps(collection(TOWER, TOWER))[:-30], {}, "line 1, column .*cut off"),
        (collection(TOWER, feature([[[11, None], *square()]])), {}, r"feature 2: \[11, None\]"),
        (feature([[[11, float("nan")], *square()]]), {}, "finite"),
        (feature(square()), {}, "feature 1"),
        (feature([[square()]]), {}, "feature 1"),
        (feature([square()], "Circle"), {}, "not a GeoJSON geometry"),
        (feature([[[35, 139], [35, 139.1], [35.1, 139]]]), {}, "swapped"),
        (feature([[[0, 0], [30, 0], [30, 30]]]), {}, "30° wide"),
        (feature([11, 48], "Point", no_fly=True), {}, "point with a radius"),
        (TOWER, {"crs": "EPSG:25832"}, "the map is in degrees"),
        (TOWER, {"crs": "Bavaria"}, "not a known coordinate system"),
        (collection(TOWER, exceededTransferLimit=True), {}, "only part"),
        (collection(TOWER, remark="runtime error: Query timed out"), {}, "only part"),
        ([TOWER] * 3, {"limits": Limits(buildings=2)}, r"limits.buildings \(2\)"),
        ({"type": "Topology"}, {}, "ogr2ogr"),
        ({"hello": 1}, {}, "is not GeoJSON"),
        (" \n", {}, "is empty"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 40 else "",
)
def test_a_bad_map_is_refused(content, options, message):
    with pytest.raises(InputError, match=f"^city: .*{message}"):
        read(content, **options)


@pytest.mark.parametrize("features", [0, 3])
def test_written_geojson_reads_back_whatever_the_settings(features):
    holed = feature([square(50, 0, 60), square(70, 20)])
    zone = feature([square(-3000, 0, 2000)], no_fly=True)
    city = read(collection(*[TOWER, holed, zone][:features])).city
    odd = {"height_property": "h", "height_unit": "ft", "crs": "EPSG:3857", "default_height": 1}
    again = read(geojson_text(city), origin=None, **odd).city
    assert (again.frame.origin, again.bounds) == (ORIGIN, city.bounds)
    assert again.heights.tolist() == city.heights.tolist()
    assert again.forbidden.tolist() == city.forbidden.tolist()
    assert shapely.equals_exact(again.footprints, city.footprints, 1e-6).all()


def test_written_bounds_do_not_carry_over_to_another_origin():
    [(lon, lat)] = degrees([(100, 0)])
    city = read(geojson_text(read(TOWER).city), origin=Origin(lat, lon)).city
    assert city.bounds == pytest.approx((-100, 0, -80, 20), abs=0.01)

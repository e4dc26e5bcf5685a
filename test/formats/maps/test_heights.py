"""No stated height is lost or lowered, wherever a format states it."""

import json
import math
import random

import pytest

from support.maps import Osm, cityjson, collection, degrees, feature, notes, read, square, top_at
from zono_planner import InputError
from zono_planner.formats.maps import read_map
from zono_planner.formats.maps.properties.heights import MIN_STOREY_HEIGHT
from zono_planner.settings.sections import Limits, MapSettings, Origin

HOUSE = feature([square(200)], height=8)


def height(properties, **settings):
    tower = feature([square()], **properties)
    return top_at(read(collection(tower, HOUSE), **{"default_height": 15} | settings))


@pytest.mark.parametrize(
    "properties",
    [
        *({name: 120} for name in ["est_height", "height:estimated", "building:part:height"]),
        *(
            {name: 120}
            for name in ["BLDG_HEIGHT", "height_m", "RelHMax", "seamark:landmark:height"]
        ),
        *({name: 120} for name in ["building_h", "building:h", "measuredHe", "render_hei"]),
        *({name: 120} for name in ["max_height", "tower:height", "roof:height"]),
        *({name: 120} for name in ["HAUTEUR", "Gebäudehöhe", "heightroof", "building_1"]),
        *({name: 24} for name in ["building_l", "storeysAbo", "floors", "NumStories"]),
        *({"height": text} for text in ["ca. 120", ">120", "120+", "12;120;?", "120 mètres"]),
        *({"height": value} for value in ["0.12 km", {"value": 120, "uom": "m"}, [{"value": 120}]]),
        {"height_ft": 120 / 0.3048},
        {"hgt_cm": 12_000},
        {"other_tags": '{"name": "A \\"B\\"", "height": "120"}'},
        {"other_tags": "{'height': 120}"},
        {"other_tags": '"name"=>"It\'s", "height"=>"120","note"=>"cut of'},
        {"all_tags": [["height", "120"]]},
        {"tags": [{"key": "height", "value": "120"}]},
        {"@relations": [{"role": "outline", "reltags": {"height": "120"}}]},
        {"b3_h_dak_max": 118, "b3_h_maaiveld": -2},
        {"building:min_level": 21},
        {"building:min_level": 20, "building:levels": 4},
        {"building:min_level": 22, "height": 10},
        {"building:part": "yes", "level": "-1;21"},
        {"min_height": 100, "building:levels": 4},
    ],
    ids=str,
)
def test_whatever_says_120_m_gives_120_m(properties):
    assert height(properties) == pytest.approx(120)


@pytest.mark.parametrize(
    "properties",
    [
        {"height": 12, "building:height": 120},
        {"height": 12, "tags": {"height": "120"}},
        {"height": 3, "building:levels": 24},
        {"height": 12, "roof:height": 120},
        {"height": 12, "antenna:height": 120},
    ],
    ids=str,
)
def test_of_heights_that_disagree_the_tallest_wins_with_a_warning(properties, caplog):
    assert height(properties) == 120
    assert "1 × heights that disagree, so the tallest: feature 1" in caplog.text


@pytest.mark.parametrize(
    "more",
    [
        {"building:levels": 10, "building:min_level": 8, "roof:height": 4},
        {"building:levels": 10, "min_height": 30},
        {"est_height": 34.5},
        {"TerrainHeight": 500, "ele": 500, "height:source": "survey 2019", "level": 16},
    ],
    ids=str,
)
def test_what_agrees_with_a_height_leaves_it_alone(more, caplog):
    assert height({"height": 35} | more) == 35
    assert not caplog.text


@pytest.mark.parametrize(("kind", "top"), [("tower", 100), ("chimney", 150), ("house", 15)])
def test_a_building_of_a_tall_kind_is_not_lowered_to_the_default(kind, top):
    assert (height({"building": kind}), height({"building": kind, "height": 20})) == (top, 20)


def test_a_property_that_may_be_an_elevation_is_named_but_not_used(caplog):
    assert height({"height": 12, "RidgeHeight": 512}) == 12
    assert "NOT used (see map.height_property): feature 1 ('RidgeHeight')" in caplog.text


def test_the_set_property_is_found_under_its_cut_name():
    settings = {"height_property": "z_over_the_street", "height_unit": "ft"}
    assert height({"Z_OVER_THE": 400}, **settings) == pytest.approx(121.92)


def test_a_height_may_stand_beside_the_properties():
    assert top_at(read(feature([square()], height=12) | {"tags": {"height": "120"}})) == 120


def test_tags_that_a_shapefile_cut_off_are_a_warning(caplog):
    height({"other_tags": f'"note"=>"{"x" * 245}'})
    assert "cut off" in caplog.text


LENGTHS = ["height", "building:height", "est_height", "roof:height", "min_height", "max_height"]
COUNTS = ["building:levels", "num_floors", "building:min_level", "roof:levels", "max_level"]


def test_more_information_never_makes_a_feature_lower():
    """Only a guess may give way: the default to any height or storeys, and the storeys' generous
    height to a first stated height that has room for them."""
    draw = random.Random(0)
    pairs = []
    for _ in range(2000):
        names = draw.sample(LENGTHS + COUNTS, draw.randint(1, 6))
        fuller = {name: draw.randint(1, draw.choice([8, 60])) for name in names}
        pairs.append(({name: fuller[name] for name in names[1:]}, fuller))

    def source(case):
        return "metres" if case.keys() & LENGTHS[:3] else bool(case.keys() & COUNTS[:2])

    def heights(cases, **settings):
        features = (feature([ring], building="yes", **case) for case in cases)
        return read(collection(*features), **settings).city.heights

    ring, (lesser, fuller) = square(), zip(*pairs, strict=True)
    tops = heights(fuller, default_height=15)
    is_no_guess = [source(less) == source(full) for less, full in pairs]
    assert sum(is_no_guess) > 1000
    assert (tops >= heights(lesser, default_height=15))[is_no_guess].all()
    metres = dict.fromkeys(LENGTHS, 1) | dict.fromkeys(COUNTS, MIN_STOREY_HEIGHT)
    assert (tops >= [max(case[name] * metres[name] for name in case) for case in fuller]).all()


@pytest.mark.parametrize(
    "tags",
    [
        "height=120",
        "building=no height=120",
        "landuse=residential building:levels=24",
        "man_made=bridge min_height=90",
        "building=yes height=120 Height=3",
    ],
)
def test_any_osm_area_that_is_tall_is_an_obstacle(read_osm, tags):
    (osm := Osm()).box(tags)
    assert top_at(read_osm(str(osm), default_height=15)) == 120


def test_headroom_and_indoor_levels_are_no_obstacles(read_osm):
    (osm := Osm()).box("highway=service maxheight=120 level=30")
    osm.box("building=yes height=8 maxheight=120", x=100)
    assert read_osm(str(osm)).city.heights.tolist() == [8]


@pytest.mark.parametrize(
    ("relation", "role", "member"),
    [
        ("type=building height=120", "outline", "building=yes"),
        ("type=building height=120", "outline", "building=yes height=12"),
        ("type=building building:levels=24", "part", "building:part=yes"),
        ("type=multipolygon height=120", "outer", "building=yes"),
        ("type=site height=120", "", ""),
    ],
)
@pytest.mark.parametrize("is_nested", [False, True])
def test_a_relation_passes_its_height_to_its_members(read_osm, relation, role, member, is_nested):
    osm = Osm()
    if is_nested:
        piece = osm.relation(f"type=multipolygon {member}", ("outer", osm.box()))
    else:
        piece = osm.box(member)
    osm.relation(relation, (role, piece))
    assert top_at(read_osm(str(osm))) == 120


def test_one_side_of_an_outline_passes_its_height_to_the_whole(read_osm):
    osm = Osm()
    a, b, c = osm.node(-99, -99), osm.node(200, -99), osm.node(0, 200)
    sides = osm.way([a, b, c], "height=120"), osm.way([c, a])
    osm.relation("type=multipolygon building=yes", *(("outer", side) for side in sides))
    assert top_at(read_osm(str(osm), default_height=15)) == 120


def test_a_point_passes_its_height_to_the_building_round_it(read_osm):
    (osm := Osm()).box("building=yes", side=90)
    osm.node(80, 80, "building=yes building:levels=24")
    reading = read_osm(str(osm), default_height=15)
    assert (reading.city.heights.tolist(), notes(reading)["LABEL"]) == ([120], 1)


@pytest.mark.parametrize("outline", ["height=20", ""])
@pytest.mark.parametrize("tag", ["height=>120", "roof:height=120", "max_level=23"])
def test_a_point_passes_a_lower_bound_on_its_height_too(read_osm, outline, tag):
    (osm := Osm()).box(f"building=yes {outline}", side=90)
    osm.node(80, 80, f"building=yes {tag}")
    assert top_at(read_osm(str(osm), default_height=15)) >= 120


def test_a_point_with_no_height_does_not_raise_its_building_to_the_default(read_osm):
    (osm := Osm()).box("building=yes height=8", side=90)
    osm.node(80, 80, "building=yes")
    assert read_osm(str(osm), default_height=15).city.heights.tolist() == [8]


def test_a_way_of_which_overpass_gave_only_the_centre_or_box_is_kept(caplog):
    (west, south), (east, north) = degrees([(0, 0), (90, 90)])
    box = f'<bounds minlat="{south}" minlon="{west}" maxlat="{north}" maxlon="{east}"/>'
    for mark, place in ((f'<center lat="{south}" lon="{west}"/>', (5, 5)), (box, (80, 80))):
        way = f'<way id="1">{mark}<nd ref="1"/><tag k="building" v="yes"/><tag k="height" v="120"/>'
        assert top_at(read(f"<osm>{way}</way></osm>"), *place) == 120
    assert caplog.text.count("pieces missing") == 2


def at(z, x=0):
    return [[*point, z] for point in square(x)]


def prism(low, high, x=0):
    foot, roof = at(low, x), at(high, x)
    walls = [[[foot[i], foot[i + 1], roof[i + 1], roof[i], foot[i]]] for i in range(4)]
    return feature([[foot], [roof], *walls], "MultiPolygon")


@pytest.mark.parametrize(
    ("features", "top"),
    [
        ([prism(400, 520)], 120),
        ([prism(400, 520) | {"properties": {"height": 12}}], 120),
        ([prism(514, 520), prism(400, 408, 50)], 120),
        ([prism(460, 520), prism(400, 408, 900)], 60),
        ([feature([at(120)]), HOUSE], 120 + 15),
        ([feature([at(520)]), feature([at(400, 50)])], 120 + 15),
        ([feature([at(400)]), feature([at(400, 50)])], 15),
    ],
    ids=[
        "a solid",
        "with a lower height",
        "a deck",
        "on a hill",
        "a roof",
        "a roof over others",
        "the ground",
    ],
)
def test_a_third_coordinate_counts(features, top):
    assert top_at(read(collection(*features), default_height=15)) == pytest.approx(top)


def model(**changes):
    """Return the block of 30 m with its part from 30 to 70 m, with members changed or removed."""
    document = cityjson()
    for name, members in changes.items():
        merged = document["CityObjects"].get(name, {}) | members
        document["CityObjects"][name] = {k: v for k, v in merged.items() if v is not None}
    return document


FLAT = [{"type": "MultiSurface", "lod": "0", "boundaries": [[[0, 1, 2, 3]]]}]
BOX = [650_000, 5_318_000, 500, 650_020, 5_318_010, 570]


@pytest.mark.parametrize(
    "changes",
    [
        *(
            {"hall": {"children": None}, "spire": {"parents": None, "type": kind}}
            for kind in ["Bridge", "BuildingPart", "Building", "Railway", "PlantCover", "+Crane"]
        ),
        {"spire": {"parents": None}},
        {"hall": {"geometry": None, "attributes": {"measuredHeight": 70}}},
        {"hall": {"geometry": None, "attributes": {"height": 70}}, "spire": {"geometry": FLAT}},
        {"hall": {"attributes": {"storeysAboveGround": 14}}, "spire": {"geometry": FLAT}},
        {"spire": {"geometry": None, "geographicalExtent": BOX}},
        {"spire": {"geometry": FLAT}, "lawn": {"attributes": {"height": 70}}},
    ],
    ids=lambda changes: json.dumps(changes)[:70],
)
def test_a_city_model_keeps_its_top(changes):
    assert read(model(**changes), default_height=15).city.heights.max() == pytest.approx(70)


def test_a_model_that_does_not_show_the_ground_is_a_warning(caplog):
    document = model(spire={"parents": None, "type": "Bridge"})
    del document["CityObjects"]["hall"]
    assert read(document).tallest == pytest.approx(40)
    assert "where the ground is" in caplog.text


def test_a_deck_stands_above_the_terrain_of_the_model():
    document = model(spire={"parents": None, "type": "Bridge"}, lawn={"type": "TINRelief"})
    del document["CityObjects"]["hall"]
    city = read(document).city
    assert (*city.heights, *city.elevations) == pytest.approx((70, 570))


@pytest.mark.parametrize(
    "name",
    [
        "urn:ogc:def:crs,crs:EPSG::25832,crs:EPSG::8228",
        "EPSG:25832+8228",
        "http://www.opengis.net/def/crs-compound?1=http://www.opengis.net/def/crs/EPSG/0/25832"
        "&2=http://www.opengis.net/def/crs/EPSG/0/8228",
    ],
)
def test_a_compound_system_gives_the_place_and_the_unit(name):
    reading = read(cityjson() | {"metadata": {"referenceSystem": name}})
    assert reading.tallest == pytest.approx(70 * 0.3048)
    assert reading.city.bounds == pytest.approx(read(cityjson()).city.bounds)


LAYER = {"layer": {"lower": 0, "upper": 150, "uom": "m"}}


@pytest.mark.parametrize(
    ("kind", "geometry", "top"),
    [
        ("PROHIBITED", {"type": "Polygon", "coordinates": [square()]}, math.inf),
        ("ODD", {"type": "Polygon", "coordinates": [square()]} | LAYER, math.inf),
        (
            "CONDITIONAL",
            {"type": "Point", "coordinates": [11, 48], "extent": {"radius": 15}},
            math.inf,
        ),
        ("NO_RESTRICTION", {"type": "Polygon", "coordinates": [square()]} | LAYER, 0),
    ],
)
def test_a_geozone_is_a_zone_and_not_a_low_building(kind, geometry, top, caplog):
    zone = {"type": "Feature", "properties": {"type": kind}, "geometry": geometry}
    reading = read(collection(zone, HOUSE), default_height=15)
    assert (top_at(reading), reading.buildings) == (top, 1)
    assert ("airspace.keep_out" in caplog.text) == (top > 0)


def test_a_building_that_is_called_prohibited_keeps_its_walls():
    city = read(feature([square()], height=90, zone="prohibited")).city
    assert (*city.heights, *city.forbidden) == (90, True)


def test_a_flood_of_empty_lists_is_refused_before_it_is_parsed():
    with pytest.raises(InputError, match="arrays or objects, and little else"):
        read("[" + "[]," * 1_100_000 + "[]]")


@pytest.mark.parametrize(
    ("name", "top"),
    [
        *((name, 120) for name in ["control.osm", "est_height.osm", "two_heights.geojson"]),
        *((name, 120) for name in ["tags_as_json_text.geojson", "compound_crs.city.json"]),
        ("tall_without_building_key.osm", 120),
        ("height_below_storeys.osm", 200),
        ("bridge_deck.city.json", 66),
        ("geozone_circle.geojson", math.inf),
    ],
)
def test_the_shared_samples_stand_in_the_way(shared, name, top):
    path, settings = shared / "faults" / name, MapSettings(default_height=15)
    assert top_at(read_map(path, settings, Origin(47, 8), Limits()), 0, 0) == top

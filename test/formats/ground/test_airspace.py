import json
import math
from datetime import UTC, datetime

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from support.ground import feature, grounded, layer, ring, write_model, write_zones
from support.problems import among
from zono_planner import InputError
from zono_planner.formats.ground.airspace import read_airspace
from zono_planner.settings.sections import AirspaceSettings, Origin, Settings
from zono_planner.world.airspace import NO_FLOOR, NO_TOP, VerticalLimit
from zono_planner.world.frame import LocalFrame

BOX = (-100, -50, 100, 50)


def zones_at(lat, lon, **files):
    settings = Settings(airspace=AirspaceSettings(**{k: str(v) for k, v in files.items()}))
    return read_airspace(settings, LocalFrame(Origin(lat, lon)), (-999, -999, 999, 999), None)


def keep_out(tmp_path, *features, **changes):
    file = write_zones(tmp_path / "zones.json", *features)
    scenario = grounded(among(), airspace={"keep_out": file}, **changes)
    return scenario.city.active_zones(scenario.settings)


def test_the_fence_of_a_plan_brings_its_exclusions(shared, caplog):
    file, centre = shared / "data/zones/px4_geofence_avoid.plan", (47.395306423, 8.542867779)
    fence, polygon, circle = zones_at(*centre, fence=file, keep_out=file)
    assert [zone.keep_in for zone in (fence, polygon, circle)] == [True, False, False]
    assert fence.shape.contains(circle.shape.centroid)
    assert 111.053 <= circle.shape.exterior.distance(shapely.Point(0, 0)) < 111.06
    assert not caplog.text
    assert [zone.name for zone in zones_at(*centre, keep_out=file)] == ["polygon 1", "circle 1"]
    assert "give it as airspace.fence" in caplog.text


def test_ardupilot_items(shared, tmp_path):
    file = shared / "data/zones/rover-path-planning-fence.txt"
    fence, polygon, circle = zones_at(40.072430, -105.228004, fence=file)
    assert [len(zone.shape.exterior.coords) for zone in (fence, polygon)] == [20, 5]
    assert (fence.keep_in, polygon.keep_in) == (True, False)
    assert circle.shape.bounds == pytest.approx((-20, -20, 20, 20), abs=0.01)
    (cut := tmp_path / "cut.txt").write_text("\n".join(file.read_text().split("\n")[:12]))
    with pytest.raises(InputError, match="line 2: a polygon of 19 corners has only 11"):
        zones_at(40.07, -105.23, fence=cut)


def test_an_autopilot_stays_inside_all_its_inclusions(tmp_path):
    rows = [f"{i} 0 0 5003 {r} 0 0 0 47.0 8.0 0 1" for i, r in enumerate((300, 200))]
    (file := tmp_path / "fence.txt").write_text("\n".join(["QGC WPL 110", *rows]))
    (fence,) = zones_at(47, 8, fence=file)
    assert 199 < np.hypot(*shapely.get_coordinates(fence.shape).T).max() <= 200.001


def test_the_published_geozones(shared, caplog):
    folder = shared / "data/zones"
    (circle,) = zones_at(50.122901, 2.636866, keep_out=folder / "ed318_Example_GeoZone_Circle.json")
    assert circle.name == "Fictitious circle"
    assert (circle.lower, circle.upper) == (VerticalLimit(50, True), VerticalLimit(150, True))
    assert circle.shape.area == pytest.approx(math.pi * 3500**2, rel=1e-3)
    assert len(zones_at(46.95, 7.48, keep_out=folder / "ed318_che.json")) == 3
    assert not caplog.text
    upper, lower = zones_at(49.02, 2.66, keep_out=folder / "ed318_Example_GeoZone_2_Layers.json")
    assert (lower.lower, lower.upper, upper.lower) == (
        NO_FLOOR,
        VerticalLimit(50, True),
        VerticalLimit(50, True),
    )
    assert "'LFPG-2' and 1 more: is active only at times" in caplog.text
    assert len(caplog.records) == 1


@pytest.mark.parametrize(
    ("given", "doubt"),
    [
        (layer(300, 400, "AMSL"), "needs terrain.file"),
        (layer(300, 400, "QFE"), "needs upperReference"),
        ({"lower": 10, "upper": 20}, "needs lowerReference"),
        (layer("FL050", "high"), "is not a number"),
        (layer(10, 20, uom="FL"), "needs terrain.file"),
        (layer(10, 20, uom="furlong"), "is not a number of m or ft"),
    ],
)
def test_a_limit_that_cannot_be_resolved_does_not_limit(tmp_path, caplog, given, doubt):
    (zone,) = keep_out(tmp_path, feature(BOX, given))
    assert (zone.lower, zone.upper) == (NO_FLOOR, NO_TOP)
    assert doubt in caplog.text


def fence_of(tmp_path, *features):
    file = write_zones(tmp_path / "fence.json", *features)
    return grounded(among(), airspace={"fence": file}).city.zones


def test_a_fence_is_never_lifted_for_a_limit_that_cannot_be_resolved(tmp_path):
    with pytest.raises(InputError, match=r"'Field': its upper limit needs terrain\.file"):
        fence_of(tmp_path, feature(BOX, {"upper": 500, "upperReference": "AMSL"}, name="Field"))


@pytest.mark.parametrize("mark", [{"type": "PROHIBITED"}, {"no_fly": True}, {"inclusion": False}])
def test_a_closed_feature_beside_a_fence_is_no_part_of_it(tmp_path, mark):
    closed = feature((0, 0, 300, 20), **mark)
    assert [zone.keep_in for zone in fence_of(tmp_path, feature(BOX), closed)] == [True, False]
    assert [zone.keep_in for zone in fence_of(tmp_path, closed)] == [True]


def test_a_broken_outline_is_mended_towards_less_room(tmp_path, caplog):
    broken = feature(BOX)
    broken["geometry"]["coordinates"].append(ring(50, -10, 200, 10))  # A hole over the edge.
    (fence,), (zone,) = fence_of(tmp_path, broken), keep_out(tmp_path, broken)
    in_the_hole = shapely.points([(75, 0), (150, 0)])
    assert fence.shape.area == pytest.approx(200 * 100 - 50 * 20, abs=1)
    assert not fence.shape.intersects(in_the_hole).any()
    assert zone.shape.contains(in_the_hole).all()
    assert caplog.text.count("crosses itself") == 2


def test_limits_above_the_sea_count_from_the_terrain(tmp_path):
    terrain = {"file": write_model(tmp_path / "a.tif", lambda x, y: 200)}
    given = feature(BOX, **layer(1000, "2000", "AMSL", uom="ft"))
    (zone,) = keep_out(tmp_path, given, terrain=terrain)
    assert (*zone.lower, *zone.upper) == pytest.approx((104.8, False, 409.6, False))


def test_a_zone_applies_unless_it_is_over_or_weeks_away(tmp_path):
    def during(name, **period):
        return feature(BOX, name=name, limitedApplicability=[period])

    time = datetime(2022, 2, 17, tzinfo=UTC)
    zones = keep_out(
        tmp_path,
        during("over", endDateTime="2022-02-16T23:00:00Z"),
        during("ends elsewhere", endDateTime="2022-02-16T23:00:00-02:00"),
        during("soon", startDateTime="2022-02-20T00:00:00Z"),
        during("in summer", startDateTime="2022-06-01T00:00:00Z"),
        during("garbled", endDateTime="yesterday"),
        during("at dawn", schedule=[{"day": ["ANY"], "startEvent": "BMCT", "endEvent": "SR"}]),
        feature(BOX, name="free", type="NO_RESTRICTION"),
        gnss={"time": time},
    )
    assert [zone.name for zone in zones] == ["ends elsewhere", "soon", "garbled", "at dawn"]


def test_geojson_as_tools_write_it(tmp_path):
    project = Transformer.from_crs("EPSG:4326", "EPSG:3857", always_xy=True).transform
    crs = {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::3857"}}
    corners = ring(*BOX)
    for document in (
        [feature(BOX)],
        {"type": "Polygon", "coordinates": [corners[:-1][::-1]]},
        {"type": "MultiPolygon", "coordinates": [[[[*p, 12.0] for p in corners]]]},
        {"type": "LineString", "coordinates": corners},
        {"crs": crs, "type": "Polygon", "coordinates": [[project(*p) for p in corners]]},
    ):
        (file := tmp_path / "fence").write_text(json.dumps(document), "utf-16")
        (zone,) = grounded(among(), airspace={"fence": str(file)}).city.zones
        assert zone.keep_in
        assert zone.shape.symmetric_difference(shapely.box(*BOX)).area < 1


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ({"type": "Point", "coordinates": [8, 47]}, "feature 1': its type is 'Point', but"),
        ({"type": "Feature", "geometry": None}, "has no GeoJSON geometry"),
        ({"type": "Polygon", "coordinates": [[[8, 47], [8, 48]]]}, "at least 3 corners"),
        ({"type": "Polygon", "coordinates": [[[8, 147]] * 4]}, "no place on Earth"),
        ({"type": "Polygon", "coordinates": [[[8, None]] * 4]}, "no place on Earth"),
        ({"type": "Polygon", "coordinates": [[[47, 8], [47, 9], [48, 8]]]}, "outside the area"),
        ({"type": "Polygon", "coordinates": [8, 47]}, "feature 1': is not laid out"),
        ({"type": "Polygon"}, "has no 'coordinates'"),
        ({"fileType": "Plan", "geoFence": {"polygons": [], "circles": []}}, "holds no polygon"),
        ({"features": []}, "holds no polygon"),
        ("words", "is not GeoJSON, ED-318"),
    ],
)
def test_a_bad_fence_is_refused_with_the_cause(tmp_path, content, cause):
    (file := tmp_path / "fence.json").write_text(json.dumps(content))
    with pytest.raises(InputError, match=f"^airspace.fence: .*fence.json: .*{cause}"):
        zones_at(47, 8, fence=file)

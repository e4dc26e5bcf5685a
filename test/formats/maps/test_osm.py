import re
import sys

import numpy as np
import pytest
import shapely

from support.maps import ORIGIN, ground, notes, osm_text, read, square, write_pbf
from zono_planner import InputError
from zono_planner.formats.maps import read_map
from zono_planner.settings.sections import Limits, MapSettings

XML = osm_text()


def read_file(path, limits=None):
    return read_map(path, MapSettings(), ORIGIN, limits or Limits())


def without(pattern):
    text, count = re.subn(pattern, "", XML)
    assert count
    return text


def check_whole(reading):
    assert (reading.buildings, reading.parts, reading.tallest) == (3, 1, 120)
    areas = dict(zip(reading.city.heights, shapely.area(reading.city.footprints), strict=True))
    assert areas == pytest.approx({80: 400, 120: 200, 30: 3200}, abs=1)


def test_ways_parts_and_multipolygons_are_read(read_osm):
    check_whole(read_osm(XML))


def test_nodes_may_come_last_and_ids_may_be_negative():
    nodes = "".join(re.findall("<node.*", XML))
    check_whole(read(without("<node.*").replace("</osm>", f"{nodes}</osm>")))
    check_whole(read(re.sub(r'(id|ref)="', r'\1="-', XML)))


def test_positions_may_be_inline():
    line = "".join(f'<nd lat="{lat}" lon="{lon}"/>' for lon, lat in square())
    member = f'<member type="way" ref="1" role="outer">{line}</member>'
    reading = read(f'<osm><relation id="1">{member}<tag k="building" v="yes"/></relation></osm>')
    assert ground(reading).area == pytest.approx(400, abs=0.1)


@pytest.mark.parametrize(
    ("lost", "area", "incomplete"),
    [
        ('<node id="4".*', 3400, 1),
        ('<way id="4".*', 400 + 2400, 1),
        ('<way id="5".*', 4000, 0),
    ],
    ids=["a node", "half an outline", "the courtyard"],
)
def test_an_incomplete_building_keeps_what_is_known(read_osm, lost, area, incomplete, caplog):
    reading = read_osm(without(lost))
    assert reading.buildings == 3
    assert ground(reading).area == pytest.approx(area, abs=2)
    assert notes(reading).get("INCOMPLETE", 0) == caplog.text.count("pieces missing") == incomplete


def test_a_building_with_no_nodes_is_a_warning(read_osm, caplog):
    assert read_osm(without('<way id="[345]".*')).buildings == 2
    assert "NOT an obstacle: relation 1" in caplog.text


def test_a_chimney_is_a_building(read_osm):
    check_whole(read_osm(XML.replace('"building" v="yes"', '"man_made" v="chimney"')))


def test_what_an_editor_deleted_is_counted():
    reading = read(XML.replace('<way id="2"', '<way id="2" action="delete"'))
    assert (reading.tallest, notes(reading)["DELETED"]) == (80, 1)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (XML[:-200], "line 2.: .*cut off"),
        (without("<node.*"), "not their nodes"),
        (XML.replace('lat="48', 'lat="148', 1), "line 3: lat '148"),
        ("\n \n" + XML.replace('lat="48', 'lat="148', 1), "line 5: lat '148"),
        (XML.replace("</osm>", "<remark>runtime error: timeout</remark></osm>"), "only part"),
        ('<!DOCTYPE osm [<!ENTITY a "b">]><osm>&a;</osm>', "entity"),
        ("<osm>" + "<a>" * 100, "limits.nesting"),
        ("<gpx/>", "'gpx', not OSM"),
    ],
    ids=range(8),
)
def test_bad_xml_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_pbf_file_that_is_cut_large_or_lacks_its_library_is_refused(tmp_path, monkeypatch):
    pytest.importorskip("osmium")
    notes = "".join(
        f'<node id="{i}" lat="1" lon="1"><tag k="a" v="{i:0250}"/></node>' for i in range(5000)
    )
    large = write_pbf(f'<osm version="0.6">{notes}</osm>', tmp_path / "large.pbf")
    assert large.stat().st_size < 2**20
    with pytest.raises(InputError, match=r"limits\.file_megabytes"):
        read_file(large, Limits(file_megabytes=1))
    (cut := tmp_path / "cut").write_bytes(large.read_bytes()[:-3])
    with pytest.raises(InputError, match="cut off"):
        read_file(cut)
    monkeypatch.setitem(sys.modules, "osmium", None)
    with pytest.raises(InputError, match=r"zono_planner\[osm\]"):
        read_file(large)


@pytest.mark.parametrize("name", ["chicago_loop_buildings.osm", "london_canary_wharf.osm"])
def test_real_footprints_agree_with_libosmium(shared, name):
    osmium = pytest.importorskip("osmium")
    path, factory, shapes = shared / "data/maps" / name, osmium.geom.WKBFactory(), []

    def area(item):
        if item.tags.get("building", "no") != "no" or item.tags.get("building:part", "no") != "no":
            shapes.append(shapely.from_wkb(factory.create_multipolygon(item)))

    osmium.make_simple_handler(area=area).apply_file(str(path))
    reading = read_map(path, MapSettings(), None, Limits())
    theirs = shapely.get_parts(shapely.transform(shapes, reading.city.frame.from_lon_lat))
    theirs = theirs[shapely.distance(theirs, shapely.Point(0, 0)) < 1e5]
    assert len(shapes) == reading.buildings
    ours = shapely.area(reading.city.footprints)
    assert len(ours) == len(theirs) + reading.structures
    wests = shapely.bounds(reading.city.footprints)[:, :1]
    alike = np.abs(ours[:, None] / shapely.area(theirs) - 1) < 1e-4
    alike &= np.abs(wests - shapely.bounds(theirs)[:, 0]) < 0.1
    assert alike.any(axis=0).all()

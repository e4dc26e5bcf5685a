"""Each format of zones states its limits in its own way, and all are applied or refused."""

import json
import math
import zipfile

import numpy as np
import pytest
import shapely

from support.ground import feature, grounded, ring, write_model, write_zones
from support.mutations import damaged_bytes, damaged_json
from support.problems import among, answer, paper
from zono_planner import InputError
from zono_planner.world.airspace import NO_FLOOR, NO_TOP, VerticalLimit

BOX = (-100, -50, 100, 50)
FAR_BOX = (30_000, 0, 30_200, 100)
CENTRE = paper().city.frame.to_lon_lat((0, 0)).tolist()


def above_ground(metres):
    return VerticalLimit(pytest.approx(metres), True)


@pytest.fixture
def read(tmp_path):
    """Return the active zones of a text, of bytes or of a JSON document."""

    def read(content, key="keep_out", **changes):
        text = content if isinstance(content, str | bytes) else json.dumps(content)
        (file := tmp_path / "zones").write_bytes(text.encode() if isinstance(text, str) else text)
        scenario = grounded(among(), airspace={key: str(file)}, **changes)
        return scenario.city.active_zones(scenario.settings)

    return read


def assert_is_the_box(zone):
    assert zone.shape.symmetric_difference(shapely.box(*BOX)).area < 1


def ed269(shape=None, **members):
    volume = {
        "uomDimensions": "FT",
        "lowerLimit": 100,
        "lowerVerticalReference": "AGL",
        "upperLimit": "400",
        "upperVerticalReference": "AGL",
        "horizontalProjection": shape or {"type": "Polygon", "coordinates": [ring(*BOX)]},
    }
    return {"identifier": "Z", "restriction": "PROHIBITED", "geometry": [volume], **members}


def point(position=CENTRE, **properties):
    return {"geometry": {"type": "Point", "coordinates": position}, "properties": properties}


@pytest.mark.parametrize("key", ["features", "UASZoneList"])
def test_ed269(read, key):
    over = [{"permanent": "NO", "endDateTime": "2001-01-01T00:00:00Z"}]
    box, permanent, circle = read(
        {
            key: [
                ed269(),
                ed269({"type": "Circle", "center": CENTRE, "radius": 1000}, identifier="C"),
                ed269(identifier="P", applicability=[over[0] | {"permanent": "YES"}]),
                ed269(identifier="over", applicability=over),
                ed269(identifier="free", restriction="NO_RESTRICTION"),
            ]
        }
    )
    assert_is_the_box(box)
    assert (box.lower, box.upper) == (above_ground(30.48), above_ground(121.92))
    assert circle.shape.area == pytest.approx(math.pi * 304.8**2, rel=1e-3)
    assert permanent.name == "P"


@pytest.mark.parametrize(
    "properties",
    [
        {"lower": "100 FT AGL", "upper": "400ft AGL"},
        {"Floor": "100' AGL", "Ceiling": "400' AGL"},
        {"lower_ft_agl": 100, "max_altitude_agl_m": "121,92"},
        {"LOWER_VAL": 100, "UPPER_VAL": 400, "LOWER_UOM": "FT", "UPPER_UOM": "FT"}
        | {"LOWER_CODE": "SFC", "UPPER_CODE": "SFC"},
        {"geometry": ed269()["geometry"][0], "lowerMeters": 31, "upperMeters": 120},
        {
            "lowerLimit": {"value": 100, "unit": 1, "referenceDatum": 0},
            "upperCeiling": {"value": 400, "unit": "FT", "referenceDatum": "GND"},
        },
    ],
    ids=lambda properties: next(iter(properties)),
)
def test_limits_as_feeds_spell_them(read, caplog, properties):
    (zone,) = read(feature(BOX, **properties))
    assert (zone.lower, zone.upper) == (above_ground(30.48), above_ground(121.92))
    assert not caplog.text


def test_a_fence_takes_the_narrower_of_two_statements_and_a_zone_the_wider(read):
    twice = feature(BOX, upper="120 m AGL", upperLimit="100 m AGL")
    assert [read(twice, key)[0].upper.height for key in ("fence", "keep_out")] == [100, 120]


def test_a_flight_level_is_bounded_for_any_weather(read, tmp_path):
    terrain = {"file": write_model(tmp_path / "a.tif", lambda x, y: 200)}
    (zone,) = read(feature(BOX, lower="FL65", upper="FL 95"), terrain=terrain)
    coldest_and_lowest, warmest_and_highest = 0.83 * (1981 - 650), 1.17 * (2896 + 650)
    assert 500 < zone.lower.height + 200 < coldest_and_lowest
    assert zone.upper.height + 200 > warmest_and_highest


@pytest.mark.parametrize(
    ("properties", "cause"),
    [
        ({"ceiling": 120}, "is not a number of m or ft"),
        ({"max_alt_m": 120}, "needs upperReference"),
        ({"floor": "300 m AMSL"}, "needs terrain.file"),
        ({"CEILING": None, "UNIT": "Feet"}, "is not a number"),
        ({"CEILING": "see NOTAM", "UNIT": "Feet"}, "is not a number"),
    ],
    ids=str,
)
def test_a_fence_whose_limit_is_not_understood_is_refused(read, properties, cause):
    with pytest.raises(InputError, match=f"'Field': its .* limit {cause}"):
        read(feature(BOX, name="Field", **properties), "fence")


@pytest.mark.parametrize(
    "more", [{"Hoehe": 50}, {"altitude": {"max": 50}}, {"extra": {"maxAlt": 50}}], ids=str
)
def test_a_number_that_looks_like_a_limit_is_not_left_in_silence(read, caplog, more):
    read(feature(BOX, **more), "fence")
    assert "may be a limit, but is NOT used" in caplog.text


def test_a_ceiling_alone_closes_a_zone_at_every_height(read, caplog):
    (zone,) = read(feature(BOX, ceiling="50 m AGL"))
    assert (zone.lower, zone.upper) == (NO_FLOOR, NO_TOP)
    assert "closed at every height" in caplog.text


def test_an_upper_limit_of_zero_opens_no_zone(read, caplog):
    (zone,) = read(feature(BOX, lower="0 m AGL", upper="0 m AGL"))
    assert zone.upper == NO_TOP
    assert "is at the ground or equals its lower limit" in caplog.text


def facility_map(*ceilings):
    """Cells side by side, with the hairline gaps that rounding leaves between them."""
    edges = np.linspace(-600, 600, len(ceilings) + 1)
    return [
        feature((west, -600, east - 0.01, 600), CEILING=ceiling, UNIT="Feet", APT1_FAAID="X")
        for west, east, ceiling in zip(edges, edges[1:], ceilings, strict=False)
    ]


@pytest.mark.parametrize("key", ["fence", "keep_out"])
@pytest.mark.parametrize(("middle", "plans"), [(250, True), (200, False), (0, False)])
def test_a_flight_stays_under_the_ceilings_of_a_facility_map(tmp_path, key, middle, plans):
    file = write_zones(tmp_path / "grid.json", *facility_map(400, 400, middle, 300, 400))
    scenario = grounded(among(), airspace={key: file}, search={"time_budget": 5})
    assert (answer(scenario, (-400, 0, 0), (400, 0)).status == "ok") == plans


ODD_FEATURES = {
    "an open line": lambda box: {"type": "LineString", "coordinates": ring(*box)[:3]},
    "two corners": lambda box: {"type": "Polygon", "coordinates": [ring(*box)[:2]]},
    "a corner on no map": lambda box: {"type": "Polygon", "coordinates": [[*ring(*box), [0, 999]]]},
    "limits upside down": lambda box: feature(box, lower="9 m AGL", upper="5 m AGL"),
    "a closed point": lambda box: point(ring(*box)[0], no_fly=True),
}


@pytest.mark.parametrize("odd", ODD_FEATURES.values(), ids=ODD_FEATURES)
def test_an_odd_feature_refuses_a_file_only_if_it_is_near(read, odd):
    assert_is_the_box(read([feature(BOX), odd(FAR_BOX)])[0])
    with pytest.raises(InputError, match="feature 2"):
        read([feature(BOX), odd(BOX)])


def test_a_circle_of_unreadable_size_may_be_near(read):
    with pytest.raises(InputError, match="a radius must be a length"):
        read([feature(BOX), point(ring(*FAR_BOX)[0], radius="wide")])


def test_markers_are_skipped_aloud_and_a_buffer_makes_a_circle(read, caplog):
    box, circle = read(
        [
            point(title="Depot", Bufferzone="5 km"),
            feature(BOX, title="Depot"),
            point(title="Label"),
            point(ring(*FAR_BOX)[0], title="Far label"),
            {"type": "Feature", "geometry": None, "properties": {"title": "Nowhere"}},
            point(title="Strip", Bufferzone="0,3 km"),
        ]
    )
    assert_is_the_box(box)
    assert circle.shape.bounds == pytest.approx((-300, -300, 300, 300), abs=0.2)
    assert all(f"'{name}'" in caplog.text for name in ("Depot", "Label", "Far label", "Nowhere"))


def test_zones_that_a_server_cut_short_are_refused(read):
    with pytest.raises(InputError, match="only part of the zones"):
        read({"features": [feature(BOX)], "properties": {"exceededTransferLimit": True}})


def wpl(*rows):
    lines = (f"{i} 0 0 {row[0]} {row[1]} 0 0 0 {row[2]} {row[3]} 0 1" for i, row in enumerate(rows))
    return "\n".join(["QGC WPL 110", *lines])


def test_a_circle_round_home_is_centred_on_the_home_of_the_file(read):
    lon, lat = paper().city.frame.to_lon_lat((100, 0))
    (fence,) = read(wpl((16, 0, lat, lon), (5000, 0, lat, lon), (5005, 300, 0, 0)), "fence")
    assert fence.shape.bounds == pytest.approx((-200, -300, 400, 300), abs=0.1)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (wpl((5005, 300, 0, 0)), "line 2: .* no home"),
        (wpl((5003, 300, *CENTRE[::-1]), (5006, 60, 0, 0)), "line 3: command 5006 is not under"),
        ({"geoFence": {"parameters": [{"name": "FENCE_ALT_MAX"}]}}, "'parameters' is not under"),
        ({"geoFence": {"circles": [{"maxAltitude": 50}]}}, "circle 1: 'maxAltitude' is not"),
    ],
    ids=["no home", "command", "parameters", "member"],
)
def test_a_fence_item_that_is_not_understood_is_refused(read, content, cause):
    with pytest.raises(InputError, match=cause):
        read(content, "fence")


CORNERS = "".join(f"{lat:.8f} {lon:.8f}\n" for lon, lat in ring(*BOX))
RETURN_POINT = f"{CENTRE[1]} {CENTRE[0]}\n"


@pytest.mark.parametrize(
    "text",
    [
        RETURN_POINT + CORNERS,
        "0 0\n" + CORNERS,
        "#saved by Mission Planner 1.3.80\n" + CORNERS,
        CORNERS.replace(".", ","),
        "latitude,longitude\n" + CORNERS.replace(" ", ","),
    ],
    ids=["ArduPilot", "no return point", "poly", "decimal comma", "table"],
)
@pytest.mark.parametrize("key", ["fence", "keep_out"])
def test_lists_of_points(read, caplog, text, key):
    (zone,) = read(text, key)
    assert_is_the_box(zone)
    assert (zone.keep_in, caplog.text) == (key == "fence", "")


def test_a_list_that_is_not_closed_or_not_all_points(read, caplog):
    assert_is_the_box(*read("".join(CORNERS.splitlines(True)[:4]), "fence"))
    assert "not closed" in caplog.text
    with pytest.raises(InputError, match="line 6: is not a latitude and a longitude"):
        read(CORNERS + "ceiling 120", "fence")


def test_a_list_with_a_third_column_is_refused_by_its_line(read):
    with pytest.raises(InputError, match=r"line 1: is not a latitude .* Remove the other columns"):
        read(CORNERS.replace("\n", " 120\n"), "fence")


@pytest.mark.parametrize("error", ["#REF!", "#DIV/0!", "#NAME?", "#N/A", "#NV", "#¡VALOR!"])
def test_a_spreadsheets_error_drops_no_corner_and_no_fence_item(read, error):
    lines = CORNERS.splitlines()
    lines[2] = f"{error} {lines[2].split()[1]}"
    with pytest.raises(InputError, match="line 3: is not a latitude and a longitude"):
        read("\n".join(lines))
    circles = wpl((5004, 30, *CENTRE[::-1]), (5004, 300, *CENTRE[::-1]))
    with pytest.raises(InputError, match=r"line 3: .* is not a number"):
        read(circles.replace("\n1 ", f"\n{error} "))


def test_the_first_line_of_a_px4_fence_is_its_altitudes(read, tmp_path):
    terrain = {"file": write_model(tmp_path / "a.tif", lambda x, y: 20)}
    (fence,) = read("0 140\n" + CORNERS, "fence", terrain=terrain)
    assert_is_the_box(fence)
    assert (fence.lower, fence.upper) == (VerticalLimit(-20), VerticalLimit(120))


def kml_ring(box, height=0):
    corners = " ".join(f"{lon},{lat},{height}" for lon, lat in ring(*box))
    return f"<LinearRing><coordinates>\n{corners}\n</coordinates></LinearRing>"


def kml(inside="", beside="", height=0):
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<kml xmlns="http://www.opengis.net/kml/2.2"><Document><Folder><name>All</name>
<Placemark><name>A &amp; B</name>{beside}<MultiGeometry><Polygon>
<outerBoundaryIs>{kml_ring(BOX, height)}</outerBoundaryIs>{inside}
</Polygon></MultiGeometry></Placemark></Folder></Document></kml>"""


@pytest.fixture
def kmz(tmp_path):
    def kmz(**members):
        with zipfile.ZipFile(tmp_path / "archive", "w", zipfile.ZIP_DEFLATED) as archive:
            for name, text in members.items():
                archive.writestr(f"{name}.kml", text)
        return (tmp_path / "archive").read_bytes()

    return kmz


def link(target):
    return f"<kml><NetworkLink><Link><href>{target}</href></Link></NetworkLink></kml>"


def test_kml_as_tools_write_it(read, kmz, caplog):
    prefixed = kml().replace("</", "</k:").replace("<P", "<k:P").replace("<L", "<k:L")
    for tag in ("kml", "Document", "Folder", "name", "MultiG", "outer", "coord"):
        prefixed = prefixed.replace(f"<{tag}", f"<k:{tag}")
    for content in (
        kml(height=30),  # Clamped to the ground, so the height means nothing.
        kml().replace(",", ", "),
        kml().encode("utf-16"),
        prefixed,
        kmz(doc=link("files/Zones.kml"), **{"files/Zones": kml()}),
    ):
        (zone,) = read(content)
        assert_is_the_box(zone)
        assert (zone.name, zone.upper) == ("A & B", NO_TOP)
    assert not caplog.text
    (holed,) = read(kml(f"<innerBoundaryIs>{kml_ring((0, 0, 10, 10))}</innerBoundaryIs>"))
    assert holed.shape.area == pytest.approx(200 * 100 - 100, abs=1)


def test_the_heights_of_kml(read):
    floating = "<altitudeMode>relativeToGround</altitudeMode>"
    for key in ("fence", "keep_out"):
        assert read(kml(f"<extrude>1</extrude>{floating}", height=90), key)[0].upper == (90, True)
    assert read(kml(floating, height=90))[0].upper == NO_TOP
    with pytest.raises(InputError, match="may be its floor or its ceiling"):
        read(kml(floating, height=90), "fence")
    data = '<ExtendedData><Data name="lower"><value>50 m AGL</value></Data></ExtendedData>'
    assert read(kml(beside=data))[0].lower == (50, True)
    table = "<![CDATA[<tr><td>Tipo / Restriction:</td>\n<td> NO_RESTRICTION </td></tr>]]>"
    assert read(kml(beside=f"<description>{table}</description>")) == []


def test_kml_that_is_incomplete_or_past_the_limits_is_refused(read, kmz):
    deep = "<kml>" + "<Folder>" * 100
    for content, cause in (
        (link("http://localhost/zones.kml"), "whose zones are not in this file"),
        (kml()[:-30], "the text is cut off"),
        (deep, "limits.nesting"),
        (kmz(doc=deep), "doc.kml: line 1: .*limits.nesting"),
        (kmz(a=" " * 600_000, b=" " * 600_000), "limits.file_megabytes"),
        (kmz(doc=kml())[:-30], "the zip archive cannot be read"),
        ('<!DOCTYPE kml [<!ENTITY a "b">]><kml/>', "declares an XML entity"),
    ):
        with pytest.raises(InputError, match=cause):
            read(content, limits={"file_megabytes": 1})


def test_damaged_files_are_read_or_refused(read, kmz):
    texts = kml("<extrude>1</extrude><altitudeMode>absolute</altitudeMode>", height=9), CORNERS
    copies = [copy for text in texts for copy in damaged_bytes(text.encode(), 60)]
    copies += damaged_bytes(kmz(doc=kml()), 40)
    circle = ed269({"type": "Circle", "center": CENTRE, "radius": 10})
    copies += damaged_json({"features": [ed269(), circle, *facility_map(100), point()]}, 200)
    outcomes = set()
    for copy in copies:
        try:
            outcomes.add(all(zone.shape.is_valid for zone in read(copy)))
        except InputError as error:
            outcomes.add("refused" if str(error).isprintable() else error)
    assert outcomes == {True, "refused"}

import json
import math
import shutil
from datetime import UTC, datetime

import pytest

from support.gnss_files import navigation
from support.maps import collection, degrees, feature, square, write_nav2
from support.mutations import damaged_bytes
from support.skies import broadcast, broadcast_sky
from zono_planner import InputError, Pose, load_scenario
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR, read_scenario_file

TIME = "2022-02-17T18:00:00Z"
CLEAN = f"""\
origin: {{lat: 48, lon: 11}}
map: {{file: city.geojson}}
area: [-500, -500, 500, 500]
gnss:
  file: sky.alm
  time: {TIME}
  clock: unknown
vehicle:
  speed: 15
risk: {{probability: 0.001}}
graph: {{headings: 8}}
aircraft:
  - name: uas1
    start: {{x: -400, y: -400, yaw_deg: 30}}
    goal: {{x: 400, y: 400}}
"""


@pytest.fixture
def load(tmp_path):
    shutil.copy(BUNDLED_SCENARIOS_DIR / "nominal.alm", tmp_path / "sky.alm")
    city = collection(feature([square(100, 200)], height=90))
    (tmp_path / "city.geojson").write_text(json.dumps(city))

    def load(content=CLEAN):
        path = tmp_path / "flight.yaml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return load_scenario(path)

    return load


def changed(old, new):
    assert old in CLEAN
    return CLEAN.replace(old, new)


def test_a_scenario_is_read_with_paths_relative_to_its_file(load, tmp_path):
    scenario = load()
    assert scenario.name == "flight"
    assert scenario.time == datetime(2022, 2, 17, 18, tzinfo=UTC)
    assert scenario.settings.map.file == str(tmp_path / "city.geojson")
    assert scenario.city.bounds == pytest.approx((100, 200, 120, 220), abs=1e-3)
    [aircraft] = scenario.aircraft
    assert (aircraft.start, aircraft.goal) == (Pose(-400, -400, math.radians(30)), Pose(400, 400))


def test_a_bundled_scenario_is_found_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "paper").mkdir()
    assert load_scenario().name == "paper"
    with pytest.raises(InputError, match=r"papr: no such file.*paper"):
        load_scenario("papr")


@pytest.mark.parametrize(
    "typed",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace("\n", "\r\n").encode("utf-16"),
        f"---\n{CLEAN}---\n",
        changed("  speed", "\xa0\xa0speed"),
        changed("0.001", "1e-3"),
        changed("speed: 15", "speed: '15'"),
        changed("speed: 15", "speed: 015"),
        changed("speed: 15", "<<: {speed: 12, radius: 1}\n  speed: 15"),
        changed("-400, y: -400", "&west -400, y: *west"),
        changed("[-500,", '["-5e2",'),
        changed("headings: 8", "headings: 8.0"),
        changed("unknown", "Unknown"),
        changed("unknown", "ｕｎｋｎｏｗｎ"),
        changed("yaw_deg: 30", "heading_deg: 60"),
        changed("- name: uas1\n    start", "- start"),
        changed("city.geojson", "city.geojson, default_height: null"),
        changed(TIME, "2022-02-17 18:00"),
        changed(TIME, "2022-02-18T03:00:00+09:00"),
        changed(TIME, '"2022-02-17 13:00 -05:00"'),
    ],
    ids=lambda typed: "",
)
def test_a_typed_scenario_equals_the_clean_one(load, typed):
    clean, scenario = load(), load(typed)
    assert (scenario.settings, scenario.aircraft) == (clean.settings, clean.aircraft)


@pytest.mark.parametrize("name", ["no", "007", "1e3", "=1+1", "東京 <b>"])
def test_a_name_stays_as_it_was_typed(load, name):
    assert load(changed("uas1", name)).aircraft[0].name == name


def test_a_name_is_the_same_however_its_accents_are_stored(load):
    assert load(changed("uas1", "Mo\u0308we")).aircraft[0].name == "M\u00f6we"


def test_a_pose_may_be_in_degrees(load):
    [(lon, lat)] = degrees([(300, -200)])
    goal = load(changed("x: 400, y: 400", f"lat: {lat}, lon: {lon}")).aircraft[0].goal
    assert (goal.x, goal.y) == pytest.approx((300, -200), abs=1e-3)


def test_the_origin_defaults_to_the_centre_of_the_map(load):
    scenario = load(CLEAN.partition("\n")[2])
    assert scenario.city.bounds == pytest.approx((-10, -10, 10, 10), abs=0.02)


def test_no_map_is_open_country(load):
    assert len(load(changed("map: {file: city.geojson}\n", "")).city.footprints) == 0


def test_a_map_section_with_no_file_is_a_warning(load, caplog):
    load(changed("file: city.geojson", "default_height: 10"))
    assert "map has no file" in caplog.text


def test_an_area_off_the_map_is_a_warning(load, caplog):
    load(changed("lat: 48", "lat: 48.1"))
    assert "the area lies outside the map" in caplog.text


def test_settings_can_be_read_without_the_other_files(tmp_path):
    (path := tmp_path / "alone.yaml").write_text(CLEAN)
    file = read_scenario_file(path)
    assert file.settings.area == (-500, -500, 500, 500)
    assert [aircraft.name for aircraft in file.aircraft(file.frame())] == ["uas1"]


def test_only_the_chosen_constellations_are_kept(shared, tmp_path):
    sky = shared / "data/gnss/KMS300DNK_R_20221591000_01H_MN.rnx.gz"
    (path := tmp_path / "mixed.yaml").write_text(
        f"origin: {{lat: 55, lon: 12}}\ngnss: {{file: {sky}, time: 2022-06-08 10:30, systems: ge}}"
    )
    assert {name[0] for name in load_scenario(path).sky.names} == {"G", "E"}


SECOND = "  - {name: %s, start: {x: -400, y: -400, yaw_deg: 0}, goal: {x: 0, y: 0}}\n"
BOMB = "".join(f"k{i + 1}: &k{i + 1} [{f'*k{i}, ' * 9}]\n" for i in range(12))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (changed("speed", "sped"), r"line 9: vehicle.sped is not .* mean vehicle.speed\?"),
        (CLEAN + "Altitude: 5", r"line 16: Altitude .* mean altitude\?"),
        (CLEAN + "speed: 5", r"mean vehicle.speed\?"),
        (changed("yaw_deg", "yaw"), r"line 14: .* mean aircraft\[0\].start.yaw_deg\?"),
        (changed("0.001", "0,001"), "decimal point"),
        (CLEAN + '"\\e[2J": 1', r"\\x1b\[2J is not a known key"),
        (changed("speed: 15", "speed: 15\n  speed: 16"), "line 10: vehicle.speed .* twice.* 9"),
        (changed("speed: 15", "speed: fast"), "line 9: vehicle.speed must be a number"),
        (changed("speed: 15", "speed:"), "line 9: vehicle.speed must be a number"),
        (changed("speed: 15", "speed: 25"), "line 9: vehicle.speed .* max_speed"),
        (changed("  speed", "\tspeed"), "line 9.*not tabs"),
        (changed("headings: 8", "headings: 8.5"), "graph.headings must be a whole number"),
        (changed("unknown", "free"), "line 7: gnss.clock must be one of unknown, synced"),
        (changed(TIME, "17/02/2022"), "line 6: gnss.time"),
        (changed(f"  time: {TIME}\n", ""), "gnss.time is required"),
        (changed("  file: sky.alm\n", ""), "gnss.file is required"),
        (changed("clock: unknown", "systems: E"), "line 7: gnss.systems"),
        (changed("sky.alm", "absent.alm"), "line 5: gnss.file: .*absent.alm"),
        (changed("city.geojson", "sky.alm"), "line 2: map.file: .*is not GeoJSON"),
        (changed("lat: 48", "lat: -48"), "far from the origin"),
        (changed("lat: 48, ", ""), "line 1: origin.lat is required"),
        (CLEAN.split("\n", 2)[2], "origin is required"),
        (changed("[-500, -500,", "[600, -500,"), "line 3: area must"),
        (changed("[-500, -500,", "[nan, -500,"), "line 3: area must"),
        (changed("[-500, -500,", "[-500,"), "line 3: area must"),
        (changed(", yaw_deg: 30", ""), r"line 14: aircraft\[0\].start needs a yaw"),
        (changed("yaw_deg: 30", "yaw_deg: 3, heading_deg: 3"), "not both"),
        (changed("x: 400, y: 400", "x: 400, lat: 48"), r"line 15: aircraft\[0\].goal needs"),
        (changed("x: 400, y: 400", "lat: -48, lon: -169"), "thousands of kilometres"),
        (CLEAN + "    via: {x: 0, y: 0}", r"line 16: aircraft\[0\].via must be a list"),
        (CLEAN + "    via: [{x: 0, y: 0}, {x: 0}]", r"line 16: aircraft\[0\].via\[1\] needs"),
        (changed("uas1", '"a\\x9bb"'), r"aircraft\[0\].name must"),
        (CLEAN + SECOND % "uas1", "two are named 'uas1'"),
        (CLEAN + SECOND % "b", "'uas1' and 'b' have the same start"),
        (CLEAN + SECOND % "b" + "limits: {aircraft: 1}", r"limits.aircraft \(1\)"),
        ("k0: &k0 x\n" + BOMB, r"limits.yaml_aliases \(10000\)"),
        ("a: &a 1\nb: *a\nlimits: {yaml_aliases: 0}", r"line 2: .*limits.yaml_aliases \(0\)"),
        ("a: &a [*a]", "must come after the end of the value"),
        ("a: " + "[" * 10_000, "limits.nesting"),
        (f"{CLEAN}---\naltitude: 5", "second YAML document"),
        ("# nothing\n", "is empty"),
        ("- 1", "must hold keys"),
    ],
    ids=lambda value: value if len(value) < 80 and "\n" not in value else "",
)
def test_a_bad_scenario_names_the_file_the_line_and_the_key(load, text, message):
    with pytest.raises(InputError, match=f"flight.yaml: .*{message}"):
        load(text)


def test_via_points_are_written_like_goals(load):
    text = CLEAN + "    via: [{x: 0, y: 250}, {lat: 48, lon: 11, heading_deg: 0, altitude: 90}]"
    first, second = load(text).aircraft[0].via
    assert first == Pose(0, 250)
    assert (second.x, second.y, second.yaw) == pytest.approx((0, 0, math.pi / 2), abs=1e-6)
    assert second.altitude == 90


def test_a_grid_needs_an_origin(load, tmp_path):
    write_nav2(tmp_path)
    text = changed("city.geojson", "grid.yaml")
    assert load(text).city.bounds == (100, 0, 130, 20)
    with pytest.raises(InputError, match="origin is required"):
        load(text.partition("\n")[2])


def test_a_damaged_scenario_is_read_or_refused(load):
    outcomes = set()
    for data in damaged_bytes(CLEAN.encode(), 500):
        try:
            load(data)
            outcomes.add("read")
        except InputError as error:
            outcomes.add("refused" if str(error).isprintable() else repr(error))
    assert outcomes == {"read", "refused"}


def test_a_sky_of_several_files(load, tmp_path):
    (tmp_path / "gps.nav").write_text(navigation(broadcast("G"), 2))
    (tmp_path / "beidou.nav").write_text(navigation(broadcast("C")))
    scenario = load(CLEAN.replace("sky.alm", "[gps.nav, beidou.nav]"))
    assert scenario.sky.names == broadcast_sky("GC").names
    with pytest.raises(InputError, match=r"line 5: gnss.file: .*absent.nav: cannot be read"):
        load(CLEAN.replace("sky.alm", "[gps.nav, absent.nav]"))

import json
import os
import shutil
from datetime import UTC, datetime, timedelta

import pytest
from click.testing import CliRunner

from support.maps import collection, feature, square, write_nav2
from zono_planner import load_scenario
from zono_planner.cli import new
from zono_planner.cli.main import main
from zono_planner.formats.new_scenario.metar import parse_metar, wind_at_height
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR, read_scenario_file
from zono_planner.timescales import utc_time

TOWERS = [feature([square(x, y, 60)], height=120) for x, y in ((-400, -300), (0, 0), (340, 240))]


@pytest.fixture(autouse=True)
def _folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(BUNDLED_SCENARIOS_DIR / "nominal.alm", "sky.alm")
    write_map(*TOWERS)


def write_map(*features, name="map.json"):
    with open(name, "w") as file:
        json.dump(collection(*features), file)


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)))


def test_a_new_scenario_plans_and_validates_from_anywhere(tmp_path):
    write_map(*TOWERS, feature([square(-200, 200)]), name=(name := "Zürich: #1 'old'.json"))
    (tmp_path / "flights").mkdir()
    assert run("new", name, "sky.alm", "-o", "flights/a.yaml").exit_code == 0
    moved = shutil.copytree(tmp_path, tmp_path.with_name(f"{tmp_path.name} moved"))
    (tmp_path / name).unlink()
    path = moved / "flights/a.yaml"
    assert "# default_height" in path.read_text()
    scenario = load_scenario(path)
    assert (scenario.settings.preset, scenario.settings.altitude) == ("field", 65)
    assert scenario.settings.guidance == "path"
    assert scenario.settings.area == (-400, -300, 400, 300)
    planned = run("plan", path, "--json")
    assert json.loads(planned.stdout)["aircraft"][0]["length"] > 700
    assert run("validate", path, "plan.json", "--flights", 50).exit_code == 0


def test_every_key_that_is_commented_out_is_a_real_one(tmp_path):
    write_map(*TOWERS, feature([square(-200, 200)]))
    run("new", "map.json", "sky.alm")
    text = (tmp_path / "city.yaml").read_text()
    for key in ("levels", "default_height", "terrain", "airspace"):
        assert f"# {key}:" in text
        text = text.replace(f"# {key}:", f"{key}:")
    (tmp_path / "city.yaml").write_text(text)
    settings = read_scenario_file("city.yaml").settings
    assert (settings.levels, settings.map.default_height) == ((65, 90, 115), 15)


def test_it_climbs_until_there_is_room_unless_the_altitude_is_given():
    write_map(feature([square(-400, -400, 800)], height=100))
    assert "at 115 m" in run("new", "map.json", "sky.alm").output
    refused = run("new", "map.json", "sky.alm", "--altitude", 80, "-o", "low.yaml")
    assert (refused.exit_code, load_scenario("low.yaml").settings.altitude) == (1, 80)
    assert "No route was found at 80 m" in refused.output


def test_it_never_assumes_a_height_but_says_how_to():
    write_map(feature([square(-400, -400, 800)]))
    assert "see --default-height" in run("new", "map.json", "sky.alm").output
    assert run("new", "map.json", "sky.alm", "--default-height", 9, "--force").exit_code == 0
    assert load_scenario("city.yaml").settings.map.default_height == 9


def test_a_grid_needs_a_place_and_a_small_map_gets_room(tmp_path):
    assert "--lat and --lon" in run("new", write_nav2(tmp_path), "sky.alm").output
    assert run("new", "grid.yaml", "sky.alm", "--lat", 47, "--lon", -8).exit_code == 0
    assert load_scenario("city.yaml").settings.area == (-85, -190, 315, 210)


@pytest.mark.parametrize(("days", "hours"), [(3, 3 * 24 + 1), (400, 0), (15 * 365, 0)])
def test_the_time_is_now_only_for_a_fresh_almanac(monkeypatch, days, hours):
    issued = utc_time(load_scenario("paper").sky.span[1]).replace(minute=0, second=0)

    class Clock(datetime):
        @classmethod
        def now(cls, tz=UTC):
            return issued + timedelta(days=days, minutes=5)

    monkeypatch.setattr(new, "datetime", Clock)
    run("new", "map.json", "sky.alm")
    assert load_scenario("city.yaml").time == issued + timedelta(hours=hours)


def test_the_time_is_one_that_an_ephemeris_covers(shared):
    assert run("new", "map.json", shared / "data/gnss/brdc1180.21n").exit_code == 0
    assert f"{load_scenario('city.yaml').time:%F %H}" >= "2021-04-28 18"
    late = run("new", "map.json", shared / "data/gnss/brdc1180.21n", "--time=2022-01-01", "--force")
    assert late.output.startswith("error: gnss.file: ")
    assert "it covers 2021-04-28" in late.output


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "mine.yaml"], "mine.yaml: exists"),
        (["-o", "map.json", "--force"], "already uses that file"),
        (["--altitude", "nan"], "--altitude"),
        (["--lat", 47], "--lon"),
        (["--time", "noon"], "--time"),
        (["--metar", "windy"], "--metar"),
        (["--params", "sky.alm"], "--params"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(tmp_path, options, message):
    (tmp_path / "mine.yaml").write_text("mine")
    before = {file: file.read_bytes() for file in tmp_path.iterdir()}
    result = run("new", "map.json", "sky.alm", *options)
    assert result.exit_code == 2
    assert message in result.output
    assert {file: file.read_bytes() for file in tmp_path.iterdir()} == before


@pytest.mark.parametrize("guidance", ["path", "autopilot", "timed"])
def test_the_scenario_has_the_users_aircraft_wind_and_obstacles(tmp_path, guidance):
    (tmp_path / "plane.param").write_text(
        "TRIM_ARSPD_CM,2300\nARSPD_FBW_MIN,14\nARSPD_FBW_MAX,32\nLIM_ROLL_CD,5500\nTECS_CLMB_MAX,4"
    )
    write_map(feature([square(-500, -500, 1000)], height=70), name="hall.json")
    options = "--params", "plane.param", "--metar", "25004KT", "--obstacles", "hall.json"
    assert run("new", "map.json", "sky.alm", "--guidance", guidance, *options).exit_code == 0
    settings = load_scenario("city.yaml").settings
    assert settings.guidance == guidance
    assert settings.altitude > 70
    assert (settings.vehicle.speed, settings.vehicle.max_bank_deg) == (23, 55)
    assert settings.wind == wind_at_height(parse_metar("25004KT"), settings.altitude).settings
    assert "# TRIM_ARSPD_CM" in (tmp_path / "city.yaml").read_text()
    assert run("plan", "city.yaml").exit_code == 0


def test_a_file_name_in_latin_1(tmp_path):
    (folder := tmp_path / os.fsdecode(b"Fl\xfcge") / "Genève").mkdir(parents=True)
    write_map(*TOWERS, name=(name := folder / os.fsdecode(b"Z\xfcrich.json")))
    assert run("new", name, "sky.alm").exit_code == 0
    assert run("plan", "city.yaml").exit_code == 0
    write_map(name=folder / "Zürich.json")  # The scenario would now name this one.
    assert "is not UTF-8. Rename it" in run("new", name, "sky.alm", "--force").output

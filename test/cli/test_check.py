"""`zono-planner check`."""

import json
from pathlib import Path

import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from support.corridors import item, mission
from support.ground import feature, write_zones
from support.mutations import damaged_bytes
from zono_planner.cli.main import main
from zono_planner.formats.exports.mission_files import qgc_plan_text, waypoints_text
from zono_planner.formats.exports.mission_reader import read_mission
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR
from zono_planner.settings.sections import Limits

SKY = f"gnss: {{file: {BUNDLED_SCENARIOS_DIR}/nominal.alm, time: 2024-06-01T12:00:00Z}}\n"
THROUGH = mission(item(84, -800, 0, 40), item(16, -500, 0), item(16, 500, 0), item(85, 700, 0))


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_zones(tmp_path / "tower.geojson", feature((-20, -20, 20, 20), height=120))
    Path("open.yaml").write_text(f"origin: {{lat: 40.11, lon: -88.23}}\n{SKY}")
    town = "map: {file: tower.geojson}\narea: [-999, -999, 999, 999]\n"
    Path("town.yaml").write_text(Path("open.yaml").read_text() + town)
    Path("own.txt").write_text(waypoints_text(THROUGH).replace("\n", "\r\n"))


def check(line):
    return CliRunner().invoke(main, ["check", *line.split()], catch_exceptions=False)


def test_an_unsafe_leg_is_named_drawn_and_mended():
    result = check("own.txt town.yaml --plot legs.png")
    assert result.exit_code == 1
    assert "Items 2 to 3: At (-2" in result.output
    assert "crosses a building that reaches 120 m" in result.output
    assert "no guarantee" in result.output
    assert imread("legs.png").std() > 0.05
    result = check("own.txt town.yaml -o new.plan --json")
    document = json.loads(result.stdout)
    assert (result.exit_code, document["safe"], document["mended"]["safe"]) == (0, False, True)
    assert [(leg["from"], leg["to"]) for leg in document["unsafe"]] == [(2, 3)]
    assert document["return_altitude"] > 125
    assert check("new.plan town.yaml").exit_code == 0


def test_a_safe_mission_comes_back_byte_for_byte():
    assert check("own.txt open.yaml -o same.waypoints").exit_code == 0
    assert Path("same.waypoints").read_bytes() == Path("own.txt").read_bytes()


def test_a_survey_stays_whole_unless_a_leg_inside_it_is_mended():
    def with_survey(north):
        rows = item(16, -300, north), item(206, parameters=(20,)), item(16, 300, north)
        document = json.loads(
            qgc_plan_text(mission(item(16, -700, 300), *rows, item(16, -600, -300)))
        )
        first, *inner, last = document["mission"]["items"]
        scan = {"complexItemType": "CorridorScan", "TransectStyleComplexItem": {"Items": inner}}
        document["mission"]["items"] = [first, scan, last]
        Path("survey.plan").write_text(json.dumps(document))
        verdict = json.loads(check("survey.plan town.yaml -o new.plan --json").stdout)
        entries = json.loads(Path("new.plan").read_text())["mission"]["items"]
        return (
            [(leg["from"], leg["to"]) for leg in verdict["unsafe"]],
            verdict["ok"],
            scan in entries,
        )

    assert with_survey(200) == ([(4, 5)], True, True)
    assert with_survey(0) == ([(2, 4), (4, 5)], True, False)
    assert [one.command for one in read_mission("new.plan", Limits()).items[:3]] == [16, 16, 206]


def test_a_scan_that_lists_no_waypoints_is_not_judged():
    document = json.loads(qgc_plan_text(THROUGH))
    document["mission"]["items"].insert(2, {"complexItemType": "StructureScan"})
    Path("scan.plan").write_text(json.dumps(document))
    result = check("scan.plan open.yaml -o new.plan")
    assert (result.exit_code, Path("new.plan").exists()) == (1, False)
    assert "Not judged:\n  Item 3 is a scan" in result.output


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("own.txt town.yaml -o new.kml", "must end in .plan or .waypoints"),
        ("own.txt town.yaml --departure-window nan", "--departure-window must be"),
        ("town.yaml town.yaml", "is not a mission"),
        ("own.txt far.yaml", "is for another place"),
    ],
)
def test_bad_input(line, message):
    Path("far.yaml").write_text(f"origin: {{lat: -40.11, lon: 91.77}}\n{SKY}")
    result = check(line)
    assert (result.exit_code, message in result.output) == (2, True)


def test_a_damaged_mission_gets_a_verdict_or_a_clear_error():
    statuses = set()
    for data in damaged_bytes(Path("own.txt").read_bytes(), 15):
        Path("odd.txt").write_bytes(data)
        statuses.add(check("odd.txt town.yaml").exit_code)
    assert statuses >= {1, 2}


@pytest.mark.parametrize(
    ("name", "legs"), [("FW_mission_1.plan", 5), ("px4_vtol.plan", 10), ("qgc_survey.plan", 7)]
)
def test_real_missions(shared, name, legs):
    path = shared / "data/missions" / name
    home = read_mission(path, Limits()).home
    Path("field.yaml").write_text(f"origin: {{lat: {home.lat}, lon: {home.lon}}}\n{SKY}")
    document = json.loads(check(f"{path} field.yaml --json").stdout)
    assert (document["ok"], document["legs"]) == (True, legs)

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner
from PIL import Image

from support.flown import scaled
from support.problems import planned
from zono_planner.cli.main import main
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR
from zono_planner.planning.planner import Planner

EAST = {"name": "east", "start": {"x": -100, "y": 0, "yaw_deg": 0}, "goal": {"x": 100, "y": 0}}
NORTH = {"name": "north", "start": {"x": 0, "y": -100, "yaw_deg": 90}, "goal": {"x": 0, "y": 200}}
LOST = {"name": "lost", "start": {"x": 0, "y": 300, "yaw_deg": 0}, "goal": {"x": 9000, "y": 0}}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    return result.exit_code, result.output


def scenario(*aircraft, **keys):
    """Write a scenario over open country, and return its name."""
    gnss = {"file": str(BUNDLED_SCENARIOS_DIR / "nominal.alm"), "time": "2024-06-01T12:00:00Z"}
    place = {"origin": {"lat": 40, "lon": -88}, "area": [-500, -500, 500, 500], "gnss": gnss}
    Path("s.yaml").write_text(yaml.safe_dump(place | {"aircraft": list(aircraft)} | keys))
    return "s.yaml"


def entries(path="plan.json"):
    return {entry["name"]: entry for entry in json.loads(Path(path).read_text())["aircraft"]}


def test_the_default_scenario_is_planned_and_validated():
    status, text = run("plan")
    assert status == 0
    assert "planned 1 of 1 aircraft" in text
    assert f"ok: {entries()['uas1']['length']:.0f} m" in text
    assert "preset" not in text
    status, text = run("validate", "paper", "plan.json", "--flights", "100")
    assert status == 0
    assert "Passed" in text


def test_a_scenario_of_ones_own_is_told_what_the_papers_model_leaves_out():
    def remarks(**keys):
        return [line for line in run("plan", scenario(EAST, **keys))[1].split("\n") if "`" in line]

    (line,) = remarks()
    assert line.startswith("`preset: paper` assumes no wind, no lags, no compass bias")
    assert "set `preset: field`" in line
    (line,) = remarks(wind={"speed": 3})
    assert line.startswith("`preset: paper` assumes no lags")
    assert remarks(preset="field") == []


def test_json_is_all_that_is_printed_and_plan_starts_light():
    def process(*arguments):
        command = [sys.executable, "-X", "importtime", "-m", "zono_planner", *arguments, "--json"]
        done = subprocess.run(command, capture_output=True, text=True, check=True)
        imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
        assert "numpy" in imported
        assert not imported & {"matplotlib", "rich", "scipy.stats", "rclpy", "osmium"}
        return json.loads(done.stdout)

    assert process("plan", scenario(EAST), "-o", "p.json")["file"] == "p.json"
    (entry,) = process("validate", "s.yaml", "p.json", "--bias", "WORST", "--seed", "3")["aircraft"]
    expected = {"name": "east", "flights": 1000, "left_tube": 0, "collisions": 0}
    assert entry.items() >= expected.items()


def test_a_failed_validation_exits_1_and_is_drawn():
    scaled(planned()[1], 0.5).save("thin.json")
    status, text = run("validate", "paper", "thin.json", "--flights", "50", "--plot", "v.png")
    assert status == 1
    assert "Failed: uas1:" in text
    assert Image.open("v.png").format == "PNG"


@pytest.mark.parametrize(
    ("keys", "named"),
    [
        ({"altitdue": 65}, "altitdue"),
        ({"vehicle": {"speed": -1}}, "vehicle.speed"),
        ({"risk": {"probability": float("nan")}}, "risk.probability"),
        ({"map": {"file": "absent.geojson"}}, "map.file"),
        ({"graph": {"spacing": 0}}, "graph.spacing"),
        ({"aircraft": []}, "aircraft"),
        ({"aircraft": [EAST, EAST]}, "'east'"),
    ],
)
def test_a_bad_scenario_exits_2_names_the_key_and_spares_the_plan(keys, named):
    Path("plan.json").write_text("precious")
    status, text = run("plan", scenario(EAST, **keys))
    assert status == 2
    assert named in text
    assert Path("plan.json").read_text() == "precious"


def test_with_no_plan_an_existing_file_stays_and_a_new_one_says_why():
    Path("plan.json").write_text("precious")
    status, text = run("plan", scenario(LOST))
    assert status == 1
    assert "outside_area" in text
    assert "Left plan.json as it was" in text
    assert Path("plan.json").read_text() == "precious"
    assert sorted(os.listdir()) == ["plan.json", "s.yaml"]

    assert run("plan", "s.yaml", "-o", "new.json")[0] == 1
    assert entries("new.json")["lost"]["status"] == "outside_area"
    status, text = run("validate", "s.yaml", "new.json")
    assert status == 1
    assert "holds no flight" in text


def test_a_partly_planned_fleet_goes_beside_an_existing_file():
    Path("plan.json").write_text("precious")
    status, text = run("plan", scenario(LOST, EAST))
    assert status == 1
    assert "Wrote plan.partial.json" in text
    assert Path("plan.json").read_text() == "precious"
    status, text = run("validate", "s.yaml", "plan.partial.json", "--flights", "20")
    assert status == 0
    assert "lost has no plan: outside_area" in text


def test_a_file_of_zones_is_not_written_over():
    Path("plan.json").write_text(zones := '{"type": "FeatureCollection", "features": []}')
    status, text = run("plan", scenario(EAST, airspace={"keep_out": ["plan.json"]}))
    assert (status, Path("plan.json").read_text()) == (2, zones)
    assert "already uses that file" in text


def test_an_interrupted_run_spares_the_plan(monkeypatch):
    def interrupt(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(Planner, "plan", interrupt)
    Path("plan.json").write_text("precious")
    assert run("plan", scenario(EAST))[0] == 130
    assert Path("plan.json").read_text() == "precious"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["-o", "absent/plan.json"], "its folder does not exist"),
        (["-o", "."], "it is a folder"),
        (["-o", "s.yaml"], "already uses that file"),
        (["-o", "both.png", "--plot", "both.png"], "already uses that file"),
        (["--plot", "plan.bmp"], "must end in one of"),
        (["--plot", "absent/plan.png"], "its folder does not exist"),
        (["--replan", "east"], "needs --keep"),
        (["--keep", "absent.json"], "absent.json"),
    ],
)
def test_bad_options_are_refused_before_planning(monkeypatch, options, cause):
    monkeypatch.delattr(Planner, "plan")
    status, text = run("plan", scenario(EAST), *options)
    assert status == 2
    assert cause in text
    assert os.listdir() == ["s.yaml"]


def test_aircraft_are_added_replanned_and_withdrawn_around_those_kept():
    assert run("plan", scenario(EAST))[0] == 0
    east = entries()["east"]
    assert run("plan", scenario(NORTH, EAST), "--keep", "plan.json")[0] == 0
    assert list(entries()) == ["north", "east"]
    assert entries()["east"] == east
    detour = entries()["north"]
    assert detour["length"] > 301
    assert run("validate", "s.yaml", "plan.json", "--flights", "50")[0] == 0

    assert run("plan", scenario(NORTH), "--keep", "plan.json")[0] == 0
    assert entries() == {"north": detour}
    assert run("plan", "s.yaml", "--keep", "plan.json", "--replan", "north")[0] == 0
    assert entries()["north"]["length"] == pytest.approx(300, abs=0.5)
    assert run("plan", "s.yaml", "--keep", "plan.json", "--replan", "west")[0] == 2

    assert run("plan", scenario(NORTH | {"goal": {"x": 0, "y": 50}}), "--keep", "plan.json")[0] == 0
    assert entries()["north"]["length"] == pytest.approx(150, abs=0.5)


def test_a_kept_flight_is_planned_again_when_the_settings_outdate_its_tube(caplog):
    assert run("plan", scenario(EAST))[0] == 0
    calm = entries()["east"]
    windy = scenario(EAST, vehicle={"wind_bound": 0.5})
    assert run("plan", windy, "--keep", "plan.json")[0] == 0
    assert "'east' is planned again" in caplog.text
    assert entries()["east"]["tube"] != calm["tube"]


def test_validate_refuses_bad_input_and_warns_of_an_old_plan(caplog):
    assert run("plan", scenario(EAST))[0] == 0
    Path("cut.json").write_text(Path("plan.json").read_text()[:500])
    for arguments, cause in (
        (["paper", "plan.json"], "plan.json: the plan does not belong to this scenario"),
        (["s.yaml", "absent.json"], "absent.json"),
        (["s.yaml", "cut.json"], "cut.json"),
        (["s.yaml", "plan.json", "--flights", "0"], "flights must be"),
        (["s.yaml", "plan.json", "--flights", "2000000"], "limits.flights"),
        (["s.yaml", "plan.json", "--plot", "plan.json"], "must end in"),
    ):
        status, text = run("validate", *arguments)
        assert status == 2
        assert cause in text
    moved = scenario(EAST | {"goal": {"x": 0, "y": 90}}, NORTH)
    assert run("validate", moved, "plan.json", "--flights", "9")[0] == 0
    assert "differ in the start, goal, departure or holding time of 'east'" in caplog.text
    assert "'north' is not in the plan" in caplog.text


def test_plan_draws_also_when_it_fails():
    status, text = run("plan", scenario(LOST), "--plot", "plan.svg")
    assert status == 1
    assert "Drew plan.svg" in text
    assert "lost: outside_area" in Path("plan.svg").read_text()

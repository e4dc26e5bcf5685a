"""`zono-planner export`."""

import json
import random
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from support.drawn_plans import drawn_flight, drawn_plan
from support.missions import waypoints
from zono_planner.cli.main import main
from zono_planner.plans.plan import Refusal, Status


@pytest.fixture(autouse=True)
def plans(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    drawn_plan().save("one.json")
    refusal = Refusal("c", Status.TRAFFIC, "a is in the way\x1b[2J")
    drawn_plan(drawn_flight(name="a"), drawn_flight([(9, 0)], name="b"), refusal).save("fleet.json")


def export(line):
    return CliRunner().invoke(main, ["export", *line.split()], catch_exceptions=False)


@pytest.mark.parametrize(
    ("name", "mark"),
    [
        ("r.plan", '"fileType": "Plan"'),
        ("r.waypoints", "QGC WPL 110\n"),
        ("r.geojson", '"FeatureCollection"'),
        ("R.KML", "<kml "),
    ],
)
def test_the_ending_sets_the_format(tmp_path, name, mark):
    assert export(f"one.json -o {name}").exit_code == 0
    assert mark in (tmp_path / name).read_text()


def test_the_user_is_told_what_is_not_certified():
    command = [sys.executable, "-m", "zono_planner", "export", "one.json", "-o", "r.plan"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "warning: uas1: the final loiter is not certified" in result.stderr
    assert "so it may leave the tube" in result.stdout
    assert "stray further than the tube, whose median radius is 6.0 m" in result.stderr
    assert "off in height" not in result.stderr


def test_a_climb_is_warned_of_and_its_heights_count_from_home(caplog):
    flight = drawn_flight()
    drawn_plan(replace(flight, altitudes=np.linspace(65, 75, flight.steps + 1))).save("up.json")
    assert "60 to 70 m above home" in export("up.json -o r.plan --home-altitude 5").output
    assert "off in height" in caplog.text


def test_the_route_goes_between_the_take_off_and_the_landing(tmp_path):
    (tmp_path / "own.txt").write_text(waypoints([(22,), (16,), (189,), (21,)]))
    assert "inside own.txt" in export("one.json --into own.txt -o r.plan").output
    items = json.loads((tmp_path / "r.plan").read_text())["mission"]["items"]
    take_off, speed, *route, marker, landing = (item["command"] for item in items)
    assert (take_off, speed, set(route), marker, landing) == (22, 178, {16}, 189, 21)


def test_over_terrain_the_height_of_home_is_asked_for_and_kml_is_above_the_sea(tmp_path, caplog):
    replace(drawn_plan(), elevation=105.0).save("hills.json")
    (tmp_path / "own.txt").write_text(waypoints([(22,), (16,), (189,), (21,)]))
    refused = export("hills.json --into own.txt -o r.plan")
    assert (refused.exit_code, "give --home-altitude -100" in refused.output) == (2, True)
    assert (
        "165 m above" in export("hills.json --into own.txt -o r.plan --home-altitude -100").output
    )
    export("hills.json -o r.plan")
    assert "home is taken to be level with its origin" in caplog.text
    export("hills.json -o r.kml")
    text = (tmp_path / "r.kml").read_text()
    assert ("relativeToGround" in text, "absolute" in text, ",170 " in text) == (False, True, True)


def test_one_aircraft_of_a_fleet_is_chosen_by_name(tmp_path):
    assert "4 mission items for b" in export("fleet.json -o b.plan --aircraft b").output
    assert len(json.loads((tmp_path / "b.plan").read_text())["mission"]["items"]) == 4


def test_a_map_shows_the_whole_fleet_and_names_who_is_missing(tmp_path):
    result = export("fleet.json -o fleet.geojson")
    assert result.exit_code == 0
    assert r"c has no plan: traffic: a is in the way\x1b[2J" in result.output
    features = json.loads((tmp_path / "fleet.geojson").read_text())["features"]
    assert {feature["properties"]["aircraft"] for feature in features} == {"a", "b"}


@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("fleet.json -o old.plan", 2, "Give --aircraft one of a, b, c"),
        ("fleet.json -o old.plan --aircraft d", 2, "no aircraft named 'd'. It has a, b, c"),
        ("fleet.json -o old.plan --aircraft c", 1, "c has no plan: traffic"),
        ("one.json -o r.gpx", 2, "must end in one of .plan, .waypoints, .geojson, .kml"),
        ("absent.json -o old.plan", 2, "absent.json: cannot be read"),
        ("old.plan -o old.plan", 2, "already uses that file"),
        ("one.json -o absent/r.kml", 2, "cannot be written"),
        ("one.json -o r.kml --into old.plan", 2, "are for a .plan or .waypoints"),
        ("one.json -o old.plan --into old.plan", 2, "already uses that file"),
        ("one.json -o r.plan --into old.plan", 2, "old.plan: is not a QGroundControl plan"),
        ("one.json -o r.plan --into absent", 2, "absent: cannot be read"),
        ("one.json -o r.plan --fence", 2, "`guidance: timed`, so an autopilot would leave"),
        ("one.json -o r.plan --home-altitude nan", 2, "--home-altitude must be"),
    ],
)
def test_a_failure_says_why_and_changes_no_file(tmp_path, line, status, message):
    drawn_plan().save("old.plan")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    result = export(line)
    assert result.exit_code == status
    assert message in result.output
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.filterwarnings("error")
def test_a_plan_with_absurd_numbers_is_exported_or_refused(tmp_path):
    drawn_plan(drawn_flight([(3, 0.3)], hold=[(2, 0.3)])).save("small.json")
    rng, statuses = random.Random(0), set()
    for trial in range(80):
        document = json.loads((tmp_path / "small.json").read_text())
        document["origin"]["lat"] = rng.choice([35, 90, -89.9999])
        row = rng.choice(document["aircraft"][0][rng.choice(["states", "inputs"])][-2:])
        row[rng.randrange(len(row))] = rng.choice([0, 2e-6, -1e5, 1e15])
        (tmp_path / "odd.json").write_text(json.dumps(document))
        ending = ("plan", "waypoints", "geojson", "kml")[trial % 4]
        statuses.add(export(f"odd.json -o r.{ending}").exit_code)
    assert statuses == {0, 2}

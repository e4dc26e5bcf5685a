"""The commands of the guides, run in the order in which the pages give them."""

import math
import re
import shlex
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from support.corridors import item, mission
from support.ground import feature, write_zones
from zono_planner import load_plan, load_scenario
from zono_planner.cli.main import main
from zono_planner.formats.exports.mission_files import qgc_plan_text, waypoints_text
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def commands(page):
    """Return the lines of a page that run `zono-planner`, or that prepare its files."""
    pattern = r"^(?:\$ )?((?:zono-planner|cp|echo) .*)"
    return re.findall(pattern, (DOCS / page).read_text(), re.MULTILINE)


def run(line, status=0):
    """Run one line, and return what it prints."""
    program, *arguments = shlex.split(line, comments=True)
    if program != "zono-planner":
        return subprocess.check_output(line, shell=True, text=True)
    result = CliRunner().invoke(main, arguments, catch_exceptions=False)
    assert result.exit_code == status, result.output
    return result.output


def test_the_papers_experiments_pass_at_its_risk():
    shutil.copytree(BUNDLED_SCENARIOS_DIR, "zono_planner/scenarios")
    for line in commands("paper.md"):
        run(line)
    assert load_scenario("copies/paper-fleet.yaml").settings.risk.per == "step"
    assert [len(load_plan(name).flights) for name in ("plan.json", "fleet.json")] == [1, 5]


def test_the_operator_mends_a_mission_plans_another_and_reviews_its_flight():
    pytest.importorskip("viser", reason="viser is not installed (the `view` extra)")
    pytest.importorskip("pymavlink", reason="pymavlink is not installed (the `mavlink` extra)")
    sheds = [feature((x, x, x + 10, x + 10), height=5) for x in (-1500, 1490)]
    write_zones(Path("city.geojson"), feature((-20, -20, 20, 20), height=120), *sheds)
    shutil.copy(BUNDLED_SCENARIOS_DIR / "nominal.alm", "sky.alm")
    Path("plane.param").write_text("AIRSPEED_CRUISE,18\nROLL_LIMIT_DEG,45\n")
    through = mission(item(84, -800, 0, 40), item(16, -500, 0), item(16, 500, 0), item(85, 700, 0))
    Path("delivery.waypoints").write_text(waypoints_text(through))
    new, check, mend, plan, export, check_route, review = commands("autopilot.md")

    run(new)
    assert "UNSAFE" in run(check, status=1)
    run(mend)
    run("zono-planner check mended.waypoints city.yaml")

    run(plan)
    (flight,) = load_plan("plan.json").flights
    Path("field.plan").write_text(qgc_plan_text(take_off_and_landing(flight)))
    run(export)
    run(check_route)

    Path("flight.tlog").write_bytes(log_along(flight))
    assert "stayed in its tube" in run(review)


def take_off_and_landing(flight):
    """Return a vertical take-off 200 m behind a flight's start, and a landing beyond its goal."""
    (*start, first_course), (*goal, last_course) = flight.states[[0, -1]]
    behind = start - 200 * np.array([math.cos(first_course), math.sin(first_course)])
    beyond = goal + 200 * np.array([math.cos(last_course), math.sin(last_course)])
    return mission(item(84, *behind, 65), item(16, *goal, 65), item(85, *beyond, 0), home=behind)


def log_along(flight):
    """Return a telemetry log that has one position at each station of a flight."""
    from support.tlogs import mavlink, tlog

    places = load_scenario("city.yaml").city.frame.to_lon_lat(flight.states[:, :2])
    messages = []
    for step, (lon, lat) in enumerate(np.round(1e7 * places).astype(int).tolist()):
        ms, mm = 1000 + 200 * step, round(1000 * flight.altitudes[step])
        position = mavlink.MAVLink_global_position_int_message(ms, lat, lon, mm, mm, 0, 0, 0, 0)
        messages.append((ms / 1000, position))
    return tlog(messages)

import json
import os
import pty
import subprocess
import sys
from contextlib import suppress

import numpy as np
import pytest
from click.testing import CliRunner
from pyproj import Transformer

from support.towers import tower_keys, written
from zono_planner import load_plan, load_scenario
from zono_planner.cli.main import main
from zono_planner.corridor.fix_bound import FixErrorBound


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(*arguments):
    return CliRunner().invoke(main, arguments, catch_exceptions=False)


def test_coverage_has_a_band_for_each_level_in_the_right_place_on_earth(tmp_path):
    rasterio = pytest.importorskip("rasterio")
    keys = tower_keys(tmp_path, [((100, 40, 160, 100), 120)], aircraft=(), levels=[150, 60])
    source = written(tmp_path, keys | {"area": [-200, -100, 400, 300]})
    report = json.loads(run("coverage", source, "-o", "c.tif", "--plot", "c.svg", "--json").stdout)
    low, high = report["levels"]
    assert (low["altitude"], high["share_free"]) == (60, 1)
    assert low["share_free"] == pytest.approx(1 - 60 * 60 / (600 * 400))
    assert low["percentile_90"] > high["percentile_90"]
    assert "150 m altitude" in (tmp_path / "c.svg").read_text()

    scenario = load_scenario(source)
    places = np.array([(132.5, 72.5), (132.5, 32.5), (-152.5, 252.5)])
    with rasterio.open("c.tif") as file:
        project = Transformer.from_crs("EPSG:4326", file.crs, always_xy=True)
        x, y = project.transform(*scenario.city.frame.to_lon_lat(places).T)
        low, high = np.array(list(file.sample(zip(x, y, strict=True)))).T
        assert np.isnan(file.nodata)
    assert np.isnan(low[0])
    assert low[1:] == pytest.approx(FixErrorBound(scenario).radii(places[1:], 60), rel=1e-5)
    assert high == pytest.approx(FixErrorBound(scenario).radii(places, 150), rel=1e-5)


def test_within_keeps_the_time_with_the_thinnest_tube_and_the_plan_validates(tmp_path):
    source = written(tmp_path, tower_keys(tmp_path, [((-30, -20, 30, 100), 200)]))
    report = json.loads(run("plan", source, "--within", "0.5", "--json").stdout)
    times = report["times"]
    assert [entry["delay"] for entry in times] == list(range(0, 1801, 300))
    assert times[-1]["time"] == "2024-06-01T12:30:00Z"
    (best,) = (entry for entry in times if entry["best"])
    widths = [entry["greatest_width"] for entry in times]
    assert best["greatest_width"] < min(widths) + 0.1 < max(widths)
    assert load_plan("plan.json").flights[0].departure == best["delay"]
    assert run("validate", source, "plan.json", "--flights", "50").exit_code == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("plan --within nan", "--within"),
        ("plan --within -1", "--within"),
        ("coverage paper --cell 0.01", "a cell must be at least 0.5 m"),
        ("coverage paper --cell nan", "a cell must"),
        ("coverage paper -o c.png", ".tif"),
        ("coverage paper --plot c.gif", ".png"),
    ],
)
def test_bad_options_are_refused_before_anything_is_written(arguments, cause, tmp_path):
    result = run(*arguments.split())
    assert (result.exit_code, list(tmp_path.iterdir())) == (2, [])
    assert cause in result.output


def test_progress_moves_on_a_terminal_even_when_the_work_reports_nothing():
    code = (
        "from zono_planner.cli.progress import progress_bar\nwith progress_bar('Planning'): input()"
    )
    terminal, device = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    arguments = [sys.executable, "-c", code]
    with subprocess.Popen(
        arguments, stdin=subprocess.PIPE, stderr=device, env=environment
    ) as child:
        os.close(device)
        shown = b""
        with suppress(OSError):
            while len(set(shown.split(b"\r"))) < 5 and child.poll() is None:
                shown += os.read(terminal, 4096)
        child.communicate(b"\n")
    os.close(terminal)
    assert shown.count(b"Planning") >= 3

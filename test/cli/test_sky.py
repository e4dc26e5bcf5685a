import json

import numpy as np
import pytest
from click.testing import CliRunner
from matplotlib.image import imread

from support.gnss_files import navigation
from support.skies import NOW, broadcast, broadcast_sky
from zono_planner.cli.main import main


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "sky.rnx").write_text(navigation(broadcast("GEC")))
    usual = ["sky", "sky.rnx", "--time", "2022-02-17 18:00", "--lat", "-33.9", "--lon", "-70.6"]
    return lambda *more: CliRunner().invoke(main, [*usual, *more])


def test_json_holds_the_positions_at_the_instant(run):
    rows, sky = json.loads(run("--json", "--mask", "-90").stdout), broadcast_sky("GEC")
    assert list(rows[0]) == ["satellite", "azimuth_deg", "elevation_deg", "ecef"]
    np.testing.assert_allclose([row["ecef"] for row in rows], sky.positions(NOW), atol=0.01)
    assert json.loads(run("--json").stdout) == [row for row in rows if row["elevation_deg"] >= 10]


def test_the_table_and_the_plot(run):
    rows, table = json.loads(run("--json").stdout), run("--plot", "sky.png").stdout.splitlines()
    assert table[0].startswith(f"{len(rows)} satellites above 10°")
    assert [line.split()[0] for line in table[2:]] == [row["satellite"] for row in rows]
    assert imread("sky.png").std() > 0.05


@pytest.mark.parametrize(
    ("option", "value", "cause"),
    [
        ("--lat", "139", "--lat must be from -90 to 90"),
        ("--lon", "nan", "--lon must be"),
        ("--mask", "nan", "--mask must be"),
        ("--time", "tomorrow", "--time: 'tomorrow' is not a time"),
        ("--time", "2022-03-01", "it covers 2022-02-17"),
        ("--plot", "sky.txt", "must end in"),
        ("--plot", "sky.gif", "still picture"),
    ],
)
def test_bad_input(run, option, value, cause):
    result = run(option, value)
    assert result.exit_code == 2
    assert cause in result.output

import json
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from support.problems import planned
from support.ublox import rawx
from zono_planner import load_plan
from zono_planner.cli.main import main
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def plan(*arguments, **gnss):
    keys = yaml.safe_load((BUNDLED_SCENARIOS_DIR / "paper.yaml").read_text())
    keys["map"]["file"] = str(BUNDLED_SCENARIOS_DIR / keys["map"]["file"])
    keys["gnss"] |= {"file": str(BUNDLED_SCENARIOS_DIR / keys["gnss"]["file"])} | gnss
    Path("s.yaml").write_text(yaml.safe_dump(keys))
    return CliRunner().invoke(main, ["plan", "s.yaml", *arguments], catch_exceptions=False)


def test_plan_names_the_needed_satellites_and_keeps_no_flight_without_a_spare(caplog):
    printed = plan("--json").stdout  # Before version 8.2, click's runner mixes stderr into it.
    summary, _ = json.JSONDecoder().raw_decode(printed, printed.index("{"))
    needed = summary["aircraft"][0]["needed_satellites"]
    assert f"unsafe without {' or '.join(needed)}\n" in plan().stdout
    assert "safe with any one lost" in plan("--keep", "plan.json", spare_satellites=1).stdout
    assert caplog.text.count("no satellite to spare") == 1
    plan("--keep", "plan.json", spare_satellites=1)
    assert caplog.text.count("planned again") == 1


def test_a_list_of_tracked_satellites_as_people_type_it(caplog):
    _, *names = planned()[1].flights[0].satellites
    typed = ", ".join(f"g{int(name[1:])}" for name in names)
    assert plan("--tracked", f"{typed} E11").exit_code == 0
    assert load_plan("plan.json").flights[0].satellites == tuple(names)
    assert "sky lacks E11" in caplog.text
    assert (
        CliRunner().invoke(main, ["validate", "s.yaml", "plan.json", "--flights=50"]).exit_code == 0
    )


def test_a_log_gives_the_satellites_that_are_steady_and_strong_at_its_end():
    pytest.importorskip("pyubx2", reason="pyubx2 is not installed (the `ublox` extra)")
    fickle, late, *steady = planned()[1].flights[0].satellites
    heard = ([*steady, *[fickle] * (k % 3 > 0), *[late] * (k > 40)] for k in range(60))
    epochs = (rawx(1.4e9 + k, dict.fromkeys(names, 2e7)) for k, names in enumerate(heard))
    Path("log.ubx").write_bytes(b"".join(epochs))
    assert plan("--tracked", "log.ubx").exit_code == 0
    assert load_plan("plan.json").flights[0].satellites == (late, *steady)
    for result, cause in (
        (plan("--tracked", "log.ubx", min_cn0=45), "none of the tracked"),
        (plan("--tracked", "log.ubx", "-o", "log.ubx"), "already uses"),
        (plan("--tracked", "absent.ubx"), "cannot be read"),
    ):
        assert (result.exit_code, cause in result.output) == (2, True)

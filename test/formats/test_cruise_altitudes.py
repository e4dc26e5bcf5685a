"""Levels that a scenario over terrain leaves unset."""

import pytest

from support.ground import cone, write_model
from zono_planner import Planner, load_scenario
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR


def ridge(tmp_path, more):
    write_model(tmp_path / "ridge.tif", lambda x, y: cone(40, 0, 0, 0.08)(x, 0 * y), half=1000)
    (tmp_path / "ridge.yaml").write_text(
        "origin: {lat: 40.11, lon: -88.23}\n"
        "area: [-750, -150, 750, 150]\n"
        "altitude: 10\n"
        "terrain: {file: ridge.tif, ceiling: 120, horizon: 0}\n"
        f"gnss: {{file: {BUNDLED_SCENARIOS_DIR}/nominal.alm, time: 2024-06-01T12:00:00Z}}\n"
        f"aircraft: [{{start: {{x: -700, y: 0, yaw_deg: 0}}, goal: {{x: 700, y: 0}}}}]\n{more}"
    )
    return load_scenario(tmp_path / "ridge.yaml")


@pytest.mark.parametrize("guidance", ["path", "autopilot"])
def test_they_lead_over_a_ridge(tmp_path, guidance):
    scenario = ridge(tmp_path, f"guidance: {guidance}\nsearch: {{time_budget: 600}}")
    assert scenario.settings.levels == (10, 30, 50, 70, 90, 110)
    [flight] = Planner(scenario).plan().flights
    assert flight.altitudes[abs(flight.states[:, 0]).argmin()] >= 35


def test_stated_levels_and_timed_guidance_are_left_alone(tmp_path):
    assert ridge(tmp_path, "").settings.levels is None
    assert ridge(tmp_path, "guidance: path\nlevels: [77]").settings.levels == (77,)

import math

import numpy as np
import pytest

from support.ground import cone, write_model
from support.towers import TOWER, tower_keys, written
from zono_planner import InputError, load_scenario
from zono_planner.plots.shapes.city import city_shapes
from zono_planner.viewer.editing import EditedScenario
from zono_planner.viewer.picking import picked_point


def reloaded(edited, folder):
    (folder / "elsewhere").mkdir()
    (folder / "elsewhere/saved.yaml").write_text(edited.text())
    return load_scenario(folder / "elsewhere/saved.yaml")


def test_the_saved_file_gives_the_scenario_that_was_planned(tmp_path):
    edited = EditedScenario.load("paper-fleet").with_route_point(1, "via", 10.4, -20)
    edited = edited.with_heading(1, 135).with_altitude(1, 82.5)
    edited = edited.with_changes(0, {"wind.gust": 0.5, "gnss.time": "2024-06-01T15:30:00Z"})
    scenario, saved = edited.scenario, reloaded(edited, tmp_path)
    assert (saved.settings, saved.aircraft) == (scenario.settings, scenario.aircraft)
    assert (saved.settings.altitude, saved.time.hour) == (82.5, 15)
    assert [(stop.x, stop.y) for stop in saved.aircraft[1].via] == [(10, -20)]
    assert saved.aircraft[1].start.yaw == pytest.approx(-math.pi / 4)
    assert saved.aircraft[0] == load_scenario("paper-fleet").aircraft[0]


@pytest.mark.parametrize("changes", [{"gnss.time": "noon"}, {"levels": ["x"]}, {"altitude": -5}])
def test_a_bad_value_is_refused_by_its_key(changes):
    with pytest.raises(InputError, match=next(iter(changes))):
        EditedScenario.load("paper").with_changes(0, changes)


def test_an_empty_scenario_takes_a_start_and_a_goal_above_their_own_ground(tmp_path):
    terrain = {"file": write_model(tmp_path / "a.tif", cone(100, 300, 0)), "ceiling": 120}
    edited = EditedScenario.load(
        written(tmp_path, tower_keys(tmp_path, aircraft=(), terrain=terrain))
    )
    assert edited.missing_start_or_goal() == "start"
    edited = edited.with_route_point(0, "start", 0, -300)
    assert (edited.missing_start_or_goal(), edited.scenario.aircraft) == ("goal", ())
    (aircraft,) = reloaded(edited.with_route_point(0, "goal", 300, 0), tmp_path).aircraft
    assert aircraft.start.yaw == pytest.approx(math.pi / 4)
    assert (aircraft.start.altitude, aircraft.goal.altitude) == pytest.approx((75, 175), abs=6)


def test_a_click_lands_on_the_first_thing_that_it_meets(tmp_path):
    scenario = load_scenario(written(tmp_path, tower_keys(tmp_path)))
    shapes = city_shapes(scenario.city, scenario.settings, scenario.settings.area, 65)
    eye = np.array([0, -500.0, 600])

    def picked(*target):
        return picked_point(shapes, eye, np.subtract(target, eye) / math.dist(target, eye))

    assert picked(200, 0, 0) == pytest.approx((200, 0))
    assert picked(10, 70, 120) == pytest.approx((10, 70))
    assert picked(10, TOWER[1], 50) == pytest.approx((10, TOWER[1] + 3), abs=0.01)
    assert picked(0, 0, 700) is None

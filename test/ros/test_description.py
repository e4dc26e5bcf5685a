from dataclasses import replace

import pytest

from zono_planner import InputError, load_scenario
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.schemas import EKF, PLANNER


def configuration(schema, spec):
    return schema.configuration({k: v for k, v in spec.parameters.items() if k != "use_sim_time"})


def test_the_planner_gets_the_whole_scenario_but_its_files():
    scenario = load_scenario("paper-fleet")
    settings = scenario.settings
    config = configuration(PLANNER, ScenarioNodes.of("paper-fleet").ground_station()[1])
    files = {"map": replace(settings.map, file=None), "gnss": replace(settings.gnss, file=None)}
    assert config.settings == replace(settings, **files)
    assert config.origin == scenario.city.frame.origin
    missions = [(name, m.start, m.goal, m.departure) for name, m in config.fleet.items()]
    assert missions == [(a.name, a.start, a.goal, a.departure) for a in scenario.aircraft]


def test_a_real_ground_station_takes_its_time_and_goals_from_outside():
    config = configuration(
        PLANNER, ScenarioNodes.of("paper").without_starts_and_goals().ground_station()[1]
    )
    assert (config.settings.gnss.time, config.fleet["uas1"].goal) == (None, None)


def test_the_bridge_starts_only_with_a_connection():
    system = ScenarioNodes.of("paper-fleet")
    ekf, controller = system.onboard("uas2")
    assert (ekf.namespace, controller.namespace) == ("uas2", "uas2")
    assert not configuration(EKF, ekf).node_parameters.lockstep
    *_, bridge = system.onboard("uas2", {"connection": "udpin:127.0.0.1:1", "odometry": "true"})
    assert (bridge.executable, bridge.parameters["odometry"]) == ("mavlink_node", True)
    with pytest.raises(InputError, match="'uas9' is not one of uas1"):
        system.onboard("uas9")


def test_a_receiver_gets_the_step_and_leaves_the_fleets_sky_to_the_ground():
    *_, driver = ScenarioNodes.of("paper").onboard("uas1", receiver="/dev/ttyACM0")
    assert (driver.executable, driver.namespace) == ("receiver_node", "uas1")
    wanted = {"receiver": "/dev/ttyACM0", "model.dt": 0.2, "share_ephemeris": False}
    assert wanted.items() <= driver.parameters.items()


def test_in_open_country_the_nodes_get_the_area_around_the_aircraft(tmp_path):
    almanac = BUNDLED_SCENARIOS_DIR / "nominal.alm"
    (tmp_path / "open.yaml").write_text(
        f"origin: {{lat: 40, lon: -88}}\ngnss: {{file: '{almanac}', time: 2024-06-01}}\n"
        "aircraft: [{name: far, start: {x: 5000, y: 0, yaw_deg: 0}, goal: {x: 5200, y: 0}}]"
    )
    west, _, east, _ = ScenarioNodes.of(str(tmp_path / "open.yaml")).values["area"]
    assert 0 < west < 5000 < 5200 < east


def test_a_preset_reaches_the_nodes_as_a_preset(tmp_path):
    almanac = BUNDLED_SCENARIOS_DIR / "nominal.alm"
    (tmp_path / "field.yaml").write_text(
        "preset: field\norigin: {lat: 40, lon: -88}\narea: [0, 0, 900, 900]\nvehicle: {speed: 15}\n"
        f"gnss: {{file: '{almanac}', time: 2024-06-01, range_rate_variance: null}}\n"
    )
    settings = load_scenario(tmp_path / "field.yaml").settings
    planner = ScenarioNodes.of(str(tmp_path / "field.yaml")).ground_station()[1]
    assert "vehicle.turn_lag" not in planner.parameters
    expected = replace(settings, gnss=replace(settings.gnss, file=None))
    assert configuration(PLANNER, planner).settings == expected

from dataclasses import replace

import numpy as np
import pytest

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from visualization_msgs.msg import Marker

from support.ground import feature, grounded, layer, write_model, write_zones
from support.problems import aircraft, among
from zono_planner import Planner
from zono_planner.plans.scheduled_flight import ScheduledFlight
from zono_planner.ros.messages.markers import refusal_markers, tube_markers
from zono_planner.ros.messages.scenery import city_markers


def points_by_name(array):
    return {m.ns: np.array([(p.x, p.y, p.z) for p in m.points]) for m in array.markers}


def test_buildings_and_zones_stand_on_the_ground(tmp_path):
    scenario = grounded(
        among(((200, 0, 220, 20), 60), ((-220, 0, -200, 20), 60)),
        terrain={"file": write_model(tmp_path / "a.tif", lambda x, y: 200 + 0.1 * x, pixel=5)},
        airspace={
            "fence": write_zones(tmp_path / "fence", feature((-400, -400, 400, 400))),
            "keep_out": write_zones(tmp_path / "zones", feature((0, 0, 300, 99), layer(20, 40))),
        },
    )
    drawn = points_by_name(city_markers(scenario.city, scenario.settings))
    above = {name: p[:, 2] - 0.1 * p[:, 0] for name, p in drawn.items() if len(p)}
    for name, span in {"ground": (0, 0), "obstacles": (0, 62), "no-fly zones": (20, 40)}.items():
        assert (above[name].min(), above[name].max()) == pytest.approx(span, abs=2)
    assert drawn["obstacles"][:, 0].min() == 200
    assert drawn["lower buildings"][:, 0].max() == -200
    assert np.abs(drawn["fence"][:, :2]).max(axis=1) == pytest.approx(400, abs=0.1)


def test_the_tube_climbs_and_the_noses_point_into_the_wind():
    scenario = among(wind={"speed": 4, "from_deg": 0})
    plan = Planner(scenario).plan(aircraft((-200, 0, 0), (200, 0, 0)))
    flight = replace(plan.flights[0], altitudes=80 + 0.1 * plan.flights[0].states[:, 0])
    drawn = points_by_name(
        tube_markers(ScheduledFlight(replace(plan, aircraft=(flight,))), "#000000")
    )
    for name in ("route", "zonotopes"):
        assert drawn[name][:, 2] == pytest.approx(80 + 0.1 * drawn[name][:, 0], abs=1.6)
    assert drawn["crab"][:, 2] == pytest.approx(85 + 0.1 * drawn["crab"][:, 0], abs=1.6)
    flight_edges = flight.tube[:, :, 1].min(), flight.tube[:, :, 1].max()
    assert (drawn["tube"][:, 1].min(), drawn["tube"][:, 1].max()) == pytest.approx(
        flight_edges, abs=0.1
    )
    assert drawn["goal"].mean(axis=0) == pytest.approx((200, 0, 100), abs=0.1)
    tail, head = drawn["wind"]
    assert head - tail == pytest.approx((0, -60, 0), abs=0.1)
    east, north, _ = (drawn["crab"][::6] - drawn["crab"][2::6]).T
    assert np.arctan2(north, east) == pytest.approx(np.arcsin(4 / 15), abs=0.02)


def test_a_refusal_shows_its_best_attempt_and_its_place_until_it_is_cleared():
    scenario = among(((-20, -600, 20, -6), 200), ((-20, 6, 20, 600), 200))
    [refusal] = Planner(scenario).plan(aircraft((-200, 0, 0), (200, 0, 0))).aircraft
    drawn = points_by_name(refusal_markers(refusal))
    assert drawn["best attempt"][0] == pytest.approx((-200, 0, 65))
    assert drawn["mark post"][0] == pytest.approx((0, 0, 65), abs=40)
    assert [marker.action for marker in refusal_markers(None).markers] == [Marker.DELETEALL]

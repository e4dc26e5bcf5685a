"""Flights through cities that are read straight from their OSM files."""

import pytest
import shapely

from zono_planner import Planner, load_scenario, validate

SCENARIO = """
map: {{file: "{data}/maps/{name}", default_height: 15}}
gnss: {{file: "{data}/gnss/almanac.yuma.week0149.405504.txt", time: 2022-02-17 18:00}}
graph: {{spacing: 50}}
"""
CITIES = {
    "chicago_loop_buildings.osm": """
origin: {lat: 41.881, lon: -87.629}
area: [-950, -750, 450, 350]
altitude: 150
aircraft: [{start: {x: -900, y: -700, yaw_deg: 45}, goal: {x: 400, y: 150}}]
""",
    "london_canary_wharf.osm": """
origin: {lat: 51.5044, lon: -0.0201}
area: [-700, -200, 700, 200]
altitude: 120
aircraft: [{start: {x: -600, y: 0, heading_deg: 90}, goal: {lat: 51.5044, lon: -0.0115}}]
""",
}


@pytest.mark.parametrize("name", CITIES)
def test_a_flight_between_the_towers_is_planned_and_validated(shared, tmp_path, name):
    path = tmp_path / "city.yaml"
    path.write_text(SCENARIO.format(data=shared / "data", name=name) + CITIES[name])
    scenario = load_scenario(path)
    plan = Planner(scenario).plan()
    [flight] = plan.flights

    towers = shapely.union_all(scenario.city.footprints[scenario.city.obstacles(scenario.settings)])
    assert towers.intersects(shapely.LineString(flight.states[[0, -1], :2]))
    assert not shapely.intersects(towers, shapely.polygons(flight.tube)).any()
    for bias in ("traced", "worst"):
        report = validate(scenario, plan, flights=100, bias=bias)
        assert report.passed
        assert report.aircraft[0].collisions == 0

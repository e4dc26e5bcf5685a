import json
import math
from dataclasses import replace

import numpy as np
import pytest
import shapely

from support.problems import aircraft, among, hulls, planned
from zono_planner import Planner
from zono_planner.plots.foxglove import foxglove_layout
from zono_planner.plots.scene import Scene, headings_of
from zono_planner.plots.shapes.camera import camera_for
from zono_planner.plots.shapes.city import city_shapes
from zono_planner.plots.shapes.flights import flight_shapes
from zono_planner.plots.shapes.motion import Playback
from zono_planner.plots.shapes.signals import SkyTracer


def by_name(shapes):
    return {shape.name: shape for shape in shapes}


def from_above(triangles):
    flat = shapely.polygons(triangles[..., :2])
    return shapely.union_all(flat[shapely.area(flat) > 1e-9])


def test_the_filled_tube_is_the_certified_one():
    (flight,) = planned()[1].flights
    drawn = by_name(flight_shapes(flight, "#000000", 5.0))["tube"].triangles
    certified = shapely.union_all(hulls(flight))
    assert from_above(drawn).symmetric_difference(certified).area < 0.05 * certified.area
    assert (drawn[..., 2].min(), drawn[..., 2].max()) == (60, 70)


def test_a_building_is_closed_faces_outwards_and_keeps_its_courtyard():
    courtyard = shapely.box(0, 0, 100, 100) - shapely.box(20, 20, 80, 80)
    scenario = among((courtyard, 90))
    shapes = city_shapes(scenario.city, scenario.settings, scenario.settings.area, 65)
    triangles = by_name(shapes)["obstacles"].triangles
    assert from_above(triangles).equals(courtyard)
    signed_volume = np.linalg.det(triangles).sum() / 6
    assert signed_volume == pytest.approx(90 * courtyard.area)


def test_rays_end_on_the_wall_that_blocks_or_reflects_them():
    tracer = SkyTracer(among(((20, -300, 60, 300), 200)))
    rays = by_name(tracer.shapes(np.array([0, 0, 65.0]), 0.0))
    assert min(len(shape.ends) for shape in rays.values()) > 0
    assert rays["blocked"].ends[:, 1, 0] == pytest.approx(20)
    assert rays["reflected"].ends[..., 0].max() == pytest.approx(20)


def test_a_station_is_flown_by_its_interval_of_time_with_the_nose_into_the_wind():
    scenario, plan = planned()
    (timed,) = plan.flights
    rows = np.arange(timed.steps + 1)
    flight = replace(
        timed,
        times=np.column_stack([100 + 0.25 * rows, 100 + 0.75 * rows]),
        settings={"guidance": "path"},
        winds=np.tile([0.0, -5.0], (len(rows), 1)),
    )
    playback = Playback(Scene(scenario, replace(plan, aircraft=(flight,))))
    assert (playback.first_s, playback.shapes(50.0)) == (100, [])
    stretch = by_name(playback.shapes(130.0))["possible progress"].ends
    assert stretch[[0, -1], [0, 1], :2] == pytest.approx(flight.states[[40, 120], :2])
    velocities = flight.rates[:, 0] * np.exp(1j * headings_of(flight)) - 5j
    assert np.angle(velocities * np.exp(-1j * flight.states[:, 2])) == pytest.approx(0, abs=1e-9)


def test_the_foxglove_layout_holds_every_tube():
    scenario, plan = planned("paper-fleet")
    (panel,) = json.loads(foxglove_layout(Scene(scenario, plan)))["configById"].values()
    assert {"/city", "/uas1/tube", "/uas5/aircraft"} <= set(panel["topics"])
    camera, tilt = panel["cameraState"], math.radians(panel["cameraState"]["phi"])
    backwards = np.array([0, -math.sin(tilt), math.cos(tilt)])
    axes = np.array([(1, 0, 0), np.cross(backwards, (1, 0, 0)), -backwards])
    corners = np.vstack([flight.tube.reshape(-1, 2) for flight in plan.flights])
    eye = camera["targetOffset"] + camera["distance"] * backwards
    right, up, ahead = axes @ (np.insert(corners, 2, 65, axis=1) - eye).T
    widest = np.degrees(np.arctan(np.abs([right, up]) / ahead)).max()
    assert 0.6 * camera["fovy"] / 2 < widest < camera["fovy"] / 2


def test_the_first_view_looks_down_more_steeply_where_a_tower_would_hide_the_route():
    def pitch_deg(south, north):
        scenario = among(((-100, south, 100, north), 150))
        plan = Planner(scenario).plan(aircraft((-200, 0, 0), (200, 0, 0)))
        return math.degrees(camera_for(Scene(scenario, plan)).pitch)

    assert pitch_deg(40, 80) < 60 < math.degrees(math.atan2(150 - 65, 40)) < pitch_deg(-80, -40)

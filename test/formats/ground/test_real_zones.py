"""Routes at the zones of published files, checked against a reading that shares no code.

Each oracle takes one zone's corners straight from the file, and projects them with PROJ.
"""

import json
import math
import re
import zipfile

import numpy as np
import pytest
import shapely
import yaml
from pyproj import Transformer

from support.problems import hulls
from zono_planner import Planner, load_scenario
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR


def member(*keys):
    def corners(path):
        value = json.loads(path.read_text("utf-8"))
        for key in keys:
            value = value[key]
        return np.array(value, dtype=float)[..., :2]

    return corners


def ring_of(index):
    return member("features", index, "geometry", "coordinates", 0)


def volume_of(key, index):
    return member(key, index, "geometry", 0, "horizontalProjection", "coordinates", 0)


def heliport(path):
    text = zipfile.ZipFile(path).read("doc.kml").decode()
    tuples = re.search(r"Heliporto de Baltar</name>.*?<coordinates>(.*?)<", text, re.DOTALL)[1]
    return np.array([item.split(",")[:2] for item in tuples.split()], dtype=float)


def plan_exclusion(path):
    return member("geoFence", "polygons", 0, "polygon")(path)[:, ::-1]


def item_exclusion(path):
    rows = np.loadtxt(path, skiprows=1)
    return rows[rows[:, 3] == 5002][:, [9, 8]]


def local_polygon(corners, centre, radius):
    plane = Transformer.from_pipeline(
        f"+proj=aeqd +lon_0={centre[0]} +lat_0={centre[1]} +ellps=WGS84"
    )
    if radius:
        return shapely.Point(plane.transform(*corners)).buffer(radius, quad_segs=256)
    dense = shapely.get_coordinates(shapely.Polygon(corners).segmentize(1e-3))
    return shapely.Polygon(np.column_stack(plane.transform(*dense.T)))


def flight_near(path, key, centre, start, goal, altitude, tmp_path):
    yaw_deg = math.degrees(math.atan2(goal["y"] - start["y"], goal["x"] - start["x"]))
    scenario = {
        "origin": {"lon": float(centre[0]), "lat": float(centre[1])},
        "area": [-900, -900, 900, 900],
        "altitude": altitude,
        "gnss": {
            "file": str(BUNDLED_SCENARIOS_DIR / "nominal.alm"),
            "time": "2019-06-01T12:00:00Z",
        },
        "airspace": {key: str(path)},
        "aircraft": [{"start": start | {"yaw_deg": yaw_deg}, "goal": goal}],
    }
    (file := tmp_path / "scenario.yaml").write_text(yaml.safe_dump(scenario))
    return Planner(load_scenario(file)).plan().aircraft[0]


def crossing(zone):
    """Return two places outside a zone whose straight line cuts it near the origin."""
    inward = np.array(zone.intersection(shapely.Point(0, 0).buffer(200)).centroid.coords[0])
    inward /= np.linalg.norm(inward)
    along = inward[::-1] * (1, -1)
    for depth in (30, 10, 0, -5):
        ends = [depth * inward + side * 750 * along for side in (-1, 1)]
        if shapely.distance(zone, shapely.points(ends)).min() > 25:
            break
    return [{"x": float(x), "y": float(y)} for x, y in ends]


@pytest.mark.parametrize(
    ("name", "corners", "radius", "closed_at", "open_at"),
    [
        ("dronezoner-dk.json", ring_of(0), 0, 65, None),
        ("eans-ee.json", ring_of(0), 0, 65, None),
        ("ed269-ch.json", volume_of("features", 2), 0, 110, 130),
        ("interuss_ed269.json", volume_of("UASZoneList", 0), 0, 500, None),
        ("ed318_che.json", ring_of(0), 0, 65, 50),
        (
            "ed318_Example_GeoZone_2_Layers.json",
            member("features", 0, "geometry", "geometries", 0, "coordinates", 0),
            0,
            65,
            160,
        ),
        (
            "ed318_Example_GeoZone_Circle.json",
            member("features", 0, "geometry", "coordinates"),
            3500,
            65,
            40,
        ),
        ("faa-uasfm.json", ring_of(1), 0, 65, 50),
        ("portugal.kmz", heliport, 0, 110, 130),
        ("px4_geofence_avoid.plan", plan_exclusion, 0, 65, None),
        ("rover-path-planning-fence.txt", item_exclusion, 0, 65, None),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_route_keeps_out_of_a_zone_only_between_its_limits(
    shared, tmp_path, name, corners, radius, closed_at, open_at
):
    path = shared / "data/zones" / name
    corners = corners(path)
    centre = np.add(corners, (0, radius / 111_230)) if radius else corners[np.argmin(corners[:, 0])]
    zone = local_polygon(corners, centre, radius)
    start, goal = crossing(zone)
    around = flight_near(path, "keep_out", centre, start, goal, closed_at, tmp_path)
    assert 0.9 < shapely.distance(zone, hulls(around)).min() < 60
    if open_at:
        through = flight_near(path, "keep_out", centre, start, goal, open_at, tmp_path)
        assert shapely.intersects(zone, hulls(through)).any()


def test_a_route_stays_inside_a_list_of_fence_points(shared, tmp_path):
    path = shared / "data/zones/CMAC-fence.txt"
    centre, *corners = np.loadtxt(path)[:, ::-1]
    fence = local_polygon(corners, centre, 0)
    start = {"x": -600, "y": 0}
    for east, is_inside in ((150, True), (260, False)):
        assert fence.contains(shapely.Point(east, 0)) == is_inside
        flight = flight_near(path, "fence", centre, start, {"x": east, "y": 0}, 65, tmp_path)
        assert (flight.status == "ok") == is_inside
        assert not is_inside or fence.covers(hulls(flight)).all()

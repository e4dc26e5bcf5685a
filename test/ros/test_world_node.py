import gzip
from dataclasses import asdict, astuple

import numpy as np
import pytest
import shapely

pytest.importorskip("rclpy", reason="rclpy is not installed (the `ros` extra)")

from std_msgs.msg import String
from visualization_msgs.msg import Marker, MarkerArray

from support.gnss_files import navigation
from support.ground import cone, feature, layer, write_model, write_zones
from support.problems import paper
from support.ros_system import ALMANAC, ORIGIN, ZERO, geojson
from support.skies import WHEN, broadcast, broadcast_sky
from zono_planner.formats.ground import with_terrain_and_zones
from zono_planner.formats.maps import read_map
from zono_planner.formats.skies import read_sky
from zono_planner.plans.scheduled_flight import nanoseconds
from zono_planner.ros.configuration import Schema
from zono_planner.ros.launching.processes import NodeSpec
from zono_planner.ros.node import ERROR, LATCHED, Node
from zono_planner.ros.nodes.world_node import WorldNode
from zono_planner.ros.schemas import WorldNodeSettings
from zono_planner.ros.topics.world_input import WorldInput
from zono_planner.timescales import gps_seconds, parse_utc

PLACED = {f"origin.{key}": value for key, value in ORIGIN.items()}


class Listener(Node):
    def __init__(self, time=ZERO, **options):
        super().__init__(Schema("listener", WorldNodeSettings, ("terrain",)), **options)
        self.world = WorldInput(self, lambda: None, lambda: time, lambda: None)


@pytest.mark.parametrize(
    ("name", "settings"),
    [
        ("chicago_loop_buildings.osm", {}),
        ("atlanta_downtown.geojson", {"map.default_height": 12}),
        ("rotterdam_subset.city.json", {"map.crs": "EPSG:28992"}),
        ("depot.yaml", PLACED),
    ],
)
def test_a_map_through_the_topic_is_the_map_in_the_file(ros, shared, name, settings):
    path = shared / "data" / "maps" / name
    config = ros.add(WorldNode, {"map.file": str(path), **settings}).config
    world = ros.add(Listener).world
    city = ros.wait(lambda: world.city)
    expected = read_map(path, config.settings.map, config.origin, config.settings.limits).city
    assert city.frame.origin == expected.frame.origin
    np.testing.assert_allclose(city.bounds, expected.bounds)
    np.testing.assert_array_equal(city.heights, expected.heights)
    np.testing.assert_array_equal(city.forbidden, expected.forbidden)
    assert shapely.hausdorff_distance(city.footprints, expected.footprints).max() < 1e-6


@pytest.mark.parametrize(
    ("name", "time"),
    [
        ("KMS300DNK_R_20221591000_01H_MN.rnx.gz", "2022-06-08 10:30"),
        ("brdc1180.21n", "2021-04-28 20:00"),
    ],
)
def test_a_sky_through_the_topic_is_the_sky_in_the_file(ros, shared, name, time):
    path, near = shared / "data" / "gnss" / name, parse_utc(time)
    limits = ros.add(WorldNode, {"gnss.file": str(path)}).config.settings.limits
    world = ros.add(Listener, time=nanoseconds(near)).world
    sky, expected = ros.wait(lambda: world.sky), read_sky(path, near, limits)
    assert sky.names == expected.names
    # With NumPy 1.26, the last bits of an orbit of 2e7 m can differ between two evaluations.
    places = (one.positions(gps_seconds(near)) for one in (sky, expected))
    np.testing.assert_allclose(*places, rtol=0, atol=1e-6)


def test_the_city_is_drawn_and_a_bad_new_file_leaves_the_last_good_one(ros, tmp_path):
    (tmp_path / "map").write_text(geojson())
    (tmp_path / "sky").write_bytes(gzip.compress(ALMANAC.read_bytes()))
    ros.add(
        WorldNode, {"map.file": str(tmp_path / "map"), "gnss.file": str(tmp_path / "sky"), **PLACED}
    )
    skies, maps = (
        ros.record(String, topic, LATCHED) for topic in ("/gnss/ephemeris", "/buildings")
    )
    drawn = ros.record(MarkerArray, "/city", LATCHED)
    ros.wait(lambda: skies and maps and drawn)
    assert skies[0].data == ALMANAC.read_text()
    [solid] = (m for m in drawn[0].markers if m.type == Marker.TRIANGLE_LIST and m.points)
    corners = np.array([(p.x, p.y, p.z) for p in solid.points]).reshape(-1, 3, 3)
    a, b, c = corners.transpose(1, 0, 2)
    outwards = np.cross(b - a, c - a)
    assert (a * outwards).sum() / 6 == pytest.approx(110 * (60 * 45 + 60 * 55), rel=1e-6)

    ros.set("/world_node", {"map.file": str(tmp_path / "absent")})
    ros.wait_for_health("/world_node", ERROR, "absent")
    assert len(maps) == 1


def test_a_node_that_is_given_bad_input_exits_with_status_2_and_the_reason(ros):
    process = ros.start(NodeSpec("world_node", "", {"altitude": -1}))
    assert process.wait() == 2
    assert "error: altitude must be from" in ros.log


def test_several_sky_files_travel_as_one_text(ros, tmp_path):
    for system in "GE":
        (tmp_path / system).write_text(navigation(broadcast(system)))
    ros.add(WorldNode, {"gnss.file": [str(tmp_path / system) for system in "GE"]})
    world = ros.add(Listener, time=nanoseconds(WHEN)).world
    assert ros.wait(lambda: world.sky).names == broadcast_sky("GE").names


def test_the_ground_through_the_topic_is_the_ground_in_the_files(ros, tmp_path):
    hill = {"terrain.file": write_model(tmp_path / "a.tif", cone(90, 0, 200), half=600)}
    city = {"map.file": paper().settings.map.file, "area": list(paper().settings.area)}
    city |= {f"origin.{key}": value for key, value in asdict(paper().city.frame.origin).items()}
    node, world = ros.add(WorldNode, city), ros.add(Listener, hill).world
    ros.wait(lambda: "/ground" in world.missing()[0])
    assert world.city is None

    zones = write_zones(tmp_path / "zones", feature((0, 0, 50, 50), layer(10, 90), name="Yard"))
    ros.set("world_node", {**hill, "airspace.keep_out": [zones]})
    got = ros.wait(lambda: world.city and world.city.zones and world.city)
    expected = with_terrain_and_zones(paper().city, node.config.settings, paper().settings.area)
    np.testing.assert_equal(astuple(got.terrain), astuple(expected.terrain))
    np.testing.assert_array_equal(got.tops, expected.tops)
    assert astuple(got.zones[0]) == astuple(expected.zones[0])

    ros.publisher(String, "/ground", LATCHED).publish(String(data='{"version": 1}'))
    ros.wait_for_health("/listener: /ground", ERROR, "terrain is missing")
    assert world.city is got

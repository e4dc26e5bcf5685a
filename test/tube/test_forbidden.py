"""The obstacle map against the heights themselves, and routes that must respect it."""

import numpy as np
import pytest
import shapely

from support.ground import cone, feature, grounded, layer, write_model, write_zones
from support.problems import among, answer, hulls, tuned
from zono_planner import InputError
from zono_planner.tube.obstacles import ObstacleMap, ObstacleMaps

POINTS = np.random.default_rng(0).uniform(-500, 500, (4000, 2))
WALL = (-20, -900, 20, 900)


def waves(x, y):
    return 200 + 60 * np.sin(x / 170) * np.cos(y / 230) + 0.05 * y


@pytest.mark.parametrize(("low", "high"), [(20, 20), (65, 65), (65, 100), (140, 140)])
def test_the_map_holds_what_the_heights_forbid_and_little_more(tmp_path, low, high):
    scenario = grounded(
        among(),
        vehicle={"vertical_margin": 5},
        terrain={"file": write_model(tmp_path / "a.tif", waves, pixel=5), "ceiling": 140},
        airspace={
            "keep_out": write_zones(tmp_path / "z", feature((0, 0, 900, 900), layer(60, 80)))
        },
    )
    ground = waves(*POINTS.T) - 200

    def forbidden(slack):
        bottom, top = low - 5 - ground - slack, high + 5 - ground + slack
        in_zone = (slack * -1 < POINTS).all(axis=1) & (top >= 60) & (bottom <= 80)
        return (bottom < 30) | (top > 140) | in_zone

    obstacles = ObstacleMap(scenario, low, high)
    covered = obstacles.is_in_obstacle(POINTS)
    assert covered[forbidden(-0.02)].all()
    assert forbidden(9)[covered].all()
    assert 0 < covered.mean() < 1
    assert covered.tolist() == [obstacles.clearance.is_blocked(x, y) for x, y in POINTS]


def test_a_building_stands_on_the_highest_ground_under_it(tmp_path):
    slope = write_model(tmp_path / "a.tif", lambda x, y: 200 + 0.1 * x + 0.1 * y, pixel=5)
    diagonal = shapely.LineString([(-200, 200), (200, -200)]).buffer(5)
    blocks = ((100, 0, 200, 100), 40), (diagonal, 40), ((-5, -5, 5, 5), 0), ((750, 0, 760, 9), 9)
    tops = grounded(among(*blocks), terrain={"file": slope}).city.tops
    assert (tops[[0, 1, 3]] >= [70, 40.7, 85.9]).all()
    assert (tops < [73, 44, -500, 95]).all()


def test_a_route_goes_round_a_hill(tmp_path):
    hill = cone(110, 0, 200)
    scenario = grounded(among(), terrain={"file": write_model(tmp_path / "a.tif", hill)})
    flight = answer(scenario, (-400, 200, 0), (400, 200))
    corners = flight.tube.reshape(-1, 2)
    lowest = 65 - scenario.settings.vehicle.vertical_margin - (hill(*corners.T) - hill(0, 0)).max()
    assert 30 <= lowest < 45


def test_the_tube_stays_inside_the_fence_and_outside_the_zones(tmp_path):
    arms = (-450, -450, 450, -200), (200, -450, 450, 450)
    zone, overhead = (-50, -350, 50, -200), feature(WALL, layer(100, 200))
    airspace = {
        "fence": write_zones(tmp_path / "fence", *map(feature, arms)),
        "keep_out": (write_zones(tmp_path / "zones", feature(zone), overhead),),
    }
    flight = answer(grounded(among(), airspace=airspace), (-400, -300, 0), (320, 400))
    allowed = shapely.union_all(shapely.box(*np.transpose(arms))).difference(shapely.box(*zone))
    assert allowed.buffer(-0.99 * among().settings.vehicle.radius).contains(hulls(flight)).all()


def test_what_blocks_is_named(tmp_path):
    def land(x, y):
        return np.select([x > 300, x < -300, np.hypot(x, y - 300) < 40], [280, 100, np.nan], 200)

    zones = feature((-900, -220, 900, -200), name="Prison"), feature((50, 50, 60, 60), name="Yard")
    scenario = grounded(
        among(((-10, -10, 10, 10), 99)),
        terrain={"file": write_model(tmp_path / "a.tif", land), "ceiling": 120},
        airspace={
            "fence": write_zones(tmp_path / "fence", feature((-900, -900, 900, 450))),
            "keep_out": write_zones(tmp_path / "zones", *zones),
        },
    )
    obstacles, inside = ObstacleMap(scenario), np.array([100.0, 0])
    for place, name in {
        (400, 0): "the ground",
        (-400, 0): "the ceiling",
        (0, 480): "the fence",
        (0, 300): "a gap in the elevation model",
        (0, -230): "the zone 'Prison'",
    }.items():
        assert (
            obstacles.nearest_obstacle_name(*place)
            == obstacles.region_names_separating(inside, np.array(place))
            == name
        )
    assert obstacles.nearest_obstacle_name(0, 15) == "an obstacle"
    assert obstacles.region_names_separating(inside, -inside) == ""


def ridge(x, y):
    return 200 + np.maximum(70 - 0.5 * abs(x - 200), 0)


def gorge(x, y):
    return 400 - ridge(x, y)


@pytest.mark.parametrize(
    ("buildings", "ground", "key", "zones", "words"),
    [
        ([], ridge, "", [], ["In the way: the ground at 65 m"]),
        ([], gorge, "", [], ["In the way: the ceiling at 65 m", "a lower level"]),
        ([], None, "keep_out", [(WALL, layer(0, 100))], ["the zone 'Z' at 65 m"]),
        ([((-9, 0, 9, 900), 300)], None, "keep_out", [((-9, -900, 9, 9),)], ["'Z' and buildings"]),
        ([], None, "keep_out", [((-380, -200, -300, 200),)], ["the zone 'Z' near the start"]),
        ([], None, "fence", [((-500, -99, -9, 99),), ((9, -99, 500, 99),)], ["the fence at 65 m"]),
        ([], None, "fence", [((-500, -5, 500, 5),)], ["is 5.0 m from the fence"]),
    ],
)
def test_a_refusal_names_what_blocks_the_way(tmp_path, buildings, ground, key, zones, words):
    terrain = {"ceiling": 120, "horizon": 0, "file": ground and write_model(tmp_path / "a", ground)}
    file = write_zones(tmp_path / "z", *(feature(*zone, name="Z") for zone in zones))
    scenario = grounded(among(*buildings), terrain=terrain, airspace={key: file} if key else {})
    message = answer(scenario, (-400, 0, 0), (400, 0)).message
    assert [word for word in words if word not in message] == []


def test_a_climb_shares_the_lower_map_unless_something_is_overhead():
    maps = ObstacleMaps(among())
    assert maps.between(65, 115) is maps.between(65, 65)
    maps = ObstacleMaps(tuned(among(), terrain={"ceiling": 100}))
    assert [maps.between(65, high).is_in_obstacle(POINTS).mean() for high in (90, 115)] == [0, 1]


def test_terrain_that_was_never_read_is_not_taken_for_flat():
    with pytest.raises(InputError, match="was not read"):
        ObstacleMap(tuned(among(), terrain={"file": "ground.tif"}))

"""The simulator and the judge on hills, under airspace, and at changing altitudes."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from support.blocks import satellites_at
from support.ground import cone, feature, grounded, layer, write_model, write_zones
from support.problems import aircraft, among
from support.shapes import ellipse_cross_section, polygon_of
from zono_planner import Planner, validate
from zono_planner.simulation.judge import Obstacles, ObstaclesAlongFlight
from zono_planner.simulation.rays import RayTracer
from zono_planner.timescales import gps_seconds
from zono_planner.tube.bias_bounds import BiasBounds

OPEN = among(aircraft=[aircraft((-300, 0, 0), (300, 0, 0))])


@pytest.fixture(scope="module")
def valley(tmp_path_factory):
    """A hill in the area, and a mountain 2 km beyond it."""
    near, far = cone(250, 0, 450, 0.8), cone(1200, 0, -2500, 0.8)
    path = tmp_path_factory.mktemp("valley") / "a.tif"
    file = write_model(path, lambda x, y: np.maximum(near(x, y), far(x, y)), half=4000)
    return grounded(OPEN, terrain={"file": file})


@pytest.fixture(scope="module")
def plan():
    return Planner(OPEN).plan()


def test_hills_block_rays_up_to_their_summits(valley):
    tracer = RayTracer(valley.city, valley.settings)
    sky = satellites_at((0, 20), (0, 24), (180, 22), (180, 26), (90, 1))
    rays = tracer.trace(np.zeros(2), sky)  # The summits are at 22.3° and 24.4°.
    assert rays.blocked.tolist() == [True, False, True, False, False]
    assert rays.points[0] == pytest.approx((0, 401, 211), abs=6)
    assert tracer.trace(np.zeros(2), sky, 120).blocked.tolist() == [
        False,
        False,
        True,
        False,
        False,
    ]


def test_the_planner_uses_no_satellite_that_a_hill_hides(valley):
    rng, signals = np.random.default_rng(0), BiasBounds(valley)
    tracer, hidden, needless = RayTracer(valley.city, valley.settings), 0, 0
    signals.sky.ensure_covers(0.0, 40_000.0)
    for time in rng.uniform(0, 40_000, 300):
        outline = ellipse_cross_section(rng, rng.uniform((-400, -400), (400, 150)))
        signals.trace(outline, time)
        used = np.asarray(signals.satellite)[: signals.count]
        sky = valley.city.frame.from_ecef(valley.sky.positions(gps_seconds(valley.time) + time))
        corners = shapely.get_coordinates(polygon_of(outline))[::3]
        blocked = np.any([tracer.trace(corner, sky).blocked for corner in corners], axis=0)
        assert not blocked[used].any()
        high = sky[:, 2] > 0.18 * np.linalg.norm(sky, axis=1)
        hidden += np.count_nonzero(high & blocked)
        needless += np.count_nonzero(high & ~blocked) - len(used)
    assert hidden > 40
    assert needless < hidden


def test_shortlists_hold_the_ground_and_the_walls_of_each_altitude(valley):
    rng = np.random.default_rng(1)
    city = replace(among(((-60, 60, 60, 90), 130)).city, terrain=valley.city.terrain)
    tracer = RayTracer(city, valley.settings, lowest_altitude=40)
    discs = np.column_stack([rng.uniform(-200, 30, (150, 2)), np.full(150, 25.0)])
    altitudes, sky = rng.uniform(40, 150, 150), satellites_at((0, 15), (20, 25), (180, 20))
    directions = tracer.directions(discs[:, :2], np.broadcast_to(sky, (150, 3, 3)), altitudes)
    starts, listed = tracer.shortlist_walls(discs, directions, altitudes)
    caster, seen = tracer.caster(listed), []
    for k, place in enumerate(discs[:, :2] + rng.uniform(-17, 17, (150, 2))):
        caster.altitude, rays = altitudes[k], tracer.trace(place, sky, altitudes[k])
        for s, slot in enumerate(range(3 * k, 3 * k + 3)):
            seen.append(caster.blocked(starts[slot], starts[slot + 1], *place, *directions[k, s]))
            assert (seen[-1], caster.envelope) == pytest.approx(
                (rays.blocked[s], rays.envelope[s]), abs=1e-3
            )
    assert 0.2 < np.mean(seen) < 0.8


def test_a_plan_among_hills_validates(valley):
    assert validate(valley, Planner(valley).plan(), flights=20).passed


@pytest.mark.parametrize(
    ("ground", "settings", "flaw", "collides"),
    [
        (cone(28, 200, 0, 0.2), {"ceiling": 75}, None, False),
        (cone(45, 200, 0), {}, "is not terrain.clearance above known ground", False),
        (cone(80, 200, 0, 1), {}, "is not terrain.clearance above known ground", True),
        (lambda x, y: np.where(x > 200, np.nan, 9), {}, "is not terrain.clearance", True),
        (lambda x, y: 200 - 0.2 * np.abs(x), {"ceiling": 120}, "is above terrain.ceiling", False),
    ],
)
def test_the_judge_sees_the_ground(tmp_path, plan, ground, settings, flaw, collides):
    file = write_model(tmp_path / "a.tif", ground)
    assert_judged(grounded(OPEN, terrain={"file": file, **settings}), plan, flaw, collides)


@pytest.mark.parametrize(
    ("key", "features", "flaw", "collides"),
    [
        ("keep_out", [((0, -9, 9, 9), layer(0, 50))], None, False),
        ("keep_out", [((0, -9, 9, 9), layer(60, 90))], "enters the zone 'feature 1'", True),
        ("keep_out", [((0, 4, 9, 9), None)], "enters the zone", False),
        ("fence", [((-400, -50, 0, 50), None), ((-9, -50, 400, 50), layer(0, 99))], None, False),
        ("fence", [((-400, -50, 400, 4), None)], "leaves the fence", False),
        ("fence", [((-400, -50, 400, 50), layer(0, 60))], "leaves the fence", True),
    ],
)
def test_the_judge_sees_the_airspace(tmp_path, plan, key, features, flaw, collides):
    file = write_zones(tmp_path / "zones", *(feature(*each) for each in features))
    assert_judged(grounded(OPEN, airspace={key: file}), plan, flaw, collides)


def assert_judged(scenario, plan, flaw, collides, flight=None):
    flight = flight or plan.flights[0]
    obstacles = Obstacles(scenario.city, scenario.settings, flight.altitudes.min())
    corridor = ObstaclesAlongFlight(obstacles, flight)
    track = np.ascontiguousarray(flight.states[:, :2])
    assert [flaw in found for found in corridor.tube_violations()] == ([True] if flaw else [])
    assert (corridor.clearances(track[None], np.zeros(len(track)))[0] <= 0) == collides
    assert (obstacles.clearance(track, flight.altitudes) <= 0) == collides


@pytest.mark.parametrize(("middle", "end"), [(110, 110), (95, 110), (110, 60)])
def test_the_judge_follows_the_altitude(plan, middle, end):
    flight = plan.flights[0]
    altitudes = np.interp(flight.states[:, 0], [-300, -50, 50, 300], [40, middle, middle, end])
    flaw = None if middle == end else "touches an obstacle"
    scenario = among(((-5, -99, 5, 99), 100), ((100, -99, 400, 99), 80))
    assert_judged(scenario, plan, flaw, bool(flaw), replace(flight, altitudes=altitudes))

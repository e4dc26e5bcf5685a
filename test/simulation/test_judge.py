from dataclasses import replace

import numpy as np
import pytest
import shapely

from support.blocks import city_of
from support.drawn_plans import DT, drawn_flight
from zono_planner.plans.measures import step_times
from zono_planner.settings.sections import Settings
from zono_planner.simulation.judge import Obstacles, ObstaclesAlongFlight, outside_tube
from zono_planner.simulation.traffic import FlownTracks, Traffic


def wobbling(flight, count, size, rng):
    tracks = flight.states[:, :2] + rng.normal(0, size, (count, flight.steps + 1, 2))
    return tracks, np.linalg.norm(tracks - flight.states[:, :2], axis=-1).max(axis=0)


def test_outside_agrees_with_shapely():
    flight = drawn_flight()
    tracks, _ = wobbling(flight, 20, 5, np.random.default_rng(0))
    expected = ~shapely.contains(shapely.polygons(flight.tube), shapely.points(tracks))
    padded = np.concatenate([flight.tube, flight.tube[:, -1:]], axis=1)
    assert 0.2 < expected.mean() < 0.8
    assert np.array_equal(outside_tube(flight.tube, tracks), expected)
    assert np.array_equal(outside_tube(padded, tracks[0]), expected[0])


def test_nan_is_outside_and_a_flat_polygon_holds_nothing():
    square = np.array([[[0.0, 0], [1, 0], [1, 1], [0, 1]]])
    middle = np.array([[0.5, 0.5]])
    assert not outside_tube(square, middle).any()
    assert outside_tube(square, middle * np.nan).all()
    assert outside_tube(square * np.nan, middle).all()
    assert outside_tube(square * 0, middle).all()
    with pytest.raises(ValueError, match="do not match"):
        outside_tube(square, np.zeros((2, 2)))


@pytest.mark.parametrize("seed", range(12))
def test_clearances_agree_with_shapely(seed):
    rng, flight = np.random.default_rng(seed), drawn_flight()
    corners = rng.uniform((-150, -150), (300, 200), (8, 1, 2)) + rng.uniform(-20, 20, (8, 4, 2))
    footprints = shapely.convex_hull(shapely.multipoints(corners))
    obstacles = Obstacles(city_of(*((shape, 90) for shape in footprints)), Settings())
    tracks, strays = wobbling(flight, 30, 3, rng)
    expected = shapely.distance(shapely.linestrings(tracks), shapely.union_all(footprints)) - 1
    assert ObstaclesAlongFlight(obstacles, flight).clearances(tracks, strays) == pytest.approx(
        expected
    )
    assert obstacles.clearance(tracks[0]) == pytest.approx(expected[0])


@pytest.mark.parametrize(
    ("building", "clearance"),
    [
        (((31.4, -50, 31.6, 50), 90), -1),  # A thin wall between two steps.
        (((-500, -500, 500, 500), 90), -1),  # The whole track is inside.
        (((0, 10, 20, 20), 61), 9),  # Below the aircraft, but within its vertical margin.
        (((0, 10, 20, 20), 0), 9),  # A no-fly zone.
        (((0, 10, 20, 20), 59), np.inf),
    ],
)
def test_what_counts_as_an_obstacle(building, clearance):
    flight = drawn_flight([(20, 0.0)], start=(0.0, 0.0, 0.0))
    obstacles = Obstacles(city_of(building), Settings())
    corridor = ObstaclesAlongFlight(obstacles, flight)
    track = np.ascontiguousarray(flight.states[:, :2])
    assert corridor.clearances(track[None], np.zeros(21)) == pytest.approx([clearance])
    assert obstacles.clearance(track) == pytest.approx(clearance)
    assert (corridor.first_contact_step() is None) == (clearance > 0)


@pytest.mark.parametrize(("gap", "step"), [(6.99, 9), (7.01, None)])
def test_the_tube_must_clear_obstacles_by_the_radius(gap, step):
    flight = drawn_flight([(20, 0.0)], start=(0.0, 0.0, 0.0), width=6.0)
    obstacles = Obstacles(city_of(((28.4, gap, 28.6, 20), 90)), Settings())
    assert ObstaclesAlongFlight(obstacles, flight).first_contact_step() == step


def test_separations_agree_with_a_fine_clock():
    rng = np.random.default_rng(0)
    flights = [
        replace(drawn_flight(start=rng.uniform(-60, 60, 3)), departure=departure)
        for departure in (0.0, 0.07, 3.31, 9.0, 20.13, 500.0)
    ]
    tracks, strays = zip(*(wobbling(flight, 3, 1, rng) for flight in flights), strict=True)
    found = np.full((6, 3), np.inf)
    flown = [FlownTracks(t, step_times(f, DT)[None]) for t, f in zip(tracks, flights, strict=True)]
    for a, b, distances in Traffic(flights, DT).encounters(flown, np.max(strays, axis=1)):
        found[[a, b]] = np.minimum(found[[a, b]], distances)

    clock, positions = np.arange(50_000) / 1000, np.empty((6, 3, 2, 50_000))
    for a, f, axis in np.ndindex(6, 3, 2):
        times = step_times(flights[a], DT)
        positions[a, f, axis] = np.interp(clock, times, tracks[a][f, :, axis], np.nan, np.nan)
    for a in range(5):
        others = np.linalg.norm(np.delete(positions, a, axis=0) - positions[a], axis=2)
        assert found[a] == pytest.approx(np.nanmin(others, axis=(0, 2)), abs=0.03)
    assert np.isinf(found[5]).all()

"""The bound on a receiver's own fix, against a ray tracer and a literal least-squares solution."""

from dataclasses import replace

import numpy as np
import pytest
import shapely

from support.problems import among, tuned
from support.shapes import random_footprints
from support.skies import WHEN, almanac_sky
from zono_planner.corridor.fix_bound import FixErrorBound
from zono_planner.simulation.rays import RayTracer
from zono_planner.timescales import gps_seconds
from zono_planner.tube.cross_section import AXES

ALTITUDE = 65.0


def under_many_satellites(*buildings):
    return replace(among(*buildings, gnss={"time": WHEN}), sky=almanac_sky("GEC"))


def literal_bound(scenario, point, time_s):
    sky = scenario.city.frame.from_ecef(scenario.sky.positions(gps_seconds(WHEN) + time_s))
    rays = RayTracer(scenario.city, scenario.settings).trace(np.array(point), sky, ALTITUDE)
    sight = sky / np.linalg.norm(sky, axis=1, keepdims=True)
    clocks = np.array([[name[0] == system for system in "GEC"] for name in scenario.sky.names])
    biases = np.where(rays.blocked, 30.0, 1 + rays.envelope)
    high, bounds = sight[:, 2] >= np.sin(np.radians(10)), []
    for used in (high, high & ~rays.blocked):
        rows = np.hstack([sight, clocks[:, clocks[used].any(axis=0)]])[used]
        if np.linalg.matrix_rank(rows) < rows.shape[1]:
            return np.full(8, np.inf)
        sigmas = np.sqrt(5 / sight[used, 2] ** 2 + 1)
        shares = AXES @ (np.linalg.pinv(rows / sigmas[:, None]) / sigmas)[:2]
        bounds.append(abs(shares) @ biases[used] + 3 * np.linalg.norm(shares * sigmas, axis=1))
    return np.max(bounds, axis=0)


def test_it_is_the_literal_formula_on_traced_rays():
    rng = np.random.default_rng(5)
    footprints = random_footprints(rng, 12)
    scenario = under_many_satellites(*zip(footprints, rng.uniform(70, 250, 12), strict=True))
    points = rng.uniform(-300, 300, (150, 2))
    points = points[~shapely.contains_xy(shapely.union_all(footprints), *points.T)]
    times = 8 + 16 * rng.integers(0, 2000, len(points))
    ours = FixErrorBound(scenario).supports(points, ALTITUDE, times)
    literal = np.array([literal_bound(scenario, *row) for row in zip(points, times, strict=True)])
    # Ours holds for 16 s, in which shadows move and satellites set, so it is often greater.
    assert np.isclose(ours, literal, rtol=0.01).all(axis=1).mean() > 0.5
    assert (ours >= 0.9 * literal).all()
    assert np.ptp(literal[np.isfinite(literal)]) > 20


def test_a_span_of_time_gives_the_greatest_of_its_instants():
    bound = FixErrorBound(under_many_satellites(((20, -40, 60, 40), 200)))
    points = [(0, 0), (-60, 30), (90, 90)]
    instants = [bound.radii(points, ALTITUDE, time_s) for time_s in range(0, 3001, 10)]
    assert bound.radii(points, ALTITUDE, 0, 3000) == pytest.approx(np.max(instants, axis=0))


def test_there_is_no_bound_down_a_shaft_or_for_nan():
    shaft = shapely.box(-50, -50, 50, 50).difference(shapely.box(-5, -5, 5, 5))
    bound = FixErrorBound(under_many_satellites((shaft, 400)))
    assert np.isinf(bound.radii([(0, 0), (np.nan, 0)], ALTITUDE)).all()
    assert 5 < bound.radii([(0, 0)], 401)[0] < 12


def test_settings_can_widen_the_bound_but_not_narrow_it():
    scenario = under_many_satellites()
    stock, better, worse = (
        FixErrorBound(tuned(scenario, gnss={"pseudorange_variance": v})).radii([(0, 0)], ALTITUDE)[
            0
        ]
        for v in (5.0, 0.1, 50.0)
    )
    assert better == stock < worse / 2

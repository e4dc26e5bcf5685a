"""The bounds over an outline against the simulator's ray tracer, which shares no geometry."""

import numpy as np
import pytest
import shapely

from support.problems import among
from support.shapes import ellipse_cross_section, polygon_of, random_footprints
from zono_planner.simulation.rays import RayTracer
from zono_planner.timescales import gps_seconds
from zono_planner.tube.bias_bounds import BiasBounds


def traced(signals, cross_section, time):
    signals.trace(cross_section, time)
    bounds = np.full(signals.sky.satellite_count, np.nan)
    bounds[np.asarray(signals.satellite)[: signals.count]] = signals.bound[: signals.count]
    return bounds


@pytest.mark.parametrize(("ratio", "mask"), [(1.0, 10.0), (0.3, 10.0), (0.9, 2.0)])
def test_bounds_cover_every_ray_in_the_cross_section_and_are_not_idle(ratio, mask):
    rng = np.random.default_rng(3)
    footprints = random_footprints(rng, 12)
    scenario = among(
        *zip(footprints, rng.uniform(70, 250, 12), strict=True),
        gnss={"reflection_ratio": ratio, "elevation_mask_deg": mask},
    )
    signals, tracer = BiasBounds(scenario), RayTracer(scenario.city, scenario.settings)
    signals.sky.ensure_covers(0.0, 40_000.0)
    needless, reflections = [], 0
    while len(needless) < 250:
        cross_section, time = (
            ellipse_cross_section(rng, rng.uniform(-300, 300, 2)),
            rng.uniform(0, 40_000),
        )
        polygon = polygon_of(cross_section)
        if shapely.intersects(footprints, polygon).any():
            continue
        bounds = traced(signals, cross_section, time)
        sky = scenario.city.frame.from_ecef(
            scenario.sky.positions(gps_seconds(scenario.time) + time)
        )
        points = [
            *shapely.get_coordinates(polygon.exterior.segmentize(3)),
            (cross_section.x, cross_section.y),
        ]
        rays = [tracer.trace(np.array(point), sky) for point in points]
        low = sky[:, 2] < np.sin(np.radians(mask)) * np.linalg.norm(sky, axis=1)
        lost = np.any([ray.blocked for ray in rays], axis=0) | low
        worst = np.max([ray.envelope for ray in rays], axis=0)
        used = ~np.isnan(bounds)
        assert not (used & lost).any()
        assert (worst[used] <= bounds[used] + 1e-9).all()
        reflections += np.count_nonzero(worst[used])
        needless.append(np.mean((~lost & ~(bounds <= worst + 3))[~low]))
    assert reflections > 50
    assert np.mean(needless) < 0.1


def test_what_was_asked_before_changes_no_bound():
    rng = np.random.default_rng(4)
    scenario = among(*((footprint, 150) for footprint in random_footprints(rng, 20)))
    asked = [
        (ellipse_cross_section(rng, rng.uniform(-60, 60, 2)), rng.uniform(0, 50))
        for _ in range(400)
    ]
    forwards, backwards = BiasBounds(scenario), BiasBounds(scenario)
    first = [traced(forwards, *question) for question in asked]
    np.testing.assert_array_equal(first[::-1], [traced(backwards, *q) for q in asked[::-1]])

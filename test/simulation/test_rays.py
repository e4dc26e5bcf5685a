import numpy as np
import pytest
import shapely

from support.blocks import city_of, satellites_at
from zono_planner.settings.sections import GnssSettings, Settings
from zono_planner.simulation.rays import RayTracer

SLAB = (-50, 40, 50, 60)


def trace(*angles, buildings=((SLAB, 120),), at=(0, 0), **gnss):
    tracer = RayTracer(city_of(*buildings), Settings(gnss=GnssSettings(**gnss)))
    return tracer.trace(np.array(at), satellites_at(*angles))


@pytest.mark.parametrize("footprint", [shapely.box(*SLAB), shapely.box(*SLAB, ccw=False)])
def test_reference_values(footprint):
    angles = (180, 30), (180, 50), (210, 30), (180, 60), (0, 60), (0, 50)
    rays = trace(*angles, buildings=[(footprint, 120)])
    assert rays.extra_path == pytest.approx([69.282, 51.423, 60.0, 0, 0, 0], abs=5e-4)
    assert rays.reflected.tolist() == [True, True, True, False, False, False]
    assert rays.blocked.tolist() == [False] * 5 + [True]
    assert rays.envelope == pytest.approx([36.632] * 3 + [0] * 3, abs=1e-3)


def test_points_lie_on_the_wall_at_the_slope_of_the_ray():
    rays = trace((210, 30), (0, 45), (90, 45))
    run = 40 / np.cos(np.radians(30))
    assert rays.points[0] == pytest.approx([-run / 2, 40, 65 + run * np.tan(np.radians(30))])
    assert rays.points[1] == pytest.approx([0, 40, 105], abs=1e-6)
    assert np.isnan(rays.points[2]).all()


def test_the_reflection_with_the_largest_envelope_is_given():
    walls = [((-50, north, 50, north + 1), 400) for north in (3, 20, 180)]
    rays = trace((180, 30), buildings=walls, reflection_ratio=0.5)
    assert rays.extra_path == pytest.approx([40 * np.cos(np.radians(30))])
    assert rays.envelope == pytest.approx([18.316], abs=1e-3)


def test_a_courtyard_reflects_and_blocks_and_its_building_receives_nothing():
    ring = [(shapely.box(-90, -90, 90, 90) - shapely.box(-50, -80, 50, 40), 120)]
    rays = trace((180, 50), (0, 50), buildings=ring)
    assert rays.extra_path[0] == pytest.approx(51.423, abs=5e-4)
    assert rays.blocked.tolist() == [False, True]
    assert trace((0, 89), buildings=ring, at=(70, 0)).blocked.all()


@pytest.mark.parametrize("buildings", [[], [(SLAB, 65)], [(SLAB, 0)]])
def test_low_buildings_and_no_fly_zones_leave_the_sky_open(buildings):
    rays = trace((180, 30), (0, 5), (0, 90), (0, -5), (0, np.nan), buildings=buildings)
    assert rays.blocked.tolist() == [False, False, False, True, True]
    assert not rays.reflected.any()


def test_shortlists_hold_every_wall_that_matters_in_their_discs():
    rng = np.random.default_rng(1)
    corners = rng.uniform(-300, 300, (60, 1, 2)) + rng.uniform(-30, 30, (60, 4, 2))
    footprints = shapely.convex_hull(shapely.multipoints(corners))
    tracer = RayTracer(city_of(*zip(footprints, rng.uniform(70, 200, 60), strict=True)), Settings())
    discs = np.column_stack([rng.uniform(-300, 300, (40, 2)), rng.uniform(5, 40, 40)])
    sky = satellites_at(*rng.uniform((0, 10), (360, 80), (6, 2)))
    directions = tracer.directions(discs[:, :2], sky)
    starts, listed = tracer.shortlist_walls(discs, directions)
    caster = tracer.caster(listed)
    outcomes = set()
    for slot, (k, s) in enumerate(np.ndindex(40, 6)):
        for angle in rng.uniform(0, 7, 8):
            point = discs[k, :2] + discs[k, 2] * np.array([np.cos(angle), np.sin(angle)])
            ray = (*point, *directions[k, s])
            short = caster.blocked(*starts[slot : slot + 2], *ray), caster.envelope
            assert short == (caster.blocked(*starts[-2:], *ray), caster.envelope)
            outcomes.add((short[0], short[1] > 0))
    assert len(outcomes) == 3
    assert starts[-2] < 0.1 * 240 * (starts[-1] - starts[-2])

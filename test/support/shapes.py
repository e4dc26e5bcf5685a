"""Random footprints and outlines."""

import numpy as np
import shapely
from shapely.affinity import rotate, translate

from zono_planner.tube.cross_section import AXES, CrossSection


def random_footprints(rng, count):
    """Turned boxes, thin walls, round towers and courtyards within 300 m of the origin."""
    kinds = [
        shapely.box(-25, -15, 25, 15),
        shapely.box(-60, 0, 60, 0.2),
        shapely.Point(0, 0).buffer(18),
        shapely.box(-40, -40, 40, 40).difference(shapely.box(-30, -30, 30, 30)),
    ]
    turned = (rotate(kinds[n % 4], rng.uniform(0, 360)) for n in range(count))
    return np.array([translate(shape, *rng.uniform(-280, 280, 2)) for shape in turned])


def ellipse_cross_section(rng, centre, size=8.0):
    outline = CrossSection()
    outline.x, outline.y = centre
    outline.half_widths = np.linalg.norm(AXES @ rng.normal(0, size, (2, 2)), axis=1).tolist()
    outline.compute_corners()
    return outline


def polygon_of(outline):
    half = np.column_stack([outline.corner_x, outline.corner_y])
    return shapely.Polygon(np.vstack([half, -half]) + np.array([outline.x, outline.y]))

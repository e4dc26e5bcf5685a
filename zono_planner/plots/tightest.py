"""Finds the place where a plan has the least clearance, for a close view.

A tube is the region that an aircraft may occupy round its route: one polygon for each step.
`swept_tube` gives the convex hull of each polygon with the next.
"""

from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.measures import swept_tube, tube_widths
from zono_planner.plots.scene import Scene, route_of
from zono_planner.simulation.judge import Obstacles

_MAX_GAP_M = 30.0
"""An obstacle farther than this from the tube is ignored."""


class TightestPlace(NamedTuple):
    """A point on one flight's route, with the text that says why it was chosen."""

    position: Array
    """East, north and altitude."""
    tube_width: float
    title: str
    """Such as "The tightest place"."""
    distance_text: str
    """Such as "3.0 m from tube to obstacle"."""


def tightest_place(scene: Scene) -> TightestPlace:
    """Return the point at which a tube is nearest to an obstacle. The scene must have a flight.

    If no obstacle is within `_MAX_GAP_M`, return the point nearest to the terrain. Without terrain,
    return the point at which a tube is widest.
    """
    city, flights = scene.scenario.city, scene.flights
    lowest_altitude, _ = scene.altitude_range
    obstacles = Obstacles(city, scene.scenario.settings, lowest_altitude)
    gaps = np.concatenate(
        [obstacles.distances(swept_tube(flight), flight.altitudes) for flight in flights]
    )
    gaps[gaps > _MAX_GAP_M] = np.inf
    widths = np.concatenate([tube_widths(flight) for flight in flights])
    positions = np.concatenate([route_of(flight) for flight in flights])
    heights_above_ground = np.full(len(positions), np.inf)
    if city.terrain:
        fine_grid = city.terrain.fine_grid  # It covers the area in which aircraft may fly.
        _lowest_ground, highest_ground = fine_grid.height_bounds_at(positions[:, :2])
        heights_above_ground = positions[:, 2] - highest_ground
    # Take the smallest gap. Break ties by the lowest height, and then by the widest tube.
    index = np.lexsort((-widths, heights_above_ground, gaps))[0]
    if np.isfinite(gaps[index]):
        title, text = (
            "The tightest place",
            f"{gaps[index]:.1f} m from {scene.tube_label} to obstacle",
        )
    elif city.terrain:
        title, text = "The lowest place", f"{heights_above_ground[index]:.0f} m above the ground"
    else:
        title, text = "The widest place", f"{widths[index]:.1f} m"
    return TightestPlace(positions[index], float(widths[index]), title, text)

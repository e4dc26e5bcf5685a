"""The initial 3-D camera, placed so that the whole scene is in view."""

import math
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.plots.scene import Scene, route_of
from zono_planner.plots.shapes.primitives import at_altitude
from zono_planner.world.city import City

FIELD_OF_VIEW = math.radians(35)
"""The vertical field of view, in radians."""
_PITCHES_DEG = (54, 62, 70, 76, 82)
"""The angles below the horizon that are tried, in order."""
_MAX_HIDDEN_FRACTION = 0.03
"""The fraction of the routes that buildings may hide."""
_MAX_ROUTE_SAMPLES = 200
_MIN_ASPECT_RATIO = 1.2
"""The least aspect ratio, width over height, of a window that must show the whole scene."""
_MAX_WINDOW_FRACTION = 0.8
"""The fraction of the window that the scene may span. The rest is left for labels."""
_MIN_DISTANCE_M = 300.0
"""The least distance from the camera to its target."""


class Camera(NamedTuple):
    """A camera that looks north and down, so that north is up as on a map."""

    target: Array
    distance: float
    pitch: float
    """Radians below the horizon."""

    @property
    def near(self) -> float:
        """The distance to the near clipping plane. If it were less, far surfaces would flicker."""
        return self.distance / 100

    @property
    def far(self) -> float:
        """The distance to the far clipping plane."""
        return max(20 * self.distance, 20_000.0)

    @property
    def position(self) -> Array:
        """East, north and altitude."""
        backwards = np.array([0, -math.cos(self.pitch), math.sin(self.pitch)])
        return self.target + self.distance * backwards


def camera_for(scene: Scene) -> Camera:
    """Return a camera that shows the scene's flights, starts and goals, or else the whole map.

    The camera looks down just steeply enough to see the routes between the buildings.
    """
    points = scene.points_to_show  # (n, 3) the points that must be in view.
    if not len(points):
        map_corners = np.reshape(scene.view_area(), (2, 2))  # South-west and north-east.
        points = at_altitude(map_corners, 0.0)
    # `points[:1]` keeps the stack from being empty if there are no flights.
    route_points = np.vstack([points[:1], *map(route_of, scene.flights)])
    samples = route_points[:: len(route_points) // _MAX_ROUTE_SAMPLES + 1]
    for pitch_deg in _PITCHES_DEG:
        camera = _camera_that_frames(points, math.radians(pitch_deg))
        if (
            not scene.flights
            or _hidden_fraction(scene.scenario.city, samples, camera) <= _MAX_HIDDEN_FRACTION
        ):
            break
    return camera


def _camera_that_frames(points: Array, pitch: float) -> Camera:
    """Return the nearest camera at a pitch that has all the points (n, 3) in its window."""
    target = (points.min(axis=0) + points.max(axis=0)) / 2
    east, north, up = (points - target).T
    towards_camera = up * math.sin(pitch) - north * math.cos(pitch)
    screen_up = up * math.cos(pitch) + north * math.sin(pitch)
    off_centre = np.maximum(np.abs(screen_up), np.abs(east) / _MIN_ASPECT_RATIO)
    distances = towards_camera + off_centre / (_MAX_WINDOW_FRACTION * math.tan(FIELD_OF_VIEW / 2))
    return Camera(target, max(float(distances.max()), _MIN_DISTANCE_M), pitch)


def _hidden_fraction(city: City, points: Array, camera: Camera) -> float:
    """Return the fraction of the points (n, 3) that a building hides from the camera."""
    eye, is_above_lowest_point = camera.position, city.tops > points[:, 2].min()
    footprints, tops = city.footprints[is_above_lowest_point], city.tops[is_above_lowest_point]
    sight_lines = np.stack([points[:, :2], np.broadcast_to(eye[:2], (len(points), 2))], axis=1)
    point_indices, building_indices = shapely.STRtree(footprints).query(
        shapely.linestrings(sight_lines), "intersects"
    )
    # A line of sight rises from its point to the camera. A building hides the point only if the
    # part of that line below the roof's altitude crosses the footprint.
    starts = points[point_indices]
    fractions_to_roof = (tops[building_indices] - starts[:, 2]) / (eye[2] - starts[:, 2])
    at_roof = starts + np.clip(fractions_to_roof, 0, 1)[:, None] * (eye - starts)
    below_roof = shapely.linestrings(np.stack([starts, at_roof], axis=1))
    is_hidden = (fractions_to_roof > 0) & shapely.intersects(
        below_roof, footprints[building_indices]
    )
    return len(set(point_indices[is_hidden])) / len(points)

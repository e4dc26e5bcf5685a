"""Reads occupancy grids. Each connected patch of blocked cells becomes one building.

The local frame is in metres east and north of a geographic `Origin`. A `RawMap` collects the
patches, and `assemble` turns it into a `City`: the footprints and heights that the planner uses.
"""

import math

import numpy as np
import shapely
from numpy.typing import ArrayLike

from zono_planner.arrays import Array, Geometries, Mask
from zono_planner.errors import InputError
from zono_planner.formats.maps.properties.tags import Tags
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.maps.reading import assemble
from zono_planner.settings.sections import MAX_COORDINATE_M, Limits, MapSettings, Origin
from zono_planner.world.city import City

_FREE_THRESHOLD = 25
"""A cell is free if its occupancy, in percent, is below this. It is Nav2's usual `free_thresh`."""
_MIN_RESOLUTION_M = 1e-4

GridPose = tuple[float, float, float]
"""The grid's pose in the local frame: the x and y of its corner at cell (0, 0), and its yaw.

Error messages call this pose `origin`, as ROS does. It is not the geographic `Origin`.
"""


def city_from_grid(
    occupancy: ArrayLike,
    resolution: float,
    pose: GridPose,
    settings: MapSettings,
    origin: Origin,
    limits: Limits,
    source: str = "/map",
) -> City:
    """Return the buildings in a nav_msgs/OccupancyGrid, a (rows, columns) array of percentages.

    Cells that are not known to be free are buildings of `settings.default_height`. `source` names
    the grid in error messages, and is by default the usual ROS topic.
    """
    values = np.asarray(occupancy)
    raw_map = RawMap(source, settings, limits)
    is_free = (values >= 0) & (values < _FREE_THRESHOLD)  # An unknown cell is −1.
    add_grid(~is_free, resolution, pose, raw_map)
    return assemble(raw_map, origin).city


def add_grid(blocked: Mask, resolution: float, pose: GridPose, raw_map: RawMap) -> None:
    """Add the blocked cells. The column index grows with the grid's x, and the row index with y."""
    if blocked.ndim != 2 or not blocked.size:
        raise InputError(f"{raw_map.source}: the grid has no cells")
    if not _MIN_RESOLUTION_M <= resolution <= MAX_COORDINATE_M:
        raise raw_map.error(
            "resolution",
            f"must be from {_MIN_RESOLUTION_M:g} to {MAX_COORDINATE_M:g} m, not {resolution!r}",
        )
    if not all(map(math.isfinite, pose)):
        raise raw_map.error("origin", f"must be finite, not {pose!r}")
    x, y, yaw = pose
    axes = resolution * np.array([[math.cos(yaw), math.sin(yaw)], [-math.sin(yaw), math.cos(yaw)]])

    def to_local(shapes: Geometries) -> Geometries:
        return shapely.transform(shapes, lambda cells: cells @ axes + (x, y))

    [extent] = to_local(np.array([shapely.box(0, 0, blocked.shape[1], blocked.shape[0])]))
    if not np.abs(extent.bounds).max() <= MAX_COORDINATE_M:
        raise raw_map.error(
            "origin", f"the grid reaches beyond {MAX_COORDINATE_M:g} m from the map's (0, 0)"
        )
    raw_map.format, raw_map.bounds = "occupancy grid", extent.bounds
    raw_map.is_in_local_frame = True
    for number, patch in enumerate(to_local(_patches(blocked, raw_map)), start=1):
        raw_map.add_shape(f"patch {number}", Tags(), patch)  # Empty tags: no height is stated.


def _patches(blocked: Mask, raw_map: RawMap) -> Geometries:
    """Return the outline of each patch of cells that share sides, in units of cells."""
    from scipy import ndimage  # Slow to import, and only grids need it.

    _, patch_count = ndimage.label(blocked)
    raw_map.check_feature_count(patch_count)
    vertical_borders = _horizontal_borders(blocked.T)[..., ::-1]  # Swaps x and y back.
    borders = np.concatenate([_horizontal_borders(blocked), vertical_borders])
    # The borders enclose the blocked patches, and also any free holes in them.
    regions = shapely.get_parts(shapely.polygonize(shapely.linestrings(borders)))
    column, row = shapely.get_coordinates(shapely.point_on_surface(regions)).astype(int).T
    return regions[blocked[row, column]]


def _horizontal_borders(blocked: Mask) -> Array:
    """Return the end points (n, 2, 2) of the horizontal borders between blocked and free cells."""
    # A border is a run of equal, nonzero differences between one row and the next.
    transitions = np.diff(np.pad(blocked, 1).astype(np.int8), axis=0)
    changes = transitions[:, 1:] != transitions[:, :-1]
    starts = np.argwhere(changes & (transitions[:, 1:] != 0))
    ends = np.argwhere(changes & (transitions[:, :-1] != 0))
    return np.stack([starts, ends], axis=1)[..., ::-1].astype(float)  # (row, column) to (x, y).

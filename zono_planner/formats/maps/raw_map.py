"""The features that a reader found in a map file, in the file's own coordinates.

A feature is one object of the map, such as a building, and its `Tags` are its parsed properties.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.errors import InputError
from zono_planner.formats.maps.notes import Note, NoteCount
from zono_planner.formats.maps.properties.tags import Tags
from zono_planner.settings.sections import Area, Limits, MapSettings, Origin

Ring = Sequence[Sequence[Any]]
_MIN_RING_SIZE = 4
"""Shapely needs this many positions in a ring. A shorter ring is padded with its first position."""


class RawMap:
    """Obstacles and no-fly zones as read: not yet projected, and with no missing height guessed.

    `feature_ids`, `tags` and `is_building` have one entry for each feature. The polygons of all
    features are kept in flat lists, from which Shapely builds them in one call.
    """

    def __init__(self, source: str, settings: MapSettings, limits: Limits) -> None:
        self.source = source
        self.settings = settings
        self.limits = limits
        """Caps on the size of the input."""
        self.format = ""
        self.crs: str | None = None
        """The coordinate system that the file declares."""
        self.is_always_wgs84 = False
        """Whether the format fixes the coordinate system, so the setting `map.crs` is ignored."""
        self.origin: Origin | None = None
        """The origin of the local frame, if the file states one."""
        self.bounds: Area | None = None
        """West, south, east and north edges in the local frame, if the file states them."""
        self.is_in_local_frame = False
        """Whether the coordinates are already in the local frame: metres east and north."""
        self.first_property_names: list[str] = []
        """The first feature's property names, which a warning lists if no height is found."""
        self.feature_ids: list[str] = []
        """How messages name each feature, such as `way 123`."""
        self.tags: list[Tags] = []
        self.is_building: list[bool] = []
        """For each feature, whether it is a building or a building part, and has a polygon."""
        self.notes: defaultdict[Note, NoteCount] = defaultdict(NoteCount)
        """The guesses, repairs and omissions so far, for the report."""
        self._points: list[Sequence[Any]] = []
        self._ring_sizes: list[int] = []
        """For each ring, its number of points."""
        self._ring_counts: list[int] = []
        """For each polygon, its number of rings."""
        self._feature_indices: list[int] = []
        """For each polygon, the index of its feature."""
        self._degenerate_indices: list[int] = []
        """The indices of the degenerate polygons that each store a point or a line segment."""

    def add(
        self,
        feature_id: str,
        tags: Tags,
        polygons: Iterable[Sequence[Ring]],
        lines: Iterable[Ring] = (),
        *,
        is_building: bool = True,
    ) -> None:
        """Add a feature. A polygon is an outline and its holes. A line may be a single point.

        Each point, and each segment of a line, is stored as a polygon with no area.
        """
        first_polygon_index = len(self._feature_indices)
        self._add_polygons(polygons)
        first_line_index = len(self._feature_indices)
        has_polygon = first_line_index > first_polygon_index
        for line in lines:
            self._add_polygons([line[i : i + 2]] for i in range(max(len(line) - 1, 1)))
        self._degenerate_indices += range(first_line_index, len(self._feature_indices))
        if len(self._feature_indices) == first_polygon_index:
            self.skip(feature_id, tags, Note.NO_GEOMETRY)
            return
        self.feature_ids.append(feature_id)
        self.tags.append(tags)
        self.is_building.append(is_building and has_polygon and not tags.is_no_fly_zone)
        self.check_feature_count(len(self.feature_ids))

    def _add_polygons(self, polygons: Iterable[Sequence[Ring]]) -> None:
        for polygon in polygons:
            rings = [ring for ring in polygon if len(ring)]
            for ring in rings:
                self._points += ring
                self._points += [ring[0]] * (_MIN_RING_SIZE - len(ring))
                self._ring_sizes.append(max(len(ring), _MIN_RING_SIZE))
            if rings:
                self._ring_counts.append(len(rings))
                self._feature_indices.append(len(self.feature_ids))

    def add_shape(
        self, feature_id: str, tags: Tags, shape: shapely.Geometry, *, is_building: bool = True
    ) -> None:
        """Add a feature whose geometry is a Shapely object."""
        parts = shapely.get_parts(shape)
        areas = [shapely.get_rings(part) for part in parts if isinstance(part, shapely.Polygon)]
        polygons = [[shapely.get_coordinates(ring).tolist() for ring in area] for area in areas]
        points_and_lines = [part for part in parts if not isinstance(part, shapely.Polygon)]
        lines = [shapely.get_coordinates(part).tolist() for part in points_and_lines]
        self.add(feature_id, tags, polygons, lines, is_building=is_building)

    def extend(self, other: "RawMap", converted_polygons: Geometries) -> None:
        """Add the features of another file.

        `converted_polygons` are all the polygons of `other`, in order, in this map's coordinates.
        """
        rings, polygon_of_ring = shapely.get_rings(converted_polygons, return_index=True)
        self._degenerate_indices += [
            len(self._feature_indices) + index for index in other._degenerate_indices
        ]
        self._feature_indices += [
            len(self.feature_ids) + feature for feature in other._feature_indices
        ]
        self._points += shapely.get_coordinates(rings).tolist()
        self._ring_sizes += shapely.get_num_coordinates(rings).tolist()
        self._ring_counts += np.bincount(polygon_of_ring).tolist()
        self.feature_ids += [f"{other.source} {feature_id}" for feature_id in other.feature_ids]
        self.tags += other.tags
        self.is_building += other.is_building
        self.first_property_names = self.first_property_names or other.first_property_names
        for note, count in other.notes.items():
            self.notes[note].extend(count, other.source)
        self.check_feature_count(len(self.feature_ids))

    def note(self, note: Note, feature: int, detail: str = "") -> None:
        """Record a guess, repair or omission for the feature whose index is `feature`."""
        feature_id = self.feature_ids[feature]
        self.notes[note].add(f"{feature_id} ({detail})" if detail else feature_id)

    def skip(self, feature_id: str, tags: Tags, reason: Note) -> None:
        """Record that a feature is left out because it has no footprint.

        The report lists it under `reason`. If its tags say that it is an obstacle, it is listed
        under `Note.NO_FOOTPRINT` instead, which is shown as a warning. If it is a no-fly zone,
        raise `InputError`.
        """
        if tags.is_no_fly_zone:
            raise self.error(
                feature_id, "a no-fly zone must be a polygon, or a point with a radius"
            )
        self.notes[Note.NO_FOOTPRINT if tags.is_obstacle else reason].add(feature_id)

    def check_feature_count(self, feature_count: int) -> None:
        """Raise `InputError` if there are more features, of any kind, than `limits.buildings`."""
        if feature_count > self.limits.buildings:
            raise InputError(
                f"{self.source}: holds more than limits.buildings ({self.limits.buildings})"
            )

    def error(self, where: str, cause: str) -> InputError:
        """Return an error that names the file, and a feature, line or key in it."""
        return InputError(f"{self.source}: {where}: {cause}")

    def is_point_or_line(self) -> Mask:
        """Return which of the `polygons` are only a point or one segment of a line."""
        return np.isin(np.arange(len(self._feature_indices)), self._degenerate_indices)

    def polygons(self) -> tuple[Geometries, Indices]:
        """Return every polygon, valid or not, and the index of the feature that it belongs to.

        Points and line segments are included, as polygons with no area.
        """
        feature_indices = np.array(self._feature_indices, dtype=np.intp)
        if not len(feature_indices):
            return np.empty(0, dtype=object), feature_indices
        ring_of_point = np.repeat(np.arange(len(self._ring_sizes)), self._ring_sizes)
        polygon_of_ring = np.repeat(np.arange(len(feature_indices)), self._ring_counts)
        points = _as_points(self._points)
        if points is None:
            bad_index = next(
                i for i, point in enumerate(self._points) if _as_points([point]) is None
            )
            feature_id = self.feature_ids[
                feature_indices[polygon_of_ring[ring_of_point[bad_index]]]
            ]
            raise self.error(
                feature_id, f"{self._points[bad_index]!r:.60} is not a pair of finite numbers"
            )
        rings = shapely.linearrings(points, indices=ring_of_point)
        return shapely.polygons(rings, indices=polygon_of_ring), feature_indices


def _as_points(positions: list[Sequence[Any]]) -> Array | None:
    """Return the (n, 2) x and y of the positions, or None unless all are finite numbers."""
    if not set(map(type, positions)) <= {list, tuple}:
        return None
    try:
        flat = [value for position in positions for value in (position[0], position[1])]
        points = np.fromiter(flat, dtype=float, count=len(flat)).reshape(-1, 2)
    except (TypeError, ValueError, IndexError, OverflowError):
        return None
    return points if np.isfinite(points).all() and bool not in set(map(type, flat)) else None

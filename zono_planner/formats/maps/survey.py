"""What a reader found in a map, in the map's own coordinates."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices
from zono_planner.errors import InputError
from zono_planner.formats.maps.notes import Note, Tally
from zono_planner.formats.maps.tags import Tags
from zono_planner.settings.sections import Area, Limits, MapSettings, Origin

Ring = Sequence[Sequence[Any]]
_SMALLEST_RING = 4


class Survey:
    """Buildings and no-fly zones, each with its place in the file, its tags and its polygons."""

    def __init__(self, source: str, settings: MapSettings, limits: Limits) -> None:
        self.source = source
        self.settings = settings
        self.limits = limits
        self.format = ""
        self.crs: str | None = None
        """The coordinate system that the file declares."""
        self.origin: Origin | None = None
        """The origin that the file asks for."""
        self.bounds: Area | None = None
        """The map's own extent in the local frame, where it has one."""
        self.is_local = False
        """Whether the coordinates are those of the local frame already."""
        self.first_keys: list[str] = []
        """The property names of the first feature, as a hint where no height is found."""
        self.places: list[str] = []
        self.tags: list[Tags] = []
        self.notes: defaultdict[Note, Tally] = defaultdict(Tally)
        self._points: list[Sequence[Any]] = []
        self._ring_sizes: list[int] = []
        self._ring_counts: list[int] = []
        self._owners: list[int] = []

    def add(self, place: str, tags: Tags, polygons: Iterable[Sequence[Ring]]) -> None:
        """Add a feature whose polygons are each an outline and its holes."""
        before = len(self._owners)
        for polygon in polygons:
            rings = [ring for ring in polygon if len(ring)]
            for ring in rings:
                self._points += ring
                self._points += [ring[0]] * (_SMALLEST_RING - len(ring))
                self._ring_sizes.append(max(len(ring), _SMALLEST_RING))
            if rings:
                self._ring_counts.append(len(rings))
                self._owners.append(len(self.places))
        if len(self._owners) == before:
            self.skip(place, tags, Note.NO_GEOMETRY)
            return
        self.places.append(place)
        self.tags.append(tags)
        self.check_count(len(self.places))

    def add_shape(self, place: str, tags: Tags, shape: shapely.Geometry) -> None:
        """Add a feature from Shapely. A line or a point stands for a thin footprint."""
        self.add(place, tags, [_rings_of(part) for part in shapely.get_parts(shape)])

    def skip(self, place: str, tags: Tags, reason: Note) -> None:
        """Count a feature that has no footprint, with a warning if it should have had one."""
        if tags.is_zone:
            raise self.error(place, "a no-fly zone must be a polygon, or a point with a radius")
        matters = tags.is_building or tags.is_part or tags.height is not None
        self.notes[Note.NO_FOOTPRINT if matters else reason].add(place)

    def check_count(self, buildings: int) -> None:
        """Refuse a map of so many buildings if that is past the limit."""
        if buildings > self.limits.buildings:
            raise InputError(
                f"{self.source}: holds more than limits.buildings ({self.limits.buildings})"
            )

    def error(self, place: str, cause: str) -> InputError:
        """Return the error for a fault at `place`."""
        return InputError(f"{self.source}: {place}: {cause}")

    def polygons(self) -> tuple[Geometries, Indices]:
        """Return every polygon, valid or not, and the number of the feature that owns it."""
        owners = np.array(self._owners, dtype=np.intp)
        if not len(owners):
            return np.empty(0, dtype=object), owners
        ring = np.repeat(np.arange(len(self._ring_sizes)), self._ring_sizes)
        polygon = np.repeat(np.arange(len(owners)), self._ring_counts)
        points = _as_points(self._points)
        if points is None:
            bad = next(i for i, point in enumerate(self._points) if _as_points([point]) is None)
            place = self.places[owners[polygon[ring[bad]]]]
            raise self.error(place, f"{self._points[bad]!r:.60} is not a pair of finite numbers")
        rings = shapely.linearrings(points, indices=ring)
        return shapely.polygons(rings, indices=polygon), owners


def _as_points(positions: list[Sequence[Any]]) -> Array | None:
    """Return (n, 2) finite coordinates without any third, or None."""
    if not set(map(type, positions)) <= {list, tuple}:
        return None
    try:
        flat = [value for position in positions for value in (position[0], position[1])]
        points = np.fromiter(flat, dtype=float, count=len(flat)).reshape(-1, 2)
    except (TypeError, ValueError, IndexError, OverflowError):
        return None
    return points if np.isfinite(points).all() and bool not in set(map(type, flat)) else None


def _rings_of(part: shapely.Geometry) -> list[Ring]:
    rings = shapely.get_rings(part) if isinstance(part, shapely.Polygon) else [part]
    return [shapely.get_coordinates(ring).tolist() for ring in rings]

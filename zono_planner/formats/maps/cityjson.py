"""Reads CityJSON and CityJSON text sequences. Each object becomes a prism over its footprint."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.maps.degrees import crs_of, declared_crs, metres_per_z_unit
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.properties.tags import Tags, read_tags
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.maps.solids import Face, Solid, ground_z_near, store_heights_in_tags
from zono_planner.formats.text import printable

_TERRAIN = frozenset({"TINRelief", "LandUse", "WaterBody", "Waterway"})
_GROUND_COVER = frozenset(
    {"PlantCover", "Road", "Railway", "TransportSquare", "TransportationSquare", "CityObjectGroup"}
)
"""Types that usually lie flat. They are obstacles only if they state a height or are tall."""
_MAX_GROUND_COVER_HEIGHT_M = 20.0
"""Metres above the nearby ground. Taller ground cover, such as a viaduct, is an obstacle."""
_TYPES_WITHOUT_PARTS = _TERRAIN | _GROUND_COVER
"""The types whose children are separate objects, and not parts of their parent."""
_MALFORMED_ERRORS = (TypeError, ValueError, KeyError, IndexError, AttributeError, OverflowError)


@dataclass
class _CollectedGeometry:
    """The geometry of the objects that have been read so far, sorted by kind."""

    obstacles: list[Solid] = field(default_factory=list)
    ground_cover: list[Solid] = field(default_factory=list)
    terrain: list[Array] = field(default_factory=list)
    """The (n, 3) vertices of each ring of the terrain's faces."""


def add_cityjson(documents: list[Any], raw_map: RawMap) -> None:
    """Add every object to `raw_map`, except terrain and low ground cover.

    The height of a building's part is measured from the base of the whole building.
    """
    raw_map.format = "CityJSON"
    header = documents[0]
    metadata = header.get("metadata")
    if isinstance(metadata, dict) and metadata.get("referenceSystem"):
        raw_map.crs = declared_crs(metadata["referenceSystem"], raw_map)
    if crs_of(raw_map) is None:
        raise InputError(
            f"{raw_map.source}: declares no coordinate system (metadata.referenceSystem)."
            " Give it in map.crs (or --crs), for example EPSG:28992"
        )
    collected, metres_per_z = _CollectedGeometry(), metres_per_z_unit(raw_map)
    for document in documents:
        _read_objects(document, header, metres_per_z, collected, raw_map)
    terrain = np.concatenate(collected.terrain) if collected.terrain else None
    buildings = [solid for solid in collected.obstacles if solid.is_grounded]
    # The ground level at each piece of ground cover, from the nearby buildings and terrain.
    ground_zs = ground_z_near(collected.ground_cover, buildings, terrain, raw_map)
    for solid, ground_z in zip(collected.ground_cover, ground_zs, strict=True):
        if (
            solid.tags.has_height
            or (solid.top - ground_z) * metres_per_z > _MAX_GROUND_COVER_HEIGHT_M
        ):
            collected.obstacles.append(solid)
        else:
            raw_map.notes[Note.NOT_A_BUILDING].add(solid.feature_id)
    store_heights_in_tags(collected.obstacles, raw_map, terrain)
    for solid in collected.obstacles:
        # Every prism is treated as a building, even a bridge or a tree.
        solid.tags.is_building = True
        raw_map.add_shape(solid.feature_id, solid.tags, solid.footprint())


def _read_objects(
    document: Any,
    header: dict[str, Any],
    metres_per_z: float,
    collected: _CollectedGeometry,
    raw_map: RawMap,
) -> None:
    objects = document.get("CityObjects") if isinstance(document, dict) else None
    if not isinstance(objects, dict):
        raise raw_map.error("CityObjects", "must be an object")
    raw_map.check_feature_count(len(objects))
    vertices = _vertices(document, header, raw_map)
    parents = _parents(objects)
    parts_by_root: dict[str, list[Solid]] = {}
    for name, city_object in objects.items():
        feature_id = f"object {name!r:.60}"  # How messages refer to the object.
        try:
            faces = _all_faces(city_object, vertices, header)
            if city_object["type"] in _TERRAIN:
                collected.terrain += [ring for face in faces for ring in face]
                raw_map.notes[Note.NOT_A_BUILDING].add(feature_id)
            elif city_object["type"] in _GROUND_COVER and not faces:
                raw_map.notes[Note.NOT_A_BUILDING].add(feature_id)
            elif city_object["type"] in _GROUND_COVER:
                collected.ground_cover.append(
                    Solid(feature_id, _tags(city_object, raw_map), faces, is_grounded=False)
                )
            elif faces:
                root = _root(name, parents, raw_map)
                # Only buildings and their parts are assumed to stand on the ground.
                is_grounded = objects[root]["type"] == "Building"
                solid = Solid(feature_id, _tags(city_object, raw_map), faces, is_grounded)
                parts_by_root.setdefault(root, []).append(solid)
                collected.obstacles.append(solid)
            elif not any(child in objects for child in city_object.get("children") or ()):
                raw_map.notes[Note.NO_FOOTPRINT].add(feature_id)
        except InputError:
            raise
        except _MALFORMED_ERRORS as error:
            raise raw_map.error(
                feature_id, f"is not a valid city object: {_describe_error(error)}"
            ) from error
    for root, solids in parts_by_root.items():
        _pass_on_base_and_height(solids, _tags(objects[root], raw_map), metres_per_z)


def _pass_on_base_and_height(solids: list[Solid], building_tags: Tags, metres_per_z: float) -> None:
    """Give the parts of a building a common base, and pass on the building's stated height.

    The following parts inherit the height and the number of storeys in `building_tags`:
    - each part that has no height, either in its geometry or in its tags;
    - the tallest part, if the building may be taller than all its parts. A building that states any
      number of storeys may be taller, because storeys cannot be compared with metres here.
    """
    base_z = min(solid.bottom for solid in solids)
    height_of_parts = max(
        max((solid.top - base_z) * metres_per_z, *solid.tags.heights, 0.0) for solid in solids
    )
    stated_height = max(building_tags.heights, default=0.0)
    building_may_be_taller = stated_height > height_of_parts or bool(building_tags.storey_counts)
    tallest = max(solids, key=lambda solid: solid.top)
    for solid in solids:
        solid.base_z = base_z
        has_no_height = solid.top == base_z and not solid.tags.has_height
        if has_no_height or (building_may_be_taller and solid.top == tallest.top):
            solid.tags.inherit_heights(building_tags)


def _tags(city_object: dict[str, Any], raw_map: RawMap) -> Tags:
    """Return the parsed attributes of a city object, such as its stated height."""
    attributes = city_object.get("attributes")
    tags = read_tags(attributes if isinstance(attributes, dict) else {}, raw_map.settings)
    tags.is_building_part = city_object["type"] == "BuildingPart"
    return tags


def _describe_error(error: Exception) -> str:
    return f"it lacks {error}" if isinstance(error, KeyError) else f"{printable(error):.100}"


def _vertices(document: dict[str, Any], header: dict[str, Any], raw_map: RawMap) -> Array:
    try:
        vertices = np.array(document["vertices"] or np.empty((0, 3)), dtype=float)
        if transform := header.get("transform"):
            scale, shift = (np.array(transform[key], dtype=float) for key in ("scale", "translate"))
            with np.errstate(all="ignore"):
                vertices = vertices * scale.reshape(3) + shift.reshape(3)
    except _MALFORMED_ERRORS as error:
        raise raw_map.error("vertices", "they or the transform are not rows of x, y, z") from error
    if vertices.ndim != 2 or vertices.shape[1] != 3 or not (np.abs(vertices) < 1e9).all():
        raise raw_map.error("vertices", "must be rows of three finite coordinates")
    return vertices


def _parents(objects: dict[str, Any]) -> dict[str, str]:
    """Return the parent of each part. The link may be stated by the parent or by the child."""

    def linked(city_object: Any, key: str) -> list[str]:
        names = city_object.get(key) if isinstance(city_object, dict) else None
        return [n for n in names if isinstance(n, str)] if isinstance(names, list) else []

    possible_parents = {
        name
        for name, city_object in objects.items()
        if isinstance(city_object, dict)
        and str(city_object.get("type")) not in _TYPES_WITHOUT_PARTS
    }
    links = [(child, name) for name in objects for child in linked(objects[name], "children")]
    # The returned dict keeps only the last link of each part. Reverse each list of parents, so that
    # the parent listed first is the one kept.
    links += [
        (name, parent) for name in objects for parent in linked(objects[name], "parents")[::-1]
    ]
    return {part: parent for part, parent in links if parent in possible_parents}


def _root(name: str, parents: dict[str, str], raw_map: RawMap) -> str:
    """Return the building that the object `name` is a part of, or `name` itself."""
    for _ in range(raw_map.limits.nesting):  # The cap on depth also ends a cycle of parents.
        if name not in parents:
            break
        name = parents[name]
    return name


def _all_faces(city_object: dict[str, Any], vertices: Array, header: dict[str, Any]) -> list[Face]:
    """Return the faces of every level of detail. If there are none, use the stated bounding box."""
    faces: list[Face] = []
    for geometry in city_object.get("geometry") or ():
        if geometry["type"] == "GeometryInstance":
            faces += _template_faces(geometry, vertices, header["geometry-templates"])
        else:
            faces += _faces(geometry["boundaries"], vertices)
    if faces or city_object.get("children") or not city_object.get("geographicalExtent"):
        return faces
    west, south, low, east, north, high = box = np.array(
        city_object["geographicalExtent"], dtype=float
    )
    if not (np.abs(box) < 1e9).all():
        raise ValueError("its geographicalExtent is not finite")
    outline = [(west, south), (east, south), (east, north), (west, north)]
    return [[np.array([(x, y, z) for x, y in outline])] for z in (low, high)]


def _faces(boundaries: list[Any], vertices: Array) -> Iterator[Face]:
    """Yield the surfaces of a geometry, however deeply its type nests them in lists."""
    if not isinstance(boundaries, list):
        raise TypeError("boundaries must be arrays")
    if not boundaries:
        return
    # A face is a list of rings, and a ring a list of indices. Treat a bare ring as one face.
    if not isinstance(boundaries[0], list):
        boundaries = [boundaries]
    if boundaries[0] and not isinstance(boundaries[0][0], list):
        yield [_corners(ring, vertices) for ring in boundaries]
    else:
        for item in boundaries:
            yield from _faces(item, vertices)


def _corners(ring: list[Any], vertices: Array) -> Array:
    if not all(float(number).is_integer() and 0 <= int(number) < len(vertices) for number in ring):
        raise IndexError(f"{ring!r:.40} are not all valid vertex indices")
    return vertices[[int(number) for number in ring]]


def _template_faces(
    geometry: dict[str, Any], vertices: Array, templates: dict[str, Any]
) -> list[Face]:
    """Return the faces of a `GeometryInstance`: a template, transformed and moved into place."""
    matrix = np.array(geometry["transformationMatrix"], dtype=float).reshape(4, 4)
    points = np.array(templates["vertices-templates"], dtype=float)
    anchor = _corners(geometry["boundaries"][:1], vertices)[0]
    points = points @ matrix[:3, :3].T + matrix[:3, 3] + anchor
    if not (np.abs(points) < 1e9).all():
        raise ValueError("the template's vertices are not finite")
    return list(_faces(templates["templates"][geometry["template"]]["boundaries"], points))

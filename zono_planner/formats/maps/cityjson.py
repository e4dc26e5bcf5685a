"""CityJSON and CityJSON text sequences. Each solid becomes its shadow from above, up to its top."""

import logging
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.maps.degrees import crs_of, declared_crs
from zono_planner.formats.maps.lengths import UNITS
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.repair import polygons_of
from zono_planner.formats.maps.survey import Survey
from zono_planner.formats.maps.tags import read_tags
from zono_planner.formats.text import printable

logger = logging.getLogger(__name__)

_GROUND = frozenset(
    {"TINRelief", "LandUse", "WaterBody", "PlantCover", "CityObjectGroup"}
    | {"Road", "Railway", "Waterway", "TransportSquare"}
)
_NOTABLE_RELIEF = 10.0
_SEAM = 1e-5
"""Gaps between faces are closed up to this share of the way round the building."""
_MALFORMED = (TypeError, ValueError, KeyError, IndexError, AttributeError, OverflowError)

Face = list[Array]
"""An outline and its holes, each (n, 3)."""


@dataclass
class _Solid:
    place: str
    member: dict[str, Any]
    faces: list[Face]
    bottom: float
    top: float


def survey_cityjson(documents: list[Any], survey: Survey) -> None:
    """Add every object but the ground. A height counts from the foot of the whole building."""
    survey.format = "CityJSON"
    header = documents[0]
    metadata = header.get("metadata")
    if isinstance(metadata, dict) and metadata.get("referenceSystem"):
        survey.crs = declared_crs(metadata["referenceSystem"], survey)
    if crs_of(survey) is None:
        raise InputError(
            f"{survey.source}: declares no coordinate system (metadata.referenceSystem)."
            " Set map.crs (or --crs) to it, as EPSG:28992"
        )
    unit = _vertical_unit(survey)
    feet = [foot for document in documents for foot in _add_all(document, header, unit, survey)]
    if feet and (relief := (max(feet) - min(feet)) * unit) > _NOTABLE_RELIEF:
        logger.warning(
            "%s: the buildings' feet differ by %.0f m, but each is put on flat ground."
            " Allow for that in vehicle.vertical_margin",
            survey.source,
            relief,
        )


def _vertical_unit(survey: Survey) -> float:
    crs = crs_of(survey)
    for axis in crs.axis_info if crs else ():
        if axis.direction == "up":
            return float(axis.unit_conversion_factor)
    return UNITS[survey.settings.height_unit]


def _add_all(document: Any, header: dict[str, Any], unit: float, survey: Survey) -> list[float]:
    """Add the objects of one document, and return the z of each building's foot."""
    objects = document.get("CityObjects") if isinstance(document, dict) else None
    if not isinstance(objects, dict):
        raise survey.error("CityObjects", "must be an object")
    survey.check_count(len(objects))
    vertices = _vertices(document, header, survey)
    buildings: dict[str, list[_Solid]] = {}
    for name, member in objects.items():
        place = f"object {name!r:.60}"
        try:
            if solid := _solid(place, member, vertices, header, survey):
                buildings.setdefault(_root(name, objects, survey), []).append(solid)
        except InputError:
            raise
        except _MALFORMED as error:
            raise survey.error(place, f"is not a valid city object: {_cause(error)}") from error
    feet = [min(solid.bottom for solid in solids) for solids in buildings.values()]
    for solids, foot in zip(buildings.values(), feet, strict=True):
        for solid in solids:
            _add(solid, (solid.top - foot) * unit, survey)
    return feet


def _cause(error: Exception) -> str:
    return f"it lacks {error}" if isinstance(error, KeyError) else f"{printable(error):.100}"


def _vertices(document: dict[str, Any], header: dict[str, Any], survey: Survey) -> Array:
    try:
        vertices = np.array(document["vertices"] or np.empty((0, 3)), dtype=float)
        if transform := header.get("transform"):
            scale, shift = (np.array(transform[key], dtype=float) for key in ("scale", "translate"))
            with np.errstate(all="ignore"):
                vertices = vertices * scale.reshape(3) + shift.reshape(3)
    except _MALFORMED as error:
        raise survey.error("vertices", "they or the transform are not rows of x, y, z") from error
    if vertices.ndim != 2 or vertices.shape[1] != 3 or not (np.abs(vertices) < 1e9).all():
        raise survey.error("vertices", "must be rows of three finite coordinates")
    return vertices


def _root(name: str, objects: dict[str, Any], survey: Survey) -> str:
    """Return the building that the object `name` is a part of, or `name` itself."""
    for _ in range(survey.limits.nesting):
        parents = [each for each in objects[name].get("parents") or () if each in objects]
        parents = [each for each in parents if objects[each].get("type") not in _GROUND]
        if not parents:
            break
        name = parents[0]
    return name


def _solid(
    place: str, member: dict[str, Any], vertices: Array, header: dict[str, Any], survey: Survey
) -> _Solid | None:
    if member["type"] in _GROUND:
        survey.notes[Note.NOT_A_BUILDING].add(place)
        return None
    faces: list[Face] = []
    for geometry in member.get("geometry") or ():
        if geometry["type"] == "GeometryInstance":
            faces += _instance(geometry, vertices, header["geometry-templates"])
        else:
            faces += _faces(geometry["boundaries"], vertices)
    if not faces:
        if not member.get("children"):
            survey.notes[Note.NO_FOOTPRINT].add(place)
        return None
    z = np.concatenate([ring[:, 2] for face in faces for ring in face])
    return _Solid(place, member, faces, float(z.min()), float(z.max()))


def _faces(boundaries: list[Any], vertices: Array) -> Iterator[Face]:
    """Yield the surfaces of a geometry, whatever the depth at which its type keeps them."""
    if not isinstance(boundaries, list):
        raise TypeError("boundaries must be arrays")
    if not boundaries:
        return
    if not isinstance(boundaries[0], list):
        boundaries = [boundaries]
    if boundaries[0] and not isinstance(boundaries[0][0], list):
        yield [_corners(ring, vertices) for ring in boundaries]
    else:
        for item in boundaries:
            yield from _faces(item, vertices)


def _corners(ring: list[Any], vertices: Array) -> Array:
    if not all(float(number).is_integer() and 0 <= int(number) < len(vertices) for number in ring):
        raise IndexError(f"{ring!r:.40} are not all numbers of vertices")
    return vertices[[int(number) for number in ring]]


def _instance(geometry: dict[str, Any], vertices: Array, templates: dict[str, Any]) -> list[Face]:
    matrix = np.array(geometry["transformationMatrix"], dtype=float).reshape(4, 4)
    points = np.array(templates["vertices-templates"], dtype=float)
    points = (
        points @ matrix[:3, :3].T
        + matrix[:3, 3]
        + _corners(geometry["boundaries"][:1], vertices)[0]
    )
    if not (np.abs(points) < 1e9).all():
        raise ValueError("the template's vertices are not finite")
    return list(_faces(templates["templates"][geometry["template"]]["boundaries"], points))


def _add(solid: _Solid, height: float, survey: Survey) -> None:
    attributes = solid.member.get("attributes")
    tags = read_tags(attributes if isinstance(attributes, dict) else {}, survey.settings)
    tags.is_building = True
    tags.is_part = solid.member["type"] == "BuildingPart"
    if height > 0:  # An outline on the ground says nothing of the height.
        stated = None if tags.guess is Note.FROM_LEVELS else tags.height
        tags.height, tags.guess = max(height, stated or 0.0), None
    survey.add_shape(solid.place, tags, _shadow(solid.faces))


def _shadow(faces: list[Face]) -> shapely.Geometry:
    """Return the union of the faces seen from above or, if that leaves any out, their hull."""
    rings = [[ring[:, :2] for ring in face if len(ring) > 2] for face in faces if len(face[0]) > 2]
    flat = np.array([shapely.Polygon(face[0], face[1:]) for face in rings], dtype=object)
    pieces, _ = polygons_of(shapely.make_valid(flat[shapely.area(flat) > 0]))
    shadow = shapely.union_all(pieces)
    corners = shapely.multipoints(np.concatenate([ring[:, :2] for face in faces for ring in face]))
    hull = corners.convex_hull
    seam = _SEAM * hull.length
    shadow = shadow.buffer(2 * seam, join_style="mitre").simplify(seam)
    return shadow if shadow.covers(corners) else hull

"""OpenStreetMap's buildings and building parts, from its ways and relations.

Outlines are joined here and not by libosmium, which leaves out a broken one without a word.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field

import numpy as np
import shapely

from zono_planner.errors import InputError
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.repair import repair
from zono_planner.formats.maps.survey import Ring, Survey
from zono_planner.formats.maps.tags import Tags, read_tags
from zono_planner.formats.text import printable

KEYS = ("building", "building:part", "man_made", "no_fly")
"""An element matters only if it has one of these keys."""
_STRUCTURES = frozenset(
    {"tower", "mast", "chimney", "smoke_stack", "antenna", "communications_tower", "crane"}
    | {"water_tower", "cooling_tower", "silo", "storage_tank", "gasometer", "lighthouse"}
)
_SLIVER = 5e-7
"""About 5 cm, in degrees."""

Line = list[tuple[float, float] | None]
"""Longitudes and latitudes, with None for each node that the file lacks."""


@dataclass
class Element:
    """A node, way or relation, with the lines that it is made of."""

    place: str
    tags: Tags
    outer: list[Line] = field(default_factory=list)
    inner: list[Line] = field(default_factory=list)

    def lines_for(self, role: str) -> list[Line]:
        """Return the list that a member in this role belongs in. Parts are read on their own."""
        if role == "inner":
            return self.inner
        return [] if role == "part" else self.outer


def element_of(kind: str, number: object, tags: dict[str, str], survey: Survey) -> Element | None:
    """Return an element without its lines if it is a building, a tall structure or a zone."""
    if not any(key in tags for key in KEYS):
        return None
    facts = read_tags(tags, survey.settings)
    facts.is_building |= tags.get("man_made") in _STRUCTURES
    place = f"{kind} {printable(number):.20}"
    if facts.is_building or facts.is_part or facts.no_fly:
        return Element(place, facts)
    if "building" in tags:
        survey.notes[Note.NOT_A_BUILDING].add(place)
    return None


def survey_elements(elements: Iterable[Element], survey: Survey) -> None:
    """Add each element's footprint, or as much of it as the file holds."""
    lacks_nodes = False
    for element in elements:
        if (polygons := _polygons(element)) is not None:
            survey.add(element.place, element.tags, polygons)
        elif points := [point for line in element.outer + element.inner for point in line if point]:
            survey.notes[Note.INCOMPLETE].add(element.place)
            survey.add_shape(element.place, element.tags, shapely.MultiPoint(points).convex_hull)
        else:
            lacks_nodes = True
            survey.skip(element.place, element.tags, Note.NO_GEOMETRY)
    if lacks_nodes and not survey.places:
        raise InputError(
            f"{survey.source}: holds buildings but not their nodes."
            " End an Overpass query with `(._;>;); out;` or `out geom;`"
        )


def _polygons(element: Element) -> list[list[Ring]] | None:
    """Return outlines with their holes, or None if an outline is not whole."""
    outlines, is_whole = _rings(element.outer)
    if not is_whole or not outlines:
        return None
    polygons = [[outline] for outline in outlines]
    holes, _ = _rings(element.inner)  # A courtyard that is not whole stays filled.
    if holes:
        shapes = np.array([repair(shapely.Polygon(ring), _SLIVER) for ring in outlines])
        for hole in holes:
            around = np.flatnonzero(shapely.covers(shapes, shapely.LineString(hole)))
            if len(around):
                polygons[around[np.argmin(shapely.area(shapes[around]))]].append(hole)
            else:
                polygons.append([hole])
    return polygons


def _rings(lines: list[Line]) -> tuple[list[Ring], bool]:
    """Join lines end to end. Return the closed rings, and whether nothing is left over."""
    whole = [
        [point for point in line if point] for line in lines if len(line) > 1 and None not in line
    ]
    pieces: list[Ring] = [line for line in whole if line[0] == line[-1]]
    if loose := [line for line in whole if line[0] != line[-1]]:
        joined = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(loose)))
        pieces += [list(line.coords) for line in joined]
    rings = [piece for piece in pieces if len(piece) > 3 and piece[0] == piece[-1]]
    return rings, len(whole) == len(lines) and len(rings) == len(pieces)

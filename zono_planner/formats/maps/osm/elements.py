"""The obstacles in OpenStreetMap data, assembled from its nodes, ways and relations.

Ways are joined into outlines here, because the usual library, libosmium, silently leaves out a
broken outline. An element's `Tags` are its parsed OSM tags. A `no_fly` element must not be
overflown. If it is not a building or a `building:part`, it is a no-fly zone, which has no walls.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.errors import InputError
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.properties.names import meaning_of
from zono_planner.formats.maps.properties.tags import Tags, read_tags
from zono_planner.formats.maps.raw_map import RawMap, Ring
from zono_planner.formats.maps.repair import repair
from zono_planner.formats.text import printable

_MAN_MADE_BUILDINGS = frozenset(
    {"tower", "mast", "chimney", "smoke_stack", "antenna", "communications_tower", "crane"}
    | {"water_tower", "cooling_tower", "silo", "storage_tank", "gasometer", "lighthouse"}
)
"""Values of `man_made` whose outlines count as buildings."""
_MISLEADING_KEYS = ("maxheight", "type")
"""Keys that describe an obstacle in other formats, but do not mark one in OSM.

In OSM, `maxheight` is a road's headroom, and a relation's `type` says how its members are combined.
"""
_MIN_HALF_WIDTH_DEG = 5e-7
"""An outline with no area is widened by this many degrees, about 5 cm, on each side."""
_MAX_NESTED_RELATIONS = 4
"""How many levels of relations within a relation are followed."""

Point = tuple[float, float]
Line = list[Point | None]
"""Longitudes and latitudes, with None for each node that the file lacks."""
Nodes = list[str | Point | None]
"""A way's nodes: each an id, or the position itself."""
Key = tuple[str, str]
"""`node`, `way` or `relation`, and the id."""


class RelationMember(NamedTuple):
    """A member of a relation."""

    key: Key
    role: str
    inline_positions: Sequence[str | Point | None] = ()
    """The member's positions, if the file gives them in place, as Overpass's `out geom` does."""


@dataclass
class OsmElement:
    """A node, way or relation that is an obstacle."""

    key: Key
    tags: Tags
    members_form_one_shape: bool
    """Whether its members form one object, as in a multipolygon, and not a group, as in a site."""
    outer: list[Line] = field(default_factory=list)
    inner: list[Line] = field(default_factory=list)
    fallback_points: list[Point] = field(default_factory=list)
    """The centre or bounding-box corners, which are used if the outline is incomplete."""

    @property
    def feature_id(self) -> str:
        """The element's name in messages, such as `way 123`."""
        return f"{self.key[0]} {printable(self.key[1]):.20}"


class OsmData:
    """The obstacles of an OSM file, and the nodes, ways and relations that give their shapes."""

    def __init__(self, raw_map: RawMap) -> None:
        self.raw_map = raw_map
        self.nodes: dict[str, Point] = {}
        self.ways: dict[str, Nodes] = {}
        self.relations: dict[str, list[RelationMember]] = {}
        self.elements: list[OsmElement] = []

    def element_if_obstacle(self, key: Key, pairs: Iterable[tuple[str, str]]) -> OsmElement | None:
        """Return an element with no geometry yet, or None if its tags describe no obstacle."""
        tags: dict[str, str] = {}
        for name, value in pairs:
            name = name.strip().lower()
            is_recognised = meaning_of(name, self.raw_map.settings.height_property) is not None
            if is_recognised:
                has_other_value = tags.get(name, value) != value
                tags[name] = f"{tags[name]};{value}" if has_other_value else value
        relevant_tags = {name: tags[name] for name in tags if name not in _MISLEADING_KEYS}
        if not relevant_tags:
            return None
        # On a node or a way that has other relevant tags, `type` may name the kind of structure.
        if key[0] != "relation" and "type" in tags:
            relevant_tags["type"] = tags["type"]
        parsed_tags = read_tags(relevant_tags, self.raw_map.settings)
        parsed_tags.is_building |= tags.get("man_made") in _MAN_MADE_BUILDINGS
        members_form_one_shape = tags.get("type") in ("multipolygon", "building", "bridge")
        element = OsmElement(key, parsed_tags, members_form_one_shape)
        if parsed_tags.is_obstacle or parsed_tags.no_fly:
            return element
        # The tags may hold a height that is invalid, or a key that only suggests a height.
        may_state_a_height = parsed_tags.unusable_heights or parsed_tags.possible_height.metres
        # Report a dropped element only if it resembles an obstacle, as with `building=no`.
        if "building" in tags or may_state_a_height:
            self.raw_map.notes[Note.NOT_A_BUILDING].add(element.feature_id)
        return None

    def members_of(self, element: OsmElement) -> Iterator[RelationMember]:
        """Yield the element itself, then its members, then the members of nested relations."""
        members, seen = [RelationMember(element.key, "")], set()
        # One pass yields the element, one its own members, and one each level of nesting.
        for _ in range(1 + 1 + _MAX_NESTED_RELATIONS):
            nested_members = []
            for member in members:
                if member.role == "part" and not element.tags.has_height:
                    # The relation has no height to give to this `building:part`, so the part is
                    # read only as an element of its own.
                    continue
                yield member
                if member.key[0] == "relation" and member.key not in seen:
                    seen.add(member.key)
                    nested_members += self.relations.get(member.key[1], [])
            members = nested_members

    def add_to_map(self) -> None:
        """Add each element's footprint, or as much of it as the file holds."""
        elements_by_key = {element.key: element for element in self.elements}
        for element in self.elements:
            self._resolve_members(element, elements_by_key)
        results = [_add_element(element, self.raw_map) for element in self.elements]
        has_building_without_position = not all(results)
        has_building_with_footprint = any(self.raw_map.is_building)  # One flag for each feature.
        if has_building_without_position and not has_building_with_footprint:
            raise InputError(
                f"{self.raw_map.source}: holds buildings but not their nodes."
                " End an Overpass query with `(._;>;); out;` or `out geom;`"
            )

    def _resolve_members(self, element: OsmElement, elements_by_key: dict[Key, OsmElement]) -> None:
        """Fill in an element's `outer` and `inner` lines, and share heights with its members.

        In a relation that forms one shape, a member with no height inherits the relation's height,
        unless it is tagged as a `structure`, such as a mast. A member way that is not closed is one
        wall of the outline, so the relation is at least as tall as that wall.
        """
        for member in self.members_of(element):
            kind, member_id = member.key
            line = [
                self.nodes.get(node) if isinstance(node, str) else node
                for node in member.inline_positions
                or (self.ways.get(member_id, []) if kind == "way" else [])
            ]
            if member.role == "inner":
                element.inner.append(line)
                continue
            if kind == "way":
                element.outer.append(line)
            elif kind == "node" and not element.members_form_one_shape:
                element.outer.append(line or [self.nodes.get(member_id)])
            member_element = elements_by_key.get(member.key)
            if member_element is None or member_element is element:
                continue
            if kind == "node" or not element.members_form_one_shape:
                continue
            if not member_element.tags.has_height and not member_element.tags.structure:
                member_element.tags.inherit_heights(element.tags)
            elif line and line[0] != line[-1]:
                element.tags.height_lower_bound = max(
                    (element.tags.height_lower_bound, *member_element.tags.heights)
                )


def _add_element(element: OsmElement, raw_map: RawMap) -> bool:
    """Add an element to the map. Return False for a building that has no position at all."""
    feature_id, tags = element.feature_id, element.tags
    is_building = tags.is_building or tags.is_building_part
    is_node = element.key[0] == "node"
    is_cable = tags.structure is not None and tags.structure.is_cable
    lines = [[point for point in line if point] for line in element.outer]
    is_complete = all(line and None not in line for line in element.outer)
    points = [point for line in element.outer + element.inner for point in line if point]
    if not is_cable and (polygons := _polygons(element)) is not None:
        raw_map.add(feature_id, tags, polygons, is_building=is_building)
    elif not points + element.fallback_points or (tags.is_no_fly_zone and is_node):
        # The element has no position, or is a no-fly zone with no area.
        raw_map.skip(feature_id, tags, Note.NO_GEOMETRY)
        return not is_building
    elif is_node or (points and is_complete and not (is_building or tags.no_fly)):
        # The element is mapped as points or lines. A closed line is an outline, except in a cable.
        closed = [line for line in lines if len(line) > 3 and line[0] == line[-1] and not is_cable]
        raw_map.add(feature_id, tags, [[ring] for ring in closed], lines, is_building=False)
    else:
        # Nodes are missing, or the outline does not close. Use the positions that are known.
        raw_map.notes[Note.INCOMPLETE].add(feature_id)
        if is_cable and points:
            raw_map.add(feature_id, tags, [], lines)
        else:
            hull = shapely.MultiPoint(points + element.fallback_points).convex_hull
            raw_map.add_shape(feature_id, tags, hull, is_building=is_building)
    return True


def _polygons(element: OsmElement) -> list[list[Ring]] | None:
    """Return outlines with their holes, or None if an outline is incomplete."""
    outlines, is_complete = _rings(element.outer)
    if not is_complete or not outlines:
        return None
    polygons = [[outline] for outline in outlines]
    holes, _ = _rings(element.inner)  # A hole whose ring is incomplete is ignored.
    if holes:
        shapes = np.array([repair(shapely.Polygon(ring), _MIN_HALF_WIDTH_DEG) for ring in outlines])
        for hole in holes:
            enclosing = np.flatnonzero(shapely.covers(shapes, shapely.LineString(hole)))
            if len(enclosing):
                polygons[enclosing[np.argmin(shapely.area(shapes[enclosing]))]].append(hole)
            else:
                polygons.append([hole])  # A hole that is inside no outline becomes an outline.
    return polygons


def _rings(lines: list[Line]) -> tuple[list[Ring], bool]:
    """Join lines end to end. Return the closed rings, and whether every line is in one."""
    complete_lines = [
        [point for point in line if point] for line in lines if len(line) > 1 and None not in line
    ]
    pieces: list[Ring] = [line for line in complete_lines if line[0] == line[-1]]
    if open_lines := [line for line in complete_lines if line[0] != line[-1]]:
        joined = shapely.get_parts(shapely.line_merge(shapely.MultiLineString(open_lines)))
        pieces += [list(line.coords) for line in joined]
    rings = [piece for piece in pieces if len(piece) > 3 and piece[0] == piece[-1]]
    return rings, len(complete_lines) == len(lines) and len(rings) == len(pieces)

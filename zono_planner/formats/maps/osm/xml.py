"""Reads OSM XML from openstreetmap.org, Overpass or JOSM.

Elements may come in any order, and their ids may be negative. `OsmData` collects them, joins them
into footprints, and adds those to `RawMap`, the list of obstacles that every map reader fills.
"""

from dataclasses import dataclass, field
from itertools import product

from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.osm.elements import Key, Nodes, OsmData, Point, RelationMember
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.unsupported import refuse_unsupported_format
from zono_planner.formats.xml_text import XmlReader

_ELEMENT_KINDS = ("node", "way", "relation")


@dataclass(slots=True)
class _PendingElement:
    """The node, way or relation that is being read."""

    id: str = ""
    is_deleted: bool = False
    tags: list[tuple[str, str]] = field(default_factory=list)
    nodes: Nodes = field(default_factory=list)
    """A way's nodes. Each is a node's id, or its position if the file gives that inline."""
    members: list[tuple[Key, str, Nodes]] = field(default_factory=list)
    """The (type, id), the role and any inline positions of each member of a relation."""
    fallback_points: list[Point] = field(default_factory=list)
    """The centre that Overpass's `out center` gives. It is used if the outline is incomplete."""
    box: dict[str, str] | None = None
    """The bounds that Overpass's `out bb` gives."""


def add_osm_xml(text: str, raw_map: RawMap) -> None:
    """Add the buildings and other obstacles of an OSM XML document to `raw_map`."""
    raw_map.format = "OSM XML"
    reader = _OsmReader(text, raw_map)
    reader.parse(text)
    reader.osm.add_to_map()


class _OsmReader(XmlReader):
    def __init__(self, text: str, raw_map: RawMap) -> None:
        super().__init__(raw_map.source, raw_map.limits)
        self._text = text
        self._raw_map = raw_map
        self._pending = _PendingElement()
        self._remark: list[str] = []
        self.osm = OsmData(raw_map)

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if self.depth == 1 and name != "osm":
            # For a recognised but unsupported format, such as KML, raise an error that names it.
            refuse_unsupported_format(self._text, self._raw_map.source)
            raise self.error(f"is XML of the kind {name!r:.40}, not OSM. Convert it to GeoJSON")
        if name == "nd":
            nodes = self._pending.nodes
            if self._pending.members:  # Within a relation, it belongs to the latest member.
                _key, _role, nodes = self._pending.members[-1]
            nodes.append(self._point(attributes) or attributes.get("ref", ""))
        elif name == "tag":
            self._pending.tags.append((attributes.get("k", ""), attributes.get("v", "")))
        elif name in _ELEMENT_KINDS:
            is_deleted = (
                attributes.get("action") == "delete" or attributes.get("visible") == "false"
            )
            self._pending = _PendingElement(attributes.get("id", "?"), is_deleted)
            if name == "node" and (point := self._point(attributes)):
                self.osm.nodes[self._pending.id] = point
        elif name == "member":
            key = attributes.get("type", ""), attributes.get("ref", "")
            point = self._point(attributes)
            self._pending.members.append(
                (key, attributes.get("role", ""), [point] if point else [])
            )
        elif name == "center" and (point := self._point(attributes)):
            self._pending.fallback_points.append(point)
        elif name == "bounds" and self.depth > 2 and not self._pending.members:
            # These are one element's bounds. Those at depth 2 belong to the whole map.
            self._pending.box = attributes
        elif name == "remark":  # Where an Overpass server reports a failure, such as a timeout.
            self.parser.CharacterDataHandler = self._remark.append

    def end(self, name: str) -> None:
        if name == "remark":
            self.parser.CharacterDataHandler = None
            if "error" in (remark := "".join(self._remark).strip()):
                raise self.error(f"the server sent only part of the map: {remark!r:.200}")
        elif name in _ELEMENT_KINDS:
            self._store(name, self._pending)

    def _store(self, kind: str, pending: _PendingElement) -> None:
        """Store an element's geometry. If its tags describe an obstacle, also list it as one."""
        if kind == "way":
            self.osm.ways[pending.id] = pending.nodes
        elif kind == "relation":
            self.osm.relations[pending.id] = [RelationMember(*member) for member in pending.members]
        if not pending.tags or not (
            element := self.osm.element_if_obstacle((kind, pending.id), pending.tags)
        ):
            return
        if pending.is_deleted:
            self._raw_map.notes[Note.DELETED].add(element.feature_id)
            return
        element.fallback_points = pending.fallback_points
        # The bounding box of a long cable would block far too much, so it is not used.
        is_cable = element.tags.structure and element.tags.structure.is_cable
        if pending.box and not is_cable:
            for lat, lon in product(("minlat", "maxlat"), ("minlon", "maxlon")):
                corner = self._point(
                    {"lat": pending.box.get(lat, ""), "lon": pending.box.get(lon, "")}
                )
                element.fallback_points += [corner] if corner else []
        self.osm.elements.append(element)

    def _point(self, attributes: dict[str, str]) -> Point | None:
        if "lat" not in attributes and "lon" not in attributes:
            return None
        lon, lat = attributes.get("lon", ""), attributes.get("lat", "")
        try:
            if abs(float(lon)) <= 180 and abs(float(lat)) <= 90:
                return float(lon), float(lat)
        except ValueError:
            pass
        raise self.error(f"lat {lat!r:.30}, lon {lon!r:.30} is no place on Earth")

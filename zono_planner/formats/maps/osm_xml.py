"""OSM XML from the website, Overpass or JOSM: in any order, with ids of either sign."""

from dataclasses import dataclass, field
from xml.parsers import expat

from zono_planner.errors import InputError
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.osm import Element, Line, element_of, survey_elements
from zono_planner.formats.maps.survey import Survey

_Point = tuple[float, float]
_Nodes = list[str | _Point]
"""A way's nodes: each an id or, after Overpass's `out geom`, the position itself."""


@dataclass(slots=True)
class _Open:
    """The node, way or relation that is being read."""

    id: str = ""
    is_deleted: bool = False
    tags: dict[str, str] = field(default_factory=dict)
    nodes: _Nodes = field(default_factory=list)
    members: list[tuple[str, str, _Nodes]] = field(default_factory=list)
    """The role, id and any inline nodes of each way in a relation."""


def survey_osm_xml(text: str, survey: Survey) -> None:
    """Add the buildings of an OSM XML document."""
    survey.format = "OSM XML"
    reader = _Reader(survey)
    reader.parse(text)
    survey_elements(reader.elements(), survey)


class _Reader:
    def __init__(self, survey: Survey) -> None:
        self._survey = survey
        self._parser = expat.ParserCreate()
        self._parser.StartElementHandler = self._start
        self._parser.EndElementHandler = self._end
        self._parser.EntityDeclHandler = self._entity
        self._depth = 0
        self._open = _Open()
        self._remark: list[str] = []
        self._nodes: dict[str, _Point] = {}
        self._ways: dict[str, _Nodes] = {}
        self._wanted: list[tuple[Element, _Open]] = []

    def parse(self, text: str) -> None:
        try:
            self._parser.Parse(text, True)
        except expat.ExpatError as error:
            cause = expat.ErrorString(error.code)
            if cause in ("no element found", "unclosed token"):
                cause = "the text is cut off"
            raise self._error(f"not valid XML: {cause}") from error
        except UnicodeError as error:
            raise self._error("not valid XML: it is not Unicode text") from error

    def elements(self) -> list[Element]:
        for element, read in self._wanted:
            if read.nodes:
                element.outer.append(self._line(read.nodes))
            for role, way, inline in read.members:
                element.lines_for(role).append(self._line(inline or self._ways.get(way, [])))
        return [element for element, _ in self._wanted]

    def _line(self, nodes: _Nodes) -> Line:
        return [self._nodes.get(node) if isinstance(node, str) else node for node in nodes]

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        self._depth += 1
        if self._depth == 1 and name != "osm":
            raise self._error(f"is XML of the kind {name!r:.40}, not OSM. Convert it to GeoJSON")
        if self._depth > (deepest := self._survey.limits.nesting):
            raise self._error(f"is nested deeper than limits.nesting ({deepest})")
        if name == "nd":
            nodes = self._open.members[-1][2] if self._open.members else self._open.nodes
            nodes.append(self._point(attributes) or attributes.get("ref", ""))
        elif name == "tag":
            self._open.tags[attributes.get("k", "").strip().lower()] = attributes.get("v", "")
        elif name in ("node", "way", "relation"):
            gone = attributes.get("action") == "delete" or attributes.get("visible") == "false"
            self._open = _Open(attributes.get("id", "?"), gone)
            if name == "node" and (point := self._point(attributes)):
                self._nodes[self._open.id] = point
        elif name == "member" and attributes.get("type") == "way":
            self._open.members.append((attributes.get("role", ""), attributes.get("ref", ""), []))
        elif name == "remark":
            self._parser.CharacterDataHandler = self._remark.append

    def _end(self, name: str) -> None:
        self._depth -= 1
        if name == "remark":
            self._parser.CharacterDataHandler = None
            if "error" in (remark := "".join(self._remark).strip()):
                raise self._error(f"the server sent only part of the map: {remark!r:.200}")
        elif name in ("node", "way", "relation"):
            self._keep(name, self._open)

    def _keep(self, kind: str, read: _Open) -> None:
        if kind == "way":
            self._ways[read.id] = read.nodes
        if not read.tags or not (element := element_of(kind, read.id, read.tags, self._survey)):
            return
        if read.is_deleted:
            self._survey.notes[Note.DELETED].add(element.place)
        elif kind == "node":
            self._survey.skip(element.place, element.tags, Note.NO_AREA)
        else:
            self._wanted.append((element, read))

    def _point(self, attributes: dict[str, str]) -> _Point | None:
        if "lat" not in attributes and "lon" not in attributes:
            return None
        lon, lat = attributes.get("lon", ""), attributes.get("lat", "")
        try:
            if abs(float(lon)) <= 180 and abs(float(lat)) <= 90:
                return float(lon), float(lat)
        except ValueError:
            pass
        raise self._error(f"lat {lat!r:.30}, lon {lon!r:.30} is no place on Earth")

    def _entity(self, *declaration: object) -> None:
        raise self._error("declares an XML entity, which OSM files never do")

    def _error(self, cause: str) -> InputError:
        return self._survey.error(f"line {self._parser.CurrentLineNumber}", cause)

"""OSM PBF, through pyosmium."""

from collections.abc import Callable, Iterator
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.osm import KEYS, Element, Line, element_of, survey_elements
from zono_planner.formats.maps.survey import Survey
from zono_planner.formats.text import check_size

_BLOCK_LENGTH = 3
_RAW_LENGTH = 2
"""Field numbers of `BlobHeader.datasize` and `Blob.raw_size`."""


def is_pbf(data: bytes) -> bool:
    """Return whether the first block is an OSM header."""
    return data[:2] == b"\0\0" and b"OSMHeader" in data[4:32]


def survey_osm_pbf(data: bytes, survey: Survey) -> None:
    """Add the buildings of a PBF file."""
    survey.format = "OSM PBF"
    check_size(_unpacked_size(data, survey), survey.source, survey.limits)
    elements: list[Element] = []
    members: dict[int, list[Line]] = {}

    def found(kind: str, item: Any) -> Element | None:
        if not any(key in item.tags for key in KEYS):
            return None
        return element_of(kind, item.id, {tag.k: tag.v for tag in item.tags}, survey)

    def node(item: Any) -> None:
        if element := found("node", item):
            survey.skip(element.place, element.tags, Note.NO_AREA)

    def relation(item: Any) -> None:
        if element := found("relation", item):
            for member in item.members:
                if member.type == "w":
                    line: Line = []  # Filled when the way is met.
                    element.lines_for(member.role).append(line)
                    members.setdefault(member.ref, []).append(line)
            elements.append(element)

    def way(item: Any) -> None:
        lines = members.get(item.id, [])
        if element := found("way", item):
            element.outer.append([])
            elements.append(element)
            lines = [*lines, *element.outer]
        for line in lines:
            line[:] = [(n.lon, n.lat) if n.location.valid() else None for n in item.nodes]

    _visit(data, survey, node=node, relation=relation)
    _visit(data, survey, way=way)
    survey_elements(sorted(elements, key=lambda each: each.place.startswith("relation")), survey)


def _visit(data: bytes, survey: Survey, **callbacks: Callable[[Any], None]) -> None:
    try:
        import osmium
    except ImportError as error:
        raise InputError(
            f"{survey.source}: reading OSM PBF needs pyosmium: install zono_planner[osm]"
        ) from error
    options: dict[str, Any] = {"locations": "way" in callbacks}
    if "node" in callbacks and hasattr(osmium, "filter"):  # From version 4, and much faster.
        options["filters"] = [osmium.filter.KeyFilter(*KEYS)]
    try:
        osmium.make_simple_handler(**callbacks).apply_buffer(data, "pbf", **options)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{survey.source}: not valid OSM PBF: {error!s:.200}") from error


def _unpacked_size(data: bytes, survey: Survey) -> int:
    """Return the size that the blocks state, and refuse a file that ends inside one."""
    position = total = 0
    while position < len(data):
        body = position + 4 + int.from_bytes(data[position : position + 4], "big")
        length = dict(_numbers(data[position + 4 : body])).get(_BLOCK_LENGTH)
        if length is None or body + length > len(data):
            raise survey.error(f"byte {position}", "the PBF block is cut off or damaged")
        total += dict(_numbers(data[body : body + length])).get(_RAW_LENGTH, length)
        position = body + length
    return total


def _numbers(message: bytes) -> Iterator[tuple[int, int]]:
    """Yield the number and value of each integer field of a Protocol Buffers message."""
    position = 0
    while position < len(message):
        key, position = _varint(message, position)
        value, position = _varint(message, position)
        if key & 7 == 0:
            yield key >> 3, value
        else:
            position += value


def _varint(data: bytes, position: int) -> tuple[int, int]:
    value = 0
    for count, byte in enumerate(data[position : position + 10]):
        value |= (byte & 0x7F) << 7 * count
        if byte < 0x80:
            return value, position + count + 1
    return value, len(data)

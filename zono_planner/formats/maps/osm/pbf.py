"""Reads OpenStreetMap's binary PBF format, through pyosmium.

`OsmData` collects the nodes, ways and relations. It then joins them into footprints, and adds those
to `RawMap`, the list of obstacles that every map reader fills.
"""

from collections.abc import Callable, Iterator
from typing import Any

from zono_planner.errors import InputError
from zono_planner.formats.maps.osm.elements import Nodes, OsmData, RelationMember
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.text import check_size

_KINDS = {"n": "node", "w": "way", "r": "relation"}
_DATASIZE_FIELD = 3
_RAW_SIZE_FIELD = 2
"""Field numbers of `BlobHeader.datasize` and `Blob.raw_size`."""


def is_pbf(data: bytes) -> bool:
    """Return whether the first block is an OSM header."""
    return data[:2] == b"\0\0" and b"OSMHeader" in data[4:32]


def add_osm_pbf(data: bytes, raw_map: RawMap) -> None:
    """Add the buildings and other obstacles of a PBF file to `raw_map`."""
    raw_map.format = "OSM PBF"
    check_size(_unpacked_size(data, raw_map), raw_map.source, raw_map.limits)
    osm = OsmData(raw_map)
    relation_members: set[tuple[str, str]] = set()  # The kind and id of each. Filled below.

    def keep_if_obstacle(kind: str, item: Any) -> bool:
        """Add an item to `osm.elements` if it is an obstacle, and return whether it is."""
        if len(item.tags) == 0:
            return False
        pairs = ((tag.k, tag.v) for tag in item.tags)
        if element := osm.element_if_obstacle((kind, str(item.id)), pairs):
            osm.elements.append(element)
        return bool(element)

    def on_relation(item: Any) -> None:
        if keep_if_obstacle("relation", item) or item.tags.get("type") == "multipolygon":
            members = [RelationMember((_KINDS[m.type], str(m.ref)), m.role) for m in item.members]
            osm.relations[str(item.id)] = members

    def on_node(item: Any) -> None:
        is_wanted = keep_if_obstacle("node", item) or ("node", str(item.id)) in relation_members
        if is_wanted and item.location.valid():
            osm.nodes[str(item.id)] = item.location.lon, item.location.lat

    def on_way(item: Any) -> None:
        if keep_if_obstacle("way", item) or ("way", str(item.id)) in relation_members:
            line: Nodes = [(n.lon, n.lat) if n.location.valid() else None for n in item.nodes]
            osm.ways[str(item.id)] = line

    # Relations are read first, since they say which untagged nodes and ways are needed.
    _read_pass(data, raw_map, only_tagged=False, relation=on_relation)
    # Set the relations aside, so that `osm.elements` ends up in the order nodes, ways, relations.
    obstacle_relations, osm.elements = osm.elements, []
    for relation in obstacle_relations:
        relation_members.update(member.key for member in osm.members_of(relation))
    # Untagged nodes are needed only as members of a relation that groups separate objects, such as
    # one tagged `type=site`. For a way, pyosmium looks up the positions of its nodes itself.
    groups = (each for each in obstacle_relations if not each.members_form_one_shape)
    group_members = (member.key for group in groups for member in osm.members_of(group))
    needs_untagged_nodes = any(kind == "node" for kind, _ in group_members)
    _read_pass(data, raw_map, only_tagged=not needs_untagged_nodes, node=on_node)
    _read_pass(data, raw_map, only_tagged=False, way=on_way)
    osm.elements += obstacle_relations
    osm.add_to_map()


def _read_pass(
    data: bytes, raw_map: RawMap, only_tagged: bool, **callbacks: Callable[[Any], None]
) -> None:
    """Read the whole file once, calling back for each `node`, `way` or `relation`."""
    try:
        import osmium
    except ImportError as error:
        raise InputError(
            f"{raw_map.source}: reading OSM PBF needs pyosmium: install zono_planner[osm]"
        ) from error
    options: dict[str, Any] = {"locations": "way" in callbacks}
    if only_tagged and hasattr(osmium, "filter"):  # pyosmium 4 has fast filters.
        options["filters"] = [osmium.filter.EmptyTagFilter()]
    try:
        osmium.make_simple_handler(**callbacks).apply_buffer(data, "pbf", **options)
    except InputError:
        raise
    except (RuntimeError, ValueError, IndexError) as error:
        raise InputError(f"{raw_map.source}: not valid OSM PBF: {error!s:.200}") from error


def _unpacked_size(data: bytes, raw_map: RawMap) -> int:
    """Return the sum of the blocks' stated unpacked sizes. Refuse a file that is truncated."""
    position = total = 0
    while position < len(data):
        body_start = position + 4 + int.from_bytes(data[position : position + 4], "big")
        length = dict(_integer_fields(data[position + 4 : body_start])).get(_DATASIZE_FIELD)
        if length is None or body_start + length > len(data):
            raise raw_map.error(f"byte {position}", "the PBF block is cut off or damaged")
        total += dict(_integer_fields(data[body_start : body_start + length])).get(
            _RAW_SIZE_FIELD, length
        )
        position = body_start + length
    return total


def _integer_fields(message: bytes) -> Iterator[tuple[int, int]]:
    """Yield the number and value of each integer field of a Protocol Buffers message."""
    position = 0
    while position < len(message):
        key, position = _varint(message, position)
        value, position = _varint(message, position)
        if key & 7 == 0:  # Wire type 0 is a varint. Skip any other field by its length.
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

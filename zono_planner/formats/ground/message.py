"""Writes and reads the JSON text of the `/ground` topic: terrain and airspace zones, losslessly.

The terrain is a fine grid ("near") and a coarser, wider one ("far"). Each grid holds the lowest and
the highest ground in each cell. "elevation" is the height of the ground at the local frame's
origin. It is measured from the ellipsoid if "is_ellipsoidal" is true, and otherwise from sea level.

The `keep_in` zones together form the geofence. The remaining zones are forbidden. A zone has:

- "wkb": its outline, as hexadecimal Well-Known Binary.
- "flags": whether it is `keep_in`, and whether its floor and its top are heights above the ground.
- "spans": its floor and its top in metres, then its start and its end in POSIX seconds.
"""

import base64
import json
import math
import zlib
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import shapely

from zono_planner.errors import InputError
from zono_planner.formats.ground.elevation import STEPS_PER_METRE
from zono_planner.formats.json_fields import Fields
from zono_planner.formats.text import check_size, parse_json
from zono_planner.settings.convert import prefixing_errors, section_from
from zono_planner.settings.sections import Limits, Origin
from zono_planner.world.airspace import VerticalLimit, Zone
from zono_planner.world.city import City
from zono_planner.world.terrain import HeightGrid, Terrain

_VERSION = 1
_UNKNOWN_HEIGHT = 1 << 24
"""The integer that encodes a NaN height."""
_INFINITY = 1e12
"""Stands for an infinite height or time, because JSON has no infinity."""


class Ground(NamedTuple):
    """The content of one message."""

    origin: Origin
    terrain: Terrain | None
    zones: tuple[Zone, ...]


def encode_ground(city: City) -> str:
    """Return the message for the terrain and the zones of a `City`, the planner's world model."""
    terrain = city.terrain and {
        "elevation": city.terrain.elevation,
        "is_ellipsoidal": city.terrain.is_ellipsoidal,
        "near": _encode_grid(city.terrain.fine_grid),
        "far": _encode_grid(city.terrain.coarse_grid),
    }
    zones = [
        {
            "name": zone.name,
            "wkb": zone.shape.wkb_hex,
            "flags": [
                int(zone.keep_in),
                int(zone.lower.follows_ground),
                int(zone.upper.follows_ground),
            ],
            "spans": np.clip(
                [zone.lower.height, zone.upper.height, zone.begins, zone.ends],
                -_INFINITY,
                _INFINITY,
            ).tolist(),
        }
        for zone in city.zones
    ]
    origin = asdict(city.frame.origin)
    return json.dumps({"version": _VERSION, "origin": origin, "terrain": terrain, "zones": zones})


def parse_ground(text: str, source: str, limits: Limits) -> Ground:
    """Read what `encode_ground` wrote. Errors name `source`, and `limits` caps the input's size."""
    document = parse_json(text, source, limits)
    with prefixing_errors(f"{source}: "):
        # `Fields` gives the members of a JSON object, checking each one's type and range.
        fields, terrain = Fields(document), None
        fields.integer("version", low=_VERSION, high=_VERSION)  # Refuses any other version.
        try:
            if fields["terrain"] is not None:
                terrain_fields = fields.child("terrain")
                near, far = (
                    _decode_grid(terrain_fields.child(key), limits) for key in ("near", "far")
                )
                is_ellipsoidal = (
                    "is_ellipsoidal" in terrain_fields and terrain_fields["is_ellipsoidal"] is True
                )
                terrain = Terrain(
                    terrain_fields.number("elevation", -500, 9000), near, far, is_ellipsoidal
                )
            zones = tuple(_decode_zone(Fields(zone, "zones")) for zone in fields.sequence("zones"))
        except InputError:
            raise
        except (ValueError, zlib.error, shapely.errors.ShapelyError) as error:
            raise InputError(f"is damaged: {error}") from error
        return Ground(section_from(Origin, fields["origin"], "origin"), terrain, zones)


def _encode_grid(grid: HeightGrid) -> dict[str, Any]:
    """Return a grid as a JSON object.

    Each height is a multiple of 1 / `STEPS_PER_METRE` metres, so it scales to an exact integer. The
    differences between neighbouring cells are stored, because they compress well.
    """
    integer_heights = np.nan_to_num(
        np.stack([grid.low, grid.high]) * STEPS_PER_METRE, nan=_UNKNOWN_HEIGHT
    )
    packed = zlib.compress(np.diff(integer_heights, prepend=0).astype("<i4").tobytes(), 1)
    placement = {"west": grid.west, "south": grid.south, "cell": grid.cell_size}
    size = dict(zip(("columns", "rows"), grid.high.shape, strict=True))
    return {**placement, **size, "heights": base64.b64encode(packed).decode()}


def _decode_grid(fields: Fields, limits: Limits) -> HeightGrid:
    shape = 2, fields.integer("columns", 1, 10**6), fields.integer("rows", 1, 10**6)
    size_bytes = 4 * math.prod(shape)
    check_size(size_bytes, "heights", limits)
    unpacker = zlib.decompressobj()
    data = unpacker.decompress(base64.b64decode(fields.text("heights")), size_bytes + 1)
    if not unpacker.eof:
        raise fields.error("heights", "is cut off, or too long")
    integer_heights = np.frombuffer(data, "<i4").reshape(shape).cumsum(axis=-1)
    low, high = np.where(
        integer_heights == _UNKNOWN_HEIGHT, np.nan, integer_heights / STEPS_PER_METRE
    )
    west, south = (fields.number(key, -1e7, 1e7) for key in ("west", "south"))
    return HeightGrid(west, south, fields.number("cell", 0.01, 1e6), low, high)


def _decode_zone(fields: Fields) -> Zone:
    shape = shapely.from_wkb(fields.text("wkb"))
    if not (shape.is_valid and shape.area > 0):
        raise fields.error("wkb", "is not a valid polygon")
    keep_in, floor_follows_ground, top_follows_ground = (fields.array("flags", (3,)) != 0).tolist()
    spans = fields.array("spans", (4,))
    spans = np.where(abs(spans) < _INFINITY, spans, np.copysign(np.inf, spans))
    floor_height, top_height, begins, ends = spans.tolist()
    floor, top = (
        VerticalLimit(floor_height, floor_follows_ground),
        VerticalLimit(top_height, top_follows_ground),
    )
    return Zone(fields.text("name"), shape, keep_in, floor, top, begins, ends)

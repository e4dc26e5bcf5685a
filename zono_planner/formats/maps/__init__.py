"""Readers of building maps.

Each reader fills a `RawMap` with the objects that it finds. `reading.assemble` turns the `RawMap`
into a `City`: building footprints and heights, in metres from an origin.
"""

from zono_planner.formats.maps.detect import parse_map, read_map
from zono_planner.formats.maps.reading import MapReading
from zono_planner.formats.maps.vector.geojson import geojson_text

__all__ = ["MapReading", "geojson_text", "parse_map", "read_map"]

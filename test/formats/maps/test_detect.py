"""Every format goes by its content, and survives damage."""

import gzip
import json

import numpy as np
import pytest
import shapely

from support import maps
from support.maps import collection, feature, square
from support.mutations import damaged_bytes, damaged_json
from zono_planner import InputError
from zono_planner.formats.maps import read_map
from zono_planner.settings.sections import Limits, MapSettings

GEOJSON = collection(
    feature([square(0, 0, 60), square(20, 20)], height="45 m", min_height=3),
    feature([[square(100)]], "MultiPolygon", levels=3),
    feature([11, 48], "Point", no_fly=True, radius=30),
    crs={"type": "name", "properties": {"name": "EPSG:4326"}},
    zono_planner={"origin": {"lat": 48, "lon": 11}, "area": [0, 0, 9, 9]},
)
TEXTS = {
    "GeoJSON": json.dumps(GEOJSON),
    "OSM XML": maps.osm_text(),
    "CityJSON": json.dumps(maps.cityjson()),
    "Nav2 map": maps.NAV2_YAML,
}


def read(path):
    return read_map(path, MapSettings(), None, Limits())


@pytest.mark.parametrize("kind", TEXTS)
def test_neither_the_name_nor_the_encoding_matters(tmp_path, kind):
    path = maps.write_nav2(tmp_path, TEXTS[kind])
    plain = read(path)
    path.write_bytes(gzip.compress(TEXTS[kind].replace("\n", "\r\n").encode("utf-16")))
    packed = read(path.rename(tmp_path / "city.pbf"))
    assert plain.format == packed.format == kind
    assert plain.buildings > 0
    assert shapely.equals(plain.city.footprints, packed.city.footprints).all()


def check_all(copies, damaged, entry=None):
    """Check that each copy gives a sound city or a clear error, and that both happen."""
    outcomes = set()
    for data in copies:
        damaged.write_bytes(data)
        try:
            city = read(entry or damaged).city
        except InputError as error:
            is_clear = str(error).startswith(str(entry or damaged)) and str(error).isprintable()
            outcomes.add("refused" if is_clear else repr(error))
            continue
        outcomes.add("read")
        assert shapely.is_valid(city.footprints).all(), data
        assert (shapely.area(city.footprints) > 0).all(), data
        assert np.isfinite(city.heights).all(), data
        assert ((city.heights > 0) | city.forbidden).all(), data
    assert outcomes == {"read", "refused"}


@pytest.mark.parametrize("kind", TEXTS)
def test_damaged_text_is_read_or_refused(tmp_path, kind):
    check_all(damaged_bytes(TEXTS[kind].encode(), 200), maps.write_nav2(tmp_path))


@pytest.mark.parametrize("document", [GEOJSON, maps.cityjson()], ids=["GeoJSON", "CityJSON"])
def test_damaged_structure_is_read_or_refused(tmp_path, document):
    check_all(damaged_json(document, 250), tmp_path / "city")


def test_a_damaged_image_is_read_or_refused(tmp_path):
    entry = maps.write_nav2(tmp_path)
    check_all(damaged_bytes(maps.NAV2_IMAGE, 200), tmp_path / "grid.pgm", entry)


def test_damaged_pbf_is_read_or_refused(tmp_path):
    pytest.importorskip("osmium")
    path = maps.write_pbf(maps.osm_text(), tmp_path / "city.pbf")
    check_all(damaged_bytes(path.read_bytes(), 200), path)

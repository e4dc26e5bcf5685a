import gzip
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from support.ground import cone, feature, grounded, layer, write_model, write_zones
from support.problems import among, paper
from zono_planner import InputError
from zono_planner.formats.ground.elevation import read_terrain
from zono_planner.formats.ground.message import encode_ground, parse_ground
from zono_planner.settings.sections import Limits, Origin, TerrainSettings
from zono_planner.world.frame import LocalFrame

rasterio = pytest.importorskip("rasterio")
raw_ground = pytest.importorskip("benchmarks.rasters").raw_ground

AREA = (-300.0, -300.0, 300.0, 300.0)
HILL = cone(80, 100, 50)
POINTS = np.random.default_rng(0).uniform(-480, 480, (20_000, 2))


def read(file, frame=None, area=AREA, **settings):
    settings = TerrainSettings(file=file, horizon=300, **settings)
    return read_terrain(settings, frame or paper().city.frame, area, Limits())


def assert_bounds(terrain, path, origin, widest):
    truth = raw_ground(path, origin, POINTS)
    for grid in (terrain.fine_grid, terrain.coarse_grid):
        low, high = grid.height_bounds_at(POINTS)
        assert (low - 0.01 <= truth).all()
        assert (truth <= high + 0.01).all()
    low, high = terrain.fine_grid.height_bounds_at(POINTS)
    assert np.mean(high - low) < widest


@pytest.mark.parametrize(
    ("crs", "pixel"),
    [("EPSG:4326", 30), ("EPSG:3857", 7), ("EPSG:3413", 12), ("EPSG:3857", 2.2)],
)
def test_the_bounds_hold_rough_ground_in_any_system(tmp_path, crs, pixel):
    def rough(x, y):
        return HILL(x, y) + 9 * (np.random.default_rng(1).random(x.shape) > 0.99)

    path = write_model(tmp_path / "a.tif", rough, crs, pixel, half=600)
    assert_bounds(read(path), path, paper().city.frame.origin, widest=6)


@pytest.mark.parametrize(
    ("name", "lat", "lon", "elevation"),
    [
        ("sf_dem.tif", 37.7544, -122.4477, (240, 284)),
        ("bilbao_dem.tif", 43.312, -2.986, (0, 103)),
        ("N43E007.hgt.zip", 43.745, 7.415, (100, 500)),
    ],
)
def test_real_models(shared, name, lat, lon, elevation):
    path, origin = shared / "data/terrain" / name, Origin(lat, lon)
    terrain = read(str(path), LocalFrame(origin))
    assert elevation[0] <= terrain.elevation <= elevation[1]
    raw = f"zip://{path}!{path.stem}" if path.suffix == ".zip" else path
    assert_bounds(terrain, raw, origin, widest=10)


def test_an_srtm_tile_reads_the_same_however_it_is_packed(shared, tmp_path):
    archive, frame = shared / "data/terrain/N43E007.hgt.zip", LocalFrame(Origin(43.745, 7.415))
    data, expected = zipfile.ZipFile(archive).read("N43E007.hgt"), read(str(archive), frame)
    for name, content in [("n43e007 (1).HGT", data), ("N43E007.hgt.gz", gzip.compress(data, 1))]:
        (tmp_path / name).write_bytes(content)
        np.testing.assert_equal(
            read(str(tmp_path / name), frame).fine_grid.high, expected.fine_grid.high
        )
    (tmp_path / "monaco.hgt").write_bytes(data)
    with pytest.raises(InputError, match="Name it like N43E007"):
        read(str(tmp_path / "monaco.hgt"), frame)


def scaled(file):
    file.scales, file.offsets = [0.01], [100.0]


def in_feet(file):
    file.units = ["US survey foot"]


@pytest.mark.parametrize(
    ("stored", "options", "settings"),
    [
        (lambda z: (z - 100) * 100, {"dtype": "int16", "edit": scaled, "compress": "lzw"}, {}),
        (lambda z: z / 0.3048, {"edit": in_feet, "BIGTIFF": "YES", "ENDIANNESS": "BIG"}, {}),
        (lambda z: z / 0.3048, {"dtype": "float64"}, {"height_unit": "ft"}),
        (lambda z: z / 0.3048, {"crs": "EPSG:32611+6360"}, {}),
        (lambda z: z, {"driver": "AAIGrid", "crs": "EPSG:32611"}, {}),
    ],
)
def test_units_scales_and_encodings(tmp_path, stored, options, settings):
    path = write_model(tmp_path / "a.dem", lambda x, y: stored(HILL(x, y)), **options)
    terrain = read(path, **settings)
    assert terrain.elevation == pytest.approx(HILL(0, 0), abs=0.5)
    assert terrain.elevation + terrain.fine_grid.high.max() == pytest.approx(277, abs=4)


def test_tiles_join_without_a_seam(tmp_path):
    whole = write_model(tmp_path / "whole.tif", HILL)
    with rasterio.open(whole) as file:
        for name, columns in (("west.tif", (0, 45)), ("east.tif", (45, 90))):
            a, b, c, *north = file.transform[:6]
            shift = rasterio.Affine(a, b, c + a * columns[0], *north)
            profile = {**file.profile, "width": 45, "transform": shift}
            with rasterio.open(tmp_path / name, "w", **profile) as tile:
                tile.write(file.read(window=((0, 90), columns)))
    tiles = (str(tmp_path / "east.tif"), str(tmp_path / "west.tif"))
    np.testing.assert_allclose(read(tiles).fine_grid.high, read(whole).fine_grid.high, atol=0.07)
    with pytest.raises(InputError, match="do not line up"):
        read((whole, write_model(tmp_path / "other.tif", HILL, pixel=25)))


@pytest.mark.parametrize(
    ("void", "options"),
    [
        (0, {"nodata": 0}),
        (np.nan, {}),
        (-1.7e308, {"dtype": "float64"}),
        (-999, {"edit": in_feet}),
        (-32768, {"edit": scaled}),
    ],
)
def test_voids_and_missing_cover_are_unknown_with_a_warning(tmp_path, caplog, void, options):
    def holed(x, y):
        return np.where(np.hypot(x - 150, y) < 40, void, 200)

    terrain = read(write_model(tmp_path / "a.tif", holed, half=400, **options))
    _, high = terrain.fine_grid.height_bounds_at(np.array([(150, 0), (450, 0), (0, 0), (250, 0)]))
    np.testing.assert_equal(high, [np.nan, np.nan, 0, 0])
    assert "has no elevation for" in caplog.text


def test_what_may_be_a_shaded_relief_is_a_warning(tmp_path, caplog):
    read(write_model(tmp_path / "a.tif", lambda x, y: 180, dtype="uint8"))
    assert "heights, not shading" in caplog.text


def test_bad_files_are_refused_with_the_cause(tmp_path):
    good = Path(write_model(tmp_path / "good.tif", HILL))
    (tmp_path / "cut.tif").write_bytes(good.read_bytes()[:9000])
    (tmp_path / "page.tif").write_text("<html>Not found</html>")
    (tmp_path / "cut.zip").write_bytes(b"PK\x03\x04" + bytes(50))
    write_model(tmp_path / "colours.tif", HILL, count=3)
    write_model(tmp_path / "feet.tif", HILL, "EPSG:2229")
    write_model(tmp_path / "void.tif", lambda x, y: np.nan)
    with rasterio.open(good) as file:
        rasterio.open(tmp_path / "lost.tif", "w", **{**file.profile, "crs": None}).close()
    for name, cause in {
        "cut.tif": "cut off",
        "page.tif": "is not a whole GeoTIFF",
        "cut.zip": "zip archive cannot be read",
        "colours.tif": "is a colour image",
        "feet.tif": "Set terrain.height_unit",
        "void.tif": "no elevation at the origin",
        "lost.tif": "where on Earth",
        "absent.tif": "No such file",
    }.items():
        with pytest.raises(InputError, match=f"{name}: .*{cause}"):
            read(str(tmp_path / name))


def test_without_rasterio_the_error_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(InputError, match=r"zono_planner\[terrain\]"):
        read("ground.tif")


def in_units(name):
    return lambda file: setattr(file, "units", (name,))


def test_units_that_disagree_must_be_settled_by_the_user(tmp_path):
    def model(name, **options):
        return write_model(tmp_path / name, lambda x, y: 1000, **options)

    feet = model("feet.tif", edit=in_units("ft"))
    for files in (
        model("both.tif", crs="EPSG:3857+5703", edit=in_units("US survey foot")),
        model("tag.tif", crs="EPSG:3857+5703", edit=lambda file: file.update_tags(Z_UNITS="feet")),
        model("cm.tif", crs="EPSG:3857+5703", edit=in_units("cm")),
        (feet, model("metres.tif", edit=in_units("metre"))),
        (model("silent.tif"), feet),
    ):
        with pytest.raises(InputError, match=r"Set terrain\.height_unit"):
            grounded(among(), terrain={"file": files})
        settled = grounded(among(), terrain={"file": files, "height_unit": "m", "horizon": 0})
        assert settled.city.terrain.elevation == pytest.approx(1000)


def test_heights_above_the_ellipsoid_are_not_taken_for_sea_level(tmp_path, caplog):
    terrain = {"file": write_model(tmp_path / "a.tif", lambda x, y: 250, crs="EPSG:4979")}
    box = (0, 0, 100, 100)
    zones = [feature(box, layer(260, 300, reference)) for reference in ("AMSL", "WGS84")]
    airspace = {"keep_out": write_zones(tmp_path / "zones.json", *zones)}
    city = grounded(among(), terrain=terrain, airspace=airspace).city
    assert [zone.upper.height for zone in city.zones] == [np.inf, pytest.approx(50)]
    assert "with heights above sea level" in caplog.text
    assert parse_ground(encode_ground(city), "", Limits()).terrain.elevation_amsl is None

"""Reads Shapefile, GeoPackage and FlatGeobuf, alone or in a zip archive, through Fiona.

GDAL picks a driver by a file's name, and many of its drivers open other files or URLs that a file
refers to. So the format is detected from the content. The file is then copied to a temporary folder
with that format's suffix, and only that format's driver may open it.

`RawMap` collects the features that are read, and counts in its `notes` those that are left out.
"""

import logging
import struct
import tempfile
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any, NamedTuple

from pyproj import CRS
from pyproj.exceptions import ProjError

from zono_planner.errors import InputError
from zono_planner.formats.maps.notes import Note
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.maps.vector.features import add_features
from zono_planner.formats.text import printable, read_bytes
from zono_planner.formats.unsupported import refuse_unsupported_format

logger = logging.getLogger(__name__)


class _GisFormat(NamedTuple):
    name: str
    driver: str
    suffix: str
    sidecars: tuple[str, ...] = ()
    """The suffixes of the sidecar files that belong with it."""


_SHAPEFILE = _GisFormat("Shapefile", "ESRI Shapefile", ".shp", (".shx", ".dbf", ".prj", ".cpg"))
_FORMATS = {
    b"\0\0\x27\x0a": _SHAPEFILE,
    b"SQLite format": _GisFormat("GeoPackage", "GPKG", ".gpkg", (".gpkg-wal",)),
    b"fgb\x03": _GisFormat("FlatGeobuf", "FlatGeobuf", ".fgb"),
}
_COMPRESSED_SUFFIXES = ("", ".gz", ".bz2", ".xz")


class _Dataset(NamedTuple):
    name: str
    format: _GisFormat
    files: dict[str, bytes]
    """The content of the file and of its sidecars, by suffix."""


class _Layer(NamedTuple):
    name: str
    """The name that messages show, and that the setting `map.layer` selects by."""
    path: Path
    name_in_file: str | None
    """None for a Shapefile, which has only one layer."""
    driver: str


def is_gis_file(data: bytes) -> bool:
    """Return whether the data is a Shapefile, a GeoPackage or FlatGeobuf."""
    return data.startswith(tuple(_FORMATS))


def add_gis_file(path: Path, data: bytes, raw_map: RawMap) -> None:
    """Add the features of the file at `path`, whose content is `data`."""
    try:
        sibling_files = {file.name.lower(): file for file in path.parent.iterdir()}
    except OSError:
        sibling_files = {}
    name = path.name.lower()
    compression = next(end for end in _COMPRESSED_SUFFIXES[::-1] if name.endswith(end))
    stem = Path(name.removesuffix(compression)).stem

    def sidecar(suffix: str) -> bytes | None:
        candidates = (stem + suffix + end for end in _COMPRESSED_SUFFIXES)
        names = [candidate for candidate in candidates if candidate in sibling_files]
        return read_bytes(sibling_files[names[0]], raw_map.limits) if names else None

    if name.endswith(".shx"):  # A .shx index starts with the same bytes as its .shp file.
        data = sidecar(".shp") or data
    _add_datasets([_dataset(stem, data, sidecar)], raw_map)


def add_archive(files: dict[str, bytes], raw_map: RawMap) -> None:
    """Add the features of every GIS file among the members of a zip archive."""

    def dataset(name: str) -> _Dataset:
        stem = name.removesuffix(PurePosixPath(name).suffix)
        return _dataset(PurePosixPath(stem).name, files[name], lambda end: files.get(stem + end))

    names = [name for name, data in files.items() if is_gis_file(data) and name[-4:] != ".shx"]
    if not names:
        for data in files.values():
            # If a member is in a known but unsupported format, raise an error that names it.
            refuse_unsupported_format(data, raw_map.source)
        raise InputError(f"{raw_map.source}: is a zip archive with no Shapefile. Unpack it first")
    _add_datasets([dataset(name) for name in names], raw_map)


def _dataset(name: str, data: bytes, sidecar: Callable[[str], bytes | None]) -> _Dataset:
    gis_format = next(each for signature, each in _FORMATS.items() if data.startswith(signature))
    sidecars = {suffix: content for suffix in gis_format.sidecars if (content := sidecar(suffix))}
    return _Dataset(name, gis_format, {gis_format.suffix: data} | sidecars)


def _add_datasets(datasets: list[_Dataset], raw_map: RawMap) -> None:
    raw_map.format = datasets[0].format.name
    try:
        import fiona
    except ImportError as error:
        raise InputError(
            f"{raw_map.source}: reading a {raw_map.format} needs Fiona: install zono_planner[gis]"
        ) from error
    with tempfile.TemporaryDirectory() as folder, fiona.Env(SHAPE_RESTORE_SHX="YES"):
        with _gdal_errors(raw_map, folder):
            layers = []
            for number, dataset in enumerate(datasets):
                path = _write_copy(dataset, Path(folder, f"map{number}"), raw_map)
                has_one_layer = dataset.format is _SHAPEFILE
                for layer in [None] if has_one_layer else fiona.listlayers(path):
                    layers.append(_Layer(layer or dataset.name, path, layer, dataset.format.driver))
            features = list(_features(_selected_layers(layers, raw_map), raw_map))
        add_features(features, raw_map)


def _write_copy(dataset: _Dataset, stem: Path, raw_map: RawMap) -> Path:
    if dataset.format is _SHAPEFILE:
        _check_shapefile(dataset, raw_map)
    for suffix, content in dataset.files.items():
        stem.with_suffix(suffix).write_bytes(content)
    return stem.with_suffix(dataset.format.suffix)


def _check_shapefile(dataset: _Dataset, raw_map: RawMap) -> None:
    """Refuse a truncated or inconsistent Shapefile, of which GDAL would silently read a part.

    The .shp and .shx files have a 100-byte header and 8-byte record headers, and give lengths in
    16-bit words (ESRI Shapefile Technical Description, 1998).
    """
    shapes, table, name = dataset.files[".shp"], dataset.files.get(".dbf"), printable(dataset.name)
    if table is None:
        raise raw_map.error(f"{name}.dbf", "is missing, and it holds the heights")
    if len(shapes) < 2 * int.from_bytes(shapes[24:28], "big"):
        raise raw_map.error(f"{name}.shp", "is cut off")
    row_count, header_size, row_size = struct.unpack("<IHH", table[4:12].ljust(8))
    if len(table) < max(header_size + row_count * row_size, 32):
        raise raw_map.error(f"{name}.dbf", "is cut off")
    position, shape_count = 100, 0
    while position + 8 <= min(len(shapes), 2 * int.from_bytes(shapes[24:28], "big")):
        position += 8 + 2 * int.from_bytes(shapes[position + 4 : position + 8], "big")
        shape_count += 1
    if index := dataset.files.get(".shx"):  # Prefer its count: the .shp may hold deleted shapes.
        shape_count = (len(index) - 100) // 8
    if shape_count != row_count:
        raise raw_map.error(
            f"{name}.dbf", f"has {row_count} rows, but there are {shape_count} shapes"
        )


def _selected_layers(layers: list[_Layer], raw_map: RawMap) -> list[_Layer]:
    if (wanted := raw_map.settings.layer) is None:
        return layers
    if chosen := [layer for layer in layers if layer.name.lower() == wanted.lower()]:
        return chosen
    names = [layer.name for layer in layers]
    raise raw_map.error("map.layer", f"{wanted!r:.60} is not among {names!r:.300}")


def _features(layers: list[_Layer], raw_map: RawMap) -> Iterator[tuple[str, dict[str, Any]]]:
    """Yield a name for messages and a GeoJSON feature, in the first layer's coordinate system."""
    import fiona
    from fiona.transform import transform_geom

    layers_read: list[str] = []
    for name, path, layer, driver in layers:
        with fiona.open(path, layer=layer, enabled_drivers=[driver]) as rows:
            if rows.schema["geometry"] in (None, "None"):  # A table without geometry.
                continue
            crs = _crs_name(rows.crs_wkt)
            prefix = f"{printable(name):.60} " if len(layers) > 1 else ""
            if not layers_read:
                raw_map.crs = crs
            needs_reprojection = crs != raw_map.crs and raw_map.settings.crs is None
            if needs_reprojection and None in (crs, raw_map.crs):
                cause = "only some layers declare a coordinate system. Choose one with map.layer"
                raise raw_map.error(f"{prefix}crs", cause)
            layers_read.append(name)
            number, count = 0, len(rows)
            raw_map.check_feature_count(count)
            for number, row in enumerate(rows, start=1):
                geometry = row.geometry
                if geometry and needs_reprojection:
                    geometry = transform_geom(crs, raw_map.crs, geometry)
                feature = {"geometry": _as_geojson(geometry), "properties": dict(row.properties)}
                yield f"{prefix}feature {number}", feature
            for _ in range(count - number):  # GDAL counts deleted rows, but does not yield them.
                raw_map.notes[Note.DELETED].add(f"{prefix}a row")
    if len(layers_read) > 1:
        logger.warning(
            "%s: all its layers are read: %.300r. Set map.layer for one",
            raw_map.source,
            layers_read,
        )


def _as_geojson(geometry: Any) -> dict[str, Any] | None:
    if geometry is None:
        return None
    if geometry.type == "GeometryCollection":
        return {"type": geometry.type, "geometries": [_as_geojson(g) for g in geometry.geometries]}
    return {"type": geometry.type, "coordinates": geometry.coordinates}


def _crs_name(wkt: str) -> str | None:
    """Return a code such as EPSG:2154, else the WKT itself, or None for an undefined system."""
    try:
        crs = CRS.from_wkt(wkt)
    except ProjError:
        return None
    if crs.is_engineering or crs.name.lower().startswith("undefined"):
        return None
    return ":".join(crs.to_authority(min_confidence=100) or ()) or wkt


@contextmanager
def _gdal_errors(raw_map: RawMap, folder: str) -> Iterator[None]:
    """Raise `InputError` for any GDAL error, including those that Fiona only logs."""
    errors: list[str] = []

    class Catcher(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            errors.append(record.getMessage())

    log, catcher = logging.getLogger("fiona"), Catcher(logging.ERROR)
    log.addHandler(catcher)
    propagates, log.propagate = log.propagate, False
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except (InputError, MemoryError):
        raise
    except Exception as error:  # GDAL's own exceptions have no public base class.
        errors.append(str(error))
    finally:
        log.removeHandler(catcher)
        log.propagate = propagates
    if errors:
        cause = printable(errors[0].replace(f"{folder}/", ""))
        raise InputError(f"{raw_map.source}: is not a valid {raw_map.format}: {cause:.200}")

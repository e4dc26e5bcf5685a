"""Reads an elevation model: GeoTIFF, SRTM or an ASCII grid, in one file or in tiles."""

import logging
import os
import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyproj import CRS, Transformer
from pyproj.exceptions import ProjError

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.archives import read_zip
from zono_planner.formats.ground.vertical import is_ellipsoidal, metres_per_unit
from zono_planner.formats.text import ZIP_SIGNATURE, printable, read_bytes
from zono_planner.formats.unsupported import refuse_unsupported_format
from zono_planner.settings.declare import file_names
from zono_planner.settings.sections import Limits, TerrainSettings

logger = logging.getLogger(__name__)

_DRIVERS = ["GTiff", "SRTMHGT", "AAIGrid"]
"""The GDAL drivers that may be used. Others, such as VRT, could make GDAL fetch a URL."""
_COMPRESSION_SIGNATURES = (b"\x1f\x8b", b"BZh", b"\xfd7zXZ")
_SRTM_SIZES = {2 * 1201**2, 2 * 3601**2, 2 * 3601 * 1801}
"""The sizes in bytes of SRTM `.hgt` files, which have no header to recognise them by."""
_PLAUSIBLE_ELEVATIONS = (-500.0, 9000.0)
"""Metres above sea level. A value outside this range is treated as missing data."""
_NO_DATA_VALUES = (-999, -9999, -32767, -32768, 65535)
"""Usual no-data values. They are removed before scaling, which could make them plausible."""


class _Tile(NamedTuple):
    """An open file, its name, and the position of its first pixel in the grid of the first tile."""

    dataset: Any
    source: str
    row: int
    column: int


class Raster:
    """An elevation model of one or more files (tiles) that share a grid of pixels.

    The centre of pixel [0, 0] is at row 0.5, column 0.5. The files stay open until `stack` closes.
    `limits` caps the size of unpacked files.
    """

    def __init__(self, settings: TerrainSettings, limits: Limits, stack: ExitStack) -> None:
        paths = file_names(settings.file)
        sources = [printable(path) for path in paths]
        self.source = ", ".join(sources)
        """The files' names, for messages."""
        datasets = [_open(path, limits, stack) for path in paths]
        coordinate_systems = list(map(_checked_crs, datasets, sources))
        self._crs = coordinate_systems[0].to_2d()
        self._to_pixels = np.linalg.inv(_pixel_transform(datasets[0]))
        self._metres_per_unit = metres_per_unit(
            datasets, coordinate_systems, sources, settings.height_unit
        )
        self.is_ellipsoidal = is_ellipsoidal(coordinate_systems, sources)
        """Whether the heights are above the ellipsoid, and not above sea level."""
        self._tiles = list(map(self._aligned_tile, datasets, coordinate_systems, sources))
        try:
            self._from_degrees = Transformer.from_crs("EPSG:4326", self._crs, always_xy=True)
        except ProjError as error:
            name = self._crs.name
            raise InputError(f"{self.source}: {name} cannot be converted to WGS 84") from error
        # PROJ calls a conversion "ballpark" if it knows no shift between the two datums.
        self.datum_is_known = "ballpark" not in self._from_degrees.description.lower()

    def _aligned_tile(self, dataset: Any, crs: CRS, source: str) -> _Tile:
        """Locate a tile in the first tile's grid. Refuse it if it is off by 0.01 pixel or more."""
        to_first_tile_pixels = self._to_pixels @ _pixel_transform(dataset)
        scale_error = (to_first_tile_pixels[:2, :2] - np.eye(2)) * max(dataset.shape)
        column, row = offset = to_first_tile_pixels[:2, 2]
        misalignment = max(np.abs(scale_error).max(), np.abs(offset - np.round(offset)).max())
        if not (crs.to_2d().equals(self._crs, ignore_axis_order=True) and misalignment < 0.01):
            raise InputError(
                f"{source}: its pixels do not line up with those of the first file."
                " Merge the files first, for example with gdalwarp"
            )
        return _Tile(dataset, source, round(row), round(column))

    def rows_and_columns_at(self, lon_lat: Array) -> Array:
        """Return the fractional row and column of each point, as (..., 2)."""
        x, y = self._from_degrees.transform(lon_lat[..., 0], lon_lat[..., 1])
        if self._crs.is_geographic:  # Longitudes may run from 0° to 360°, or across 180°.
            bounds = self._tiles[0].dataset.bounds
            x = x + 360 * np.round(((bounds.left + bounds.right) / 2 - x) / 360)
        to_row_and_column = self._to_pixels[1::-1]  # `_to_pixels` gives the column first.
        return np.stack([x, y, np.ones_like(x)], axis=-1) @ to_row_and_column.T

    def read(self, top: int, left: int, bottom: int, right: int) -> Array | None:
        """Return the elevations of a window in metres, NaN if unknown. None if no tile overlaps."""
        heights: Any = None
        for dataset, source, row, column in self._tiles:
            r0, r1 = max(top, row), min(bottom, row + dataset.height)
            c0, c1 = max(left, column), min(right, column + dataset.width)
            if r0 >= r1 or c0 >= c1:
                continue
            window = (r0 - row, r1 - row), (c0 - column, c1 - column)
            try:
                values = dataset.read(1, window=window, masked=True).astype(float).filled(np.nan)
            except OSError as error:
                raise InputError(f"{source}: is damaged or cut off") from error
            values[np.isin(values, _NO_DATA_VALUES)] = np.nan
            values = (values * dataset.scales[0] + dataset.offsets[0]) * self._metres_per_unit
            lowest, highest = _PLAUSIBLE_ELEVATIONS
            values[(values < lowest) | (values > highest)] = np.nan
            if heights is None:
                heights = np.full((bottom - top, right - left), np.nan, dtype=np.float32)
            # Where tiles overlap, keep the highest known value.
            overlap = heights[r0 - top : r1 - top, c0 - left : c1 - left]
            np.fmax(overlap, values, out=overlap)
        return heights


def _pixel_transform(dataset: Any) -> Array:
    """Return the (3, 3) map from a tile's column and row to its x and y."""
    return np.reshape(list(dataset.transform), (3, 3))


def _open(path: str, limits: Limits, stack: ExitStack) -> Any:
    source = printable(path)
    try:
        import rasterio
    except ImportError as error:
        raise InputError(
            f"{source}: reading an elevation model needs rasterio: install zono_planner[terrain]"
        ) from error
    # Without this option GDAL omits the vertical coordinate system of a GeoTIFF 1.0 file.
    stack.enter_context(rasterio.Env(GTIFF_REPORT_COMPD_CS="YES"))
    try:
        name, data = _unpacked(path, limits)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            if data is None:
                return stack.enter_context(rasterio.DatasetReader(Path(path), driver=_DRIVERS))
            memory = stack.enter_context(rasterio.MemoryFile(data, filename=name))
            return stack.enter_context(rasterio.DatasetReader(memory.name, driver=_DRIVERS))
    except (rasterio.errors.RasterioError, rasterio.errors.RasterioIOError) as error:
        with open(path, "rb") as stream:
            # If it is a known but unsupported format, raise an error that names that format.
            refuse_unsupported_format(stream.read(4096), source)
        raise InputError(
            f"{source}: is not a whole GeoTIFF, SRTM .hgt or ASCII grid file"
        ) from error
    except OSError as error:
        raise InputError(f"{source}: cannot be read: {error.strerror or error}") from error


def _unpacked(path: str, limits: Limits) -> tuple[str, bytes | None]:
    """Return a file name from which GDAL can tell the format, and the unpacked content.

    The content is None if GDAL can open the file directly.
    """
    source, name = printable(path), os.path.basename(path)
    with open(path, "rb") as stream:
        magic = stream.read(8)
    if magic.startswith(ZIP_SIGNATURE):
        name, data = _read_single_zip_member(path, limits)
    elif magic.startswith(_COMPRESSION_SIGNATURES) or _is_srtm(magic, os.path.getsize(path)):
        data = read_bytes(path, limits)
    else:
        return name, None
    if not _is_srtm(data[:8], len(data)):
        return "ground.tif", data  # Any name will do: GDAL tells other formats by their content.
    if not (corner := re.search(r"([NS]\d\d)_?([EW]\d{3})", name.upper())):
        raise InputError(
            f"{source}: an SRTM tile's position is read from its name. Name it like N43E007.hgt"
        )
    return f"{corner[1]}{corner[2]}.hgt", data


def _is_srtm(magic: bytes, size: int) -> bool:
    """Return whether a file has the size of an SRTM tile, and no TIFF signature."""
    return size in _SRTM_SIZES and not magic.startswith((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"))


def _read_single_zip_member(path: str, limits: Limits) -> tuple[str, bytes]:
    members = read_zip(path, limits, r".*\.(hgt|tiff?)")
    if len(members) != 1:
        raise InputError(
            f"{printable(path)}: holds {len(members)} .hgt or .tif files, not one. Unpack it"
        )
    [(name, data)] = members.items()
    return os.path.basename(name), data


def _checked_crs(dataset: Any, source: str) -> CRS:
    if dataset.count > 2 or dataset.colorinterp[0].name == "palette":
        raise InputError(f"{source}: is a colour image, not an elevation model")
    if dataset.dtypes[0] == "uint8":
        logger.warning("%s: has 8 bits a pixel. Check that it holds heights, not shading", source)
    crs = CRS.from_wkt(dataset.crs.to_wkt()) if dataset.crs else None
    is_georeferenced = not (dataset.transform.is_identity or dataset.transform.is_degenerate)
    if not (crs and is_georeferenced and (crs.is_projected or crs.is_geographic)):
        raise InputError(
            f"{source}: does not say where on Earth it is. Give it its coordinate system, for"
            " example with gdal_translate -a_srs EPSG:25830"
        )
    return crs

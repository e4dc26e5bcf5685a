"""Reads Nav2 and map_server maps: a YAML file and the image that it names."""

import io
import logging
import math
import os
import warnings
from dataclasses import MISSING, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from PIL import Image

from zono_planner.arrays import Array, Mask
from zono_planner.errors import InputError
from zono_planner.formats.maps.grid import GridPose, add_grid
from zono_planner.formats.maps.raw_map import RawMap
from zono_planner.formats.text import check_size, printable, read_bytes
from zono_planner.formats.yaml_text import parse_yaml
from zono_planner.settings.convert import prefixing_errors, section_from, to_number
from zono_planner.settings.declare import Section, choice, declared_settings, number, typed_setting
from zono_planner.settings.sections import MAX_COORDINATE_M, Limits

logger = logging.getLogger(__name__)

_UNKNOWN_GREY_LEVEL = 205
"""The grey level with which Nav2's map saver writes unknown cells."""
_IMAGE_FORMATS = ("PPM", "PNG", "BMP", "JPEG", "TIFF", "GIF")
_RGBA_BYTES_PER_PIXEL = 4


@dataclass(frozen=True)
class _MapMetadata(Section):
    """The values in the YAML file.

    The first argument of each declaration is the default, or MISSING if the key is required.
    `number` then takes a range and a unit, `choice` the allowed values, and `typed_setting` a type.
    """

    image: str = typed_setting(MISSING, str, "The image, relative to the YAML file.")
    resolution: float = number(MISSING, 1e-4, MAX_COORDINATE_M, "m", "Side of a cell.")
    mode: str = choice("trinary", ("trinary", "scale", "raw"), "What a pixel's value means.")
    negate: bool = typed_setting(False, bool, "Whether white is occupied.")
    occupied_thresh: float = number(0.65, 0, 1, "", "Occupied above this probability.")
    free_thresh: float = number(0.196, 0, 1, "", "Free below this probability.")


def add_nav2(text: str, folder: Path, raw_map: RawMap) -> None:
    """Add the occupied and unknown cells to `raw_map` as obstacles.

    `text` is the YAML file's content, and `folder` the folder that the file is in.
    """
    document = parse_yaml(text, raw_map.source, raw_map.limits)
    with document.locating_errors():  # Adds the file name and the line number to errors.
        values = document.content if isinstance(document.content, dict) else {}
        known_keys = [name for name, _spec, _default in declared_settings(_MapMetadata)]
        recognised_values = {name: values[name] for name in known_keys if name in values}
        # Check the types and ranges. `path` is a prefix for the keys in error messages.
        metadata = section_from(_MapMetadata, recognised_values, path="")
        pose = _parse_origin(values.get("origin"))
        with prefixing_errors("image: "):
            image = _read_image(folder / os.path.expanduser(metadata.image), raw_map.limits)
    brightness, is_opaque = _brightness(image)
    threshold = min(metadata.free_thresh, metadata.occupied_thresh)
    is_free = is_opaque & (_occupancy(brightness, metadata) < threshold)
    free_grey_count = np.count_nonzero(is_free & (brightness == _UNKNOWN_GREY_LEVEL))
    if metadata.mode == "trinary" and free_grey_count:
        logger.warning(
            "%s: %d cells have grey level 205, which usually means unknown space, but count as"
            " free. Set free_thresh to 0.196 to treat them as obstacles",
            raw_map.source,
            free_grey_count,
        )
    # Row 0 is the top of an image, but the bottom of an occupancy grid.
    add_grid(~is_free[::-1], metadata.resolution, pose, raw_map)
    raw_map.format = "Nav2 map"


def _parse_origin(value: Any) -> GridPose:
    pose: Any = tuple(map(to_number, value)) if isinstance(value, list) else ()
    if len(pose) != 3 or not all(isinstance(x, float) and math.isfinite(x) for x in pose):
        raise InputError(f"origin must be three numbers, [x, y, yaw], not {value!r:.60}")
    return pose


def _read_image(path: Path, limits: Limits) -> Image.Image:
    data = read_bytes(path, limits)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # `check_size` replaces Pillow's size warning.
            image = Image.open(io.BytesIO(data), formats=_IMAGE_FORMATS)
            check_size(image.width * image.height * _RGBA_BYTES_PER_PIXEL, printable(path), limits)
            image.load()
    except InputError:
        raise
    except Image.DecompressionBombError as error:
        raise InputError(f"{printable(path)}: too many pixels for limits.file_megabytes") from error
    except Image.UnidentifiedImageError as error:
        raise InputError(f"{printable(path)}: is not a PGM, PNG or other known image") from error
    except (OSError, ValueError, SyntaxError, TypeError) as error:
        raise InputError(f"{printable(path)}: is damaged or cut off: {error!s:.80}") from error
    return image


def _brightness(image: Image.Image) -> tuple[Array, Mask]:
    """Return each pixel's brightness from 0 to 255, and whether it is opaque."""
    if image.mode.startswith("I"):  # 16 bits, which Pillow's conversion would clip to white.
        brightness = np.asarray(image, dtype=float) / 257  # 65535 / 257 = 255.
        return brightness, np.ones(brightness.shape, dtype=bool)
    pixels = np.asarray(image.convert("RGBA"))
    return pixels[..., :3].mean(axis=-1), pixels[..., 3] == 255


def _occupancy(brightness: Array, metadata: _MapMetadata) -> Array:
    """Return the probability that each cell is occupied."""
    if metadata.mode == "raw":
        return brightness / 100
    return brightness / 255 if metadata.negate else 1 - brightness / 255

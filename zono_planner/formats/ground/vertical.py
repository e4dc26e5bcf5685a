"""Finds the unit and the datum of an elevation model's heights, from its tiles' metadata."""

import math
import re
from collections.abc import Iterator, Sequence
from typing import Any

from pyproj import CRS

from zono_planner.errors import InputError
from zono_planner.formats.maps.lengths import FOOT, METRES_PER_UNIT
from zono_planner.formats.text import printable

_UNIT_TAG = re.compile(r"(z|vertical|elevation|height)_?units?", re.IGNORECASE)
_ADVICE = "Set terrain.height_unit"


def metres_per_unit(
    datasets: Sequence[Any],
    coordinate_systems: Sequence[CRS],
    sources: Sequence[str],
    height_unit: str,
) -> float:
    """Return the height unit of rasterio datasets, in metres.

    There is one dataset, coordinate system and file name (`sources`) for each tile. `height_unit`
    is the user's setting. If it is "auto", all the units that the tiles declare must agree.
    """
    for crs, source in zip(coordinate_systems, sources, strict=True):
        if any(axis.direction == "down" for axis in crs.axis_info):
            raise InputError(f"{source}: holds depths, not elevations")
    if height_unit != "auto":
        return METRES_PER_UNIT[height_unit]
    declarations: list[tuple[str, str, float]] = []
    for dataset, crs, source in zip(datasets, coordinate_systems, sources, strict=True):
        tile_units = list(_declared_units(dataset, crs, source)) or [_default_unit(crs, source)]
        declarations += [(source, description, unit) for description, unit in tile_units]
    first_source, first_description, unit = declarations[0]
    for source, description, other_unit in declarations:
        if not math.isclose(other_unit, unit, rel_tol=1e-4):  # Equates US survey feet with feet.
            conflict = description if source == first_source else f"in {source} {description}"
            raise InputError(f"{first_source}: {first_description}, but {conflict}. {_ADVICE}")
    return unit


def _declared_units(dataset: Any, crs: CRS, source: str) -> Iterator[tuple[str, float]]:
    """Yield each unit that a tile declares, as a pair such as ("the band says ft", 0.3048)."""
    unit_names = {"the band": dataset.units[0] or ""}
    for key, value in (dataset.tags() | dataset.tags(1)).items():
        if _UNIT_TAG.fullmatch(key):
            unit_names[f"the tag {key}"] = value
    band_tags = {key.lower(): value for key, value in dataset.tags(1).items()}
    unit_names["the tag units"] = band_tags.get("units", "")
    for declared_by, name in unit_names.items():
        description = f"{declared_by} says {printable(name):.40}"
        if re.search(r"\bft|foot|feet", name.lower()):
            yield description, FOOT
        elif re.match(r"(m|met(re|er)s?)\b", name.lower()):
            yield description, 1.0
        elif name.lower() not in ("", "unknown", "unspecified"):
            raise InputError(f"{source}: {description}, which is not metres or feet. {_ADVICE}")
    for axis in crs.axis_info:
        if axis.direction == "up":
            yield f"the coordinate system says {axis.unit_name}", axis.unit_conversion_factor


def _default_unit(crs: CRS, source: str) -> tuple[str, float]:
    """Return a description and the unit, one metre, for a tile that declares no height unit.

    Refuse a tile that is projected in another unit, since its heights may be in that unit too.
    """
    if crs.is_projected and crs.axis_info[0].unit_conversion_factor != 1:
        raise InputError(
            f"{source}: does not say whether its elevations are metres or feet. {_ADVICE}"
        )
    return "no unit is stated, which means metres", 1.0


def is_ellipsoidal(coordinate_systems: Sequence[CRS], sources: Sequence[str]) -> bool:
    """Return whether the heights are above the ellipsoid, not sea level. The tiles must agree."""
    ellipsoidal = [_declares_ellipsoid(crs) for crs in coordinate_systems]
    if any(ellipsoidal) and not all(ellipsoidal):
        raise InputError(
            f"{sources[ellipsoidal.index(True)]}: has heights above the ellipsoid, but"
            f" {sources[ellipsoidal.index(False)]} does not."
            " Convert them to one datum with gdalwarp"
        )
    return ellipsoidal[0]


def _declares_ellipsoid(crs: CRS) -> bool:
    names = [axis.name for axis in crs.axis_info if axis.direction == "up"]
    names += [part.name for part in crs.sub_crs_list if part.is_vertical]
    return any("ellipsoid" in name.lower() for name in names)

"""Airspace zones as a file states them, in degrees, and helpers to build their shapes."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np
import shapely
from pyproj import Geod

from zono_planner.arrays import Array
from zono_planner.errors import InputError
from zono_planner.formats.ground.zones.limits import StatedLimits
from zono_planner.formats.ground.zones.periods import Validity
from zono_planner.settings.convert import prefixing_errors

_CIRCLE_SIDES = 128
_MAX_RADIUS_M = 500_000.0


class Role(Enum):
    """Whether the aircraft must stay outside or inside a zone."""

    KEEP_OUT = auto()
    KEEP_IN_AT_LEAST_ONE = auto()
    """The aircraft stays inside at least one zone of this role."""
    KEEP_IN_ALL = auto()
    """The aircraft stays inside every zone of this role, as in an autopilot's fence."""


@dataclass(frozen=True, eq=False)
class ZoneRecord:
    """One volume of airspace as a file states it, with its polygons in longitude and latitude."""

    name: str
    polygons: list[shapely.Polygon]
    role: Role
    limits: StatedLimits = field(default_factory=StatedLimits)
    """The lower and upper altitude limits."""
    validity: Validity = field(default_factory=Validity)
    """When the zone is active."""
    warnings: tuple[str, ...] = ()
    """Logged only if the zone can affect a flight."""


class SkippedFeature(NamedTuple):
    """An object in the file that could not be read as a zone."""

    name: str
    cause: str
    extent: shapely.Polygon | None
    """A box in degrees round all the airspace that the feature may restrict. None if unknown."""
    may_restrict: bool
    """Whether it may restrict flight. Such a feature near the planning area is an error."""


@dataclass
class ZoneFileContents:
    """What a reader found in one file."""

    source: str
    """The name of the file, for messages."""
    is_fence: bool
    """Whether the file was given in the setting `airspace.fence`, not in `airspace.keep_out`."""
    records: list[ZoneRecord] = field(default_factory=list)
    skipped: list[SkippedFeature] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


@contextmanager
def errors_attributed_to(place: str) -> Iterator[None]:
    """Turn a failure to read into an `InputError` that starts with `place`, such as `line 3`."""
    with prefixing_errors(f"{place}: "), malformed_as_input_error():
        yield


@contextmanager
def malformed_as_input_error() -> Iterator[None]:
    """Turn the exceptions that a malformed document causes into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except KeyError as error:
        raise InputError(f"has no {error}") from error
    except (TypeError, IndexError, ValueError, AttributeError, OverflowError) as error:
        raise InputError(f"is not laid out as its format needs: {error}") from error


def checked_lon_lat(positions: Any) -> Array:
    """Return checked (n, 2) longitudes and latitudes. Near 180°, −179° is unwrapped to 181°."""
    points = np.array([position[:2] for position in positions], dtype=float).reshape(-1, 2)
    is_on_earth = (np.abs(points) <= (360, 90)).all(axis=1)
    if not is_on_earth.all():
        x, y = points[~is_on_earth][0]
        raise InputError(f"longitude {x:.10g}, latitude {y:.10g} is no place on Earth")
    longitudes = np.abs(points[:, 0])
    # A shape with every corner on ±180°, such as a box round the whole globe, is not unwrapped.
    is_near_antimeridian = (longitudes > 170).all() and (longitudes != 180).any()
    if is_near_antimeridian:
        points[:, 0] %= 360
    return points


def polygon(rings: list[Array]) -> shapely.Polygon:
    """Return the polygon of an outline and its holes. The rings need not be closed."""
    if not rings or any(len(ring) < 3 for ring in rings):
        raise InputError("a polygon needs at least 3 corners")
    return shapely.Polygon(rings[0], rings[1:])


def circle(centre: Array, radius: Any, role: Role) -> shapely.Polygon:
    """Return a polygon that circumscribes a keep-out circle, or is inscribed in a fence circle."""
    radius = float(radius)
    if not 0 < radius <= _MAX_RADIUS_M:
        raise InputError(
            f"a radius must be above 0 and at most {_MAX_RADIUS_M:g} m, not {radius:g}"
        )
    if role is Role.KEEP_OUT:
        radius /= math.cos(math.pi / _CIRCLE_SIDES)
    centre_lon, centre_lat, radii = np.outer([*centre, radius], np.ones(_CIRCLE_SIDES))
    azimuths = np.arange(_CIRCLE_SIDES) * 360 / _CIRCLE_SIDES
    lon, lat, _ = Geod(ellps="WGS84").fwd(centre_lon, centre_lat, azimuths, radii)
    unwrapped_lon = centre_lon + (lon - centre_lon + 180) % 360 - 180
    return shapely.Polygon(np.column_stack([unwrapped_lon, lat]))

"""The local east-north-up frame: a plane that touches the WGS 84 ellipsoid at the origin."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from pyproj import Transformer

from zono_planner.arrays import Array
from zono_planner.settings.sections import Origin


@cache
def _geodetic_to_ecef() -> Transformer:
    return Transformer.from_pipeline("+proj=cart +ellps=WGS84")


class LocalFrame:
    """Converts between the local frame, ECEF and latitude and longitude.

    Points lie along the last axis of an array. The rows of `rotation` are east, north and up
    in ECEF.
    """

    def __init__(self, origin: Origin) -> None:
        self.origin = origin
        lat, lon = np.radians([origin.lat, origin.lon])
        east = np.array([-np.sin(lon), np.cos(lon), 0.0])
        up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
        self.rotation: Array = np.array([east, np.cross(up, east), up])
        self.origin_ecef: Array = np.array(
            _geodetic_to_ecef().transform(origin.lon, origin.lat, origin.height)
        )

    def from_ecef(self, ecef: ArrayLike) -> Array:
        """Return (..., 3) east, north and up."""
        return (np.asarray(ecef, dtype=float) - self.origin_ecef) @ self.rotation.T

    def to_ecef(self, local: ArrayLike) -> Array:
        """Return (..., 3) ECEF."""
        return np.asarray(local, dtype=float) @ self.rotation + self.origin_ecef

    def to_geodetic(self, local: ArrayLike) -> tuple[float, float, float]:
        """Return the longitude, the latitude and the height above the ellipsoid of one point."""
        x, y, z = self.to_ecef(local)
        lon, lat, height = _geodetic_to_ecef().transform(x, y, z, direction="INVERSE")
        return float(lon), float(lat), float(height)

    def from_lon_lat(self, lon_lat: ArrayLike) -> Array:
        """Return (..., 2) east and north of points at the origin's height, from (lon°, lat°)."""
        lon, lat = np.moveaxis(np.asarray(lon_lat, dtype=float), -1, 0)
        ecef = _geodetic_to_ecef().transform(lon, lat, np.full_like(lon, self.origin.height))
        return self.from_ecef(np.stack(ecef, axis=-1))[..., :2]

    def to_lon_lat(self, east_north: ArrayLike) -> Array:
        """Return (..., 2) longitude and latitude in degrees: the inverse of `from_lon_lat`."""
        points = np.asarray(east_north, dtype=float)
        up = np.zeros((*points.shape[:-1], 1))
        # The Earth curves away below the plane. Iterate to find the `up` at which each point has
        # the origin's height above the ellipsoid.
        for _ in range(3):
            x, y, z = np.moveaxis(self.to_ecef(np.concatenate([points, up], axis=-1)), -1, 0)
            lon, lat, height = _geodetic_to_ecef().transform(x, y, z, direction="INVERSE")
            up = up + np.asarray(self.origin.height - height)[..., None]
        return np.stack([lon, lat], axis=-1)

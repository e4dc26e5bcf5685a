"""Broadcast Keplerian orbits and clocks (IS-GPS-200, 20.3.3.4.3 and 20.3.3.3.3).

Galileo, BeiDou and QZSS use the same elements, and an almanac is an orbit with fewer of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from zono_planner.arrays import Array, Indices
from zono_planner.gnss.systems import LIGHT_SPEED, SYSTEMS
from zono_planner.timescales import WEEK_S

_GEO_TILT = np.radians(-5.0)
"""The tilt of the frame in which BeiDou gives its geostationary orbits."""
# An element beyond its limit is corrupt. Each limit is a few times greater than the largest value
# that a navigation message can encode.
_ELEMENT_LIMITS = {
    "inclination": 7.0, "node": 7.0, "perigee": 7.0, "mean_anomaly": 7.0,
    "node_rate": 1e-5, "delta_n": 1e-7, "inclination_rate": 1e-8,
    "af0": 0.1, "af1": 1e-7, "af2": 1e-13, "group_delay": 1e-6,
    "cuc": 2e-4, "cus": 2e-4, "cic": 2e-4, "cis": 2e-4, "crc": 5e3, "crs": 5e3,
}  # fmt: skip


class Orbit(NamedTuple):
    """One ephemeris or almanac record. Times are GPS seconds. Other units are SI."""

    satellite: str
    healthy: bool
    toe: float
    toc: float
    sqrt_a: float
    eccentricity: float
    inclination: float
    node: float
    """Ω₀, the longitude of the ascending node at the start of the system's week."""
    node_rate: float
    perigee: float
    mean_anomaly: float
    af0: float = 0.0
    af1: float = 0.0
    af2: float = 0.0
    group_delay: float = 0.0
    delta_n: float = 0.0
    inclination_rate: float = 0.0
    cuc: float = 0.0
    cus: float = 0.0
    crc: float = 0.0
    crs: float = 0.0
    cic: float = 0.0
    cis: float = 0.0
    accuracy: float = 0.0
    """The range accuracy that the satellite claims, in metres. Negative if it gives none."""

    @classmethod
    def unhealthy(cls, satellite: str, time: float) -> "Orbit":
        """Return a record that marks a satellite as unhealthy. Its elements are placeholders."""
        return cls(satellite, False, time, time, 5000.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

    def is_plausible(self) -> bool:
        """Return whether every element is within the range that a satellite can broadcast."""
        return (
            4000 < self.sqrt_a < 8192
            and 0 <= self.eccentricity < 0.5
            and abs(self.toe - self.toc) < 86_400
            and all(abs(getattr(self, name)) < limit for name, limit in _ELEMENT_LIMITS.items())
        )


class OrbitTable:
    """Many orbits, evaluated together.

    In each method, `indices` selects the orbits, and `ages` are the seconds since their `toe`.
    """

    def __init__(self, orbits: Sequence[Orbit]) -> None:
        columns = np.array([orbit[2:] for orbit in orbits]).reshape(-1, len(Orbit._fields) - 2).T
        element = dict(zip(Orbit._fields[2:], columns, strict=True))
        systems = [SYSTEMS[orbit.satellite[0]] for orbit in orbits]
        mu = np.array([system.mu for system in systems])
        earth_rate = np.array([system.earth_rate for system in systems])
        seconds_behind_gps = np.array([system.seconds_behind_gps for system in systems])
        # The elements of BeiDou's geostationary satellites are given in a tilted inertial frame.
        # `geo_rate` is the Earth's rate of rotation for those satellites, and 0 for all others.
        geo_rate = earth_rate * [_is_beidou_geo(orbit) for orbit in orbits]
        mean_motion = np.sqrt(mu) / element["sqrt_a"] ** 3 + element["delta_n"]
        relativity = -2 * np.sqrt(mu) / LIGHT_SPEED**2 * element["eccentricity"] * element["sqrt_a"]

        self.toe: Array = element["toe"]
        # Each private array below has a row for each quantity, and a column for each orbit.
        self._kepler = np.array([element["mean_anomaly"], mean_motion, element["eccentricity"]])
        self._in_plane_elements = np.array(
            [element["sqrt_a"] ** 2]
            + [
                element[name]
                for name in ("eccentricity", "perigee", "inclination", "inclination_rate")
            ]
            + [element[name] for name in ("cuc", "cus", "crc", "crs", "cic", "cis")]
        )
        toe_in_week = (element["toe"] - seconds_behind_gps) % WEEK_S
        node_at_toe = element["node"] - earth_rate * toe_in_week
        self._node = np.array([node_at_toe, element["node_rate"] - earth_rate + geo_rate, geo_rate])
        bias = element["af0"] - element["group_delay"]
        self._clock = np.array(
            [element["toe"] - element["toc"], bias, element["af1"], element["af2"], relativity]
        )

    def positions(self, indices: Indices, ages: Array) -> Array:
        """Return (..., 3) ECEF positions."""
        x_in_plane, y_in_plane, inclination = self._position_in_plane(indices, ages)
        node, node_rate, geo_rate = self._node[:, indices]
        x, y = rotate(x_in_plane, y_in_plane * np.cos(inclination), -(node + node_rate * ages))
        z = y_in_plane * np.sin(inclination)
        if geo_rate.any():
            y, z = rotate(y, z, _GEO_TILT * (geo_rate > 0))
            x, y = rotate(x, y, geo_rate * ages)
        return np.stack([x, y, z], axis=-1)

    def clock_offsets(self, indices: Indices, ages: Array) -> Array:
        """Return Δt = af0 + af1 t + af2 t² + F e √A sin E − T_GD, in seconds."""
        toe_minus_toc, bias, af1, af2, relativity = self._clock[:, indices]
        t = ages + toe_minus_toc
        anomaly = self._eccentric_anomaly(indices, ages)
        return bias + af1 * t + af2 * t**2 + relativity * np.sin(anomaly)

    def _eccentric_anomaly(self, indices: Indices, ages: Array) -> Array:
        """Solve Kepler's equation M = E − e sin E for E, by Newton's method."""
        mean_at_toe, mean_motion, e = self._kepler[:, indices]
        mean = mean_at_toe + mean_motion * ages
        anomaly = mean + e * np.sin(mean)
        for _ in range(3):  # Each step squares the error, which starts under e²/2.
            anomaly += (mean - anomaly + e * np.sin(anomaly)) / (1 - e * np.cos(anomaly))
        return anomaly

    def _position_in_plane(self, indices: Indices, ages: Array) -> tuple[Array, Array, Array]:
        """Return x and y in the orbital plane (x points to the node), and the inclination."""
        elements = self._in_plane_elements[:, indices]
        a, e, perigee, i0, i_rate, cuc, cus, crc, crs, cic, cis = elements
        anomaly = self._eccentric_anomaly(indices, ages)
        cos_anomaly = np.cos(anomaly)
        true_anomaly = np.arctan2(np.sqrt(1 - e * e) * np.sin(anomaly), cos_anomaly - e)
        u = perigee + true_anomaly  # The argument of latitude.
        cos, sin = np.cos(2 * u), np.sin(2 * u)
        u += cuc * cos + cus * sin
        radius = a * (1 - e * cos_anomaly) + crc * cos + crs * sin
        inclination = i0 + i_rate * ages + cic * cos + cis * sin
        return radius * np.cos(u), radius * np.sin(u), inclination


def rotate(x: Array, y: Array, angle: Array) -> tuple[Array, Array]:
    """Return the coordinates of (x, y) in axes that are turned anticlockwise by `angle`."""
    cos, sin = np.cos(angle), np.sin(angle)
    return cos * x + sin * y, cos * y - sin * x


def _is_beidou_geo(orbit: Orbit) -> bool:
    """Return whether an orbit is that of a geostationary BeiDou satellite.

    The test uses the orbit's elements, not the PRN, which may be reassigned to another satellite.
    """
    return orbit.satellite[0] == "C" and orbit.sqrt_a > 6000 and abs(orbit.inclination) < 0.35

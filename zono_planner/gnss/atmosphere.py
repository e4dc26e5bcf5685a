"""Delays in the ionosphere and the troposphere, in metres. Angles are radians."""

import numpy as np
from numpy.polynomial.polynomial import polyval

from zono_planner.arrays import Array
from zono_planner.gnss.sky import Klobuchar
from zono_planner.gnss.systems import LIGHT_SPEED

_NIGHT_DELAY_S = 5e-9
_HUMIDITY = 0.7
_TROPOPAUSE = 11_000.0
"""The tropopause's height in the standard atmosphere, in metres.

`troposphere_delay` treats any greater height as this height.
"""


def ionosphere_delay(
    model: Klobuchar, time: float, lat: float, lon: float, azimuth: Array, elevation: Array
) -> Array:
    """Return Klobuchar's delay on L1 at GPS `time` (IS-GPS-200, 20.3.3.5.2.5).

    The model works in semicircles, at the point where the ray pierces a thin shell.
    """
    elevation_semicircles = np.maximum(elevation, 0) / np.pi
    earth_angle = 0.0137 / (elevation_semicircles + 0.11) - 0.022
    pierce_lat = np.clip(lat / np.pi + earth_angle * np.cos(azimuth), -0.416, 0.416)
    pierce_lon = lon / np.pi + earth_angle * np.sin(azimuth) / np.cos(np.pi * pierce_lat)
    magnetic_lat = pierce_lat + 0.064 * np.cos(np.pi * (pierce_lon - 1.617))

    alpha, beta = model[:4], model[4:]
    amplitude = np.maximum(polyval(magnetic_lat, alpha), 0)
    period = np.maximum(polyval(magnetic_lat, beta), 72_000)
    phase = 2 * np.pi * ((43_200 * pierce_lon + time) % 86_400 - 50_400) / period
    daytime_delay_s = np.where(
        np.abs(phase) < 1.57, amplitude * (1 - phase**2 / 2 + phase**4 / 24), 0
    )
    slant_factor = 1 + 16 * (0.53 - elevation_semicircles) ** 3
    return LIGHT_SPEED * slant_factor * (_NIGHT_DELAY_S + daytime_delay_s)


def troposphere_delay(lat: float, height: float, elevation: Array) -> Array:
    """Return the troposphere's delay along each ray, in the standard atmosphere at 70% humidity.

    The zenith delay is Saastamoinen's (1972). The mapping function is that of Black and Eisner
    (1984), which unlike 1/sin(elevation) holds near the horizon.
    """
    height = min(max(height, -1000.0), _TROPOPAUSE)
    kelvin = 288.15 - 0.0065 * height
    pressure = 1013.25 * (kelvin / 288.15) ** 5.2559  # hPa
    celsius = kelvin - 273.15
    # The Magnus formula, in hPa.
    vapour_pressure = _HUMIDITY * 6.1094 * np.exp(17.625 * celsius / (celsius + 243.04))
    dry = 0.0022768 * pressure / (1 - 0.00266 * np.cos(2 * lat) - 2.8e-7 * height)
    wet = 0.002277 * (1255 / kelvin + 0.05) * vapour_pressure
    return (dry + wet) * 1.001 / np.sqrt(0.002001 + np.sin(elevation) ** 2)

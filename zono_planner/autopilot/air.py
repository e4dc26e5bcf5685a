"""Conversion between the autopilot's calibrated airspeed and the model's true airspeed."""

import math

_SEA_LEVEL_PRESSURE, _SEA_LEVEL_KELVIN = 101_325.0, 288.15
_LAPSE_RATE, _PRESSURE_EXPONENT = 0.0065, 5.25588
"""The standard atmosphere's lapse rate L in K/m, and its pressure exponent g / (R L)."""


def standard_pressure(altitude: float) -> float:
    """Return the pressure in pascals at an altitude above the sea, by ISO 2533."""
    temperature_ratio = 1 - _LAPSE_RATE * altitude / _SEA_LEVEL_KELVIN
    return _SEA_LEVEL_PRESSURE * temperature_ratio**_PRESSURE_EXPONENT


def true_over_calibrated(pressure: float, celsius: float | None = None) -> float:
    """Return the ratio of true to calibrated airspeed, √(ρ₀/ρ), at a static pressure in pascals.

    The temperature defaults to the standard atmosphere's. An error of 10 °C in the temperature
    changes the ratio by 1.7%.
    """
    pressure_ratio = pressure / _SEA_LEVEL_PRESSURE
    if celsius is None:
        temperature_ratio = pressure_ratio ** (1 / _PRESSURE_EXPONENT)
    else:
        temperature_ratio = (celsius + 273.15) / _SEA_LEVEL_KELVIN
    return math.sqrt(temperature_ratio / pressure_ratio)

"""Estimates of the narrowest tube that the settings allow, from straight flight in open sky.

A tube is the set of positions that the aircraft may occupy along a route. These estimates guide the
search, and are not part of the safety check. An open sky is one in which no satellite is blocked.
"""

import math
from functools import lru_cache

import numpy as np

from zono_planner.model.uncertainty import Uncertainty
from zono_planner.settings.sections import Settings
from zono_planner.tube.recursion.signal_set import SignalSet
from zono_planner.tube.recursion.steps import tube_step_for
from zono_planner.tube.risk import (
    confidence_factor,
    half_width_with_perfect_measurements,
    min_range_rate_variance,
)

_SATELLITE_COUNT = 16
"""The number of satellites in the synthetic open sky."""
_SETTLING_S = 12.0
"""The time after which a tube has about its steady width."""
_SHORT_FLIGHT_STEPS = 50
"""The assumed length of the flight. If the allowed probability of leaving the tube is set per
flight, it is divided among the steps, so fewer steps give a narrower tube."""
_NORTH_AXIS = 4
"""A tube's cross-section has a half-width in each of several fixed directions. This is the index of
north, which is the cross-track direction of a flight due east."""


@lru_cache(maxsize=16)
def min_half_width(settings: Settings) -> float:
    """Estimate the least cross-track half-width of a tube in steady state, in metres.

    If the Kalman filter estimates only the pose, a closed form that assumes perfect measurements
    suffices. If the model also has states for the wind and for the aircraft's lag behind its
    commands, a tube is propagated instead. That tube is about twice as wide, because the wind
    estimate converges slowly, and the wind forecast, airspeed and compass have constant errors.
    """
    closed_form = half_width_with_perfect_measurements(settings)
    if not settings.has_wind_or_lag_states:
        return closed_form
    half_width, _ = _propagate_in_open_sky(settings)
    return half_width if closed_form < half_width < math.inf else closed_form


def is_flyable(settings: Settings) -> bool:
    """Return whether straight flight under an open sky keeps the commands within their limits."""
    return _propagate_in_open_sky(settings)[1]


def _propagate_in_open_sky(settings: Settings) -> tuple[float, bool]:
    """Propagate a tube due east. Return its half-width, and the result of `is_flyable`."""
    tube_step = tube_step_for(settings, _SATELLITE_COUNT)
    signals = _open_sky_signals(settings)
    tube_step.load(Uncertainty.initial(settings).packed())
    tube_step.set_forecast(0.0, 0.0)  # No wind.
    speed, dt = settings.vehicle.speed, settings.model.dt
    # The tube extends this many standard deviations.
    sigma_count = confidence_factor(settings.risk, _SHORT_FLIGHT_STEPS)
    # One step of straight flight, which is repeated. A row is x, y, yaw, airspeed and turn rate.
    states = np.array([[0.0, 0, 0, speed, 0], [speed * dt, 0, 0, speed, 0]])
    inputs, start_row = np.array([[speed, 0.0]]), 0
    is_within_limits = True
    for _ in range(math.ceil(_SETTLING_S / dt)):
        tube_step.advance(states, inputs, start_row, sigma_count, signals)
        is_within_limits = is_within_limits and not tube_step.failure
    cross_section = tube_step.cross_section_at(states, start_row, sigma_count)
    return float(cross_section.half_widths[_NORTH_AXIS]), is_within_limits


def _open_sky_signals(settings: Settings) -> SignalSet:
    """Return unobstructed signals, evenly spread in azimuth, at elevations of 30° and 58°."""
    gnss, signals = settings.gnss, SignalSet(_SATELLITE_COUNT)
    sin_elevation = np.resize([0.5, 0.85], _SATELLITE_COUNT)
    # Each line of sight is the complex number east + i north.
    lines_of_sight = np.sqrt(1 - sin_elevation**2) * np.exp(
        1j * math.tau * np.arange(_SATELLITE_COUNT) / _SATELLITE_COUNT
    )
    sigmas = math.sqrt(gnss.pseudorange_variance) / sin_elevation
    variance_without_reflection, _ = gnss.rate_variances
    zenith_rate_variance = max(variance_without_reflection, min_range_rate_variance(settings))
    # If range rates are not used, the variance is infinite, but a `SignalSet` expects NaN.
    rate_variances = np.nan_to_num(zenith_rate_variance / sin_elevation**2, posinf=np.nan)
    satellite_numbers = range(1, _SATELLITE_COUNT + 1)
    bias_bounds = np.full(_SATELLITE_COUNT, gnss.bias_floor)
    signals.fill(
        zip(
            satellite_numbers,
            lines_of_sight.real,
            lines_of_sight.imag,
            sigmas,
            bias_bounds,
            rate_variances,
            strict=True,
        )
    )
    return signals

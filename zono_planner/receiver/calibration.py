"""Fits the `gnss` settings of a scenario to a receiver log's errors against ground truth.

A pseudorange error is modelled as white noise of variance `pseudorange_variance` / sin²(elevation),
plus a slow (Gauss-Markov) error of standard deviation `slow_error` and time constant `slow_time`,
plus a multipath bias within a bound that is predicted from the map.

`Residuals` has a row for each satellite at each epoch. Its `sin_elevations` holds sin(elevation).
Its `used_by_filter(min_cn0)` selects the rows that the navigation filter would use at that C/N0
threshold. Its `allowed_errors(gnss)` is the multipath bound plus 3σ. `gnss.bias_floor` is the bound
of a signal that has no predicted reflection.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from zono_planner.arrays import Array, Indices
from zono_planner.errors import InputError
from zono_planner.receiver.residuals import Residuals
from zono_planner.settings.sections import GnssSettings

_THREE_SIGMA_PROBABILITY = 0.9973
"""The probability that a Gaussian lies within 3σ of its mean."""
_WINDOW_S = 60.0
"""The slow error is estimated as the mean error over this time, or over ten epochs if longer."""
_LONGEST_GAP_S = 2.5
"""Epochs that are farther apart than this do not count as consecutive."""
_FEWEST_SAMPLES = 100
_MAX_NOISE_RATIO = 1.5
"""Admitting the signals below the median C/N0 may raise the fitted noise by at most this factor."""
_RATE_CN0_MARGIN_DB = 3.0
"""dB by which a signal must exceed `min_cn0` for its range rate to be used."""
_IMPLAUSIBLE_ERROR_M = 100.0
"""A median error this large means that the ground truth is wrong."""


def fit_gnss_settings(residuals: Residuals, gnss: GnssSettings) -> dict[str, Any]:
    """Return the fitted settings by name, rounded up. Those with too little data are left out."""
    rows = residuals.used_by_filter(min_cn0=0)
    if len(rows) < _FEWEST_SAMPLES:
        raise InputError(
            f"only {len(rows)} ranges can be compared, and a fit needs {_FEWEST_SAMPLES}"
        )
    if not (median_error := np.median(np.abs(rows.range_errors))) < _IMPLAUSIBLE_ERROR_M:
        raise InputError(
            f"the ranges are typically {median_error:.0f} m off. Is the true position right?"
        )
    fitted_threshold: dict[str, Any] = {}
    if np.isfinite(rows.cn0).any():
        fitted_threshold["min_cn0"] = _fit_min_cn0(rows, gnss)
    min_cn0 = fitted_threshold.get("min_cn0", 0.0)
    rows = rows.used_by_filter(min_cn0)
    rate_rows = rows.used_by_filter(min_cn0 + _RATE_CN0_MARGIN_DB)
    return (
        fitted_threshold
        | _fit_range_noise(rows, gnss)
        | _fit_slow_time(rows, gnss)
        | _fit_rate_noise(rate_rows, gnss)
    )


def _fit_min_cn0(rows: Residuals, gnss: GnssSettings) -> float:
    """Return the lowest C/N0 threshold that does not admit too much noise.

    The noise that is fitted to the signals above the threshold may be at most `_MAX_NOISE_RATIO`
    times the noise that is fitted to the signals above the median C/N0.
    """

    def noise(min_cn0: int) -> float:
        fitted = replace(gnss, **_fit_range_noise(rows.used_by_filter(min_cn0), gnss))
        return float(np.median(rows.allowed_errors(fitted) - rows.bias_bounds))  # The median of 3σ.

    weakest, median = np.floor(np.nanpercentile(rows.cn0, [1, 50])).astype(int).clip(0, 60)
    limit = _MAX_NOISE_RATIO * noise(median)
    return float(next(min_cn0 for min_cn0 in range(weakest, median + 1) if noise(min_cn0) <= limit))


def _fit_range_noise(rows: Residuals, gnss: GnssSettings) -> dict[str, Any]:
    """Fit the white and the slow error, scaled so that bias bound + 3σ covers 99.73% of errors."""
    direct = _unreflected(rows, gnss)
    means, counts = _window_means(direct)
    fast_errors = direct.range_errors - means
    has_several_samples = counts > 1
    bessel_divisors = 1 - 1 / counts[has_several_samples]  # Each mean uses one degree of freedom.
    white_squares = (fast_errors * direct.sin_elevations)[
        has_several_samples
    ] ** 2 / bessel_divisors
    variance = max(float(white_squares.mean()) if len(white_squares) else 0.0, 1e-4)
    # The part of `fast_errors` that is correlated between epochs is added to the slow error,
    # because the filter cannot average it out.
    slow_error = math.sqrt(np.mean(means**2) + _lag_one_covariance(direct, fast_errors))
    sigmas = np.sqrt(variance / rows.sin_elevations**2 + slow_error**2)
    required_scales = (np.abs(rows.range_errors) - rows.bias_bounds) / (3 * sigmas)
    scale = max(float(np.quantile(required_scales, _THREE_SIGMA_PROBABILITY, method="higher")), 1.0)
    return {
        "pseudorange_variance": _rounded_up(min(variance * scale**2, 1e6)),
        "slow_error": _rounded_up(min(slow_error * scale, 1e3)),
    }


def _lag_one_covariance(rows: Residuals, errors: Array) -> float:
    """Return the covariance between a satellite's errors at consecutive epochs, at least 0."""
    order = np.lexsort((rows.times, rows.satellites))
    satellites, errors = rows.satellites[order], errors[order]
    is_pair = (satellites[1:] == satellites[:-1]) & (np.diff(rows.times[order]) < _LONGEST_GAP_S)
    products = (errors[1:] * errors[:-1])[is_pair]
    return max(float(products.mean()), 0.0) if len(products) else 0.0


def _unreflected(rows: Residuals, gnss: GnssSettings) -> Residuals:
    """Return the rows with no predicted reflection, or all rows if those are too few."""
    direct = rows.where(rows.bias_bounds <= gnss.bias_floor)
    return direct if len(direct) >= _FEWEST_SAMPLES else rows


def _window_s(rows: Residuals) -> float:
    """Return the length of the windows over which the slow error is averaged."""
    steps = np.diff(np.unique(rows.times))
    return max(_WINDOW_S, 10 * float(np.median(steps))) if len(steps) else _WINDOW_S


def _window_and_satellite_indices(rows: Residuals) -> tuple[Indices, Indices]:
    """Return the index of each row's time window, and the index of its satellite."""
    windows = ((rows.times - rows.times.min()) // _window_s(rows)).astype(int)
    return windows, np.unique(rows.satellites, return_inverse=True)[1]


def _window_means(rows: Residuals) -> tuple[Array, Indices]:
    """Return, for each row, the mean error of its satellite in its window, and the sample count."""
    windows, satellites = _window_and_satellite_indices(rows)
    pair_ids = windows * 1000 + satellites  # Unique, as there are fewer than 1000 satellites.
    _, pair_indices, counts = np.unique(pair_ids, return_inverse=True, return_counts=True)
    means = np.bincount(pair_indices, rows.range_errors) / counts
    return means[pair_indices], counts[pair_indices]


def _fit_slow_time(rows: Residuals, gnss: GnssSettings) -> dict[str, Any]:
    """Return `slow_time`: the lag at which the slow error's autocorrelation falls to 1/e.

    The result is empty unless the log has from 21 to 20,000 averaging windows, and is over four
    times as long as that lag.
    """
    direct = _unreflected(rows, gnss)
    windows, satellites = _window_and_satellite_indices(direct)
    if not 20 <= windows.max() < 20_000:
        return {}
    means = np.zeros((windows.max() + 1, satellites.max() + 1))  # 0 marks a missing mean.
    means[windows, satellites] = _window_means(direct)[0]
    for lag in range(1, len(means) // 4):
        has_both = (means[lag:] != 0) & (means[:-lag] != 0)
        late, early = means[lag:][has_both], means[:-lag][has_both]
        if late @ early < np.linalg.norm(late) * np.linalg.norm(early) / math.e:
            return {"slow_time": _rounded_up(lag * _window_s(direct))}
    return {}


def _fit_rate_noise(rows: Residuals, gnss: GnssSettings) -> dict[str, Any]:
    """Return the range-rate variances of direct and of reflected signals at the zenith.

    Each is the mean of (error · sin(elevation))², including outliers that the filter would reject.
    """
    squares = (rows.range_rate_errors * rows.sin_elevations) ** 2
    is_direct = rows.bias_bounds <= gnss.bias_floor
    kinds = {"range_rate_variance": is_direct, "reflected_rate_variance": ~is_direct}
    squares_by_setting = {key: squares[mask & np.isfinite(squares)] for key, mask in kinds.items()}
    return {
        key: _rounded_up(float(np.clip(values.mean(), 1e-8, 1e4)))
        for key, values in squares_by_setting.items()
        if len(values) >= _FEWEST_SAMPLES
    }


def _rounded_up(value: float) -> float:
    """Round up to two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(max(value, 1e-9))) - 1)
    return float(f"{math.ceil(round(value / unit, 6)) * unit:.2g}")

"""Fits a delay and a first-order lag from a demand u to a response y.

The model is y = gain · lag(delay(u)) + offset. Times are in seconds.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize
from scipy.signal import lfilter

from zono_planner.arrays import Array
from zono_planner.autopilot.identification.recording import MIN_FLIGHT_TIME_S, STEP_S

_MIN_R_SQUARED = 0.6
_GAIN_RANGE = (0.4, 1.6)
"""A gain outside this range means that the aircraft was not following this demand."""


@dataclass(frozen=True, eq=False)
class Lag:
    """A fitted model, with its demand and its measured and fitted responses, `STEP_S` apart."""

    delay: float
    time_constant: float
    gain: float
    r_squared: float
    """The fraction of the response's variance that the fit explains (R²)."""
    demand: Array
    response: Array
    fitted: Array

    @property
    def total_lag_s(self) -> float:
        """The delay plus the time constant, which is how long the response trails a ramp."""
        return self.delay + self.time_constant


def fit_lag(
    demand: Array,
    response: Array,
    min_demand_span: float,
    max_time_constant: float,
    *,
    fits_gain: bool,
) -> Lag | None:
    """Return the least-squares fit, or None.

    The result is None if the demand spans less than `min_demand_span`, or does not explain the
    response. The model is simulated from the demand alone, so noise in the response does not bias
    the fit. If `fits_gain` is False, the gain is fixed at 1, so a response that approaches its
    demand slowly is explained by a long lag and not by a low gain.
    """
    max_delay = max_time_constant / 3
    has_demand = np.isfinite(demand)
    steps = np.arange(len(has_demand))
    # After a gap in the demand the lag's state is unknown, so skip the next `max_delay` seconds.
    steps_since_gap = steps - np.maximum.accumulate(np.where(has_demand, 0, steps))
    is_usable = np.isfinite(response) & (steps_since_gap * STEP_S > max_delay)
    if (
        STEP_S * is_usable.sum() < MIN_FLIGHT_TIME_S
        or np.ptp(np.percentile(demand[is_usable], [2, 98])) < min_demand_span
    ):
        return None
    gapless_demand = np.interp(steps, steps[has_demand], demand[has_demand])

    def fit(delay: float, time_constant: float) -> Lag:
        # The lag is discretised with the trapezoidal rule, which adds no delay.
        weight = STEP_S / (2 * time_constant + STEP_S)
        delayed = np.interp(steps - delay / STEP_S, steps, gapless_demand - gapless_demand[0])
        lagged = lfilter([weight, weight], [1, 2 * weight - 1], delayed)
        covariance = np.cov(lagged[is_usable], response[is_usable])
        (lagged_variance, cross_covariance), (_, response_variance) = covariance
        gain = cross_covariance / max(lagged_variance, 1e-12) if fits_gain else 1.0
        fitted = gain * (lagged - lagged[is_usable].mean()) + response[is_usable].mean()
        r_squared = (
            gain * (2 * cross_covariance - gain * lagged_variance) / max(response_variance, 1e-12)
        )
        fitted[~is_usable] = np.nan
        return Lag(delay, time_constant, gain, r_squared, demand, response, fitted)

    def cost(point: Array) -> float:
        delay, log_time_constant = point
        return -fit(delay, math.exp(log_time_constant)).r_squared

    # Search over the delay and the log of the time constant, from the best point of a coarse grid.
    bounds = [(0, max_delay), (math.log(0.02), math.log(max_time_constant))]
    start = min(
        (np.array([max_time_constant / 50, x]) for x in np.linspace(*bounds[1], 9)), key=cost
    )
    delay_step = max_time_constant / 30
    log_time_constant_step = -0.4 if start[1] > 0 else 0.4  # Towards a time constant of 1 s.
    simplex = start + np.array([[0, 0], [delay_step, 0], [0, log_time_constant_step]])
    options = {"initial_simplex": simplex, "xatol": 0.005, "fatol": 1e-6}
    optimum = minimize(cost, start, method="Nelder-Mead", bounds=bounds, options=options).x
    best = fit(float(optimum[0]), math.exp(optimum[1]))
    is_good_fit = best.r_squared >= _MIN_R_SQUARED and _GAIN_RANGE[0] <= best.gain <= _GAIN_RANGE[1]
    is_below_search_limit = best.time_constant < 0.98 * max_time_constant
    return best if is_good_fit and is_below_search_limit else None

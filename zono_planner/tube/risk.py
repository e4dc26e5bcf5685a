"""How many standard deviations wide a tube must be for a given risk, and related margins.

The tube is the region predicted for an aircraft. The risk δ is the probability of leaving it.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.linalg import solve_discrete_lyapunov
from scipy.special import ndtri

from zono_planner.arrays import Array
from zono_planner.model.feedback import body_frame_gain
from zono_planner.model.motion import Motion, state_count
from zono_planner.model.states import EAST, NORTH, YAW
from zono_planner.settings.sections import RiskSettings, Settings

_STEADY_GUST_TIME_S = 30.0
"""Gusts whose correlation time is longer than this, in seconds, are treated as a steady wind.

The controller must be able to counter them without saturating.
"""
TYPICAL_ALPHA = 5.0
"""A typical result of `confidence_factor`, for use where the number of steps is not known."""
_MIN_INPUT_MARGIN_SIGMAS = 2.0


def confidence_factor(risk: RiskSettings, steps: int) -> float:
    """Return α = √(−2 ln δ_step) for a flight of at most `steps` steps.

    The tube extends α standard deviations, and δ_step is the risk at one step. α² is the chi-square
    quantile in two dimensions. A risk per flight is divided equally among the `steps` + 1
    positions, so the bound holds however the steps are correlated.
    """
    step_risk = risk.probability / (steps + 1) if risk.per == "flight" else risk.probability
    return math.sqrt(-2 * math.log(step_risk))


def input_margin_sigmas(settings: Settings) -> float:
    """Return the margin that planned inputs must keep from their limits, in standard deviations.

    The standard deviations are those of the feedback's corrections to speed and turn rate. The
    margin is the setting `tube.input_sigmas`, or more if that is needed to keep the probability of
    saturation at one step below the risk. A long-lasting gust may come from any direction, so the
    quantile of a two-dimensional Gaussian is then used.
    """
    risk, wind = settings.risk.probability, settings.wind
    needed = max(-float(ndtri(risk)), _MIN_INPUT_MARGIN_SIGMAS)
    if wind.gust and wind.gust_time > _STEADY_GUST_TIME_S:
        needed = max(math.sqrt(-2 * math.log(risk / 2)), needed)
    return max(settings.tube.input_sigmas, needed)


def half_width_with_perfect_measurements(settings: Settings) -> float:
    """Return the steady-state half-width of a tube with perfect measurements, in metres.

    The route search rules out gaps that are too narrow for this width, so an overestimate would
    discard usable routes. The width is therefore that of a very short flight, which has a small α.
    """
    cross_track_sigma = math.sqrt(_tracking_covariance(settings)[NORTH, NORTH])  # Flying east.
    return confidence_factor(settings.risk, steps=50) * cross_track_sigma


def min_range_rate_variance(settings: Settings) -> float:
    """Return a floor on the filter's measurement variance for GNSS range rates.

    The floor is for a satellite at the zenith. Callers scale it up for lower satellites.

    The linearised range rate omits the second-order term V·a·b. V is the airspeed, a is the error
    of the yaw estimate, and b is the true yaw minus the yaw at which the filter is linearised. If
    the measurement variance is smaller than the variance of this term, the filter amplifies the
    term and can diverge.
    """
    if settings.gnss.range_rate_variance is None:
        return 0.0
    # The steady-state prior variance of a Kalman filter of the yaw alone, with process noise
    # variance q and measurement variance r.
    q, r = settings.model.yaw_variance, settings.model.compass_variance
    filter_yaw_variance = (q + math.sqrt(q**2 + 4 * q * r)) / 2  # σa²
    yaw_difference_variance = _tracking_covariance(settings)[YAW, YAW] + filter_yaw_variance  # σb²
    # With path guidance, which tracks the route but not its timing, the filter is linearised at the
    # estimate and not at the plan.
    if settings.guidance == "path":
        yaw_difference_variance = filter_yaw_variance
    # On the ellipse (a/σa)² + (b/σb)² = α², the term is at most V α² σa σb / 2. Choose the
    # measurement noise σ so that α σ equals that: σ = V α σa σb / 2.
    scale = (TYPICAL_ALPHA * settings.vehicle.speed / 2) ** 2
    omitted_variance = scale * filter_yaw_variance * yaw_difference_variance
    # The range rate also changes with the position, by about 0.2 mm/s for each metre. A floor of
    # 0.01 m/s on σ allows for 50 m of position error.
    return max(omitted_variance, 0.01**2)


def steady_turn_rate_sigma(settings: Settings) -> float:
    """Return the turn rate's standard deviation in straight flight, from gusts and noise."""
    _, turn_rate_gain = body_frame_gain(settings)
    return math.sqrt(abs(turn_rate_gain @ _tracking_covariance(settings) @ turn_rate_gain))


@lru_cache(maxsize=16)
def _tracking_covariance(settings: Settings) -> Array:
    """Solve Σ = (A − BK) Σ (A − BK)ᵀ + Q, for straight flight east with perfect measurements."""
    motion = Motion(settings, settings.model.dt, state_count(settings))
    motion.linearise(0.0, settings.vehicle.speed)
    closed_loop = motion.a.array - motion.b.array @ body_frame_gain(settings)
    # With path guidance the aircraft tracks the route but not its timing. The along-track (east)
    # error is then not controlled, so leave it out.
    if settings.guidance == "path":
        closed_loop[EAST] = 0.0
    covariance: Array = solve_discrete_lyapunov(closed_loop, np.diag(motion.noise[: motion.size]))
    np.fill_diagonal(covariance, np.abs(covariance.diagonal()))  # Rounding can make one negative.
    return covariance

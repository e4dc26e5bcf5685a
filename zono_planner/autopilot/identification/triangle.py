"""Fits the wind and the errors of the compass and the airspeed to a log's ground velocity.

The model is the wind triangle. Velocities are complex numbers, east + i north. V is the measured
airspeed, θ the compass's yaw (anticlockwise from east) and φ the roll:

    velocity = (V + s) exp(i (θ − c + k sin φ)) + W + gust + noise

s and c are the constant errors of the airspeed and the compass, k sin φ the sideslip in a turn, W
the mean wind, and the gust a Gauss-Markov series on each axis. Only a change of heading separates s
and c from W.

The functions below pass the linearised regression as one matrix, `augmented`. It has a column for
each of W east, W north, s, c and k, and then a column of the observations.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded
from scipy.optimize import minimize

from zono_planner.arrays import Array
from zono_planner.autopilot.identification.recording import MIN_FLIGHT_TIME_S, STEP_S, Recording

_DECIMATION = 10
"""The fit takes one sample in this many. Faster changes are mostly the airframe's dynamics."""
_PRIOR_SIGMAS = np.array([100.0, 100.0, 10.0, 1.0, 0.1])
"""Prior standard deviations of W, s, c and k. All but that of k are too wide to affect the fit."""
_GUST_TIME_RANGE = (1.0, 600.0)
"""The range of the gusts' correlation time, in seconds."""
_GUST_TIME_CAP_S = 30
"""The cap on the gusts' correlation time in the test for a varying compass error."""
_MAX_MEAN_RESULTANT_LENGTH = 0.8
"""If the mean of the headings' unit vectors is longer than this, the heading varies too little."""
_MAX_WIND_DIFFERENCE = 1.0
"""In m/s. If generalised and ordinary least squares give winds that differ by more, the ordinary
fit is used."""


@dataclass(frozen=True, eq=False)
class WindFit:
    """The fitted wind and sensor errors. Each tuple is a value and its standard error."""

    wind: Array
    """East and north."""
    speed_error: tuple[float, float]
    """The true airspeed minus the measured airspeed."""
    compass_error: tuple[float, float]
    """Radians by which the compass reads anticlockwise of the truth."""
    compass_wander_sigma: float
    """The standard deviation, in radians, of the compass error's variation during the flight."""
    sideslip: float
    """The sideslip angle, in radians, at the 90th percentile of the log's bank angles."""
    gust_sigma: float
    """The gusts' standard deviation on each axis, in m/s."""
    gust_time: float
    """The gusts' correlation time, in seconds."""
    time: Array
    """(M,) the times of the fitted samples, in seconds."""
    yaw: Array
    """(M,) the compass's yaw at each time."""
    raw_winds: Array
    """(M, 2) the wind at each time, from the compass and the airspeed as they were logged."""
    corrected_winds: Array
    """(M, 2) the same wind, with the fitted sensor errors and sideslip removed."""

    @property
    def has_single_heading(self) -> bool:
        """Whether the heading varies too little to tell the sensors' errors from the wind."""
        return bool(abs(np.exp(1j * self.yaw).mean()) > _MAX_MEAN_RESULTANT_LENGTH)


def fit_wind(recording: Recording) -> WindFit | None:
    """Return the fit by restricted maximum likelihood.

    Return None if the log has a ground velocity for less than `MIN_FLIGHT_TIME_S` in total.
    """
    rows = np.flatnonzero(np.isfinite(recording.velocity.sum(axis=1)))[::_DECIMATION]
    if len(rows) * _DECIMATION * STEP_S < MIN_FLIGHT_TIME_S:
        return None
    time, yaw, speed = recording.time[rows], recording.yaw[rows], recording.airspeed[rows]
    velocity, sin_roll = recording.velocity[rows] @ [1, 1j], np.sin(recording.roll[rows])
    values = np.zeros(5)  # W east, W north, s, c and k.
    for _ in range(3):  # Gauss-Newton steps: a large compass error makes the model nonlinear.
        speed_error, compass_error, sideslip_gain = values[2:]
        heading_vector = np.exp(1j * (yaw - compass_error + sideslip_gain * sin_roll))
        air_velocity, ones = (speed + speed_error) * heading_vector, np.ones_like(heading_vector)
        jacobian = np.column_stack(
            [ones, 1j * ones, heading_vector, -1j * air_velocity, 1j * air_velocity * sin_roll]
        )
        augmented = np.column_stack(
            [jacobian, velocity - air_velocity + jacobian[:, 2:] @ values[2:]]
        )
        values, covariance, gust_variance, gust_time = _fit_gls_or_ols(time, augmented)
    speed_error, compass_error, sideslip_gain = values[2:]
    corrected_winds = augmented[:, -1] - jacobian[:, 2:] @ values[2:]
    raw_winds = velocity - speed * np.exp(1j * yaw)
    # The division rotates each residual: its real part is then along the heading.
    residuals = (corrected_winds - complex(*values[:2])) / heading_vector
    along_variance, across_variance = np.mean(residuals.real**2), np.mean(residuals.imag**2)
    # Gusts are isotropic. So if the residuals vary more across the heading than along it, the
    # excess is attributed to the compass. It counts only beyond two standard errors of the
    # variances' ratio. For T seconds of gusts with correlation time τ, that error is 2 √(τ / T).
    duration_s = len(time) * (_DECIMATION * STEP_S)
    ratio_standard_error = 2 * math.sqrt(min(gust_time, _GUST_TIME_CAP_S) / duration_s)
    excess_variance = across_variance - along_variance * (1 + 2 * ratio_standard_error)
    standard_errors = np.sqrt(np.diag(covariance))
    return WindFit(
        wind=values[:2],
        speed_error=(speed_error, standard_errors[2]),
        compass_error=(compass_error, standard_errors[3]),
        compass_wander_sigma=math.sqrt(max(excess_variance, 0)) / float(speed.mean()),
        sideslip=abs(sideslip_gain) * float(np.percentile(abs(sin_roll), 90)),
        gust_sigma=math.sqrt(max(gust_variance, (along_variance + across_variance) / 2)),
        gust_time=gust_time,
        time=time,
        yaw=yaw,
        raw_winds=np.column_stack([raw_winds.real, raw_winds.imag]),
        corrected_winds=np.column_stack([corrected_winds.real, corrected_winds.imag]),
    )


def _fit_gls_or_ols(time: Array, augmented: Array) -> tuple[Array, Array, float, float]:
    """Return the parameters, their covariance, and the gusts' variance and correlation time.

    Generalised least squares, with the gusts' covariance, gives most weight to quick changes of
    heading. In a log with few turns, those changes are mostly the nose swinging into each gust,
    which biases the fit by many m/s. Ordinary least squares is less precise but nearly unbiased, so
    it is used if the two disagree.
    """
    gust_time, noise_ratio = _fit_noise_model(time, augmented)
    values, covariance, variance, _ = _regress(time, augmented, gust_time, noise_ratio)
    # With a correlation time near zero the residuals are white, which gives ordinary least squares.
    ols_values, ols_covariance, ols_variance, _ = _regress(
        time, augmented, gust_time=1e-3, noise_ratio=0.0
    )
    if math.dist(values[:2], ols_values[:2]) <= _MAX_WIND_DIFFERENCE:
        return values, covariance, variance, gust_time
    # Fit the correlation time again, with s, c and k fixed: subtract their effects from the
    # observations, and zero their columns.
    winds = augmented[:, -1] - augmented[:, 2:-1] @ ols_values[2:]
    gust_time, _ = _fit_noise_model(
        time, np.column_stack([augmented[:, :2], 0 * augmented[:, 2:-1], winds])
    )
    # Ordinary least squares assumes independent samples, so its covariance is too small.
    samples_per_independent_sample = max(2 * gust_time / (_DECIMATION * STEP_S), 1.0)
    return ols_values, ols_covariance * samples_per_independent_sample, ols_variance, gust_time


def _fit_noise_model(time: Array, augmented: Array) -> tuple[float, float]:
    """Return the best-fitting gust correlation time and ratio of white-noise to gust variance."""

    def cost(logarithms: Array) -> float:
        *_, minus_twice_log_likelihood = _regress(time, augmented, *np.exp(logarithms))
        return minus_twice_log_likelihood

    found = minimize(
        cost,
        np.log([15.0, 0.1]),
        bounds=np.log([_GUST_TIME_RANGE, (1e-4, 100)]),
    )
    gust_time, noise_ratio = np.exp(found.x).tolist()
    return gust_time, noise_ratio


def _regress(
    time: Array, augmented: Array, gust_time: float, noise_ratio: float
) -> tuple[Array, Array, float, float]:
    """Regress the last column on the other columns, with residuals of gusts and white noise.

    Returns the parameters, their covariance, the gusts' variance, and −2 log likelihood. With ρ the
    gusts' correlation between two rows, subtracting ρ times each row from the next leaves residuals
    whose covariance is tridiagonal, even if the times are uneven.
    """
    rho = np.exp(-np.diff(time, prepend=-np.inf) / gust_time)
    bands = [1 - rho**2 + noise_ratio * (1 + rho**2), -noise_ratio * np.roll(rho, -1)]
    cholesky_factor = cholesky_banded(bands, lower=True)
    whitened = solve_banded(
        (1, 0), cholesky_factor, augmented - rho[:, None] * np.roll(augmented, 1, axis=0)
    )
    products = (whitened.conj().T @ whitened).real
    normal, right_side, sum_of_squares = products[:-1, :-1], products[:-1, -1], products[-1, -1]
    degrees_of_freedom, variance = 2 * len(time) - len(right_side), 1.0
    for _ in range(3):  # The priors' weight depends on the variance, so the two are iterated.
        regularised = normal + np.diag(variance / _PRIOR_SIGMAS**2)
        values = np.linalg.solve(regularised, right_side)
        variance = max((sum_of_squares - right_side @ values) / degrees_of_freedom, 1e-9)
    cost = (
        degrees_of_freedom * math.log(variance)
        + 4 * np.log(cholesky_factor[0]).sum()
        + np.linalg.slogdet(regularised)[1]
    )
    return values, variance * np.linalg.inv(regularised), variance, cost

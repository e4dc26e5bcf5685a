"""The noise, biases and wind of a batch of flights.

F is the number of flights, S of satellites and n of states. A plan has N steps between N+1 planned
states, called rows. Under `guidance: timed` the aircraft passes each row at an exact time, and
under `guidance: path` within an interval of time. The number of filter epochs in a flight can
therefore vary, and E is its maximum.

A case's `settings` describe the simulated world, and its `planned_settings` are those that the
planner assumed.

x is the true state, x̌ the planned state and x̂ the estimate. The vector y holds the tracking error
x − x̌ and the estimation error x̂ − x, and w is the process noise. Slow errors are the satellites'
Gauss-Markov range errors.

An `Uncertainty` describes y as a Gaussian plus a bounded part. The bounded part is the sum of an
ellipsoid, of `generators` each times a factor from −1 to 1, and of `offsets` each times a factor
from 0 to 1. An `Uncertainty` also holds the effect on y of each slow error and each constant error.
"""

from dataclasses import dataclass, replace

import numpy as np

from zono_planner.arrays import Array, Indices
from zono_planner.model.states import WIND
from zono_planner.model.uncertainty import CONSTANT_ERROR_COUNT, Uncertainty
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.weather import (
    BIAS_HOLD_S,
    DISTURBANCE_DURATION_S,
    SPEED_LAG_RANGE_S,
    gauss_markov,
    random_points_in_unit_disc,
)
from zono_planner.tube.recursion.arrival_times import interval_without_gusts

WEATHERVANE, DELAY, SPEED_LAG, DEPARTURE = range(4)
"""The columns of `BoundedErrors.parameter_fractions`."""


@dataclass(frozen=True, eq=False)
class BoundedErrors:
    """The bounded errors of F flights of N steps, as fractions of their bounds."""

    initial_directions: Array
    """(F, 2n) the initial y takes the point of its bounded set furthest along this direction."""
    disturbances: Array
    """(F, N, 2) wind disturbances in units of `vehicle.wind_bound`, of length at most 1.

    They may change at every step, and are added to the forecast's constant error and the gusts.
    """
    bias_fractions: Array
    """(F, N+1, S) each multipath bias as a signed fraction of its bound, from −1 to 1."""
    min_bias_bounds: Array
    """(N+1, S) a floor on each bias bound, in metres.

    A bias is `bias_fractions` times the greater of this floor and the ray-traced bound.
    """
    constants: Array
    """(F, 4) constant errors: the wind forecast's east and north, the airspeed and the compass.

    The forecast's error has a length of at most 1.
    """
    parameter_fractions: Array
    """(F, 4) four parameters of `guidance: path`, each from 0 (its minimum) to 1 (its maximum).

    They are the weathervane fraction, the command delay, the airspeed's lag and the departure time.
    The weathervane fraction is the part of a gust that changes the yaw and the airspeed instead of
    the ground velocity.
    """


@dataclass(frozen=True, eq=False)
class Draws:
    """The random inputs of F flights of up to E filter epochs, in metres, seconds and radians."""

    bounded: BoundedErrors
    initial: Array
    """(F, 2n) y = (x − x̌, x̂ − x) at row 0."""
    process_noise: Array
    """(F, E−1, 3) the Gaussian part of w."""
    disturbances: Array
    """(F, N, 2) the bounded part of w, at each row of the plan."""
    compass: Array
    """(F, E) the compass's noise plus its constant error."""
    range_noise: Array
    """(F, E, S) pseudorange noise at the zenith."""
    gauss_markov: Array
    """(F, E, S) the slow errors of the pseudoranges."""
    rate_noise: Array
    """(F, E, S) range-rate noise, scaled to a standard deviation of 1."""
    wind_errors: Array
    """(F, E, 2) the true wind minus the forecast."""
    speed_errors: Array
    """(F,) the constant errors of the airspeed."""
    airframe_parameters: Array
    """(F, 3) the weathervane fraction, the command delay and the airspeed's lag."""
    departures: Array
    """(F,) the departure times, in seconds on the same scale as the plan's times."""


def no_errors(case: SimulationCase, flights: int) -> BoundedErrors:
    """Return bounded errors that are all zero."""
    rows, satellites = case.signals.pseudorange_variances.shape
    return BoundedErrors(
        initial_directions=np.zeros((flights, 2 * case.flight.initial.size)),
        disturbances=np.broadcast_to(0.0, (flights, rows - 1, 2)),
        bias_fractions=np.broadcast_to(0.0, (flights, rows, satellites)),
        min_bias_bounds=np.zeros((rows, satellites)),
        constants=np.zeros((flights, CONSTANT_ERROR_COUNT)),
        parameter_fractions=np.zeros((flights, 4)),
    )


def random_errors(case: SimulationCase, flights: int, rng: np.random.Generator) -> BoundedErrors:
    """Return errors that are uniform within their bounds.

    The biases and the wind disturbances are redrawn every few seconds.
    """
    rows, satellites = case.signals.pseudorange_variances.shape
    dt = case.settings.model.dt
    bias_intervals = _interval_indices(flights, rows, BIAS_HOLD_S / dt, rng)
    bias_fractions = rng.uniform(-1, 1, (bias_intervals.max() + 1, satellites))
    wind_intervals = _interval_indices(flights, rows, DISTURBANCE_DURATION_S / dt, rng)
    disturbances = random_points_in_unit_disc(wind_intervals.max() + 1, rng)
    constants_rng = rng.spawn(1)[0]
    return BoundedErrors(
        initial_directions=rng.standard_normal((flights, 2 * case.flight.initial.size)),
        disturbances=disturbances.take(wind_intervals[:, :-1], axis=0),
        bias_fractions=bias_fractions.take(bias_intervals, axis=0),
        min_bias_bounds=np.zeros((rows, satellites)),
        constants=np.hstack(
            [
                random_points_in_unit_disc(flights, constants_rng),
                constants_rng.uniform(-1, 1, (flights, 2)),
            ]
        ),
        parameter_fractions=constants_rng.random((flights, 4)),
    )


def draw(case: SimulationCase, bounded: BoundedErrors, rng: np.random.Generator) -> Draws:
    """Scale the bounded errors to the scenario's bounds, and add its Gaussian noise."""
    model, vehicle, gnss = case.settings.model, case.settings.vehicle, case.settings.gnss
    flights, constants = len(bounded.constants), bounded.constants
    shape = (flights, case.epochs, len(case.signals.names))
    start = initial_uncertainty(case)
    initial = _gaussian(start.covariance, flights, rng)
    initial += _extreme_points(start, bounded.initial_directions)
    # East, north and yaw are the first dimension here, because scaling them is then faster.
    process_noise = rng.standard_normal((3, flights, case.epochs - 1))
    process_noise[:2] *= np.sqrt(model.position_variance)
    process_noise[2] *= np.sqrt(model.yaw_variance)
    compass = rng.normal(0, np.sqrt(model.compass_variance), shape[:2])
    compass += np.radians(vehicle.compass_error_deg) * constants[:, 3:]
    noise = rng.standard_normal(shape)
    noise *= np.sqrt(gnss.pseudorange_variance)
    slow = _slow_errors(case, start, initial, rng)
    winds = _wind_errors(case, start, initial, constants, rng)
    initial += constants[:, : len(start.constants)] @ start.constants
    has_rates = case.signals.rate_variances.any()
    departures = np.interp(
        bounded.parameter_fractions[:, DEPARTURE], (0, 1), _departure_window(case)
    )
    return Draws(
        bounded, initial, np.moveaxis(process_noise, 0, -1),
        disturbances=bounded.disturbances * (vehicle.wind_bound * model.dt),
        compass=compass, range_noise=noise, gauss_markov=slow,
        rate_noise=rng.standard_normal(shape) if has_rates else np.broadcast_to(0.0, shape),
        wind_errors=winds, speed_errors=vehicle.speed_error * constants[:, 2],
        airframe_parameters=_airframes(case, bounded.parameter_fractions),
        departures=departures,
    )  # fmt: skip


def _departure_window(case: SimulationCase) -> Array:
    """Return the earliest and the latest time at which a simulated flight leaves row 0.

    If the flight continues an earlier one, row 0's interval includes a margin for the time gained
    or lost in gusts so far. That margin is removed here. The later rows' intervals already allow
    for those gusts statistically, so a start at the edge of the margin would count them twice.
    """
    flight, earlier_time_errors = case.flight, case.flight.initial.timing
    interval = flight.timeline(case.settings.model.dt).intervals[0]
    if not earlier_time_errors:
        return interval
    without_gusts = np.add(interval_without_gusts(earlier_time_errors), flight.departure)
    return np.clip(without_gusts, *interval)


def _gaussian(covariance: Array, count: int, rng: np.random.Generator) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return rng.standard_normal((count, len(values))) @ (vectors * np.sqrt(np.maximum(values, 0))).T


def _airframes(case: SimulationCase, parameter_fractions: Array) -> Array:
    """Return (F, 3) each flight's weathervane fraction, command delay and airspeed lag."""
    vehicle = case.settings.vehicle
    if case.flight.guidance == "timed":
        return np.tile([0.0, 0.0, vehicle.speed_lag], (len(parameter_fractions), 1))
    lags = np.interp(parameter_fractions[:, SPEED_LAG], (0, 1), SPEED_LAG_RANGE_S)
    delays = vehicle.delay * parameter_fractions[:, DELAY]
    return np.column_stack([parameter_fractions[:, WEATHERVANE], delays, lags])


def _slow_errors(
    case: SimulationCase, start: Uncertainty, initial: Array, rng: np.random.Generator
) -> Array:
    """Return the slow errors. Their effect before row 0 is added to y in `initial`, in place."""
    gnss, names = case.settings.gnss, case.signals.names
    if not (gnss.slow_error or len(start.slow)):
        return np.broadcast_to(0.0, (len(initial), case.epochs, len(names)))
    start_in_sigmas = rng.standard_normal((len(initial), len(names)))
    for name, effect_on_y in zip(start.slow_satellites, start.slow, strict=True):
        if name in names:
            error_in_sigmas = start_in_sigmas[:, names.index(name)]
        else:
            error_in_sigmas = rng.standard_normal(len(initial))
        initial += error_in_sigmas[:, None] * effect_on_y
    correlation_steps = gnss.slow_time / case.settings.model.dt
    return gauss_markov(
        gnss.slow_error * start_in_sigmas, gnss.slow_error, correlation_steps, case.epochs, rng
    )


def _wind_errors(
    case: SimulationCase, start: Uncertainty, initial: Array, constants: Array,
    rng: np.random.Generator,
) -> Array:  # fmt: skip
    """Return the forecast's error plus the gusts, which start from `initial`'s wind states."""
    wind, planned_gust = case.settings.wind, case.planned_settings.wind.gust
    errors = wind.error * constants[:, None, :2]
    if not wind.gust:
        return np.broadcast_to(errors, (len(errors), case.epochs, 2))
    if planned_gust:
        start_in_sigmas = initial[:, WIND : start.size] / planned_gust
    else:
        start_in_sigmas = rng.standard_normal((len(initial), 2))
    correlation_steps = wind.gust_time / case.settings.model.dt
    start_gusts = wind.gust * start_in_sigmas
    return errors + gauss_markov(start_gusts, wind.gust, correlation_steps, case.epochs, rng)


def initial_uncertainty(case: SimulationCase) -> Uncertainty:
    """Return the uncertainty from which the simulated flights' initial errors are drawn.

    If the plan continues an earlier flight, the plan supplies the uncertainty. For a fresh start,
    the simulation's `model` settings supply it. A start is fresh if x̂ equals x̌ exactly at row 0.
    """
    planned = case.flight.initial
    # Adding the two halves of y gives x̂ − x̌.
    to_estimate_offset = np.tile(np.eye(planned.size), 2)
    offset_variance = np.trace(
        to_estimate_offset @ (planned.covariance + planned.ellipsoid) @ to_estimate_offset.T
    )
    if offset_variance > 1e-12 or planned.generators.any():
        return planned
    return Uncertainty.initial(replace(case.planned_settings, model=case.settings.model))


def _extreme_points(start: Uncertainty, directions: Array) -> Array:
    """Return the point of the bounded part of `start` that is furthest along each direction d.

    It is the sum of sign(dᵀg) g over the generators g, plus E d / √(dᵀE d) for the ellipsoid E,
    plus each one-sided offset o with dᵀo > 0.
    """
    stretched = directions @ start.ellipsoid
    sizes = np.sqrt(np.maximum((stretched * directions).sum(axis=1, keepdims=True), 1e-300))
    generators = np.sign(directions @ start.generators.T) @ start.generators
    return generators + stretched / sizes + (directions @ start.offsets.T > 0) @ start.offsets


def _interval_indices(flights: int, steps: int, length: float, rng: np.random.Generator) -> Indices:
    """Return (F, steps) the index of the interval that each step is in.

    An interval lasts `length` steps. Each flight has separate indices, and a random phase.
    """
    interval_steps = max(round(length), 1)
    flight_starts = np.arange(flights) * interval_steps * (steps // interval_steps + 2)
    phases = rng.integers(interval_steps, size=flights)
    return ((flight_starts + phases)[:, None] + np.arange(steps)) // interval_steps

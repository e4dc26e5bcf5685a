"""Starting a plan in the air (joining it): the initial uncertainty, and the check at the start.

At the start, the aircraft knows its offset d, the estimated state minus the planned state. It does
not know the filter's error x̃, the estimated state minus the true state. The plan allows for every d
in a box, and the aircraft flies the plan only if its d lies in that box.

Under `guidance: timed` the box bounds east, north, the yaw, the airspeed and the turn rate. Under
`guidance: path` the offsets along and across the path replace east and north, and the course over
the ground replaces the yaw. The course is used because gusts change a loitering aircraft's yaw, but
hardly its course.

An `Uncertainty` describes one vector: the tracking error (true minus planned state) followed by the
filter's error x̃. It is a Gaussian plus three bounded parts: a zonotope (`generators`), an
ellipsoid, and the effects of four constant errors (`constants`). These are the errors of the wind
forecast east and north, of the airspeed, and of the compass. Row i of `constants` is what error i
adds to the vector when that error is at its bound. `mapped(T, P)` multiplies the vector by T, and
sets the filter's covariance to P.

The states are east, north, yaw, airspeed, turn rate, and from index `WIND` the wind east and north.
An uncertainty's `size` is its number of states: `FULL_STATE_COUNT`, or 3 for the pose alone.
"""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, eigh

from zono_planner.arrays import Array
from zono_planner.model.motion import state_count, wrap
from zono_planner.model.path_following import WindTriangle, tangent_angle
from zono_planner.model.states import FULL_STATE_COUNT, SPEED, WIND, YAW
from zono_planner.model.uncertainty import CONSTANT_ERROR_COUNT, Uncertainty
from zono_planner.plans.guidance import trimmed_state
from zono_planner.plans.plan import Flight
from zono_planner.settings.sections import Settings

TIMED_BOX = np.array([5.0, 5.0, 0.15, 1.0, 0.25])
"""The half-widths of the box under `guidance: timed`, in m, m, rad, m/s and rad/s."""
PATH_BOX = np.array([7.0, 7.0, 0.2, 8.0, 0.17])
"""The half-widths of the box under `guidance: path`, in the same units."""
_IS_SCALED_IN_PATH_BOX = np.array([False, True, True, False, True])
"""Which half-widths of `PATH_BOX` are multiplied by `joining_uncertainty`'s `box_scale`. Errors
along the path and in airspeed are corrected without banking, so those half-widths keep their full
size."""
_AIRSPEED_SIGMA = 2.0
"""The filter's initial standard deviation of the airspeed under `timed`, in m/s."""
_REGULARISATION = 1e-3
"""A standard deviation that makes a singular covariance invertible, as a fraction of the box."""


def joining_uncertainty(
    current: Uncertainty, box_scale: float, settings: Settings, course: float = 0.0
) -> Uncertainty:
    """Return a plan's initial uncertainty: the filter's `current` one, plus the scaled box.

    The new tracking error is d − x̃ in the coordinates of the box. The wind states keep their
    current tracking error. The result's zonotope is exactly the box, because the zonotope of
    `current` is absorbed into the ellipsoid.

    Under `guidance: timed` the filter is reset to the planned state, so its error is minus the
    tracking error. Under `guidance: path` the filter keeps its estimate and its error x̃, and
    `course` is the direction in which the path begins.
    """
    n, default = state_count(settings), Uncertainty.initial(settings)
    if current.size < FULL_STATE_COUNT:  # A third-party filter, which does not estimate the wind.
        pose_covariance = np.zeros((n, n))
        pose_covariance[: current.size, : current.size] = current.covariance[
            current.size :, current.size :
        ]
        covariance = default.covariance + Uncertainty.gaussian(pose_covariance).covariance
        current = replace(default, covariance=covariance)
    current, to_box = current.resized(n), _box_coordinates(settings, course)
    # 1 for the states that the box bounds, and 0 for the wind states.
    is_boxed = (np.arange(n) < WIND).astype(float)
    to_states = np.linalg.inv(to_box)
    tracking_error_block, filter_error_block = np.diag(1 - is_boxed), -np.diag(is_boxed) @ to_box
    to_tracking_error = to_states @ np.hstack([tracking_error_block, filter_error_block])
    if settings.guidance == "timed":
        # The filter's P only sets its gain. With a small P the estimate leaves the planned state
        # slowly, so the feedback removes d gently. The airspeed needs a larger variance, or the
        # filter would mistake an airspeed error for wind.
        p = default.filter_covariance + np.diag(np.arange(n) == SPEED) * _AIRSPEED_SIGMA**2
        mapped = current.mapped(np.vstack([to_tracking_error, -to_tracking_error]), p)
        box = box_scale * TIMED_BOX[:n, None] * to_states.T[:WIND]
        generators = np.hstack([box, -box])
    else:
        to_both_errors = np.vstack([to_tracking_error, np.eye(n, 2 * n, n)])
        mapped = current.mapped(to_both_errors, current.filter_covariance)
        half_widths = np.where(_IS_SCALED_IN_PATH_BOX, box_scale, 1.0) * PATH_BOX
        box = half_widths[:, None] * to_states.T[:WIND]
        generators = np.hstack([box, np.zeros_like(box)])
    # Absorb the old zonotope into the ellipsoid. A zonotope with m generators G lies inside the
    # ellipsoid with the shape matrix m GᵀG. The Minkowski sum of the ellipsoids with shape matrices
    # A and B lies inside that with 2 (A + B).
    old_generators, ellipsoid = mapped.generators, mapped.ellipsoid
    if len(old_generators):
        ellipsoid = 2 * (ellipsoid + len(old_generators) * old_generators.T @ old_generators)
    return replace(mapped, ellipsoid=ellipsoid, generators=generators)


def after_turn(current: Uncertainty, turn: float) -> Uncertainty:
    """Predict the filter's uncertainty after a loitering aircraft has turned by `turn` radians.

    The filter can hardly tell a headwind from a loss of airspeed, so its error in the wind turns
    with the yaw. The prediction need not be a bound, because `is_at_start` checks the actual
    uncertainty at the departure.
    """
    if current.size < FULL_STATE_COUNT:
        return current
    rotation = np.array([[np.cos(turn), -np.sin(turn)], [np.sin(turn), np.cos(turn)]])
    state_rotation = np.eye(FULL_STATE_COUNT)
    state_rotation[WIND:, WIND:] = rotation
    turned = current.mapped(
        block_diag(state_rotation, state_rotation),
        state_rotation @ current.filter_covariance @ state_rotation.T,
    )
    constants = _padded_constants(turned.constants)
    # Rows 0 and 1 are now the effects of wind forecast errors along the turned axes. Recombine
    # them, so that they are again the effects of an east and a north error.
    constants[:2] = rotation @ constants[:2]
    return replace(turned, constants=constants)


def is_at_start(flight: Flight, estimate: Array, current: Uncertainty, settings: Settings) -> bool:
    """Return whether the estimate at the departure lies in the box that the flight allows for.

    `current` is the filter's uncertainty now. If it exceeds the uncertainty that the plan assumed,
    the estimate's offset plus that excess must fit in the box.
    """
    initial, dt = flight.initial, settings.model.dt
    n, course = initial.size, tangent_angle(flight.nominal, 0, dt)
    offset = np.zeros(FULL_STATE_COUNT)
    offset[: len(estimate)] = estimate
    # Subtract the planned state, with the yaw of steady flight in the forecast wind.
    offset[:WIND] -= trimmed_state(flight, 0, dt)
    offset[YAW] = wrap(offset[YAW])
    to_box = _box_coordinates(settings, course)[:WIND]
    tracking_error_to_box = np.hstack([to_box, np.zeros_like(to_box)])
    planned = initial.mapped(tracking_error_to_box, initial.filter_covariance)
    # The initial uncertainty of a plan made now. Its box is not used, so the scale does not matter.
    actual = joining_uncertainty(current, box_scale=0.0, settings=settings, course=course)
    actual = actual.mapped(tracking_error_to_box, actual.filter_covariance)
    sigma_count = flight.alphas[0]  # How many standard deviations the plan allows for at first.
    excess = sigma_count * _excess_half_widths(
        _total_covariance(actual), _total_covariance(planned)
    )
    excess += _excess_half_widths(actual.ellipsoid, planned.ellipsoid)
    actual_constants = _padded_constants(actual.constants)
    planned_constants = _padded_constants(planned.constants)
    excess += _excess_half_widths(_wind_ellipse(actual_constants), _wind_ellipse(planned_constants))
    excess += np.abs(actual_constants[2:] - planned_constants[2:]).sum(axis=0)
    half_widths = np.abs(planned.generators).sum(axis=0)
    return bool((np.abs(to_box @ offset[:n]) + excess <= half_widths).all())


def error_bounds(initial: Uncertainty, sigma_count: float) -> Array:
    """Return a bound on each error at `sigma_count` standard deviations, leaving out the box."""
    standard_deviations = np.sqrt(np.abs(_total_covariance(initial).diagonal()))
    bounded = np.sqrt(np.abs(initial.ellipsoid.diagonal()))
    constants = _padded_constants(initial.constants)
    bounded += np.sqrt(_wind_ellipse(constants).diagonal()) + np.abs(constants[2:]).sum(axis=0)
    bounds: Array = sigma_count * standard_deviations + bounded
    return bounds


def _box_coordinates(settings: Settings, course: float) -> Array:
    """Return the matrix from state errors to the box's coordinates. Wind errors are unchanged."""
    matrix = np.eye(state_count(settings))
    if settings.guidance != "timed":
        along = np.array([np.cos(course), np.sin(course)])
        left = np.array([-along[1], along[0]])
        matrix[:YAW, :YAW] = along, left
        # The course error is the cross-track velocity divided by the airspeed, linearised about
        # steady flight along the path.
        speed, triangle = settings.vehicle.speed, WindTriangle()
        triangle.solve(along[0], along[1], speed, *settings.wind.forecast)
        matrix[YAW, YAW], matrix[YAW, SPEED] = triangle.crab_cos, triangle.crab_sin / speed
        matrix[YAW, WIND:] = left / speed
    return matrix


def _excess_half_widths(actual: Array, allowed: Array) -> Array:
    """Return the half-widths of a box that, added to the ellipsoid `allowed`, covers `actual`.

    Both are shape matrices of ellipsoids. With generalised eigenvalues λ, allowed = V Vᵀ and
    actual = V diag(λ) Vᵀ. By the triangle inequality, the ellipsoid with the axes max(√λ − 1, 0) V
    makes up the difference.
    """
    if not np.isfinite(actual).all():
        return np.full(len(actual), np.nan)
    floor = _REGULARISATION * TIMED_BOX[: len(actual)]
    allowed = allowed + np.diag(floor**2)
    eigenvalues, vectors = eigh(actual, allowed)
    axes = allowed @ vectors * (np.sqrt(np.maximum(eigenvalues, 1)) - 1)
    # `allowed` was enlarged by `floor` above, so if there is any excess, add `floor` to it.
    half_widths: Array = np.linalg.norm(axes, axis=1) + floor * (eigenvalues.max() > 1)
    return half_widths


def _total_covariance(uncertainty: Uncertainty) -> Array:
    """Return the covariance of the Gaussian part, plus slowly varying GNSS errors (`slow`)."""
    covariance: Array = uncertainty.covariance + uncertainty.slow.T @ uncertainty.slow
    return covariance


def _padded_constants(constants: Array) -> Array:
    """Return the rows of the constant errors, with zeros for those that a model lacks."""
    return np.pad(constants, ((0, CONSTANT_ERROR_COUNT - len(constants)), (0, 0)))


def _wind_ellipse(constants: Array) -> Array:
    """Return the shape matrix of the state errors that the wind forecast's error can cause."""
    shape_matrix: Array = constants[:2].T @ constants[:2]
    return shape_matrix

"""The biases and winds that push a flight furthest towards obstacles and other aircraft.

y holds the tracking error (truth − plan) and the estimation error (estimate − truth), w is the wind
disturbance, which is zero except in the east and north states, and ν is the measurement error. With
the Kalman gain L and M = I − LC, the linear closed loop is

    y[k] = F y[k−1] + [I; −M] w[k] + [0; L] ν[k]

The displacement along a direction d at step t is a sum of terms λ[k]ᵀ([I; −M] w[k] + [0; L] ν[k]),
where the adjoint λ has λ[t] = (d, 0) and λ[k−1] = Fᵀλ[k]. Each term is largest when each bias has
the sign of its coefficient, and the wind is parallel to its coefficient vector.

An attack is one such worst-case sequence of errors. Its targets are the steps at which it maximises
the displacement, chosen where the clearance is least. The tube is the region that the planner
predicts the aircraft will stay in. Under `guidance: path`, the aircraft follows the route at its
own pace, and departs at any time within a planned window.

Attacks are returned as `BoundedErrors`. Two of its arrays have four columns each:

- `constants`: the constant errors of the wind forecast (east, north), the airspeed and the compass,
  as fractions of their bounds.
- `parameter_fractions`: three uncertain parameters of the airframe, and the departure time. Each
  runs from 0 at its minimum to 1 at its maximum.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array, Indices
from zono_planner.model.uncertainty import CONSTANT_ERROR_COUNT
from zono_planner.plans.measures import left_normals, tube_radii
from zono_planner.plans.plan import Flight
from zono_planner.simulation.judge import Obstacles
from zono_planner.simulation.monte_carlo.case import SimulationCase
from zono_planner.simulation.monte_carlo.draws import DEPARTURE, BoundedErrors
from zono_planner.simulation.traffic import Traffic
from zono_planner.tube.recursion.signal_set import SignalSet
from zono_planner.tube.recursion.steps import tube_step_for

ATTACK_COUNT = 4
"""The number of attacks, which simulated flights use in turn. Each has its own main target."""
_MAIN_TARGET_SPACING_S = 3.0
"""The least time between the main targets of two attacks."""
_TARGET_SPACING_S = 30.0
"""The least time between the targets of one attack. The closed loop settles in less time."""
_MAX_THREAT_DISTANCE_M = 1000.0
"""If no obstacle or aircraft is within this distance, the attack pushes to the left."""


class Adversary:
    """The attacks on aircraft `index` of the traffic.

    `targets` lists each attack's target steps. The first in each list is the attack's main target.
    """

    def __init__(
        self, case: SimulationCase, obstacles: Obstacles, traffic: Traffic, index: int
    ) -> None:
        flight, dt = case.flight, case.settings.model.dt
        gaps, directions = _least_gaps(flight, obstacles, traffic, index)
        order = np.argsort(gaps, kind="stable").tolist()
        main_targets = _spaced_apart(order, _MAIN_TARGET_SPACING_S / dt)[:ATTACK_COUNT]
        self.targets = [
            _spaced_apart([main, *order], _TARGET_SPACING_S / dt) for main in main_targets
        ]
        target_directions = np.full((len(main_targets), flight.steps + 1, 2), np.nan)
        for attack, steps in enumerate(self.targets):
            # The last step is always a target, so that every step has a target ahead of it.
            target_directions[attack, [*steps, -1]] = directions[[*steps, -1]]
        self._attacks, self._flight = worst_errors(case, target_directions, main_targets), flight

    def errors(self, flight_indices: range, rng: np.random.Generator) -> BoundedErrors:
        """Return the errors of the simulated flights with these indices."""
        attack_indices, attacks = np.array(flight_indices) % len(self.targets), self._attacks
        constants = attacks.constants[attack_indices]
        parameter_fractions = attacks.parameter_fractions[attack_indices]
        if self._flight.guidance == "path":
            constants = self._with_head_or_tailwind(constants, attack_indices, rng)
            # Put each uncertain parameter of the airframe at its minimum (0) or its maximum (1).
            parameter_fractions = rng.integers(2, size=parameter_fractions.shape).astype(float)
            # A flight that departs at either end of the window is the likeliest to be early or
            # late, but the satellite geometry may be worst at any time between. So half the
            # flights depart at an end of the window, and half at a random time within it.
            departures = rng.uniform(-0.5, 1.5, len(attack_indices))
            parameter_fractions[:, DEPARTURE] = np.clip(departures, 0, 1)
        return BoundedErrors(
            attacks.initial_directions[attack_indices], attacks.disturbances[attack_indices],
            attacks.bias_fractions[attack_indices], attacks.min_bias_bounds, constants,
            parameter_fractions,
        )  # fmt: skip

    def _with_head_or_tailwind(
        self, constants: Array, attack_indices: Indices, rng: np.random.Generator
    ) -> Array:
        """Give a random two thirds of the flights the largest headwind or tailwind error.

        The sign is random, as the linear model cannot tell which is worse. The wind error is
        parallel either to the course at the attack's main target, or to the line from the start to
        the goal. The airspeed error is set to change the ground speed in the same direction.
        """
        states, count = self._flight.states, len(attack_indices)
        courses = states[[targets[0] for targets in self.targets], 2][attack_indices]
        trip = states[self._flight.arrival_step, :2] - states[0, :2]
        # Group 0 is unchanged, 1 uses the course at the target, and 2 the line from start to goal.
        groups, signs = rng.integers(3, size=count), rng.choice([-1.0, 1.0], (count, 1))
        is_changed, uses_target_course = groups > 0, groups == 1
        courses = np.where(uses_target_course, courses, np.arctan2(trip[1], trip[0]))
        # The errors of the east wind, the north wind and the airspeed that speed the aircraft up.
        speeding_errors = np.column_stack([np.cos(courses), np.sin(courses), np.ones(count)])
        constants[is_changed, :3] = (signs * speeding_errors)[is_changed]
        return constants


class _LinearLoop(NamedTuple):
    """The linear model that predicted the tube. Index k of each array is for step k−1 to k."""

    transitions: Array
    """The transition matrices F."""
    reprojections: Array
    """Applied to y after each Kalman update. The identity, except under `guidance: path`.

    There, errors are measured from the point of the route abeam the estimate. An update moves that
    point, and these matrices express y relative to the new point.
    """
    i_minus_lc: Array
    """The matrices M = I − LC."""
    gains: Array
    """The pseudoranges' columns of L."""
    constant_error_shifts: Array
    """(N+1, 2, 4) how far east and north each constant error at its bound moves the aircraft."""


def worst_errors(
    case: SimulationCase, directions: Array, main_targets: Sequence[int]
) -> BoundedErrors:
    """Return the errors of A attacks on a flight of N steps.

    `directions` (A, N+1, 2) gives the direction in which to push at each target, and is NaN
    at the other steps. The errors at each step push along the direction of the next target. The
    constant errors are chosen for each attack's step in `main_targets`.
    """
    loop, n = _linear_loop(case), case.flight.initial.size
    adjoints = np.zeros((*directions.shape[:2], 2 * n))
    adjoint = np.zeros((len(directions), 2 * n))
    for k in range(case.flight.steps, -1, -1):
        is_target = ~np.isnan(directions[:, k, 0])
        adjoint[is_target] = 0
        adjoint[is_target, :2] = directions[is_target, k]
        adjoints[:, k] = adjoint @ loop.reprojections[k]
        adjoint = adjoints[:, k] @ loop.transitions[k]
    estimation_adjoints = adjoints[..., n:]
    winds = adjoints[..., :2] - np.einsum(
        "aki,kij->akj", estimation_adjoints, loop.i_minus_lc[..., :2]
    )
    bias_signs = np.sign(np.einsum("aki,kis->aks", estimation_adjoints, loop.gains))
    constant_effects = np.array(
        [
            directions[attack, k] @ loop.constant_error_shifts[k]
            for attack, k in enumerate(main_targets)
        ]
    )
    constants = np.hstack(
        [_unit(constant_effects[:, :2]), np.where(constant_effects[:, 2:] < 0, -1.0, 1.0)]
    )
    return BoundedErrors(
        initial_directions=adjoints[:, 0],  # The initial y is pushed along λ[0].
        disturbances=_unit(winds[:, 1:]),
        bias_fractions=bias_signs,
        # The simulator bounds each multipath bias by tracing the signal's reflections. Do not let
        # that bound fall below the bound that the planner assumed.
        min_bias_bounds=case.signals.bias_bounds,
        constants=constants,
        parameter_fractions=np.zeros((len(directions), 4)),
    )


def _linear_loop(case: SimulationCase) -> _LinearLoop:
    """Repeat the planner's step-by-step prediction of the errors, and collect its matrices."""
    flight, signals = case.flight, case.signals
    n, (row_count, satellite_count) = flight.initial.size, signals.pseudorange_variances.shape
    propagator = tube_step_for(case.planned_settings, satellite_count)
    signal_set = SignalSet(satellite_count)
    # Start from the flight's initial uncertainty, flattened to one array.
    propagator.load(flight.initial.packed())
    loop = _LinearLoop(
        transitions=np.zeros((row_count, 2 * n, 2 * n)),
        reprojections=np.tile(np.eye(2 * n), (row_count, 1, 1)),
        i_minus_lc=np.zeros((row_count, n, n)),
        gains=np.zeros((row_count, n, satellite_count)),
        constant_error_shifts=np.zeros((row_count, 2, CONSTANT_ERROR_COUNT)),
    )
    nominal, inputs = flight.nominal, np.ascontiguousarray(flight.inputs)
    # Recover the noise's σ from the filter's variance, which is (σ + bias bound / 3)².
    sigmas = np.sqrt(signals.pseudorange_variances) - signals.bias_bounds / 3
    for k in range(1, row_count):
        used, rate_variances = (
            np.flatnonzero(signals.pseudorange_variances[k]),
            signals.rate_variances[k],
        )
        bounds = signals.bias_bounds[k]
        # Each satellite's identifier, line of sight (east, north), σ, bias bound and rate variance.
        signal_set.fill(
            (
                signals.satellite_numbers[s],
                *signals.lines_of_sight[k, s],
                sigmas[k, s],
                bounds[s],
                rate_variances[s],
            )
            for s in used
        )
        propagator.set_forecast(*flight.winds[k - 1])
        sigma_multiple = flight.alphas[k]  # How many standard deviations the tube covers.
        propagator.advance(
            nominal, inputs, k - 1, sigma_multiple, signal_set, flight.is_climbing(k)
        )
        errors = propagator.errors
        loop.transitions[k] = propagator.step_matrix()
        loop.reprojections[k] = propagator.reprojection_matrix()
        loop.i_minus_lc[k] = errors.filter.i_minus_kc.array  # The filter calls the gain K.
        # Pick the gain's pseudorange columns. Column 0 is the compass, and each pseudorange is
        # followed by its range rate if that is used.
        columns_per_satellite = 1 + (rate_variances[used] > 0)
        pseudorange_columns = 1 + columns_per_satellite.cumsum() - columns_per_satellite
        loop.gains[k][:, used] = errors.filter.gain.array[:, pseudorange_columns]
        shifts = errors.constant_errors
        loop.constant_error_shifts[k, :, : shifts.columns] = shifts.array[:2]
    # `step_matrix` omits the Kalman update, which multiplies the estimation error by M.
    loop.transitions[:, n:] = loop.i_minus_lc @ loop.transitions[:, n:]
    return loop


def _least_gaps(
    flight: Flight, obstacles: Obstacles, traffic: Traffic, index: int
) -> tuple[Array, Array]:
    """Return each step's gap from the tube to the nearest threat, and the direction to it.

    A threat is an obstacle, or the tube of another aircraft.
    """
    positions, leftward = flight.states[:, :2], left_normals(flight)
    # Each threat is (offset to it, its radius). The first is a distant default on the left.
    threats = [(_MAX_THREAT_DISTANCE_M * leftward, np.zeros(len(leftward)))]
    points = shapely.points(positions)
    lines = shapely.shortest_line(points, obstacles.nearest(points, flight.altitudes))
    offsets, found = _MAX_THREAT_DISTANCE_M * leftward, ~shapely.is_missing(lines)
    offsets[found] = shapely.get_coordinates(lines)[1::2] - positions[found]
    threats.append((offsets, np.zeros(len(leftward))))
    aircraft_radius = obstacles.radius
    # While we are at one step, the other aircraft may be at any of several steps of its own.
    # `their_steps` gives the one that is closest to our position. `is_near` marks where that
    # aircraft is airborne and at about our altitude. Elsewhere a radius of −∞ makes the gap
    # infinite.
    for other in traffic.neighbours(index):
        theirs = traffic.flights[other]
        their_steps, is_near = traffic.nearest_rows(index, other)
        threat_radius = tube_radii(theirs)[their_steps] + aircraft_radius
        threats.append(
            (theirs.states[their_steps, :2] - positions, np.where(is_near, threat_radius, -np.inf))
        )

    gaps, directions = np.full(len(leftward), np.inf), leftward
    corners = flight.tube - positions[:, None]
    for offsets, threat_radius in threats:
        towards = _unit(offsets)
        tube_extent = np.einsum("kvi,ki->kv", corners, towards).max(axis=1)
        gap = np.hypot(*offsets.T) - threat_radius - tube_extent
        directions = np.where((gap < gaps)[:, None], towards, directions)
        gaps = np.minimum(gap, gaps)
    return gaps, directions


def _spaced_apart(steps: list[int], spacing: float) -> list[int]:
    """Keep each step, in the order given, that is at least `spacing` from all kept before it."""
    kept: list[int] = []
    is_too_near, half_width = np.zeros(max(steps) + 1, dtype=bool), int(spacing)
    for step in steps:
        if not is_too_near[step]:
            kept.append(step)
            is_too_near[max(step - half_width, 0) : step + half_width + 1] = True
    return kept


def _unit(vectors: Array) -> Array:
    return vectors / np.maximum(np.hypot(vectors[..., :1], vectors[..., 1:]), 1e-300)

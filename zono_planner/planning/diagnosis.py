"""Checks whether a refusal was caused by the settings, or by a start too close to an obstacle.

A refusal is the planner's answer when it finds no safe flight. A tube is the set of positions that
the aircraft may occupy along a route. Settings are flyable if they allow safe straight flight with
no satellite blocked (an open sky). `min_half_width` estimates the half-width of the narrowest tube
that the settings allow.
"""

import math
from collections.abc import Callable
from dataclasses import replace

from zono_planner.plans.refusal import (
    Cause,
    Constraint,
    Diagnosis,
    Hint,
    Refusal,
    StartClearance,
    Status,
)
from zono_planner.plans.refusal_text import refuse, with_diagnosis_fields
from zono_planner.plans.wind_triangle import MAX_WIND_RATIO, strongest_wind
from zono_planner.routing.margins import is_flyable, min_half_width
from zono_planner.settings.sections import ModelSettings, Settings
from zono_planner.tube.cross_section import MAX_CROSS_SECTION_RADIUS_M
from zono_planner.tube.forbidden import CEILING, GROUND
from zono_planner.tube.obstacles import ObstacleMap
from zono_planner.tube.risk import confidence_factor

TYPICAL_STEPS = 1000
"""The clearance that a start needs is computed for a flight of this many steps."""
STEADY_WIDTH_FACTOR = 1.6
"""Under an open sky, a tube settles at about this multiple of `min_half_width`."""
BISECTIONS = 10
"""The number of halvings in the search for the largest flyable value of a setting."""


def too_much_wind(settings: Settings) -> Diagnosis:
    """Return the diagnosis for a wind that is too strong for the airspeed or the turn radius."""
    wind, limit = strongest_wind(settings), MAX_WIND_RATIO * settings.vehicle.speed
    if wind < limit:
        # The airspeed is enough, so the turn radius must be below `downwind_turn_radius`, which is
        # the tightest turn over the ground that the aircraft can fly downwind.
        least_radius = math.ceil(settings.downwind_turn_radius)
        return Diagnosis(
            Cause.TURN_RADIUS,
            constraint=Constraint("vehicle.turn_radius", settings.turn_radius, least_radius, "m"),
            hints=(Hint("vehicle.turn_radius", "raise", least_radius), Hint("wind.speed", "lower")),
        )
    quantity = "wind.speed plus wind.error"
    # Under "timed" guidance the gusts are checked separately. Otherwise `wind` includes them.
    if settings.guidance != "timed":
        if settings.vehicle.wind_bound:
            quantity += " plus vehicle.wind_bound"
        quantity = f"the peak wind, {quantity} plus 4.5 times wind.gust,"
    return Diagnosis(
        Cause.WIND,
        constraint=Constraint(quantity, wind, limit, "m/s"),
        hints=(Hint("wind.speed", "lower"), Hint("vehicle.speed", "raise")),
    )


def with_root_cause(
    refusal: Refusal, start: tuple[float, float], obstacles: ObstacleMap, settings: Settings
) -> Refusal:
    """Return the refusal, with its root cause in place of its present cause if one is found.

    `obstacles` is the map at the altitude of the start.
    """
    if refusal.diagnosis is None or refusal.cause in (Cause.WIND, Cause.TURN_RADIUS):
        return refusal
    may_be_unflyable = refusal.status in (Status.TOO_UNCERTAIN, Status.TIMEOUT)
    if may_be_unflyable and (diagnosis := unflyable_settings(settings)):
        return refuse(refusal.name, refusal.status, diagnosis)
    return _with_start_clearance(refusal, start, obstacles, settings)


def unflyable_settings(settings: Settings) -> Diagnosis | None:
    """Return a diagnosis if the gusts, initial variance or time step alone prevent flight."""
    if _can_fly(settings):
        return None
    return _blame_gusts(settings) or _blame_initial_variance(settings) or _blame_time_step(settings)


def _can_fly(settings: Settings) -> bool:
    """Return whether straight flight under an open sky is safe with these settings."""
    # The safety check rejects any tube wider than `MAX_CROSS_SECTION_RADIUS_M`. `is_flyable` tests
    # that the control commands stay within the aircraft's limits.
    return _initial_half_width(settings) <= MAX_CROSS_SECTION_RADIUS_M and is_flyable(settings)


def _initial_half_width(settings: Settings) -> float:
    """Return the half-width of the tube at the start, in metres."""
    standard_deviation = math.sqrt(settings.model.initial_position_variance)
    # The factor is the number of standard deviations that keeps a flight within the allowed risk.
    return confidence_factor(settings.risk, TYPICAL_STEPS) * standard_deviation


def _largest_flyable(scaled: Callable[[float], Settings]) -> float | None:
    """Return the largest factor in [0, 1] for which `scaled(factor)` is flyable, or None."""
    if not _can_fly(scaled(0.0)):
        return None
    low, high = 0.0, 1.0
    for _ in range(BISECTIONS):
        middle = (low + high) / 2
        low, high = (middle, high) if _can_fly(scaled(middle)) else (low, middle)
    return low


def _blame_gusts(settings: Settings) -> Diagnosis | None:
    """Blame the wind forecast's error and the gusts, if smaller values are flyable."""
    wind = settings.wind

    def scaled(factor: float) -> Settings:
        calmer = replace(wind, error=factor * wind.error, gust=factor * wind.gust)
        return replace(settings, wind=calmer)

    if (factor := _largest_flyable(scaled)) is None:
        return None
    total = wind.error + wind.gust
    return Diagnosis(
        Cause.GUSTS,
        constraint=Constraint("wind.error plus wind.gust", total, factor * total, "m/s"),
        hints=(
            Hint("wind.gust", "lower"),
            Hint("wind.error", "lower"),
            Hint("vehicle", "raise"),  # This means: widen the limits on speed and turn rate.
        ),
    )


def _blame_initial_variance(settings: Settings) -> Diagnosis | None:
    """Blame the initial position variance, if a value nearer the default is flyable."""
    key, variance = "model.initial_position_variance", settings.model.initial_position_variance
    min_variance = min(ModelSettings().initial_position_variance, variance)

    def scaled(factor: float) -> Settings:
        # The factor scales a standard deviation, so its square scales a variance.
        smaller = min_variance + factor**2 * (variance - min_variance)
        return replace(settings, model=replace(settings.model, initial_position_variance=smaller))

    if (factor := _largest_flyable(scaled)) is None:
        return None
    limit = scaled(factor).model.initial_position_variance
    return Diagnosis(
        Cause.INITIAL_UNCERTAINTY,
        constraint=Constraint(key, variance, limit, "m²"),
        hints=(Hint(key, "lower", limit),),
    )


def _blame_time_step(settings: Settings) -> Diagnosis | None:
    """Blame a `model.dt` below the default, if its extra process noise makes flight impossible.

    The variances are stated per step, so a shorter step adds more noise per second. The test is
    whether the settings become flyable when the variances are reduced in proportion to the step.
    """
    model, default_dt = settings.model, ModelSettings().dt
    step_ratio = model.dt / default_dt
    if step_ratio >= 1:
        return None
    less_noisy = replace(
        model,
        position_variance=max(step_ratio * model.position_variance, 1e-9),
        yaw_variance=max(step_ratio * model.yaw_variance, 1e-12),
    )
    if not _can_fly(replace(settings, model=less_noisy)):
        return None
    return Diagnosis(
        Cause.TIME_STEP,
        constraint=Constraint("model.dt", model.dt, default_dt, "s"),
        hints=(
            Hint("model.dt", "raise", default_dt),
            Hint("model.yaw_variance", "lower", less_noisy.yaw_variance),
        ),
    )


def _with_start_clearance(
    refusal: Refusal, start: tuple[float, float], obstacles: ObstacleMap, settings: Settings
) -> Refusal:
    """Add the start's actual and needed distance from obstacles, if that is the likely cause."""
    # `END_IN_OBSTACLE` applies to either end of the route: the start or the goal.
    starts_in_obstacle = (
        refusal.status == Status.START_BLOCKED and refusal.cause == Cause.END_IN_OBSTACLE
    )
    if not starts_in_obstacle and refusal.status not in (Status.NO_ROUTE, Status.TOO_UNCERTAIN):
        return refusal
    # The clearances needed at the first step, and once the width of the tube has settled.
    initial_clearance = settings.vehicle.radius + _initial_half_width(settings)
    steady_clearance = max(
        initial_clearance, settings.vehicle.radius + STEADY_WIDTH_FACTOR * min_half_width(settings)
    )
    search_radius = 2 * steady_clearance
    distance = (
        0.0 if starts_in_obstacle else float(obstacles.clearance.distance(*start, search_radius))
    )
    if distance >= steady_clearance:
        return refusal
    nearest_obstacle = obstacles.nearest_obstacle_name(*start)
    if starts_in_obstacle and nearest_obstacle in (GROUND, CEILING):
        return refusal  # The start is too low or too high, so horizontal distances would mislead.
    clearance = StartClearance(nearest_obstacle, distance, initial_clearance, steady_clearance)
    if starts_in_obstacle or distance >= initial_clearance:
        return with_diagnosis_fields(refusal, start_clearance=clearance)
    # The tube already touches the obstacle at the start, so report that as the cause.
    diagnosis = Diagnosis(
        Cause.START_TOO_CLOSE,
        place=start,
        constraint=Constraint("clearance", distance, initial_clearance, "m"),
        hints=(Hint("start", "change"),),
        end="start",
        obstacle=nearest_obstacle,
        start_clearance=clearance,
    )
    return refuse(refusal.name, refusal.status, diagnosis)

"""The wording of every refusal, which is the planner's answer when it finds no safe route.

Other code must read the `Diagnosis`, and never parse this text.

The tube is the region round the route that the aircraft stays in with the required probability. To
certify a tube is to prove it safe. A hold is the circling that ends a plan. A remedy is a change to
the scenario that was tried and gave a plan. A hint is a change that was not tried. Via-points
divide a flight into legs, and an end is the start or the goal of a leg.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from zono_planner.plans.refusal import (
    Barrier,
    Cause,
    Check,
    Diagnosis,
    End,
    Hint,
    Refusal,
    Remedy,
    Status,
)

_TUBE_FAILURES = {
    # Any fixed obstacle, not only a building.
    Cause.BUILDING: "touches {obstacle}",
    Cause.TRAFFIC: "meets the tube of {blocker!r}",
    Cause.AREA: "leaves the area",
    Cause.WIDTH: "grows too wide to certify",
    Cause.YAW: "is so uncertain in yaw that its linear model fails (tube.max_yaw)",
    Cause.INPUTS: "needs more speed or turn rate than the aircraft has",
    Cause.CLIMB: "climbs or sinks faster than the aircraft can",
    Cause.NOMINAL: "follows a route that the aircraft cannot fly",
    Cause.TIMES: "allows too wide a range of arrival times, because the ground speed may be near 0",
    Cause.RISK: "covers too few standard deviations for the allowed risk",
}
"""Each completes the sentence "The tube …"."""

_OTHER_FAILURES = {
    Cause.END_OUTSIDE_AREA: "The {end} {place} is outside the area: its {quantity} is past"
    " {limit:.0f} m.",
    Cause.END_UNDERGROUND: "The {end} {place} is under the ground, which is flat.",
    Cause.END_TOO_LOW: "The {end} {place} is too near the ground to climb or sink.",
    Cause.END_IN_OBSTACLE: "The {end} {place} is blocked by {obstacle} at {altitude:g} m.",
    Cause.START_TOO_CLOSE: "The tube touches {obstacle} at the very start.",
    Cause.NO_ROOM_TO_HOLD: "No holding circle fits at the {end} {place}: an obstacle or the edge"
    " of the area is in the way on both sides.",
    Cause.START_CUT_OFF: "No way from the {end} {place} leads on to the {goal}, even with no"
    " uncertainty.",
    Cause.GOAL_CUT_OFF: "Every approach to the {end} {place} is blocked, even with no uncertainty.",
    Cause.NO_ROOM_TO_TURN: "No route from the start to the goal was found within the limit on"
    " the turn angle at each waypoint.",
    Cause.WIND: "The wind is too strong for this aircraft: {quantity} is {value:g} m/s, and the"
    " aircraft makes too little headway in a wind of {limit:g} m/s or more.",
    Cause.GUSTS: "The wind is too strong for this aircraft: even in straight flight under an open"
    " sky, it cannot cancel wind.error and wind.gust within the vehicle's limits and"
    " tube.max_yaw. They add up to {value:g} m/s, and the limit is about {limit:.2g} m/s.",
    Cause.TIME_STEP: "model.dt is too short for the motion noise: model.position_variance and"
    " model.yaw_variance are added at every step of {value:g} s, which is more than the aircraft"
    " can correct even in straight flight under an open sky.",
    Cause.INITIAL_UNCERTAINTY: "The start is too uncertain: with a {quantity} of {value:g} {unit},"
    " not even straight flight under an open sky can be certified.",
    Cause.TURN_RADIUS: "A downwind turn needs more bank than the aircraft has: {quantity}"
    " is {value:g} m, and this wind needs {limit:.0f} m or more.",
    Cause.FORECAST_CHANGED: "The flight was planned for another forecast of the wind.",
    Cause.ROUTE_IN_OBSTACLE: "The route is inside an obstacle.",
    Cause.SEARCH_ENDED: "",  # The sentence for this cause comes from `_summary_text`.
}
"""The sentence for each cause that is not in `_TUBE_FAILURES`."""

_CHECK_SUMMARIES = {
    Check.INITIAL_STRAIGHT: "The straight flight that begins the plan is not safe.",
    Check.SATELLITE_LOSS: "The route is unsafe if one satellite is lost.",
    Check.RECHECK: "The present route is unsafe.",
}
"""The opening sentence if a tube failed in one of these checks, and not in the route search."""

_HINTS = {
    # The keys are a hint's `key` and `direction`. "raise" also means enlarge, or add more.
    ("altitude", "raise"): "a higher altitude",
    ("altitude", "lower"): "a lower altitude",
    # The setting `levels` lists the altitudes at which a route may cruise.
    ("levels", "raise"): "a higher level",
    ("levels", "lower"): "a lower level",
    ("levels", "change"): "levels closer together",
    ("start", "change"): "moving or turning the {start}",
    ("goal", "change"): "moving or turning the {goal}",
    ("start.altitude", "raise"): "a higher {start}",
    ("start.altitude", "lower"): "a lower {start}",
    ("goal.altitude", "raise"): "a higher {goal}",
    ("goal.altitude", "lower"): "a lower {goal}",
    ("departure", "change"): "another departure time",
    ("hold", "lower"): "a plan without a hold",
    ("plan", "change"): "planning it again",
    ("gnss.time", "change"): "another time",
    ("gnss.systems", "raise"): "more constellations",
    ("model.compass_variance", "lower"): "a better compass",
    ("wind.speed", "lower"): "less wind",
    ("wind.gust", "lower"): "steadier air",
    ("wind.error", "lower"): "a better forecast",
    ("vehicle", "raise"): "wider vehicle limits",
    ("terrain.ceiling", "raise"): "a higher terrain.ceiling",
    ("terrain.file", "change"): "an elevation model that covers the place",
    ("airspace.fence", "raise"): "a wider fence",
}
"""The hints that are not worded as "a larger <key>", "a smaller <key>" or "another <key>"."""
_DIRECTIONS = {"raise": "a larger", "lower": "a smaller", "change": "another"}


def refuse(name: str, status: Status, diagnosis: Diagnosis) -> Refusal:
    """Return the refusal of an aircraft, with the diagnosis put into words."""
    sentences = [
        _summary_text(status, diagnosis),
        _failure_text(diagnosis),
        _barriers_text(diagnosis),
        _start_clearance_text(diagnosis),
        _advice_text(diagnosis),
    ]
    message = " ".join(filter(None, sentences))
    if diagnosis.leg:
        leg_index, leg_count = diagnosis.leg
        message = f"Leg {leg_index + 1} of {leg_count}: {message}"
    return Refusal(name, status, message, diagnosis)


def with_diagnosis_fields(refusal: Refusal, **changes: Any) -> Refusal:
    """Return a refusal with some fields of its diagnosis replaced, and a new message."""
    if refusal.diagnosis is None:
        return refusal
    return refuse(refusal.name, refusal.status, replace(refusal.diagnosis, **changes))


def describe(diagnosis: Diagnosis) -> str:
    """Return a sentence on the failure and one on what could help, with no summary."""
    return f"{_failure_text(diagnosis)} {_advice_text(diagnosis)}"


def _summary_text(status: Status, diagnosis: Diagnosis) -> str:
    is_tube_failure = diagnosis.cause in _TUBE_FAILURES
    if status == Status.TRAFFIC and diagnosis.check != Check.RECHECK:
        return f"No route avoids {diagnosis.blocker!r}."
    if diagnosis.check in _CHECK_SUMMARIES:
        return _CHECK_SUMMARIES[diagnosis.check]
    if not is_tube_failure and diagnosis.cause != Cause.SEARCH_ENDED:
        return ""
    if status != Status.TIMEOUT:
        summary = "Routes exist, but none is safe."
    elif diagnosis.blocker:
        summary = "No way round the traffic was found within search.time_budget."
    else:
        summary = "No safe route was found within search.time_budget."
    return f"{summary} The best attempt:" if is_tube_failure else summary


def _failure_text(diagnosis: Diagnosis) -> str:
    place = "({:.0f}, {:.0f})".format(*diagnosis.place) if diagnosis.place else ""
    if diagnosis.cause in _TUBE_FAILURES:
        return _tube_failure_text(diagnosis, place)
    return _OTHER_FAILURES[diagnosis.cause].format(
        place=place,
        end=_end_name(diagnosis, diagnosis.end or "start"),
        goal=_end_name(diagnosis, "goal"),
        obstacle=diagnosis.obstacle,
        altitude=diagnosis.altitude,
        **(diagnosis.constraint._asdict() if diagnosis.constraint else {}),
    )


def _tube_failure_text(diagnosis: Diagnosis, place: str) -> str:
    tube = "the tube of the hold" if diagnosis.holding else "the tube"
    if diagnosis.lost_satellite:
        tube += f" without {diagnosis.lost_satellite}"
    failure_text = _TUBE_FAILURES[diagnosis.cause].format(
        obstacle=diagnosis.obstacle, blocker=diagnosis.blocker
    )
    text = (
        f"At {place}, {diagnosis.time_s:.1f} s, {tube} {failure_text}. It reaches"
        f" {diagnosis.half_width:.1f} m from the route there"
    )
    satellites = diagnosis.satellites
    text += "." if satellites is None else f", with {satellites} usable satellites."
    if diagnosis.constraint:
        quantity, value, limit, unit = diagnosis.constraint
        bound = "must be at least" if value < limit else "may be at most"
        text += f" The {quantity} is {value:.3g} {unit}, and {bound} {limit:.3g} {unit}."
    return text


def _end_name(diagnosis: Diagnosis, end: End) -> str:
    """Return what to call an end of the failed leg: "start", "goal" or "via-point"."""
    leg_index, leg_count = diagnosis.leg or (0, 1)
    is_via = leg_index > 0 if end == "start" else leg_index < leg_count - 1
    return "via-point" if is_via else end


def _barriers_text(diagnosis: Diagnosis) -> str:
    """Return a sentence that lists the obstacles which block the way to the goal, if any."""

    def describe_barrier(barrier: Barrier) -> str:
        if barrier.near:
            return f"{barrier.name} near the {_end_name(diagnosis, barrier.near)}"
        blocked_altitudes = ", ".join(f"{altitude:g}" for altitude in barrier.altitudes)
        return f"{barrier.name} at {blocked_altitudes} m"

    listed = "; ".join(map(describe_barrier, diagnosis.barriers))
    return f"In the way: {listed}." if listed else ""


def _start_clearance_text(diagnosis: Diagnosis) -> str:
    """Return a sentence on the clearance from obstacles that the start needs, if that is known."""
    if (room := diagnosis.start_clearance) is None:
        return ""
    needs = (
        f"needs {room.initial_clearance:.1f} m of room for the airframe and the uncertainty of its"
        f" position, and {room.steady_clearance:.0f} m or more within seconds, as the tube"
        " widens."
    )
    if diagnosis.cause == Cause.END_IN_OBSTACLE:
        return f"A start {needs}"
    return f"The start is {room.distance:.1f} m from {room.obstacle}, and {needs}"


def _advice_text(diagnosis: Diagnosis) -> str:
    """Return a sentence that lists the remedies, or the hints if no remedy was looked for."""
    if diagnosis.remedies:
        return f"To get a plan: {'; or '.join(map(_remedy_text, diagnosis.remedies))}."
    if diagnosis.remedies is not None:  # Remedies were looked for, and none was found.
        return "None of the changes that were tried gives a plan."
    phrases = [_hint_text(hint, diagnosis) for hint in diagnosis.hints]
    if len(phrases) > 1:
        return f"Try {', '.join(phrases[:-1])} or {phrases[-1]}."
    return f"Try {phrases[0]}." if phrases else ""


def _remedy_text(remedy: Remedy) -> str:
    changes = (f"{key} to {_value_text(value)}" for key, value in remedy.changes.items())
    return f"set {' and '.join(changes)}"


def _hint_text(hint: Hint, diagnosis: Diagnosis) -> str:
    phrase = _HINTS.get((hint.key, hint.direction), f"{_DIRECTIONS[hint.direction]} {hint.key}")
    phrase = phrase.format(start=_end_name(diagnosis, "start"), goal=_end_name(diagnosis, "goal"))
    return phrase if hint.value is None else f"{phrase} ({hint.value:.3g})"


def _value_text(value: object) -> str:
    """Return a value as it is written in a scenario file."""
    if isinstance(value, Mapping):
        return "{" + ", ".join(f"{key}: {_value_text(item)}" for key, item in value.items()) + "}"
    if isinstance(value, tuple | list):
        return f"[{', '.join(map(_value_text, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)

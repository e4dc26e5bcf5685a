"""Finding the autopilot's parameters that conflict with the plan, or with the bridge's needs.

The bridge is the program that links this package to an autopilot over MAVLink. It runs in a ROS
node, which the messages call "the node". "The stream" is the sequence of setpoints that it sends.
`FlightExtremes` holds the extreme speeds, bank and heights of the planned flight.
"""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass

from zono_planner.autopilot.demands import FlightExtremes
from zono_planner.autopilot.options import BridgeOptions
from zono_planner.autopilot.parameters import AutopilotParameters
from zono_planner.autopilot.telemetry import PX4
from zono_planner.health import Health, Level, Waiting

_GROUND_STATION_ID = 255
"""The system ID that ground stations use unless told otherwise."""
_CEILING, _CIRCLE, _FLOOR = 1, 2, 8
"""Bits of ArduPlane's FENCE_TYPE."""
_ABOVE_HOME = 1
"""The value of FENCE_ALT_MAX_TP or FENCE_ALT_MIN_TP for a limit that is measured from home."""
_TURN_RATE_SETTING = "vehicle.max_turn_rate"
"""The setting that determines the steepest bank of a flight."""


@dataclass(frozen=True)
class Rule:
    """A condition on one parameter."""

    names: str
    """The names that the parameter has had in different releases, separated by spaces."""
    holds: Callable[[float], bool]
    """Returns whether a value of the parameter is acceptable."""
    requirement: str
    """The end of the error message "NAME is VALUE, but must be ...".

    It states the allowed values and why they are needed, as in "at least 3, for the plan's climb".
    """


def check_parameters(
    parameters: AutopilotParameters,
    autopilot: int,
    options: BridgeOptions,
    extremes: FlightExtremes,
) -> Health:
    """Return a status that lists the conflicts. Parameters that the autopilot lacks are skipped."""
    if autopilot == PX4:
        rules = list(_px4_rules(extremes))
    else:
        rules = [
            *_arduplane_limit_rules(parameters, extremes),
            *_arduplane_failsafe_rules(parameters, options.own_system_id),
            *_arduplane_fence_rules(parameters, extremes),
        ]
    received = [
        (name, value, rule)
        for rule in rules
        for name in rule.names.split()
        if (value := parameters.get(name)) is not None
    ]
    conflicts = [
        f"{name} is {value:g}, but must be {rule.requirement}"
        for name, value, rule in received
        if not rule.holds(value)
    ]
    # The default bank limit depends on the scenario's preset, such as "field" for real flights.
    if (limit := options.bank_limit_deg(extremes.preset)) < extremes.bank_deg:
        requirement = f"at least {extremes.bank_deg:g}, for {_TURN_RATE_SETTING}"
        conflicts.append(f"the node's max_bank_deg is {limit:g}, but must be {requirement}")
    if conflicts:
        return Health(Level.ERROR, "; ".join(conflicts))
    if not (received and parameters.is_complete):
        return Waiting(Level.WARN, "waiting for the autopilot's parameters")
    return Health(Level.OK, "no conflict")


def _px4_rules(extremes: FlightExtremes) -> Iterator[Rule]:
    # A purpose is the text that tells the user which setting or part of the plan needs a limit.
    min_speed, min_speed_purpose = extremes.min_speed_and_purpose
    max_speed, max_speed_purpose = extremes.max_speed_and_purpose
    yield _at_least("FW_AIRSPD_MAX", max_speed, max_speed_purpose)
    yield _at_least("FW_R_LIM", extremes.bank_deg, _TURN_RATE_SETTING)
    yield _at_least("FW_T_CLMB_MAX", extremes.climb_rate, "the plan's climb")
    yield _at_least("FW_T_SINK_MAX", extremes.sink_rate, "the plan's descent")
    yield _one_of("FW_ARSP_MODE", (0,), "so that the airspeed is measured")
    yield _one_of("FW_USE_AIRSPD", (1,), "so that the airspeed is measured")
    yield _one_of("MAV_FWDEXTSP", (1,), "or PX4 drops the stream")
    yield _one_of("COM_OBL_RC_ACT", (3, 5), "to return or hold when the stream stops")
    yield _between("COM_OF_LOSS_T", 0.5, 3, "since the last setpoint is held that long")
    yield _off_or_at_least("GF_MAX_VER_DIST", extremes.max_height, "the plan's altitude")
    yield _off_or_at_least(
        "GF_MAX_HOR_DIST", extremes.max_distance_from_home, "the plan's distance from home"
    )
    bridge_controls_pitch_and_throttle = not extremes.is_bank_only
    if bridge_controls_pitch_and_throttle:
        yield _at_most("FW_AIRSPD_MIN", min_speed, min_speed_purpose)
        return
    # With a stall speed above `max_allowed_stall_speed`, the steepest turn cannot be flown at
    # cruise speed.
    purpose = "turning at vehicle.speed, since PX4 raises its minimum airspeed with the bank"
    yield _at_most("FW_AIRSPD_MIN", extremes.max_allowed_stall_speed, purpose)
    max_airspeed_error = extremes.speed_error
    tolerance = max(max_airspeed_error / 2, 0.1)
    slowest, fastest = extremes.cruise_speed - tolerance, extremes.cruise_speed + tolerance
    yield _between("FW_AIRSPD_TRIM", slowest, fastest, "for vehicle.speed at this air density")
    yield _one_of("FW_GND_SPD_MIN", (0,), "or it overrides the airspeed")
    yield _one_of("FW_WIND_ARSP_SC", (0,), "or it overrides the airspeed")
    yield _at_least("FW_T_CLMB_R_SP", extremes.climb_rate, "the plan's climb")
    yield _at_least("FW_T_SINK_R_SP", extremes.sink_rate, "the plan's descent")


def _arduplane_limit_rules(
    parameters: AutopilotParameters, extremes: FlightExtremes
) -> Iterator[Rule]:
    # Stall prevention limits the roll to acos((stall speed / airspeed)²). It takes AIRSPEED_MIN for
    # the stall speed unless AIRSPEED_STALL is set.
    min_speed, min_speed_purpose = extremes.min_speed_and_purpose
    max_speed, max_speed_purpose = extremes.max_speed_and_purpose
    stall_purpose = f"STALL_PREVENTION to allow {_TURN_RATE_SETTING}"
    has_stall_speed = bool(parameters.get("AIRSPEED_STALL"))
    if parameters.get("STALL_PREVENTION"):
        if has_stall_speed:
            yield _at_most("AIRSPEED_STALL", extremes.max_allowed_stall_speed, stall_purpose)
        elif extremes.max_allowed_stall_speed < min_speed:
            min_speed, min_speed_purpose = extremes.max_allowed_stall_speed, stall_purpose
    yield _at_most("AIRSPEED_MIN ARSPD_FBW_MIN", min_speed, min_speed_purpose)
    yield _at_least("AIRSPEED_MAX ARSPD_FBW_MAX", max_speed, max_speed_purpose)
    yield _at_least("ROLL_LIMIT_DEG", extremes.bank_deg, _TURN_RATE_SETTING)
    yield _at_least("LIM_ROLL_CD", 100 * extremes.bank_deg, _TURN_RATE_SETTING)
    yield _at_least("TECS_CLMB_MAX", extremes.climb_rate, "the plan's climb")
    yield _at_least("TECS_SINK_MAX", extremes.sink_rate, "the plan's descent")
    yield _one_of("MIN_GROUNDSPEED MIN_GNDSPD_CM", (0,), "or it overrides the airspeed")
    yield _one_of("ARSPD_USE", (1,), "so that the airspeed is measured")
    yield _one_of("Q_GUIDED_MODE", (0,), "or a quadplane hovers in GUIDED")


def _arduplane_failsafe_rules(
    parameters: AutopilotParameters, bridge_system_id: int
) -> Iterator[Rule]:
    # ArduPlane has no failsafe for lost setpoints. So the bridge acts as its ground station, and
    # pauses its heartbeat when the stream stops, which triggers the ground-station failsafe.
    yield _one_of("FS_GCS_ENABL", (1, 2), "for a failsafe when the stream stops")
    yield _one_of("FS_LONG_ACTN", (1, 3, 4, 5), "or the failsafe leaves it in GUIDED")
    yield _at_most("FS_LONG_TIMEOUT", 10, "a failsafe soon after the stream stops")
    yield _between("GUIDED_TIMEOUT", 0.5, 3, "since the last setpoint is held that long")
    # From ArduPlane 4.7, a heartbeat from any system in a range of IDs prevents the failsafe.
    first_id = parameters.get("MAV_GCS_SYSID") or 0
    last_id = parameters.get("MAV_GCS_SYSID_HI") or 0
    if not first_id <= bridge_system_id <= last_id:
        yield _one_of("MAV_GCS_SYSID SYSID_MYGCS", (bridge_system_id,), "the node's source_system")
    if last_id > first_id:
        purpose = "a failsafe that a ground station's heartbeat cannot suppress"
        yield _at_most("MAV_GCS_SYSID_HI", _GROUND_STATION_ID - 1, purpose)


def _arduplane_fence_rules(
    parameters: AutopilotParameters, extremes: FlightExtremes
) -> Iterator[Rule]:
    is_enabled, is_automatic = parameters.get("FENCE_ENABLE"), parameters.get("FENCE_AUTOENABLE")
    fence_types = int(parameters.get("FENCE_TYPE") or 0)
    if not (is_enabled or is_automatic):
        return
    yield Rule(
        "FENCE_ACTION",
        lambda action: action not in (6, 7),
        "neither 6 nor 7, since the node's last setpoint would disturb a recovery in GUIDED",
    )
    if fence_types & _CEILING and parameters.get("FENCE_ALT_MAX_TP") in (None, _ABOVE_HOME):
        yield _at_least("FENCE_ALT_MAX", extremes.max_height, "the plan's altitude")
    if fence_types & _FLOOR and parameters.get("FENCE_ALT_MIN_TP") in (None, _ABOVE_HOME):
        yield _at_most("FENCE_ALT_MIN", extremes.min_height, "the plan's altitude")
    if fence_types & _CIRCLE:
        yield _at_least(
            "FENCE_RADIUS", extremes.max_distance_from_home, "the plan's distance from home"
        )


def _at_least(names: str, least: float, purpose: str) -> Rule:
    requirement = f"at least {round(least, 1):g}, for {purpose}"
    return Rule(names, lambda value: value >= least - 1e-3, requirement)


def _at_most(names: str, most: float, purpose: str) -> Rule:
    requirement = f"at most {round(most, 1):g}, for {purpose}"
    return Rule(names, lambda value: value <= most + 1e-3, requirement)


def _off_or_at_least(names: str, least: float, purpose: str) -> Rule:
    requirement = f"0 or at least {math.ceil(least)}, for {purpose}"
    return Rule(names, lambda value: value == 0 or value >= least, requirement)


def _between(names: str, least: float, most: float, reason: str) -> Rule:
    requirement = f"from {round(least, 2):g} to {round(most, 2):g}, {reason}"
    return Rule(names, lambda value: least - 1e-3 <= value <= most + 1e-3, requirement)


def _one_of(names: str, values: tuple[float, ...], reason: str) -> Rule:
    listed = " or ".join(f"{value:g}" for value in values)
    return Rule(names, lambda value: value in values, f"{listed}, {reason}")

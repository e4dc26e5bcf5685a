"""`zono-planner export`: write a plan as an autopilot's mission, or as shapes for a map.

A flight's tube is the region that the aircraft may occupy round its route. A tube that was planned
with `guidance: autopilot` is called a corridor. An autopilot that flies the exported mission is
expected to stay inside a corridor, but may leave any other tube. A hold is the circling after the
goal.
"""

import logging
from dataclasses import replace
from pathlib import Path

import click
import numpy as np
from click.core import ParameterSource

from zono_planner.atomic import write_atomically
from zono_planner.cli.outputs import check_output
from zono_planner.errors import InputError
from zono_planner.formats.exports.fence import corridor_fence
from zono_planner.formats.exports.insertion import UserMission
from zono_planner.formats.exports.items import Item, Mission
from zono_planner.formats.exports.mission import mission_with_hold, mission_without_hold
from zono_planner.formats.exports.mission_files import WRITERS, fence_text
from zono_planner.formats.exports.mission_reader import read_mission
from zono_planner.formats.exports.shapes import geojson_text, kml_text
from zono_planner.formats.exports.tuning import ASSUMED_PARAMETERS
from zono_planner.formats.plan_file import load_plan
from zono_planner.formats.text import printable
from zono_planner.plans.assumptions import with_recorded_settings
from zono_planner.plans.measures import tube_radii, tube_widths
from zono_planner.plans.plan import Flight, Plan, Refusal
from zono_planner.settings.sections import GRAVITY, Limits, Settings

_log = logging.getLogger(__name__)

SHAPE_WRITERS = {".geojson": geojson_text, ".kml": kml_text}


@click.command("export")
@click.argument("plan_file", metavar="PLAN", type=click.Path(path_type=Path))
@click.option(
    "-o",
    "--output",
    required=True,
    metavar="FILE",
    type=click.Path(path_type=Path),
    help="The file to write. Its ending sets the format.",
)
@click.option(
    "--aircraft",
    metavar="NAME",
    help="Export only this aircraft. Required to write a mission from a plan with several.",
)
@click.option(
    "--into",
    metavar="MISSION",
    help="Put the route into this .plan or .waypoints mission, in place of its waypoints.",
)
@click.option(
    "--home-altitude",
    default=0.0,
    metavar="METRES",
    help="Height of the mission's home above the ground at the plan's origin. Default: 0.",
)
@click.option("--fence", is_flag=True, help="Add the corridor as a fence to stay inside.")
def command(
    plan_file: Path,
    output: Path,
    aircraft: str | None,
    into: str | None,
    home_altitude: float,
    fence: bool,
) -> None:
    """Write a plan as a mission for an autopilot, or as shapes for a map.

    \b
    .plan       a mission for QGroundControl
    .waypoints  a mission for Mission Planner and MAVProxy
    .geojson    route, hold and tube
    .kml        the same, at altitude

    Without --into, the mission has no take-off or landing, and ends in an endless loiter. With
    --into it keeps the take-off and landing of your own mission, and gets no loiter.

    A .waypoints file cannot hold a fence, so --fence writes NAME.fence.waypoints beside it.
    """
    suffix = output.suffix.lower()
    if suffix not in WRITERS and suffix not in SHAPE_WRITERS:
        raise InputError(f"{output}: must end in one of {', '.join([*WRITERS, *SHAPE_WRITERS])}")
    if suffix in SHAPE_WRITERS and (into is not None or home_altitude or fence):
        raise InputError(
            f"{output}: --into, --home-altitude and --fence are for a {' or '.join(WRITERS)}"
        )
    check_home_altitude(home_altitude)
    check_output(str(output), [plan_file, into])
    fence_file = output.with_suffix(".fence.waypoints") if fence and suffix != ".plan" else None
    if fence_file:
        check_output(str(fence_file), [plan_file, into])
    user_mission = (
        None if into is None else UserMission(read_mission(into, Limits()), printable(into))
    )
    plan = load_plan(plan_file)
    flights = _flights_reporting_refusals(
        chosen_aircraft(plan, plan_file, aircraft, only_one=suffix in WRITERS)
    )
    if not flights:
        raise SystemExit(1)
    if suffix in SHAPE_WRITERS:
        write_atomically(output, SHAPE_WRITERS[suffix](plan, flights))
        click.echo(f"{output}: route and tube of {len(flights)} aircraft")
        return
    [flight] = flights
    if click.get_current_context().get_parameter_source("home_altitude") == ParameterSource.DEFAULT:
        _check_default_home_altitude(plan, user_mission.mission.home if user_mission else None)
    if user_mission is None:
        mission = mission_with_hold(plan, flight, home_altitude)  # The route, then a loiter.
        remark = "with no take-off or landing"
    else:
        waypoints_to_goal = mission_without_hold(plan, flight, home_altitude)
        mission = user_mission.with_route(waypoints_to_goal)
        remark = f"inside {printable(into)}"
        remark += ", without the hold" if flight.arrival_step < flight.steps else ""
    heights = flight.altitudes - home_altitude
    height_range = " to ".join(
        dict.fromkeys(f"{height:.5g}" for height in (heights.min(), heights.max()))
    )
    speed = "" if mission.speed is None else f" at {mission.speed:g} m/s"
    lines = [
        f"{output}: {len(mission.items)} mission items for {printable(flight.name)},"
        f" {height_range} m above home{speed}, {remark}.",
        *_tube_caveats(flight),
    ]
    if fence:
        mission, line = _with_fence(plan, flight, mission)
        lines.append(f"{fence_file or output}: {line}")
    write_atomically(output, WRITERS[suffix](mission))
    if fence_file:
        write_atomically(fence_file, fence_text(mission))
    click.echo("\n".join(lines))
    if flight.guidance != "autopilot":
        _log.warning(
            "an autopilot's own guidance can stray further than the tube, whose median radius is"
            " %.1f m. In the autopilots' simulators, with stock tuning, such missions strayed from"
            " the route by 20 m in light gusts%s. Plan with `guidance: autopilot` instead",
            np.median(tube_radii(flight)),
            ", and were up to 15 m off in height in climbs" if np.ptp(heights) else "",
        )


def _check_default_home_altitude(plan: Plan, home: Item | None) -> None:
    """Over terrain, warn that home is assumed to be at the altitude of the plan's origin.

    `home` is the home item of the mission given with --into, if any. In that case raise
    `InputError` instead of warning, since that home may be at any altitude.
    """
    if plan.elevation is None:  # The origin's height above sea level, set only over terrain.
        return
    if home is None:
        _log.warning(
            "the plan is over terrain, and home is taken to be level with its origin, at %.0f m."
            " If the aircraft starts anywhere else, give --home-altitude",
            plan.elevation,
        )
        return
    suggestion = ""
    if abs(home.altitude) > 0:
        suggestion = (
            f" The mission says that home is at {home.altitude:g} m. If that is right, give"
            f" --home-altitude {home.altitude - plan.elevation:.0f}"
        )
    raise InputError(
        "the plan is over terrain, so --into needs --home-altitude: the height of the mission's"
        f" home above the ground at the plan's origin, which is at {plan.elevation:.0f} m."
        + suggestion
    )


def _tube_caveats(flight: Flight) -> list[str]:
    """Return lines that say whether, and on what conditions, an autopilot stays in the tube."""
    if flight.guidance != "autopilot":
        return [
            "An autopilot flies a mission with its own guidance and filter, so it may leave the"
            " tube."
        ]
    half_widths = tube_widths(flight) / 2
    # The defaults, overridden by the settings that were stored with the flight.
    settings = with_recorded_settings(flight.settings, Settings())
    return [
        f"The corridor reaches {np.median(half_widths):.0f} m to each side, and"
        f" {half_widths.max():.0f} m at most. It is an empirical error bound, with no"
        " guarantee. It assumes:",
        *corridor_conditions(settings),
        "  The aircraft reaches the first waypoint in line with the route, and at its altitude.",
    ]


def corridor_conditions(settings: Settings) -> list[str]:
    """Return indented lines with the tuning, wind and receiver that a corridor assumes."""
    vehicle, wind = settings.vehicle, settings.wind
    bank_deg = np.degrees(np.arctan(vehicle.speed * vehicle.max_turn_rate / GRAVITY))
    error_m = vehicle.tracking_error
    return [
        f"  ArduPlane: {ASSUMED_PARAMETERS['ArduPlane']}, ROLL_LIMIT_DEG at least {bank_deg:.0f}.",
        f"  PX4: {ASSUMED_PARAMETERS['PX4']}, FW_R_LIM at least {bank_deg:.0f}.",
        *([] if error_m is None else [f"  Your vehicle.tracking_error of {error_m:g} m."]),
        f"  An airspeed of {vehicle.speed:g} m/s, in a wind of {wind.speed:g} m/s from"
        f" {wind.from_deg:g}°, with a forecast error of up to {wind.error:g} m/s and gusts of"
        f" {wind.gust:g} m/s.",
        "  A receiver in an airborne mode, tracking every constellation that the scenario uses.",
    ]


def _with_fence(plan: Plan, flight: Flight, mission: Mission) -> tuple[Mission, str]:
    """Return the mission with a fence round its corridor, and a line that describes the fence."""
    if flight.guidance != "autopilot":
        raise InputError(
            f"--fence: the flight was planned with `guidance: {flight.guidance}`, so an autopilot"
            " would leave its tube. Plan with `guidance: autopilot`"
        )
    polygons, max_beyond_corridor_m = corridor_fence(plan, flight, mission)
    return replace(mission, fence=polygons), (
        f"a fence of {sum(len(polygon.corners) for polygon in polygons)} corners. Along the route,"
        f" it is at most {max_beyond_corridor_m:.0f} m outside the corridor. It also encloses the"
        " mission's other legs, such as a landing, with a wide margin."
        " Switch it on with FENCE_ENABLE and FENCE_TYPE 4, or GF_ACTION. If a breach starts a"
        " return to home, the aircraft flies there in a straight line. `zono-planner check` gives"
        " the lowest altitude at which that line is clear."
    )


def check_home_altitude(metres: float | None) -> None:
    """Raise `InputError` if --home-altitude is beyond ±10 km, or is NaN."""
    if metres is not None and not abs(metres) <= 10_000:
        raise InputError(f"--home-altitude must be from -10000 to 10000 m, not {metres:g}")


def chosen_aircraft(
    plan: Plan, path: Path, name: str | None, *, only_one: bool
) -> list[Flight | Refusal]:
    """Return the flight or refusal of the named aircraft, or of all if `name` is None.

    A `Refusal` says why planning failed for an aircraft. With `only_one`, raise `InputError` if
    more than one aircraft is chosen.
    """
    if not plan.aircraft:
        raise InputError(f"{path}: holds no aircraft")
    chosen = [item for item in plan.aircraft if name in (None, item.name)]
    names = ", ".join(printable(item.name) for item in plan.aircraft[:20])
    names += ", ..." if len(plan.aircraft) > 20 else ""
    if not chosen:
        raise InputError(f"{path}: has no aircraft named {name!r:.100}. It has {names}")
    if only_one and len(chosen) > 1:
        raise InputError(f"{path}: holds several aircraft. Give --aircraft one of {names}")
    return chosen


def _flights_reporting_refusals(chosen: list[Flight | Refusal]) -> list[Flight]:
    """Return the flights, and print why each of the other aircraft has no flight."""
    for item in chosen:
        if isinstance(item, Refusal):
            click.echo(
                printable(f"{item.name} has no plan: {item.status}: {item.message}"), err=True
            )
    return [item for item in chosen if isinstance(item, Flight)]

"""`zono-planner check`: check a user's mission against a scenario, and replace its unsafe legs.

A leg is safe if its corridor touches no obstacle. The corridor is the region that the aircraft may
occupy, allowing for the autopilot's tracking error and the error of the GNSS fix. `original` is the
result of checking the user's mission, and `final` is the result after any repair. A repair adds
waypoints that avoid the obstacles. The printed output calls this mending.
"""

import json
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from zono_planner.atomic import write_atomically
from zono_planner.cli.export import check_home_altitude, corridor_conditions
from zono_planner.cli.outputs import check_output, check_picture_or_html_path
from zono_planner.cli.progress import progress_bar
from zono_planner.corridor.hazards import HazardKind
from zono_planner.errors import InputError
from zono_planner.formats.cruise_altitudes import with_default_cruise_altitudes
from zono_planner.formats.exports.items import Mission
from zono_planner.formats.exports.mission_files import WRITERS
from zono_planner.formats.exports.mission_reader import read_mission
from zono_planner.formats.ground import with_terrain_and_zones
from zono_planner.formats.scenario_file import find_scenario, read_scenario_file
from zono_planner.formats.text import printable, read_bytes
from zono_planner.missions.checking import CheckedLeg, MissionCheck, MissionChecker
from zono_planner.missions.heights import east_north_of
from zono_planner.missions.mending import Repair, repair_mission
from zono_planner.missions.return_home import ReturnAltitude, return_altitude
from zono_planner.plans.scenario import DEFAULT_AREA_MARGIN_M, Scenario
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import MAX_COORDINATE_M, Limits

_MAX_DEPARTURE_WINDOW_S = 86_400


@click.command("check")
@click.argument("mission_file", metavar="MISSION")
@click.argument("scenario_file", metavar="SCENARIO")
@click.option(
    "-o",
    "--output",
    metavar="MENDED",
    type=click.Path(path_type=Path),
    help="Replace the unsafe legs with planned ones, and write a .plan or .waypoints file.",
)
@click.option("--plot", metavar="FILE", help="Draw the legs: .png, .svg, .pdf, or 3-D .html.")
@click.option(
    "--home-altitude",
    type=float,
    metavar="METRES",
    help="Height of the mission's home above the ground at the scenario's origin. Default: home is"
    " on the ground.",
)
@click.option(
    "--departure-window",
    default=0.0,
    metavar="SECONDS",
    help="Check the GNSS coverage for any take-off up to this long after gnss.time.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    mission_file: str,
    scenario_file: str,
    output: Path | None,
    plot: str | None,
    home_altitude: float | None,
    departure_window: float,
    as_json: bool,
) -> None:
    """Check each leg of a mission against buildings, terrain, airspace and GNSS coverage.

    MISSION is a QGroundControl plan or a QGC WPL file. The scenario's aircraft are ignored.

    The exit status is 0 if the mission is safe, and 1 if a leg is unsafe or could not be judged.
    With -o, the status describes the repaired mission.
    """
    check_home_altitude(home_altitude)
    if not 0 <= departure_window <= _MAX_DEPARTURE_WINDOW_S:
        raise InputError(f"--departure-window must be from 0 to {_MAX_DEPARTURE_WINDOW_S} s")
    if output is not None and output.suffix.lower() not in WRITERS:
        raise InputError(f"{output}: must end in {' or '.join(WRITERS)}")
    mission = read_mission(mission_file, Limits())
    mission_name = printable(mission_file)
    scenario = _scenario_for_mission(mission, mission_name, scenario_file)
    inputs: list[str | Path] = [
        mission_file,
        find_scenario(scenario_file),
        *scenario.settings.files,
    ]
    if output is not None:
        check_output(str(output), inputs)
    if plot is not None:
        check_picture_or_html_path(plot, [*inputs, output])

    checker = MissionChecker(scenario, home_altitude, departure_window)
    with prefixing_errors(f"{mission_name}: "), progress_bar("Checking"):
        final = original = checker.check(mission)
        repairs: list[Repair] = []
        if output is not None:
            final, repairs = repair_mission(checker, original)
        # The lowest altitude at which a straight return to home is clear, if there is one.
        return_home = return_altitude(final, checker.router)
    document, lines = _json_document(original), _verdict_lines(mission_name, original)
    if output is not None:
        was_written = _write_mission(output, mission_file, original, final)
        lines += _mending_lines(output, was_written, repairs, original, final)
        document["mended"] = _json_document(final) | {"file": str(output) if was_written else None}
        document["repairs"] = [_repair_entry(repair) for repair in repairs]
    # The key "safe" describes the user's mission. Like the exit status, "ok" describes `final`.
    document |= {"ok": final.is_safe, "return_altitude": return_home.above_home}
    lines += [_return_home_text(return_home), *_assumption_lines(final, scenario)]
    click.echo(json.dumps(document, indent=2) if as_json else "\n".join(lines))
    if plot is not None:
        _draw(plot, scenario, original, final, return_home)
    click.get_current_context().exit(0 if final.is_safe else 1)


def _scenario_for_mission(mission: Mission, mission_name: str, scenario_file: str) -> Scenario:
    """Load a scenario without its aircraft.

    If it has neither an area nor a map, its area becomes a box round the mission.
    """
    file = read_scenario_file(scenario_file)
    settings, satellites, city = file.settings, file.read_sky(), file.read_city()
    items = (
        item for item in (mission.home, *mission.items) if item.is_navigation and item.has_position
    )
    with prefixing_errors(f"{mission_name}: "):
        points = np.array([east_north_of(item, city) for item in items] or [(0.0, 0.0)])
    corners = np.array(
        [points.min(axis=0) - DEFAULT_AREA_MARGIN_M, points.max(axis=0) + DEFAULT_AREA_MARGIN_M]
    )
    west, south, east, north = corners.clip(-MAX_COORDINATE_M, MAX_COORDINATE_M).ravel().tolist()
    area = settings.area or city.bounds or (west, south, east, north)
    settings = replace(settings, area=area, guidance="autopilot")
    with file.document.locating_errors():  # Adds the file's name and the line to an error.
        city = with_terrain_and_zones(city, settings, area)
    settings = with_default_cruise_altitudes(settings, city)  # A detour may fly at these altitudes.
    return Scenario(settings, city, satellites, name=Path(mission_name).name)


def _write_mission(
    output: Path, mission_file: str, original: MissionCheck, final: MissionCheck
) -> bool:
    """Write the final mission unless it is unsafe and unchanged. Return whether it was written."""
    suffix, is_unchanged = output.suffix.lower(), final is original
    if is_unchanged and not original.is_safe:
        return False
    was_plan_file = (
        original.mission.source_json is not None
    )  # Only a .plan file has a JSON document.
    if is_unchanged and (suffix == ".plan") == was_plan_file:
        write_atomically(output, read_bytes(mission_file, Limits()))
    else:
        write_atomically(output, WRITERS[suffix](final.mission))
    return True


def _describe_hazards(leg: CheckedLeg) -> str:
    """Describe the hazards that make a leg unsafe.

    The lack of a GNSS fix is named only if it is the sole hazard, because another hazard,
    such as a building, may be its cause.
    """
    non_gnss_hazards = [
        hazard for hazard in leg.blocking_hazards if hazard.kind != HazardKind.NO_FIX
    ]
    return " ".join(hazard.describe() for hazard in non_gnss_hazards or leg.blocking_hazards)


def _leg_count(check: MissionCheck) -> int:
    """Count the distinct legs. A leg in a loop recurs with the same `source` (its item numbers)."""
    return len({leg.source for leg in check.legs})


def _verdict(check: MissionCheck) -> str:
    leg_count, unsafe_count = _leg_count(check), len(check.unsafe_legs)
    if unsafe_count:
        return f"UNSAFE on {unsafe_count} of {leg_count} legs"
    return f"safe on all {leg_count} legs" if check.is_safe else "NOT JUDGED in full"


def _verdict_lines(heading: str, check: MissionCheck) -> list[str]:
    lines = [f"{heading}: {_verdict(check)}"]
    lines += [
        f"  {leg.source.describe().capitalize()}: {_describe_hazards(leg)}"
        for leg in check.unsafe_legs
    ]
    if check.unchecked_notes:
        lines += ["Not judged:", *(f"  {line}" for line in check.unchecked_notes)]
    return list(map(printable, lines))


def _mending_lines(
    output: Path,
    was_written: bool,
    repairs: Sequence[Repair],
    original: MissionCheck,
    final: MissionCheck,
) -> list[str]:
    lines = ["Mending:"] if repairs else []
    for source, added_count, failure_reason in repairs:
        outcome = f"not mended: {failure_reason}"
        if added_count:
            outcome = f"{added_count} new waypoint{'s' * (added_count > 1)}"
        lines.append(f"  {source.describe().capitalize()}: {outcome}")
    if not was_written:
        return [*lines, f"{output} was not written: nothing could be mended"]
    if final is original:
        return [f"Wrote {output}, unchanged"]
    return [*lines, *_verdict_lines(f"Wrote {output}", final)]


def _return_home_text(return_home: ReturnAltitude) -> str:
    if return_home.above_home is None:
        return printable(f"No altitude is clear for a straight return home: {return_home.reason}.")
    return (
        f"A straight return home is clear from every leg at {return_home.above_home} m above home"
        " (RTL_ALTITUDE or RTL_RETURN_ALT), based only on the map and terrain.clearance. The turn"
        " and the climb that begin the return are not judged."
    )


def _assumption_lines(check: MissionCheck, scenario: Scenario) -> list[str]:
    return [
        "The corridor is an empirical error bound, with no guarantee. It assumes:",
        *corridor_conditions(scenario.settings),
        *(f"  {line}" for line in check.assumptions),
    ]


def _json_document(check: MissionCheck) -> dict[str, Any]:
    """Return the JSON document of a check."""

    def entry(leg: CheckedLeg) -> dict[str, Any]:
        first_hazard = leg.blocking_hazards[0]
        return {
            "from": leg.source.start,
            "to": leg.source.end,
            "causes": [hazard.kind for hazard in leg.blocking_hazards],
            "place": first_hazard.place,
            "obstacle_top": first_hazard.top if math.isfinite(first_hazard.top) else None,
            "message": _describe_hazards(leg),
        }

    return {
        "ok": check.is_safe,
        "safe": check.is_safe,
        "legs": _leg_count(check),
        "unsafe": [entry(leg) for leg in check.unsafe_legs],
        "not_judged": check.unchecked_notes,
        "assumptions": check.assumptions,
    }


def _repair_entry(repair: Repair) -> dict[str, Any]:
    source, added_count, failure_reason = repair
    return {
        "from": source.start,
        "to": source.end,
        "added": added_count,
        "reason": failure_reason or None,
    }


def _draw(
    path: str,
    scenario: Scenario,
    original: MissionCheck,
    final: MissionCheck,
    return_home: ReturnAltitude,
) -> None:
    """Draw the final mission with its corridor, and the unsafe legs of the original mission."""
    from zono_planner.plots.figures import draw_scene  # Matplotlib is slow to import.
    from zono_planner.plots.scene import ALARM_COLOUR, TEXT_COLOUR, Mark, Polyline, Scene

    def line(label: str, leg: CheckedLeg, colour: str, *, with_corridor: bool = True) -> Polyline:
        # Stations are sample points along a corridor, which can cover several legs.
        # `leg.station_slice` selects those of this leg.
        points = leg.corridor.stations.positions[leg.station_slice]
        # How far the corridor extends from each point, in metres, in each of several directions.
        extents_by_direction = leg.corridor.supports[leg.station_slice]
        half_widths = extents_by_direction.max(axis=1) if with_corridor else 0.0
        return Polyline(label, points, colour, half_widths)

    safe_legs = {leg.source: leg for leg in final.legs if not leg.blocking_hazards}
    lines = [line("mission and corridor", leg, TEXT_COLOUR) for leg in safe_legs.values()]
    lines += [line("unsafe leg", leg, ALARM_COLOUR) for leg in final.unsafe_legs]
    if final is not original:
        lines += [
            line("unsafe before mending", leg, ALARM_COLOUR, with_corridor=False)
            for leg in original.unsafe_legs
        ]
    marks = [
        Mark(
            f"{leg.source.describe()}: {leg.blocking_hazards[0].kind}",
            leg.blocking_hazards[0].place,
            ALARM_COLOUR,
        )
        for leg in original.unsafe_legs
    ]
    caption = f"As given: {_verdict(original)}."
    if final is not original:
        caption += f" Mended: {_verdict(final)}."
    facts = [("Verdict", caption), ("Return", _return_home_text(return_home))]
    facts += [
        (leg.source.describe().capitalize(), _describe_hazards(leg)) for leg in original.unsafe_legs
    ]
    facts += [("Not judged", text) for text in final.unchecked_notes]
    facts += [("Assumed", text) for text in final.assumptions]
    draw_scene(
        path, Scene(scenario, plan=None, caption=caption, polylines=lines, marks=marks, facts=facts)
    )

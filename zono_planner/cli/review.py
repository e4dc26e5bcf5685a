"""`zono-planner review`: compare a logged flight with its plan.

The tube is the region that the plan expects the aircraft to stay inside. The aircraft can leave it
horizontally ("sideways") or vertically ("in height").

A logged position's tube fraction is 0 on the route, and 1 at the tube's edge. It is the position's
distance from the route, divided by the edge's distance. The JSON calls it `tube_share`.
"""

import json
import math
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from zono_planner.cli.export import check_home_altitude, chosen_aircraft
from zono_planner.cli.outputs import check_picture_or_html_path
from zono_planner.errors import InputError
from zono_planner.formats.flight_logs import read_flight_log
from zono_planner.formats.plan_file import load_plan
from zono_planner.formats.scenario_file import load_scenario
from zono_planner.formats.text import printable
from zono_planner.gnss.sky import Sky
from zono_planner.plans.assumptions import with_recorded_settings
from zono_planner.plans.compatibility import check_plan_matches_scenario
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import MAX_COORDINATE_M, GnssSettings, Limits, Settings
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame

if TYPE_CHECKING:
    from zono_planner.autopilot.review import Review

CAVEAT = (
    "A log holds the autopilot's estimate, not the truth. The aircraft itself was off by the"
    " error of that estimate, which no log shows. Times are not compared."
)


@click.command("review")
@click.argument("log")
@click.argument("plan_file", metavar="PLAN", type=click.Path(path_type=Path))
@click.option("--plot", metavar="FILE", help="Draw the track on the tube: .png, .svg, .pdf, .html.")
@click.option("--scenario", metavar="SCENARIO", help="With --plot: draw this scenario's map too.")
@click.option("--aircraft", metavar="NAME", help="Which flight, if the plan holds several.")
@click.option("--system", type=int, metavar="ID", help="Which aircraft, if the log holds several.")
@click.option(
    "--home-altitude",
    type=float,
    metavar="METRES",
    help="Height of the aircraft's home above the ground at the plan's origin.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    log: str,
    plan_file: Path,
    plot: str | None,
    scenario: str | None,
    aircraft: str | None,
    system: int | None,
    home_altitude: float | None,
    as_json: bool,
) -> None:
    """Compare a logged flight with its plan: the tube, the height and the wind.

    LOG is a .tlog, a DataFlash .bin or a .ulg, plain or gzipped. The exit status is 1 if the
    logged flight left its tube, sideways or in height.
    """
    from zono_planner.autopilot.review import review  # SciPy is slow to import.

    check_home_altitude(home_altitude)
    if plot is not None:
        check_picture_or_html_path(plot, [log, plan_file, scenario])
    plan = load_plan(plan_file)
    [flight] = chosen_aircraft(plan, plan_file, aircraft, only_one=True)
    if not isinstance(flight, Flight):
        raise InputError(f"{plan_file}: {printable(flight.name)} has no plan: {flight.status}")
    size_limits, mavlink_system_id = Limits(), system
    flight_log = read_flight_log(log, size_limits, mavlink_system_id)
    with prefixing_errors(f"{printable(log)}: "):
        comparison = review(flight_log, plan, flight, home_altitude)
    document, report_rows = _json_document(comparison), _report_rows(comparison)
    if as_json:
        click.echo(json.dumps(document, indent=2))
    else:
        click.echo("\n".join([*(f"{name}: {text}" for name, text in report_rows), CAVEAT]))
    if plot is not None:
        _draw(plot, replace(plan, aircraft=(flight,)), scenario, comparison, report_rows)
    click.get_current_context().exit(0 if document["ok"] else 1)


def _planned_wind(flight: Flight) -> dict[str, float]:
    """Return the forecast at departure, its error bound, and the gusts' standard deviation."""
    east, north = flight.winds[0].tolist()
    return {
        "speed": math.hypot(east, north),
        "from_deg": math.degrees(math.atan2(-east, -north)) % 360 if east or north else 0.0,
        "error": flight.settings.get("wind.error", 0.0),
        "gust": flight.settings.get("wind.gust", 0.0),
    }


def _greatest_height_error(comparison: "Review") -> float | None:
    errors = abs(comparison.height_errors[np.isfinite(comparison.height_errors)])
    return float(errors.max()) if len(errors) else None


def _json_document(comparison: "Review") -> dict[str, Any]:
    """Return the JSON document of a review."""
    wind, worst_index = comparison.wind, int(comparison.tube_fractions.argmax())
    return {
        "ok": not (comparison.exited_horizontally or comparison.exited_vertically),
        "aircraft": comparison.flight.name,
        "route_covered": comparison.route_covered,
        "unlogged_seconds": comparison.unlogged_s,
        "tube_share": float(comparison.tube_fractions[worst_index]),
        "tube_share_at": comparison.track[worst_index, :2].tolist(),
        "median_tube_share": float(np.median(comparison.tube_fractions)),
        "height_error": _greatest_height_error(comparison),
        "left_in_height": comparison.exited_vertically,
        "wind": wind and {"speed": wind.speed, "from_deg": wind.from_deg, "gust": wind.gust},
        "planned_wind": _planned_wind(comparison.flight),
        "note": CAVEAT,
    }


def _report_rows(comparison: "Review") -> list[tuple[str, str]]:
    """Return the review as headings with their texts. The first text is the verdict."""
    has_exited = {
        "sideways": comparison.exited_horizontally,
        "in height": comparison.exited_vertically,
    }
    exits = [direction for direction, exited in has_exited.items() if exited]
    verdict = f"left its tube {' and '.join(exits)}" if exits else "stayed in its tube"
    duration_s = comparison.times[-1] - comparison.times[0]
    covered = f"{duration_s:.0f} s, and {comparison.route_covered:.0%} of the route"
    if comparison.unlogged_s:
        covered += f"; the log has {comparison.unlogged_s:.0f} s of gaps"
    x, y, _ = comparison.track[comparison.tube_fractions.argmax()]
    height_error = _greatest_height_error(comparison)
    return [
        (printable(comparison.flight.name), verdict),
        ("Logged", covered),
        (
            "Off the route",
            f"at most {comparison.tube_fractions.max():.0%} of the way to the tube's edge, at"
            f" ({x:.0f}, {y:.0f});"
            f" {np.median(comparison.tube_fractions):.0%} at the median",
        ),
        (
            "Height error",
            "the log has no height" if height_error is None else f"{height_error:.1f} m at most",
        ),
        ("Wind", _wind_text(comparison)),
    ]


def _wind_text(comparison: "Review") -> str:
    template = "{speed:.1f} m/s from {from_deg:.0f}°, gust σ {gust:.1f} m/s"
    planned, measured_wind = _planned_wind(comparison.flight), comparison.wind
    planned_text = (
        f"planned for {template.format(**planned)}, forecast error up to {planned['error']:g} m/s"
    )
    if measured_wind is None:
        return f"not estimated, as the log has no airspeed or too little flight; {planned_text}"
    forecast_error = math.dist(
        (measured_wind.east, measured_wind.north), comparison.flight.winds[0]
    )
    text = template.format(
        speed=measured_wind.speed, from_deg=measured_wind.from_deg, gust=measured_wind.gust
    )
    return f"{text}; {planned_text}. The mean was {forecast_error:.1f} m/s from the forecast"


def _draw(
    path: str,
    plan: Plan,
    scenario_path: str | None,
    comparison: "Review",
    report_rows: list[tuple[str, str]],
) -> None:
    from zono_planner.plots.figures import draw_scene  # Matplotlib is slow to import.
    from zono_planner.plots.scene import ALARM_COLOUR, TEXT_COLOUR, Mark, Polyline, Scene

    if scenario_path is None:
        scenario = _empty_scenario(plan, comparison)
    else:
        check_plan_matches_scenario(plan, scenario := load_scenario(scenario_path))
    # For each sample, the index of the last route point that the aircraft had passed.
    route_indices = comparison.stations
    # Where the log has no height, use the planned one.
    track = np.where(
        np.isnan(comparison.track),
        comparison.flight.altitudes[route_indices, None],
        comparison.track,
    )
    is_too_high_or_low = comparison.height_excesses > 0  # Metres outside the allowed band.
    is_outside = (comparison.tube_fractions > 1) | is_too_high_or_low
    # Each run of samples outside the tube, as its first index and the index after its last.
    runs = np.flatnonzero(np.diff(is_outside, prepend=False, append=False)).reshape(-1, 2)
    lines = [Polyline("logged track", track, TEXT_COLOUR, rows=route_indices)]
    lines += [
        Polyline("outside the tube", track[max(a - 1, 0) : b + 1], ALARM_COLOUR) for a, b in runs
    ]
    colour = ALARM_COLOUR if comparison.exited_horizontally else TEXT_COLOUR
    worst_point_mark = Mark(
        f"{comparison.tube_fractions.max():.0%} of the tube",
        track[comparison.tube_fractions.argmax()],
        colour,
    )
    _, verdict = report_rows[0]
    caption = f"The logged flight {verdict}, by the autopilot's own estimate."
    report_rows = [*report_rows, ("Note", CAVEAT)]
    draw_scene(
        path,
        Scene(
            scenario, plan, caption, polylines=lines, marks=[worst_point_mark], facts=report_rows
        ),
    )


def _empty_scenario(plan: Plan, comparison: "Review") -> Scenario:
    """Return a scenario with no buildings and no satellites, to draw the flight in."""
    points = np.vstack([comparison.track[:, :2], comparison.flight.states[:, :2]])
    corners = np.array([points.min(axis=0) - 150, points.max(axis=0) + 150])
    west, south, east, north = corners.clip(-MAX_COORDINATE_M, MAX_COORDINATE_M).ravel().tolist()
    settings = Settings(
        altitude=max(plan.altitude, 1.0),
        area=(west, south, east, north),
        gnss=GnssSettings(time=plan.time),
    )
    # Override the defaults with the settings that were stored with the flight.
    settings = with_recorded_settings({**comparison.flight.settings, "model.dt": plan.dt}, settings)
    city = City.empty(LocalFrame(plan.origin))
    empty_sky = Sky([], is_almanac=True)
    return Scenario(settings, city, empty_sky, name="review")

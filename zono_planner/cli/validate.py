"""`zono-planner validate`: simulate a plan many times, and check that it meets its stated risk.

The risk is the probability that an aircraft leaves its tube, which is the region that the plan
predicts for it. The risk is stated per flight, or per time step.
"""

import json
import logging
import math

import click

from zono_planner.cli.outputs import check_picture_or_html_path
from zono_planner.cli.progress import progress_bar
from zono_planner.cli.tables import table_lines
from zono_planner.formats.plan_file import load_plan
from zono_planner.formats.scenario_file import find_scenario, load_scenario
from zono_planner.formats.text import printable
from zono_planner.plans.compatibility import check_plan_matches_scenario, matches_request
from zono_planner.plans.plan import Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.convert import prefixing_errors
from zono_planner.simulation.monte_carlo.report import AircraftReport, Report
from zono_planner.simulation.monte_carlo.validation import BIAS_MODES, validate

logger = logging.getLogger(__name__)


@click.command("validate")
@click.argument("source", metavar="SCENARIO")
@click.argument("plan_file", metavar="PLAN")
@click.option(
    "--flights",
    default=1000,
    metavar="N",
    help="Simulated flights of each aircraft. Default: 1000.",
)
@click.option(
    "--bias",
    type=click.Choice(BIAS_MODES, case_sensitive=False),
    default="traced",
    help="The multipath biases to simulate. With `traced` (the default) they are random, within"
    " bounds from ray tracing. With `worst` they are at those bounds, and push the aircraft towards"
    " the nearest obstacle. With `none` there is only noise.",
)
@click.option("--seed", default=0, metavar="N", help="Random seed. Default: 0.")
@click.option(
    "--plot",
    metavar="FILE",
    help="Draw the flights: .png, .svg, .pdf, animated .gif, or 3-D .html.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    source: str, plan_file: str, flights: int, bias: str, seed: int, plot: str | None, as_json: bool
) -> None:
    """Check a plan by simulated flights in its scenario.

    The exit status is 1 if more flights leave the tube than the scenario's risk allows, if the
    tube touches anything that it must avoid, or if the plan holds no flight.
    """
    scenario = load_scenario(source)
    settings = scenario.settings
    if plot is not None:
        check_picture_or_html_path(plot, [find_scenario(source), plan_file, *settings.files])
    plan = load_plan(plan_file, settings.limits)
    with prefixing_errors(f"{printable(plan_file)}: "):
        check_plan_matches_scenario(plan, scenario)
    _warn_of_mismatched_aircraft(scenario, plan)

    with progress_bar("Flying") as progress:
        report = validate(scenario, plan, flights, bias=bias, seed=seed, progress=progress)
    if not as_json:
        click.echo(_summary(scenario.name, report, flights))
    if plot is not None:
        from zono_planner.plots.figures import draw_report  # Matplotlib is slow to import.

        with progress_bar("Drawing") as progress:
            draw_report(plot, scenario, plan, report, progress)
    if as_json:
        click.echo(json.dumps(report.document(), indent=2))
    elif plot is not None:
        click.echo(f"Drew {printable(plot)}")
    click.get_current_context().exit(0 if report.passed else 1)


def _warn_of_mismatched_aircraft(scenario: Scenario, plan: Plan) -> None:
    """Warn where the plan does not match the scenario's aircraft, since it may be out of date."""
    flights = {flight.name: flight for flight in plan.flights}
    names_in_plan = {item.name for item in plan.aircraft}  # Includes aircraft that got no flight.
    for aircraft in scenario.aircraft:
        name = aircraft.name
        if name not in names_in_plan:
            logger.warning("the scenario's aircraft %r is not in the plan", name)
        elif name in flights and not matches_request(flights[name], aircraft, scenario.settings):
            # The holding time is how long the aircraft circles after it reaches its goal.
            logger.warning(
                "the plan and the scenario differ in the start, goal, departure or holding time of"
                " %r",
                name,
            )


def _summary(name: str, report: Report, flight_count: int) -> str:
    lines = [
        f"{name}: {flight_count} flights of each aircraft, bias {report.bias}, seed {report.seed}"
    ]
    if report.aircraft:
        lines += _table(report)
    lines += [f"  {printable(item.name)} has no plan: {item.status}" for item in report.unplanned]
    if report.passed:
        risk = f"{report.risk.probability:g} per {report.risk.per}"
        lines.append(f"Passed: the counts are consistent with a risk of {risk}")
    elif not report.aircraft:
        lines.append("Failed: the plan holds no flight")
    for item in report.aircraft:
        lines += [f"Failed: {printable(item.name)}: {problem}" for problem in item.problems]
    return "\n".join(lines)


def _table(report: Report) -> list[str]:
    return table_lines([_table_row(item, report) for item in report.aircraft])


def _table_row(item: AircraftReport, report: Report) -> dict[str, str]:
    """Return one aircraft's table cells, by column title."""
    low, high = item.exit_interval  # 95% confidence interval of the rate of leaving the tube.
    cells = {
        "aircraft": printable(item.name),
        "left tube": str(item.left_tube),
        "rate (95%)": f"{low:.2g} to {high:.2g}",
    }
    # `left_times` counts the flights that missed a time window. It is None if the plan has none.
    if any(aircraft.left_times is not None for aircraft in report.aircraft):
        cells["early or late"] = str(item.left_times or 0)
    if report.risk.per == "step":
        cells["most outside at one step"] = str(item.outside.max())
    cells["collisions"] = str(item.collisions)
    cells["least clearance"] = _metres(item.least_clearance)
    if len(report.aircraft) > 1:
        cells["least separation"] = _metres(item.least_separation)
        if item.aircraft_collisions:
            cells["collisions"] += f" ({item.aircraft_collisions} with aircraft)"
    return cells


def _metres(distance: float) -> str:
    return f"{distance:.1f} m" if math.isfinite(distance) else "-"

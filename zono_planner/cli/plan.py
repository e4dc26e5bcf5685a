"""`zono-planner plan`: plan a scenario's aircraft, write the plan file, and print a summary.

The planner's answer for an aircraft is a flight or a refusal. A flight's tube is the region that
the aircraft stays in, except with a small stated probability. A remedy is a change to the scenario
that turns a refusal into a flight.
"""

import json
import logging
import os
import re
import time
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import click

from zono_planner.cli.outputs import check_output, check_picture_or_html_path
from zono_planner.cli.plan_summary import (
    NeededSatellites,
    answer_entry,
    departure_time_entries,
    departure_time_table,
    idealised_defaults_warning,
    summary_lines,
)
from zono_planner.cli.progress import progress_bar
from zono_planner.corridor.planner import CorridorPlanner
from zono_planner.deadlines import OutOfTime, until
from zono_planner.errors import InputError
from zono_planner.formats.plan_file import load_plan
from zono_planner.formats.scenario_file import BUNDLED_SCENARIOS_DIR, find_scenario, load_scenario
from zono_planner.formats.text import printable
from zono_planner.planning.departure_times import best_of, delays_within, plan_for_each_delay
from zono_planner.planning.planner import Planner
from zono_planner.planning.remedies.search import with_remedies
from zono_planner.planning.spares import has_spare_satellite
from zono_planner.plans.compatibility import check_plan_matches_scenario, matches_request
from zono_planner.plans.plan import Flight, Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.convert import prefixing_errors
from zono_planner.tube.certifier import Certifier

_log = logging.getLogger(__name__)


@click.command("plan")
@click.argument("source", metavar="[SCENARIO]", default="paper")
@click.option("-o", "--output", default="plan.json", metavar="FILE", help="Default: plan.json.")
@click.option(
    "--plot", metavar="FILE", help="Draw the plan: .png, .svg, .pdf, animated .gif, or 3-D .html."
)
@click.option(
    "--within",
    type=float,
    metavar="HOURS",
    help="Try departure times over this many hours, and keep the best.",
)
@click.option("--keep", metavar="PLAN", help="Leave this plan's flights as they are.")
@click.option(
    "--replan", metavar="NAME", multiple=True, help="With --keep: plan the aircraft NAME again."
)
@click.option(
    "--tracked",
    metavar="LOG|NAMES",
    help="Use only some satellites: those tracked at the end of a GNSS receiver's LOG file, or a"
    " list of NAMES such as G02,G05,E11.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    source: str,
    output: str,
    plot: str | None,
    within: float | None,
    keep: str | None,
    replan: Sequence[str],
    tracked: str | None,
    as_json: bool,
) -> None:
    """Plan a flight of bounded risk for each aircraft of a scenario.

    SCENARIO is a YAML file, or the name of a bundled scenario: `paper` (the default),
    `paper-gusty`, `paper-windy` or `paper-fleet`.

    If an aircraft gets no plan, the exit status is 1 and an existing plan file is left as it is.
    The other aircraft's flights then go to a second file, such as plan.partial.json for plan.json.

    With --keep, only the aircraft that are new or changed in the scenario are planned, and they
    avoid the kept flights. Flights of aircraft that the scenario no longer lists are dropped.

    With --within, the best departure time is the one at which the most aircraft get a flight. Ties
    go to the time with the smallest maximum tube width. The plan keeps the scenario's `gnss.time`,
    and adds the chosen delay to each aircraft's departure.
    """
    with progress_bar("Reading"):
        scenario = load_scenario(source)
    input_paths = [find_scenario(source), *scenario.settings.files, tracked]
    check_output(output, input_paths)
    if plot is not None:
        check_picture_or_html_path(plot, [*input_paths, output, keep])
    if not scenario.aircraft:
        raise InputError(f"{printable(source)}: aircraft: there is none to plan for")
    if tracked is not None:
        with prefixing_errors("--tracked: "):
            satellites = _tracked_satellites(tracked, scenario)
            scenario = scenario.tracking(satellites)  # Drops all other satellites.
    with prefixing_errors("--within: "):
        delays_s = None if within is None else delays_within(within)
    kept = _kept_flights(keep, replan, scenario)
    # Warn of idealised defaults, such as no wind, unless the scenario is one of this package's own.
    if find_scenario(source).parent != BUNDLED_SCENARIOS_DIR and (
        caveat := idealised_defaults_warning(scenario.settings)
    ):
        click.echo(caveat, err=as_json)

    started_at = time.monotonic()
    planner, plan, delay_rows = _plan_fleet(scenario, kept, delays_s)
    planning_time_s = time.monotonic() - started_at
    # Use what remains of the fleet's time budget to find the satellites that a flight cannot lose.
    max_search_count = len(scenario.aircraft) * len(delays_s or [0])
    deadline = started_at + max_search_count * scenario.settings.search.time_budget
    needed_satellites = _needed_satellites(planner, plan, deadline)

    destination = _destination(plan, output)
    if destination is not None:
        plan.save(destination)
    if not as_json:
        lines = departure_time_table(delay_rows) if delay_rows else []
        lines += summary_lines(scenario, plan, needed_satellites, planning_time_s)
        if destination != output:
            lines.append(f"Left {printable(output)} as it was: not every aircraft got a flight")
        if destination is not None:
            lines.append(f"Wrote {printable(destination)}")
        click.echo("\n".join(lines))
    if plot is not None:
        _draw(plot, planner, plan, is_one_search=max_search_count == 1 and plan.ok)
    if as_json:
        aircraft = [answer_entry(answer, plan.dt, needed_satellites) for answer in plan.aircraft]
        document = {
            "ok": plan.ok,
            "file": destination,
            "seconds": planning_time_s,
            "aircraft": aircraft,
        }
        click.echo(json.dumps(document | ({"times": delay_rows} if delay_rows else {}), indent=2))
    elif plot is not None:
        click.echo(f"Drew {printable(plot)}")
    click.get_current_context().exit(0 if plan.ok else 1)


def _plan_fleet(
    scenario: Scenario, kept: Plan | None, delays_s: Sequence[float] | None
) -> tuple[Planner, Plan, list[dict[str, Any]]]:
    """Plan the aircraft that have no flight in `kept`, trying each departure delay, if any.

    Return the planner, the best plan, and a table row for each delay.
    """
    kept_names = {flight.name for flight in kept.flights} if kept else set()
    fleet = [aircraft for aircraft in scenario.aircraft if aircraft.name not in kept_names]
    search_count = len(fleet) * len(delays_s or [0])
    remedy_deadline = time.monotonic() + search_count * scenario.settings.search.time_budget
    delay_rows, delay_s = [], 0.0
    with progress_bar("Planning") as progress:
        planner = Planner(scenario)
        if delays_s is None:
            plan = planner.plan(fleet, keep=kept, progress=progress)
        else:
            plans = plan_for_each_delay(planner, fleet, delays_s, kept, progress)
            best = best_of(plans)
            plan, delay_rows = best.plan, departure_time_entries(scenario, plans, best)
            delay_s = best.delay_s
    # Remedies refer to the departure times in the scenario, so a delayed plan gets no remedies.
    if not plan.ok and not delay_s:
        with progress_bar("Looking for remedies") as progress:
            requested = replace(scenario, aircraft=tuple(fleet))
            plan = with_remedies(plan, requested, planner, remedy_deadline, kept, progress)
    answers = {answer.name: answer for answer in plan.aircraft}
    in_order = tuple(answers[aircraft.name] for aircraft in scenario.aircraft)
    return planner, replace(plan, aircraft=in_order), delay_rows


def _needed_satellites(planner: Planner, plan: Plan, deadline: float) -> NeededSatellites:
    """Return, by aircraft name, each satellite whose loss alone would make the flight unsafe.

    Return {} if the deadline passes, or under `guidance: autopilot`, where this is not checked.
    """
    if planner.scenario.settings.guidance == "autopilot":
        return {}
    try:
        with until(deadline), progress_bar("Checking the loss of each satellite"):
            return planner.needed_satellites(plan)
    except OutOfTime:
        return {}


def _draw(path: str, planner: Planner, plan: Plan, is_one_search: bool) -> None:
    """Draw the plan, with the search tree only if `is_one_search`: one aircraft, one departure."""
    scenario = planner.scenario
    with progress_bar("Drawing") as progress:
        from zono_planner.plots.figures import draw_plan  # Matplotlib is slow to import.

        has_tree = is_one_search and scenario.settings.guidance != "autopilot"
        search_tree = planner.roadmap.lines() if has_tree else ()  # The edges that A* explored.
        draw_plan(path, scenario, plan, search_tree, progress)


def _tracked_satellites(text: str, scenario: Scenario) -> list[str]:
    """Return the satellites that `--tracked` names: as a list, or as the path of a log."""
    if re.fullmatch(r"[\s,]*([A-Z]\d+[\s,]*)+", text.upper()) and not os.path.exists(text):
        names = [
            f"{system}{int(prn):02}"
            for system, prn in re.findall(r"([A-Z])(\d{1,9})", text.upper())
        ]
    else:
        # Imported here to save start-up time, since most plans need no log.
        from zono_planner.formats.receivers import read_tracked_satellites

        names = read_tracked_satellites(
            text, scenario.settings.gnss.min_cn0, scenario.settings.limits
        )
    if unknown := sorted(set(names) - set(scenario.sky.names)):
        _log.warning("--tracked: the scenario's sky lacks %s", " ".join(unknown))
    return names


def _kept_flights(path: str | None, replan: Sequence[str], scenario: Scenario) -> Plan | None:
    """Return the plan at `path`, with only the flights that need not be planned again.

    Such a flight is still safe, is not named in `replan`, and has the same start, via-points, goal
    and timing as its aircraft in the scenario.
    """
    if path is None:
        if replan:
            raise InputError("--replan needs --keep, the plan that holds the other aircraft")
        return None
    requested = {aircraft.name: aircraft for aircraft in scenario.aircraft}
    for name in sorted(set(replan)):
        if requested.pop(name, None) is None:
            raise InputError(f"--replan: the scenario has no aircraft named {name!r}")
    plan = load_plan(path, scenario.settings.limits)
    with prefixing_errors(f"{printable(path)}: "):
        check_plan_matches_scenario(plan, scenario)
    # A `Certifier` computes tubes and checks that they are clear. Under `guidance: autopilot`,
    # where the autopilot steers, a `CorridorPlanner` does that instead.
    certifier = Certifier(scenario)
    corridor_planner = (
        CorridorPlanner(scenario) if scenario.settings.guidance == "autopilot" else None
    )
    kept: list[Flight] = []  # Each flight must also stay clear of those kept before it.
    for flight in plan.flights:
        if flight.name not in requested or not matches_request(
            flight, requested[flight.name], scenario.settings
        ):
            continue
        if corridor_planner is None:
            is_valid = certifier.is_still_valid(flight, kept)
        else:
            is_valid = corridor_planner.is_still_valid(flight, requested[flight.name], kept)
        if not is_valid:
            cause = "its stored tube is not valid for this map and these settings"
        elif scenario.settings.gnss.spare_satellites and not has_spare_satellite(
            certifier, flight, kept
        ):
            # The flight would be unsafe if a single satellite were lost.
            cause = "it has no satellite to spare"
        else:
            kept.append(flight)
            continue
        _log.warning("%r is planned again: %s", flight.name, cause)
    return replace(plan, aircraft=tuple(kept))


def _destination(plan: Plan, output: str) -> str | None:
    """Return the path to write the plan to, or None if nothing should be written.

    A plan in which some aircraft was refused never overwrites a non-empty `output`.
    """
    if plan.ok or not os.path.isfile(output) or os.path.getsize(output) == 0:
        return output
    return str(Path(output).with_suffix(".partial.json")) if plan.flights else None

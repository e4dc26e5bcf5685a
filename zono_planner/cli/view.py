"""`zono-planner view`: show a scenario in 3-D in a browser, and plan again after each edit."""

import ipaddress
import logging
import signal
import sys
import webbrowser
from contextlib import closing, suppress

import click

from zono_planner.cli.outputs import require_viser
from zono_planner.cli.progress import progress_bar
from zono_planner.formats.plan_file import load_plan
from zono_planner.formats.text import printable
from zono_planner.plans.compatibility import check_plan_matches_scenario, matches_request
from zono_planner.plans.plan import Plan
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.convert import prefixing_errors
from zono_planner.viewer.editing import EditedScenario

_log = logging.getLogger(__name__)


@click.command("view")
@click.argument("scenario_source", metavar="[SCENARIO]", default="paper")
@click.argument("plan_file", metavar="[PLAN]", required=False)
@click.option(
    "--host", default="127.0.0.1", metavar="ADDRESS", help="Listen here. Default: 127.0.0.1."
)
@click.option(
    "--port",
    type=click.IntRange(0, 64_000),
    default=8080,
    metavar="N",
    help="Listen on this port, or on the next free one. Default: 8080.",
)
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def command(
    scenario_source: str, plan_file: str | None, host: str, port: int, no_browser: bool
) -> None:
    """Show a scenario in 3-D in a browser, and plan again at each click or change.

    SCENARIO is a file, or the name of a bundled scenario. The default is the one named `paper`.
    A PLAN is shown as it is, until the first change. Without one, the scenario is planned.
    This needs the `view` extra. Stop it with Ctrl-C.
    """
    require_viser("view")  # viser is the optional library that draws the 3-D view.
    with progress_bar("Reading"):
        editable = EditedScenario.load(scenario_source)
        plan = None if plan_file is None else _checked_plan(plan_file, editable.scenario)
        from zono_planner.plots.browser.stage import ShapeServer
        from zono_planner.viewer.app import Viewer

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Treat SIGTERM like Ctrl-C.
    with closing(ShapeServer(host, port)) as server:
        if not _is_loopback(host):
            _log.warning("anyone who can reach %s can view and edit: there is no password", host)
        with progress_bar("Planning"):
            viewer = Viewer(server, editable, plan)
        with closing(viewer), suppress(KeyboardInterrupt):
            click.echo(f"Open {server.url} in a browser. Stop with Ctrl-C.")
            if not no_browser and sys.stdout.isatty():
                _open_graphical_browser(server.url)
            viewer.run()


def _checked_plan(path: str, scenario: Scenario) -> Plan:
    """Load a plan, and warn of each flight whose start, goal or times are not the scenario's."""
    plan = load_plan(path, scenario.settings.limits)
    with prefixing_errors(f"{printable(path)}: "):
        check_plan_matches_scenario(plan, scenario)
    requested = {aircraft.name: aircraft for aircraft in scenario.aircraft}
    for flight in plan.flights:
        if flight.name in requested and not matches_request(
            flight, requested[flight.name], scenario.settings
        ):
            _log.warning(
                "the plan and the scenario differ in the start, goal, departure or holding time of"
                " %r",
                flight.name,
            )
    return plan


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def _open_graphical_browser(url: str) -> None:
    """Open the user's browser, unless it is a text browser, which would take over the terminal."""
    with suppress(webbrowser.Error):
        if type(browser := webbrowser.get()) is not webbrowser.GenericBrowser:
            browser.open(url)

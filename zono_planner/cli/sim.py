"""`zono-planner sim`: simulate a scenario's flights with the ROS 2 nodes that fly real aircraft.

A flight's tube is the region that its plan predicts for the aircraft.
"""

import json
import signal
import sys
from importlib import import_module
from importlib.util import find_spec
from typing import Any

import click
import numpy as np

from zono_planner.atomic import write_atomically
from zono_planner.cli.outputs import check_output, check_picture_or_html_path
from zono_planner.errors import InputError
from zono_planner.formats.plan_file import parse_plan
from zono_planner.formats.scenario_file import find_scenario, load_scenario
from zono_planner.formats.text import printable
from zono_planner.plans.scenario import Scenario
from zono_planner.plots.foxglove import foxglove_layout
from zono_planner.plots.scene import Scene
from zono_planner.ros.launching.description import ScenarioNodes
from zono_planner.ros.launching.flight import NodeFailure, fly


@click.command("sim")
@click.argument("path_or_name", metavar="[SCENARIO]", default="paper")
@click.option(
    "--speed",
    default=0.0,
    metavar="FACTOR",
    help="Multiple of real time. Default: 0, as fast as possible.",
)
@click.option("--seed", default=0, metavar="N", help="Random seed. Default: 0.")
@click.option(
    "--fault",
    type=click.Choice(("lost", "bias", "outage", "rates", "wind", "compass"), case_sensitive=False),
    help="A fault of the first aircraft, after 10 s. lost: one satellite is lost. bias: one"
    " pseudorange is 150 m too long. outage: all satellites are lost. rates: range rates stop."
    " wind: the forecast's error exceeds the setting wind.error by 4 m/s. compass: the compass is"
    " 20° off.",
)
@click.option(
    "--loiter",
    is_flag=True,
    help="Begin with each aircraft circling above its start, and plan from there.",
)
@click.option(
    "--plot", metavar="FILE", help="Draw the flight: .png, .svg, .pdf, animated .gif, or 3-D .html."
)
@click.option("--record", metavar="FILE.mcap", help="Write a bag, for Foxglove or `ros2 bag play`.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    path_or_name: str,
    speed: float,
    seed: int,
    fault: str | None,
    loiter: bool,
    plot: str | None,
    record: str | None,
    as_json: bool,
) -> None:
    """Fly a scenario through the ROS 2 nodes, until every aircraft has arrived.

    SCENARIO is a file or the name of a bundled scenario. The default is the one named `paper`.

    The command needs rclpy, from ROS or from the `ros` extra. The exit status is 1 if an aircraft
    has no plan, misses its goal, leaves its tube or collides.
    """
    scenario = load_scenario(path_or_name)
    nodes = ScenarioNodes.of(path_or_name)
    if not scenario.aircraft:
        raise InputError(f"{printable(path_or_name)}: aircraft: there is none to fly")
    if plot is not None:
        # The plot must not overwrite an input.
        check_picture_or_html_path(plot, [find_scenario(path_or_name), *scenario.settings.files])
    if record is not None:
        _check_bag_path(record)
    try:
        import_module("zono_planner.ros.node")
    except ImportError as error:
        advice = "source ROS 2, or run `pip install '.[ros]'` in the source folder"
        raise InputError(f"sim needs rclpy: {advice} ({error!s:.120})") from error

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # Treat SIGTERM like Ctrl-C.
    try:
        report = fly(
            nodes, _print_log_line, record, speed=speed, seed=seed, fault=fault, loiter=loiter
        )
    except NodeFailure as error:
        raise click.ClickException(str(error)) from error
    # `flight_seconds` is simulated time, and `loop_seconds` is wall-clock time.
    json_report = {key: report[key] for key in ("aircraft", "flight_seconds", "loop_seconds")}
    click.echo(json.dumps(json_report, indent=2) if as_json else _summary(scenario.name, report))
    # With --json, these notices go to stderr, so that stdout holds only the JSON document.
    if record is not None:
        layout = _write_layout(record, scenario, report)
        notice = f"Recorded {printable(record)}, and its Foxglove layout {printable(layout)}"
        click.echo(notice, err=as_json)
    if plot is not None and report["plan"]:
        _draw(plot, scenario, report)
        click.echo(f"Drew {printable(plot)}", err=as_json)
    click.get_current_context().exit(0 if all(map(_flew_safely, report["aircraft"])) else 1)


def _check_bag_path(path: str) -> None:
    if not path.endswith(".mcap"):
        raise InputError(f"{printable(path)}: a bag's name must end in .mcap, or ROS won't play it")
    check_output(path)
    if find_spec("rosbags") is None:
        raise InputError("--record needs rosbags: run `pip install '.[bags]'` in the source folder")


def _write_layout(bag: str, scenario: Scenario, report: dict[str, Any]) -> str:
    """Write a Foxglove layout beside a bag, with the whole flight in view. Return its path."""
    path = bag.removesuffix(".mcap") + ".foxglove.json"
    plan = parse_plan(report["plan"], "the simulator's report") if report["plan"] else None
    write_atomically(path, foxglove_layout(Scene(scenario, plan)))
    return path


def _print_log_line(severity: str, line: str) -> None:
    """Print a node's warning or error. On a terminal, also print new plans and arrivals.

    The planner node logs a new plan as "NAME: ok: ...".
    """
    if severity != "INFO":
        word = {"WARN": "warning: ", "ERROR": "error: "}.get(severity, "")
        click.echo(f"{word}{line}", err=True)
    elif sys.stderr.isatty() and (": ok: " in line or " arrived " in line):
        click.echo(line, err=True)


def _flew_safely(aircraft: dict[str, Any]) -> bool:
    return aircraft["arrived"] and not (aircraft["collided"] or aircraft["steps_outside_tube"])


def _summary(name: str, report: dict[str, Any]) -> str:
    flight_s, wall_clock_s = report["flight_seconds"], report["loop_seconds"]
    lines = [f"{name}: {flight_s:.1f} s of flight through the ROS nodes, in {wall_clock_s:.1f} s"]
    for aircraft in report["aircraft"]:
        if not (aircraft["steps"] or aircraft["arrived"]):
            lines.append(f"  {aircraft['name']} has no plan")
            continue
        clearance = aircraft["least_clearance"]
        facts = [
            "arrived" if aircraft["arrived"] else "missed its goal",
            f"{aircraft['steps']} steps",
            f"{aircraft['steps_outside_tube']} outside the tube",
            "COLLIDED" if aircraft["collided"] else "no collision",
            *([] if clearance is None else [f"least clearance {clearance:.1f} m"]),
        ]
        lines.append(f"  {aircraft['name']}: {', '.join(facts)}")
    return "\n".join(lines)


def _draw(path: str, scenario: Scenario, report: dict[str, Any]) -> None:
    from zono_planner.plots.figures import draw_tracks  # Matplotlib is slow to import.

    tracks = {name: np.array(track) for name, track in report["tracks"].items()}
    draw_tracks(path, scenario, parse_plan(report["plan"], "the simulator's report"), tracks)

"""`zono-planner identify`: the `vehicle` and `wind` settings that fit a flight log."""

import json
from itertools import groupby
from typing import TYPE_CHECKING, Any

import click
import numpy as np

from zono_planner.cli.outputs import check_picture_path
from zono_planner.errors import InputError
from zono_planner.formats.flight_logs import read_flight_log
from zono_planner.formats.text import printable
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.sections import Limits

if TYPE_CHECKING:
    from zono_planner.autopilot.identification.findings import Finding, Identification

_TURN_SAMPLES_SHOWN = 1200
"""How many consecutive samples of the turn rate are drawn. More would blur together."""


@click.command("identify")
@click.argument("log")
@click.option("--plot", metavar="FILE", help="Draw the fit in a file, such as fit.png.")
@click.option("--system", type=int, metavar="ID", help="Which aircraft, if the log holds several.")
@click.option(
    "--air-temperature",
    type=float,
    metavar="°C",
    help="Used to convert indicated to true airspeed. Default: the standard atmosphere's.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    log: str, plot: str | None, system: int | None, air_temperature: float | None, as_json: bool
) -> None:
    """Print the vehicle and wind keys that fit a flight, to paste into a scenario.

    LOG is a .tlog, a DataFlash .bin or a .ulg, plain or gzipped. A few minutes of circuits under
    the autopilot, with some changes of speed, are enough to fit every key that can be found from a
    log.
    """
    from zono_planner.autopilot.identification.findings import Identification  # Slow to import.
    from zono_planner.autopilot.identification.recording import recording_of

    if air_temperature is not None and not abs(air_temperature) <= 60:
        raise InputError(f"--air-temperature must be from -60 to 60 °C, not {air_temperature:g}")
    if plot:
        check_picture_path(plot, [log])
        if plot.lower().endswith(".gif"):
            raise InputError(
                f"{printable(plot)}: the fit is a still picture. Use .png, .svg or .pdf"
            )
    flight_log = read_flight_log(log, Limits(), system)
    with prefixing_errors(f"{printable(log)}: "):
        identification = Identification.of(recording_of(flight_log, air_temperature))
    findings = identification.findings()
    title = f"{printable(log)}: {identification.recording.flight_time_s:.0f} s of flight"
    click.echo(_json(findings) if as_json else "\n".join([f"# {title}", *_yaml(findings)]))
    if plot:
        _draw(plot, title, identification)


def _yaml(findings: "list[Finding]") -> list[str]:
    """Return scenario lines for the fitted settings, and comments on those that have no fit.

    A finding is a setting's dotted key, its fitted value or None, and a note on how it was found.
    """
    # The fitted keys are meant for `guidance: path`, in which the aircraft follows a ground track.
    lines = ["guidance: path"]
    identified = (finding for finding in findings if finding.value is not None)
    for section, group in groupby(identified, lambda finding: finding.key.partition(".")[0]):
        lines.append(f"{section}:")
        for key, value, note in group:
            lines.append(f"  {key.partition('.')[2]}: {value:g}".ljust(26) + f"  # {note}")
    lines.append("# These could not be fitted from the log:")
    missing = (finding for finding in findings if finding.value is None)
    for note, group in groupby(missing, lambda finding: finding.note):
        lines.append(f"#   {', '.join(finding.key for finding in group)}: {note}")
    return lines


def _json(findings: "list[Finding]") -> str:
    """Return the fitted settings as JSON. `not_shown` lists the unfitted ones, with reasons."""
    document: dict[str, Any] = {"guidance": "path", "vehicle": {}, "wind": {}, "not_shown": {}}
    for key, value, note in findings:
        section, name = key.split(".")
        if value is None:
            document["not_shown"][key] = note
        else:
            document[section][name] = value
    return json.dumps(document, indent=2)


def _draw(path: str, title: str, identification: "Identification") -> None:
    """Draw the fits of the turn rate, the airspeed and the wind, omitting any that failed.

    The turn rate and the airspeed are each fitted as a delay plus a first-order lag. In those fits,
    `demand` is the autopilot's command, `response` is the measured value, and `fitted` is the
    model's output.
    """
    from zono_planner.plots.fits import FitPanel, draw_fits  # Matplotlib is slow to import.

    recording, wind_fit = identification.recording, identification.wind_fit
    turn_fit, speed_fit = identification.turn, identification.speed
    time, panels = recording.time, []
    if turn_fit:
        changes = np.nan_to_num(abs(np.diff(turn_fit.fitted)))
        window = np.ones(min(_TURN_SAMPLES_SHOWN, len(changes)))
        # Show the window in which the fitted turn rate changes most.
        first_index = int(np.convolve(changes, window, "valid").argmax())
        shown = slice(first_index, first_index + _TURN_SAMPLES_SHOWN)
        name = f"Turn rate, where it changes most: a lag of {turn_fit.total_lag_s:.2f} s"
        response, fit = {"measured": turn_fit.response[shown]}, {"fit": turn_fit.fitted[shown]}
        demand = turn_fit.demand[shown]
        panels.append(FitPanel(name, ("s", "rad/s"), time[shown], response, fit, demand))
    airspeed = FitPanel("True airspeed", ("s", "m/s"), time, {"measured": recording.airspeed}, {})
    if speed_fit:
        name = f"True airspeed: a lag of {speed_fit.total_lag_s:.2f} s"
        airspeed = airspeed._replace(
            title=name, fitted={"fit": speed_fit.fitted}, demand=speed_fit.demand
        )
    panels.append(airspeed)
    if wind_fit:
        heading_vector = np.exp(1j * wind_fit.yaw)
        mean_wind = wind_fit.wind
        # `raw_winds` is the wind at each time, computed from the sensors as logged.
        # `corrected_winds` is that wind without the fitted airspeed and compass errors.
        sensor_errors_and_gusts = wind_fit.raw_winds - mean_wind
        fitted_sensor_errors = wind_fit.raw_winds - wind_fit.corrected_winds
        # Convert (east, north) to complex numbers, and rotate them into the body frame.
        measured = (sensor_errors_and_gusts @ [1, 1j]) / heading_vector
        fitted = (fitted_sensor_errors @ [1, 1j]) / heading_vector
        name = "Airspeed and compass errors, seen as ground velocity - air velocity - mean wind"
        series = (
            {"ahead": measured.real, "to the left": measured.imag},
            {"fit ahead": fitted.real, "fit to the left": fitted.imag},
        )
        panels.append(FitPanel(name, ("s", "m/s"), wind_fit.time, *series, is_scatter=True))
        name = "Wind and gusts, with those errors taken out"
        means = np.tile(mean_wind, (len(heading_vector), 1))
        series = (
            dict(zip(("east", "north"), wind_fit.corrected_winds.T, strict=True)),
            dict(zip(("mean east", "mean north"), means.T, strict=True)),
        )
        panels.append(FitPanel(name, ("s", "m/s"), wind_fit.time, *series, is_scatter=True))
    draw_fits(path, title, panels)

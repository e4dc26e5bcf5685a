"""`zono-planner calibrate`: compare a receiver's log with a true track, and fit `gnss` settings.

A pseudorange is within bounds if its error is at most b + 3σ, where b is the bound on its multipath
bias, computed from the map, and σ is the standard deviation of its noise. A pseudorange is called
expected if the route planner, going by the map, would count on using it at that place.
"""

import json
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import click
import numpy as np

from zono_planner.cli.outputs import check_picture_path
from zono_planner.cli.progress import progress_bar
from zono_planner.errors import InputError
from zono_planner.formats.maps import read_map
from zono_planner.formats.receivers import read_log
from zono_planner.formats.receivers.truth import read_truth
from zono_planner.formats.scenario_file import read_scenario_file
from zono_planner.formats.text import printable
from zono_planner.gnss.track import Track
from zono_planner.receiver.calibration import fit_gnss_settings
from zono_planner.receiver.residuals import MapBiasModel, Residuals, measure_residuals
from zono_planner.settings.convert import prefixing_errors, section_from, settings_from
from zono_planner.settings.sections import GnssSettings, Limits, Origin, Settings
from zono_planner.world.city import City


@click.command("calibrate")
@click.argument("obs")
@click.argument("nav", nargs=-1)
@click.option("--truth", metavar="CSV", help="The antenna's true track.")
@click.option(
    "--at",
    metavar="LAT,LON,HEIGHT",
    help="A static antenna's true position. HEIGHT is above the ellipsoid.",
)
@click.option("--map", "map_file", metavar="FILE", help="The buildings. Default: an open sky.")
@click.option(
    "--scenario",
    metavar="FILE",
    help="The settings and map to check. Default: the preset named `field`, and no map.",
)
@click.option(
    "--ground",
    metavar="METRES",
    help="Height of the ground above the ellipsoid. Default: 2 m below the antenna.",
)
@click.option("--plot", metavar="FILE", help="Draw the errors against their bounds.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(obs: str, nav: tuple[str, ...], as_json: bool, **options: Any) -> None:
    """Compare a receiver's log with its true position, and print the `gnss` settings that fit.

    OBS is a RINEX observation file or a u-blox log. Each NAV is a RINEX navigation file, which a
    u-blox log does not need. Give --truth or --at.

    In the JSON, `present` holds the statistics with the current settings, and `fitted` holds the
    statistics with the fitted settings.
    """
    if plot := options["plot"]:
        check_picture_path(plot, other_files=[obs, *nav, options["truth"], options["map_file"]])
    track = _track(options["truth"], options["at"])
    ground_height = _ground_height(options["ground"])
    settings, city = _settings_and_city(options["scenario"], options["map_file"])
    log = read_log(obs, nav, settings.limits)
    bias_model = MapBiasModel(city, log, settings, ground_height) if city else None
    with progress_bar("Comparing") as progress:
        residuals = measure_residuals(log, track, settings.gnss, bias_model, progress)
    fitted_values = fit_gnss_settings(residuals, settings.gnss)
    summary = {
        "epochs": len(log.epochs),
        "compared": len(np.unique(residuals.times)),
        "present": _statistics(residuals, settings.gnss),  # With the current settings.
        "fitted": _statistics(residuals, replace(settings.gnss, **fitted_values)),
        "gnss": fitted_values,
    }
    settings_name = printable(options["scenario"] or "preset: field")
    click.echo(json.dumps(summary, indent=2) if as_json else _report(summary, settings_name))
    if plot:
        from zono_planner.plots.residuals import draw_residuals  # Matplotlib is slow to import.

        draw_residuals(
            plot, residuals, settings.gnss, f"{printable(Path(obs).name)}, {settings_name}"
        )


def _track(truth: str | None, at: str | None) -> Track:
    """Return the antenna's true track, from `--truth` or from `--at`."""
    if truth and not at:
        return read_truth(truth, Limits())
    if truth or not at:
        raise InputError("give either --truth CSV or --at LAT,LON,HEIGHT")
    if len(words := at.replace(",", " ").split()) != 3:
        raise InputError(f"--at must be LAT,LON,HEIGHT, as 47.25,5.99,363, not {at!r:.60}")
    with prefixing_errors("--at: "):  # `Origin` serves only to parse and check the three numbers.
        coordinates = dict(zip(("lat", "lon", "height"), words, strict=True))
        position = section_from(Origin, coordinates, path="")
    return Track(np.zeros(1), np.array([astuple(position)]))  # A track of one sample is static.


def _ground_height(text: str | None) -> float | None:
    """Parse `--ground` as metres, within the range that is allowed for `Origin.height`."""
    if text is None:
        return None
    with prefixing_errors("--ground: "):
        return section_from(Origin, {"lat": 0, "lon": 0, "height": text}, path="").height


def _settings_and_city(scenario: str | None, map_file: str | None) -> tuple[Settings, City | None]:
    file = read_scenario_file(scenario) if scenario else None
    settings = file.settings if file else settings_from({"preset": "field"})
    if map_file:
        reading = read_map(map_file, settings.map, origin=None, limits=settings.limits)
        if not reading.is_georeferenced:
            advice = "Name it in a scenario with an origin, and use --scenario instead of --map"
            raise InputError(f"{printable(map_file)}: is not georeferenced. {advice}")
        return settings, reading.city
    return settings, file.read_city() if file and settings.map.file else None


def _statistics(residuals: Residuals, gnss: GnssSettings) -> dict[str, Any]:
    """Return statistics of the expected pseudoranges, under these settings.

    `used` counts those received with at least `min_cn0`. `inside` is the fraction of the used ones
    that are within bounds. `missing` is the fraction of the expected ones that were not used.
    """
    used = len(residuals.used_by_filter(gnss.min_cn0))
    expected = int((residuals.bias_bounds >= 0).sum())  # Omits the unexpected ones, whose b is NaN.
    within_bounds = residuals.fraction_within_bounds(gnss) if used else None
    return {"used": used, "inside": within_bounds, "missing": 1 - used / expected}


def _report(summary: dict[str, Any], settings_name: str) -> str:
    """Return YAML that can be pasted into a scenario."""
    lines = [f"# {summary['compared']} of {summary['epochs']} epochs compared"]
    for name, statistics in (
        (settings_name, summary["present"]),
        ("the keys below", summary["fitted"]),
    ):
        fraction_within_bounds, used_count = statistics["inside"] or 0, statistics["used"]
        within_bounds = f"{fraction_within_bounds:.2%} of {used_count} used ranges within b + 3σ"
        missing = f"{statistics['missing']:.0%} of the expected ranges absent or below min_cn0"
        lines.append(f"# {name}: {within_bounds}; {missing}")
    keys = (
        f"  {key}: {np.format_float_positional(value, trim='-')}"
        for key, value in summary["gnss"].items()
    )
    return "\n".join([*lines, "gnss:", *keys])

"""`zono-planner sky`: list the GNSS satellites in view from a given position at a given time."""

import json

import click

from zono_planner.cli.outputs import check_picture_path
from zono_planner.errors import InputError
from zono_planner.formats.skies import read_sky
from zono_planner.gnss.sightings import Sighting, sightings
from zono_planner.gnss.systems import SYSTEMS
from zono_planner.settings.convert import prefixing_errors, section_from
from zono_planner.settings.sections import Limits, Origin
from zono_planner.timescales import gps_seconds, parse_utc, utc_text
from zono_planner.world.frame import LocalFrame


@click.command("sky")
@click.argument("files", nargs=-1, required=True, metavar="FILE...")
@click.option("--time", required=True, metavar="UTC", help="Such as 2022-02-17T18:00:00Z.")
@click.option("--lat", required=True, metavar="DEG", help="Latitude, north positive.")
@click.option("--lon", required=True, metavar="DEG", help="Longitude, east positive.")
@click.option("--mask", default=10.0, show_default=True, metavar="DEG", help="Lowest elevation.")
@click.option("--plot", metavar="FILE", help="Draw a sky plot, such as sky.png.")
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(
    files: list[str], time: str, lat: str, lon: str, mask: float, plot: str | None, as_json: bool
) -> None:
    """List the healthy satellites above the mask.

    FILE is a YUMA or SEM almanac or a RINEX navigation file, plain or gzipped. Several are merged.
    """
    if not -90 <= mask <= 90:
        raise InputError(f"--mask must be from -90 to 90 deg, not {mask:g}")
    with prefixing_errors("--"):  # An error about "lat" then names the option, "--lat".
        origin = section_from(Origin, {"lat": lat, "lon": lon}, path="")
    with prefixing_errors("--time: "):
        when = parse_utc(time)
    if plot:
        check_picture_path(plot, other_files=files)
    input_size_limits = Limits()
    orbits = read_sky(files, when, input_size_limits)
    in_view = sightings(orbits, LocalFrame(origin), gps_seconds(when), mask)
    title = f"{len(in_view)} satellites above {mask:g}° at {lat}, {lon} on {utc_text(when)}"
    if plot:
        from zono_planner.plots.sky import draw_sky  # Matplotlib is slow to import.

        draw_sky(plot, in_view, mask, title)
    if as_json:
        click.echo(json.dumps([item._asdict() for item in in_view], indent=2))
    else:
        click.echo("\n".join([title, *_table(in_view)]))


def _table(in_view: list[Sighting]) -> list[str]:
    return [f"{'satellite':<11}{'system':<8}{'azimuth':>9}{'elevation':>11}"] + [
        f"{name:<11}{SYSTEMS[name[0]].name:<8}{azimuth:>8.2f}°{elevation:>10.2f}°"
        for name, azimuth, elevation, _ecef in in_view
    ]

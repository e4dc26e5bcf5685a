"""`zono-planner locate`: compute a position and its error bound at each epoch of a GNSS log."""

import json
import logging
import sys
from collections import Counter
from typing import Any

import click
import numpy as np

from zono_planner.cli.progress import progress_bar
from zono_planner.formats.receivers import ReceiverLog, read_log
from zono_planner.onboard.fix import NoFix
from zono_planner.onboard.locate import Location, locate
from zono_planner.settings.convert import prefixing_errors, section_from
from zono_planner.settings.sections import GnssSettings, Limits, Origin
from zono_planner.timescales import utc_text, utc_time
from zono_planner.world.frame import LocalFrame

_log = logging.getLogger(__name__)


@click.command("locate")
@click.argument("obs")
@click.argument("nav", nargs=-1)
@click.option(
    "--height",
    required=True,
    metavar="METRES",
    help="The antenna's height above the WGS 84 ellipsoid.",
)
@click.option("--json", "as_json", is_flag=True, help="Print one JSON document.")
def command(obs: str, nav: tuple[str, ...], height: str, as_json: bool) -> None:
    """Solve each epoch of a receiver's log for latitude and longitude, at a known height.

    OBS is a RINEX observation file or a u-blox log, and each NAV a RINEX navigation file of the
    same time. A u-blox log needs no NAV file. A fix, with a bound on its error, is given only where
    redundant pseudoranges allow a consistency check. The exit status is 1 if no epoch gives a fix.
    """
    # Reuse the parser and range check of the setting `Origin.height`. The latitude and longitude
    # are dummies. The prefix turns the error "height must be" into "--height must be".
    with prefixing_errors("--"):
        height_m = section_from(Origin, {"lat": 0, "lon": 0, "height": height}, path="").height
    log = read_log(obs, nav, Limits())
    solved = _solve(log, height_m)
    if as_json:
        click.echo(json.dumps([_json_entry(location) for location in solved], indent=2))
    else:
        click.echo("\n".join([*_table(solved), _summary(solved, len(log.epochs))]))
    if not solved:
        sys.exit(1)


def _solve(log: ReceiverLog, height: float) -> list[Location]:
    """Return the position at each epoch that has one, and warn about the other epochs."""
    solved: list[Location] = []
    ephemerides = log.sky
    settings, failure_counts = GnssSettings(), Counter[NoFix]()
    with progress_bar("Locating") as progress:
        for epoch_index, epoch in enumerate(log.epochs):
            previous_position = solved[-1].place if solved else None
            result = locate(ephemerides, epoch, height, settings, previous_position)
            if isinstance(result, Location):
                solved.append(result)
            else:
                failure_counts[result] += 1
            progress(epoch_index + 1, len(log.epochs))
    # Each cause prints as a phrase, such as "pseudoranges that disagree".
    for cause, count in failure_counts.items():
        advice = ". Is --height right?" if cause is NoFix.INCONSISTENT else ""
        _log.warning("%d epochs have %s%s", count, cause, advice)
    return solved


def _time_text(location: Location) -> str:
    return utc_text(utc_time(round(location.time, 3)))


def _json_entry(location: Location) -> dict[str, Any]:
    return {
        "time": _time_text(location),
        "lat": location.place.lat,
        "lon": location.place.lon,
        "satellites": len(location.satellites),
        "used": location.satellites,
        "bound": location.error_bound_m,
    }


def _table(solved: list[Location]) -> list[str]:
    return [f"{'time':<28}{'lat':>12}{'lon':>14}{'satellites':>12}{'bound, m':>10}"] + [
        f"{_time_text(location):<28}{location.place.lat:>12.7f}{location.place.lon:>14.7f}"
        f"{len(location.satellites):>12}{location.error_bound_m:>10.1f}"
        for location in solved
    ]


def _summary(solved: list[Location], epoch_count: int) -> str:
    count = f"{len(solved)} of {epoch_count} epochs solved"
    if not solved:
        return count
    frame = LocalFrame(solved[0].place)
    points = frame.from_lon_lat([(location.place.lon, location.place.lat) for location in solved])
    lon, lat = frame.to_lon_lat(points.mean(axis=0))
    scatter = np.sqrt(points.var(axis=0).sum())
    return f"{count}; mean {lat:.7f}, {lon:.7f}; {scatter:.2f} m RMS about it"

"""`zono-planner new`: write a scenario file for a map and satellite orbits.

The sky files are almanacs or ephemerides. The command tries several pairs of start and goal, and
writes a pair for which the planner found a flight. The planner returns a `Flight`, or a
`Refusal` that says why there is no flight. A `Draft` holds the values that will be written.
`Limits` caps the size of input files.
"""

import logging
import os
import re
import shlex
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path

import click
import numpy as np

from zono_planner.atomic import write_atomically
from zono_planner.cli.map import map_options
from zono_planner.cli.outputs import check_output
from zono_planner.cli.progress import progress_bar
from zono_planner.errors import InputError
from zono_planner.formats.maps import MapReading, read_map
from zono_planner.formats.new_scenario.metar import SurfaceWind, parse_metar, wind_at_height
from zono_planner.formats.new_scenario.parameters import read_vehicle_values
from zono_planner.formats.new_scenario.template import Draft, path_as_text, scenario_text
from zono_planner.formats.scenario_file import load_scenario
from zono_planner.formats.skies import read_sky_at_any_time
from zono_planner.formats.text import find_file, printable
from zono_planner.gnss.screening import STALE_ALMANAC_S
from zono_planner.gnss.sightings import sightings
from zono_planner.planning.first_flight import ALTITUDES, WIND_CAUSES, suggest_flight
from zono_planner.plans.plan import Flight, Refusal
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.convert import prefixing_errors, section_from, settings_from
from zono_planner.settings.sections import (
    GUIDANCES,
    Area,
    GnssSettings,
    Limits,
    MapSettings,
    Origin,
)
from zono_planner.timescales import gps_seconds, parse_utc, utc_text, utc_time
from zono_planner.world.frame import LocalFrame

logger = logging.getLogger(__name__)

_MIN_SIDE, _MAX_SIDE = 400.0, 6000.0
"""The least and the greatest side of the scenario's area, in metres."""
_MAX_FINE_SEARCH_AREA_M2 = 16e6
"""The route search takes 50 m steps in an area up to this size, and 100 m steps in a larger one."""
_QUARTER_HOUR_S = 900
_MAX_TIMES_TRIED = 200
_MAX_FOLDERS_UP = 3
"""A file's path is written as absolute if its relative form needs more `..` parts than this."""


@click.command("new")
@click.argument("map_file", metavar="MAP")
@click.argument("skies", nargs=-1, required=True, metavar="SKY...")
@click.option("-o", "--output", default="city.yaml", metavar="FILE", help="Default: city.yaml.")
@click.option(
    "--guidance",
    type=click.Choice(GUIDANCES, case_sensitive=False),
    default="path",
    show_default=True,
    help="timed: this project's controller tracks a position at each time. path: it follows a"
    " ground track with no fixed schedule. autopilot: the autopilot flies waypoints.",
)
@click.option("--params", metavar="FILE", help="The aircraft's ArduPlane or PX4 parameters.")
@click.option("--metar", metavar="TEXT", help="A weather report, or its wind: 27012G20KT.")
@click.option(
    "--time",
    metavar="UTC",
    help="Time of the flight. Default: a time at which the SKY files are valid.",
)
@click.option(
    "--altitude",
    metavar="METRES",
    help="Altitude of the flight. Default: try several, and take the lowest that has a route.",
)
@click.option("--lat", metavar="DEG", help="With --lon, the origin. Default: the map's centre.")
@click.option("--lon", metavar="DEG", help="East positive.")
@click.option("--obstacles", multiple=True, metavar="FILE", help="Another map, to merge with MAP.")
@click.option(
    "--terrain", multiple=True, metavar="FILE", help="An elevation model, or one tile of it."
)
@map_options
@click.option("--force", is_flag=True, help="Replace the scenario file if it exists.")
def command(
    map_file: str,
    skies: Sequence[str],
    output: str,
    guidance: str,
    params: str | None,
    metar: str | None,
    time: str | None,
    altitude: str | None,
    lat: str | None,
    lon: str | None,
    obstacles: Sequence[str],
    terrain: Sequence[str],
    force: bool,
    **map_values: str | None,
) -> None:
    """Write a commented scenario file that can be planned without any editing.

    MAP is any file that `zono-planner map` reads. SKY is an almanac or a RINEX navigation file. The
    start and the goal are found by planning between places that are clear of obstacles. If no route
    is found, the scenario is still written, and the exit status is 1.
    """
    maps = [map_file, *obstacles]
    check_output(output, [*maps, *skies, *terrain, params])
    if os.path.isfile(output) and os.path.getsize(output) and not force:
        raise InputError(f"{printable(output)}: exists. Choose another with -o, or pass --force")
    given_map_values = {name: value for name, value in map_values.items() if value is not None}
    map_settings = section_from(MapSettings, given_map_values, "map")
    with prefixing_errors("--"):  # Turns the error "lat must be" into "--lat must be".
        origin = section_from(Origin, {"lat": lat, "lon": lon}, "") if lat or lon else None
        altitudes = [settings_from({"altitude": altitude}).altitude] if altitude else ALTITUDES
    with prefixing_errors("--time: "):
        when = parse_utc(time) if time else None
    with prefixing_errors("--params: "):
        vehicle_values = {} if params is None else read_vehicle_values(params, Limits())
    surface_wind = None if metar is None else _surface_wind(metar)
    with _without_warnings():  # The same warnings are logged later, when the draft is loaded.
        reading = read_map(maps, map_settings, origin, Limits())
        if not reading.is_georeferenced:
            raise InputError(f"{printable(map_file)}: is not georeferenced. Give --lat and --lon")
        when = when or _default_flight_time(skies, reading.city.frame)
    west, south, east, north = area = _area(reading, is_origin_given=origin is not None)
    search_step_m = 50 if (east - west) * (north - south) <= _MAX_FINE_SEARCH_AREA_M2 else 100
    draft = Draft(
        origin=reading.city.frame.origin,
        area=area,
        time=when,
        map_files=_absolute(maps),
        orbit_files=_absolute(skies),
        terrain_files=_absolute(terrain),
        guidance=guidance,
        map_values={name: getattr(map_settings, name) for name in given_map_values},
        unknown_height_count=reading.unknown_height_count,
        graph_spacing=search_step_m,
        altitude=altitudes[0],
        vehicle_values=vehicle_values,
        surface_wind=surface_wind,
    )
    draft, flight_or_refusal = _with_trial_flight(draft, altitudes)
    write_atomically(output, scenario_text(_with_relative_paths(draft, output)))
    _report(draft, flight_or_refusal, output)


def _surface_wind(metar: str) -> SurfaceWind:
    with prefixing_errors("--metar: "):
        wind = parse_metar(metar)
    if wind.other_groups:  # Winds in the report's trend forecast or remarks.
        others = ", ".join(wind.other_groups)
        logger.warning("--metar: only the measured wind is used, and not %s", others)
    return wind


def _absolute(paths: Sequence[str]) -> list[str]:
    """Return absolute paths. Raise `InputError` for one that a scenario file cannot represent."""
    absolute = [os.path.abspath(path) for path in paths]
    for path in absolute:  # Check that each path, once written as text, still finds its file.
        if os.path.exists(path) and find_file(Path(), path_as_text(path)) != Path(path):
            raise InputError(f"{printable(path)}: its name is not UTF-8. Rename it")
    return absolute


def _with_trial_flight(
    draft: Draft, altitudes: Sequence[float]
) -> tuple[Draft, Flight | Refusal | None]:
    """Try the altitudes in order, until some start and goal give a flight.

    Return the draft with that altitude, start and goal, and the flight. If all fail, return the
    first refusal in place of the flight, or None if obstacles leave no start and goal to try.
    """
    scenario = _load(draft)

    def at_altitude(altitude: float) -> Scenario:
        settings = replace(scenario.settings, altitude=altitude)
        if draft.surface_wind:
            settings = replace(settings, wind=wind_at_height(draft.surface_wind, altitude).settings)
        return replace(scenario, settings=settings)

    with progress_bar("Finding a flight") as progress:
        trial = suggest_flight([at_altitude(altitude) for altitude in altitudes], progress)
    if trial is None:
        return draft, None
    return replace(draft, altitude=trial.altitude, aircraft=trial.aircraft), trial.answer


@contextmanager
def _without_warnings() -> Iterator[None]:
    previous_level = logging.root.manager.disable
    logging.disable(logging.WARNING)
    try:
        yield
    finally:
        logging.disable(previous_level)


def _default_flight_time(skies: Sequence[str], frame: LocalFrame) -> datetime:
    """Return a time of flight that the sky files cover.

    For a recent almanac this is the next full hour, and for an old almanac the hour of its epoch.
    For ephemerides it is the start of the quarter of an hour with the most satellites in view.
    """
    now = datetime.now(UTC)
    # An almanac's week number rolls over every 1024 weeks. The reader takes the date that is within
    # 512 weeks of `reference_time`, so the almanac's date is at most 4 weeks after `now`.
    reference_time = now + timedelta(weeks=4) - timedelta(weeks=512)
    sky = read_sky_at_any_time(skies, reference_time, Limits())
    first_s, last_s = sky.span
    if sky.is_almanac:
        # Fresh means that at least a day remains before the almanac counts as stale.
        is_fresh = abs(gps_seconds(now) - last_s) < STALE_ALMANAC_S - 86_400
        time = now + timedelta(hours=1) if is_fresh else utc_time(last_s)
        return time.replace(minute=0, second=0, microsecond=0)

    def satellites_in_view(time: datetime) -> int:
        start_and_end_s = gps_seconds(time), gps_seconds(time) + _QUARTER_HOUR_S
        mask = GnssSettings().elevation_mask_deg
        return min(len(sightings(sky, frame, time_s, mask)) for time_s in start_and_end_s)

    count = min(int((last_s - first_s) / _QUARTER_HOUR_S) + 1, _MAX_TIMES_TRIED)
    candidates_s = [*np.linspace(first_s, last_s, count), last_s]
    return max(map(_nearest_quarter_hour, candidates_s), key=satellites_in_view)


def _nearest_quarter_hour(gps_time_s: float) -> datetime:
    quarters = round(utc_time(gps_time_s).timestamp() / _QUARTER_HOUR_S)
    return datetime.fromtimestamp(quarters * _QUARTER_HOUR_S, UTC)


def _area(reading: MapReading, is_origin_given: bool) -> Area:
    """Return the map's area, with each side limited to between `_MIN_SIDE` and `_MAX_SIDE`.

    A large map is cropped round the user's origin if there is one, or else round its centre.
    """
    low, high = np.reshape(reading.city.bounds or (0.0, 0.0, 0.0, 0.0), (2, 2))
    centre = np.clip(0.0, low, high) if is_origin_given else (low + high) / 2
    is_too_large = high - low > _MAX_SIDE
    low = np.where(is_too_large, np.maximum(low, centre - _MAX_SIDE / 2), low)
    high = np.where(is_too_large, np.minimum(high, centre + _MAX_SIDE / 2), high)
    padding = np.maximum(_MIN_SIDE - (high - low), 0) / 2
    west, south = np.round(low - padding) + 0.0  # Adding 0.0 turns −0.0 into 0.0.
    east, north = np.round(high + padding) + 0.0
    return west, south, east, north


def _load(draft: Draft) -> Scenario:
    """Write the draft to a temporary file, and load that as `zono-planner plan` would."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "new.yaml")
        path.write_text(scenario_text(draft), "utf-8")
        try:
            return load_scenario(path)
        except InputError as error:  # Drop the temporary file's name and line number.
            cause = re.sub(rf"^{re.escape(str(path))}: (line \d+: )?", "", str(error))
            raise InputError(cause) from error


def _with_relative_paths(draft: Draft, output: str) -> Draft:
    """Return the draft with the paths that are near the scenario made relative to it."""
    folder = os.path.realpath(Path(output).absolute().parent)

    def shortened(path: str) -> str:
        real = Path(os.path.realpath(Path(path).parent), Path(path).name)
        relative = os.path.relpath(real, folder)
        has_common_folder = os.path.commonpath([real, folder]) != os.sep
        if not has_common_folder or Path(relative).parts.count("..") > _MAX_FOLDERS_UP:
            return path
        return f"./{relative}" if relative.startswith("~") else relative

    return replace(
        draft,
        map_files=list(map(shortened, draft.map_files)),
        orbit_files=list(map(shortened, draft.orbit_files)),
        terrain_files=list(map(shortened, draft.terrain_files)),
    )


def _report(draft: Draft, flight_or_refusal: Flight | Refusal | None, output: str) -> None:
    """Print the result, and exit with status 1 if there is no flight."""
    west, south, east, north = draft.area
    click.echo(
        f"Wrote {printable(output)}: {east - west:.0f} by {north - south:.0f} m, on"
        f" {utc_text(draft.time)}"
    )
    if isinstance(flight_or_refusal, Flight):
        flight = flight_or_refusal
        click.echo(f"  {flight.name} has a route: {flight.length:.0f} m at {draft.altitude:g} m")
        click.echo(f"Next: zono-planner plan {printable(shlex.quote(output))} --plot plan.png")
        return
    refusal = flight_or_refusal
    cause = (
        printable(refusal.message) if refusal else "found no clear start and goal far enough apart"
    )
    click.echo(f"  No route was found at {draft.altitude:g} m: {cause}")
    is_due_to_wind = refusal is not None and refusal.cause in WIND_CAUSES
    if (
        draft.unknown_height_count
        and "default_height" not in draft.map_values
        and not is_due_to_wind
    ):
        click.echo(f"  {draft.unknown_height_count} buildings have no height: see --default-height")
    click.get_current_context().exit(1)

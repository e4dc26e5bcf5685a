"""From a survey to the city, with an account of all that was guessed, mended and skipped."""

import logging
from dataclasses import dataclass

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.errors import InputError
from zono_planner.formats.maps.degrees import to_degrees
from zono_planner.formats.maps.notes import Note, Tally, warn_of
from zono_planner.formats.maps.placing import centre_of, find_strays, to_local
from zono_planner.formats.maps.repair import polygons_of, repair
from zono_planner.formats.maps.survey import Survey
from zono_planner.settings.sections import FARTHEST, Area, Origin
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame

logger = logging.getLogger(__name__)

_TALLEST_REAL = 1100.0
_CEILING = 10_000.0
"""The highest altitude that can be set, so a building cut to it is still an obstacle."""


@dataclass(frozen=True, eq=False)
class MapReading:
    """A city and how it was read. The counts are of features, not of their polygons."""

    city: City
    format: str
    is_placed: bool
    """False if neither the map nor the caller gave an origin: the frame is then at 0° N, 0° E."""
    buildings: int
    """Features with a footprint, building parts included and no-fly zones not."""
    parts: int
    no_fly_zones: int
    without_height: int
    """Buildings that state neither a height nor a number of storeys."""
    tallest: float | None
    """The greatest stated height in metres or, where none is stated, the greatest from storeys."""
    notes: dict[Note, Tally]


def assemble(survey: Survey, origin: Origin | None) -> MapReading:
    """Place the survey in the frame at `origin`, or at its own centre, and log the warnings."""
    origin = origin or survey.origin
    own_bounds = survey.bounds if survey.origin in (None, origin) else None
    polygons, owners = survey.polygons()
    is_stray = np.zeros(len(polygons), dtype=bool)
    if len(polygons) and not survey.is_local:
        origin, polygons, owners, is_stray = _placed(polygons, owners, origin, survey)
    footprints, source = _valid(polygons, owners, survey)
    owners, is_stray = owners[source], is_stray[source]
    known = np.array([_known_top(survey, i) for i in range(len(survey.tags))], dtype=float)
    heights, forbidden = _filled_heights(known, survey)
    frame = LocalFrame(origin or Origin(0.0, 0.0))
    bounds = own_bounds or _bounds(footprints[~is_stray])
    zones = sum(tags.is_zone for tags in survey.tags)
    stated = np.array([tags.guess is not Note.FROM_LEVELS for tags in survey.tags], dtype=bool)
    reading = MapReading(
        city=City(frame, footprints, heights[owners], forbidden[owners], bounds),
        format=survey.format,
        is_placed=origin is not None,
        buildings=len(survey.tags) - zones,
        parts=sum(tags.is_part for tags in survey.tags),
        no_fly_zones=zones,
        without_height=int(np.isnan(known).sum()),
        tallest=_greatest(known[stated]) or _greatest(known),
        notes={note: survey.notes[note] for note in Note if note in survey.notes},
    )
    _warn(reading, survey)
    return reading


def _placed(
    polygons: Geometries, owners: Indices, origin: Origin | None, survey: Survey
) -> tuple[Origin, Geometries, Indices, Mask]:
    """Return the origin, and the polygons in its frame with their owners and which are strays."""
    is_building = np.array([not tags.is_zone for tags in survey.tags])[owners]
    degrees = to_degrees(polygons, owners, is_building, survey)
    is_stray = find_strays(degrees, is_building)
    centre = centre_of(degrees[~is_stray])
    origin = origin or centre
    local, source = to_local(degrees, LocalFrame(origin))
    if not len(source):
        raise _far_from_origin(survey, centre, origin)
    if is_stray[source].all():  # The origin is in another town of the same file.
        is_stray[source] = find_strays(degrees[source], is_building[source])
    _note_each(survey, Note.OUT_OF_REACH, np.setdiff1d(owners, owners[source]))
    owners, is_stray = owners[source], is_stray[source]
    _note_each(survey, Note.STRAY, owners[is_stray])
    return origin, local, owners, is_stray


def _far_from_origin(survey: Survey, centre: Origin, origin: Origin) -> InputError:
    return InputError(
        f"{survey.source}: lies at lat {centre.lat:.5f}, lon {centre.lon:.5f}, far from the"
        f" origin at lat {origin.lat:.5f}, lon {origin.lon:.5f}. Check the origin and map.crs"
    )


def _note_each(survey: Survey, note: Note, features: Indices) -> None:
    for feature in np.unique(features):
        survey.notes[note].add(survey.places[feature])


def _valid(polygons: Geometries, owners: Indices, survey: Survey) -> tuple[Geometries, Indices]:
    broken = np.flatnonzero(~shapely.is_valid(polygons))
    _note_each(survey, Note.INVALID, owners[broken])
    for i in broken:
        polygons[i] = repair(polygons[i])
    return polygons_of(polygons)


def _known_top(survey: Survey, feature: int) -> float:
    """Return the top of a feature in metres: 0 for a no-fly zone, and NaN if it is unknown."""
    tags, place = survey.tags[feature], survey.places[feature]
    if tags.is_zone:
        return 0.0
    if tags.unusable:
        survey.notes[Note.UNUSABLE_HEIGHT].add(f"{place} ({tags.unusable[0]!r:.30})")
    if (top := tags.height) is None:
        return np.nan
    if tags.guess:
        survey.notes[tags.guess].add(place)
    if top < tags.base:
        survey.notes[Note.BELOW_ITS_BASE].add(place)
        top += tags.base
    if top > _TALLEST_REAL:
        survey.notes[Note.TOO_TALL].add(f"{place} ({top:.5g} m)")
    return min(top, _CEILING)


def _greatest(heights: Array) -> float | None:
    return float(np.nanmax(heights, initial=0.0)) or None


def _filled_heights(known: Array, survey: Survey) -> tuple[Array, Mask]:
    """Return the height of every feature, and which are obstacles at any altitude."""
    unknown = np.isnan(known)
    bases = np.array([each.base for each in survey.tags], dtype=float)
    forbidden = np.array([each.no_fly for each in survey.tags], dtype=bool)
    if (default := survey.settings.default_height) is not None:
        note, guess = Note.DEFAULT_HEIGHT, bases + default
    else:
        storey = survey.settings.level_height
        note, guess = Note.UNKNOWN_HEIGHT, np.maximum(bases, _greatest(known) or storey)
        forbidden |= unknown
    _note_each(survey, note, np.flatnonzero(unknown))
    return np.where(unknown, np.minimum(guess, _CEILING), known), forbidden


def _bounds(footprints: Geometries) -> Area | None:
    if not len(footprints):
        return None
    west, south, east, north = np.clip(shapely.total_bounds(footprints), -FARTHEST, FARTHEST)
    has_room = west < east and south < north
    return (float(west), float(south), float(east), float(north)) if has_room else None


def _warn(reading: MapReading, survey: Survey) -> None:
    warn_of(reading.notes, survey.source)
    if survey.is_local:
        return
    if not survey.tags:
        logger.warning("%s: holds no buildings", survey.source)
    elif reading.buildings and reading.tallest is None:
        key = survey.settings.height_property
        among = f" (the first has {survey.first_keys!r:.200})" if survey.first_keys else ""
        logger.warning(
            "%s: no building has a usable %r%s. Check map.height_property",
            survey.source,
            key,
            among,
        )

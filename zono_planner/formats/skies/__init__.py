"""Reads a `Sky`, the orbits of the GNSS satellites, from almanacs or RINEX navigation files.

The format is detected from the content. `time_of_use` is roughly when the orbits will be used.
A record is one satellite's orbit for one reference time. `source` names a file in messages, and
`limits` caps the size of the input.
"""

import logging
from collections.abc import Iterator
from datetime import datetime

import numpy as np

from zono_planner.errors import InputError
from zono_planner.formats.skies.almanac import is_sem, is_yuma, parse_sem, parse_yuma
from zono_planner.formats.skies.concatenated import split_files
from zono_planner.formats.skies.fields import GnssFileRecords
from zono_planner.formats.skies.navigation import parse_navigation
from zono_planner.formats.skies.rinex import is_rinex
from zono_planner.formats.text import Paths, check_size, path_list, printable, read_text
from zono_planner.formats.unsupported import unrecognised_format_error
from zono_planner.gnss.screening import STALE_ALMANAC_S, screen
from zono_planner.gnss.sky import Klobuchar, Sky
from zono_planner.settings.sections import Limits
from zono_planner.timescales import gps_seconds, utc_text, utc_time

_log = logging.getLogger(__name__)
_MAX_LISTED = 8
"""The most satellites or lines that one warning lists."""


def read_sky(paths: Paths, time_of_use: datetime, limits: Limits) -> Sky:
    """Read one file or several, plain or gzipped, and check that they cover `time_of_use`."""
    return _checked_for_time(
        read_sky_at_any_time(paths, time_of_use, limits), _source(paths), time_of_use
    )


def read_sky_at_any_time(paths: Paths, time_of_use: datetime, limits: Limits) -> Sky:
    """Read one file or several, whether or not they cover `time_of_use`."""
    # With `allow_truncated`, a compressed file that is cut off gives its text so far, and not an
    # error.
    texts = [
        (read_text(path, limits, allow_truncated=True), printable(path))
        for path in path_list(paths)
    ]
    return _parse_and_merge(texts, _source(paths), gps_seconds(time_of_use))


def read_orbit_files_as_text(paths: Paths, limits: Limits) -> str:
    """Return the files joined into one text, for `parse_sky`."""
    return "\n".join(read_text(path, limits, allow_truncated=True) for path in path_list(paths))


def parse_sky(text: str, source: str, time_of_use: datetime, limits: Limits) -> Sky:
    """Parse orbits, and check them against `time_of_use`.

    An almanac from a distant date gives a warning. Ephemerides that do not cover the time are
    an error.
    """
    return _checked_for_time(
        parse_sky_at_any_time(text, source, time_of_use, limits), source, time_of_use
    )


def parse_sky_at_any_time(text: str, source: str, time_of_use: datetime, limits: Limits) -> Sky:
    """Parse orbits of any age. `time_of_use` is still needed for an almanac's 10-bit week."""
    check_size(len(text), source, limits)
    return _parse_and_merge([(text, source)], source, gps_seconds(time_of_use))


def span_text(sky: Sky) -> str:
    """Return the times of the first and last record, for a message."""
    return " to ".join(utc_text(utc_time(round(time))) for time in sky.span)


def _source(paths: Paths) -> str:
    return ", ".join(map(printable, path_list(paths)))


def _checked_for_time(sky: Sky, source: str, time_of_use: datetime) -> Sky:
    """Return the sky, after checking that its orbits are valid at `time_of_use`."""
    # The seconds since each satellite's reference time, or NaN if it has no valid record.
    ages = sky.ages(gps_seconds(time_of_use))
    if np.isnan(ages).all():
        raise InputError(
            f"{source}: has no healthy ephemeris for {utc_text(time_of_use)};"
            f" it covers {span_text(sky)}"
        )
    age = np.nanmedian(ages)
    if abs(age) > STALE_ALMANAC_S:
        _log.warning(
            "%s: the almanac is %.0f days %s than %s; satellites may have moved or been replaced",
            *(source, abs(age) / 86_400, "older" if age > 0 else "newer", utc_text(time_of_use)),
        )
    return sky


def _parse_and_merge(texts: list[tuple[str, str]], source: str, gps_time_s: float) -> Sky:
    """Return one sky from pairs of a text and its file name. `gps_time_s` is the time of use."""
    parsed_files = [
        records
        for text, name in texts
        for records in _parse_concatenated_files(text, name, gps_time_s)
    ]
    files_with_orbits = [
        records for records in parsed_files if records.orbits or records.fnav_orbits
    ]
    is_almanac = any(records.is_almanac for records in files_with_orbits)
    has_ephemerides = any(not records.is_almanac for records in files_with_orbits)
    if is_almanac and has_ephemerides:
        raise InputError(
            f"{source}: mixes an almanac with navigation files. An almanac is kilometres"
            " less exact: give one kind or the other"
        )
    # If two records have the same time, the later in the list wins. So Galileo's F/NAV records go
    # first, and the I/NAV records that are sent on E1 override them.
    orbits = [orbit for records in parsed_files for orbit in records.fnav_orbits]
    orbits += [orbit for records in parsed_files for orbit in records.orbits]
    # Only almanac records are screened by their age, so only they need the time.
    # `rejected` maps each reason for rejecting a record to the names of the satellites affected.
    trusted, rejected = screen(orbits, gps_time_s if is_almanac else None)
    sky = Sky(trusted, is_almanac=is_almanac, ionosphere=_ionosphere(parsed_files, gps_time_s))
    parse_errors = [error for records in parsed_files for error in records.unreadable]
    has_satellites = bool(sky.names)
    if parse_errors and not has_satellites:
        raise InputError(parse_errors[0])
    for records in parsed_files:
        _warn_of_unused_records(records)
    for cause, names in rejected.items():
        listed = _first_few(sorted(set(names)), " ")
        _log.warning("%s: records left out: %d %s (%s)", source, len(names), cause, listed)
    if not has_satellites:
        raise InputError(f"{source}: holds no healthy GPS, Galileo, BeiDou or QZSS satellite")
    return sky


def _parse_concatenated_files(
    text: str, source: str, gps_time_s: float
) -> Iterator[GnssFileRecords]:
    lines = text.replace("\ufeff", "").replace("\r\n", "\n").replace("\r", "\n").split("\n")
    for first_line_number, file_lines in split_files(lines):
        if is_rinex(file_lines):
            yield parse_navigation(file_lines, source, first_line_number)
        elif is_sem(file_lines):
            yield parse_sem(file_lines, source, gps_time_s, first_line_number)
        elif is_yuma(file_lines):
            yield parse_yuma(file_lines, source, gps_time_s, first_line_number)
        else:
            # The message reads "<source>: is not <expected>".
            raise unrecognised_format_error(
                text, source, expected="a YUMA or SEM almanac, nor a RINEX navigation file"
            )


def _ionosphere(parsed_files: list[GnssFileRecords], gps_time_s: float) -> Klobuchar | None:
    """Return the ionosphere model that was broadcast nearest to `gps_time_s`."""
    models = [model for records in parsed_files for model in records.ionospheres]
    if not models:
        return None

    def seconds_outside_broadcast_period(model: tuple[tuple[float, float], Klobuchar]) -> float:
        (first_sent, last_sent), _ = model
        return abs(np.clip(gps_time_s, first_sent, last_sent) - gps_time_s)

    _, coefficients = min(models, key=seconds_outside_broadcast_period)
    return coefficients


def _warn_of_unused_records(records: GnssFileRecords) -> None:
    source = records.source
    if records.truncated_at_line:
        _log.warning(
            "%s: line %d: cut off; the records before it are used",
            source,
            records.truncated_at_line,
        )
    if records.skipped:
        counts = ", ".join(f"{count} {kind}" for kind, count in sorted(records.skipped.items()))
        _log.warning("%s: records skipped: %s", source, counts)
    if records.unreadable:
        errors = [error.removeprefix(f"{source}: ") for error in records.unreadable]
        listed = _first_few(errors, "; ")
        _log.warning(
            "%s: records left out: %d that cannot be read (%s)", source, len(errors), listed
        )


def _first_few(items: list[str], separator: str) -> str:
    more = [f"and {len(items) - _MAX_LISTED} more"] if len(items) > _MAX_LISTED else []
    return separator.join(items[:_MAX_LISTED] + more)

"""Reads a GNSS receiver's log: RINEX observations or u-blox messages, told apart by content.

A `Sky` holds the satellites' orbits and clocks, and the ionosphere model. An epoch's `stamp` is GPS
time in seconds, on the receiver's clock. `source` is a file's name as shown in messages.
"""

import logging
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from zono_planner.errors import InputError
from zono_planner.formats.receivers.observations import parse_observations
from zono_planner.formats.receivers.ubx import UNUSABLE_SIGNALS, UbxStream, is_ubx
from zono_planner.formats.skies import (
    parse_sky_at_any_time,
    read_orbit_files_as_text,
    read_sky_at_any_time,
    span_text,
)
from zono_planner.formats.text import decode, printable, read_bytes
from zono_planner.formats.unsupported import refuse_unsupported_format
from zono_planner.gnss.measurements import RawEpoch
from zono_planner.gnss.sky import Sky
from zono_planner.settings.sections import Limits
from zono_planner.timescales import utc_text, utc_time

_log = logging.getLogger(__name__)
_NMEA = re.compile(rb"^\$G[A-Z]{4},", re.MULTILINE)
"""The start of an NMEA sentence. An unconfigured u-blox receiver sends only NMEA, so an NMEA log
goes to the u-blox reader, whose error says which messages to enable."""


@dataclass(frozen=True, eq=False)
class ReceiverLog:
    """The epochs of a log, and the ephemeris for them."""

    epochs: list[RawEpoch]
    sky: Sky


def read_log(path: str, navigation: Sequence[str], limits: Limits) -> ReceiverLog:
    """Read a log, plain or compressed.

    `navigation` lists the paths of RINEX navigation files. They are optional if the log is from a
    u-blox receiver and holds ephemerides.
    """
    source = printable(path)
    epochs, logged_ephemeris = _read_epochs_and_ephemeris(path, limits)
    middle_time = utc_time(epochs[len(epochs) // 2].stamp)
    sky_files = [path, *navigation] if logged_ephemeris else navigation
    sky_source = ", ".join(map(printable, sky_files))
    # The `_at_any_time` readers do not check that the orbits cover the log: `_check_sky` does.
    # `middle_time` resolves the rollover of GPS week numbers, and selects the ionosphere model.
    if logged_ephemeris:
        text = f"{logged_ephemeris}{read_orbit_files_as_text(navigation, limits)}"
        sky = parse_sky_at_any_time(text, sky_source, middle_time, limits)
    elif navigation:
        sky = read_sky_at_any_time(navigation, middle_time, limits)
    else:
        raise InputError(f"{source}: holds no ephemeris. Give a RINEX navigation file too")
    _check_sky(sky, epochs, sky_source)
    return ReceiverLog(epochs, sky)


def read_tracked_satellites(path: str, min_cn0: float, limits: Limits) -> list[str]:
    """Return the satellites that reach `min_cn0` in at least 90% of a log's last 10 s of epochs."""
    epochs, _ephemeris = _read_epochs_and_ephemeris(path, limits)
    last_epochs = [epoch for epoch in epochs if abs(epochs[-1].stamp - epoch.stamp) < 10]
    epoch_counts = Counter(
        name
        for epoch in last_epochs
        for name, signal in epoch.measurements.items()
        if not signal.cn0 < min_cn0  # An unknown C/N0, which is NaN, passes.
    )
    return sorted(
        name for name, count in epoch_counts.items() if 10 * count >= 9 * len(last_epochs)
    )


def refuse_almanac(sky: Sky, source: str) -> None:
    """Raise `InputError` for an almanac, which is too coarse for real pseudoranges."""
    if sky.is_almanac:
        raise InputError(
            f"{source}: is an almanac, whose satellite positions are kilometres off."
            " Give a RINEX navigation file"
        )


def _read_epochs_and_ephemeris(path: str, limits: Limits) -> tuple[list[RawEpoch], str]:
    """Return a log's epochs, and the ephemeris in it as RINEX text."""
    data, source = read_bytes(path, limits, allow_truncated=True), printable(path)
    if is_ubx(data) or _NMEA.search(data, 0, 1000):
        return _parse_ubx(data, source)
    return parse_observations(decode(data, source), source), ""


def _parse_ubx(data: bytes, source: str) -> tuple[list[RawEpoch], str]:
    stream = UbxStream()
    epochs, counts = stream.feed(data), stream.counts
    if not counts["epochs"]:
        # This raises a clearer error if it recognises another format.
        refuse_unsupported_format(data, source)
        raise InputError(
            f"{source}: holds no raw measurement. The receiver must send UBX-RXM-RAWX and"
            " UBX-RXM-SFRBX, as an M8T or an F9P can"
        )
    # For each unusable signal, `counts[signal]` is the number of pseudoranges that were skipped.
    for signal in sorted(counts.keys() & set(UNUSABLE_SIGNALS.values())):
        _log.warning(
            "%s: %d ranges are skipped: their satellites are tracked only on %s",
            source,
            counts[signal],
            signal,
        )
    if not any(epoch.measurements for epoch in epochs):
        raise InputError(f"{source}: holds no pseudorange on L1 C/A, E1 or B1I with a known time")
    if counts["damaged"]:
        _log.warning("%s: %d damaged messages are skipped", source, counts["damaged"])
    if untimed := counts["untimed"]:
        _log.warning("%s: %d epochs are skipped: the receiver had no time yet", source, untimed)
    ephemeris_text = stream.ephemeris_collector.rinex_text() if stream.ephemeris_collector else ""
    return epochs, ephemeris_text


def _check_sky(sky: Sky, epochs: list[RawEpoch], source: str) -> None:
    """Refuse orbits that do not cover the log, and warn of missing orbits or ionosphere data."""
    refuse_almanac(sky, source)
    # `ages` gives NaN for each satellite that has no valid ephemeris at that time.
    if all(np.isnan(sky.ages(epoch.stamp)).all() for epoch in epochs):
        middle_time = utc_text(utc_time(round(epochs[len(epochs) // 2].stamp)))
        raise InputError(
            f"{source}: has no healthy ephemeris for the observations around {middle_time};"
            f" it covers {span_text(sky)}"
        )
    if unknown := {name for epoch in epochs for name in epoch.measurements} - set(sky.names):
        _log.warning("%s: has no healthy ephemeris for %s", source, " ".join(sorted(unknown)))
    if sky.ionosphere is None:
        _log.warning(
            "%s: has no GPS ionosphere model; Klobuchar's night-time delay is assumed", source
        )

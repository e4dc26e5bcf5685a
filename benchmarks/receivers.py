"""Real receivers' logs: fixes beside RTKLIB's, ranges against their bounds, and flights."""

import logging
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from dataclasses import replace
from functools import cache
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.real_errors import fly_in
from benchmarks.report import SHARED, real_scenarios, table
from zono_planner import Planner, load_scenario
from zono_planner.arrays import Array
from zono_planner.formats.maps import read_map
from zono_planner.formats.receivers import ReceiverLog, read_log
from zono_planner.formats.receivers.truth import read_truth
from zono_planner.formats.text import read_bytes
from zono_planner.gnss.track import Track
from zono_planner.onboard.locate import Location, locate
from zono_planner.receiver.calibration import fit_gnss_settings
from zono_planner.receiver.residuals import MapBiasModel, measure_residuals
from zono_planner.settings.convert import settings_from
from zono_planner.settings.sections import GnssSettings, Limits, Origin
from zono_planner.timescales import WEEK_S
from zono_planner.tube.certifier import Certifier
from zono_planner.world.frame import LocalFrame

LOGS, GNSS = SHARED / "data/logs", SHARED / "data/gnss"
U_BLOX = ("tst2019_m8t", "tst2021_m8t", "tst2021_f9p")
CITY = (*U_BLOX, "tst2021_novatel")
OPEN = ("open_esbjerg2020_am", "open_nagoya2024")
COLD_START = GNSS / "16dBatt_no_interference_coldstart.ubx.gz"
FIELD = settings_from({"preset": "field"})
_RTKLIB = (
    "pos1-ionoopt=brdc\npos1-tropopt=saas\npos1-navsys=57\npos1-posopt5=on\nout-timeform=tow\n"
)


@cache
def logged(name: str) -> tuple[ReceiverLog, Track]:
    """Return a log and its truth. The cold start has none: its antenna stood at its mean fix."""
    if name == "cold start":
        standing = Track(np.zeros(1), own_fixes().places.mean(axis=0, keepdims=True))
        return read_log(str(COLD_START), [], Limits()), standing
    obs, nav, truth = (str(LOGS / name / f) for f in ("obs.rnx.gz", "nav.rnx.gz", "truth.csv"))
    return read_log(obs, [nav], Limits()), read_truth(truth, Limits())


def _error(track: Track, moment: float, lat: float, lon: float) -> float:
    truth = track.at(moment)
    return float(np.hypot(*LocalFrame(truth[0]).from_lon_lat((lon, lat)))) if truth else np.nan


def _located(log: ReceiverLog, track: Track) -> list[str]:
    height, guess, rows = float(np.median(track.places[:, 2])), None, []
    for epoch in log.epochs:
        if isinstance(fix := locate(log.sky, epoch, height, GnssSettings(), guess), Location):
            guess = fix.place
            rows.append((_error(track, fix.time, guess.lat, guess.lon), fix.error_bound_m))
    errors, bounds = np.array(rows)[np.isfinite(rows).all(axis=1)].T
    return [*_summary(errors), f"{np.median(bounds):.0f}", f"{np.mean(errors > bounds):.2%}"]


def _summary(errors: Array) -> list[str]:
    sizes = np.median(errors), np.sqrt(np.mean(errors**2)), errors.max()
    return [str(len(errors)), " / ".join(f"{size:.2f}" for size in sizes)]


def _by_rtklib(name: str) -> list[str]:
    if not shutil.which("rnx2rtkp"):
        return ["not installed", ""]
    with tempfile.TemporaryDirectory() as folder:
        for kind in ("obs", "nav"):
            Path(folder, kind).write_bytes(read_bytes(LOGS / name / f"{kind}.rnx.gz", Limits()))
        Path(folder, "options").write_text(_RTKLIB)
        command = ["rnx2rtkp", "-k", "options", "-p", "0", "-m", "10", "obs", "nav"]
        output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    rows = np.loadtxt(output.stdout.splitlines(), comments="%", usecols=range(4))
    errors = np.array([_error(logged(name)[1], w * WEEK_S + s, *place) for w, s, *place in rows])
    return _summary(errors[np.isfinite(errors)])


def own_fixes() -> Track:
    """Return the u-blox receiver's own solutions in the cold-start log."""
    from pyubx2 import UBXReader

    data, start, rows = read_bytes(COLD_START, Limits()), 0, []
    while (start := data.find(b"\xb5\x62\x01\x07\x5c\x00", start + 1)) > 0:
        if (pvt := UBXReader.parse(data[start : start + 100])).fixType == 3:
            rows.append((2363 * WEEK_S + pvt.iTOW / 1000, pvt.lat, pvt.lon, pvt.height / 1000))
    return Track(np.array(rows)[:, 0], np.array(rows)[:, 1:])


def fixes() -> None:
    """Print `locate` beside RTKLIB's single-point solution with RAIM."""
    sizes = "Median / RMS / worst, m"
    header = ["Log", "Epochs", "Fixes", sizes, "Median bound, m", "Outside it", "RTKLIB", sizes]
    station = Origin(35.160875, 139.613837, 70.15)
    lon, lat, height = LocalFrame(station).to_geodetic(
        LocalFrame(station).from_ecef([-3976219.5082, 3382372.5671, 3652512.9849])
    )
    others = {
        "cold start": (logged("cold start")[0], own_fixes()),
        "station 0759": (
            read_log(str(GNSS / "07590920.05o"), [str(GNSS / "07590920.05n")], Limits()),
            Track(np.zeros(1), np.array([[lat, lon, height]])),
        ),
    }
    logs = {name: logged(name) for name in CITY + OPEN} | others
    table(
        header,
        (
            [name, len(pair[0].epochs), *_located(*pair)]
            + (["", ""] if name in others else _by_rtklib(name))
            for name, pair in logs.items()
        ),
    )


def _bounds_row(name: str) -> list[object]:
    log, track = logged(name)
    bounds = None
    if name in CITY:
        city = read_map(LOGS / name / "buildings.geojson", FIELD.map, None, Limits()).city
        bounds = MapBiasModel(city, log, FIELD, None)
    rows = measure_residuals(log, track, FIELD.gnss, bounds)
    used, planned = len(rows.used_by_filter(FIELD.gnss.min_cn0)), (rows.bias_bounds >= 0).sum()
    keys = fit_gnss_settings(rows, FIELD.gnss)
    shown = (
        "min_cn0",
        "pseudorange_variance",
        "slow_error",
        "range_rate_variance",
        "reflected_rate_variance",
    )
    return [
        *(name, len(np.unique(rows.times)), used, f"{rows.fraction_within_bounds(FIELD.gnss):.2%}"),
        *(f"{1 - used / planned:.0%}", f"{rows.fraction_within_bounds(GnssSettings()):.2%}"),
        " / ".join(f"{keys[key]:g}" if key in keys else "–" for key in shown),
    ]


def bounds() -> None:
    """Print what `calibrate` finds in each log."""
    header = ["Log", "Epochs", "Used ranges", "Within b + 3σ", "Missing", "Within, under `paper`"]
    table([*header, "Fitted keys"], map(_bounds_row, (*U_BLOX, *OPEN, "cold start")))


def _flight_rows(count: int) -> Iterator[list[object]]:
    for name in (*OPEN, "cold start"):
        log, track = logged(name)
        errors = measure_residuals(log, track, GnssSettings(elevation_mask_deg=9))
        cases = [("field", {}, count), ("paper", {}, count // 5)]
        if name not in OPEN:
            fitted = fit_gnss_settings(measure_residuals(log, track, FIELD.gnss), FIELD.gnss)
            raised = {key: fitted[key] for key in ("pseudorange_variance", "slow_error")}
            cases = [("field", gnss, count // 5) for gnss in ({}, raised)]
        for (preset, gnss, number), systems in product(cases, ("G", "GECJ")):
            keys = {"preset": preset, "gnss": {**gnss, "systems": systems}}
            flown = fly_in(log.sky, Origin(*track.places[0].tolist()), errors, keys, number)
            shares, alarmed, lacked, widths = np.array(flown).T
            planned = f"{len(flown)} of {number}"
            counts = planned, (shares > 1).sum(), f"{shares.max():.2f}", int(alarmed.sum())
            label = f"`{preset}`" + ", fitted" * bool(gnss)
            yield [name, label, systems, *counts, int(lacked.sum()), f"{np.median(widths):.1f}"]


def flights(count: int = 50) -> None:
    """Print how flights fare with the errors of each open-sky log."""
    header = ["Log", "Keys", "Systems", "Flights", "Exits", "Most of the tube used"]
    table([*header, "Alarms", "A satellite missing", "Tube width, m"], _flight_rows(count))


def nodes() -> None:
    """Print how the cold start fares through `receiver_node` and `ekf_node`."""
    from benchmarks.replayed import replayed  # It needs rclpy.

    own = own_fixes()
    frame = LocalFrame(Origin(*own.places.mean(axis=0).tolist()))
    times, places = replayed(COLD_START, frame.origin)
    track = frame.from_lon_lat(own.places[:, 1::-1])
    theirs = np.column_stack([np.interp(times, own.times, axis) for axis in track.T])
    late = f"{times[0] - logged('cold start')[0].epochs[0].stamp:.0f}"
    row = [late, f"{np.diff(times).max():.1f}", *_summary(np.hypot(*(places - theirs).T))]
    table(["First estimate, s", "Longest gap, s", "Estimates", "Median / RMS / worst, m"], [row])


def _spare_row(source: str) -> list[object]:
    scenario, lengths, seconds, needed = load_scenario(source), [], [], []
    for spare in (0, 1):
        gnss = replace(scenario.settings.gnss, spare_satellites=spare)
        planner = Planner(replace(scenario, settings=replace(scenario.settings, gnss=gnss)))
        began = time.process_time()
        plan = planner.plan()
        seconds.append(f"{time.process_time() - began:.2f}")
        [flight], [names] = plan.flights, planner.needed_satellites(plan).values()
        lengths.append(f"{flight.length:.0f}")
        needed.append(f"{len(names)} of {len(flight.satellites)}")
    certifier, cases = Certifier(scenario), product(range(25, flight.steps, 25), flight.satellites)
    later = [certifier.repredict(flight, step, [lost]).status == "ok" for step, lost in cases]
    return [Path(source).stem, needed[0], *lengths, *seconds, f"{sum(later)} of {len(later)}"]


def spares() -> None:
    """Print what `gnss.spare_satellites` costs, and whether a loss in mid-flight is safe too."""
    header = ["Needed", "Route, m", "With a spare, m", "Search, s", "With a spare, s"]
    sources = ["paper", "paper-windy", *map(str, real_scenarios())]
    table(["Scenario", *header, "Later losses that are safe"], map(_spare_row, sources))


PARTS = {part.__name__: part for part in (fixes, bounds, flights, nodes, spares)}

if __name__ == "__main__":
    logging.disable(logging.WARNING)
    if not LOGS.is_dir():
        print("The receivers' logs in ../shared are absent.")
    for part in (sys.argv[1:] or PARTS) if LOGS.is_dir() else ():
        PARTS[part]()

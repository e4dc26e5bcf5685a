"""Plans flown through `Onboard` with the errors that a real receiver had under an open sky."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from zono_planner import Aircraft, Onboard, Planner, Pose, Signal
from zono_planner.arrays import Array
from zono_planner.gnss.sky import Sky
from zono_planner.plans.guidance import trimmed_state
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.receiver.residuals import Residuals
from zono_planner.settings.convert import settings_from
from zono_planner.settings.sections import Origin
from zono_planner.simulation.airframe import Airframe
from zono_planner.simulation.weather import gauss_markov_step
from zono_planner.timescales import gps_seconds, utc_time
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame

_LONGEST = 130.0
"""Seconds of a log that a flight may need."""


class Outcome(NamedTuple):
    """One flight."""

    share: float
    """The most of the tube that was used. Over 1 is an exit."""
    alarmed: bool
    """A satellite or a sensor was blamed. That one is missing is true, and no alarm."""
    lacked: bool
    width: float


def fly_in(
    sky: Sky, place: Origin, errors: Residuals, keys: dict[str, Any], flights: int
) -> list[Outcome]:
    """Fly 1 km with a right-angled turn, at times spread over the log and in every direction.

    A trip that is refused has no outcome.
    """
    rng, first = np.random.default_rng(0), errors.times[0]
    settings = settings_from({**keys, "area": [-900, -900, 900, 900]})
    settings = replace(settings, gnss=replace(settings.gnss, time=utc_time(round(first))))
    city = City(LocalFrame(place), np.empty(0, object), np.empty(0), np.empty(0, bool), None)
    scenario = Scenario(settings, city, sky.only_constellations(settings.gnss.systems))
    planner, outcomes = Planner(scenario), []
    for departure in np.linspace(1, errors.times[-1] - first - _LONGEST, flights).round():
        course = rng.uniform(-math.pi, math.pi)
        x, y = 500 * math.cos(course), 500 * math.sin(course)
        wanted = Aircraft("uas", Pose(-x, -y, course + math.pi / 2), Pose(x, y), float(departure))
        outcomes += [_fly(scenario, flight, errors, rng) for flight in planner.plan(wanted).flights]
    return outcomes


def _series(errors: Residuals, names: tuple[str, ...], times: Array) -> Array:
    """Return (T, S, 3) range error, rate error and C/N0, interpolated. NaN where not received."""
    series = np.full((len(times), len(names), 3), np.nan)
    for column, name in enumerate(names):
        if len(rows := errors.where(errors.satellites == name)):
            for kind, values in enumerate((rows.range_errors, rows.range_rate_errors, rows.cn0)):
                series[:, column, kind] = np.interp(times, rows.times, values)
    return series


def _fly(
    scenario: Scenario, flight: Flight, errors: Residuals, rng: np.random.Generator
) -> Outcome:
    """Fly with the forecast, the airspeed and the compass on their bounds, in drawn gusts."""
    settings, frame, names = scenario.settings, scenario.city.frame, flight.satellites
    model, wind, vehicle = settings.model, settings.wind, settings.vehicle
    epochs = round((flight.timeline(model.dt).latest[-1] - flight.departure) / model.dt)
    times = gps_seconds(scenario.time) + flight.departure + model.dt * np.arange(epochs + 2)
    sky = scenario.sky.positions(times)[:, [scenario.sky.names.index(name) for name in names]]
    series, onboard, truth = (
        _series(errors, names, times),
        Onboard(scenario, flight),
        Airframe(settings),
    )
    start = np.sqrt([*[model.initial_position_variance] * 2, model.initial_yaw_variance])
    noise = np.sqrt([*[model.position_variance] * 2, model.yaw_variance])
    truth.shift(*rng.normal(trimmed_state(flight, 0, model.dt)[:3], start))
    truth.speed_error = rng.choice([-1, 1]) * vehicle.speed_error
    turned, angle = rng.choice([-1, 1]) * np.radians(vehicle.compass_error_deg), rng.uniform(0, 7)
    mean, gust = wind.error * np.array([np.cos(angle), np.sin(angle)]), rng.normal(0, wind.gust, 2)
    mean += wind.forecast
    truth.set_wind(*(mean + gust))
    if flight.guidance == "path":
        truth.weathervane, truth.delay = rng.integers(2), vehicle.delay
    track, reports, progress = [], [], []
    for k in range(1, epochs + 1):
        if onboard.progress == flight.steps:
            break
        truth.fly(*onboard.command)
        truth.shift(*rng.normal(0, noise))
        gust = gauss_markov_step(gust, wind.gust, wind.gust_time / model.dt, rng)
        truth.set_wind(*(mean + gust))
        lines = sky[k] - frame.to_ecef([truth.east, truth.north, settings.altitude])
        distances, moving = np.linalg.norm(lines, axis=1), (sky[k + 1] - sky[k]) / model.dt
        velocity = (
            np.array([truth.ground_velocity_east(), truth.ground_velocity_north(), 0.0])
            @ frame.rotation
        )
        rates = (lines * (moving - velocity)).sum(axis=1) / distances
        measured = distances + series[k, :, 0], rates + series[k, :, 1], series[k, :, 2]
        signals = [Signal(*row) for row in zip(names, sky[k], moving, *measured, strict=True)]
        onboard.step(signals, rng.normal(truth.yaw + turned, model.compass_variance**0.5))
        track.append((truth.east, truth.north))
        reports.append(onboard.integrity)
        progress.append(onboard.progress)
    # Between two stations, the polygon is a blend of theirs, which lies within their hull.
    rows = np.minimum(np.array(progress, dtype=int), flight.steps - 1)
    after = (np.array(progress) - rows)[:, None, None]
    polygons = (1 - after) * flight.tube[rows] + after * flight.tube[rows + 1]
    centres = polygons.mean(axis=1, keepdims=True)
    corners, off = polygons - centres, np.array(track)[:, None] - centres
    normals = (np.roll(corners, -1, axis=1) - corners)[..., ::-1] * (1, -1)
    reach = (normals * corners).sum(axis=2)
    shares = (normals * off).sum(axis=2) / np.where(reach == 0, np.inf, reach)
    return Outcome(
        float(shares.max()),
        any(not replace(item, missing=()).ok for item in reports),
        any(item.missing for item in reports),
        2 * float(np.median(np.linalg.norm(corners, axis=2).max(axis=1))),
    )

"""A plain-text summary of a plan, for the person who approves the flight.

Each aircraft has a planned flight, or a refusal, which says why no flight could be planned. A
flight's tube is the region round the route that the aircraft may occupy. The risk is the
probability of leaving the tube. Under `guidance: autopilot` the autopilot steers, the tube is
called a corridor, and no risk is stated. `Scene.has_corridor` is then true.
"""

from datetime import timedelta

import numpy as np

from zono_planner.arrays import Array
from zono_planner.plans.measures import satellites_used, tube_widths
from zono_planner.plans.plan import Flight
from zono_planner.plots.scene import CORRIDOR_NOTE, Scene
from zono_planner.plots.tightest import tightest_place
from zono_planner.settings.sections import Settings

Rows = list[tuple[str, str]]
"""Headings, each with its text."""

_GUIDANCE_TEXTS = {
    "timed": "The aircraft tracks a planned position at each time, with this planner's filter and"
    " feedback law.",
    "path": "The aircraft follows the route with no fixed schedule, with this planner's filter and"
    " feedback law.",
    "autopilot": "The autopilot flies the exported waypoints, using its GNSS receiver's position.",
}


def overview_rows(scene: Scene) -> Rows:
    """Return rows on the origin, time, aircraft, wind, risk and point of least clearance."""
    settings, origin = scene.scenario.settings, scene.scenario.city.frame.origin
    vehicle = settings.vehicle
    rows = [
        (
            "Place",
            f"{_lat_lon_text(origin.lat, origin.lon)} is the origin of the positions and altitudes",
        ),
        ("Date", _period_text(scene)),
        (
            "Aircraft",
            f"{vehicle.speed:g} m/s airspeed, turns of {settings.turn_radius:g} m radius,"
            f" guidance: {settings.guidance}",
        ),
        ("Wind", _wind_text(settings)),
        ("Risk", CORRIDOR_NOTE if scene.has_corridor else _risk_text(settings)),
    ]
    if scene.flights:
        place = tightest_place(scene)
        east, north, altitude = place.position
        lon, lat = scene.scenario.city.frame.to_lon_lat([east, north])
        where = f"{_lat_lon_text(lat, lon)} ({east:.0f} m east, {north:.0f} m north)"
        heading = place.title  # Such as "The tightest place".
        rows.append((heading, f"{place.distance_text}, at {where} and {altitude:.0f} m altitude"))
    return rows


def aircraft_outcome_rows(scene: Scene) -> Rows:
    """Return each aircraft's name, with its flight's figures or its refusal."""
    return [
        (outcome.name, _flight_text(scene, outcome))
        if isinstance(outcome, Flight)
        else (outcome.name, f"No plan ({outcome.status}). {outcome.message}")
        for outcome in scene.flights_and_refusals
    ]


def assumption_rows(scene: Scene) -> Rows:
    """Return the assumptions under which the plan is safe, with the scenario's values."""
    city, settings = scene.scenario.city, scene.scenario.settings
    vehicle, gnss = settings.vehicle, settings.gnss
    ground = "The ground is that of the elevation model." if city.terrain else "The ground is flat."
    rows = [
        ("Guidance", _GUIDANCE_TEXTS[settings.guidance]),
        (
            "Time",
            "The flight keeps to the times above. At other times the satellites are elsewhere.",
        ),
        ("Wind", "The wind is horizontal, the same everywhere, and within the figures above."),
        (
            "Height",
            f"The autopilot holds the altitude within {vehicle.vertical_margin:g} m, and the"
            f" airframe fits in a radius of {vehicle.radius:g} m.",
        ),
        (
            "Map",
            f"Every obstacle is among the map's {len(city.footprints):,} shapes, in the right place"
            f" and tall enough. {ground}",
        ),
        (
            "Satellites",
            f"The receiver tracks those above {gnss.elevation_mask_deg:g}° that no building hides.",
        ),
    ]
    if not scene.has_corridor:
        rows.append(("Sensors", _sensors_text(settings)))
    rows.append(("Traffic", "No other aircraft is near, apart from those listed here."))
    return rows


def _lat_lon_text(lat: float, lon: float) -> str:
    return f"{abs(lat):.5f}° {'S' if lat < 0 else 'N'}, {abs(lon):.5f}° {'W' if lon < 0 else 'E'}"


def _clock_text(scene: Scene, seconds: float) -> str:
    return f"{scene.scenario.time + timedelta(seconds=round(seconds)):%H:%M:%S}"


def _interval_text(scene: Scene, interval: Array) -> str:
    earliest, latest = (_clock_text(scene, seconds) for seconds in interval)
    return f"at {earliest}" if earliest == latest else f"between {earliest} and {latest}"


def _period_text(scene: Scene) -> str:
    # A timeline holds the earliest and the latest time of each step, in seconds.
    timelines = [flight.timeline(scene.dt) for flight in scene.flights]
    first_s = min((timeline.earliest[0] for timeline in timelines), default=0.0)
    last_s = max((timeline.latest[-1] for timeline in timelines), default=0.0)
    start = scene.scenario.time + timedelta(seconds=round(first_s))
    end = f" to {_clock_text(scene, last_s)}" if timelines else ""
    return f"{start:%Y-%m-%d}, {start:%H:%M:%S}{end} UTC"


def _wind_text(settings: Settings) -> str:
    wind = settings.wind
    parts = [f"{wind.speed:g} m/s from {wind.from_deg % 360:g}°" if wind.speed else "Calm"]
    if wind.error:
        parts.append(f"forecast error up to {wind.error:g} m/s")
    if wind.gust:
        parts.append(f"gusts with a standard deviation of {wind.gust:g} m/s")
    if max_other_disturbance := settings.vehicle.wind_bound:
        parts.append(f"other disturbances up to {max_other_disturbance:g} m/s")
    return ", ".join(parts)


def _risk_text(settings: Settings) -> str:
    risk = settings.risk
    return (
        f"An aircraft leaves its tube with a probability of at most {risk.probability:g} per"
        f" {risk.per}, under the assumptions below. No authority has approved this."
    )


def _sensors_text(settings: Settings) -> str:
    vehicle, gnss = settings.vehicle, settings.gnss
    return (
        f"The compass is within {vehicle.compass_error_deg:g}° and the airspeed within"
        f" {vehicle.speed_error:g} m/s. A GNSS pseudorange is biased by at most one reflection"
        f" from a wall, plus {gnss.bias_floor:g} m. The slowly varying error of a"
        f" pseudorange has a standard deviation of {gnss.slow_error:g} m."
    )


def _flight_text(scene: Scene, flight: Flight) -> str:
    if not flight.steps:
        return "Already at its goal."
    intervals, widths = flight.timeline(scene.dt).intervals, tube_widths(flight)
    text = (
        f"{flight.length:,.0f} m. Departs {_interval_text(scene, intervals[0])}, and arrives"
        f" {_interval_text(scene, intervals[flight.arrival_step])} UTC. The {scene.tube_label} is"
        f" {np.median(widths):.1f} m wide at the median, and {widths.max():.1f} m at most."
    )
    if not scene.has_corridor:
        text += f" Fewest usable satellites: {satellites_used(flight).min()}."
    return text

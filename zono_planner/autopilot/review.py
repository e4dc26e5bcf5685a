"""Compares a logged flight with its plan: how near it came to the tube's edge, and the wind.

The tube is the region around the route that the plan predicts the aircraft will stay in. A
station is the index of a point of the planned route, which has one point for each time step. A
sample is a logged position, and its projection is the nearest point of the route. A pass is a
sequence of consecutive samples that follows the route. A log may hold several passes.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array, Indices
from zono_planner.autopilot.identification.recording import recording_of
from zono_planner.autopilot.identification.triangle import fit_wind
from zono_planner.errors import InputError
from zono_planner.formats.flight_logs.log import Channel, FlightLog
from zono_planner.plans.measures import courses, swept_tube
from zono_planner.plans.plan import Flight, Plan
from zono_planner.world.frame import LocalFrame

_THINNING_INTERVAL_S = 0.18
"""At most one logged position is kept in each interval of this length."""
_MAX_DISTANCE_FROM_ROUTE_M = 2000.0
"""A log that never comes this near the route is of another flight."""
_MAX_START_CROSSINGS = 12
"""The most crossings of the start line that are tried as the beginning of a pass. The start line
runs through the route's first point, at right angles to the route."""
_SEARCH_DISTANCE = 40.0
"""Metres of route that are searched before and after the expected position of the next sample."""
_SCORE_OFFSET_SCALE_M = 40.0
_HEIGHT_LAG_S = 10.0
"""An autopilot may reach each planned altitude this much early or late."""
_MIN_VERTICAL_MARGIN = 5.0
"""Metres of height error that are allowed even if the plan's vertical margin is smaller."""
_MAX_SAMPLE_INTERVAL_S = 3.0
"""A longer time between two samples counts as a gap in the log."""
_MIN_WIND_SAMPLES = 5
_RAY_LENGTH_M = 1e4
"""A ray of this length from the route reaches beyond the edge of any tube."""


class MeasuredWind(NamedTuple):
    """The wind along the route."""

    east: float
    north: float
    gust: float
    """The wind's standard deviation on each horizontal axis, in m/s. It is not a peak speed."""

    @property
    def speed(self) -> float:
        """In m/s."""
        return math.hypot(self.east, self.north)

    @property
    def from_deg(self) -> float:
        """Where it blew from, clockwise from north."""
        return math.degrees(math.atan2(-self.east, -self.north)) % 360


@dataclass(frozen=True, eq=False)
class Review:
    """The comparison of a planned flight with the N samples that were logged along its route."""

    flight: Flight
    times: Array
    track: Array
    """(N, 3) east, north and altitude."""
    stations: Indices
    """The station that each sample is abeam of, or has just passed."""
    tube_fractions: Array
    """The fraction of the tube's half-width that each sample uses: its distance from the route,
    divided by that of the tube's edge in the same direction. It is 0 on the route, and 1 at the
    edge."""
    height_errors: Array
    """Metres above the planned altitude."""
    height_excesses: Array
    """Metres by which each height is outside the allowed band, or negative inside it. The band is
    the range of the altitudes planned within `_HEIGHT_LAG_S`, widened by the vertical margin.
    """
    wind: MeasuredWind | None

    @property
    def exited_horizontally(self) -> bool:
        """Whether the aircraft exited the tube horizontally, on either side."""
        return not (self.tube_fractions <= 1).all()

    @property
    def exited_vertically(self) -> bool:
        """Whether any sample with a known height is above or below the tube."""
        return bool((self.height_excesses > 0).any())

    @property
    def route_covered(self) -> float:
        """The fraction of the route, up to the goal, that the samples span."""
        goal_station = self.flight.arrival_step
        first = min(self.stations[0], goal_station)
        # Add 2 stations: one because a sample is given the station behind it, and one because the
        # last sample may fall a step before the goal.
        last = min(self.stations[-1] + 2, goal_station)
        return float((last - first) / goal_station) if goal_station else 1.0

    @property
    def unlogged_s(self) -> float:
        """The total duration of the gaps in the log."""
        gaps = np.diff(self.times)
        return float(gaps[gaps > _MAX_SAMPLE_INTERVAL_S].sum())


def review(log: FlightLog, plan: Plan, flight: Flight, home_altitude: float | None) -> Review:
    """Find the flight in a log, and compare the two. Being early or late is ignored.

    The log's heights are relative to the autopilot's home. `home_altitude` is the height of home
    above the ground at the plan's origin. If it is None and the plan has terrain, the log's
    altitudes above sea level are used. If it is None and there is no terrain, it is taken as 0.
    """
    times, whole_track = _track(log, plan, home_altitude)
    samples, stations, projections = _best_pass(whole_track[:, :2], flight)
    track = whole_track[samples]
    lag_steps = math.ceil(_HEIGHT_LAG_S / plan.dt)
    padded = np.pad(flight.altitudes, lag_steps, mode="edge")
    nearby_altitudes = np.lib.stride_tricks.sliding_window_view(padded, 2 * lag_steps + 1)[stations]
    margin = max(flight.settings.get("vehicle.vertical_margin", 0.0), _MIN_VERTICAL_MARGIN)
    excesses = np.maximum(
        nearby_altitudes.min(axis=1) - track[:, 2], track[:, 2] - nearby_altitudes.max(axis=1)
    )
    return Review(
        flight=flight,
        times=times[samples],
        track=track,
        stations=stations,
        tube_fractions=_fractions_of_tube_width(flight, track[:, :2], stations, projections),
        height_errors=track[:, 2] - flight.altitudes[stations],
        height_excesses=excesses - margin,
        wind=_measured_wind(log, *times[samples][[0, -1]]),
    )


def _track(log: FlightLog, plan: Plan, home_altitude: float | None) -> tuple[Array, Array]:
    """Return the times of a log's positions, and (N, 3) east, north and altitude."""
    # The caller puts the log's file name before each error message of this module.
    times, latitudes = log.rows(Channel.LATITUDE_DEG).T
    longitudes = log.latest(Channel.LONGITUDE_DEG, times)
    is_known = (abs(latitudes) <= 90) & (abs(longitudes) <= 180)
    # Until it has a fix, an autopilot reports positions near latitude 0 and longitude 0.
    is_known &= np.hypot(latitudes, longitudes) > 0.1
    rows = np.flatnonzero(is_known)
    rows = rows[np.unique(times[rows] // _THINNING_INTERVAL_S, return_index=True)[1]]
    if len(rows) < 2:
        raise InputError(
            "holds no position: the autopilot must send GLOBAL_POSITION_INT, or log it"
        )
    times = times[rows]
    if home_altitude is None and plan.elevation is not None:  # The plan has terrain.
        above_sea_level = log.at(Channel.ALTITUDE, times, longest_gap_s=math.inf)
        altitudes = above_sea_level - plan.elevation
    else:
        above_home = log.at(Channel.HEIGHT, times, longest_gap_s=math.inf)
        altitudes = above_home + (home_altitude or 0.0)
    lon_lat = np.column_stack([longitudes[rows], latitudes[rows]])
    return times, np.column_stack([LocalFrame(plan.origin).from_lon_lat(lon_lat), altitudes])


def _best_pass(track: Array, flight: Flight) -> tuple[Indices, Indices, Array]:
    """Return the samples, stations and projections of the pass that follows the route best.

    A pass begins where the track crosses the start line, or at the log's first sample. Without any
    crossing, the sample nearest to the route's start is tried too.
    """
    route_points, course = flight.states[:, :2], courses(flight)[0]
    nearest = shapely.distance(shapely.multipoints(route_points), shapely.LineString(track))
    if not nearest <= _MAX_DISTANCE_FROM_ROUTE_M:
        raise InputError(f"is of another flight: it stays {nearest / 1000:,.1f} km from the route")
    past_start = (track - route_points[0]) @ (math.cos(course), math.sin(course))
    crossings = 1 + np.flatnonzero((past_start[:-1] < 0) & (past_start[1:] >= 0))
    from_start = np.hypot(*(track - route_points[0]).T)
    crossings = crossings[np.argsort(from_start[crossings])][:_MAX_START_CROSSINGS]
    # Each start is a pair of a sample's index and a station.
    starts = [(int(sample), 0) for sample in crossings]
    starts.append((0, int(np.hypot(*(route_points - track[0]).T).argmin())))
    if not len(crossings):
        starts.append((int(from_start.argmin()), 0))
    passes = [_follow_route(track, route_points, *start) for start in starts]

    def score(route_pass: tuple[Indices, Indices, Array]) -> float:
        """Count the stations passed, giving less weight to those passed at a distance."""
        samples, stations, projections = route_pass
        offsets = np.hypot(*(track[samples] - projections).T)
        stations_advanced = np.diff(np.maximum.accumulate(stations), prepend=stations[0])
        return float((stations_advanced / (1 + offsets / _SCORE_OFFSET_SCALE_M) ** 2).sum())

    # An aircraft that circles before it departs crosses the start line on each lap. Those passes
    # score about as well as the real one, but are longer, so take the shortest good pass.
    min_score = 0.9 * max(map(score, passes))
    return min(
        (route_pass for route_pass in passes if score(route_pass) >= min_score),
        key=lambda route_pass: len(route_pass[0]),
    )


def _follow_route(
    track: Array, route_points: Array, first_sample: int, station: int
) -> tuple[Indices, Indices, Array]:
    """Follow the route from a sample and a station, until either the route or the track ends."""
    segment_count = max(len(route_points) - 1, 1)
    segments = np.diff(route_points, axis=0, append=route_points[-1:])[:segment_count]
    lengths = np.hypot(*segments.T)
    route_distances = np.append(0, lengths.cumsum())
    stations: list[int] = []
    projections = []
    for sample in range(first_sample, len(track)):
        distance_flown = math.dist(track[sample], track[max(sample - 1, first_sample)])
        window = np.array([-_SEARCH_DISTANCE, _SEARCH_DISTANCE + 1.5 * distance_flown])
        low, high = np.searchsorted(route_distances[:-1], route_distances[station] + window)
        rows = np.arange(min(low, len(segments) - 1), high)
        fractions = ((track[sample] - route_points[rows]) * segments[rows]).sum(axis=1)
        fractions /= lengths[rows] ** 2 + 1e-12
        candidates = route_points[rows] + fractions.clip(0, 1)[:, None] * segments[rows]
        best = np.hypot(*(candidates - track[sample]).T).argmin()
        station = int(rows[best])
        if stations and station == len(segments) - 1 and fractions[best] >= 1:
            break
        stations.append(station)
        projections.append(candidates[best])
    return first_sample + np.arange(len(stations)), np.array(stations), np.array(projections)


def _fractions_of_tube_width(
    flight: Flight, track: Array, stations: Indices, projections: Array
) -> Array:
    """Return each sample's offset from the route, divided by the tube's extent in its direction."""
    step_polygons = swept_tube(flight)  # Each is the tube from one station to the next.
    offsets = track - projections
    distances = np.hypot(*offsets.T)
    ray_ends = projections + offsets * (_RAY_LENGTH_M / np.maximum(distances, 1e-9))[:, None]
    rays = shapely.linestrings(np.stack([projections, ray_ends], axis=1))
    edge_distances = np.zeros(len(track))
    for shift in (-2, -1, 0, 1, 2):  # A neighbouring step's part of the tube counts too.
        polygons = step_polygons[np.clip(stations + shift, 0, flight.steps)]
        rays_inside = np.where(
            shapely.intersects_xy(polygons, projections), shapely.intersection(rays, polygons), None
        )
        edge_distances = np.fmax(edge_distances, shapely.length(rays_inside))
    return np.asarray(distances / np.maximum(edge_distances, 1e-3))


def _measured_wind(log: FlightLog, start_s: float, end_s: float) -> MeasuredWind | None:
    """Return the wind between two times, or None if the log cannot show it."""
    try:
        wind_fit = fit_wind(recording_of(log)) if log.has_pitot else None
    except InputError:
        return None
    if wind_fit is None:
        return None
    # On a single heading the compass and airspeed errors cannot be fitted, so they are not removed.
    winds = wind_fit.raw_winds if wind_fit.has_single_heading else wind_fit.corrected_winds
    winds = winds[(wind_fit.time >= start_s) & (wind_fit.time <= end_s)]
    if len(winds) < _MIN_WIND_SAMPLES:
        return None
    east, north = winds.mean(axis=0).tolist()
    return MeasuredWind(east, north, math.sqrt(winds.var(axis=0).mean()))

"""Checking simulated tracks against the tube and the obstacles.

The tube has one polygon of allowed positions for each step, around the planned position.
A leg is the straight line from one step to the next. A track is the positions of one simulated
flight, and F is the number of tracks. The swept tube is the convex hull of each two consecutive
polygons.
"""

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Mask
from zono_planner.plans.measures import swept_tube, tube_radii
from zono_planner.plans.plan import Flight
from zono_planner.settings.sections import Settings
from zono_planner.simulation.geometry import mark_outside, update_min_distances
from zono_planner.simulation.trespass import AirspaceCheck
from zono_planner.simulation.walls import wall_table
from zono_planner.world.city import City


def outside_tube(tube: Array, positions: Array) -> Mask:
    """Return whether each position (n, 2) or (F, n, 2) is outside its step's polygon in `tube`."""
    if positions.shape[-2:] != (len(tube), 2):
        raise ValueError(f"positions of shape {positions.shape} do not match {len(tube)} polygons")
    tracks = np.ascontiguousarray(positions if positions.ndim == 3 else positions[None], float)
    outside = np.empty(tracks.shape[:2], dtype=bool)
    mark_outside(tracks, np.ascontiguousarray(tube, float), outside)
    return outside.reshape(positions.shape[:-1])


class Obstacles:
    """Everything that an aircraft must not touch.

    A clearance is the least distance from a track's legs to an obstacle, minus the aircraft's
    radius. It is infinite if there is no obstacle, and zero or less means a collision. Hitting the
    ground, entering a keep-out zone or leaving the geofence also counts as a collision.

    Obstacles that an aircraft at `min_altitude` would clear are left out, so a track below that
    altitude cannot be checked. `min_altitude` and the methods' `altitudes` default to
    `settings.altitude`.
    """

    def __init__(self, city: City, settings: Settings, min_altitude: float | None = None) -> None:
        self.radius, self._altitude = settings.vehicle.radius, settings.altitude
        self._min_altitude = settings.altitude if min_altitude is None else min_altitude
        self.airspace = AirspaceCheck(city, settings)
        chosen = city.obstacles(settings, self._min_altitude)
        footprints = city.footprints[chosen]
        self.footprints = shapely.STRtree(footprints)
        # No-fly zones and buildings of unknown height are `forbidden` at every altitude.
        tops = np.where(city.forbidden, np.inf, city.tops + settings.vehicle.vertical_margin)
        self.tops = tops[chosen]
        """The greatest altitude at which each footprint is an obstacle."""
        # A row for each wall: its start (x, y), its unit direction, its length and its top.
        self.walls = wall_table(footprints, self.tops)
        starts, tangents, lengths = self.walls[:, :2], self.walls[:, 2:4], self.walls[:, 4:5]
        ends = np.stack([starts, starts + tangents * lengths], axis=1)
        self.wall_lines = shapely.STRtree(shapely.linestrings(ends))

    def clearance(self, track: Array, altitudes: Array | None = None) -> float:
        """Return the least clearance of one track (n, 2)."""
        altitudes = np.full(len(track), self._altitude if altitudes is None else altitudes)
        if (
            not np.isfinite(track).all()
            or self.airspace.violating_tracks(track[None], altitudes)[0]
        ):
            return -self.radius
        return float(self.distances(_legs(track), _min_per_leg(altitudes)).min()) - self.radius

    def distances(self, shapes: Geometries, altitudes: Array | None = None) -> Array:
        """Return the distance from each shape to the nearest obstacle at its altitude."""
        # The distance is NaN where there is no obstacle, and `fmin` turns that into infinity.
        return np.fmin(shapely.distance(shapes, self.nearest(shapes, altitudes)), np.inf)

    def nearest(self, shapes: Geometries, altitudes: Array | None = None) -> Geometries:
        """Return the footprint of the nearest obstacle at each shape's altitude, or None."""
        altitudes = np.full(len(shapes), self._altitude if altitudes is None else altitudes)
        if not (altitudes >= self._min_altitude).all():
            raise ValueError("an altitude is below the lowest for which obstacles were loaded")
        order = np.argsort(self.tops, kind="stable")
        # For each shape, count the obstacles whose tops are below its altitude.
        too_low_counts = np.searchsorted(self.tops[order], altitudes)
        nearest = np.full(len(shapes), None)
        for count in np.unique(too_low_counts):
            tall_enough = self.footprints.geometries[order[count:]]
            tree = shapely.STRtree(tall_enough) if count else self.footprints
            group = np.flatnonzero(too_low_counts == count)
            shape_indices, footprint_indices = tree.query_nearest(shapes[group], all_matches=False)
            nearest[group[shape_indices]] = tree.geometries[footprint_indices]
        return nearest


class ObstaclesAlongFlight:
    """The obstacles along one flight, for checking many tracks near its planned route."""

    def __init__(self, obstacles: Obstacles, flight: Flight) -> None:
        self._obstacles, self._flight = obstacles, flight
        self._legs = _legs(flight.states[:, :2])
        self._altitudes = _min_per_leg(flight.altitudes)
        self._planned_distances = obstacles.distances(self._legs, self._altitudes)

    def first_contact_step(self) -> int | None:
        """Return the first step at which the swept tube is not clear of the obstacles, if any."""
        aircraft_radius = self._obstacles.radius
        # Test the tube's exact shape only where a cheap lower bound does not rule out a contact.
        distance_lower_bounds = self._planned_distances - _max_per_leg(tube_radii(self._flight))
        steps = np.flatnonzero(distance_lower_bounds <= aircraft_radius)
        distances = self._obstacles.distances(
            swept_tube(self._flight, steps), self._altitudes[steps]
        )
        touching = steps[~(distances > aircraft_radius * (1 - 1e-9))]
        return int(touching[0]) if len(touching) else None

    def tube_violations(self) -> list[str]:
        """Describe the tube's first contact with an obstacle, and each airspace rule it breaks."""
        step = self.first_contact_step()
        touches = [] if step is None else [f"the tube touches an obstacle at step {step}"]
        return touches + self._obstacles.airspace.tube_violations(self._flight)

    def clearances(self, tracks: Array, deviations: Array) -> Array:
        """Return (F,) the least clearance of each track.

        `deviations` has, for each step, a bound on the tracks' distance from the planned position.
        It is used to skip the walls that are too far away to affect the result.
        """
        obstacles = self._obstacles
        min_distances = np.full(len(tracks), np.inf)
        if np.isfinite(self._planned_distances).any():
            deviations = _max_per_leg(deviations)
            # Every track has an obstacle within `cutoff`, so more distant walls do not matter.
            cutoff = max((self._planned_distances + deviations).min(), obstacles.radius) + 1e-6
            steps = np.flatnonzero(self._planned_distances - deviations <= cutoff)
            query_indices, wall_indices = obstacles.wall_lines.query(
                self._legs[steps], predicate="dwithin", distance=cutoff + deviations[steps]
            )
            # Entry i of these two arrays is a leg and a wall near that leg.
            leg_indices, walls = steps[query_indices], obstacles.walls[wall_indices]
            wall_tops = walls[:, 5]
            is_tall_enough = wall_tops >= self._altitudes[leg_indices]
            update_min_distances(
                tracks, leg_indices[is_tall_enough], walls[is_tall_enough], min_distances
            )
            # A track that starts inside an obstacle, or descends onto one, may cross no wall.
            is_first_or_descending = np.diff(self._altitudes, prepend=np.inf) < 0
            may_be_inside = self._planned_distances <= deviations
            for k in np.flatnonzero(is_first_or_descending & may_be_inside):
                track_indices, footprint_indices = obstacles.footprints.query(
                    shapely.points(tracks[:, k]), "intersects"
                )
                is_below_top = obstacles.tops[footprint_indices] >= self._altitudes[k]
                min_distances[track_indices[is_below_top]] = 0
        min_distances[obstacles.airspace.violating_tracks(tracks, self._flight.altitudes)] = 0
        return min_distances - obstacles.radius


def _legs(track: Array) -> Geometries:
    """Return the segment from each position to the next; the last entry is the final point."""
    segments = shapely.linestrings(np.stack([track[:-1], track[1:]], axis=1))
    return np.append(segments, shapely.points(track[-1:]))


def _max_per_leg(values: Array) -> Array:
    """Return for each leg the greater of the values at its two ends."""
    return np.maximum(values, np.append(values[1:], values[-1]))


def _min_per_leg(values: Array) -> Array:
    """Return for each leg the smaller of the values at its two ends."""
    return -_max_per_leg(-values)

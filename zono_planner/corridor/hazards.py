"""What a corridor touches: buildings, the ground, airspace, other flights, or poor GNSS.

A corridor is the region round a mission's legs that the aircraft may occupy when an autopilot flies
the mission. It is computed at stations, which are points on the legs, and a step joins two
neighbouring stations. The fix is the position that the GNSS receiver reports. A pad is the place of
a vertical take-off or landing.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import cached_property
from typing import NamedTuple

import numpy as np
import shapely

from zono_planner.arrays import Array, Geometries, Indices, Mask
from zono_planner.corridor.corridor import MAX_FIX_ERROR_M, Corridor
from zono_planner.corridor.legs import Leg, Manoeuvre, Point
from zono_planner.plans.measures import swept_tube
from zono_planner.plans.plan import Flight
from zono_planner.plans.scenario import Scenario
from zono_planner.tube.obstacles import area_of
from zono_planner.world.airspace import Zone
from zono_planner.world.city import City
from zono_planner.world.terrain import HeightGrid

_RUNWAY_GROUND_RISE_M = 10.0
"""On a take-off or landing leg, ground up to this far above the runway or pad is not a hazard."""
_LOW_BUILDING_M = 15.0
"""A building counts as low if it rises at most this far above a pad."""
_HOVER_ERROR_M = 2.0
"""A building counts as beside a vertical leg, and not on it, if its distance from the leg exceeds
the airframe's radius plus this."""
_SAME_HEIGHT_M = 0.5
"""A roof no higher than this above a take-off or landing place counts as the surface that the
aircraft uses, and not as an obstacle."""
_ALTITUDE_LAG_S = 15
"""An aircraft may reach a planned altitude about this much earlier or later than planned."""


class HazardKind(StrEnum):
    """Why a leg is unsafe. If a leg has several kinds, the first listed is the likeliest cause."""

    WIND = "wind"
    BUILDING = "building"
    GROUND = "ground"
    CEILING = "ceiling"
    ZONE = "zone"
    FENCE = "fence"
    NO_FIX = "sky"
    """The visible satellites give no usable fix."""
    TRAFFIC = "traffic"
    UNMAPPED = "unmapped"
    BESIDE_PAD = "beside_pad"
    """A low building that the corridor of a vertical leg touches, but the leg itself does not. It
    has its own kind, because the corridor is not reliable so near the ground."""


class Contact(NamedTuple):
    """An obstacle or limit, with the indices (`rows`) of the prisms in `Volumes` that touch it."""

    kind: HazardKind
    rows: Indices
    name: str = ""
    """The name of the zone or of the other aircraft."""
    top: float | Array = math.inf
    """The altitude that an obstacle reaches: one number, or one for each row."""
    shape: shapely.Geometry | None = None


@dataclass(frozen=True, eq=False)
class Volumes:
    """The space that an aircraft may occupy, as n vertical prisms over 2-D `shapes`.

    A corridor has one prism for each step. The airframe's radius and the vertical margin are not
    included.
    """

    shapes: Geometries
    altitudes: Array
    """(n, 2) the altitudes of the bottom and the top."""
    clearance_caps: Array
    """(n,) the required ground clearance is the lesser of the setting and this cap. The cap is
    infinite except near a runway or pad, where the aircraft has to fly low."""
    runway_altitudes: Array
    """(n,) the altitude of the runway or pad in a take-off or landing, and −∞ elsewhere."""

    @classmethod
    def cruising(cls, shapes: Geometries, altitude: float) -> "Volumes":
        """Return the volumes of level flight at `altitude`, far from any runway or pad."""
        count = len(shapes)
        unlimited = np.full(count, np.inf)
        return cls(shapes, np.full((count, 2), altitude), unlimited, -unlimited)


class Hazard(NamedTuple):
    """One kind of hazard on one leg, at the place where it is worst."""

    kind: HazardKind
    leg: int
    place: Point
    time_s: float
    name: str
    """The name of the zone or of the other aircraft, if any."""
    top: float
    """The altitude that the obstacle reaches."""
    distance: float
    """Metres from the leg to the obstacle, or NaN."""
    lowest_altitude: float
    """The lowest altitude at which the aircraft could be there."""
    half_width: float
    """How far the corridor extends from the leg."""
    fix_error: float
    """The bound on the error of the fix, in metres. It is part of `half_width`."""

    def describe(self) -> str:
        """Return a sentence that says what is wrong, and where."""
        where = f"At ({self.place[0]:.0f}, {self.place[1]:.0f})"
        if self.kind not in (HazardKind.BUILDING, HazardKind.BESIDE_PAD, HazardKind.ZONE):
            what = _DESCRIPTIONS[self.kind].format(**self._asdict(), max_fix_error=MAX_FIX_ERROR_M)
            return f"{where} {what}."
        obstacle = f"the zone {self.name!r}"
        if self.kind != HazardKind.ZONE:
            obstacle = "a no-fly area or a building of unknown height"
            if math.isfinite(self.top):
                obstacle = f"a building that reaches {self.top:.0f} m"
        altitude_text = f"with the aircraft as low as {self.lowest_altitude:.0f} m"
        if self.distance == 0:
            return f"{where} the leg crosses {obstacle}, {altitude_text}."
        passes = f"{where} the leg passes {self.distance:.0f} m from {obstacle}, {altitude_text}."
        if math.isinf(self.fix_error):
            return f"{passes} The satellites in clear view give no usable fix there."
        return (
            f"{passes} The corridor reaches {self.half_width:.0f} m there, of which"
            f" {self.fix_error:.0f} m is the error of the fix."
        )


_DESCRIPTIONS = {
    HazardKind.WIND: "the wind may be too strong for the aircraft to finish the leg",
    HazardKind.GROUND: (
        "the ground reaches {top:.0f} m,"
        " too close below an aircraft as low as {lowest_altitude:.0f} m"
    ),
    HazardKind.CEILING: "the corridor rises above terrain.ceiling",
    HazardKind.FENCE: (
        "the corridor leaves the fence. It reaches {half_width:.0f} m from the leg there"
    ),
    HazardKind.NO_FIX: (
        "the satellites in clear view give no fix that is accurate to {max_fix_error:.0f} m"
    ),
    HazardKind.TRAFFIC: "the corridor is too near where the aircraft {name!r} may be",
    HazardKind.UNMAPPED: "the leg leaves {name}, so nothing is known of what stands there",
}


class HazardChecker:
    """Tests corridors against a scenario, at the exact altitudes of each step."""

    def __init__(self, scenario: Scenario) -> None:
        self._city, self._settings = scenario.city, scenario.settings
        self._area = np.add(area_of(scenario), [-1e-6, -1e-6, 1e-6, 1e-6])
        self._buildings = shapely.STRtree(scenario.city.footprints)
        self._zones = scenario.city.active_zones(scenario.settings)

    def find(self, corridor: Corridor, others: Sequence[Flight] = ()) -> list[Hazard]:
        """Return the hazards by leg, and on each leg in the order of `HazardKind`."""
        step_starts = corridor.step_starts  # The index of each step's first station.
        leg_of_step = corridor.stations.leg_indices[step_starts]
        places = corridor.stations.positions
        clearance_caps = np.array([leg.max_required_clearance for leg in corridor.legs])
        runway_altitudes = np.array(
            [
                min(leg.start[2], leg.end[2]) if leg.touches_ground else -np.inf
                for leg in corridor.legs
            ]
        )
        altitudes = corridor.intervals_by_step(corridor.tracking.altitudes)
        volumes = Volumes(
            corridor.hulls, altitudes, clearance_caps[leg_of_step], runway_altitudes[leg_of_step]
        )
        # A support is a set's extent along one direction. `fix_supports`, the supports of the
        # fix's error, are infinite where there is no fix.
        has_fix = np.isfinite(corridor.fix_supports.sum(axis=1))
        is_inside = shapely.intersects_xy(shapely.box(*self._area), places[:, :2])
        # The wind may keep the aircraft from finishing a leg.
        first_unfinished_leg = corridor.tracking.legs_flown
        contacts = [
            Contact(HazardKind.WIND, np.flatnonzero(leg_of_step == first_unfinished_leg)),
            Contact(
                HazardKind.NO_FIX,
                np.flatnonzero(~(has_fix[step_starts] & has_fix[step_starts + 1])),
            ),
            Contact(
                HazardKind.UNMAPPED,
                np.flatnonzero(~(is_inside[step_starts] & is_inside[step_starts + 1])),
                "the scenario's area",
            ),
            *self.contacts(volumes),
            *self._traffic_contacts(volumes, corridor.intervals_by_step(corridor.times), others),
        ]
        worst_by_leg_and_kind: dict[tuple[int, int], Hazard] = {}
        for contact in contacts:
            for found in _hazards_by_leg(contact, corridor, volumes):
                is_beside_pad = self._is_beside_pad(found, corridor.legs[found.leg])
                hazard = found._replace(kind=HazardKind.BESIDE_PAD) if is_beside_pad else found
                key = hazard.leg, list(HazardKind).index(hazard.kind)
                if (
                    key not in worst_by_leg_and_kind
                    or hazard.distance < worst_by_leg_and_kind[key].distance
                ):
                    worst_by_leg_and_kind[key] = hazard
        return [worst_by_leg_and_kind[key] for key in sorted(worst_by_leg_and_kind)]

    def _is_beside_pad(self, hazard: Hazard, leg: Leg) -> bool:
        is_low = hazard.top <= min(leg.start[2], leg.end[2]) + _LOW_BUILDING_M
        is_beside = hazard.distance > self._settings.vehicle.radius + _HOVER_ERROR_M
        is_vertical = leg.manoeuvre == Manoeuvre.VERTICAL
        return hazard.kind == HazardKind.BUILDING and is_vertical and is_low and is_beside

    def contacts(self, volumes: Volumes) -> Iterator[Contact]:
        """Yield the volumes' contacts with buildings, the ground and airspace limits."""
        margin = self._settings.vehicle.vertical_margin
        bottoms, tops = (volumes.altitudes + np.array([-margin, margin])).T
        yield from self._building_contacts(volumes, bottoms)
        ground = _GroundUnder(self._city, volumes.shapes, self._settings.vehicle.radius)
        yield Contact(HazardKind.UNMAPPED, np.flatnonzero(ground.is_unknown), "the elevation model")
        clearance = self._settings.terrain.effective_clearance(
            has_terrain=self._city.terrain is not None
        )
        capped_clearances = np.clip(clearance, 0.0, volumes.clearance_caps)
        highest_safe_ground = np.maximum(
            bottoms - capped_clearances, volumes.runway_altitudes + _RUNWAY_GROUND_RISE_M
        )
        excess = ground.highest - highest_safe_ground
        rows = np.flatnonzero(~(excess <= 1e-6))
        rows = rows[np.argsort(-excess[rows], kind="stable")]  # The worst comes first.
        yield Contact(HazardKind.GROUND, rows, top=ground.highest[rows])
        if (ceiling := self._settings.terrain.ceiling) is not None:
            yield Contact(
                HazardKind.CEILING, np.flatnonzero(~(tops <= ground.lowest + ceiling + 1e-6))
            )
        yield from self._zone_contacts(
            volumes, ground, np.maximum(bottoms, volumes.runway_altitudes), tops
        )

    def _building_contacts(self, volumes: Volumes, bottoms: Array) -> Iterator[Contact]:
        city, radius = self._city, self._settings.vehicle.radius
        boxes = shapely.bounds(volumes.shapes) + radius * np.array([-1, -1, 1, 1])
        rows, buildings = self._buildings.query(shapely.box(*boxes.T))
        # A `forbidden` footprint may not be overflown at any height.
        roofs = np.where(city.forbidden[buildings], np.inf, city.tops[buildings])
        is_at_runway_level = roofs <= volumes.runway_altitudes[rows] + _SAME_HEIGHT_M
        is_tall = ~(roofs < bottoms[rows]) & ~is_at_runway_level
        rows, buildings = rows[is_tall], buildings[is_tall]
        is_near = shapely.dwithin(volumes.shapes[rows], city.footprints[buildings], radius)
        for building in np.unique(buildings[is_near]):
            top = math.inf if city.forbidden[building] else float(city.tops[building])
            touching = rows[is_near & (buildings == building)]
            yield Contact(HazardKind.BUILDING, touching, top=top, shape=city.footprints[building])

    def _zone_contacts(
        self, volumes: Volumes, ground: "_GroundUnder", bottoms: Array, tops: Array
    ) -> Iterator[Contact]:
        shapes, radius = volumes.shapes, self._settings.vehicle.radius
        # A `keep_in` zone is a fence to stay inside. Every other zone must be avoided.
        for zone in (zone for zone in self._zones if not zone.keep_in):
            if not (is_near := shapely.dwithin(zone.shape, shapes, radius)).any():
                continue
            upper = zone.upper.altitude_over(ground.highest)
            overlaps_in_height = (zone.lower.altitude_over(ground.lowest) <= tops) & (
                upper >= bottoms
            )
            if len(rows := np.flatnonzero(is_near & overlaps_in_height)):
                yield Contact(
                    HazardKind.ZONE, rows, zone.name, float(upper[rows].max()), zone.shape
                )
        if not (fences := [zone for zone in self._zones if zone.keep_in]):
            return

        def fits_heights_of(zone: Zone) -> Mask:
            """Return which volumes lie between the zone's lower and upper limit."""
            is_above = zone.lower.altitude_over(ground.highest) <= bottoms
            return is_above & (zone.upper.altitude_over(ground.lowest) >= tops)

        fits_fence = np.array([fits_heights_of(fence) for fence in fences]).T  # (volumes, fences)
        is_inside = np.zeros(len(shapes), dtype=bool)
        # A volume must lie inside the union of the fences whose height limits it fits.
        for which_fences in np.unique(fits_fence, axis=0):
            rows = np.flatnonzero((fits_fence == which_fences).all(axis=1))
            allowed = shapely.union_all(
                [fences[index].shape for index in np.flatnonzero(which_fences)]
            )
            is_inside[rows] = shapely.covers(allowed.buffer(-radius), shapes[rows])
        yield Contact(HazardKind.FENCE, np.flatnonzero(~is_inside))

    def _traffic_contacts(
        self, volumes: Volumes, times: Array, others: Sequence[Flight]
    ) -> Iterator[Contact]:
        vehicle, tree = self._settings.vehicle, shapely.STRtree(volumes.shapes if others else [])
        horizontal_gap = 2 * vehicle.radius + self._settings.traffic.separation
        for flight in others:
            # The earliest and the latest time at which the other flight passes each of its points.
            timeline = flight.timeline(self._settings.model.dt)
            if timeline.latest[-1] < times.min() or timeline.earliest[0] > times.max():
                continue
            occupied_by_step = swept_tube(flight)  # One polygon for each step of the other flight.
            other_rows, volume_rows = tree.query(occupied_by_step, "dwithin", horizontal_gap)
            next_rows = np.minimum(other_rows + 1, flight.steps)
            overlaps_in_time = timeline.earliest[other_rows] <= times[volume_rows, 1]
            overlaps_in_time &= timeline.latest[next_rows] >= times[volume_rows, 0]
            lowest, highest = _altitude_ranges(flight, self._settings.model.dt)
            vertical_gap = 2 * vehicle.vertical_margin
            overlaps_in_height = (
                lowest[other_rows] - vertical_gap <= volumes.altitudes[volume_rows, 1]
            )
            overlaps_in_height &= (
                highest[other_rows] + vertical_gap >= volumes.altitudes[volume_rows, 0]
            )
            yield Contact(
                HazardKind.TRAFFIC,
                np.unique(volume_rows[overlaps_in_time & overlaps_in_height]),
                flight.name,
            )


def _altitude_ranges(flight: Flight, dt: float) -> tuple[Array, Array]:
    """Return the lowest and the highest altitude that a flight may have at each of its points."""
    lag_steps = math.ceil(_ALTITUDE_LAG_S / dt)
    padded = np.pad(flight.altitudes, lag_steps, mode="edge")
    windows = np.lib.stride_tricks.sliding_window_view(padded, 2 * lag_steps + 1)
    return windows.min(axis=1), windows.max(axis=1)


class _GroundUnder:
    """The highest and lowest ground under each shape, each computed when first needed.

    `terrain.fine_grid` is the high-resolution elevation grid. Its `low` and `high` bound the ground
    in each cell, and are NaN where there is no data.
    """

    def __init__(self, city: City, shapes: Geometries, radius: float) -> None:
        self._grid = None if city.terrain is None else city.terrain.fine_grid
        self._shapes = shapes
        if self._grid is not None and radius > 0:
            self._shapes = shapely.buffer(shapes, radius, join_style="mitre")

    def _max_under_shapes(self, heights: Callable[[HeightGrid], Array]) -> Array:
        """Return the maximum, under each shape, of the cell values that `heights` selects."""
        if self._grid is None:
            return np.zeros(len(self._shapes))
        # `highest_under` takes the maximum of the grid's `high`, so put the values in that field.
        return replace(self._grid, high=heights(self._grid)).highest_under(self._shapes)

    @cached_property
    def highest(self) -> Array:
        # `filled_max_heights` is `high` with the gaps in the data filled.
        return self._max_under_shapes(lambda grid: grid.filled_max_heights)

    @cached_property
    def lowest(self) -> Array:
        return -self._max_under_shapes(lambda grid: -grid.low)

    @cached_property
    def is_unknown(self) -> Mask:
        if self._grid is None:
            return np.zeros(len(self._shapes), dtype=bool)
        has_data_gap = self._max_under_shapes(lambda grid: np.isnan(grid.high).astype(float)) > 0
        return has_data_gap | ~shapely.covers(shapely.box(*self._grid.bounds), self._shapes)


def _hazards_by_leg(contact: Contact, corridor: Corridor, volumes: Volumes) -> Iterator[Hazard]:
    """Yield one hazard for each leg that has a step in a contact.

    The hazard is at the step nearest to the contact's shape or, with no shape, at the first step.
    """
    stations, places = corridor.step_starts[contact.rows], corridor.stations.positions
    distances = np.full(len(stations), np.nan)
    if contact.shape is not None:
        steps = shapely.linestrings(np.stack([places[stations], places[stations + 1]], axis=1))
        distances = shapely.distance(contact.shape, steps)
    legs = np.searchsorted(corridor.stations.leg_starts, stations, side="right") - 1
    for leg in np.unique(legs).tolist():
        on_leg = np.flatnonzero(legs == leg)
        index = on_leg[np.nan_to_num(distances[on_leg]).argmin()]
        station = stations[index]
        x, y, z = places[station].tolist()
        step_ends = slice(station, station + 2)
        yield Hazard(
            kind=contact.kind,
            leg=leg,
            place=(x, y, z),
            time_s=float(corridor.times[station].mean()),
            name=contact.name,
            top=float(np.broadcast_to(contact.top, len(stations))[index]),
            distance=float(distances[index]),
            lowest_altitude=float(volumes.altitudes[contact.rows[index], 0]),
            half_width=float(corridor.supports[step_ends].max()),
            fix_error=float(corridor.fix_supports[step_ends].max()),
        )

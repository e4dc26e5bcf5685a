"""Reads the geofence and the keep-out zones, and converts them to metres from the local origin.

A zone's limits are its floor and its top. A limit with `follows_ground` is a height above the
terrain at each point. Any other limit is a height above the ground at the origin.

"The area" is the rectangle in which routes are planned. A record is a zone as its file states it,
in degrees. A fence's zones have one of two roles. The polygons of a map file, such as GeoJSON, are
`KEEP_IN_AT_LEAST_ONE`: the aircraft must stay inside at least one of them. Those of an autopilot's
fence file are `KEEP_IN_ALL`: it must stay inside all of them.
"""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import shapely

from zono_planner.errors import InputError
from zono_planner.formats.ground.elevation import AREA_MARGIN
from zono_planner.formats.ground.zones import read_zone_file
from zono_planner.formats.ground.zones.limits import LOWER, UPPER, OriginElevation, resolve_limit
from zono_planner.formats.ground.zones.records import Role, ZoneFileContents, ZoneRecord
from zono_planner.formats.maps.placing import to_local
from zono_planner.formats.maps.repair import polygons_of, repair
from zono_planner.settings.convert import prefixing_errors
from zono_planner.settings.declare import file_names
from zono_planner.settings.sections import Area, Settings
from zono_planner.world.airspace import NO_FLOOR, NO_TOP, VerticalLimit, Zone
from zono_planner.world.frame import LocalFrame
from zono_planner.world.terrain import Terrain

logger = logging.getLogger(__name__)

_CHECK_ORIGIN = "Check the origin, and the order of longitude and latitude"
_GAP_TOLERANCE_M = 0.05
"""Polygons of a fence that are less than twice this far apart are taken to touch."""


def read_airspace(
    settings: Settings, frame: LocalFrame, area: Area, terrain: Terrain | None
) -> tuple[Zone, ...]:
    """Read the files `airspace.fence` and `airspace.keep_out`. Both may hold keep-out zones."""
    airspace = settings.airspace
    keep_out = [path for path in file_names(airspace.keep_out) if path != airspace.fence]
    size_limits = settings.limits
    zones = []
    for key, paths in (("fence", file_names(airspace.fence)), ("keep_out", keep_out)):
        for path in paths:
            with prefixing_errors(f"airspace.{key}: "):
                file = read_zone_file(path, key == "fence", size_limits)
                with prefixing_errors(f"{file.source}: "):
                    zones += _ZoneBuilder(file, settings, frame, area, terrain).build()
    return tuple(zones)


class _ZoneBuilder:
    """Builds the zones of one file. Where the file is ambiguous, the stricter meaning is used."""

    def __init__(
        self,
        file: ZoneFileContents,
        settings: Settings,
        frame: LocalFrame,
        area: Area,
        terrain: Terrain | None,
    ) -> None:
        self._file, self._frame = file, frame
        self._area = shapely.box(*area)
        # The start of the scenario, in POSIX seconds.
        self._start_time_s = settings.gnss.time.timestamp() if settings.gnss.time else None
        self._origin_elevation = _origin_elevation(frame, terrain)
        self._names_by_warning: dict[str, list[str]] = defaultdict(list)

    def build(self) -> list[Zone]:
        """Return the zones, and log the warnings."""
        self._report_unreadable_features()
        if not self._file.records:
            if self._file.is_fence:
                raise InputError("holds no polygon and no circle")
            self._warn("holds no zone that restricts a flight")
        zones = [
            *self._intersect_inclusions(),
            *_with_gaps_closed(self._zones(Role.KEEP_IN_AT_LEAST_ONE)),
        ]
        zones += self._zones(Role.KEEP_OUT)
        self._check_positions(zones)
        for warning in self._file.warnings:
            self._warn(warning)
        for warning, names in self._names_by_warning.items():
            more = f" and {len(names) - 1} more" if len(names) > 1 else ""
            self._warn(f"{names[0]!r}{more}: {warning}")
        return [zone for zone in zones if not zone.shape.is_empty]

    def _warn(self, message: str) -> None:
        logger.warning("%s: %s", self._file.source, message)

    def _is_near(self, shape: shapely.Geometry) -> bool:
        """Return whether a shape is within `AREA_MARGIN` of the area. An empty shape never is."""
        return bool(shape.distance(self._area) <= AREA_MARGIN)

    def _report_unreadable_features(self) -> None:
        """Raise an error for an unreadable feature that may restrict flight. Warn of the others."""
        distant = []
        # `extent` is a box in degrees round the feature, or None if its position is unknown.
        for name, cause, extent, may_restrict in self._file.skipped:
            box = None if extent is None else self._local_shape([extent], keep_in=False)
            is_far = box is not None and not self._is_near(box)
            nothing_was_read = not self._file.records and (may_restrict or self._file.is_fence)
            if nothing_was_read or (may_restrict and not is_far):
                raise InputError(f"{name!r}: {cause}")
            if is_far:
                distant.append(f"{name!r}: {cause}")
            else:
                self._names_by_warning[f"NOT used: {cause}"].append(name)
        if distant:
            self._warn(
                f"features that cannot be used, but are far from the area: {len(distant)}."
                f" The first is {distant[0]}"
            )

    def _check_positions(self, zones: list[Zone]) -> None:
        """Refuse a fence outside the area, and warn of zones that seem to be misplaced."""
        fence = [zone.shape for zone in zones if zone.keep_in]
        if fence and not self._area.intersects(fence).any():
            raise InputError(f"lies outside the area. {_CHECK_ORIGIN}")
        if self._file.is_fence and not fence:
            self._warn("has areas to stay out of, but none to stay inside")
        if zones and all(zone.shape.is_empty for zone in zones):
            self._warn(f"every zone is hundreds of kilometres from the origin. {_CHECK_ORIGIN}")

    def _intersect_inclusions(self) -> list[Zone]:
        """Return the intersection of an autopilot's inclusion fences, as zero or one zone."""
        inclusions = self._zones(Role.KEEP_IN_ALL)
        if not inclusions:
            return []
        if not self._file.is_fence:
            self._warn(
                "its areas to stay inside are not used. To use them, give it as airspace.fence"
            )
            return []
        shapes = [zone.shape for zone in inclusions]
        shape = shapely.intersection_all(shapes)
        if shape.area == 0 and len(shapes) > 1:
            self._warn("its areas to stay inside have no common part, so their union is the fence")
            shape = shapely.union_all(shapes)
        return [replace(inclusions[0], shape=shape.buffer(0))]

    def _zones(self, role: Role) -> list[Zone]:
        """Return the zones of one role. Those that differ only in their shapes become one."""
        zones_by_attributes: dict[tuple[object, ...], list[Zone]] = defaultdict(list)
        for record in self._file.records:
            if record.role is role:
                zone = self._zone(record)
                zones_by_attributes[
                    zone.name, zone.lower, zone.upper, zone.begins, zone.ends
                ].append(zone)
        return [_union(zones) for zones in zones_by_attributes.values()]

    def _zone(self, record: ZoneRecord) -> Zone:
        keep_in = record.role is not Role.KEEP_OUT
        zone = Zone(record.name, self._local_shape(record.polygons, keep_in), keep_in)
        if not keep_in:
            zone = replace(zone, begins=record.validity.begins_s, ends=record.validity.ends_s)
        is_active_in_scenario = zone.can_be_active_in_scenario(self._start_time_s)
        affects_flight = is_active_in_scenario and self._is_near(zone.shape)
        lower, upper, limit_problems = self._limits(record, keep_in)
        if lower.follows_ground == upper.follows_ground and lower.height > upper.height:
            inverted = "its lower limit is above its upper one"
            if affects_flight:
                raise InputError(f"{record.name!r}: {inverted}")
            lower, upper, limit_problems = NO_FLOOR, NO_TOP, [inverted]
        if keep_in and limit_problems:  # A fence without its limit would allow too much.
            if affects_flight:
                raise InputError(f"{record.name!r}: {limit_problems[0]}")
            return replace(zone, shape=shapely.Polygon())  # `build` drops an empty zone.
        if affects_flight:
            limit_warnings = [
                f"{problem}, so the zone is taken to lack that limit" for problem in limit_problems
            ]
            for warning in [*limit_warnings, *_record_warnings(record)]:
                self._names_by_warning[warning].append(zone.name)
        return replace(zone, lower=lower, upper=upper)

    def _local_shape(self, polygons: Sequence[shapely.Polygon], keep_in: bool) -> shapely.Geometry:
        """Return the polygons as one shape in metres, cut off at 200 km from the origin."""
        pieces, _ = to_local(np.array(polygons), self._frame)
        # Repair a self-crossing outline to its smallest interior for a fence, else its largest.
        make_valid = _even_odd_interior if keep_in else repair
        return shapely.union_all(
            [piece if piece.is_valid else make_valid(piece) for piece in pieces]
        )

    def _limits(
        self, record: ZoneRecord, keep_in: bool
    ) -> tuple[VerticalLimit, VerticalLimit, list[str]]:
        """Return the lower and upper limit, and an explanation for each limit that is unusable."""
        limits = {LOWER: NO_FLOOR, UPPER: NO_TOP}
        limit_problems = []
        for end, stated in ((LOWER, record.limits.lower), (UPPER, record.limits.upper)):
            try:
                limits[end] = resolve_limit(stated, end, keep_in, self._origin_elevation)
            except InputError as error:
                limit_problems.append(f"its {end} limit {error}")
        if not keep_in and limits[UPPER] in (
            limits[LOWER],
            VerticalLimit(0.0, follows_ground=True),
        ):
            limits[UPPER] = NO_TOP  # Some feeds write 0 for a limit that is not set.
            limit_problems.append("its upper limit is at the ground or equals its lower limit")
        return limits[LOWER], limits[UPPER], limit_problems


def _origin_elevation(frame: LocalFrame, terrain: Terrain | None) -> OriginElevation:
    """Return the height of the ground at the origin above sea level and above the ellipsoid."""
    if terrain and terrain.is_ellipsoidal:
        return OriginElevation(amsl=None, ellipsoid=terrain.elevation)
    ellipsoid = frame.origin.height or None  # A height of 0 means that none was given.
    return OriginElevation(terrain.elevation if terrain else None, ellipsoid)


def _record_warnings(record: ZoneRecord) -> list[str]:
    warnings = list(record.warnings)
    for key in record.limits.unread_keys:
        warnings.append(f"its property {key!r:.40} may be a limit, but is NOT used")
    if not shapely.is_valid(record.polygons).all():
        is_keep_out = record.role is Role.KEEP_OUT
        part = "all that it encloses" if is_keep_out else "only what is surely inside"
        warnings.append(f"its outline crosses itself or has no area, so {part} counts")
    if not record.validity.is_permanent:
        warnings.append("is active only at times, but is taken as active for the whole scenario")
    return warnings


def _union(zones: list[Zone]) -> Zone:
    """Return the first zone, with the union of all the shapes as its shape."""
    if len(zones) == 1:
        return zones[0]
    return replace(zones[0], shape=shapely.union_all([zone.shape for zone in zones]))


def _with_gaps_closed(fence_zones: list[Zone]) -> list[Zone]:
    """Grow the polygons of a fence to fill the tiny gaps that rounding leaves between them.

    No route could cross such a gap. The outer edge of the fence does not move.
    """
    if sum(len(shapely.get_parts(zone.shape)) for zone in fence_zones) < 2:
        return fence_zones
    grown = shapely.buffer(
        [zone.shape for zone in fence_zones], _GAP_TOLERANCE_M, join_style="mitre"
    )
    merged = shapely.union_all(grown).buffer(-_GAP_TOLERANCE_M, join_style="mitre")
    shapes = shapely.buffer(shapely.intersection(grown, merged), 0)
    return [replace(zone, shape=shape) for zone, shape in zip(fence_zones, shapes, strict=True)]


def _even_odd_interior(polygon: shapely.Polygon) -> shapely.Geometry:
    """Return the inside of a self-intersecting polygon by the even-odd rule, minus its holes."""
    outline, *holes = map(shapely.Polygon, shapely.get_rings(polygon))
    inside, _ = polygons_of(shapely.get_parts(shapely.make_valid(outline)))
    return shapely.union_all(inside).difference(shapely.union_all(list(map(repair, holes))))

"""A receiver log's measurement errors against ground truth, and the planner's bounds on them.

The bias bound b is the largest multipath error, in metres, that the planner predicts for a
satellite from the map of buildings. It is at least the setting `gnss.bias_floor`.
"""

from collections.abc import Callable
from dataclasses import dataclass, fields, replace

import numpy as np
import shapely

from zono_planner.arrays import Array, Mask
from zono_planner.errors import InputError
from zono_planner.formats.receivers import ReceiverLog
from zono_planner.gnss.corrections import correct_epoch
from zono_planner.gnss.track import Track
from zono_planner.onboard.fix import sigmas_from_cn0
from zono_planner.plans.scenario import Scenario
from zono_planner.settings.sections import GnssSettings, Origin, Settings
from zono_planner.timescales import utc_time
from zono_planner.tube.bias_bounds import BiasBounds
from zono_planner.tube.cross_section import CrossSection
from zono_planner.world.city import City
from zono_planner.world.frame import LocalFrame

_POSITION_TOLERANCE = 5.0
"""Metres. The bias bounds hold for any antenna position this close to the true one."""
ANTENNA_HEIGHT_M = 2.0
"""The antenna's assumed height above the ground, in metres, if the true height is unknown."""
_ALTITUDE_STEP = 5.0
"""Metres. Heights are rounded down to a multiple of this, so that they share cached ray tracers.

Rounding down is cautious, since a lower antenna gets wider bias bounds.
"""
_HULL_MARGIN, _BUILDING_DISTANCE = 10.0, 50.0
"""Metres. A position counts as mapped if it is `_HULL_MARGIN` inside the convex hull of the
buildings, and within `_BUILDING_DISTANCE` of a building.
"""
_MIN_RANGES = 4
"""An epoch needs this many ranges to estimate the receiver's clock bias."""
_ZENITH_VARIANCE = 2.25
"""The variance at the zenith, in m², assumed when weighting a pseudorange that has no C/N0."""
_SYSTEMS = "GECJ"
"""The RINEX letters of GPS, Galileo, BeiDou and QZSS."""


@dataclass(frozen=True, eq=False)
class Residuals:
    """The measurement errors, with a row for each satellite at each epoch, in order of time."""

    times: Array
    satellites: Array
    sin_elevations: Array
    cn0: Array
    bias_bounds: Array
    """The bias bound b. NaN where a plan would not use the satellite."""
    range_errors: Array
    """Metres by which the pseudorange is too long, with the receiver's clock removed."""
    range_rate_errors: Array
    """The errors of the range rates in m/s, with the clock's drift removed, or NaN."""

    def __len__(self) -> int:
        return len(self.times)

    def where(self, mask: Mask) -> "Residuals":
        """Return the rows that a mask selects."""
        return Residuals(*(getattr(self, field.name)[mask] for field in fields(self)))

    def used_by_filter(self, min_cn0: float) -> "Residuals":
        """Return the rows that the navigation filter would use.

        These have a bias bound, and a C/N0 that is unknown or at least `min_cn0`.
        """
        has_bound, is_weak = self.bias_bounds >= 0, self.cn0 < min_cn0  # Both are false for NaN.
        return self.where(has_bound & ~is_weak)

    def allowed_errors(self, gnss: GnssSettings) -> Array:
        """Return the allowed error b + 3σ in metres, where σ is that of the total noise."""
        white_variances = gnss.pseudorange_variance / self.sin_elevations**2
        time_correlated_variance = gnss.slow_error**2
        return self.bias_bounds + 3 * np.sqrt(white_variances + time_correlated_variance)

    def fraction_within_bounds(self, gnss: GnssSettings) -> float:
        """Return the fraction of the used ranges that are within b + 3σ. NaN if none is used."""
        used = self.used_by_filter(gnss.min_cn0)
        return (
            float(np.mean(np.abs(used.range_errors) <= used.allowed_errors(gnss)))
            if len(used)
            else np.nan
        )


class MapBiasModel:
    """Computes the planner's bias bounds at true positions.

    `ground_height` is the ground's height above the ellipsoid in metres, or None if it is unknown.
    """

    def __init__(
        self, city: City, log: ReceiverLog, settings: Settings, ground_height: float | None
    ) -> None:
        self._city, self._sky, self._settings = city, log.sky, settings
        self._ground_height = ground_height
        self._start_time = log.epochs[0].stamp
        self._tracers_by_altitude: dict[float, BiasBounds] = {}
        self._buildings = shapely.STRtree(city.footprints)
        self._hull = shapely.multipolygons(city.footprints).convex_hull.buffer(-_HULL_MARGIN)

    def bounds_at(self, place: Origin, time: float) -> Array | None:
        """Return each satellite's bias bound, or None if the map does not cover the place.

        `place` is the antenna's latitude, longitude and height. The bound is NaN for a satellite
        that a plan would not use.
        """
        x, y = self._city.frame.from_lon_lat((place.lon, place.lat)).tolist()
        point = shapely.Point(x, y)
        if not self._hull.contains(point):
            return None
        if not len(self._buildings.query(point, "dwithin", distance=_BUILDING_DISTANCE)):
            return None
        height = (
            ANTENNA_HEIGHT_M if self._ground_height is None else place.height - self._ground_height
        )
        altitude = max(_ALTITUDE_STEP * (height // _ALTITUDE_STEP), ANTENNA_HEIGHT_M)
        tracer = self._tracer_at_altitude(altitude)
        # Enclose a disc round the antenna in a 16-sided polygon, which is given by 8 half-widths.
        antenna_region = CrossSection()
        antenna_region.x, antenna_region.y = x, y
        antenna_region.half_widths = [_POSITION_TOLERANCE] * 8
        antenna_region.compute_corners()
        elapsed_s = time - self._start_time
        # Compute the satellites' directions at this time.
        tracer.sky.ensure_covers(elapsed_s, elapsed_s)
        tracer.trace(antenna_region, elapsed_s)
        bounds = np.full(len(self._sky.names), np.nan)
        # The tracer now lists the usable satellites, by index in `sky.names`, and their bounds.
        bounds[np.asarray(tracer.satellite)[: tracer.count]] = tracer.bound[: tracer.count]
        return bounds

    def _tracer_at_altitude(self, altitude: float) -> BiasBounds:
        if altitude not in self._tracers_by_altitude:
            gnss = replace(self._settings.gnss, time=utc_time(self._start_time))
            settings = replace(self._settings, altitude=altitude, gnss=gnss)
            self._tracers_by_altitude[altitude] = BiasBounds(
                Scenario(settings, self._city, self._sky)
            )
        return self._tracers_by_altitude[altitude]


def measure_residuals(
    log: ReceiverLog,
    track: Track,
    gnss: GnssSettings,
    bias_model: MapBiasModel | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Residuals:
    """Return the errors of the epochs that the ground truth `track` covers.

    With `bias_model`, only epochs on the map are kept. Otherwise open sky is assumed. A satellite
    that a plan would use, but that was not received, has a row whose error is NaN and whose C/N0 is
    −∞.
    """
    sky, residuals_by_epoch, epochs_with_truth = log.sky, [], 0
    names = np.array(sky.names)
    is_system_enabled = np.array([name[0] in gnss.systems for name in sky.names])
    for done, epoch in enumerate(log.epochs):
        progress(done, len(log.epochs))
        if (truth := track.at(epoch.stamp)) is None:
            continue
        epochs_with_truth += 1
        true_position, velocity = truth
        frame = LocalFrame(true_position)
        bias_bounds = (
            bias_model.bounds_at(true_position, epoch.stamp) if bias_model else gnss.bias_floor
        )
        if bias_bounds is None:
            continue
        # Get the true GPS time, and remove the satellites' clock errors and atmospheric delays.
        time, measured = correct_epoch(sky, epoch, frame)
        # `positions_at_transmission` gives each satellite's ECEF position when it sent the signal.
        lines_of_sight = frame.from_ecef(sky.positions_at_transmission(frame.origin_ecef, time))
        distances = np.linalg.norm(lines_of_sight, axis=1)
        lines_of_sight /= distances[:, None]
        relative_velocities = sky.velocities(time) @ frame.rotation.T - velocity
        true_rates = (lines_of_sight * relative_velocities).sum(axis=1)
        not_received = (np.nan, np.nan, -np.inf)
        ranges, rates, cn0 = np.array([measured.get(name, not_received) for name in sky.names]).T
        sines = lines_of_sight[:, 2]
        is_above_mask = is_system_enabled & (sines >= np.sin(np.radians(gnss.elevation_mask_deg)))
        columns = (
            sines,
            cn0,
            np.full(len(names), bias_bounds),
            ranges - distances,
            rates - true_rates,
        )
        residuals_by_epoch.append(
            Residuals(np.full(len(names), time), names, *columns).where(is_above_mask)
        )
    if not epochs_with_truth:
        raise InputError("the truth covers no epoch of the log. Were they recorded together?")
    if not residuals_by_epoch:
        raise InputError(
            f"the map covers no epoch of the log: none is {_HULL_MARGIN:g} m inside the hull of its"
            f" buildings and within {_BUILDING_DISTANCE:g} m of one"
        )
    return _without_clocks(residuals_by_epoch)


def _without_clocks(residuals_by_epoch: list[Residuals]) -> Residuals:
    """Remove the receiver's clock bias and drift at each epoch, and each constellation's offset.

    That offset (the inter-system bias) is estimated once for the whole log. An estimate at each
    epoch would absorb the errors of a constellation with few satellites.
    """
    offsets, cleaned = _system_offsets(residuals_by_epoch), []
    for epoch in residuals_by_epoch:
        ranges = epoch.range_errors - [offsets.get(name[0], np.nan) for name in epoch.satellites]
        ranges, rates = (
            values - _weighted_median(epoch, values, _MIN_RANGES)
            for values in (ranges, epoch.range_rate_errors)
        )
        if np.isfinite(ranges).any():
            has_range_error, was_not_received = np.isfinite(ranges), epoch.cn0 == -np.inf
            cleaned.append(
                replace(epoch, range_errors=ranges, range_rate_errors=rates).where(
                    has_range_error | was_not_received
                )
            )
    if not cleaned:
        raise InputError(f"no epoch has {_MIN_RANGES} satellites that a plan would use")
    names = [field.name for field in fields(Residuals)]
    return Residuals(*(np.concatenate([getattr(e, name) for e in cleaned]) for name in names))


def _system_offsets(residuals_by_epoch: list[Residuals]) -> dict[str, float]:
    """Return each constellation's clock bias in metres, relative to the one most often received."""
    clocks = np.array(
        [[_system_clock(epoch, system) for system in _SYSTEMS] for epoch in residuals_by_epoch]
    )
    reference = np.isfinite(clocks).sum(axis=0).argmax()
    offsets = clocks - clocks[:, [reference]]
    return {
        system: np.nanmedian(series)
        for system, series in zip(_SYSTEMS, offsets.T, strict=True)
        if np.isfinite(series).any()
    }


def _system_clock(epoch: Residuals, system: str) -> float:
    is_of_system = epoch.satellites.astype("U1") == system
    return _weighted_median(epoch, np.where(is_of_system, epoch.range_errors, np.nan), min_count=1)


def _weighted_median(epoch: Residuals, values: Array, min_count: int) -> float:
    """Return the median of the finite values whose satellites have a bias bound.

    Strong signals with small bias bounds get more weight. The result is NaN if there are fewer
    than `min_count` such values.
    """
    usable = np.flatnonzero(np.isfinite(values) & np.isfinite(epoch.bias_bounds))
    if len(usable) < min_count:
        return np.nan
    order = usable[np.argsort(values[usable])]
    sigmas = sigmas_from_cn0(epoch.sin_elevations[order], epoch.cn0[order], _ZENITH_VARIANCE)
    sigmas += epoch.bias_bounds[order] / 3  # The bias bound counts as 3σ.
    cumulative_weights = np.cumsum(1 / sigmas)
    weight_midpoints = cumulative_weights - 0.5 / sigmas
    return float(np.interp(cumulative_weights[-1] / 2, weight_midpoints, values[order]))

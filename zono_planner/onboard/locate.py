"""A receiver's latitude and longitude, from one epoch of its raw measurements.

A `Sky` holds the satellites' ephemerides. The class `Origin` is used here for any geodetic
position: a latitude, a longitude and a height.
"""

from dataclasses import dataclass, replace

import numpy as np

from zono_planner.arrays import Array
from zono_planner.gnss.corrections import correct_pseudoranges
from zono_planner.gnss.measurements import RawEpoch
from zono_planner.gnss.sky import Sky
from zono_planner.onboard.fix import Fix, NoFix, sigmas_from_cn0, solve_fix
from zono_planner.settings.sections import GnssSettings, Origin
from zono_planner.world.frame import LocalFrame

_MAX_ERROR_BOUND_M = 100.0
"""A fix with a larger error bound is rejected."""
_CONVERGED_STEP_M = 100.0
"""The solution has converged once an iteration moves it by less than this many metres.

Over this distance the Earth's surface curves only 1 mm away from its tangent plane, and the
atmospheric corrections hardly change.
"""
_ROUGH_SIGMA_M = 300.0
"""The pseudoranges' standard deviation for a first rough fix, in metres.

It covers atmospheric corrections made for a place a continent away, and the use of one clock for
all constellations.
"""
_FREE_HEIGHT_SIGMA_M = 1e6
"""`solve_fix` holds the height near the guess. A sigma this large leaves the height free."""
_MAX_PLAUSIBLE_HEIGHT_M = 1e5
_LOWEST_LAND_M, _HIGHEST_LAND_M = -500, 9000
_MAX_ITERATIONS = 4


@dataclass(frozen=True)
class Location:
    """The position found from one epoch.

    `time` is the GPS time, without the receiver's clock error.
    """

    time: float
    place: Origin
    """The latitude and longitude that were found, and the height that was given."""
    satellites: tuple[str, ...]
    error_bound_m: float
    """A bound on the horizontal error, in metres."""


def locate(
    sky: Sky, epoch: RawEpoch, height: float, settings: GnssSettings, guess: Origin | None = None
) -> Location | NoFix:
    """Return the position of a receiver whose `height` above the ellipsoid is known.

    A `guess` of the position only saves iterations.
    """
    if guess:
        found = _refine(sky, epoch, settings, replace(guess, height=height))
        if isinstance(found, Location):
            return found
    if isinstance(rough := rough_place(sky, epoch), NoFix):
        return rough
    return _refine(sky, epoch, settings, replace(rough, height=height))


def rough_place(
    sky: Sky, epoch: RawEpoch, guess: Origin | None = None, max_error_bound_m: float = np.inf
) -> Origin | NoFix:
    """Return a position that is good enough for the atmospheric corrections. No height is needed.

    A fix is rejected if its error bound exceeds `max_error_bound_m`.
    """
    place = guess or _ground_point_below_satellites(sky, epoch)
    if place is None:
        return NoFix.TOO_FEW
    frame = LocalFrame(place)
    _, names, satellite_positions, ranges = _corrected_measurements(sky, epoch, frame)
    sigmas = np.full(len(names), _ROUGH_SIGMA_M)
    clock_labels = np.zeros(len(names))  # Equal labels, so all pseudoranges share one clock offset.
    fix = solve_fix(
        satellite_positions,
        ranges,
        sigmas,
        clock_labels,
        guess=np.zeros(3),
        max_bound=max_error_bound_m,
        height_sigma=_FREE_HEIGHT_SIGMA_M,
    )
    if isinstance(fix, NoFix):
        return fix
    lon, lat, height = frame.to_geodetic(fix.position)
    if not abs(height) < _MAX_PLAUSIBLE_HEIGHT_M:
        return NoFix.INCONSISTENT  # The pseudoranges fit no position near the Earth's surface.
    return Origin(lat, lon, min(max(height, _LOWEST_LAND_M), _HIGHEST_LAND_M))


def _refine(sky: Sky, epoch: RawEpoch, settings: GnssSettings, place: Origin) -> Location | NoFix:
    """Solve in the tangent plane at `place`, move the plane to the solution, and repeat."""
    for _ in range(_MAX_ITERATIONS):
        frame = LocalFrame(place)
        time, names, satellite_positions, ranges = _corrected_measurements(sky, epoch, frame)
        sin_elevations = satellite_positions[:, 2] / np.linalg.norm(satellite_positions, axis=1)
        cn0 = np.array([epoch.measurements[name].cn0 for name in names])
        sigmas = sigmas_from_cn0(sin_elevations, cn0, settings.pseudorange_variance)
        sigmas[sin_elevations < np.sin(np.radians(settings.elevation_mask_deg))] = np.nan
        clock_labels = [name[0] for name in names]  # One clock offset for each constellation.
        fix = solve_fix(
            satellite_positions,
            ranges,
            sigmas,
            clock_labels,
            guess=np.zeros(3),
            max_bound=_MAX_ERROR_BOUND_M,
        )
        if not isinstance(fix, Fix):
            return fix
        lon, lat, _ = frame.to_geodetic(fix.position)
        place = Origin(lat, lon, place.height)
        if np.linalg.norm(fix.position) < _CONVERGED_STEP_M:
            return Location(time, place, tuple(np.array(names)[fix.used].tolist()), fix.bound)
    return NoFix.INCONSISTENT  # The iterations did not converge.


def _corrected_measurements(
    sky: Sky, epoch: RawEpoch, frame: LocalFrame
) -> tuple[float, list[str], Array, Array]:
    """Return the true time, and the satellites' names, positions and corrected pseudoranges."""
    # Remove the satellites' clock errors and the atmospheric delays.
    time, corrected = correct_pseudoranges(sky, epoch.stamp, epoch.pseudoranges, frame)
    # `positions_at_transmission` gives each satellite's ECEF position when it sent the signal.
    positions = sky.positions_at_transmission(frame.origin_ecef, time)[
        [name in corrected for name in sky.names]
    ]
    return time, list(corrected), frame.from_ecef(positions), np.array(list(corrected.values()))


def _ground_point_below_satellites(sky: Sky, epoch: RawEpoch) -> Origin | None:
    """Return the point on the ground below the mean direction of the tracked satellites."""
    positions = sky.positions(epoch.stamp)[[name in epoch.measurements for name in sky.names]]
    positions = positions[np.isfinite(positions[:, 0])]
    if not len(positions):
        return None
    x, y, z = (positions / np.linalg.norm(positions, axis=1, keepdims=True)).sum(axis=0)
    lon, lat = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))])
    return Origin(float(lat), float(lon))

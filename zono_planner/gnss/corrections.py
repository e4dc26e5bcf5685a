"""Corrects raw GNSS measurements for satellite clock errors and atmospheric delays."""

from collections.abc import Mapping

import numpy as np

from zono_planner.gnss.atmosphere import ionosphere_delay, troposphere_delay
from zono_planner.gnss.measurements import Measurement, RawEpoch
from zono_planner.gnss.sky import Sky, look_angles
from zono_planner.gnss.systems import L1, LIGHT_SPEED, SYSTEMS
from zono_planner.world.frame import LocalFrame

_NO_IONOSPHERE_MODEL = (0.0,) * 8
"""With no coefficients, Klobuchar's model gives its night-time delay."""


def correct_pseudoranges(
    sky: Sky, stamp: float, raw: Mapping[str, float], antenna_frame: LocalFrame
) -> tuple[float, dict[str, float]]:
    """Return the true GPS time of an epoch, and its corrected pseudoranges.

    A corrected pseudorange is the geometric range plus the receiver's clock offset.

    `raw` maps each satellite to its pseudorange on L1 C/A, E1 or B1I, in metres. `stamp` is GPS
    time as read on the receiver's clock. The origin of `antenna_frame` must be within a kilometre
    or so of the antenna.

    The satellite's clock error (with relativity and group delay) and the ionospheric and
    tropospheric delays are removed. A satellite is left out if it has no healthy orbit record, or
    if its pseudorange is NaN.
    """
    values = np.array([raw.get(name, np.nan) for name in sky.names], dtype=float)
    values += LIGHT_SPEED * sky.clock_offsets(stamp)
    usable = np.flatnonzero(np.isfinite(values))
    if not len(usable):
        return stamp, {}
    names = [sky.names[i] for i in usable]
    ecef_at_transmission = sky.positions_at_transmission(antenna_frame.origin_ecef, stamp)
    satellites = antenna_frame.from_ecef(ecef_at_transmission[usable])
    azimuth, elevation = look_angles(satellites)

    lat, lon = np.radians([antenna_frame.origin.lat, antenna_frame.origin.lon])
    # The ionospheric delay is proportional to 1 / frequency².
    delay_ratio_to_l1 = np.array([(L1 / SYSTEMS[name[0]].frequency) ** 2 for name in names])
    l1_delay = ionosphere_delay(
        sky.ionosphere or _NO_IONOSPHERE_MODEL, stamp, lat, lon, azimuth, elevation
    )
    tropospheric_delay = troposphere_delay(lat, antenna_frame.origin.height, elevation)
    delays = delay_ratio_to_l1 * l1_delay + tropospheric_delay
    corrected = values[usable] - delays

    clock_offset_s = np.median(corrected - np.linalg.norm(satellites, axis=1)) / LIGHT_SPEED
    return stamp - float(clock_offset_s), dict(zip(names, corrected.tolist(), strict=True))


def correct_epoch(
    sky: Sky, epoch: RawEpoch, antenna_frame: LocalFrame
) -> tuple[float, dict[str, Measurement]]:
    """Do what `correct_pseudoranges` does, and remove satellite clock drift from range rates."""
    time, ranges = correct_pseudoranges(sky, epoch.stamp, epoch.pseudoranges, antenna_frame)
    drifts = dict(zip(sky.names, (LIGHT_SPEED * sky.clock_drifts(time)).tolist(), strict=True))
    return time, {
        name: Measurement(ranges[name], raw.range_rate + drifts[name], raw.cn0)
        for name, raw in epoch.measurements.items()
        if name in ranges
    }

"""One satellite's position and measurements at one instant: the filter's input."""

from collections.abc import Mapping
from typing import NamedTuple

from numpy.typing import ArrayLike

from zono_planner.arrays import Array
from zono_planner.gnss.measurements import Measurement
from zono_planner.gnss.sky import Sky


class Signal(NamedTuple):
    """One satellite's measurements, corrected for its clock and the atmosphere.

    They still contain the receiver's clock error.
    """

    satellite: str
    """A name such as "G02"."""
    position: ArrayLike
    """The satellite's position in metres, in the Earth-fixed frame at the time of reception."""
    velocity: ArrayLike
    """The satellite's velocity in that frame, in m/s."""
    pseudorange: float
    """Metres."""
    range_rate: float | None = None
    """Metres per second, positive when the satellite recedes."""
    cn0: float | None = None
    """The carrier-to-noise density C/N0, in dB-Hz."""


def signals_of(
    sky: Sky, receiver_ecef: Array, time: float, measured: Mapping[str, Measurement | float]
) -> list[Signal]:
    """Add each satellite's position and velocity to measurements made at a GPS `time`.

    `sky` gives the satellites' orbits. `receiver_ecef` may be wrong by a few kilometres. A plain
    number in `measured` is a pseudorange.
    """
    values = {name: item if isinstance(item, tuple) else (item,) for name, item in measured.items()}
    positions = sky.positions_at_transmission(receiver_ecef, time)
    satellites = zip(sky.names, positions, sky.velocities(time), strict=True)
    return [
        Signal(name, position, velocity, *values[name])  # The pseudorange, then any rate and C/N0.
        for name, position, velocity in satellites
        if name in values
    ]

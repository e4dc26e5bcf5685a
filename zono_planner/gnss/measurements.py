"""What a receiver measures."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from zono_planner.gnss.systems import LIGHT_SPEED, SYSTEMS


class Measurement(NamedTuple):
    """One satellite at one epoch. A value that the receiver does not give is NaN."""

    pseudorange: float
    """Metres."""
    range_rate: float = math.nan
    """Metres per second, positive when the satellite recedes."""
    cn0: float = math.nan
    """The carrier-to-noise density C/N0, in dB-Hz."""


@dataclass(frozen=True)
class RawEpoch:
    """Uncorrected measurements by satellite, at a GPS time as read on the receiver's clock."""

    stamp: float
    """Seconds."""
    measurements: dict[str, Measurement]

    @property
    def pseudoranges(self) -> dict[str, float]:
        """Each satellite's pseudorange, in metres."""
        return {name: item.pseudorange for name, item in self.measurements.items()}


def range_rate(satellite: str, doppler: float) -> float:
    """Return the range rate in m/s. `doppler` is in hertz, and positive on approach."""
    constellation = SYSTEMS[satellite[0]]  # The first letter of a name such as "G02".
    return -doppler * LIGHT_SPEED / constellation.frequency

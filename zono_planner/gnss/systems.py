"""The constellations in use, with the constants of their interface documents."""

from dataclasses import dataclass

from zono_planner.timescales import BEIDOU_LAG_S

LIGHT_SPEED = 299_792_458.0
EARTH_RATE = 7.2921151467e-5
"""The Earth's rate of rotation in WGS 84, in rad/s."""
L1 = 1575.42e6
"""The L1 carrier frequency, in hertz."""


@dataclass(frozen=True)
class Constellation:
    """The constants of one constellation."""

    name: str
    mu: float
    """The Earth's gravitational parameter μ, in m³/s²."""
    earth_rate: float
    frequency: float
    """The carrier frequency of the signal that is used, in hertz."""
    seconds_behind_gps: float
    """GPS time minus the constellation's own time, in seconds."""
    valid_before: float
    """An ephemeris is used from this many seconds before its reference time."""
    valid_after: float
    """An ephemeris is used until this many seconds after its reference time."""


# The keys are RINEX system letters. A Galileo ephemeris is accurate mainly after its reference
# time. Those of the other constellations are accurate both before and after it.
SYSTEMS = {
    "G": Constellation("GPS", 3.986005e14, EARTH_RATE, L1, 0.0, 7201.0, 7201.0),
    "E": Constellation("Galileo", 3.986004418e14, EARTH_RATE, L1, 0.0, 1800.0, 10_800.0),
    "C": Constellation(
        "BeiDou", 3.986004418e14, 7.292115e-5, 1561.098e6, BEIDOU_LAG_S, 3600.0, 7200.0
    ),
    "J": Constellation("QZSS", 3.986005e14, EARTH_RATE, L1, 0.0, 3600.0, 3600.0),
}


def satellite_name(system: str, prn: int) -> str:
    """Return a name such as G02."""
    return f"{system}{prn:02d}"

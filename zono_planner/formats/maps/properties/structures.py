"""Kinds of structure that are obstacles even where the map gives them no height."""

from functools import lru_cache
from typing import NamedTuple


class Structure(NamedTuple):
    """A kind of structure. Lengths are in metres."""

    name: str
    height: float
    """The height that is assumed if the map states none. For safety it is higher than typical."""
    passes_signals: bool = False
    """Whether GNSS signals pass through the structure, as through a lattice mast."""
    arm_length: float = 0.0
    """How far arms or a crane's jib extend horizontally from the mapped position."""
    radius_per_height: float = 0.0
    """How far a rotor, a wheel or guy wires extend horizontally, as a fraction of the height."""
    is_cable: bool = False


_NAMES_BY_STRUCTURE = {
    Structure("wind turbine", 250, passes_signals=True, radius_per_height=0.5): (
        "generatorsource=wind powersource=wind generatormethod=windturbine manmade=powerwind"
        " windturbine turbine windmotor windmill windgenerator eolienne éolienne windkraftanlage"
        " windenergieanlage aerogenerador"
    ),
    Structure("windmill", 60, radius_per_height=0.5): "manmade=windmill building=windmill",
    Structure("guyed mast", 350, passes_signals=True, radius_per_height=0.8): (
        "towerconstruction=guyedlattice towerconstruction=guyedtube towerconstruction=guyed"
        " guyedmast"
    ),
    Structure("crane", 120, passes_signals=True, arm_length=80): "crane towercrane",
    Structure("big wheel", 150, passes_signals=True, radius_per_height=0.5): "bigwheel ferriswheel",
    Structure("power line", 80, passes_signals=True, arm_length=10, is_cable=True): (
        "power=line powerline transmissionline"
    ),
    Structure("cableway", 100, passes_signals=True, arm_length=5, is_cable=True): (
        "cablecar gondola chairlift mixedlift zipline aerialway=goods cableway"
    ),
    # Low-voltage power lines and ski tows.
    Structure("minor line", 25, passes_signals=True, is_cable=True): (
        "minorline draglift tbar jbar platter ropetow"
    ),
    Structure("pylon", 80, passes_signals=True, arm_length=10): (
        "power=tower power=portal aerialway=pylon powertower pylon tltwr"
    ),
    Structure("pole", 25, passes_signals=True): "power=pole powerpole utilitypole",
    Structure("broadcast tower", 350): "communicationstower",
    Structure("cooling tower", 200): "coolingtower cooltwr towertype=cooling",
    Structure("bridge pylon", 200): "bridgesupport=pylon",
    Structure("chimney", 150): "chimney smokestack stack flare",
    Structure("mast", 100, passes_signals=True): (
        "mast communicationtower commstower mobilephonetower"
    ),
    Structure("tower", 100): (
        "tower observationtower controltower obelisk gasometer minaret ctrltwr"
    ),
    Structure("silo", 60): "silo watertower lighthouse",
    Structure("antenna", 40, passes_signals=True): "antenna",
    Structure("flagpole", 25, passes_signals=True): "flagpole",
    Structure("tank", 30): "storagetank",
}
"""The values, or `key=value` pairs, that name each kind in a map. More specific kinds come first.

The names are in lower case and without punctuation. Most are OSM tags. Abbreviations such as
`tltwr` (transmission line tower) are the FAA's. A pair takes precedence over its value alone, so
`manmade=windmill` is a traditional windmill, but a bare `windmill` is a wind turbine.
"""
_KIND_BY_NAME = {
    name: kind for kind, names in _NAMES_BY_STRUCTURE.items() for name in names.split()
}
_KINDS_BY_PRIORITY = list(_NAMES_BY_STRUCTURE)
TURBINE = _KINDS_BY_PRIORITY[0]
GENERIC_STRUCTURE = Structure("structure", 30)
"""Used for an obstacle that is neither a building nor one of the kinds above."""


@lru_cache(maxsize=4096)
def structure_of(*names: str) -> Structure | None:
    """Return the most specific kind that any of the names denotes, or None.

    Each name is a map's `value` or `key=value`, in lower case and without other punctuation.
    A `key=value` pair that is not listed is looked up by its value alone.
    """
    kinds = (
        _KIND_BY_NAME.get(name) or _KIND_BY_NAME.get(name.rpartition("=")[2]) for name in names
    )
    return min(filter(None, kinds), key=_KINDS_BY_PRIORITY.index, default=None)

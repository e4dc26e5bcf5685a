"""Each aircraft's colour."""

from zono_planner.plots.scene import _AIRCRAFT


def aircraft_colour(index: int) -> str:
    """Return a colour as #rrggbb."""
    return _AIRCRAFT[index % len(_AIRCRAFT)]
